"""The local searches that "auto" makes under constraints."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, nnls

import jaxode
from jaxode._api.run import Run, execute, plan_call
from jaxode._engine.sqp import nearest_point
from jaxode._problem.constraints import Limits, sides_of

# Problem 71 of Hock and Schittkowski (1981), with its published solution.
BOX, SOLUTION, MINIMUM = [(1, 5)] * 4, [1, 4.7429994, 3.8211503, 1.3794082], 17.0140173
OPTIONS = {"algorithm": "auto", "max_evals": 500, "equality_tol": 1e-8}


def cost(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def shortfall(x):
    return 25 - x[0] * x[1] * x[2] * x[3]


def radius(x):
    return x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2 - 40


CONSTRAINTS = [shortfall, NonlinearConstraint(radius, 0, 0)]


def assert_solved(result):
    assert result.fun == pytest.approx(MINIMUM, abs=2e-7)
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-4)
    assert shortfall(result.x) <= 0 and abs(radius(result.x)) <= 1e-8


def test_the_nearest_point_meets_the_conditions_of_an_optimum(x64):
    rng = np.random.default_rng(0)
    solve = jax.jit(nearest_point)
    for _ in range(200):
        rows, inside, origin = rng.normal(size=(14, 5)), rng.normal(size=5), 10 * rng.normal(size=5)
        rows[1], rows[2] = -rows[0], rows[3]  # a slab, and a row twice
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        offsets = -rows @ inside - 10 ** rng.uniform(-9, 0, 14)
        point, multipliers = map(np.asarray, solve(origin, rows, offsets))
        excess = rows @ point + offsets
        assert excess.max() < 1e-12 and multipliers.min() >= 0
        np.testing.assert_allclose(rows.T @ multipliers, origin - point, atol=1e-8)
        assert nnls(rows[excess > -1e-12].T, origin - point)[1] < 1e-8


def test_the_sides_by_hand():
    limits = [Limits(np.array([-np.inf, 1, 2]), np.array([0, 4, 2]))]
    with np.errstate(invalid="ignore"):
        sides = sides_of(np, [np.array([[-3, 5, 2.5], [np.nan, 2, 2]])], limits, 0.25)
    assert sides[:, :6].tolist() == [
        [-3, 1, 0.25, -np.inf, -4, -0.75],
        [np.inf, -2, -0.25, -np.inf, -1, -0.25],
    ]
    assert (sides[:, 6:] == -np.inf).all()
    many = np.random.default_rng(0).normal(size=(1, 128))
    folded = sides_of(np, [many], [Limits(-np.inf, 0.0)], 0)
    np.testing.assert_array_equal(folded, np.maximum(many[:, :64], many[:, 64:]))


def test_every_probe_is_counted_and_lies_in_the_box_and_a_run_resumes_within_a_search(tmp_path):
    seen = []

    def watched(x):
        seen.append(x)
        return float(cost(x))

    def run(**more):
        return jaxode.minimize(watched, BOX, constraints=CONSTRAINTS, host=True, **OPTIONS, **more)

    whole = run()
    assert_solved(whole)
    assert len(seen) == whole.nfev == 500 and np.min(seen) >= 1 and np.max(seen) <= 5
    stopped = run(checkpoint=tmp_path / "run", callback=lambda result: result.nfev > 20)
    assert stopped.nfev < 30 and stopped.nit == 0
    with pytest.warns(UserWarning, match="may have changed"):  # `seen` has
        np.testing.assert_array_equal(run(checkpoint=tmp_path / "run").history.best, whole.history.best)


@pytest.mark.slow
@pytest.mark.parametrize("batching", ["auto", "vmap"])
def test_compiled_trials_solve_what_jso_alone_does_not(batching):
    options = OPTIONS | {"constraints": CONSTRAINTS, "trials": 5, "batching": batching, "traces": True}
    result = jaxode.minimize(cost, BOX, **options)
    assert_solved(result)
    assert np.median(result.trials.fun) == pytest.approx(MINIMUM, abs=2e-7) and result.algorithm == "jso-sqp"
    assert (result.traces["local_searches"][:, -1] >= 3).all()
    assert (np.abs(result.traces["local_search_evals"][:, -1] - 220) < 100).all()


@pytest.mark.slow
def test_a_saved_optimizer_goes_on_from_any_step(tmp_path):
    optimizer = jaxode.Optimizer(BOX, constrained=True, equalities=True, **OPTIONS)
    step = 0
    while not optimizer.done:
        x, step = optimizer.ask(), step + 1
        if step < 7:
            optimizer.save(tmp_path / "saved")
            optimizer = jaxode.Optimizer.load(tmp_path / "saved", algorithm="auto" if step % 2 else None)
        optimizer.tell(cost(x.T), shortfall(x.T), radius(x.T))
    assert_solved(optimizer.result())


@pytest.mark.slow
def test_more_probes_than_members_give_the_same_trial_under_any_plan():
    """The nearest point to (1, ..., 12) in a plane, with x1 whole and x2 fixed, in float32."""
    job, plan, _ = plan_call(
        lambda x: -jnp.sum((x - jnp.arange(1, 13)) ** 2),
        [(0.6, 1.4), (2, 2), *[(-20, 20)] * 10],
        algorithm=jaxode.Auto(population_size=6),
        constraints=LinearConstraint(np.ones(12), 50, 58),
        integrality=np.arange(12) == 0,
        maximize=True,
        max_evals=600,
        dtype="float32",
    )
    one, two = (execute(Run(job, dataclasses.replace(plan, capacities=rows)))[0] for rows in ((6,), (6, 5)))
    np.testing.assert_allclose(one.x, [1, 2, *range(1, 11)], atol=0.05)
    assert one.fun == pytest.approx(-40, abs=0.01) and one.x[:2].tolist() == [1, 2]
    assert one.nit == two.nit and two.fun == pytest.approx(one.fun, rel=1e-4)


@pytest.mark.slow
def test_searches_share_a_run_with_jumps_restarts_and_points_without_a_value():
    def holed(x):
        return jnp.where(x[1] < 3, jnp.nan, cost(x))

    algorithm = jaxode.Auto(opposition="min-max", jump_rate=lambda used: 0.5 + 0 * used)
    algorithm = algorithm.fitted(4, 2000, constrained=True).replace(restarts=True)
    options = OPTIONS | {"algorithm": algorithm, "max_evals": 2000, "constraints": CONSTRAINTS}
    result = jaxode.minimize(holed, BOX, **options)
    assert_solved(result)
    assert result.trials.jumps[0] > 10 and result.nfev == 2000
