"""The jump: a batch of the population's opposites, of which the best replace the worst members."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._engine.moves.move import Move, Reading, Selection, Step
from jaxode._engine.state import Phase, Purpose, StepParameters, Trial, is_in, is_running
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import value_at
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import for_accelerator
from jaxode.operators._opposition import SCHEMES, JumpContext
from jaxode.operators._ranking import best_index, better, challengers, chosen_first
from jaxode.operators._repair import clip
from jaxode.parts._views import Offspring, Outcome, Population

_LEARNING_RATE = 0.25
# Jumps never stop altogether, since only a jump can show that they have begun to pay.
_LEAST_SHARE_OF_RATE = 0.05


class Yields(NamedTuple):
    """Running means of the new members that an evaluation brings, in jumps and in generations."""

    jumps: Array
    generations: Array


class JumpState(NamedTuple):
    yields: Yields | None
    """Only the adaptive policy keeps them."""
    jumps: Array
    survivors: Array


class Jump(Move):
    """Follows every first population, and later comes by chance as the algorithm's `jump_policy` says."""

    name = "jump"
    phases = (Phase.START_JUMP, Phase.JUMP)

    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> JumpState | None:
        if algorithm.opposition is None:
            return None
        zero, quarter = jnp.zeros((), np.int32), jnp.full((), 0.25, trial.points.dtype)
        return JumpState(
            Yields(quarter, quarter) if algorithm.jump_policy == "adaptive" else None, zero, zero
        )

    def propose(self, step: Step, state: JumpState) -> tuple[Array, Array | int]:
        points, parents, count = _opposites(step)
        if callable(step.algorithm.opposition) or step.algorithm.repair == "none":
            return step.repair(points, parents), count
        # Only rounding could take a built-in scheme out of the box, which spares it the repair's draws.
        return clip(points, step.params.low, step.params.high), count

    def accept(self, step: Step, state: JumpState, offspring: Offspring) -> Selection:
        population = step.population
        source = challengers(population.scores, offspring.scores, population.size)
        return Selection(source, population.alive & better(offspring.scores.take(source), population.scores))

    def schedule(
        self, step: Step, state: JumpState, trial: Trial, outcome: Outcome
    ) -> tuple[Array, JumpState]:
        before, algorithm, yields = step.trial, step.algorithm, state.yields
        jumped = is_in(before.phase, Phase.JUMP) & is_running(before)
        rate = value_at(algorithm.jump_rate, outcome.after.budget_used)
        if yields is not None:
            yields = updated_yields(yields, outcome, jumped)
            rate = rate * share_of_rate(yields)
        # A jump that evaluated nothing is not repeated, so that every trial spends its budget.
        allowed = (
            outcome.offspring.counted[0] if algorithm.jump_policy == "instead" else outcome.is_generation
        )
        is_due = allowed & _random.bernoulli(before.key(Purpose.JUMP), rate, (), rate.dtype)
        phase = jnp.where(is_due, np.int32(Phase.JUMP), trial.phase)
        phase = jnp.where(is_in(before.phase, Phase.START, Phase.RESTART), np.int32(Phase.START_JUMP), phase)
        survivors = state.survivors + jnp.sum(outcome.replaced & jumped, dtype=np.int32)
        return phase, JumpState(yields, state.jumps + jumped, survivors)

    def quantities(self, step: Step, outcome: Outcome) -> dict[str, Reading]:
        survivors = jnp.sum(outcome.replaced, dtype=np.int32)
        return {"jump_survivors": Reading(survivors, is_in(step.trial.phase, Phase.JUMP))}


def _column_summary(population: Population) -> tuple[Array, Array, Array]:
    """The members' minimum and maximum, in one pass, and their mean, which few schemes need."""
    points = population.points
    neutral = tuple(np.array([np.inf, -np.inf, 0], points.dtype))
    terms = (points, points, points * (1 / jnp.asarray(population.size, points.dtype)))
    if not isinstance(population.size, int):
        terms = jax.tree.map(partial(jnp.where, population.alive[:, None]), terms, neutral)

    def combine(a: Any, b: Any) -> Any:
        # Unlike `minimum`, a select needs no test for NaN.
        return lax.select(b[0] < a[0], b[0], a[0]), lax.select(b[1] > a[1], b[1], a[1])

    if for_accelerator():  # one kernel for all three
        return lax.reduce(terms, neutral, lambda a, b: (*combine(a, b), a[2] + b[2]), (0,))
    low, high = lax.reduce(terms[:2], neutral[:2], combine, (0,))
    return low, high, jnp.sum(terms[2], axis=0)


def _context(step: Step) -> JumpContext:
    params, population, at_start = step.params, step.population, is_in(step.trial.phase, Phase.START_JUMP)
    low, high, mean = _column_summary(population)
    return JumpContext(
        low=jnp.where(at_start, params.start_low, low),
        high=jnp.where(at_start, params.start_high, high),
        # Rounding must not move the mean of a fixed coordinate.
        mean=clip(mean, low, high),
        best=population.best,
        box_low=params.low,
        box_high=params.high,
        at_start=at_start,
        budget_used=population.budget_used,
    )


def _opposites(step: Step) -> tuple[Array, Array, Array | int]:
    """The opposites, the members they came from, and how many of the leading rows to evaluate."""
    population, scheme, key = step.population, step.algorithm.opposition, step.trial.key(Purpose.OPPOSE)
    points, context = population.points, _context(step)
    assert scheme is not None
    if callable(scheme):
        proposal = scheme(_random.jax_keys(key), points, context)
    else:
        proposal = SCHEMES[scheme](key, points, context)
    candidates, chosen = proposal if isinstance(proposal, tuple) else (proposal, None)
    if jnp.shape(candidates) != points.shape or (chosen is not None and jnp.shape(chosen) != (len(points),)):
        raise ValueError(
            f"An opposition scheme must return an array of the population's shape {points.shape}, optionally "
            f"with a mask of shape ({len(points)},); it returned shape {jnp.shape(candidates)}"
            + ("." if chosen is None else f" and a mask of shape {jnp.shape(chosen)}.")
        )
    candidates = jnp.asarray(candidates, points.dtype)
    if chosen is None:
        return candidates, points, population.size
    chosen = population.alive & jnp.asarray(chosen, bool)
    rows = chosen_first(chosen)
    return take_rows(candidates, rows), take_rows(points, rows), jnp.sum(chosen, dtype=np.int32)


def _folded(outcome: Outcome) -> Array:
    """How many opposites survived while the member that they mirror did not.

    On a slope half of all opposites survive, every one in this way. Such a jump folds the population
    in two, and shrinks it just where it has far to go: that is how ODE stalls in Rosenbrock's valley.
    """
    population, opposites = outcome.after, outcome.offspring
    negated = jax.tree.map(jnp.negative, population.scores).only(population.alive)
    survived = ~better(population.scores.take(best_index(negated)), opposites.scores)
    # A scheme that evaluates only some opposites moves them to the front, away from their members.
    paired = jnp.sum(opposites.counted, dtype=np.int32) == population.size
    return jnp.sum(paired & survived & outcome.replaced, dtype=np.int32)


def updated_yields(yields: Yields, outcome: Outcome, was_jump: Array) -> Yields:
    evaluated = jnp.sum(outcome.offspring.counted, dtype=np.int32)
    # A folded survivor counts against its jump.
    net = jnp.sum(outcome.replaced, dtype=np.int32) - jnp.where(was_jump, 2 * _folded(outcome), 0)
    share = net.astype(yields.jumps.dtype) / jnp.maximum(evaluated, 1)
    return Yields(
        *(
            jnp.where(applies, mean + _LEARNING_RATE * (share - mean), mean)
            for mean, applies in zip(yields, (was_jump, outcome.is_generation), strict=True)
        )
    )


def share_of_rate(yields: Yields) -> Array:
    """1 while a jump yields as much as a generation, falling to the least share at half as much."""
    advantage = 2 * yields.jumps / jnp.maximum(yields.generations, 1e-6) - 1
    return jnp.clip(advantage, _LEAST_SHARE_OF_RATE, 1)
