"""Thin feasible bands, and points on the edge of their constraints."""

import shutil
import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxode
from common import BOX, ROOT, bowl
from jaxode._problem.constraints import folded
from lampinen import PROBLEMS

DE = jaxode.DE(population_size=20)
slow = partial(pytest.param, marks=pytest.mark.slow)


def solved(problem, constraints):
    """How many of 10 trials meet SciPy's test, with the constraints evaluated in NumPy."""
    cost, limited, low, high, bounds, best, tolerance = problem
    trials = jaxode.minimize(partial(cost, jnp), bounds, constraints=constraints, trials=10).trials
    outputs = np.array([limited(np, x) for x in trials.x])
    assert np.all((low <= outputs) & (outputs <= high), axis=1)[trials.success].all()
    np.testing.assert_allclose([cost(np, x) for x in trials.x], trials.fun, rtol=1e-12)
    return np.sum(trials.success & (np.abs(trials.fun - best) <= tolerance))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_default_settings_solve_scipys_constrained_tests(name):
    problem = PROBLEMS[name]
    assert solved(problem, NonlinearConstraint(partial(problem.limited, jnp), problem.low, problem.high)) >= 9


def balance(x):
    return jnp.array(PROBLEMS["L8"].limited(jnp, x))


WIDTH = np.array(PROBLEMS["L8"].high)


@pytest.mark.parametrize(
    "constraints",
    [
        [lambda x: balance(x) - WIDTH, lambda x: -WIDTH - balance(x)],
        slow(lambda x: jnp.abs(balance(x)) - WIDTH),
        slow(lambda x: balance(x) ** 2 - WIDTH**2),
        slow(lambda x: (jnp.abs(balance(x)) - WIDTH) * np.array([1e6, 1, 1e-6, 1])),
    ],
    ids=["two sides", "abs", "squared", "mixed units"],
)
def test_a_thin_band_is_followed_however_it_is_written(constraints):
    assert solved(PROBLEMS["L8"], constraints) >= 9


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [None, "jso"])
def test_a_long_budget_does_not_let_the_members_settle_beside_a_thin_crescent(algorithm):
    result = jaxode.minimize(jaxode.functions.get("cec2006/f6"), None, algorithm, trials=8, max_evals=200_000)
    np.testing.assert_allclose(result.trials.fun, -6961.81387558, atol=1e-4)


def test_a_point_on_the_edge_is_feasible_in_numpy():
    def gap(x):
        return x[1] - x[0] ** 2

    options = {"constraints": NonlinearConstraint(gap, -0.1, 0.1), "trials": 10}
    result = jaxode.minimize(lambda x: (x[0] - 0.1) ** 2 + (x[1] - 1) ** 2, [(-1, 1)] * 2, DE, **options)
    slack = 0.1 - gap(result.trials.x.T)
    assert result.trials.success.all()
    assert slack.min() > 1e-15 and np.median(slack) < 1e-12
    np.testing.assert_array_equal(result.history.best[:, -1], result.trials.fun)


def test_whole_numbers_stay_on_the_edge_unless_numpy_finds_them_beyond_it():
    def count(weight, limit):
        constraint = NonlinearConstraint(lambda x, weight: weight * x[0] - weight * x[1], -np.inf, limit)
        options = {"args": (weight,), "integrality": True, "maximize": True, "max_evals": 400}
        return jaxode.minimize(lambda x, _: x[0], [(0, 9), (3, 3)], DE, constraints=constraint, **options)

    on_edge = count(2.0, 8.0)
    assert (on_edge.fun, on_edge.success) == (7, True)
    # Whether a product is rounded before the sum is the compiler's choice; NumPy always rounds it.
    for weight in (0.1, 0.7, 1.1):
        limit = np.nextafter(weight * 7 - weight * 3, 0)
        with warnings.catch_warnings(record=True, action="always") as said:
            result = count(weight, limit)
        assert result.success == (weight * result.x[0] - weight * 3 <= limit)
        assert result.success or "misses by" in str(said[0].message)


@pytest.mark.slow
def test_a_users_own_algorithm_takes_the_same_course_as_the_built_in_one():
    options = {"constraints": in_ball, "trials": 2, "max_evals": 1000}
    own = jaxode.minimize(bowl, BOX, DE.replace(scale_factor=lambda used: 0.5), **options)
    np.testing.assert_allclose(own.trials.x, jaxode.minimize(bowl, BOX, DE, **options).trials.x, rtol=1e-9)


def test_many_inequalities_share_scales_and_lose_nothing():
    excess = np.random.default_rng(0).random((3, 70))
    assert folded(np, excess).shape == (3, 32)
    np.testing.assert_allclose(folded(np, excess)[:, 5], excess[:, 5::32].sum(axis=1))


def in_ball(x):
    return (x**2).sum() - 0.25


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("default", {}),
        slow("inequality", {"algorithm": DE}),
        slow(
            "equality-host",
            {
                "algorithm": DE,
                "host": True,
                "constraints": [in_ball, LinearConstraint([[1, 1, 0, 0]], 0.5, 0.5)],
            },
        ),
    ],
)
def test_constrained_checkpoints_of_format_1_resume_to_the_same_end(name, options, tmp_path):
    """Each checkpoint is ten generations into the run whose end is the result. Never write them again."""
    path = shutil.copy(ROOT / f"tests/stored/checkpoint-1-{name}.npz", tmp_path)
    resumed = jaxode.minimize(
        bowl, BOX, trials=2, max_evals=1000, checkpoint=path, **{"constraints": in_ball} | options
    )
    stored = jaxode.Result.load(ROOT / f"tests/stored/result-1-{name}.npz")
    assert resumed.algorithm == stored.algorithm
    np.testing.assert_allclose(resumed.trials.x, stored.trials.x, rtol=1e-6)
    np.testing.assert_allclose(resumed.trials.violation, stored.trials.violation, rtol=1e-6)
