"""Descending from one point to the nearest minimum, with every evaluation made through a `Landscape`.

In a box this is BFGS, and under constraints SciPy's SLSQP. The BFGS is our own because SciPy's tolerances
and difference steps depend on the objective's offset and scale, it fails on infinite values, and importing it
takes longer than a small search does.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

_FIRST_STEP = 0.1  # of the box
_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIES = 12
_NEGLIGIBLE = 1e-26  # of the scale
_MARGIN = 1e-11  # of the box, between the answer and a constraint


class Point(NamedTuple):
    """A flat point. `slack` has an entry for each limit of a constraint, negative where that is broken."""

    x: np.ndarray
    value: float
    slack: np.ndarray = np.empty(0)

    @property
    def violation(self) -> float:
        return float(np.maximum(-self.slack, 0).sum()) if len(self.slack) else 0.0

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. A point without a value comes last."""
        return (self.violation if self.value < np.inf else np.inf), self.value


class Landscape(Protocol):
    """What a descent needs of a problem. Evaluating may raise, to end the descent."""

    low: np.ndarray
    high: np.ndarray
    continuous: np.ndarray
    """The indices of the coordinates that a descent may move."""
    eps: float
    workers: int

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """A row for each point: its value, which is +inf for NaN, and then its slacks."""

    def derivatives(self, x: np.ndarray) -> np.ndarray | None:
        """Those of a row of `evaluate`, with a row for each coordinate; None if they are not known."""


class Ending(enum.Enum):
    MINIMUM = enum.auto()
    FLAT = enum.auto()
    """The start has no slope."""
    STUCK = enum.auto()
    """No step helps although there is a slope, as at a kink."""
    ENOUGH = enum.auto()
    """The caller ended it."""


Enough = Callable[[Point, float], bool]
"""Whether to stop at this point, given what the next step may gain."""


def point_at(landscape: Landscape, x: np.ndarray) -> Point:
    row = landscape.evaluate(x[None])[0]
    return Point(x, float(row[0]), row[1:])


def descend(
    landscape: Landscape,
    start: Point,
    scale: float,
    enough: Enough = lambda point, gain: False,
    most_steps: int | None = None,
) -> tuple[Point, Ending]:
    """`scale` is a typical difference between values in the box. SLSQP does not ask `enough`."""
    if not len(landscape.continuous) or not np.isfinite(start.value):
        return start, Ending.FLAT
    descent, dim = _Descent(landscape, scale), len(landscape.continuous)
    if len(start.slack):
        return descent.slsqp(start, most_steps or 100 + 5 * dim)
    return descent.bfgs(start, enough, most_steps or 300 + 30 * dim)


def is_smooth_at(landscape: Landscape, point: Point) -> bool:
    """Whether the values rise from a minimum as a parabola's do. From a kink they rise in straight lines."""
    if (point.slack < np.sqrt(landscape.eps)).any():
        return True  # there is no telling at a constraint
    free = landscape.continuous
    step = np.zeros(len(point.x))
    step[free] = np.sin(np.arange(1, len(free) + 1)) * (landscape.high - landscape.low)[free]
    step *= landscape.eps**0.3
    step[(point.x - 4 * abs(step) < landscape.low) | (point.x + 4 * abs(step) > landscape.high)] = 0
    if not step.any():
        return True
    rises = landscape.evaluate(point.x + np.outer([1, -1, 4, -4], step))[:, 0] - point.value
    return bool(0 < 12 * rises[:2].sum() < rises[2:].sum() < np.inf)


class _Descent:
    """Steps and slopes cover the continuous coordinates, and are measured in sides of the box."""

    def __init__(self, landscape: Landscape, scale: float) -> None:
        self.landscape, self.free, self.scale = landscape, landscape.continuous, scale
        self.low, self.high = landscape.low[self.free], landscape.high[self.free]
        self.width = self.high - self.low
        self.is_central, self.may_be_exact = False, True

    def _moved(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = x.copy()
        moved[self.free] = np.clip(x[self.free] + step * self.width, self.low, self.high)
        return moved

    def _neighbours(self, x: np.ndarray, value: float, side: int = 1) -> np.ndarray:
        """A row for each coordinate, a difference step away. Larger roundings need longer steps."""
        at, eps = x[self.free], self.landscape.eps
        rounding = eps * max(1.0, abs(value) / self.scale)
        size = np.clip(np.abs(at), self.width / 100, self.width)
        length = np.maximum(rounding ** (1 / 3 if self.is_central else 1 / 2) * size, 64 * eps * np.abs(at))
        length = side * np.minimum(length, self.width / 4)
        other = np.where((at + length > self.high) | (at + length < self.low), at - 2 * length, at + length)
        rows = np.tile(x, (len(at), 1))
        rows[np.arange(len(at)), self.free] = other
        return rows

    def _slopes(self, point: Point) -> np.ndarray:
        """Of the value and the slacks, with a row for each coordinate."""
        if self.may_be_exact:
            exact = self.landscape.derivatives(point.x)
            self.may_be_exact = exact is not None and bool(np.isfinite(exact[self.free]).all())
            if exact is not None and self.may_be_exact:
                return exact[self.free] * self.width[:, None]

        def quotients(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            steps = ((rows - point.x)[:, self.free] / self.width).sum(axis=1, keepdims=True)
            rises = self.landscape.evaluate(rows) - np.append(point.value, point.slack)
            with np.errstate(all="ignore"):
                return rises / steps, steps

        rows = self._neighbours(point.x, point.value)
        if self.is_central:
            both = quotients(np.vstack([rows, self._neighbours(point.x, point.value, -1)]))
            (ahead, behind), (a, b) = (np.split(part, 2) for part in both)
            with np.errstate(all="ignore"):
                slopes = (ahead * b - behind * a) / (b - a)
            slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(ahead), ahead, behind))
        else:
            slopes = quotients(rows)[0]
        return np.where(np.isfinite(slopes), slopes, 0)

    def _line_search(self, start: Point, step: np.ndarray, slope: float) -> Point | None:
        """A lower point near the least along the step. A try costs less than a gradient, so take a few."""
        best, best_length, length = None, 0.0, 1.0
        workers = self.landscape.workers
        for attempt in range(_MOST_TRIES):
            x = self._moved(start.x, length * step)
            if np.array_equal(x, (best or start).x):
                break
            if workers > 1 and not attempt:  # idle workers begin on the gradient there
                self.landscape.evaluate(np.vstack([x, self._neighbours(x, start.value)]))
            point = point_at(self.landscape, x)
            gain = start.value - point.value
            bend = -gain - slope * length
            least = -slope * length**2 / (2 * bend) if bend > 0 else np.inf
            if best is not None:
                if point.value >= best.value:
                    break
            elif not gain > -_SUFFICIENT_DECREASE * slope * length:
                if -slope * length < self.landscape.eps * abs(start.value):
                    break
                length = min(max(least, length / 10), length / 2)
                continue
            is_last = length < best_length or (attempt > 0 and length < 1)
            best, best_length = point, length
            if is_last or (0.7 if workers == 1 else 0) < least / length < (1.5 if workers == 1 else 4):
                break
            length = min(least, 4 * length)
        return best

    def _newton_step(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray | None) -> np.ndarray:
        """Coordinates that press against a bound are held."""
        at_low, at_high = x[self.free] <= self.low, x[self.free] >= self.high
        held = (at_low & (gradient > 0)) | (at_high & (gradient < 0))
        step = np.where(held, 0, -gradient)
        if hessian is None or not step.any():
            return step * (_FIRST_STEP / max(np.abs(step).max(), np.finfo(float).tiny))
        while True:
            step = np.zeros(len(step))
            try:
                step[~held] = -np.linalg.solve(hessian[~held][:, ~held], gradient[~held])
            except np.linalg.LinAlgError:
                return self._newton_step(x, gradient, None)
            outward = (at_low & (step < 0)) | (at_high & (step > 0))
            if not outward.any():
                return step / max(1, np.abs(step).max())
            held |= outward

    def bfgs(self, start: Point, enough: Enough, most_steps: int) -> tuple[Point, Ending]:
        # The gradient and the Hessian are divided by the scale, so that their products cannot overflow.
        point, gradient, hessian = start, self._slopes(start)[:, 0] / self.scale, None
        if not gradient.any():
            return start, Ending.FLAT
        gained, failures = np.inf, 0
        for _ in range(most_steps):
            step = self._newton_step(point.x, gradient, hessian)
            slope = float(gradient @ step) * self.scale
            floor = max(4 * self.landscape.eps * abs(point.value), _NEGLIGIBLE * self.scale)
            if enough(point, max(-slope, gained)):
                return point, Ending.ENOUGH
            found = self._line_search(point, step, slope) if -slope > floor else None
            if found is None:
                gained = 0.0
                if not (self.is_central or self.may_be_exact):
                    if enough(point, max(-slope, 0)):
                        return point, Ending.ENOUGH
                    self.is_central = True
                    gradient = self._slopes(point)[:, 0] / self.scale
                    continue
                if abs(slope) <= max(1e4 * floor, self.landscape.eps * self.scale):
                    return point, Ending.MINIMUM
                if hessian is None or (failures := failures + 1) > 1:
                    break
                hessian = None
                continue
            gained, moved = point.value - found.value, (found.x - point.x)[self.free] / self.width
            if enough(found, np.inf):
                return found, Ending.ENOUGH
            # Within a few difference steps of the minimum, forward differences point astray.
            self.is_central |= bool(np.abs(moved).max() < np.sqrt(self.landscape.eps) / 100)
            point, before, gradient = found, gradient, self._slopes(found)[:, 0] / self.scale
            hessian = _updated(hessian, moved, gradient - before)
        return point, Ending.STUCK

    def slsqp(self, start: Point, most_steps: int) -> tuple[Point, Ending]:
        from scipy.optimize import minimize  # slow to import

        if not np.isfinite(start.slack).all():
            return start, Ending.STUCK
        origin = start.x[self.free]
        zero = np.zeros(len(origin))
        points, slopes = {zero.tobytes(): start}, {zero.tobytes(): self._slopes(start)}
        lengths = np.linalg.norm(slopes[zero.tobytes()], axis=0)
        # SLSQP's first step is the gradient, and its tolerance is absolute.
        units = np.where(lengths > 0, lengths, 1.0)
        units[0] = (lengths[0] or self.scale) / _FIRST_STEP
        margin = np.where(lengths[1:] > 0, _MARGIN * (self.landscape.eps / np.finfo(float).eps) ** 0.5, 0)

        def at(step: np.ndarray) -> Point:
            if (key := step.tobytes()) not in points:
                points[key] = point_at(self.landscape, self._moved(start.x, np.nan_to_num(step)))
            return points[key]

        def slopes_at(step: np.ndarray) -> np.ndarray:
            if (key := step.tobytes()) not in slopes:
                slopes[key] = self._slopes(at(step))
            return np.ascontiguousarray((slopes[key] / units).T)

        outcome = minimize(
            lambda step: min((at(step).value - start.value) / units[0], 1e10),
            zero,
            jac=lambda step: slopes_at(step)[0],
            bounds=np.stack([self.low - origin, self.high - origin], axis=1) / self.width[:, None],
            constraints={
                "type": "ineq",
                "fun": lambda step: np.clip(at(step).slack / units[1:] - margin, -1e10, 1e10),
                "jac": lambda step: slopes_at(step)[1:],
            },
            method="SLSQP",
            options={"maxiter": most_steps, "ftol": self.landscape.eps * 1e3},
        )
        # It may end just outside. Newton's steps on the limits that are broken or near lead back in.
        step = np.nan_to_num(outcome.x)
        for attempt in range(4):
            if not 0 < at(step).violation < np.inf:
                break
            lack = margin * 10**attempt - at(step).slack / units[1:]
            near = lack > -lack.max()
            inside = (at(step).x[self.free] > self.low) & (at(step).x[self.free] < self.high)
            rows = slopes_at(np.nan_to_num(outcome.x))[1:][near] * inside
            step = step + np.linalg.lstsq(rows, np.maximum(lack[near], 0))[0]
        best = min(points.values(), key=lambda point: point.rank)
        if not lengths[0] and start.violation == 0:
            return best, Ending.FLAT
        return best, Ending.MINIMUM if outcome.success and best.violation == 0 else Ending.STUCK


def _updated(hessian: np.ndarray | None, step: np.ndarray, change: np.ndarray) -> np.ndarray | None:
    """The BFGS update. A model that proves too stiff is first scaled down (Al-Baali 1998)."""
    curvature = step @ change
    if not curvature > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return hessian
    if hessian is None:
        hessian = np.eye(len(step)) * curvature / (step @ step)
    pushed = hessian @ step
    expected = step @ pushed
    if not expected > 0:
        return None
    kept = (hessian - np.outer(pushed, pushed / expected)) * min(max(curvature / expected, 0.5), 1)
    return kept + np.outer(change, change / curvature)
