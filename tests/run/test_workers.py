"""Worker processes, calls that fail or hang, and points that are not evaluated twice."""

import itertools
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jaxode
from common import BOX, Recorder, assert_same_trials

DE = jaxode.DE(population_size=20)
RUN = {"host": True, "trials": 2, "max_evals": 100}
SETTINGS = {"centre": 0}


def square(x):
    return np.sum((x - SETTINGS["centre"]) ** 2, axis=-1)


def fragile(x):
    if np.any(x[..., 0] > 3):
        raise ArithmeticError("The mesh is tangled.")
    return square(x)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_work_at_once_on_the_function_as_it_is_now_and_end_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setitem(SETTINGS, "centre", 1)

    def meeting(x, settings):
        (tmp_path / str(os.getpid())).touch()
        while len(os.listdir(tmp_path)) < 2:
            time.sleep(0.01)
        return square(x) + (settings is not SETTINGS)

    result = jaxode.minimize(meeting, BOX, DE, args=(SETTINGS,), workers=2, **RUN | {"host": False})
    assert_same_trials(result, jaxode.minimize(square, BOX, DE, **RUN))
    pids = [int(name) for name in os.listdir(tmp_path)]
    assert len(pids) == 2
    assert not any(map(is_alive, pids))


@pytest.mark.slow
def test_a_worker_that_hangs_or_dies_is_replaced(tmp_path):
    def unreliable(x):
        for name, fault in (("hang", lambda: time.sleep(600)), ("die", lambda: os._exit(3))):
            if not (tmp_path / name).exists():
                (tmp_path / name).write_text(str(os.getpid()))
                fault()
        return float(np.sum(x))

    result = jaxode.minimize(unreliable, BOX, DE, timeout=2, on_error="continue", **RUN)
    assert (result.nfev, result.failures) == (200, 2)
    assert "timeout=2" in result.first_failure
    assert not is_alive(int((tmp_path / "hang").read_text()))


@pytest.mark.slow
def test_a_script_without_a_guard_leaves_no_worker_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, re, subprocess, sys, jaxode
def stuck(x):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    print(os.getpid(), child.pid, flush=True)
    re.match("(a+)+b", "a" * 32)  # it holds the GIL for minutes
jaxode.minimize(stuck, [(0, 1)], "de", timeout=600)
""")
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE) as script:
        pids = list(map(int, script.stdout.readline().split()))
        script.kill()
    deadline = time.monotonic() + 10
    while any(map(is_alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(pids) == 2
    assert not any(map(is_alive, pids))


@pytest.mark.parametrize("how", [{}, {"vectorized": True}, {"workers": map}, {"workers": 2}])
def test_a_call_that_raises_counts_as_nan(how, tmp_path):
    with pytest.raises(ArithmeticError, match="tangled"):
        jaxode.minimize(fragile, BOX, DE, **RUN | how)
    recorder = Recorder(lambda x: np.nan if x[0] > 3 else square(x))
    result = jaxode.minimize(fragile, BOX, DE, on_error="continue", **RUN | how)
    assert_same_trials(result, jaxode.minimize(recorder, BOX, DE, **RUN))
    result.save(tmp_path / "result.npz")
    result = jaxode.Result.load(tmp_path / "result.npz")
    assert result.failures == sum(x[0] > 3 for x in recorder.points) > 0
    assert "in fragile" in result.first_failure
    assert f"{result.failures} of the calls failed" in result.message


def test_failures_of_constraints_count_too_and_a_checkpoint_keeps_them(tmp_path):
    options = RUN | {"on_error": "continue", "constraints": lambda x: fragile(x) - 100}
    whole = jaxode.minimize(lambda x: -x[0], BOX, DE, **options)
    assert whole.success
    assert whole.x[0] <= 3
    for callback in (lambda _: True, None):
        resumed = jaxode.minimize(
            lambda x: -x[0], BOX, DE, checkpoint=tmp_path / "run.npz", callback=callback, **options
        )
    assert resumed.failures == whole.failures > 0


@pytest.mark.parametrize(("max_evals", "calls"), [(20, 40), (1000, 100)])
def test_a_function_that_always_fails_raises(max_evals, calls):
    recorder = Recorder(lambda x: 1 / 0)
    with pytest.raises(ZeroDivisionError, match=f"All {calls} calls failed"):
        jaxode.minimize(recorder, BOX, DE, on_error="continue", **RUN | {"max_evals": max_evals})
    assert len(recorder.points) == calls


@pytest.mark.parametrize("limit", [{"max_time": 0.5}, {"timeout": 1}])
def test_a_hung_thread_does_not_hold_the_run(limit):
    calls, release, gave_up = itertools.count(), threading.Event(), []

    def simulator(x):
        if next(calls) == 0:
            gave_up.append(not release.wait(60))
        return square(x)

    with ThreadPoolExecutor(3) as pool:
        result = jaxode.minimize(simulator, BOX, DE, executor=pool, **RUN | limit)
        release.set()
    assert gave_up == [False]
    assert result.failures == ("timeout" in limit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "number of processes"),
        ({"workers": 2.5}, "whole number"),
        ({"workers": 2, "vectorized": True}, "not both"),
        ({"timeout": 0}, "timeout must"),
        ({"on_error": "ignore"}, "raise, continue"),
        ({"workers": 2, "args": (threading.Lock(),)}, "ThreadPoolExecutor"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxode.minimize(square, BOX, DE, **RUN | options)
