"""Reads tables of single trials: a row for each, a column for each, or a log with many rows for each."""

import itertools
from collections import defaultdict

import numpy as np

from jaxode.study._analysis import history, precision
from jaxode.study._analysis.dataset import Row
from jaxode.study._csv_reader import CsvFile
from jaxode.study._errors import abridge
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers.reading import Reading, trial_columns
from jaxode.study._formats.readers.table import Table

Groups = dict[tuple[Row, str], list[int]]
_MOST_TEXTS_TO_JUDGE = 5000


def read_rows(table: Table, notes: Notes) -> list[Reading]:
    file, groups = table.file, table.groups()
    names = {kind: name for kind in ("value", "error") if (name := table.column(kind))}
    if table.logs_errors and "error" not in names:
        names = {"error": names["value"]}
    texts = {kind: file.plain_numbers(name) for kind, name in names.items()}
    columns, has_target = _columns(table, texts)
    steps, budgets = table.whole_numbers("step"), table.whole_numbers("max_evals")
    readings = []
    printed: dict[str, list[str]] = defaultdict(list)
    for (row, algorithm), lines in groups.items():
        kind = "error" if "value" not in texts or not np.isnan(columns["error"][lines]).all() else "value"
        printed[algorithm] += [texts[kind][line] for line in lines]
        runs = _runs(file, lines, columns, steps, columns[kind])
        last = [run[-1] for run in runs]
        own = {name: column[last] for name, column in columns.items()}
        reading = Reading(file.path, algorithm, *row, own, bool(has_target[last].any()), kind == "error")
        reading.budget = None if np.isnan(budgets[lines]).any() else int(budgets[lines].max())
        if len(runs) < len(lines):
            own[kind] = np.array([np.fmin.reduce(columns[kind][run]) for run in runs])
            if np.isnan(columns["nfev"][lines]).any():
                notes.add(algorithm, "its log counts no evaluations, so only each run's best is used.")
            else:
                reading.log = history.of_runs([(columns["nfev"][run], columns[kind][run]) for run in runs])
                notes.add(algorithm, "read as a convergence log, with several rows for each run.")
        if blank := [file.lines[line] for line in np.array(last)[np.isnan(own[kind])]]:
            notes.warn(file.path, f"no result on line {abridge(blank)}; such a trial ranks last.")
        readings.append(reading)
    _warn_of_uneven_trials(file, readings, groups, notes)
    return _with_precision(readings, printed)


def read_run_columns(table: Table, notes: Notes) -> list[Reading]:
    """A column for each run. Several lines of one function are a history if they count evaluations."""
    file, counts = table.file, table.whole_numbers("nfev")
    texts = np.array([file.plain_numbers(name) for name in table.run_columns], dtype=object)
    readings = []
    printed: dict[str, list[str]] = defaultdict(list)
    for (row, algorithm), lines in table.groups().items():
        if len(lines) > 1 and (np.isnan(counts[lines]).any() or len(set(counts[lines])) < len(lines)):
            problem = f"{algorithm} on {row} is on line {file.lines[lines[0]]} already"
            raise file.error_at(lines[1], f"{problem}. For a history, give each line its `evaluations`")
        lines = sorted(lines, key=lambda line: counts[line])
        errors = _without_empty_runs(texts[:, lines].astype(float), f"{algorithm} on {row}", notes)
        if not len(errors):
            continue
        printed[algorithm] += texts[:, lines].ravel().tolist()
        log = history.of_runs([(counts[lines], run) for run in errors]) if len(lines) > 1 else None
        columns = trial_columns(len(errors), error=np.fmin.reduce(errors, axis=1), nfev=counts[lines[-1]])
        readings.append(Reading(file.path, algorithm, *row, columns, log=log))
    return _with_precision(readings, printed)


def read_function_columns(table: Table, notes: Notes) -> list[Reading]:
    """A column for each function, and a line for each run."""
    file, groups, readings = table.file, table.groups(), []
    printed: dict[str, list[str]] = defaultdict(list)
    for name in table.function_columns:
        texts, title = np.array(file.plain_numbers(name), dtype=object), file.titles[file.columns.index(name)]
        for (row, algorithm), lines in groups.items():
            errors = _without_empty_runs(texts[lines, None].astype(float), f"{algorithm} on {title}", notes)
            printed[algorithm] += texts[lines].tolist()
            if len(errors):
                columns = trial_columns(len(errors), error=errors[:, 0])
                readings.append(Reading(file.path, algorithm, title, row.dim, columns))
    return _with_precision(readings, printed)


def _without_empty_runs(errors: np.ndarray, subject: str, notes: Notes) -> np.ndarray:
    is_empty = np.isnan(errors).all(axis=1)
    if is_empty.any():
        notes.warn(subject, "runs without a number were left out. Write inf for a run that failed.")
    return errors[~is_empty]


def _with_precision(readings: list[Reading], printed: dict[str, list[str]]) -> list[Reading]:
    """Judged for each algorithm apart, since a file may be pasted together from several programs' output."""
    formats = {
        name: precision.of_texts(texts[:: max(1, len(texts) // _MOST_TEXTS_TO_JUDGE)])
        for name, texts in printed.items()
    }
    for reading in readings:
        reading.precision = formats[reading.algorithm]
    return readings


def _columns(table: Table, texts: dict[str, list[str]]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """An entry for each line: the columns of trials.csv, and whether the trial had a target."""
    file = table.file

    def flags(name: str) -> list[bool | None]:
        return file.flags(name) if name in file else [None] * len(file)

    success = flags("success")
    columns = trial_columns(
        len(file),
        **{kind: np.array(list(map(float, own))) for kind, own in texts.items()},
        **{name: table.whole_numbers(name) for name in ("nfev", "trial", "instance")},
        target=file.numbers("target") if "target" in file else np.nan,
        error_floor=np.nan_to_num(file.numbers("error_floor")) if "error_floor" in file else 0.0,
        success=[flag is True for flag in success],
        official=[flag is not False for flag in flags("official")],
    )
    # In jaxode's own files, `success` without a target only says that the trial ended well.
    if "target" in file:
        return columns, ~np.isnan(columns["target"])
    return columns, np.array([flag is not None for flag in success])


def _runs(
    file: CsvFile, lines: list[int], columns: dict[str, np.ndarray], steps: np.ndarray, results: np.ndarray
) -> list[list[int]]:
    """The lines of each trial, in the order of the trials and then of time."""
    if np.isnan(columns["trial"][lines]).any():
        return [[line] for line in lines]
    clock = steps if np.isnan(columns["nfev"][lines]).any() else columns["nfev"]
    by_trial = defaultdict(list)
    for line in lines:
        by_trial[float(np.nan_to_num(columns["instance"][line])), columns["trial"][line]].append(line)
    runs = [sorted(by_trial[key], key=lambda line: clock[line]) for key in sorted(by_trial)]
    # Two files joined end to end also repeat their trials, but those results do not fall with time.
    is_log = 2 * sum(len(run) > 1 for run in runs) > len(runs) and (
        max(map(len, runs)) > 2 or not any(results[run[-1]] > results[run[0]] for run in runs)
    )
    for run in runs:
        for earlier, later in itertools.pairwise(run):
            is_repeat = clock[earlier] == clock[later] and results[earlier] == results[later] and len(run) > 2
            if not (is_log and (clock[earlier] < clock[later] or is_repeat)):
                first, second = sorted((earlier, later))
                raise file.error_at(
                    second,
                    f"this trial is on line {file.lines[first]} already. Delete one, or number them apart. "
                    "In a convergence log, each line of a trial has its own `evaluations`",
                )
    return runs


def _warn_of_uneven_trials(file: CsvFile, readings: list[Reading], groups: Groups, notes: Notes) -> None:
    """A misspelt name shows as an algorithm with fewer trials than its neighbours."""
    sizes = dict(zip(groups, map(len, readings), strict=True))
    most: dict[Row, int] = defaultdict(int)
    for (row, _), size in sizes.items():
        most[row] = max(most[row], size)
    short = [
        f"{algorithm!r} has {size} of {most[row]} on {row} (line {file.lines[groups[row, algorithm][0]]})"
        for (row, algorithm), size in sorted(sizes.items(), key=lambda item: item[1])
        if 2 * size < most[row]
    ]
    if short:
        notes.warn(file.path, f"few trials, or a misspelt name: {abridge(short, 3)}.")
