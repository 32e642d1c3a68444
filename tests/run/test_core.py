"""Every way in has the same features; traits earn fast paths; a move is a file of its own."""

import inspect
import itertools
import time
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jaxode
from common import BOX, ROOT, assert_same_trials, bowl
from jaxode import pure
from jaxode._api.monitor import Monitor
from jaxode._api.run import Run, execute, plan_call, prepare
from jaxode._engine.moves import MOVES
from jaxode._engine.moves.move import Move, Selection
from jaxode._problem.problem import Problem
from jaxode._problem.search import Search
from jaxode._runners.plan import plan_run
from jaxode._util.machine import Machine
from jaxode.algorithms._traits import allows_groups

DE = jaxode.DE(population_size=20)


@pytest.mark.parametrize("function", [jaxode.minimize, jaxode.Optimizer, pure.init])
def test_a_way_in_has_the_defaults_of_the_core(function):
    core = {
        n: p.default
        for kind in (Problem, Search, Monitor)
        for n, p in inspect.signature(kind).parameters.items()
    }
    given = {
        n: p.default for n, p in inspect.signature(function).parameters.items() if p.default is not p.empty
    }
    assert {name for name in given if given[name] != core.get(name, False)} <= {"trials"}


def test_minimize_an_optimizer_and_pure_functions_take_the_same_steps(x64):
    def gain(x):
        return -bowl(x)

    def inequality(x):
        return x[..., 0] - 2

    def equality(x):
        return x[..., 1] + x[..., 3] - 3

    options = {"max_evals": 600, "maximize": True, "integrality": [0, 0, 1, 0], "patience": 500}
    options |= {"equality_tol": 0.05, "history_evals": [100, 400], "traces": "diversity", "x0": [0, 1, 0, 2]}
    expected = jaxode.minimize(
        gain, BOX, DE, constraints=[inequality, NonlinearConstraint(equality, 0, 0)], host=True, **options
    )
    optimizer = jaxode.Optimizer(BOX, DE, equalities=True, **options)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(gain(points), inequality(points), equality(points))
    assert_same_trials(optimizer.result(), expected)
    state = pure.init(DE, pure.trial_key(0, 0), BOX, equalities=True, **options)
    state = jax.jit(lambda s: pure.run(DE, s, gain, constraints=inequality, equalities=equality))(state)
    assert expected.violation == state.violation == 0
    np.testing.assert_allclose([state.fun, *state.x], [expected.fun, *expected.x], rtol=1e-9)
    np.testing.assert_allclose(state.history, expected.history.best[0], rtol=1e-9)
    np.testing.assert_allclose(state.traces["diversity"], expected.traces["diversity"][0], rtol=1e-9)


def test_a_benchmark_brings_its_constraints_and_integers():
    vessel = jaxode.functions.get("cec2020rw/f18")
    result = jaxode.minimize(vessel, max_evals=3000, algorithm=DE)
    assert result.fun >= vessel.f_opt * (1 - 1e-9)
    assert vessel.inequalities(result.x).max() <= 0
    assert not (result.x % 1)[vessel.integrality].any()


class Renamed(jaxode.LSHADE):
    def default_size(self, dim):
        return 50


class Overriding(jaxode.LSHADE):
    def propose(self, key, population, state, controls):
        return super().propose(key, population, state, controls)


class Declaring(Overriding):
    allows_groups = True


class Walk(jaxode.Algorithm):
    allows_padding = True

    def propose(self, key, population, state, controls):
        noise = jax.random.normal(key, population.points.shape)
        return population.points + noise * (population.high - population.low) / population.dim


class Misdeclared(Walk):
    allows_padding = True

    def propose(self, key, population, state, controls):
        return super().propose(key, population, state, controls) + population.points.mean()


def test_a_trait_is_inherited_until_a_method_is_overridden():
    kinds = (jaxode.LSHADE, Renamed, Overriding, Declaring)
    assert [allows_groups(kind()) for kind in kinds] == [True, True, False, True]


def test_groups_are_for_a_cpu():
    job = plan_call(jaxode.functions.get("sphere", 10), algorithm="lshade", trials=51)[0]
    assert plan_run(job, Machine(True, 2, 10**10), shared_runs=30).runner == "groups"
    assert plan_run(job, Machine(False, 2, 10**10), shared_runs=30).runner == "device"


def test_an_algorithm_of_ones_own_earns_simd_padding_and_keeps_its_draws():
    job, plan, _ = plan_call(bowl, BOX, algorithm=Walk(population_size=12), max_evals=240)
    assert plan.simd_padding == 4
    padded, plain = (execute(Run(job, replace(plan, simd_padding=n)))[0] for n in (4, 0))
    np.testing.assert_allclose(padded.population, plain.population, rtol=1e-12)


@pytest.mark.slow
def test_the_checker_holds_an_algorithm_to_its_traits():
    class Growing(jaxode.algorithms.Shrinking):
        never_grows = True
        propose = Walk.propose

        def next_size(self, population, state):
            return 6 + population.generation % 2

    jaxode.check_algorithm(Walk(population_size=12))
    jaxode.check_algorithm(Declaring(population_size=12))
    for algorithm, trait in ((Misdeclared, "allows_padding"), (Growing, "never_grows")):
        with pytest.raises(jaxode.AlgorithmError, match=trait):
            jaxode.check_algorithm(algorithm(population_size=12))


class Centre(Move):
    """After the first generation it evaluates the centre of the box, which replaces the first member."""

    name, phases = "centre", (99,)

    def start(self, algorithm, params, trial):
        return jnp.zeros((), np.int32) if algorithm.population_size == 13 else None

    def propose(self, step, state):
        return jnp.zeros_like(step.population.points) + (step.params.low + step.params.high) / 2, 1

    def accept(self, step, state, offspring):
        return Selection(None, offspring.counted)

    def schedule(self, step, state, trial, outcome):
        is_due = outcome.is_generation & (state == 0)
        return jnp.where(is_due, np.int32(99), trial.phase), state + is_due


@pytest.mark.parametrize(
    "options", [{}, {"host": True}, pytest.param({"batching": "vmap"}, marks=pytest.mark.slow)]
)
def test_a_new_move_is_counted_stored_and_run_on_every_runner(options, tmp_path):
    middle = np.mean(BOX, axis=1)
    options = options | {
        "algorithm": jaxode.DE(population_size=13),
        "max_evals": 60,
        "history_evals": [26, 27],
    }
    MOVES.append(Centre())
    try:
        for callback in (lambda result: result.nit == 1, None):
            result = jaxode.minimize(
                lambda x: ((x - middle) ** 2).sum(),
                BOX,
                checkpoint=tmp_path / "run",
                callback=callback,
                **options,
            )
    finally:
        MOVES.pop()
    assert result.history.best[0, 0] > result.history.best[0, 1] == 0
    assert (result.nfev, result.nit) == (60, 4)


def test_each_phase_belongs_to_one_move():
    phases = [0, 1, *itertools.chain(*(move.phases for move in MOVES))]
    assert len(set(phases)) == len(phases)


def test_only_one_folder_touches_the_private_names_of_jax():
    for path in (ROOT / "jaxode").rglob("*.py"):
        assert "jax._src" not in path.read_text() or "jax_internals" in path.parts, path


def segments_of(**options):
    run, ends = prepare(algorithm=DE, **options), []
    advance = run.runner.advance
    run.runner.advance = lambda last_step, watch: ends.append(last_step) or advance(last_step, watch)
    execute(run)
    return ends


def test_an_earlier_calls_pace_is_not_trusted_where_the_cost_depends_on_data():
    def simulate(x, steps):
        return jax.lax.fori_loop(0, steps, lambda _, total: total / 2 + bowl(x), 0.0)

    assert [segments_of(fun=simulate, bounds=BOX, args=(1,), max_evals=200)[0] for _ in range(3)] == [1] * 3


def test_a_busy_machine_does_not_cut_a_run_into_single_steps(monkeypatch):
    options = {"fun": bowl, "bounds": BOX, "trials": 200, "max_evals": 4000, "max_time": 1e9}
    segments_of(**options)
    monkeypatch.setattr(time, "monotonic", lambda: 1000 * time.process_time())
    assert len(segments_of(**options)) < 40  # of 200 steps


def test_the_memory_check_sees_an_algorithms_own_state():
    class Hoarding(Walk):
        def init(self, key, population):
            return jnp.zeros((10**6, 10**6))

    for algorithm, dim in ((Hoarding(), 2), ("cma-es", 400_000)):
        with pytest.raises(ValueError, match="GB of memory"):
            jaxode.minimize(jnp.sum, np.tile([0, 1.0], (dim, 1)), algorithm, max_evals=100)


def test_x_tol_measures_integers_as_the_objective_gets_them():
    result = jaxode.minimize(bowl, BOX, DE, integrality=[0, 0, 1, 1], x_tol=1e-6, max_evals=40_000)
    assert result.status == jaxode.Status.CONVERGED
    assert np.ptp(result.population, axis=0).max() <= 1e-5


@pytest.mark.parametrize("rule", ["f_tol", "x_tol"])
def test_a_tolerance_does_not_cancel_restarts_in_silence(rule):
    with pytest.warns(UserWarning, match=f"{rule} can end a trial .* before auto restarts"):
        prepare(bowl, BOX, algorithm="auto", **{rule: 1e-6})


def test_float32_says_when_it_cannot_stay_in_the_box():
    with pytest.warns(UserWarning, match="No float32 number lies within the bounds of coordinate 1"):
        prepare(jnp.sum, [(0, 1), (1e8 + 1, 1e8 + 2)], dtype="float32")
    state = pure.init(DE, jax.random.key(0), [(0.1, 0.3)], x0=[9.0], dtype="float32")
    assert 0.1 <= float(state.population.min()) <= float(state.population.max()) <= 0.3


def test_a_host_checkpoint_with_edited_code_is_not_resumed_in_silence(tmp_path):
    options = {"host": True, "max_evals": 100, "checkpoint": tmp_path / "run"}
    jaxode.minimize(bowl, BOX, DE, constraints=lambda x: x[0], **options)
    with pytest.warns(UserWarning, match="may have changed"):
        jaxode.minimize(bowl, BOX, DE, constraints=lambda x: x[0] - 5, **options)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("maxiter", "max_evals"),
        ("popsize", "population_size"),
        ("tol", "f_tol"),
        ("rng", "seed"),
        ("trails", "trials"),
    ],
)
def test_an_unknown_keyword_names_ours(theirs, ours):
    with pytest.raises(TypeError, match=ours):
        jaxode.minimize(bowl, BOX, **{theirs: 1})
    with pytest.raises(TypeError, match=ours):
        jaxode.Optimizer(BOX, **{theirs: 1})
