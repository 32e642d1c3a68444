"""The official scores of the CEC competitions. Ties are shared, whatever the organisers' scripts did."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # it loads its slow `stats` on first use

from jaxode.study._analysis import precision, statistics
from jaxode.study._analysis.analysis import Analysis
from jaxode.study._analysis.classes import function_id
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._analysis.history import shared_counts
from jaxode.study._description.protocols import PROTOCOLS, SOLVED, record_counts
from jaxode.study._errors import abridge, plural

_WEIGHTS = (0.1, 0.2, 0.3, 0.4)  # of the four dimensions in 2017 and 2020
SCORED = tuple(name for name, rules in PROTOCOLS.items() if rules.score)


class OfficialScores(NamedTuple):
    protocol: str
    algorithms: list[str]
    figures: dict[str, np.ndarray]  # "score" first, where higher is better; empty if nothing can be scored
    caveats: list[str]

    @property
    def places(self) -> np.ndarray:
        return scipy.stats.rankdata(-statistics.without_rounding([self.figures["score"]])[0], method="min")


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
    problems = rules.problems()
    needs: dict[str | None, tuple[str, Callable[[Sample], bool]]] = {
        "mean errors": ("errors", lambda one: True),
        "best errors": ("a best error", lambda one: one.reported is None or "best" in one.reported),
        "time to solve": ("single trials", lambda one: one.reported is None),
    }
    need, has_it = needs.get(rules.score, ("histories", lambda one: one.has_history))
    rows, departures = [], set()
    lacking: dict[str, None] = {}
    for row in data.rows:
        samples = data.in_row(row)
        if (function_id(samples[0]), row.dim) not in problems or not all(one.official for one in samples):
            continue
        unfit = [one.algorithm for one in samples if not (one.has_errors and one.is_judged and has_it(one))]
        lacking |= dict.fromkeys(unfit)
        if not unfit and len(samples) == len(data.algorithms):
            rows.append(row)
            departures |= {"trials" for one in samples if one.trials not in (rules.trials, None)}
            departures |= {
                "budgets" for one in samples if one.budget not in (rules.budget(row.dim or 0), None)
            }
    caveats = [f"The score needs {need}, which {abridge(lacking)} did not give."] if lacking else []
    if len(rows) < len(problems):
        caveats.append(
            f"The algorithms share results on {len(rows)} of the competition's "
            f"{plural(len(problems), 'problem')} ({rules.suite} at D = {abridge(rules.dims)}), "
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
    times = [_time_to_solve(one, own) for one, own in zip(samples, solved, strict=True)]
    if untimed := [one.algorithm for one, own in zip(samples, times, strict=True) if np.isnan(own).any()]:
        caveats.append(
            f"{abridge(untimed)} gave no evaluations, so where it solved a problem, solved runs tie."
        )
        times = [np.where(own, 0.0, np.inf) for own in solved]
    return runs_beaten(times, _levelled([one.errors for one in samples], samples))


def _time_to_solve(sample: Sample, solved: np.ndarray) -> np.ndarray:
    """The evaluations that each solved trial used, or its first solved record if that is earlier."""
    times = sample.nfev
    if sample.has_history and solved.any():
        history = sample.judged_history()
        times = np.fmin(times, history.evals[(history.errors <= SOLVED).argmax(axis=1)])
    return np.where(solved, times, np.inf)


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
