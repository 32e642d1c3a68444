"""Cells share a program or a stack, and each trial stays what it would be alone."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxode
from jaxode import study
from jaxode._util.machine import machine_of
from jaxode.study._execution import sharing, stacks
from jaxode.study._execution.compute import compute
from jaxode_functions._formulas.switch import Branch, StagedSwitch, switch_between
from jaxode_functions._precision import enable_x64

SWEEP = {
    "functions": [{"id": "bbob/f8", "instances": [1, 2]}],
    "dims": 2,
    "trials": 3,
    "max_evals": 400,
    "target_error": 1.0,
    "batching": "vmap",
    "algorithms": {"ODE": {"population_size": 10, "jump_rate": [0.1, 0.5]}},
}
SUITE = {
    "functions": ["sphere", "bbob/f8", {"id": "ackley", "shift": 0.3}, "ode2008/f24"],
    "dims": 3,
    "trials": 2,
    "max_evals": 400,
    "algorithms": {"DE": {"population_size": 11}},
}


def trials(description):
    return study.run(description, compile_cache=False).trials


@pytest.fixture
def widths(monkeypatch):
    seen, execute = [], stacks.execute
    monkeypatch.setattr(stacks, "execute", lambda *args: seen.append(len(args)) or execute(*args))
    return seen


def test_a_sweep_over_instances_is_one_stack(widths):
    stacked = trials(SWEEP)
    assert widths == [4]
    alone = trials(SWEEP | {"batching": "auto"})
    assert stacked.nfev.tolist() == alone.nfev.tolist()
    assert stacked.nfev.nunique() > 4
    np.testing.assert_allclose(stacked.value, alone.value, rtol=1e-9)


def test_a_stack_that_fails_is_reported_and_its_cells_run_alone(monkeypatch):
    def out_of_memory(*_):
        raise RuntimeError("RESOURCE_EXHAUSTED")

    monkeypatch.setattr(stacks, "_stacked", out_of_memory)
    with pytest.warns(study.StudyWarning, match="RESOURCE_EXHAUSTED.*one by one"):
        assert len(trials(SWEEP)) == 12


def test_a_stack_is_sized_to_the_memory():
    each = machine_of(jax.devices()).memory / 16 / 3.5
    cells = [replace(cell, memory=each) for cell in study.Study(SWEEP)._cells]
    assert [len(stack) for stack in stacks._stacks(cells, None)] == [3, 1]


def test_a_suite_compiles_one_loop_and_gives_the_same_trials(compiles):
    programs = sharing.shared_programs(study.Study(SUITE)._cells).values()
    assert [program.switch is not None for program in programs] == [True, True, True, False]
    description = SUITE | {"functions": SUITE["functions"][:3]}
    switched = trials(description)
    assert sum(seconds > 0.05 for seconds in compiles) <= 2
    alone = [compute(cell).arrays["value"] for cell in study.Study(description)._cells]
    np.testing.assert_allclose(switched.value, np.concatenate(alone), rtol=1e-12)


def test_many_algorithms_run_a_few_at_a_time():
    sweep = {"DE": {"population_size": list(range(10, 40))}}
    cells = study.Study({"functions": ["sphere", "ackley"], "dims": 2, "algorithms": sweep})._cells
    labels = [cell.entrant.label for [cell] in sharing.in_stacks(cells)]
    assert len(labels) == 60
    assert labels[:12] == labels[12:24]


@pytest.mark.parametrize("suite", [pytest.param("cec2005", marks=pytest.mark.slow), "cec2022"])
def test_a_staged_switch_gives_each_functions_own_values(suite):
    ids = jaxode.functions.ids(suite)
    chosen = [
        f for f in (jaxode.functions.get(id, 10) for id in (ids[0], ids[6], *ids[-4::3])) if not f.noisy
    ]
    switch = switch_between([Branch.of(f.formula, f.data) for f in chosen])
    assert isinstance(switch, StagedSwitch)
    points = np.random.default_rng(0).uniform(-5, 5, (7, 10))
    with enable_x64():
        evaluate = jax.jit(lambda data: switch(points, data, None))
        found = [evaluate(switch.data_for(f.formula, f.data)) for f in chosen]
    np.testing.assert_allclose(found, [f(points) for f in chosen], rtol=1e-9)
