"""Real processes that are killed, interrupted, short of disk, or at work in one folder."""

import os
import random
import signal
import time
from pathlib import Path

import pytest

from jaxode import study
from study.support import cell_files, exit_status, posix_only, start_command, trials_csv, wait_until, write

pytestmark = posix_only

STUDY = """
functions = ["sphere"]
dims = 3
trials = 6
max_evals = 20000
[algorithms.DE]
population_size = 20
scale_factor = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
crossover_rate = [0.1, 0.3, 0.5, 0.7, 0.9]
"""
ONE_CELL = "DE (scale_factor=0.5, crossover_rate=0.9)"
RUN = ("run", "s.toml", "--out", "out", "--no-report")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    study.run(write(folder / "s.toml", STUDY), folder, compile_cache=False, report=False)
    return trials_csv(folder)


@pytest.fixture(autouse=True)
def _study_and_cache(_own_folders, tmp_path_factory, monkeypatch):
    write("s.toml", STUDY)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.delenv("JAXODE_COMPILE_CACHE")


@pytest.mark.parametrize("kills", [4, pytest.param(15, marks=pytest.mark.slow)])
def test_sigkill_at_random_moments_changes_no_result(unbroken, kills):
    rng, stored = random.Random(kills), []
    for _ in range(kills):
        process, enough = start_command(*RUN), len(cell_files("out")) + rng.randint(0, 2)
        wait_until(lambda: len(cell_files("out")) >= enough or not process.is_alive())  # noqa: B023
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        if exit_status(process) == -signal.SIGKILL:
            stored.append(len(cell_files("out")))
    assert any(0 < count < 30 for count in stored), "no kill struck in mid-study"
    assert exit_status(start_command(*RUN)) == 0
    assert trials_csv("out") == unbroken
    assert "damaged" not in Path("stderr.txt").read_text()


@pytest.mark.parametrize("signal_number", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_long_cell_that_is_stopped_resumes_to_the_same_result(signal_number):
    write("s.toml", STUDY.split("scale_factor")[0].replace("20000", "2e7\ntarget = 1e-200"))
    process = start_command(*RUN)
    wait_until(lambda: any(Path("out/cells").glob("*.checkpoint")) or not process.is_alive())
    os.kill(process.pid, signal_number)
    assert exit_status(process) == (130 if signal_number == signal.SIGINT else -signal.SIGKILL)
    assert not cell_files("out")
    study.run("s.toml", "out", report=False, compile_cache=False)
    study.run("s.toml", "whole", report=False, compile_cache=False)
    assert trials_csv("out") == trials_csv("whole")
    assert not any(Path("out/cells").glob("*.checkpoint"))


@pytest.mark.slow
def test_three_runs_in_one_folder(unbroken):
    processes = [start_command(*RUN), start_command(*RUN), start_command(*RUN, "--shard", "2/2")]
    assert list(map(exit_status, processes)) == [0, 0, 0]
    assert trials_csv("out") == unbroken
    assert len(list(Path("out/cells").iterdir())) == 30


def test_a_write_that_the_kernel_cuts_short(unbroken):
    study.run("s.toml", "out", report=False, compile_cache=False)
    for file in cell_files("out")[::2]:
        file.unlink()
    before = trials_csv("out"), cell_files("out")
    assert exit_status(start_command(*RUN, "--no-compile-cache", max_file_bytes=4000)) == 2
    assert "Cannot write out/cells/sphere_D3_DE-scale-factor" in Path("stderr.txt").read_text()
    assert (trials_csv("out"), sorted(Path("out/cells").iterdir())) == before
    assert study.run("s.toml", "out", report=False, compile_cache=False).computed == 15
    assert trials_csv("out") == unbroken


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc").exists(), reason="XDG_CACHE_HOME is for Linux")
def test_the_compile_cache_is_reused_and_can_be_switched_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def entries_after(out, *options):
        assert exit_status(start_command(*RUN, "--algorithms", ONE_CELL, "--out", out, *options)) == 0
        return {path: path.stat().st_ino for path in Path("cache/jaxode/compiled").glob("*-cache")}

    assert not entries_after("off", "--no-compile-cache")
    first = entries_after("cold")
    assert Path("cache/jaxode/compiled").stat().st_mode & 0o077 == 0
    assert first.items() <= entries_after("warm").items()
    for path in first:
        path.write_bytes(path.read_bytes()[:4096])
    healed = entries_after("damaged")
    assert healed.keys() == first.keys()
    assert all(path.stat().st_size > 4096 for path in healed)
    assert entries_after("healed") == healed
    assert "cache" not in Path("stderr.txt").read_text()
    assert trials_csv("off") == trials_csv("cold") == trials_csv("warm") == trials_csv("damaged")
