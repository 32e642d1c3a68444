"""Evaluating plain Python objectives, outside any compiled program, one call at a time."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxode._engine.state import MOST_SCALES, MOST_SIDES, Evaluation, EvaluationFields
from jaxode._problem.arrays import constraint_array, is_labelled, real_array, refuse_shuffled
from jaxode._problem.constraints import Constraint, check_width, fields_of, sides_of, violations
from jaxode._problem.executors import Caller, Failure
from jaxode._problem.space import Layout, unflatten

# An objective that has never succeeded is given up after so many failures, or so many lost workers.
_MOST_FAILURES, _MOST_LOST_WORKERS = 100, 20


@dataclasses.dataclass
class Calls:
    """The tally of a problem's calls on the host, over all its jobs."""

    count: int = 0
    """The points at which the objective was called in this process's runs, failures included."""
    failures: int = 0
    first_failure: str | None = None
    any_succeeded: bool = False
    _first_error: BaseException | None = None
    _lost_workers: int = 0

    def add_failure(self, failure: Failure) -> None:
        self.failures += 1
        self._lost_workers += failure.lost_a_worker
        self.first_failure = self.first_failure or failure.traceback
        self._first_error = self._first_error or failure.error
        if self.failures >= _MOST_FAILURES or self._lost_workers >= _MOST_LOST_WORKERS:
            self.raise_if_all_failed()

    def raise_if_all_failed(self) -> None:
        if self.failures and not self.any_succeeded:
            error = self._first_error
            error = error if isinstance(error, Exception) else RuntimeError(self.first_failure)
            error.add_note(
                f"All {self.failures} calls failed, and this is the first one's error. If the function works "
                "in only a small part of the box, narrow the bounds or pass such a point as x0."
            )
            raise error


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
    def none(cls, count: int, with_sides: bool = False) -> Self:
        flags, numbers = np.zeros((2, count), bool), np.zeros((3, count))
        excess, sides = np.zeros((count, MOST_SCALES)), np.zeros((count, MOST_SIDES * with_sides))
        return cls(flags[0], flags[1], numbers[0], numbers[1], numbers[2], excess, sides)

    def note_outputs(self, rows: np.ndarray, outputs: list[np.ndarray]) -> None:
        """For a subclass that keeps all of each constraint's own values."""

    def evaluation(self, fields: EvaluationFields) -> Evaluation:
        if not fields.inequality:
            return Evaluation(self.value)  # type: ignore[arg-type]
        equality = self.equality if fields.equality else None
        sides = self.sides if self.sides.shape[1] else None
        return Evaluation(self.value, self.inequality, equality, None, self.excess, sides)  # type: ignore[arg-type]


class _BatchOfCalls(NamedTuple):
    points: np.ndarray
    keys: np.ndarray
    findings: Findings
    should_stop: Callable[[], bool]
    after_call: Callable[[], None]


def row_of(data: Any, trial: int) -> Any:
    if is_labelled(data):
        return data.iloc[trial]
    return data[trial] if isinstance(data, np.ma.MaskedArray) else np.asarray(data)[trial]


@dataclasses.dataclass(frozen=True, eq=False)
class HostObjective:
    fun: Callable[..., Any]
    layout: Layout | None
    numbers: Callable[[np.ndarray], np.ndarray]
    args: tuple[Any, ...]
    trial_args: tuple[Any, ...]
    constraints: Sequence[Constraint]
    equality_tol: float
    noisy: bool
    maximize: bool
    vectorized: bool
    caller: Caller
    calls: Calls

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

    def _constraint_outputs(self, points: np.ndarray, rows: Any, trial: int) -> list[np.ndarray] | Failure:
        outputs = []
        for index, (function, limits, takes_args) in enumerate(self.constraints):
            if function is None:
                # Point by point, as a user would check one: a product of matrices rounds otherwise.
                flat = self.numbers(np.atleast_2d(points[rows]))
                outputs.append(np.array([limits.matrix @ point for point in flat]))
                continue
            x = unflatten(self.layout, points[rows].copy())
            output = self.caller.attempt(function, x, *(self._args_of(trial) if takes_args else ()))
            if isinstance(output, Failure):
                return output
            outputs.append(self._as_rows(f"constraint {index}", constraint_array, output, rows))
            check_width(index, outputs[-1].shape[1], limits)
        return outputs

    def _fail(self, rows: Any, findings: Findings, failure: Failure) -> None:
        findings.value[rows] = np.nan
        findings.inequality[rows] = findings.equality[rows] = findings.excess[rows, 0] = np.inf
        findings.sides[rows] = np.inf
        findings.called[rows] = findings.checked[rows] = True
        self.calls.add_failure(failure)

    def _check(self, points: np.ndarray, rows: Any, trial: int, findings: Findings) -> None:
        if self.constraints:
            outputs = self._constraint_outputs(points, rows, trial)
            if isinstance(outputs, Failure):
                if np.size(rows) == 1:
                    self._fail(rows, findings, outputs)
                for row in rows[:, None] if np.size(rows) > 1 else ():
                    self._check(points, row, trial, findings)
                return
            limits = [c.limits for c in self.constraints]
            at = np.atleast_1d(rows)
            with np.errstate(invalid="ignore", over="ignore"):
                inequality, equality, excess = violations(np, outputs, limits, self.equality_tol)
                if findings.sides.size:
                    findings.sides[at] = sides_of(np, outputs, limits, self.equality_tol)
            findings.note_outputs(at, outputs)
            findings.inequality[at], findings.equality[at] = inequality, equality
            findings.excess[at, : excess.shape[1]] = excess
        findings.checked[rows] = self.calls.any_succeeded = True

    def _call(self, batch: _BatchOfCalls, groups: list[tuple[Any, int]]) -> None:
        points, keys, findings, should_stop, after_call = batch

        def keep(index: int, output: Any) -> None:
            rows, trial = groups[index]
            count = len(rows) if self.vectorized else 1
            if isinstance(output, Failure):
                if count > 1:  # to find the points that are to blame
                    return self._call(batch, [(row, trial) for row in rows[:, None]])
                self.calls.count += 1
                self._fail(rows, findings, output)
                return after_call()
            if self.vectorized or not isinstance(output, float):
                values = self._as_rows("the objective", real_array, output, rows)
                if values.shape[1] != 1:
                    raise ValueError(
                        f"The objective must return a scalar for one point, not {values.shape[1]} numbers."
                    )
                output = values.reshape(np.shape(rows))
            findings.value[rows] = -output if self.maximize else output
            findings.called[rows] = True
            self.calls.count += count
            self._check(points, rows, trial, findings)
            return after_call()

        calls = (
            (
                unflatten(self.layout, points[rows].copy()),
                *((keys[rows],) if self.noisy else ()),
                *self._args_of(trial),
            )
            for rows, trial in groups
        )
        self.caller.make_calls(calls, len(groups), keep, should_stop)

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
        batch = _BatchOfCalls(points, keys, findings, should_stop, after_call)
        self._call(batch, self._groups(order[~findings.called[order]], owners))

    def evaluate(self, points: np.ndarray, trial: int, noise: np.random.Generator | None) -> Evaluation:
        count, findings = len(points), Findings.none(len(points))
        keys = (
            np.zeros((count, 2), np.uint32)
            if noise is None
            else noise.integers(2**32, size=(count, 2), dtype=np.uint32)
        )
        self.work_on(points, keys, np.full(count, trial), findings)
        return findings.evaluation(fields_of(self.constraints))
