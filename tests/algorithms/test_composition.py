"""Whole runs of the adaptive algorithms, with schemes, initializers, schedules and hostile objectives."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxode
from algorithms.steps import population
from common import BOX, assert_same_trials, bowl
from jaxode import algorithms, pure
from jaxode._engine.moves import jump
from jaxode.algorithms._base import JUMP_POLICIES
from jaxode.operators import _indices
from jaxode.operators._initialization import INITIALIZERS
from jaxode.operators._opposition import SCHEMES
from jaxode.operators._ranking import Scores
from jaxode.parts._views import Offspring, Outcome

NAMES = ["micro-de", "jde", "sade", "ade", "sde", "fade", "jade", "shade", "lshade", "jso", "lsrtde"]
slow = pytest.mark.slow


def quick_only(*quick):
    return [name if name in quick else pytest.param(name, marks=slow) for name in NAMES]


def test_all_are_exported_under_their_names():
    kinds = {name: type(algorithms.get(name)) for name in algorithms.names()}
    assert len(kinds) == 29
    assert all(getattr(jaxode, kind.__name__) is kind for kind in kinds.values())


@pytest.mark.parametrize("name", NAMES)
def test_a_step_keeps_the_states_types_with_any_scheme_and_initializer(name, x64):
    """Between them, the algorithms meet every initializer. The x64 flag would expose a stray float64."""
    number = NAMES.index(name)
    algorithm = algorithms.get(
        name,
        opposition=list(SCHEMES)[-1 - number],
        initializer=list(INITIALIZERS)[number % len(INITIALIZERS)],
        jump_policy=JUMP_POLICIES[number % 3],
    )

    def states():
        state = pure.init(algorithm, jax.random.key(0), BOX, dtype=np.float32)
        batch = pure.ask(algorithm, state)
        return state, pure.tell(algorithm, state, batch, bowl(batch.points))

    before, after = (jax.tree.map(lambda a: (a.shape, a.dtype), s) for s in jax.eval_shape(states))
    assert before == after


@pytest.fixture
def strays(monkeypatch):
    """Every index out of range that `take_rows` is given, which XLA would not report."""
    found, take_rows = [], _indices.take_rows

    def checked(array, indices):
        rows = len(array)
        jax.debug.callback(lambda at: found.extend(i for i in np.ravel(at) if not 0 <= i < rows), indices)
        return take_rows(array, indices)

    for name, module in list(sys.modules.items()):
        if name.startswith("jaxode.") and vars(module).get("take_rows") is take_rows:
            monkeypatch.setattr(module, "take_rows", checked)
    return found


@pytest.mark.parametrize("name", quick_only("jso", "lsrtde"))
def test_hostile_values_reach_no_memory_in_the_smallest_population(name, strays):
    smallest = algorithms.get(name).smallest_size()
    shrinks = name in ("lshade", "jso", "lsrtde")
    algorithm = algorithms.get(
        name, population_size=smallest + 2 * shrinks, opposition="partial", jump_policy="adaptive"
    )
    largest = np.finfo(np.float32).max
    choices = np.array([np.nan, np.inf, largest, -largest, 1e-37, 0, 1, -np.inf], np.float32)
    weights = np.array([30, 30, 10, 1, 3, 3, 3, 0.3])
    values = np.random.default_rng(0).choice(
        choices, (70, algorithm.population_size), p=weights / weights.sum()
    )
    values[:3] = np.nan

    def step(state, values):
        batch = pure.ask(algorithm, state)
        state = pure.tell(algorithm, state, batch, values)
        # L-SRTDE's best points are a population, whose scores may be infinite like any other's.
        learned = jax.tree.leaves((state.trial.memory, state.trial.moves), lambda x: type(x) is Scores)
        return state, (batch.points, [leaf for leaf in learned if type(leaf) is not Scores])

    def run():
        return jax.lax.scan(step, pure.init(algorithm, jax.random.key(0), BOX, max_evals=200), values)

    state, (points, memories) = jax.jit(run)()
    jax.effects_barrier()
    low, high = np.array(BOX).T
    assert (state.nfev, state.population_size) == (200, smallest)
    assert np.all((low <= np.asarray(points)) & (np.asarray(points) <= high))
    assert all(np.isfinite(memory).all() for memory in memories)
    assert strays == []


@pytest.mark.parametrize("name", quick_only("sade"))
def test_each_algorithm_solves_a_bowl_with_jumps(name):
    # With 24 members L-SRTDE collapses early in one trial of twenty, without jumps too, as minionpy's does.
    size = None if name == "lsrtde" else 24
    algorithm = algorithms.get(name, population_size=size, opposition="centroid", jump_rate=0.1)
    if hasattr(algorithm, "padding_limit"):
        algorithm = algorithm.replace(padding_limit=100)
    trials = jaxode.minimize(bowl, BOX, algorithm, trials=4, max_evals=30_000, target=1e-6).trials
    assert trials.success.all()
    # The fastest algorithms finish after one or two jumps.
    assert trials.jump_survivors.sum() > 0


@pytest.mark.parametrize("name", ["lshade", pytest.param("lsrtde", marks=slow)])
def test_results_depend_on_neither_the_stages_nor_the_schedule(name):
    def run(padding_limit, batching="auto"):
        algorithm = algorithms.get(
            name, population_size=24, opposition="min-max", padding_limit=padding_limit
        )
        # A maximum, unlike a sum, has the same last bits however XLA arranges it.
        return jaxode.minimize(
            lambda x: jnp.max(jnp.abs(x - 1)), BOX, algorithm, trials=2, max_evals=900, batching=batching
        )

    unstaged = run(100)
    assert len(unstaged.population) == 4
    assert_same_trials(unstaged, run(1.7))
    staged = run(1.7, "vmap")
    np.testing.assert_array_equal(staged.trials.nit, unstaged.trials.nit)
    np.testing.assert_allclose(staged.trials.x, unstaged.trials.x, rtol=1e-9)


@slow
@pytest.mark.parametrize("limit", [1.5, 5])
def test_on_a_cpu_at_most_one_and_a_half_points_are_computed_for_each_that_counts(limit):
    batches = []

    def counting(points):
        batches.append(points[..., 0].size)
        return bowl(np.asarray(points))

    def objective(x):
        return jax.pure_callback(counting, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="expand_dims")

    algorithm = jaxode.LSHADE(population_size=180, padding_limit=limit)
    result = jaxode.minimize(objective, BOX, algorithm, trials=2, max_evals=18_000, dtype="float32")
    padding = sum(batches) / result.trials.nfev.sum()
    print(f"{padding:.3f} points computed for each that counts")
    assert 1 < padding <= 1.5


@slow
@pytest.mark.parametrize("name", ["lshade", "jso", "lsrtde", "fade"])
def test_an_equality_and_an_inequality_are_met(name):
    from scipy.optimize import LinearConstraint

    algorithm = algorithms.get(name, **({} if name == "fade" else {"padding_limit": 100}))
    constraints = [LinearConstraint([[1, 1, 1]], 3, 3), lambda x: 2 - x[0]]
    result = jaxode.minimize(
        lambda x: jnp.sum(x**2), [(-5, 5)] * 3, algorithm, constraints=constraints, trials=5
    )
    # The minimum is at (2, 0.5, 0.5).
    assert result.trials.violation.max() == 0
    assert result.trials.fun == pytest.approx(4.5, abs=1e-2)


def test_a_users_scheme_and_an_optax_schedule_work_on_a_shrinking_population():
    def to_the_best(key, members, context):
        return (members + context.best) / 2

    jump_rate = optax.piecewise_constant_schedule(1.0, {0.5: 0.0})
    algorithm = jaxode.JSO(population_size=20, opposition=to_the_best, jump_rate=jump_rate, padding_limit=100)
    trials = jaxode.minimize(bowl, BOX, algorithm, max_evals=2000).trials
    # As the size falls from 20 to 12, the first half of the budget has 125 ln(20 / 12) = 64 steps.
    assert trials.jumps[0] == pytest.approx(31, abs=1)
    assert trials.jump_survivors[0] > 0


@pytest.mark.parametrize(
    ("opposites", "replaced", "after", "net_yield"),
    [
        ([1.5, 2.5, 8, 9], [0, 0, 1, 1], [1, 2, 2.5, 1.5], 0.5),  # A bowl: the good have good opposites.
        ([9, 8, 2.5, 1.5], [0, 0, 1, 1], [1, 2, 2.5, 1.5], -0.5),  # A slope: the bad have.
        ([7, 7, 7, 7], [0, 0, 0, 0], [1, 2, 3, 4], 0),
    ],
)
def test_the_adaptive_rate_counts_folded_survivors_against_a_jump(opposites, replaced, after, net_yield):
    candidates = Offspring(None, Scores(np.array(opposites, float)), np.ones(4, bool), None)
    outcome = Outcome(None, candidates, population(after), np.array(replaced, bool), np.False_, 4)
    yields = jax.jit(jump.updated_yields)(jump.Yields(*np.float32([0.25, 0.25])), outcome, True)
    assert tuple(yields) == (0.25 + (net_yield - 0.25) / 4, 0.25)
    assert jump.share_of_rate(yields) == pytest.approx({0.5: 1, -0.5: 0.05, 0: 0.5}[net_yield])


@slow
def test_the_adaptive_rate_keeps_odes_gain_on_the_sphere_and_solves_rosenbrock():
    def run(function, **settings):
        algorithm = jaxode.ODE(repair="none", **settings)
        function = jaxode.functions.get(function)
        return jaxode.minimize(
            function, None, algorithm, trials=4, max_evals=600_000, target_error=1e-8
        ).trials

    fixed, adaptive = run("ode2008/f1"), run("ode2008/f1", jump_policy="adaptive")
    assert adaptive.nfev.mean() < 1.1 * fixed.nfev.mean()
    assert not run("ode2008/f4").success.any()
    assert run("ode2008/f4", jump_policy="adaptive").success.all()
