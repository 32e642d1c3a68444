"""Log, Integer, Choice and fixed variables, through every way in."""

import pickle
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxode
from common import ROOT, Recorder, assert_same_trials, assert_uniform, bowl
from jaxode import Choice, Integer, Log, pure
from stored_runs import FIXED_BOX, FIXED_RUN

DE = jaxode.DE(population_size=20)
RUN = {"algorithm": DE, "max_evals": 1500}
NAMED = {"rate": Log(1e-6, 1), "n": Integer(1, 9), "act": Choice(["a", None, (1, 2), abs]), "w": (-1, 1)}
FLAT = [Log(1e-6, 1), Integer(1, 9), Choice([0.5, 2, 32]), (-1, 1), (7, 7)]
STORED = ROOT / "tests" / "stored"


def of_named(p):
    assert type(p["n"]) is int
    return (np.log10(p["rate"]) + 4) ** 2 + (p["n"] - 3) ** 2 + (p["act"] != (1, 2)) + p["w"] ** 2


def of_flat(x):
    return (np.log10(x[0]) + 4) ** 2 + np.sum(np.abs(x[1:] - np.array([3, 2, 0, 7])) ** 2)


def test_a_host_objective_and_the_result_see_ints_and_the_choices(tmp_path):
    result = jaxode.minimize(of_named, NAMED, **RUN)
    result.save(tmp_path / "result.npz")
    loaded = jaxode.Result.load(tmp_path / "result.npz")
    for x in (result.x, loaded.x, pickle.loads(pickle.dumps(result)).x):
        assert (x["n"], x["act"], x["rate"]) == (3, (1, 2), pytest.approx(1e-4, rel=0.01))
        assert of_named(x) == result.fun
    assert result.population["n"].shape == result.population["act"].shape == (20,)


@pytest.mark.parametrize("host", [False, True])
def test_flat_bounds_and_a_linear_constraint_in_the_users_units(host):
    # 1000 rate + n + choice + fixed >= 12.5 holds at the best n and choice from rate = 0.0005 on.
    line = LinearConstraint([[1000, 1, 1, 0, 1]], 12.5, np.inf)
    x = jaxode.minimize(of_flat, FLAT, DE, constraints=line, host=host, max_evals=3000).x
    assert [type(value) for value in x] == [float, int, int, float, float]
    assert np.allclose(x, [5e-4, 3, 2, 0, 7], rtol=1e-3, atol=[0, 0, 0, 0.01, 0])
    assert line.A @ np.array(x, float) >= 12.5


def test_a_traced_objective_may_index_with_an_integer_or_raise_to_its_negative():
    bounds, table = {"n": Integer(0, 3), "w": Log(1, 10)}, np.array([3.0, 2, 0, 1])
    assert jaxode.minimize(lambda p: jnp.array(table)[p["n"]] + p["w"], bounds, **RUN).x["n"] == 2
    assert jaxode.minimize(lambda p: 10 ** -p["n"], bounds, **RUN).fun == pytest.approx(1e-3)
    with pytest.raises(TypeError, match="host=True"):  # an integer array would give another value
        jaxode.minimize(lambda p: jnp.array(table)[p["n"]] + 10 ** -p["n"], bounds, **RUN)


@pytest.mark.slow
def test_the_polish_leaves_the_end_of_a_log_scale():
    def fun(x):
        return (jnp.log(x[0]) + 1) ** 2 + (x[1] - 2.4) ** 2

    result = jaxode.minimize(fun, [Log(1e-200, 1), Integer(0, 5)], DE, x0=[1, 2], max_evals=20, polish=True)
    assert list(result.x) == [pytest.approx(np.exp(-1)), 2]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_log_never_leaves_its_bounds(dtype):
    low = 10 ** np.random.default_rng(0).uniform(-30, 30, 50)
    high = low * (1 + 10 ** np.random.default_rng(1).uniform(-5, 5, 50))
    bounds = list(map(Log, low, high))
    asked = jaxode.Optimizer(bounds, DE, initial_population=[low, high], dtype=dtype).ask()
    with jax.enable_x64(True) if hasattr(jax, "enable_x64") else jax.experimental.enable_x64():
        state = pure.init(DE, jax.random.key(0), bounds, initial_population=[low, high], dtype=dtype)
        traced = np.asarray(jax.jit(lambda state: state.population)(state))
    for points in (asked, traced):
        assert np.all((low <= points) & (points <= high))
        np.testing.assert_allclose(points[:2], [low, high], rtol=2e-5 if dtype == "float32" else 1e-13)


def test_every_decade_and_every_option_gets_its_share():
    points = jaxode.Optimizer(NAMED, jaxode.DE(population_size=2000)).ask()
    assert_uniform(np.log10(points["rate"]), -6, 0)
    assert all(430 < list(points["act"]).count(option) < 570 for option in NAMED["act"].options)
    assert np.bincount(points["n"])[1:].min() > 170


def test_starting_points_are_written_as_the_objective_gets_them():
    x0 = {"rate": 1e-3, "n": 9, "act": abs, "w": 0.5}
    points = jaxode.Optimizer(NAMED, DE, x0=x0).ask()
    assert {name: column[0] for name, column in points.items()} == x0
    again = jaxode.Optimizer(NAMED, DE, initial_population=points, seed=1).ask()
    assert (list(again["act"]), list(again["n"])) == (list(points["act"]), list(points["n"]))
    assert list(jaxode.Optimizer(FLAT, DE, x0=[1e-6, 2, 32, 0, 7]).ask()[0]) == [1e-6, 2, 32, 0, 7]
    for wrong, message in (({"act": "b"}, "one of its options"), ({"rate": -3}, r"\(1e-06, 1\)")):
        with pytest.raises(ValueError, match=message):
            jaxode.Optimizer(NAMED, DE, x0=x0 | wrong)


def test_a_saved_optimizer_keeps_its_variables(tmp_path):
    path = tmp_path / "optimizer.npz"
    for bounds, again in ((NAMED, NAMED), (NAMED | {"act": Choice(["a", None, (1, 2), True])}, None)):
        optimizer = jaxode.Optimizer(bounds, DE)
        optimizer.save(path)
        if again:
            with pytest.raises(ValueError, match="pass bounds= again"):
                jaxode.Optimizer.load(path)
        assert repr(jaxode.Optimizer.load(path, again).ask()) == repr(optimizer.ask())
    with pytest.raises(ValueError, match="other bounds"):
        jaxode.Optimizer.load(path, NAMED)


def test_a_checkpoint_knows_its_options_and_fixed_values(tmp_path):
    options = RUN | {"host": True, "checkpoint": tmp_path / "run.npz", "callback": lambda _: True}
    jaxode.minimize(of_flat, FLAT, **options)
    for at, other in ((2, Choice([0.5, 2, 33])), (4, (8, 8)), (0, (-6, 0))):
        with pytest.raises(ValueError, match="another run"):
            jaxode.minimize(of_flat, [*FLAT[:at], other, *FLAT[at + 1 :]], **options)
    assert jaxode.minimize(of_flat, FLAT, **options).nit == 1


@pytest.mark.slow
def test_pure_hands_out_the_users_numbers():
    def fun(x):
        return (jnp.log10(x[0]) + 4) ** 2 + jnp.sum((x[1:] - jnp.array([3, 2, 0, 7])) ** 2)

    state = pure.init(DE, jax.random.key(0), FLAT, max_evals=1500, x0=jnp.array([1e-2, 5, 32, 0, 7]))
    np.testing.assert_allclose(state.population[0], [1e-2, 5, 32, 0, 7], rtol=1e-5)
    np.testing.assert_allclose(
        pure.run(DE, state, fun).x / np.array([1e-4, 1, 1, 1, 1]), [1, 3, 2, 0, 7], 0, 0.02
    )
    with pytest.raises(TypeError, match="Integer as their index"):
        pure.init(DE, jax.random.key(0), NAMED)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Log(0, 1), "0 < low"),
        (lambda: Log(-6, 0), "exponents"),
        (lambda: Integer(0.5, 2), "whole number"),
        (lambda: Integer(3, 2), "swap"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list of options"),
        (lambda: Choice({1, 2}), "fixed order"),
        (lambda: jaxode.Optimizer(Log(1, 2)), "For one variable"),
        (lambda: jaxode.Optimizer([Log(1e-50, 1)], dtype="float32"), "raise low"),
        (lambda: jaxode.Optimizer([Log(1, 9)], integrality=True), "cannot mark a Log"),
        (lambda: jaxode.minimize(of_named, NAMED, constraints=LinearConstraint(np.ones(4), 0)), "zeros"),
    ],
)
def test_bad_variables_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.slow
def test_fixed_variables_change_nothing_but_the_default_budget():
    recorder = Recorder()
    fixed = jaxode.minimize(recorder, FIXED_BOX, host=True, **FIXED_RUN)
    alone = jaxode.minimize(
        lambda x: bowl(np.array([x[0], 0.25, x[1], 1])), FIXED_BOX[::2], host=True, **FIXED_RUN
    )
    np.testing.assert_array_equal(fixed.trials.x[:, ::2], alone.trials.x)
    assert np.all(np.vstack([recorder.points, fixed.population])[:, 1::2] == [0.25, 1])
    assert jaxode.Optimizer(FIXED_BOX, DE).result().history.evals[-1] == 40_000


def test_a_benchmark_with_a_fixed_variable():
    sphere = jaxode.functions.get("sphere", 3)
    assert jaxode.minimize(sphere, [(-1, 1), (2, 2), (-1, 1)], **RUN).x == pytest.approx([0, 2, 0], abs=1e-3)


@pytest.mark.slow
def test_released_files_with_fixed_variables_resume(tmp_path):
    wanted = jaxode.Result.load(STORED / "result-2-fixed.npz")
    path = shutil.copy(STORED / "checkpoint-2-fixed.npz", tmp_path)
    resumed = jaxode.minimize(bowl, FIXED_BOX, checkpoint=path, **FIXED_RUN)
    assert_same_trials(jaxode.minimize(bowl, FIXED_BOX, checkpoint=path, **FIXED_RUN), resumed)
    jaxode.Optimizer.load(STORED / "optimizer-2-fixed.npz").save(tmp_path / "again.npz")
    optimizer = jaxode.Optimizer.load(tmp_path / "again.npz")
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask()))
    for result in (resumed, optimizer.result()):
        np.testing.assert_allclose(result.trials.x, wanted.trials.x, rtol=1e-9)
