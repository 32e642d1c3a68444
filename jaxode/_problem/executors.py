"""Making many calls of one function, here or on workers, and keeping each output as it arrives."""

import contextlib
import math
import os
import queue
import time
import traceback
import types
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax

from jaxode._problem.in_worker import Report, call_each
from jaxode._problem.workers import WorkerPool
from jaxode._util import checks, fork
from jaxode._util.machine import core_count

Arguments = tuple[Any, ...]
Keep = Callable[[int, Any], None]

# The timeout lets signals through on Windows.
_POLL_SECONDS = 0.1
# Quick calls travel together, up to this much work.
_CHUNK_SECONDS = 0.01
# A run that ends waits for the calls under way: twice as long as the slowest so far took, or this.
_LEAST_GRACE_SECONDS = 1.0
_TIMEOUTS_WITHOUT_A_FREE_WORKER = 10


class Failure(NamedTuple):
    """It stands for the output of a call that counts as failed."""

    error: BaseException
    traceback: str
    lost_a_worker: bool = False

    @classmethod
    def of(cls, error: BaseException, *, lost_a_worker: bool = False) -> "Failure":
        return cls(error, "".join(traceback.format_exception(error)), lost_a_worker)


def _call_in_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    if not fork.jax_is_forked():
        return function(*arguments)
    # Plain Python runs well in a forked worker.
    try:
        with fork.jax_forbidden():
            return function(*arguments)
    except RuntimeError as error:
        if "no_tracing" in str(error) or "Disallowed" in str(error):
            raise RuntimeError(
                f"The objective uses JAX in a worker of the executor. {fork.ADVICE}"
            ) from error
        raise


def _is_pool(executor: Any) -> bool:
    return hasattr(executor, "apply_async") and not hasattr(executor, "submit")


def _has_only_map(executor: Any) -> bool:
    return not _is_pool(executor) and getattr(type(executor), "submit", Executor.submit) is Executor.submit


def _width_of(executor: Any) -> int | None:
    if _is_pool(executor):
        return len(getattr(executor, "_pool", ())) or core_count()
    return None if _has_only_map(executor) else getattr(executor, "_max_workers", None)


class Caller:
    """Where and how a host objective is called. The arguments are those of `minimize`, and are checked here.

    Attributes:
        width: How many calls can run at once; None for an executor that does not say.
    """

    def __init__(self, executor: Any, workers: Any, timeout: float | None, on_error: str) -> None:
        self.goes_on = checks.one_of("on_error", on_error, ("raise", "continue")) == "continue"
        self.timeout = None if timeout is None else checks.number("timeout", timeout, 0, open_below=True)
        if hasattr(workers, "map") or hasattr(workers, "submit") or callable(workers):
            given, count = types.SimpleNamespace(map=workers) if _is_function(workers) else workers, 1
        else:
            given, count = None, 1 if workers is None else checks.whole_number("workers", workers, -1, 4096)
        if count == 0:
            raise ValueError("workers must be a number of processes, or -1 for one on each core; got 0.")
        if executor is not None and (given is not None or count != 1):
            raise ValueError("Give workers or executor, not both.")
        executor = given if executor is None else executor
        self.executor: Any = executor
        if executor is not None and (
            isinstance(executor, type) or not any(hasattr(executor, name) for name in ("submit", "map"))
        ):
            raise TypeError(
                f"executor must be a concurrent.futures executor or a multiprocessing.Pool, got {executor!r}."
            )
        self.has_own_workers = executor is None and (count != 1 or timeout is not None)
        self.width = _width_of(executor) if executor is not None else core_count() if count < 0 else count
        if timeout is not None and self.width is None:
            raise ValueError("timeout cannot tell when this executor begins a call: pass workers=N instead.")
        self._pool: WorkerPool | None = None
        self._abandoned: list[Future[Report]] = []
        self._usual: float | None = None
        self._slowest = 0.0

    @property
    def is_here(self) -> bool:
        return self.executor is None and not self.has_own_workers

    def bind(self, function: Callable[..., Any], shared: Sequence[Any]) -> None:
        """`shared` holds the objects that recur among the arguments."""
        self._function = function
        self._call_each = partial(call_each, partial(_call_in_worker, function), os.getpid(), self.goes_on)
        if self.has_own_workers:
            x64 = bool(jax.config.values["jax_enable_x64"])
            self._pool = WorkerPool(self.width or 1, function, shared, self.goes_on, x64)

    def close(self) -> None:
        """End our own workers. A later call starts new ones."""
        if self._pool is not None:
            self._pool.close()

    def make_calls(
        self, calls: Iterable[Arguments], count: int, keep: Keep, should_stop: Callable[[], bool]
    ) -> None:
        """`keep(index, output or Failure)` for each of the calls; after the first, until `should_stop`."""
        if self.is_here:
            for index, arguments in enumerate(calls):
                keep(index, self.attempt(self._function, *arguments))
                if should_stop():
                    return
        elif self._pool is None and _has_only_map(self.executor):
            reports = self.executor.map(self._call_each, [[arguments] for arguments in calls])
            # An executor's own list is complete, and is kept whole.
            is_whole = isinstance(reports, list)
            for index, report in enumerate(reports):
                self._deliver([index], report, keep)
                if not is_whole and should_stop():
                    return
        else:
            _Flight(self, calls, count, keep).run(should_stop)

    def attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """One call in this process."""
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            if not self.goes_on:
                raise
            return Failure.of(error)

    def _deliver(self, indices: Sequence[int], report: Report, keep: Keep) -> None:
        outcomes, seconds = report
        self._usual, self._slowest = max(seconds, 0.9 * (self._usual or 0)), max(seconds, self._slowest)
        for index, (output, text) in zip(indices, outcomes, strict=False):
            if text is not None and output.__traceback__ is None:
                output.add_note(f"In the worker:\n{text}")
            if text is not None and not (self.goes_on and isinstance(output, Exception | SystemExit)):
                raise output
            keep(index, output if text is None else Failure(output, text))

    def _chunk(self, count: int) -> int:
        # If a worker hangs or dies, it must be clear which call is to blame.
        is_watched = self.timeout is not None or (self.goes_on and self.has_own_workers)
        if is_watched or self._usual is None or self.width is None:
            return 1
        return max(1, min(int(_CHUNK_SECONDS / max(self._usual, 1e-9)), math.ceil(count / self.width)))

    def _room(self) -> float:
        """A Pool cannot cancel a call and a timeout runs from its start, so they get what can begin now."""
        if self._pool is None and self.timeout is None and not _is_pool(self.executor):
            return math.inf
        self._abandoned = [future for future in self._abandoned if not future.done()]
        return (self.width or 1) - len(self._abandoned)

    def _submit(self, calls: list[Arguments]) -> Future[Report]:
        if self._pool is not None:
            return self._pool.submit(calls)
        if not _is_pool(self.executor):
            return self.executor.submit(self._call_each, calls)  # type: ignore[no-any-return]
        future: Future[Report] = Future()
        future.set_running_or_notify_cancel()
        self.executor.apply_async(
            self._call_each, (calls,), callback=future.set_result, error_callback=future.set_exception
        )
        return future

    def _release(self, future: Future[Report]) -> None:
        if self._pool is not None:
            self._pool.release(future)
        elif not future.done() and not future.cancel() and self.timeout is not None:
            self._abandoned.append(future)


def _is_function(workers: Any) -> bool:
    return workers is map or not (
        isinstance(workers, type) or hasattr(workers, "map") or hasattr(workers, "submit")
    )


class _Flight:
    """One batch of calls on its way through the workers."""

    def __init__(self, caller: Caller, calls: Iterable[Arguments], count: int, keep: Keep) -> None:
        self._caller, self._waiting, self._keep = caller, enumerate(calls), keep
        self._count = self._unsent = count
        self._held: dict[Future[Report], tuple[Sequence[int], float]] = {}
        """The calls that each future stands for, and when they were sent."""
        self._arrived: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        self._processes = list(getattr(caller.executor, "_pool", ())) if _is_pool(caller.executor) else []
        self._last_change, self._any_arrived = time.monotonic(), False

    def run(self, should_stop: Callable[[], bool]) -> None:
        try:
            # A run makes at least one call, however short its time.
            while (self._unsent or self._held) and not (self._has_a_result and should_stop()):
                self._send()
                self._receive()
            self._finish(quietly=False)
        except BaseException as error:
            if "pickle" in str(error) and self._caller.executor is not None:
                error.add_note(
                    "An executor of processes needs an objective defined at the top level of a module. "
                    "workers=N takes any function."
                )
            if isinstance(error, Exception):
                self._finish(quietly=True)
            while not self._arrived.empty():
                with contextlib.suppress(BaseException):
                    self._receive()
            raise
        finally:
            for future in self._held:
                self._caller._release(future)

    @property
    def _has_a_result(self) -> bool:
        return self._any_arrived or self._caller._usual is not None

    def _send(self) -> None:
        caller = self._caller
        while self._unsent and len(self._held) < caller._room():
            indices, calls = zip(*islice(self._waiting, caller._chunk(self._count)), strict=True)
            future, self._last_change = caller._submit(list(calls)), time.monotonic()
            self._held[future], self._unsent = (indices, self._last_change), self._unsent - len(indices)
            future.add_done_callback(self._arrived.put)
        patience = max(_TIMEOUTS_WITHOUT_A_FREE_WORKER * (caller.timeout or 0), _LEAST_GRACE_SECONDS)
        if not self._held and time.monotonic() - self._last_change > patience:
            raise RuntimeError(
                "Every worker of the executor hangs in a call that outlived the timeout. Pass workers=N "
                "instead, which replaces such workers."
            )

    def _receive(self) -> None:
        """Hand on the outputs of one future, if one arrives in time."""
        caller = self._caller
        try:
            future = self._arrived.get(timeout=min(_POLL_SECONDS, (caller.timeout or math.inf) / 4))
        except queue.Empty:
            if caller.timeout is None and any(process.exitcode for process in self._processes):
                self._held.clear()
                raise RuntimeError("A worker of the executor died, and its call will never return.") from None
        else:
            if future in self._held:
                self._take(future)
        for future, (_, sent) in list(self._held.items()) if caller.timeout else ():
            ready = sent if caller._pool is None else caller._pool.ready_at(future)
            if ready and not future.done() and time.monotonic() - max(sent, ready) > (caller.timeout or 0):
                self._lose(future, TimeoutError(f"A call outlived timeout={caller.timeout:g} seconds."))

    def _take(self, future: Future[Report]) -> None:
        caller, error = self._caller, None if future.cancelled() else future.exception()
        if error is not None and caller._pool is not None:
            try:
                caller._pool.ready_at(future)
            except RuntimeError:
                caller._release(future)
                del self._held[future]
                raise
            if isinstance(error, BrokenExecutor) and caller.goes_on:
                return self._lose(future, error)
        indices, _ = self._held.pop(future)
        caller._release(future)
        if not future.cancelled():
            self._any_arrived = True
            caller._deliver(indices, future.result(), self._keep)
        return None

    def _lose(self, future: Future[Report], error: BaseException) -> None:
        [index], _ = self._held.pop(future)
        self._caller._release(future)
        self._any_arrived, self._last_change = True, time.monotonic()
        self._keep(index, Failure.of(error, lost_a_worker=True))

    def _finish(self, *, quietly: bool) -> None:
        """Start no further call, and keep the outputs of those under way unless they seem to hang."""
        began = time.monotonic()
        for future in reversed(self._held) if self._caller._pool is None else ():
            future.cancel()
        while self._held and time.monotonic() - began < max(_LEAST_GRACE_SECONDS, 2 * self._caller._slowest):
            with contextlib.suppress(Exception) if quietly else contextlib.nullcontext():
                self._receive()
