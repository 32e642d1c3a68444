"""Reads a table that has a line for each result: a trial, a record of a log, or a mean with its deviation.

Every column is used, or known to be harmless, or named in a warning. A column that is not used, but that
could change what the lines are, is refused.
"""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from jaxode.study._analysis import history, precision
from jaxode.study._analysis.dataset import Row
from jaxode.study._csv_reader import CsvFile
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.columns import ABOVE, FIGURES, Meaning, may_be_constraint, squashed
from jaxode.study._formats.readers.layouts import PAIR, Column, Layout
from jaxode.study._formats.readers.profiler import ioh_function
from jaxode.study._formats.readers.reading import NotResults, Reading, trial_columns

Groups = dict[tuple[Row, str, str], list[int]]  # the lines of each row, algorithm and suite

_MOST_TEXTS_TO_JUDGE = 5000
_HARMLESS = ("ignore", "time", "seed")
_SETTING = re.compile(r"np|ps|pop\w*|f|cr|strategy|variant|config\w*|param\w*|version|budget|max\w+|n")
_FAILED = re.compile(r"fail|crash|error|abort|exception|diverg|killed|\bnan\b|\boom\b", re.IGNORECASE)
_ENDED_WELL = re.compile(r"|ok|done|success\w*|complete\w*|finished|converged|feasible", re.IGNORECASE)
_VERDICT = re.compile(r"(?<=[\dfn])(?:\s*\(?\^?[+=~*\-\u2212\u2248\u2020\u2021\u00a7]+\)?)$")
_POWER_OF_TEN = re.compile(r"\s*(?:[eE]|[x\u00d7]\s*10\s*\^?)\s*([+\-\u2212\u2013]?)\s*(?=\d)")


class Table:
    """The columns of a layout by their roles, with an account of those that were used."""

    def __init__(self, layout: Layout, name: names.Name) -> None:
        self.layout, self.name, self.path = layout, name, layout.path
        self._used: dict[int, str] = {}
        rows = zip(
            layout.lines, map(list, zip(*(one.cells for one in layout.columns), strict=True)), strict=True
        )
        self.file = CsvFile(self.path, {}, rows=list(rows))

    def __len__(self) -> int:
        return len(self.layout.lines)

    def take(self, role: str, used_as: str = "") -> Column | None:
        """The column of this role, which from now on counts as used."""
        column = self.layout.first(role)
        if column is not None:
            rivals = [one for one in self.layout.columns if one.role == role and one is not column]
            for one in rivals:
                is_same = (one.meaning, one.is_chosen) == (column.meaning, column.is_chosen)
                if is_same and one.cells != column.cells:
                    raise StudyError(
                        f"{self.path} has more than one column that means {role!r}: {column} and {one}. "
                        f"Keep one, or use {_option(one, 'ignore')}."
                    )
            self.use(column, used_as or role)
        return column

    def use(self, column: Column, used_as: str) -> None:
        self._used[id(column)] = used_as

    def unused(self) -> list[Column]:
        return [one for one in self.layout.columns if id(one) not in self._used]

    def texts(self, column: Column | None, cells: Iterable[str] | None = None) -> list[str]:
        """The numbers of a column as Python spells them, and "nan" where there is none."""
        if column is None:
            return ["nan"] * len(self)
        what = column.role or column.title
        return [self.file.plain(cell, at, what) for at, cell in enumerate(cells or column.cells)]

    def numbers(self, column: Column | None) -> np.ndarray:
        return np.array(self.texts(column), dtype=float)

    def counts(self, role: str) -> np.ndarray:
        column = self.take(role)
        cells = column.cells if column else [""] * len(self)
        if role == "dim":
            cells = [
                str(names.dim_in(cell, whole=True) or cell) if "d" in cell.lower() else cell for cell in cells
            ]
        return np.array(self.file.as_whole_numbers(cells, role), dtype=float)

    def flags(self, role: str) -> np.ndarray:
        """1, 0, or NaN where the table does not say."""
        column = self.take(role)
        return np.array(self.file.as_flags(column.cells if column else [""] * len(self), role), dtype=float)

    def groups(self) -> Groups:
        """The file's name stands in for a missing column."""
        name, function = self.name, self.take("function")
        if function is None and name.function is None:
            raise NotResults(f"{self.path} has no column `function`, and its name gives none.")
        if function is None:
            name.check()
        functions = self._functions(function) if function else [name.function or ""] * len(self)
        algorithm, suite = self.take("algorithm"), self.take("suite")
        stem = name.stem if function else name.algorithm
        algorithms = self._labels(algorithm) if algorithm else [stem] * len(self)
        for setting in (one for one in self.layout.columns if one.role == "setting"):
            self.use(setting, "a setting of the algorithm")
            algorithms = [
                f"{a} ({setting.title}={b})" for a, b in zip(algorithms, setting.cells, strict=True)
            ]
        named_dim = None if name.function and function else name.dim  # "run_1_2" is no D=2
        dims = [None if np.isnan(dim) else int(dim) for dim in self.counts("dim")]
        dims = dims if self.layout.first("dim") else [named_dim] * len(self)
        rows = list(map(Row, _one_spelling(functions), dims))
        with_dim = {row.function for row in rows if row.dim is not None}
        suites, lines = suite.cells if suite else [""] * len(self), defaultdict(list)
        for line, key in enumerate(zip(rows, _one_spelling(algorithms), suites, strict=True)):
            if key[0].dim is None and key[0].function in with_dim:
                problem = f"the dim is empty, although other rows of {key[0].function} have one"
                raise self.file.error_at(line, problem)
            lines[key].append(line)
        return lines

    def _labels(self, column: Column) -> list[str]:
        return self.file.as_labels(column.cells, column.role)

    def _functions(self, column: Column) -> list[str]:
        written = self._labels(column)
        titled = {squashed(one.title): one for one in self.layout.columns}
        if squashed(column.title) == "functionid" and "functionname" in titled:
            pairs = list(zip(written, titled["functionname"].cells, strict=True))
            ids = {pair: pair[0].isdecimal() and ioh_function(int(pair[0]), pair[1]) for pair in set(pairs)}
            if all(ids.values()):
                for title in titled.keys() & {"besty", "rawy", "rawybest"}:  # on these, it logs the error
                    own = titled[title].meaning
                    titled[title].meaning = Meaning(own.role.replace("value", "error"), "error")
                return [str(ids[pair]) for pair in pairs]
        return written

    def reading(self, key: tuple[Row, str, str], columns: dict[str, np.ndarray]) -> Reading:
        (function, dim), algorithm, suite = key
        named = names.contest_in(suite) or names.contest_in(function) or squashed(suite) or None
        return Reading(self.path, algorithm, function, dim, columns, suite=named or names.contest(self.path))

    def account(self, kind: str, notes: Notes) -> str:
        """How the table was read. Warns of the columns that are neither used nor harmless."""
        layout, unused = self.layout, self.unused()
        harmless = [one for one in unused if one.meaning.role in _HARMLESS]
        if unknown := dict.fromkeys(str(one) for one in unused if one.meaning.role not in _HARMLESS):
            notes.warn(
                self.path,
                f"not used: {abridge(unknown, 60)}. If a column matters, say what it is with --column.",
            )
        for doubt in layout.doubts:
            notes.warn(self.path, doubt)
        used = [f"{one} as {self._used[id(one)]}" for one in layout.columns if id(one) in self._used]
        facts = {"function": self.name.function, "algorithm": True, "dim": self.name.dim}
        if layout.first("function") and self.name.function:
            facts["dim"] = None
        named = [role for role, fact in facts.items() if fact and not layout.first(role)]
        parts = [", with ".join([kind, *layout.steps]), ", ".join(used)]
        parts.append(f"the file's name as {' and '.join(named)}" if named else "the file's name is not used")
        if harmless:
            parts.append(f"not needed: {abridge(dict.fromkeys(map(str, harmless)), 8)}")
        if layout.passed_over:
            parts.append(f"rows passed over: {abridge(map(repr, dict.fromkeys(layout.passed_over)), 12)}")
        return "; ".join(parts)


def _option(column: Column, role: str) -> str:
    pair = f"{column.title.replace(ABOVE, ' ')}={role}"
    return f"--column {pair}" if re.fullmatch(r"[\w=]+", pair) else f'--column "{pair}"'


def _one_spelling(written: list[str]) -> list[str]:
    """Names that differ only in letter case or spacing take the first one's spelling."""
    first: dict[str, str] = {}
    spelt = {name: names.tidied(name) for name in dict.fromkeys(written)}
    chosen = {name: first.setdefault(tidy.casefold(), tidy) for name, tidy in spelt.items()}
    return [chosen[name] for name in written]


def read_table(layout: Layout, name: names.Name, options: Options, notes: Notes) -> list[Reading]:
    table, has = Table(layout, name), layout.first
    for column in layout.columns:  # `objective` may as well name the function
        if column.role == "value" and column.meaning.precedence and not column.has_numbers:
            column.meaning = Meaning()
    result, mean, best = has("error", "value"), has("mean"), has("best")
    if result and mean and mean.is_chosen and not result.is_chosen:
        result = None
    is_of_trials = has("trial") or (has("seed") and not has("runs"))
    if result or (best and (is_of_trials or not mean) and not (mean and mean.is_chosen)):
        readings, kind = _read_trials(table, notes)
    elif mean or (has("success_rate") and has("nfev")):
        readings, kind = list(_read_summaries(table, options, notes)), "a table of means"
    else:
        numeric = [one for one in layout.columns if not one.role and one.title and one.has_numbers]
        hints = [_option(one, "error") + " or " + _option(one, f"{one.title} mean") for one in numeric[:1]]
        raise NotResults(
            f"{layout.path} needs a column `error` or `value` with a row per trial, columns `run1`, `run2` "
            f"and so on, or `mean` and `std`; it has {abridge(layout.columns, 12)}."
            + "".join(f" Say what a column holds, as with {hint}." for hint in hints)
        )
    account = table.account(kind, notes)
    for reading in readings:
        reading.account = account
        reading.name = None if has("function") else name
    return readings


def _read_trials(table: Table, notes: Notes) -> tuple[list[Reading], str]:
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


def _result_columns(table: Table, groups: Groups) -> dict[str, Column]:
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
                    f"Choose with {_option(plain, kind)} or {_option(best, kind)}."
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
    if spread and not layout.first("trial", "seed") and not layout.is_padded:
        raise StudyError(
            f"{table.path}: {result} would be the result of one trial, but {spread} is of many. "
            f"Say which it is, with {_option(result, 'mean')} or {_option(result, next(iter(found)))}."
        )
    return found


def _has_repeats(cells: list[str], lines: list[int]) -> bool:
    return len({cells[line] for line in lines}) < len(lines)


def _trial_facts(table: Table, results: dict[str, np.ndarray], groups: Groups) -> dict[str, np.ndarray]:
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
    for kind in results:
        columns[kind][failed] = np.nan
    if (violation := _violation(table, groups, infeasible, result)) is not None:
        columns["violation"] = violation
    return columns


def _violation(
    table: Table, groups: Groups, infeasible: np.ndarray, results: np.ndarray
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
                    f"{_option(column, 'violation')} (positive where violated) or "
                    f"{_option(column, 'feasible')}, or use {_option(column, 'ignore')}."
                )
        return None
    return total


def _clock(table: Table, columns: dict[str, np.ndarray]) -> np.ndarray:
    """What orders the lines of a log: the evaluations, or else the generation or the milestone."""
    step = table.take("step")
    steps = table.numbers(step)
    return steps if np.isnan(columns["nfev"]).any() and step else columns["nfev"]


def _runs(
    table: Table, lines: list[int], columns: dict[str, np.ndarray], clock: np.ndarray, results: np.ndarray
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
                raise _twice(table, "this trial", *sorted((earlier, later)))
    return runs


def _twice(table: Table, what: str, first: int, second: int) -> StudyError:
    others = [one for one in table.unused() if one.title and one.cells[first] != one.cells[second]]
    hints = [
        f". If {one} tells them apart, use {_option(one, 'setting')}, or {_option(one, 'step')} for a log"
        for one in others
        if not one.role or one.role == "time"
    ]
    return table.file.error_at(
        second,
        f"{what} is on line {table.layout.lines[first]} already. Keep one, or tell them apart by "
        "`algorithm`, `dim` or `trial`. In a convergence log, each line has its own `evaluations`"
        f"{''.join(hints[:1])}",
    )


def _rising(lines: list[int], numbers: np.ndarray) -> list[list[int]]:
    """The stretches of lines over which the numbers rise."""
    starts = np.flatnonzero(~(np.diff(numbers[lines]) > 0)) + 1
    return [part.tolist() for part in np.split(np.array(lines), starts)]


def _without_padding(runs: list[list[int]], result: Column, subject: str, notes: Notes) -> list[list[int]]:
    """Empty cells after the last run only fill the table. Any other run without a number has failed."""
    filled = [at for at, run in enumerate(runs) if any(result.cells[line].strip("-\u2013") for line in run)]
    if filled and filled[-1] + 1 < len(runs):
        notes.warn(subject, "empty cells after the last run were left out. Write NaN for a run that failed.")
    return runs[: filled[-1] + 1] if filled else []


def _of_runs(
    table: Table,
    key: tuple[Row, str, str],
    runs: list[list[int]],
    columns: dict[str, np.ndarray],
    kind: str,
    notes: Notes,
) -> Reading:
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


def _refuse_what_splits(table: Table, subject: str, runs: list[list[int]], results: np.ndarray) -> None:
    """Refuses lines that were taken for trials, if a column shows a log or several settings in them."""
    firsts, layout = [run[0] for run in runs], table.layout
    unused = [one for one in table.unused() if not one.is_chosen]
    if len(firsts) < 3:
        unused = [one for one in unused if _SETTING.fullmatch(squashed(one.title))]
    if not layout.first("trial") and all(len(run) == 1 for run in runs):
        clocks = [one for one in layout.columns if one.role in ("step", "nfev") and not one.is_chosen]
        for column in [*clocks, *(one for one in unused if one.role in ("", "time", "runs"))]:
            if _is_a_log(table, column, firsts, results):
                raise StudyError(
                    f"{table.path}: the lines of {subject} may be trials, or a log as {column} rises. "
                    f"Number the runs in a column `trial`, or use {_option(column, 'step')} for a log and "
                    f"{_option(column, 'nfev' if column.role == 'nfev' else 'ignore')} for trials."
                )
    for column in (one for one in unused if one.role in ("", "runs") and not one.meaning.owner):
        cells = [column.cells[line] for line in firsts]
        sizes = list(Counter(cells).values())
        is_in_blocks = len(list(itertools.groupby(cells))) == len(sizes) or len(set(sizes)) == 1
        if len(sizes) > 1 and (
            (min(sizes) > 1 and is_in_blocks) or _SETTING.fullmatch(squashed(column.title))
        ):
            raise _pooled(table, column, subject)


def _is_a_log(table: Table, column: Column, lines: list[int], results: np.ndarray) -> bool:
    numbers = np.full(len(table), np.nan)
    try:
        numbers[lines] = [float(table.file.plain(column.cells[line], line, "")) for line in lines]
    except StudyError:  # words
        return False
    stretches = _rising(lines, numbers)
    falls = all((np.diff(results[own]) <= 0).all() for own in stretches) and len(set(results[lines])) > 1
    sizes = list(Counter(numbers[lines].tolist()).values())  # a log may be sorted by its records
    if column.role == "step" and (min(sizes) > 1 < len(sizes) or (len(stretches) == 1 and len(lines) > 4)):
        return True
    if column.role == "nfev" and len(sizes) > 2 and min(sizes) == max(sizes) > 1:
        return True
    shortest = min(map(len, stretches))
    return (falls and shortest > 2) or (
        column.role in ("step", "nfev") and shortest > 7 and len(set(results[lines])) > 1
    )


def _pooled(table: Table, column: Column, subject: str) -> StudyError:
    return StudyError(
        f"{table.path}: the trials of {subject} differ in {column}. Keep them apart with "
        f"{_option(column, 'setting')}, or pool them with {_option(column, 'ignore')}."
    )


def _warn_of_uneven_trials(table: Table, readings: list[Reading], groups: Groups, notes: Notes) -> None:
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


def _read_summaries(table: Table, options: Options, notes: Notes) -> Iterator[Reading]:
    layout, mean = table.layout, table.take("mean")
    if (
        (clock := layout.first("trial") or layout.first("step"))
        and mean
        and not (mean.is_chosen or clock.is_chosen)
    ):
        raise StudyError(
            f"{table.path}: beside {clock}, {mean} may be over the runs, or over one run's population. "
            f"Use {_option(mean, 'mean')} for the first, or name a run's result with --column TITLE=error."
        )
    _fill_down(layout)
    is_value, official = _marks(table, mean)
    groups, texts = table.groups(), _figures(table, mean)
    runs, budgets = _numbers_of_runs(table, options, groups), table.counts("max_evals")
    is_interim = any(len(lines) > 1 for lines in groups.values()) and not layout.first("success_rate")
    clock = table.take("nfev" if layout.first("nfev") else "step", "checkpoint") if is_interim else None
    counts = table.numbers(clock)
    printed: dict[str, list[str]] = defaultdict(list)
    for (_, algorithm, _), lines in groups.items():
        printed[algorithm] += [texts["mean"][line] for line in lines]
    formats = {name: precision.of_texts(own) for name, own in printed.items()}
    for key, lines in groups.items():
        if len(lines) > 1 and len(set(counts[lines][~np.isnan(counts[lines])])) < len(lines):
            raise _twice(table, f"{key[1]} on {key[0]}", *lines[:2])
        line = max(lines, key=lambda at: (texts["mean"][at] != "nan", counts[at]))
        figures = {name: float(own[line]) for name, own in texts.items()} | {"trials": runs[line]}
        figures = {name: value for name, value in figures.items() if not math.isnan(value)}
        if min(figures.get(name, 0) for name in ("std", "variance", "sem")) < 0:
            raise table.file.error_at(line, "the deviation is negative")
        if "variance" in figures:
            figures["std"] = math.sqrt(figures.pop("variance"))
        if "sem" in figures and "trials" in figures:
            figures["std"] = figures.pop("sem") * math.sqrt(figures["trials"])
        is_infeasible = figures.get("violation", 0) > 0 or figures.get("feasible_rate", 1) < 1
        if not ("mean" in figures or is_infeasible or (mean is None and "success_rate" in figures)):
            if mean and mean.cells[line].casefold() == "nan":
                figures["mean"] = math.inf  # its trials failed
            else:
                notes.warn(f"{key[1]} on {key[0]}", "it has no mean, and was left out.")
                continue
        _note_limits(key[1], figures, is_infeasible, notes)
        known = {"value" if is_value[line] else "error": figures.get("mean", 0.0), "official": official[line]}
        if figures.keys() & {"violation", "feasible_rate"}:
            known["violation"] = max(figures.get("violation", 0.0), 0.0)
        reading = table.reading(key, trial_columns(1, **known))
        reading.says_errors = bool(mean and mean.meaning.measure == "error")
        reading.precision, reading.reported, reading.is_interim = formats[key[1]], figures, clock is not None
        budget = counts[line] if clock and clock.role == "nfev" else budgets[line]
        reading.budget = None if np.isnan(budget) else int(budget)
        yield reading


def _fill_down(layout: Layout) -> None:
    """A printed table names a function only on the first of its lines."""
    keys = [
        one
        for one in layout.columns
        if one is layout.first(one.role) and one.role in ("function", "dim", "algorithm")
    ]
    for at in range(1, len(layout.lines)):
        for key in itertools.takewhile(lambda one, at=at: not one.cells[at], keys):  # type: ignore[misc]
            key.cells[at] = key.cells[at - 1]


def _marks(table: Table, mean: Column | None) -> tuple[list[bool], list[bool]]:
    """Whether each line holds values rather than errors, and whether its function is the official one."""
    kinds, function = table.take("statistic_of", "error or value"), table.layout.first("function")
    is_value = (
        [cell == "value" for cell in kinds.cells]
        if kinds
        else [bool(mean and mean.meaning.measure == "value")] * len(table)
    )
    official = (table.flags("official") != 0).tolist()
    for at, label in enumerate(function.cells if function else []):  # as jaxode's own tables mark them
        is_value[at] |= label.endswith(" (value)")
        label = label.removesuffix(" (value)")
        official[at] &= not (label.endswith("*") and table.layout.marks_unofficial)
        function.cells[at] = label.removesuffix("*" * table.layout.marks_unofficial)  # type: ignore[union-attr]
    return is_value, official


def _figures(table: Table, mean: Column | None) -> dict[str, list[str]]:
    """The statistics of each line. A cell may hold "mean ± std" or "mean (std)", and a paper's verdict."""
    layout, measure = table.layout, mean.meaning.measure if mean else ""
    for one in layout.columns:
        if squashed(one.title) == "stderror" and measure != "error" and not one.is_chosen:
            raise StudyError(
                f"{table.path}: {one} may be the deviation of the errors, or the standard error of the mean. "
                f"Choose with {_option(one, 'std')} or {_option(one, 'sem')}."
            )
        if one.role in FIGURES and one.role != "std" and one.meaning.measure not in ("", measure or "error"):
            one.meaning = Meaning()  # on another scale than the mean
    spread = next((role for role in ("std", "variance", "sem") if layout.first(role)), "std")
    roles = ["mean", spread, *FIGURES[2:], "violation", "feasible_rate", "success_rate"]
    columns = {role: own for role in roles if (own := table.take(role))}
    if "success_rate" in columns and (evaluations := table.take("nfev", "mean evaluations")):
        columns["evaluations"] = evaluations
    written = {role: own.cells for role, own in columns.items()}
    pairs = [PAIR.fullmatch(cell) for cell in written.get("mean", ())]
    if mean and any(pairs):
        written["mean"] = [pair[1] if pair else cell for pair, cell in zip(pairs, mean.cells, strict=True)]
        brackets = [pair[3] for pair in pairs if pair]
        are_ranks = all(re.fullmatch(r"[1-9]\d?(?:\.5)?", text or "") for text in brackets)
        if are_ranks and "std" not in squashed(mean.title) and spread not in written:
            layout.doubts.append("the numbers in brackets look like ranks, and are not taken for deviations.")
        elif spread not in written:
            written["std"], columns["std"] = [(pair[2] or pair[3]) if pair else "" for pair in pairs], mean
            table.use(mean, "mean and std")
    plain = {
        role: [_POWER_OF_TEN.sub(_exponent, _VERDICT.sub("", cell)) for cell in own]
        for role, own in written.items()
    }
    table.file.learn_decimal_mark(itertools.chain(*plain.values()))
    texts = {"mean": table.texts(None)} | {
        role: table.texts(columns[role], own) for role, own in plain.items()
    }
    for role in texts.keys() & {"feasible_rate", "success_rate"}:
        if any(float(text) > 1 for text in texts[role]):  # in per cent
            texts[role] = [repr(float(text) / 100) for text in texts[role]]
    return texts


def _exponent(match: re.Match[str]) -> str:
    return "e-" if match[1] not in ("", "+") else "e+"


def _numbers_of_runs(table: Table, options: Options, groups: Groups) -> np.ndarray:
    """From a column, or else from the option, or else from the caption."""
    column, runs = table.layout.first("runs"), np.full(len(table), np.nan)
    for (_, algorithm, _), lines in groups.items():
        runs[lines] = options.runs.of(algorithm) or np.nan
    if column and squashed(column.title) == "n" and not column.is_chosen:
        if not np.isnan(runs).any():
            return runs
        table.layout.doubts.append(
            f"{column} is read as the number of runs. If it is the dimension, use {_option(column, 'dim')}."
        )
    stated = table.counts("runs")
    runs = np.where(np.isnan(stated), runs, stated)
    caption = set(
        re.findall(r"(?i)(?<![\d,.])(?<!to )(\d+) (?:independent )?(?:runs|trials)", table.layout.caption)
    )
    if len(caption) == 1 and np.isnan(runs).any():
        table.layout.steps.append(f"{next(iter(caption))} runs by its caption")
        runs[np.isnan(runs)] = int(caption.pop())
    return runs


def _note_limits(algorithm: str, figures: dict[str, float], is_infeasible: bool, notes: Notes) -> None:
    untested = "its means are ranked but not tested"
    if is_infeasible or figures.get("mean") == math.inf:
        notes.warn(algorithm, f"{untested} where trials failed or were infeasible.")
    elif "mean" not in figures:
        notes.warn(
            algorithm, "its table gives no errors, so it gets no test and no rank. summary.csv has them."
        )
    elif not figures.keys() & {"std", "sem"}:
        notes.warn(algorithm, f"{untested}, since they come without deviations.")
    elif figures.get("trials", 0) < 2:
        notes.warn(
            algorithm,
            f"{untested}, since the number of runs is unknown. Give it with --runs, or in a column `runs`.",
        )
    else:
        notes.add(
            algorithm,
            "only means and deviations are given, so the test is Welch's t-test. It takes the errors to "
            "be roughly normal, which they often are not.",
        )
