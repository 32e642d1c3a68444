"""Where cells run: on threads of this process, or on a Dask cluster."""

import contextlib
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import psutil

from jaxode._util.machine import core_count
from jaxode.study._core import carried, disk, enable_x64, inherited_settings, tracer_version, with_settings
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import trace_digests
from jaxode.study._errors import StudyError, warn
from jaxode.study._execution.sharing import SharedProgram
from jaxode.study._execution.stacks import CellFailure, compute_group
from jaxode.study._storage.store import StoredCell

_MAX_LOCAL_JOBS = 8
_CONNECT_SECONDS = 15


Pending = Future[list[StoredCell | CellFailure]]


class Backend(NamedTuple):
    submit: Callable[[list[Cell], list[Path], SharedProgram], Pending]  # the paths are for checkpoints
    capacity: Callable[[], int]  # how many groups of cells to have under way


def default_jobs(bytes_per_cell: int) -> int:
    """One cell for each core, as memory allows: a cell computes on all cores, but compiles on one."""
    fitting = psutil.virtual_memory().available // (2 * max(bytes_per_cell, 1))
    return max(1, min(core_count(), _MAX_LOCAL_JOBS, fitting))


@contextlib.contextmanager
def local_threads(jobs: int, use_cache: bool) -> Iterator[Backend]:
    stop = threading.Event()
    pool = ThreadPoolExecutor(jobs, thread_name_prefix="jaxode-cell")
    with disk.used(use_cache):
        compute_here = carried(compute_group)
    try:
        yield Backend(lambda cells, *how: pool.submit(compute_here, cells, stop, *how), lambda: jobs)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a compilation


@contextlib.contextmanager
def dask_cluster(scheduler: Any, use_cache: bool) -> Iterator[Backend]:
    """`scheduler` is a `distributed.Client`, which is left open, or an address."""
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(_connect(scheduler)) if isinstance(scheduler, str) else scheduler
        if not hasattr(client, "get_executor"):
            raise StudyError(f"scheduler must be a distributed.Client or its address, not {scheduler!r}.")
        if not client.nthreads():
            warn("The Dask cluster has no workers yet; the study waits for them.")
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        with disk.used(use_cache):
            settings = (inherited_settings(), disk.wanted())

        def submit(cells: list[Cell], progress_files: list[Path], shared: SharedProgram) -> Pending:
            packed = cloudpickle.dumps((cells, shared, tracer_version(), list(map(trace_digests, cells))))
            # A worker need not see the result folder, so it saves no progress.
            return executor.submit(_compute_on_worker, packed, *settings)

        yield Backend(submit, lambda: _capacity(client))


def _capacity(client: Any) -> int:
    """How many tasks to submit: more than the cluster has threads, so that an adaptive one grows."""
    if client.status == "running":
        with contextlib.suppress(OSError, RuntimeError, CancelledError):
            return 2 * sum(client.nthreads().values()) + 2
    raise scheduler_lost()


def scheduler_lost() -> StudyError:
    return StudyError(
        "The Dask scheduler is gone or was restarted. Finished cells are kept: run the study again to go on."
    )


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise StudyError("A scheduler needs Dask: install the package `distributed`.") from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def _compute_on_worker(
    packed: bytes, settings: tuple[Any, ...], use_cache: bool
) -> list[StoredCell | CellFailure]:
    with enable_x64():  # Dask's own unpacking would round float64 JAX arrays
        cells, shared, tracer, traces = pickle.loads(packed)
    with with_settings(settings), disk.used(use_cache):
        if tracer == tracer_version() and traces != list(map(trace_digests, cells)):
            raise StudyError(
                "Your code gives another trace on the Dask worker than here, so a module that it imports "
                "differs there or is out of date. Bring it up to date, and restart the workers."
            )
        return compute_group(cells, None, [None] * len(cells), shared)
