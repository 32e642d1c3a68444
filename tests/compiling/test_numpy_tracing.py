"""Plain NumPy runs compiled and gives NumPy's own values, or is refused with the reason."""

import dataclasses
import math
import pickle
import random
import threading
import time
from functools import partial
from math import exp

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import asarray, cos
from numpy.random import rand
from scipy import special

import jaxode
from jaxode import study
from jaxode._compile.numpy_tracing import NumpyFunction, UntraceableError
from jaxode._problem.space import Box
from jaxode._problem.tracing import NumpyTrace, traced

DE = jaxode.DE(population_size=12)
BOX = Box(*[np.full(4, -2.0), np.full(4, 3.0)] * 2)
POINTS = np.random.default_rng(5).uniform(-2, 3, (30, 4))
MATRIX = np.arange(16.0).reshape(4, 4) % 5 + 9 * np.eye(4)
TABLE = pd.DataFrame({"t": [0.0, 1.0, 2.0], "y": [1.0, 0.5, 0.2]})


def conversions(x):
    a, b, *rest = np.atleast_1d(np.asarray(x, dtype=float))
    y = np.array([a * b, 1, np.float64(rest[0])])
    assert isinstance(x, np.ndarray)
    assert isinstance(float(a), int | float)
    return float(
        np.sum(y) + np.dot([1, 2, 3, 4], np.array(x)) + cos(asarray(x.tolist())).prod() + x[3].item()
    )


def with_math(x):
    import math as inner

    total = math.sin(x[0]) * exp(-x[1]) + math.log(abs(x[2]), 3) + math.hypot(*x) + inner.erf(x[3])
    return total + math.floor(x[0]) + math.fsum(v**2 for v in x) + math.pow(2, x[1]) + math.gamma(3 + x[0])


def with_builtins(x):
    return (
        sum(x) + sum(abs(v) for v in x) + max(0, x[0]) + min(x) + round(x[1]) + int(x[2]) + max(x[1], np.nan)
    )


def assignments(x):
    y, z = np.zeros(len(x)), np.empty_like(x)
    for i in range(len(x)):
        y[i] = x[i] * i
    z[:] = y
    z[z < 0] = 0.5
    z += np.sin(x)
    x -= 1
    matrix = MATRIX.copy()
    matrix[0][1] += x[0]
    np.fill_diagonal(matrix, 20 + x)
    np.divide(x, y, out=z, where=y != 0)
    return np.linalg.solve(matrix, z + y)


def views(x):
    y = np.ones((2, 2))
    row, flat, same, copy = y[0], y.reshape(-1), np.asarray(y), y.copy()
    y.T[1] = x[:2]
    row *= x[2]
    same += 1
    tail = x[1:]
    first = x[1]
    tail[::2] = 7
    x.sort()
    return np.concatenate([flat, row, copy.ravel(), x, [first]])


def integers(x):
    whole = np.zeros(4, dtype=int)
    whole[:] = 3 * x
    small = (x * 40).astype(np.int8)
    flags = (x > 0) + (x > 1)
    counted = (float(x[0]) > 0) + (float(x[1]) > 0)
    return np.r_[
        whole // 2,
        whole % -3,
        whole / 7,
        small * 3,
        flags,
        np.sqrt(abs(whole).astype(np.int32)),
        np.mean(x[:3] > 0),
        counted,
        MATRIX[abs(whole[0]) % 4],
    ]


def with_scipy(x):
    return scipy.optimize.rosen(x) + special.erf(x).sum() + special.logsumexp(x) + special.gammaln(x[0] + 3)


def with_arrays(x):
    grid = np.subtract.outer(x, x) @ MATRIX
    parts = (
        np.where(x > 0, x, 0.1),
        np.clip(x, 0, 1),
        np.cumsum(x[::-1]),
        np.roll(x, 1),
        np.diff(x),
        x[[0, 2]],
    )
    return np.hstack(
        [
            *parts,
            np.linalg.norm(grid, axis=1),
            np.polyval([1, 2], x),
            np.interp(x, [0, 1], [2, 5]),
            np.std(x, ddof=1),
            np.abs(np.exp(1j * x).sum()),
            np.add.reduce(x),
        ]
    )


class Model:
    def __init__(self):
        self.weights = np.arange(4.0)

    def terms(self, x):
        return np.asarray(x) * self.weights


@dataclasses.dataclass(frozen=True)
class Scale:
    factor: float

    def of(self, value):
        return math.cos(self.factor) * value


class Scaled(Model):
    def terms(self, x):
        return super().terms(x) + 1

    def __call__(self, x, power):
        return Scale(x[0]).of(np.sum(self.terms(x) ** power))


@pytest.mark.parametrize(
    "function",
    [
        *(conversions, with_math, with_builtins, assignments, views, integers, with_scipy, with_arrays),
        partial(Scaled(), power=2),
        scipy.optimize.rosen,
        lambda x: np.average(x, weights=[1, 2, 3, 4]) + np.dot(x, (1, 0, 2, 0)) + sum(np.sin(x).flat),
        lambda x: np.sum((TABLE["y"] - x[0] * np.exp(-x[1] * TABLE.t)) ** 2),
        lambda x: np.sin(jnp.cos(x)).sum() + jnp.sum(np.tanh(x)),
    ],
)
def test_the_trace_gives_numpys_values_at_other_points(function, x64):
    in_jax = NumpyFunction(function, [(point,) for point in BOX.samples(10)])
    found = jax.jit(jax.vmap(in_jax))(POINTS)
    np.testing.assert_allclose(found, [function(point.copy()) for point in POINTS], rtol=1e-11, atol=1e-12)


DTYPES = st.sampled_from([bool, np.uint8, np.int32, np.int64, np.float64])


@settings(max_examples=12)
@given(
    DTYPES, DTYPES, st.sampled_from([np.add, np.multiply, np.divide, np.floor_divide, np.maximum, np.less])
)
def test_types_are_promoted_as_in_numpy(left, right, ufunc):
    def function(a, b):
        return ufunc(a, b), a * 3, b / 3

    args = np.array([1, 5, 200]).astype(left), np.array([3, 2, 100]).astype(right)
    with jaxode._compile.context.enable_x64(True):
        found = jax.eval_shape(NumpyFunction(function, [args]), *args)
    assert [array.dtype for array in found] == [array.dtype for array in function(*args)]


def test_a_function_of_pytrees_has_a_gradient(x64):
    def model(params, t):
        return np.sum(params["a"] * np.exp(-params["k"] * t))

    t, params = np.arange(3.0), {"a": np.float64(2), "k": np.float64(0)}
    assert jax.grad(NumpyFunction(model, [(params, t)]))(params, t) == {"a": 3, "k": -6}


CALLS, GENERATOR, SCRATCH, COUNT = [], np.random.default_rng(0), np.zeros(4), 0


def counts(x):
    global COUNT
    COUNT += 1
    return np.sin(x[0])


class Counter:
    calls = 0

    def __call__(self, x):
        self.calls += 1
        return np.sin(x[0])


def uses_scratch(x):
    y = np.sin(x)
    SCRATCH[:] = y
    return SCRATCH.sum()


def catches(x):
    try:
        return np.sin(x[0])
    except Exception:
        return 1e9


def long_loop(x):
    y = np.sin(x[0])
    for _ in range(10**6):
        y = -y
    return y


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: np.sin(x[0]) + 1e-30 * np.random.normal(), "random"),  # noqa: NPY002
        (lambda x: np.sin(x[0]) + (rand() < 1e-9), "random"),  # noqa: NPY002
        (lambda x: np.sin(x[0]) + (random.random() < 1e-9), "random"),
        (lambda x: np.sin(x[0]) + 0 * GENERATOR.normal(), "random"),
        (lambda x: np.sin(x[0]) + 0 * time.time(), "clock"),
        (counts, "state"),
        (Counter(), "state"),
        (uses_scratch, "state"),
        (lambda x: (np.sin(x[0]), CALLS.append(1))[0], "state"),
        (lambda x: np.sin(x[0]) if x[0] < 2.9999 else 0.0, "branches"),
        (lambda x: np.sum(np.sin(x)[x > 0]), "by a condition"),
        (lambda x: float(f"{x[0]:.2f}"), "as text"),
        (catches, "catches exceptions"),
        (long_loop, "unroll"),
        (lambda x: special.airy(x[0])[0], "no counterpart of airy"),
        (lambda x: math.sqrt(x[0] + 1.9), "raised ValueError"),
        (lambda x: np.sin(x[0]) + (type(x) is np.ndarray), "if compiled"),
        (lambda x: (np.log(x[0] + TABLE.t)).sum(), "if compiled"),  # pandas skips NaN
    ],
)
def test_what_would_change_the_problem_is_refused(function, reason):
    with pytest.raises(UntraceableError, match="host=True") as caught:
        jaxode.minimize(function, [(-2, 3)] * 4, DE)
    assert reason in pickle.loads(pickle.dumps(caught.value)).reason
    assert not SCRATCH.any()


def test_args_are_never_written_into():
    def shifts(x, data):
        data -= np.sin(x)
        return data.sum()

    data = np.ones(2)
    with pytest.raises(UntraceableError, match="state"):
        jaxode.minimize(shifts, [(0, 1)] * 2, DE, args=(data,))
    assert data.tolist() == [1, 1]


def test_the_answer_can_be_checked(x64):
    def differs_in_a_corner(x):
        return np.sum(np.square(x)) - (type(x) is np.ndarray) * (np.abs(x).max() < 1e-3)

    trace = traced("objective", differs_in_a_corner, None, POINTS[0], None, box=BOX)
    assert trace.check(np.ones(4), 0) == [4]
    with pytest.raises(UntraceableError, match=r"gives -1\.0 at \[0\. 0\. 0\. 0\.\], but 0\.0"):
        trace.check(np.zeros(4), 0)
    assert not isinstance(traced("objective", jnp.sum, None, POINTS[0], None, box=BOX), NumpyTrace)


@pytest.mark.parametrize("function", [lambda x: x[0] + 0 * rand(), lambda x: (x[0], CALLS.append(1))[0]])  # noqa: NPY002
def test_strict_tracing_refuses_side_effects_that_jax_would_freeze(function, x64):
    with pytest.raises(UntraceableError):
        traced("objective", function, None, POINTS[0], None, box=BOX, strict=True)


def test_strict_tracing_checks_numpy_code_that_jax_can_trace(x64):
    def strictly(function):
        return traced("objective", function, None, POINTS[0], None, box=BOX, strict=True)

    assert isinstance(strictly(lambda x: np.sum(x**2)), NumpyTrace)
    assert not isinstance(strictly(lambda x: jnp.sum(x**2)), NumpyTrace)
    assert not isinstance(strictly(lambda x: x.at[0].set(1).sum()), NumpyTrace)
    with pytest.raises(UntraceableError, match="IndexError"):
        strictly(lambda x: x[0] + x[4])


def test_rounding_at_a_cusp_is_no_disagreement(x64):
    in_jax = NumpyFunction(
        lambda x: 100 * np.sqrt(abs(x[1] - 0.01 * x[0] ** 2)), [(5 * p,) for p in POINTS[:9]]
    )
    assert in_jax.check(np.array([-10.0, 1, 0, 0])) == [0]


def test_where_python_would_raise_the_value_is_nan(x64):
    in_jax = NumpyFunction(lambda x: [math.log(x[0]), -1 / float(x[0]), np.log(x[0])], [(np.ones(1),)])
    np.testing.assert_array_equal(in_jax(np.zeros(1)), [np.nan, np.nan, -np.inf])


def test_other_threads_see_the_real_numpy_meanwhile(x64):
    seen = []

    class Probe:
        __slots__ = ()  # keeps it from being copied

        def look(self):
            thread = threading.Thread(target=lambda: seen.append((type(np.zeros(1)), type(math.sin))))
            thread.start()
            thread.join()

    probe = Probe()
    with pytest.raises(UntraceableError, match="state"):
        NumpyFunction(lambda x: (np.zeros(1) + x, probe.look())[0], [(np.ones(1),)])
    assert set(seen) == {(np.ndarray, type(len))}


def distance(x, centre, count=2):
    return float(sum(np.square(np.asarray(x) - centre)[i] for i in range(count)))


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_minimize_compiles_an_objective_and_its_constraints(dtype, compiles):
    def run(centre):
        options = {"constraints": lambda x: np.array([np.linalg.norm(x) - 1]), "max_evals": 30_000}
        return jaxode.minimize(distance, [(-2, 2)] * 2, "de", args=(centre,), dtype=dtype, **options).x

    np.testing.assert_allclose(run(np.array([3.0, 4.0])), [0.6, 0.8], atol=5e-3)
    compiles.clear()
    np.testing.assert_allclose(run(np.array([-4.0, 3.0])), [-0.8, 0.6], atol=5e-3)
    assert not compiles


@pytest.mark.slow
def test_args_may_be_counts_and_each_trial_may_have_its_own():
    def function(p, count, centre):
        return distance([p["a"], p["b"]], centre, count)

    centres = np.array([[1.0, 0.5], [-1.0, 0.0]])
    bounds = {"a": (-2, 2), "b": (-2, 2)}
    found = jaxode.minimize(function, bounds, DE, args=(2,), trial_args=(centres,), max_evals=2000).trials.x
    np.testing.assert_allclose(np.c_[found["a"], found["b"]], centres, atol=1e-4)


@pytest.mark.slow
def test_a_noisy_numpy_objective_draws_from_its_key():
    def function(x, key):
        return np.linalg.norm(x - 1) + 1e-3 * jax.random.normal(key)

    assert jaxode.minimize(function, [(-2, 2)], DE, noisy=True, max_evals=600).x[0] == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.slow
def test_a_study_runs_numpy_and_sees_an_edit(tmp_path):
    def best(floor):
        function = {
            "id": lambda x: distance(x, 1.0) + floor,
            "label": "f",
            "bounds": [(-2, 2)] * 2,
            "f_opt": 0,
        }
        keys = {"functions": [function], "algorithms": ["DE"], "trials": 2, "max_evals": 6000}
        return study.run(keys, tmp_path, report=False).trials.error.max()

    assert [best(1.0), best(2.0)] == pytest.approx([1, 2], abs=1e-4)
