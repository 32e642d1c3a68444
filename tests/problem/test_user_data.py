"""Bounds, points and values keep their meaning in every form, or are refused with the fix."""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import jaxode
from jaxode._api.run import plan_call
from jaxode._problem.arrays import constraint_array, real_array
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.constraints import parse_constraints
from jaxode._problem.space import unflatten

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SQUARE = [(-5, 5)] * 2
DE = jaxode.DE(population_size=10)
LOW, HIGH = np.array([0.0, 1.0]), np.array([5.0, 6.0])
TABLE = pd.DataFrame({"low": [0, 10], "high": [1, 20]}, index=["a", "b"])


class Layer(NamedTuple):
    weight: Any
    bias: Any


def space_of(bounds):
    return parse_bounds(bounds, np.dtype(float))


def constraint_of(item, bounds=SQUARE, has_args=False):
    return parse_constraints(item, space_of(bounds), has_args=has_args)[0]


@pytest.mark.parametrize(
    "model",
    [
        Layer(LOW, None),
        {"a": None, "b": LOW},
        [LOW, None],
        (None, LOW, None),
        {"layers": (Layer(LOW, None), None), "more": [(LOW, None), (LOW, HIGH)]},
    ],
)
def test_bounds_mapped_over_a_model_have_its_structure(model):
    bounds = jax.tree.map(lambda a: (a - 3, a + 3), model)
    whole = jax.tree.map(lambda a: np.array([True, False]), model)
    members = jax.tree.map(lambda a: np.stack([a + 1, a + 2]), model)
    job = job_on(bounds, algorithm=DE, x0=model, integrality=whole, initial_population=members)
    np.testing.assert_equal(unflatten(job.problem.space.layout, job.problem.space.low + 3), model)
    np.testing.assert_array_equal(
        job.params.first_members, [job.problem.space.low + 3, job.problem.space.low + 5]
    )
    assert job.params.integers.tolist() == [True, False] * (job.problem.space.dim // 2)


@pytest.mark.parametrize("bounds", [[(0, None)], [(0, 1), (None, None)], {"a": (None, HIGH)}])
def test_none_is_still_no_end_of_a_pair(bounds):
    with pytest.raises(ValueError, match="None are no bounds"):
        space_of(bounds)


@pytest.mark.parametrize(
    "bounds", [(LOW, HIGH), [LOW, HIGH], (pd.Series(LOW), pd.Series(HIGH)), {"w": [LOW, HIGH]}]
)
def test_two_arrays_of_two_are_pairs_with_a_warning(bounds):
    with pytest.warns(UserWarning, match=r"zip\(low, high\)") as said:
        assert space_of(bounds).low.tolist() == [0, 5]
    assert said[0].filename == __file__


def test_bounds_with_one_reading_get_no_warning():
    pairs = [(0, 1), (5, 6)]
    for bounds in (pairs, tuple(pairs), np.array(pairs), dict(enumerate(pairs)).values(), iter(pairs)):
        assert space_of(bounds).low.tolist() == [0, 5]
    assert space_of({"w": (LOW, HIGH)}).low.tolist() == [0, 1]
    assert space_of((TABLE.loc["a"], TABLE.loc["b"])).low.tolist() == [0, 10]


def test_labels_are_matched():
    assert space_of({"w": (TABLE.low, TABLE.high[::-1])}).high.tolist() == [1, 20]
    members = pd.DataFrame({"b": [11, 12], "a": [0.1, 0.2]})
    for bounds in (TABLE, {"a": (0, 1), "b": (10, 20)}):
        x0, whole = pd.Series({"b": 15, "a": 0.5}), pd.Series({"b": True, "a": False})
        task = job_on(bounds, algorithm=DE, x0=x0, initial_population=members, integrality=whole).params
        assert task.first_members.tolist() == [[0.5, 15], [0.2, 12]]
        assert task.integers.tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"bounds": np.ma.masked_equal(SQUARE, 5)}, "filled"),
        ({"bounds": {"w": (LOW, np.ma.masked_equal(HIGH, 5))}}, "filled"),
        ({"bounds": TABLE.T}, r"pass its \.T"),
        ({"bounds": pd.Series({"a": (0, 1), "b": (0, 1)})}, "to_dict"),
        ({"bounds": TABLE, "x0": pd.Series({"a": 0, "c": 10})}, "rename"),
        ({"x0": np.ma.masked_equal(LOW, 0)}, "filled"),
        ({"x0": [1, None]}, "NaN or None"),
        ({"initial_population": [LOW, np.ma.masked_equal(LOW, 0)]}, "filled"),
        ({"constraints": NonlinearConstraint(np.sin, np.ma.masked_equal(LOW, 0), 9)}, "filled"),
        ({"constraints": LinearConstraint(np.ma.masked_equal([LOW], 1), 0, 9)}, "filled"),
        ({"trial_args": (TABLE.low, TABLE.high[::-1])}, "sort_index"),
    ],
)
def test_what_would_lose_its_meaning_is_refused(options, fix):
    with pytest.raises(ValueError, match=fix):
        jaxode.minimize(np.sum, **{"bounds": SQUARE, "host": True} | options)


def test_a_population_without_spread_is_named():
    members = np.stack([np.linspace(-1, 1, 10), np.full(10, 2.0)], axis=1)
    with pytest.warns(UserWarning, match="no spread in coordinate 1,"):
        job_on(SQUARE, algorithm=DE, initial_population=members)
    with warnings.catch_warnings(action="error"):
        job_on(SQUARE, algorithm=DE, initial_population=members[:5])
        job_on([(-5, 5), (2, 2)], algorithm=DE, initial_population=members)


def test_an_initializer_without_spread_is_named():
    alike = DE.replace(initializer=lambda key, size, low, high: np.ones((size, 2)))
    with pytest.warns(
        UserWarning, match="initializer's population has no spread in coordinate 0, coordinate 1"
    ):
        jaxode.Optimizer(SQUARE, alike)


def test_masked_and_missing_values_are_failed_evaluations():
    masked = np.ma.masked_equal([1.0, -999.0], -999.0)
    for values in (masked, list(masked), pd.Series([1, None], dtype="Float64"), [1, pd.NA]):
        np.testing.assert_equal(real_array("values", values), [1, np.nan])
    assert np.isnan(real_array("value", np.ma.masked))


@pytest.mark.parametrize(
    "output",
    [True, np.True_, LOW > 0, [0.5, np.False_], [[0.5, True]], TABLE.low > 0, TABLE.assign(ok=True)],
)
def test_a_condition_is_no_constraint(output):
    with pytest.raises(TypeError, match=r"g\(x\) <= 0"):
        constraint_array("The values", output)


@given(st.permutations("abcd"))
def test_columns_follow_the_order_written(names):
    """Each bound's low end is its column's number."""
    first, second, third, fourth = names
    bounds = {
        first: (0, 9),
        second: {third: [(1, 9), (2, 9)], "_": None, fourth: (3, 9)},
        third: [{"z": (4, 9), "y": (5, 9)}],
    }
    for item in (LinearConstraint(np.eye(6), 0, 1), Bounds(np.zeros(6), 1)):
        assert (constraint_of(item, bounds).limits.matrix @ space_of(bounds).low).tolist() == list(range(6))


def test_labelled_limits_meet_the_outputs_of_their_name():
    limited = constraint_of(
        NonlinearConstraint(lambda x: pd.Series({"b": 2, "a": 1}), TABLE.low, TABLE.high[::-1])
    )
    assert (limited.function(LOW).tolist(), limited.limits.high.tolist()) == ([1, 2], [1, 20])


def decorated(function):
    return lambda *arguments: function(*arguments)


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda x, *args: x + args[0], 11),
        (lambda x, *args: x + sum(args), 11),
        (lambda x, shift: x + shift, 11),
        (decorated(lambda x, shift: x + shift), 11),
        (decorated(lambda x, shift=2: x + shift), 3),
        (lambda x, *args: (lambda x: x)(x, *args), 1),
        (lambda x, shift=2: x + shift, 3),
        (functools.partial(lambda x, shift: x + shift, shift=2), 3),
    ],
)
def test_which_constraints_receive_args(function, value):
    function, _, takes_args = constraint_of(function, has_args=True)
    assert function(1, *([10] if takes_args else [])) == value


def job_on(bounds, **arguments):
    return plan_call(np.sum, bounds, host=True, **arguments)[0]
