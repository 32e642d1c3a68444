"""The built-in opposition schemes, and schemes by name.

In the formulas x is a member, [a, b] are the scheme's limits, c is their centre, o = a + b - x, and r is
U(0, 1). Every scheme here stays inside the box.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms._scheme import (
    FunctionScheme,
    JumpPopulation,
    Opposites,
    Scheme,
    candidates_of,
    shown_to_scheme,
)
from jaxode.algorithms._settings import PROBABILITY, SHARE, LinearSchedule, Range, Rate, numeric, value_at
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._kernels import fusion_barrier
from jaxode.operators._opposition import SCHEMES
from jaxode.operators._ranking import least
from jaxode.operators._sampling import beta, normal
from jaxode.parts._views import Population

Opposition: TypeAlias = str | Scheme | Callable[..., Any] | None

_LARGEST = 1e30


def _about(pivot: Array, factor: ArrayLike, points: Array) -> Array:
    """The form that most schemes have. A factor of -1 mirrors the points in the pivot."""
    return pivot + factor * (points - pivot)


def _for_each_member(key: _random.Key, points: Array) -> Array:
    return _random.uniform(key, (len(points), 1), points.dtype)


def _kept_in(key: _random.Key, points: Array, walls: tuple[Array, Array], low: Array, high: Array) -> Array:
    """A coordinate beyond the walls is redrawn in [low, high]."""
    is_inside = (points >= walls[0]) & (points <= walls[1])
    return jnp.where(is_inside, points, _random.between(key, low, high, points))


def _kept_in_box(key: _random.Key, points: Array, population: JumpPopulation) -> Array:
    context = population.context
    return _kept_in(key, points, (context.box_low, context.box_high), context.low, context.high)


class _WithLimits(Scheme):
    limits: str = "range"

    def validate(self) -> None:
        super().validate()
        self._check_choice("limits", ("range", "box"))

    def _ends(self, population: JumpPopulation) -> tuple[Array, Array]:
        if self.limits == "box":
            return population.box_low, population.box_high
        return population.range_low, population.range_high

    def _centre(self, population: JumpPopulation) -> Array:
        low, high = self._ends(population)
        return (low + high) / 2


class Classic(_WithLimits):
    """One of the formulas of `jaxode.operators`, to give it settings or to subclass it.

    >>> jaxode.schemes.get("quasi-opposite", limits="box")
    Classic(selection='best', opposes_start=True, limits='box', formula='quasi-opposite')

    Attributes:
        formula: The scheme's name, such as min-max, centroid or partial.
        limits: Whether a and b are the members' `range` or the `box`. Most schemes have this setting.
    """

    allows_padding: ClassVar[bool] = True

    formula: str = "min-max"

    def validate(self) -> None:
        super().validate()
        self._check_choice("formula", SCHEMES)

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array | tuple[Array, Array]:
        low, high = self._ends(population)
        return SCHEMES[self.formula](key, population.points, population.context._replace(low=low, high=high))


class CurrentOptimum(Scheme):
    """2 best - x (Xu, Wang, He and Wang 2011).

    The best member is its own opposite, and is not evaluated again. A coordinate outside the box is redrawn
    in the members' range.
    """

    name: ClassVar[str] = "current-optimum"
    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> tuple[Array, Array]:
        points, best = population.points, population.best
        return _kept_in_box(key, _about(best, -1, points), population), jnp.any(points != best, axis=1)


def _beyond(key: _random.Key, points: Array, low: Array, high: Array) -> Array:
    """Uniform between each coordinate and the limit on its side of the centre."""
    return _random.between(key, points, jnp.where(points < (low + high) / 2, low, high), points)


class Extended(_WithLimits):
    """Uniform between o and the limit beyond it (Seif and Ahmadi 2015). It is also super-opposition."""

    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        return _about(self._centre(population), -1, _beyond(key, population.points, *self._ends(population)))


class ReflectedExtended(_WithLimits):
    """Uniform between x and the limit beyond it (Seif and Ahmadi 2015)."""

    name: ClassVar[str] = "reflected-extended"
    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        return _beyond(key, population.points, *self._ends(population))


class Comprehensive(_WithLimits):
    """One of four points for each member, with chances that follow the budget (Seif and Ahmadi 2015).

    At the share t of the budget, the extended opposite has the chance 0.44 - 1.92 t and the quasi-reflected
    point 1.92 t - 0.42, both held to [0.01, 0.97]. The reflected extended point has 0.01, and the
    quasi-opposite the rest.
    """

    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        points, centre, used = population.points, self._centre(population), population.budget_used
        choice_key, point_key = _random.split(key)
        extended, reflected = (jnp.clip(p, 0.01, 0.97) for p in (0.44 - 1.92 * used, 1.92 * used - 0.42))
        # In this order: reflected extended, extended, quasi-opposite, quasi-reflected.
        draw = _for_each_member(choice_key, points)
        on_own_side = jnp.where(
            draw < 0.01 + extended,
            _beyond(point_key, points, *self._ends(population)),
            _random.between(point_key, centre, points, points),
        )
        return jnp.where(
            (draw >= 0.01) & (draw < 1 - reflected), _about(centre, -1, on_own_side), on_own_side
        )


class CentreBased(_WithLimits):
    """Uniform between x and o (Rahnamayan and Wang 2009)."""

    name: ClassVar[str] = "centre-based"
    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        points = population.points
        return _about(self._centre(population), _random.between(key, -1, 1, points), points)


class FitnessBased(_WithLimits):
    """Fitness-based quasi-reflection: x + (c - x) rank / NP (Ergezer, Simon and Du 2009).

    The best member has rank 1, and the worst lands on c.
    """

    name: ClassVar[str] = "fitness-based"
    allows_padding: ClassVar[bool] = True

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        points = population.points
        rank, size = (jnp.asarray(n, points.dtype) for n in (population.ranks[:, None] + 1, population.size))
        return _about(self._centre(population), 1 - rank / size, points)


class Elite(Scheme):
    """r (a + b) - x, where a and b span the elite (Zhou, Wu and Wang 2012). It pulls toward the origin.

    One r serves a whole jump. A coordinate outside the box is redrawn in [a, b].

    Attributes:
        share: The share of the members that are the elite, which has at least two.
        opposes: Whether only the `elite` is opposed, or `all`.
    """

    allows_padding: ClassVar[bool] = True

    share: float = numeric(0.1, SHARE)
    opposes: str = "elite"

    def validate(self) -> None:
        super().validate()
        self._check_choice("opposes", ("elite", "all"))

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Opposites:
        points, context, (factor_key, redraw_key) = population.points, population.context, _random.split(key)
        count = (self.share * jnp.asarray(population.size, points.dtype) + 0.5).astype(np.int32)
        is_elite = population.alive & (population.ranks < jnp.maximum(count, 2))
        low = jnp.min(points, axis=0, where=is_elite[:, None], initial=np.inf)
        high = jnp.max(points, axis=0, where=is_elite[:, None], initial=-np.inf)
        opposites = _random.uniform(factor_key, (), points.dtype) * (low + high) - points
        opposites = _kept_in(redraw_key, opposites, (context.box_low, context.box_high), low, high)
        return Opposites(opposites, is_elite if self.opposes == "elite" else None)


class Dynamic(_WithLimits):
    """Dynamic opposite learning: x + w r (r' o - x) (Xu et al. 2020). It pulls toward the origin.

    r and r' are drawn once for each member. A coordinate outside [a, b] is redrawn in it.

    Attributes:
        weight: w, or a schedule over the share of the budget used.
    """

    allows_padding: ClassVar[bool] = True

    weight: Rate = numeric(15.0, Range(0, _LARGEST, open_below=True, takes_schedule=True))

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        points, ends, keys = population.points, self._ends(population), _random.split(key, 3)
        target = _for_each_member(keys[0], points) * _about(self._centre(population), -1, points)
        factor = value_at(self.weight, population.budget_used) * _for_each_member(keys[1], points)
        return _kept_in(keys[2], _about(points, factor, target), ends, *ends)


class Lens(_WithLimits):
    """Lens imaging: c + (c - x) / k (Long et al. 2019). It is also refraction and pinhole imaging.

    On the box, which is the default, a k above 1 pulls toward the centre of the box. A coordinate outside
    the box is redrawn in the members' range.

    >>> jaxode.PSO(opposition=jaxode.schemes.Lens(k=2)).settings()["opposition"]
    {'kind': 'lens', 'k': 2.0}

    Attributes:
        k: A number or a schedule. None for (1 + sqrt(t)) ** 10, at the share t of the budget.
    """

    allows_padding: ClassVar[bool] = True

    limits: str = "box"
    k: Rate | None = numeric(None, Range(1e-30, _LARGEST, takes_schedule=True, takes_none=True))

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        used = population.budget_used
        k = (1 + jnp.sqrt(used)) ** 10 if self.k is None else value_at(self.k, used)
        return _kept_in_box(key, _about(self._centre(population), -1 / k, population.points), population)


class RandomOBL(_WithLimits):
    """Random opposition-based learning: a + b - r x (Long et al. 2019). It pulls toward the origin.

    It is not the control `random`. Its limits are the box, r is drawn once for each member, and the better
    of each pair survives. A coordinate outside the box is redrawn in the members' range.
    """

    name: ClassVar[str] = "random-obl"
    allows_padding: ClassVar[bool] = True

    selection: str = "pairs"
    limits: str = "box"

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Array:
        points, (low, high), keys = population.points, self._ends(population), _random.split(key)
        return _kept_in_box(keys[0], low + high - _for_each_member(keys[1], points) * points, population)


class Beta(_WithLimits):
    """Opposites from a beta distribution, each crossed twice with its member (Park and Lee 2016).

    With equal chances, a member's distribution has a peak at o or a trough at x. The less diverse the
    population is, the sharper both are. The draw is crossed with x at the rates 0.1 and 0.9, so a jump takes
    2 NP evaluations. Its authors' jump rate is 0.05.

    Attributes:
        diversity: How it is measured, in units of b - a. `nearest` is the mean distance to the nearest
            member, and costs NP² D. `linear` is the root of the summed variances over D, and costs NP D
            (Choi, Togelius and Cheong 2021).
        threshold: At this diversity or less only the worse half jumps, and is replaced even by worse points.
    """

    allows_padding: ClassVar[bool] = True

    diversity: str = "nearest"
    threshold: float = numeric(1e-6, PROBABILITY._replace(takes_schedule=False))

    def validate(self) -> None:
        super().validate()
        self._check_choice("diversity", ("nearest", "linear"))

    def _diversity(self, places: Array, population: JumpPopulation) -> Array:
        alive, dim = population.alive, population.dim
        if self.diversity == "linear":
            return jnp.sqrt(jnp.sum(jnp.var(places, axis=0, where=alive[:, None]))) / dim
        squares = jnp.sum((places - places[:, None]) ** 2, axis=2)
        others = alive & ~jnp.eye(len(places), dtype=bool)
        nearest = fusion_barrier(jax.vmap(least)(jnp.where(others, fusion_barrier(squares), dim)))
        return jnp.mean(jnp.sqrt(nearest / dim), where=alive)

    def oppose(self, key: _random.Key, population: JumpPopulation, state: Any) -> Opposites:
        points, (low, high) = population.points, self._ends(population)
        coin_key, spread_key, beta_key, *crossover_keys = _random.split(key, 5)
        places = jnp.clip((points - low) / jnp.where(high > low, high - low, 1), 0, 1)
        diversity = self._diversity(places, population)
        power = normal(spread_key, jnp.ones((), points.dtype), 0.5, (len(points), 1))
        has_peak = _for_each_member(coin_key, points) < 0.5
        sharpness = jnp.clip(diversity ** (-power / 2), 1e-3, 1e12)
        spread = jnp.where(has_peak, sharpness, 0.9 + 0.1 * jnp.sqrt(diversity))
        mode = jnp.where(has_peak, 1 - places, places)
        # The other parameter is the one that puts the peak, or the trough, at `mode`.
        other = 1 + (spread - 1) * jnp.minimum(mode, 1 - mode) / jnp.maximum(mode, 1 - mode)
        shares = beta(beta_key, jnp.where(mode < 0.5, other, spread), jnp.where(mode < 0.5, spread, other))
        crossed = [
            binomial_crossover(part, points, low + shares * (high - low), rate)
            for part, rate in zip(crossover_keys, (0.1, 0.9), strict=True)
        ]
        is_stuck = diversity <= self.threshold
        return Opposites(jnp.stack(crossed), ~is_stuck | (2 * population.ranks >= population.size), is_stuck)


_CLASSES: dict[str, type[Scheme]] = {
    kind.name: kind
    for kind in (
        *(CurrentOptimum, Extended, ReflectedExtended, Comprehensive, CentreBased, FitnessBased),
        *(Elite, Dynamic, Lens, RandomOBL, Beta),
    )
}
ALIASES = {
    "type-i": "min-max",
    "space-transformation": "generalized",
    "quasi-opposition": "quasi-opposite",
    "quasi-reflection": "quasi-reflected",
    "coobl": "current-optimum",
    "super-opposition": "extended",
    "center-based": "centre-based",
    "fitness-based-quasi-reflection": "fitness-based",
    "eobl": "elite",
    "dol": "dynamic",
    "lens-imaging": "lens",
    "refraction": "lens",
    "pinhole": "lens",
    "pinhole-imaging": "lens",
    "betacobl": "beta",
}


def names() -> tuple[str, ...]:
    """The built-in schemes' names, without their aliases."""
    return (*SCHEMES, *_CLASSES)


def _usual_name(name: Any, *others: str) -> str:
    alias = ALIASES.get(name.strip().lower()) if isinstance(name, str) else None
    return alias or checks.one_of("opposition", name, [*names(), *others])


def get(name: str, /, **settings: Any) -> Scheme:
    """The scheme called `name`, with the given settings.

    >>> jaxode.schemes.get("refraction", k=2) == jaxode.schemes.Lens(k=2)
    True
    """
    name = _usual_name(name)
    return _CLASSES[name](**settings) if name in _CLASSES else Classic(formula=name).replace(**settings)


_with_defaults = functools.cache(get)


def as_scheme(opposition: Opposition) -> Scheme:
    if isinstance(opposition, Scheme):
        return opposition
    return FunctionScheme(function=opposition) if callable(opposition) else _with_defaults(opposition)


def has_settings(opposition: Opposition) -> bool:
    """Whether it runs as an object whose numbers are arguments of the program, even if it was only named."""
    return isinstance(opposition, Scheme) or (isinstance(opposition, str) and opposition in _CLASSES)


def described(scheme: Scheme) -> str | dict[str, Any]:
    """A form that JSON can hold. A built-in scheme shows only what differs from its defaults.

    So a name and an object identify the same run, and a setting that is added later orphans none.
    """
    kind, settings = type(scheme), scheme.settings()
    if kind is not Classic and kind not in _CLASSES.values():
        return {"kind": f"{kind.__module__}:{kind.__qualname__}"} | settings
    name = settings.get("formula", scheme.name)
    defaults = _with_defaults(name).settings()
    changed = {key: value for key, value in settings.items() if value != defaults[key]}
    return {"kind": name} | changed if changed else name


def checked(opposition: Any) -> Opposition:
    """An algorithm's setting `opposition` in its stored form. A dict is read as `described` wrote it."""
    if isinstance(opposition, Mapping):
        opposition = _from_table(dict(opposition))
    elif isinstance(opposition, type) and issubclass(opposition, Scheme):
        opposition = opposition()
    if type(opposition) is Classic and opposition == _with_defaults(opposition.formula):
        return opposition.formula
    if opposition is None or isinstance(opposition, Scheme) or callable(opposition):
        return opposition
    name = _usual_name(opposition, "none")
    return None if name == "none" else name


def _from_table(settings: dict[str, Any]) -> Scheme:
    if "kind" not in settings:
        raise ValueError('A table for opposition names its scheme as `kind`: {kind = "lens", k = 2}.')
    kind = settings.pop("kind")
    for name, value in settings.items():
        if isinstance(value, Mapping) and value.keys() == {"start", "end"}:
            settings[name] = LinearSchedule(**value)
    if isinstance(kind, Scheme):
        return kind.replace(**settings)
    if isinstance(kind, type) and issubclass(kind, Scheme):
        return kind(**settings)
    if callable(kind):
        raise TypeError("Only a scheme's name or a subclass of jaxode.schemes.Scheme takes settings.")
    return get(kind, **settings)


def opposites(key: _random.Key, population: Population, scheme: Opposition = "min-max") -> Array:
    """One opposite for each member, not evaluated and not repaired, for use in a mutation.

    Of several candidates one is taken at random. A member that the scheme does not choose stands for itself.
    A scheme that keeps state must be the algorithm's `opposition`.

    >>> class FromOpposites(jaxode.Algorithm):
    ...     def propose(self, key, population, state, controls):
    ...         return (population.best + jaxode.schemes.opposites(key, population, "centroid")) / 2
    """
    made, state = as_scheme(checked(scheme) or "min-max"), population.scheme_state
    if type(made).init is Scheme.init:
        state = ()
    elif state is None:
        raise ValueError(f"{type(made).__name__} keeps state, so it must be the algorithm's opposition too.")
    scheme_key, pick_key = _random.split(key)
    points, chosen, _ = candidates_of(made, key_for(made, scheme_key), shown_to_scheme(population), state)
    if chosen is not None:
        points = jnp.where(chosen[..., None], points, population.points)
    if len(points) == 1:
        return points[0]
    pick = _random.below(pick_key, len(points), (len(population.points), 1))
    return jax.lax.select_n(jnp.broadcast_to(pick, points.shape[1:]), *points)


def key_for(scheme: Scheme, stream: _random.Stream) -> _random.Key:
    """A user's class gets a JAX key. Ours get the bare stream, which draws the same and traces faster."""
    return stream if type(scheme).__module__.startswith("jaxode.") else _random.as_jax_key(stream)
