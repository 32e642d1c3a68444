"""How many more evaluations one sample of trials needs than another, with a bootstrap interval."""

import math
from typing import NamedTuple

import numpy as np

from jaxode.study._analysis.dataset import Sample
from jaxode.study._analysis.history import History
from jaxode.study._analysis.statistics import RESAMPLES


class Ratio(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def __str__(self) -> str:
        if math.isnan(self.low):
            return "-" if math.isnan(self.value) else f"{self.value:.2f}x"
        return f"{self.value:.2f}x [{self.low:.2f}, {self.high:.2f}]"


def evaluations_to_level(sample: Sample, history: History, level: float) -> np.ndarray:
    """When each trial first had an error of at most `level`; all its evaluations if it never did."""
    reached = history.errors <= level
    after = reached.argmax(axis=1)
    # The moment lies between two recorded counts: take their middle.
    middle = (history.evals[after] + history.evals[np.maximum(after - 1, 0)]) / 2
    is_exact = history.target is not None and level <= history.target
    return (
        sample.nfev
        if is_exact
        else np.where(reached.any(axis=1), np.minimum(middle, sample.nfev), sample.nfev)
    )


def log_effort_ratios(above: Sample, below: Sample, rng: np.random.Generator) -> np.ndarray:
    """The log of the ratio of mean evaluations, then its bootstrap replicates (NaN with one trial).

    The evaluations are those to the smallest error that half the trials of both samples reach, so the
    ratio has a meaning with a target, without one, and when one side never gets there.
    """
    histories = above.history(), below.history()
    level = max(np.quantile(one.errors, 0.5, method="higher") for one in (above, below))
    logs = []
    for sample, history in zip((above, below), histories, strict=True):
        effort = evaluations_to_level(sample, history, level)
        replicates = (
            rng.choice(effort, (RESAMPLES, len(effort))).mean(axis=1)
            if len(effort) > 1
            else np.full(RESAMPLES, np.nan)
        )
        logs.append(np.log([effort.mean(), *replicates]))
    return np.asarray(logs[0] - logs[1])


def geometric_mean(logs: list[np.ndarray], alpha: float) -> Ratio:
    """Over the results of `log_effort_ratios`."""
    if not logs:
        return Ratio()
    ratios = np.exp(np.mean(logs, axis=0))
    return Ratio(float(ratios[0]), *np.quantile(ratios[1:], (alpha / 2, 1 - alpha / 2)).tolist())
