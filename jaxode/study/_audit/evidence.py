"""An audit's ratios of evaluations, with bootstrap intervals, and the verdicts that follow from them."""

import math
from typing import NamedTuple

import numpy as np

from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._analysis.statistics import RESAMPLES

TOLERANCE = 1.5  # a slowdown beyond this factor is a bias
_CONDITIONS = ("given", "shifted", "rotated")


class Ratio(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def __str__(self) -> str:
        if math.isnan(self.low):
            return "-" if math.isnan(self.value) else f"{self.value:.2f}x"
        return f"{self.value:.2f}x [{self.low:.2f}, {self.high:.2f}]"


def evaluations_to_level(sample: Sample, history: ErrorHistory, level: float) -> np.ndarray:
    """When each trial first had an error of at most `level`; all its evaluations if it never did."""
    reached = np.isfinite(history.errors) & (history.errors <= level)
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
    ratio has a meaning with a target, without one, and when one side never gets there. Where
    most trials stay infeasible, they are those to the first feasible point.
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


class Design(NamedTuple):
    baselines: dict[str, str | None]
    controls: dict[str, str]
    centre_errors: dict[tuple[str, int], list[float]]  # one per instance
    shift: float


def condition_label(function: str, condition: str) -> str:
    return function if condition == "given" else f"{function} [{condition}]"


class Evidence:
    """Every ratio of an audit: for each algorithm over all functions, and on each function."""

    def __init__(self, data: Dataset, design: Design) -> None:
        self.data, self.design = data, design
        self.rows = [Row(*key) for key in design.centre_errors]
        self.overall: dict[str, dict[str, Ratio]] = {}
        self.by_row: dict[tuple[Row, str], dict[str, Ratio]] = {}
        for algorithm in design.baselines:
            self._measure(algorithm)

    def _sample(self, row: Row, condition: str, algorithm: str | None) -> Sample | None:
        return self.data.samples.get(
            (Row(condition_label(row.function, condition), row.dim), algorithm or "")
        )

    def _measure(self, name: str) -> None:
        baseline, control = self.design.baselines[name], self.design.controls.get(name)
        sides = {
            "shift_slowdown": (("shifted", name), ("given", name)),
            "rotation_slowdown": (("rotated", name), ("given", name)),
            "gain": (("given", baseline), ("given", name)),
            "gain_shifted": (("shifted", baseline), ("shifted", name)),
            "gain_rotated": (("rotated", baseline), ("rotated", name)),
            "gain_over_random": (("shifted", control), ("shifted", name)),
        }
        rng, alpha = np.random.default_rng(0), self.data.rules.alpha
        self.overall[name] = {}
        for ratio, pair in sides.items():
            found = []
            for row in self.rows:
                above, below = (self._sample(row, *side) for side in pair)
                logs = []
                if above and below and (above.feasible.any() or below.feasible.any()):
                    logs = [log_effort_ratios(above, below, rng)]
                self.by_row.setdefault((row, name), {})[ratio] = geometric_mean(logs, alpha)
                found += logs
            self.overall[name][ratio] = geometric_mean(found, alpha)

    def errors(self, row: Row, name: str) -> dict[str, float]:
        def median(condition: str, algorithm: str | None) -> float:
            sample = self._sample(row, condition, algorithm)
            return float(np.median(sample.errors)) if sample else math.nan

        return {
            "centre_error": float(np.median(self.design.centre_errors[row.function, row.dim or 0])),
            **{f"error_{condition}": median(condition, name) for condition in _CONDITIONS},
            "error_random_points": median("shifted", self.design.controls.get(name)),
        }

    def words(self, name: str) -> dict[str, str]:
        ratios, has_control = self.overall[name], name in self.design.controls
        return {
            "centre": bias(ratios["shift_slowdown"]),
            "axes": bias(ratios["rotation_slowdown"]),
            "verdict": _gain_verdict(ratios, has_control) if self.design.baselines[name] else "baseline",
        }


def bias(slowdown: Ratio) -> str:
    return "biased" if slowdown.low > TOLERANCE else "clear" if slowdown.high < TOLERANCE else "inconclusive"


def _gain_verdict(ratios: dict[str, Ratio], has_control: bool) -> str:
    needed = ["gain", "gain_shifted", "gain_rotated", *["gain_over_random"] * has_control]
    if any(math.isnan(ratios[name].low) for name in needed):
        return "inconclusive"
    failures = {
        "gain": "no gain",
        "gain_shifted": "lost when shifted",
        "gain_rotated": "lost when rotated",
        "gain_over_random": "no better than random",
    }
    return next((verdict for name, verdict in failures.items() if ratios[name].low <= 1), "real")
