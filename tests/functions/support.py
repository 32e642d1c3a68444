"""Helpers that keep the number of compilations down: one dimension and one batch shape per function."""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxode_functions as functions

BATCH = 1000
CONSTRAINED_IDS = [id for suite in ("cec2006", "cec2020rw", "engineering") for id in functions.ids(suite)]
# The suites that have a test file of their own are left out.
_APART = ("cec2006", "cec2020rw", "engineering", "cec2013lsgo", "yao1999")
ALL_IDS = [
    id for suite in functions.suites() if suite not in _APART for id in functions.ids(suite, withdrawn=True)
]


def reference(suite, name):
    folder = os.environ.get("JAXODE_REFERENCE_DIR")
    if not folder:
        pytest.skip("JAXODE_REFERENCE_DIR is not set")
    return np.load(Path(folder) / "suites" / suite / f"{name}.npz")


def small(id, **options):
    """The function at D = 10 if it has that dimension."""
    return functions.get(id, 10 if 10 in functions.describe(id).dims else None, **options)


def evaluate(f, points):
    """`f(points)`, padded to the shared batch shape."""
    points = np.atleast_2d(points)
    return f(np.resize(points, (BATCH, f.dim)))[: len(points)]


def in_box(f, count, seed=0):
    return np.random.default_rng(seed).uniform(*f.bounds.T, (count, f.dim))


def probes(f, outside=True):
    """Points in the box, ever nearer the optimum, at the origin, and beyond the box."""
    points = [in_box(f, 6)]
    if f.x_opt is not None:
        points.append(f.x_opt + np.logspace(-1, -5, 5)[:, None] * (in_box(f, 5, seed=1) - f.x_opt))
    if outside:
        points += [np.zeros((1, f.dim)), 1.5 * in_box(f, 3, seed=2)]
    return np.vstack(points)


def assert_matches(got, expected, tolerance):
    error = np.abs(got - np.asarray(expected)) / np.maximum(1, np.abs(expected))
    assert error.max() <= tolerance, f"point {error.argmax()} is off by {error.max():.2g}"


def tolerance(suite, number):
    """The steepest functions amplify rounding: the official programs differ among themselves there."""
    exceptions = {("cec2005", 22): 1e-8, ("cec2005", 24): 1e-8, ("cec2005", 25): 1e-8, ("bbob", 19): 1e-7}
    usual = {"cec2008": 1e-11, "bbob": 1e-9}
    return exceptions.get((suite, number), usual.get(suite, 1e-10))
