"""JADE and its descendants, which draw F and CR around the values that succeeded lately.

They keep the population sorted, so that the best members and those to be dropped need no search.
"""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import SHARE, numeric
from jaxode.algorithms._shrinking import Shrinking
from jaxode.operators._crossover import binomial_crossover
from jaxode.parts import Archive, Controls, Outcome, Population, SuccessHistory, current_to_pbest
from jaxode.parts._means import exact_sums, ratio


class PBestState(NamedTuple):
    history: SuccessHistory
    archive: Archive


class _PBest(Algorithm):
    """current-to-pbest/1/bin with an archive.

    Attributes:
        best_fraction: p, the share of the population that pbest is drawn from (at least two members).
        archive_ratio: The archive's size as a multiple of the population's; 0 for none.
    """

    repair: str = "midpoint"
    best_fraction: float = numeric(0.05, SHARE)
    archive_ratio: float = 1.0

    keeps_sorted: ClassVar[bool] = True

    def validate(self) -> None:
        super().validate()
        vars(self)["archive_ratio"] = checks.number("archive_ratio", self.archive_ratio, 0, 10)

    def draw(self, key: _random.Key, population: Population, state: PBestState) -> Controls:
        return state.history.sample(key, population)

    def propose(
        self, key: _random.Key, population: Population, state: PBestState, controls: Controls
    ) -> Array:
        mutation_key, crossover_key = _random.split(key)
        mutants = current_to_pbest(
            mutation_key, population, controls.scale, self.best_fraction, state.archive
        )
        return binomial_crossover(crossover_key, population.points, mutants, controls.rate)

    def observe(self, key: _random.Key, state: PBestState, outcome: Outcome) -> PBestState:
        # A jump adds nothing, but the archive must shrink with the population after it too.
        return state._replace(archive=state.archive.added(key, outcome, self.archive_ratio))


class JADE(_PBest):
    """Adaptive DE with an archive (Zhang and Sanderson 2009): one running mean each for F and CR.

    The population is 30 up to 10 dimensions, 100 up to 30, and 4 D up to at most 400 beyond.

    The mutant is x + F (pbest - x) + F (a - b), where b may be a beaten parent. F is Cauchy and CR normal
    around means that move by c toward the successes' Lehmer mean of F and plain mean of CR.

    >>> jaxode.JADE().initial_size(30)
    100

    Attributes:
        learning_rate: c, the weight of one generation's successes in the means.
    """

    name: ClassVar[str] = "jade"
    offspring_wins_ties: ClassVar[bool] = False

    learning_rate: float = numeric(0.1, SHARE)

    def default_size(self, dim: int) -> int:
        return 30 if dim <= 10 else 100 if dim <= 30 else min(4 * dim, 400)

    def init(self, key: _random.Key, population: Population) -> PBestState:
        return PBestState(SuccessHistory.start(population, 1), Archive.empty(population, self.archive_ratio))

    def update(self, key: _random.Key, state: PBestState, outcome: Outcome) -> PBestState:
        history, (scale, rate) = state.history, map(jnp.ravel, outcome.controls)
        terms = [
            jnp.where(outcome.improved, term, 0) for term in (jnp.ones_like(rate), rate, scale, scale**2)
        ]
        count, rates, scales, squares = exact_sums(terms, outcome.before.first_size)
        step = jnp.asarray(self.learning_rate, scale.dtype)
        history = history._replace(
            scale=history.scale + step * (ratio(squares, scales, history.scale) - history.scale),
            rate=history.rate + step * (ratio(rates, count, history.rate) - history.rate),
        )
        return state._replace(history=history)


class SHADE(_PBest):
    """Success-history based adaptive DE (Tanabe and Fukunaga 2013), with the update of version 1.1.

    It mutates as JADE does, around the means in a random one of H slots. Each generation writes one slot
    with sum(w v^2)/sum(w v) over the successful values v, weighted by their gains w. The offspring of a
    parent whose value was not finite has no weight. A slot whose successes all had CR = 0 gives CR = 0 until
    it is written again.

    >>> jaxode.SHADE().memory_size
    100

    Attributes:
        memory_size: H, how many generations' means of F and CR are remembered.
    """

    name: ClassVar[str] = "shade"

    best_fraction: float = numeric(0.1, SHARE)
    memory_size: int = 100

    def validate(self) -> None:
        super().validate()
        vars(self)["memory_size"] = checks.whole_number("memory_size", self.memory_size, 1, 10_000)

    def init(self, key: _random.Key, population: Population) -> PBestState:
        history = SuccessHistory.start(population, self.memory_size)
        return PBestState(history, Archive.empty(population, self.archive_ratio))

    def update(self, key: _random.Key, state: PBestState, outcome: Outcome) -> PBestState:
        return state._replace(history=state.history.updated(outcome))


class LSHADE(SHADE, Shrinking):
    """SHADE with a population that shrinks linearly from 18 D to 4 (Tanabe and Fukunaga 2014).

    At the share t of the budget it has round(N + (4 - N) t) members, and drops the worst.

    >>> jaxode.LSHADE().size_range(10)
    (4, 180)
    """

    name: ClassVar[str] = "lshade"
    allows_groups: ClassVar[bool] = True

    best_fraction: float = numeric(0.11, SHARE)
    archive_ratio: float = 2.6
    memory_size: int = 6

    def default_size(self, dim: int) -> int:
        return 18 * dim


class JSO(LSHADE):
    """jSO (Brest, Sepesy Maucec and Boskovic 2017): L-SHADE with limits on F and CR early in the run.

    The population starts at 25 ln(D) sqrt(D), and at D = 1 as at D = 2. `best_fraction` falls to half its
    value over the run.

    The mutant is x + k F (pbest - x) + F (a - b), where k rises from 0.7 over 0.8 to 1.2.

    >>> jaxode.JSO().initial_size(10)
    182
    """

    name: ClassVar[str] = "jso"
    allows_groups: ClassVar[bool] = True

    best_fraction: float = numeric(0.25, SHARE)
    archive_ratio: float = 1.0
    memory_size: int = 5

    def default_size(self, dim: int) -> int:
        dim = max(dim, 2)  # The formula gives no members at all in one dimension.
        return round(25 * math.log(dim) * math.sqrt(dim))

    def init(self, key: _random.Key, population: Population) -> PBestState:
        history = SuccessHistory.start(population, self.memory_size, scale=0.3, rate=0.8)
        return PBestState(history, Archive.empty(population, self.archive_ratio))

    def draw(self, key: _random.Key, population: Population, state: PBestState) -> Controls:
        history, used = state.history, population.budget_used
        is_last = lax.iota(np.int32, self.memory_size) == self.memory_size - 1
        history = history._replace(
            scale=jnp.where(is_last, 0.9, history.scale), rate=jnp.where(is_last, 0.9, history.rate)
        )
        scale, rate = history.sample(key, population)
        return Controls(
            jnp.minimum(scale, _by_phase(used, (0.6,), (0.7, 1.0))),
            jnp.maximum(rate, _by_phase(used, (0.25, 0.5), (0.7, 0.6, 0.0))),
        )

    def propose(
        self, key: _random.Key, population: Population, state: PBestState, controls: Controls
    ) -> Array:
        mutation_key, crossover_key = _random.split(key)
        used = population.budget_used
        mutants = current_to_pbest(
            mutation_key,
            population,
            controls.scale,
            self.best_fraction * (1 - used / 2),
            state.archive,
            pull=controls.scale * _by_phase(used, (0.2, 0.4), (0.7, 0.8, 1.2)),
            avoid_own=used < 0.5,
        )
        return binomial_crossover(crossover_key, population.points, mutants, controls.rate)

    def update(self, key: _random.Key, state: PBestState, outcome: Outcome) -> PBestState:
        return state._replace(history=state.history.updated(outcome, averaged=True))


def _by_phase(budget_used: Array, ends: tuple[float, ...], values: tuple[float, ...]) -> Array:
    """values[k] until the share ends[k] of the budget is used, and the last value after that."""
    value = jnp.asarray(values[-1], budget_used.dtype)
    for end, earlier in zip(ends[::-1], values[-2::-1], strict=True):
        value = jnp.where(budget_used < end, earlier, value)
    return value
