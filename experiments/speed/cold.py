"""Whole processes, from start to exit, with nothing compiled before."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from figures import Figure
from peers import Shape
from warm import HEADLINE

HERE = Path(__file__).parent
ROUNDS = 3

PRELUDE = "import time; from peers import *; from warm import *\n"
IMPORT = "import jax; began = time.perf_counter(); import jaxode; print(time.perf_counter() - began)"
FIRST_CALL = """
import jaxode
began = time.perf_counter()
jaxode.minimize(jnp_rastrigin, [(-5, 5)] * 30, {algorithm!r}, trials=2, max_evals={max_evals})
print(time.perf_counter() - began)
"""
PYGMO_HEADLINE = "with worker_pool() as pool: on_all_cores(pool, pygmo_trial, HEADLINE)"
BBOB_SETUP = """
import jaxode, timeit
build = lambda id: lambda: jaxode.functions.get(id, 1000)(np.zeros(1000))
print(max(timeit.timeit(build(id), number=1) for id in jaxode.functions.ids("bbob")))
"""
BBOB_RUN = "jaxode.minimize(jaxode.functions.get('bbob/f21', 1000), None, 'ode', trials=30, max_evals=1000)"
PEAK_MEMORY = """
import jaxode
{run}
import os, resource
if os.path.exists("/proc/self/status"):  # on Linux, getrusage would give the parent's peak
    print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e6)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def run(*arguments: str) -> tuple[float, str]:
    """A Python process's wall time and the last line that it printed."""
    began = time.perf_counter()
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=HERE, env=environment, check=True, stdout=subprocess.PIPE, text=True
    )
    return time.perf_counter() - began, done.stdout.strip().rpartition("\n")[-1]


def seconds(code: str) -> list[float]:
    return [run("-c", PRELUDE + code)[0] for _ in range(ROUNDS)]


def printed(code: str, rounds: int = ROUNDS) -> list[float]:
    return [float(run("-c", PRELUDE + code)[1]) for _ in range(rounds)]


def starting(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    yield Figure("`import jaxode` after `import jax`", printed(IMPORT), "s")
    for label, algorithm, max_evals in (
        ("DE", "de", 1000),
        ("ODE", "ode", 1000),
        ("the default", None, 50_000),
    ):
        code = FIRST_CALL.format(algorithm=algorithm, max_evals=max_evals)
        yield Figure(f"First call with {label}, compiling included", printed(code), "s")
    yield Figure("Slowest set-up and first value in BBOB at D 1000", printed(BBOB_SETUP, 1), "s")
    yield Figure("Cold headline: jaxode", seconds("jaxode_trials(HEADLINE)"), "s")
    yield Figure("Cold headline: pygmo", seconds(PYGMO_HEADLINE), "s")
    with tempfile.TemporaryDirectory() as out:
        command = ("-m", "jaxode", "run", "../quickstart.toml", "--out", out, "--no-compile-cache")
        yield Figure("Cold quickstart study", [run(*command)[0]], "s")


def small_trial(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    one = Shape(dim=5, size=50, trials=1, generations=200)
    yield Figure("Cold small trial: jaxode", seconds(f"jaxode_trials({one}, user_written=True)"), "s")
    yield Figure("Cold small trial: SciPy", seconds(f"scipy_trial({one}, 0)"), "s")
    yield Figure("Cold small trial: pygmo", seconds(f"pygmo_trial({one}, 0)"), "s")


def memory(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    def trials(count: int, generations: int) -> str:
        return f"jaxode_trials({HEADLINE._replace(trials=count, generations=generations)})"

    for label, code in (
        ("2 trials of 1e5 evaluations", trials(2, 1000)),
        ("2 trials of 1e7 evaluations", trials(2, 100_000)),
        ("10,000 trials of 1e4 evaluations", trials(10_000, 100)),
        ("30 trials on BBOB f21 at D 1000", BBOB_RUN),
    ):
        yield Figure(f"Peak memory: {label}", printed(PEAK_MEMORY.format(run=code), 1), "MB")
