from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds

import jaxode
from common import BOX, CENTRE, Recorder, bowl, run_python
from jaxode._runners import cpu

DE = jaxode.DE(population_size=30, scale_factor=0.7)


def test_every_form_of_bounds_gives_the_same_run():
    low, high = np.transpose(BOX)
    forms = [BOX, np.array(BOX), jnp.array(BOX), Bounds(low, high), zip(low, high, strict=True)]
    assert len({jaxode.minimize(bowl, bounds, DE, max_evals=300).fun for bounds in forms}) == 1


class Layer(NamedTuple):
    weights: object
    bias: object


def test_x_comes_back_in_the_shape_of_the_bounds():
    bounds = {"layer": Layer((np.zeros((2, 2)), 5), (-1, 1)), "rates": [(0, 1), (2, 3)]}
    wanted = {"layer": Layer(np.array([[1.0, 2], [3, 4]]), -0.5), "rates": np.array([0.25, 2.5])}

    def distance(p):
        return sum(jax.tree.leaves(jax.tree.map(lambda a, b: jnp.sum((a - b) ** 2), p, wanted)))

    result = jaxode.minimize(distance, bounds, DE, trials=2, target=1e-10)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), result.x, wanted)
    assert result.trials.x["layer"].weights.shape == (2, 2, 2)
    assert jaxode.minimize(distance, bounds, DE, x0=wanted, target=0).nfev == 30


def test_every_integer_in_range_is_equally_likely_and_no_other_value_is_seen():
    recorder, algorithm = Recorder(), jaxode.DE(population_size=2000)
    options = {"integrality": [True, False, False, False], "max_evals": 4000, "host": True}
    result = jaxode.minimize(recorder, [(-0.5, 3.2), *BOX[1:]], algorithm, **options)
    seen = np.array(recorder.points)[:, 0]
    assert set(seen) == set(result.population[:, 0]) == {0, 1, 2, 3}
    assert stats.chisquare(np.bincount(seen[:2000].astype(int))).pvalue > 0.001


def test_maximize_mirrors_minimize():
    low = jaxode.minimize(bowl, BOX, DE, trials=2, target=1e-3)
    high = jaxode.minimize(lambda x: -bowl(x), BOX, DE, trials=2, target=-1e-3, maximize=True)
    assert high.success
    assert high.nfev == low.nfev
    np.testing.assert_allclose(high.history.best, -low.history.best, rtol=1e-6)


def test_every_noisy_evaluation_has_a_key_of_its_own():
    keys = []

    def noisy(x, key):
        keys.append(tuple(key))
        return np.random.default_rng(key).normal()

    first, again = (
        jaxode.minimize(noisy, BOX, DE, trials=2, max_evals=90, noisy=True, host=True) for _ in range(2)
    )
    assert len(set(keys)) == 180
    assert first.fun == again.fun


def test_the_users_members_start_the_population():
    members, recorder = np.linspace(np.array(BOX)[:, 0], CENTRE, 90), Recorder()
    jaxode.minimize(recorder, BOX, initial_population=members, max_evals=200, host=True)
    np.testing.assert_array_equal(recorder.points[:90], members)


def test_new_data_is_used_without_a_new_compile(compiles):
    def misfit(x, data, kind):
        return jnp.sum((x[0] - data["y"]) ** 2) * {"label": 1}[kind]

    for mean in (1, 2.5):
        compiles.clear()
        data = {"y": np.array([mean - 1.0, mean + 1.0])}
        found = jaxode.minimize(misfit, [(0, 5)], DE, args=(data, "label"))
        assert found.x[0] == pytest.approx(mean, abs=1e-6)
    assert not compiles


@pytest.mark.slow
def test_fresh_large_args_do_not_pile_up():
    code = """
import jax.numpy as jnp, jaxode, numpy as np, psutil
def misfit(x, data):
    return (x[0] - jnp.mean(data[::1000])) ** 2
used = []
for call in range(20):
    data = np.full(1_000_000, float(call))
    result = jaxode.minimize(misfit, [(-1, 20)], "de", args=(data,), trials=2, target=1e-8)
    assert abs(result.x[0] - call) <= 1e-4
    used.append(psutil.Process().memory_info().rss)
print(min(used[12:]) - max(used[:6]))
"""
    assert int(run_python(code)) < 3 * 8e6


def test_a_heavy_objective_is_evaluated_in_chunks_within_the_limit(monkeypatch):
    def heavy(x, grid):
        return jnp.sum(jnp.sort(jnp.abs(grid - x[0]))[:100])

    programs, original = [], cpu.compiled
    monkeypatch.setattr(cpu, "compiled", lambda *a, **k: programs.append(original(*a, **k)) or programs[-1])
    values, memory = [], []
    for limit in (None, 1e6):
        options = {"args": (np.linspace(0, 1, 10_000) ** 2,), "max_evals": 60, "memory_limit": limit}
        values.append(jaxode.minimize(heavy, [(0, 1)], DE, **options).fun)
        memory.append(programs[-1].executable.memory_analysis().temp_size_in_bytes)
    assert values[0] == pytest.approx(values[1], rel=1e-12)
    assert memory[1] < 1e6 < memory[0]
