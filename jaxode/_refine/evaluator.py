"""The `Evaluator`: a problem as a `Landscape`, with a count of evaluations, a limit, and the best point."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxode._compile.compiler import Program, compiled
from jaxode._compile.tracing import lift
from jaxode._engine.state import MOST_SCALES, Evaluation, EvaluationFields
from jaxode._problem.constraints import folded
from jaxode._problem.host import Findings
from jaxode._problem.objective import ObjectiveData, TracedObjective
from jaxode._problem.problem import Problem
from jaxode._refine.descent import Point

_BLOCK = 32


class OutOfBudgetError(Exception):
    """The search must end. All that was evaluated before has been counted."""


class _SlackLayout(NamedTuple):
    """An entry for each finite limit of the constraints, whose outputs stand side by side in columns."""

    column: np.ndarray
    sign: np.ndarray
    limit: np.ndarray
    is_equality: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class _FindingsWithOutputs(Findings):
    outputs: list[tuple[np.ndarray, list[np.ndarray]]] = dataclasses.field(default_factory=list)

    def note_outputs(self, rows: np.ndarray, outputs: list[np.ndarray]) -> None:
        self.outputs.append((rows, outputs))


class Evaluator:
    """Evaluates one trial's points, and never calls a noise-free host objective twice at one of them.

    Use it under the problem's context.

    Attributes:
        count: The evaluations, among which each of the `gradients` counts as one.
        repeats: The points that were asked for again, and cost nothing.
        best: The best point, once there is one.
        records: The count and the value, whenever a feasible point was the best so far.
        known: The row of each point that was evaluated on the host.
    """

    def __init__(
        self, problem: Problem, limit: int, should_stop: Callable[[], bool], trial: int = 0, seed: int = 0
    ) -> None:
        assert problem.objective is not None
        self.problem, self.limit, self.should_stop, self.trial = problem, limit, should_stop, trial
        self.objective, box = problem.objective, problem.box
        self.integers = np.zeros(problem.dim, bool) if box.integers is None else box.integers
        self.low, self.high = box.start_low + self.integers / 2, box.start_high - self.integers / 2
        self.continuous = np.flatnonzero(~self.integers & (self.low < self.high))
        self.eps, self.noisy = float(np.finfo(problem.dtype).eps), problem.noisy
        self.workers = problem.caller.width or 1
        self.count = self.gradients = self.repeats = 0
        self.best = Point(np.empty(0), np.inf)
        self.records: list[tuple[int, float]] = []
        self.known: dict[bytes, np.ndarray] = {}
        self._keys = np.random.default_rng([seed, trial])
        self._limits: _SlackLayout | None = None
        self._programs: dict[int | str, Program | None] = {}

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        points = points.astype(self.problem.dtype) + 0.0  # -0.0 is the same point as 0.0
        if self.noisy or isinstance(self.objective, TracedObjective):
            return self._counted(points)
        keys = [point.tobytes() for point in points]
        new = {key: index for index, key in enumerate(keys) if key not in self.known}
        if len(new) == len(keys):
            return self._counted(points)
        self.repeats += len(keys) - len(new)
        found = dict(zip(new, self._counted(points[list(new.values())]), strict=True)) if new else {}
        return np.array([found[key] if key in found else self.known[key] for key in keys])

    def _counted(self, points: np.ndarray) -> np.ndarray:
        allowed = points[: max(self.limit - self.count, 0)]
        if not len(allowed) or (self.count and self.should_stop()):
            raise OutOfBudgetError
        rows = self._call(allowed)
        if len(rows) < len(points):
            raise OutOfBudgetError
        return rows

    def _call(self, points: np.ndarray) -> np.ndarray:
        """The rows of those points that there was time for. They are kept even if a later call raises."""
        objective, count = self.objective, len(points)
        if isinstance(objective, TracedObjective):
            values = objective.evaluate(points, self.trial, self._keys if self.problem.noisy else None).value
            return self._keep(points, self._rows(np.asarray(values), self._traced_outputs(objective, points)))
        findings, rows = _FindingsWithOutputs.none(count), np.empty((0, 1))
        keys = self._keys.integers(2**32, size=(count, 2), dtype=np.uint32) if objective.noisy else points
        try:
            objective.work_on(
                points, keys, np.full(count, self.trial), findings, should_stop=self.should_stop
            )
        finally:
            if (done := findings.checked).any():
                parts = [(at, self._rows(findings.value[at], outputs)) for at, outputs in findings.outputs]
                # A failed call has no outputs, and breaks every limit.
                rows = np.full((count, 1 + self.limit_count), -np.inf)
                rows[:, 0] = np.fmin(findings.value, np.inf)
                for at, part in parts:
                    rows[at] = part
                rows = self._keep(points[done], rows[done])
        return rows

    @property
    def limit_count(self) -> int:
        return 0 if self._limits is None else len(self._limits.limit)

    def _rows(self, values: np.ndarray, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """From the objective's values, and each constraint's outputs."""
        column = np.fmin(values, np.inf, dtype=float)[:, None]
        if not outputs:
            return column
        if self._limits is None:
            self._limits = self._find_limits([output.shape[1] for output in outputs])
            broken = np.append(np.inf, np.full(self.limit_count, -np.inf))
            self.known = {key: row if len(row) > 1 else broken for key, row in self.known.items()}
        index, sign, limit, _ = self._limits
        return np.hstack([column, np.fmax(sign * (np.hstack(outputs)[:, index] - limit), -np.inf)])

    def _find_limits(self, widths: list[int]) -> _SlackLayout:
        pairs = list(zip(self.problem.constraints, widths, strict=True))
        low, high = (np.concatenate([np.broadcast_to(c.limits[end], n) for c, n in pairs]) for end in (0, 1))
        tolerance = np.where(low == high, self.problem.equality_tol, 0)
        limits = np.append(low - tolerance, high + tolerance)
        fields = (
            np.tile(np.arange(len(low)), 2),
            np.repeat([1, -1], len(low)),
            limits,
            np.tile(low == high, 2),
        )
        return _SlackLayout(*(field[np.isfinite(limits)] for field in fields))

    def _keep(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not (self.noisy or isinstance(self.objective, TracedObjective)):
            self.known.update(zip(map(np.ndarray.tobytes, points), rows, strict=True))
        index = int(order_of(rows)[0])
        found = Point(points[index].astype(float), float(rows[index, 0]), rows[index, 1:])
        if found.rank < self.best.rank or not len(self.best.x):
            self.best = found
            if found.rank[0] == 0:
                self.records.append((self.count + index + 1, found.value))
        self.count += len(points)
        return rows

    @property
    def fields(self) -> EvaluationFields:
        return self.problem.fields._replace(noise_free=False)

    def evaluation(self, rows: np.ndarray) -> Evaluation:
        """The rows as the engine takes them."""
        if not self.fields.inequality:
            return Evaluation(rows[:, 0])  # type: ignore[arg-type]
        excess = np.maximum(-rows[:, 1:], 0)
        is_equality = np.zeros(0, bool) if self._limits is None else self._limits.is_equality
        terms = folded(np, excess[:, ~is_equality])
        equality = excess[:, is_equality].sum(axis=1) if self.fields.equality else None
        padded = np.pad(terms, ((0, 0), (0, MOST_SCALES - terms.shape[1])))
        return Evaluation(rows[:, 0], terms.sum(axis=1), equality, excess=padded)  # type: ignore[arg-type]

    def _other_args(self, objective: TracedObjective) -> tuple[ObjectiveData, tuple[Array, ...]]:
        return objective.data, tuple(array[self.trial] for array in objective.trial_args)

    def _traced_outputs(self, objective: TracedObjective, points: np.ndarray) -> list[np.ndarray]:
        if not self.problem.constraints:
            return []
        size, code, rest = 1 if len(points) == 1 else _BLOCK, objective.code, self._other_args(objective)
        blocks = np.resize(points, (-(-len(points) // size), size, points.shape[1]))
        program = self._programs.get(size) or compiled(
            ("outputs", code), code.constraint_outputs, (blocks[0], *rest), objective.devices[:1]
        )
        self._programs[size] = program
        found = [program(block, *rest) for block in blocks]
        return [np.vstack(parts)[: len(points)] for parts in zip(*found, strict=True)]

    def derivatives(self, x: np.ndarray) -> np.ndarray | None:
        objective = self.objective
        if not isinstance(objective, TracedObjective):
            return None
        code, args = objective.code, (x.astype(self.problem.dtype), *self._other_args(objective))

        def of_point(x: Array, data: ObjectiveData, own_args: tuple[Array, ...]) -> list[Array]:
            gradient = jax.grad(lambda x: code.evaluate(x[None], data, own_args).value[0])(x)
            of_constraints = jax.jacrev(lambda x: code.constraint_outputs(x[None], data, own_args))
            outputs = of_constraints(x) if code.constraints else []
            return [gradient[None], *(output[0] for output in outputs)]

        if "derivatives" not in self._programs:
            self._programs["derivatives"] = None
            with contextlib.suppress(ValueError, TypeError, NotImplementedError):  # as for a while loop
                # An objective's identity leaves out its rules for derivatives, which only this trace shows.
                name = ("derivatives", lift(of_point, *args).with_values())
                self._programs["derivatives"] = compiled(name, of_point, args, objective.devices[:1])
        if (program := self._programs["derivatives"]) is None:
            return None
        if self.count >= self.limit or self.should_stop():
            raise OutOfBudgetError
        self.count, self.gradients = self.count + 1, self.gradients + 1
        found = np.vstack(program(*args)).T.astype(float)
        if self._limits is None:
            return found
        return np.hstack([found[:, :1], self._limits.sign * found[:, 1 + self._limits.column]])


def order_of(rows: np.ndarray) -> np.ndarray:
    """The indices of evaluated points, in the order of `Point.rank`."""
    if rows.shape[1] == 1:
        return np.argsort(rows[:, 0], kind="stable")
    violation = np.where(rows[:, 0] < np.inf, np.maximum(-rows[:, 1:], 0).sum(axis=1), np.inf)
    return np.lexsort((rows[:, 0], violation))


def best_of(points: np.ndarray, rows: np.ndarray) -> Point:
    index = order_of(rows)[0]
    return Point(points[index], float(rows[index, 0]), rows[index, 1:])
