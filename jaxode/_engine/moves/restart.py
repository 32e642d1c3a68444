"""A batch of random points, which replace all members in a restart and join them when a population grows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._engine.algorithm_state import choose, conform, merge_rows
from jaxode._engine.moves.move import Move, Reading, Selection, Step
from jaxode._engine.state import Phase, Purpose, StepParameters, Trial, is_in, is_running
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._traits import may_grow, may_restart
from jaxode.operators._initialization import uniform_population
from jaxode.operators._ranking import Scores, best_index, better
from jaxode.parts._views import Offspring, Outcome, Population


class RestartState(NamedTuple):
    restarts: Array
    nfev: Array
    nit: Array
    """The trial's evaluations and generations at its last restart."""
    wanted: Array
    """The size that the next step brings the population to, if that step is this move's; else 0."""
    idle: Array
    """Generations since `best` improved."""
    best: Scores
    """The best scores since the last restart."""


class Restart(Move):
    """Due after a generation, when the algorithm's `should_restart` says so or its `next_size` is larger."""

    name = "restart"
    phases = (Phase.RESTART, Phase.GROWTH)
    resizes = True

    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> RestartState | None:
        if not (may_restart(algorithm) or may_grow(algorithm, trial.dim)):
            return None
        zero = jnp.zeros((), np.int32)
        return RestartState(
            restarts=zero, nfev=zero, nit=zero, wanted=zero, idle=zero, best=trial.best.scores
        )

    def propose(self, step: Step, state: RestartState) -> tuple[Array, Array]:
        key, rows = step.trial.key(Purpose.INITIALIZE), len(step.trial.points)
        points = uniform_population(key, rows, step.params.start_low, step.params.start_high)
        return points, state.wanted - _first_new_row(step)

    def accept(self, step: Step, state: RestartState, offspring: Offspring) -> Selection:
        first, count = _first_new_row(step), step.count
        source = lax.iota(np.int32, len(offspring.points)) - first
        # Where the budget ends in a restart, the old members keep the rows that are left.
        size = jnp.maximum(jnp.minimum(step.population.size, state.wanted), first + count)
        return Selection(jnp.maximum(source, 0), (source >= 0) & (source < count), size)

    def observe(self, step: Step, state: RestartState, selected: Population) -> RestartState:
        if not may_restart(step.algorithm):
            return state
        best = selected.scores.take(best_index(selected.scores))
        # While constraints are relaxed, the scores of one step cannot be held against another's.
        improved = better(best, state.best) | (selected.relaxation > 0)
        idle = jnp.where(improved, 0, state.idle + step.is_generation)
        return state._replace(idle=idle, best=choose(improved, best, state.best))

    def amend_view(self, state: RestartState, population: Population) -> Population:
        """After a restart the algorithm begins anew, on the budget that is left."""
        dtype, left = population.points.dtype, jnp.maximum(population.max_evals - state.nfev, 1)
        return population._replace(
            budget_used=(population.evaluations - state.nfev).astype(dtype) / left.astype(dtype),
            generation=population.generation - state.nit,
            restarts=state.restarts,
            idle=state.idle,
        )

    def amend_algorithm_state(self, step: Step, algorithm_state: Any, outcome: Outcome) -> Any:
        algorithm, phase, key = step.algorithm, step.trial.phase, step.algorithm_key(Purpose.STATE)
        fresh = conform(algorithm, "init", algorithm.init(key, outcome.after), algorithm_state)
        grown = merge_rows(fresh, algorithm_state, is_in(phase, Phase.GROWTH) & outcome.replaced)
        if not may_restart(algorithm):
            return grown
        restarted = algorithm.restart(key, outcome.after, algorithm_state)
        return choose(
            is_in(phase, Phase.RESTART), conform(algorithm, "restart", restarted, algorithm_state), grown
        )

    def schedule(
        self, step: Step, state: RestartState, trial: Trial, outcome: Outcome
    ) -> tuple[Array, RestartState]:
        goes_on, wanted = outcome.is_generation & is_running(trial), outcome.after.size
        asks = step.algorithm.should_restart(trial.algorithm_state, outcome)
        restarts = goes_on & jnp.asarray(asks, bool).reshape(())
        fresh = RestartState(
            restarts=state.restarts + 1,
            nfev=trial.nfev,
            nit=trial.nit,
            wanted=jnp.asarray(len(trial.points), np.int32),
            idle=jnp.zeros_like(state.idle),
            best=jax.tree.map(lambda field: jnp.full_like(field, np.inf), state.best),
        )
        if trial.size is not None:
            wanted = step.asked_size(outcome.after, step.trial.algorithm_state)
            at_restart = step.view(trial._replace(moves=trial.moves | {self.name: fresh}))
            fresh = fresh._replace(wanted=step.asked_size(at_restart, trial.algorithm_state))
        grows = goes_on & (wanted > outcome.after.size)
        state = state._replace(wanted=jnp.where(grows, wanted, 0).astype(np.int32))
        phase = jnp.where(grows, np.int32(Phase.GROWTH), trial.phase)
        return jnp.where(restarts, np.int32(Phase.RESTART), phase), choose(restarts, fresh, state)

    def rows_needed(self, state: RestartState) -> Array:
        return state.wanted

    def quantities(self, step: Step, outcome: Outcome) -> dict[str, Reading]:
        return {"restarts": Reading(outcome.after.restarts)} if may_restart(step.algorithm) else {}


def _first_new_row(step: Step) -> Array:
    return jnp.where(is_in(step.trial.phase, Phase.GROWTH), step.population.size, 0).astype(np.int32)
