"""What changes a result without showing in the equations of a trace, and broken programs on disk."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

import jaxode
from common import run_python
from jaxode import study
from jaxode._compile import compiler, disk
from jaxode._compile.recent import RecentCache
from jaxode._compile.tracing import lift

DE = jaxode.DE(population_size=10)
X = np.ones(2, np.float32)


def best_x(function, **options):
    return jaxode.minimize(function, [(-9, 9)], DE, max_evals=1000, **options).x[0]


def with_a_primitive(centre):
    primitive = Primitive("squares")
    primitive.def_abstract_eval(lambda x: x)
    mlir.register_lowering(primitive, mlir.lower_fun(lambda x: (x - centre) ** 2, multiple_results=False))
    batching.defvectorized(primitive)
    return lambda x: primitive.bind(x).sum()


def test_a_primitive_is_known_by_its_rules():
    first, again, other = (lift(with_a_primitive(c), X).with_values().for_storing() for c in (1, 1, 2))
    assert first == again != other
    assert [best_x(with_a_primitive(c)) for c in (1, 2)] == pytest.approx([1, 2], abs=1e-3)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_the_context_of_a_draw_is_kept_and_known(wrap):
    def draw(partitionable, x):
        with jax.threefry_partitionable(partitionable):
            return x * np.arange(1.0, 3) + jax.random.bits(jax.random.key(0), (2,))

    functions = [wrap(partial(draw, flag)) for flag in (True, False)]
    traces = [lift(function, X) for function in functions]
    assert traces[0].with_values() != traces[1].with_values()
    np.testing.assert_array_equal(traces[1](X), functions[1](X))


@pytest.mark.parametrize("wrap", [lambda f: f, pytest.param(jax.jit, marks=pytest.mark.slow)])
def test_a_captured_ref_is_read_at_each_call(wrap, compiles):
    centre = jax.new_ref(jnp.ones(1))
    function = wrap(lambda x: jnp.sum((x - centre[...]) ** 2))
    assert best_x(function) == pytest.approx(1, abs=1e-3)
    centre[...] = jnp.full(1, 2.0)
    compiles.clear()
    assert best_x(function) == pytest.approx(2, abs=1e-3)
    assert not compiles


def test_a_function_that_writes_into_a_ref_is_refused():
    calls = jax.new_ref(jnp.zeros(1))

    def counts(x):
        calls[...] += 1
        return x[0]

    with pytest.raises(TypeError, match="keeps state"):
        best_x(counts)


STAMPS = np.array([1_700_000_000_000, 1_705_000_000_000])


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda x, data: x[0] - data[0], {"args": (STAMPS,)}),
        (lambda x, data: x[0] - data["t"], {"args": ({"t": 2**31},)}),
        (lambda x, data: x[0] - data, {"trial_args": (STAMPS.astype(np.uint64),)}),
        (lambda x, data: x[0] - data, {"args": (1e39,)}),
        (lambda x: jnp.sum(x - STAMPS), {}),
        (lambda x: jnp.sum(x - jnp.diff(STAMPS)), {}),
        (lambda x: np.linalg.norm(x - STAMPS), {}),
    ],
)
def test_float32_refuses_data_that_would_wrap(function, options):
    with pytest.raises((ValueError, TypeError), match="32 bits"):
        best_x(function, dtype="float32", **options)


def with_a_rule(kind, centre):
    def slope(x, centre=centre):
        return 2 * (x - centre)

    def jvp(centre, xs, ts):
        return f(xs[0]), slope(xs[0], centre) * ts[0]

    f = (jax.custom_vjp if kind == "vjp" else jax.custom_jvp)(jnp.square)
    if kind == "vjp":
        f.defvjp(lambda x: (f(x), x), lambda x, g: (g * slope(x),))
    elif kind == "jvps":
        f.defjvps(lambda t, _, x: slope(x) * t)
    else:
        f.defjvp(partial(jvp, centre))
    return lambda x: f(x).sum()


@pytest.mark.parametrize("kind", ["jvp", "jvps", "vjp"])
def test_only_a_users_rules_for_derivatives_add_to_an_identity(kind):
    first, again, other = (lift(with_a_rule(kind, centre), X).with_values() for centre in (0, 0, 4))
    assert first == other
    assert first.with_derivatives() == again.with_derivatives() != other.with_derivatives()
    shipped = lift(lambda x: jnp.logaddexp(jax.nn.relu(x), 1), X).with_values()
    assert shipped.with_derivatives() == shipped


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")
@pytest.mark.parametrize("upgraded", [False, True])
def test_a_polished_cell_is_computed_anew_after_its_rule_is_mended(upgraded, tmp_path, monkeypatch):
    def worst(centre):
        function = {"id": with_a_rule("jvps", centre), "label": "f", "bounds": [(-5, 5)] * 3, "f_opt": 0}
        keys = {"algorithms": ["DE"], "trials": 2, "max_evals": 300}
        functions = [function | {"options": {"polish": True}}]
        return study.run(keys | {"functions": functions}, tmp_path, report=False).trials.error.max()

    assert worst(4.0) > 1e-3
    if upgraded:
        monkeypatch.setattr(disk, "source_digest", lambda: "another version")
    assert worst(0.0) < 1e-9


def test_a_stored_program_that_fails_when_run_is_replaced(tmp_path, monkeypatch):
    entry, devices = tmp_path / "entry", jax.devices()[:1]
    entry.write_bytes(b"broken")

    def fails(x):
        x.delete()
        raise jax.errors.JaxRuntimeError("NOT_FOUND: a kernel")

    monkeypatch.setattr(disk, "wanted", lambda: True)
    monkeypatch.setattr(disk, "entry_for", lambda *_: entry)
    monkeypatch.setattr(disk, "load", lambda *_: (fails, jax.tree.structure(0)))
    monkeypatch.setattr(compiler, "_PROGRAMS", RecentCache(1))
    program = compiler.compiled("doubles", lambda x: 2 * x, (X,), devices, donated=0)
    assert program(program(jnp.asarray(X))).tolist() == [4, 4]
    assert not entry.exists() or entry.read_bytes() != b"broken"


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_never_stored(tmp_path):
    code = """
import jax, jaxode, numpy as np
from jaxode._compile import compiler, disk
jaxode.compile_cache()
x = np.ones(3, np.float32)
def run():
    compiler._PROGRAMS._slots.clear()
    return compiler.compiled("f", lambda x: jax.numpy.sin(x).sum(), (x,), jax.devices()[:1])(x)
folder = disk.entry_for("", jax.devices()[:1]).parent
for _ in range(2):
    run()
    print(len([entry.unlink() for entry in folder.iterdir()]))
"""
    variables = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", "JAXODE_COMPILE_CACHE": "on"}
    printed = run_python(
        code,
        XDG_CACHE_HOME=str(tmp_path / "ours"),
        JAX_COMPILATION_CACHE_DIR=str(tmp_path / "jax"),
        **variables,
    )
    assert printed.split() == ["1", "0"]
