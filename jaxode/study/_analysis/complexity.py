"""Times a study's algorithms as the CEC competitions prescribe for their table of time complexity."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxode
from jaxode import algorithms, functions
from jaxode._util.machine import resolve_dtype, run_devices
from jaxode.study._analysis.dataset import Dataset
from jaxode.study._core import compiled, run_context
from jaxode.study._description.outside import OUTSIDE
from jaxode.study._description.protocols import PROTOCOLS, Recipe
from jaxode.study._errors import StudyError, warn
from jaxode.study._execution.replay import Replayer
from jaxode.study._storage.store import CellRecord

_BATCH = 100
_DISTINCT_BATCHES = 2  # few enough to stay in the processor's cache, as a population does


class Timing(NamedTuple):
    """In seconds. T0 is a fixed loop, T1 the evaluations alone, and T2 a trial with as many evaluations."""

    algorithm: str
    dim: int
    t0: float
    t1: float
    t2: float
    complexity: float


class Complexity(NamedTuple):
    recipe: Recipe
    timings: list[Timing]


def timed_dims(protocol: str | None, records: Sequence[CellRecord]) -> tuple[Recipe, list[int]]:
    """The recipe of the protocol or else of the suite (CEC 2017's for others), and the dimensions to time."""
    suites = [str(record["settings"]["function"]).partition("/")[0] for record in records]
    recipe = next(PROTOCOLS[name] for name in (protocol, *suites, "cec2017") if name in PROTOCOLS).timing
    defined = functions.describe(recipe.functions[0]).dims
    dims = {
        one["dim"] for one in records if one["settings"]["algorithm"] != OUTSIDE and one["dim"] in defined
    }
    if not dims:
        raise StudyError(
            f"Time complexity is measured on {recipe.functions[0]} by running a study's own algorithms. "
            f"It needs a result folder with a D among {defined}."
        )
    return recipe, sorted(dims)


def measure(data: Dataset) -> Complexity:
    recipe, dims = timed_dims(data.protocol, [one.cells[0][1] for one in data.samples.values() if one.cells])
    ours = [one for one in data.samples.values() if one.cells and one.settings["algorithm"] != OUTSIDE]
    own = {(one.row.dim, one.algorithm): one for one in reversed(ours)}
    replayer = Replayer()
    entrants = [
        (name, dim, replayer.setup(*own[dim, name].cells[0])[0])
        for name in data.algorithms
        for dim in dims
        if (dim, name) in own
    ]
    device = run_devices()[0]
    with run_context(resolve_dtype(None, device.platform), device):
        t0 = np.nan if recipe.loops is None else _loop_seconds(recipe.loops)
        t1 = {dim: np.mean([_function_seconds(id, dim, recipe) for id in recipe.functions]) for dim in dims}
    timings = []
    for name, dim, algorithm in entrants:
        t2 = float(np.mean([_trial_seconds(algorithm, id, dim, recipe) for id in recipe.functions]))
        unit = t1[dim] if recipe.loops is None else t0
        timings.append(Timing(name, dim, t0, float(t1[dim]), t2, float((t2 - t1[dim]) / unit)))
    return Complexity(recipe, timings)


def _seconds(work: Callable[[int], Any], runs: int) -> float:
    """The mean over `runs` calls, after one that compiles."""
    jax.block_until_ready(work(0))
    times = [time.perf_counter()]
    for run in range(1, runs + 1):
        jax.block_until_ready(work(run))
        times.append(time.perf_counter())
    seconds = np.diff(times)
    if seconds.mean() > 2 * seconds.min() + 0.05:
        warn(
            f"Like runs took from {seconds.min():.2g} to {seconds.max():.2g} s, so the table of time "
            "complexity is unreliable. Measure it again on an idle machine."
        )
    return float(seconds.mean())


def _loop_seconds(loops: int) -> float:
    def step(_: Any, x: jax.Array) -> jax.Array:
        x = jnp.exp(jnp.log(jnp.sqrt(jnp.square((x + x) / 2))))
        return x / (x + 2)

    loop = jax.jit(lambda x: jax.lax.fori_loop(0, loops, step, x))
    return _seconds(lambda _: loop(jnp.array(0.55)), 1)


def _function_seconds(id: str, dim: int, recipe: Recipe) -> float:
    """Compiled as within a trial: plain `jit` is slower, which would make T2 - T1 too small."""
    function = functions.get(id, dim)
    low, high = function.bounds.T
    points = np.random.default_rng(0).uniform(low, high, (_DISTINCT_BATCHES, _BATCH, dim))
    args = jax.tree.map(jnp.asarray, (points, function.data, recipe.evaluations // _BATCH))

    def evaluate(batches: jax.Array, data: Any, count: jax.Array) -> jax.Array:
        def step(at: jax.Array, best: jax.Array) -> jax.Array:
            return jnp.minimum(best, function.formula(batches[at % _DISTINCT_BATCHES], data, None))

        return jax.lax.fori_loop(0, count, step, jnp.full(_BATCH, jnp.inf))

    program = compiled(("evaluations alone", id, dim), evaluate, args, run_devices()[:1], one_core=True)
    return _seconds(lambda _: program(*args), recipe.runs)


def _trial_seconds(algorithm: algorithms.Algorithm, id: str, dim: int, recipe: Recipe) -> float:
    function = functions.get(id, dim)
    options: dict[str, Any] = {"algorithm": algorithm, "max_evals": recipe.evaluations, "progress": False}
    return _seconds(lambda seed: jaxode.minimize(function, seed=seed, **options).fun, recipe.runs)
