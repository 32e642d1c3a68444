"""RDEx: L-SRTDE with a second mutation late in the run, and a jitter."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode.algorithms import _lsrtde
from jaxode.algorithms._settings import Range, numeric
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import drawn_flatly, fusion_barrier
from jaxode.operators._ranking import better, gain
from jaxode.operators._repair import repair
from jaxode.operators._sampling import cauchy, linear_rank, normal, positive_cauchy
from jaxode.parts import Offspring, Outcome, Population
from jaxode.parts._means import exact_sums, ratio, relative

_ORDERED_FROM = 0.7
_USUAL_ORDERED_SHARE = 0.7


class RdexState(NamedTuple):
    base: _lsrtde.LsrtdeState
    scales: Array
    ordered_share: Array


class RdexDraws(NamedTuple):
    """L-SRTDE's draws, and which offspring take the ordered mutation."""

    parent: Array
    scale: Array
    crossed: Array
    is_ordered: Array


def _in_order(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    """Of two (index, scores) pairs, the better and the worse."""
    swap = better(b[1], a[1])
    return tuple(jax.tree.map(lambda x, y: jnp.where(swap, x, y), *pair) for pair in ((b, a), (a, b)))  # type: ignore[return-value]


def ordered_donors(key: _random.Key, population: Population, base: _lsrtde.LsrtdeState) -> tuple[Array, ...]:
    """Three donors from the best to the worst, as rows of the top points followed by the members."""
    keys, size, rows = _random.split(key, 3), population.size, len(population.points)
    elite = jnp.maximum((0.17 * size * (1 - population.budget_used / 2)).astype(np.int32), 2)
    a, b, c = (linear_rank(k, size, n, (rows,)) for k, n in zip(keys, (elite, size, size), strict=True))
    c = jnp.where(c == a, jnp.where(a > 0, a - 1, 1), c)
    first, second = _in_order((a, base.top_scores.take(a)), (b + rows, population.scores.take(b)))
    second, third = _in_order(second, (c, base.top_scores.take(c)))
    first, second = _in_order(first, second)
    return first[0], second[0], third[0]


class RDEx(_lsrtde.LSRTDE):
    """The winner of CEC 2025: L-SRTDE with an ordered mutation and a jitter (Tao et al. 2025).

    The population shrinks from 18 D to 4. In the last 30% of the budget, a learned share of the offspring
    sort three donors by value and take x + F (best - x) + F (middle - worst). In some offspring, every
    coordinate that comes from x moves by a Cauchy draw.

    A mutant's coordinate outside the box is always redrawn, so `repair` concerns the jitter alone. The
    authors' code lets it leave the box, and their published results depend on that:

    >>> jaxode.RDEx().repair, jaxode.RDEx(repair="none").initial_size(30)
    ('clip', 540)

    Attributes:
        jitter_rate: The share of the offspring that are jittered.
        jitter_scale: The scale of the Cauchy draw, in the units of x. The authors' box was +-100.
    """

    name: ClassVar[str] = "rdex"
    allows_groups: ClassVar[bool] = True

    repair: str = "clip"
    jitter_rate: float = numeric(0.4, Range(0, 1))
    jitter_scale: float = numeric(0.1, Range(0, np.inf))

    def default_size(self, dim: int) -> int:
        return 18 * dim

    def init(self, key: _random.Key, population: Population) -> Any:
        dtype = population.points.dtype
        share = jnp.full((), _USUAL_ORDERED_SHARE, dtype)
        return RdexState(super().init(key, population), jnp.ones(self.memory_size, dtype), share)

    def draw(self, key: _random.Key, population: Population, state: Any) -> Any:
        keys, points, shape = _random.split(key, 7), population.points, (len(population.points),)
        share = jnp.where(population.budget_used < _ORDERED_FROM, 0, state.ordered_share)
        is_ordered = _random.bernoulli(keys[0], share, shape, points.dtype)
        # The ordered mutation has a further slot, which always reads 0.9.
        slot = _random.below(keys[1], self.memory_size + is_ordered.astype(np.int32), shape)
        mean_scale, mean_rate = (
            take_rows(jnp.pad(means, (0, 1), constant_values=0.9), slot)
            for means in (state.scales, state.base.rates)
        )
        scale = jnp.where(
            is_ordered,
            positive_cauchy(keys[2], mean_scale, shape),
            normal(keys[3], 0.4 + 0.25 * jnp.tanh(5 * state.base.success_rate), 0.02, shape),
        )
        noise = normal(keys[4], jnp.zeros_like(mean_rate), 0.05, shape)
        rate = jnp.clip(mean_rate + jnp.where(is_ordered, 2 * noise, noise), 0, 1)
        crossed = binomial_crossover(keys[5], jnp.zeros_like(points), jnp.ones_like(points), rate[:, None])
        return fusion_barrier(
            RdexDraws(_random.below(keys[6], population.size, shape), scale, crossed > 0, is_ordered)
        )

    def propose(self, key: _random.Key, population: Population, state: Any, controls: Any) -> Array:
        keys, points, rows = _random.split(key, 5), population.points, len(population.points)
        leader, member, other = _lsrtde.donors(keys[0], rows, population.size, state.base.success_rate)
        pool = jnp.concatenate([state.base.top, points])
        ordered, plain = ordered_donors(keys[1], population, state.base), (leader, member + rows, other)
        a, b, c = (
            take_rows(pool, fusion_barrier(jnp.where(controls.is_ordered, *pair)))
            for pair in zip(ordered, plain, strict=True)
        )
        parents = take_rows(points, controls.parent)
        mutants = parents + controls.scale[:, None] * ((a - parents) + (b - c))
        redrawn = repair(keys[2], mutants, parents, population.low, population.high, "random")
        jittered = _random.bernoulli(keys[3], self.jitter_rate, (rows, 1), points.dtype)
        jitter = self.jitter_scale * drawn_flatly(partial(cauchy, keys[4]), points.shape)
        jitter = jnp.where(jittered, jitter, 0)
        jitter = jnp.where(population.high > population.low, jitter, 0)
        return jnp.where(
            controls.crossed, jnp.where(population.is_bounded, redrawn, mutants), parents + jitter
        )

    def select(self, population: Population, offspring: Offspring, state: Any) -> tuple[Array, Array]:
        return super().select(population, offspring, state.base)

    def update(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        population, offspring, draws = outcome.before, outcome.offspring, outcome.controls
        parents = population.scores.take(draws.parent)
        succeeded = offspring.counted & ~better(parents, offspring.scores)
        weights = relative(jnp.where(succeeded, gain(parents, offspring.scores), 0))
        ordered = jnp.where(draws.is_ordered, weights, 0)
        terms = [weights * draws.scale, weights * draws.scale**2, ordered, weights - ordered]
        scales, squares, by_ordered, by_plain = exact_sums(terms, population.first_size)
        written = jnp.any(succeeded) & (lax.iota(np.int32, self.memory_size) == state.base.slot)
        both_gained = (by_ordered > 0) & (by_plain > 0)
        return RdexState(
            super().update(key, state.base, outcome),
            jnp.where(written, ratio(squares, scales, 1), state.scales),
            jnp.where(both_gained, ratio(by_ordered, by_ordered + by_plain, 0), _USUAL_ORDERED_SHARE),
        )

    def observe(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        return state._replace(base=super().observe(key, state.base, outcome))

    def quantities(self, state: Any, outcome: Outcome) -> dict[str, Array]:
        return super().quantities(state.base, outcome) | {"ordered_share": state.ordered_share}
