from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxode
from jaxode._api.run import Run, execute, plan_call
from jaxode.algorithms._defaults import default_algorithm


def bowl(x):
    return jnp.sum((x - 1) ** 2, axis=-1)


def test_any_size_is_fitted_within_the_budget_and_only_once():
    rng = np.random.default_rng(0)
    for dim, budget in (10 ** rng.uniform([0, 0.7], [3.5, 8], (200, 2))).astype(int).tolist():
        fitted = jaxode.Auto().fitted(dim, budget)
        least, most = fitted.size_range(dim)
        assert 4 <= least <= most == fitted.initial_size(dim) <= budget
        assert fitted.fitted(dim, budget) == fitted


def test_constraints_get_the_default_with_local_searches_and_the_users_settings():
    assert jaxode.Auto().fitted(101, 5000, constrained=True) == default_algorithm(101, 5000, constrained=True)
    default = jaxode.algorithms.get("jso-sqp", **vars(default_algorithm(4, 5000, constrained=True)))
    assert jaxode.Auto().fitted(4, 5000, constrained=True) == default
    opposed = jaxode.Auto(opposition="centroid").fitted(4, 5000, constrained=True)
    assert opposed == default.replace(opposition="centroid")


def test_a_thousand_dimensions_keep_no_matrix():
    import jax

    algorithm = jaxode.Auto().fitted(1000, 100_000)
    state = jax.eval_shape(lambda: jaxode.pure.init(algorithm, jax.random.key(0), [(-1, 1)] * 1000))
    assert max(leaf.size for leaf in jax.tree.leaves(state)) <= 24 * 1000


def test_it_solves_both_what_needs_cma_es_and_what_needs_de():
    """A rotated ellipsoid and a separable Rastrigin, behind one program."""
    ellipsoid, rastrigin = (jaxode.functions.get(f"bbob/f{n}", 10, instance=20) for n in (10, 3))

    def error(x, is_rugged):
        return jnp.where(is_rugged, rastrigin(x) - rastrigin.f_opt, ellipsoid(x) - ellipsoid.f_opt)

    options = {"trial_args": (np.arange(6) >= 3,), "max_evals": 100_000, "target": 1e-8}
    trials = jaxode.minimize(error, ellipsoid.bounds, "auto", **options).trials
    assert (trials.fun <= 1e-8).all() and (trials.nfev[:3] < 20_000).all()


@pytest.mark.slow
def test_the_program_for_the_last_members_changes_no_trial():
    _, plan, _ = plan_call(bowl, [(-5, 5)] * 4, algorithm="auto", trials=100, max_evals=100_000)
    assert plan.capacities[1:] == plan.in_one_kernel == (7,)
    options = {"algorithm": "auto", "trials": 3, "max_evals": 3000, "traces": ["size"]}
    job, alone, _ = plan_call(lambda x: jnp.sum(jnp.abs(x) + jnp.sin(9 * x) ** 2), [(-5, 5)] * 4, **options)
    with_last = replace(alone, capacities=(*alone.capacities, 7), in_one_kernel=(7,))
    expected, found = (execute(Run(job, one))[0] for one in (alone, with_last))
    assert found.traces["size"].min() < 7
    np.testing.assert_array_equal(found.trials.x, expected.trials.x)
    np.testing.assert_array_equal(found.trials.nit, expected.trials.nit)


@pytest.mark.slow
def test_no_trial_sticks_to_a_wall_that_a_narrow_valley_runs_into():
    f = jaxode.functions.get("bbob/f10", 10)
    trials = jaxode.minimize(f, None, "auto", trials=40, max_evals=10_000, target_error=1e-8).trials
    assert (trials.fun - f.f_opt <= 1e-8).all()


@pytest.mark.slow
def test_a_good_guess_is_refined_and_not_forgotten():
    def run(**guess):
        return jaxode.minimize(bowl, [(-50, 50)] * 20, "auto", trials=5, max_evals=400, **guess).trials.fun

    assert np.median(run(x0=np.full(20, 3.0))) < min(np.median(run()), 80) / 2


@pytest.mark.slow
def test_a_host_objective_with_integers_in_a_pytree_resumes_from_its_checkpoint(tmp_path):
    def run(**more):
        return jaxode.minimize(
            lambda p: float((p["n"] - 3.3) ** 2 + np.sum((p["w"] - 1) ** 2)),
            {"n": (-9, 9), "w": (np.full(2, -5.0), 5)},
            "auto",
            integrality={"n": True},
            host=True,
            max_evals=3000,
            **more,
        )

    whole = run()
    assert run(checkpoint=tmp_path / "run", callback=lambda result: result.nfev > 1500).nfev < 3000
    resumed = run(checkpoint=tmp_path / "run")
    assert whole.x["n"] == 3 and whole.fun == pytest.approx(0.09)
    assert resumed.nfev == 3000
    np.testing.assert_array_equal(resumed.history.best, whole.history.best)


@pytest.mark.slow
def test_a_saved_optimizer_takes_the_name_again(tmp_path):
    optimizer = jaxode.Optimizer([(-5, 5)] * 3, "auto", max_evals=500, x0=np.zeros(3))
    optimizer.tell(np.sum(optimizer.ask() ** 2, axis=-1))
    optimizer.save(tmp_path / "saved")
    for given in ({}, {"algorithm": "auto"}):
        np.testing.assert_array_equal(
            jaxode.Optimizer.load(tmp_path / "saved", **given).ask(), optimizer.ask()
        )
