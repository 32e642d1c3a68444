"""Fills a result folder: runs the cells that it lacks, or merges shards, and writes its tables."""

import itertools
import math
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from jaxode.study._analysis.complexity import timed_dims
from jaxode.study._analysis.dataset import from_store
from jaxode.study._analysis.search_history import replayable
from jaxode.study._description import toml
from jaxode.study._description.cell import Cell
from jaxode.study._description.study import Study, StudyLike, as_study, select
from jaxode.study._errors import StudyError, warn
from jaxode.study._execution.backends import (
    Backend,
    Pending,
    dask_cluster,
    default_jobs,
    local_threads,
    scheduler_lost,
)
from jaxode.study._execution.carrying_over import carry_over
from jaxode.study._execution.estimate import plan_table
from jaxode.study._execution.sharing import SharedProgram, in_stacks, shared_programs
from jaxode.study._execution.stacks import CellFailure, failure_of
from jaxode.study._report.canvas import Look
from jaxode.study._report.markup import to_text
from jaxode.study._report.results import Results
from jaxode.study._report.writing import DEFAULT_FORMATS, FORMATS, write_html, write_trials
from jaxode.study._storage.files import write_error, write_file, writing_to
from jaxode.study._storage.store import Folder, Manifest, Store, StoredCell
from jaxode.study._text import relative_path

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: StudyLike,
    out: Folder | None = None,
    *,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: "str | Client | None" = None,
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
        report: write `report.html` into `out`, or all that the study's `[report]` asks for.
        progress: show a bar; by default only on a terminal.

    Returns:
        The results of the chosen cells. A cell that fails does not stop the others: it is listed in
        `Results.failures`, with a warning.

    The study's `[parts]` and `audit` run too, into folders inside `out`, unless only some cells are chosen.

    Two runs may use one folder at once. They may compute a cell twice, but cannot corrupt it. If the cells
    come from different versions of jaxode or JAX, a warning says so and the report lists the versions.
    """
    study = as_study(study)
    chosen = select(study, functions, algorithms, dims, shard)
    _check_sequels(study)
    limit = math.inf if time_limit is None else toml.number(time_limit, "time_limit", minimum=0)
    deadline = time.monotonic() + limit
    memory = max(cell.memory for cell in study._cells)
    given_jobs, jobs = jobs, default_jobs(memory) if jobs is None else toml.integer(jobs, "jobs", maximum=256)
    scratch = tempfile.TemporaryDirectory(prefix="jaxode-") if out is None else None
    store = Store(scratch.name if scratch else out or ".", study._cells)
    manifest = study._manifest(store.folder)
    store.adopt(manifest, carry_over(study, store, store))
    store.remove_abandoned_files()
    pending = [cell for cell in chosen if not store.has_whole(cell.record)]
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
            computed = _compute_cells(pending, shared_programs(study._cells), store, backend, deadline, bar)
    parts, verdict, is_whole = {}, None, shard is None and len(chosen) == len(study)
    if is_whole:
        from jaxode.study._audit.design import audit  # which itself runs a study

        def how() -> dict[str, Any]:
            left = None if time_limit is None else max(0.0, deadline - time.monotonic())
            place = {"scheduler": scheduler, "compile_cache": compile_cache, "progress": progress}
            return place | {"jobs": given_jobs, "time_limit": left}

        for name, part in study.parts.items():
            parts[name] = run(part, None if scratch else store.folder / name, report=report, **how())
        if study._audit is not None:
            verdict = audit(study, store.folder / "audit", reuse=store.folder, **study._audit, **how())
            verdict.results._scratch = scratch
    elif study.parts or study._audit is not None:
        warn("Only some cells were chosen, so the study's [parts] and its audit did not run.")
    results = None
    if shard is None or all(map(store.has, study._records)):  # or every shard would read every cell
        results = _publish(store, manifest, report=report and scratch is None, options=study._report)
    if results is None or len(chosen) < len(study):
        results = Results(from_store(store, manifest, [cell.record for cell in chosen]))
    results.computed, results.parts, results.audit = computed, parts, verdict
    results._scratch = scratch
    return results


def dry_run(
    study: StudyLike,
    out: Folder | None = None,
    *,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    shard: tuple[int, int] | None = None,
) -> str:
    """A table of the cells that `run` would compute with these arguments, and their rough time and memory."""
    study = as_study(study)
    chosen = select(study, functions, algorithms, dims, shard)
    _check_sequels(study)
    folders = [] if out is None else [out]
    tables = [to_text(plan_table(study, chosen, *folders))]
    if shard is None and len(chosen) == len(study):
        tables += [dry_run(part, out and Path(out, name)) for name, part in study.parts.items()]
        if audited := _audit_of(study):
            folders += [Path(folder, "audit") for folder in folders]
            tables.append(to_text(plan_table(audited, audited._cells, *folders)))
    return "\n\n".join(tables)


def _audit_of(study: Study) -> Study | None:
    from jaxode.study._audit.design import audit_design

    return None if study._audit is None else audit_design(study, **study._audit)[0]


def _check_sequels(study: Study) -> None:
    """Refuses, before any run, a report or an audit that could not be made after it."""
    options = study._report or {}
    Look.parse(*map(options.get, ("size", "style", "font_size")))
    for format in toml.as_list(options.get("formats", ())):
        toml.choice(format, "A format", FORMATS)
    if options.get("complexity"):
        timed_dims(study._protocol.name if study._protocol else None, study._records)
    if options.get("search_history"):
        replayable(study._cells)
    _audit_of(study)
    for part in study.parts.values():
        _check_sequels(part)


def merge(folders: Sequence[Folder], out: Folder, *, report: bool = True) -> Results:
    """Gathers into `out` the cells that shards of one study wrote to separate folders."""
    merged, stores = Store(out), [Store(folder) for folder in toml.as_list(folders)]
    if not stores:
        raise StudyError("Name the result folders to merge.")
    manifests = [store.read_manifest() for store in stores]
    files = [{record["file"] for record in manifest["cells"]} for manifest in manifests]
    for store, own in zip(stores, files, strict=True):
        if own != files[0]:
            raise StudyError(
                f"{store.folder} and {stores[0].folder} come from different studies or settings "
                f"({len(own ^ files[0])} cells differ). `jaxode compare` sets such folders side by side."
            )
    manifest = manifests[0]
    if file := manifest["study_file"]:
        manifest["study_file"] = relative_path(stores[0].folder / file, merged.folder)
    merged.adopt(manifest)
    for record in manifest["cells"]:
        if not merged.has_whole(record):
            merged.copy_cell(record, stores)
    return _publish(merged, manifest, report=report)


def _publish(
    store: Store, manifest: Manifest, *, report: bool, options: dict[str, Any] | None = None
) -> Results:
    """Writes the tables. Under the lock, so that they agree with study.json when two runs end at once.

    `options` are those of `Results.report`, and count once every cell has run.
    """
    with store.locked():
        store.adopt(manifest)
        results = Results(from_store(store, manifest, manifest["cells"]))
        write_trials(results._data, store.trials_path)
        if not (report and results._data.samples):
            with writing_to(store.report_path):
                store.report_path.unlink(missing_ok=True)  # it would no longer match trials.csv
        elif options is None or results.missing:
            write_html(results._shown, store.report_path)
        else:
            options = {**options, "formats": ["html", *toml.as_list(options.get("formats", DEFAULT_FORMATS))]}
            results._written = results.report(**options)
    return results


def _compute_cells(
    cells: list[Cell],
    shared: dict[Cell, SharedProgram],
    store: Store,
    backend: Backend,
    deadline: float,
    bar: tqdm,
) -> int:
    """Keeps a few cells under way and stores each as it ends, so memory does not grow with the study."""

    def unfinished(cell: Cell) -> bool:
        if store.has(cell.record):  # another run on this folder got there first
            bar.update()
            return False
        return True

    queue = filter(None, (list(filter(unfinished, group)) for group in in_stacks(cells)))
    running: dict[Pending, list[Cell]] = {}
    computed = 0
    while True:
        if time.monotonic() < deadline:
            for group in itertools.islice(queue, max(0, backend.capacity() - len(running))):
                files = [store.progress_path(cell.record) for cell in group]
                running[backend.submit(group, files, shared[group[0]])] = group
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
            for cell, outcome in zip(group, outcomes, strict=True):
                computed += _store_outcome(store, cell, outcome)
                bar.update()


def _store_outcome(store: Store, cell: Cell, outcome: StoredCell | CellFailure) -> bool:
    """Stores the outcome, or the failure's details. Returns whether the cell is done."""
    if not isinstance(outcome, CellFailure):
        store.write_cell(cell.record, outcome)
        if error := outcome.facts.get("stack_error"):
            warn(f"Cells that should have run together failed to ({error}), and ran one by one, more slowly.")
        return True
    if outcome.os_error is not None and outcome.os_error.filename == str(store.progress_path(cell.record)):
        # No later cell would fare better.
        raise write_error(outcome.os_error.filename, outcome.os_error) from outcome.os_error
    path = write_file(store.failure_path(cell.record), f"{outcome.summary}\n\n{outcome.details}")
    warn(f"{cell} failed: {outcome.summary} (details in {path})")
    return False
