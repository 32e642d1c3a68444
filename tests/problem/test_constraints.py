import jax.numpy as jnp
import numpy as np
import pytest
from design_problems import PROBLEMS
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxode

SQUARE = [(-5, 5)] * 2
DE = jaxode.DE(population_size=30, scale_factor=0.7)


def squared_norm(x):
    return (x**2).sum(axis=-1)


@pytest.mark.parametrize("name", PROBLEMS)
def test_default_settings_solve_the_design_problems(name):
    cost, constraints, bounds, _, integrality = problem = PROBLEMS[name]
    trials = jaxode.minimize(cost, bounds, constraints=constraints, integrality=integrality, trials=30).trials
    assert problem.solved(trials.fun, trials.violation).sum() >= 27
    np.testing.assert_allclose([cost(x) for x in trials.x], trials.fun, rtol=1e-12)


@pytest.mark.parametrize("host", [False, True])
def test_an_equality_holds_to_its_tolerance(host):
    line = LinearConstraint([[1, 1]], 2, 2)
    options = {"trials": 3, "max_evals": 9000, "host": host, "vectorized": host}
    trials = jaxode.minimize(squared_norm, SQUARE, DE, constraints=line, equality_tol=1e-3, **options).trials
    assert trials.success.all()
    # The nearest point of the band |x + y - 2| <= 0.001.
    np.testing.assert_allclose(trials.x, 0.9995, atol=1e-5)


def test_a_curved_equality_with_an_inequality():
    constraints = [NonlinearConstraint(squared_norm, 4, 4), lambda x: -1 - x[0]]
    trials = jaxode.minimize(jnp.sum, SQUARE, constraints=constraints, trials=10).trials
    assert trials.success.all()
    np.testing.assert_allclose(trials.fun, -1 - np.sqrt(3), atol=1e-3)


def test_an_infeasible_result_is_never_a_success():
    result = jaxode.minimize(
        squared_norm, SQUARE, DE, constraints=lambda x: 7 - x[0], target=1e9, max_evals=3000
    )
    assert not result.success
    assert result.violation == pytest.approx(2, abs=1e-3)
    assert "No feasible point" in result.message
    assert np.isinf(result.history.best).all()


def test_a_nan_constraint_is_infeasible():
    result = jaxode.minimize(squared_norm, SQUARE, DE, constraints=lambda x: -jnp.sqrt(x[0] - 1))
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-5)


def everything(p, key, centre):
    noise = 1e-9 * jnp.sin(jaxode.operators.uniform_population(key, 1, jnp.zeros(1), jnp.ones(1))[0, 0])
    return noise - (p["count"] - centre) ** 2 - jnp.sum((p["size"] - 1) ** 2)


def at_most_one(p):
    return jnp.sum(p["size"]) - 1


QUICK = ("de-pob", "lshade")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in jaxode.algorithms.names()]
)
def test_all_features_at_once_with_every_algorithm(name):
    trials = jaxode.minimize(
        everything,
        {"count": (-10, 10), "size": (np.full(2, -5.0), 5)},
        jaxode.algorithms.get(name, population_size=24, initializer="latin-hypercube"),
        trial_args=(np.array([2.2, -6.9]),),
        constraints=at_most_one,
        integrality={"count": True},
        maximize=True,
        noisy=True,
    ).trials
    assert trials.x["count"].tolist() == [2, -7]
    assert (trials.x["size"].sum(axis=1) <= 1).all()
    # A whale steps to one side in all coordinates at once, and so cannot follow this slanting boundary well.
    np.testing.assert_allclose(trials.fun, [-0.54, -0.51], atol=0.1 if name == "woa" else 0.02)
