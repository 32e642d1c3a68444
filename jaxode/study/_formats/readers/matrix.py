"""Reads a competition's result file: the best error so far of each run, at each record."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxode.study._analysis import precision
from jaxode.study._description.protocols import ERROR_FLOOR, PROTOCOLS
from jaxode.study._errors import StudyError, plural
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.grid import Grid
from jaxode.study._formats.readers.reading import Reading, Records, trial_columns

_USUAL_LENGTHS = (11, 14, 16, 17, 1000, 1001, 1002)
_LENGTH_OF_2022 = 17
_BUDGETS = {rules.budget(dim) for rules in PROTOCOLS.values() for dim in rules.dims}
_ALL = slice(None)
_MOST_TEXTS_TO_JUDGE = 1500


class _Layout(NamedTuple):
    """One way to read a grid, with a row for each run."""

    grid: Grid
    evaluations: np.ndarray | None
    counts: np.ndarray | None
    rises: float  # the share of steps at which an error grows, which the best so far never does
    falls: bool

    @property
    def is_usual(self) -> bool:
        return self.grid.numbers.shape[1] + (self.evaluations is not None) in _USUAL_LENGTHS


def read_matrix(path: Path, grid: Grid, name: names.Name, options: Options, notes: Notes) -> Reading:
    layout = _oriented(path, grid, options.runs_in.of(name.algorithm))
    errors, texts = layout.grid
    if np.isnan(errors).any():
        notes.warn(path.name, "some records are missing or NaN. There, a run keeps its earlier error.")
        known = np.maximum.accumulate(np.where(np.isnan(errors), 0, np.arange(errors.shape[1])), axis=1)
        errors = np.take_along_axis(errors, known, axis=1)
    if layout.rises:
        notes.warn(
            path.name, "some errors rise from one record to the next. The last record counts as final."
        )
    runs, records = errors.shape
    shape = (
        f"{plural(runs, 'run')} of {plural(records, 'record')}"
        if records > 1
        else plural(runs, "final error")
    )
    notes.add(
        name.algorithm, f"read as {shape}{'' if layout.evaluations is None else ' and their evaluations'}."
    )
    judged = [*texts[:, -1], *texts.ravel()[:: max(1, texts.size // _MOST_TEXTS_TO_JUDGE)]]
    return Reading(
        path,
        name.algorithm,
        name.function or "",
        name.dim,
        trial_columns(runs, error=errors[:, -1]),
        suite=names.contest(path),
        records=Records(errors, layout.evaluations, layout.counts),
        precision=precision.of_texts(text for text in map(str, judged) if float(text) != ERROR_FLOOR),
    )


def _oriented(path: Path, grid: Grid, runs_in: str | None) -> _Layout:
    by_rows, by_columns = _layout(grid), _layout(grid.transposed())
    if runs_in is not None:
        return by_rows if runs_in == "rows" else by_columns
    if 1 in grid.numbers.shape:  # the records of one run, or else the final errors of many
        one_run, finals = (by_rows, by_columns) if len(grid.numbers) == 1 else (by_columns, by_rows)
        if one_run.rises or not one_run.is_usual:
            column = grid if len(grid.numbers) > 1 else grid.transposed()
            return finals._replace(grid=column, evaluations=None, counts=None)
        return one_run
    layouts = [by_rows, by_columns]
    fitting = [one for one in layouts if not one.rises]
    if not fitting:
        fitting = [one for one in layouts if one.rises < 0.1 or (one.is_usual and one.rises < 0.25)]
    if len(fitting) == 2:
        fitting = [one for one in fitting if one.is_usual] or fitting
    if len(fitting) == 2:
        fitting = [one for one in fitting if one.falls] or fitting
    if len(fitting) != 1:
        rows, columns = grid.numbers.shape
        raise StudyError(
            f"{path} has {rows} rows of {columns} numbers, and the errors fall along "
            f"{'both' if fitting else 'neither'} of them, so its layout is ambiguous. "
            "Say where the runs are, with --runs-in rows or --runs-in columns."
        )
    return fitting[0]


def _layout(grid: Grid) -> _Layout:
    """Takes off the numbers of the runs, the counts of the records, and each run's evaluations."""
    counts = evaluations = None
    length = grid.numbers.shape[1]
    could_be_errors = length in _USUAL_LENGTHS and (grid.numbers[:, 0] >= grid.numbers[:, 1]).all()
    if length > 1 and _is_numbering(grid.numbers[:, 0]) and not could_be_errors:
        grid = grid.part((_ALL, slice(1, None)))
    first = grid.numbers[0]
    if len(grid.numbers) > 1 and len(first) > 2 and (np.diff(first) > 0).all():
        is_counts = bool(_is_whole(first) and first[0] >= 0)
        if is_counts or (first[0] >= 0 and first[-1] == 1):  # or shares of the budget
            counts = first if is_counts and not _is_numbering(first) and first[-1] > 100 else None
            grid = grid.part((slice(1, None), _ALL))
    if counts is None and _ends_in_evaluations(grid.numbers):
        evaluations, grid = grid.numbers[:, -1], grid.part((_ALL, slice(-1)))
    level = np.where(grid.numbers <= 1.001 * ERROR_FLOOR, np.minimum(grid.numbers, 0), grid.numbers)
    with np.errstate(invalid="ignore"):
        steps = np.diff(level, axis=1)
    return _Layout(grid, evaluations, counts, np.sum(steps > 0) / max(steps.size, 1), bool((steps < 0).any()))


def _is_whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (numbers == np.rint(numbers)).all())


def _is_numbering(numbers: np.ndarray) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., perhaps after a table's corner."""
    rests = (numbers, numbers[1:]) if len(numbers) > 2 and not numbers[0] > 1 else ()
    return any(len(rest) > 2 and rest[0] in (0, 1) and (np.diff(rest) == 1).all() for rest in rests)


def _ends_in_evaluations(runs: np.ndarray) -> bool:
    if runs.shape[1] < 3 or not _is_whole(runs[:, -1]) or (runs[:, -1] < 0).any():
        return False
    last, before = runs[:, -1], runs[:, -2]
    is_budget = len(set(last)) == 1 and last[0] in _BUDGETS and (last != before).any()
    rises = last.min() > 0 and 2 * np.sum(last > before) >= len(last)
    return bool(runs.shape[1] == _LENGTH_OF_2022 or rises or is_budget)
