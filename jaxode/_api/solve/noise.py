"""How `solve` notices noise, and searches in spite of it.

The lowest value that a noisy search has seen is mostly luck. So each run names a few candidates, which are
compared by their means, and the winner is evaluated afresh for the result.
"""

import contextlib
import itertools
import math
from collections import deque

import numpy as np

from jaxode._api.solve import evolution
from jaxode._api.solve.record import Record
from jaxode._compile.numpy_tracing import global_generators
from jaxode._engine.state import Status
from jaxode._refine.descent import Point
from jaxode._refine.evaluator import OutOfBudgetError, best_of, order_of

_FINAL_EVALS, _FINAL_SHARE = 50, 0.1
_REPEATS = 8
_WIDENING = 3


def shows_noise(record: Record, sample: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether one point gives two values. It is called again only if there is a sign that it will."""
    best, generators = best_of(*sample), global_generators()
    values = np.unique(sample[1][np.isfinite(sample[1][:, 0]), 0])
    if not len(values):
        return False
    step = np.zeros(len(best.x))
    step[record.continuous] = (record.high - record.low)[record.continuous] * record.eps**0.63
    step = np.where(best.x + 2 * step > record.high, -step, step)
    if step.any():
        rises = np.diff([best.value, *record.evaluate(best.x + np.outer([1, 2], step))[:, 0]])
        scale = values[min(1, len(values) - 1)] - values[0]
        rounding = record.eps**0.7 * scale + 1e3 * record.eps * abs(best.value)
        is_rough = rises.all() and abs(rises[1] - rises[0]) > rounding and np.isfinite(rises).all()
    else:
        record.sample(1)
        is_rough = False
    if not is_rough and global_generators() == generators:
        return False
    return bool(record.evaluate_again(best.x)[0] != best.value)


class NoisyStrategy:
    """Rounds of differential evolution and of CMA-ES around the leader, until two bring no clear gain.

    Attributes:
        answer: The leader, with the mean of evaluations that had no part in choosing it.
        standard_error: Of that mean.
    """

    def __init__(self, record: Record, random: np.random.Generator, effort: float) -> None:
        self.record, self.random, self.effort = record, random, effort
        self.free = np.flatnonzero(record.low < record.high)
        self.searches = self.found = 0
        self.answer: Point | None = None
        self.standard_error = math.nan
        self._candidates: list[np.ndarray] = []

    def run(self, x0: np.ndarray | None) -> Status:
        record = self.record
        final = min(int(_FINAL_EVALS * self.effort), max(int(_FINAL_SHARE * record.limit), 2))
        self._candidates = [record.best.x, *(() if x0 is None else (x0,))]
        try:
            with record.holding_back(2 * final, 2 * _FINAL_SHARE):
                status = self._search() if len(self.free) else Status.CONVERGED
        except OutOfBudgetError:
            status = record.stopped_by
            with record.holding_back(final, _FINAL_SHARE), contextlib.suppress(OutOfBudgetError):
                self._race(max(final // len(self._candidates), 1))
        self._measure(final)
        return status

    def _measure(self, count: int) -> None:
        record = self.record
        rows: list[np.ndarray] = []
        with contextlib.suppress(OutOfBudgetError):
            while len(rows) < count:
                size = min(record.workers, count - len(rows), max(record.limit - record.count, 1))
                rows += list(record.evaluate(np.tile(self._candidates[0], (size, 1))))
        if len(found := np.array([row for row in rows if row[0] < np.inf])):
            self.answer = Point(self._candidates[0], float(found[:, 0].mean()), found[:, 1:].mean(axis=0))
            if len(found) > 1:
                self.standard_error = float(found[:, 0].std(ddof=1) / math.sqrt(len(found)))

    def _search(self) -> Status:
        record, dim = self.record, len(self.free)
        for number in itertools.count():
            growth = math.sqrt(2) ** number
            size = int((8 + 4 * dim) * growth)
            budget = min(int(20 * size * growth * math.sqrt(dim / 2)), (record.limit - record.count) // 3)
            if budget >= 3 * size:
                last = deque(evolution.differential_evolution(record, size, budget, self.random), maxlen=5)
                self._nominate(*map(np.vstack, zip(*last, strict=True)))
            is_better = self._race(_REPEATS * growth**2)
            self._adapt(0.1 if number == 0 else 0.03, repeats=int(growth))
            is_better |= self._race(_REPEATS * growth**2)
            self.searches, self.found = number + 1, 1 if is_better else self.found + 1
            if self.found > 2 * self.effort and record.count > record.earlier_count:
                break
        return Status.CONVERGED

    def _nominate(self, points: np.ndarray, rows: np.ndarray) -> None:
        """The best point, and the centre of the better half, in which the luck averages out."""
        order = order_of(rows)
        centre = points[order[: -(-len(order) // 2)]].mean(axis=0)
        centre = np.clip(
            np.where(self.record.integers, centre.round(), centre), self.record.low, self.record.high
        )
        self._candidates += [centre, points[order[0]]]

    def _adapt(self, step: float, repeats: int) -> None:
        """CMA-ES from the leader, until its values no longer fall."""
        record, window = self.record, 8 + len(self.free)
        recent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=window)
        levels: list[float] = []
        widening = _WIDENING if record.limit - record.count > 300 * len(self.free) else 1
        run = evolution.cma_es(record, self._candidates[0], step, self.random, self.free, widening, repeats)
        try:
            for points, rows in run:
                recent.append((points, rows))
                levels.append(rows[order_of(rows)[len(rows) // 4], 0])
                if len(levels) >= 2 * window:
                    if not np.median(levels[-window:]) < np.median(levels[-2 * window : -window]):
                        break
                    if np.all(np.ptp(points, axis=0) <= np.sqrt(record.eps) * (record.high - record.low)):
                        break
        finally:
            for part in (list(recent), list(recent)[-2:]) if recent else ():
                self._nominate(*map(np.vstack, zip(*part, strict=True)))

    def _race(self, repeats: float) -> bool:
        """Keep the candidate with the best mean. Returns whether it is clearly better than the leader."""
        points, count = np.array(self._candidates), int(repeats)
        rows = self.record.evaluate(np.tile(points, (count, 1))).reshape(count, len(points), -1)
        values = np.ma.masked_invalid(rows)  # a failed call says nothing about the mean
        means = values.mean(axis=0).filled(-np.inf)
        means[means[:, 0] == -np.inf, 0] = np.inf
        winner = order_of(means)[0]
        self._candidates = [points[winner]]
        error = math.sqrt(values[:, [0, winner], 0].var(axis=0).filled(0).sum() / max(count - 1, 1))
        leader, best = (Point(points[i], means[i, 0], means[i, 1:]) for i in (0, winner))
        return best.rank[0] < leader.rank[0] or best.value < leader.value - 3 * error
