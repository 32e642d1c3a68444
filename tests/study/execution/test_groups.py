"""Trials that take their steps in groups are those that `minimize` runs one by one."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import jaxode
from algorithms.own import ShrinkingLSHADE
from jaxode import parts, study
from jaxode._api.run import Run, execute, plan_call
from jaxode.study._execution.compute import arguments_of, compute, outcome_of
from jaxode.study._execution.sharing import ALONE, shared_programs

SUITE = {
    "functions": ["sphere", "rastrigin"],
    "dims": 3,
    "trials": 11,
    "max_evals": 3000,
    "target_error": 1e-6,
    "algorithms": {"ours": {"kind": "lshade", "population_size": 40, "padding_limit": 1.9}},
}


class TowardTheMean(jaxode.algorithms.Shrinking):
    def propose(self, key, population, state, controls):
        return (population.points + population.mean) / 2


def cells_of(description):
    return list(shared_programs(study.Study(description)._cells).items())


def alone(cell):
    return compute(cell[0]).arrays


def shared(cell, stop=None, file=None):
    """In narrow groups at first, of which one has a place left over, and then in wider ones."""
    objective, arguments = arguments_of(*cell)
    job, plan, monitor = plan_call(objective, stop=stop, checkpoint=file, **arguments)
    assert (plan.runner == "groups") == bool(cell[1].grouped_runs)
    plan = replace(plan, group_widths=(3, *plan.group_widths[1:]))
    if stop is not None:
        plan = replace(plan, segment_seconds=0, segment_seconds_per_trial=0)
    return outcome_of(cell[0], job.problem, execute(Run(job, plan, monitor))[0], 0, {}).arrays


def test_a_suite_is_one_program_for_all_capacities(compiles):
    cells = cells_of(SUITE)
    assert [program.grouped_runs for _, program in cells] == [2, 2]
    first = shared(cells[0])
    compiles.clear()
    shared(cells[1])
    assert not compiles
    assert len(set(first["nfev"])) > 5
    np.testing.assert_equal(first, alone(cells[0]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lshade", "jso", "lsrtde", "rdex"])
def test_an_algorithm_in_groups_gives_the_same_trials_and_traces(kind):
    algorithms = {"ours": SUITE["algorithms"]["ours"] | {"kind": kind, "population_size": 70}}
    description = {"functions": ["cec2022/f4", "cec2022/f9"], "dims": 10, "algorithms": algorithms}
    cell = cells_of(SUITE | description | {"traces": ["size", "diversity"]})[1]
    assert cell[1].grouped_runs
    found, expected = shared(cell), alone(cell)
    # It is a sum of floats, which no trial reads.
    np.testing.assert_allclose(found.pop("trace_diversity"), expected.pop("trace_diversity"), rtol=1e-13)
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("begun_in_groups", [True, False])
def test_a_cell_resumes_where_it_stopped(begun_in_groups, tmp_path):
    cell, file, stop = cells_of(SUITE)[0], tmp_path / "saved", threading.Event()
    begun = cell if begun_in_groups else (cell[0], ALONE)
    stop.set()
    spent = [shared(one, stop, file)["nfev"].min() for one in (begun, cell, cell)]
    whole = shared(cell)
    assert spent[0] < spent[1] < spent[2] < whole["nfev"].min()
    np.testing.assert_equal(shared(cell, None, file), whole)


@pytest.mark.parametrize(
    ("algorithm", "trials"),
    [
        (jaxode.DE(), 51),
        (jaxode.LSHADE(), 3),
        (TowardTheMean(), 51),
        (jaxode.LSHADE(opposition="min-max"), 51),
        (jaxode.LSHADE(restarts=True), 51),
        (jaxode.algorithms.get("auto"), 51),
        (jaxode.algorithms.get("lshade-cnepsin"), 51),
    ],
)
def test_branches_float_sums_and_few_trials_stay_out_of_groups(algorithm, trials):
    cells = cells_of(SUITE | {"algorithms": {"ours": algorithm}, "trials": trials, "dims": 10})
    assert not any(program.grouped_runs for _, program in cells)


@pytest.mark.slow
def test_a_users_algorithm_gets_groups_by_its_trace_and_is_traced_for_one_cell_only(monkeypatch):
    cells = cells_of(SUITE | {"algorithms": {"ours": ShrinkingLSHADE(population_size=40)}})
    assert [program.grouped_runs for _, program in cells] == [2, 2]
    expected = alone(cells[1])
    shared(cells[0])
    monkeypatch.setattr(parts, "current_to_pbest", None)
    np.testing.assert_equal(shared(cells[1]), expected)


def test_a_dry_run_prints_the_plan():
    table = str(study.dry_run(SUITE | {"algorithms": SUITE["algorithms"] | {"DE": {}}}))
    assert table.count("groups: 40/") == table.count("cpu: 100 rows") == 2
