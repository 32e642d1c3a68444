"""Differential mutation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxode import _random
from jaxode._util import checks
from jaxode.operators._controls import check_column_or_row
from jaxode.operators._indices import donor_indices, take_rows
from jaxode.operators._sampling import normal

_DONORS_OF_BASE = {"rand": 1, "rand-to-best": 1, "current-to-rand": 1, "opposite": 1, "centre": 3}


class Mutation(NamedTuple):
    base: str
    differences: int

    @property
    def donors(self) -> int:
        return 2 * self.differences + _DONORS_OF_BASE.get(self.base, 0)


MUTATIONS = {
    "rand/1": Mutation("rand", 1),
    "rand/2": Mutation("rand", 2),
    "best/1": Mutation("best", 1),
    "best/2": Mutation("best", 2),
    "current-to-best/1": Mutation("current-to-best", 1),
    "rand-to-best/1": Mutation("rand-to-best", 1),
    "current-to-rand/1": Mutation("current-to-rand", 1),
    "opposite/1": Mutation("opposite", 1),
    "opposite/2": Mutation("opposite", 2),
    "centre/1": Mutation("centre", 1),
}


def mutate(
    key: _random.Key,
    population: Array,
    scale_factor: ArrayLike,
    strategy: str = "rand/1",
    *,
    best: Array | None = None,
    size: ArrayLike | None = None,
    opposites: Array | None = None,
) -> Array:
    """One mutant for each member x of an (NP, D) population, from distinct donors a, b, ... other than x.

    | strategy          | mutant                                     |
    |-------------------|--------------------------------------------|
    | rand/1            | a + F (b - c)                              |
    | rand/2            | a + F (b - c) + F (d - e)                  |
    | best/1            | best + F (a - b)                           |
    | best/2            | best + F (a - b) + F (c - d)               |
    | current-to-best/1 | x + F (best - x) + F (a - b)               |
    | rand-to-best/1    | a + F (best - a) + F (b - c)               |
    | current-to-rand/1 | x + K (a - x) + F (b - c), K = U(0, 1)     |
    | opposite/1        | a' + F (b - c)                             |
    | opposite/2        | a' + F (b - c) + F (d - e)                 |
    | centre/1          | N((a + b + c) / 3, s) + F (d - e)          |

    `scale_factor` is F: a number, or a column of shape (NP, 1). To differ by coordinate it is (1, D) or
    (NP, D). With `size`, donors come from the first `size` rows only.

    a' is a's row of `opposites`. The ODE and CODE papers propose opposition in the mutation but give no
    formula, so this reading is jaxode's own. In centre-based mutation (Hiba, Mahdavi and Rahnamayan 2017),
    s is a sixth of the range of a, b and c in each coordinate. The notation is Storn and Price's (1997).

    >>> population, best = jnp.array([[0.0], [1.0], [5.0]]), jnp.array([10.0])
    >>> mutants = jaxode.operators.mutate(jax.random.key(0), population, 0.5, "best/1", best=best)
    >>> abs(mutants - best).tolist()  # half the distance between the other two
    [[2.0], [2.5], [0.5]]
    """
    mutation = MUTATIONS[checks.one_of("mutation", strategy, MUTATIONS)]
    rows = len(population)
    if rows <= mutation.donors:
        raise ValueError(f"{strategy} needs a population of at least {mutation.donors + 1}, got {rows}.")
    check_column_or_row("scale_factor (F)", scale_factor, jnp.shape(population))
    donor_key, weight_key = _random.split(key)
    indices = donor_indices(donor_key, rows, mutation.donors, size)
    donors = [take_rows(population, index) for index in indices]

    if mutation.base == "rand":
        mutants = donors.pop(0)
    elif mutation.base == "opposite":
        if opposites is None or jnp.shape(opposites) != population.shape:
            raise ValueError(f"{strategy} needs an opposite for each member: pass opposites=.")
        mutants, donors = take_rows(opposites, indices[0]), donors[1:]
    elif mutation.base == "centre":
        (a, b, c), donors = donors[:3], donors[3:]
        span = jnp.maximum(a, jnp.maximum(b, c)) - jnp.minimum(a, jnp.minimum(b, c))
        mutants = (a + b + c) / 3 + span * normal(weight_key, jnp.zeros((), a.dtype), 1 / 6, a.shape)
    elif mutation.base == "current-to-rand":
        weight = _random.uniform(weight_key, (rows, 1), donors[0].dtype)
        mutants = population + weight * (donors.pop(0) - population)
    elif best is None:
        raise ValueError(f"{strategy} needs the best member: pass best=.")
    elif mutation.base == "best":
        mutants = jnp.asarray(best)
    else:
        start = donors.pop(0) if mutation.base == "rand-to-best" else population
        mutants = start + scale_factor * (best - start)

    for plus, minus in zip(donors[::2], donors[1::2], strict=True):
        mutants = mutants + scale_factor * (plus - minus)
    return mutants
