"""The grey wolf and whale optimisers, the usual hosts in papers on opposition.

Both always accept their moves, and steer by the best points so far. Both multiply such a point, and not a
difference, by a random number, so their steps are smallest around the origin.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import Range, numeric
from jaxode.operators._ranking import Scores, best_index, better
from jaxode.parts import BestEver, Offspring, Outcome, Population
from jaxode.parts._best_ever import joined, taken

_LEADERS = 3


def _coefficients(key: _random.Key, population: Population, shape: _random.Shape) -> tuple[Array, Array]:
    """A, uniform in [-h, h] for an h that falls from 2 to 0, and C, uniform in [0, 2]."""
    first, second = (_random.uniform(part, shape, population.points.dtype) for part in _random.split(key))
    return 2 * (1 - population.budget_used) * (2 * first - 1), 2 * second


def _encircling(prey: Array, points: Array, a: Array, c: Array) -> Array:
    return prey - a * jnp.abs(c * prey - points)


def leader_rows(scores: Scores) -> Array:
    """The new leaders among the old three and the wolves after them, as if the wolves came one by one.

    A wolf contends for a place only if it is strictly worse than the holder of each place before, at its
    turn. The best contender, or the first of several, ends up in the place.
    """
    row = lax.iota(np.int32, len(scores.value))
    # [i, j] says that j came before i, and is better.
    trails = better(scores, jax.tree.map(lambda field: field[:, None], scores)) & (row < row[:, None])
    wolves, rows = row >= _LEADERS, []
    for place in range(_LEADERS):
        contenders = wolves | (row == place)
        contending, holder = scores.only(contenders), jnp.int32(place)
        best = best_index(contending)
        rows.append(jnp.where(better(contending.take(best), scores.take(holder)), best, holder))
        wolves &= jnp.any(trails & contenders, axis=1)
    return jnp.stack(rows)


class _Hunter(Algorithm):
    repair: str = "clip"

    def default_size(self, dim: int) -> int:
        return 30

    def select(self, population: Population, offspring: Offspring, state: BestEver) -> bool:
        return True


class GWO(_Hunter):
    """The grey wolf optimiser (Mirjalili, Mirjalili and Lewis 2014). It pulls toward the origin.

    A wolf x moves to the mean of p - A |C p - x| over three leaders p. A is uniform in [-h, h], where h falls
    from 2 to 0, and C in [0, 2], for each wolf, leader and coordinate. As in the authors' program, a wolf
    replaces the first leader that it beats, and that leader is dropped and not moved down.

    Its results on functions whose optimum is at the origin say little about any other.

    >>> jaxode.GWO().initial_size(10)
    30
    """

    def init(self, key: _random.Key, population: Population) -> BestEver:
        return BestEver.empty(population, _LEADERS)

    def propose(self, key: _random.Key, population: Population, state: BestEver, controls: object) -> Array:
        points = population.points
        first, second, third = (
            _encircling(leader, points, *_coefficients(part, population, points.shape))
            for leader, part in zip(state.points, _random.split(key, _LEADERS), strict=True)
        )
        return (first + second + third) / _LEADERS

    def observe(self, key: _random.Key, state: BestEver, outcome: Outcome) -> BestEver:
        pack = joined(state, outcome)
        return taken(pack, leader_rows(pack.scores(outcome.after)))


class WOA(_Hunter):
    """The whale optimisation algorithm (Mirjalili and Lewis 2016). It pulls toward the origin.

    With equal chances a whale x moves to z - A |C z - x|, or spirals to g + |g - x| exp(b l) cos(2 pi l)
    around the best point g so far. A and C are as in `GWO`, and l is uniform in [-1 - t, 1] at the share t of
    the budget; each is drawn once for a whale. z is g if |A| < 1, and else a random whale for each
    coordinate. All whales move at once, where the authors' program moves them one by one.

    Its results on functions whose optimum is at the origin say little about any other.

    >>> jaxode.WOA().spiral
    1.0

    Attributes:
        spiral: b, the shape of the spiral.
    """

    spiral: float = numeric(1.0, Range(0, 10))

    def init(self, key: _random.Key, population: Population) -> BestEver:
        return BestEver.empty(population)

    def propose(self, key: _random.Key, population: Population, state: BestEver, controls: object) -> Array:
        points, best, each = population.points, state.points[0], (len(population.points), 1)
        coefficient_key, whale_key, turn_key, coin_key = _random.split(key, 4)
        a, c = _coefficients(coefficient_key, population, each)
        whales = _random.below(whale_key, population.size, points.shape)
        others = jnp.take_along_axis(points, whales, axis=0, mode="promise_in_bounds")
        encircling = _encircling(jnp.where(jnp.abs(a) < 1, best, others), points, a, c)
        turn = _random.between(turn_key, -1 - population.budget_used, 1, a)
        spiralling = best + jnp.abs(best - points) * (jnp.exp(self.spiral * turn) * jnp.cos(math.tau * turn))
        return jnp.where(_random.bernoulli(coin_key, 0.5, each, points.dtype), encircling, spiralling)

    def observe(self, key: _random.Key, state: BestEver, outcome: Outcome) -> BestEver:
        return state.updated(outcome)
