"""Local searches by SQP between the generations, each from a start of its own.

Their points never enter the population, which would gather around the first local minimum that they find.
They only compete for the trial's best point. Integer coordinates stay as they are at the start.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._engine import sqp
from jaxode._engine.moves.move import Move, Reading, Selection, Step
from jaxode._engine.state import Phase, Purpose, StepParameters, Trial, is_in
from jaxode.algorithms._base import Algorithm
from jaxode.operators._indices import take_rows
from jaxode.operators._initialization import uniform_population
from jaxode.parts._views import Offspring, Outcome, Population

# The searches may take half of the evaluations at first, and half of that once there have been so many.
# Their number thus grows like the root of the budget.
_FIRST_SHARE, _SEARCHES_TO_HALVE_IT = 0.5, 20
_KINDS_OF_START = 3


class LocalSearchState(NamedTuple):
    search: sqp.Sqp
    searches: Array
    nfev: Array
    """How many have begun, and the evaluations that they took."""


class LocalSearch(Move):
    """Due whenever the searches have had less than their share. A search then runs to its end."""

    name = "local_search"
    phases = (Phase.LOCAL_SEARCH,)

    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> LocalSearchState | None:
        if not (algorithm.searches_locally and trial.evaluation.inequality is not None):
            return None
        zero = jnp.zeros((), np.int32)
        return LocalSearchState(sqp.start(trial.best.x)._replace(is_over=jnp.ones((), bool)), zero, zero)

    def propose(self, step: Step, state: LocalSearchState) -> tuple[Array, Array]:
        points, wanted = sqp.ask(state.search, _region(step.params), len(step.trial.points))
        # The rows beyond the population's size differ from plan to plan.
        return points, jnp.minimum(wanted, step.population.size)

    def accept(self, step: Step, state: LocalSearchState, offspring: Offspring) -> Selection:
        return Selection(None, jnp.zeros_like(offspring.counted))

    def schedule(
        self, step: Step, state: LocalSearchState, trial: Trial, outcome: Outcome
    ) -> tuple[Array, LocalSearchState]:
        region, evaluation, was_own = _region(step.params), step.evaluation, self.is_under_way(step)
        assert evaluation is not None and evaluation.sides is not None
        count, sides = jnp.where(was_own, step.count, 0), evaluation.sides

        def told() -> sqp.Sqp:
            return sqp.tell(state.search, region, jnp.column_stack([evaluation.value, sides]), count)

        search, nfev = lax.cond(count > 0, told, lambda: state.search), state.nfev + count
        share = _FIRST_SHARE / (1 + state.searches.astype(np.float32) / _SEARCHES_TO_HALVE_IT)
        is_free = is_in(trial.phase, Phase.GENERATION) & (step.count > 0)  # other moves go first
        begins = is_free & search.is_over & (nfev < share * trial.nfev) & jnp.any(region.width > 0)
        search = lax.cond(
            begins, lambda: sqp.start(_starting_point(step, state, trial, outcome.after)), lambda: search
        )
        phase = jnp.where(is_free & ~search.is_over, np.int32(Phase.LOCAL_SEARCH), trial.phase)
        return phase, LocalSearchState(search, state.searches + begins, nfev)

    def quantities(self, step: Step, outcome: Outcome) -> dict[str, Reading]:
        state = step.trial.moves[self.name]
        spent = state.nfev + jnp.where(self.is_under_way(step), step.count, 0)
        return {"local_searches": Reading(state.searches), "local_search_evals": Reading(spent)}


def _region(params: StepParameters) -> sqp.Region:
    width = params.start_high - params.start_low
    return sqp.Region(
        params.low, params.high, width if params.integers is None else jnp.where(params.integers, 0, width)
    )


def _starting_point(step: Step, state: LocalSearchState, trial: Trial, population: Population) -> Array:
    """In turn: the best point so far, any member, and any point, which helps once the members agree."""
    keys, params = _random.split(step.trial.key(Purpose.LOCAL_SEARCH)), step.params
    member = take_rows(population.points, _random.below(keys[0], population.size, ()))
    anywhere = uniform_population(keys[1], 1, params.start_low, params.start_high)[0]
    return lax.select_n(state.searches % _KINDS_OF_START, trial.best.x, member, anywhere)
