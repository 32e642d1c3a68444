"""Applies the statistics to a dataset: a summary per sample, tests against the baseline, and ranks."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis import precision, statistics
from jaxode.study._analysis.classes import CLASSES, class_of, function_id
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._errors import StudyError

MEASURES = ("error", "evaluations")
RANKED_BY = {"error": "mean error", "evaluations": "success performance"}
GROUPINGS = ("dim", "class")
Key = tuple[Row, str]


class Comparison(NamedTuple):
    baseline: str
    p_value: float
    adjusted_p_value: float
    effect_size: float
    outcome: str  # "win", "tie" or "loss"
    test: str  # the rules' test, unless a table gave only means or a t-test met failed trials


class Standing(NamedTuple):
    """An algorithm over all functions. The counts and the p-value are against its baseline."""

    baseline: str | None
    wins: int
    ties: int
    losses: int
    signed_rank_p_value: float
    mean_rank: float
    rank_biserial: float


class Ranking(NamedTuple):
    standings: dict[str, Standing]
    rows: list[Row]  # those that the ranks cover: every algorithm that has any results has some there
    friedman_p_value: float
    critical_difference: float
    concordance: float

    @property
    def functions(self) -> int:
        return len(self.rows)

    @property
    def ranks(self) -> dict[str, float]:
        return {name: one.mean_rank for name, one in self.standings.items() if not math.isnan(one.mean_rank)}


def _shortfall(sample: Sample) -> tuple[float, ...]:
    """The share of trials that are not feasible, the share that failed, and the others' mean violation."""
    violations = np.sort(sample.violation[sample.infeasible])
    mean = float(f"{violations.mean():.12g}") if len(violations) else 0.0
    return 1 - sample.feasible_rate, float(np.isinf(sample.violation).mean()), mean


def _beyond(keys: Sequence[tuple[float, ...]]) -> list[float]:
    """Numbers above every real result, in the order of the keys."""
    order = sorted(set(keys))
    return [statistics.BEYOND * (3 + order.index(key) / len(order)) for key in keys]


class Analysis:
    """Computes each figure once, when it is first asked for."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self._comparisons: dict[str, dict[Key, Comparison]] = {}
        self._rankings: dict[tuple[str, tuple[Row, ...]], Ranking] = {}
        self._scores: dict[tuple[Row, str], dict[str, float]] = {}

    @cached_property
    def measures(self) -> list[str]:
        """The measures that apply, the more telling first."""
        timed = {sample.algorithm for sample in self.data.samples.values() if sample.has_evaluations}
        if not timed:
            return ["error"]
        by_error = self.data.protocol is not None or len(timed) < len(self.data.algorithms)
        return ["error", "evaluations"] if by_error else ["evaluations", "error"]

    @cached_property
    def summaries(self) -> dict[Key, dict[str, float]]:
        return {key: self._summary(sample) for key, sample in self.data.samples.items()}

    @cached_property
    def intervals(self) -> dict[Key, dict[str, tuple[float, float]]]:
        return {key: self._intervals(sample) for key, sample in self.data.samples.items()}

    @cached_property
    def checkpoints(self) -> dict[tuple[Row, int], dict[str, dict[str, float]]]:
        """The errors at the evaluation counts that the study names, by row and count, then by algorithm."""
        found: dict[tuple[Row, int], dict[str, dict[str, float]]] = defaultdict(dict)
        for sample in self.data.samples.values():
            named = sample.settings.get("checkpoints", ())
            if counts := [count for count in named if count <= sample.settings["max_evals"]]:
                for count, errors in zip(counts, sample.history().at(counts).T, strict=True):
                    known = np.isfinite(errors)  # a history holds only feasible points
                    figures = statistics.spread(errors[known] if sample.has_constraints else errors)
                    share = {"feasible_rate": float(known.mean())} if self.data.has_constraints else {}
                    found[sample.row, count][sample.algorithm] = figures | share
        return dict(found)

    def comparisons(self, measure: str) -> dict[Key, Comparison]:
        if measure not in self._comparisons:
            self._comparisons[measure] = self._compare(measure)
        return self._comparisons[measure]

    def has_too_few_trials(self) -> bool:
        """Whether everything ties, and would still tie if the samples did not overlap at all."""
        rules, found = self.data.rules, self.comparisons("error")
        outcomes = {one.outcome for measure in self.measures for one in self.comparisons(measure).values()}
        if rules.test == "t-test" or outcomes != {"tie"} or not found:
            return False
        ranks = np.arange(1.0, 1 + max(one.trials or 1 for one in self.data.samples.values()))
        least = statistics.difference(-ranks, ranks, rules.test).p_value
        family = min(Counter(name for _, name in found).values()) if rules.correction == "holm" else 1
        return least * family >= rules.alpha

    def ranking(self, measure: str, rows: Sequence[Row] | None = None) -> Ranking:
        """Over some rows, by default all."""
        key = measure, tuple(self.data.rows if rows is None else rows)
        if key not in self._rankings:
            self._rankings[key] = self._rank(*key)
        return self._rankings[key]

    def groups(self, by: str) -> dict[Any, list[Row]]:
        """The rows of each dimension, or of each class of function."""
        groups: dict[Any, list[Row]] = defaultdict(list)
        for row in self.data.rows:
            groups[row.dim if by == "dim" else class_of(function_id(self.data.in_row(row)[0]))].append(row)
        order: Any = (lambda dim: dim or 0) if by == "dim" else CLASSES.index
        return {name: groups[name] for name in sorted(groups, key=order)}

    def _summary(self, sample: Sample) -> dict[str, float]:
        summary = statistics.spread(sample.errors[~sample.infeasible])
        if sample.reported is not None:
            mean = summary["mean"] if sample.feasible.all() and "mean" in sample.reported else None
            summary = {name: sample.reported.get(name, math.nan) for name in summary}
            summary |= {} if mean is None else {"mean": mean}  # with the floor applied
        summary["success_rate"] = float(sample.success.mean()) if sample.has_target else math.nan
        summary |= dict.fromkeys(("evaluations", "acceleration_rate", "success_performance", "ert"), math.nan)
        if sample.has_evaluations:
            trials = sample.nfev, sample.success
            summary["evaluations"] = statistics.success_evaluations(*trials)
            summary["success_performance"] = statistics.success_performance(*trials)
            summary["ert"] = statistics.expected_running_time(*trials)
            baseline = self.data.baseline_of(sample)
            if baseline and baseline.has_evaluations and summary["evaluations"] > 0:
                theirs = statistics.success_evaluations(baseline.nfev, baseline.success)
                summary["acceleration_rate"] = theirs / summary["evaluations"]
        elif (rules := self.data.competition) and rules.success_error and sample.has_errors:
            times = sample.evaluations_to(rules.success_error)
            summary["success_rate"] = float(np.mean(times != np.inf))
            summary["evaluations"] = statistics.success_evaluations(times, times != np.inf)
            summary["success_performance"] = statistics.success_performance(times, times != np.inf)
        if sample.reported is not None:
            summary |= {name: sample.reported.get(name, math.nan) for name in ("success_rate", "evaluations")}
        if self.data.has_constraints:
            summary |= {"feasible_rate": sample.feasible_rate, "violation": float(sample.violation.mean())}
        jumps = np.sum(sample.columns.get("jumps", 0))
        summary["survivors_per_jump"] = sample.columns["jump_survivors"].sum() / jumps if jumps else math.nan
        return summary

    def _intervals(self, sample: Sample) -> dict[str, tuple[float, float]]:
        def solved(one: Sample | None) -> np.ndarray:
            return one.nfev[one.success] if one and one.has_evaluations else np.empty(0)

        alpha, ours, theirs = self.data.rules.alpha, solved(sample), solved(self.data.baseline_of(sample))
        interval = statistics.bootstrap_interval
        return {
            "mean": interval(np.mean, sample.errors[~sample.infeasible], alpha=alpha),
            "evaluations": interval(np.mean, ours, alpha=alpha),
            "acceleration_rate": interval(statistics.ratio_of_means, theirs, ours, alpha=alpha),
        }

    def is_solved(self, row: Row) -> bool:
        """Whether any trial of any algorithm reached a target."""
        return any(one.has_evaluations and one.success.any() for one in self.data.in_row(row))

    def score(self, row: Row, measure: str) -> dict[str, float]:
        """One number per algorithm, by which a row is ranked: the mean error or the success performance.

        An algorithm with failed or infeasible trials may get a number above `statistics.BEYOND` instead.
        """
        if (row, measure) not in self._scores:
            samples = self._entrants(row, measure)
            if measure == "evaluations":
                numbers = [self.summaries[row, one.algorithm]["success_performance"] for one in samples]
                if not all(one.feasible.all() for one in samples):  # it orders those that never succeeded
                    places = _beyond([_shortfall(one) for one in samples])
                    numbers = [min(pair) for pair in zip(numbers, places, strict=True)]
            else:
                numbers = self._mean_errors(samples)
            self._scores[row, measure] = dict(zip((one.algorithm for one in samples), numbers, strict=True))
        return self._scores[row, measure]

    def _entrants(self, row: Row, measure: str) -> list[Sample]:
        samples = self.data.in_row(row)
        return [one for one in samples if one.is_judged and (measure == "error" or one.has_evaluations)]

    def _errors(self, samples: Sequence[Sample]) -> list[np.ndarray]:
        """The errors of some samples of one row, without the differences that say nothing."""
        # How far below the target a trial happened to stop is chance, so all that reached it tie.
        row = self._entrants(samples[0].row, "error")
        reached = [one.reached for one in row]
        errors = [np.maximum(one.errors, max(reached, default=-np.inf)) for one in samples]
        precisions = [None if one.reported else one.precision for one in samples]
        return statistics.without_rounding(precision.levelled(errors, precisions))

    def _mean_errors(self, samples: Sequence[Sample]) -> list[float]:
        if not samples:
            return []
        feasible = [own[one.feasible] for one, own in zip(samples, self._errors(samples), strict=True)]
        # Relative to the least, so that equal samples of different sizes have equal means.
        with np.errstate(over="ignore", invalid="ignore"):
            means = [
                np.array([own.min() + np.mean(own - own.min()) if len(own) else np.inf])
                for own in map(np.sort, feasible)
            ]
        if any(one.reported for one in samples):
            precisions = [one.precision if one.reported else None for one in samples]
            means = statistics.without_rounding(precision.levelled(means, precisions))
        numbers = [min(float(mean[0]), statistics.BEYOND) for mean in means]
        places = _beyond([(*_shortfall(one), mean) for one, mean in zip(samples, numbers, strict=True)])
        return [
            mean if one.feasible_rate == 1 else place
            for one, mean, place in zip(samples, numbers, places, strict=True)
        ]

    def _test(
        self, pair: tuple[Sample, Sample], measure: str
    ) -> tuple[statistics.Difference, float, str] | None:
        """The first sample against the second, the effect size, and the test. None if no test is possible."""
        test, is_feasible = self.data.rules.test, all(one.feasible_rate == 1 for one in pair)
        if any(one.reported for one in pair):
            found = self._test_of_means(pair) if is_feasible else None
            return found and (*found, "t-test")
        if test == "t-test" and not is_feasible:
            test = "rank-sum"
        if measure == "evaluations":
            # A trial that missed the target ranks last. The t-test needs a number, and what such a trial
            # spent would reward it for giving up early.
            last = max(max(one.nfev.max(), one.budget or 0) for one in pair) if test == "t-test" else np.inf
            ours, theirs = (np.where(one.success, one.nfev, last) for one in pair)
        else:
            ours, theirs = self._errors(pair)
        if not is_feasible:
            ours, theirs = statistics.feasible_first([ours, theirs], [one.violation for one in pair])
        if test == "signed-rank" and len(ours) != len(theirs):
            raise StudyError(
                f"The signed-rank test pairs trials, but on {pair[0].row} {pair[0].algorithm} has "
                f"{len(ours)} and its baseline {len(theirs)}. Use the rank-sum test."
            )
        return statistics.difference(ours, theirs, test), statistics.effect_size(ours, theirs), test

    def _test_of_means(self, pair: tuple[Sample, Sample]) -> tuple[statistics.Difference, float] | None:
        deviations = np.array([self.summaries[one.row, one.algorithm]["std"] for one in pair])
        trials = np.array([one.trials or 0 for one in pair], dtype=float)
        ours, theirs = self._mean_errors(pair)
        if trials.min() < 2 or not np.isfinite([*deviations, ours, theirs]).all():
            return None
        if ours == theirs:
            return statistics.difference_of_means(0.0, deviations, trials)
        # Only what is left of the difference if each printed mean was rounded away from the other.
        means = [np.array(self._mean_errors([one])) for one in pair]
        doubt = sum(
            one.precision.unit(own)[0] / 2 for one, own in zip(pair, means, strict=True) if one.precision
        )
        gain = math.copysign(max(abs(means[1][0] - means[0][0]) - doubt, 0), theirs - ours)
        return statistics.difference_of_means(gain, deviations, trials)

    def _compare(self, measure: str) -> dict[Key, Comparison]:
        rules = self.data.rules
        found: dict[str, list[tuple[Row, statistics.Difference, float, str]]] = defaultdict(list)
        for row in self.data.rows:
            samples = {one.algorithm: one for one in self._entrants(row, measure)}
            for name, ours in samples.items():
                theirs = samples.get(self.data.baselines.get(name) or "")
                if theirs is not None and (tested := self._test((ours, theirs), measure)):
                    found[name].append((row, *tested))
        comparisons = {}
        for name, family in found.items():
            p_values: Any = [difference.p_value for _, difference, *_ in family]
            adjusted = statistics.holm(p_values) if rules.correction == "holm" else p_values
            baseline = str(self.data.baselines[name])
            for (row, difference, effect, test), p_value in zip(family, adjusted, strict=True):
                outcome = ("tie", "win", "loss")[difference.direction if p_value < rules.alpha else 0]
                comparisons[row, name] = Comparison(
                    baseline, difference.p_value, p_value, effect, outcome, test
                )
        return {key: comparisons[key] for key in self.data.samples if key in comparisons}

    def _rank(self, measure: str, rows: tuple[Row, ...]) -> Ranking:
        by_row, chosen = {row: self.score(row, measure) for row in rows}, set(rows)
        names = [name for name in self.data.algorithms if any(name in own for own in by_row.values())]
        complete = [row for row, own in by_row.items() if len(own) == len(names) > 1]
        friedman = statistics.Friedman(np.full(len(names), np.nan), math.nan, math.nan, math.nan)
        if complete:
            scores = np.array([list(by_row[row].values()) for row in complete])
            friedman = statistics.friedman(scores, self.data.rules.alpha)
        ranks = dict(zip(names, friedman.mean_ranks.tolist(), strict=True))
        tested = self.comparisons(measure).items()
        counts = Counter((name, one.outcome) for (row, name), one in tested if row in chosen)
        standings = {}
        for name in self.data.algorithms:
            p_value, effect = self._over_functions(name, rows, measure)
            wins, ties, losses = (counts[name, outcome] for outcome in ("win", "tie", "loss"))
            rank = ranks.get(name, math.nan)
            standings[name] = Standing(
                self.data.baselines.get(name), wins, ties, losses, p_value, rank, effect
            )
        return Ranking(standings, complete, *friedman[1:])

    def _over_functions(self, name: str, rows: Sequence[Row], measure: str) -> tuple[float, float]:
        """The p-value and the effect size of the signed-rank test against the baseline."""
        names, pairs = (name, self.data.baselines.get(name) or ""), []
        for row in rows:
            score = self.score(row, measure)
            if not score.keys() >= set(names):
                continue
            if measure == "evaluations":
                # Running times differ by orders of magnitude between functions: compare their ratios.
                pairs.append([math.log(max(score[one], 1)) for one in names])
            else:  # at the precision of these two, whatever a third source has
                pairs.append(self._mean_errors([self.data.samples[row, one] for one in names]))
        if not pairs:
            return math.nan, math.nan
        ours, theirs = np.array(pairs).T
        return statistics.difference(ours, theirs, "signed-rank").p_value, statistics.rank_biserial(
            ours, theirs
        )
