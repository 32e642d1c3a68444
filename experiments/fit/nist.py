"""NIST's 27 nonlinear regression problems, from a box of ten times the start values and with no guess.

    python experiments/fit/nist.py [--seeds N] [NAME ...]

nist.json holds the Statistical Reference Datasets of the US National Institute of Standards and Technology,
which are in the public domain.
"""

import argparse
import itertools
import json
import time
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import jaxode

DATA = json.loads(Path(__file__).with_name("nist.json").read_text())


def saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


def chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def gauss(b, x):
    return b[0] * exp(-b[1] * x) + sum(b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))


def lanczos(b, x):
    return sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4))


def cubics(b, x):
    return (b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3) / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def enso(b, x):
    waves = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in waves)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1": gauss,
    "Gauss2": gauss,
    "Gauss3": gauss,
    "Hahn1": cubics,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": lanczos,
    "Lanczos2": lanczos,
    "Lanczos3": lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + b[1] * x) / (x**2 + b[2] * x + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[:, 0] * exp(-b[2] * x[:, 1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": cubics,
}
# The parameters of terms that can swap places.
TERMS = {
    gauss: [(2, 3, 4), (5, 6, 7)],
    lanczos: [(0, 1), (2, 3), (4, 5)],
    enso: [(3, 4, 5), (6, 7, 8)],
    MODELS["MGH17"]: [(1, 3), (2, 4)],
}


def bounds_of(name):
    """From 0 to ten times the start value of larger size; for ENSO's amplitudes, on both sides of 0."""
    far = 10 * np.array(
        [max(pair, key=abs) for pair in zip(DATA[name]["start1"], DATA[name]["start2"], strict=True)]
    )
    near = -far * np.isin(np.arange(len(far)), (1, 2, 4, 5, 7, 8)) * (name == "ENSO")
    return np.sort(np.column_stack([near, far]), axis=1)


def solve(name, **options):
    x, y = DATA[name]["x"], DATA[name]["y"]
    return jaxode.fit(MODELS[name], x, np.log(y) if name == "Nelson" else y, bounds_of(name), **options)


def digits(name, fit):
    """The fewest correct digits of any parameter, and of any standard error."""

    def correct(found, wanted):
        return float(-np.log10(max(np.abs(found / np.array(wanted) - 1).max(), 1e-11)))

    terms, scores = TERMS.get(MODELS[name], []), []
    for swapped in itertools.permutations(terms):
        order = np.arange(len(fit.params))
        order[list(itertools.chain(*terms))] = list(itertools.chain(*swapped))
        scores.append(
            (
                correct(fit.params[order], DATA[name]["certified"]),
                correct(fit.stderr[order], DATA[name]["stderr"]),
            )
        )
    return max(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print("problem, passes, fewest digits (parameters, errors), CPU s (first, last call), flags")
    for name in options.names:
        fits, seconds = [], []
        for seed in range(options.seeds):
            began = time.process_time()
            fits.append(solve(name, seed=seed))
            seconds.append(time.process_time() - began)
        found = np.array([digits(name, fit) for fit in fits])
        passed, (params, errors) = np.all(found >= (6, 4), axis=1).sum(), found.min(axis=0)
        flags = ", ".join(sorted({fit.status.name for fit in fits}))
        score = f"{name:9} {passed}/{len(fits)} {params:5.1f} {errors:5.1f}"
        print(f"{score} {seconds[0]:5.1f} {seconds[-1]:5.1f}  {flags}", flush=True)


if __name__ == "__main__":
    main()
