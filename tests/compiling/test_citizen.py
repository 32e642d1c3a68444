"""A call leaves the user's JAX as it was, and follows the settings that they made."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxode
from common import run_python
from jaxode._compile import compiler

DE = jaxode.DE(population_size=8)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_a_function_works_in_both_precisions_before_and_after(wrap):
    times = np.linspace(0.1, 1, 64)
    function = wrap(lambda p: jnp.sum((times * p[0] - 1) ** 2))
    settings = dict(jax.config.values)
    for _ in range(2):
        assert function(jnp.ones(1)).dtype == jax.grad(function)(jnp.ones(1)).dtype == np.float32
        result = jaxode.minimize(function, [(0, 10)], DE, max_evals=80)
        assert result.fun == pytest.approx(np.sum((times * result.x[0] - 1) ** 2), rel=1e-13)
        assert jaxode.minimize(function, [(0, 10)], DE, max_evals=80, dtype="float32").x.dtype == np.float32
    assert jax.jit(lambda p: function(p) + 1)(jnp.ones(1)).dtype == np.float32
    assert jax.config.values == settings


def test_the_users_compiled_functions_stay_compiled(compiles):
    function = jax.jit(lambda p: jnp.sum((np.arange(3.0) * p[0] - 1) ** 2))
    x = jnp.ones(1)
    function(x)
    jaxode.minimize(function, [(0, 10)], DE, max_evals=80)
    compiles.clear()
    function(x)
    assert not compiles


def test_matmul_precision_reaches_the_compiled_loop(monkeypatch):
    texts = []
    monkeypatch.setattr(
        compiler, "keep_precision_in_callbacks", lambda lowered: texts.append(lowered.as_text())
    )
    with jax.default_matmul_precision("highest"):
        jaxode.minimize(lambda x: x @ x, [(-5, 5)] * 3, DE, max_evals=80, dtype="float32")
    products = [line for text in texts for line in text.splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_strict_promotion_rules_do_not_stop_a_run():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert jaxode.minimize(jnp.sum, [(0, 1)] * 7, DE, max_evals=16).nfev == 16


@pytest.mark.slow
def test_a_study_runs_on_the_default_device():
    code = """
import jax
from jaxode import study
from jaxode._compile import compiler
with jax.default_device(jax.devices()[1]):
    study.run(dict(functions="sphere", dims=2, trials=1, algorithms="de", max_evals=300), compile_cache=False)
print({device.id for _, devices in compiler._PROGRAMS._slots for device in devices})
"""
    assert run_python(code, XLA_FLAGS="--xla_force_host_platform_device_count=2").strip() == "{1}"


@pytest.mark.skipif(not os.path.exists("/proc"), reason="XDG_CACHE_HOME is for Linux")
@pytest.mark.slow
def test_a_second_process_loads_its_programs_from_disk(tmp_path):
    code = """
import jax, jaxode, numpy as np
compiles = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiles.append(event))
jaxode.compile_cache()
data = np.array([{centre}, 0])
x = jaxode.minimize(lambda x: ((x - data) ** 2).sum(), [(-5, 5)] * 2, "de", max_evals=8000).x
print(round(x[0], 3), any("backend_compile" in event for event in compiles))
"""
    said = [run_python(code.format(centre=centre), XDG_CACHE_HOME=str(tmp_path)) for centre in (1.0, 2.0)]
    assert said == ["1.0 True\n", "2.0 False\n"]
