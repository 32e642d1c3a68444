"""Reads a paper's table of means and deviations."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from jaxode.study._analysis import precision
from jaxode.study._csv_reader import CsvFile
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers.reading import Reading, trial_columns
from jaxode.study._formats.readers.table import Table

_FIGURES = ("mean", "std", "best", "median", "worst")
_OF_ALGORITHM = re.compile(r"(.+?)[\s_\-]*\(?(?<![a-z])(mean|avg|std|sd|best|median|worst)\)?", re.IGNORECASE)
_SYNONYMS = {"avg": "mean", "sd": "std"}
# "1.5 ± 0.2" or "1.5 (0.2)", perhaps with the paper's own verdict behind it.
_PAIR = re.compile(r"(.+?)\s*(?:(?:±|\+/?-)\s*(.+?)|\((.+?)\))[\s+=\-\u2212\u2248*]*")


def summary_columns(table: Table) -> dict[str | None, dict[str, str]]:
    """The column of each figure, by algorithm: None where the lines, and not the columns, tell them apart."""
    if table.column("mean"):
        return {None: {figure: name for figure in _FIGURES if (name := table.column(figure))}}
    found: dict[str | None, dict[str, str]] = {}
    for title, name in zip(table.file.titles, table.file.columns, strict=True):
        if match := _OF_ALGORITHM.fullmatch(title):
            found.setdefault(match[1], {})[_SYNONYMS.get(match[2].lower(), match[2].lower())] = name
        elif name and all(map(_PAIR.fullmatch, table.file.texts(name))) and name != table.column("function"):
            found[title] = {"mean": name}
    return {algorithm: own for algorithm, own in found.items() if "mean" in own}


def read_summaries(table: Table, options: Options, notes: Notes) -> Iterator[Reading]:
    file, groups = table.file, table.groups()
    runs, budgets = table.whole_numbers("runs"), table.whole_numbers("max_evals")
    for label, columns in summary_columns(table).items():
        texts = _plain_texts(file, columns)
        printed: dict[str, list[str]] = {}
        for (_, name), lines in groups.items():
            printed.setdefault(label or name, []).append(texts["mean"][lines[0]])
        formats = {name: precision.of_texts(own) for name, own in printed.items()}
        for (row, name), (line, *others) in groups.items():
            algorithm = label or name
            if others:
                problem = f"{algorithm} on {row} is on line {file.lines[line]} already"
                raise file.error_at(
                    others[0], f"{problem}. Keep one, or tell them apart by `algorithm` or `dim`"
                )
            figures = {figure: float(own[line]) for figure, own in texts.items()}
            figures["trials"] = options.runs.of(algorithm) or np.nan if np.isnan(runs[line]) else runs[line]
            figures = {figure: value for figure, value in figures.items() if not np.isnan(value)}
            if figures.get("std", 0) < 0:
                raise file.error_at(line, "the deviation is negative")
            if "mean" not in figures:
                notes.warn(f"{file.path}, line {file.lines[line]}", "it has no mean, and was left out.")
                continue
            _note_limits(algorithm, figures, notes)
            yield Reading(
                file.path,
                algorithm,
                *row,
                trial_columns(
                    1,
                    **{
                        "value" if columns["mean"][4:] in ("_value", "_fitness") else "error": figures["mean"]
                    },
                ),
                says_errors=columns["mean"] == "mean_error",
                budget=None if np.isnan(budgets[line]) else int(budgets[line]),
                precision=formats[algorithm],
                reported=figures,
            )


def _plain_texts(file: CsvFile, columns: Mapping[str, str]) -> dict[str, list[str]]:
    written = {figure: file.texts(name) for figure, name in columns.items()}
    pairs = [_PAIR.fullmatch(text) for text in written["mean"]]
    if any(pairs):
        written["std"] = [(pair[2] or pair[3]) if pair else "" for pair in pairs]
        written["mean"] = [
            pair[1] if pair else text for pair, text in zip(pairs, written["mean"], strict=True)
        ]
    return {
        figure: [file.plain(text, line, figure) for line, text in enumerate(own)]
        for figure, own in written.items()
    }


def _note_limits(algorithm: str, figures: Mapping[str, float], notes: Notes) -> None:
    if "std" not in figures:
        notes.warn(algorithm, "its means are ranked but not tested, since they come without deviations.")
    elif figures.get("trials", 0) < 2:
        notes.warn(
            algorithm,
            "its means are ranked but not tested, since the number of runs is unknown. "
            "Give it with --runs, or in a column `runs`.",
        )
    else:
        notes.add(
            algorithm,
            "only means and deviations are given, so the test is Welch's t-test. It takes the errors to "
            "be roughly normal, which they often are not.",
        )
