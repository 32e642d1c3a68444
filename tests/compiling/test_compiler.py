from functools import partial

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import pytest
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from scipy import special

import jaxode
from common import BOX, bowl
from jaxode._compile.compiler import compiled
from jaxode._compile.jax_internals.options import compiled_quickly, cpu_options
from jaxode_functions._precision import enable_x64

EMITTERS = [False, True] if jax.__version_info__ < (0, 11) else [False]
NUMPY = "exp exp2 expm1 log log1p sin cos tan sinh cosh tanh arcsin arccos arcsinh arctanh sqrt cbrt"
FUNCTIONS = [(getattr(jnp, name), getattr(np, name)) for name in NUMPY.split()]
FUNCTIONS += [
    (getattr(jax.scipy.special, name), getattr(special, name)) for name in ("erf", "erfc", "erfinv", "expit")
]
FUNCTIONS += [(lambda x: x**x,) * 2, (jax.lax.rsqrt, lambda x: x**-0.5)]
ARCTANGENTS = [(jnp.arctan, np.arctan), (lambda x: jnp.arctan2(x, 1), np.arctan)]


@pytest.mark.parametrize("functions", [FUNCTIONS, ARCTANGENTS[:1], ARCTANGENTS[1:]])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("quickly", EMITTERS)
def test_elementary_functions_are_right_under_our_compiler_options(functions, dtype, quickly):
    x = np.linspace(0.05, 0.95, 192, dtype=dtype)
    with enable_x64(dtype == np.float64):
        program = compiled(
            functions[0],
            lambda x: [ours(x) for ours, _ in functions],
            (x,),
            jax.devices("cpu")[:1],
            quickly=quickly,
        )
        expected = [reference(x.astype(float)) for _, reference in functions]
        np.testing.assert_allclose(program(x), expected, rtol=200 * np.finfo(dtype).eps)


def _complex(x):
    return jax.lax.complex(jnp.ones_like(x), x)


def _matrix(x):
    return x.reshape(12, 16) @ x.reshape(12, 16).T + jnp.eye(12, dtype=x.dtype)


UNARY = f"{NUMPY} arctan log2 log10 sinc i0 square reciprocal rint ceil trunc sign deg2rad"
SPECIAL = "gammaln digamma erf erfc erfinv logit ndtr ndtri log_ndtr entr i0e i1e"
COMPLEX = "exp log log1p expm1 sqrt sin cos tan sinh tanh arcsin arccos arctan arcsinh arctanh angle abs sign"
WHOLE = "sum prod mean std var median cumsum cumprod sort argsort diff ptp max argmin nansum gradient"
FAMILIES = {
    "real": [getattr(jnp, name) for name in UNARY.split() if not name.startswith("arc")],
    "inverse": [getattr(jnp, name) for name in UNARY.split() if name.startswith("arc")],
    "special": [getattr(jax.scipy.special, name) for name in SPECIAL.split()],
    "complex": [lambda x, name=name: getattr(jnp, name)(_complex(x)) for name in COMPLEX.split()],
    "complex power": [lambda x: _complex(x) ** -x, lambda x: 1 / _complex(x), jnp.fft.fft],
    "binary": [
        lambda x, name=name: getattr(jnp, name)(x, 1.3 - x)
        for name in ("hypot", "logaddexp", "power", "fmod", "remainder", "copysign", "nextafter", "convolve")
    ],
    "whole arrays": [getattr(jnp, name) for name in WHOLE.split()]
    + [jax.nn.softmax, jax.nn.logsumexp, jax.lax.cummax, lambda x: jnp.interp(x * x, x, x[::-1])],
    "matrices": [
        lambda x, name=name: getattr(jnp.linalg, name)(_matrix(x))
        for name in ("inv", "det", "cholesky", "eigvalsh", "norm")
    ],
    "a long float32 sum": [lambda x: jnp.sum(jnp.tile(x.astype(np.float32), 10_000))],
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("quickly", EMITTERS)
def test_our_compiler_options_agree_with_plain_jit(family, dtype, quickly):
    def results(x):
        return [function(x) for function in FAMILIES[family]]

    x = np.linspace(0.05, 0.95, 192, dtype=dtype)
    with enable_x64(dtype == np.float64):
        ours = compiled(family, results, (x,), jax.devices("cpu")[:1], one_core=True, quickly=quickly)(x)
        for found, plain in zip(ours, jax.jit(results)(x), strict=True):
            rounding = 200 * np.finfo(plain.dtype).eps if jnp.issubdtype(plain.dtype, np.inexact) else 0
            np.testing.assert_allclose(found, plain, rtol=rounding, atol=rounding * np.abs(plain).max())


@pytest.mark.parametrize("function", [jnp.arctan, lambda x: jnp.abs(_complex(x) ** -x)])
def test_what_is_built_on_the_arctangent_gets_no_wide_vectors(function):
    assert "xla_cpu_prefer_vector_width" not in cpu_options(jax.make_jaxpr(function)(np.ones(3)), True)


@pytest.mark.parametrize(
    ("formula", "left", "right", "written_out"),
    [
        ("ik,kj->ij", (40, 10), (10, 10), True),
        ("ik,jk->ij", (7, 3), (5, 3), True),
        ("ki,kj->ij", (12, 30), (12, 2), True),
        ("ikl,kj->ilj", (4, 3, 5), (3, 6), True),
        ("bik,bkj->bij", (2, 40, 10), (2, 10, 10), False),
        ("ik,kj->ij", (40, 30), (30, 30), False),
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_narrow_products_are_written_out_and_equal_numpys(formula, left, right, written_out, dtype):
    arrays = tuple(np.random.default_rng(0).normal(size=shape).astype(dtype) for shape in (left, right))
    with enable_x64(dtype == np.float64):
        program = compiled(formula, partial(jnp.einsum, formula), arrays, jax.devices("cpu")[:1])
        found = program(*arrays)
    np.testing.assert_allclose(found, np.einsum(formula, *arrays), atol=100 * np.finfo(dtype).eps)
    if jax.__version_info__ <= (0, 12, 1):
        assert (" dot(" not in program.executable.as_text()) == written_out


def test_a_barrier_ends_a_kernel_even_in_a_tiny_loop():
    def looped(x):
        return jax.lax.fori_loop(0, 5, lambda _, x: jax.lax.optimization_barrier(2 * x + 1) - 3, x)

    def kernels(function):
        program = compiled(function, function, (x,), jax.devices("cpu")[:1])
        return program.executable.as_text().count(" fusion(")

    x = np.arange(2, dtype=np.float32)
    assert compiled("tiny", looped, (x,), jax.devices("cpu")[:1])(x).tolist() == [-62, -30]
    assert kernels(lambda x: jax.lax.optimization_barrier(2 * x + 1) * x - 3) == 2


@pytest.mark.skipif(len(EMITTERS) == 1, reason="XLA no longer has the older emitter")
def test_a_quick_compile_gives_xla_its_option_and_can_be_stored(tmp_path):
    x = np.arange(4, dtype=np.float32)
    lowered = jax.jit(lambda x: x.at[x.astype(int) // 2].add(1)).lower(x)
    executable = compiled_quickly(lowered, {"xla_dump_to": str(tmp_path)})
    assert any(
        "xla_cpu_disable_new_fusion_emitters" in file.read_text("latin-1") for file in tmp_path.iterdir()
    )
    assert deserialize_and_load(*serialize(executable))(x).tolist() == [2, 3, 2, 3]


def test_one_switch_turns_the_tricks_off(monkeypatch):
    def text():
        x = np.linspace(0, 1, 64)
        with enable_x64():
            return compiled("sine", jnp.sin, (x,), jax.devices("cpu")[:1]).executable.as_text()

    monkeypatch.setenv("JAXODE_CPU_TRICKS", "off")
    assert " sine(" in text()
    assert "round-nearest" not in text()
    monkeypatch.delenv("JAXODE_CPU_TRICKS")
    assert "round-nearest" in text() or jax.__version_info__ > (0, 12, 1)


def test_sine_and_cosine_are_within_two_ulp_everywhere(x64):
    random = np.random.default_rng(0)
    cases = [random.uniform(-scale, scale, 20_000) for scale in (1e-200, 1e-5, 1, 100, 1e6, 1e9, 1e300)]
    cases += [np.pi / 2 * random.integers(-600_000, 600_000, 20_000), np.resize([0, np.nan, 1], 20_000)]
    cases += [np.resize([np.inf, -np.inf, np.nan, 0, 1], 20_000)]
    program = compiled("waves", lambda x: (jnp.sin(x), jnp.cos(x)), (cases[0],), jax.devices("cpu")[:1])
    for x in cases:
        with np.errstate(invalid="ignore"):
            np.testing.assert_allclose(
                program(x), [np.sin(x), np.cos(x)], rtol=2 * np.finfo(float).eps, atol=0
            )
    assert np.asarray(program(np.zeros(20_000)))[:, 0].tolist() == [0, 1]


def test_a_tiny_problem_in_one_kernel_gets_the_right_values():
    def mixture(xp, x):
        waves = xp.sum(xp.sin(x) * xp.cos(3 * x)) + xp.prod(xp.exp(-xp.abs(x))) + xp.max(xp.sign(x))
        return waves + xp.sum(xp.log(1 + xp.sqrt(xp.square(x))) + xp.abs(x) ** 1.5 + xp.floor(x))

    result = jaxode.minimize(partial(mixture, jnp), BOX, jaxode.ODE(population_size=16), max_evals=160)
    np.testing.assert_allclose(
        result.population_values, [mixture(np, x) for x in result.population], rtol=1e-12
    )


@pytest.mark.parametrize("extra", [(2.0, True, np.arange(3), 1j), (np.zeros(0),)], ids=["unused", "empty"])
def test_a_tiny_problem_may_ignore_its_arguments(extra):
    captured = jnp.arange(5000.0)

    def ignoring(x, key, *args):
        return bowl(x) + jnp.sum(captured[:0]) + jnp.where(False, captured[7], 0)

    result = jaxode.minimize(
        ignoring,
        BOX,
        jaxode.DE(population_size=8),
        args=extra,
        trial_args=(np.ones((2, 3)),),
        constraints=lambda x: x[0] - 2,
        noisy=True,
        max_evals=80,
    )
    assert result.fun == pytest.approx(bowl(result.x))


@pytest.mark.parametrize(
    "algorithm",
    [
        jaxode.DEPOB(population_size=60, strategy="best/1/exp"),
        jaxode.CODE(population_size=60, repair="reflect", scale_spread=0.5),
    ],
    ids=lambda algorithm: algorithm.name,
)
def test_spare_coordinates_change_no_step(algorithm):
    def sphere(x):
        assert x.shape == (5,)
        return ((x - 0.3) ** 2).sum()

    options = {"max_evals": 1500, "integrality": [0, 1, 0, 0, 0], "x_tol": 1e-9}
    compiled, hosted = (
        jaxode.minimize(sphere, [*BOX, (-1, 2)], algorithm, host=host, **options) for host in (False, True)
    )
    assert compiled.nit == hosted.nit
    np.testing.assert_allclose(compiled.population, hosted.population, rtol=1e-9)
