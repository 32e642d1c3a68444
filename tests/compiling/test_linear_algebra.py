import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxode._compile.compiler import compiled
from jaxode._compile.jax_internals.lowering import lowered_for_cpu

SCRIPT = """
import jax.numpy as jnp, jaxode
largest_eigenvalue = lambda x: jnp.linalg.eigvalsh(jnp.outer(x, x) + jnp.eye(2))[-1]
print(jaxode.minimize(largest_eigenvalue, [(-1, 1)] * 2, jaxode.DE(population_size=10), max_evals=500).fun)
"""


@pytest.mark.slow
def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    variables = os.environ | {"JAXODE_COMPILE_CACHE": "on", "XDG_CACHE_HOME": str(tmp_path)}
    stored, loaded = (
        float(subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables)) for _ in range(2)
    )
    assert stored == loaded == pytest.approx(1, abs=1e-4)
    assert any(tmp_path.iterdir())


ON_EVERY_CORE = """
import os, jax.numpy as jnp, jaxode
largest_eigenvalue = lambda x: jnp.linalg.eigvalsh(jnp.outer(x, x) + jnp.eye(10))[-1]
print(jaxode.minimize(largest_eigenvalue, [(-1, 1)] * 10, "de", trials=os.cpu_count(), max_evals=30_000).fun)
"""


@pytest.mark.parametrize("tricks", ["on", pytest.param("off", marks=pytest.mark.slow)])
def test_trials_on_every_core_may_factorise_matrices(tricks):
    variables = os.environ | {"JAXODE_CPU_TRICKS": tricks}
    printed = subprocess.check_output([sys.executable, "-c", ON_EVERY_CORE], env=variables, timeout=120)
    assert float(printed) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["cholesky", "det", "eigvals", "eigvalsh", "inv", "pinv", "qr", "svdvals"])
def test_matrices_taken_one_by_one_give_what_numpy_gives(name, x64):
    roots = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    matrices = roots @ roots.swapaxes(-1, -2) + np.eye(4)
    found = compiled(name, getattr(jnp.linalg, name), (matrices,), jax.devices("cpu")[:1])(matrices)
    np.testing.assert_allclose(found, getattr(np.linalg, name)(matrices), atol=1e-10)


@pytest.mark.parametrize("has_hook", [True, False])
def test_on_an_untested_jax_matrices_are_still_taken_one_by_one_or_a_warning_says_why_not(
    has_hook, monkeypatch
):
    traced = jax.jit(lambda a: jnp.linalg.cholesky(a)).trace(np.ones((3, 2, 2), np.float32))
    monkeypatch.setattr(jax, "__version_info__", (9, 0, 0))
    if has_hook:
        assert "stablehlo.while" in lowered_for_cpu(traced, with_tricks=True).as_text()
        return
    plain = SimpleNamespace(jaxpr=traced.jaxpr, lower=lambda: traced.lower())
    with pytest.warns(UserWarning, match="deadlock"):
        assert "stablehlo.while" not in lowered_for_cpu(plain, with_tricks=True).as_text()
