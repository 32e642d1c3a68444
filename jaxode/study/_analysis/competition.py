"""The measures of CEC 2006, CEC 2020 real-world and CEC 2013 large-scale, their winners, and best designs.

winners.csv holds figures that the winners published. `Protocol.winners` credits them, and says which are
left out because their authors ran another version of a problem.
"""

import csv
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxode.functions import describe
from jaxode.study._analysis import statistics
from jaxode.study._analysis.classes import function_id
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._description.protocols import PROTOCOLS, Protocol

VIOLATED = ("violated_over_1", "violated_over_0.01", "violated_slightly")


class MeasuredLine(NamedTuple):
    row: Row
    algorithm: str
    budget: int | None
    figures: dict[str, float]
    is_published: bool = False


def _stored(sample: Sample, name: str) -> np.ndarray:
    return np.concatenate([outcome.arrays[name] for _, outcome in sample.outcomes(name)])


def _excess(sample: Sample) -> np.ndarray | None:
    """By how much each trial misses each constraint. An equality beyond its tolerance counts in full."""
    if not sample.cells or not sample.has_constraints:
        return None
    tolerance = next(sample.outcomes())[1].facts["equality_tol"]
    g, h = _stored(sample, "inequalities"), np.abs(_stored(sample, "equalities"))
    excess = np.hstack([np.maximum(g, 0), np.where(h <= tolerance, 0, h)])
    return np.where(sample.feasible[:, None], 0, np.where(np.isnan(excess), np.inf, excess))


def ranked_runs(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The trials from the best to the worst, and each one's violation as the competitions measure it.

    That is the mean over the constraints. A file of another program is taken at its word.
    """
    violations = sample.violation
    if (excess := _excess(sample)) is not None and excess.size:
        violations = np.where(sample.infeasible & excess.any(axis=1), excess.mean(axis=1), violations)
    return np.lexsort((sample.errors, violations)), violations


def best_design(sample: Sample) -> dict[str, float]:
    """The variables and the constraints of the best trial. Empty unless a study ran it under constraints."""
    if not sample.cells or not sample.has_constraints or sample.is_cut:
        return {}
    best = np.lexsort((sample.columns["value"], sample.violation))[0]
    design = {
        f"{letter}{at}": float(value)
        for letter, name in (("x", "x"), ("g", "inequalities"), ("h", "equalities"))
        for at, value in enumerate(_stored(sample, name)[best], 1)
    }
    return design | {"f": float(sample.columns["value"][best]), "violation": float(sample.violation[best])}


def success_rate(sample: Sample, rules: Protocol) -> float:
    if sample.reported is not None:
        return sample.reported.get("success_rate", math.nan)
    return float(np.mean(sample.errors <= (rules.success_error or 0))) if sample.has_errors else math.nan


def _measures(sample: Sample, rules: Protocol) -> dict[str, float]:
    """Of a constrained problem. Unlike in our own tables, infeasible runs count in every statistic."""
    order, violations = ranked_runs(sample)
    results = (
        sample.columns["value"] if rules.success_error is None else sample.floored(sample.columns["error"])
    )
    middle, excess = order[len(order) // 2], _excess(sample)
    figures = statistics.spread(results)
    figures |= {"best": results[order[0]], "median": results[middle], "worst": results[order[-1]]}
    figures |= {"feasible_rate": sample.feasible_rate, "violation": violations.mean()}
    figures["median_violation"] = violations[middle]
    if excess is not None:
        figures |= zip(
            VIOLATED, np.diff([0, *(np.sum(excess[middle] > at) for at in (1, 0.01, 0))]), strict=True
        )
    if rules.success_error:
        times = sample.evaluations_to(rules.success_error)
        spread = statistics.spread(times[times != np.inf])
        figures["success_rate"] = success_rate(sample, rules)
        for name, statistic in (("fewest", "best"), ("median", "median"), ("most", "worst")):
            figures[f"{name}_evaluations"] = spread[statistic]
        figures["success_performance"] = spread["mean"] / (figures["success_rate"] or math.nan)
    return {name: float(value) for name, value in figures.items()}


def _at_milestones(sample: Sample) -> dict[int | None, dict[str, float]]:
    marks = sample.settings.get("checkpoints", ())
    if sample.log is not None:  # another program's file
        marks = [one for one in describe(function_id(sample) or "").milestones if one in sample.log.evals]
    counts = [count for count in marks if count < (sample.budget or 0)]
    earlier = zip(counts, sample.history().at(counts).T, strict=True) if counts else ()
    return {count: statistics.spread(errors) for count, errors in (*earlier, (sample.budget, sample.errors))}


@cache
def _winners() -> list[dict[str, str]]:
    with Path(__file__).with_name("winners.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def measuring_rules(data: Dataset) -> Protocol:
    """The competition's. Without one, constrained problems are measured like the design problems of 2020."""
    return data.competition if data.competition and data.competition.winners else PROTOCOLS["cec2020rw"]


def competition_lines(data: Dataset) -> list[MeasuredLine]:
    """For each function of the competition, each algorithm's measures and then the winners'."""
    rules, lines = measuring_rules(data), []
    problems = rules.problems()
    for row in data.rows:
        samples = [one for one in data.in_row(row) if one.reported is None]
        id = function_id(samples[0]) if samples else None
        is_entry = (id, row.dim) in problems
        if rules is data.competition:
            samples = [one for one in samples if is_entry and one.has_errors]
        else:
            samples = [one for one in samples if one.cells and one.has_constraints]
        own = [
            MeasuredLine(row, one.algorithm, budget, figures)
            for one in samples
            for budget, figures in (
                _at_milestones(one) if rules.score == "Formula One" else {one.budget: _measures(one, rules)}
            ).items()
        ]
        for winner in _winners() if is_entry and samples and all(one.official for one in samples) else ():
            if winner["function"] == id:
                figures = {name: float(text) for name, text in [*winner.items()][3:] if text}
                own.append(MeasuredLine(row, winner["algorithm"], int(winner["budget"]), figures, True))
        lines += sorted(own, key=lambda line: line.budget or math.inf)
    return lines
