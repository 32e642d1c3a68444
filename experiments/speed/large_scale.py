"""The CPU time of one evaluation of each CEC 2013 large-scale function, in jaxode and in the official C++.

    pip install cython wheel numpy "setuptools==65.5.0"
    pip install --no-build-isolation cec2013lsgo==2.2    # GPL-3; needs a C++ compiler
    python experiments/speed/large_scale.py [--batch 100] [NUMBER ...]

Both sides run on one core, in float64, on the same points of the box. The C++ is called for each point
through its Python wrapper, and jaxode for each batch: compiled with the options that `minimize` and studies
use ("run"), and as a plain `f(points)` on a NumPy array ("call"). Each time is the least of several rounds.
"""

import argparse
import contextlib
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
from cec2013lsgo.cec2013 import Benchmark

ROUNDS = 5
ROUND_SECONDS = 0.02


def cpu_seconds(call: Callable[[], object]) -> float:
    began, calls = time.process_time(), 0
    while (spent := time.process_time() - began) < ROUND_SECONDS:
        call()
        calls += 1
    return spent / calls


def measure(number: int, batch: int) -> tuple[np.ndarray, float]:
    """Microseconds for an evaluation in the C++, a run and a call, and the largest relative difference."""
    import jax  # after the process has been confined to one core

    from jaxode._compile.jax_internals.options import cpu_options
    from jaxode_functions import get

    jax.config.update("jax_enable_x64", True)
    f, official = get(f"cec2013lsgo/f{number}"), Benchmark().get_function(number)
    points = np.random.default_rng(number).uniform(*f.bounds.T, (batch, f.dim))
    x, data = jax.device_put((points, f.data))
    traced = jax.jit(f.formula).trace(x, data, None)
    compiled = traced.lower().compile(cpu_options(traced.jaxpr, one_core=True))

    sides = (
        lambda: [official(point) for point in points],
        lambda: np.asarray(compiled(x, data, None)),
        lambda: f(points),
    )
    values = np.array([side() for side in sides])
    seconds = np.min([list(map(cpu_seconds, sides)) for _ in range(ROUNDS)], axis=0)
    return 1e6 * seconds / batch, np.abs(values[1:] / values[0] - 1).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("numbers", nargs="*", type=int, default=range(1, 16), help="default: all 15")
    parser.add_argument("--batch", type=int, default=100)
    options = parser.parse_args()
    if not set(options.numbers) <= set(range(1, 16)) or options.batch < 1:
        parser.error("function numbers run from 1 to 15, and --batch must be at least 1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    print(f"jax {version('jax')}, cec2013lsgo {version('cec2013lsgo')}, batches of {options.batch}")
    print("function   C++ us   run us  call us  C++/run  C++/call  difference")
    ratios: dict[str, dict[str, float]] = {"run": {}, "call": {}}
    # The official code writes result files into the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number in options.numbers:
            (theirs, run, call), difference = measure(number, options.batch)
            ratios["run"][f"f{number}"], ratios["call"][f"f{number}"] = theirs / run, theirs / call
            times = f"{theirs:8.2f} {run:8.2f} {call:8.2f}"
            print(f"f{number:<7} {times} {theirs / run:8.1f} {theirs / call:9.1f} {difference:11.1e}")
    for name, found in ratios.items():
        lowest, mean = min(found, key=found.__getitem__), statistics.geometric_mean(found.values())
        print(f"{name}: geometric mean {mean:.1f}, lowest {found[lowest]:.1f} ({lowest})")


if __name__ == "__main__":
    main()
