"""Making many calls of one function, here or on an executor, and keeping each output as it arrives."""

import contextlib
import os
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any

from jaxode._util import fork

Arguments = tuple[Any, ...]

# The timeout lets signals through on Windows.
_POLL_SECONDS = 0.2


def check_executor(executor: Any) -> None:
    if isinstance(executor, type) or not any(hasattr(executor, name) for name in ("submit", "map")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a multiprocessing.Pool, got {executor!r}."
        )


def _call_in_worker(function: Callable[..., Any], arguments: Arguments) -> Any:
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


class _InFlight:
    """The calls that an executor holds. Each arrives as its index and a function that gives its output."""

    def __init__(self, executor: Any, function: Callable[..., Any]) -> None:
        self._executor, self._call = executor, partial(_call_in_worker, function)
        self._futures: list[Any] = []
        self._workers = list(getattr(executor, "_pool", ())) if _is_pool(executor) else []
        self._arrived: queue.SimpleQueue[tuple[int, Callable[[], Any] | None]] = queue.SimpleQueue()
        self.count = 0
        # A Pool cannot cancel a call, so it gets only those that it can start.
        self.room = (len(self._workers) or os.cpu_count() or 1) if _is_pool(executor) else None

    def submit(self, index: int, arguments: Arguments) -> None:
        def arrive(_: Any = None) -> None:
            self._arrived.put((index, None if future.cancelled() else future.result))

        if _is_pool(self._executor):
            self._executor.apply_async(
                self._call,
                (arguments,),
                callback=lambda output: self._arrived.put((index, lambda: output)),
                error_callback=lambda error: self._arrived.put((index, partial(_raise, error))),
            )
        else:
            future = self._executor.submit(self._call, arguments)
            self._futures.append(future)
            future.add_done_callback(arrive)
        self.count += 1

    def cancel(self) -> None:
        while self._futures:
            self._futures.pop().cancel()

    def receive(self, keep: Callable[[int, Any], None], timeout: float) -> bool:
        """Hand on one output, if one arrives in time."""
        try:
            index, output = self._arrived.get(timeout=timeout)
        except queue.Empty:
            if any(worker.exitcode for worker in self._workers):
                self.count = 0
                raise RuntimeError("A worker of the executor died, and its call will never return.") from None
            return False
        self.count -= 1
        if output is not None:
            keep(index, output())
        return True

    def salvage(self, keep: Callable[[int, Any], None], *, wait: bool) -> None:
        """Start no further call, and keep the outputs of those that succeed."""
        self.cancel()
        while self.count and (wait or not self._arrived.empty()):
            with contextlib.suppress(Exception if wait else BaseException):
                self.receive(keep, _POLL_SECONDS)


def _raise(error: BaseException) -> None:
    raise error


def _is_pool(executor: Any) -> bool:
    return hasattr(executor, "apply_async") and not hasattr(executor, "submit")


def _has_only_map(executor: Any) -> bool:
    return not _is_pool(executor) and getattr(type(executor), "submit", Executor.submit) is Executor.submit


def _spread(
    flight: _InFlight,
    calls: Iterable[Arguments],
    keep: Callable[[int, Any], None],
    should_stop: Callable[[], bool],
) -> None:
    waiting, any_arrived = enumerate(calls), False
    try:
        while not (any_arrived and should_stop()):
            for index, arguments in islice(
                waiting, None if flight.room is None else flight.room - flight.count
            ):
                flight.submit(index, arguments)
            if not flight.count:
                return
            any_arrived |= flight.receive(keep, _POLL_SECONDS)
        flight.cancel()
        while flight.count:
            flight.receive(keep, _POLL_SECONDS)
    except BaseException as error:
        if "pickle" in str(error):
            error.add_note(
                "An executor of processes needs an objective defined at the top level of a module."
            )
        flight.salvage(keep, wait=isinstance(error, Exception))
        raise


def make_calls(
    executor: Any,
    function: Callable[..., Any],
    calls: Iterable[Arguments],
    keep: Callable[[int, Any], None],
    should_stop: Callable[[], bool],
) -> None:
    """`keep(index, function(*arguments))` for each of `calls`; after the first, until `should_stop`."""
    if executor is None:
        outputs = (function(*arguments) for arguments in calls)
    elif _has_only_map(executor):
        outputs = executor.map(partial(_call_in_worker, function), list(calls))
    else:
        _spread(_InFlight(executor, function), calls, keep, should_stop)
        return
    for index, output in enumerate(outputs):
        keep(index, output)
        # An executor's own list is complete, and is kept whole.
        if should_stop() and not isinstance(outputs, list):
            return
