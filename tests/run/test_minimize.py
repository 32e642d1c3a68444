import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxode
from common import BOX, CENTRE, Recorder, assert_same_trials, bowl, run_python
from jaxode import Status

ODE = jaxode.ODE(population_size=20)


def test_each_trial_stops_at_its_own_target():
    result = jaxode.minimize(bowl, BOX, ODE.replace(scale_factor=0.8), trials=6, target=1e-8)
    trials = result.trials
    assert trials.success.all()
    assert (trials.status == Status.TARGET).all()
    assert len(set(trials.nfev)) > 1
    np.testing.assert_allclose(trials.fun, bowl(trials.x), rtol=1e-12)
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-4)
    assert (type(result.fun), type(result.x), result.x.dtype) == (float, np.ndarray, np.float64)
    assert (result.fun, result.nfev) == (trials.fun.min(), trials.nfev.sum())
    assert "6 of 6 succeeded" in str(result)


def test_a_missed_target_is_no_success():
    result = jaxode.minimize(bowl, BOX, ODE, target=-1, max_evals=200)
    assert (result.success, result.status) == (False, Status.BUDGET)
    assert "target -1 was not reached" in result.message


@given(st.integers(20, 300), st.integers(0, 2**64 - 1), st.sampled_from(["ode", "de-pob"]))
def test_counts_history_and_best_follow_from_the_points_evaluated(max_evals, seed, name):
    recorder, algorithm = Recorder(), jaxode.algorithms.get(name, population_size=20)
    hosted = jaxode.minimize(recorder, BOX, algorithm, seed=seed, max_evals=max_evals, host=True)
    points = np.array(recorder.points)
    assert len(points) == max_evals
    assert ((points >= np.array(BOX)[:, 0]) & (points <= np.array(BOX)[:, 1])).all()
    best_so_far = np.minimum.accumulate(bowl(points))
    for result in (hosted, jaxode.minimize(bowl, BOX, algorithm, seed=seed, max_evals=max_evals)):
        assert result.nfev == max_evals
        np.testing.assert_allclose(result.history.best[0], best_so_far[result.history.evals - 1], rtol=1e-9)
        np.testing.assert_allclose(result.x, points[bowl(points).argmin()], rtol=1e-9, atol=1e-12)


def test_a_trial_depends_only_on_the_seed_and_its_number():
    few, many, other = (
        jaxode.minimize(bowl, BOX, ODE, trials=trials, seed=seed, max_evals=1000)
        for trials, seed in [(1, 7), (9, 7), (9, 8)]
    )
    np.testing.assert_array_equal(few.trials.x, many.trials.x[:1])
    assert len({*many.trials.fun, *other.trials.fun}) == 18


def test_a_callback_does_not_change_the_run():
    seen = []
    options = {"trials": 3, "max_evals": 1000}
    watched = jaxode.minimize(bowl, BOX, ODE, callback=lambda so_far: seen.append(so_far.nfev), **options)
    assert seen == list(range(60, 3001, 60))
    assert_same_trials(watched, jaxode.minimize(bowl, BOX, ODE, **options))


def test_new_numbers_compile_nothing(caplog):
    def run(bounds, **options):
        settings = options.pop("settings", {})
        jaxode.minimize(objective, bounds, jaxode.ODE(population_size=12, **settings), **options)

    def objective(x):
        return jnp.sum(x**2)

    events = []

    def listen(event, *args, **kwargs):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    run([(-1, 1)] * 3, max_evals=100)
    assert any("compile" in event for event in events)
    events.clear()
    settings = {"scale_factor": 1, "crossover_rate": 0.2, "jump_rate": 0.9}
    run([(0, 5), (2, 3), (-7, 1)], max_evals=777, seed=5, target=4.5, trials=3, settings=settings)
    assert not [event for event in events if "backend_compile" in event or "to_mlir" in event]


def test_x0_is_evaluated_first():
    result = jaxode.minimize(bowl, BOX, ODE, trials=2, x0=CENTRE, target=0)
    assert result.trials.nfev.tolist() == [20, 20]
    assert result.x.tolist() == CENTRE.tolist()


@pytest.mark.parametrize("name", ["code", "gode"])
def test_equal_bounds_fix_a_coordinate(name):
    recorder, algorithm = Recorder(), jaxode.algorithms.get(name, population_size=20, repair="none")
    jaxode.minimize(recorder, [*BOX[:3], (0.1, 0.1)], algorithm, max_evals=1000, host=True)
    assert {point[3] for point in recorder.points} == {0.1}


@pytest.mark.parametrize("algorithm", [jaxode.CODE(population_size=60, strategy="best/2/bin"), None])
def test_nan_and_infinity_rank_last(algorithm):
    def holes(x):
        return jnp.where(x[0] < 2, jnp.nan, jnp.where(x[1] > 3, jnp.inf, bowl(x)))

    result = jaxode.minimize(holes, BOX, algorithm, trials=4, target=1e-8)
    assert result.trials.success.all()
    assert not np.isnan(result.history.best).any()


def test_an_objective_without_any_value_is_a_failure():
    result = jaxode.minimize(lambda x: np.nan, BOX, ODE, max_evals=100, host=True)
    assert (result.success, result.fun, result.nfev) == (False, np.inf, 100)
    assert "not finite" in result.message


def test_a_changed_global_is_not_ignored():
    offset = np.zeros(1)

    def objective(x):
        return x[0] ** 2 + offset[0]

    assert jaxode.minimize(objective, [(0, 0)], jaxode.DE(), max_evals=100).fun == 0
    offset[0] = 5
    assert jaxode.minimize(objective, [(0, 0)], jaxode.DE(), max_evals=100).fun == 5


def test_progress_bar_and_plot(capsys):
    result = jaxode.minimize(bowl, BOX, ODE, trials=3, max_evals=1000)
    assert capsys.readouterr().err == ""
    jaxode.minimize(bowl, BOX, ODE, trials=3, max_evals=1000, progress=True)
    assert "3/3 trials done" in capsys.readouterr().err
    [line] = result.plot().get_lines()
    np.testing.assert_array_equal(line.get_ydata(), np.median(result.history.best, axis=0))


@pytest.mark.parametrize("more", [{}, {"history_evals": [50, 200]}, {"polish": True, "polish_steps": 2}])
def test_the_plot_ends_at_the_median_of_an_even_number_of_trials(more):
    result = jaxode.minimize(bowl, BOX, ODE, trials=4, max_evals=1000, **more)
    [line] = result.plot().get_lines()
    middle = np.sort(result.trials.fun)[1:3].mean()
    assert line.get_ydata()[-1] == pytest.approx(middle, rel=1e-12, abs=0)
    assert f"median {middle:.6g}," in str(result)
    assert line.get_label() == "ODE"


def test_importing_and_running_leave_jax_as_it_was():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxode
assert not {"scipy", "pandas", "matplotlib", "optax", "tqdm", "psutil"} & sys.modules.keys()
assert not jax._src.xla_bridge.backends_are_initialized()
jaxode.minimize(lambda x: x[0], [(0, 1)], "de", max_evals=100)
assert dict(jax.config.values) == before
"""
    run_python(code)


def test_a_mark_at_every_evaluation_is_the_running_minimum():
    recorder, marks = Recorder(), np.arange(1, 301)
    result = jaxode.minimize(recorder, BOX, "ode", max_evals=300, history_evals=marks, host=True)
    np.testing.assert_array_equal(
        result.history.best[0], np.minimum.accumulate(bowl(np.array(recorder.points)))
    )
