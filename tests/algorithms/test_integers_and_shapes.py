"""CMA-ES on integer variables, and what the parts make of an omitted ratio or a misshapen F, CR or p."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxode
from algorithms.steps import KEY, population
from jaxode import operators, parts
from jaxode.algorithms import _gaussian

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
WEIGHTS = np.geomspace(1, 1000, 10)


@pytest.mark.parametrize(
    "algorithm",
    [
        jaxode.CMAES(covariance="diagonal"),
        pytest.param(jaxode.CMAES(), marks=slow),
        pytest.param(jaxode.Auto(restarts=False, population_size=12), marks=slow),
    ],
)
def test_switches_beside_an_ellipsoid_all_end_up_on(algorithm):
    result = jaxode.minimize(
        lambda x: jnp.sum((WEIGHTS * x[:10]) ** 2) + 10 * jnp.sum(1 - x[10:]),
        [(-5, 5)] * 10 + [(0, 1)] * 10,
        algorithm,
        integrality=[False] * 10 + [True] * 10,
        trials=8,
        max_evals=40_000,
        target=1e-8,
    )
    assert result.trials.success.sum() >= 7


@slow
def test_switches_come_back_from_beyond_a_wall_that_clips():
    arguments = {"integrality": True, "trials": 8, "max_evals": 10_000, "target": 0}
    result = jaxode.minimize(
        lambda x: jnp.sum(1 - x), [(0, 1)] * 40, jaxode.CMAES(repair="clip"), **arguments
    )
    assert result.trials.success.all()


def test_an_integers_least_deviation_is_pycmas_and_grows_beside_a_wall():
    low, high = np.full(4, -0.5), np.full(4, 9.5)
    members = population(np.zeros(8), np.zeros((8, 4)))._replace(
        low=low, high=high, integers=np.array([True, True, True, False])
    )
    frozen = _gaussian.isotropic(jnp.array([4, 4.4, -0.5, 4]), 1e-9, diagonal=False)
    rates = _gaussian.rates_for(8, 8, 4, np.dtype(float))
    moving = jax.jit(lambda: _gaussian.with_integers_moving(frozen, rates, members, folded=False))()
    deviations = 10 * moving.step_size * np.linalg.norm(moving.factor, axis=1)
    np.testing.assert_allclose(deviations, [0.2, 0.2, 0.4, 1e-8])
    assert _gaussian.continuous_step_size(moving, members) == pytest.approx(1e-9)


class Forgetful(jaxode.Algorithm):
    population_size: int = 10
    ratio: float = 1.0

    def init(self, key, population):
        return parts.Archive.empty(population, self.ratio)

    def propose(self, key, population, archive, controls):
        return parts.current_to_pbest(key, population, 0.7, 0.2, archive)

    def update(self, key, archive, outcome):
        return archive.added(key, outcome)

    def quantities(self, archive, outcome):
        return {"filled": archive.filled}


@pytest.mark.parametrize(("ratio", "filled"), [(2.6, 26), pytest.param(0.5, 5, marks=slow)])
def test_an_archive_fills_the_room_that_it_was_made_with(ratio, filled):
    sphere = jaxode.functions.get("sphere", 3)
    result = jaxode.minimize(sphere, None, Forgetful(ratio=ratio), max_evals=500, traces="filled")
    assert np.nanmax(result.traces["filled"]) == filled


def test_a_shrinking_population_must_repeat_its_archives_ratio():
    class Narrowing(Forgetful, jaxode.algorithms.Shrinking):
        pass

    with pytest.raises(ValueError, match="same ratio as `empty`"):
        jaxode.minimize(jaxode.functions.get("sphere", 3), None, Narrowing(ratio=2.6), max_evals=500)


def calls(members):
    x = members.points
    return {
        "mutate": lambda value: operators.mutate(KEY, x, value),
        "bin": lambda value: operators.binomial_crossover(KEY, x, -x, value),
        "F": lambda value: parts.current_to_pbest(KEY, members, value, 0.5),
        "pull": lambda value: parts.current_to_pbest(KEY, members, 0.5, 0.5, pull=value),
        "exp": lambda value: operators.exponential_crossover(KEY, x, -x, value),
        "p": lambda value: parts.current_to_pbest(KEY, members, 0.5, value),
        "pbest": lambda value: parts.pbest_donors(KEY, members, value),
        "means": lambda value: jnp.hstack(parts.sample_controls(KEY, members, value, value)),
    }


SQUARE = population(np.arange(6.0), np.random.default_rng(0).normal(size=(6, 6)))


@slow
def test_a_column_gives_each_member_what_its_number_would():
    column = np.array([0.25, 1, 1, 0.25, 0.25, 1])[:, None]
    results = jax.jit(lambda: {n: [f(v) for v in (column, 0.25, 1.0)] for n, f in calls(SQUARE).items()})()
    for name, (mixed, low, high) in results.items():
        assert not np.allclose(low, high), name
        np.testing.assert_allclose(mixed, np.where(column < 1, low, high), atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("dim", "shape", "accepting"),
    [
        (6, (6,), "p pbest means"),
        (6, (1, 6), "mutate bin F pull"),
        (6, (6, 6), "mutate bin F pull"),
        (3, (6,), "p pbest means"),
        (3, (3,), "mutate bin F pull"),
        (1, (6,), "p pbest means"),
        (3, (3, 1), ""),
    ],
)
def test_a_shape_that_could_be_misread_is_refused(dim, shape, accepting):
    for name, call in calls(SQUARE._replace(points=SQUARE.points[:, :dim])).items():
        if name in accepting.split():
            assert len(jax.eval_shape(call, np.full(shape, 0.5))) == 6
        else:
            with pytest.raises(ValueError, match=r"column of shape \(6, 1\)"):
                jax.eval_shape(call, np.full(shape, 0.5))


def test_ade_keeps_its_controls_for_each_coordinate_when_np_equals_d():
    def asked():
        algorithm = jaxode.ADE(population_size=6)
        return jaxode.pure.ask(algorithm, jaxode.pure.init(algorithm, jax.random.key(0), [(0, 1)] * 6))

    assert jax.eval_shape(asked).points.shape == (6, 6)
