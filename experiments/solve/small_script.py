"""The CPU time of a whole small script with solve and with SciPy, run again after an edit."""

import os
import resource
import subprocess
import sys
import tempfile

OBJECTIVES = {
    "Rosenbrock, 2 variables": ("np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + ({shift} - x[:-1]) ** 2)", 2),
    "Rosenbrock, 5 variables": ("np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + ({shift} - x[:-1]) ** 2)", 5),
    "Rastrigin, 5 variables": ("np.sum((x - {shift}) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - {shift})))", 5),
}
IMPORTS = ("from jaxode import solve", "from scipy.optimize import differential_evolution as solve")


def seconds(first_line, formula, dim, environment):
    script = f"import numpy as np\n{first_line}\nprint(solve(lambda x: {formula}, [(-5, 5)] * {dim}).fun)"
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


with tempfile.TemporaryDirectory() as cache:
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    print("| Objective | solve, first run | solve, after an edit | SciPy | Ratio |\n|---|---|---|---|---|")
    for name, (formula, dim) in OBJECTIVES.items():
        first = seconds(IMPORTS[0], formula.format(shift=1), dim, environment)
        rounds = [
            [seconds(line, formula.format(shift=shift), dim, environment) for line in IMPORTS]
            for shift in (1.001, 1.002)
        ]
        ours, scipy = map(min, zip(*rounds, strict=True))
        print(f"| {name} | {first:.1f} s | {ours:.1f} s | {scipy:.1f} s | {ours / scipy:.1f} |", flush=True)
