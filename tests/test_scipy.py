"""`jaxode.scipy.differential_evolution` beside SciPy's own."""

import inspect
import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, rosen

from common import ROOT
from jaxode.scipy import differential_evolution

# Nearly all tests have ten members in two dimensions, and so share their programs.
BOX = [(-2, 2), (-2, 2)]
SMALL = {"popsize": 5, "rng": 0}
BOTH = (differential_evolution, scipy.optimize.differential_evolution)
START = np.random.default_rng(0).uniform(-1, 1, (10, 2))


def bowl(x):
    return (x[0] - 0.5) ** 2 + (x[1] + 1) ** 2 + 1


def logged(function, log):
    def call(x, *args):
        log.append(x.copy())
        return function(x, *args)

    return call


def test_the_signature_is_scipys():
    ours, theirs = (list(inspect.signature(function).parameters.values()) for function in BOTH)
    ours = ours if theirs[-1].name == "seed" else ours[:-1]  # SciPy 1.15 takes it without listing it
    assert [(p.name, p.default, p.kind) for p in ours] == [(p.name, p.default, p.kind) for p in theirs]


def halfway(candidate, population, rng=None):
    return (population[candidate] + population[0] + population[-1 - candidate]) / 3 + [0.01, -0.02]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"maxiter": 0},
        {"maxiter": 2},
        {"tol": 0, "atol": 0.05},
        {"x0": [0.4, -0.9], "disp": True},
        {"vectorized": True},
        {"workers": map},
        {"callback": lambda intermediate_result: intermediate_result.nit == 3},
        {"callback": lambda x, convergence: convergence > 0.2},
        {"constraints": [NonlinearConstraint(lambda x: x[0] * x[1], -0.1, 0.3), Bounds(-0.5, [0.6, 0.7])]},
        {"constraints": LinearConstraint([[1, 1], [1, -1]], [1.5, 1], 3), "maxiter": 5},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_run_without_chance_is_scipys_run(options, capsys):
    """A given population and a strategy that draws nothing leave no room for a difference."""
    fixed = {"strategy": halfway, "init": START, "updating": "deferred", "polish": False}
    (ours, printed), (theirs, wanted) = (
        (function(bowl, BOX, **fixed, **options), capsys.readouterr().out) for function in BOTH
    )
    assert type(ours) is OptimizeResult
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.nit, ours.message[:50]) == (theirs.success, theirs.nit, theirs.message[:50])
    for name in theirs.keys() - {"success", "message", "constr"}:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-12, err_msg=name)
    for found, expected in zip(ours.get("constr", ()), theirs.get("constr", ()), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    assert re.sub(r"\.\d+", "", printed) == re.sub(r"\.\d+", "", wanted)


MUTANTS = {
    "best1bin": lambda x, best, a, b, c: best + 0.25 * (a - b),
    "currenttobest1exp": lambda x, best, a, b, c: x + 0.25 * (best - x + a - b),
    "randtobest1bin": lambda x, best, a, b, c: a + 0.25 * (best - a + b - c),
}


@pytest.mark.parametrize("strategy", MUTANTS)
def test_offspring_follow_the_formula(strategy):
    log, options = [], {"mutation": 0.25, "recombination": 1, "maxiter": 1, "polish": False}
    differential_evolution(logged(bowl, log), BOX, strategy=strategy, init=START, rng=0, **options)
    best = min(START, key=bowl)
    for row, offspring in enumerate(log[10:]):
        donors = np.array(list(itertools.permutations(np.delete(START, row, axis=0), 3))).swapaxes(0, 1)
        assert np.abs(MUTANTS[strategy](START[row], best, *donors) - offspring).max(axis=1).min() < 1e-12
    assert len(log) == 20


def test_dither_draws_one_factor_for_each_generation():
    start, factors = np.repeat([[0.0, 0.0], [0.5, 0.5]], 5, axis=0), []
    for seed in range(30):
        log, options = [], {"mutation": (0.9, 0.6), "recombination": 1, "maxiter": 1, "polish": False}
        differential_evolution(logged(np.sum, log), BOX, init=start, rng=seed, **options)
        (factor,) = set(np.abs(log[10:]).ravel() / 0.5) - {0}
        factors.append(factor)
    assert 0.6 <= min(factors) < 0.7 < 0.8 < max(factors) < 0.9


@given(
    low=st.floats(-100, 100),
    width=st.floats(0.01, 100),
    mutation=st.floats(0, 1.99),
    recombination=st.floats(0, 1),
    maxiter=st.integers(0, 5),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_result_is_the_best_point_evaluated(low, width, mutation, recombination, maxiter, seed):
    log, options = [], {"maxiter": maxiter, "mutation": mutation, "recombination": recombination}
    box = [(low, low + width)] * 2
    result = differential_evolution(logged(bowl, log), box, popsize=5, polish=False, seed=seed, **options)
    assert result.nfev == len(log) == 10 * (result.nit + 1)
    assert low <= np.min(log) <= np.max(log) <= low + width
    assert result.fun == bowl(result.x) == min(map(bowl, log))
    assert result.population_energies.tolist() == list(map(bowl, result.population))


def test_settings_and_objectives_compile_nothing(compiles):
    differential_evolution(bowl, BOX, **SMALL)
    compiles.clear()
    differential_evolution(rosen, [(0, 1), (-7, 3)], mutation=0.3, recombination=0.1, maxiter=7, **SMALL)
    differential_evolution(bowl, BOX, init="random", x0=[0, 0], tol=0.1, callback=lambda x, c: None, **SMALL)
    differential_evolution(bowl, BOX, init=START, atol=1, polish=False)
    assert not compiles


def test_every_way_to_seed_repeats():
    def run(**seeding):
        return differential_evolution(bowl, BOX, popsize=5, maxiter=2, polish=False, **seeding).fun

    assert run(rng=1) == run(rng=np.random.default_rng(1)) != run(rng=2)
    assert run(seed=1) == run(seed=np.random.RandomState(1)) != run(seed=2)
    np.random.seed(1)  # noqa: NPY002
    assert run() == run(seed=1) != run()


def test_a_latin_hypercube_has_a_member_in_each_slice():
    population = differential_evolution(bowl, BOX, maxiter=0, polish=False, **SMALL).population
    assert np.sort((population + 2) // 0.4, axis=0).T.tolist() == [list(range(10))] * 2


def test_the_polish_is_counted_and_gives_the_gradient():
    log = []
    result = differential_evolution(logged(lambda x, a: a * bowl(x), log), [(1, 2), (-2, 2)], [3], **SMALL)
    assert result.nfev == len(log) > 10 * (result.nit + 1)
    np.testing.assert_allclose(
        [result.x, result.population[0], result.jac], [[1, -1], [1, -1], [3, 0]], atol=1e-5
    )


def test_integers_stay_whole_and_infeasible_points_are_not_evaluated():
    log, limit = [], NonlinearConstraint(np.sum, 0.5, np.inf)
    options = {"integrality": [True, False], "constraints": limit, "tol": 1e-6, "polish": False}
    result = differential_evolution(logged(bowl, log), [(-1.7, 2.6), (-2, 2)], **options, **SMALL)
    assert {x[0] for x in log} | set(result.population[:, 0]) <= {-1, 0, 1, 2}
    assert np.sum(log, axis=1).min() >= 0.5
    assert result.nfev == len(log)
    np.testing.assert_allclose(result.x, [1, -0.5], atol=1e-3)


def test_nan_is_never_the_answer():
    result = differential_evolution(lambda x: np.nan if x[0] < 0 else bowl(x), BOX, **SMALL)
    assert result.success
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(0, np.inf)]},
        {"bounds": [(0, 1, 2)]},
        {"strategy": "best3bin"},
        {"strategy": lambda candidate, population, rng: np.zeros(3), "init": START},
        {"mutation": 2},
        {"mutation": (-0.1, 1)},
        {"init": "grid"},
        {"init": np.zeros((4, 2))},
        {"x0": [0, 3]},
        {"bounds": [(0.2, 0.8)], "integrality": True},
        {"constraints": [{"type": "ineq", "fun": np.sum}]},
        {"constraints": NonlinearConstraint(lambda x: x, [0] * 3, [1] * 3)},
        {"func": lambda x: x},
        {"func": np.sum, "vectorized": True, "updating": "deferred"},
        {"workers": lambda function: 0, "updating": "deferred"},
    ],
    ids=lambda options: "-".join(options),
)
def test_bad_input_gets_scipys_error(options):
    with pytest.raises((ValueError, RuntimeError)) as theirs:
        BOTH[1](**{"func": bowl, "bounds": BOX} | SMALL | options)
    with pytest.raises(theirs.type, match=re.escape(str(theirs.value)[:30])):
        BOTH[0](**{"func": bowl, "bounds": BOX} | SMALL | options)


# Runs that are long enough to compile: 1,000 members, and 20 generations.
LONG = {"bounds": BOX, "popsize": 500, "maxiter": 20, "tol": 0, "polish": False, "rng": 0}


def run_and_count_calls(function, **options):
    """A count kept by the function itself would stop it from being compiled."""
    calls = itertools.count()
    sys.setprofile(
        lambda frame, event, _: event == "call" and frame.f_code is function.__code__ and next(calls)
    )
    try:
        return differential_evolution(function, **LONG, **options), next(calls)
    finally:
        sys.setprofile(None)


def test_a_long_run_compiles_numpy_and_ends_the_same():
    def ripples(x, height):
        return np.sum(np.asarray(x) ** 2 - height * np.cos(9 * x - 1))

    result, calls = run_and_count_calls(ripples, args=(3,))
    in_python = differential_evolution(ripples, args=(3,), workers=map, updating="deferred", **LONG)
    assert result.nfev == 21_000 > 11_000 > calls
    assert result.fun == pytest.approx(in_python.fun, rel=1e-12)
    assert result.fun == pytest.approx(ripples(result.x, 3), rel=1e-15)


def test_a_function_with_a_log_is_always_called():
    log = []
    result = differential_evolution(logged(lambda x: np.sin(50 * x).sum(), log), **LONG)
    assert result.nfev == len(log) == 21_000
    assert {type(x) for x in log} == {np.ndarray}


@pytest.mark.parametrize("xp", [np, pytest.param(jnp, marks=pytest.mark.slow)])
def test_data_that_changes_after_the_compile_is_seen(xp):
    offset = np.zeros(1)

    def shifted(x):
        return xp.sin(50 * x).sum() + offset[0]

    def lower(intermediate_result):
        offset[0] = -10 * (intermediate_result.nit > 15)

    result = differential_evolution(shifted, callback=lower, **LONG)
    assert result.fun == shifted(result.x) < -11


@pytest.mark.slow
def test_workers_give_the_same_run_from_other_processes():
    options, here = {"maxiter": 3, "updating": "deferred"} | SMALL, os.getpid()
    result = differential_evolution(lambda x: bowl(x) + (os.getpid() == here), BOX, workers=2, **options)
    np.testing.assert_equal(dict(result), dict(differential_evolution(bowl, BOX, **options)))


@pytest.mark.slow
def test_scipys_own_tests_pass():
    """All but Lampinen's constrained problems, which take most of the time. The script runs those too."""
    # Importing that file here would fail on SciPy's own markers.
    if not Path(scipy.optimize.__file__).with_name("tests").is_dir():
        pytest.skip("SciPy came without tests")
    script = ROOT / "experiments" / "speed" / "scipy_suite.py"
    done = subprocess.run(
        [sys.executable, script, "-k", "not test_L"], capture_output=True, text=True, check=True
    )
    passed, picked = map(int, re.findall(r"(\d+) of (\d+) passed", done.stdout)[-1])
    assert picked >= 10
    assert passed >= 0.9 * picked, done.stdout
