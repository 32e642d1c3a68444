"""CEC 2013's large-scale suite, against the organisers' values and the report's formulas in plain NumPy."""

import jax
import numpy as np
import pytest

import jaxode
import jaxode_functions as functions
from functions.support import assert_matches, in_box, reference
from jaxode_functions._precision import enable_x64
from jaxode_functions._stored import load

NUMBERS = [pytest.param(n, marks=() if n in (6, 12, 14) else pytest.mark.slow) for n in range(1, 16)]
ROWS = 9


def oscillated(z):
    size = np.log(np.where(z == 0, 1, np.abs(z)))
    ripple = np.sin(np.where(z > 0, 10, 5.5) * size) + np.sin(np.where(z > 0, 7.9, 3.1) * size)
    return np.sign(z) * np.exp(size + 0.049 * ripple)


def base(number, z):
    t, y = np.linspace(0, 1, len(z)), oscillated(z)
    if number in (1, 4, 8):
        return 1e6**t @ y**2
    if number == 12:
        return np.sum(100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2)
    y = np.where(y > 0, np.abs(y) ** (1 + 0.2 * t * np.abs(y) ** 0.5), y)
    w = 10 ** (t / 2) * y
    if number in (2, 5, 9):
        return np.sum(w**2 + 20 * np.sin(np.pi * w) ** 2)  # 10 - 10 cos would cancel, with weights of 1e9
    if number in (3, 6, 10):
        return 20 - 20 * np.exp(-0.2 * np.mean(w**2) ** 0.5) + np.e - np.exp(np.mean(np.cos(2 * np.pi * w)))
    return np.sum(np.cumsum(y) ** 2)


def by_the_report(number, x):
    def data(key):
        return load("cec2013lsgo", f"f{number}_{key}")

    shift = data("shift")
    if number in (1, 2, 3, 12, 15):
        return base(number, x - shift)
    value, start = 0, 0
    for k, (size, weight) in enumerate(zip(data("sizes"), data("weights"), strict=True)):
        members = data("order")[start - 5 * k * (number > 12) :][:size]
        centre = shift[start : start + size] if number == 14 else shift[members]
        value += weight * base(number, data(f"matrix_{size}") @ (x[members] - centre))
        start += size
    if number <= 7:
        rest = (x - shift)[data("order")[start:]]
        value += rest @ rest if number == 7 else base(number, rest)
    return value


@pytest.mark.parametrize("number", NUMBERS)
def test_against_the_formulas_and_at_the_minimum(number):
    f = functions.get(f"cec2013lsgo/f{number}")
    points = in_box(f, ROWS)
    if number != 14:
        points[1:5] = f.x_opt + np.array([[0], [1e-6], [1e-3], [0.1]]) * (points[1:5] - f.x_opt)
    points[0, 0] = np.nan
    values = f(points)
    assert np.isnan(values[0])
    assert_matches(values[2:], [by_the_report(number, x) for x in points[2:]], 1e-9)
    assert f.f_opt is f.x_opt is None if number == 14 else values[1] == pytest.approx(f.f_opt, abs=1e-20)


@pytest.mark.parametrize("number", NUMBERS)
def test_against_the_organisers(number):
    f, stored = functions.get(f"cec2013lsgo/f{number}"), reference("lsgo2013", "reference_values")
    stem = f"f{number}_D{f.dim}"
    np.testing.assert_array_equal(f.bounds.T, [stored[f"{stem}_lower"], stored[f"{stem}_upper"]])
    # At Ackley's minimum the official code leaves a rounding error, which the weights multiply.
    kept = stored[f"{stem}_kind"] != "opt" if number in (6, 10) else ...
    assert_matches(f(stored[f"{stem}_x"])[kept], stored[f"{stem}_f"][kept], 1e-9)


def test_dimensions_and_milestones():
    described = list(map(functions.describe, functions.ids("cec2013lsgo")))
    assert [one.default_dim for one in described] == [1000] * 12 + [905, 905, 1000]
    assert {one.milestones for one in described} == {(120_000, 600_000, 3_000_000)}


@pytest.mark.slow
def test_a_grouped_function_runs_in_minimize_and_has_a_gradient():
    f = functions.get("cec2013lsgo/f7")
    result = jaxode.minimize(f, algorithm=jaxode.DE(population_size=10), max_evals=100)
    assert result.fun == pytest.approx(by_the_report(7, result.x), rel=1e-9)
    step = 1e-8 * in_box(f, 1)[0]
    with enable_x64():
        slope = np.array(jax.grad(f)(jax.numpy.asarray(result.x))) @ step
    ahead, behind = by_the_report(7, result.x + step), by_the_report(7, result.x - step)
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-4)
