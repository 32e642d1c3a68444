"""The best error so far of each trial, at the counts of evaluations at which it was recorded."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

_MAX_ENTRIES = 5 * 10**6


class ErrorHistory(NamedTuple):
    evals: np.ndarray  # (K,)
    errors: np.ndarray  # (trials, K)
    target: float | None  # on the scale of `errors`
    is_stepwise: bool = False  # improvements were logged as they came, so it holds between the counts too

    def at(self, counts: Sequence[int]) -> np.ndarray:
        """The errors at counts that were recorded, as (trials, counts)."""
        return self.errors[:, np.searchsorted(self.evals, counts)]

    def within(self, counts: np.ndarray) -> np.ndarray:
        """The errors at the last record up to each count, as (trials, counts); infinite before the first."""
        last = np.searchsorted(self.evals, counts, side="right") - 1
        return np.where(last >= 0, self.errors[:, last], np.inf)

    def until(self, count: int) -> "ErrorHistory":
        evals = np.append(self.evals[self.evals < count], count)
        return self._replace(evals=evals, errors=self.within(evals))


def of_runs(runs: Sequence[tuple[np.ndarray, np.ndarray]]) -> ErrorHistory:
    """From each run's own counts and errors, in any order. An error need not be the best so far."""
    evals = np.unique(np.concatenate([counts for counts, _ in runs]))
    longest = max(len(np.unique(counts)) for counts, _ in runs)
    is_stepwise = len(evals) > longest + len(runs) - 1  # a shared grid, apart from where each run ends
    if len(evals) * len(runs) > _MAX_ENTRIES:
        kept = np.geomspace(1, len(evals), max(2, _MAX_ENTRIES // len(runs))).round().astype(int) - 1
        evals = evals[np.unique(kept)]
    rows = []
    for counts, errors in runs:
        order = np.argsort(counts, kind="stable")
        best = np.fmin.accumulate(errors[order])
        rows.append(ErrorHistory(counts[order], best[None], None).within(evals)[0])
    return ErrorHistory(evals.astype(np.int64), np.array(rows), None, is_stepwise)


def shared_counts(histories: Sequence[ErrorHistory], wanted: np.ndarray) -> np.ndarray:
    """The counts at which every history is known exactly. `wanted` serves if that is so everywhere."""
    grids = [history.evals for history in histories if not history.is_stepwise]
    return reduce(np.intersect1d, grids) if grids else wanted
