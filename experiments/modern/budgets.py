"""Which algorithm and population suit which budget: the evidence for `minimize`'s default.

    python experiments/modern/budgets.py results/budgets.csv

It resumes where it stopped. A run's score is the share of 51 error levels, from 1e2 down to 1e-8, that it
reached.
"""

import argparse
import csv
import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxode
from jaxode.algorithms._defaults import default_algorithm
from jaxode_functions._formulas.switch import Branch, switch_between

LEVELS = np.logspace(2, -8, 51)
COLUMNS = ["suite", "dim", "evals_per_dim", "algorithm", "population_size", "trials", "score", "std_error"]


class Case(NamedTuple):
    suite: str
    dim: int
    evals_per_dim: int
    algorithm: str
    population_size: int


SIZES = {
    ("bbob", 10): {
        "jso": (12, 25, 50, 100, 182),
        "lshade": (12, 25, 60, 180),
        "lsrtde": (25, 60, 200),
        "de": (100,),
    },
    ("bbob", 3): {"jso": (10, 25, 48, 100), "lshade": (10, 25, 54), "lsrtde": (25, 60), "de": (100,)},
    ("bbob", 30): {
        "jso": (12, 30, 100, 300, 466),
        "lshade": (12, 30, 100, 540),
        "lsrtde": (30, 100, 600),
        "de": (100,),
    },
    # Not used in choosing the default.
    ("cec2014", 10): {"jso": (25, 75, 182), "lshade": (180,), "lsrtde": (200,)},
}
EVALS_PER_DIM = (20, 100, 1000, 10_000)


def cases() -> Iterator[Case]:
    """All budgets that can pay for the population, without the long runs of populations far too small."""
    for (suite, dim), kinds in SIZES.items():
        for kind, sizes in kinds.items():
            for size, evals_per_dim in itertools.product(sizes, EVALS_PER_DIM):
                if size <= evals_per_dim * dim <= 2500 * size:
                    yield Case(suite, dim, evals_per_dim, kind, size)
        for evals_per_dim in EVALS_PER_DIM:
            size = default_algorithm(dim, evals_per_dim * dim).population_size
            yield Case(suite, dim, evals_per_dim, "default", size)


def switched_suite(name: str, dim: int) -> list[jaxode.functions.Function]:
    """A suite's functions with one formula between them, so that each algorithm is compiled once."""
    functions = [jaxode.functions.get(id, dim) for id in jaxode.functions.ids(name)]
    switch = switch_between([Branch.of(f.formula, f.data) for f in functions])
    return [
        dataclasses.replace(f, formula=switch, data=switch.data_for(f.formula, f.data)) for f in functions
    ]


def measure(case: Case) -> list:
    max_evals = case.evals_per_dim * case.dim
    trials = 3 if max_evals > 100_000 else 5 if max_evals > 10_000 else 10
    if case.algorithm == "default":
        algorithm = default_algorithm(case.dim, max_evals)
    else:
        algorithm = jaxode.algorithms.get(case.algorithm, population_size=case.population_size)
    if hasattr(algorithm, "padding_limit"):
        algorithm = algorithm.replace(padding_limit=100)
    options = {"trials": trials, "max_evals": max_evals, "target_error": LEVELS[-1]}
    errors = [
        jaxode.minimize(function, None, algorithm, seed=seed, **options).trials.error
        for seed, function in enumerate(switched_suite(case.suite, case.dim))
    ]
    scores = np.mean(np.array(errors)[..., None] <= LEVELS, axis=-1)
    std_error = np.sqrt(np.mean(scores.var(axis=1, ddof=1)) / scores.size)
    return [*case, trials, f"{scores.mean():.4f}", f"{std_error:.4f}"]


def main(path: Path) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(",".join(COLUMNS) + "\n")
    with path.open(newline="") as file:
        done = {tuple(row[: len(Case._fields)]) for row in csv.reader(file)}
    with path.open("a", newline="", buffering=1) as file:
        for case in cases():
            if tuple(map(str, case)) not in done:
                csv.writer(file, lineterminator="\n").writerow(measure(case))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    main(parser.parse_args().csv)
