"""Times a study's algorithms as the CEC competitions prescribe for their table of time complexity."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxode
from jaxode import algorithms, functions
from jaxode.study._analysis.classes import function_id
from jaxode.study._analysis.dataset import Dataset, Sample
from jaxode.study._description.identity import algorithm_identity
from jaxode.study._description.outside import OUTSIDE
from jaxode.study._description.study import Study
from jaxode.study._errors import StudyError
from jaxode_functions._precision import enable_x64

_BATCH = 100


class Recipe(NamedTuple):
    """T1 and T2 are means over `functions`, and T2 also over `runs`. Without `loops` there is no T0."""

    functions: tuple[str, ...]
    evaluations: int = 200_000
    runs: int = 5
    loops: int | None = 1_000_000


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


def recipe_for(data: Dataset) -> Recipe:
    """That of the protocol or else of the suite, and CEC 2017's for other suites."""
    if data.protocol in ("cec2024", "cec2025", "cec2026"):
        return Recipe(functions.ids("cec2017"), evaluations=10_000, runs=1, loops=None)
    recipes = {
        "cec2014": Recipe(("cec2014/f18",)),
        "cec2017": Recipe(("cec2017/f18",)),
        "cec2020": Recipe(("cec2020/f1",)),
        "cec2022": Recipe(("cec2022/f1",), loops=200_000),
    }
    suites = [(function_id(one) or "").partition("/")[0] for one in data.samples.values()]
    return next((recipes[name] for name in (data.protocol, *suites) if name in recipes), recipes["cec2017"])


def measure(data: Dataset) -> Complexity:
    recipe = recipe_for(data)
    defined = functions.describe(recipe.functions[0]).dims
    compiled = [one for one in data.samples.values() if one.cells and one.settings["algorithm"] != OUTSIDE]
    own = {(one.row.dim, one.algorithm): one for one in reversed(compiled)}
    dims = sorted({dim for dim, _ in own if dim is not None and dim in defined})
    if not dims:
        raise StudyError(
            f"Time complexity is measured on {recipe.functions[0]} by running a study's own algorithms. "
            f"It needs a result folder with a D among {defined}."
        )
    of_store = cache(study_of)
    entrants = [
        (name, dim, _algorithm(own[dim, name], of_store))
        for name in data.algorithms
        for dim in dims
        if (dim, name) in own
    ]
    with enable_x64():
        t0 = np.nan if recipe.loops is None else _loop_seconds(recipe.loops)
        t1 = {dim: np.mean([_function_seconds(id, dim, recipe) for id in recipe.functions]) for dim in dims}
    timings = []
    for name, dim, algorithm in entrants:
        t2 = float(np.mean([_trial_seconds(algorithm, id, dim, recipe) for id in recipe.functions]))
        unit = t1[dim] if recipe.loops is None else t0
        timings.append(Timing(name, dim, t0, float(t1[dim]), t2, float((t2 - t1[dim]) / unit)))
    return Complexity(recipe, timings)


def _algorithm(sample: Sample, of_store: Callable[[Any], Study | None]) -> algorithms.Algorithm:
    """A built-in algorithm follows from its stored settings. Users' code needs the study's file."""
    (store, record), settings = sample.cells[0], sample.settings
    try:
        names = algorithms.get(settings["algorithm"]).settings().keys() & settings.keys()
        algorithm = algorithms.get(settings["algorithm"], **{name: settings[name] for name in names})
        identity = algorithm_identity(algorithm, record["dim"], settings.get("dtype"))
        if all(settings.get(name) == value for name, value in identity.items()):
            return algorithm
    except (ValueError, TypeError):
        pass
    if study := of_store(store):
        for cell in study._cells:
            if cell.record["file"] == record["file"]:
                return cell.algorithm()
    raise StudyError(
        f"To time {sample.algorithm}, jaxode needs the study file of {store.folder} as it was when the "
        "study ran. Run the study again from a file."
    )


def study_of(store: Any) -> Study | None:
    manifest = store.read_manifest()
    file = manifest["study_file"] and store.folder / manifest["study_file"]
    return Study(file, **manifest["quick"]) if file and file.is_file() else None


def _seconds(work: Callable[[int], Any], runs: int) -> float:
    """The mean over `runs` calls, after one that compiles."""
    jax.block_until_ready(work(0))
    started = time.perf_counter()
    for run in range(1, runs + 1):
        jax.block_until_ready(work(run))
    return (time.perf_counter() - started) / runs


def _loop_seconds(loops: int) -> float:
    def step(_: Any, x: jax.Array) -> jax.Array:
        x = jnp.exp(jnp.log(jnp.sqrt(jnp.square((x + x) / 2))))
        return x / (x + 2)

    loop = jax.jit(lambda x: jax.lax.fori_loop(0, loops, step, x))
    return _seconds(lambda _: loop(jnp.array(0.55)), 1)


def _function_seconds(id: str, dim: int, recipe: Recipe) -> float:
    function = functions.get(id, dim)
    shape = recipe.evaluations // _BATCH, _BATCH, dim
    points = jnp.asarray(
        np.random.default_rng(0).uniform(function.bounds[:, 0], function.bounds[:, 1], shape)
    )
    evaluate = jax.jit(lambda batches: jax.lax.map(function, batches))
    return _seconds(lambda _: evaluate(points), 1)


def _trial_seconds(algorithm: algorithms.Algorithm, id: str, dim: int, recipe: Recipe) -> float:
    function = functions.get(id, dim)
    options: dict[str, Any] = {"algorithm": algorithm, "max_evals": recipe.evaluations, "progress": False}
    return _seconds(lambda seed: jaxode.minimize(function, seed=seed, **options).fun, recipe.runs)
