"""A real Dask cluster on loopback."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxode
from jaxode import study
from jaxode.cli import main
from study.support import SMALL, cell_files, posix_only, trials_csv, wait_until, write

distributed = pytest.importorskip("distributed")

STUDY = """
functions = [{ id = "mine:bowl", bounds = [-1, 2], dims = 3 }]
trials = 6
max_evals = 100000
[algorithms.ODE]
population_size = 20
jump_rate = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
scale_factor = [0.4, 0.5, 0.6, 0.7]
"""


def cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp", dashboard_address=None, threads_per_worker=1, **options
    )


def test_a_client_gives_the_results_of_one_process(finished):
    with cluster(n_workers=2, processes=False) as local, distributed.Client(local) as client:
        assert study.run(SMALL, "out", scheduler=client, report=False).computed == 6
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 6
    assert trials_csv("out") == trials_csv(finished.folder)


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(study.StudyError, match="install the package `distributed`"):
        study.run(SMALL, "out", scheduler="tcp://127.0.0.1:1")


@pytest.mark.slow
@posix_only
def test_a_worker_killed_midway_changes_no_result():
    write("mine.py", "def bowl(x):\n    return ((x - 0.1) ** 2).sum()\n")
    study.run(write("s.toml", STUDY), "alone", report=False)
    with cluster(n_workers=2) as local, distributed.Client(local) as client, ThreadPoolExecutor() as pool:
        command = ["run", "s.toml", "--out", "out", "--no-report", "--scheduler", local.scheduler_address]
        pids = client.run(os.getpid)
        status = pool.submit(main, command)
        wait_until(lambda: len(cell_files("out")) >= 3 or status.done())
        Path("mine.py").unlink()  # the worker that takes over cannot read it
        busy = next(address for address, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], signal.SIGKILL)
        assert len(cell_files("out")) < 24
        assert status.result(200) == 0
    assert trials_csv("out") == trials_csv("alone")


@pytest.mark.slow
def test_a_lost_scheduler_is_reported_and_the_study_resumes(finished):
    with (
        ThreadPoolExecutor() as pool,
        cluster(n_workers=0, processes=False) as local,
        distributed.Client(local.scheduler_address, timeout=2) as client,
        pytest.warns(study.StudyWarning, match="no workers yet"),
    ):
        running = pool.submit(study.run, SMALL, "out", scheduler=client, report=False)
        wait_until(lambda: local.scheduler.tasks)
        local.close()
        with pytest.raises(study.StudyError, match="scheduler is gone"):
            running.result(100)
    assert not study.load("out").failures
    study.run(SMALL, "out", report=False)
    assert trials_csv("out") == trials_csv(finished.folder)


@pytest.mark.slow
def test_a_notebooks_code_and_settings_reach_the_workers(x64, tmp_path, monkeypatch):
    bias = jnp.array([100.1])

    class Damped(jaxode.DE):
        damping: float = 1.0

        def propose(self, *args):
            return self.damping * super().propose(*args)

    own = {"id": lambda x: jnp.sum(x**2) + bias[0], "bounds": [-5, 5], "dims": 2}
    algorithms = {"Damped": {"kind": Damped, "damping": 0.5}}
    spec = {"functions": [own], "algorithms": algorithms, "trials": 2, "max_evals": 500}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("JAXODE_COMPILE_CACHE")
    with cluster(n_workers=1) as local, distributed.Client(local) as client:
        remote = study.run(spec, scheduler=client).trials.value.tolist()
        kept = set(tmp_path.rglob("*-cache"))
        study.run(SMALL | {"algorithms": ["de"]}, scheduler=client, compile_cache=False)
    assert remote == study.run(spec, compile_cache=False).trials.value.tolist()
    assert set(tmp_path.rglob("*-cache")) == kept
    assert kept or sys.platform != "linux"
