"""Evaluating plain Python objectives, outside any compiled program, one call at a time."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxode._engine.state import MOST_SCALES, MOST_SIDES, Evaluation
from jaxode._problem.arrays import constraint_array, is_labelled, real_array, refuse_shuffled
from jaxode._problem.constraints import Constraint, check_width, fields_of, sides_of, violations
from jaxode._problem.executors import make_calls
from jaxode._problem.space import Layout, unflatten


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What is known so far about the points of one batch, filled in as calls return."""

    called: np.ndarray
    """The points whose value is known."""
    checked: np.ndarray
    """The points whose constraints are known too, which makes them finished."""
    value: np.ndarray
    inequality: np.ndarray
    equality: np.ndarray
    excess: np.ndarray
    sides: np.ndarray
    """Without columns, unless the search needs them."""

    @classmethod
    def none(cls, count: int, with_sides: bool = False) -> "Findings":
        flags, numbers = np.zeros((2, count), bool), np.zeros((3, count))
        excess, sides = np.zeros((count, MOST_SCALES)), np.zeros((count, MOST_SIDES * with_sides))
        return cls(flags[0], flags[1], numbers[0], numbers[1], numbers[2], excess, sides)


def row_of(data: Any, trial: int) -> Any:
    if is_labelled(data):
        return data.iloc[trial]
    return data[trial] if isinstance(data, np.ma.MaskedArray) else np.asarray(data)[trial]


@dataclasses.dataclass(frozen=True, eq=False)
class HostObjective:
    fun: Callable[..., Any]
    layout: Layout | None
    args: tuple[Any, ...]
    trial_args: tuple[Any, ...]
    constraints: Sequence[Constraint]
    equality_tol: float
    noisy: bool
    maximize: bool
    vectorized: bool
    executor: Any

    @cached_property
    def _known_args(self) -> dict[int, tuple[Any, ...]]:
        return {}

    def _args_of(self, trial: int) -> tuple[Any, ...]:
        if not self.trial_args:
            return self.args
        if trial not in self._known_args:
            own = jax.tree.map(lambda data: row_of(data, trial), self.trial_args)
            self._known_args[trial] = (*self.args, *own)
        return self._known_args[trial]

    def _groups(self, rows: np.ndarray, owners: np.ndarray) -> list[tuple[Any, int]]:
        """What each call gets, a row or an array of rows, and the trial whose args go with it."""
        if not self.vectorized:
            return list(zip(rows.tolist(), owners[rows].tolist(), strict=True))
        if not self.trial_args:
            return [(np.sort(rows), 0)] if len(rows) else []
        return [(rows[owners[rows] == trial], trial) for trial in np.unique(owners[rows]).tolist()]

    def _as_rows(self, what: str, convert: Any, output: Any, rows: Any) -> np.ndarray:
        """One row of numbers for each point of the call."""
        array = convert(f"The values of {what}", output)
        if not self.vectorized:
            return array.reshape(1, -1)
        refuse_shuffled(f"The values of {what}", output)
        if array.shape[:1] != rows.shape:
            raise ValueError(
                f"With vectorized=True {what} gets one point in each row and must return one "
                f"entry for each: it got {len(rows)} points and returned shape {array.shape}."
            )
        return array.reshape(len(rows), -1)

    def _constraint_outputs(self, points: np.ndarray, rows: Any, trial: int) -> list[np.ndarray]:
        outputs = []
        for index, (function, limits, takes_args) in enumerate(self.constraints):
            if function is None:
                # Point by point, as a user would check one: a product of matrices rounds otherwise.
                outputs.append(np.array([limits.matrix @ point for point in np.atleast_2d(points[rows])]))
                continue
            x = unflatten(self.layout, points[rows].copy())
            output = function(x, *(self._args_of(trial) if takes_args else ()))
            outputs.append(self._as_rows(f"constraint {index}", constraint_array, output, rows))
            check_width(index, outputs[-1].shape[1], limits)
        return outputs

    def _check(self, points: np.ndarray, rows: Any, trial: int, findings: Findings) -> None:
        if self.constraints:
            outputs, limits = (
                self._constraint_outputs(points, rows, trial),
                [c.limits for c in self.constraints],
            )
            at = np.atleast_1d(rows)
            with np.errstate(invalid="ignore", over="ignore"):
                inequality, equality, excess = violations(np, outputs, limits, self.equality_tol)
                if findings.sides.size:
                    findings.sides[at] = sides_of(np, outputs, limits, self.equality_tol)
            findings.inequality[at], findings.equality[at] = inequality, equality
            findings.excess[at, : excess.shape[1]] = excess
        findings.checked[rows] = True

    def work_on(
        self,
        points: np.ndarray,
        keys: np.ndarray,
        owners: np.ndarray,
        findings: Findings,
        *,
        order: np.ndarray | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        after_call: Callable[[], None] = lambda: None,
    ) -> None:
        """Fill in what `findings` lacks. `owners` names each point's trial. Constraints run here."""
        for rows, trial in self._groups(np.flatnonzero(findings.called & ~findings.checked), owners):
            self._check(points, rows, trial, findings)
        order = np.arange(len(points)) if order is None else order
        groups = self._groups(order[~findings.called[order]], owners)

        def keep(index: int, output: Any) -> None:
            rows, trial = groups[index]
            if self.vectorized or not isinstance(output, float):
                values = self._as_rows("the objective", real_array, output, rows)
                if values.shape[1] != 1:
                    raise ValueError(
                        f"The objective must return a scalar for one point, not {values.shape[1]} numbers."
                    )
                output = values.reshape(np.shape(rows))
            findings.value[rows] = -output if self.maximize else output
            findings.called[rows] = True
            self._check(points, rows, trial, findings)
            after_call()

        calls = (
            (
                unflatten(self.layout, points[rows].copy()),
                *((keys[rows],) if self.noisy else ()),
                *self._args_of(trial),
            )
            for rows, trial in groups
        )
        make_calls(self.executor, self.fun, calls, keep, should_stop)

    def evaluation_of(self, findings: Findings) -> Evaluation:
        if not self.constraints:
            return Evaluation(findings.value)  # type: ignore[arg-type]
        equality = findings.equality if fields_of(self.constraints).equality else None
        sides = findings.sides if findings.sides.shape[1] else None
        return Evaluation(findings.value, findings.inequality, equality, None, findings.excess, sides)  # type: ignore[arg-type]

    def evaluate(self, points: np.ndarray, trial: int, noise: np.random.Generator | None) -> Evaluation:
        count, findings = len(points), Findings.none(len(points))
        keys = (
            np.zeros((count, 2), np.uint32)
            if noise is None
            else noise.integers(2**32, size=(count, 2), dtype=np.uint32)
        )
        self.work_on(points, keys, np.full(count, trial), findings)
        return self.evaluation_of(findings)
