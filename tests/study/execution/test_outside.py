"""Outside optimisers in a study, checked against what they themselves saw."""

import copy
import os
import sys
import threading
from importlib import metadata
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy

import jaxode
from jaxode import study
from jaxode.study import Study, StudyError, StudyWarning
from jaxode.study._description import outside
from jaxode.study._execution.compute import compute
from jaxode.study._execution.outside import trials

BASE = {"functions": "sphere", "dims": 3, "trials": 2, "max_evals": 100}
RIVALS = """
import os
import numpy as np

def sampler(objective, bounds, budget, seed, Size=7):
    print("a line that must not reach the pipe")
    while True:
        objective(np.random.uniform(*bounds.T, (Size, len(bounds))))

def dying(objective, bounds, budget, seed):
    os._exit(9)

def raising(objective, bounds, budget, seed):
    raise KeyError("lost")
"""


def described(rival, **keys):
    return BASE | {"algorithms": {"Rival": rival}} | keys


def outcome(rival, progress_file=None, **keys):
    return compute(Study(described(rival, **keys))._cells[0], None, progress_file)


def sampler(objective, bounds, budget, seed, size=7):
    rng = np.random.default_rng(seed)
    while True:
        objective(rng.uniform(*bounds.T, (size, len(bounds))))


def replaying(points, sizes):
    def rival(objective, bounds, budget, seed):
        for batch in np.split(points, np.cumsum(sizes)):
            objective(batch[0] if len(batch) == 1 else batch)

    return rival


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("variant", [{}, {"shift": 0.3, "rotate": True}])
def test_the_history_is_the_running_best_whatever_the_batches(seed, variant):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-5, 5, (150, 3))
    rival = replaying(points, rng.integers(0, 9, 60))
    arrays = outcome(rival, **variant).arrays
    values = np.asarray(Study(described(rival, **variant))._cells[0].problem.function()(points[:100]))
    assert arrays["nfev"].tolist() == [100, 100] and set(arrays["status"]) == {jaxode.Status.BUDGET}
    best = np.minimum.accumulate(values)[arrays["history_evals"] - 1]
    np.testing.assert_allclose(arrays["history_best"], [best, best], rtol=1e-12)
    np.testing.assert_array_equal(arrays["x"][0], points[values.argmin()])


def test_a_trial_ends_with_the_batch_that_reaches_the_target():
    points = np.ones((50, 3))
    points[12] = 0
    arrays = outcome(replaying(points, [5] * 9), target_error=1e-8).arrays
    assert (arrays["nfev"][0], arrays["success"][0], arrays["status"][0]) == (15, True, jaxode.Status.TARGET)


def test_batches_of_many_sizes_share_a_few_programs(compiles):
    rival = replaying(np.ones((600, 7)), range(2, 33))
    cell = Study(described(rival, dims=7, max_evals=500))._cells[0]
    compiles.clear()
    compute(cell)
    assert len(compiles) <= 3


def test_irregular_points_and_an_early_return_are_counted_and_reported():
    seen = []

    def rival(objective, bounds, budget, seed):
        seen.append(copy.deepcopy(objective)([[9, 0, 0], [np.nan, 0, 0], [-np.inf, 1, 0]]))

    results = study.run(described(rival, bounds=[-2, 2]))
    np.testing.assert_array_equal(seen[0], [4, np.inf, 5])
    assert results.trials.nfev.tolist() == [3, 3] and results.trials.value.tolist() == [4, 4]
    text = " ".join(str(results).split())
    assert all(part in text for part in ("spent in 2 trials", "4 points outside", "2 points with NaN"))


def swallowing(objective, bounds, budget, seed):
    while True:
        try:  # noqa: SIM105
            objective(bounds[:, 0])
        except BaseException:
            pass


def wrapping(objective, bounds, budget, seed):
    try:
        sampler(objective, bounds, budget, seed)
    except BaseException as error:
        raise RuntimeError("the objective failed") from error


@pytest.mark.parametrize("rival", [swallowing, wrapping])
def test_catching_the_end_gains_nothing(rival):
    assert outcome(rival).arrays["nfev"].tolist() == [100, 100]


@pytest.mark.parametrize(
    ("rival", "message"),
    [
        (lambda f, box, n, seed: sys.exit(3), "SystemExit: 3"),
        (lambda f, box, n, seed: None, "without calling the objective"),
        (lambda f, box, n, seed: f(np.zeros((3, 5))), "Transpose"),
        (lambda f, box, n, seed: jax.vmap(f)(box.T), "outside jit"),
        (lambda f, box, n, seed: swallowing(f, box[:2], n, seed), r"got \(2,\)"),
    ],
)
def test_a_failure_costs_only_its_cell(rival, message):
    with pytest.warns(StudyWarning, match=message):
        results = study.run(BASE | {"algorithms": {"Bad": rival, "Good": sampler}})
    assert set(results.trials.algorithm) == {"Good"} and len(results.failures) == 1


def test_noise_is_fresh_for_each_evaluation_and_repeats_with_the_seed():
    seen = []

    def rival(objective, bounds, budget, seed):
        seen.extend([*objective(np.zeros((2, 3))), objective(np.zeros(3))])

    def noisy(x, key, offset):
        return offset + jax.random.uniform(key)

    own = {"id": noisy, "bounds": [-1, 1], "options": {"noisy": True, "args": [10.0]}}
    for _ in range(2):
        outcome(rival, functions=[own])
    assert len(set(seen)) == 6 and seen[:6] == seen[6:] and all(10 <= value < 11 for value in seen)


def test_a_noisy_benchmark_is_judged_as_for_any_algorithm():
    function, seen = jaxode.functions.get("ode2008/f24", 3), []
    assert function.noisy and function.judged_without_noise

    def rival(objective, bounds, budget, seed):
        seen.append(objective(np.zeros(3)))

    assert outcome(rival, functions="ode2008/f24").arrays["value"].tolist() == [0, 0] and min(seen) > 0


def test_points_beyond_the_start_range_count_where_there_is_no_box():
    def rival(objective, bounds, budget, seed):
        assert not objective.bounded
        objective(bounds[:, 0] - 1)

    found = outcome(rival, functions="cec2005/f7", dims=10, dtype="float32")
    assert (found.arrays["x"] == -1).all() and found.facts["outside"]["clipped"] == 0


def test_a_host_objective_is_called_once_for_each_evaluation_with_whole_numbers():
    calls = []

    def plain(x):
        calls.append(x)
        return float("nan") if x[0] > 0 else float(x @ x)

    own = {"id": plain, "bounds": [-2, 2], "options": {"host": True, "integrality": [False, True, False]}}
    arrays = outcome(sampler, functions=[own], trials=1).arrays
    assert len(calls) == 100 and {x[1] for x in calls} == {-2, -1, 0, 1, 2}
    assert arrays["value"][0] == min(x @ x for x in calls if x[0] <= 0)


def test_finished_trials_are_not_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "_SECONDS_BETWEEN_SAVES", -1)
    seeds = []

    def rival(objective, bounds, budget, seed):
        seeds.append(seed)
        assert len(seeds) != 3
        sampler(objective, bounds, budget, seed)

    with pytest.raises(trials.OutsideError, match="trial 3"):
        outcome(rival, tmp_path / "progress", trials=4)
    resumed = outcome(rival, tmp_path / "progress", trials=4)
    assert len(seeds) == 5 and len(set(seeds)) == 4
    np.testing.assert_equal(resumed.arrays, outcome(sampler, trials=4).arrays)


def test_settings_arrive_as_written_and_shared_ones_only_by_name():
    got = []

    def rival(f, box, *, seed, max_evals, CR, method="", population_size=0):
        got.append((max_evals, CR, method, population_size))
        f(box[:, 0])

    table = {"kind": rival, "cr": [0.1, 0.2], "method": "Nelder-Mead"}
    study.run(described(table, trials=1, settings={"population_size": "2*D", "repair": "clip"}))
    assert sorted(got) == [(100, 0.1, "Nelder-Mead", 6), (100, 0.2, "Nelder-Mead", 6)]


def test_a_factory_with_four_settings_stays_a_factory():
    def factory(size, scale, budget, seed):
        return jaxode.DE(population_size=size, scale_factor=scale)

    table = {"kind": factory, "size": 8, "scale": 0.7, "budget": 1, "seed": 2}
    assert Study(described(table))._cells[0].algorithm().population_size == 8


@pytest.mark.parametrize(
    ("rival", "options", "message"),
    [
        ("scipy.optimize:differential_evolution", {}, r"function \(objective, bounds, budget, seed\)"),
        ({"kind": sampler, "sise": 3}, {}, "Did you mean 'size'"),
        ({"kind": sampler, "seed": 3}, {}, "no setting"),
        (sampler, {"polish": True}, "no polish"),
        (sampler, {"x0": [0, 0, 0]}, "a parameter x0"),
    ],
)
def test_misfits_are_refused_before_the_run(rival, options, message):
    with pytest.raises(StudyError, match=message):
        Study(described(rival, options=options))


def test_the_identity_follows_the_code_the_settings_and_the_library(monkeypatch):
    def lazy(objective, bounds, budget, seed, rate=1):
        from scipy import optimize

        optimize.dual_annealing(objective, bounds)

    def record(rival):
        return Study(described(rival))._records[0]

    assert record(lazy)["settings"]["libraries"] == {"scipy": scipy.__version__} and record(lazy) == record(
        lazy
    )
    files = {record(rival)["file"] for rival in (lazy, sampler, {"kind": lazy, "rate": 2})}
    monkeypatch.setattr(outside, "_version", lambda package: metadata.version(package) + ".post1")
    assert len(files | {record(lazy)["file"]}) == 4


@pytest.mark.slow
def test_worker_processes_give_the_same_trials_and_contain_a_crash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rivals.py").write_text(RIVALS)
    keys = BASE | {"algorithms": {"Dying": "rivals:dying", "Rival": "rivals:sampler"}}
    with pytest.warns(StudyWarning, match="ended its process, with status 9"):
        results = study.run(keys, "out", jobs=1, report=False)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert results.trials.value.tolist() == outcome("rivals:sampler").arrays["value"].tolist()
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert study.run(keys, "out", algorithms=["Rival"], report=False).computed == 0


@pytest.mark.slow
def test_a_worker_sends_its_traceback_and_ends_with_the_run(tmp_path, monkeypatch):
    import psutil

    monkeypatch.chdir(tmp_path)
    Path("rivals.py").write_text(RIVALS)
    stop, earlier = threading.Event(), set(psutil.Process(os.getpid()).children())
    cells = Study(BASE | {"algorithms": ["rivals:raising", "rivals:sampler"]})._cells
    with pytest.raises(trials.OutsideError, match="KeyError") as caught:
        compute(cells[0], stop)
    assert 'raise KeyError("lost")' in caught.value.__notes__[0]
    compute(cells[1], stop)
    [worker] = set(psutil.Process(os.getpid()).children()) - earlier
    stop.set()
    assert not psutil.wait_procs([worker], timeout=30)[1]


@pytest.mark.slow
def test_dask_gives_the_same_trials():
    distributed = pytest.importorskip("distributed")

    def rival(objective, bounds, budget, seed):
        objective(np.random.default_rng(seed).uniform(*bounds.T, (budget, len(bounds))))

    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(**options, protocol="tcp") as client:
        results = study.run(described(rival), scheduler=client)
    assert results.trials.value.tolist() == outcome(rival).arrays["value"].tolist()


def test_the_audit_and_the_exports_take_a_rival(tmp_path):
    algorithms = {"Small": sampler, "Large": {"kind": sampler, "size": 8}}
    assert "Large" in str(study.audit(BASE | {"algorithms": algorithms}))
    keys = {"protocol": "cec2025", "functions": "cec2017/f1", "trials": 2, "max_evals": 3000}
    with pytest.warns(StudyWarning):
        study.run(keys | {"algorithms": {"Rival": {"kind": sampler, "size": 500}}}, tmp_path, report=False)
        study.export(tmp_path, format="cec")
    [file] = (tmp_path / "cec").rglob("Rival*.txt")
    errors = np.loadtxt(file)
    assert errors.shape == (1001, 2) and (np.diff(errors, axis=0) <= 0).all()
