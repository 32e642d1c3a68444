"""The checked description of a run, apart from its objective."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxode import _random
from jaxode._engine.state import Task
from jaxode._problem import estimate
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.space import Space
from jaxode._problem.task import checked_budget, make_task, target_value
from jaxode._util import checks
from jaxode._util.fork import refuse_forked_jax
from jaxode.algorithms import _registry
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._defaults import default_algorithm
from jaxode_functions import Function

# The default's population follows the budget. Rounded up to one of these, a new budget seldom compiles.
_SIZE_CLASSES = (16, 32, 64, 96, 128, 192, 256, 320, 400)


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    algorithm: Algorithm
    space: Space
    task: Task
    trials: int
    seed: int
    dtype: np.dtype
    devices: list[Any]
    vmapped: bool
    maximize: bool
    f_opt: float | None

    @property
    def size(self) -> int:
        return self.algorithm.initial_size(self.space.dim)

    @property
    def seed_words(self) -> np.ndarray:
        return _random.seed_words(self.seed)

    @functools.cached_property
    def compiled_algorithm(self) -> Algorithm:
        """The algorithm whose shapes are compiled. With a size class, the task holds the real size."""
        if self.task.first_size is None:
            return self.algorithm
        return self.algorithm.replace(
            population_size=min(rows for rows in _SIZE_CLASSES if rows >= self.size)
        )

    @property
    def settings(self) -> Algorithm:
        """The algorithm with its numeric settings as arrays of the run's dtype."""
        return jax.tree.map(lambda leaf: np.asarray(leaf, self.dtype), self.compiled_algorithm)

    @property
    def trials_at_once(self) -> int:
        return self.trials if self.vmapped else min(self.trials, estimate.core_count())


def resolve_algorithm(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, str):
        return _registry.get(algorithm)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm()
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f'algorithm must be a name such as "ode" or an object such as ODE(), got {algorithm!r}.'
        )
    return algorithm


def _follows_the_budget(default: Algorithm, dim: int) -> bool:
    least, first = default.size_range(dim)
    return least < first < default_algorithm(dim, 2 * 10**9).initial_size(dim)


def _target(
    target: Any, target_error: Any, f_opt: float | None, maximize: bool, dtype: np.dtype
) -> np.ndarray:
    if target_error is None:
        value = None if target is None else checks.number("target", target) * (-1 if maximize else 1)
        return target_value(value, dtype)
    if target is not None:
        raise ValueError("Give target or target_error, not both.")
    if f_opt is None:
        raise ValueError(
            "target_error needs a benchmark function whose minimum is known: give target instead."
        )
    return target_value(checks.number("target_error", target_error, 0), dtype, f_opt)


def make_setup(
    bounds: Any,
    benchmark: Function | None,
    *,
    algorithm: Any = None,
    trials: Any = 1,
    seed: Any = 0,
    max_evals: Any = None,
    dtype: Any = None,
    maximize: bool = False,
    target: Any = None,
    target_error: Any = None,
    batching: str = "auto",
    constrained: bool = False,
    size_classes: bool = False,
    **task_options: Any,
) -> Setup:
    refuse_forked_jax()
    devices = estimate.run_devices()
    dtype = estimate.resolve_dtype(dtype, devices[0].platform)
    batching = checks.one_of("batching", batching, ("auto", "vmap"))
    if benchmark is None and bounds is None:
        raise TypeError("bounds is missing: give a (low, high) pair for each coordinate.")
    space = parse_bounds(bounds if benchmark is None else benchmark.bounds, dtype)
    if benchmark is not None:
        task_options |= {"start": parse_bounds(benchmark.start_bounds, dtype), "bounded": benchmark.bounded}
    f_opt = None if benchmark is None or maximize else benchmark.f_opt
    trials = checks.whole_number("trials", trials, 1)
    max_evals = checked_budget(max_evals, space.dim)
    members = task_options.get("initial_population")
    given = 0 if members is None else len(space.points("initial_population", members, several=True))
    given = max(given, int(task_options.get("x0") is not None))
    if algorithm is None:
        chosen: Algorithm = default_algorithm(space.dim, max_evals, given, constrained=constrained)
    else:
        chosen = resolve_algorithm(algorithm).fitted(
            space.dim, max_evals, constrained=constrained, members=given
        )
    vmapped = batching == "vmap" or devices[0].platform != "cpu"
    at_once = trials if vmapped else None
    estimate.check_run(
        chosen, dim=space.dim, trials=trials, max_evals=max_evals, dtype=dtype, at_once=at_once
    )
    task = make_task(
        space,
        dtype,
        size=chosen.initial_size(space.dim),
        max_evals=max_evals,
        target=_target(target, target_error, f_opt, maximize, dtype),
        **task_options,
    )
    if size_classes and algorithm is None and _follows_the_budget(chosen, space.dim):
        task = task._replace(first_size=np.int32(chosen.initial_size(space.dim)))  # type: ignore[arg-type]
    seed = checks.whole_number("seed", seed, 0, 2**64 - 1)
    return Setup(chosen, space, task, trials, seed, dtype, devices, vmapped, bool(maximize), f_opt)
