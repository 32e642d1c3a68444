"""Running, resuming and storing, within one process."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxode
from jaxode import study
from jaxode.study import StudyError, StudyWarning
from jaxode.study._execution.compute import compute
from study.support import SMALL, cell_files, trials_csv, write

VERSION_1 = Path(__file__).parents[1] / "version1"
OWN_CODE = """
import jax.numpy as jnp
import jaxode

CENTRE = 0.1

def bowl(x):
    return jnp.sum((x - CENTRE) ** 2)

def mirror(key, population, context):
    return -population

def greedy(**settings):
    return jaxode.DE(strategy="best/1/bin", **settings)
"""
OWN_STUDY = """
functions = [{ id = "mine:bowl", bounds = [-1, 2], dims = 2, f_opt = 0 }]
trials = 2
max_evals = 1500
[algorithms.Mine]
kind = "mine:greedy"
opposition = "mine:mirror"
population_size = "10*D"
"""


def run(description=SMALL, out="out", **options):
    return study.run(description, out, report=False, **options)


def read_trials(folder):
    exact = dict.fromkeys(("value", "error", "target"), float)
    return pd.read_csv(Path(folder, "trials.csv"), converters=exact)


@pytest.fixture
def copy(finished):
    return shutil.copytree(finished.folder, Path("out"))


def test_a_cell_is_what_minimize_gives_for_its_seed(finished):
    rows = read_trials(finished.folder)
    pd.testing.assert_frame_equal(rows, finished.trials[rows.columns], check_dtype=False, check_exact=True)
    own = rows[(rows.function == "wide") & (rows.algorithm == "ODE (jump_rate=0.1)")]
    history = finished.history("wide", "ODE (jump_rate=0.1)")
    direct = jaxode.minimize(
        jaxode.functions.get("sphere", 3).with_bounds((-50, 100)),
        algorithm=jaxode.ODE(population_size=20, jump_rate=0.1),
        trials=6,
        seed=int(own.seed.iloc[0]),
        max_evals=1500,
        target_error=1e-6,
        history_evals=np.arange(1, 129) * 10,
    )
    assert own.value.tolist() == direct.trials.fun.tolist() == history.iloc[-1].tolist()
    assert own.nfev.tolist() == direct.trials.nfev.tolist()
    at_300 = direct.history.best[:, direct.history.evals == 300][:, 0]
    named = finished.checkpoints().set_index(["function", "algorithm", "evaluations"])
    assert named.loc["wide", "ODE (jump_rate=0.1)", 300]["mean"] == pytest.approx(at_300.mean())


def test_the_folder_says_how_it_was_made(finished):
    manifest = json.loads((finished.folder / "study.json").read_text())
    record = manifest["cells"][0]
    assert (manifest["format_version"], record["settings"]["crossover_rate"]) == (1, 0.9)
    with np.load(finished.folder / "cells" / record["file"], allow_pickle=False) as cell:
        facts = json.loads(cell["facts"].item())
    assert facts["settings"] == record["settings"]
    assert facts["environment"].items() >= {"jax": jax.__version__, "dtype": "float64"}.items()
    assert "cpu" in facts["environment"]["device"]


def test_running_again_computes_only_new_cells(finished, copy):
    assert run().computed == 0
    more = run(SMALL | {"algorithms": {"Slow": {"kind": "de", "scale_factor": 0.9}, **SMALL["algorithms"]}})
    assert more.computed == 2
    old = more.trials[more.trials.algorithm != "Slow"].reset_index(drop=True)
    pd.testing.assert_frame_equal(old, finished.trials)


def test_changed_settings_never_mix_with_old_results(finished, copy):
    with pytest.warns(StudyWarning, match="max_evals changed from 1500 to 200"):
        changed = run(SMALL | {"max_evals": 200})
    assert (changed.computed, changed.trials.nfev.max()) == (6, 200)
    assert [trials_csv(folder) for folder in copy.glob("earlier/*")] == [trials_csv(finished.folder)]
    with pytest.warns(StudyWarning, match="from 200 to 1500"):
        assert run().computed == 0
    assert trials_csv(copy) == trials_csv(finished.folder)


def test_narrowing_computes_cells_of_the_whole_study(finished):
    assert run(functions=["wide"], algorithms=["ode"], dims=[3]).computed == 2
    assert len(study.load("out").missing) == 4
    assert run(jobs=1).computed == 4
    assert trials_csv("out") == trials_csv(finished.folder)
    with pytest.raises(StudyError, match="Did you mean 'wide'"):
        run(functions=["wid"])


def test_shards_merge_into_the_whole(finished):
    assert [run(out=f"part{index}", shard=(index, 4)).computed for index in (1, 2, 3, 4)] == [2, 2, 1, 1]
    assert len(study.merge(["part1", "part2"], "out", report=False).missing) == 2
    assert not study.merge(["part3", "part4"], "out", report=False).missing
    assert trials_csv("out") == trials_csv(finished.folder)
    run(SMALL | {"seed": 1}, "other", time_limit=0)
    with pytest.raises(StudyError, match="different studies"):
        study.merge(["part1", "other"], "out")


def test_a_shard_without_cells_ends_well():
    results = run(shard=(7, 7))
    assert (results.computed, results.missing, len(results.trials)) == (0, [], 0)


def test_a_failing_cell_is_reported_and_the_rest_go_on():
    def untraceable(x):
        return x[0] if x[1] > 0 else x[2]

    broken = {"id": untraceable, "bounds": [0, 1], "target_error": False}
    with pytest.warns(StudyWarning, match="DE on untraceable, D=3 failed"):
        results = run(SMALL | {"functions": [broken, "sphere"], "algorithms": ["de"]})
    assert (results.computed, list(results.failures)) == (1, ["DE on untraceable, D=3"])
    assert "untraceable, D=3 failed" in str(study.load("out"))
    assert "Traceback" in next(Path("out/cells").glob("*.failed.txt")).read_text()


@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped", "another cell"])
def test_a_damaged_cell_is_named_and_costs_no_other(finished, copy, damage):
    victim, other = cell_files(copy)[:2]
    data = victim.read_bytes()
    middle = len(data) * 2 // 3
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    victim.write_bytes(
        {"truncated": data[:middle], "empty": b"", "flipped": flipped, "another cell": other.read_bytes()}[
            damage
        ]
    )
    with pytest.warns(StudyWarning, match=victim.name):
        assert len(study.load(copy).missing) == 1
    with pytest.warns(StudyWarning, match=victim.name):
        assert run().computed == 1
    assert trials_csv(copy) == trials_csv(finished.folder)


def test_a_full_disk_names_the_file_and_loses_no_other_cell(finished, monkeypatch):
    def fsync(descriptor):
        if len(cell_files("out")) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(StudyError, match=r"sphere_D3_ODE-jump-rate-0-3_\w+\.npz: No space left"):
            run(jobs=1)
    assert sorted(Path("out/cells").iterdir()) == cell_files("out")
    assert run().computed == 4
    assert trials_csv("out") == trials_csv(finished.folder)


def test_a_long_cell_resumes_where_it_stopped():
    def with_a_branch(x):
        """What it costs is unknown, so a run's first segment is a single step."""
        return jax.lax.cond(x[0] > 0, lambda: x @ x, lambda: x @ x + 1)

    own = {"functions": [{"id": with_a_branch, "bounds": [-2, 2]}], "dims": 2, "trials": 2, "max_evals": 900}
    cell, file, stop = study.Study(own | {"algorithms": ["DE"]})._cells[0], Path("saved"), threading.Event()
    whole = compute(cell).arrays
    stop.set()
    steps = [compute(cell, stop, file).arrays["nfev"].min() for _ in range(2)]
    assert steps[0] < steps[1] < whole["nfev"].min()
    np.testing.assert_equal(compute(cell, None, file).arrays, whole)
    file.write_bytes(file.read_bytes()[:100])
    np.testing.assert_equal(compute(cell, None, file).arrays, whole)


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged.*will be reused"), ('{"format_version": 2}', "format version 2")]
)
def test_a_manifest_that_cannot_be_read_is_left_alone(copy, text, message):
    write("out/study.json", text)
    with pytest.raises(StudyError, match=message):
        run()
    assert Path("out/study.json").read_text() == text


@pytest.mark.parametrize("name", ["trials.csv", "report.html"])
def test_another_programs_files_are_not_overwritten(name):
    write(name, "mine")
    with pytest.raises(StudyError, match="not written by a study"):
        run(out=".")
    assert Path(name).read_text() == "mine"


def test_own_code_is_loaded_in_float64_and_known_by_its_contents():
    write("mine.py", OWN_CODE)
    before_the_edit = study.Study(write("s.toml", OWN_STUDY))
    write("mine.py", OWN_CODE.replace("0.1", "0.7"))
    assert run(before_the_edit).trials.error.max() < 1e-20
    with np.load(cell_files("out")[0]) as cell:
        np.testing.assert_allclose(cell["x"], 0.1, atol=1e-10)
    with pytest.warns(StudyWarning, match="function changed from bowl#"):
        assert len(run("s.toml", time_limit=0).missing) == 1
    write("mine.py", f"# A comment and an unused name change nothing.\nUNUSED = 1\n{OWN_CODE}")
    assert not run("s.toml", time_limit=0).missing


def test_captured_data_is_part_of_a_cell():
    def file(data):
        entry = {"id": lambda x: jnp.sum(x * data), "bounds": [0, 1], "target_error": False}
        return study.Study(SMALL | {"functions": [entry]})._records[0]["file"]

    assert file(np.ones(3)) == file(np.ones(3)) != file(np.arange(3.0))


def test_results_without_a_folder_or_a_known_minimum():
    entry = {"id": "sphere", "bounds": [1, 2], "target_error": False}
    results = study.run(SMALL | {"functions": [entry], "algorithms": ["de"]})
    assert results.trials.error.isna().all()
    assert results.summary().loc[0, ["statistic_of", "best"]].tolist() == [
        "value",
        pytest.approx(3, abs=0.05),
    ]
    assert not list(Path().iterdir())
    assert "values stand in for errors" in results.report("page", "markdown")[0].read_text()


def test_a_folder_of_version_1_opens_and_resumes():
    shutil.copytree(VERSION_1, "kept")
    stored = read_trials("kept/results")
    results = study.load("kept/results")
    pd.testing.assert_frame_equal(results.trials[stored.columns], stored, check_dtype=False, check_exact=True)
    assert results.history("sphere", "DE").iloc[-1].tolist() == stored.error[:3].tolist()
    assert len(study.export(results, "cec")) == 3
    # A new setting of an algorithm must default to None, or it orphans every stored cell.
    assert not run("kept/study.toml", "kept/results", time_limit=0).missing
