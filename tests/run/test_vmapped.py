"""The accelerators' runner, run on the CPU."""

import re
import shutil
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxode
from common import BOX, ROOT, bowl, run_python
from jaxode._api.run import plan_call, prepare
from jaxode._runners import device, memory
from jaxode._runners.runner import Watch
from jaxode._util import machine
from jaxode._util.machine import resolve_dtype

ODE = jaxode.ODE(population_size=20)


def test_both_runners_take_the_same_steps():
    threaded, stacked = (
        jaxode.minimize(bowl, BOX, ODE, trials=5, target=1e-4, max_evals=4000, batching=batching)
        for batching in ("auto", "vmap")
    )
    assert len(set(threaded.trials.nfev)) > 1
    np.testing.assert_array_equal(stacked.trials.nfev, threaded.trials.nfev)
    np.testing.assert_allclose(stacked.trials.x, threaded.trials.x, rtol=1e-9)
    np.testing.assert_allclose(stacked.history.best, threaded.history.best, rtol=1e-6)


def test_float32():
    result = jaxode.minimize(bowl, BOX, "code", trials=4, target=1e-6, dtype="float32", batching="vmap")
    assert result.trials.success.all()
    assert (result.dtype, result.x.dtype) == ("float32", np.float32)


def test_devices_without_float64_default_to_float32():
    assert [resolve_dtype(None, name).name for name in ("gpu", "tpu", "METAL")] == [
        "float64",
        "float32",
        "float32",
    ]
    with pytest.raises(ValueError, match='pass dtype="float32"'):
        resolve_dtype("float64", "tpu")


@pytest.mark.slow
def test_51_trials_on_two_devices():
    code = """
import jaxode, numpy as np
from common import BOX, bowl
for algorithm in (jaxode.ODE(population_size=40), jaxode.LSHADE(opposition="partial", padding_limit=4)):
    options = dict(trials=51, target=1e-3, max_evals=3000)
    sharded, plain = (jaxode.minimize(bowl, BOX, algorithm, batching=b, **options) for b in ("vmap", "auto"))
    assert sharded.device == "2 x cpu"
    np.testing.assert_array_equal(sharded.trials.nfev, plain.trials.nfev)
    np.testing.assert_allclose(sharded.trials.x, plain.trials.x, rtol=1e-6)
"""
    run_python(code, XLA_FLAGS="--xla_force_host_platform_device_count=2")


def points_per_point_counted(function, bounds, algorithm="ode", batching="vmap", **options):
    """Counted by the objective itself, inside the compiled loop."""
    seen = []

    @jax.custom_batching.custom_vmap
    def counted(x):
        jax.debug.callback(partial(seen.append, x.size // x.shape[-1]))
        return x

    counted.def_vmap(lambda _, batched, x: (counted(x), batched[0]))
    result = jaxode.minimize(lambda x: function(counted(x)), bounds, algorithm, batching=batching, **options)
    jax.effects_barrier()
    return sum(seen) / result.nfev, result.trials.nfev


@pytest.mark.parametrize("steps", [51, pytest.param(101, marks=pytest.mark.slow)])
def test_a_fixed_budget_evaluates_nothing_in_vain(steps):
    assert points_per_point_counted(bowl, BOX, trials=6, max_evals=100 * steps)[0] == 1


def test_the_default_algorithm_skips_most_of_its_padding_on_a_cpu():
    assert 1 <= points_per_point_counted(bowl, BOX, None, "auto", trials=2, max_evals=15_000)[0] <= 1.5


@given(st.integers(1, 10**6))
def test_blocks_fit_any_fixed_budget(steps):
    block = plan_call(bowl, BOX, algorithm=ODE, max_evals=20 * steps, batching="vmap")[1].block
    assert block >= min(steps, 16)
    assert -steps % block <= steps / 128


@pytest.mark.slow
def test_a_run_with_a_target_and_a_shrinking_population_is_one_loop_that_stays_on_the_device(monkeypatch):
    programs, fetched = set(), []

    def compiled(*args, original=device.compiled, **options):
        program = original(*args, **options)
        programs.add(id(program))

        def call(shared, trials, *rest):
            result = program(shared, trials, *rest)
            assert trials.points.is_deleted()
            return result

        return type("Watched", (), {"__call__": staticmethod(call), "bytes_needed": program.bytes_needed})()

    def device_get(tree, original=jax.device_get):
        fetched.append(sum(np.size(leaf) for leaf in jax.tree.leaves(tree)))
        return original(tree)

    monkeypatch.setattr(device, "compiled", compiled)
    monkeypatch.setattr(jax, "device_get", device_get)
    run = prepare(bowl, BOX, algorithm="lshade", trials=9, target=1e-25, max_evals=9000, batching="vmap")
    for last_step in (1, 40, 100, 10_000):
        run.runner.advance(last_step, Watch())
    assert (len(programs), fetched) == (1, [3, 3, 3, 3])
    assert len(set(run.result().trials.nfev)) > 1


def test_a_callback_comes_at_its_steps():
    seen = []
    options = {"callback": lambda result: seen.append(result.nfev), "callback_every": 7, "max_evals": 500}
    jaxode.minimize(bowl, BOX, ODE, batching="vmap", **options)
    assert seen == [140, 280, 420, 500]


def test_a_run_too_large_for_the_device_is_refused_with_the_size_that_fits(monkeypatch):
    monkeypatch.setattr(machine, "_host_memory", lambda: 10**8)
    with pytest.raises(ValueError, match=r"at most ([\d,]+) trials") as caught:
        jaxode.minimize(bowl, BOX, "de", trials=10**5, batching="vmap")
    fitting = int(re.search(r"at most ([\d,]+) trials", str(caught.value))[1].replace(",", ""))
    assert (
        jaxode.minimize(bowl, BOX, "de", trials=fitting, max_evals=100, batching="vmap").nfev == 100 * fitting
    )
    with pytest.raises(ValueError, match="at most 25 trials"):
        memory.check_program(SimpleNamespace(bytes_needed=lambda: 4 * 10**8), jax.devices(), 100)


@pytest.mark.parametrize("batching", ["auto", "vmap"])
def test_a_released_checkpoint_resumes_on_both_runners(batching, tmp_path):
    path = shutil.copy(ROOT / "tests/stored/checkpoint-1.npz", tmp_path)
    resumed = jaxode.minimize(bowl, BOX, ODE, trials=2, max_evals=1000, checkpoint=path, batching=batching)
    stored = jaxode.Result.load(ROOT / "tests/stored/result-1.npz")
    np.testing.assert_allclose(resumed.history.best, stored.history.best, rtol=1e-6)
