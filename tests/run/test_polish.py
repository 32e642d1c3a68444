from functools import partial

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxode
from common import BOX, CENTRE, bowl, rosenbrock

DE = jaxode.DE(population_size=20)


def before_and_after(function, bounds, algorithm=DE, polish=True, max_evals=200, **options):
    return [
        jaxode.minimize(
            function, bounds, algorithm, trials=4, max_evals=max_evals, polish=how, **options
        ).trials
        for how in (False, polish)
    ]


def test_a_rough_rosenbrock_result_is_finished():
    rough, fine = before_and_after(rosenbrock, [(-2, 2)] * 30, "de", max_evals=30_000)
    assert (rough.fun > 1).all()
    in_global_basin = fine.x[:, 0] > 0
    assert in_global_basin.sum() >= 3
    assert (fine.fun[in_global_basin] < 1e-10).all()
    assert fine.nfev.tolist() == [30_000] * 4
    assert (fine.polish_ngev > 30).all()
    assert not rough.polish_nfev.any()


def test_it_stops_at_the_box_and_leaves_integers_alone():
    rough, fine = before_and_after(bowl, [(-3, 2), *BOX[1:]], integrality=[False, True, False, False])
    np.testing.assert_array_equal(fine.x[:, 1], rough.x[:, 1])
    np.testing.assert_allclose(fine.x[:, [0, 2, 3]], np.tile([2, *CENTRE[2:]], (4, 1)), atol=1e-7)
    assert (fine.x[:, 0] <= 2).all()


def steps(x):
    return jnp.sum(jnp.floor(3 * x) ** 2)


def nan_gradients(x):
    return bowl(x) + jnp.sum(jnp.sqrt(x - x))


@pytest.mark.parametrize("function", [steps, nan_gradients])
def test_useless_gradients_do_no_harm(function):
    rough, fine = before_and_after(function, BOX)
    np.testing.assert_array_equal(fine.x, rough.x)
    np.testing.assert_array_equal(fine.fun, rough.fun)


@pytest.mark.parametrize(
    "polish", [True, optax.adam(0.01), optax.sgd(50.0)], ids=["lbfgs", "adam", "diverging"]
)
def test_the_result_is_never_worse_or_infeasible(polish):
    rough, fine = before_and_after(bowl, BOX, polish=polish, constraints=at_most_two)
    assert (fine.x[:, 0] <= 2).all()
    assert (fine.fun <= rough.fun).all()
    np.testing.assert_allclose(fine.fun, bowl(fine.x), rtol=1e-12)


def at_most_two(x):
    return x[0] - 2


def test_any_optax_optimiser_improves_a_maximum():
    rough, fine = before_and_after(lambda x: -bowl(x), BOX, polish=optax.sgd(0.25), maximize=True)
    assert (rough.fun < -1e-3).all()
    assert (fine.fun > -1e-20).all()


def test_a_gradient_that_is_nan_is_reported():
    def loss(x):
        return (jnp.where(x[1] >= 0, x[1], jnp.exp(x[1])) - 900) ** 2 + (x[0] - 3) ** 2

    with pytest.warns(UserWarning, match="gradient that is NaN.*coordinate 1"):
        result = jaxode.minimize(loss, [(0, 9), (800, 1000)], "de", max_evals=100, polish=True)
    assert result.x[0] == pytest.approx(3)


def test_a_host_objective_is_polished_and_every_call_is_counted():
    calls = []

    def fun(x, centre):
        calls.append(x)
        return np.sum((x - centre) ** 2)

    result = jaxode.minimize(
        fun, BOX, DE, trial_args=np.array([1.3, 0.2]), host=True, max_evals=100, polish=True
    )
    np.testing.assert_allclose(result.trials.x, [[1.3] * 4, [0.2] * 4], atol=1e-6)
    assert len(calls) == result.nfev + result.trials.polish_nfev.sum()
    assert "polish" not in result.message


def test_on_the_host_it_slides_along_a_constraint():
    options = {"constraints": lambda x: x @ x - 1, "host": True, "max_evals": 100, "polish": True}
    result = jaxode.minimize(lambda x: x[0] + x[1], [(-1, 1)] * 2, DE, **options)
    assert result.fun == pytest.approx(-(2**0.5), abs=1e-8)
    assert result.x @ result.x <= 1


@pytest.mark.parametrize("host", [False, True])
def test_it_says_when_it_stopped_short(host, tmp_path):
    run = partial(jaxode.minimize, rosenbrock, [(-2, 2)] * 4, DE, max_evals=100, polish=True, host=host)
    run(polish_steps=3).save(tmp_path / "short.npz")
    assert "polish stopped short" in jaxode.Result.load(tmp_path / "short.npz").message
    assert "polish" not in run().message


def test_a_callback_ends_a_polish_that_would_never_end():
    seen = []

    def callback(result):
        seen.append(result.nfev)
        return seen.count(100) > 1

    endless = {"polish": optax.sgd(1e-12), "polish_steps": 10**9}
    result = jaxode.minimize(bowl, BOX, DE, max_evals=100, callback=callback, **endless)
    assert result.polish_stopped_short == 1
    assert jaxode.minimize(bowl, BOX, DE, max_evals=100, max_time=1, **endless).polish_stopped_short == 1
