import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxode
from algorithms import own
from jaxode import parts

CALLS = []


def walk(self, key, population, state, controls):
    return population.points + jax.random.normal(key, population.points.shape)


def shrink(self, population, state):
    return parts.linear_size(population)


def counting(self, *args):
    CALLS.append(1)
    return walk(self, *args)


def mean_gain(self, key, state, outcome):
    return jnp.sum(outcome.gains) / jnp.sum(outcome.improved)


def lowest_so_far(self, key, best, outcome):
    row = jnp.argmin(outcome.offspring.values)
    found = outcome.offspring.points[row], outcome.offspring.values[row]
    return jax.tree.map(lambda new, old: jnp.where(found[1] < best[1], new, old), found, best)


class Undefined(jaxode.schemes.Scheme):
    def oppose(self, key, population, state):
        return jnp.sqrt(population.points)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("methods", "check", "advice"),
    [
        ({"update": lambda self, key, state, outcome: outcome.gains}, "shapes and dtypes", "keep that shape"),
        ({"update": lambda self, key, state, outcome: None}, "shapes and dtypes", "structure that `init`"),
        ({"init": lambda *_: 0, "update": mean_gain}, "shapes and dtypes", "Start it as a float"),
        ({"init": lambda self, key, population: key}, "shapes and dtypes", "fresh one"),
        ({"select": lambda self, old, new, state: bool(new.values[0])}, "shapes and dtypes", "jnp.where"),
        ({"propose": lambda self, key, members, *_: members.best}, "shapes and dtypes", "one point for each"),
        ({"propose": counting}, "no Python state", "change it in `update`"),
        (
            {"draw": lambda *_: jnp.asarray(np.random.default_rng().normal(size=3))},
            "deterministic",
            "jax.random",
        ),
        ({"update": mean_gain}, "no NaN", "state became NaN on a (flat|plain)"),
        slow(
            {
                "init": lambda self, key, members: (members.points[0], np.inf),
                "propose": lambda self, key, x, best, _: best[0] + jax.random.normal(key, x.points.shape) / 3,
                "select": lambda *_: True,
                "observe": lowest_so_far,
            },
            "constraints",
            "parts.BestEver",
        ),
        slow({"opposition": Undefined(), "__annotations__": {"opposition": object}}, "no NaN", "a new point"),
        slow({"repair": "none", "__annotations__": {"repair": str}}, "inside the box", "repair"),
        slow({"next_size": lambda self, members, state: members.size + 1}, "sizes in range", "size_range"),
        slow(
            {
                "next_size": shrink,
                "propose": lambda self, key, members, *_: (members.points + members.points[::-1]) / 2,
            },
            "members only",
            "population.alive",
        ),
        slow(
            {
                "next_size": shrink,
                "propose": lambda self, key, x, *_: walk(self, key, x, *_) + 1 / len(x.points),
            },
            "both schedules",
            "population.size",
        ),
    ],
)
def test_each_fault_is_found_and_explained(methods, check, advice):
    kind = type("Faulty", (jaxode.Algorithm,), {"propose": walk, "init": lambda *_: 0.0} | methods)
    with pytest.raises(jaxode.AlgorithmError, match=advice) as caught:
        jaxode.check_algorithm(kind(population_size=16))
    assert list(caught.value.failures) == [check]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [*jaxode.algorithms.names(), own.OwnLSHADE, own.RankDE, own.Swarm, own.CrossEntropy]
)
def test_every_built_in_and_every_example_passes(kind):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert jaxode.check_algorithm(kind, dim=3) is None
    pulls = [str(one.message).partition(":")[0].split()[-1] for one in caught if "pulls" in str(one.message)]
    assert pulls == (["origin"] if kind in ("gode", "gwo", "woa") else [])


@pytest.mark.slow
def test_a_pull_toward_the_centre_is_warned_of():
    with pytest.warns(UserWarning, match="DE pulls toward the centre") as caught:
        jaxode.check_algorithm(jaxode.DE(population_size=10, opposition="lens"), dim=3)
    assert len(caught) == 1
