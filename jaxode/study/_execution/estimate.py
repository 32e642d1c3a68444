"""A dry run: the cells of a study, with their plans and rough estimates of their time and memory."""

import os
from collections.abc import Sequence

import jax

from jaxode._util.machine import core_count
from jaxode.study._core import costs, estimate_seconds, plan_call
from jaxode.study._description.cell import Cell
from jaxode.study._description.study import Study
from jaxode.study._errors import plural
from jaxode.study._execution.backends import default_jobs
from jaxode.study._execution.compute import arguments_of
from jaxode.study._execution.sharing import SharedProgram, shared_programs
from jaxode.study._report.markup import Entry, Heading, Table
from jaxode.study._storage.store import Store

_PROCESS_BYTES = 500 * 10**6


def plan_table(study: Study, chosen: Sequence[Cell], *folders: str | os.PathLike[str]) -> Table:
    """A cell that one of the `folders` holds counts as done."""
    rows, programs, shared = [], set(), shared_programs(study._cells)
    computing, evaluations, pending = 0.0, 0, 0
    for cell in chosen:
        problem, (plan, seconds) = cell.problem, _planned(cell, shared[cell])
        is_done = any(Store(folder).has(cell.record) for folder in folders)
        if not is_done:
            pending += 1
            computing += seconds
            evaluations += problem.trials * problem.max_evals
            if not cell.entrant.is_outside:  # In a switch too, each function takes about one compile.
                programs.add((problem.label, problem.dim, str(jax.tree.structure(cell.algorithm()))))
        name = problem.label + (f" #{problem.instance}" if problem.instance else "")
        texts = [name, problem.dim, cell.entrant.label, problem.trials, f"{problem.max_evals:,}"]
        texts += [duration(seconds), _megabytes(cell.memory), "done" if is_done else "to run", plan]
        rows.append([Entry(str(text)) for text in texts])
    titles = ("Function", "D", "Algorithm", "Trials", "Budget", "Time", "Memory", "State", "Plan")
    headings = [Heading(title, left=title in ("Function", "Algorithm", "State", "Plan")) for title in titles]
    largest = max((cell.memory for cell in chosen), default=0)
    jobs = default_jobs(largest)
    compiling = len(programs) * costs.SECONDS_PER_COMPILE / jobs
    note = (
        f"{plural(len(chosen), 'cell')}, {pending:,} to run, at most {evaluations:,} evaluations. "
        f"Estimated time on {plural(core_count(), 'core')}: {duration(compiling + computing)} "
        f"({duration(compiling)} of it compiling), if every trial uses its whole budget; a target can cut "
        "it to a fraction, and a costly objective adds its own time. "
        f"Estimated memory: {_megabytes(_PROCESS_BYTES + jobs * largest)}."
    )
    if any(cell.entrant.is_outside for cell in chosen):
        note += " An outside optimiser's time is a guess, and its own memory is not included."
    return Table("plan", study.title, headings, rows, note=note)


def _planned(cell: Cell, shared: SharedProgram) -> tuple[str, float]:
    """The plan by which the cell would run, and its time on all cores."""
    if cell.entrant.is_outside:
        evaluations = cell.problem.trials * cell.problem.max_evals
        return "outside", evaluations * costs.SECONDS_PER_PYTHON_CALL / core_count()
    objective, arguments = arguments_of(cell, shared._replace(switch=None))
    try:
        job, plan, _ = plan_call(objective, **arguments)
    except (ValueError, TypeError) as error:
        return f"would fail: {error}".partition("\n")[0], 0
    return str(plan), estimate_seconds(job, plan) / core_count()


def duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds >= 0.1 else "<0.1 s"


def _megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB" if count >= 10**7 else f"{count / 1e6:.1f} MB"
