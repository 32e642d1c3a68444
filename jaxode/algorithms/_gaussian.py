"""The search distribution of CMA-ES, and how it learns from a ranked sample.

The covariance is kept as a factor A, with C = A A'. A sample is m + sigma A z, in units of the box's sides.
The usual update of C is A (I + E) A', where E is a weighted sum of the z z' - I and of the path's like term.
The factor takes it as A (I + E / 2), which agrees to first order in the learning rates (Beyer and Sendhoff
2017). So nothing is ever decomposed: a generation takes two matrix products, and C stays positive.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import drawn_flatly
from jaxode.operators._matrices import product
from jaxode.operators._repair import clip
from jaxode.operators._sampling import normal
from jaxode.parts import Population

MARGIN = 0.025
"""The share of a side over which the box's walls are rounded, on either side of each."""
_WIDEST = 1 / 3
_INTEGER_DEVIATION = 0.2


class Gaussian(NamedTuple):
    mean: Array
    step_size: Array
    """The largest deviation of any coordinate, as a share of its side."""
    factor: Array
    """A, whose longest row has length 1. A diagonal one is kept as a vector."""
    step_path: Array
    shape_path: Array
    """The covariance's evolution path, in the coordinates of z."""


class Rates(NamedTuple):
    """The weights and learning rates, for one sample size."""

    weights: Array
    """For each place in the ranking; negative for the worse half."""
    total: Array
    mass: Array
    rank_one: Array
    rank_mu: Array
    shape_path: Array
    step_path: Array
    damping: Array


def either(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def default_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


def diagonal_speed(dim: int) -> float:
    """A diagonal has fewer entries, and may learn this much faster (Ros and Hansen 2008)."""
    return (dim + 2) / 3


@functools.lru_cache(maxsize=64)
def _constants(most: int, dim: int, speed: float) -> np.ndarray:
    """For each sample size from 4 on: the weights' offset and their two scales, and the other `Rates`."""
    size, logs = np.arange(4, most + 1), np.log(np.arange(1, most + 1))
    offset, sums, squares = np.log((size + 1) / 2), *(np.cumsum(np.r_[0, logs**n]) for n in (1, 2))

    def total_and_mass(first: Any, end: Any) -> tuple[Any, Any]:
        """Of the raw weights offset - ln(place), over the places after `first` and up to `end`."""
        linear, square = sums[end] - sums[first], squares[end] - squares[first]
        total = (end - first) * offset - linear
        return total, total**2 / ((end - first) * offset**2 - 2 * offset * linear + square)

    (good, mass), (bad, bad_mass) = total_and_mass(0, size // 2), total_and_mass(size // 2, size)
    rank_one = speed * 2 / ((dim + 1.3) ** 2 + mass)
    rank_mu = np.minimum(1 - rank_one, speed * 2 * (mass - 1.75 + 1 / mass) / ((dim + 2) ** 2 + mass))
    negative = np.minimum(1 + rank_one / rank_mu, 1 + 2 * bad_mass / (mass + 2))
    negative = np.minimum(negative, (1 - rank_one - rank_mu) / (dim * rank_mu))
    step_path = (mass + 2) / (dim + mass + 3)
    damping = 1 + step_path + 2 * np.maximum(np.sqrt((mass - 1) / (dim + 1)) - 1, 0)
    shape_path = (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
    rates = (1 - negative, mass, rank_one, rank_mu, shape_path, step_path, damping)
    return np.stack([offset, 1 / good, -negative / bad, *rates], axis=1)


def rates_for(size: Array | int, rows: int, dim: int, dtype: np.dtype, speed: float = 1.0) -> Rates:
    """`speed` multiplies the covariance's learning rates."""
    table: Any = _constants(rows, dim, speed).astype(dtype)
    place = np.arange(1, rows + 1, dtype=dtype)
    xp: Any = np if isinstance(size, int) else jnp
    offset, good, bad, *rates = table[size - 4] if xp is np else take_rows(table, xp.asarray(size) - 4)
    raw = offset - np.log(place)
    return Rates(xp.where(raw > 0, good, xp.where(place <= size, bad, 0)) * raw, *rates)


def isotropic(mean: Array, step_size: ArrayLike, *, diagonal: bool) -> Gaussian:
    factor = jnp.ones_like(mean) if diagonal else jnp.eye(len(mean), dtype=mean.dtype)
    zero = jnp.zeros_like(mean)
    return Gaussian(mean, jnp.asarray(step_size, mean.dtype), factor, zero, zero)


def standard_normals(key: _random.Key, population: Population) -> Array:
    zero = jnp.zeros((), population.points.dtype)
    return drawn_flatly(functools.partial(normal, key, zero, 1.0), population.points.shape)


def shaped(gaussian: Gaussian, normals: Array) -> Array:
    """A z for each row z."""
    return normals * gaussian.factor if gaussian.factor.ndim == 1 else product(normals, gaussian.factor.T)


def placed(gaussian: Gaussian, steps: Array, population: Population) -> Array:
    return gaussian.mean + gaussian.step_size * (population.high - population.low) * steps


def mirrored(points: Array, population: Population) -> Array:
    """Points folded into the box with its margins."""
    width = population.high - population.low
    low, period = population.low - MARGIN * width, jnp.where(width > 0, (2 + 4 * MARGIN) * width, 1)
    distance = points - low
    folded = low + jnp.abs(distance - period * jnp.round(distance / period))
    return jnp.where((distance >= 0) & (distance <= period / 2), points, folded)


def into_box(points: Array, population: Population) -> Array:
    """Mirror images in the walls, joined by parabolas, so that a minimum on a wall stays smooth."""
    low, high = population.low, population.high
    margin, x = MARGIN * (high - low), mirrored(points, population)
    slope = 1 / jnp.where(margin > 0, 4 * margin, 1)
    below, above = x - low + margin, high + margin - x
    x = jnp.where(x < low + margin, low + below * (below * slope), x)
    x = jnp.where(above < 2 * margin, high - above * (above * slope), x)
    return jnp.where(population.is_bounded, clip(x, low, high), points)


def out_of_box(points: Array, near: Array, population: Population) -> Array:
    """What `into_box` maps to the points, in the mirror image of the box that holds `near`."""
    low, high = population.low, population.high
    margin = MARGIN * (high - low)
    below, above = (
        2 * jnp.sqrt(margin) * jnp.sqrt(jnp.maximum(gap, 0)) for gap in (points - low, high - points)
    )
    x = jnp.where(points < low + margin, low - margin + below, points)
    x = jnp.where(points > high - margin, high + margin - above, x)
    span = jnp.where(high > low, high - low + 2 * margin, 1)
    image = jnp.floor((near - low + margin) / span)
    x = jnp.where(image % 2 == 0, x, low + high - x) + image * span
    return jnp.where(population.is_bounded, x, points)


def learned(
    gaussian: Gaussian, rates: Rates, weights: Array, normals: Array, steps: Array, population: Population
) -> Gaussian:
    """The distribution after a sample. `steps` are the `shaped` normals, and `weights` has one for each."""
    dim, factor, good = population.dim, gaussian.factor, jnp.maximum(weights, 0)[:, None]
    drift = jnp.sum(good * normals, axis=0)

    def followed(path: Array, rate: Array, moves: ArrayLike = 1) -> Array:
        return (1 - rate) * path + moves * jnp.sqrt(rate * (2 - rate) * rates.mass) * drift

    step_path = followed(gaussian.step_path, rates.step_path)
    expected = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
    length = jnp.sqrt(jnp.sum(step_path**2)) / expected
    filled = 1 - jnp.exp(2 * (population.generation + 1).astype(length.dtype) * jnp.log1p(-rates.step_path))
    steady = length**2 < filled * (1.4 + 2 / (dim + 1)) ** 2
    path = followed(gaussian.shape_path, rates.shape_path, steady)

    stalled = jnp.where(steady, 0, rates.shape_path * (2 - rates.shape_path))
    kept = 1 - (rates.rank_one * (1 - stalled) + rates.rank_mu * rates.total) / 2
    active = weights * jnp.where(weights < 0, dim / jnp.maximum(jnp.sum(normals**2, axis=1), 1e-6), 1)
    pulls, path_pull = (rates.rank_mu / 2 * active)[:, None] * normals, rates.rank_one / 2 * path
    if factor.ndim == 1:
        change = kept + jnp.sum(pulls * normals, axis=0) + path_pull * path
        factor, path = factor * change, path / change
        lengths = jnp.abs(factor)
    else:
        factor = kept * factor + product(steps.T, pulls) + jnp.sum(factor * path, axis=1)[:, None] * path_pull
        # The path keeps its place among the x, so it moves against the factor.
        along = jnp.sum(pulls * jnp.sum(normals * path, axis=1)[:, None], axis=0)
        path = (path - along) / (kept + jnp.sum(path_pull * path))
        lengths = jnp.sqrt(jnp.sum(factor**2, axis=1))

    tiny = math.sqrt(np.finfo(factor.dtype).tiny)
    grown = gaussian.step_size * jnp.exp(jnp.minimum(rates.step_path / rates.damping * (length - 1), 1))
    widest = jnp.where(population.is_bounded, _WIDEST, tiny**-0.5)
    shrink = lax.min(jnp.ones_like(lengths), (widest / (grown * lengths + tiny)).astype(lengths.dtype))
    longest = jnp.maximum(jnp.max(lengths * shrink), tiny)
    return Gaussian(
        mean=placed(gaussian, jnp.sum(good * steps, axis=0), population),
        step_size=jnp.maximum(grown * longest, tiny),
        factor=factor * (shrink / longest).reshape(-1, *[1] * (factor.ndim - 1)),
        step_path=step_path,
        shape_path=path,
    )


def _deviations(gaussian: Gaussian) -> Array:
    """Of each coordinate, as a share of its side."""
    factor = gaussian.factor
    lengths = jnp.abs(factor) if factor.ndim == 1 else jnp.sqrt(jnp.sum(factor**2, axis=1))
    return gaussian.step_size * lengths


def continuous_step_size(gaussian: Gaussian, population: Population) -> Array:
    """The step size without the integers, whose deviations never vanish, unless there are no others."""
    if population.integers is None:
        return gaussian.step_size
    counts = ~population.integers | jnp.all(population.integers)
    return jnp.max(_deviations(gaussian), where=counts, initial=0)


def with_integers_moving(
    gaussian: Gaussian, rates: Rates, population: Population, *, folded: bool
) -> Gaussian:
    """The distribution, widened where it would hardly ever draw another value of an integer coordinate.

    The least deviation is pycma's (Marty et al. 2024), which is meant for a mean half a unit from the next
    value. Beside a wall the mean can be further away, and the deviation grows in proportion. `folded` says
    whether samples pass through `into_box`.
    """
    if population.integers is None:
        return gaussian
    low, high, mean, dim = population.low, population.high, gaussian.mean, population.dim
    if not folded:  # All points beyond a wall are repaired alike, so nothing else would lead the mean back.
        mean = jnp.where(population.integers & population.is_bounded, clip(mean, low, high), mean)
        gaussian = gaussian._replace(mean=mean)
    chance = 2 / (dim + jnp.sum(population.integers, dtype=mean.dtype))
    least = jnp.minimum(rates.mass / dim, -1 / (3 * ndtri(jnp.minimum(chance, 0.4))))
    least = jnp.minimum(least, _INTEGER_DEVIATION)

    value = jnp.floor((into_box(mean, population) if folded else mean) + 0.5)
    value = jnp.where(population.is_bounded, clip(value, low + 0.5, high - 0.5), value)
    edges = jnp.stack([value - 0.5, value + 0.5])
    leads_on = jnp.where(population.is_bounded, (low < edges) & (edges < high), True)
    edges = out_of_box(edges, mean, population) if folded else edges
    gap = jnp.min(jnp.abs(edges - mean), axis=0, where=leads_on, initial=np.inf)
    floor = jnp.minimum(least * jnp.maximum(2 * gap, 1) / (high - low), _WIDEST)

    deviations = _deviations(gaussian)
    is_narrow = population.integers & (gap < np.inf) & (deviations < floor) & (deviations > 0)
    step_size = jnp.max(jnp.where(is_narrow, floor, deviations))
    scales = jnp.where(is_narrow, floor / deviations, 1) * (gaussian.step_size / step_size)
    factor = gaussian.factor * scales.reshape(-1, *[1] * (gaussian.factor.ndim - 1))
    return either(jnp.any(is_narrow), gaussian._replace(step_size=step_size, factor=factor), gaussian)
