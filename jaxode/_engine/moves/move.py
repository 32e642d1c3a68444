"""What a move is, and what it is shown of the step under way."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode import _random
from jaxode._engine import feasibility
from jaxode._engine.state import Evaluation, Phase, Purpose, StepParameters, Trial, is_in, is_running
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._traits import has_users_code
from jaxode.operators._ranking import Scores
from jaxode.operators._repair import redrawn, repair
from jaxode.parts._views import Columns, Offspring, Outcome, Population


class Selection(NamedTuple):
    """What a batch does to the population."""

    source: Array | None
    """For each member's place, the row of the batch that may take it. None for the row of the same number."""
    replaced: Array
    """Marks the places that are taken."""
    size: Array | int | None = None
    """The population's new size, for a move that `resizes`."""


class Reading(NamedTuple):
    """A recorded quantity's value, and whether this step has one."""

    value: Array | int
    is_new: Array | bool = True


def _scores_forgiving(forgiven: tuple[Array | float, Array | float], evaluation: Evaluation) -> Scores:
    return feasibility.scores_of(evaluation, *forgiven)


class Step:
    """One step of one trial. `trial` and `population` are as they were when it began."""

    def __init__(
        self,
        algorithm: Algorithm,
        params: StepParameters,
        trial: Trial,
        moves: Sequence["Move"],
        count: Array | int = 0,
        evaluation: Evaluation | None = None,
    ) -> None:
        self.algorithm, self.params, self.trial = algorithm, params, trial
        self.moves = [move for move in moves if move.name in trial.moves]
        self.count, self.evaluation = count, evaluation
        """Once the batch is evaluated: how many of its rows count, and what the objective said about them."""
        is_sorted = algorithm.keeps_sorted or trial.size is not None
        self.population = self.view(trial)._replace(is_sorted=is_sorted)

    @property
    def is_generation(self) -> Array:
        return is_running(self.trial) & is_in(self.trial.phase, Phase.GENERATION)

    def algorithm_key(self, purpose: Purpose) -> _random.Key:
        """A JAX key. Built-in code gets the bare stream, which draws the same and is quicker to trace."""
        stream = self.trial.key(purpose)
        return _random.as_jax_key(stream) if has_users_code(self.algorithm) else stream

    def budget_used(self, trial: Trial) -> Array:
        """The share of the whole budget. `Population.budget_used` begins anew at a restart."""
        return trial.nfev.astype(trial.points.dtype) / self.params.max_evals.astype(trial.points.dtype)

    def plain_view(self, trial: Trial) -> Population:
        """The trial as a population, before the moves have had their say."""
        params, used = self.params, self.budget_used(trial)
        forgiven, is_bounded = feasibility.forgiven(trial.relaxation, used), jnp.isfinite(params.low[0])
        first_size = params.first_size
        population = Population(
            points=trial.points,
            scores=feasibility.scores_of(trial.evaluation, *forgiven),
            size=len(trial.points) if trial.size is None else trial.size,
            budget_used=used,
            generation=trial.nit,
            relaxation=sum(forgiven),
            low=jnp.where(is_bounded, params.low, params.start_low),
            high=jnp.where(is_bounded, params.high, params.start_high),
            is_bounded=is_bounded,
            evaluations=trial.nfev,
            max_evals=params.max_evals,
            first_size=self.algorithm.initial_size(trial.dim) if first_size is None else first_size,
            padding=Columns(trial.points.shape[1] - trial.dim),
            integers=params.integers,
            evaluation=trial.evaluation,
            score=jax.tree_util.Partial(_scores_forgiving, forgiven),
        )
        if trial.size is None:
            return population
        return population._replace(scores=population.scores.only(population.alive))

    def view(self, trial: Trial, plain: Population | None = None) -> Population:
        """The trial as its algorithm sees it."""
        population = self.plain_view(trial) if plain is None else plain
        for move in self.moves:
            population = move.amend_view(trial.moves[move.name], population)
        return population

    def repair(self, points: Array, parents: Array) -> Array:
        """Bring points into the box by the algorithm's rule."""
        key, params = self.trial.key(Purpose.REPAIR), self.params
        if self.algorithm.repair == "random" and params.width is not None:
            return redrawn(key, points, params.low, params.high, params.width)
        return repair(key, points, parents, params.low, params.high, self.algorithm.repair)

    def asked_size(self, population: Population, algorithm_state: Any) -> Array:
        """What the algorithm's `next_size` says, held to its range."""
        size = jnp.asarray(self.algorithm.next_size(population, algorithm_state))
        if size.shape or not jnp.issubdtype(size.dtype, jnp.integer):
            raise TypeError(
                f"{type(self.algorithm).__name__}.next_size must return one integer, and not {size.dtype} of "
                f"shape {size.shape}: round it, and convert it with .astype(int)."
            )
        return jnp.clip(size.astype(np.int32), *self.algorithm.size_range(population.dim))


class Move(abc.ABC):
    """One kind of batch: when it is due, what it proposes and accepts, and a state of its own.

    The step counts its evaluations, keeps the budget and the best point, and runs it on every runner. A move
    whose `start` returns None is absent from the compiled program.
    """

    name: ClassVar[str]
    """Its key in `Trial.moves`, and part of the names under which its state is stored."""
    phases: ClassVar[tuple[Phase, ...]]
    """A trial in one of these phases evaluates this move's batch."""
    resizes: ClassVar[bool] = False
    """Whether `accept` sets the population's size. It then runs in every step, so it must be cheap."""

    def is_under_way(self, step: Step) -> Array:
        return is_in(step.trial.phase, *self.phases)

    @abc.abstractmethod
    def start(self, algorithm: Algorithm, params: StepParameters, trial: Trial) -> Any:
        """The move's first state, as a pytree of arrays; None if this run does not have the move."""

    @abc.abstractmethod
    def propose(self, step: Step, state: Any) -> tuple[Array, Array | int]:
        """Points in the box, in the shape of the population, and how many of the leading rows count."""

    @abc.abstractmethod
    def accept(self, step: Step, state: Any, offspring: Offspring) -> Selection:
        """Which of the evaluated points enter the population."""

    @abc.abstractmethod
    def schedule(self, step: Step, state: Any, trial: Trial, outcome: Outcome) -> tuple[Array, Any]:
        """After every step, of any kind: the next phase, and the move's new state.

        `trial` is the trial after the step. Return `trial.phase` unless this move is due.
        """

    def observe(self, step: Step, state: Any, selected: Population) -> Any:
        """The state right after any step's selection, for what `amend_view` must know by then."""
        return state

    def amend_view(self, state: Any, population: Population) -> Population:
        """The population as the algorithm is to see it."""
        return population

    def amend_algorithm_state(self, step: Step, algorithm_state: Any, outcome: Outcome) -> Any:
        """The algorithm's state after any step, before its own `observe`."""
        return algorithm_state

    def rows_needed(self, state: Any) -> Array | int:
        """The rows that its next batch needs, if it `resizes`. The state may hold NumPy arrays."""
        return 0

    def quantities(self, step: Step, outcome: Outcome) -> dict[str, Reading]:
        """What `traces` can record about the move."""
        return {}
