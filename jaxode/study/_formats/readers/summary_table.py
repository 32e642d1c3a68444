"""Reads a table with a line for each algorithm on each function, which gives a mean and its deviation."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jaxode.study._analysis import precision
from jaxode.study._errors import StudyError
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers.columns import FIGURES, Meaning, squashed
from jaxode.study._formats.readers.layouts import PAIR, TableColumn, TableLayout
from jaxode.study._formats.readers.reading import FileReading, trial_columns
from jaxode.study._formats.readers.table import Groups, ResultTable, option, repeated_line

_VERDICT = re.compile(r"(?<=[\dfn])(?:\s*\(?\^?[+=~*\-\u2212\u2248\u2020\u2021\u00a7]+\)?)$")
_POWER_OF_TEN = re.compile(r"\s*(?:[eE]|[x\u00d7]\s*10\s*\^?)\s*([+\-\u2212\u2013]?)\s*(?=\d)")


def read_summaries(table: ResultTable, options: Options, notes: Notes) -> Iterator[FileReading]:
    layout, mean = table.layout, table.take("mean")
    if (
        (clock := layout.first("trial") or layout.first("step"))
        and mean
        and not (mean.is_chosen or clock.is_chosen)
    ):
        raise StudyError(
            f"{table.path}: beside {clock}, {mean} may be over the runs, or over one run's population. "
            f"Use {option(mean, 'mean')} for the first, or name a run's result with --column TITLE=error."
        )
    fill_down(layout)
    is_value, official = _marks(table, mean)
    groups, texts = table.groups(), read_figures(table, mean)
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
            raise repeated_line(table, f"{key[1]} on {key[0]}", *lines[:2])
        line = max(lines, key=lambda at: (texts["mean"][at] != "nan", counts[at]))
        figures = {name: float(own[line]) for name, own in texts.items()} | {"trials": runs[line]}
        figures = {name: value for name, value in figures.items() if not math.isnan(value)}
        if min(figures.get(name, 0) for name in ("std", "variance", "sem")) < 0:
            raise table.file.error_at(line, "the deviation is negative")
        if "variance" in figures:
            figures["std"] = math.sqrt(figures.pop("variance"))
        if "sem" in figures and "trials" in figures:
            figures["std"] = figures.pop("sem") * math.sqrt(figures["trials"])
        if figures.keys() >= {"feasible_runs", "trials"}:
            figures["feasible_rate"] = figures.pop("feasible_runs") / figures["trials"]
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


def fill_down(layout: TableLayout) -> None:
    """A printed table names a function only on the first of its lines."""
    keys = [
        one
        for one in layout.columns
        if one is layout.first(one.role) and one.role in ("function", "dim", "algorithm")
    ]
    for at in range(1, len(layout.lines)):
        for key in itertools.takewhile(lambda one, at=at: not one.cells[at], keys):  # type: ignore[misc]
            key.cells[at] = key.cells[at - 1]


def _marks(table: ResultTable, mean: TableColumn | None) -> tuple[list[bool], list[bool]]:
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


def read_figures(table: ResultTable, mean: TableColumn | None) -> dict[str, list[str]]:
    """The statistics of each line. A cell may hold "mean ± std" or "mean (std)", and a paper's verdict."""
    layout, measure = table.layout, mean.meaning.measure if mean else ""
    for one in layout.columns:
        if squashed(one.title) == "stderror" and measure != "error" and not one.is_chosen:
            raise StudyError(
                f"{table.path}: {one} may be the deviation of the errors, or the standard error of the mean. "
                f"Choose with {option(one, 'std')} or {option(one, 'sem')}."
            )
        if one.role in FIGURES and one.role != "std" and one.meaning.measure not in ("", measure or "error"):
            one.meaning = Meaning()  # on another scale than the mean
    spread = next((role for role in ("std", "variance", "sem") if layout.first(role)), "std")
    roles = ["mean", spread, *FIGURES[2:], "violation", "feasible_rate", "feasible_runs", "success_rate"]
    columns = {role: own for role in roles if (own := table.take(role))}
    if "success_rate" in columns and (evaluations := table.take("nfev", "mean evaluations")):
        columns["evaluations"] = evaluations
    written = {role: own.cells for role, own in columns.items()}
    pairs = [PAIR.fullmatch(cell) for cell in written.get("mean", ())]
    if mean and any(pairs):
        written["mean"] = [pair[1] if pair else cell for pair, cell in zip(pairs, mean.cells, strict=True)]
        brackets = [pair[3] for pair in pairs if pair]
        are_ranks = all(re.fullmatch(r"[1-9]\d?(?:\.5)?", text or "") for text in brackets)
        are_ranks &= "1.5" in brackets or "1" in brackets or all(str(text).isdecimal() for text in brackets)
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


def _numbers_of_runs(table: ResultTable, options: Options, groups: Groups) -> np.ndarray:
    """From a column, or else from the option, or else from the caption."""
    column, runs = table.layout.first("runs"), np.full(len(table), np.nan)
    for (_, algorithm, _), lines in groups.items():
        runs[lines] = options.runs.of(algorithm) or np.nan
    if column and squashed(column.title) == "n" and not column.is_chosen:
        if not np.isnan(runs).any():
            return runs
        table.layout.doubts.append(
            f"{column} is read as the number of runs. If it is the dimension, use {option(column, 'dim')}."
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
