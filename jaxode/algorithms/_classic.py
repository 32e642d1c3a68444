"""Classic DE and the opposition-based algorithms built on it."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxode import _random
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._schemes import Opposition, opposites
from jaxode.algorithms._settings import PROBABILITY, SCALE_FACTOR, Rate, numeric, value_at
from jaxode.operators._crossover import CROSSOVERS, binomial_crossover
from jaxode.operators._mutation import MUTATIONS, mutate
from jaxode.parts._views import Controls, Population

STRATEGIES: dict[str, tuple[str, str | None]] = {
    f"{mutation}/{crossover}": (mutation, crossover) for mutation in MUTATIONS for crossover in CROSSOVERS
}
STRATEGIES["current-to-rand/1"] = ("current-to-rand/1", None)

_Strategy = str | Callable[..., Array]


def _users_mutants(key: _random.Key, population: Population, strategy: Callable[..., Array]) -> Array:
    points = population.points
    mutants = strategy(_random.jax_keys(key), points, population.scores.value)
    shape = getattr(mutants, "shape", None)
    if shape != points.shape:
        found = f"a {type(mutants).__name__}" if shape is None else f"shape {shape}"
        raise ValueError(
            f"A strategy must return one mutant for each member, in an array of shape {points.shape}; "
            f"it returned {found}."
        )
    return jnp.asarray(mutants, points.dtype)


def vary(
    key: _random.Key,
    population: Population,
    strategy: _Strategy,
    scale: Array,
    rate: Array,
    scheme: Opposition = None,
) -> Array:
    """Mutation, then crossover, by a strategy's name or a user's function."""
    mutation_key, crossover_key = _random.split(key)
    if callable(strategy):
        mutants = _users_mutants(mutation_key, population, strategy)
        return binomial_crossover(crossover_key, population.points, mutants, rate)
    mutation, crossover = STRATEGIES[strategy]
    best = population.best if "best" in mutation else None
    bases = opposites(_random.fold_in(key, 2), population, scheme) if "opposite" in mutation else None
    mutants = mutate(
        mutation_key, population.points, scale, mutation, best=best, size=population.size, opposites=bases
    )
    if crossover is None:
        return mutants
    return CROSSOVERS[crossover](crossover_key, population.points, mutants, rate)


class Strategic(Algorithm):
    """An algorithm that applies one strategy, with the F and CR that `draw` gives.

    Attributes:
        strategy: A mutation and a crossover, such as "rand/1/bin" or "best/2/exp".
    """

    population_size: int | None = 100
    strategy: _Strategy = "rand/1/bin"

    def validate(self) -> None:
        if not callable(self.strategy):
            self._check_choice("strategy", STRATEGIES)
        elif not isinstance(self, DE):
            raise ValueError(
                f"{type(self).__name__} adapts F, which a strategy function would not use: "
                "name a strategy, or give the function to DE."
            )
        super().validate()

    def smallest_size(self) -> int:
        return 2 if callable(self.strategy) else MUTATIONS[STRATEGIES[self.strategy][0]].donors + 1

    def propose(self, key: _random.Key, population: Population, state: Any, controls: Any) -> Array:
        return vary(key, population, self.strategy, controls[0], controls[1], self.opposition)


class DE(Strategic):
    """Differential evolution (Storn and Price 1997), with synchronous generations.

    The default strategy crosses each member x with the mutant a + F (b - c), where a, b and c are three
    other members. The offspring replaces x unless it is worse.

    >>> jaxode.DE(scale_factor=0.7).settings()["strategy"]
    'rand/1/bin'

    Attributes:
        scale_factor: F, in (0, 2], or a schedule over the share of the budget used.
        scale_spread: Dither: each generation draws one F, uniform between `scale_factor` and
            (1 - `scale_spread`) times it. None or 0 for a constant F.
        crossover_rate: CR, in [0, 1], or a schedule.
        strategy: rand/1, rand/2, best/1, best/2, current-to-best/1, rand-to-best/1, current-to-rand/1,
            opposite/1, opposite/2 or centre/1, then /bin or /exp. The opposites are those of `opposition`, or
            else min-max. Or a function `(key, population, values)` that returns the mutants, for binomial
            crossover; it applies its own F.
    """

    name: ClassVar[str] = "de"
    allows_padding: ClassVar[bool] = True

    scale_factor: Rate = numeric(0.5, SCALE_FACTOR)
    crossover_rate: Rate = numeric(0.9, PROBABILITY)
    scale_spread: Rate | None = numeric(None, PROBABILITY._replace(off_at_zero=True))

    dithers_each_coordinate: ClassVar[bool] = False
    """Whether `scale_spread` draws an F for every coordinate of every member, and not one for all."""

    def draw(self, key: _random.Key, population: Population, state: Any) -> Any:
        used = population.budget_used
        scale = value_at(self.scale_factor, used)
        if self.scale_spread is not None:
            lowest = scale * (1 - value_at(self.scale_spread, used))
            scale = _random.between(
                key, lowest, scale, population.points if self.dithers_each_coordinate else used
            )
        return Controls(scale, value_at(self.crossover_rate, used))


class ODE(DE):
    """Opposition-based DE: jumps to low + high - x (Rahnamayan, Tizhoosh and Salama 2008).

    After a generation, with probability `jump_rate`, each member x gets the opposite low + high - x, where
    low and high span the population. The best NP of members and opposites survive.

    >>> jaxode.ODE().opposition, jaxode.ODE().jump_rate
    ('min-max', 0.3)
    """

    name: ClassVar[str] = "ode"
    opposition: Opposition = "min-max"


class RDE(DE):
    """The control for ODE: jumps to random points in the population's range.

    A jump evaluates low + U(0, 1) (high - low) for each member (Rahnamayan, Tizhoosh and Salama 2008).

    >>> jaxode.RDE().opposition
    'random'
    """

    name: ClassVar[str] = "rde"
    opposition: Opposition = "random"


class CODE(DE):
    """Centroid opposition-based DE: jumps to 2 mean - x (Rahnamayan et al. 2014).

    It is unrelated to CoDE, composite DE.

    A coordinate beyond the population's range is drawn between the mean and the limit that it passed.

    >>> jaxode.CODE().opposition
    'centroid'
    """

    name: ClassVar[str] = "code"
    opposition: Opposition = "centroid"


class GODE(DE):
    """Generalized opposition-based DE: k (low + high) - x instead of a generation (Wang et al. 2009).

    One k, uniform in [0, 1], serves a whole jump. A coordinate outside the box is drawn in [low, high].

    >>> jaxode.GODE().jump_rate, jaxode.GODE().jump_policy
    (0.4, 'instead')
    """

    name: ClassVar[str] = "gode"
    offspring_wins_ties: ClassVar[bool] = False
    opposition: Opposition = "generalized"
    jump_rate: Rate = numeric(0.4, PROBABILITY)
    jump_policy: str = "instead"


class CIDE(DE):
    """DE started in the centre of the box (Salehinejad and Rahnamayan 2016).

    The first population is uniform in [low + m, high - m], with m = (1 - `central_fraction`) (high -
    low)/2.

    >>> jaxode.CIDE().central_fraction
    0.6
    """

    name: ClassVar[str] = "cide"
    initializer: str | Callable[..., Array] = "central"


class DEPOB(DE):
    """DE with partial opposition guided by the best member (Mahdavi, Rahnamayan and Deb 2016).

    A coordinate becomes low + high - x where that is closer to the best member's. Only points that flip in
    most coordinates are evaluated.

    >>> jaxode.DEPOB().opposition
    'partial'
    """

    name: ClassVar[str] = "de-pob"
    opposition: Opposition = "partial"


class DERPO(DE):
    """DE with partial opposition on random coordinates: the control for DE-POB.

    Each coordinate becomes low + high - x with probability 1/2 (Mahdavi, Rahnamayan and Deb 2016).

    >>> jaxode.DERPO().opposition
    'partial-random'
    """

    name: ClassVar[str] = "de-rpo"
    opposition: Opposition = "partial-random"


class QODE(DE):
    """Quasi-oppositional DE: jumps to between the centre and the opposite (Rahnamayan et al. 2007).

    With c = (low + high)/2, each coordinate becomes c + U(0, 1) (c - x).

    >>> jaxode.QODE().jump_rate
    0.05
    """

    name: ClassVar[str] = "qode"
    opposition: Opposition = "quasi-opposite"
    jump_rate: Rate = numeric(0.05, PROBABILITY)


class MicroDE(DE):
    """A tiny population, kept diverse by a random F for every coordinate (Salehinejad et al. 2014).

    The mutant is a + F (b - c), with F uniform in [0, 2].

    >>> jaxode.MicroDE().initial_size(30)
    6

    Attributes:
        scale_factor: The upper end of F's uniform range.
        scale_spread: The share of `scale_factor` that the range reaches down; 0 for a constant F.
    """

    name: ClassVar[str] = "micro-de"
    dithers_each_coordinate: ClassVar[bool] = True

    population_size: int | None = 6
    scale_factor: Rate = numeric(2.0, SCALE_FACTOR)
    crossover_rate: Rate = numeric(0.5, PROBABILITY)
    scale_spread: Rate | None = numeric(1.0, PROBABILITY)
