"""Short runs of the engine for `solve`, one generation at a time.

The engine only asks and is told. Its programs therefore do not depend on the objective, and are kept on disk.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from jaxode._compile import disk
from jaxode._problem.problem import Problem
from jaxode._problem.search import MOST_EVALS, Job, Search
from jaxode._refine.evaluator import Evaluator, OutOfBudgetError
from jaxode._runners.host import HostRunner
from jaxode._runners.plan import Plan
from jaxode._runners.runner import GaveUpError, in_background
from jaxode.algorithms import CMAES, JSO, LSHADE, Algorithm
from jaxode.algorithms._gaussian import default_size

T = TypeVar("T")
Generations = Iterator[tuple[np.ndarray, np.ndarray]]
"""Each generation's points, and their rows from `Evaluator.evaluate`."""

# Populations are padded to one of these, so that few programs serve every run.
_ROWS = (128, 512)
_MOST_DIMENSIONS_FOR_FULL_COVARIANCE = 100


def differential_evolution(
    evaluator: Evaluator, size: int, budget: int, random: np.random.Generator
) -> Generations:
    """In the whole box, with a population that shrinks as the budget is used."""
    kind, size = JSO if evaluator.problem.is_constrained else LSHADE, min(size, _ROWS[-1])
    free = np.flatnonzero(evaluator.low < evaluator.high)
    job = _job(evaluator, free, kind(population_size=size), budget, random)
    job.params = job.params._replace(first_size=np.int32(size))  # type: ignore[arg-type]
    job.compiled_algorithm = kind(population_size=min(rows for rows in _ROWS if rows >= size))
    return _generations(evaluator, job, evaluator.low, free)


def cma_es(
    evaluator: Evaluator,
    x: np.ndarray,
    step: float,
    random: np.random.Generator,
    free: np.ndarray,
    widening: int = 1,
    repeats: int = 1,
) -> Generations:
    """Around x in the coordinates `free`, with a first step of that share of the box, and without end.

    Its sample is `widening` times the usual one, and a point's row is the mean of `repeats` evaluations.
    """
    covariance = "full" if len(free) <= _MOST_DIMENSIONS_FOR_FULL_COVARIANCE else "diagonal"
    size = -(-widening * default_size(len(free)) // evaluator.workers) * evaluator.workers
    algorithm = CMAES(population_size=size, step_size=step, covariance=covariance)
    job = _job(evaluator, free, algorithm, MOST_EVALS, random)
    # It starts at the best of its first population.
    around = x + step / 10 * (evaluator.high - evaluator.low) * random.uniform(-1, 1, (size, len(x)))
    members = np.clip(around, evaluator.low, evaluator.high)[:, free].astype(evaluator.problem.dtype)
    job.params = job.params._replace(first_members=members)  # type: ignore[arg-type]
    return _generations(evaluator, job, x, free, repeats)


def _job(
    evaluator: Evaluator, free: np.ndarray, algorithm: Algorithm, budget: int, random: np.random.Generator
) -> Job:
    box = Problem(
        bounds=np.stack([evaluator.low, evaluator.high], axis=1)[free],
        integrality=evaluator.integers[free],
        dtype=evaluator.problem.dtype,
        told=evaluator.fields,
    )
    return Job(box, Search(algorithm=algorithm, max_evals=budget, seed=int(random.integers(2**63))))


def _generations(
    evaluator: Evaluator, job: Job, x: np.ndarray, free: np.ndarray, repeats: int = 1
) -> Generations:
    capacity = job.compiled_algorithm.size_range(len(free))[1]
    runner = HostRunner(job, Plan(runner="host", capacities=(capacity,), trials_at_once=1))
    left, on_disk = job.max_evals, disk.wanted(default=True)

    def step(function: Callable[..., T], *args: object) -> T:
        with disk.used(on_disk):
            if left < job.max_evals:
                return function(*args)
            try:  # the first steps may have to compile, which neither max_time nor Ctrl-C waits for
                return in_background(job.problem, [partial(function, *args)], evaluator.should_stop)[0]  # type: ignore[no-any-return]
            except GaveUpError:
                raise OutOfBudgetError from None

    while left > 0:
        request = step(runner.ask)
        points = np.tile(x, (len(request.points), 1))
        points[:, free] = request.points
        rows = (
            evaluator.evaluate(np.tile(points, (repeats, 1))).reshape(repeats, len(points), -1).mean(axis=0)
        )
        yield points, rows
        step(runner.tell, request, evaluator.evaluation(rows))
        left -= len(points)
