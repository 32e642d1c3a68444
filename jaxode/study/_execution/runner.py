"""Runs the cells of a study that its result folder lacks."""

import itertools
import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from typing import Any

from tqdm import tqdm

from jaxode.study._analysis.dataset import from_store
from jaxode.study._description import toml
from jaxode.study._description.cell import Cell
from jaxode.study._description.selection import select
from jaxode.study._description.study import Study
from jaxode.study._errors import warn
from jaxode.study._execution.backends import (
    Backend,
    Pending,
    dask_cluster,
    default_jobs,
    local_threads,
    scheduler_lost,
)
from jaxode.study._execution.carrying_over import carry_over
from jaxode.study._execution.publish import publish
from jaxode.study._execution.sharing import in_stacks, with_groups, with_switches
from jaxode.study._execution.stacks import Failure, failure_of
from jaxode.study._report.results import Results
from jaxode.study._storage.files import write_error, write_file
from jaxode.study._storage.outcome import Outcome
from jaxode.study._storage.store import Folder, Record, Store, is_stored


def run(
    study: Study | Folder | Mapping[str, Any],
    out: Folder | None = None,
    *,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: Any = None,
    jobs: int | None = None,
    time_limit: float | None = None,
    compile_cache: bool = True,
    report: bool = True,
    progress: bool | None = None,
) -> Results:
    """Runs a study, or resumes it: only cells that `out` does not hold yet are computed.

    Args:
        study: a `Study`, a TOML file, or a dict with the same keys.
        out: the result folder. Without one, the results last only as long as the returned object.
        functions, algorithms, dims: run only these parts of the study.
        shard: `(i, n)` runs the i-th of n parts, counted from 1. It writes tables only if that
            completes the study.
        scheduler: a `distributed.Client`, or the address of a Dask scheduler.
        jobs: how many cells this process has under way at once; by default one per core.
        time_limit: start no further cell after this many seconds.
        compile_cache: keep compiled programs in the user's cache folder.
        report: write `report.html` into `out`.
        progress: show a bar; by default only on a terminal.

    Returns:
        The results of the chosen cells. A cell that fails does not stop the others: it is listed in
        `Results.failures`, with a warning.
    """
    study = study._refreshed() if isinstance(study, Study) else Study(study)
    chosen = select(study, functions, algorithms, dims, shard)
    limit = math.inf if time_limit is None else toml.number(time_limit, "time_limit", minimum=0)
    deadline = time.monotonic() + limit
    jobs = default_jobs(max(study._memory)) if jobs is None else toml.integer(jobs, "jobs", maximum=256)
    scratch = tempfile.TemporaryDirectory(prefix="jaxode-") if out is None else None
    store = Store(scratch.name if scratch else out or ".")
    manifest = study._manifest(store.folder)
    store.adopt(manifest, carry_over(study, store, store))
    store.remove_abandoned_files()
    pending = [at for at in chosen if not is_stored(store, study._records[at])]
    computed = 0
    if pending:
        place = (
            local_threads(jobs, compile_cache)
            if scheduler is None
            else dask_cluster(scheduler, compile_cache)
        )
        hidden = None if progress is None else not progress
        done = len(chosen) - len(pending)
        with (
            place as backend,
            tqdm(total=len(chosen), initial=done, unit="cell", disable=hidden, leave=False) as bar,
        ):
            computed = _compute_cells(study, pending, store, backend, deadline, bar)
    results = None
    if shard is None or all(map(store.has, study._records)):  # or every shard would read every cell
        results = publish(store, manifest, report=report and scratch is None)
    if results is None or len(chosen) < len(study):
        results = Results(from_store(store, manifest, [study._records[at] for at in chosen]))
    results.computed = computed
    results._scratch = scratch
    return results


def _compute_cells(
    study: Study, pending: list[int], store: Store, backend: Backend, deadline: float, bar: tqdm
) -> int:
    """Keeps a few cells under way and stores each as it ends, so memory does not grow with the study."""

    def unfinished(at: int) -> bool:
        if store.has(study._records[at]):  # another run on this folder got there first
            bar.update()
            return False
        return True

    cells = with_groups(with_switches(study._cells))
    queue = filter(None, (list(filter(unfinished, group)) for group in in_stacks(cells, pending)))
    running: dict[Pending, list[int]] = {}
    computed = 0
    while True:
        if time.monotonic() < deadline:
            for group in itertools.islice(queue, max(0, backend.capacity() - len(running))):
                files = [store.progress_path(study._records[at]) for at in group]
                running[backend.submit([cells[at] for at in group], files)] = group
        if not running:
            return computed
        # The timeout lets Ctrl-C through on Windows, and lets a growing cluster get more cells.
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            group = running.pop(future)
            try:
                outcomes = future.result()
            except CancelledError:
                raise scheduler_lost() from None
            except Exception as error:
                outcomes = [failure_of(error)] * len(group)
            for at, outcome in zip(group, outcomes, strict=True):
                computed += _stored(store, cells[at], study._records[at], outcome)
                bar.update()


def _stored(store: Store, cell: Cell, record: Record, outcome: Outcome | Failure) -> bool:
    """Stores the outcome, or the failure's details. Returns whether the cell is done."""
    if not isinstance(outcome, Failure):
        store.write_cell(record, outcome)
        return True
    if outcome.os_error is not None and outcome.os_error.filename == str(store.progress_path(record)):
        # No later cell would fare better.
        raise write_error(outcome.os_error.filename, outcome.os_error) from outcome.os_error
    path = write_file(store.failure_path(record), f"{outcome.summary}\n\n{outcome.details}")
    warn(f"{cell} failed: {outcome.summary} (details in {path})")
    return False
