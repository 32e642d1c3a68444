"""The suite of Yao, Liu and Lin, against the paper's table and its formulas in plain NumPy."""

import jax
import numpy as np
import pytest

import jaxode_functions as functions
from functions.support import assert_matches, evaluate, in_box, small

# The default dimension, the first variable's upper bound and the minimum, as the paper prints them.
# fmt: off
TABLE = [
    (30, 100, 0), (30, 10, 0), (30, 100, 0), (30, 100, 0), (30, 30, 0), (30, 100, 0), (30, 1.28, 0),
    (30, 500, -12569.5), (30, 5.12, 0), (30, 32, 0), (30, 600, 0), (30, 50, 0), (30, 50, 0), (2, 65.536, 1),
    (4, 5, 0.0003075), (2, 5, -1.0316285), (2, 10, 0.398), (2, 2, 3), (3, 1, -3.86), (6, 1, -3.32),
    (4, 10, -10.15), (4, 10, -10.4), (4, 10, -10.54),
]
# fmt: on


def penalty(x, a):
    return np.sum(100 * (x - a) ** 4 * (x > a) + 100 * (-x - a) ** 4 * (x < -a))


def penalised_1(x):
    y = 1 + (x + 1) / 4
    inner = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * y[1:]) ** 2))
    return np.pi / len(x) * (10 * np.sin(np.pi * y[0]) ** 2 + inner + (y[-1] - 1) ** 2) + penalty(x, 10)


def penalised_2(x):
    inner = np.sum((x[:-1] - 1) ** 2 * (1 + np.sin(3 * np.pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * x[-1]) ** 2)
    return 0.1 * (np.sin(3 * np.pi * x[0]) ** 2 + inner + last) + penalty(x, 5)


def foxholes(x):
    holes = [(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)]
    return 1 / (1 / 500 + sum(1 / (j + np.sum((x - hole) ** 6)) for j, hole in enumerate(holes, 1)))


FORMULAS = {8: lambda x: -x @ np.sin(np.abs(x) ** 0.5), 12: penalised_1, 13: penalised_2, 14: foxholes}


@pytest.mark.parametrize("number", range(1, 24))
def test_table_minimum_and_formula(number):
    default, f = functions.get(f"yao1999/f{number}"), small(f"yao1999/f{number}")
    assert (default.dim, default.bounds[0, 1], default.f_opt) == pytest.approx(TABLE[number - 1], rel=3e-3)
    assert_matches(evaluate(f, f.x_opt), [f.f_opt], 1e-11)
    points = f.x_opt + np.logspace(-4, 0, 200)[:, None] * (in_box(f, 200) - f.x_opt)
    assert evaluate(f, points).min() >= f.f_opt - 1e-12
    if number in FORMULAS:
        assert_matches(evaluate(f, points), list(map(FORMULAS[number], points)), 1e-11)
    is_central = np.all(np.abs(f.x_opt - f.bounds.mean(axis=1)) <= 0.02 * np.ptp(f.bounds, axis=1))
    assert ("centred" in f.properties) == ("audit" in f.note) == is_central


def test_a_moved_function_is_not_centred():
    f = functions.get("yao1999/f9")
    assert "centred" in f.rotated().properties
    assert "centred" not in f.shifted(2).properties + f.with_bounds((0, 5)).properties


def test_the_quartic_is_judged_with_its_noise():
    f = small("yao1999/f7")
    assert (f.noisy, f.judged_without_noise) == (True, False)
    assert 0 < f(f.x_opt, jax.random.key(0)) < 1
