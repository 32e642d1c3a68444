"""Deciding how much to search. Restarts come in rounds, and a curve leaves once its minimum is confirmed."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxode import _random
from jaxode._compile.compiler import Program, compiled
from jaxode._fit import losses, restart, statistics
from jaxode._fit.model import Curve, Traced
from jaxode._fit.restart import Method, Minimum, Start
from jaxode._fit.statistics import FitStatus, Statistics
from jaxode._problem.problem import Problem
from jaxode._runners.runner import in_background, rows_of
from jaxode._util.machine import core_count

_ROUNDS = ((2, 8), (2, 8), (4, 16), (8, 32), (16, 64), (32, 64))
"""Each round's restarts, and their generations for every two parameters that are not linear."""
_MOST_RESTARTS = sum(restarts for restarts, _ in _ROUNDS)
_STEPS, _MOST_STEPS, _MOST_OPAQUE_STEPS = 64, 4096, 256
"""The local steps of every restart, and of the lowest if it needs more."""
_HITS = np.array([[2, 3], [4, 6], [6, 6]])
"""How many restarts must reach a minimum that looks right, suspect or poor: if all did, and if not."""
_SPARE_WORK = 1e8
"""In values of the model: about a second, which is less than compiling takes."""
_COST_OF_A_SOLVER, _COST_ON_THE_HOST = 100, 1000
_RIVAL_COST, _RIVAL_DISTANCE = 4, 4
"""A rival minimum is worse by less than two standard errors' worth, but lies more than four away."""


class FitSettings(NamedTuple):
    """Arguments of `fit`, checked."""

    loss: str
    f_scale: float | None
    is_absolute: bool
    effort: float
    seed: int
    wants_vmap: bool


class Fits(NamedTuple):
    """Arrays with a row for each curve."""

    best: Minimum
    fitted: np.ndarray
    statistics: Statistics
    restarts: np.ndarray
    disagree: np.ndarray

    @property
    def status(self) -> np.ndarray:
        flags = (
            FitStatus.AT_BOUND * self.statistics.at_bound.any(axis=1)
            + FitStatus.UNIDENTIFIED * self.statistics.unidentified.any(axis=1)
            + FitStatus.RESTARTS_DISAGREE * self.disagree
            + FitStatus.POOR_FIT * self.statistics.is_poor
            + FitStatus.NOT_CONVERGED * ~self.best.converged
        )
        return np.where(np.isfinite(self.best.cost), flags, FitStatus.FAILED)


class Fitter:
    """Fits a block of curves at a time, through two programs of a fixed shape.

    `unit_box` is the problem that every search solves. It says on which device, and in which precision.
    """

    def __init__(self, traced: Traced, unit_box: Problem, settings: FitSettings) -> None:
        self.traced, self.unit_box, self.settings = traced, unit_box, settings
        self.devices, self.free = unit_box.devices[:1], traced.parameters.free
        on_cpu = self.devices[0].platform == "cpu" and not settings.wants_vmap
        linear = traced.linear_parameters(self.devices)
        searched = max(len(self.free) - len(linear), 2)
        population = 8 * min(searched // 2 + 1, 8)
        self.method = Method(
            settings.loss, linear, tuple(traced.parameters.is_log.tolist()), population, on_cpu
        )
        self._generations = [math.ceil(length * settings.effort * searched / 2) for _, length in _ROUNDS]

        curves, points = traced.data.y.shape
        if on_cpu:
            most, room = 8 if traced.model.is_opaque else 64, 2**20 // (points * (len(self.free) + 1))
        else:
            most = 128 if curves <= 8 else 4096
            room = 2**26 // (points * (population * (len(linear) + 1) + len(self.free) ** 2))
        self.rows = min(most, 1 << max(room.bit_length() - 1, 0))
        """In a call of a program."""
        self.block = self.rows * (16 if on_cpu else 2)
        """The curves that go through the rounds together."""
        cost = _COST_ON_THE_HOST if traced.on_host else _COST_OF_A_SOLVER if traced.model.is_opaque else 1
        generations = itertools.accumulate(
            n * g for (n, _), g in zip(_ROUNDS, self._generations, strict=True)
        )
        self._affordable = [
            _SPARE_WORK * settings.effort / (g * population * max(points, 100) * cost) for g in generations
        ]
        """How many curves the spare work takes to the end of each round."""
        self._programs: dict[Callable[..., Any], Program] = {}

    def _run(self, function: Callable[..., Any], shared: tuple[Any, ...], *rows: Any) -> Any:
        """One of the two programs on any number of rows."""
        total, method = len(rows[0].y), self.method
        threads = 1 if self.traced.on_host or not method.on_cpu else core_count()
        size = min(self.rows, math.ceil(total / threads))

        def arguments(first: int) -> tuple[Any, ...]:
            count = min(size, total - first)
            return (
                *shared,
                np.int32(count),
                *rows_of(rows, first + np.minimum(np.arange(self.rows), count - 1)),
            )

        if function not in self._programs:
            name, with_method = ("fit", function.__name__, method), partial(function, method)
            self._programs[function] = compiled(
                name, with_method, arguments(0), self.devices, one_core=True, quickly=True
            )
        parts, queue = {}, iter(range(0, total, size))

        def work() -> None:
            for first in queue:
                results = jax.device_get(jax.block_until_ready(self._programs[function](*arguments(first))))
                parts[first] = rows_of(results, slice(min(size, total - first)))

        try:
            in_background(self.unit_box, [work] * min(threads, math.ceil(total / size)))
        finally:
            list(queue)  # After an interrupt, the threads find nothing more to do.
        if self.traced.errors:
            raise self.traced.errors[0]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *(parts[at] for at in sorted(parts)))

    def _restart(
        self, curves: Curve, params: np.ndarray, trial: Any, generations: int, steps: int
    ) -> Minimum:
        trials, lengths, most = (
            np.broadcast_to(n, len(params)).astype(np.int32) for n in (trial, generations, steps)
        )
        # Every other restart gives small widths and rates their share, and a few do so for every parameter.
        is_scale = (curves.low > 0) & (curves.high > 20 * curves.low)
        by_magnitude = (is_scale & (trials % 2 == 1)[:, None]) | (trials % 8 == 7)[:, None]
        start = Start(trials, lengths, params.astype(self.traced.dtype), by_magnitude, most)
        return self._run(
            restart.restarts, (self.traced.model, _random.seed_words(self.settings.seed)), curves, start
        )

    def _refine(self, curves: Curve, params: np.ndarray) -> Minimum:
        return self._restart(
            curves, params, 0, 0, _MOST_OPAQUE_STEPS if self.traced.model.is_opaque else _MOST_STEPS
        )

    def _assess(self, curves: Curve, order: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, Statistics]:
        fitted, jacobian = self._run(restart.linearised, (self.traced.model,), curves, params)
        data, free = self.traced.data, self.free
        values = np.where(curves.weight > 0, fitted, 0).astype(float)
        return fitted, statistics.assess(
            curves._replace(low=curves.low[:, free], high=curves.high[:, free]),
            params[:, free].astype(float),
            values if data.whitener is None else values @ data.whitener.T,
            jacobian.astype(float),
            is_log=self.traced.parameters.is_log[free],
            order=order,
            loss=self.settings.loss,
            has_sigma=data.sigma is not None or self.settings.is_absolute,
            is_absolute=self.settings.is_absolute,
        )

    def _order(self, rows: np.ndarray) -> np.ndarray:
        """Points are neighbours by x if that is one column, and otherwise as they stand."""
        x, shape = self.traced.column, (len(rows), self.traced.data.y.shape[1])
        if x is None or self.traced.data.whitener is not None:
            return np.broadcast_to(np.arange(shape[1]), shape)
        return np.broadcast_to(np.argsort(x[rows] if x.ndim == 2 else x, kind="stable"), shape)

    def _with_scale(self, curves: Curve, residuals: np.ndarray, present: np.ndarray) -> Curve:
        """The curves with a robust loss that turns just beyond the noise of these weighted residuals."""
        least = np.sqrt(
            statistics.resolution(curves) / present.shape[1] + np.finfo(curves.y.dtype).tiny ** 0.5
        )
        scale = losses.ROBUST[self.settings.loss] * np.maximum(
            statistics.noise_level(residuals, present), least
        )
        return curves._replace(scale=scale.astype(self.traced.dtype))

    def fit(self, rows: np.ndarray, guess: np.ndarray | None) -> Fits:
        (loss, f_scale, is_absolute, *_), order = self.settings, self._order(rows)
        curves = self.traced.curves(rows, np.full(len(rows), f_scale or losses.ROBUST.get(loss, 1)))
        if loss not in losses.ROBUST or f_scale is not None or is_absolute:
            return self._search(rows, curves, order, guess)
        # The noise is first judged by the steps from point to point, and then by the residuals.
        root, present = np.sqrt(curves.weight), curves.weight > 0
        steps, exist = statistics.neighbours(curves.y, present, order)
        typical = np.nanmedian(np.where(present, root, np.nan), axis=1, keepdims=True)
        fits = self._search(rows, self._with_scale(curves, steps * typical / 2**0.5, exist), order, guess)
        for _ in range(3):
            curves = self._with_scale(curves, root * (curves.y - fits.fitted), present)
            best = self._refine(curves, fits.best.params)
            fits = Fits(best, *self._assess(curves, order, best.params), fits.restarts, fits.disagree)
        return fits

    def _search(self, rows: np.ndarray, curves: Curve, order: np.ndarray, guess: np.ndarray | None) -> Fits:
        count, eps, middle = len(rows), np.finfo(self.traced.dtype).eps, (curves.low + curves.high) / 2
        rounding, resolution = statistics.rounding(curves), statistics.resolution(curves)
        points = np.sum(curves.weight > 0, axis=1)
        # Where each restart ended. The guess has the first place, and `_follow_up` the last.
        shape = (count, _MOST_RESTARTS + 2)
        ends = Minimum(np.repeat(middle[:, None], shape[1], 1), np.full(shape, np.inf), np.ones(shape, bool))
        if guess is not None:
            _put(ends, (slice(None), 0), self._refine(curves, guess))
        active, chosen, done = np.arange(count), np.full(count, -1), 0
        restarts, hits = np.zeros((2, count), int)
        for index, (more, _) in enumerate(_ROUNDS):
            at, number = np.repeat(active, more), np.tile(done + np.arange(more), len(active))
            trials = rows[at] * _MOST_RESTARTS + number
            _put(
                ends,
                (at, number + 1),
                self._restart(rows_of(curves, at), middle[at], trials, self._generations[index], _STEPS),
            )
            restarts[active] = done = done + more

            lowest = ends.cost[active].argmin(axis=1)
            is_new = (done - more < lowest) & (lowest <= done)
            self._follow_up(curves, ends, active[is_new], lowest[is_new])

            least = ends.cost.min(axis=1)
            hits = np.sum(
                ends.cost < (least * (1 + 1e-3 / points + eps**0.5) + resolution + 1e-300)[:, None], axis=1
            )
            # Among minima that tie, as swapped terms do, the first that has converged is the answer.
            ties = ends.cost <= (least * (1 + eps**0.7) + rounding)[:, None]
            choice = np.argmax(ties * (1 + ends.converged), axis=1)
            changed, chosen = np.flatnonzero(choice != chosen), choice
            best = rows_of(ends, (np.arange(count), chosen))
            if not index:
                fitted, found = self._assess(curves, order, best.params)
            elif changed.size:
                _put(
                    (fitted, found),
                    changed,
                    self._assess(rows_of(curves, changed), order[changed], best.params[changed]),
                )

            doubt = np.where(found.is_poor, 2, found.is_suspect)
            needed = _HITS[doubt, (hits < done).astype(int)]
            # Spare work goes to all curves if they are few, and otherwise to those that fit poorly.
            affordable = self._affordable[min(index + 1, len(_ROUNDS) - 1)]
            goes_on = (hits < needed) | (len(self.traced.data.y) <= affordable)
            goes_on |= found.is_poor & (found.is_poor.sum() <= affordable * (10 if count == 1 else 1))
            if not (active := active[goes_on[active]]).size:
                break
        return Fits(best, fitted, found, restarts, (hits < 2) | self._has_rival(ends, best, found))

    def _follow_up(self, curves: Curve, ends: Minimum, at: np.ndarray, lowest: np.ndarray) -> None:
        """Further local steps, which only a curve's lowest minimum is worth."""
        if (is_open := ~ends.converged[at, lowest]).any():
            places = at[is_open], lowest[is_open]
            _put(ends, places, self._refine(rows_of(curves, places[0]), ends.params[places]))
        # A phase that is stuck at one end of its bounds belongs near the other.
        params, low, high = ends.params[at, lowest], curves.low[at], curves.high[at]
        across = np.where(params == low, high, np.where(params == high, low, params))
        if (is_stuck := np.any(across != params, axis=1)).any():
            at, lowest = at[is_stuck], lowest[is_stuck]
            found = self._refine(rows_of(curves, at), across[is_stuck])
            is_better = found.cost < ends.cost[at, lowest] * (1 - 1e-6)
            _put(ends, (at[is_better], -1), rows_of(found, is_better))

    def _has_rival(self, ends: Minimum, best: Minimum, found: Statistics) -> np.ndarray:
        params, others = best.params[:, None, self.free], ends.params[..., self.free]
        stderr = np.sqrt(np.einsum("cii->ci", found.covariance))[:, None]
        is_far = np.any(np.abs(others - params) > _RIVAL_DISTANCE * stderr + 1e-4 * np.abs(params), axis=2)
        is_close = ends.cost <= (best.cost + _RIVAL_COST * found.variance)[:, None]
        # Terms that swap places, or a width that changes sign, are the same answer.
        ours, theirs = np.sort(np.abs(params), axis=2), np.sort(np.abs(others), axis=2)
        is_same = np.all(np.abs(theirs - ours) <= 1e-3 * ours + 1e-9 * ours[..., -1:], axis=2)
        return np.any(is_far & is_close & ends.converged & ~is_same, axis=1)


def _put(tree: Any, where: Any, values: Any) -> None:
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[where] = value
