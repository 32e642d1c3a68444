"""The tables of a report."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxode.study._analysis.analysis import GROUPINGS, RANKED_BY, Analysis
from jaxode.study._analysis.dataset import Dataset, Sample
from jaxode.study._report.entries import (
    HEADINGS,
    LEADING,
    TITLES,
    figure,
    format_of,
    heading_of,
    interval,
    marked,
    notes_under,
    number,
    row_names,
)
from jaxode.study._report.markup import Entry, Heading, Table
from jaxode.study._report.standings import grouped_table, ranking_table, score_table

_PAPER_COLUMNS = {
    "error": ("mean", "std"),
    "evaluations": ("evaluations", "success_rate", "acceleration_rate"),
}
_NAME_HEADINGS = [Heading("Function", left=True), Heading("D"), Heading("Algorithm", left=True)]
_EFFORT_NOTE = (
    "Evaluations: the mean over successful trials. SR: success rate. AR: acceleration rate, the baseline's "
    "evaluations over the algorithm's."
)


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if known else math.nan


def _listing(data: Dataset, entries: Callable[[Sample], Sequence[Entry] | None]) -> list[list[Entry]]:
    """A line per sample, with the function named on its first line only."""
    lines = []
    for row in data.rows:
        names = row_names(data, row)
        for sample in data.in_row(row):
            if (figures := entries(sample)) is not None:
                lines.append([*names, Entry(sample.algorithm), *figures])
                names = [Entry("")] * 2
    return lines


def overview_table(analysis: Analysis) -> Table:
    """The main figures, each followed by the published one where there is any."""
    data, measure = analysis.data, analysis.measures[0]
    samples = list(data.samples.values())
    published = {name for sample in samples for name in sample.published}
    wanted = {*_PAPER_COLUMNS[measure], *published}
    if measure == "error":
        wanted |= set() if published else {"best", "median", "worst"}
    elif not all(sample.has_evaluations and sample.success.all() for sample in samples):
        wanted.add("mean")
    order = [*_PAPER_COLUMNS["evaluations"], "mean", "std", "best", "median", "worst"]
    known = {
        name for one in analysis.summaries.values() for name, value in one.items() if not math.isnan(value)
    }
    names = [name for name in order if name in wanted and name in known | published | {LEADING[measure]}]
    columns = [
        (name, theirs) for name in names for theirs in (False, True) if not theirs or name in published
    ]

    def value(sample: Sample, name: str, theirs: bool) -> float:
        figures = sample.published if theirs else analysis.summaries[sample.row, sample.algorithm]
        return figures.get(name, math.nan)

    def entries(sample: Sample) -> list[Entry]:
        return [
            figure(name, value(sample, name, True), sample)
            if theirs
            else marked(analysis, sample, name, "error" if name == "mean" else measure)
            for name, theirs in columns
        ]

    footer: list[list[Entry]] = []
    for algorithm in data.algorithms if measure == "evaluations" and len(data.rows) > 1 else []:
        own = [sample for sample in samples if sample.algorithm == algorithm]
        means = [
            figure(name, _mean(value(one, name, theirs) for one in own))
            if name.endswith("_rate")
            else Entry("")
            for name, theirs in columns
        ]
        footer.append([Entry("" if footer else "Mean"), Entry(""), Entry(algorithm), *means])
    titles = [
        "Published" if theirs else "Mean error" if name == "mean" else heading_of(name)
        for name, theirs in columns
    ]
    note = notes_under(
        data,
        _EFFORT_NOTE if measure == "evaluations" else "",
        "Each mean is over the functions that have a number in its column." if footer and published else "",
        f"Published: {'; '.join(data.sources)}." if published else "",
        errors="mean" in names,
        marks=True,
    )
    title = "Beside the published numbers" if published else "Results"
    return Table(
        "published", title, [*_NAME_HEADINGS, *map(Heading, titles)], _listing(data, entries), footer, note
    )


def paper_table(analysis: Analysis, measure: str) -> Table:
    """A row per function and a group of columns per algorithm, as papers print it."""
    data = analysis.data
    columns = [
        (algorithm, name)
        for algorithm in data.algorithms
        for name in _PAPER_COLUMNS[measure]
        if name != "acceleration_rate" or data.baselines.get(algorithm)
    ]
    rows = []
    for row in data.rows:
        if score := analysis.score(row, measure):
            least = min(score.values())
            best = {name for name in score if score[name] == least and least < max(score.values())}
            entries = [
                marked(analysis, data.samples[row, algorithm], name, measure)._replace(
                    bold=algorithm in best and name == LEADING[measure]
                )
                if algorithm in score or (measure == "error" and (row, algorithm) in data.samples)
                else Entry("")
                for algorithm, name in columns
            ]
            rows.append([*row_names(data, row), *entries])
    note = notes_under(
        data,
        _EFFORT_NOTE if measure == "evaluations" else "",
        f"Bold: the best {RANKED_BY[measure]}." if len(data.algorithms) > 1 else "",
        errors=measure == "error",
        marks=True,
    )
    headings = [*_NAME_HEADINGS[:2], *(Heading(heading_of(name), algorithm) for algorithm, name in columns)]
    footer = _paper_footer(analysis, measure, columns)
    return Table(measure, TITLES[measure].capitalize(), headings, rows, footer, note)


def _paper_footer(analysis: Analysis, measure: str, columns: list[tuple[str, str]]) -> list[list[Entry]]:
    standings = analysis.ranking(measure).standings
    lines: dict[str, list[Entry]] = {"Mean": [], "Win/tie/loss": [], "Mean rank": []}
    for algorithm, name in columns:
        own, leads = standings[algorithm], name == LEADING[measure]
        values = (one[name] for (_, label), one in analysis.summaries.items() if label == algorithm)
        lines["Mean"].append(figure(name, _mean(values)) if name.endswith("_rate") else Entry(""))
        lines["Win/tie/loss"].append(
            Entry(f"{own.wins}/{own.ties}/{own.losses}" if leads and own.baseline else "")
        )
        lines["Mean rank"].append(number(own.mean_rank, ".2f") if leads and len(standings) > 1 else Entry(""))
    return [
        [Entry(title), Entry(""), *line] for title, line in lines.items() if any(one.text for one in line)
    ]


def detail_table(analysis: Analysis, measure: str) -> Table:
    """Every statistic of a measure, with its intervals and its test."""
    data = analysis.data
    names: Sequence[str] = (
        ("mean", "std", "best", "median", "worst") if measure == "error" else list(HEADINGS)
    )
    with_interval = ("mean", "evaluations", "acceleration_rate")

    def entries(sample: Sample) -> list[Entry] | None:
        if measure == "evaluations" and not sample.has_evaluations:
            return None
        key, line = (sample.row, sample.algorithm), [Entry(str(sample.trials or "-"))]
        for name in names:
            line.append(marked(analysis, sample, name, measure))
            if name in with_interval:
                line.append(interval(*analysis.intervals[key][name], format_of(name, sample)))
        test = analysis.comparisons(measure).get(key)
        p_value, effect = (test.adjusted_p_value, test.effect_size) if test else (math.nan, math.nan)
        return [*line, number(p_value, ".2g"), number(effect, ".2f")]

    titles = ["Trials"]
    for name in names:
        titles += [
            heading_of(name),
            *([f"{data.rules.confidence()} interval"] if name in with_interval else []),
        ]
    effort = f"{_EFFORT_NOTE} SP: evaluations over SR. ERT: the evaluations of all trials per success."
    note = notes_under(
        data,
        effort if measure == "evaluations" else "",
        "Intervals: percentile bootstrap. p: after any correction.",
        "A: the chance that a trial beats one of the baseline's.",
        errors=measure == "error",
        marks=True,
    )
    headings = [*_NAME_HEADINGS, *map(Heading, [*titles, "p", "A"])]
    title = f"All statistics of the {TITLES[measure]}"
    return Table(f"details-{measure}", title, headings, _listing(data, entries), note=note)


def best_settings_table(analysis: Analysis) -> Table | None:
    """The best member of each sweep on each function."""
    data, measure = analysis.data, analysis.measures[0]
    sweeps: dict[str, list[Any]] = {}
    for column in data.columns:
        if column.swept:
            sweeps.setdefault(column.family, []).append(column)
    if not sweeps:
        return None
    rows = []
    for row in data.rows:
        score = analysis.score(row, measure if analysis.is_solved(row) else "error")
        line = row_names(data, row)
        for members in sweeps.values():
            own = [score.get(member.label, math.inf) for member in members]
            best = [one for one, value in zip(members, own, strict=True) if value == min(own) < math.inf]
            texts = [", ".join(map(str, one.swept.values())) for one in best]
            line.append(Entry("all tie" if len(best) == len(members) > 1 else "; ".join(texts) or "-"))
        rows.append(line)
    titles = [f"{family}: {', '.join(members[0].swept)}" for family, members in sweeps.items()]
    otherwise = " (by mean error where nothing reached the target)" if measure == "evaluations" else ""
    note = notes_under(data, f"By {RANKED_BY[measure]}{otherwise}, without a test.")
    return Table(
        "best-settings",
        "The best swept setting",
        [*_NAME_HEADINGS[:2], *map(Heading, titles)],
        rows,
        note=note,
    )


def checkpoints_table(analysis: Analysis) -> Table | None:
    data, rows, previous = analysis.data, [], None
    columns = [(algorithm, name) for algorithm in data.algorithms for name in _PAPER_COLUMNS["error"]]
    for (row, count), found in analysis.checkpoints.items():
        figures = [
            figure(name, found[one][name], data.samples[row, one]) if one in found else Entry("")
            for one, name in columns
        ]
        names = [Entry("")] * 2 if row == previous else row_names(data, row)
        rows.append([*names, number(count, ",d"), *figures])
        previous = row
    headings = [*_NAME_HEADINGS[:2], Heading("Evaluations")]
    headings += [Heading(heading_of(name), algorithm) for algorithm, name in columns]
    note = notes_under(data, "A trial that has stopped keeps its final error.", errors=True)
    return Table("checkpoints", "Error at the checkpoints", headings, rows, note=note) if rows else None


def ranked_measures(analysis: Analysis) -> list[str]:
    """Evaluations rank nothing where only one algorithm has them."""
    return [
        one
        for one in analysis.measures
        if one == "error" or analysis.comparisons(one) or analysis.ranking(one).functions
    ]


def main_tables(analysis: Analysis) -> list[Table]:
    samples = analysis.data.samples.values()
    score = score_table(analysis)
    tables = [score if score and score.rows else None]
    if len(analysis.data.algorithms) > 1 and len(analysis.data.rows) > 1:
        for measure in ranked_measures(analysis):
            tables += [
                ranking_table(analysis, measure),
                *(grouped_table(analysis, measure, by) for by in GROUPINGS),
            ]
    tables += [paper_table(analysis, measure) for measure in analysis.measures]
    if any(sample.published for sample in samples):
        tables.append(overview_table(analysis))
    tables += [checkpoints_table(analysis), best_settings_table(analysis)]
    return [table for table in tables if table]
