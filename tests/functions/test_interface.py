"""Finding functions and calling them."""

import copy
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxode_functions as functions
from functions.support import BATCH, evaluate, in_box, small
from jaxode_functions._precision import enable_x64


def test_suites_and_their_sizes():
    assert {suite: len(functions.ids(suite)) for suite in functions.suites()} == {
        "ode2008": 58,
        "isda2009": 11,
        "sade2009": 14,
        "code2014": 24,
        "cec2005": 25,
        "cec2008": 7,
        "cec2014": 30,
        "cec2017": 29,
        "cec2020": 10,
        "cec2022": 12,
        "bbob": 24,
        "cec2006": 24,
        "cec2020rw": 19,
        "engineering": 4,
        "cec2013lsgo": 15,
        "yao1999": 23,
    }


def test_a_withdrawn_function_keeps_its_number_but_is_not_listed():
    assert functions.ids("cec2017")[:2] == ("cec2017/f1", "cec2017/f3")
    assert functions.ids("cec2017", withdrawn=True) == tuple(f"cec2017/f{n}" for n in range(1, 31))
    assert "withdrew" in functions.get("cec2017/f2").note
    assert functions.get("cec2017/f3").f_opt == 300


@pytest.mark.parametrize(
    ("name", "id"),
    [
        ("Rastrigin", "ode2008/f5"),
        ("schwefel_1_2", "ode2008/f3"),
        ("Six hump camel", "ode2008/f14"),
        ("schwefel", "sade2009/f12"),
        ("CEC2014/F9", "cec2014/f9"),
    ],
)
def test_names(name, id):
    assert functions.get(name).id == functions.describe(name).id == id


def test_dimensions():
    listed, ranged, endless = (functions.describe(id).dims for id in ("cec2014/f1", "bbob/f1", "sphere"))
    assert list(map(str, (listed, ranged, endless))) == ["10, 20, 30, 50, 100", "2 to 1000", "1 or more"]
    assert [dim in ranged for dim in (1, 2, np.int64(1000), 1001, 10.0, "10")] == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("id", "options", "message"),
    [
        ("rastrign", {}, "Did you mean 'rastrigin'"),
        ("cce2014/f1", {}, "Did you mean 'cec2014'.*ode2008, isda2009"),
        ("cec2014-f9", {}, "Did you mean 'cec2014/f9'"),
        ("cec2014/f31", {}, "cec2014/f1 to cec2014/f30"),
        ("bbob", {}, "is a suite.*bbob/f1 to bbob/f24"),
        (9, {}, "is a string"),
        ("cec2014/f1", {"dim": 40}, "10, 20, 30, 50, 100"),
        ("cec2020/f7", {"dim": 5}, "available dimensions: 10, 15, 20"),
        ("branin", {"dim": 3}, "available dimensions: 2$"),
        ("sphere", {"dim": True}, "1 or more"),
        ("sphere", {"instance": 2}, "for the bbob suite"),
        ("bbob/f1", {"instance": 0}, "from 1 to"),
        ("sphere", {"noise": "off"}, "True or False"),
        ("cec2008/f7", {"shift": np.zeros(100)}, r"shifted\(offset\)"),
        ("cec2008/f1", {"shift": np.zeros(99)}, "at least dim=100"),
        ("cec2008/f4", {"shift": np.full(100, 6)}, "outside ±5"),
    ],
)
def test_bad_requests(id, options, message):
    with pytest.raises(ValueError, match=message):
        functions.get(id, **options)


@pytest.mark.parametrize("id", ["cec2008/f4", "isda2009/f4", "code2014/f8"])
def test_a_given_shift_is_used(id):
    rounded = small(id)
    exact = small(id, shift=functions.get("cec2008/f4", 1000).x_opt + 4e-9)
    assert (exact.formula, exact.official) == (rounded.formula, rounded.official)
    np.testing.assert_array_equal(exact.x_opt, rounded.x_opt + 4e-9)
    other = small(id, shift=np.ones(10))
    assert evaluate(other, np.ones(10))[0] == -330
    assert not other.official


@pytest.mark.parametrize("x64", [False, True])
def test_numpy_gives_float64_whatever_the_flag(x64):
    f = functions.get("sphere", 2)
    with enable_x64(x64):
        value = f(np.array([1 + 1e-12, 0]))
        assert jnp.zeros(1).dtype == (np.float64 if x64 else np.float32)
    assert isinstance(value, np.float64)
    assert value - 1 == pytest.approx(2e-12, rel=1e-3)


def test_the_x64_switch_is_local_to_its_thread():
    seen = []
    thread = threading.Thread(target=lambda: seen.append(jax.config.jax_enable_x64))
    outside = jax.config.jax_enable_x64
    with enable_x64(not outside):
        thread.start()
        thread.join()
    assert seen == [outside]


def test_shapes_types_and_tracing():
    f = functions.get("sphere", 2).shifted(1)
    assert f([4, 5]) == 25
    assert f(np.zeros((3, 4, 2))).shape == (3, 4)
    assert f(np.zeros((0, 2))).shape == (0,)
    assert f(jnp.array([4, 5])) == 25
    assert jax.vmap(f)(jnp.zeros((3, 2), np.float32)).dtype == np.float32
    assert jax.jit(lambda x: f(x) - f([4, 5]))(jnp.ones(2)) == -25
    assert jax.grad(lambda a: f([a, 0.0]))(4.0) == 6
    with enable_x64():
        double = jnp.ones(2)
    assert f(double).dtype == np.float64


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(3), r"\(\.\.\., 2\), got \(3,\)"),
        (1.0, r"got \(\)"),
        (["a", "b"], "real"),
        ([1j, 0], "real"),
    ],
)
def test_bad_points(x, message):
    with pytest.raises(ValueError, match=message):
        functions.get("sphere", 2)(x)


def test_shared_arrays_cannot_be_overwritten():
    with pytest.raises(ValueError, match="read-only"):
        small("cec2014/f1").x_opt[0] = 0


def test_a_copy_compiles_nothing():
    f = small("cec2014/f29").shifted(1)
    assert {copy.deepcopy(f).formula} == {f.formula}


@pytest.mark.parametrize(("id", "level"), [("cec2005/f4", 0.4), ("sade2009/f4", 0.4), ("cec2005/f17", 0.2)])
def test_proportional_noise_spares_the_bias(id, level):
    f = small(id)
    points = in_box(f, BATCH)
    draws = ((f(points, jax.random.key(0)) - f.f_opt) / (f(points) - f.f_opt) - 1) / level
    assert draws.min() >= 0
    assert draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.06)


def test_noise_in_one_component_is_strongest_at_its_centre():
    f = small("cec2005/f24")
    points = np.repeat([f.data["parts"][9]["shift"] + 0.05, f.x_opt], BATCH // 2, axis=0)
    noise = (f(points, jax.random.key(0)) - f(points)).reshape(2, -1)
    assert noise[0].min() > 0
    assert not noise[1].any()


def test_uniform_noise_comes_from_the_key_and_can_be_switched_off():
    f, quiet = small("ode2008/f24"), small("ode2008/f24", noise=False)
    origin, key = np.zeros((BATCH, 10)), jax.random.key(0)
    noise = f(origin, key)
    assert 0 <= noise.min() < 0.01 < 0.99 < noise.max() < 1
    np.testing.assert_array_equal(noise, f(origin, key))
    assert np.all(noise != f(origin, jax.random.key(1)))
    assert not f(origin).any()
    assert not quiet.formula(jnp.zeros(10), quiet.data, key)
    assert (f.noisy, f.judged_without_noise, quiet.noisy, quiet.judged_without_noise) == (1, 1, 0, 0)


def test_listing_loads_no_data_and_nothing_of_jaxode():
    script = """
import sys, numpy
numpy.load = None
import jaxode_functions as functions
print(len([functions.describe(id) for suite in functions.suites() for id in functions.ids(suite)]))
print("jaxode" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["329", "False"]
