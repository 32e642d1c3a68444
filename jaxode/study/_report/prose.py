"""The sentences of a report: its scope, what is missing from it, and what it finds."""

import math

import numpy as np

from jaxode.study._analysis.analysis import RANKED_BY, Analysis
from jaxode.study._analysis.dataset import BELOW_MINIMUM, Dataset, Row, Sample
from jaxode.study._errors import abridge, plural
from jaxode.study._report.tables import extent, score_table, telling_groups


def scope(data: Dataset) -> str:
    counts = sorted({sample.trials for sample in data.samples.values() if sample.trials}) or [0]
    trials = plural(counts[0], "trial") if len(counts) == 1 else f"{counts[0]} to {counts[-1]} trials"
    each = f", {trials} each" if counts[0] or not data.samples else ""
    return f"{extent(data.rows)}, {plural(len(data.algorithms), 'algorithm')}{each}"


def cautions(data: Dataset) -> list[str]:
    sentences = [f"{cell} failed: {reason}" for cell, reason in data.missing.items() if reason]
    waiting = [cell for cell, reason in data.missing.items() if not reason]
    if len(sentences) > 10:
        sentences[10:] = [f"{plural(len(sentences) - 10, 'more cell')} failed."]
    if waiting:
        sentences.append(
            f"Incomplete: no results yet for {plural(len(waiting), 'cell')}: {abridge(waiting, 3)}."
        )
    if any(environment["dtype"] == "float32" for environment in data.environments):
        sentences.append("Computed in float32: errors under about 1e-7 of a function's value are rounding.")
    below = [one for one in data.samples.values() if _is_below_minimum(one)]
    if wrong := [f"{one.algorithm} on {one.row}" for one in below if not one.has_constraints]:
        sentences.append(
            f"Some values lie below the function's known minimum: {abridge(wrong, 3)}. Check f_opt."
        )
    records = [
        f"{one.algorithm} on {one.row} by {-one.errors.min():.2g}" for one in below if one.has_constraints
    ]
    if records:
        sentences.append(
            "Feasible points lie below the best known value, so their errors are negative: "
            f"{abridge(records, 3)}. Check those designs, and the tolerance for equalities, before you claim "
            "a record."
        )
    return [*sentences, *_on_outside_optimizers(data), *data.notes]


def _on_outside_optimizers(data: Dataset) -> list[str]:
    remarks = {
        "returned": (
            "trial",
            "{} returned before the budget was spent in {}, and is judged by its best until then.",
        ),
        "blind": ("trial", "{} never asked for the constraints in {}, but is judged by them."),
        "clipped": (
            "point",
            "{} asked for {} outside the box. Each was evaluated at the nearest point inside.",
        ),
        "undefined": (
            "point",
            "{} asked for {} with NaN or infinity. Each counts as an evaluation of no use.",
        ),
    }
    return [
        sentence.format(name, plural(count, noun))
        for name in data.algorithms
        for fact, (noun, sentence) in remarks.items()
        if (count := sum(one.outside.get(fact, 0) for one in data.samples.values() if one.algorithm == name))
    ]


def _is_below_minimum(sample: Sample) -> bool:
    """Of a study's own trials. `compare` has checked those of other sources."""
    if not sample.cells or not sample.has_errors:
        return False
    if sample.has_constraints:
        return bool(sample.errors.min() < 0)
    return bool(
        (sample.columns["error"] < -BELOW_MINIMUM * np.fmax(np.abs(sample.columns["value"]), 1)).any()
    )


def cautions_on_tests(analysis: Analysis) -> list[str]:
    """The cautions of a report that marks wins and losses."""
    sentences = cautions(analysis.data)
    if centred := dict.fromkeys(one.row.function for one in analysis.data.samples.values() if one.is_centred):
        sentences.append(
            f"The optimum is at or near the centre of the box on {abridge(centred, 3)}, which flatters any "
            "algorithm that is drawn there. The audit (jaxode audit) tests whether a gain survives moving it."
        )
    if analysis.has_too_few_trials():
        sentences.append("Too few trials for the test: even samples that do not overlap count as a tie.")
    if (score := score_table(analysis)) and not score.rows:
        sentences.append(f"{score.title}: {score.note}")
    return sentences


def findings(analysis: Analysis) -> list[str]:
    """For each measure, who ranks first and whether the ranks can tell."""
    sentences = []
    for measure in analysis.measures:
        ranking = analysis.ranking(measure)
        if math.isnan(ranking.friedman_p_value) or ranking.functions < 2:
            continue
        ranks = ranking.ranks
        first = _first(analysis, measure, analysis.data.rows)
        behind = [
            name for name, rank in ranks.items() if rank - ranks[first[0]] > ranking.critical_difference
        ]
        lead = f"{first[0]} ranks first" if len(first) == 1 else f"{abridge(first, 4)} share the first rank"
        if ranking.friedman_p_value >= analysis.data.rules.alpha:
            verdict = "but the ranks do not differ significantly"
        elif behind:
            verdict = f"significantly ahead of {abridge(behind, 4)}"
        else:
            verdict = "but by less than the critical difference"
        if len(first) == len(ranks):
            sentence = f"By {RANKED_BY[measure]}, all algorithms have the same mean rank."
        else:
            test = f"Friedman p = {ranking.friedman_p_value:.2g}, Kendall's W = {ranking.concordance:.2f}"
            sentence = f"By {RANKED_BY[measure]}, {lead}, {verdict} ({test})."
        by_dim = {
            title: _first(analysis, measure, rows)
            for title, rows in telling_groups(analysis, "dim").items()
            if analysis.ranking(measure, rows).ranks.keys() == ranks.keys()
        }
        if any(own and own != first for own in by_dim.values()):
            leaders = [f"{' and '.join(own)} at {title}" for title, own in by_dim.items() if own]
            sentence += f" The first rank depends on the dimension: {abridge(leaders, 6)}."
        sentences.append(sentence)
    return sentences


def _first(analysis: Analysis, measure: str, rows: list[Row]) -> list[str]:
    ranks = analysis.ranking(measure, rows).ranks
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]
