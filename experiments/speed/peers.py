"""The libraries that jaxode is timed against, each running DE/rand/1/bin with F 0.5 and CR 0.9 on every core.

This module imports no JAX, so that worker processes start quickly.
"""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

SCALE_FACTOR = 0.5
CROSSOVER_RATE = 0.9
RASTRIGIN_BOUND = 5.12
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Shape(NamedTuple):
    dim: int
    size: int
    trials: int
    generations: int

    @property
    def max_evals(self) -> int:
        return self.size * (self.generations + 1)


@contextmanager
def worker_pool() -> Iterator[ProcessPoolExecutor]:
    """One process for each core. A pool's first job pays for the imports, so run one before timing."""
    with ProcessPoolExecutor(CORES, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


def rate(run: Callable[[], int]) -> float:
    """Evaluations per second of wall time; `run` returns how many it made."""
    began = time.perf_counter()
    return run() / (time.perf_counter() - began)


def on_all_cores(pool: ProcessPoolExecutor, trial: Callable[[Shape, int], int], shape: Shape) -> int:
    chunk = max(1, shape.trials // CORES)
    return sum(pool.map(partial(trial, shape), range(shape.trials), chunksize=chunk))


def pygmo_trial(shape: Shape, seed: int, cec2014: int | None = None) -> int:
    """pagmo's C++ DE on its C++ Rastrigin function, or on the CEC 2014 function with that number."""
    import pygmo

    problem = pygmo.rastrigin(shape.dim) if cec2014 is None else pygmo.cec2014(cec2014, shape.dim)
    rand_1_bin = 7
    de = pygmo.de(shape.generations, SCALE_FACTOR, CROSSOVER_RATE, rand_1_bin, ftol=0, xtol=0, seed=seed)
    return int(
        pygmo.algorithm(de).evolve(pygmo.population(problem, shape.size, seed=seed)).problem.get_fevals()
    )


def numpy_rastrigin(columns: np.ndarray) -> np.ndarray:
    return np.sum(columns**2 - 10 * np.cos(2 * np.pi * columns) + 10, axis=0)


def scipy_trial(shape: Shape, seed: int) -> int:
    """SciPy's vectorized `differential_evolution` on Rastrigin."""
    from scipy.optimize import differential_evolution

    random = np.random.default_rng(seed)
    result = differential_evolution(
        numpy_rastrigin,
        [(-RASTRIGIN_BOUND, RASTRIGIN_BOUND)] * shape.dim,
        strategy="rand1bin",
        mutation=SCALE_FACTOR,
        recombination=CROSSOVER_RATE,
        init=random.uniform(-RASTRIGIN_BOUND, RASTRIGIN_BOUND, (shape.size, shape.dim)),
        maxiter=shape.generations,
        tol=0,
        atol=-1,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=random,
    )
    # With vectorized=True, nfev counts calls and not points.
    return shape.size * (result.nit + 1)


def jnp_rastrigin(x: Any) -> Any:
    """Rastrigin as a user would write it."""
    import jax.numpy as jnp

    return jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10)


def evosax_trials(shape: Shape) -> Callable[[], int]:
    """All trials of evosax's DE as one vmapped scan, without elitism. Call both under the x64 flag."""
    import jax
    from evosax.algorithms import DifferentialEvolution

    de = DifferentialEvolution(shape.size, np.zeros(shape.dim))
    settings = {"elitism": False, "crossover_rate": CROSSOVER_RATE, "differential_weight": SCALE_FACTOR}
    params = de.default_params.replace(**settings)
    evaluate = jax.vmap(jnp_rastrigin)

    def generation(state: Any, key: Any) -> tuple[Any, None]:
        points, state = de.ask(key, state, params)
        return de.tell(key, points, evaluate(points), state, params)[0], None

    def trial(key: Any) -> Any:
        first_key, key = jax.random.split(key)
        points = jax.random.uniform(
            first_key, (shape.size, shape.dim), float, -RASTRIGIN_BOUND, RASTRIGIN_BOUND
        )
        state = de.init(key, points, evaluate(points), params)
        return jax.lax.scan(generation, state, jax.random.split(key, shape.generations))[0].best_fitness

    trials = jax.jit(jax.vmap(trial))
    keys = jax.random.split(jax.random.key(0), shape.trials)
    return lambda: len(trials(keys).block_until_ready()) * shape.max_evals


def mutax_trials(shape: Shape) -> Callable[[], int]:
    """Likewise for mutax's DE, whose population is the nearest multiple of D."""
    import jax
    import mutax

    def trial(key: Any) -> Any:
        found = mutax.differential_evolution(
            jnp_rastrigin,
            np.array([(-RASTRIGIN_BOUND, RASTRIGIN_BOUND)] * shape.dim),
            key=key,
            strategy="rand1bin",
            maxiter=shape.generations,
            popsize=round(shape.size / shape.dim),
            tol=0,
            mutation=SCALE_FACTOR,
            recombination=CROSSOVER_RATE,
            polish=False,
            updating="deferred",
        )
        return found.fun, found.nfev

    trials = jax.jit(jax.vmap(trial))
    keys = jax.random.split(jax.random.key(0), shape.trials)
    return lambda: int(jax.block_until_ready(trials(keys))[1].sum())
