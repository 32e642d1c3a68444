"""A dry run: the cells of a study, with rough estimates of their time and memory."""

import os
from collections.abc import Sequence

from jaxode.algorithms import DE
from jaxode.study._core import core_count
from jaxode.study._description.cell import Cell
from jaxode.study._description.study import Study
from jaxode.study._errors import plural
from jaxode.study._execution.backends import default_jobs
from jaxode.study._report.markup import Entry, Heading, Table
from jaxode.study._storage.store import Store

# A model of one CPU core, fitted to DE on the suites' functions. It can be out by a factor of three.
_COMPILE_SECONDS = 1.2
_SECONDS_PER_EVALUATION = 20e-9
_SECONDS_PER_COORDINATE = 4e-9
_SECONDS_PER_MATRIX_ENTRY = 0.1e-9
_COMPOSITION_FACTOR = 4  # it evaluates three to ten functions
_SECONDS_TO_ADAPT = 250e-9  # for each evaluation: ranking, an archive or a covariance
_OUTSIDE_SECONDS_PER_EVALUATION = 50e-6  # Python, between a batch at a time and a point at a time
_PROCESS_BYTES = 500 * 10**6


def plan_table(study: Study, chosen: Sequence[Cell], *folders: str | os.PathLike[str]) -> Table:
    """A cell that one of the `folders` holds counts as done."""
    rows, programs = [], set()
    computing, evaluations, pending = 0.0, 0, 0
    for cell in chosen:
        problem, seconds = cell.problem, _seconds(cell)
        is_done = any(Store(folder).has(cell.record) for folder in folders)
        if not is_done:
            pending += 1
            computing += seconds
            evaluations += problem.trials * problem.max_evals
            shape = [str(cell.settings.get(name)) for name in ("population_size", "strategy", "repair")]
            programs.add((problem.label, problem.dim, cell.entrant.family, *shape))
        name = problem.label + (f" #{problem.instance}" if problem.instance else "")
        texts = [name, problem.dim, cell.entrant.label, problem.trials, f"{problem.max_evals:,}"]
        texts += [duration(seconds), _megabytes(cell.memory), "done" if is_done else "to run"]
        rows.append([Entry(str(text)) for text in texts])
    titles = ("Function", "D", "Algorithm", "Trials", "Budget", "Time", "Memory", "State")
    headings = [Heading(title, left=title in ("Function", "Algorithm", "State")) for title in titles]
    largest = max((cell.memory for cell in chosen), default=0)
    jobs = default_jobs(largest)
    compiling = len(programs) * _COMPILE_SECONDS / jobs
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


def _seconds(cell: Cell) -> float:
    problem = cell.problem
    each = _SECONDS_PER_EVALUATION + _SECONDS_PER_COORDINATE * problem.dim
    if "rotated" in cell.properties:
        each += _SECONDS_PER_MATRIX_ENTRY * problem.dim**2
    if "composition" in cell.properties:
        each *= _COMPOSITION_FACTOR
    if cell.entrant.is_outside:
        each += _OUTSIDE_SECONDS_PER_EVALUATION
    elif not isinstance(cell.algorithm(), DE):
        each += _SECONDS_TO_ADAPT
    return problem.trials * problem.max_evals * each / core_count()


def duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds >= 0.1 else "<0.1 s"


def _megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB" if count >= 10**7 else f"{count / 1e6:.1f} MB"
