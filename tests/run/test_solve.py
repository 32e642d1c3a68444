"""`solve`, on functions whose minima are known in closed form."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jaxode
from jaxode import Choice, Integer, Log, Status, solve

BOX = [(-5, 5)] * 2


def valley(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def bumpy(x):
    return np.sum((x - 1) ** 2 + 10 * np.sin(np.pi * x) ** 2)


def logged(function, calls):
    def call(x):
        calls.append(tuple(x))
        return function(x)

    return call


@pytest.mark.parametrize("function", [valley, bumpy, lambda x: abs(x[0] - x[1]) + abs(x.sum() - 2) / 50])
def test_it_stops_by_itself_at_the_minimum_and_counts_every_call(function):
    calls = []
    result = solve(logged(function, calls), BOX)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.nfev == len(calls) == len(set(calls)) < 5000
    assert result.fun == function(result.x) == result.history.best[0, -1]
    assert result.status is Status.CONVERGED
    assert f"found by {result.times_found} of {result.searches}" in result.message
    assert np.abs(calls).max() <= 5
    assert solve(function, BOX).nfev == result.nfev


def test_an_offset_or_a_scale_changes_little():
    plain = solve(bumpy, BOX)
    for factor in (2.0**-200, -(2.0**200)):
        scaled = solve(lambda x, factor=factor: factor * bumpy(x), BOX, maximize=factor < 0)
        assert (scaled.nfev, list(scaled.x)) == (plain.nfev, list(plain.x))
    shifted = solve(lambda x: bumpy(x) + 1e6, BOX)
    assert shifted.nfev == pytest.approx(plain.nfev, rel=0.25)
    np.testing.assert_allclose(shifted.x, 1, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_200_evaluations_solve_any_quadratic_in_a_box(seed):
    random = np.random.default_rng(seed)
    root, centre = random.normal(size=(5, 5)), random.uniform(-4, 4, 5)
    calls, pull = [], np.array([1, 0, 0, 0, 0])
    centre[0] = -5  # the pull presses this coordinate against its bound

    def fun(x):
        return np.sum((root @ (x - centre)) ** 2) + pull @ (x - centre)

    result = solve(logged(fun, calls), [(-5, 5)] * 5, max_evals=200, seed=seed)
    assert result.fun < 1e-8
    assert (len(calls), result.status) == (200, Status.BUDGET)


def test_effort_buys_more_evidence():
    usual, more = solve(valley, BOX), solve(valley, BOX, effort=3)
    assert more.times_found >= 12
    assert more.nfev > 3 * usual.nfev


def test_it_follows_constraints():
    calls = []
    inside = solve(np.sum, BOX, constraints=logged(lambda x: x @ x - 2, calls))
    assert inside.fun == pytest.approx(-2, abs=1e-8)
    assert inside.x @ inside.x <= 2
    assert len(calls) == inside.nfev
    on = solve(lambda x: x @ x, BOX, constraints=NonlinearConstraint(np.prod, 4, 4), max_evals=300)
    assert on.fun == pytest.approx(8, abs=1e-5)


@pytest.mark.slow
def test_it_gives_up_where_no_point_is_feasible():
    result = solve(valley, BOX, constraints=lambda x: x @ x + 1, max_evals=30_000, host=True)
    assert result.status is Status.STAGNATED
    assert "No feasible" in result.message


def test_values_in_single_precision_get_longer_difference_steps():
    assert solve(lambda x: np.float32(1 + (x - 1) @ (x - 1)), BOX, max_evals=40).fun < 1 + 1e-5


def test_kinds_of_variable():
    def fun(p):
        assert type(p["n"]) is int
        return (np.log10(p["rate"]) + 4) ** 2 + (p["n"] - 3) ** 2 + (p["kind"] != "b") + p["fixed"]

    bounds = {"rate": Log(1e-6, 1), "n": Integer(1, 9), "kind": Choice(["a", "b", None]), "fixed": (2, 2)}
    result = solve(fun, bounds, max_evals=300)
    assert result.x == {"rate": pytest.approx(1e-4), "n": 3, "kind": "b", "fixed": 2}
    few = solve(lambda x: abs(x[0] - 2) + x[1], [Integer(1, 3), Choice([5, 0])])
    assert (few.nfev, few.fun, few.is_exhaustive) == (6, 0, True)


def test_jax_code_is_compiled_and_gives_gradients():
    result = solve(lambda x: jnp.sum(x.at[0].add(1) ** 2), BOX)
    assert result.compiled
    assert result.ngev > 0
    np.testing.assert_allclose(result.x, [-1, 0], atol=1e-9)


@pytest.mark.slow
def test_numpy_is_compiled_once_that_pays_unless_it_keeps_state():
    calls, options = [], {"effort": 100, "max_evals": 21_000}
    compiled, stateful = solve(bumpy, BOX, **options), solve(logged(bumpy, calls), BOX, **options)
    assert compiled.compiled
    assert compiled.fun == bumpy(compiled.x) < 1e-12
    assert "state" in stateful.host_reason
    assert np.shape(calls) == (21_000, 2)


def overruns(x):
    """Near its minimum it reads beyond a table, where NumPy raises and a compiled program does not."""
    x = np.asarray(x)
    return x @ x + np.nan_to_num(np.array([0.0, 0.0])[2 * (x @ x < 1e-4).astype(int)])


def test_a_compiled_function_is_checked_at_the_answer():
    with pytest.raises(TypeError, match=r"IndexError.*host=True"):
        jaxode.minimize(overruns, BOX, "de", max_evals=2000)
    with pytest.raises(TypeError, match=r"IndexError.*host=True"):
        solve(overruns, BOX, host=False, max_evals=60)


@pytest.mark.parametrize("noisy", [None, True])
def test_with_noise_the_value_is_unbiased(noisy):
    scores = []
    for seed in range(8):
        noise = np.random.default_rng(seed)
        result = solve(
            lambda x, noise=noise: x @ x + noise.normal(), BOX, noisy=noisy, max_evals=600, seed=seed
        )
        assert result.nfev == 600
        assert result.x @ result.x < 1
        assert result.standard_error == pytest.approx(50**-0.5, rel=0.35)
        scores.append((result.fun - result.x @ result.x) / result.standard_error)
    assert abs(np.mean(scores)) < 3 / 8**0.5


def test_a_noisy_function_may_take_a_key():
    def fun(x, key):
        return x @ x + np.random.default_rng(key).normal()

    first, second = (solve(fun, BOX, noisy=True, max_evals=100) for _ in range(2))
    assert first.fun == second.fun
    assert first.standard_error > 0


def test_more_budget_goes_on_without_repeating_a_call(tmp_path):
    calls = []
    solve(logged(bumpy, calls), BOX, max_evals=150, seed=3).save(tmp_path / "result.npz")
    loaded = pickle.loads(pickle.dumps(jaxode.Result.load(tmp_path / "result.npz")))
    finished = solve(logged(bumpy, calls), BOX, resume=loaded)
    assert finished.nfev == len(calls) == len(set(calls))
    assert list(finished.x) == list(solve(bumpy, BOX, seed=3).x)
    assert solve(bumpy, BOX, resume=finished).searches > finished.searches
    with pytest.raises(ValueError, match="other values"):
        solve(valley, BOX, resume=loaded)
    with pytest.raises(ValueError, match="other bounds"):
        solve(bumpy, [(-5, 6)] * 2, resume=loaded)


def test_calls_that_raise():
    def fun(x):
        return valley(x) if x[0] < 2 else 1 / 0

    with pytest.raises(ZeroDivisionError, match="on_error"):
        solve(fun, BOX)
    result = solve(fun, BOX, on_error="continue", constraints=lambda x: x[1] - 3, max_evals=300)
    assert result.fun < 1e-8
    assert result.failures > 0
    assert "ZeroDivisionError" in result.first_failure
    with pytest.raises(ZeroDivisionError, match="calls failed"):
        solve(lambda x: 1 / 0, BOX, on_error="continue")


def test_ways_to_stop_early():
    def interrupted(x):
        if len(calls) == 30:
            raise KeyboardInterrupt
        return valley(x)

    assert solve(valley, BOX, x0=[1, 1], target=0).nfev == 1
    assert solve(valley, BOX, callback=lambda result: result.fun < 1).status is Status.CALLBACK
    late = solve(valley, BOX, max_time=1e-9)
    assert (late.status, late.nfev) == (Status.TIME, 1)
    calls = []
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(logged(interrupted, calls), BOX)
    assert caught.value.partial_result.fun == min(valley(np.array(x)) for x in calls[:-1])


def test_all_workers_are_busy_at_once():
    together = threading.Barrier(4, timeout=60)

    def fun(x):
        together.wait()
        return valley(x)

    with ThreadPoolExecutor(4) as pool:
        assert solve(fun, BOX, workers=pool, timeout=100, max_evals=400).fun < 1e-8


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"effort": 0}, "effort must lie"),
        ({"maxiter": 5}, "use max_evals"),
        ({"algorithm": "de"}, "minimize"),
        ({"host": "yes"}, "True, False or None"),
        ({"host": False, "workers": 2}, "drop host=False"),
        ({"resume": "result.npz"}, "Result.load"),
        ({"x0": [9, 0]}, "move it inside"),
    ],
)
def test_bad_input_is_refused_before_any_call(options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        solve(pytest.fail, BOX, **options)


@pytest.mark.parametrize(
    ("function", "dim"),
    [
        (lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), 3),
        (lambda x: np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))), 2),
    ],
    ids=["valley", "ripples"],
)
@pytest.mark.slow
def test_bounds_that_are_far_too_wide_do_not_pass_for_convergence(function, dim):
    assert jaxode.solve(function, [(-1e5, 1e5)] * dim, host=True).fun < 1e-8
