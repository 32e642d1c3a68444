import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxode
from common import BOX, bowl
from jaxode._compile import compiler


@pytest.fixture(autouse=True)
def nothing_compiles(monkeypatch):
    monkeypatch.setattr(compiler._PROGRAMS, "get", lambda *args: pytest.fail("It compiled before refusing."))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"coordinate 1 are \(3, 2\): they are reversed"),
        ({"bounds": [(0, 1), (0, 1), (0, np.inf)]}, "coordinate 2 .* infinite"),
        ({"bounds": [(np.nan, 1)]}, "coordinate 0 .* NaN"),
        ({"bounds": [(0, None)]}, "coordinate 0 .* None"),
        ({"bounds": [(0, 1), (-1e308, 1e308)]}, "coordinate 1 .* overflow float64"),
        ({"bounds": [(0, 1e38)], "dtype": "float32"}, "coordinate 0 .* overflow float32"),
        ({"bounds": {"a": (0, 1), "b": ([0, 5], [1, 4])}}, r"x\['b'\]\[1\] .* reversed"),
        ({"bounds": (0, 1)}, r"write \[\(low, high\)\]"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, "must be D pairs"),
        ({"bounds": []}, "must be D pairs"),
        ({"bounds": None}, "bounds is missing"),
        ({"algorithm": "odee"}, "Did you mean 'ode'"),
        ({"algorithm": "de", "max_evals": 99}, "below the first population, which takes 100"),
        ({"max_evals": 1000.5}, "whole number"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"trials": 10**9}, "GB of memory"),
        ({"algorithm": jaxode.DE(population_size=10**9), "max_evals": 2e9, "trials": 999}, "GB of memory"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"target": np.nan}, "target must lie in"),
        ({"target_error": 1e-8}, "minimum is known"),
        ({"dtype": "float16"}, "Unknown dtype"),
        ({"batching": "vmpa"}, "Did you mean 'vmap'"),
        ({"x0": [0, 0, 0]}, r"x0 must have shape \(4,\)"),
        ({"x0": [0, 0, 3, 0]}, "coordinate 2 .* x0 lies outside"),
        ({"algorithm": "de", "initial_population": np.zeros((101, 4))}, "population_size=101"),
        ({"fun": lambda x: x**2}, r"scalar for one point, but it returned shape \(4,\)"),
        ({"fun": lambda x: None}, "returned NoneType"),
        ({"fun": lambda x: 1j * x[0]}, "complex"),
        ({"fun": lambda x: math.remainder(x[0], 1)}, "host=True"),
        ({"fun": lambda x: np.unique(x).sum()}, "host=True"),
        ({"fun": lambda x: x[0] if x[1] > 0 else x[2]}, "host=True"),
        ({"fun": "rastrigin"}, "jaxode.functions.get"),
        ({"integrality": [True, False]}, "each of the 4 coordinates"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "hold no integer"),
        ({"constraints": {"type": "ineq", "fun": bowl}}, r"g\(x\) <= 0"),
        ({"constraints": LinearConstraint(np.ones((1, 3)), 0, 1)}, "3 columns"),
        ({"constraints": NonlinearConstraint(jnp.abs, [0, 0], [1, 1])}, "returns 4 values but has 2 limits"),
        ({"trial_args": (np.zeros(3), np.zeros(4))}, "one row for each"),
        ({"vectorized": True}, "need host=True"),
        ({"host": True, "polish": "adam"}, "only polish=True"),
        ({"polish": "lbfgs"}, "optax optimiser"),
        ({"memory_limit": 10}, "raise memory_limit"),
        ({"max_time": 0}, "max_time must lie in"),
        ({"checkpoint": "no/such/folder/run.npz"}, "folder that exists"),
        ({"history_evals": [5, 3]}, "increasing order"),
    ],
)
def test_minimize_refuses(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxode.minimize(**{"fun": bowl, "bounds": BOX} | options)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population_size": 3}, "too small for rand/1/bin.* at least 4"),
        ({"population_size": 5, "strategy": "rand/2/exp"}, "at least 6"),
        ({"crossover_rate": 1.1}, r"crossover_rate must lie in \[0, 1\]"),
        ({"jump_rate": -0.1}, "jump_rate must lie in"),
        ({"jump_rate": np.nan}, "jump_rate must lie in"),
        ({"jump_rate": "0.3"}, "must be a number"),
        ({"jump_rate": lambda used: 2 * used}, "schedule at 60% of the budget"),
        ({"scale_factor": 0}, r"\(0, 2\]"),
        ({"central_fraction": 0}, "central_fraction"),
        ({"strategy": "rand1bin"}, "Did you mean 'rand/1/bin'"),
        ({"repair": "reflection"}, "Did you mean 'reflect'"),
        ({"opposition": "centriod"}, "Did you mean 'centroid'"),
        ({"jumprate": 0.3}, "Did you mean 'jump_rate'"),
    ],
)
def test_an_algorithm_refuses(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxode.ODE(**settings)
