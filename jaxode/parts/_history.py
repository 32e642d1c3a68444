"""Drawing F and CR around the values that succeeded lately."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.operators._controls import flat_column
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import fusion_barrier
from jaxode.operators._sampling import normal, positive_cauchy
from jaxode.parts._means import exact_sums, ratio, relative
from jaxode.parts._views import Controls, Outcome, Population

_RATE_DEVIATION = 0.1
_TERMINAL = -1.0
"""The mean CR of a slot whose successes all had CR = 0. Any negative mean yields CR = 0."""


def _around(scale_key: _random.Key, rate_key: _random.Key, scale: Array, rate: Array, rows: int) -> Controls:
    drawn_rate = jnp.where(rate < 0, 0, jnp.clip(normal(rate_key, rate, _RATE_DEVIATION, (rows,)), 0, 1))
    drawn = fusion_barrier((positive_cauchy(scale_key, scale, (rows,)), drawn_rate))
    return Controls(*(column[:, None] for column in drawn))


def _flat(scale: ArrayLike, rate: ArrayLike, rows: int) -> tuple[Array, Array]:
    return jnp.ravel(flat_column("scale (F)", scale, rows)), jnp.ravel(flat_column("rate (CR)", rate, rows))


def sample_controls(key: _random.Key, population: Population, scale: ArrayLike, rate: ArrayLike) -> Controls:
    """An F and a CR for each member, as columns of shape (NP, 1), drawn as in JADE.

    F is Cauchy around `scale` with width 0.1, redrawn until positive and cut at 1. CR is normal around
    `rate` with deviation 0.1, cut to [0, 1]. Either mean is a number, or a column of shape (NP, 1).

    The rule is that of Zhang and Sanderson (2009).

    >>> population = jaxode.parts.Population(jnp.zeros((4, 2)), None, 4, budget_used=0.0, generation=0)
    >>> scale, rate = jaxode.parts.sample_controls(jax.random.key(0), population, 0.5, 0.9)
    >>> scale.shape, bool(np.all((scale > 0) & (scale <= 1)))
    ((4, 1), True)
    """
    scale_key, rate_key = _random.split(key)
    rows, dtype = len(population.points), population.points.dtype
    scale, rate = _flat(jnp.asarray(scale, dtype), jnp.asarray(rate, dtype), rows)
    return _around(scale_key, rate_key, scale, rate, rows)


class SuccessHistory(NamedTuple):
    """SHADE's memory of the mean F and CR of recent generations (Tanabe and Fukunaga 2013).

    `scale` and `rate` have an entry for each slot, and `slot` is the one that is written next.

    >>> from jaxode import operators, parts
    >>> class Adaptive(jaxode.Algorithm):
    ...     def init(self, key, population):
    ...         return parts.SuccessHistory.start(population, slots=6)
    ...     def draw(self, key, population, history):
    ...         return history.sample(key, population)
    ...     def propose(self, key, population, history, controls):
    ...         first, second = jax.random.split(key)
    ...         mutants = parts.current_to_pbest(first, population, controls.scale, 0.1)
    ...         return operators.binomial_crossover(second, population.points, mutants, controls.rate)
    ...     def update(self, key, history, outcome):
    ...         return history.updated(outcome)
    >>> jaxode.minimize(jaxode.functions.get("sphere", 3), None, Adaptive(), target=1e-8).success
    True
    """

    scale: Array
    rate: Array
    slot: Array

    @classmethod
    def start(cls, population: Population, slots: int, scale: float = 0.5, rate: float = 0.5) -> Self:
        """A memory whose slots all hold these means."""
        dtype = population.points.dtype
        return cls(jnp.full(slots, scale, dtype), jnp.full(slots, rate, dtype), jnp.zeros((), np.int32))

    def sample(self, key: _random.Key, population: Population) -> Controls:
        """For each member, what `sample_controls` draws around the means of a random slot."""
        slot_key, scale_key, rate_key = _random.split(key, 3)
        rows, (scale, rate, _) = len(population.points), self
        if len(scale) > 1:
            slot = _random.below(slot_key, len(scale), (rows,))
            scale, rate = take_rows(scale, slot), take_rows(rate, slot)
        return _around(scale_key, rate_key, scale, rate, rows)

    def updated(
        self, outcome: Outcome, controls: Controls | None = None, *, averaged: bool = False
    ) -> "SuccessHistory":
        """The memory with one slot set to the Lehmer means of the successes, weighted by their gains.

        It is unchanged if no offspring improved. `controls` are the F and CR that were used, all in [0, 1];
        by default they are what `draw` returned. With `averaged`, the slot keeps half of its old value.
        """
        weights, slots = relative(outcome.gains), len(self.scale)
        scale, rate = outcome.controls if controls is None else controls
        scale, rate = _flat(scale, rate, len(weights))
        terms = [weights * term for term in (scale, scale**2, rate, rate**2)]
        most_rows = jnp.maximum(outcome.before.first_size, outcome.before.size)
        scales, scale_squares, rates, rate_squares = exact_sums(terms, most_rows)
        scale, rate = ratio(scale_squares, scales, 1), ratio(rate_squares, rates, _TERMINAL)
        if averaged:
            scale, rate = (self.scale + scale) / 2, (self.rate + rate) / 2
        written = (scales > 0) & (lax.iota(np.int32, slots) == self.slot)
        following = self.slot + (scales > 0)
        return SuccessHistory(
            jnp.where(written, scale, self.scale),
            jnp.where(written, rate, self.rate),
            jnp.where(following < slots, following, 0),
        )
