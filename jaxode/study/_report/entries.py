"""The entries of a report's tables, rounded and marked for reading, and the notes that explain them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from jaxode.study._analysis.analysis import Analysis
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._errors import abridge, plural
from jaxode.study._report.markup import Entry

_MARKS = {"win": "+", "tie": "=", "loss": "-"}
HEADINGS = {
    "evaluations": "Evaluations",
    "success_rate": "SR",
    "acceleration_rate": "AR",
    "success_performance": "SP",
    "ert": "ERT",
}
_FORMATS = {
    **dict.fromkeys(("evaluations", "success_performance", "ert"), ",.0f"),
    **dict.fromkeys(("success_rate", "acceleration_rate"), ".2f"),
}
TITLES = {"error": "final error", "evaluations": "evaluations to the target"}
LEADING = {"error": "mean", "evaluations": "evaluations"}


def number(value: float, spec: str = ".2e") -> Entry:
    if math.isnan(value):
        return Entry("-", is_number=True)
    return Entry("0" if value == 0 and spec == ".2e" else format(value, spec), is_number=True)


def interval(low: float, high: float, spec: str = ".2e") -> Entry:
    if math.isnan(low):
        return number(low)
    return Entry(f"[{number(low, spec).text}, {number(high, spec).text}]", is_number=True)


def format_of(name: str, sample: Sample | None = None) -> str:
    # Values, unlike errors, may differ only far behind their first digit.
    is_value = sample is not None and not sample.has_errors and name != "std"
    return _FORMATS.get(name, ".8g" if is_value else ".2e")


def figure(name: str, value: float, sample: Sample | None = None) -> Entry:
    return number(value, format_of(name, sample))


def heading_of(name: str) -> str:
    return HEADINGS.get(name, name.capitalize())


def extent(rows: Sequence[Row]) -> str:
    """How many functions the rows hold, and in how many dimensions if any comes in several."""
    names, dims = {row.function for row in rows}, {row.dim for row in rows}
    counted = plural(len(names), "function")
    return counted if len(names) == len(rows) else f"{counted} in {plural(len(dims), 'dimension')}"


def row_names(data: Dataset, row: Row) -> list[Entry]:
    first = data.in_row(row)[0]
    name = row.function + ("" if first.official else "*") + ("" if first.has_errors else " (value)")
    return [Entry(name, aside=first.name), Entry("-" if row.dim is None else str(row.dim))]


def tests_used(data: Dataset) -> str:
    of_means = [one.reported is not None for one in data.samples.values()]
    if not any(of_means):
        return data.rules.sentence()
    if all(of_means):
        return replace(data.rules, test="t-test").sentence()
    return f"{data.rules.sentence()}; Welch's t-test where a source gives only means and deviations"


def notes_under(data: Dataset, *sentences: str, errors: bool = False, marks: bool = False) -> str:
    notes = list(sentences)
    samples = data.samples.values()
    if errors and (floors := {one.error_floor for one in samples if one.has_errors} - {0}):
        where = "" if len({one.error_floor for one in samples}) == 1 else " where the suite says so"
        notes.append(f"Errors under {abridge(f'{floor:g}' for floor in sorted(floors))} count as 0{where}.")
    if errors and marks and any(one.has_target for one in samples):
        notes.append("In the tests, trials that reached the target tie.")
    if not all(one.has_errors for one in samples):
        notes.append("(value): the minimum is unknown, so values stand in for errors.")
    if marks and (baselines := [name for name in dict.fromkeys(data.baselines.values()) if name]):
        against = baselines[0] if len(baselines) == 1 else "its baseline"
        notes.append(f"+ better than {against}, - worse, = no significant difference ({tests_used(data)}).")
    if not all(one.official for one in samples):
        notes.append("* Unofficial: transformed, or an instance that the suite's authors did not publish.")
    return " ".join(filter(None, notes))


def marked(analysis: Analysis, sample: Sample, name: str, measure: str) -> Entry:
    key = sample.row, sample.algorithm
    entry = figure(name, analysis.summaries[key][name], sample)
    comparison = analysis.comparisons(measure).get(key)
    if not comparison or name != LEADING[measure] or (entry.text == "-" and comparison.outcome == "tie"):
        return entry
    return entry._replace(mark=_MARKS[comparison.outcome])
