"""The `Record` of one `solve`: where its points are evaluated, on the host or compiled, and what is known.

It begins on the host, where nothing is compiled and the function is called only with real numbers. The
search is the same wherever it runs, so the function can be compiled at any moment.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxode._api.monitor import Monitor
from jaxode._compile.numpy_tracing import StateWatch, UntraceableError
from jaxode._engine.state import Status
from jaxode._problem.arguments import NeedsHostError
from jaxode._problem.objective import TracedObjective, trace_objective
from jaxode._problem.problem import Problem
from jaxode._refine.descent import Point
from jaxode._refine.evaluator import Evaluator, OutOfBudgetError, best_of, order_of
from jaxode._runners import costs

_MOST_LOGGED_NUMBERS = 2**20
_MOST_SPARE = 500


class Record(Evaluator):
    """An `Evaluator` that can change sides, go on from an earlier search, and keep idle workers busy.

    Attributes:
        host_reason: Why the function runs on the host; None once it is compiled.
        status: What ended the search, if that was not the strategy.
        log: The first evaluations, as batches of points beside their rows.
        after_gain: It is called when a batch has improved the best point, and returns a reason to stop.
    """

    def __init__(
        self, problem: Problem, limit: int, monitor: Monitor, seed: int, host_reason: str | None
    ) -> None:
        super().__init__(problem, limit, lambda: time.monotonic() > self._deadline, seed=seed)
        self._on_host, self._deadline, self._monitor = self.objective, monitor.deadline, monitor
        self._may_compile, self._is_jax = host_reason is None, False
        self.host_reason: str | None = host_reason or "the search was too short for compiling to pay"
        self.status, self.has_failed = Status.RUNNING, False
        self.after_gain: Callable[[], Status] = lambda: Status.RUNNING
        self.log: list[np.ndarray] = []
        self.earlier: dict[bytes, np.ndarray] = {}
        self.earlier_count = 0
        self._random = np.random.default_rng([seed, 1])
        self._spare: list[tuple[np.ndarray, np.ndarray]] = []
        sides = (self.high - self.low + 1).tolist()
        self._size_of_space = math.inf if len(self.continuous) else math.prod(map(int, sides))

    @property
    def has_seen_every_point(self) -> bool:
        return len(self.known) >= self._size_of_space

    @property
    def stopped_by(self) -> Status:
        """After an `OutOfBudgetError`. Only time ends the search outside an evaluation."""
        return Status.TIME if self.status is Status.RUNNING else self.status

    def derivatives(self, x: np.ndarray) -> np.ndarray | None:
        if self.count >= self.limit:
            self.status = Status.BUDGET
        return super().derivatives(x)

    def sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points all over the box and their rows. Those that idle workers have evaluated come first."""
        spare, self._spare = [pair for pair in self._spare if pair[1].shape[1] > self.limit_count], []
        missing = count - sum(len(points) for points, _ in spare)
        if missing > 0:
            points = self._spread(missing + -missing % self.workers)
            rows = self.evaluate(points)
            spare = [*(pair for pair in spare if pair[1].shape[1] == rows.shape[1]), (points, rows)]
        points, rows = map(np.vstack, zip(*spare, strict=True))
        best = np.sort(order_of(rows)[: max(count, _MOST_SPARE)])
        return points[best], rows[best]

    def _spread(self, count: int) -> np.ndarray:
        """A Latin hypercube."""
        slices = self._random.permuted(np.tile(np.arange(count), (len(self.low), 1)), axis=1).T
        shares = (slices + self._random.random(slices.shape)) / count
        points = self.low + shares * (self.high - self.low + self.integers)
        return np.clip(np.where(self.integers, np.floor(points), points), self.low, self.high)

    def evaluate_again(self, x: np.ndarray) -> np.ndarray:
        return self._counted(x[None].astype(self.problem.dtype))[0]

    @contextlib.contextmanager
    def holding_back(self, evaluations: int, share_of_time: float) -> Iterator[None]:
        deadline, self.limit = self._deadline, self.limit - evaluations
        self._deadline = self._monitor.began + (deadline - self._monitor.began) * (1 - share_of_time)
        try:
            yield
        finally:
            self._deadline, self.limit = deadline, self.limit + evaluations

    @contextlib.contextmanager
    def zoomed(self, share: float) -> Iterator[None]:
        """For this block, the box is that share of itself around the best point, with the integers fixed."""
        whole, x = (self.low, self.high), self.best.x
        reach = np.where(self.integers, 0, share * (self.high - self.low) / 2)
        self.low, self.high = np.maximum(x - reach, self.low), np.minimum(x + reach, self.high)
        self._spare = []
        try:
            yield
        finally:
            (self.low, self.high), self._spare = whole, []

    def go_on_from(self, log: np.ndarray) -> None:
        """The search repeats its earlier course, and takes these rows in place of calls."""
        points, rows = log[:, : len(self.low)].astype(self.problem.dtype), log[:, len(self.low) :]
        self.earlier = dict(zip(map(np.ndarray.tobytes, points), rows, strict=True))
        self.limit -= len(self.earlier)

    def reseed(self, salt: int) -> None:
        self._keys, self._random = np.random.default_rng([int(self._keys.integers(2**63)), salt]).spawn(2)

    def take_in_the_earlier(self) -> None:
        """What an earlier search evaluated and this one has not asked for counts too."""
        if self.earlier:
            points = np.array([np.frombuffer(key, self.problem.dtype) for key in self.earlier])
            self._keep(points, np.array(list(self.earlier.values())))
            self.earlier = {}

    def _counted(self, points: np.ndarray) -> np.ndarray:
        before = self.best
        try:
            rows = self._replayed(points) if self.earlier else self._with_spares(points)
        except OutOfBudgetError:
            self.status = Status.TIME if self.should_stop() else Status.BUDGET
            raise
        except BaseException:
            self.has_failed = True
            raise
        if self.best is not before and self.status is Status.RUNNING:
            self.status = self.after_gain()
            if self.status is not Status.RUNNING:
                raise OutOfBudgetError
        return rows

    def _replayed(self, points: np.ndarray) -> np.ndarray:
        found = [self.earlier.pop(point.tobytes(), None) for point in points]
        is_old = np.array([row is not None for row in found])
        if not is_old.any():
            return self._with_spares(points)
        self.limit += int(is_old.sum())
        old = self._keep(points[is_old], np.array([row for row in found if row is not None]))
        rows = np.full((len(points), old.shape[1]), -np.inf)
        rows[is_old] = old
        if not is_old.all():
            new = self._with_spares(points[~is_old])
            rows[~is_old, : new.shape[1]] = new
        return rows

    def _with_spares(self, points: np.ndarray) -> np.ndarray:
        """Workers that a batch would leave idle evaluate points of the next sample."""
        idle = min(-len(points) % self.workers, self.limit - self.count - len(points))
        if idle <= 0 or self.noisy or not len(self.continuous):
            return super()._counted(points)
        spare = self._spread(idle).astype(points.dtype)
        rows = super()._counted(np.vstack([points, spare]))
        self._spare.append((spare, rows[len(points) :]))
        return rows[: len(points)]

    def _keep(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if self.count * (points.shape[1] + rows.shape[1]) < _MOST_LOGGED_NUMBERS:
            self.log.append(np.hstack([points, rows]))
        return super()._keep(points, rows)

    def _call(self, points: np.ndarray) -> np.ndarray:
        if not self._may_compile:
            return super()._call(points)
        if not self.problem.calls.count:
            return self._first_calls(points)
        pays = min(self.count, self.limit - self.count) >= costs.EVALS_WORTH_COMPILING
        if not (self._is_jax or pays):
            return super()._call(points)
        # Real calls show whether it keeps state. Tracing it would leave tracers in that state.
        problem, self._may_compile = self.problem, False
        watch = StateWatch(problem.fun, problem.args, [c.function for c in problem.constraints])
        rows = super()._call(points)
        try:
            watch.check()
            self.compile()
        except (UntraceableError, NeedsHostError) as refusal:
            self.host_reason = getattr(refusal, "reason", "it needs the pandas objects in its args")
        return rows

    def _first_calls(self, points: np.ndarray) -> np.ndarray:
        """They show whether the function is written in JAX, which is slow or even fails on the host."""
        problem, errors = self.problem, []
        assert problem.fun is not None
        fun = problem.fun

        def watched(*args: Any) -> Any:
            try:
                output = fun(*args)
            except (AttributeError, TypeError) as error:  # as from x.at[0], which NumPy lacks
                errors.append(error)
                if len(errors) == 1 and not problem.calls.count and self._compiles():
                    raise _CompiledInstead from None
                raise
            self._is_jax |= isinstance(output, jax.Array)
            return output

        problem.caller.bind(watched, [])
        try:
            return super()._call(points)
        except _CompiledInstead:
            return super()._call(points)
        finally:
            problem.caller.bind(fun, [])

    def _compiles(self) -> bool:
        with contextlib.suppress(TypeError, ValueError):
            self.compile()
        return self.host_reason is None

    def compile(self) -> None:
        self.objective = trace_objective(self.problem, strict=True)
        self._may_compile, self.host_reason = False, None

    def stay_on_the_host(self, reason: str) -> None:
        if self._may_compile:
            self._may_compile, self.host_reason = False, reason

    def confirm(self) -> bool:
        """Check a compiled NumPy function at the best point. If it fails there, all it gave is dropped."""
        objective, x = self.objective, self.best.x.astype(self.problem.dtype)
        if not isinstance(objective, TracedObjective) or not objective.checks or x.tobytes() in self.known:
            return True
        try:
            real = objective.checked(x, 0)
            outputs = [
                real[name][None] if (name := f"constraint {index}") in real else output
                for index, output in enumerate(self._traced_outputs(objective, x[None]))
            ]
            sign = -1 if self.problem.maximize else 1
            row = self._rows(sign * real.get("objective", np.array([sign * self.best.value])), outputs)[0]
            point = Point(self.best.x, float(row[0]), row[1:])
            if point.violation > 0 and self.best.violation == 0:
                raise UntraceableError("its answer is feasible only as JAX rounds it")
        except UntraceableError as refusal:
            if not self.known:
                raise
            self.objective, self.host_reason = self._on_host, refusal.reason
            points = np.array([np.frombuffer(key, x.dtype) for key in self.known])
            rows = np.array(list(self.known.values()))
            self.best, self.log = best_of(points.astype(float), rows), [np.hstack([points, rows])]
            self.records = [pair for pair in self.records if pair[0] <= len(points)]
            return False
        self.best = self.best if self.noisy else point
        return True


class _CompiledInstead(BaseException):
    """It passes the handlers that count a call as failed."""
