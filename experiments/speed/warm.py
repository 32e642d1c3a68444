"""Evaluations per second once everything is compiled. All on Rastrigin, in float64."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from figures import Figure, rates, ratios
from peers import (
    CORES,
    RASTRIGIN_BOUND,
    Shape,
    evosax_trials,
    jnp_rastrigin,
    mutax_trials,
    on_all_cores,
    pygmo_trial,
    scipy_trial,
)

HEADLINE = Shape(dim=30, size=100, trials=50, generations=1000)
PEERS = ("pygmo", "SciPy", "evosax", "mutax")


def jaxode_trials(shape: Shape, name: str = "de", user_written: bool = False, **options: Any) -> int:
    # Imported here, because the peers' worker processes import this file too.
    import jaxode

    function = jnp_rastrigin if user_written else jaxode.functions.get("rastrigin", shape.dim)
    bounds = [(-RASTRIGIN_BOUND, RASTRIGIN_BOUND)] * shape.dim
    algorithm = jaxode.algorithms.get(name, population_size=shape.size)
    options = {"trials": shape.trials, "max_evals": shape.max_evals, "progress": False} | options
    return jaxode.minimize(function, bounds, algorithm, **options).nfev


def headline(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    from jaxode_functions._precision import enable_x64

    with enable_x64(True):
        runs = {
            "jaxode": partial(jaxode_trials, HEADLINE),
            "pygmo": partial(on_all_cores, pool, pygmo_trial, HEADLINE._replace(trials=4 * CORES)),
            "own": partial(jaxode_trials, HEADLINE, user_written=True),
            "SciPy": partial(on_all_cores, pool, scipy_trial, HEADLINE._replace(trials=CORES)),
            "evosax": evosax_trials(HEADLINE._replace(generations=10)),
            "mutax": mutax_trials(HEADLINE._replace(generations=10)),
        }
        found = rates(runs)
    for name in ("jaxode", *PEERS):
        yield Figure(f"Headline: {name}, evaluations per second", [r / 1e6 for r in found[name]], "M")
    for peer in PEERS:
        yield Figure(f"Headline against {peer}", ratios(found["jaxode"], found[peer]))
    for peer in PEERS:
        yield Figure(f"Own `jnp.cos` objective against {peer}", ratios(found["own"], found[peer]))


def algorithms(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    names = ("ode", "code", "gode", "de-pob")
    found = rates({name: partial(jaxode_trials, HEADLINE, name) for name in ("de", *names)})
    for name in names:
        cost = ratios(found["de"], found[name])
        yield Figure(f"{name.upper()}: time per evaluation, over DE's", cost)

    small = HEADLINE._replace(dim=10)
    uneven = partial(jaxode_trials, small, "ode", max_evals=10**6, target_error=1e-8)
    found = rates({"fixed": partial(jaxode_trials, small, "ode"), "uneven": uneven})
    cost = ratios(found["fixed"], found["uneven"])
    yield Figure("Uneven trials: time per evaluation, over a fixed budget's", cost)


def shapes(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    for shape in (Shape(10, 6, 50, 10_000), Shape(100, 1000, 50, 50), Shape(1000, 100, 50, 50)):
        pygmo = partial(
            on_all_cores, pool, pygmo_trial, shape._replace(trials=50 if shape.size == 6 else 2 * CORES)
        )
        speedup = ratios(*rates({"jaxode": partial(jaxode_trials, shape), "pygmo": pygmo}).values())
        yield Figure(f"Population {shape.size} at D {shape.dim} against pygmo", speedup)

    one = Shape(dim=5, size=50, trials=1, generations=200)
    runs = {"SciPy": partial(scipy_trial, one, 0), "pygmo": partial(pygmo_trial, one, 0)}
    runs |= {"jaxode": partial(jaxode_trials, one, user_written=True), "suite": partial(jaxode_trials, one)}
    found = rates(runs)
    for peer in ("SciPy", "pygmo"):
        yield Figure(f"One small trial against {peer}", ratios(found["jaxode"], found[peer]))
    yield Figure(
        "One small trial on a suite's function against pygmo", ratios(found["suite"], found["pygmo"])
    )
    tracing = [
        1e3 * one.max_evals * (1 / own - 1 / suite)
        for own, suite in zip(found["jaxode"], found["suite"], strict=True)
    ]
    yield Figure("What tracing that objective adds to a call", tracing, "ms")


def adaptive(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    """CPU time on the sphere in 10 dimensions, with 51 trials of 100,000 evaluations."""
    import jaxode

    def nanoseconds(algorithm: str) -> float:
        began, sphere = time.process_time(), jaxode.functions.get("sphere", 10)
        spent = jaxode.minimize(sphere, None, algorithm, trials=51, max_evals=10**5, progress=False).nfev
        return 1e9 * (time.process_time() - began) / spent

    names = ("de", "jade", "lshade", "lsrtde", "rdex", "auto")
    _, *rounds = [[nanoseconds(name) for name in names] for _ in range(4)]
    found = dict(zip(names, zip(*rounds, strict=True), strict=True))
    for name in names:
        yield Figure(f"{name}: CPU time for an evaluation on the sphere", list(found[name]), "ns")
    yield Figure("auto: that time, over DE's", ratios(found["auto"], found["de"]))


def scaling(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    base = HEADLINE._replace(trials=10)
    fields = {"trials": "trials", "population": "size", "dimension": "dim", "budget": "generations"}
    larger = {name: base._replace(**{field: 10 * getattr(base, field)}) for name, field in fields.items()}
    found = rates({name: partial(jaxode_trials, shape) for name, shape in ({"base": base} | larger).items()})
    for name, shape in larger.items():
        work = shape.trials * shape.max_evals / (base.trials * base.max_evals)
        cost = [work * ratio for ratio in ratios(found["base"], found[name])]
        yield Figure(f"Time for 10 times the {name}", cost)
