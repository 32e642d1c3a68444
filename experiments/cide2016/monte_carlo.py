"""Figs. 2 and 3 of the CIDE paper: how close are central points to a random optimum in the unit box?

python experiments/cide2016/monte_carlo.py
"""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from jaxode import operators

RUNS = 10_000


def _points(dim: int, runs: int) -> list[np.ndarray]:
    """For each run an optimum, a uniform point, and a point in the central 60% of each side."""
    optimum_key, uniform_key, central_key = jax.random.split(jax.random.key(dim), 3)
    box = np.zeros(dim), np.ones(dim)
    uniform = [operators.uniform_population(key, runs, *box) for key in (optimum_key, uniform_key)]
    return [
        np.asarray(one, float)
        for one in (*uniform, operators.central_population(central_key, runs, *box, 0.6))
    ]


def distances(dims: Sequence[int] = (1, 10, 30, 100, 200, 500, 1000), runs: int = RUNS) -> pd.DataFrame:
    """The mean distance to the optimum."""
    rows = []
    for dim in dims:
        optima, *starts = _points(dim, runs)
        rows.append((dim, *(np.linalg.norm(points - optima, axis=1).mean() for points in starts)))
    return pd.DataFrame(rows, columns=["dim", "uniform", "central"])


def closeness(dims: Sequence[int] = (1, 100, 1000), runs: int = RUNS) -> pd.DataFrame:
    """The chance that the point (c, ..., c) is closer to the optimum than a uniform point is."""
    places = np.arange(101) / 100
    table = pd.DataFrame({"c": places})
    for dim in dims:
        optima, uniform, _ = _points(dim, runs)
        # The squared distance to (c, ..., c) splits into a part along the diagonal and a part across it.
        squares = dim * ((places[:, None] - optima.mean(axis=1)) ** 2 + optima.var(axis=1))
        table[f"D {dim}"] = np.mean(squares < np.sum((uniform - optima) ** 2, axis=1), axis=1)
    return table


if __name__ == "__main__":
    print(distances().to_string(index=False), closeness()[::10].to_string(index=False), sep="\n\n")
