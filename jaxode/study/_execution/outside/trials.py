"""The trials of an outside optimiser, and the objective that counts its evaluations and ends each trial."""

import contextlib
import os
import random
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import jax
import numpy as np

from jaxode import Status
from jaxode._util import npz
from jaxode.study._core import Problem, sort_arguments
from jaxode.study._description.cell import Cell
from jaxode.study._description.fingerprint import name_of
from jaxode.study._description.identity import code_stamp
from jaxode.study._execution.outcome import ConstraintValues, facts_of, stored_constraints
from jaxode.study._storage.store import StoredCell

_ROUNDING = 1e-6  # of the box's width: a point that is no further out is clipped without a remark
_MOST_REFUSALS = 1000
_REMEMBERED_POINTS = 10_000
_VALUE, _INEQUALITIES, _EQUALITIES = range(3)  # the parts of an evaluation
_ONE_PROCESS = (
    "The objective counts evaluations, so it cannot go to another process. Switch the optimiser's own "
    "workers off: the study spreads its cells over the cores."
)
_KIND, _FORMAT_VERSION = "checkpoint of an outside optimiser", 1
_SECONDS_BETWEEN_SAVES = 1.0
_GLOBAL_GENERATORS = threading.Lock()


class TrialOver(BaseException):
    """The budget is spent or the target is reached. `except Exception` lets this pass."""


class CountingObjective:
    """Call it with a point of shape (D,) for a float, or with points of shape (N, D) for N values.

    A point that holds NaN counts as an evaluation, and its value is infinity. A value of NaN is returned as
    infinity too. A noisy function has fresh noise for every evaluation, which the study's seed decides.
    If the optimiser catches the exception that ends the trial, nothing more is evaluated or counted, and
    a loop that keeps catching it is broken off.

    One evaluation gives a point's value and all its constraints. So they may be asked for in separate calls
    and in any order, and count once, as long as the point is among the last 10,000. Asking for the same
    part of a point again counts again. A constraint that is NaN is returned as infinity.

    Attributes:
        constrained: Whether the problem has constraints. Without any, they are empty and cost nothing.
        equality_tol: An equality is met if |h| is at most this.
        integrality: A boolean mask of the coordinates that are rounded.
        bounded: False if the search may leave the bounds.
        start_bounds: Where the other algorithms draw their first population, of shape (D, 2).
        evaluations: How many have been counted.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: ConstraintValues | None,
        target: float,
        budget: int,
        history_evals: np.ndarray,
        noise: np.random.Generator,
        is_stopped: Callable[[], bool],
    ) -> None:
        box = problem.box
        self._low, self._high, self._integers, self._target = box.low, box.high, box.integers, target
        self.bounded = problem.is_bounded
        self.start_bounds = np.stack([box.start_low, box.start_high], axis=1).astype(float)
        if self._integers is not None:  # the engine widens their sides by a half
            self.start_bounds[np.asarray(self._integers)] += [0.5, -0.5]
        self._slack = _ROUNDING * np.ptp(self.start_bounds, axis=1)
        self._problem, self._budget, self._history_evals, self._noise = problem, budget, history_evals, noise
        self._is_stopped, self._lock, self._process = is_stopped, threading.Lock(), os.getpid()
        self._constraints, self.constrained = constraints, constraints is not None
        self.equality_tol = problem.equality_tol
        self.integrality = np.zeros(problem.dim, bool) if box.integers is None else np.array(box.integers)
        # For each recent point, the parts of its evaluation, and how often each is still free to be read.
        self._recent: OrderedDict[bytes, tuple[list[Any], list[int]]] = OrderedDict()
        self._refusals, self.has_read_constraints = 0, False
        self.best_violation = np.inf if self.constrained else 0.0
        self.evaluations = self.batches = self.clipped = self.undefined = 0
        self.best_value, self.best_point = np.inf, np.full(len(self._low), np.nan, self._low.dtype)
        self.history = np.full(len(history_evals), np.inf)
        self.target_evals: int | None = None  # the evaluation that first reached the target
        self.failure: Exception | None = None
        self.is_over = False

    def __deepcopy__(self, memo: Any) -> "CountingObjective":
        return self  # some libraries copy their problem, and a copy's evaluations must count too

    def __copy__(self) -> "CountingObjective":
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(_ONE_PROCESS)

    @property
    def has_reached_target(self) -> bool:
        return self.best_violation == 0 and self.best_value <= self._target

    @property
    def n_inequalities(self) -> int:
        return self._widths[0]

    @property
    def n_equalities(self) -> int:
        return self._widths[1]

    @cached_property
    def _widths(self) -> list[int]:
        if self._constraints is None:
            return [0, 0]
        low, high = self.start_bounds.T
        point = self._inside(np.random.default_rng(0).uniform(low, high, (1, len(low))))
        return [own.shape[1] for own in self._constraints(point)]

    def __call__(self, x: Any) -> Any:
        (values,) = self._ask(x, _VALUE)
        return values if values.ndim else float(values)

    def inequalities(self, x: Any) -> np.ndarray:
        """g, along the last axis. Feasible means g <= 0."""
        return self._ask(x, _INEQUALITIES)[0]

    def equalities(self, x: Any) -> np.ndarray:
        """h, along the last axis, without the tolerance."""
        return self._ask(x, _EQUALITIES)[0]

    def constraints(self, x: Any) -> np.ndarray:
        """All constraints as values that must be at most 0: g, and then |h| less the tolerance."""
        return self._joined(*self._ask(x, _INEQUALITIES, _EQUALITIES))

    def _joined(self, g: np.ndarray, h: np.ndarray) -> np.ndarray:
        return np.concatenate([g, np.abs(h) - self.equality_tol], axis=-1)

    def _ask(self, x: Any, *parts: int) -> list[np.ndarray]:
        if os.getpid() != self._process:
            raise RuntimeError(_ONE_PROCESS)
        with self._lock:
            if self.is_over or self._is_stopped():
                self._refuse()
            try:
                points = self._checked(x)
                if self.constrained:
                    found = self._read(np.atleast_2d(points), parts)
                elif _VALUE in parts:
                    found = self._count(np.atleast_2d(points)[: self._budget - self.evaluations])
                else:
                    found = [np.zeros((len(np.atleast_2d(points)), 0))] * len(parts)
            except Exception as error:  # kept, since an optimiser that swallows it would get wrong results
                self.failure, self.is_over = error, True
                raise
            if self.evaluations == self._budget or self.has_reached_target:
                self._refuse()
        return [own[0] if points.ndim == 1 else own for own in found]

    def _read(self, points: np.ndarray, parts: tuple[int, ...]) -> list[np.ndarray]:
        """Those parts of the points' evaluations. Only points that are not paid for yet are evaluated."""
        self.has_read_constraints |= _VALUE not in parts
        if not len(points):
            return [np.zeros(0 if part == _VALUE else (0, self._widths[part - 1])) for part in parts]
        entries, unpaid = [], []
        for at, key in enumerate(map(np.ndarray.tobytes, points)):
            entries.append(self._recent.setdefault(key, ([], [0, 0, 0])))
            self._recent.move_to_end(key)
            free = entries[-1][1]
            is_new = not all(free[part] for part in parts)
            free[:] = [count + is_new - (part in parts) for part, count in enumerate(free)]
            unpaid += [at] * is_new
        counted = unpaid[: self._budget - self.evaluations]
        for at, *evaluation in zip(counted, *self._count(points[counted]), strict=False):
            entries[at][0][:] = evaluation
        while len(self._recent) > max(_REMEMBERED_POINTS, len(points)):
            self._recent.popitem(last=False)
        if len(counted) < len(unpaid):  # the trial is over
            return []
        return [np.array([evaluation[part] for evaluation, _ in entries]) for part in parts]

    def _checked(self, x: Any) -> np.ndarray:
        if isinstance(x, jax.core.Tracer):
            raise TypeError(
                "The objective counts evaluations in Python, so call it outside jit, vmap, scan and grad. "
                "It takes a whole batch of shape (N, D)."
            )
        points, dim = np.asarray(x, float), len(self._low)
        if points.ndim not in (1, 2) or points.shape[-1] != dim:
            hint = " Transpose them: objective(x.T)." if points.shape[:1] == (dim,) else ""
            raise ValueError(
                f"The objective takes a point of shape ({dim},) or points of shape (N, {dim}), "
                f"and got {points.shape}.{hint}"
            )
        return points

    def _inside(self, given: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            points = np.clip(given, self._low, self._high).astype(self._low.dtype)
        if self._integers is None:
            return points
        whole = np.clip(points.round(), np.ceil(self._low), np.floor(self._high))
        return np.where(self._integers, whole, points)

    def _count(self, given: np.ndarray) -> list[np.ndarray]:
        """Evaluates points, and returns their values, followed by g and h if there are constraints."""
        if not len(given):
            return [np.zeros(0)]
        points = self._inside(given)
        with np.errstate(over="ignore", invalid="ignore"):
            is_moved = (np.maximum(self._low - given, given - self._high) > self._slack).any(axis=1)
        is_defined = np.isfinite(points).all(axis=1)
        values = np.full((2, len(points)), np.inf)
        if is_defined.any():
            found = self._problem.evaluate(points[is_defined], noise=self._noise)
            both = [found.value, found.value if found.noise_free is None else found.noise_free]
            values[:, is_defined] = np.array(both, points.dtype)
        seen, judged = np.where(np.isnan(values), np.inf, values)
        constraints, violations = [], np.zeros(len(points))
        if self._constraints is not None:
            known = self._constraints(points[is_defined]) if is_defined.any() else ()
            widths = [own.shape[1] for own in known] or self._widths
            constraints = [np.full((len(points), width), np.inf) for width in widths]
            for rows, own in zip(constraints, known, strict=False):
                rows[is_defined] = np.where(np.isnan(own), np.inf, own)
            violations = np.maximum(self._joined(*constraints), 0).sum(axis=1)
            violations[(violations == 0) & (judged == np.inf)] = np.inf  # as in the engine
        self._record(points, judged, violations)
        self.clipped += int(np.sum(is_moved & is_defined))
        self.undefined += int(np.sum(~is_defined))
        self.evaluations += len(points)
        self.batches += 1
        return [seen, *constraints]

    def _record(self, points: np.ndarray, values: np.ndarray, violations: np.ndarray) -> None:
        """Updates the best point. The history's later counts always hold the best feasible value so far."""
        best = np.lexsort((values, violations))[0]
        if (violations[best], values[best]) < (self.best_violation, self.best_value):
            feasible = np.where(violations == 0, values, np.inf)
            if feasible[best] <= self._target:
                self.target_evals = self.evaluations + int(np.argmax(feasible <= self._target)) + 1
            ahead = np.searchsorted(self._history_evals, self.evaluations, side="right")
            last_within = np.minimum(self._history_evals[ahead:] - self.evaluations, len(values)) - 1
            self.history[ahead:] = np.minimum(
                np.minimum.accumulate(feasible)[last_within], self.history[ahead:]
            )
            self.best_value, self.best_violation = float(values[best]), float(violations[best])
            self.best_point = points[best].copy()

    def _refuse(self) -> NoReturn:
        self.is_over = True
        self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            _raise_again_in_the_handler()
        raise TrialOver


def _raise_again_in_the_handler() -> None:
    """Breaks an optimiser's loop that catches everything, by raising from a tracing hook in its handler."""

    def on_event(frame: FrameType, event: str, argument: Any) -> Any:
        if event == "line":
            raise TrialOver
        return on_event

    frame: FrameType | None = sys._getframe(4)  # past _refuse, _ask and the method that was called
    while frame is not None and frame.f_globals.get("__package__") != __package__:
        frame.f_trace, frame = on_event, frame.f_back
    sys.settrace(lambda *_: None)


class OutsideError(RuntimeError):
    """An outside optimiser failed."""


def run_trials(cell: Cell, stop: threading.Event | None, progress_file: Path | None) -> StoredCell:
    """Finished trials are saved in `progress_file` as they come, and are not run again."""
    code, history_evals, (fun, arguments) = (
        code_stamp(cell),
        np.unique(cell.history_evals()),
        cell.problem.call(),
    )
    problem, search, _ = sort_arguments(fun=fun, dtype=cell.dtype, **arguments)
    target = float(search.rules(problem).target)
    search.given_points(problem)  # These two refuse bad input before the optimiser could swallow the error.
    assert problem.objective is not None
    constraints, of_values = ConstraintValues(problem) if problem.is_constrained else None, problem
    if arguments.pop("constraints", None):  # or each point would call them twice
        of_values = sort_arguments(fun=fun, dtype=cell.dtype, **arguments)[0]
    stop = stop or threading.Event()
    trials, saved_at = _saved_trials(progress_file), time.monotonic()
    while len(trials) < cell.problem.trials:
        trials.append(_trial(cell, of_values, constraints, target, len(trials), history_evals, stop))
        is_due = time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES and len(trials) < cell.problem.trials
        if progress_file is not None and is_due:
            npz.write(progress_file, _KIND, _FORMAT_VERSION, {}, _stacked(trials))
            saved_at = time.monotonic()
    arrays = _stacked(trials)
    with np.errstate(invalid="ignore"):  # a trial without a finite value has no point
        points = problem.numbers(np.nan_to_num(arrays["x"]))
    arrays["x"] = np.where(np.isnan(arrays["x"]), arrays["x"], points)
    seconds = float(arrays.pop("seconds").sum())
    facts = facts_of(cell, seconds, code, problem)
    arrays |= stored_constraints(problem, arrays["x"])
    facts["outside"] = {
        **{name: int(arrays.pop(name).sum()) for name in ("clipped", "undefined", "blind") if name in arrays},
        "returned": int(np.sum(arrays["status"] == Status.CONVERGED)),
    }
    error = arrays["value"] - (np.nan if facts["f_opt"] is None else facts["f_opt"])
    no_jumps = {name: np.zeros(len(trials), np.int64) for name in ("jumps", "jump_survivors")}
    return StoredCell(arrays | no_jumps | {"error": error, "history_evals": history_evals}, facts)


def _stacked(trials: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    return {name: np.array([trial[name] for trial in trials]) for name in trials[0]}


def _saved_trials(progress_file: Path | None) -> list[dict[str, Any]]:
    """The trials in the cell's checkpoint; none if that is absent or damaged."""
    if progress_file is not None:
        with contextlib.suppress(OSError, ValueError, KeyError):
            arrays = npz.read(progress_file, _KIND, _FORMAT_VERSION)[1]
            return [{name: rows[at] for name, rows in arrays.items()} for at in range(len(arrays["value"]))]
    return []


def _trial(
    cell: Cell,
    problem: Problem,
    constraints: ConstraintValues | None,
    target: float,
    index: int,
    history_evals: np.ndarray,
    stop: threading.Event,
) -> dict[str, Any]:
    optimizer, budget = cell.outside(), cell.problem.max_evals
    noise = np.random.default_rng([cell.seed, index])
    seed = int(noise.integers(1, 2**31 - 1))  # it fits a C int, and some libraries take 0 for the clock
    objective = CountingObjective(problem, constraints, target, budget, history_evals, noise, stop.is_set)
    bounds = np.stack([problem.space.low, problem.space.high], axis=1).astype(float)
    failure: BaseException | None = None
    with _seeded_globals(seed), problem.context():
        started, tracer = time.perf_counter(), sys.gettrace()
        try:
            optimizer(objective, bounds, budget, seed)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # sys.exit too must fail this cell alone
            # Once the trial is over, any error is our own signal as the optimiser has wrapped it.
            failure = None if objective.is_over else error
        finally:
            if sys.gettrace() is not tracer:
                sys.settrace(tracer)
        seconds = time.perf_counter() - started
    objective.is_over = True
    where = f"{name_of(optimizer.function)}, in trial {index + 1} with seed {seed}"
    if stop.is_set():
        raise OutsideError(f"{where}: the study was stopped.")
    if (failure := objective.failure or failure) is not None and not isinstance(failure, TrialOver):
        raise OutsideError(f"{where}: {type(failure).__name__}: {failure}") from failure
    if not objective.evaluations:
        raise OutsideError(
            f"{where}: it returned without calling the objective, through which alone it counts."
        )
    status = Status.BUDGET if objective.evaluations == budget else Status.CONVERGED
    is_good = objective.best_violation == 0 and np.isfinite(objective.best_value)
    of_constraints = {"violation": objective.best_violation, "blind": not objective.has_read_constraints}
    return {
        "value": objective.best_value,
        "x": objective.best_point,
        "nfev": objective.evaluations,
        "target_evals": objective.target_evals or objective.evaluations,
        "nit": objective.batches,
        "success": is_good if np.isnan(target) else objective.has_reached_target,
        "status": np.int32(Status.TARGET if objective.has_reached_target else status),
        "history_best": objective.history,
        "clipped": objective.clipped,
        "undefined": objective.undefined,
        "seconds": seconds,
        **(of_constraints if objective.constrained else {}),
    }


@contextlib.contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """pycma and many others draw from the global generators, so a process runs one trial at a time."""
    with _GLOBAL_GENERATORS:
        of_python, of_numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(of_python)
            np.random.set_state(of_numpy)  # noqa: NPY002
