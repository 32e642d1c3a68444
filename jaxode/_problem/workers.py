"""The processes behind `workers=N`. They start afresh, so they need no main guard and inherit no JAX threads.

Each has a loky executor of its own, since killing one process of an executor breaks all its others.
"""

import contextlib
import io
import os
import pickle
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from jaxode._compile.untraced import is_library_file
from jaxode._problem import in_worker
from jaxode._util.machine import core_count

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_REGISTRY_LOCK = threading.Lock()


@contextlib.contextmanager
def _by_value(modules: Sequence[Any]) -> Iterator[None]:
    import cloudpickle

    with _REGISTRY_LOCK, contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _users_modules() -> list[Any]:
    files = {
        name: getattr(module, "__dict__", {}).get("__file__") for name, module in sys.modules.copy().items()
    }
    return [
        sys.modules[name]
        for name, file in files.items()
        if isinstance(file, str)
        and "site-packages" not in file
        and file.endswith(".py")
        and not is_library_file(file)
        and getattr(sys.modules[name], "__name__", None) == name
    ]


def _pickled(value: Any) -> bytes:
    """A user's modules go as they are now, with what the program has set in them. If they hold something
    that cannot be sent, such as a lock, the worker imports them itself.
    """
    import cloudpickle

    with contextlib.suppress(Exception), _by_value(_users_modules()):
        return bytes(cloudpickle.dumps(value))
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise TypeError(
            f"The objective or its args cannot be sent to a worker process ({error}). Open files, locks and "
            "connections inside the objective, or use threads: executor=ThreadPoolExecutor(N)."
        ) from error


class _Worker:
    def __init__(self, start: bytes, goes_on: bool, payload: bytes, environment: dict[str, str]) -> None:
        import loky.backend

        self._far_end, self._lifeline = loky.backend.get_context("loky").Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            1,
            context=loky.backend.get_context("loky"),
            initializer=lambda start, *args: pickle.loads(start)(*args),
            initargs=(start, self._far_end, os.getpid(), goes_on, payload),
            env=environment,
        )
        self.ready_at: float | None = None
        self.loading = self.task = self.submit(pickle.dumps([]))
        self.loading.add_done_callback(lambda _: setattr(self, "ready_at", time.monotonic()))

    def submit(self, calls: bytes) -> Future[in_worker.Report]:
        self.task = self._executor.submit(lambda calls: sys.modules["_jaxode_worker"].run(calls), calls)
        return self.task  # type: ignore[no-any-return]

    def kill(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._lifeline.close()
        self._far_end.close()


def _kill_all(workers: list[_Worker], home: int) -> None:
    while workers and os.getpid() == home:
        workers.pop().kill()


class WorkerPool:
    """Up to `size` processes that call `function`. They start when there is work, and get `shared` once."""

    def __init__(
        self, size: int, function: Callable[..., Any], shared: Sequence[Any], goes_on: bool, x64: bool
    ) -> None:
        import cloudpickle

        self.size, self._shared = size, list(shared)
        self._places = {id(item): index for index, item in enumerate(self._shared)}
        with _by_value([in_worker]):
            start = cloudpickle.dumps(in_worker.start)
        threads = {name: os.environ.get(name, str(max(core_count() // size, 1))) for name in _THREAD_COUNTS}
        environment = threads | {"JAX_ENABLE_X64": str(int(x64))}
        self._recipe = start, goes_on, _pickled((function, self._shared)), environment
        self._all: list[_Worker] = []
        self._busy: dict[Future[in_worker.Report], _Worker] = {}
        weakref.finalize(self, _kill_all, self._all, os.getpid())

    def submit(self, calls: Sequence[Any]) -> Future[in_worker.Report]:
        """Give the calls to a worker that holds none. `release` frees it again."""
        import cloudpickle
        from loky import BrokenProcessPool

        pickler = cloudpickle.Pickler(file := io.BytesIO())
        pickler.persistent_id = lambda item: self._places.get(id(item))
        pickler.dump(calls)
        for worker in [worker for worker in self._all if worker not in self._busy.values()]:
            try:
                future = worker.submit(file.getvalue())
                break
            except BrokenProcessPool:  # it died between two calls
                self._remove(worker)
        else:
            self._all.append(worker := _Worker(*self._recipe))
            future = worker.submit(file.getvalue())
        self._busy[future] = worker
        return future

    def ready_at(self, future: Future[in_worker.Report]) -> float | None:
        """When its worker had started and loaded the function, if it has."""
        worker = self._busy[future]
        if worker.ready_at is not None and (error := worker.loading.exception()) is not None:
            raise RuntimeError(
                f"A worker process could not load the objective ({type(error).__name__}: {error}). Define it "
                "in your script or in a module that can be imported, or use executor=ThreadPoolExecutor(N)."
            ) from error
        return worker.ready_at

    def release(self, future: Future[in_worker.Report]) -> None:
        """A worker that is still at it, or has died, makes room for a new one."""
        worker = self._busy.pop(future)
        if not future.done() or future.exception() is not None:
            self._remove(worker)

    def _remove(self, worker: _Worker) -> None:
        self._all.remove(worker)
        worker.kill()

    def close(self) -> None:
        self._busy.clear()
        _kill_all(self._all, os.getpid())
