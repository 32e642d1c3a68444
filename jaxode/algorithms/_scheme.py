"""What an opposition scheme is, what it is shown, and how its answer is read."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.algorithms._settings import ClassName, Settings, describe
from jaxode.operators._kernels import for_accelerator
from jaxode.operators._opposition import JumpContext
from jaxode.operators._repair import clip
from jaxode.parts._views import Outcome, Population

SELECTIONS = ("best", "pairs", "none")


class JumpPopulation(NamedTuple):
    """The population as a scheme sees it.

    It has the fields of a `parts.Population`, such as `points`, `ranks`, `best`, `size` and `budget_used`.
    Only `low` and `high` are missing, since papers mean either the box or the members' range by them.
    """

    plain: Population
    """The population as an algorithm sees it."""
    context: JumpContext
    """What the functions of `jaxode.operators` take."""

    def __getattr__(self, name: str) -> Any:
        if name in ("low", "high"):
            raise AttributeError(
                f"A scheme says which {name} end it means: box_{name} for the box, or range_{name} for the "
                "members' range."
            )
        return getattr(self.plain, name)

    @property
    def box_low(self) -> Array:
        """The box's lower corner. For an unbounded function, that of its start range."""
        return self.plain.low

    @property
    def box_high(self) -> Array:
        """The box's upper corner."""
        return self.plain.high

    @property
    def range_low(self) -> Array:
        """The members' minimum in each coordinate. For a first population, that of the start range."""
        return self.context.low

    @property
    def range_high(self) -> Array:
        """The members' maximum in each coordinate."""
        return self.context.high

    @property
    def mean(self) -> Array:
        """The members' centroid."""
        return self.context.mean

    @property
    def at_start(self) -> ArrayLike:
        """Whether this is a first population."""
        return self.context.at_start


class Opposites(NamedTuple):
    """The long form of what `Scheme.oppose` returns."""

    points: Array
    """Of shape (NP, D), or (K, NP, D) for K candidates of each member."""
    chosen: Array | None = None
    """Marks those to evaluate, in the shape (NP,) or (K, NP). The others cost nothing."""
    forced: Array | bool = False
    """Whether this one jump has the selection `none`, whatever the scheme's setting."""


class Scheme(Settings):
    """The base of every opposition scheme, built in or your own.

    To write one, subclass it and define `oppose`. As in an `Algorithm`, the methods are pure functions that
    JAX traces, and annotated class attributes become settings.

    >>> class PastTheBest(jaxode.schemes.Scheme):
    ...     reach: float = jaxode.schemes.setting(1.0, 0, 2)
    ...     def oppose(self, key, population, state):
    ...         return population.best + self.reach * (population.best - population.points)
    >>> jaxode.DE(opposition=PastTheBest(reach=0.5)).opposition.reach
    0.5

    Attributes:
        selection: Who survives a jump. With `best`, the best NP of members and opposites do. With `pairs`,
            a member's best opposite replaces it if it is better, and with `none` even if it is not.
        opposes_start: Whether every first population is opposed.
    """

    name: ClassVar[str] = ClassName()  # type: ignore[assignment]
    allows_padding: ClassVar[bool] = False
    """The promise of `Algorithm.allows_padding`, about this scheme's methods."""

    selection: str = "best"
    opposes_start: bool = True

    def __init_subclass__(cls) -> None:
        own = set(vars(cls))
        super().__init_subclass__()
        for field in dataclasses.fields(cls):
            if field.name in own and getattr(cls, field.name, field.default) is not field.default:
                raise TypeError(
                    f"{cls.__name__}.{field.name} needs an annotation to become the setting's default: "
                    f"write `{field.name}: {type(getattr(cls, field.name)).__name__} = ...`."
                )

    def settings(self) -> dict[str, Any]:
        """Every setting by name, in a form that JSON can hold."""
        return {field.name: describe(getattr(self, field.name)) for field in dataclasses.fields(self)}

    def replace(self, **settings: Any) -> Self:
        """A copy with other settings."""
        return type(self)(**(vars(self) | settings))

    def validate(self) -> None:
        self._check_choice("selection", SELECTIONS)
        if not isinstance(self.opposes_start, bool):
            raise TypeError(f"opposes_start must be True or False, got {self.opposes_start!r}.")

    def init(self, key: _random.Key, population: JumpPopulation) -> Any:
        """The scheme's own state, as any pytree of arrays. A restart calls it again."""
        return ()

    @abc.abstractmethod
    def oppose(
        self, key: _random.Key, population: JumpPopulation, state: Any
    ) -> Array | tuple[Array, Array] | Opposites:
        """The opposites, in the shape of `population.points`. The engine repairs them.

        K such arrays, stacked, give each member K candidates. A pair `(opposites, chosen)` has only the
        marked ones evaluated.
        """

    def update(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        """The state after a batch of opposites. A jump with K candidates for a member has K batches.

        Row i of `outcome.offspring` is the opposite of member i, and its `counted` marks the evaluated rows.
        """
        return state

    def observe(self, key: _random.Key, state: Any, outcome: Outcome) -> Any:
        """The state after any batch: a first population, a generation, or (after `update`) opposites."""
        return state

    def jump_probability(self, rate: Array, state: Any, outcome: Outcome) -> ArrayLike:
        """The probability that a jump comes next, or True or False. `rate` is the algorithm's own."""
        return rate


class FunctionScheme(Scheme):
    """A user's function `(key, points, context)`."""

    function: Callable[..., Any]

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Any:
        answer = self.function(_random.jax_keys(key), population.points, population.context)
        if isinstance(answer, tuple) and Opposites(*answer).forced is not False:
            raise ValueError("A function cannot choose its selection: subclass jaxode.schemes.Scheme.")
        return answer


def column_summary(population: Population) -> tuple[Array, Array, Array]:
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


def shown_to_scheme(population: Population) -> JumpPopulation:
    """Any population but a first one."""
    low, high, mean = column_summary(population)
    context = JumpContext(
        low=low,
        high=high,
        # Rounding must not move the mean of a fixed coordinate.
        mean=clip(mean, low, high),
        best=population.best,
        box_low=jnp.where(population.is_bounded, population.low, -np.inf),
        box_high=jnp.where(population.is_bounded, population.high, np.inf),
        budget_used=population.budget_used,
    )
    return JumpPopulation(population, context)


def candidates_of(scheme: Scheme, key: _random.Key, population: JumpPopulation, state: Any) -> Opposites:
    """The scheme's answer, checked, with points of shape (K, NP, D) and a mask of shape (K, NP) or none."""
    answer, like = scheme.oppose(key, population, state), population.points
    points, chosen, forced = Opposites(*answer) if isinstance(answer, tuple) else Opposites(answer)
    points = jnp.stack(points) if isinstance(points, list) else points
    shape, rows = getattr(points, "shape", ()), len(like)
    if (
        shape[-2:] != like.shape
        or len(shape) > 3
        or 0 in shape
        or (chosen is not None and jnp.shape(chosen) not in ((rows,), shape[:-1]))
    ):
        raise ValueError(
            f"An opposition scheme must return an array of the population's shape {like.shape}, or a stack "
            f"of them, optionally with a mask of shape ({rows},); it returned shape {shape}"
            + ("." if chosen is None else f" and a mask of shape {jnp.shape(chosen)}.")
        )
    if jnp.shape(forced):
        raise ValueError(f"Opposites.forced is one flag for a whole jump, not of shape {jnp.shape(forced)}.")
    points = jnp.asarray(points, like.dtype).reshape(-1, *like.shape)
    if chosen is not None:
        chosen = jnp.broadcast_to(population.alive & jnp.asarray(chosen, bool), points.shape[:2])
    return Opposites(points, chosen, True if scheme.selection == "none" else forced)
