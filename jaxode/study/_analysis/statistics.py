"""Statistics of per-trial samples, as plain functions of arrays. Smaller is better throughout."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # it loads its slow `stats` on first use
from numpy.typing import NDArray

from jaxode.study._analysis import exact

Floats = NDArray[np.float64]

RESAMPLES = 1999
BEYOND = 1e300  # larger numbers are no results: they only give failed and infeasible trials their order
_ROUNDING = 1e-12
# With ties, samples up to these sizes get an exact test, or a permutation test, which costs more.
_SMALL_FOR_EXACT = 20
_SMALL_FOR_PERMUTATION = 10


def spread(sample: Floats) -> dict[str, float]:
    if not len(sample):
        return dict.fromkeys(("mean", "std", "best", "median", "worst"), math.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "mean": float(sample.mean()),
            "std": standard_deviation(sample),
            "best": float(sample.min()),
            "median": float(np.median(sample)),
            "worst": float(sample.max()),
        }


def success_evaluations(nfev: Floats, success: NDArray[np.bool_]) -> float:
    """The mean evaluations of the successful trials: NFC in the ODE paper."""
    return float(nfev[success].mean()) if success.any() else math.nan


def success_performance(nfev: Floats, success: NDArray[np.bool_]) -> float:
    """NFC divided by the success rate."""
    return success_evaluations(nfev, success) / float(success.mean()) if success.any() else math.inf


def expected_running_time(nfev: Floats, success: NDArray[np.bool_]) -> float:
    """The evaluations of all trials, failed ones too, per success."""
    return float(nfev.sum() / success.sum()) if success.any() else math.inf


def bootstrap_interval(
    statistic: Callable[..., Floats], *samples: Floats, alpha: float
) -> tuple[float, float]:
    """A seeded percentile interval of `statistic(*samples, axis=)`; each sample is drawn on its own."""
    if any(len(sample) < 2 or not np.isfinite(sample).all() for sample in samples):
        return math.nan, math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        interval = scipy.stats.bootstrap(
            samples,
            statistic,
            n_resamples=RESAMPLES,
            batch=max(1, 2**21 // max(map(len, samples))),
            vectorized=True,
            confidence_level=1 - alpha,
            method="percentile",
            rng=np.random.default_rng(0),
        ).confidence_interval
    return float(interval.low), float(interval.high)


def ratio_of_means(numerator: Floats, denominator: Floats, axis: int = -1) -> Floats:
    return np.mean(numerator, axis=axis) / np.mean(denominator, axis=axis)


def standard_deviation(sample: Floats) -> float:
    """With n - 1 in the denominator. Scaled first, so that errors of 1e-200 do not square to zero."""
    if len(sample) < 2 or not np.isfinite(sample).all():
        return math.nan
    offsets = sample - sample[0]  # equal values give exactly 0
    scale = np.abs(offsets).max()
    return float(np.std(offsets / scale, ddof=1) * scale) if scale else 0.0


def without_rounding(samples: Sequence[Floats]) -> list[Floats]:
    """Makes values equal that agree to 12 digits, as those of trials in one local minimum do."""
    values = np.unique(np.concatenate(samples, axis=None))
    with np.errstate(over="ignore", invalid="ignore"):
        repeats = np.isclose(values[1:], values[:-1], rtol=_ROUNDING, atol=0)
    distinct = values[np.append(True, ~repeats)]
    return [distinct[np.searchsorted(distinct, sample, side="right") - 1] for sample in samples]


def feasible_first(results: Sequence[Floats], violations: Sequence[Floats]) -> list[Floats]:
    """Numbers for a test of ranks: feasible trials by their result, then the others by their violation.

    The step from a feasible trial to an infeasible one is larger than any step among either kind, which
    matters to the signed-rank test.
    """
    violations = without_rounding(violations)
    levels = np.unique(np.concatenate(violations))
    return [
        np.where(
            violation > 0,
            BEYOND * (3 + np.searchsorted(levels, violation) / len(levels)),
            np.minimum(result, BEYOND),
        )
        for result, violation in zip(results, violations, strict=True)
    ]


def effect_size(ours: Floats, theirs: Floats) -> float:
    """Vargha and Delaney's A: the chance that a trial of ours beats one of theirs, ties counting half."""
    their_ranks = scipy.stats.rankdata(np.concatenate([ours, theirs]))[len(ours) :]
    return float((their_ranks.mean() - (len(theirs) + 1) / 2) / len(ours))


class Difference(NamedTuple):
    p_value: float
    direction: int  # +1 if our sample is the smaller, -1 if theirs is, else 0


def difference(ours: Floats, theirs: Floats, test: str) -> Difference:
    """A two-sided test. Equal samples give p = 1, and a test that cannot be made gives NaN."""
    pooled = np.concatenate([ours, theirs])
    if (pooled == pooled[0]).all():
        return Difference(1.0, 0)
    if test == "signed-rank":
        return _signed_rank(ours, theirs)
    if test == "t-test":
        return _welch(ours, theirs)
    result = scipy.stats.mannwhitneyu(ours, theirs)
    p_value = exact.rank_sum(ours, theirs) if _is_small_with_ties(ours, theirs, _SMALL_FOR_EXACT) else None
    direction = int(np.sign(len(ours) * len(theirs) / 2 - result.statistic))
    return Difference(float(result.pvalue) if p_value is None else p_value, direction)


def _is_small_with_ties(ours: Floats, theirs: Floats, small: int) -> bool:
    """Large samples are as good as small when nearly all their trials share one value."""
    counts = np.unique(np.concatenate([ours, theirs]), return_counts=True)[1]
    apart = counts.sum() - counts.max()
    return bool(
        counts.max() > 1 and (min(len(ours), len(theirs)) <= small or apart <= _SMALL_FOR_PERMUTATION)
    )


def _signed_ranks(ours: Floats, theirs: Floats) -> Floats:
    unequal = ours != theirs
    with np.errstate(over="ignore"):
        gains = theirs[unequal] - ours[unequal]
    return np.sign(gains) * scipy.stats.rankdata(np.abs(gains))


def rank_biserial(ours: Floats, theirs: Floats) -> float:
    """The signed-rank test's effect size: 1 if ours is the smaller in every pair, -1 if theirs is."""
    ranks = _signed_ranks(ours, theirs)
    return float(ranks.sum() / np.abs(ranks).sum()) if len(ranks) else 0.0


def _signed_rank(ours: Floats, theirs: Floats) -> Difference:
    ranks = _signed_ranks(ours, theirs)
    if not len(ranks):
        return Difference(1.0, 0)
    # Without ties, SciPy's test is exact up to 50 pairs too.
    p_value = (
        exact.signed_rank(ranks) if len(ranks) <= _SMALL_FOR_EXACT else scipy.stats.wilcoxon(ranks).pvalue
    )
    return Difference(float(p_value), int(np.sign(ranks.sum())))


def _welch(ours: Floats, theirs: Floats) -> Difference:
    scale = max(np.abs(ours).max(), np.abs(theirs).max())
    if min(len(ours), len(theirs)) < 2 or not np.isfinite(scale):
        return Difference(math.nan, 0)
    is_small = _is_small_with_ties(ours, theirs, _SMALL_FOR_PERMUTATION)
    ours, theirs = ours / scale, theirs / scale
    direction = int(np.sign(theirs.mean() - ours.mean()))
    if is_small:
        return Difference(exact.welch(ours - ours[0], theirs - ours[0]), direction)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a constant sample is normal: every trial solved it
        return Difference(float(scipy.stats.ttest_ind(ours, theirs, equal_var=False).pvalue), direction)


def difference_of_means(gain: float, deviations: Floats, trials: Floats) -> tuple[Difference, float]:
    """Welch's test from a table's figures, and the effect size A that normal samples would have.

    `gain` is their mean less ours, and the arrays hold a figure for each of the two samples.
    """
    direction, scale = int(np.sign(gain)), deviations.max()
    if not gain:
        return Difference(1.0, 0), 0.5
    if not scale:  # two constant samples: only two of all splits are so far apart
        splits = math.comb(int(trials.sum()), int(trials[0]))
        return Difference(min(1.0, 2 / splits), direction), float(gain > 0)
    gain, (ours, theirs) = gain / scale, deviations / scale
    found = scipy.stats.ttest_ind_from_stats(0, ours, trials[0], gain, theirs, trials[1], equal_var=False)
    return Difference(float(found.pvalue), direction), float(
        scipy.stats.norm.cdf(gain / math.hypot(ours, theirs))
    )


def holm(p_values: Sequence[float] | Floats) -> Floats:
    """Holm's step-down adjustment. NaN stays NaN and is not counted in the family."""
    adjusted = np.array(p_values, dtype=float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    adjusted[order] = np.minimum(1, np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1)))
    return adjusted


class Friedman(NamedTuple):
    mean_ranks: Floats
    p_value: float
    critical_difference: float
    concordance: float  # Kendall's W, the effect size: 1 if every problem ranks the algorithms alike


def friedman(scores: Floats, alpha: float) -> Friedman:
    """Mean ranks of a (problems, algorithms) array, Friedman's test and Nemenyi's critical difference."""
    problems, algorithms = scores.shape
    ranks = scipy.stats.rankdata(scores, axis=1)
    wins, losses = (ranks[:, 0] < ranks[:, 1]).sum(), (ranks[:, 0] > ranks[:, 1]).sum()
    telling = ranks[(ranks != ranks[:, :1]).any(axis=1)]
    has_ties = any(len(set(row)) < algorithms for row in ranks)
    centred = ranks - (algorithms + 1) / 2
    concordance = (centred.sum(axis=0) ** 2).sum() / (problems * (centred**2).sum()) if len(telling) else 0.0
    if len(telling) < 2:
        p_value = 1.0
    elif algorithms == 2:  # SciPy's test needs three; for two it reduces to the sign test
        p_value = scipy.stats.binomtest(int(wins), int(wins + losses)).pvalue
    elif has_ties and len(telling) <= _SMALL_FOR_PERMUTATION:
        p_value = exact.friedman(telling)
    else:
        p_value = scipy.stats.friedmanchisquare(*ranks.T).pvalue
    quantile = scipy.stats.studentized_range.ppf(1 - alpha, algorithms, np.inf) / math.sqrt(2)
    spread = math.sqrt(algorithms * (algorithms + 1) / (6 * problems))
    return Friedman(ranks.mean(axis=0), float(p_value), float(quantile * spread), float(concordance))
