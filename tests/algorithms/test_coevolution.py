"""Cooperative coevolution: its grouping on known structures, its turns, and its inner algorithm."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxode
from algorithms import own
from common import assert_same_trials
from jaxode import CooperativeCoevolution, algorithms, pure, study
from jaxode.algorithms import _grouping, _traits
from jaxode.parts import Population

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow

DIM, WIDTH, ROWS = 24, 8, 13
BOX = [(-5, 4)] * 12


def coupled(x):
    """Variables i, i + 4 and i + 8 interact."""
    z = (x - 1).reshape(3, 4)
    return jnp.sum(z**2) + 10 * jnp.sum(z.sum(axis=0) ** 2)


@jax.jit
def grouped(links, max_evals):
    """Of a quadratic in which the linked pairs of variables are multiplied."""
    low = jnp.full(DIM, -1.0)
    members = Population(jnp.zeros((ROWS, DIM)), None, ROWS - 1, 0, 0, 0, low, low + 3, max_evals=max_evals)

    def tested(grouping):
        x = _grouping.probes(grouping, members)
        values = jnp.sum(x**2 + x * (x @ links), axis=1)
        is_counted = np.arange(ROWS) < _grouping.probe_count(grouping, members)
        return _grouping.updated(grouping, members, jnp.where(is_counted, values, np.inf), WIDTH)

    grouping = jax.lax.while_loop(lambda grouping: ~grouping.is_done, tested, _grouping.start(members))
    return grouping, _grouping.order(grouping, WIDTH)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.sampled_from([2, 4, 8]), max_size=3), st.permutations(range(DIM)), st.booleans())
def test_the_grouping_finds_the_sets_and_keeps_each_in_one_group(sizes, variables, is_chain):
    sets, links = np.split(variables, np.cumsum(sizes, dtype=int))[:-1], np.zeros((DIM, DIM))
    for members in sets:
        links[(members[1:], members[:-1]) if is_chain else np.ix_(members, members)] = 1
    grouping, order = jax.device_get(grouped(links, 10**6))
    found = [np.flatnonzero(grouping.labels == label) for label in range(grouping.labels.max() + 1)]
    assert set(map(frozenset, found)) == set(map(frozenset, sets))
    assert np.sum(grouping.labels == _grouping.SEPARABLE) == DIM - sum(sizes)
    assert sorted(order) == list(range(DIM))
    assert all(any(set(members) <= set(group) for group in order.reshape(-1, WIDTH)) for members in sets)


def test_a_separable_function_takes_three_evaluations_for_each_test_and_one_more():
    assert grouped(np.zeros((DIM, DIM)), 10**6)[0].evaluations == 3 * (DIM - 1) + 1


@pytest.mark.parametrize("link", [1.0, np.nan])
def test_a_set_that_is_too_large_is_cut_and_nan_counts_as_interaction(link):
    grouping, order = grouped(np.full((DIM, DIM), link), 10**6)
    assert set(grouping.labels.tolist()) == {0} and sorted(order) == list(range(DIM))


def test_the_grouping_ends_at_half_of_the_budget():
    grouping, order = grouped(np.eye(DIM, k=1), 80)
    assert 40 <= grouping.evaluations < 40 + ROWS and _grouping.UNTESTED in grouping.labels
    assert sorted(order) == list(range(DIM))


def batches(algorithm, steps):
    """The points that count in each step, and the last state."""

    def step(state, _):
        batch = pure.ask(algorithm, state)
        return pure.tell(algorithm, state, batch, jax.vmap(coupled)(batch.points)), batch[:2]

    def run():
        return jax.lax.scan(step, pure.init(algorithm, jax.random.key(0), BOX), length=steps)

    state, (points, counts) = jax.device_get(jax.jit(run)())
    assert state.nfev == counts.sum()
    return [rows[:count] for rows, count in zip(points, counts, strict=True)], state


def test_turns_and_jumps_vary_one_group_around_the_best_point_so_far():
    # This scheme would move a variable in which all members agree.
    algorithm = CooperativeCoevolution(inner="gode", population_size=8, group_size=4, turn_length=5)
    (first, *later), state = batches(algorithm, 1 + 6 * 6)
    seen, groups = first, []
    for turn in np.reshape(later, (6, 6 * 8, 12)):
        best = seen[np.argmin(jax.vmap(coupled)(seen))]
        groups.append(np.flatnonzero((turn != best).any(axis=0)).tolist())
        assert len(groups[-1]) == 4 and (turn[:8] == best).all(axis=1).any()
        seen = np.concatenate([seen, turn])
    assert np.sort(np.reshape(groups, (2, 12))).tolist() == [list(range(12))] * 2
    assert sorted(groups[:3]) != sorted(groups[3:])
    assert state.trial.moves["jump"].jumps > 0


@slow
def test_each_group_is_opposed_as_a_first_population():
    algorithm = CooperativeCoevolution(
        inner="ode", population_size=8, group_size=4, turn_length=1, jump_rate=0
    )
    for members, opposites in np.reshape(batches(algorithm, 7)[0][1:], (3, 2, 8, 12)):
        varies = np.ptp(members, axis=0) > 0
        np.testing.assert_allclose(opposites, np.where(varies, -5 + 4 - members, members), atol=1e-12)


@slow
@pytest.mark.parametrize(
    "inner",
    [jaxode.CMAES(), jaxode.LSHADE(population_size=30, opposition="centroid")],
    ids=lambda inner: inner.name,
)
def test_differential_grouping_solves_a_coupled_function_within_the_budget(inner):
    algorithm = CooperativeCoevolution(inner=inner, grouping="differential", group_size=3, turn_length=10)
    names = ["linked_sets", "separable"]
    result = jaxode.minimize(coupled, BOX, algorithm, trials=2, max_evals=30_000, traces=names)
    assert [result.traces[name][0, -1] for name in names] == [4, 0]
    assert result.trials.nfev.tolist() == [30_000] * 2 and result.trials.fun.max() < 1e-6


@slow
@pytest.mark.parametrize("grouping", ["random", "differential"])
@pytest.mark.parametrize("inner", ["auto", "lsrtde", own.Swarm])
def test_a_step_keeps_its_shapes_and_dtypes_around_other_kinds_of_algorithm(inner, grouping):
    algorithm = CooperativeCoevolution(inner=inner, group_size=5, grouping=grouping)

    def states():
        state = pure.init(algorithm, jax.random.key(0), BOX, dtype=np.float32)
        batch = pure.ask(algorithm, state)
        return state, pure.tell(algorithm, state, batch, jax.vmap(coupled)(batch.points))

    before, after = (jax.tree.map(lambda a: (a.shape, a.dtype), s) for s in jax.eval_shape(states))
    assert before == after


def test_settings_and_traits_come_from_the_inner_algorithm():
    algorithm = algorithms.get("cc", inner="ode", scale_factor=0.7, group_size=10)
    assert (algorithm.inner, algorithm.opposition) == (jaxode.ODE(scale_factor=0.7), "min-max")
    assert algorithms.get("cc", **algorithm.settings()) == algorithm
    assert algorithm.replace(opposition="random").inner.opposition == "random"
    shrinking = algorithm.replace(inner=jaxode.LSHADE)
    assert (shrinking.opposition, shrinking.size_range(1000), shrinking.keeps_sorted) == (
        None,
        (4, 180),
        True,
    )
    for plain in (algorithm, shrinking):
        assert not (
            _traits.may_restart(plain) or _traits.may_grow(plain, 50) or _traits.has_users_code(plain)
        )

    class Restless(jaxode.DE):
        def should_restart(self, state, outcome):
            return outcome.after.generation > 10

    users = algorithm.replace(inner=Restless())
    assert _traits.has_users_code(users) and _traits.may_restart(users)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"inner": "cc"}, "cannot be the inner"),
        ({"groupsize": 5}, "group_size"),
        ({"grouping": "rdg"}, "differential"),
        ({"turn_length": 0}, "turn_length"),
    ],
)
def test_wrong_settings_are_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        CooperativeCoevolution(**wrong)


def test_a_tolerance_is_refused_since_one_group_would_meet_it():
    with pytest.raises(ValueError, match="one group of variables"):
        jaxode.minimize(coupled, BOX, CooperativeCoevolution(group_size=4), x_tol=1e-6)


@slow
def test_a_saved_optimizer_and_a_checkpoint_go_on_as_if_never_stopped(tmp_path):
    algorithm = CooperativeCoevolution(
        inner="jade", population_size=9, grouping="differential", group_size=6, turn_length=3
    )
    evaluate = jax.jit(jax.vmap(coupled))
    optimizer = jaxode.Optimizer(BOX, algorithm, max_evals=600)
    for step in range(40):
        if step in (3, 35):
            optimizer.save(tmp_path / "saved")
            loaded = jaxode.Optimizer.load(tmp_path / "saved")
        points = optimizer.ask()
        optimizer.tell(evaluate(points))
        if step >= 3:
            np.testing.assert_array_equal(loaded.ask(), points)
            loaded.tell(evaluate(points))

    run = functools.partial(
        jaxode.minimize, lambda x: float(evaluate(x[None])[0]), BOX, host=True, max_evals=600
    )
    stopped = run(algorithm, checkpoint=tmp_path / "run", callback=lambda progress: progress.nfev > 300)
    assert stopped.nfev < 600
    with pytest.raises(ValueError, match="learning_rate"):
        run(algorithm.replace(learning_rate=0.2), checkpoint=tmp_path / "run")
    assert_same_trials(run(algorithm, checkpoint=tmp_path / "run"), run(algorithm))


@slow
def test_a_study_knows_a_cell_by_the_inner_algorithms_settings_and_code():
    from jaxode.study._description.identity import algorithm_identity

    def walk(step):
        class Walk(jaxode.Algorithm):
            def propose(self, key, population, state, controls):
                return population.points + step * jax.random.normal(key, population.points.shape)

        return Walk

    table = {"kind": "cc", "inner": ["de", walk(0.1), walk(0.2)], "group_size": 2}
    tables = {f"cc{n}": table | {"inner": inner} for n, inner in enumerate(table["inner"])}
    tables["swept"] = table | {"inner": "de", "scale_factor": [0.3, 0.4]}
    cells = study.Study({"functions": "sphere", "dims": 4, "algorithms": tables})._cells
    assert len({str(algorithm_identity(cell.algorithm(), 4, "float64")) for cell in cells}) == 5
