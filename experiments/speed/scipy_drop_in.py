"""One script with SciPy's `differential_evolution` and with ours: NumPy's Rastrigin at D 30, all defaults.

    python experiments/speed/scipy_drop_in.py [SEEDS]

Each run is a whole process. Ours runs twice: with an empty cache of programs, and again with what it kept.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time

SCRIPT = """
import numpy as np
from {module} import differential_evolution

def rastrigin(x):
    return 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x))

result = differential_evolution(rastrigin, [(-5.12, 5.12)] * 30, rng={seed})
print(result.fun, result.nfev)
"""
RUNS = {"SciPy": "scipy.optimize", "jaxode, first run": "jaxode.scipy", "jaxode, later runs": "jaxode.scipy"}


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(module: str, seed: int, cache: str) -> list[float]:
    """Wall seconds, CPU seconds, the value found, and the evaluations."""
    environment = os.environ | {"XDG_CACHE_HOME": cache, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    wall, cpu = time.perf_counter(), cpu_seconds()
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT.format(module=module, seed=seed)], env=environment, text=True
    )
    return [time.perf_counter() - wall, cpu_seconds() - cpu, *map(float, printed.split())]


def main(seeds: int) -> None:
    rows: dict[str, list[list[float]]] = {name: [] for name in RUNS}
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as cache:
            for name, module in RUNS.items():
                rows[name].append(measure(module, seed, cache))
                print(f"seed {seed}, {name}:", *(f"{figure:g}" for figure in rows[name][-1]), flush=True)
    medians = {name: [*map(statistics.median, zip(*runs, strict=True))] for name, runs in rows.items()}
    for name, (wall, cpu, value, nfev) in medians.items():
        print(
            f"{name}: {wall:.1f} s ({medians['SciPy'][0] / wall:.1f} times as fast), "
            f"{cpu:.1f} CPU s ({medians['SciPy'][1] / cpu:.1f} times), "
            f"value {value:.1f}, {nfev:,.0f} evaluations"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
