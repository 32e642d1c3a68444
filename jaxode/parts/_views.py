"""What the engine shows an algorithm during one step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode.operators._indices import take_rows
from jaxode.operators._ranking import Scores, best_index, better, gain, order, ranks


@jax.tree_util.register_static
class Columns(int):
    """A count that stays a Python number when a population is passed through `jit` or `cond`."""


class Population(NamedTuple):
    """The members of one trial, with the box and the budget.

    Arrays have a row for each member. Only if the size changes during a run are there further rows, from
    `size` on, which rank last. The properties and the parts leave those out.
    """

    points: Array
    """The members, of shape (NP, D)."""
    scores: Scores
    """What they are ranked by: `scores.violation` first (None without constraints), then `scores.value`."""
    size: Array | int
    """The number of members."""
    budget_used: Array
    """The share of the budget that is spent, from 0 to 1. A restart begins at 0 on what is left."""
    generation: Array
    """How many generations came before this step, since the start or the last restart."""
    relaxation: Array | float = 0.0
    """How much violation of the constraints the scores forgive for now."""
    low: Array = None  # type: ignore[assignment]
    """The box's lower corner, of shape (D,). For an unbounded function, that of its start range."""
    high: Array = None  # type: ignore[assignment]
    """The box's upper corner."""
    is_bounded: Array | bool = True
    """False if points may lie outside `low` and `high`."""
    evaluations: Array = None  # type: ignore[assignment]
    """The trial's evaluations so far, over all restarts."""
    max_evals: Array = None  # type: ignore[assignment]
    """The trial's budget."""
    first_size: Array | int = None  # type: ignore[assignment]
    """The size of the first population."""
    restarts: Array | int = 0
    """How many restarts came before."""
    idle: Array = None  # type: ignore[assignment]
    """Generations since this start's best member improved. Only an algorithm that restarts counts them."""
    is_sorted: bool = False
    """Whether the rows stand best first."""
    padding: Columns = Columns(0)
    """How many last columns of `points` are fixed at 0. Only an algorithm that `allows_padding` sees any."""
    integers: Array | None = None
    """Marks the coordinates that are rounded for the objective; None if there are none. There the box
    reaches half a unit beyond the first and the last integer."""
    evaluation: Any = None
    """The members' values and violations, before any is forgiven. `BestEver` keeps points in this form."""
    score: Callable[[Any], Scores] = None  # type: ignore[assignment]
    """Turns such an evaluation into scores, on this step's terms."""
    scheme_state: Any = None
    """The state of the algorithm's opposition scheme, if that keeps one."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.points.shape[1] - self.padding

    @property
    def values(self) -> Array:
        """The objective's values, with NaN as infinity. To compare members, use `ranks`."""
        return self.scores.value

    @property
    def alive(self) -> Array:
        """Marks the rows that are members."""
        return lax.iota(np.int32, len(self.points)) < self.size

    @property
    def best(self) -> Array:
        """The best member, of shape (D,)."""
        return take_rows(self.points, best_index(self.scores))

    @property
    def mean(self) -> Array:
        """The members' centroid, of shape (D,)."""
        return jnp.mean(self.points, axis=0, where=self.alive[:, None])

    @property
    def std(self) -> Array:
        """The members' standard deviation in each coordinate."""
        return jnp.std(self.points, axis=0, where=self.alive[:, None])

    @property
    def ranks(self) -> Array:
        """Each member's place, from 0 for the best. Feasible members come before the others."""
        return lax.iota(np.int32, len(self.points)) if self.is_sorted else ranks(self.scores)

    @property
    def order(self) -> Array:
        """The rows from the best member to the worst."""
        return lax.iota(np.int32, len(self.points)) if self.is_sorted else order(self.scores)

    def at_ranks(self, places: Array) -> Array:
        """The members that hold these places."""
        return take_rows(self.points, places if self.is_sorted else take_rows(self.order, places))

    def in_columns(self, columns: Array) -> "Population":
        """The members and the box in these coordinates alone. The scores stay those of the whole points."""
        return self._replace(
            points=self.points[:, columns],
            low=self.low[columns],
            high=self.high[columns],
            integers=None if self.integers is None else jnp.asarray(self.integers)[columns],
        )


class Turn(NamedTuple):
    """What the engine must know of an algorithm that searches one group of variables at a time."""

    columns: Array
    """The group's coordinates. During its turn the members agree in all others."""
    is_open: Array
    """Whether the next batch belongs to the turn, and so may be a jump."""
    is_first: Array
    """Whether the turn is one of the first cycle, since the start or the last restart."""
    evaluations: Array | int
    """How many leading rows of the next generation are evaluated."""


class Controls(NamedTuple):
    """A generation's F and CR."""

    scale: Array
    rate: Array


class PerMember(NamedTuple):
    """Marks a part of an algorithm's state that has a row for each member, such as a velocity.

    When the engine sorts, drops or adds members, these rows follow them.
    """

    rows: Any


class Offspring(NamedTuple):
    """An evaluated batch. Row i is the offspring of member i."""

    points: Array
    """The points after repair, with integer coordinates not yet rounded."""
    scores: Scores
    counted: Array
    """Marks the rows that were evaluated. The others, as at the end of the budget, rank last."""
    controls: Any
    """What `draw` returned for this step."""
    evaluation: Any = None
    """Like `Population.evaluation`."""

    @property
    def values(self) -> Array:
        """The objective's values."""
        return self.scores.value

    @property
    def ranks(self) -> Array:
        """Each one's place among the offspring, from 0 for the best."""
        return ranks(self.scores)

    def beats(self, population: Population) -> Array:
        """Marks the offspring that are strictly better than their parents."""
        return better(self.scores, population.scores)


class Outcome(NamedTuple):
    """What came of one step."""

    before: Population
    offspring: Offspring
    after: Population
    """The population after selection, before it is sorted or resized."""
    replaced: Array
    """Marks the places that an offspring took."""
    is_generation: Array
    """False for a first population and for a jump, which only `observe` is shown."""
    next_size: Array | int

    @property
    def controls(self) -> Any:
        """What `draw` returned for this step."""
        return self.offspring.controls

    @property
    def improved(self) -> Array:
        """Marks the offspring of a generation that are strictly better than their parents."""
        return self.is_generation & self.offspring.beats(self.before)

    @property
    def gains(self) -> Array:
        """By how much each of those is better, in violation if that fell and else in value; otherwise 0."""
        return jnp.where(self.improved, gain(self.before.scores, self.offspring.scores), 0)
