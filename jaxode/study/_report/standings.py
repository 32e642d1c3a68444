"""The tables that sum up over functions: ranks, a competition's score, and time complexity."""

from typing import Any

from jaxode.study._analysis.analysis import RANKED_BY, Analysis, Standing
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import Row
from jaxode.study._analysis.scores import SCORED, official_scores
from jaxode.study._errors import plural
from jaxode.study._report.entries import TITLES, extent, number, tests_used
from jaxode.study._report.markup import Entry, Heading, Table

_MOST_UNRELATED_DIMS = 4
_SHARES = "Half of the 100 points go by the weighted sum of {}, and half by that of the ranks by mean error."
_DUELS = (
    "A run earns 1 for each rival run that it beats. Runs that reach {} come first, by their evaluations."
)
_SCORE_RULES = {
    "cec2017": _SHARES.format("the mean errors"),
    "cec2020": _SHARES.format("the best errors, each over the largest on its problem"),
    "cec2022": _DUELS.format("an error of 1e-8"),
    "cec2024": _DUELS.format("the mean final error of all runs"),
    "cec2025": _DUELS.format("the mean final error of all runs"),
    "cec2026": "Every pair of runs plays for two points: one for the lower final error, and one for being "
    "the first to reach the higher of the two.",
}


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


def telling_groups(analysis: Analysis, by: str) -> dict[str, list[Row]]:
    """The groups by name, or none where a table of them would say nothing new."""
    data, groups = analysis.data, analysis.groups(by)
    # A suite whose functions each have a dimension of their own has no "results at D = 30".
    is_incidental = by == "dim" and len({row.function for row in data.rows}) == len(data.rows)
    if len(data.algorithms) < 2 or len(groups) < 2 or (is_incidental and len(groups) > _MOST_UNRELATED_DIMS):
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
    if protocol not in SCORED or len(analysis.data.algorithms) < 2:
        return None
    scores = official_scores(analysis, protocol)
    is_share = "error_sum" in scores.figures
    formats = {
        "score": ".2f" if is_share else ",.1f",
        "error_sum": ".4g",
        "rank_sum": ".2f" if is_share else ".1f",
    }
    rows = [
        [
            Entry(scores.algorithms[at]),
            number(scores.places[at], ".0f"),
            *(number(own[at], formats.get(name, ",.1f")) for name, own in scores.figures.items()),
        ]
        for at in (scores.places.argsort(kind="stable") if scores.figures else ())
    ]
    titles = ["Place", *(name.replace("_", " ").capitalize() for name in scores.figures)]
    rule = [_SCORE_RULES[protocol], "Ties are shared, and the highest score wins."] if rows else []
    kind = "U-score" if protocol in ("cec2024", "cec2025") else "score"
    headings = [Heading("Algorithm", left=True), *map(Heading, titles)]
    return Table("score", f"CEC {protocol[3:]} {kind}", headings, rows, note=" ".join(rule + scores.caveats))


def complexity_table(complexity: Complexity) -> Table:
    recipe = complexity.recipe
    names = ("t0", "t1", "t2") if recipe.loops else ("t1", "t2")
    rows = [
        [Entry(one.algorithm), Entry(str(one.dim))]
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
