"""The sets of interacting variables that differential grouping finds, beside those that the functions have.

python -m experiments.lsgo2013.grouping
"""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

import jaxode
from jaxode.algorithms import _grouping
from jaxode.parts import Population

WIDTH, ROWS, BUDGET = 100, 17, 120_000  # as in milestone.toml


def true_links(f: jaxode.functions.Function) -> np.ndarray:
    """Which variables share a term. Ackley's function is not a sum, but counts as separable in the suite."""
    number, links = int(f.id.partition("/f")[2]), np.eye(f.dim, dtype=bool)
    for group in f.data.get("groups", []):
        for members in group["members"]:
            links[np.ix_(members, members)] = True
    return links | (number == 15) | ((number == 12) & np.eye(f.dim, k=1, dtype=bool))


@jax.jit
def _probes(grouping, points, low, high):
    return _grouping.probes(grouping, Population(points, None, ROWS, 0, 0, 0, low, high))


@jax.jit
def _updated(grouping, points, values):
    return _grouping.updated(grouping, Population(points, None, ROWS, 0, 0, max_evals=BUDGET), values, WIDTH)


def found(f: jaxode.functions.Function) -> _grouping.Grouping:
    points, evaluate = jax.numpy.zeros((ROWS, f.dim)), jax.jit(jax.vmap(f))
    grouping, (low, high) = (
        _grouping.start(Population(points, None, ROWS, 0, 0)),
        jax.numpy.asarray(f.bounds.T),
    )
    while not grouping.is_done:
        grouping = _updated(grouping, points, evaluate(_probes(grouping, points, low, high)))
    return grouping


def sets_of(labels: np.ndarray) -> set[frozenset[int]]:
    sets = (frozenset(np.flatnonzero(labels == label)) for label in np.unique(labels[labels >= 0]))
    return {members for members in sets if len(members) > 1}


def row(id: str) -> dict[str, object]:
    f = jaxode.functions.get(id)
    links, grouping = true_links(f), found(f)
    labels, true_sets = np.asarray(grouping.labels), sets_of(connected_components(links)[1])
    groups = np.argsort(_grouping.order(grouping, WIDTH)) // WIDTH
    pairs = np.triu(links, 1)
    return {
        "function": id.partition("/")[2],
        "true_sets": len(true_sets),
        "found_sets": len(sets_of(labels)),
        "exact_sets": len(true_sets & sets_of(labels)),
        "true_separable": f.dim - sum(map(len, true_sets)),
        "found_separable": np.sum(labels == _grouping.SEPARABLE),
        "pairs_kept": (groups == groups[:, None])[pairs].mean().round(3) if pairs.any() else None,
        "evaluations": int(grouping.evaluations),
    }


if __name__ == "__main__":
    with jax.enable_x64(True):
        table = pd.DataFrame(map(row, jaxode.functions.ids("cec2013lsgo")))
    table.to_csv(Path(__file__).with_name("grouping.csv"), index=False, lineterminator="\n")
    print(table.to_string(index=False))
