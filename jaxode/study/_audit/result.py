"""An audit's outcome, as DataFrames, sentences, tables and files."""

import math
import os
import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd

from jaxode.study._analysis.dataset import Dataset, Row
from jaxode.study._audit.evidence import TOLERANCE, Design, Evidence, Ratio, bias
from jaxode.study._errors import abridge, plural
from jaxode.study._report import latex, markup, prose, writing
from jaxode.study._report.markup import Entry, Heading, Table
from jaxode.study._report.results import Results
from jaxode.study._report.tables import number
from jaxode.study._storage.files import write_file

_RATIOS = {
    "shift_slowdown": Heading("when shifted", "Slowdown"),
    "rotation_slowdown": Heading("when rotated", "Slowdown"),
    "gain": Heading("as given", "Gain"),
    "gain_shifted": Heading("when shifted", "Gain"),
    "gain_rotated": Heading("when rotated", "Gain"),
    "gain_over_random": Heading("over random points", "Gain"),
}


class Audit:
    """What `audit` returns. Print it for the verdicts in words.

    Attributes:
        verdicts: a row per algorithm. `centre` and `axes` are "biased", "clear" or "inconclusive";
            `verdict` says whether its gain over the baseline is real. The ratios behind them follow.
        details: the same ratios for each function, with the median errors and the error at the centre.
        results: the audit's trials, as the results of a study.
    """

    def __init__(self, results: Results, design: Design) -> None:
        self.results = results
        evidence = Evidence(results._data, design)
        self._evidence = _as_shown(evidence, results._shown.data)
        self.verdicts = pd.DataFrame(
            {"algorithm": name, "baseline": design.baselines[name], **evidence.words(name), **_flat(ratios)}
            for name, ratios in evidence.overall.items()
        )
        self.details = pd.DataFrame(
            {
                **row._asdict(),
                "algorithm": name,
                **evidence.errors(row, name),
                **_flat(evidence.by_row[row, name]),
            }
            for row in evidence.rows
            for name in design.baselines
        )

    def __repr__(self) -> str:
        return f"<{self.results.title}: {plural(len(self.verdicts), 'algorithm')}>"

    def __str__(self) -> str:
        evidence = self._evidence
        table = markup.to_text(_ratio_table(evidence))
        findings = [textwrap.fill(text, 100, subsequent_indent="  ") for text in _findings(evidence)]
        return "\n\n".join([self.results.title, table, *findings, *prose.cautions(evidence.data)])

    def report(self, out: str | os.PathLike[str]) -> list[Path]:
        """Writes audit.html, audit.tex, audit.csv (`verdicts`) and audit-details.csv into a folder."""
        evidence = self._evidence
        tables = [_ratio_table(evidence), _error_table(evidence), _row_table(evidence)]
        findings, cautions = list(_findings(evidence)), prose.cautions(evidence.data)
        page = writing.write_page(
            Path(out, "audit.html"),
            self.results.title,
            f"{plural(len(evidence.rows), 'function')}, each as given, shifted and rotated",
            tables,
            findings=findings,
            cautions=cautions,
            environments=evidence.data.environments,
        )
        files = {
            "audit.csv": markup.to_csv(self.verdicts),
            "audit-details.csv": markup.to_csv(self.details),
            "audit.tex": latex.document(self.results.title, [*cautions, *findings], tables, {}),
        }
        return [page, *(write_file(Path(out, name), text) for name, text in files.items())]


def _as_shown(evidence: Evidence, shown: Dataset) -> Evidence:
    """The same evidence under the algorithms' displayed names."""
    if shown is evidence.data:
        return evidence
    names = {old.label: new.label for old, new in zip(evidence.data.columns, shown.columns, strict=True)}
    baselines = {names[name]: theirs and names[theirs] for name, theirs in evidence.design.baselines.items()}
    controls = {names[name]: names[control] for name, control in evidence.design.controls.items()}
    return Evidence(shown, evidence.design._replace(baselines=baselines, controls=controls))


def _flat(ratios: dict[str, Ratio]) -> dict[str, float]:
    return {
        f"{name}{suffix}": value
        for name, ratio in ratios.items()
        for suffix, value in zip(("", "_low", "_high"), ratio, strict=True)
    }


def _findings(evidence: Evidence) -> Iterator[str]:
    for name, ratios in evidence.overall.items():
        yield " ".join(_sentences(evidence, name, ratios))
    names = list(evidence.overall)
    trivial = [
        row
        for row in evidence.rows
        if all((own := evidence.errors(row, name))["centre_error"] <= own["error_given"] for name in names)
        and math.isfinite(evidence.errors(row, names[0])["centre_error"])
    ]
    if trivial:
        yield (
            f"On {len(trivial)} of {plural(len(evidence.rows), 'function')} the centre of the box, a single "
            f"evaluation, is at least as good as every algorithm's median result: {_named(trivial)}."
        )


def _sentences(evidence: Evidence, name: str, ratios: dict[str, Ratio]) -> Iterator[str]:
    words, baseline = evidence.words(name), evidence.design.baselines[name]
    opening = {
        "biased": f"{name} is FLAGGED: it is pulled toward the centre or the origin.",
        "clear": f"{name} is CLEAR of centre bias.",
        "inconclusive": f"{name} is UNDECIDED on centre bias: run more trials.",
    }
    yield opening[words["centre"]]
    yield f"With the optimum moved it needs {ratios['shift_slowdown']} the evaluations."
    if words["axes"] == "biased":
        yield f"It relies on the axes: rotated, it needs {ratios['rotation_slowdown']} the evaluations."
    if baseline:
        gain = f"Its gain over {baseline}, {ratios['gain']},"
        shifted, rotated = ratios["gain_shifted"], ratios["gain_rotated"]
        yield {
            "inconclusive": f"There are too few trials to judge it against {baseline}.",
            "no gain": f"It shows no gain over {baseline} to begin with: {ratios['gain']}.",
            "lost when shifted": f"{gain} does not survive the move: {shifted}.",
            "lost when rotated": f"{gain} does not survive the rotation: {rotated}.",
            "no better than random": f"{gain} is matched by random points: {ratios['gain_over_random']}.",
            "real": f"{gain} is real: shifted {shifted}, rotated {rotated}.",
        }[words["verdict"]]
    # A mean over the functions can hide the one on which it matters.
    for word, ratio, change in (
        ("centre", "shift_slowdown", "move"),
        ("axes", "rotation_slowdown", "rotation"),
    ):
        slowed = [row for row in evidence.rows if bias(evidence.by_row[row, name][ratio]) == "biased"]
        if slowed and words[word] != "biased":
            yield f"But the {change} does slow it on {_named(slowed)}."


def _ratio_note(evidence: Evidence) -> str:
    return (
        f"Ratios of the evaluations needed to reach the same error, with {evidence.data.rules.confidence()} "
        f"bootstrap intervals. The shift is {evidence.design.shift:g} of the box's half-width. "
        f"A slowdown whose interval lies above {TOLERANCE:g} is a bias. Gains are over the baseline; "
        "that over random points is on the shifted functions."
    )


def _ratio_table(evidence: Evidence) -> Table:
    headings = [
        Heading("Algorithm", left=True),
        Heading("Ratio", left=True),
        Heading("Value"),
        Heading("Interval", left=True),
    ]
    rows = []
    for name, ratios in evidence.overall.items():
        for at, (ratio, own) in enumerate(item for item in ratios.items() if not math.isnan(item[1].value)):
            value, _, interval = str(own).partition(" ")
            title = f"{_RATIOS[ratio].group} {_RATIOS[ratio].text}"
            rows.append([Entry("" if at else name), Entry(title), Entry(value), Entry(interval)])
    note = f"Geometric means over {plural(len(evidence.rows), 'function')}. {_ratio_note(evidence)}"
    return Table("ratios", "Ratios over all functions", headings, rows, note=note)


def _listing(
    evidence: Evidence,
    name: str,
    title: str,
    own: Iterable[Heading],
    entries: Callable[[Row, str], Iterable[Entry]],
    note: str,
) -> Table:
    headings = [
        Heading("Function", left=True),
        Heading("D"),
        Heading("Algorithm", left=True),
        *own,
    ]
    rows = [
        [
            Entry("" if at else row.function),
            Entry("" if at else str(row.dim)),
            Entry(algorithm),
            *entries(row, algorithm),
        ]
        for row in evidence.rows
        for at, algorithm in enumerate(evidence.overall)
    ]
    return Table(name, title, headings, rows, note=note)


def _error_table(evidence: Evidence) -> Table:
    titles = ["At the box's centre", "As given", "Shifted", "Rotated", "Random points, shifted"]
    note = "The centre's error is that of the function as given. An infeasible point's is infinite."
    return _listing(
        evidence,
        "errors",
        "Median final errors",
        map(Heading, titles),
        lambda row, name: map(number, evidence.errors(row, name).values()),
        note,
    )


def _row_table(evidence: Evidence) -> Table:
    return _listing(
        evidence,
        "by-function",
        "Ratios by function",
        list(_RATIOS.values()),
        lambda row, name: [Entry(str(ratio)) for ratio in evidence.by_row[row, name].values()],
        _ratio_note(evidence),
    )


def _named(rows: list[Row]) -> str:
    return abridge((f"{row.function} at D={row.dim}" for row in rows), 8)
