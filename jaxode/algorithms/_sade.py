"""SaDE, which learns how often to use each of four strategies, and a CR for each."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms._base import Algorithm
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._indices import donor_indices, take_rows
from jaxode.operators._ranking import Scores, ranks
from jaxode.operators._sampling import normal, normal_in_unit
from jaxode.parts._views import Outcome, Population

_STRATEGIES = 4
RAND_1, RAND_TO_BEST_2, RAND_2, CURRENT_TO_RAND_1 = range(_STRATEGIES)
_LEAST_WEIGHT = 0.01
# A histogram gives the median to 0.004, where sorting the period's CRs would take most of a step.
_BINS = 128


class SadeState(NamedTuple):
    log: Array
    """For each generation of the period and each member, the cell of `counts` that its offspring is in."""
    counts: Array
    """For each strategy: its winners by their CR's bin, and in a last column its losers."""
    probabilities: Array
    rates: Array


class SadeDraws(NamedTuple):
    strategy: Array
    scale: Array
    rate: Array


def dealt(key: _random.Key, probabilities: Array, rows: int) -> Array:
    """A strategy for each row, by stochastic universal sampling, in random order."""
    offset_key, order_key = _random.split(key)
    dtype = probabilities.dtype
    place = ranks(Scores(_random.uniform(order_key, (rows,), dtype)))
    pointer = (place.astype(dtype) + _random.uniform(offset_key, (), dtype)) / rows
    return jnp.sum(pointer[:, None] >= jnp.cumsum(probabilities)[:-1], axis=1, dtype=np.int32)


def lessons(key: _random.Key, counts: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """Each strategy's probability, and the median of its winners' CRs (random if it has none)."""
    running = jnp.cumsum(counts[:, :_BINS], axis=1, dtype=np.int32)
    wins = running[:, -1:]
    weights = wins[:, 0].astype(dtype) / jnp.maximum(wins[:, 0] + counts[:, _BINS], 1) + _LEAST_WEIGHT
    # The bins of the two middle winners, which are one and the same for an odd count.
    middles = sum(jnp.sum(running <= k, axis=1, dtype=dtype) for k in ((wins - 1) // 2, wins // 2))
    median = (middles + 1) / (2 * _BINS)
    rates = jnp.where(wins[:, 0] > 0, median, _random.uniform(key, (_STRATEGIES,), dtype))
    return weights / jnp.sum(weights), rates


class SaDE(Algorithm):
    """DE with strategy adaptation (Qin, Huang and Suganthan 2009).

    Each of four strategies is used in proportion to wins/(wins + losses) + 0.01 over the last LP
    generations. F is N(0.5, 0.3), and CR is N(m, 0.1) around the median m of the strategy's winners.

    >>> jaxode.SaDE().learning_period
    50

    Attributes:
        learning_period: LP, how many past generations the strategies are judged by.
    """

    name: ClassVar[str] = "sade"

    population_size: int | None = 50
    learning_period: int = 50

    def validate(self) -> None:
        super().validate()
        vars(self)["learning_period"] = checks.whole_number("learning_period", self.learning_period, 1, 1000)

    def smallest_size(self) -> int:
        return 6

    def init(self, key: _random.Key, population: Population) -> SadeState:
        points = population.points
        return SadeState(
            log=jnp.zeros((self.learning_period, len(points)), np.int32),
            counts=jnp.zeros((_STRATEGIES, _BINS + 1), np.int32),
            probabilities=jnp.full(_STRATEGIES, 1 / _STRATEGIES, points.dtype),
            rates=jnp.full(_STRATEGIES, 0.5, points.dtype),
        )

    def draw(self, key: _random.Key, population: Population, state: SadeState) -> SadeDraws:
        strategy_key, scale_key, rate_key = _random.split(key, 3)
        strategy = dealt(strategy_key, state.probabilities, len(population.points))
        scale = normal(scale_key, jnp.asarray(0.5, state.rates.dtype), 0.3, strategy.shape)
        return SadeDraws(strategy, scale, normal_in_unit(rate_key, take_rows(state.rates, strategy), 0.1))

    def propose(
        self, key: _random.Key, population: Population, state: SadeState, controls: SadeDraws
    ) -> Array:
        donor_key, weight_key, crossover_key = _random.split(key, 3)
        x = population.points
        strategy, scale, rate = (column[:, None] for column in controls)
        a, b, c, d, e = (take_rows(x, row) for row in donor_indices(donor_key, len(x), 5))
        weight = _random.uniform(weight_key, scale.shape, x.dtype)
        base = jnp.where(strategy == RAND_TO_BEST_2, x + scale * (population.best - x), a)
        base = jnp.where(strategy == CURRENT_TO_RAND_1, x + weight * (a - x), base)
        second_scale = jnp.where((strategy == RAND_TO_BEST_2) | (strategy == RAND_2), scale, 0)
        mutants = base + scale * (b - c) + second_scale * (d - e)
        crossed = binomial_crossover(crossover_key, x, mutants, rate)
        return jnp.where(strategy == CURRENT_TO_RAND_1, mutants, crossed)

    def quantities(self, state: SadeState, outcome: Outcome) -> dict[str, Array]:
        return {
            "scale_factor": jnp.mean(outcome.controls.scale),
            "crossover_rate": jnp.mean(outcome.controls.rate),
        }

    def observe(self, key: _random.Key, state: SadeState, outcome: Outcome) -> SadeState:
        # Here and not in `update`, so that the long log is written in place.
        population = outcome.before
        draws, period = outcome.controls, self.learning_period
        column = jnp.where(
            outcome.replaced, jnp.minimum((draws.rate * _BINS).astype(np.int32), _BINS - 1), _BINS
        )
        row = population.generation % period
        oldest = take_rows(state.log, row)
        newest = jnp.where(outcome.is_generation, draws.strategy * (_BINS + 1) + column, oldest)
        forgets = outcome.is_generation & (population.generation >= period)
        counts = state.counts.ravel().at[newest].add(outcome.is_generation.astype(np.int32))
        counts = counts.at[oldest].add(-forgets.astype(np.int32)).reshape(state.counts.shape)

        probabilities, rates = lessons(key, counts, state.rates.dtype)
        learns = outcome.is_generation & (outcome.after.generation >= period)
        return SadeState(
            lax.dynamic_update_index_in_dim(state.log, newest, row, 0),
            counts,
            jnp.where(learns, probabilities, state.probabilities),
            jnp.where(learns, rates, state.rates),
        )
