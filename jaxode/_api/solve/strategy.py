"""How `solve` searches a function without noise, and when it stops.

It works in rounds of growing size. A round has descents from the best of a new sample, a scan along each
coordinate, and a run of differential evolution that ends in a descent. Each descent from a sample, and each
run, is an independent *search*. Every decision compares differences of values with each other, so none
depends on the objective's offset or scale. experiments/solve says how it was tuned and judged.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxode._api.solve import evolution
from jaxode._api.solve.record import Record
from jaxode._engine.state import Status
from jaxode._refine.descent import Ending, Point, descend, is_smooth_at, point_at
from jaxode._refine.evaluator import best_of, order_of

# The first round. Later ones have twice the evaluations of the one before.
_SAMPLES_PER_DIM, _STARTS, _PLACES_ON_A_LINE, _GENERATIONS = 10, 4, 24, 20
_MOST_SAMPLES = 2000
_NEAR = 1e-3
"""Points within this share of the box lie in one minimum."""
_SAME_VALUE = 1e-11
"""So do values within this share of the distance from the best value to the best sampled one."""
_HOPELESS = 1e-3
"""A descent ends once its steps gain less than this share of its distance to the best value."""
_ZOOM, _MOST_ZOOMS = 1e-2, 5
"""Where a minimum hides smaller ones, the search begins anew in this share of the box."""
_FINDS, _PATIENCE, _PATIENCE_PER_DIM = 4, 4, 2500


class Strategy:
    """The search's state. `run` ends with a status, or with the record's `OutOfBudgetError`.

    Attributes:
        searches: The independent searches so far.
        found: How many of them ended in the best minimum.
    """

    def __init__(self, record: Record, random: np.random.Generator, effort: float, zooms: int = 0) -> None:
        self.record, self.random, self.effort = record, random, effort
        self.free = np.flatnonzero(record.low < record.high)
        self.dim, self.width = len(self.free), (record.high - record.low)[self.free]
        self.searches = self.found = self._found_by_evolution = 0
        self._zooms, self._began_at = zooms, record.count + record.repeats if zooms else 0
        self._improved_at = self._began_at
        self._visited: list[Point] = []
        self._minimum: Point | None = None
        self._ending = Ending.STUCK
        self._sampled_values = np.empty(0)

    def run(self, first_sample: tuple[np.ndarray, np.ndarray], x0: np.ndarray | None) -> Status:
        self._sampled_values = first_sample[1][:, 0]
        if self.record.has_seen_every_point:
            return Status.CONVERGED
        if x0 is not None:
            self._search_from(point_at(self.record, x0))
        self._multistart(first_sample, 1)
        for round_ in self._rounds():
            if self.record.has_seen_every_point:
                break
            if (status := self._verdict(round_)) is not Status.RUNNING:
                self._finish()
                if self._verdict(round_) is not Status.RUNNING:
                    return self._look_closer(status)
        return Status.CONVERGED

    def _rounds(self) -> Iterator[float]:
        """Searches without end, and yields the rounds done wherever it may stop."""
        for number in itertools.count():
            growth = math.sqrt(2) ** number
            sample = self.record.sample(
                min(int(_SAMPLES_PER_DIM * (self.dim + 1) * growth**2), _MOST_SAMPLES)
            )
            self._sampled_values = np.append(self._sampled_values, sample[1][:, 0])
            self._multistart(sample, int(_STARTS * growth))
            self._scan(int(_PLACES_ON_A_LINE * growth))
            yield number + 0.5
            size = int((8 + 4 * self.dim) * growth)
            self._evolve(size, int(size * _GENERATIONS * growth * math.sqrt(self.dim / 2)))
            yield number + 1

    def _verdict(self, rounds: float) -> Status:
        record, effort = self.record, self.effort
        if record.count <= record.earlier_count or (effort > 1 and rounds < 1 + math.log2(effort)):
            return Status.RUNNING
        is_plain = len(record.continuous) == self.dim and not record.problem.is_constrained
        is_feasible = record.best.rank[0] == 0
        if rounds < 1:
            return Status.CONVERGED if is_plain and self.found == self.searches > _FINDS else Status.RUNNING
        finds = self.found + (self._found_by_evolution >= 2)
        if is_feasible and finds >= _FINDS * effort:
            return Status.CONVERGED
        patience = _PATIENCE * (self._improved_at - self._began_at)
        patience += _PATIENCE_PER_DIM * self.dim * (1 if is_feasible else 3)
        spent = record.count + record.repeats - self._began_at
        return Status.STAGNATED if spent > effort * patience else Status.RUNNING

    @property
    def _scale(self) -> float:
        """How far the better points of the box lie above the best. The worst may be far off any scale."""
        values = np.unique(np.append(self._sampled_values, self.record.best.value))
        values = values[np.isfinite(values)]
        return float(values[1 + len(values) // 8] - values[0]) if len(values) > 1 else 1.0

    def _span(self, points: np.ndarray | list[np.ndarray]) -> float:
        return float(np.max(np.ptp(points, axis=0)[self.free] / self.width))

    def _tolerance(self, value: float) -> float:
        above = self._sampled_values[(self._sampled_values > value) & (self._sampled_values < np.inf)]
        gap = float(above.min()) - value if len(above) else 0.0
        return max(_SAME_VALUE * gap, 16 * self.record.eps * abs(value))

    def _is_at_minimum(self, point: Point) -> bool:
        minimum = self._minimum
        if minimum is None or (point.rank[0] > 0) != (minimum.rank[0] > 0) or point.value == np.inf:
            return False
        if point.rank[0] == 0 and abs(point.value - minimum.value) <= self._tolerance(minimum.value):
            return True
        integers = self.record.integers
        return self._span([point.x, minimum.x]) < _NEAR and np.array_equal(
            point.x[integers], minimum.x[integers]
        )

    def _descend(self, start: Point) -> bool:
        """Returns whether it ended in the best minimum. Only a descent that leads goes to full precision."""
        scale, minimum = self._scale, self._minimum

        def enough(point: Point, gain: float) -> bool:
            if minimum is None or point.rank < minimum.rank:
                return False
            return gain < _HOPELESS * (point.value - minimum.value) or self._is_at_minimum(point)

        end, ending = descend(self.record, start, scale, enough)
        self._visited += [start, end]
        return self._note(end, ending)

    def _note(self, end: Point, ending: Ending) -> bool:
        is_same = self._is_at_minimum(end)
        if self._minimum is not None and not end.rank < self._minimum.rank:
            return is_same
        self._minimum, self._ending = end, ending
        if not is_same:
            self.found, self._found_by_evolution, self._improved_at = (
                0,
                0,
                max(self.record.count, self._began_at),
            )
        return True

    def _search_from(self, start: Point) -> None:
        is_found = self._descend(start)
        self.searches += 1
        # That a start on a plateau stays there is no evidence.
        self.found += is_found and (not self.found or self._visited[-1] is not start)

    def _multistart(self, sample: tuple[np.ndarray, np.ndarray], starts: int) -> None:
        """Descend from good points that lie far from better ones, and from earlier descents."""
        order = order_of(sample[1])[: -(-len(sample[1]) // 2)]
        points, rows = sample[0][order], sample[1][order]
        unit = points[:, self.free] / self.width
        apart = np.array(
            [np.sum((unit[:i] - x) ** 2, axis=1).min(initial=np.inf) for i, x in enumerate(unit)]
        )
        seen = 0
        for _ in range(starts):
            for point in self._visited[seen:]:
                apart = np.minimum(apart, np.sum((unit - point.x[self.free] / self.width) ** 2, axis=1))
            seen, index = len(self._visited), np.argmax(apart / np.sqrt(1 + np.arange(len(unit))))
            if apart[index] > 0:
                self._search_from(Point(points[index], rows[index, 0], rows[index, 1:]))

    def _follow_up(self, start: Point) -> None:
        """A descent from a point that owes something to the best one, and so confirms nothing."""
        self._descend(start)
        self.found = max(self.found, 1)

    def _scan(self, count: int) -> None:
        best = self.record.best
        for index in self.random.permutation(self.free):
            best = self._scan_line(best, index, count)
        if self._minimum is None or best.rank < self._minimum.rank:
            self._follow_up(best)

    def _scan_line(self, start: Point, index: int, count: int) -> Point:
        """Try places all along one coordinate, more densely nearby, and then the most promising dips."""
        record, here, shift = self.record, start.x[index], self.random.random()
        low, high, is_integer = record.low[index], record.high[index], record.integers[index]
        near = (high - low) * 0.2 * 0.01 ** ((np.arange(count // 3) + shift) / (count // 3))
        grid = low + (np.arange(count) + shift) / count * (high - low + is_integer) - is_integer / 2
        places = np.concatenate([grid, here + near, here - near, [here - 1, here + 1] * int(is_integer)])
        line, best = {here: start.value if start.rank[0] == 0 else np.inf}, start
        for wanted in (3, 2, 1, 1, 0):
            places = np.setdiff1d(np.clip(places.round() if is_integer else places, low, high), list(line))
            if not len(places):
                break
            points = np.tile(start.x, (len(places), 1))
            points[:, index] = places
            rows = record.evaluate(points)
            best = min(best, best_of(points, rows), key=lambda point: point.rank)
            line.update(
                zip(places, np.where((rows[:, 1:] >= 0).all(axis=1), rows[:, 0], np.inf), strict=True)
            )
            places = _dips(line, apart_from=here)[: max(wanted, record.workers * bool(wanted))]
        return best

    def _evolve(self, size: int, budget: int) -> None:
        best = None
        for points, rows in evolution.differential_evolution(self.record, size, budget, self.random):
            found = best_of(points, rows)
            best = found if best is None or found.rank < best.rank else best
            if len(points) > 3 and self._span(points) < _NEAR:
                break
        assert best is not None
        is_found = self._descend(best)
        self.searches += 1
        # A population that never left a plateau has found nothing.
        if is_found and (not self.found or np.mean(self._sampled_values == best.value) < 0.5):
            self.found, self._found_by_evolution = self.found + 1, self._found_by_evolution + 1

    def _finish(self) -> None:
        """What is too costly for every minimum."""
        record = self.record
        if not len(record.continuous) or record.best.value == np.inf:
            return
        self._try_next_integers()
        assert self._minimum is not None
        if self._ending is not Ending.MINIMUM or not is_smooth_at(record, self._minimum):
            self._close_in_without_gradients()

    def _is_settled_within(self, share: float) -> bool:
        """Whether a descent in that share of the box around the best point ends where that point lies."""
        record, best = self.record, self.record.best
        if np.any(
            (share * (record.high - record.low) < np.sqrt(record.eps) * np.abs(best.x))[record.continuous]
        ):
            return True  # rounding would blur so small a window
        with record.zoomed(share):
            start = best_of(*record.sample(2))
            rise = abs(start.value - best.value)
            if not 0 < rise < np.inf:
                return True
            end, ending = descend(record, start, rise)
        gap = end.value - best.value
        is_level = abs(gap) <= max(1e-9 * rise, 1e3 * record.eps * abs(best.value))
        is_near = self._span([end.x, best.x]) < max(1e-4 * share, np.sqrt(record.eps))
        # A descent that stops short, at a kink or in the function's own rounding, has found no other minimum.
        stopped_short = gap > 0 and (ending is not Ending.MINIMUM or gap > rise / 2)
        return is_level or is_near or stopped_short or end.rank[0] > 0

    def _look_closer(self, status: Status) -> Status:
        """All tolerances follow the box, so in a far too wide one, searches agree where no minimum is."""
        record, before = self.record, self.record.best
        if not len(record.continuous) or before.rank[0] > 0 or self._zooms == _MOST_ZOOMS:
            return status
        if self._is_settled_within(_NEAR) and self._is_settled_within(_NEAR**2):
            return status
        if record.best is not before:  # It may lie in a long valley, which leads out of any window.
            self._sampled_values = np.empty(0)
            self._close_in_without_gradients()
        with record.zoomed(_ZOOM):
            closer = Strategy(record, self.random, self.effort, self._zooms + 1)
            try:
                return closer.run(record.sample(2 * closer.dim + 4), record.best.x)
            finally:
                self.searches, self.found = self.searches + closer.searches, closer.found or self.found

    def _try_next_integers(self) -> None:
        """The next whole number may be better only once the continuous variables have followed it."""
        record, tried_at = self.record, None
        while tried_at != self._improved_at:
            tried_at = self._improved_at
            for index, step in itertools.product(np.flatnonzero(record.integers), (-1, 1)):
                x = record.best.x.copy()
                x[index] += step
                if record.low[index] <= x[index] <= record.high[index]:
                    self._follow_up(point_at(record, x))

    def _close_in_without_gradients(self) -> None:
        record, idle, last = self.record, 0, self.record.best
        for points, rows in evolution.cma_es(record, last.x, 3 * _NEAR, self.random, record.continuous):
            idle, last = (idle + 1 if record.best is last else 0), record.best
            is_level = rows[:, 0].max() <= rows[:, 0].min() + self._tolerance(last.value)
            if is_level or self._span(points) < record.eps**0.75 or idle > 30 + 15 * self.dim:
                break
        self._note(record.best, Ending.STUCK)
        self.found = max(self.found, 1)


def _dips(line: dict[float, float], apart_from: float) -> np.ndarray:
    """The vertices of parabolas through each dip of a line and its two neighbours, the lowest first."""
    places, values = np.array(sorted(line.items())).T
    before, inner, after = values[:-2], values[1:-1], values[2:]
    is_dip = (inner < before) & (inner <= after) & (places[1:-1] != apart_from)
    at = 1 + np.flatnonzero(is_dip & (np.maximum(before, after) < np.inf))
    back, ahead = places[at] - places[at - 1], places[at + 1] - places[at]
    with np.errstate(all="ignore"):
        falling, rising = (values[at] - values[at - 1]) / back, (values[at + 1] - values[at]) / ahead
        bend = (rising - falling) / (back + ahead)
        shift = np.nan_to_num(-(falling / bend + back) / 2)
        return (places[at] + shift)[np.argsort(values[at] - bend * shift**2)]
