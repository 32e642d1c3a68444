"""Many noisy curves in one call, beside a loop of SciPy's least_squares that starts at the truth.

    python experiments/fit/batches.py [--curves N] [--seed S] [FAMILY ...]

A fit is at the right minimum if its chi-square is no higher than SciPy's. Times are CPU seconds of all
threads, and include compiling. SciPy is timed on a sample, and run wherever else it is needed as the judge.
"""

import argparse
import resource
import time

import numpy as np
from scipy.optimize import least_squares

import jaxode

X, NOISE, SAMPLE = np.linspace(0, 10, 200), 0.1, 500


def peak(p, x):
    return p[0] * np.exp(-(((x - p[1]) / p[2]) ** 2) / 2) + p[3] + p[4] * x


def oscillation(p, x):
    return p[0] * np.exp(-p[1] * x) * np.cos(p[2] * x + p[3]) + p[4]


def doublet(p, x):
    return sum(p[i] / (1 + ((x - p[i + 1]) / p[i + 2]) ** 2) for i in (0, 3)) + p[6]


def peak_on_decay(p, x):
    return p[0] / (1 + ((x - p[1]) / p[2]) ** 2) + p[3] * np.exp(-x / p[4])


# The model, the ranges of the true parameters, and the bounds.
FAMILIES = {
    "peak": (
        peak,
        [(0.5, 3), (1, 9), (0.05, 0.4), (-1, 1), (-0.1, 0.1)],
        [(0, 10), (0, 10), (0.02, 3), (-5, 5), (-1, 1)],
    ),
    "oscillation": (
        oscillation,
        [(0.5, 3), (0.05, 0.5), (2, 18), (-3, 3), (-1, 1)],
        [(0, 10), (0, 3), (0.1, 30), (-np.pi, np.pi), (-5, 5)],
    ),
    "faint_peak": (
        peak,
        [(0.3, 0.6), (1, 9), (0.05, 0.15), (-1, 1), (-0.1, 0.1)],
        [(0, 10), (0, 10), (0.02, 3), (-5, 5), (-1, 1)],
    ),
    "doublet": (
        doublet,
        [(0.7, 3), (1, 4.5), (0.08, 0.4), (0.7, 3), (5.5, 9), (0.08, 0.4), (-1, 1)],
        [(0, 10), (0, 5), (0.02, 2), (0, 10), (5, 10), (0.02, 2), (-5, 5)],
    ),
    "peak_on_decay": (
        peak_on_decay,
        [(0.6, 2), (1, 9), (0.06, 0.3), (1, 4), (1, 6)],
        [(0, 10), (0, 10), (0.02, 3), (0, 10), (0.1, 30)],
    ),
}


def curves_of(family, count, seed):
    model, ranges, _ = FAMILIES[family]
    generator = np.random.default_rng(seed)
    truth = generator.uniform(*np.transpose(ranges), (count, len(ranges)))
    return truth, model(truth.T[..., None], X) + generator.normal(0, NOISE, (count, len(X)))


def measure(family, count, seed):
    model, _, bounds = FAMILIES[family]
    truth, y = curves_of(family, count, seed)

    def by_scipy(k, **options):
        return 2 * least_squares(lambda p: model(p, X) - y[k], truth[k], **options).cost

    began, wall = time.process_time(), time.perf_counter()
    fit = jaxode.fit(model, X, y, bounds)
    ours, wall = time.process_time() - began, time.perf_counter() - wall
    began, sample = time.process_time(), range(min(SAMPLE, count))
    for k in sample:
        by_scipy(k)
    theirs = (time.process_time() - began) * count / len(sample)

    pulls = np.abs(fit.params - truth) / fit.stderr
    at_truth = np.sum((model(truth.T[..., None], X) - y) ** 2, axis=1)
    judged = np.flatnonzero(~(pulls.max(axis=1) < 3) | (fit.chi2 > at_truth) | ~fit.success)
    wrong = [k for k in judged if not fit.chi2[k] <= by_scipy(k, bounds=np.transpose(bounds)) * (1 + 1e-6)]
    covered = " ".join(f"{share:.1%}" for share in np.mean(pulls < 1, axis=0))
    print(
        f"{family}, {count:,} curves: {1 - len(wrong) / count:.2%} at the right minimum; "
        f"{len(wrong)} wrong, of which {np.sum(~fit.success[wrong])} flagged; "
        f"{np.sum(~fit.success)} flagged in all\n"
        f"  one standard error covers the truth in {covered}\n"
        f"  {fit.restarts.mean():.1f} restarts a curve; {ours:.1f} CPU s ({wall:.1f} s on the clock), "
        f"SciPy {theirs:.1f} CPU s, ratio {ours / theirs:.2f}; "
        f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
        flush=True,
    )
    return fit, wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--curves", type=int, nargs="+", default=[10_000])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for family in options.families:
        for count in options.curves:
            measure(family, count, options.seed)
