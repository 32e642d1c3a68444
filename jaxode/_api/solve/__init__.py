"""`solve`: the minimum of an unchanged function, with no settings.

`strategy` and `noise` decide where to look and when to stop, `record` evaluates, and `evolution` steps the
engine. This file checks the arguments and writes the result.
"""

import contextlib
import hashlib
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from jaxode._api.keywords import naming_our_keywords
from jaxode._api.monitor import Monitor
from jaxode._api.solve.noise import NoisyStrategy, shows_noise
from jaxode._api.solve.record import Record
from jaxode._api.solve.strategy import Strategy
from jaxode._compile.numpy_tracing import UntraceableError
from jaxode._engine.state import Status
from jaxode._problem.argument_types import Bounds, Constraints, Point, Workers
from jaxode._problem.problem import EQUALITY_TOL, Problem
from jaxode._problem.search import MOST_EVALS, Search
from jaxode._problem.space import unflatten
from jaxode._problem.variables import text_of
from jaxode._refine.evaluator import OutOfBudgetError
from jaxode._storage.result import History, Solution, Trials
from jaxode._util import checks
from jaxode_functions import Function

_EVALS_PER_DIMENSION = 100_000
_EQUALITY_TOL = 1e-6


@naming_our_keywords
def solve(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    args: tuple[Any, ...] = (),
    constraints: Constraints = (),
    x0: Point | None = None,
    maximize: bool = False,
    effort: float = 1,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    seed: int = 0,
    workers: int | Workers | None = None,
    timeout: float | None = None,
    on_error: str = "raise",
    noisy: bool | None = None,
    host: bool | None = None,
    vectorized: bool = False,
    integrality: Point | None = None,
    equality_tol: float | None = None,
    callback: Callable[[Solution], object] | None = None,
    resume: Solution | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """Find the lowest value of `fun` in a box, and stop when more search is unlikely to pay.

    >>> import jaxode
    >>> result = jaxode.solve(lambda x: (x[0] - 1) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [(-5, 5)] * 2)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))

    Args:
        fun: `fun(x, *args)` gives a number for one point. It may be any Python, NumPy or JAX code, or a
            benchmark from `jaxode.functions.get`. NaN counts as worse than any number.
        bounds: A pair (low, high), a `Log`, an `Integer` or a `Choice` for each variable, in a list or a
            dict; or any other form that `minimize` takes. A benchmark brings its own.
        args: Further arguments of `fun`.
        constraints: Functions with g(x) <= 0 where x is feasible, and SciPy's constraint objects.
        x0: A good guess. It is evaluated first, and the first descent starts there.
        maximize: Search for the highest value.
        effort: 2 asks for twice the evidence before the search stops, which takes at least twice as long.
        max_evals: The most evaluations; by default 100,000 for each variable, times `effort`. A gradient
            from JAX counts as one. The dozen calls that check a compiled NumPy function do not count.
        max_time: No call begins after this many seconds. One that is under way is finished.
        target: Stop at a feasible value this good. It is ignored under noise, where it is met by luck.
        seed: The same seed and number of workers give the same result.
        workers: Call `fun` in this many processes, or with -1 in one for each core; or on this executor.
        timeout: A call that takes more seconds than this counts as failed.
        on_error: "continue" counts a call that raises as failed, and goes on.
        noisy: Whether one point gives different values. By default the first calls decide. With True, a
            function that has a parameter for it gets a random key, as in `fun(x, key, *args)`.
        host: True never compiles. False compiles at once, and raises if that is impossible. By default JAX
            code is compiled at once, and NumPy code after 10,000 calls if that changes none of its values.
        vectorized: Pass many points at once, one in each row, on the host.
        integrality: Marks the coordinates that take whole numbers only.
        equality_tol: How closely a constraint with lb == ub must hold: 1e-6, or for a benchmark 1e-4.
        callback: Receives the result so far whenever that has improved. Returning True stops the search.
        resume: An earlier result for the same problem, which may have been loaded from a file. The search
            goes on from there with its seed, and `max_evals` counts the earlier evaluations too.
        dtype: "float64" or "float32". By default float64, except on devices that lack it.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Like any exception after the first value, it carries the work so
            far as its `partial_result`, which can be resumed.
    """
    monitor = Monitor(max_time=max_time, callback=callback)  # type: ignore[arg-type]
    for name, flag in (("host", host), ("noisy", noisy)):
        if not (flag is None or isinstance(flag, bool | np.bool_)):
            raise TypeError(f"{name} must be True, False or None, got {flag!r}.")
    if equality_tol is None:
        equality_tol = EQUALITY_TOL if isinstance(fun, Function) else _EQUALITY_TOL
    problem = Problem(
        fun,
        bounds,
        args=args,
        constraints=constraints,
        equality_tol=equality_tol,
        integrality=integrality,
        maximize=maximize,
        noisy=bool(noisy) and _takes_a_key(fun, args),
        host=True,
        vectorized=vectorized,
        workers=workers,
        timeout=timeout,
        on_error=on_error,
        dtype=dtype,
        drops_fixed=True,
    )
    search = Search(seed=seed, max_evals=max_evals, target=target, x0=x0)
    with problem, problem.context():
        return _Solver(problem, search, monitor, effort, noisy, host, resume).run()


def _takes_a_key(fun: Callable[..., Any], args: Any) -> bool:
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind(None, *(args if type(args) in (tuple, list) else (args,)))
    except TypeError:
        return True
    return list(signature.parameters)[1:2] == ["key"]


def _why_on_the_host(problem: Problem, host: bool | None) -> str | None:
    if not problem.caller.is_here:
        reason = "it has workers or a timeout"
    elif problem.vectorized:
        reason = "it is vectorized"
    elif problem.encoding is not None and problem.encoding.opaque:
        reason = "a Choice has options that are not numbers"
    else:
        return "host=True" if host else None
    if host is not None and not host:
        raise ValueError(f"The objective must run on the host, since {reason}: drop host=False.")
    return reason


class _Solver:
    def __init__(
        self,
        problem: Problem,
        search: Search,
        monitor: Monitor,
        effort: float,
        noisy: bool | None,
        host: bool | None,
        earlier: Solution | None,
    ) -> None:
        if not problem.is_bounded:
            raise ValueError("This benchmark's minimum may lie outside its box: give bounds that hold it.")
        self.problem, self.monitor, self.earlier = problem, monitor, earlier
        self.effort = checks.number("effort", effort, 1, 1e6)
        self.seed = checks.whole_number("seed", search.seed, 0, 2**64 - 1)
        self.target = float(search.rules(problem).target)
        usual = min(int(_EVALS_PER_DIMENSION * problem.dim * self.effort), MOST_EVALS)
        limit = usual if search.max_evals is None else search.budget(problem.dim)
        if earlier is not None:
            _check_earlier(earlier, problem, search.max_evals)
            self.seed, noisy = earlier.seed, earlier.standard_error is not None
            limit += earlier.nfev if search.max_evals is None else 0
        self.record = record = Record(problem, limit, monitor, self.seed, _why_on_the_host(problem, host))
        record.noisy, record.after_gain = bool(noisy or problem.noisy), self._after_gain
        self.may_be_noisy = noisy is None
        self.x0 = next(iter(search.given_points(problem)), None)
        if self.x0 is not None:
            self.x0 = np.clip(np.where(record.integers, self.x0.round(), self.x0), record.low, record.high)
        self.strategy: Strategy | NoisyStrategy | None = None
        if record.noisy and not problem.noisy:
            if host is not None and not host:
                raise ValueError("A compiled objective draws its noise from a key: write fun(x, key, *args).")
            record.stay_on_the_host("it is noisy")
        elif host is not None and not host:
            record.compile()
        elif problem.benchmark is not None and _why_on_the_host(problem, host) is None:
            with contextlib.suppress(UntraceableError):
                record.compile()

    def _after_gain(self) -> Status:
        best = self.record.best
        if best.value <= self.target and best.violation == 0 and not self.record.noisy:
            return Status.TARGET
        if best.rank == (0, -math.inf):
            return Status.CONVERGED
        wants_to_stop = self.monitor.wants_to_stop(lambda: self._result(Status.RUNNING))
        return Status.CALLBACK if wants_to_stop else Status.RUNNING

    def run(self) -> Solution:
        record = self.record
        try:
            if self.earlier is not None:
                self._resume(self.earlier)
            status = self._search()
            if not record.confirm():
                record.status = Status.RUNNING
                status = self._search()
            record.take_in_the_earlier()
            self.problem.calls.raise_if_all_failed()
        except BaseException as error:
            if isinstance(error, Exception) and record.has_failed and not self.problem.caller.goes_on:
                error.add_note('To count a call that raises as failed and go on, pass on_error="continue".')
            record.take_in_the_earlier()
            if len(record.best.x):
                error.partial_result = self._result(Status.INTERRUPTED)  # type: ignore[attr-defined]
                error.add_note("The work so far is this exception's .partial_result, which solve can resume.")
            raise
        return self._result(status)

    def _resume(self, earlier: Solution) -> None:
        record, calls, dim = self.record, self.problem.calls, self.problem.dim
        log = earlier.evaluations
        record.earlier_count, calls.any_succeeded = earlier.nfev, math.isfinite(earlier.fun)
        calls.failures, calls.first_failure = earlier.failures, earlier.first_failure
        if record.noisy:  # values that chose the earlier answer must not measure the new one
            record.count, self.x0 = earlier.nfev, log[-1, :dim]
            record.reseed(earlier.nfev)
            return
        record.go_on_from(log)
        # One call beside an earlier point shows most changes of the functions or their data.
        valid = log[np.isfinite(log[:, dim:]).all(axis=1)][: 2 * dim + 4]
        if len(free := record.continuous) and len(valid) > 1:
            x, old = np.split(valid[1].copy(), [dim])
            x[free] += ((record.low + record.high) / 2 - x)[free] * record.eps**0.65 * (1 + 1 / earlier.nfev)
            with contextlib.suppress(OutOfBudgetError):
                new, room = record.evaluate(x[None])[0], np.abs(old) + np.ptp(valid[:, dim:], axis=0)
                if new.shape != old.shape or np.any(np.abs(new - old) > record.eps**0.4 * room):
                    record.earlier, record.best = {}, record.best._replace(x=np.empty(0))
                    raise ValueError(
                        "The objective or a constraint gives other values than in the search that resume "
                        "comes from: pass the same functions and args, or start anew with x0=result.x."
                    )

    def _search(self) -> Status:
        record = self.record
        random = np.random.default_rng([self.seed, 2, record.count if record.noisy else 0])
        try:
            if self.x0 is not None:
                record.evaluate(self.x0[None])
            sample = record.sample(2 * self.problem.dim + 4)
            if _are_single_precision(sample[1][:, 0]):
                record.eps = float(np.finfo(np.float32).eps)
            if self.may_be_noisy and record.host_reason is not None and shows_noise(record, sample):
                record.noisy = True
                record.stay_on_the_host("it is noisy")
            if record.noisy:
                self.strategy = NoisyStrategy(record, random, self.effort)
                return self.strategy.run(self.x0)
            self.strategy = Strategy(record, random, self.effort)
            return self.strategy.run(sample, self.x0)
        except OutOfBudgetError:
            return record.stopped_by

    def _result(self, status: Status) -> Solution:
        problem, record, strategy = self.problem, self.record, self.strategy
        best, sign, error = record.best, -1 if problem.maximize else 1, math.nan if record.noisy else None
        if isinstance(strategy, NoisyStrategy) and strategy.answer is not None:
            best, error = strategy.answer, strategy.standard_error
        points, value = best.x[None].astype(problem.dtype), np.array([best.value])
        is_good = np.isfinite(value) if math.isnan(self.target) or record.noisy else value <= self.target
        zero, searches = np.zeros(1, np.int64), 0 if strategy is None else strategy.searches
        trials = Trials(
            x=unflatten(problem.space.layout, points),
            fun=sign * value,
            error=value - (np.nan if problem.f_opt is None else problem.f_opt),
            violation=np.array([best.violation]),
            nfev=zero + record.count,
            nit=zero + searches,
            success=is_good & (best.violation == 0),
            status=np.array([status], np.int32),
            jumps=zero,
            jump_survivors=zero,
            polish_nfev=zero,
            polish_ngev=zero,
        )
        records = [pair for pair in record.records if pair[0] < record.count]
        evals, values = np.array([*records, (record.count, np.inf if best.violation else best.value)]).T
        last = np.concatenate([best.x, [best.value], best.slack])[None]
        log = [] if status is Status.RUNNING or record.noisy else record.log
        return Solution(
            trials=trials,
            history=History(evals=evals.astype(np.int64), best=sign * np.maximum(values, best.value)[None]),
            population=trials.x,
            population_values=trials.fun,
            algorithm="solve",
            settings={"effort": self.effort, "problem": _description(problem)},
            seed=self.seed,
            target=None if math.isnan(self.target) else sign * self.target,
            f_opt=problem.f_opt,
            maximize=problem.maximize,
            device=problem.devices[0].device_kind,
            dtype=problem.dtype.name,
            seconds=time.monotonic() - self.monitor.began,
            failures=problem.calls.failures,
            first_failure=problem.calls.first_failure,
            searches=searches,
            times_found=0 if strategy is None else strategy.found,
            is_exhaustive=record.has_seen_every_point and not record.noisy,
            host_reason=record.host_reason,
            standard_error=error,
            ngev=record.gradients,
            evaluations=np.vstack([*(_widened(part, last.shape[1]) for part in log), last]),
        )


def _are_single_precision(values: np.ndarray) -> bool:
    """Such a function needs longer difference steps. One that counts or rounds has shorter numbers still."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(
            np.all(values == values.astype(np.float32)) and np.any(np.frexp(values)[0] * 2**20 % 1 > 0)
        )


def _widened(log: np.ndarray, width: int) -> np.ndarray:
    """Calls that failed before any had succeeded have no slacks."""
    return (
        log
        if log.shape[1] >= width
        else np.pad(log, ((0, 0), (0, width - log.shape[1])), constant_values=-np.inf)
    )


def _description(problem: Problem) -> str:
    """What stored evaluations depend on, apart from the functions."""
    bounds, limits = (
        problem.bounds,
        [part for c in problem.constraints for part in c.limits if part is not None],
    )
    numbers: list[Any] = [
        bounds.low,
        bounds.high,
        problem.integrality,
        problem.maximize,
        problem.equality_tol,
        *limits,
    ]
    text = text_of(bounds.variables or ()) + problem.dtype.name
    return hashlib.sha256(text.encode() + np.concatenate(numbers, axis=None).tobytes()).hexdigest()[:16]


def _check_earlier(earlier: Solution, problem: Problem, max_evals: int | None) -> None:
    if not isinstance(earlier, Solution):
        raise TypeError(
            f"resume must be a result of solve, got {type(earlier).__name__}. Open a saved one with "
            "jaxode.Result.load, and pass any other good point as x0."
        )
    if earlier.settings["problem"] != _description(problem):
        raise ValueError(
            "resume is the result of a search with other bounds, constraints, maximize or dtype: repeat "
            "those, or start anew with x0=result.x."
        )
    if max_evals is not None and max_evals <= earlier.nfev:
        raise ValueError(
            f"max_evals counts the {earlier.nfev:,} evaluations of resume too: raise it above that."
        )
