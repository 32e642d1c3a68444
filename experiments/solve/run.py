"""Run solve and its peers, each at its defaults, on the half of opfunu's named functions kept for judging.

Usage: python run.py results/runs.csv [METHOD ...]. It appends, and skips the runs that the file has.
"""

import contextlib
import csv
import importlib
import importlib.util
import inspect
import io
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize

SEEDS, SMALL_BUDGET = (0,), 200


class OutOfBudgetError(Exception):
    pass


def functions():
    """Every second function whose stated minimum holds, in its usual dimension and, if it scales, in 5."""
    # The package's own __init__ imports plotting and download tools that are not needed here.
    sys.modules["opfunu"] = importlib.util.module_from_spec(importlib.util.find_spec("opfunu"))
    classes = inspect.getmembers(importlib.import_module("opfunu.name_based"), inspect.isclass)

    def checked(kind, **dimension):
        with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
            function = kind(**dimension)
            first, second = (function.evaluate(np.array(function.x_global, float)) for _ in range(2))
            if first == second and abs(first - function.f_global) <= 1e-3 * max(1, abs(first)):
                return function, float(first)
        return None

    for name, kind in [pair for pair in classes if pair[0] != "Benchmark" and checked(pair[1])][1::2]:
        found = {len(pair[0].bounds): pair for pair in (checked(kind), checked(kind, ndim=5)) if pair}
        for function, minimum in found.values():
            yield name, function.evaluate, np.array(function.bounds, float), minimum


def solve(fun, bounds, seed, budget):
    import jaxode

    jaxode.solve(fun, bounds, seed=seed, max_evals=budget, host=True)


def differential_evolution(fun, bounds, seed, budget):
    optimize.differential_evolution(fun, bounds, rng=seed)


def dual_annealing(fun, bounds, seed, budget):
    optimize.dual_annealing(fun, bounds, rng=seed)


def pycma(fun, bounds, seed, budget):
    """In the unit box, from a random point, with two restarts."""
    import cma

    (low, high), random = bounds.T, np.random.default_rng(seed)
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "maxfevals": 2000 * len(low)}
    cma.fmin2(
        lambda u: fun(low + u * (high - low)), lambda: random.random(len(low)), 0.3, options, restarts=2
    )


def run(method, fun, bounds, seed, budget):
    """The least value and the number of calls, both as the function itself saw them."""
    values = []

    def counted(x):
        if len(values) == budget:
            raise OutOfBudgetError
        values.append(float(fun(x)))
        return values[-1]

    with contextlib.suppress(OutOfBudgetError):
        method(counted, bounds, seed, budget)
    return np.fmin.reduce(values), len(values)


def main(path, *names):
    warnings.simplefilter("ignore")
    methods = [globals()[name] for name in names] or [solve, differential_evolution, dual_annealing, pycma]
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    done = {tuple(row[:5]) for row in csv.reader(lines)}
    with open(path, "a", newline="", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        if not lines:
            writer.writerow(["method", "function", "dim", "budget", "seed", "minimum", "value", "evals"])
        for seed in SEEDS:
            for name, fun, bounds, minimum in functions():
                for method in methods:
                    for budget in (None, SMALL_BUDGET):
                        key = (method.__name__, name, str(len(bounds)), str(budget or 0), str(seed))
                        if key not in done:
                            writer.writerow([*key, minimum, *run(method, fun, bounds, seed, budget)])


if __name__ == "__main__":
    main(*sys.argv[1:])
