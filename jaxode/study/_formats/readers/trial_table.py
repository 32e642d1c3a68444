"""Reads a table with a line for each trial, or a log with many lines for each.

A column that is not used, but that could change what the lines are, is refused.
"""

import itertools
import re
from collections import Counter, defaultdict

import numpy as np

from jaxode.study._analysis import history, precision
from jaxode.study._analysis.dataset import Row
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers.columns import Meaning, may_be_constraint, squashed
from jaxode.study._formats.readers.layouts import TableColumn
from jaxode.study._formats.readers.reading import FileReading, trial_columns
from jaxode.study._formats.readers.table import Groups, ResultTable, option, repeated_line

_MOST_TEXTS_TO_JUDGE = 5000
_SETTING = re.compile(r"np|ps|pop\w*|f|cr|strategy|variant|config\w*|param\w*|version|budget|max\w+|n")
_FAILED = re.compile(r"fail|crash|error|abort|exception|diverg|killed|\bnan\b|\boom\b", re.IGNORECASE)
_ENDED_WELL = re.compile(r"|ok|done|success\w*|complete\w*|finished|converged|feasible", re.IGNORECASE)


def read_trials(table: ResultTable, notes: Notes) -> tuple[list[FileReading], str]:
    layout, groups = table.layout, table.groups()
    results = _result_columns(table, groups)
    texts = {kind: table.texts(column) for kind, column in results.items()}
    columns = _trial_facts(table, {kind: np.array(own, dtype=float) for kind, own in texts.items()}, groups)
    clock, budgets = _clock(table, columns), table.counts("max_evals")
    readings, all_runs = [], []
    printed: dict[str, list[str]] = defaultdict(list)
    for key, lines in groups.items():
        is_of_errors = "value" not in texts or not np.isnan(columns["error"][lines]).all()
        kind, subject = "error" if is_of_errors else "value", f"{key[1]} on {key[0]}"
        runs = _runs(table, lines, columns, clock, columns[kind])
        if layout.is_padded and not (runs := _without_padding(runs, results[kind], subject, notes)):
            continue
        printed[key[1]] += [texts[kind][line] for line in lines]
        reading = _of_runs(table, key, runs, columns, kind, notes)
        reading.says_errors = is_of_errors and not layout.is_padded
        if len(set(budgets[lines][~np.isnan(budgets[lines])])) > 1:
            raise _pooled(table, layout.first("max_evals") or results[kind], subject)
        reading.budget = None if np.isnan(budgets[lines]).any() else int(budgets[lines].max())
        readings.append(reading)
        all_runs.append((subject, runs, columns[kind]))
    for subject, runs, own in all_runs:
        _refuse_what_splits(table, subject, runs, own)
    _warn_of_uneven_trials(table, readings, groups, notes)
    formats = {
        name: precision.of_texts(own[:: max(1, len(own) // _MOST_TEXTS_TO_JUDGE)])
        for name, own in printed.items()
    }
    for reading in readings:  # for each algorithm apart: a file may be pasted from several programs' output
        reading.precision = formats[reading.algorithm]
    is_log = any(len(run) > 1 for _, runs, _ in all_runs for run in runs)
    return readings, "a convergence log" if is_log else "a table of trials"


def _result_columns(table: ResultTable, groups: Groups) -> dict[str, TableColumn]:
    """The columns of the errors and of the values. `best` is one only where the lines are single trials."""
    layout, found = table.layout, {}
    bests = [one for one in layout.columns if one.role == "best"]
    for kind in ("value", "error"):
        best = next((one for one in bests if (one.meaning.measure or "error") == kind), None)
        plain = layout.first(kind)
        if best and not best.meaning.measure and layout.first("error", "value"):
            best = None
        if plain and (plain.is_chosen or not (best and plain.meaning.precedence)):
            found[kind] = table.take(kind) or plain
            trial = layout.first("nfev", "step") and (layout.first("trial") or layout.first("seed"))
            is_log = trial is not None and any(_has_repeats(trial.cells, own) for own in groups.values())
            if best and not (plain.is_chosen or is_log) and table.texts(best) != table.texts(plain):
                raise StudyError(
                    f"{table.path}: both {plain} and {best} could be the result of a trial. "
                    f"Choose with {option(plain, kind)} or {option(best, kind)}."
                )
            if best and is_log and not plain.is_chosen:  # a log may skip the evaluation that found the best
                table.use(plain, "the current one")
                found[kind] = best
        elif best:
            found[kind] = best
        if kind in found:
            table.use(found[kind], kind)
    if any(one.is_chosen for one in found.values()):
        return {kind: one for kind, one in found.items() if one.is_chosen}
    result, spread = next(iter(found.values())), layout.first("std", "variance", "sem", "worst", "median")
    if spread is None and (runs := layout.first("runs")) and squashed(runs.title) != "n":
        spread = runs if all(len(lines) == 1 for lines in groups.values()) else None
    is_single = all(len(lines) == 1 for lines in groups.values())
    if spread is None and is_single and result.role == "best" and not layout.first("trial"):
        spread = next((one for one in table.unused() if not one.role and one.has_numbers), None)
    if spread and (is_single or not layout.first("trial", "seed")) and not layout.is_padded:
        raise StudyError(
            f"{table.path}: {result} would be the result of one trial, but {spread} may be of many. "
            f"Say which it is, with {option(result, 'mean')} or {option(result, next(iter(found)))}."
        )
    return found


def _has_repeats(cells: list[str], lines: list[int]) -> bool:
    return len({cells[line] for line in lines}) < len(lines)


def _trial_facts(table: ResultTable, results: dict[str, np.ndarray], groups: Groups) -> dict[str, np.ndarray]:
    """An entry for each line: the columns of trials.csv, with `success` as NaN where it is not given."""
    layout, has = table.layout, table.layout.first
    trial = table.take("trial")
    seed = has("seed")
    if trial is None and seed and any(len({seed.cells[at] for at in own}) > 1 for own in groups.values()):
        trial = table.take("seed", "trial")
    numbers = np.full(len(table), np.nan)
    if trial and all(re.fullmatch(r"\d{0,15}(?:\.0+)?", cell) for cell in trial.cells):
        numbers = np.array([cell or "nan" for cell in trial.cells], dtype=float)
    elif trial:
        places = {label: at for at, label in enumerate(dict.fromkeys(trial.cells))}
        numbers = np.array([places[cell] if cell else np.nan for cell in trial.cells], dtype=float)
    success = table.flags("reached" if has("reached") else "success")
    result = results.get("value", results.get("error", numbers))
    target = table.numbers(table.take("target") if has("success", "reached") else None)
    if has("reached") and not has("target"):
        target = np.full(len(table), np.fmax.reduce(result[success == 1], initial=-np.inf))
    elif has("success") and ((success == 1) & (result > target + 1e-6 * np.abs(target))).any():
        target[:] = np.nan  # it is not what `success` is about
    columns = trial_columns(
        len(table),
        **results,
        **{role: table.counts(role) for role in ("nfev", "instance")},
        trial=numbers,
        target=target,
        error_floor=np.nan_to_num(table.numbers(table.take("error_floor"))),
        success=success,
        official=table.flags("official") != 0,
    )
    failed, infeasible = (
        table.flags("failed") == 1,
        (table.flags("feasible") == 0) | (table.flags("infeasible") == 1),
    )
    if (status := has("status")) and any(squashed(one.title) == "jumps" for one in layout.columns):
        status.meaning = Meaning("ignore")  # jaxode's own, which says why a trial stopped
    elif status and not status.has_numbers:
        failed |= [bool(_FAILED.search(cell)) for cell in status.cells]
        infeasible |= ["infeasible" in cell.casefold() for cell in status.cells]
        table.use(status, "whether a trial failed")
        rest = {cell for cell, bad in zip(status.cells, failed | infeasible, strict=True) if not bad}
        if doubtful := sorted(repr(cell) for cell in rest if not _ENDED_WELL.fullmatch(cell)):
            layout.doubts.append(f"trials whose {status} is {abridge(doubtful)} count as any other.")
    _check_words(table)
    for kind in results:
        columns[kind][failed] = np.nan
    if (violation := _violation(table, groups, infeasible, result)) is not None:
        columns["violation"] = violation
    return columns


def _check_words(table: ResultTable) -> None:
    """Of the columns that are not used, those that speak of failures or of maximising."""
    for column in (one for one in table.unused() if not one.is_chosen):
        words = {cell.casefold() for cell in column.cells}
        if any(re.fullmatch(r"max(?:imi[sz](?:e|ation))?", word) for word in words) or (
            squashed(column.title).startswith("maximi") and words & {"true", "yes", "1"}
        ):
            raise StudyError(
                f"{table.path}: {column} speaks of maximising, and here smaller is better. Change the sign "
                f"of those results, and use {option(column, 'ignore')}."
            )
        if not column.role and ({"true", "false"} <= words or {"yes", "no"} <= words):
            raise StudyError(
                f"{table.path}: {column} may tell which trials count. Use {option(column, 'feasible')}, "
                f"{option(column, 'failed')}, {option(column, 'setting')} or {option(column, 'ignore')}."
            )
        if column.role == "ignore" and any(map(_FAILED.search, words)):
            table.layout.doubts.append(
                f"{column} speaks of failures. To rank those trials last, use {option(column, 'status')}."
            )


def _violation(
    table: ResultTable, groups: Groups, infeasible: np.ndarray, results: np.ndarray
) -> np.ndarray | None:
    """The sum of the violations; NaN for a function that has none."""
    parts = [one for one in table.layout.columns if one.role == "violation"]
    total = np.full(len(table), np.nan)
    for column in parts:
        table.use(column, "violation")
        own = np.maximum(table.numbers(column), 0)
        for lines in groups.values():
            if not np.isnan(own[lines]).all():
                if blank := [at for at in lines if not column.cells[at] and np.isfinite(results[at])]:
                    raise table.file.error_at(blank[0], f"{column} is empty. Write 0 for a feasible trial")
                total[lines] = np.nan_to_num(total[lines], posinf=np.inf) + np.where(
                    np.isnan(own[lines]), np.inf, own[lines]
                )
    is_marked = table.layout.first("feasible", "infeasible")
    if is_marked:  # the flag knows the tolerance
        total = np.where(~infeasible & (np.array(is_marked.cells) != ""), 0.0, total)
    if is_marked or infeasible.any():
        total = np.where(infeasible & ~(total > 0), 1.0, np.nan_to_num(total, posinf=np.inf))
    elif not parts:
        for column in table.unused():
            is_active = any(
                re.match(r"\+?[\d.,]*[1-9]|true|false|yes|no", cell.lower()) for cell in column.cells
            )
            if may_be_constraint(column.title) and is_active and not column.is_chosen:
                raise StudyError(
                    f"{table.path}: {column} may tell that trials are infeasible. Say so with "
                    f"{option(column, 'violation')} (positive where violated) or "
                    f"{option(column, 'feasible')}, or use {option(column, 'ignore')}."
                )
        return None
    return total


def _clock(table: ResultTable, columns: dict[str, np.ndarray]) -> np.ndarray:
    """What orders the lines of a log: the evaluations, or else the generation or the milestone."""
    step = table.take("step")
    steps = table.numbers(step)
    return steps if np.isnan(columns["nfev"]).any() and step else columns["nfev"]


def _runs(
    table: ResultTable,
    lines: list[int],
    columns: dict[str, np.ndarray],
    clock: np.ndarray,
    results: np.ndarray,
) -> list[list[int]]:
    """The lines of each trial, in the order of the trials and then of time."""
    if np.isnan(columns["trial"][lines]).any():
        column = table.layout.first("step", "nfev")
        if column and column.is_chosen and column.role == "step":
            return _rising(lines, table.numbers(column))
        return [[line] for line in lines]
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
                raise repeated_line(table, "this trial", *sorted((earlier, later)))
    return runs


def _never_rise(numbers: np.ndarray) -> bool:
    return bool((numbers[1:] <= numbers[:-1]).all())


def _rising(lines: list[int], numbers: np.ndarray) -> list[list[int]]:
    """The stretches of lines over which the numbers rise."""
    starts = np.flatnonzero(~(numbers[lines[1:]] > numbers[lines[:-1]])) + 1
    return [part.tolist() for part in np.split(np.array(lines), starts)]


def _without_padding(
    runs: list[list[int]], result: TableColumn, subject: str, notes: Notes
) -> list[list[int]]:
    """Empty cells after the last run only fill the table. Any other run without a number has failed."""
    filled = [at for at, run in enumerate(runs) if any(result.cells[line].strip("-\u2013") for line in run)]
    if filled and filled[-1] + 1 < len(runs):
        notes.warn(subject, "empty cells after the last run were left out. Write NaN for a run that failed.")
    return runs[: filled[-1] + 1] if filled else []


def _of_runs(
    table: ResultTable,
    key: tuple[Row, str, str],
    runs: list[list[int]],
    columns: dict[str, np.ndarray],
    kind: str,
    notes: Notes,
) -> FileReading:
    results, violation = columns[kind], np.nan_to_num(columns.get("violation", 0 * columns["error_floor"]))
    last = [run[-1] for run in runs]
    own = {name: column[last] for name, column in columns.items()}
    reading = table.reading(key, own)
    if any(len(run) > 1 for run in runs):
        best = [run[np.lexsort((results[run], violation[run], np.isnan(results[run])))[0]] for run in runs]
        own |= {name: columns[name][best] for name in columns.keys() & {"error", "value", "violation"}}
        if any(np.isnan(columns["nfev"][run]).any() for run in runs):
            notes.add(key[1], "its log counts no evaluations, so only each run's best is used.")
        else:
            feasible = np.where(violation > 0, np.inf, results)
            reading.log = history.of_runs([(columns["nfev"][run], feasible[run]) for run in runs])
    reading.has_target = not np.isnan(own["target"]).all()
    reading.has_flags = not (reading.has_target or np.isnan(own["success"]).all())
    own["success"] = own["success"] == 1
    if blank := [table.layout.lines[line] for line in np.array(last)[np.isnan(own[kind])]]:
        notes.warn(table.path, f"no result on line {abridge(dict.fromkeys(blank))}; such a trial ranks last.")
    return reading


def _refuse_what_splits(table: ResultTable, subject: str, runs: list[list[int]], results: np.ndarray) -> None:
    """Refuses lines that were taken for trials, if a column shows a log or several settings in them."""
    firsts, layout = [run[0] for run in runs], table.layout
    unused = [one for one in table.unused() if not one.is_chosen]
    if len(firsts) < 3:
        unused = [one for one in unused if _SETTING.fullmatch(squashed(one.title))]
    if not layout.first("trial") and all(len(run) == 1 for run in runs):
        clocks = [one for one in layout.columns if one.role in ("step", "nfev") and not one.is_chosen]
        if _never_rise(results[firsts]) and len(set(results[firsts])) > 6:
            doubt = (
                "its results never rise from line to line. If they are a log, give each its `evaluations`."
            )
            layout.doubts.append(doubt)
        for column in [*clocks, *(one for one in unused if one.role in ("", "time", "runs"))]:
            if _is_a_log(table, column, firsts, results):
                raise StudyError(
                    f"{table.path}: the lines of {subject} may be trials, or a log as {column} rises. "
                    f"Number the runs in a column `trial`, or use {option(column, 'step')} for a log and "
                    f"{option(column, 'nfev' if column.role == 'nfev' else 'ignore')} for trials."
                )
    for column in (one for one in unused if one.role in ("", "runs") and not one.meaning.owner):
        cells = [column.cells[line] for line in firsts]
        sizes = list(Counter(cells).values())
        is_in_blocks = len(list(itertools.groupby(cells))) == len(sizes) or len(set(sizes)) == 1
        if len(sizes) > 1 and (
            (min(sizes) > 1 and is_in_blocks) or _SETTING.fullmatch(squashed(column.title))
        ):
            raise _pooled(table, column, subject)


def _is_a_log(table: ResultTable, column: TableColumn, lines: list[int], results: np.ndarray) -> bool:
    numbers = np.full(len(table), np.nan)
    try:
        numbers[lines] = [float(table.file.plain(column.cells[line], line, "")) for line in lines]
    except StudyError:  # words
        return False
    stretches = _rising(lines, numbers)
    falls = all(_never_rise(results[own]) for own in stretches) and len(set(results[lines])) > 1
    sizes = list(Counter(numbers[lines].tolist()).values())  # a log may be sorted by its records
    if column.role == "step" and (
        min(sizes) > 1 < len(sizes) or (len(stretches) == 1 and len(lines) > (1 if falls else 4))
    ):
        return True
    if column.role == "nfev" and len(sizes) > 2 and min(sizes) == max(sizes) > 1:
        return True
    shortest = min(map(len, stretches))
    return (falls and shortest > 2) or (
        column.role in ("step", "nfev") and shortest > 7 and len(set(results[lines])) > 1
    )


def _pooled(table: ResultTable, column: TableColumn, subject: str) -> StudyError:
    return StudyError(
        f"{table.path}: the trials of {subject} differ in {column}. Keep them apart with "
        f"{option(column, 'setting')}, or pool them with {option(column, 'ignore')}."
    )


def _warn_of_uneven_trials(
    table: ResultTable, readings: list[FileReading], groups: Groups, notes: Notes
) -> None:
    """A misspelt name shows as an algorithm with fewer trials than its neighbours."""
    starts = {key[:2]: table.layout.lines[lines[0]] for key, lines in groups.items()}
    sizes = {(Row(one.function, one.dim), one.algorithm): len(one) for one in readings}
    most: dict[Row, int] = defaultdict(int)
    for (row, _), size in sizes.items():
        most[row] = max(most[row], size)
    short = [
        f"{algorithm!r} has {size} of {most[row]} on {row} (line {starts[row, algorithm]})"
        for (row, algorithm), size in sorted(sizes.items(), key=lambda item: item[1])
        if 2 * size < most[row]
    ]
    if short:
        notes.warn(table.path, f"few trials, or a misspelt name: {abridge(short, 3)}.")
