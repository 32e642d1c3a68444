"""What runs in a worker. It imports nothing from jaxode, so that a worker for plain Python starts quickly."""

import contextlib
import io
import os
import pickle
import sys
import threading
import time
import traceback
import types
from collections.abc import Callable, Sequence
from typing import Any

Report = tuple[list[tuple[Any, str | None]], float]
"""For each call that was made, its output and None, or its error and traceback. Then the seconds per call."""


def call_each(function: Callable[..., Any], home: int, goes_on: bool, calls: Sequence[Any]) -> Report:
    """Make the calls in turn; unless `goes_on`, up to the first that raises. `home` is the caller's pid."""
    outcomes: list[tuple[Any, str | None]] = []
    began = time.monotonic()
    for arguments in calls:
        try:
            outcomes.append((function(*arguments), None))
        except BaseException as error:
            outcomes.append((error if os.getpid() == home else _portable(error), traceback.format_exc()))
            if not goes_on or isinstance(error, KeyboardInterrupt):
                break
    return outcomes, (time.monotonic() - began) / max(len(outcomes), 1)


def _portable(error: BaseException) -> BaseException:
    """An error that cannot be unpickled would break the whole pool."""
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def start(lifeline: Any, home: int, goes_on: bool, payload: bytes) -> None:
    """Begin as a worker whose job is the function in `payload`, beside the objects that its calls share."""
    _end_with(lifeline, home)
    loaded: list[Any] = []

    def run(pickled_calls: bytes) -> Report:
        if not loaded:
            loaded.extend(pickle.loads(payload))
        function, shared = loaded

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> "Any":  # cloudpickle misses names in a class body
                return shared[index]

        try:
            return call_each(function, home, goes_on, Unpickler(io.BytesIO(pickled_calls)).load())
        finally:  # a worker is killed in the end, which flushes nothing
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()

    sys.modules["_jaxode_worker"] = module = types.ModuleType("_jaxode_worker")
    vars(module)["run"] = run


def _end_with(lifeline: Any, home: int) -> None:
    """End this process, and those that it starts, once the caller has closed the pipe or is gone."""
    if sys.platform != "win32":
        os.setpgid(0, 0)  # Ctrl-C is then for the caller alone to handle
    if sys.platform == "linux":
        import fcntl

        # The kernel then ends the group with SIGIO, even if a call hangs in C and holds the GIL.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, fcntl.fcntl(lifeline, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        with contextlib.suppress(OSError):
            # A fork of the caller may hold the pipe open.
            while not lifeline.poll(0.5) and (sys.platform == "win32" or os.getppid() == home):
                pass
        if sys.platform != "win32":
            os.killpg(0, 9)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
