"""The looping program, as XLA's real compilers make it for a T4 and a TPU v5e. No device runs it."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jaxode
from algorithms import own
from common import ROOT

t4, v5e = pytest.mark.t4, pytest.mark.v5e

# Each algorithm's launches in a step, under jax 0.7.2. A step that gains one fails.
MOST_LAUNCHES = {
    "default": 21,
    "de": 10,
    "ode": 17,
    "rde": 17,
    "code": 17,
    "gode": 17,
    "cide": 10,
    "de-pob": 23,
    "de-rpo": 17,
    "qode": 17,
    "micro-de": 8,
    "jde": 13,
    "sade": 31,
    "ade": 18,
    "sde": 13,
    "fade": 20,
    "jade": 20,
    "shade": 22,
    "lshade": 22,
    "jso": 21,
    "lsrtde": 26,
    "lshade-cnepsin": 46,
    "rdex": 30,
    "cma-es": 26,
    "pso": 13,
    "ga": 17,
    "gwo": 15,
    "woa": 15,
    "auto": 47,
}
CONSTRAINED = {
    "bounds": [(-5, 5)] * 8,
    "constraints": [lambda x: x[0] + x[1], NonlinearConstraint(lambda x: x[2] * x[3], 1, 1)],
    "integrality": np.arange(8) > 5,
    "target": 0.0,
    "x_tol": 1e-9,
}


@pytest.fixture(scope="module")
def foreign():
    sys.path.append(str(ROOT / "experiments/speed"))
    import foreign

    return foreign


def squares(x):
    return jnp.sum(x**2)


def assert_waits_seldom(found):
    assert found.waits == 0
    assert found.block >= 16


@t4
@pytest.mark.parametrize("name", ["default", *(name for name in jaxode.algorithms.names() if name != "cc")])
def test_a_step_keeps_its_count(foreign, name):
    found = foreign.usual_figures("t4", name)
    assert_waits_seldom(found)
    assert bool(found.library_calls) == (name == "lshade-cnepsin")
    assert found.launches <= MOST_LAUNCHES[name], "\n".join(found.step)


@pytest.mark.parametrize(
    ("target", "algorithm"),
    [
        *(pytest.param("t4", kind, marks=t4) for kind in ("ode", None, own.RankDE, own.Swarm)),
        *(pytest.param("v5e", kind, marks=v5e) for kind in ("ode", None)),
    ],
)
def test_constraints_integers_and_stopping_rules_add_no_wait(foreign, target, algorithm):
    assert_waits_seldom(foreign.figures(target, squares, algorithm=algorithm, **CONSTRAINED))


@v5e
@pytest.mark.parametrize("name", ["de", "code", "lshade"])
def test_a_tpu_step_has_no_open_loop(foreign, name):
    assert_waits_seldom(foreign.usual_figures("v5e", name))


@t4
@pytest.mark.parametrize("name", ["ode", "lshade"])
def test_memory_grows_no_faster_than_the_trials(foreign, name):
    few, many = (foreign.usual_figures("t4", name, trials=trials).memory for trials in (51, 510))
    assert 5 * few < many <= 11 * few


@t4
def test_an_open_loop_in_the_objective_counts_as_a_wait(foreign):
    import jax

    def halved(x):
        return jax.lax.while_loop(lambda value: value > 1, lambda value: value / 2, squares(x))

    assert foreign.figures("t4", halved, [(-5, 5)] * 3, algorithm="de").waits == 1
