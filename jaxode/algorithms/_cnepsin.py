"""LSHADE-cnEpSin: L-SHADE with sinusoidal scale factors, and a crossover along a neighbourhood's axes."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode.algorithms._settings import Range, numeric
from jaxode.algorithms._success_history import LSHADE
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._indices import take_rows
from jaxode.operators._matrices import product
from jaxode.operators._ranking import Scores, ranks
from jaxode.operators._repair import repair
from jaxode.operators._sampling import positive_cauchy
from jaxode.parts import (
    Archive,
    Controls,
    Outcome,
    Population,
    SuccessHistory,
    current_to_pbest,
    sample_controls,
)

_LEARNING_PERIOD = 20


class CnEpSinState(NamedTuple):
    history: SuccessHistory
    archive: Archive
    frequencies: Array
    tallies: Array
    """For each of the last generations and each of the two schemes, its wins and its offspring."""


class CnEpSinDraws(NamedTuple):
    scale: Array
    rate: Array
    frequency: Array
    is_adaptive: Array
    """Whether the generation takes the scheme whose frequency is learned."""


def planned_generations(population: Population, last: int) -> Array:
    """How many generations a population has that shrinks linearly with the evaluations."""
    first, left = population.first_size, population.max_evals - population.evaluations
    per_evaluation = math.log(first / last) / (first - last) if first > last else 1 / first
    return jnp.maximum(per_evaluation * left / jnp.maximum(1 - population.budget_used, 1e-6), 1)


def neighbourhood_axes(population: Population) -> Array:
    """In columns, the principal axes of the half of the members that is nearest to the best."""
    offsets, dim = population.points - population.points[0], population.dim
    # Whatever the units of x, no square may overflow or vanish.
    reach = jnp.max(jnp.abs(offsets), where=population.alive[:, None], initial=0)
    offsets = offsets / jnp.where(reach > 0, reach, 1)
    count = (population.size + 1) // 2
    near = (ranks(Scores(jnp.sum(offsets**2, axis=1)).only(population.alive)) < count)[:, None]
    centred = jnp.where(near, offsets - jnp.mean(offsets, axis=0, where=near), 0)
    scatter = product(centred.T, centred)
    # Too few neighbours leave some axes open, and rounding should not be what settles them.
    nudge = jnp.where(count <= dim, math.sqrt(np.finfo(scatter.dtype).eps) * jnp.trace(scatter), 0)
    return jnp.linalg.eigh(scatter + jnp.diag(nudge * lax.iota(scatter.dtype, dim) / dim))[1]


class LSHADECnEpSin(LSHADE):
    """L-SHADE with sinusoidal scale factors and a rotated crossover (Awad, Ali and Suganthan 2017).

    In the first half of the budget, generation g of G takes F = 0.5 or F = (1 + sin(2 pi q g) g / G) / 2,
    whichever succeeded more often in the last 20 generations. The frequency q is learned as F is. Some
    generations cross along the principal axes of the half of the members that is nearest to the best.

    Mutants are always brought back by the midpoint rule, so `repair` concerns the rotated crossover alone.
    The authors' code lets it leave the box:

    >>> jaxode.LSHADECnEpSin().repair, jaxode.LSHADECnEpSin(repair="none").initial_size(30)
    ('midpoint', 540)

    The axes take an eigendecomposition in every step, for which an accelerator may wait on the host.

    Attributes:
        rotation_rate: The share of the generations that cross along those axes.
    """

    name: ClassVar[str] = "lshade-cnepsin"
    offspring_wins_ties: ClassVar[bool] = False

    archive_ratio: float = 1.4
    memory_size: int = 5
    rotation_rate: float = numeric(0.4, Range(0, 1))

    def init(self, key: _random.Key, population: Population) -> Any:
        history = SuccessHistory.start(population, self.memory_size)
        tallies = jnp.zeros((_LEARNING_PERIOD, 2, 2), np.int32)
        return CnEpSinState(history, Archive.empty(population, self.archive_ratio), history.scale, tallies)

    def draw(self, key: _random.Key, population: Population, state: Any) -> Any:
        keys, shape, dtype = _random.split(key, 4), (len(population.points),), population.points.dtype
        slot = _random.below(keys[0], self.memory_size, shape)
        means = (take_rows(means, slot) for means in (state.history.scale, state.history.rate))
        scale, rate = sample_controls(keys[1], population, *means)
        frequency = positive_cauchy(keys[2], take_rows(state.frequencies, slot), shape)[:, None]
        wins, tries = jnp.sum(state.tallies, axis=0).astype(dtype).T
        generation = population.generation + 1
        is_adaptive = jnp.where(
            generation <= _LEARNING_PERIOD,
            _random.bernoulli(keys[3], 0.5, (), dtype),
            wins[1] * tries[0] >= wins[0] * tries[1],
        )
        turns = frequency * generation
        height = jnp.minimum(generation / planned_generations(population, self.final_population_size), 1)
        wave = jnp.sin(2 * np.pi * (turns - jnp.floor(turns)).astype(np.float32)) * height
        early = (1 + jnp.where(is_adaptive, wave, 0)) / 2
        scale = jnp.where(population.budget_used <= 0.5, early.astype(dtype), scale)
        return CnEpSinDraws(scale, rate, frequency, is_adaptive)

    def propose(self, key: _random.Key, population: Population, state: Any, controls: Any) -> Array:
        keys, parents = _random.split(key, 3), population.points
        mutants = current_to_pbest(keys[0], population, controls.scale, self.best_fraction, state.archive)
        inside = repair(key, mutants, parents, population.low, population.high, "midpoint")
        mutants = jnp.where(population.is_bounded, inside, mutants)

        def along_axes() -> Array:
            axes = neighbourhood_axes(population)
            steps = product(mutants - parents, axes)
            steps = binomial_crossover(keys[1], jnp.zeros_like(steps), steps, controls.rate)
            return parents + jnp.where(population.high > population.low, product(steps, axes.T), 0)

        rotated = _random.bernoulli(keys[2], self.rotation_rate, (), parents.dtype)
        return lax.cond(
            rotated, along_axes, lambda: binomial_crossover(keys[1], parents, mutants, controls.rate)
        )

    def update(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        draws, old = outcome.controls, state.history
        history = old.updated(outcome, Controls(draws.scale, draws.rate))
        frequencies = old._replace(scale=state.frequencies).updated(
            outcome, Controls(draws.frequency, draws.rate)
        )
        counts = [jnp.sum(rows, dtype=np.int32) for rows in (outcome.improved, outcome.offspring.counted)]
        # The scheme that rests is credited with one win in two.
        used = (lax.iota(np.int32, 2) == draws.is_adaptive)[:, None]
        tally = jnp.where(used, jnp.stack(counts), np.array([1, 2], np.int32))
        return state._replace(
            history=history._replace(rate=jnp.where(old.rate < 0, old.rate, history.rate)),
            frequencies=frequencies.scale,
            tallies=jnp.concatenate([state.tallies[1:], tally[None]]),
        )

    def quantities(self, state: Any, outcome: Outcome) -> dict[str, Array]:
        draws, alive = outcome.controls, outcome.before.alive[:, None]
        return {
            "scale_factor": jnp.mean(draws.scale, where=alive),
            "crossover_rate": jnp.mean(draws.rate, where=alive),
        }
