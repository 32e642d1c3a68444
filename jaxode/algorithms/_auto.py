"""The algorithm "auto": runs of CMA-ES and of L-SHADE that take turns on one budget.

Its constants were chosen on BBOB instances 1 to 15. experiments/auto judges it on other problems.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms import _gaussian
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._defaults import default_algorithm
from jaxode.algorithms._gaussian import Gaussian, either
from jaxode.algorithms._jso_sqp import MOST_DIMENSIONS_FOR_SQP, JSOWithSQP
from jaxode.algorithms._shrinking import Shrinking
from jaxode.operators._crossover import binomial_crossover
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import drawn_flatly
from jaxode.operators._ranking import least
from jaxode.operators._sampling import normal
from jaxode.parts import Archive, Controls, Offspring, Outcome, Population, SuccessHistory, current_to_pbest

_LEAST_EVALS_PER_DIM_FOR_DE = 300
_MOST_DIMENSIONS_FOR_FULL_COVARIANCE = 100
_WIDE_STEP, _LOCAL_STEP = 0.2, 0.03
_LEARNING_SPEED = 1.5
_ARCHIVE_RATIO, _BEST_FRACTION, _MEMORY_SIZE = 2.0, 0.11, 6
_HOPELESS_SPREADS = 30
_DE_RUN = 1
_DE_SHARE = 0.7


class AutoState(NamedTuple):
    gaussian: Gaussian
    to_beat: Array
    """The least value that an earlier run ended with."""
    de: tuple[SuccessHistory, Archive] | None


class AutoDraws(NamedTuple):
    points: Array
    normals: Array
    steps: Array
    controls: Controls | None


class Auto(Shrinking):
    """CMA-ES and L-SHADE, taking turns on one budget. Choose it if you just want the minimum.

    The first run is CMA-ES with mirrored samples (Brockhoff et al. 2010). Once it has converged or stalled,
    L-SHADE gets most of what is left. Then wide CMA-ES runs with large samples alternate with local ones.
    A run that settles above an earlier run's value is cut short. Only L-SHADE learns from opposites.

    Under 300 D evaluations there is only CMA-ES, and above 100 dimensions its covariance is diagonal.
    A problem with constraints gets jSO, and up to 100 dimensions local searches by SQP beside it.

    >>> jaxode.Auto().fitted(10, 100_000).population_size, jaxode.Auto().fitted(10, 1000).population_size
    (180, 10)

    Attributes:
        population_size: The first population, and the most that any run has. By default it fits the budget.
        given_members: How many of the first members are the user's, which `minimize` fills in. If one of
            them is the best, the first run starts there with small steps.
    """

    name: ClassVar[str] = "auto"
    restarts_only_if_set: ClassVar[bool] = True
    never_grows: ClassVar[bool] = True

    repair: str = "midpoint"
    restarts: bool | str | None = True
    padding_limit: float = 100
    given_members: int = 0

    def validate(self) -> None:
        super().validate()
        vars(self)["given_members"] = checks.whole_number("given_members", self.given_members, 0)

    def default_size(self, dim: int) -> int:
        return default_algorithm(dim, 10_000 * dim).initial_size(dim)

    def fitted(self, dim: int, max_evals: int, *, constrained: bool = False, members: int = 0) -> Algorithm:
        default = default_algorithm(dim, max_evals, members, constrained=constrained)
        if constrained:
            shared = (field.name for field in dataclasses.fields(Shrinking))
            unset = vars(Auto())
            settings = vars(default) | {n: vars(self)[n] for n in shared if vars(self)[n] != unset[n]}
            return (JSOWithSQP if dim <= MOST_DIMENSIONS_FOR_SQP else type(default))(**settings)
        fitted = self.replace(given_members=max(members, self.given_members))
        if self.population_size is not None:
            return fitted
        size = max(min(_gaussian.default_size(dim), max_evals), members, self.final_population_size)
        if max_evals >= _LEAST_EVALS_PER_DIM_FOR_DE * dim:
            size = max(size, default.initial_size(dim))
        # Where the default spends compiles to save on padding, that pays here too.
        is_large = (
            default.padding_limit == Shrinking.padding_limit and self.padding_limit == Auto.padding_limit
        )
        limit = default.padding_limit if is_large else self.padding_limit
        return fitted.replace(population_size=size, padding_limit=limit)

    def _has_de(self, dim: int) -> bool:
        return self.initial_size(dim) > _gaussian.default_size(dim)

    def _last_capacity(self, dim: int) -> int | None:
        """L-SHADE can take thousands of generations with its last members. CMA-ES never has so few."""
        rows = _gaussian.default_size(dim) - 1
        return rows if self._has_de(dim) and self.final_population_size <= rows else None

    def _by_turn(self, population: Population, of_de: Callable[[], Any], of_cma: Callable[[], Any]) -> Any:
        if not self._has_de(population.dim):
            return of_cma()
        if len(population.points) < _gaussian.default_size(population.dim):
            return of_de()
        return lax.cond(population.restarts == _DE_RUN, of_de, of_cma)

    def size_range(self, dim: int) -> tuple[int, int]:
        return super().size_range(dim) if self._has_de(dim) else (self.initial_size(dim),) * 2

    def _sample_size(self, population: Population) -> Array | int:
        """Of a CMA-ES run, as it starts. Rows beyond it are computed in vain, which sets the floors."""
        dim, most = population.dim, population.first_size
        if not self._has_de(dim):
            return most
        usual, left = _gaussian.default_size(dim), population.max_evals - population.evaluations
        first = jnp.maximum(
            jnp.minimum(population.max_evals // (12 * dim) // dim, 3 * usual),
            max(usual, most // 8),
        )
        # A wide run takes about 60 + 12 D generations, and gets a quarter of what is left.
        wide = jnp.maximum(left // (4 * (60 + 12 * dim)), first)
        later = jnp.where(_is_local(population), max(usual, most // 16), wide)
        return jnp.minimum(jnp.where(population.restarts == 0, first, later), most)

    def next_size(self, population: Population, state: AutoState) -> Array:
        if not self._has_de(population.dim):
            return jnp.asarray(population.size)
        used, last = population.budget_used, self.final_population_size
        allowance = _DE_SHARE * (population.max_evals - population.evaluations) / jnp.maximum(1 - used, 1e-3)
        first = jnp.clip(0.6 * jnp.minimum(allowance / 75, jnp.sqrt(allowance)), 10, population.first_size)
        shrunk = (last + (first - last) * jnp.maximum(1 - used / _DE_SHARE, 0) + 0.5).astype(np.int32)
        starts = (used == 0) | (population.restarts == 0)
        sample = jnp.where(starts, self._sample_size(population), population.size)
        size = jnp.where(population.restarts == _DE_RUN, shrunk, sample)
        return jnp.clip(size, *self.size_range(population.dim))

    def init(self, key: _random.Key, population: Population) -> AutoState:
        points, de = population.points, None
        if self._has_de(population.dim):
            de = SuccessHistory.start(population, _MEMORY_SIZE), Archive.empty(population, _ARCHIVE_RATIO)
        return AutoState(_isotropic(points[0], _WIDE_STEP), jnp.full((), np.inf, points.dtype), de)

    def restart(self, key: _random.Key, population: Population, state: AutoState) -> AutoState:
        return state  # L-SHADE runs only once, and `observe` renews the distribution.

    def draw(self, key: _random.Key, population: Population, state: AutoState) -> AutoDraws:
        keys, points = _random.split(key, 4), population.points

        def by_de() -> AutoDraws:
            assert state.de is not None
            controls = state.de[0].sample(keys[0], population)
            mutants = current_to_pbest(keys[1], population, controls.scale, _BEST_FRACTION, state.de[1])
            offspring = binomial_crossover(keys[2], points, mutants, controls.rate)
            return AutoDraws(offspring, points, points, controls)

        def by_cma() -> AutoDraws:
            normals = _mirrored_normals(keys[3], points)
            steps = _gaussian.shaped(state.gaussian, normals)
            free = _gaussian.placed(state.gaussian, steps, population)
            unused = None if state.de is None else Controls(*[jnp.zeros_like(points[:, :1])] * 2)
            return AutoDraws(_gaussian.into_box(free, population), normals, steps, unused)

        return self._by_turn(population, by_de, by_cma)

    def propose(
        self, key: _random.Key, population: Population, state: AutoState, controls: AutoDraws
    ) -> Array:
        return controls.points

    def select(self, population: Population, offspring: Offspring, state: AutoState) -> Any:
        if state.de is None:
            return True
        wins: Any = super().select(population, offspring, state)
        return (population.restarts != _DE_RUN) | wins

    def observe(self, key: _random.Key, state: AutoState, outcome: Outcome) -> AutoState:
        population, draws = outcome.after, outcome.controls
        (rows, dim), places, is_new = population.points.shape, population.ranks, population.generation == 0

        def of_de() -> tuple[Gaussian, Any]:
            assert state.de is not None
            history, archive = state.de
            learned = history.updated(outcome, draws.controls), archive.added(key, outcome, _ARCHIVE_RATIO)
            return state.gaussian, learned

        def of_cma() -> tuple[Gaussian, Any]:
            size = rows if state.de is None else outcome.next_size
            speed = _gaussian.diagonal_speed(dim) if state.gaussian.factor.ndim == 1 else _LEARNING_SPEED
            rates = _gaussian.rates_for(size, rows, dim, population.points.dtype, speed)
            weights = take_rows(rates.weights, places)
            learned = _gaussian.learned(
                state.gaussian, rates, weights, draws.normals, draws.steps, outcome.before
            )
            learned = _gaussian.with_integers_moving(learned, rates, population, folded=True)
            is_local = _is_local(population)
            if self.given_members:
                is_local |= (population.restarts == 0) & jnp.any(places[: self.given_members] == 0)
            shares = jnp.where(is_local, places == 0, jnp.maximum(weights, 0))[:, None]
            mean = jnp.sum(jnp.where(shares > 0, shares * population.points, 0), axis=0)
            fresh = _isotropic(mean, jnp.where(is_local, _LOCAL_STEP, _WIDE_STEP))
            if self.opposition is not None:
                learned = either(outcome.is_generation, learned, state.gaussian)
            return either(is_new, fresh, learned), state.de

        gaussian, de = self._by_turn(population, of_de, of_cma)
        # The members stood best first, or were a converged sample.
        ended_with = jnp.where(is_new, outcome.before.values[0], np.inf)
        return AutoState(gaussian, jnp.minimum(state.to_beat, ended_with), de)

    def should_restart(self, state: AutoState, outcome: Outcome) -> Array | bool:
        if self.restarts is None:
            return False
        population, dim = outcome.after, outcome.after.dim
        tolerance = np.finfo(population.points.dtype).eps ** 0.8
        best = least(population.values)
        spread = -least(jnp.where(population.alive, -population.values, np.inf)) - best
        is_over = (spread <= tolerance * jnp.abs(best)) | (best - state.to_beat > _HOPELESS_SPREADS * spread)
        stalled = (population.idle - 50 - 5 * dim) * population.size >= 30 * dim
        cma_is_over = stalled | (_gaussian.continuous_step_size(state.gaussian, population) < tolerance)
        if state.de is None:
            return is_over | cma_is_over
        de_is_over = (population.budget_used > _DE_SHARE) & (stalled | (best > state.to_beat))
        return is_over | jnp.where(population.restarts == _DE_RUN, de_is_over, cma_is_over)


def _is_local(population: Population) -> Array | bool:
    return (population.restarts > _DE_RUN) & (population.restarts & 1 == 1)


def _isotropic(mean: Array, step_size: Any) -> Gaussian:
    return _gaussian.isotropic(mean, step_size, diagonal=len(mean) > _MOST_DIMENSIONS_FOR_FULL_COVARIANCE)


def _mirrored_normals(key: _random.Key, like: Array) -> Array:
    """Standard normal rows, each odd one the negative of the one before."""
    rows, dim = like.shape
    half = drawn_flatly(partial(normal, key, jnp.zeros((), like.dtype), 1.0), (math.ceil(rows / 2), dim))
    return (half[:, None] * np.array([[1], [-1]], like.dtype)).reshape(-1, dim)[:rows]
