"""L-SRTDE, which steers F and its greed by the share of offspring that succeed.

The engine's population holds the newest successful points, sorted. The best points found so far
are a second population, in the state.
"""

from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms._shrinking import Shrinking
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._indices import rows_where_negative, take_rows
from jaxode.operators._kernels import for_accelerator, fusion_barrier
from jaxode.operators._ranking import Scores, better, gain, merged_order, nth_chosen, order
from jaxode.operators._sampling import biased_rank, normal
from jaxode.parts._means import exact_sums, ratio, relative
from jaxode.parts._views import Offspring, Outcome, Population

_RANK_PRESSURE = 3.0
_MOST_ROWS_FOR_COUNTING = 768


class LsrtdeState(NamedTuple):
    top: Array
    """The best points so far, sorted."""
    top_scores: Scores
    turn: Array
    """Each member's place in the queue to be replaced; the oldest has 0."""
    rates: Array
    slot: Array
    success_rate: Array


class LsrtdeDraws(NamedTuple):
    """How each offspring is made."""

    parent: Array
    scale: Array
    crossed: Array
    """The coordinates that come from the mutant."""


def donors(key: _random.Key, rows: int, size: Array | int, success_rate: Array) -> tuple[Array, ...]:
    """A leader among the top points, a member drawn by rank, and another top point."""
    leader_key, member_key, other_key = _random.split(key, 3)
    elite = jnp.maximum((0.7 * jnp.exp(-7 * success_rate) * size).astype(np.int32), 2)
    leader = _random.below(leader_key, elite, (rows,))
    other = _random.below(other_key, size - 1, (rows,))
    return leader, biased_rank(member_key, size, _RANK_PRESSURE, (rows,)), other + (other >= leader)


def _succeeded(population: Population, offspring: Offspring) -> Array:
    return offspring.counted & ~better(population.scores.take(offspring.controls.parent), offspring.scores)


class LSRTDE(Shrinking):
    """Success-rate based DE with a population that shrinks from 20 D to 4 (Stanovov and Semenkin 2024).

    An offspring that is no worse than its parent, a random member, replaces the oldest member.

    The mutant is x + F (p - x) + F (a - b), with F near 0.4 + 0.25 tanh(5 SR) for the success rate SR. a is
    a member, drawn with weight exp(-3 rank / NP). b is any of the best points so far, and p is one of their
    first max(2, 0.7 NP exp(-7 SR)). F has deviation 0.02. CR is normal around a memory slot with deviation
    0.05, and the slots learn from the share of coordinates that were actually crossed.

    A generation is judged against the population at its start. Of the authors' rules against equal indices,
    only that between p and b is kept, since the others compare places in different populations. With
    `repair="midpoint"`, the midpoint is taken with the member in the offspring's row and not with x.

    >>> jaxode.LSRTDE().size_range(10)
    (4, 200)

    Attributes:
        memory_size: H, how many generations' mean crossover rates are remembered.
    """

    name: ClassVar[str] = "lsrtde"
    never_grows: ClassVar[bool] = True
    allows_groups: ClassVar[bool] = True
    keeps_sorted: ClassVar[bool] = True

    memory_size: int = 5

    def validate(self) -> None:
        super().validate()
        vars(self)["memory_size"] = checks.whole_number("memory_size", self.memory_size, 1, 10_000)

    def default_size(self, dim: int) -> int:
        return 20 * dim

    def init(self, key: _random.Key, population: Population) -> LsrtdeState:
        points = population.points
        return LsrtdeState(
            top=points,
            top_scores=population.scores,
            turn=lax.iota(np.int32, len(points)),
            rates=jnp.ones(self.memory_size, points.dtype),
            slot=jnp.zeros((), np.int32),
            success_rate=jnp.full((), 0.5, points.dtype),
        )

    def draw(self, key: _random.Key, population: Population, state: LsrtdeState) -> LsrtdeDraws:
        parent_key, scale_key, slot_key, rate_key, crossover_key = _random.split(key, 5)
        points, shape = population.points, (len(population.points),)
        # The mean is at least 17 deviations from 0 and from 1, so F needs no limits.
        scale = normal(scale_key, 0.4 + 0.25 * jnp.tanh(5 * state.success_rate), 0.02, shape)
        mean_rate = take_rows(state.rates, _random.below(slot_key, self.memory_size, shape))
        rate = fusion_barrier(jnp.clip(normal(rate_key, mean_rate, 0.05, shape), 0, 1))
        crossed = binomial_crossover(
            crossover_key, jnp.zeros_like(points), jnp.ones_like(points), rate[:, None]
        )
        return fusion_barrier(
            LsrtdeDraws(_random.below(parent_key, population.size, shape), scale, crossed > 0)
        )

    def propose(
        self, key: _random.Key, population: Population, state: LsrtdeState, controls: LsrtdeDraws
    ) -> Array:
        points, top = population.points, state.top
        leader, member, other = fusion_barrier(donors(key, len(points), population.size, state.success_rate))
        parents = take_rows(points, controls.parent)
        step = (take_rows(top, leader) - parents) + (take_rows(points, member) - take_rows(top, other))
        return jnp.where(controls.crossed, parents + controls.scale[:, None] * step, parents)

    def select(self, population: Population, offspring: Offspring, state: LsrtdeState) -> tuple[Array, Array]:
        succeeded = _succeeded(population, offspring)
        replaced = population.alive & (state.turn < jnp.sum(succeeded, dtype=np.int32))
        return nth_chosen(succeeded, state.turn), replaced

    def update(self, key: _random.Key, state: LsrtdeState, outcome: Outcome) -> LsrtdeState:
        population, offspring, dim = outcome.before, outcome.offspring, outcome.before.dim
        succeeded = _succeeded(population, offspring)
        parents = population.scores.take(offspring.controls.parent)
        weights = relative(jnp.where(succeeded, gain(parents, offspring.scores), 0))
        share = jnp.sum(offspring.controls.crossed, axis=1, dtype=weights.dtype) / dim
        terms = [succeeded.astype(weights.dtype), weights * share, weights * share**2]
        count, shares, squares = exact_sums(terms, self.initial_size(dim))
        written = (count > 0) & (lax.iota(np.int32, self.memory_size) == state.slot)
        following = state.slot + (count > 0)
        return state._replace(
            rates=jnp.where(written, (state.rates + ratio(squares, shares, 1)) / 2, state.rates),
            slot=jnp.where(following < self.memory_size, following, 0),
            success_rate=count / population.size,
        )

    def observe(self, key: _random.Key, state: LsrtdeState, outcome: Outcome) -> LsrtdeState:
        new_order = outcome.after.order
        return _with_new_top(state, outcome, new_order)._replace(
            turn=_next_turns(state.turn, outcome, new_order)
        )

    def next_size(self, population: Population, state: LsrtdeState) -> Array:
        last = self.final_population_size
        return last + ((population.first_size - last) * (1 - population.budget_used)).astype(np.int32)

    def quantities(self, state: LsrtdeState, outcome: Outcome) -> dict[str, Array]:
        alive, draws = outcome.before.alive, outcome.controls
        return {
            "scale_factor": jnp.mean(draws.scale, where=alive),
            "crossover_rate": jnp.mean(draws.crossed, where=alive[:, None]),
            "success_rate": state.success_rate,
        }


def _with_new_top(state: LsrtdeState, outcome: Outcome, new_order: Array) -> LsrtdeState:
    """The best of the top points and of all that entered the population, by a generation or a jump."""
    before, after = outcome.before, outcome.after
    old = state.top_scores.only(before.alive)
    if old.violation is not None:
        # As equalities tighten, a stored point's violation may grow by this much. Assuming that it
        # does keeps points that were only ever feasible when relaxed from leading for ever.
        old = old._replace(violation=old.violation + (before.relaxation - after.relaxation))
    new, rows = after.scores.only(outcome.replaced), len(after.points)
    if old.violation is None and after.idle is None:
        best = merged_order(old.value, after.values, outcome.replaced, new_order)
    else:  # A relaxation or a restart may have left the top points out of order.
        best = order(jax.tree.map(lambda *both: jnp.concatenate(both), old, new))[:rows]
    is_old, index = best < rows, jnp.where(best < rows, best, best - rows)
    return state._replace(
        top=rows_where_negative(best - rows, take_rows(state.top, index), take_rows(after.points, index)),
        top_scores=jax.tree.map(partial(jnp.where, is_old), old.take(index), new.take(index)),
    )


def _next_turns(turn: Array, outcome: Outcome, new_order: Array) -> Array:
    """Offspring join the end of the queue, and the members that are dropped leave it."""
    population, row = outcome.after, lax.iota(np.int32, len(turn))
    turn = take_rows(turn, new_order) - jnp.sum(outcome.is_generation & outcome.replaced, dtype=np.int32)
    turn = jnp.where(turn < 0, turn + population.size, turn)
    # Before the first generation the queue runs from the best member to the worst.
    turn = jnp.where(population.alive & (population.generation > 0), turn, row)
    kept = row < outcome.next_size
    if for_accelerator() and len(turn) <= _MOST_ROWS_FOR_COUNTING:
        turn = jnp.where(kept, turn, len(turn) + row)
        return jnp.sum(turn < turn[:, None], axis=1, dtype=np.int32)
    in_queue = jnp.zeros_like(turn).at[turn].set(kept.astype(np.int32), mode="drop", unique_indices=True)
    return jnp.where(kept, take_rows(jnp.cumsum(in_queue, dtype=np.int32), turn) - 1, row)
