"""A real-coded genetic algorithm.

Its two operators work out their random factors in float32, which is ample for them.
"""

from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import Range, numeric
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import drawn_flatly, flatly, fusion_barrier
from jaxode.operators._ranking import better, challengers
from jaxode.operators._sampling import _open_unit
from jaxode.parts import Offspring, Population

_INDEX = Range(0, 1000)


def _power(base: Array, exponent: Array) -> Array:
    """For bases from 0 on, which spares the special cases of `pow`."""
    return jnp.exp(exponent * jnp.log(base))


def _signed(key: _random.Key, shape: _random.Shape) -> Array:
    return drawn_flatly(lambda shape: 2 * _open_unit(key, shape) - 1, shape)


def tournament_winners(key: _random.Key, population: Population) -> Array:
    """For each row, the better of two different random members."""
    first_key, second_key = _random.split(key)
    shape, scores = (len(population.points),), population.scores
    first = _random.below(first_key, population.size, shape)
    second = _random.below(second_key, population.size - 1, shape)
    second = second + (second >= first)
    winner = jnp.where(better(scores.take(second), scores.take(first)), second, first)
    return take_rows(population.points, fusion_barrier(winner))


def simulated_binary(
    key: _random.Key, a: Array, b: Array, low: Array, high: Array, index: ArrayLike
) -> Array:
    """In each coordinate, either child of the bounded SBX (Deb and Agrawal 1995) with equal probability."""
    signed, exponent = _signed(key, a.shape), jnp.asarray(index, np.float32) + 1
    middle, half = (a + b) / 2, jnp.abs(a - b) / 2
    room = jnp.where(signed > 0, high - middle, middle - low)
    nearness = jnp.where(room > half, half / room, 1).astype(np.float32)
    level = flatly(lambda signed, near: jnp.abs(signed) * (2 - _power(near, exponent)), signed, nearness)
    spread = flatly(lambda level: _power(jnp.where(level <= 1, level, 1 / (2 - level)), 1 / exponent), level)
    return middle + jnp.where(signed > 0, spread, -spread) * half


def polynomial(key: _random.Key, points: Array, low: Array, high: Array, index: ArrayLike) -> Array:
    """Every coordinate after the bounded polynomial mutation (Deb and Goyal 1996)."""
    signed, exponent = _signed(key, points.shape), jnp.asarray(index, np.float32) + 1
    width = high - low
    behind = jnp.where(signed > 0, points - low, high - points) / jnp.where(width > 0, width, 1)
    behind = jnp.clip(behind, 0, 1).astype(np.float32)
    base = flatly(lambda level, gap: 1 - level + level * _power(gap, exponent), jnp.abs(signed), behind)
    step = flatly(lambda base: 1 - _power(base, 1 / exponent), base)
    return points + jnp.where(signed > 0, step, -step) * width


class GA(Algorithm):
    """A real-coded genetic algorithm: tournaments, SBX and polynomial mutation (Deb and Agrawal 1995).

    Each offspring has two parents a and b, which won tournaments of two. It starts as a. With probability
    `crossover_rate`, each coordinate has an even chance to become (a + b)/2 +- beta |a - b|/2, with beta
    near 1. Then some coordinates move by a small share of the box. The best NP of all survive.

    >>> jaxode.GA(mutation_index=50).settings()["crossover_index"]
    15.0

    Attributes:
        crossover_rate: The probability that two parents are crossed.
        crossover_index: SBX's distribution index. The higher, the nearer a child is to its parents.
        mutations: How many coordinates of an offspring mutate on average; at most half of them.
        mutation_index: The mutation's distribution index. The higher, the smaller the steps.
    """

    name: ClassVar[str] = "ga"

    repair: str = "clip"
    crossover_rate: float = numeric(0.9, Range(0, 1))
    crossover_index: float = numeric(15.0, _INDEX)
    mutations: float = numeric(1.0, Range(0, np.inf))
    mutation_index: float = numeric(20.0, _INDEX)

    def propose(self, key: _random.Key, population: Population, state: Any, controls: Any) -> Array:
        keys, shape = _random.split(key, 7), population.points.shape
        a, b = (tournament_winners(part, population) for part in keys[:2])
        # Without a box, the crossover has no limits, and the mutation sees a box around the point.
        width, bounded = population.high - population.low, population.is_bounded
        low, high = jnp.where(bounded, population.low, -np.inf), jnp.where(bounded, population.high, np.inf)
        mates = _random.bernoulli(keys[2], self.crossover_rate, (shape[0], 1), np.float32)
        crossed = mates & drawn_flatly(partial(_random.bernoulli, keys[3], 0.5, dtype=np.float32), shape)
        child = fusion_barrier(
            jnp.where(crossed, simulated_binary(keys[4], a, b, low, high, self.crossover_index), a)
        )
        low, high = jnp.where(bounded, low, child - width / 2), jnp.where(bounded, high, child + width / 2)
        chance = jnp.minimum(self.mutations / shape[1], 0.5)
        mutated = drawn_flatly(partial(_random.bernoulli, keys[5], chance, dtype=np.float32), shape)
        return jnp.where(mutated, polynomial(keys[6], child, low, high, self.mutation_index), child)

    def select(self, population: Population, offspring: Offspring, state: Any) -> tuple[Array, Array]:
        source = challengers(population.scores, offspring.scores, population.size)
        return source, better(offspring.scores.take(source), population.scores)
