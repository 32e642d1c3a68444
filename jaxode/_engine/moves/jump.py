"""The jump: the population's opposites, in one batch for each candidate that a member has."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._engine.algorithm_state import choose, conform, merge_rows, to_arrays
from jaxode._engine.moves.move import Move, Reading, Selection, Step
from jaxode._engine.state import Phase, Purpose, StepParameters, Trial, is_in, is_running
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._scheme import (
    FunctionScheme,
    JumpPopulation,
    Opposites,
    Scheme,
    candidates_of,
    shown_to_scheme,
)
from jaxode.algorithms._schemes import Classic, as_scheme, key_for
from jaxode.algorithms._settings import value_at
from jaxode.algorithms._traits import has_users_code
from jaxode.operators._indices import take_rows
from jaxode.operators._ranking import best_index, better, challengers, chosen_first
from jaxode.operators._repair import clip
from jaxode.parts._views import Offspring, Outcome, PerMember, Population

_LEARNING_RATE = 0.25
# Jumps never stop altogether, since only a jump can show that they have begun to pay.
_LEAST_SHARE_OF_RATE = 0.05


class Yields(NamedTuple):
    """Running means of the new members that an evaluation brings, in jumps and in generations."""

    jumps: Array
    generations: Array


class Rounds(NamedTuple):
    """A jump of several batches. All its candidates come from the population with which it began."""

    done: Array
    """How many of its batches are evaluated; 0 between jumps."""
    waiting: PerMember
    """The candidates after the first, of shape (NP, K - 1, D), and their mask."""
    forced: Array
    entered: PerMember
    """Marks the places that this jump has taken so far."""


class JumpState(NamedTuple):
    yields: Yields | None
    """Only the adaptive policy keeps them."""
    jumps: Array
    survivors: Array
    scheme: Any = ()
    """The scheme's own state."""
    rounds: Rounds | None = None


class Jump(Move):
    """Follows every first population, and later comes by chance as the algorithm's `jump_policy` says."""

    name = "jump"
    phases = (Phase.START_JUMP, Phase.JUMP)

    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> JumpState | None:
        if algorithm.opposition is None:
            return None
        zero, quarter = jnp.zeros((), np.int32), jnp.full((), 0.25, trial.points.dtype)
        state = JumpState(
            Yields(quarter, quarter) if algorithm.jump_policy == "adaptive" else None, zero, zero
        )
        step = Step(algorithm, params, trial, [])
        if type(_scheme(step)) is Classic:  # It has no state and one candidate, which spares a trace.
            return state
        state = state._replace(scheme=_first_scheme_state(step, step.population))
        count, rows, dim = jax.eval_shape(lambda: candidates(step, state).points).shape
        if count == 1:
            return state
        waiting = jnp.zeros((rows, count - 1, dim), quarter.dtype), jnp.zeros((rows, count - 1), bool)
        return state._replace(
            rounds=Rounds(zero, PerMember(waiting), zero > 0, PerMember(jnp.zeros(rows, bool)))
        )

    def propose(self, step: Step, state: JumpState) -> tuple[Array, Array | int]:
        (points, chosen, _), parents, count = _batch(step, state), step.trial.points, step.population.size
        if chosen is not None:
            rows, count = chosen_first(chosen), jnp.sum(chosen, dtype=np.int32)
            points, parents = take_rows(points, rows), take_rows(parents, rows)
        if has_users_code(_scheme(step)) or step.algorithm.repair == "none":
            return step.repair(points, parents), count
        # Only rounding could take a built-in scheme out of the box, which spares it the repair's draws.
        return clip(points, step.params.low, step.params.high), count

    def accept(self, step: Step, state: JumpState, offspring: Offspring) -> Selection:
        population, scheme = step.population, _scheme(step)
        source = challengers(population.scores, offspring.scores, population.size)
        best = Selection(source, population.alive & better(offspring.scores.take(source), population.scores))
        if type(scheme) in (Classic, FunctionScheme) and scheme.selection == "best" and not state.rounds:
            return best
        _, chosen, forced = _batch(step, state)
        source, own = _by_member(offspring, chosen)
        # A member's further candidates must beat the one that has replaced it.
        is_free = forced if state.rounds is None else forced & ~state.rounds.entered.rows
        pairs = Selection(source, own.counted & (own.beats(population) | is_free))
        return choose(jnp.asarray(forced), pairs, best) if scheme.selection == "best" else pairs

    def amend_view(self, state: JumpState, population: Population) -> Population:
        return population._replace(scheme_state=state.scheme) if jax.tree.leaves(state.scheme) else population

    def schedule(
        self, step: Step, state: JumpState, trial: Trial, outcome: Outcome
    ) -> tuple[Array, JumpState]:
        before, algorithm, scheme, yields = step.trial, step.algorithm, _scheme(step), state.yields
        jumped = is_in(before.phase, Phase.JUMP) & is_running(before)
        is_jumping = self.is_under_way(step) & is_running(before)
        own = _next_scheme_state(step, state, outcome, is_jumping)
        rate = value_at(algorithm.jump_rate, outcome.after.budget_used)
        if yields is not None:
            yields = updated_yields(yields, outcome, jumped)
            rate = rate * share_of_rate(yields)
        chance = jnp.asarray(scheme.jump_probability(rate, own, outcome), rate.dtype)
        if chance.shape:
            raise ValueError(
                f"{type(scheme).__name__}.jump_probability must return one number, not shape {chance.shape}."
            )
        # A jump that evaluated nothing is not repeated, so that every trial spends its budget.
        allowed = (
            outcome.offspring.counted[0] if algorithm.jump_policy == "instead" else outcome.is_generation
        )
        is_due = allowed & _random.bernoulli(before.key(Purpose.JUMP), chance, (), rate.dtype)
        phase = jnp.where(is_due, np.int32(Phase.JUMP), trial.phase)
        if scheme.opposes_start:
            phase = jnp.where(
                is_in(before.phase, Phase.START, Phase.RESTART), np.int32(Phase.START_JUMP), phase
            )
        began, entered, rounds = jumped, outcome.replaced, state.rounds
        if rounds is not None:
            began, entered = jumped & (rounds.done == 0), entered & ~rounds.entered.rows
            rounds = _next_rounds(step, state, outcome, is_jumping)
            phase = jnp.where(rounds.done > 0, before.phase, phase)
        survivors = state.survivors + jnp.sum(entered & jumped, dtype=np.int32)
        return phase, JumpState(yields, state.jumps + began, survivors, own, rounds)

    def quantities(self, step: Step, outcome: Outcome) -> dict[str, Reading]:
        rounds = step.trial.moves[self.name].rounds
        entered = outcome.replaced if rounds is None else outcome.replaced | rounds.entered.rows
        return {
            "jump_survivors": Reading(jnp.sum(entered, dtype=np.int32), is_in(step.trial.phase, Phase.JUMP))
        }


def _scheme(step: Step) -> Scheme:
    return as_scheme(step.algorithm.opposition)


def _shown(step: Step, population: Population, at_start: Array | bool) -> JumpPopulation:
    params, context = step.params, shown_to_scheme(population).context
    context = context._replace(
        low=jnp.where(at_start, params.start_low, context.low),
        high=jnp.where(at_start, params.start_high, context.high),
        box_low=params.low,
        box_high=params.high,
        at_start=at_start,
    )
    return JumpPopulation(population, context)


def candidates(step: Step, state: JumpState) -> Opposites:
    """All candidates of a jump that begins in this step, before repair."""
    scheme, population = (
        _scheme(step),
        _shown(step, step.population, is_in(step.trial.phase, Phase.START_JUMP)),
    )
    return candidates_of(scheme, key_for(scheme, step.trial.key(Purpose.OPPOSE)), population, state.scheme)


def _in_full(step: Step, found: Opposites) -> tuple[Array, Array, Array]:
    """With nothing left out, as both sides of a condition must be."""
    everyone = jnp.broadcast_to(step.population.alive, found.points.shape[:2])
    return found.points, everyone if found.chosen is None else found.chosen, jnp.asarray(found.forced, bool)


def _batch(step: Step, state: JumpState) -> Opposites:
    """This step's candidate of each member. Where only the mask is read, XLA leaves the points out."""
    rounds = state.rounds
    if rounds is None:
        points, chosen, forced = candidates(step, state)
        return Opposites(points[0], None if chosen is None else chosen[0], forced)

    def first() -> Opposites:
        points, chosen, forced = _in_full(step, candidates(step, state))
        return Opposites(points[0], chosen[0], forced)

    def later() -> Opposites:
        points, chosen = (lax.dynamic_index_in_dim(a, rounds.done - 1, 1, False) for a in rounds.waiting.rows)
        points = jnp.pad(points, ((0, 0), (0, int(step.population.padding))))
        return Opposites(points, chosen & step.population.alive, rounds.forced)

    return lax.cond(rounds.done == 0, first, later)


def _next_rounds(step: Step, state: JumpState, outcome: Outcome, is_jumping: Array) -> Rounds:
    rounds = state.rounds
    assert rounds is not None

    def made() -> tuple[PerMember, Array]:
        points, chosen, forced = _in_full(step, candidates(step, state))
        return PerMember((points[1:, :, : step.trial.dim].swapaxes(0, 1), chosen[1:].T)), forced

    waiting, forced = lax.cond(is_jumping & (rounds.done == 0), made, lambda: (rounds.waiting, rounds.forced))
    goes_on = is_jumping & (rounds.done < waiting.rows[1].shape[1])
    entered = goes_on & (rounds.entered.rows | outcome.replaced)
    return Rounds(jnp.where(goes_on, rounds.done + 1, 0), waiting, forced, PerMember(entered))


def _by_member(offspring: Offspring, chosen: Array | None) -> tuple[Array, Offspring]:
    """A batch has the chosen candidates first. Returns each member's row in it, and the batch by member."""
    if chosen is None:
        return lax.iota(np.int32, len(offspring.points)), offspring
    rows = jnp.maximum(jnp.cumsum(chosen, dtype=np.int32) - 1, 0)
    own = jax.tree.map(lambda field: take_rows(field, rows), offspring._replace(controls=None))
    counted = chosen & own.counted
    scores, evaluation = jax.tree.map(lambda a: jnp.where(counted, a, np.inf), (own.scores, own.evaluation))
    return rows, Offspring(own.points, scores, counted, offspring.controls, evaluation)


def _scheme_key(step: Step, number: int) -> _random.Key:
    """The stream's first number decides on the jump, so branches start at 1."""
    return key_for(_scheme(step), _random.fold_in(step.trial.key(Purpose.JUMP), np.int32(number)))


def _first_scheme_state(step: Step, population: Population) -> Any:
    scheme = _scheme(step)
    state = scheme.init(_scheme_key(step, 1), _shown(step, population._replace(is_sorted=False), True))
    return to_arrays(scheme, state, population.points)


def _next_scheme_state(step: Step, state: JumpState, outcome: Outcome, is_jumping: Array) -> Any:
    scheme, own, phase = _scheme(step), state.scheme, step.trial.phase
    if type(scheme).update is not Scheme.update:

        def updated() -> Any:
            by_member = outcome._replace(
                offspring=_by_member(outcome.offspring, _batch(step, state).chosen)[1]
            )
            return conform(scheme, "update", scheme.update(_scheme_key(step, 2), own, by_member), own)

        own = lax.cond(is_jumping, updated, lambda: state.scheme)
    if "restart" in step.trial.moves and jax.tree.leaves(own):
        fresh = _first_scheme_state(step, outcome.after)
        grown = merge_rows(fresh, own, is_in(phase, Phase.GROWTH) & outcome.replaced)
        own = choose(is_in(phase, Phase.RESTART), fresh, grown)
    return conform(scheme, "observe", scheme.observe(_scheme_key(step, 3), own, outcome), own)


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
