"""The official scores of the CEC competitions. Ties are shared, whatever the organisers' scripts did."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # it loads its slow `stats` on first use

from jaxode.study._analysis import precision, statistics
from jaxode.study._analysis.analysis import Analysis
from jaxode.study._analysis.classes import function_id
from jaxode.study._analysis.competition import ranked_runs, success_rate
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._analysis.history import shared_counts
from jaxode.study._description.protocols import PROTOCOLS, SOLVED, record_counts
from jaxode.study._errors import abridge, plural

_WEIGHTS = (0.1, 0.2, 0.3, 0.4)  # of the four dimensions in 2017 and 2020
_DESIGN_WEIGHTS = {10: 0.008, 30: 0.016}  # of the real-world problems of 2020, up to these dimensions
_FORMULA_ONE = (25, 18, 15, 12, 10, 8, 6, 4, 2, 1)
SCORED = tuple(name for name, rules in PROTOCOLS.items() if rules.score)


class OfficialScores(NamedTuple):
    protocol: str
    algorithms: list[str]
    figures: dict[str, np.ndarray]  # "score" first; empty if nothing can be scored
    caveats: list[str]

    @property
    def lowest_wins(self) -> bool:
        return PROTOCOLS[self.protocol].score == "best, mean and median"

    @property
    def places(self) -> np.ndarray:
        (score,) = statistics.without_rounding([self.figures["score"]])
        return scipy.stats.rankdata(score if self.lowest_wins else -score, method="min")


def weighted_score(errors: np.ndarray, means: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """2017 and 2020: half for the errors and half for the ranks by mean. Both are (problems, algorithms)."""
    sums = {"error_sum": weights @ errors, "rank_sum": weights @ scipy.stats.rankdata(means, axis=1)}
    with np.errstate(divide="ignore", invalid="ignore"):
        halves = [np.where(own == own.min(), 50.0, 50 * own.min() / own) for own in sums.values()]
    return {"score": halves[0] + halves[1], **sums}


def normalised(best: np.ndarray) -> np.ndarray:
    """2020: each algorithm's best error over the largest such error on that problem."""
    largest = best.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(best == largest, (largest > 0) * 1.0, best / largest)


def runs_beaten(times: Sequence[np.ndarray], errors: Sequence[np.ndarray]) -> np.ndarray:
    """2022 to 2025: how many rival runs each algorithm's runs beat, with ties as half.

    Runs that reached the target come first, by time. The others have an infinite time, and go by error.
    """
    time, error = np.concatenate(times), np.concatenate(errors)
    reached = np.isfinite(time)
    order = np.where(reached, scipy.stats.rankdata(time), len(time) + scipy.stats.rankdata(error))
    sizes = np.array([len(own) for own in errors])
    return _sums(scipy.stats.rankdata(-order), sizes) - sizes * (sizes + 1) / 2


def u_score(histories: Sequence[np.ndarray]) -> np.ndarray:
    """2024 and 2025: the target is the mean final error of all runs. Each history is (runs, records)."""
    finals = [own[:, -1] for own in histories]
    finite = np.concatenate(finals)[np.isfinite(np.concatenate(finals))]
    target = finite.min() + np.mean(finite - finite.min()) if len(finite) else -np.inf
    return runs_beaten([_first_record(own, target) for own in histories], finals)


def speed_and_accuracy(histories: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """2026: every pair of runs, within one algorithm too, plays for a point of each kind."""
    runs = np.concatenate(histories)
    finals, sizes = runs[:, -1], np.array([len(own) for own in histories])
    times = np.array([np.searchsorted(-run, -np.maximum(run[-1], finals)) for run in runs])
    speed = (times < times.T).sum(axis=1) + ((times == times.T).sum(axis=1) - 1) / 2
    return _sums(speed, sizes), _sums(scipy.stats.rankdata(-finals) - 1, sizes)


def scaled(values: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """2020, real-world: one statistic of each algorithm on one problem, from 0 for the best to 1."""
    is_feasible = violations == 0
    if is_feasible.any():  # from the worst, so that a tiny violation is not lost in rounding
        values = values - values[is_feasible].max()
    adjusted = np.where(is_feasible, values, violations)
    known = adjusted[np.isfinite(adjusted)]
    share = (adjusted - known.min()) / np.ptp(known) if len(set(known)) > 1 else np.zeros(len(adjusted))
    return np.where(np.isfinite(adjusted) | (not len(known)), share, 1.0)


def formula_one(means: np.ndarray) -> np.ndarray:
    """The points of each algorithm on one problem. Those that tie share the points of their places."""
    points = np.append(_FORMULA_ONE, np.zeros(len(means)))
    return np.array([points[np.sum(means < own) : np.sum(means <= own)].mean() for own in means])


def _design_score(data: Dataset, rows: list[Row]) -> dict[str, np.ndarray]:
    sums = np.zeros((3, len(data.algorithms)))
    for row in rows:
        samples = data.in_row(row)
        errors, violations = zip(*map(_best_mean_median, samples), strict=True)
        weight = next(weight for dim, weight in _DESIGN_WEIGHTS.items() if (row.dim or 0) <= dim)
        by_statistic = zip(np.transpose(_levelled(errors, samples)), np.transpose(violations), strict=True)
        sums += weight * np.array([scaled(*own) for own in by_statistic])
    return {"score": np.array([0.5, 0.3, 0.2]) @ sums, "best": sums[0], "mean": sums[1], "median": sums[2]}


def _best_mean_median(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Those three errors, and their violations."""
    if sample.reported is not None:
        errors = np.array([sample.reported[name] for name in ("best", "mean", "median")])
        return sample.floored(errors), np.array([0, sample.violation[0], 0])
    order, violations = ranked_runs(sample)
    errors, violations = (
        np.array([own[order[0]], own.mean(), own[order[len(order) // 2]]])
        for own in (sample.errors, violations)
    )
    return errors, violations


def _has_best_mean_median(sample: Sample) -> bool:
    """A table's best and median are known to be feasible only if most of its runs are."""
    if sample.reported is None:
        return True
    is_told = (sample.violation[0] > 0) == (sample.feasible_rate < 1) and sample.feasible_rate > 0.5
    return is_told and sample.reported.keys() >= {"best", "mean", "median"}


def _first_record(history: np.ndarray, target: float) -> np.ndarray:
    reached = history <= target
    return np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf)


def _sums(by_run: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_run, np.cumsum(sizes) - sizes)


def official_scores(analysis: Analysis, protocol: str) -> OfficialScores:
    data, rules = analysis.data, PROTOCOLS[protocol]
    rows, caveats = _scored_rows(data, protocol)
    if not rows:
        return OfficialScores(protocol, data.algorithms, {}, caveats)
    if rules.score in ("mean errors", "best errors"):
        means = np.array([list(analysis.score(row, "error").values()) for row in rows])
        errors = np.where(means > statistics.BEYOND, np.inf, np.maximum(means, 0))
        if rules.score == "best errors":
            errors = normalised(np.maximum([_best_errors(data.in_row(row)) for row in rows], 0))
        weights = np.array([_WEIGHTS[rules.dims.index(row.dim or 0)] for row in rows])
        return OfficialScores(protocol, data.algorithms, weighted_score(errors, means, weights), caveats)
    if rules.score == "best, mean and median":
        return OfficialScores(protocol, data.algorithms, _design_score(data, rows), caveats)
    if rules.score == "success rate":
        rates = [[(success_rate(one, rules), one.feasible_rate) for one in data.in_row(row)] for row in rows]
        score, feasible = 100 * np.mean(rates, axis=0).T
        return OfficialScores(protocol, data.algorithms, {"score": score, "feasible": feasible}, caveats)
    if rules.score == "Formula One":
        total = np.sum(
            [formula_one(np.array([*analysis.score(row, "error").values()])) for row in rows], axis=0
        )
        return OfficialScores(protocol, data.algorithms, {"score": total}, caveats)
    parts: dict[str, np.ndarray] = {}
    if rules.score == "time to solve":
        points = np.array([_points_of_2022(data.in_row(row), caveats) for row in rows])
    else:
        histories = (_on_shared_records(data.in_row(row), protocol, caveats) for row in rows)
        if rules.score == "speed and accuracy":
            speed, accuracy = np.array([speed_and_accuracy(own) for own in histories]).transpose(1, 0, 2)
            points, parts = speed + accuracy, {"speed": speed.sum(axis=0), "accuracy": accuracy.sum(axis=0)}
        else:
            points = np.array([u_score(own) for own in histories])
    if any(len({len(one) for one in data.in_row(row)}) > 1 for row in rows):
        caveats.append("The numbers of trials differ, and more trials earn more points.")
    figures = {
        "score": points.sum(axis=0),
        **parts,
        "rank_sum": scipy.stats.rankdata(-points, axis=1).sum(axis=0),
    }
    return OfficialScores(protocol, data.algorithms, figures, list(dict.fromkeys(caveats)))


def _scored_rows(data: Dataset, protocol: str) -> tuple[list[Row], list[str]]:
    """The competition's problems on which every algorithm has what the score needs."""
    rules = PROTOCOLS[protocol]
    problems = {(id, dim) for id, dim in rules.problems() if id not in rules.unscored}
    needs: dict[str | None, tuple[str, Callable[[Sample], bool]]] = {
        "mean errors": ("errors", lambda one: True),
        "best errors": ("a best error", lambda one: one.reported is None or "best" in one.reported),
        "time to solve": ("single trials", lambda one: one.reported is None),
        "success rate": ("a success rate", lambda one: not np.isnan(success_rate(one, rules))),
        "best, mean and median": ("a best, mean and median of known feasibility", _has_best_mean_median),
        "Formula One": ("errors", lambda one: True),
    }
    need, has_it = needs.get(rules.score, ("histories", lambda one: one.has_history))
    rows, departures = [], set()
    lacking: dict[str, None] = {}
    for row in data.rows:
        samples = data.in_row(row)
        if (function_id(samples[0]), row.dim) not in problems or not all(one.official for one in samples):
            continue
        unfit = [
            one.algorithm
            for one in samples
            if not (has_it(one) and (rules.success_error or (one.has_errors and one.is_judged)))
        ]
        lacking |= dict.fromkeys(unfit)
        if not unfit and len(samples) == len(data.algorithms):
            rows.append(row)
            departures |= {"trials" for one in samples if one.trials not in (rules.trials, None)}
            departures |= {
                "budgets" for one in samples if one.budget not in (rules.budget(row.dim or 0), None)
            }
    caveats = [f"The score needs {need}, which {abridge(lacking)} did not give."] if lacking else []
    if len(rows) < len(problems):
        dims = "" if rules.winners else f" at D = {abridge(rules.dims)}"
        caveats.append(
            f"The algorithms share results on {len(rows)} of the competition's "
            f"{plural(len(problems), 'problem')} ({rules.suite}{dims}), "
            + ("and the score covers only those." if rows else "so there is no score.")
        )
    if departures:
        caveats.append(f"The {' and '.join(sorted(departures))} are not the competition's.")
    return rows, caveats


def _levelled(arrays: Sequence[np.ndarray], samples: list[Sample]) -> list[np.ndarray]:
    return statistics.without_rounding(precision.levelled(arrays, [one.precision for one in samples]))


def _best_errors(samples: list[Sample]) -> np.ndarray:
    best = [one.floored(np.array([one.reported["best"]])) if one.reported else one.errors for one in samples]
    return np.array([own.min() for own in _levelled(best, samples)])


def _points_of_2022(samples: list[Sample], caveats: list[str]) -> np.ndarray:
    solved = [one.errors <= SOLVED for one in samples]
    times = [one.evaluations_to(SOLVED) for one in samples]
    if untimed := [one.algorithm for one, own in zip(samples, times, strict=True) if np.isnan(own).any()]:
        caveats.append(
            f"{abridge(untimed)} gave no evaluations, so where it solved a problem, solved runs tie."
        )
        times = [np.where(own, 0.0, np.inf) for own in solved]
    return runs_beaten(times, _levelled([one.errors for one in samples], samples))


def _on_shared_records(samples: list[Sample], protocol: str, caveats: list[str]) -> list[np.ndarray]:
    """The histories at the same counts, so that finer records are no advantage, and then the final errors."""
    rules, dim = PROTOCOLS[protocol], samples[0].row.dim or 0
    histories = [one.judged_history() for one in samples]
    official = np.array(record_counts(rules.spacing, dim, samples[0].budget or rules.budget(dim)))
    counts = shared_counts(histories, official)
    if np.isin(official, counts).all():
        counts = official
    else:
        caveats.append("Speed is measured at the counts that all sources recorded, not at the official ones.")
    arrays = [
        np.minimum.accumulate(np.column_stack([history.within(counts), one.errors]), axis=1)
        for history, one in zip(histories, samples, strict=True)
    ]
    return _levelled(arrays, samples)
