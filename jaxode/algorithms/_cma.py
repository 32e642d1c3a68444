"""CMA-ES. The engine's members are the latest sample."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms import _gaussian
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._convergence import has_converged
from jaxode.algorithms._gaussian import Gaussian, either
from jaxode.algorithms._settings import SHARE, numeric
from jaxode.operators._indices import take_rows
from jaxode.parts import Offspring, Outcome, PerMember, Population

_MOST_DOUBLINGS = 9


class CmaDraws(NamedTuple):
    normals: Array
    steps: Array


class Runs(NamedTuple):
    """What a restart's size depends on. The first run counts as a small one."""

    doublings: Array
    is_large: Array
    lead: Array
    """The evaluations of the finished large runs, less those of the small ones."""
    large_total: Array
    began: Array
    chance: Array
    """Two uniform draws, for the size and the step size of the next small run."""


class CmaState(NamedTuple):
    gaussian: Gaussian
    runs: Runs | None
    source: tuple[Gaussian, PerMember] | None
    """For a jump: the distribution that the members were drawn from, and their `CmaDraws`."""


class CMAES(Algorithm):
    """The evolution strategy with covariance matrix adaptation and active weights (Hansen 2016).

    Each generation draws 4 + 3 ln D points from N(m, sigma^2 C). The mean m moves to a weighted mean of the
    better half, C grows along the good steps and shrinks along the bad ones, and sigma grows while
    successive steps point the same way. A run starts at the best member of its first population.

    `restarts="ipop"` doubles the sample at each restart (Auger and Hansen 2005). `"bipop"` spends half of
    the budget on such runs, and half on small ones with up to 100 times smaller steps (Hansen 2009). A run
    ends when it has converged, when sigma is under 1000 roundings of the box, or when its best has stood
    still for 120 + 30 D / NP + 10 D generations.

    C is kept as a factor A with C = A A', and is never decomposed (Beyer and Sendhoff 2017). The weights and
    the learning rates of the full covariance are pycma's. The step size's damping is that of Hansen's
    tutorial, which differs from pycma's for large samples. The diagonal form multiplies the covariance's
    rates by (D + 2) / 3 (Ros and Hansen 2008), where pycma has rates of its own.

    No coordinate's deviation passes a third of its side. That of an integer coordinate has a lower limit, as
    in pycma, so that other values are still tried. pycma's larger sample for integers and its centring of
    them are left out.

    A jump opposes the latest sample, and the last update is made again from the best of both. That takes a
    linear solve, for which an accelerator may wait on the host.

    >>> jaxode.CMAES().initial_size(10), jaxode.CMAES(restarts="ipop", max_population_size=80).size_range(10)
    (10, (10, 80))

    Attributes:
        repair: `reflect` searches an unbounded space that is folded into the box, smoothly within 2.5% of
            each side. With any other, a point is repaired for its evaluation only.
        step_size: The first sigma, as a share of each side of the box.
        covariance: `full`, or `diagonal`, which takes time and memory in proportion to D.
        max_population_size: Where the doubling ends. By default after nine restarts, or once the budget
            holds fewer than 100 generations.
    """

    name: ClassVar[str] = "cma-es"
    restarts_only_if_set: ClassVar[bool] = True
    never_grows: ClassVar[bool] = True
    restart_choices: ClassVar[tuple[str, ...]] = ("ipop", "bipop")

    repair: str = "reflect"
    step_size: float = numeric(0.3, SHARE)
    covariance: str = "full"
    max_population_size: int | None = None

    def validate(self) -> None:
        super().validate()
        self._check_choice("covariance", ("full", "diagonal"))
        if self.max_population_size is not None:
            least = self.population_size or self.smallest_size()
            most = checks.whole_number("max_population_size", self.max_population_size, least)
            vars(self)["max_population_size"] = most

    def default_size(self, dim: int) -> int:
        return min(_gaussian.default_size(dim), self.max_population_size or 2**31)

    def size_range(self, dim: int) -> tuple[int, int]:
        first = self.initial_size(dim)
        if self.restarts not in self.restart_choices:
            return first, first
        return first, self.max_population_size or first * 2**_MOST_DOUBLINGS

    def fitted(self, dim: int, max_evals: int, *, constrained: bool = False, members: int = 0) -> Algorithm:
        if self.restarts not in self.restart_choices or self.max_population_size is not None:
            return self
        first = self.initial_size(dim)
        doublings = min(max(max_evals // (100 * first), 1).bit_length() - 1, _MOST_DOUBLINGS)
        return self.replace(max_population_size=first * 2**doublings)

    def init(self, key: _random.Key, population: Population) -> CmaState:
        points, zero = population.points, jnp.zeros((), np.int32)
        gaussian = _gaussian.isotropic(points[0], self.step_size, diagonal=self.covariance == "diagonal")
        runs = Runs(zero, zero > 0, zero, zero, zero, _random.uniform(key, (2,), points.dtype))
        source = gaussian, PerMember(CmaDraws(jnp.zeros_like(points), jnp.zeros_like(points)))
        return CmaState(
            gaussian,
            runs if self.restarts in self.restart_choices else None,
            None if self.opposition is None else source,
        )

    def draw(self, key: _random.Key, population: Population, state: CmaState) -> CmaDraws:
        normals = _gaussian.standard_normals(key, population)
        return CmaDraws(normals, _gaussian.shaped(state.gaussian, normals))

    def propose(self, key: _random.Key, population: Population, state: CmaState, controls: CmaDraws) -> Array:
        points = _gaussian.placed(state.gaussian, controls.steps, population)
        return _gaussian.into_box(points, population) if self.repair == "reflect" else points

    def select(self, population: Population, offspring: Offspring, state: CmaState) -> bool:
        return True

    def observe(self, key: _random.Key, state: CmaState, outcome: Outcome) -> CmaState:
        """After a jump the last update is made again, from the best of the sample and its opposites."""
        population, gaussian, sample = outcome.after, state.gaussian, outcome.controls
        if state.source is not None:
            with_opposites = self._injected(state.source[0], state.source[1].rows, outcome)
            gaussian, sample = either(
                outcome.is_generation, (gaussian, sample), (state.source[0], with_opposites)
            )
            state = state._replace(source=(gaussian, PerMember(sample)))
        rows, dim = population.points.shape
        speed = _gaussian.diagonal_speed(dim) if self.covariance == "diagonal" else 1.0
        rates = _gaussian.rates_for(population.size, rows, dim, population.points.dtype, speed)
        places = population.ranks
        drawn_in = population._replace(generation=jnp.maximum(population.generation - 1, 0))
        weights = take_rows(rates.weights, places)
        learned = _gaussian.learned(gaussian, rates, weights, sample.normals, sample.steps, drawn_in)
        learned = _gaussian.with_integers_moving(learned, rates, population, folded=self.repair == "reflect")
        best = jnp.sum(jnp.where((places == 0)[:, None], population.points, 0), axis=0)
        fresh = state.gaussian._replace(mean=best)
        return state._replace(gaussian=either(population.generation > 0, learned, fresh))

    def _injected(self, gaussian: Gaussian, sample: CmaDraws, outcome: Outcome) -> CmaDraws:
        """Opposites join as if they had been drawn, and no further out than a draw may be (Hansen 2011)."""
        population, dim = outcome.after, outcome.after.dim

        def of_members() -> CmaDraws:
            points, unit = population.points, gaussian.step_size * (population.high - population.low)
            if self.repair == "reflect":
                points = _gaussian.out_of_box(points, gaussian.mean, population)
            steps = jnp.where(unit > 0, (points - gaussian.mean) / unit, 0)
            factor = gaussian.factor
            normals = steps / factor if factor.ndim == 1 else jnp.linalg.solve(factor, steps.T).T
            length = jnp.sqrt(jnp.sum(normals**2, axis=1, keepdims=True))
            share = jnp.minimum((math.sqrt(dim) + 2 * dim / (dim + 2)) / length, 1)
            joined = CmaDraws(*(jnp.where(length < np.inf, share * part, 0) for part in (normals, steps)))
            return either(outcome.replaced[:, None], joined, sample)

        return lax.cond(outcome.is_generation, lambda: sample, of_members)

    def should_restart(self, state: CmaState, outcome: Outcome) -> Array | bool:
        if self.restarts is None:
            return False
        population, dim = outcome.after, outcome.after.dim
        tolerance = 1000 * np.finfo(population.points.dtype).eps
        stalled = population.idle >= 120 + 30 * dim // population.size + 10 * dim
        is_over = has_converged(population) | (stalled & (population.relaxation == 0))
        is_over |= _gaussian.continuous_step_size(state.gaussian, population) < tolerance
        if self.restarts != "bipop" or state.runs is None:
            return is_over
        runs = state.runs
        is_overdrawn = population.evaluations - runs.began > runs.large_total // 2
        return is_over | (~runs.is_large & (runs.large_total > 0) & is_overdrawn)

    def _following(self, runs: Runs, evaluations: Array) -> Runs:
        """The runs' record, if the present one ends at this count."""
        spent = evaluations - runs.began
        lead = runs.lead + jnp.where(runs.is_large, spent, -spent)
        is_large = (lead <= 0) | (self.restarts == "ipop")
        large_total = runs.large_total + jnp.where(runs.is_large, spent, 0)
        return Runs(runs.doublings + is_large, is_large, lead, large_total, evaluations, runs.chance)

    def next_size(self, population: Population, state: CmaState) -> Array | int:
        if state.runs is None or isinstance(population.size, int):
            return population.size
        (first, most), runs = self.size_range(population.dim), state.runs
        runs = self._following(runs, population.evaluations)
        doublings = jnp.minimum(runs.doublings, (most // first).bit_length())
        large = jnp.minimum(jnp.left_shift(first, doublings), most)
        small = (first * (large / first) ** (runs.chance[0] ** 2)).astype(np.int32)
        is_restart = (population.generation == 0) & (population.restarts > 0)
        return jnp.where(
            is_restart & (population.budget_used == 0),
            jnp.where(runs.is_large, large, small),
            population.size,
        )

    def restart(self, key: _random.Key, population: Population, state: CmaState) -> CmaState:
        fresh = self.init(key, population)
        if state.runs is None or fresh.runs is None:
            return fresh
        runs = self._following(state.runs, population.evaluations - population.size)
        step_size = fresh.gaussian.step_size * jnp.where(runs.is_large, 1, 0.01 ** runs.chance[1])
        return fresh._replace(
            gaussian=fresh.gaussian._replace(step_size=step_size),
            runs=runs._replace(chance=fresh.runs.chance),
        )

    def quantities(self, state: CmaState, outcome: Outcome) -> dict[str, Array]:
        return {"step_size": state.gaussian.step_size}
