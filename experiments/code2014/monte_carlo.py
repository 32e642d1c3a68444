"""Fig. 1 of the CODE paper: whose opposites of 50 uniform points come closest to a random optimum?

python experiments/code2014/monte_carlo.py
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxode import operators

POINTS = 50
RUNS = 10_000
DIMS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
SCHEMES = ("centroid", "min-max", "random")
READINGS = ("as described", "with CODE's repair")


def winners(dim: int, key: jax.Array) -> jax.Array:
    """The index of the closest scheme under each reading."""
    points_key, optimum_key, random_key, repair_key = jax.random.split(key, 4)
    low, high = jnp.zeros(dim), jnp.ones(dim)
    points = operators.uniform_population(points_key, POINTS, low, high)
    optimum = jax.random.uniform(optimum_key, (dim,))
    context = operators.JumpContext(points.min(0), points.max(0), points.mean(0), points[0], low, high)

    def distance(opposites: jax.Array) -> jax.Array:
        return jnp.min(jnp.sum((opposites - optimum) ** 2, axis=1))

    rivals = [
        distance(operators.min_max_opposition(key, points, context)),
        distance(operators.random_opposition(random_key, points, context)),
    ]
    centroids = 2 * context.mean - points, operators.centroid_opposition(repair_key, points, context)
    return jnp.array([jnp.argmin(jnp.array([distance(centroid), *rivals])) for centroid in centroids])


def shares(dims: Sequence[int] = DIMS, runs: int = RUNS) -> pd.DataFrame:
    """The percentage of the runs that each scheme wins."""
    rows = []
    for dim in dims:
        keys = jax.random.split(jax.random.key(dim), runs)
        found = np.asarray(jax.lax.map(partial(winners, dim), keys, batch_size=10))
        for reading, won in zip(READINGS, found.T, strict=True):
            rows.append((dim, reading, *100 * np.bincount(won, minlength=len(SCHEMES)) / runs))
    return pd.DataFrame(rows, columns=["dim", "reading", *SCHEMES])


if __name__ == "__main__":
    print(shares().to_string(index=False))
