"""Computes cells that differ only in numbers as one stack, since 51 trials do not fill a GPU."""

import threading
import time
import traceback
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxode._util.machine import machine_of
from jaxode.study._core import DeviceRunner, Run, execute, prepare
from jaxode.study._description.cell import LEAST_WORK_TO_SAVE, Cell
from jaxode.study._description.identity import code_stamp
from jaxode.study._execution.compute import arguments_of, compute, outcome_of
from jaxode.study._execution.sharing import SharedProgram
from jaxode.study._storage.store import StoredCell

# Up to eight stacks are under way at once.
_SHARE_OF_MEMORY = 1 / 16


class CellFailure(NamedTuple):
    """A cell's exception, as plain values that any worker can send. The other cells of its group go on."""

    summary: str
    details: str
    os_error: OSError | None


def _stacks(cells: Sequence[Cell], stop: threading.Event | None) -> Iterator[dict[int, Run]]:
    """Runs of one form by their cells' places, as many at a time as the device's memory holds."""
    waiting: dict[Hashable, dict[int, Run]] = defaultdict(dict)
    for place, cell in enumerate(cells):
        objective, arguments = arguments_of(cell)
        run = prepare(objective, progress=False, stop=stop, **arguments)
        if isinstance(run.runner, DeviceRunner):
            form, needed = run.runner.form(), cell.memory + run.job.trials * run.plan.bytes_per_step
            waiting[form][place] = run
            if (len(waiting[form]) + 1) * needed > _SHARE_OF_MEMORY * machine_of(
                run.job.problem.devices
            ).memory:
                yield waiting.pop(form)
    yield from waiting.values()


def _stacked(
    cells: Sequence[Cell], stop: threading.Event | None, files: Sequence[Path | None]
) -> Iterator[tuple[int, StoredCell]]:
    for runs in _stacks(cells, stop):
        codes, began = {place: code_stamp(cells[place]) for place in runs}, time.perf_counter()
        is_long = sum(cells[place].work for place in runs) >= LEAST_WORK_TO_SAVE
        for place, run in runs.items():
            run.monitor.checkpoint = files[place] if is_long or cells[place].may_take_long else None
        results = execute(*runs.values())
        seconds = (time.perf_counter() - began) / len(runs)
        for place, result in zip(runs, results, strict=True):
            yield place, outcome_of(cells[place], runs[place].job.problem, result, seconds, codes[place])


def compute_group(
    cells: Sequence[Cell], stop: threading.Event | None, files: Sequence[Path | None], shared: SharedProgram
) -> list[StoredCell | CellFailure]:
    """Each cell's outcome. If a stack fails, its cells run one by one and store the fact `stack_error`."""
    outcomes: dict[int, StoredCell | CellFailure] = {}
    remark = {}
    try:
        for place, outcome in _stacked(cells, stop, files) if len(cells) > 1 else ():
            outcomes[place] = outcome
    except Exception as error:
        remark = {"stack_error": failure_of(error).summary}
    for place in sorted(set(range(len(cells))) - outcomes.keys()):
        try:
            arrays, facts = compute(cells[place], stop, files[place], shared)
            outcomes[place] = StoredCell(arrays, facts | remark)
        except Exception as error:
            outcomes[place] = failure_of(error)
    return [outcomes[place] for place in range(len(cells))]


def failure_of(error: Exception) -> CellFailure:
    summary, details = (
        f"{type(error).__name__}: {error}".split("\n")[0],
        "".join(traceback.format_exception(error)),
    )
    is_of_a_file = isinstance(error, OSError) and error.filename is not None
    return CellFailure(summary, details, OSError(*error.args[:2], error.filename) if is_of_a_file else None)  # type: ignore[attr-defined]
