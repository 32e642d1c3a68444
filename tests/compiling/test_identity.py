"""A program is known by its trace: no edit goes unseen, and the same mathematics compiles once."""

import json
import shutil
import threading
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxode
from common import ROOT, assert_same_trials, run_python
from compiling.readers import WAYS, composed, searched
from jaxode._compile.tracing import lift
from jaxode._compile.untraced import fingerprint

DE = jaxode.DE(population_size=8)
LINE = [(-5, 5)]
X = np.zeros(1, np.float32)


def solve(function, algorithm=DE, **options):
    return jaxode.minimize(function, LINE, algorithm, **{"max_evals": 400} | options)


@given(st.lists(st.sampled_from(list(WAYS)), min_size=1, max_size=3), st.integers(2, 50))
def test_a_trace_holds_the_state_of_the_moment(ways, new):
    objective, setters = composed(ways)
    before, source = lift(objective, X), fingerprint(objective)
    setters[-1](float(new))
    after = lift(objective, X)
    assert after(X) == (len(ways) - 1 + new) ** 2
    assert after.with_values() != before.with_values()
    assert after.with_values() == lift(objective, X).with_values()
    assert fingerprint(objective).digest != source.digest


@pytest.mark.slow
def test_a_second_run_equals_that_of_a_fresh_process():
    ways = np.random.default_rng(0).permutation(list(WAYS)).tolist()
    groups, found = [ways[:8], ways[8:]], []
    for group in groups:
        objective, setters = composed(group)
        searched(objective)
        for number, change in enumerate(setters):
            change(0.5**number)
        found.append(searched(objective))
    code = f"""
from compiling.readers import composed, searched
for group in {groups}:
    objective, setters = composed(group)
    for number, change in enumerate(setters):
        change(0.5**number)
    print(searched(objective))
"""
    assert list(map(json.loads, run_python(code).splitlines())) == found


def test_the_same_mathematics_and_new_arrays_compile_nothing(compiles):
    def fit(data, wrap):
        return solve(wrap(lambda point: jnp.mean((point[0] - data) ** 2))).x[0]

    for wrap in (lambda f: f, jax.jit):
        fit(np.array([0.5, 1.5]), wrap)
        compiles.clear()
        assert fit(np.array([2.0, 4.0]), wrap) == pytest.approx(3, abs=1e-3)
        assert not compiles


@given(st.floats(1e-300, 1e300))
def test_literals_that_differ_in_the_last_digit_differ(value):
    def code(literal):
        with jaxode._compile.context.enable_x64():
            return lift(lambda x: jax.lax.cond(x[0] > 0, lambda: x * literal, lambda: x), np.ones(1)).code

    assert code(value) == code(value) != code(np.nextafter(value, np.inf).item())


def distance_by_callback(centre, seen):
    def objective(x):
        def plain(x):
            seen.append(x.dtype)
            return np.sum((np.asarray(x) - centre) ** 2)

        return jax.pure_callback(plain, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")

    return objective


def test_callbacks_keep_float64_and_share_a_program_only_if_they_are_the_same(compiles):
    first, second = [], []
    result = solve(distance_by_callback(0.1, first))
    assert result.fun == (result.x[0] - 0.1) ** 2 < 1e-6
    assert set(first) == {np.dtype(float)}
    compiles.clear()
    assert solve(distance_by_callback(0.1, first)).fun == result.fun
    assert not compiles
    assert solve(distance_by_callback(2.0, second)).x[0] == pytest.approx(2, abs=1e-3)
    assert (len(first), len(second)) == (800, 400)


def operators(state):
    return {
        "strategy": lambda key, members, values: members + state["array"],
        "opposition": lambda key, members, context: members * state["array"],
        "initializer": lambda key, size, low, high: jax.random.normal(key, (size, 1)) * state["array"],
        "scale_factor": lambda used: (state["array"] * (1 - used / 2))[0],
    }


@pytest.mark.parametrize("setting", operators({}))
def test_a_users_operator_follows_what_it_reads_without_a_compile(setting, compiles):
    state = {"array": np.array([0.25])}
    algorithm = DE.replace(**{setting: operators(state)[setting]})
    first = solve(jnp.sum, algorithm, max_evals=16)
    state["array"][0] = 0.75
    compiles.clear()
    second = solve(jnp.sum, algorithm, max_evals=16)
    fresh = DE.replace(**{setting: operators({"array": np.array([0.75])})[setting]})
    assert_same_trials(second, solve(jnp.sum, fresh, max_evals=16))
    assert not compiles
    assert not np.array_equal(first.population, second.population)


def test_a_replaced_method_of_a_built_in_is_seen(monkeypatch):
    assert solve(jnp.sum, max_evals=16).fun > -5
    monkeypatch.setattr(jaxode.DE, "propose", lambda self, key, population, *_: population.points * 0 - 5)
    assert solve(jnp.sum, max_evals=16).fun == -5


def test_a_constraint_follows_what_it_reads():
    limit = np.array([1.0])
    for limit[0] in (1.0, 2.0):
        found = solve(lambda x: -x[0], constraints=lambda x: x - limit)
        assert found.x[0] == pytest.approx(limit[0], abs=0.05)


def test_state_and_noise_in_python_get_a_warning():
    random = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="objective gave two different traces.*noisy=True"):
        solve(lambda x: jnp.sum(x * random.normal(size=1) + 0.125), max_evals=8)
    with pytest.warns(UserWarning, match="keeps state"):
        solve(jnp.sum, DE.replace(strategy=lambda key, x, values: x * random.random()), max_evals=8)


def test_a_checkpoint_notices_an_edit_that_its_probes_cannot_see(tmp_path):
    dip = np.array([0.0])
    run = partial(solve, lambda x: jnp.sum(x**2 - dip * (jnp.abs(x) < 1e-3)), checkpoint=tmp_path / "run.npz")
    run(callback=lambda result: True)
    dip[0] = 1
    with pytest.raises(ValueError, match="data that it reads, has changed"):
        run()
    dip[0] = 0
    with warnings.catch_warnings(action="error"):
        assert run().nfev == 400


def test_a_released_checkpoint_with_own_code_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/stored/checkpoint-1-own-code.npz", tmp_path)
    algorithm = DE.replace(strategy=lambda key, members, values: members[::-1] / 2)
    algorithm.strategy.__module__, algorithm.strategy.__qualname__ = "__main__", "<lambda>"
    options = {"args": (np.array([0.25, 0.75]), "unused"), "trials": 2}

    def misfit(x, data, label):
        return jnp.sum((x - data) ** 2)

    with pytest.warns(UserWarning, match="cannot show that the algorithm's own code is unchanged"):
        resumed = solve(misfit, algorithm, checkpoint=path, **options)
    np.testing.assert_allclose(resumed.history.best, solve(misfit, algorithm, **options).history.best)


def test_untraced_state_that_cannot_be_read_is_named():
    def holding(value):
        return fingerprint(lambda: value)

    assert holding(threading.Lock()) == holding(threading.Lock())
    assert holding(number for number in range(3)).unreadable == ("generator",)


@pytest.mark.slow
def test_a_differential_equation_has_one_identity():
    diffrax = pytest.importorskip("diffrax")

    def final_size(x):
        term = diffrax.ODETerm(lambda t, y, rate: rate * y)
        controller = diffrax.PIDController(rtol=1e-4, atol=1e-4)
        return diffrax.diffeqsolve(
            term, diffrax.Heun(), 0, 1, None, 1.0, x[0], stepsize_controller=controller
        ).ys[0]

    first, second = (lift(final_size, X).code.identity for _ in range(2))
    assert first.callbacks
    assert first == second
    assert first.for_storing() == second.for_storing() is not None
