"""Users' data keeps its meaning or is refused, and each failure to trace has its own advice."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxode

DE = jaxode.DE(population_size=8)
TABLE = pd.DataFrame({"site": ["a", "b"], "y": [1.0, 3.0]})
SERIES = pd.Series([1.0, 2.0, 3.0], index=list("abc"))
MASKED = np.ma.masked_equal([2.0, -999.0], -999.0)


def write_into(x):
    x[0] = 1
    return x[x > 0].sum()


def fill_in(x):
    values = np.zeros(2)
    values[0] = x[0]
    return np.unique(values).sum()


def float32_loop(x):
    return jax.lax.scan(lambda y, _: (y * x, None), np.ones(1, np.float32), length=3)[0][0]


@pytest.mark.parametrize(
    ("function", "options", "advice"),
    [
        (lambda x: x[0] if x[0] > 1 else 0.0, {}, "jnp.where for `if`"),
        (lambda x: math.remainder(x[0], 1), {}, "math module"),
        (lambda x: np.unique(x).sum(), {}, "jax.numpy for numpy"),
        (lambda x: jnp.sum(x[x > 0]), {}, "unknown length"),
        (lambda x: jnp.arange(3.0)[x[0]], {"integrality": True}, r"x\[i\].astype\(int\)"),
        (lambda x: sum(x[0] for _ in range(x[0].astype(int))), {}, "capture a fixed count"),
        (write_into, {}, r"\.at\[i\]\.set"),
        (fill_in, {}, "jnp.stack|math module"),
        (float32_loop, {}, 'dtype="float32"'),
        (lambda x, data: x[0], {}, r"f\(x, \*args\)"),
        (lambda x: (x[0], {"x": x}), {}, "value alone"),
        (lambda x: {}["key"], {}, r"line \d+ of .*test_tracing.py \(KeyError.*such a point yourself"),
        (jnp.sum, {"constraints": lambda x: x[0] <= 1}, "a - b for the condition"),
        (jnp.sum, {"constraints": lambda x: [x[0], x[0] <= 1]}, "True or False"),
        (lambda x, y: jnp.sum(x - y), {"args": (MASKED,)}, "masked array.*compressed"),
        (lambda x, y: jnp.sum(x - y), {"trial_args": (MASKED[None],)}, "masked array"),
        (
            lambda x, key, a, b: (x[0] * a - b).sum(),
            {"args": (SERIES, SERIES[::-1]), "noisy": True},
            "Align them",
        ),
    ],
)
def test_each_failure_names_its_fix(function, options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        jaxode.minimize(function, [(0, 2)], DE, **options)


def test_a_call_inside_a_transformation_points_to_the_pure_layer():
    with pytest.raises(TypeError, match=r"jaxode\.pure"):
        jax.jit(lambda centre: jaxode.minimize(lambda x: jnp.sum(x - centre), [(0, 2)], DE).fun)(1.0)


@pytest.mark.parametrize(
    ("function", "data"),
    [
        (lambda x, table: jnp.sum((x[0] - table["y"]) ** 2), TABLE),
        (lambda x, table: jnp.sum((x[0] - table.y.to_numpy()) ** 2), TABLE),
        (lambda x, table: jnp.sum((x[0] - table[:, 0]) ** 2), TABLE[["y"]]),
        (lambda x, series: (x[0] - series.mean()) ** 2, pd.Series([1.0, np.nan, 3.0])),
        (lambda x, data: jnp.sum((x[0] - data["y"]) ** 2), {"y": np.ma.array([1.0, 3.0]), "none": None}),
    ],
)
def test_tables_keep_their_meaning(function, data):
    found = jaxode.minimize(function, [(-5, 5)], DE, args=(data,), max_evals=400)
    assert found.x[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x, y: ((y - x[0]) ** 2).mean(), (MASKED,)),
        (lambda x, a, b: ((x[0] * a - b) ** 2).sum(), (SERIES, 2 * SERIES[::-1])),
        (lambda x, a: ((x[0] - a - a.std()) ** 2).sum(), (SERIES - 1,)),
    ],
)
def test_data_that_jax_cannot_hold_goes_to_the_host(function, args):
    with pytest.warns(UserWarning, match="runs as plain Python"):
        found = jaxode.minimize(function, [(-5, 5)], DE, args=args, max_evals=400)
    assert found.x[0] == pytest.approx(2, abs=1e-3)
