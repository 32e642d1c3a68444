"""The jump of an algorithm that searches one group of variables at a time: it sees only that group."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._engine.algorithm_state import choose
from jaxode._engine.moves.jump import Jump, JumpState
from jaxode._engine.moves.move import Selection, Step
from jaxode._engine.state import Phase, StepParameters, Trial
from jaxode.algorithms._base import Algorithm
from jaxode.parts._views import Offspring, Outcome, Turn

_BY_COORDINATE = ("low", "high", "start_low", "start_high", "width", "integers")


def _narrowed(params: StepParameters, trial: Trial, columns: Array | slice) -> tuple[StepParameters, Trial]:
    fields = {name: getattr(params, name) for name in _BY_COORDINATE}
    params = params._replace(**jax.tree.map(lambda value: jnp.asarray(value)[columns], fields))
    best = trial.best._replace(x=trial.best.x[columns])
    return params, trial._replace(points=trial.points[:, columns], best=best)


def _narrowed_step(step: Step, columns: Array) -> Step:
    narrow = copy.copy(step)
    narrow.params, narrow.trial = _narrowed(step.params, step.trial, columns)
    narrow.population = step.population.in_columns(columns)
    return narrow


def _turn(step: Step) -> Turn | None:
    return step.algorithm._turn(step.population, step.trial.algorithm_state)


class GroupJump(Jump):
    """For any other algorithm, it is the plain jump.

    A group's members are opposed as a first population in its first turn. A scheme's state lasts one turn.
    """

    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> JumpState | None:
        if algorithm.opposition is not None and (width := algorithm._group_width(trial.dim)) is not None:
            params, trial = _narrowed(params, trial, slice(width))
        return super().start(algorithm, params, trial)

    def propose(self, step: Step, state: JumpState) -> tuple[Array, Array | int]:
        if (turn := _turn(step)) is None:
            return super().propose(step, state)
        points, count = super().propose(_narrowed_step(step, turn.columns), state)
        return step.trial.points.at[:, turn.columns].set(points), count

    def accept(self, step: Step, state: JumpState, offspring: Offspring) -> Selection:
        if (turn := _turn(step)) is None:
            return super().accept(step, state, offspring)
        narrow = _narrowed_step(step, turn.columns)
        return super().accept(narrow, state, offspring._replace(points=offspring.points[:, turn.columns]))

    def schedule(
        self, step: Step, state: JumpState, trial: Trial, outcome: Outcome
    ) -> tuple[Array, JumpState]:
        before, turn = _turn(step), step.algorithm._turn(outcome.after, trial.algorithm_state)
        if before is None or turn is None:
            return super().schedule(step, state, trial, outcome)
        begins, narrow = turn.is_open & ~before.is_open, _narrowed_step(step, turn.columns)
        narrow.trial = narrow.trial._replace(
            phase=jnp.where(begins & turn.is_first, np.int32(Phase.START), step.trial.phase)
        )
        outcome = outcome._replace(
            before=outcome.before.in_columns(turn.columns),
            offspring=outcome.offspring._replace(points=outcome.offspring.points[:, turn.columns]),
            after=outcome.after.in_columns(turn.columns),
            is_generation=outcome.is_generation & before.is_open,
        )
        fresh = self.start(step.algorithm, *_narrowed(step.params, trial, turn.columns))
        assert fresh is not None
        state = state._replace(scheme=choose(begins, fresh.scheme, state.scheme))
        phase, state = super().schedule(narrow, state, trial, outcome)
        goes_on = False if state.rounds is None else state.rounds.done > 0
        return jnp.where(turn.is_open | goes_on, phase, trial.phase), state
