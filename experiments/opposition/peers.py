"""GWO beside niapy's and WOA beside EvoloPy's: median errors, and a rank-sum test of each pair.

Needs `pip install niapy evolopy`. Run it as `python -m experiments.opposition.peers`.
"""

import contextlib
import io
import random

import jax.numpy as jnp
import numpy as np
from EvoloPy.optimizers.WOA import WOA
from niapy.algorithms.basic import GreyWolfOptimizer
from niapy.problems import Problem
from niapy.task import Task
from scipy.stats import mannwhitneyu

import jaxode

DIM, SIZE, GENERATIONS, TRIALS, SIDE = 10, 30, 100, 51, 5.12
SHIFT = np.random.default_rng(0).uniform(-4, 4, DIM)
FUNCTIONS = {
    "Sphere": lambda x, xp: xp.sum(x**2),
    "Shifted sphere": lambda x, xp: xp.sum((x - SHIFT) ** 2),
    "Shifted Rastrigin": lambda x, xp: xp.sum((x - SHIFT) ** 2 + 20 * xp.sin(np.pi * (x - SHIFT)) ** 2),
}


def by_niapy(function, seed):
    class Wrapped(Problem):
        def _evaluate(self, x):
            return function(x, np)

    task = Task(Wrapped(DIM, -SIDE, SIDE), max_evals=SIZE * GENERATIONS)
    return GreyWolfOptimizer(population_size=SIZE, seed=seed).run(task)[1]


def by_evolopy(function, seed):
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with contextlib.redirect_stdout(io.StringIO()):
        return WOA(lambda x: function(x, np), -SIDE, SIDE, DIM, SIZE, GENERATIONS).best


def by_jaxode(function, name):
    options = {"trials": TRIALS, "max_evals": SIZE * GENERATIONS, "progress": False}
    return jaxode.minimize(lambda x: function(x, jnp), [(-SIDE, SIDE)] * DIM, name, **options).trials.fun


def main():
    print("| Algorithm | Function | jaxode | Peer | p |\n|---|---|---|---|---|")
    for name, peer in (("gwo", by_niapy), ("woa", by_evolopy)):
        for title, function in FUNCTIONS.items():
            ours, theirs = by_jaxode(function, name), [peer(function, seed) for seed in range(TRIALS)]
            figures = np.median(ours), np.median(theirs), mannwhitneyu(ours, theirs).pvalue
            print("| {} | {} | {:.2g} | {:.2g} | {:.2g} |".format(name.upper(), title, *figures), flush=True)


if __name__ == "__main__":
    main()
