"""The tables of results: by function, and summed up over the functions."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxode.study._analysis.analysis import GROUPINGS, RANKED_BY, Analysis, Comparison, Standing
from jaxode.study._analysis.competition import VIOLATED, best_design, competition_lines, measuring_rules
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._analysis.frames import posthoc_frame, run_times_frame
from jaxode.study._analysis.scores import SCORED, official_scores
from jaxode.study._description.protocols import BEST_KNOWN_DIGITS, PROTOCOLS
from jaxode.study._errors import abridge, plural
from jaxode.study._report.markup import Entry, Heading, Table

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
    **dict.fromkeys(("success_rate", "acceleration_rate", "feasible_rate"), ".2f"),
}
TITLES = {"error": "final error", "evaluations": "evaluations to the target"}
LEADING = {"error": "mean", "evaluations": "evaluations"}
_PAPER_COLUMNS = {
    "error": ("mean", "std"),
    "evaluations": ("evaluations", "success_rate", "acceleration_rate"),
}
_NAME_HEADINGS = [Heading("Function", left=True), Heading("D"), Heading("Algorithm", left=True)]
_EFFORT_NOTE = (
    "Evaluations: the mean over successful trials. SR: success rate. AR: acceleration rate, the baseline's "
    "evaluations over the algorithm's."
)
_MEASURE_HEADINGS = {
    "violation": "MV",
    "median_violation": "v",
    "fewest_evaluations": "Fewest",
    "median_evaluations": "Median",
    "most_evaluations": "Most",
}
_MOST_UNRELATED_DIMS = 4
_SHARES = "Half of the 100 points go by the weighted sum of {}, and half by that of the ranks by mean error."
_DUELS = (
    "A run earns 1 for each rival run that it beats. Runs that reach {} come first, by their evaluations."
)
_SCORE_RULES = {
    "mean errors": _SHARES.format("the mean errors"),
    "best errors": _SHARES.format("the best errors, each over the largest on its problem"),
    "time to solve": _DUELS.format("an error of 1e-8"),
    "U-score": _DUELS.format("the mean final error of all runs"),
    "speed and accuracy": "Every pair of runs plays for two points: one for the lower final error, and "
    "one for being the first to reach the higher of the two.",
    "success rate": "The mean over the problems, without f20, of the percentage of runs that found a "
    "feasible point within 1e-4 of the best known value. Feasible: likewise, of those that found a feasible "
    "point.",
    "best, mean and median": "On each problem the algorithms' best, mean and median values are scaled from 0 "
    "to 1, infeasible ones last, and summed with weights by dimension. They count 0.5, 0.3 and 0.2. The "
    "scale depends on who takes part, so scores cannot be compared between studies.",
    "Formula One": "On each function, the places by mean error earn 25, 18, 15, 12, 10, 8, 6, 4, 2 and 1 "
    "points.",
}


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
    return "FR" if name == "feasible_rate" else HEADINGS.get(name, name.capitalize())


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


def _has_floor_of_rounding(sample: Sample) -> bool:
    known = float(sample.columns["value"][0]) - float(sample.columns["error"][0])
    return bool(sample.error_floor) and math.isclose(
        sample.error_floor * 10**BEST_KNOWN_DIGITS, abs(known), rel_tol=1e-3
    )


def notes_under(data: Dataset, *sentences: str, errors: bool = False, marks: bool = False) -> str:
    notes = list(sentences)
    samples = data.samples.values()
    rounded = {one for one in samples if _has_floor_of_rounding(one)}
    if errors and (
        floors := {one.error_floor for one in samples if one.has_errors and one not in rounded} - {0}
    ):
        where = "" if len({one.error_floor for one in samples}) == 1 else " where the suite says so"
        notes.append(f"Errors under {abridge(f'{floor:g}' for floor in sorted(floors))} count as 0{where}.")
    if errors and rounded:
        notes.append(
            "With constraints, errors are from the best known value, and 0 means equal to "
            f"{BEST_KNOWN_DIGITS} digits."
        )
    if errors and marks and any(one.has_target for one in samples):
        notes.append("In the tests, trials that reached the target tie.")
    if data.has_constraints and (errors or marks):
        notes.append("FR: the share of feasible trials. Infeasible ones rank last, and count in no mean.")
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
    return entry._replace(mark=_MARKS[comparison.outcome], why=_why(analysis, sample, name, comparison))


def _why(analysis: Analysis, sample: Sample, name: str, comparison: Comparison) -> str:
    """The figures behind a mark, where the printed mean points the other way."""
    pair = [analysis.summaries[sample.row, one] for one in (sample.algorithm, comparison.baseline)]

    def printed(statistic: str) -> list[str]:
        return [figure(statistic, own[statistic], sample).text for own in pair]

    ours, theirs = (own[name] for own in pair)
    is_against = {"win": ours > theirs, "loss": ours < theirs}.get(comparison.outcome)
    if not is_against or len(set(printed(name))) == 1:
        return ""
    shown = {"median": "median", "worst": "worst"} if name == "mean" else {"success_rate": "SR"}
    if pair[0].get("feasible_rate") != pair[1].get("feasible_rate"):
        shown = {"feasible_rate": "feasible share"} | shown
    figures = ", ".join(f"{word} {' against '.join(printed(one))}" for one, word in shown.items())
    return (
        f"On {sample.row}, {sample.algorithm} beats {comparison.baseline} in "
        f"{comparison.effect_size:.0%} of all pairs of trials ({figures})"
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


def _feasibility(data: Dataset) -> tuple[str, ...]:
    """The means leave infeasible trials out, so no table shows them without the feasible share."""
    return ("feasible_rate",) if data.has_constraints else ()


def overview_table(analysis: Analysis) -> Table:
    """The main figures, each followed by the published one where there is any."""
    data, measure = analysis.data, analysis.measures[0]
    samples = list(data.samples.values())
    published = {name for sample in samples for name in sample.published}
    wanted = {*_PAPER_COLUMNS[measure], *published, *_feasibility(data)}
    if measure == "error":
        wanted |= set() if published else {"best", "median", "worst"}
    elif not all(sample.has_evaluations and sample.success.all() for sample in samples):
        wanted.add("mean")
    order = [*_PAPER_COLUMNS["evaluations"], "mean", "std", "best", "median", "worst", "feasible_rate"]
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
        for name in (*_PAPER_COLUMNS[measure], *_feasibility(data))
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
    criterion = "FR, and then the best " * (data.has_constraints and measure == "error") + RANKED_BY[measure]
    note = notes_under(
        data,
        _EFFORT_NOTE if measure == "evaluations" else "",
        f"Bold: the best {criterion}." if len(data.algorithms) > 1 else "",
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
        ("mean", "std", "best", "median", "worst", *_feasibility(data))
        if measure == "error"
        else list(HEADINGS)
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
    titles = [
        f"{family}: {', '.join(members[0].swept).replace('_', ' ')}" for family, members in sweeps.items()
    ]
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
    shown = (*_PAPER_COLUMNS["error"], *_feasibility(data))
    columns = [(algorithm, name) for algorithm in data.algorithms for name in shown]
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


def competition_tables(data: Dataset) -> list[Table]:
    """The measures that the competition asks for, each function's followed by those of its winners."""
    rules, lines = measuring_rules(data), competition_lines(data)
    if not lines:
        return []
    of_values = rules.score == "best, mean and median"
    results = ["best", "median", "mean", "worst", "std"]
    note = (
        "Function values."
        if of_values
        else "Errors."
        if data.has_constraints
        else "Errors at each milestone."
    )
    if data.has_constraints:
        results += ["feasible_rate", "violation", "median_violation", "violated"]
        note += (
            " Feasible runs come first, and as in the CEC competitions, every statistic includes infeasible "
            "runs. FR: the share of feasible runs. v: the median run's mean violation of a constraint. MV: "
            "the mean of that over the runs. Violated: how many constraints the median run misses by over 1, "
            "by over 0.01, and by less."
        )
    title = f"{rules.title} measures" if rules is data.competition else "Values and violations"
    tables = {"measures": (title, results, note)}
    if rules.success_error:
        efforts = ["fewest_evaluations", "median_evaluations", "most_evaluations", "success_performance"]
        tables["successes"] = (
            f"{rules.title} successes",
            ["feasible_rate", "success_rate", *efforts],
            "FR and SR: the shares of runs that found a feasible point, and one within "
            f"{rules.success_error:g} of the best known value. Fewest, median and most: the evaluations "
            "until then, rounded up to the next record. SP: their mean over SR.",
        )

    def entry(figures: Mapping[str, float], name: str) -> Entry:
        if name == "violated":
            counts = [figures.get(one, math.nan) for one in VIOLATED]
            return Entry("-" if math.isnan(counts[0]) else "/".join(f"{count:.0f}" for count in counts))
        spec = (
            ".8g"
            if of_values and name in results[:4] and abs(figures.get(name, 0)) >= 1e-4
            else format_of(name.rpartition("_")[2] if name.endswith("_evaluations") else name)
        )
        return number(figures.get(name, math.nan), spec)

    found, has_budgets = [], len({(one.row, one.budget) for one in lines}) > len({one.row for one in lines})
    for key, (title, names, note) in tables.items():
        shown = [
            one for one in lines if not one.is_published or (key == "successes") == bool(rules.success_error)
        ]
        rows, previous = [], None
        for one in shown:
            lead = [Entry("")] * 2 if one.row == previous else row_names(data, one.row)
            lead.append(Entry(one.algorithm + " (published)" * one.is_published))
            lead += [number(one.budget or math.nan, ",.0f")] * has_budgets
            rows.append([*lead, *(entry(one.figures, name) for name in names)])
            previous = one.row
        titles = [
            *["Budget"] * has_budgets,
            *(_MEASURE_HEADINGS.get(name) or heading_of(name) for name in names),
        ]
        note += f" Published: {rules.winners}" * any(one.is_published for one in shown)
        found.append(Table(key, title, [*_NAME_HEADINGS, *map(Heading, titles)], rows, note=note))
    return found


def designs_table(data: Dataset) -> Table | None:
    rows = []
    for row in data.rows:
        designs, lead = {one.algorithm: best_design(one) for one in data.in_row(row)}, row_names(data, row)
        if lead[0].aside:  # readers know a design problem by its name, so every format has it
            lead[0] = Entry(f"{lead[0].text}: {lead[0].aside}")
        for name in dict.fromkeys(name for design in designs.values() for name in design):
            spec = ".10g" if name[0] in "xf" else ".3g"
            values = (designs.get(algorithm, {}).get(name, math.nan) for algorithm in data.algorithms)
            rows.append([*lead, Entry(name), *(number(value + 0.0, spec) for value in values)])
            lead = [Entry("")] * 2
    note = (
        "Each algorithm's best trial: its variables x, its inequalities g <= 0, its equalities h = 0, its "
        "value f and its summed violation. Rounded variables may miss an active constraint, so designs.csv "
        "has all digits."
    )
    headings = [
        *_NAME_HEADINGS[:2],
        Heading("", left=True),
        *(Heading("Best", name) for name in data.algorithms),
    ]
    return Table("designs", "Best designs", headings, rows, note=note) if rows else None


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
                posthoc_table(analysis, measure),
                *(grouped_table(analysis, measure, by) for by in GROUPINGS),
            ]
    tables += [paper_table(analysis, measure) for measure in analysis.measures]
    if any(sample.published for sample in samples):
        tables.append(overview_table(analysis))
    tables += [*competition_tables(analysis.data), checkpoints_table(analysis), best_settings_table(analysis)]
    tables += [run_times_table(analysis.data), designs_table(analysis.data)]
    return [table for table in tables if table]


def _tally(own: Standing) -> Entry:
    return Entry(f"{own.wins}/{own.ties}/{own.losses}" if own.baseline else "-")


def ranking_table(analysis: Analysis, measure: str) -> Table:
    ranking, data = analysis.ranking(measure), analysis.data
    rows = [
        [
            *(Entry(name), number(own.mean_rank, ".2f"), Entry(own.baseline or "-"), _tally(own)),
            *(number(own.signed_rank_p_value, ".2g"), number(own.rank_biserial, ".2f")),
        ]
        for name, own in ranking.standings.items()
    ]
    headings = [
        *(Heading("Algorithm", left=True), Heading("Mean rank"), Heading("Against", left=True)),
        *(Heading("Win/tie/loss"), Heading("Signed-rank p"), Heading("Effect r")),
    ]
    friedman = f"p = {number(ranking.friedman_p_value, '.2g').text}"
    note = (
        f"Ranks by {RANKED_BY[measure]} over {extent(ranking.rows)}; "
        f"Friedman {friedman}, Kendall's W = {number(ranking.concordance, '.2f').text}. "
        if ranking.rows
        else "No function has results of every algorithm, so there are no ranks. "
    ) + (
        f"Win/tie/loss: {tests_used(data)}. The signed-rank test is over the functions, and its "
        "effect r runs from -1 (always worse) to 1 (always better)."
    )
    return Table(f"ranking-{measure}", f"Ranking by {TITLES[measure]}", headings, rows, note=note)


def posthoc_table(analysis: Analysis, measure: str) -> Table | None:
    ranking, rules = analysis.ranking(measure), analysis.data.rules
    if len(ranking.ranks) < 3 or ranking.functions < 2:
        return None
    frame = posthoc_frame(analysis, measure)
    control, words = frame["control"].iloc[0], {"win": "better", "tie": "no difference", "loss": "worse"}
    formats = {"mean_rank": ".2f", "z": ".2f", "p_value": ".2g", "level": ".3g", "adjusted_p_value": ".2g"}
    rows = [[Entry(control), number(ranking.ranks[control], ".2f"), *[Entry("")] * 4, Entry("control")]]
    rows += [
        [
            Entry(one["algorithm"]),
            *(number(one[name], spec) for name, spec in formats.items()),
            Entry(words[one["outcome"]]),
        ]
        for one in frame.to_dict("records")
    ]
    headings = [Heading("Algorithm", left=True), *map(Heading, ("Mean rank", "z", "p", "Holm's level"))]
    headings += [Heading("Adjusted p"), Heading("Verdict", left=True)]
    degrees = len(ranking.ranks) - 1
    note = (
        f"Friedman's test of the ranks by {RANKED_BY[measure]} over {extent(ranking.rows)}: chi-square "
        f"{ranking.concordance * ranking.functions * degrees:.2f} with {degrees} degrees of freedom, "
        f"p = {ranking.friedman_p_value:.2g}. Each algorithm is then tested against {control}, two-sided. A "
        f"verdict needs both Friedman's p and the adjusted p to be under {rules.alpha:g}."
    )
    title = f"Friedman and Holm tests by {TITLES[measure]}"
    return Table(f"posthoc-{measure}", title, headings, rows, note=note)


def run_times_table(data: Dataset) -> Table | None:
    frame = run_times_frame(data)
    if frame.empty:
        return None
    keys = zip(map(Row, frame["function"], frame["dim"]), frame["algorithm"], strict=True)
    seconds = dict(zip(keys, frame["seconds_per_trial"], strict=True))
    medians = frame.groupby("algorithm", sort=False)["seconds_per_trial"].median()
    rows = [
        [*row_names(data, row), *(_seconds(seconds.get((row, name), math.nan)) for name in medians.index)]
        for row in dict.fromkeys(row for row, _ in seconds)
    ]
    note = (
        "The wall time of a cell over its trials, as the study ran. It includes any compiling, most of which "
        "falls on an algorithm's first function, and cells may have shared the machine. The table of time "
        "complexity (--complexity) is measured without either."
    )
    headings = [*_NAME_HEADINGS[:2], *(Heading("Seconds", name) for name in medians.index)]
    footer = [[Entry("Median"), Entry(""), *map(_seconds, medians)]] * (len(rows) > 1)
    return Table("run-times", "Run time of a trial", headings, rows, footer, note)


def _seconds(value: float) -> Entry:
    return number(value, ",.0f" if value >= 99.5 else "#.3g" if value >= 1e-4 else ".2e")


def telling_groups(analysis: Analysis, by: str) -> dict[str, list[Row]]:
    """The groups by name, or none where a table of them would say nothing new."""
    data, groups = analysis.data, analysis.groups(by)
    # A suite whose functions each have a dimension of their own has no "results at D = 30".
    is_incidental = by == "dim" and len({row.function for row in data.rows}) == len(data.rows)
    is_incidental &= len(groups) > _MOST_UNRELATED_DIMS or data.has_constraints
    if len(data.algorithms) < 2 or len(groups) < 2 or is_incidental:
        return {}

    def title(name: Any) -> str:
        return name.capitalize() if by == "class" else f"D={name}" if name else "D unknown"

    return {title(name): rows for name, rows in groups.items()}


def grouped_table(analysis: Analysis, measure: str, by: str) -> Table | None:
    lines = []
    for title, rows in telling_groups(analysis, by).items():
        ranking = analysis.ranking(measure, rows)
        lead = [Entry(title), number(ranking.functions, ",d")]
        tail = [number(ranking.friedman_p_value, ".2g"), number(ranking.concordance, ".2f")]
        tail = tail if ranking.functions > 1 else [Entry("-")] * 2  # one function agrees with itself
        for name, own in ranking.standings.items():
            if not any((row, name) in analysis.data.samples for row in rows):
                continue
            lines.append([*lead, Entry(name), number(own.mean_rank, ".2f"), _tally(own), *tail])
            lead = tail = [Entry("")] * 2
    what = "dimension" if by == "dim" else "class"
    headings = [Heading(what.capitalize(), left=True), Heading("Ranked"), Heading("Algorithm", left=True)]
    headings += map(Heading, ("Mean rank", "Win/tie/loss", "Friedman p", "Kendall's W"))
    note = (
        "Ranked: how many functions the ranks cover, each dimension counted apart. Win/tie/loss splits up "
        "the tests of the whole comparison. W is 1 if all functions rank the algorithms alike."
    )
    title = f"Ranking by {TITLES[measure]} for each {what}"
    return Table(f"ranking-{measure}-by-{by}", title, headings, lines, note=note) if lines else None


def score_table(analysis: Analysis) -> Table | None:
    protocol = analysis.data.protocol or ""
    # A success rate is the only score that needs no rival.
    if protocol not in SCORED or (
        len(analysis.data.algorithms) < 2 and not PROTOCOLS[protocol].success_error
    ):
        return None
    scores = official_scores(analysis, protocol)
    is_share = "error_sum" in scores.figures
    formats = {
        "score": ".2f" if is_share else ",.1f",
        "error_sum": ".4g",
        "rank_sum": ".2f" if is_share else ".1f",
    }
    if scores.lowest_wins:
        formats = dict.fromkeys(scores.figures, ".4f")
    elif "feasible" in scores.figures:
        formats = dict.fromkeys(scores.figures, ".2f")
    rows = [
        [
            Entry(scores.algorithms[at]),
            number(scores.places[at], ".0f"),
            *(number(own[at], formats.get(name, ",.1f")) for name, own in scores.figures.items()),
        ]
        for at in (scores.places.argsort(kind="stable") if scores.figures else ())
    ]
    titles = ["Place", *(name.replace("_", " ").capitalize() for name in scores.figures)]
    score = PROTOCOLS[protocol].score or ""
    winner = "lowest" if scores.lowest_wins else "highest"
    rule = [_SCORE_RULES[score], f"Ties are shared, and the {winner} score wins."] if rows else []
    kind = score if score == "U-score" else "score"
    headings = [Heading("Algorithm", left=True), *map(Heading, titles)]
    return Table(
        "score", f"{PROTOCOLS[protocol].title} {kind}", headings, rows, note=" ".join(rule + scores.caveats)
    )


def complexity_table(complexity: Complexity, shown: Mapping[str, str]) -> Table:
    recipe = complexity.recipe
    names = ("t0", "t1", "t2") if recipe.loops else ("t1", "t2")
    rows = [
        [Entry(shown[one.algorithm]), Entry(str(one.dim))]
        + [number(getattr(one, name), ".3g") for name in (*names, "complexity")]
        for one in complexity.timings
    ]
    titles = ["D", *(f"{name.upper()} (s)" for name in names), f"(T2 - T1)/{names[0].upper()}"]
    many = len(recipe.functions) > 1
    where = (
        f"each of {plural(len(recipe.functions), 'function')}, on average" if many else recipe.functions[0]
    )
    note = (
        (
            f"T0: {recipe.loops:,} rounds of the competitions' test loop, compiled by JAX. "
            if recipe.loops
            else ""
        )
        + f"T1: {recipe.evaluations:,} evaluations of {where}, in batches of 100. T2: a single trial of as "
        + (f"many evaluations, as the mean of {recipe.runs}. " if recipe.runs > 1 else "many evaluations. ")
        + "Measured where this report was written, without the time to compile."
    )
    headings = [Heading("Algorithm", left=True), *map(Heading, titles)]
    return Table("complexity", "Time complexity", headings, rows, note=note)
