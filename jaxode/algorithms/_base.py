"""The base class of all algorithms: the settings that they share, and the methods that the engine calls."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

from jax import Array

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms import _released_hooks, _schemes, _settings
from jaxode.algorithms._convergence import has_converged
from jaxode.algorithms._scheme import Scheme
from jaxode.algorithms._settings import PROBABILITY, SHARE, ClassName, Rate, Settings, numeric
from jaxode.operators._initialization import INITIALIZERS
from jaxode.operators._ranking import better
from jaxode.operators._repair import REPAIRS
from jaxode.parts._views import Offspring, Outcome, Population, Turn

JUMP_POLICIES = ("after", "instead", "adaptive")
USUAL_PADDING_LIMIT = 1.5


class Algorithm(Settings):
    """The base of every algorithm, built in or your own, with the settings that all of them take.

    To write an algorithm, subclass it and define `propose`. The other methods have defaults. All are pure
    functions that JAX traces, so whatever changes from one generation to the next belongs in the `state`.
    A generation calls `draw`, `propose`, `select` and `update`, in that order. Annotated class attributes
    become settings.

    >>> class RandomWalk(jaxode.Algorithm):
    ...     step: float = jaxode.algorithms.setting(0.1, 0, 1)
    ...     def propose(self, key, population, state, controls):
    ...         noise = jax.random.normal(key, population.points.shape)
    ...         return population.points + self.step * (1 - population.budget_used) * noise
    >>> jaxode.minimize(jaxode.functions.get("sphere", 2), None, RandomWalk(step=0.5)).fun < 1e-3
    True

    Attributes:
        population_size: The number of members; None for the algorithm's own rule in the dimension.
        repair: What becomes of a coordinate outside the box: random, midpoint, clip, reflect or none.
        initializer: uniform, central, latin-hypercube, sobol, halton, or a function
            `(key, size, low, high)`.
        central_fraction: The share of each side that the central initializer covers.
        opposition: None, a scheme's name, a `schemes.Scheme`, or a function `(key, population, context)`.
        jump_rate: The probability of a jump, or a schedule over the share of the budget used.
        jump_policy: Whether a jump comes `after` a generation or `instead` of one; or `adaptive`, which
            is `after` at a lower rate while opposites bring fewer new members than offspring do.
        restarts: True starts afresh, within the one budget, whenever the population converges or stalls.
    """

    name: ClassVar[str] = ClassName()  # type: ignore[assignment]
    """What results call the algorithm. By default it is the name of the class in lower case."""
    offspring_wins_ties: ClassVar[bool] = True
    """Whether the default `select` lets an offspring replace a parent that is as good."""
    keeps_sorted: ClassVar[bool] = False
    """Whether the members always stand best first. They do so anyway if the population's size changes."""
    restart_choices: ClassVar[tuple[str, ...]] = ()
    """The names that `restarts` takes besides True and False."""
    searches_locally: ClassVar[bool] = False
    """Whether, under constraints, local searches by SQP take a share of the budget between generations."""

    # Traits: promises about the methods, which earn faster programs. A subclass that overrides a method that
    # a trait speaks of loses the trait, unless it declares it again. `check_algorithm` tests them.
    restarts_only_if_set: ClassVar[bool] = True
    """`should_restart` is False unless `restarts` is set, so other runs are compiled without restarts."""
    never_grows: ClassVar[bool] = True
    """`next_size` never exceeds the present size, so runs are compiled without growth."""
    allows_groups: ClassVar[bool] = False
    """A step sums no floats over members, except through `parts`, and so gives the same bits when a study
    steps several trials of a shrinking population together."""
    allows_padding: ClassVar[bool] = False
    """A step is the same when points have further coordinates fixed at 0, which fill a CPU's vectors. It
    reads the dimension from `population.dim`, and keeps no coordinates in its state."""

    population_size: int | None = None
    repair: str = "random"
    initializer: str | Callable[..., Array] = "uniform"
    central_fraction: float = numeric(0.6, SHARE)
    opposition: _schemes.Opposition = None
    jump_rate: Rate = numeric(0.3, PROBABILITY)
    jump_policy: str = "after"
    restarts: bool | str | None = None

    def __init_subclass__(cls) -> None:
        _released_hooks.adapt(cls)
        super().__init_subclass__()

    def _nested(self) -> dict[str, Settings]:
        has_settings = _schemes.has_settings(self.opposition)
        return {"opposition": _schemes.as_scheme(self.opposition)} if has_settings else {}

    def settings(self) -> dict[str, Any]:
        """Every setting by name, in a form that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: _schemes.described(value) if isinstance(value, Scheme) else _settings.describe(value)
            for name, value in values.items()
        }

    def replace(self, **settings: Any) -> Self:
        """A copy with other settings."""
        return type(self)(**(vars(self) | settings))

    def validate(self) -> None:
        self._check_choice("repair", REPAIRS)
        self._check_choice("jump_policy", JUMP_POLICIES)
        if self.restarts in (False, "none"):
            vars(self)["restarts"] = None
        if isinstance(self.restarts, str) and self.restarts.lower() in self.restart_choices:
            self._check_choice("restarts", self.restart_choices)
        elif self.restarts not in (None, True):
            choices = ", ".join([*map(repr, self.restart_choices), "True or False"])
            raise ValueError(f"restarts must be {choices} for {type(self).__name__}, got {self.restarts!r}.")
        if not callable(self.initializer):
            self._check_choice("initializer", INITIALIZERS)
        vars(self)["opposition"] = _schemes.checked(self.opposition)
        if self.population_size is not None:
            size = vars(self)["population_size"] = checks.whole_number(
                "population_size", self.population_size, 1
            )
            if size < self.smallest_size():
                strategy = getattr(self, "strategy", None)
                label = strategy if isinstance(strategy, str) else type(self).__name__
                raise ValueError(
                    f"population_size={size} is too small for {label}, which picks distinct donors: "
                    f"use at least {self.smallest_size()}."
                )

    def fitted(self, dim: int, max_evals: int, *, constrained: bool = False, members: int = 0) -> "Algorithm":
        """What runs on such a problem, for sizes that follow the budget. Fitting twice changes nothing.

        `members` is the number of starting points that the user gave.
        """
        return self

    def default_size(self, dim: int) -> int:
        """The size of the first population in `dim` dimensions, unless `population_size` is given."""
        return 100

    def smallest_size(self) -> int:
        """The fewest members that the algorithm can work with."""
        return 4

    def initial_size(self, dim: int) -> int:
        """The size of the first population."""
        if self.population_size is not None:
            return self.population_size
        return max(self.default_size(dim), self.smallest_size())

    def size_range(self, dim: int) -> tuple[int, int]:
        """The least and the most that `next_size` returns. Override it for a population that grows."""
        first = self.initial_size(dim)
        return first if type(self).next_size is Algorithm.next_size else self.smallest_size(), first

    def most_rows_per_member(self) -> float:
        """The rows that a CPU may compute for each member of a shrinking population, to compile less."""
        return USUAL_PADDING_LIMIT

    def init(self, key: _random.Key, population: Population) -> Any:
        """The algorithm's own state, as any pytree of arrays. The first population is not evaluated yet."""
        return ()

    def draw(self, key: _random.Key, population: Population, state: Any) -> Any:
        """This generation's controls, such as F and CR. `propose` and `update` are both shown them."""
        return ()

    @abc.abstractmethod
    def propose(self, key: _random.Key, population: Population, state: Any, controls: Any) -> Array:
        """One offspring for each member, in the shape of `population.points`. The engine repairs them."""

    def select(
        self, population: Population, offspring: Offspring, state: Any
    ) -> Array | bool | tuple[Array | None, Array]:
        """Which members their offspring replace: a mask, or True for all.

        A pair `(source, mask)` puts offspring `source[i]` in place i wherever `mask[i]` holds.
        """
        if self.offspring_wins_ties:
            return ~better(population.scores, offspring.scores)
        return offspring.beats(population)

    def update(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        """The state after a generation."""
        return state

    def observe(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        """The state after any batch: a first population, a jump, or (after `update`) offspring."""
        return state

    def next_size(self, population: Population, state: Any) -> Array | int:
        """The size from the next step on. The worst members are dropped, and new ones are random points."""
        return population.size

    def should_restart(self, state: Any, outcome: Outcome) -> Array | bool:
        """Whether to start afresh after this generation. By default, with `restarts`, once converged."""
        return self.restarts is not None and has_converged(outcome.after)

    def restart(self, key: _random.Key, population: Population, state: Any) -> Any:
        """The state for a restart's evaluated population. `state` is the old one, to carry things over."""
        return self.init(key, population)

    def quantities(self, state: Any, outcome: Outcome) -> dict[str, Array]:
        """Numbers to trace after a generation, by name. They are computed only if a run asks for them."""
        return {}

    def _last_capacity(self, dim: int) -> int | None:
        """A few rows, for an algorithm whose population may stay that small for most of a run's steps."""
        return None

    def _group_width(self, dim: int) -> int | None:
        """For an algorithm that searches one group of variables at a time, how many those are."""
        return None

    def _turn(self, population: Population, state: Any) -> Turn | None:
        return None


_released_hooks.provide_defaults(Algorithm)
