import shutil
import time

import numpy as np
import pytest

import jaxode
from common import BOX, ROOT, Recorder, assert_same_trials, bowl, rosenbrock, start_python
from jaxode._util import npz

ODE = jaxode.ODE(population_size=20)
STORED = ROOT / "tests/stored"


def stop_at_ten(result):
    return result.nit >= 10


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "run.npz"
    options = {"bounds": [(-2, 2)] * 10, "algorithm": "lshade", "trials": 3, "max_evals": 30_000}
    code = f"""
import time, common, jaxode
slowly = lambda result: time.sleep(0.1)
jaxode.minimize(common.rosenbrock, checkpoint={str(path)!r}, callback=slowly, **{options!r})
"""

    def saved_evaluations():
        return np.load(path)["trial.nfev"].min() if path.exists() else 0

    with start_python(code) as process:
        while saved_evaluations() < 1000 and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    killed_at, seen = saved_evaluations(), []
    assert 1000 <= killed_at < 30_000

    def watch(result):
        seen.append(result.trials.nfev.min())

    resumed = jaxode.minimize(rosenbrock, checkpoint=path, callback=watch, callback_every=None, **options)
    assert seen[0] > killed_at
    assert_same_trials(resumed, jaxode.minimize(rosenbrock, **options))


def test_a_host_run_resumes_without_repeating_evaluations(tmp_path):
    recorder, options = Recorder(), {"host": True, "max_evals": 600, "checkpoint": tmp_path / "run.npz"}
    jaxode.minimize(recorder, BOX, ODE, callback=stop_at_ten, **options)
    resumed = jaxode.minimize(recorder, BOX, ODE, **options)
    # One more call shows that the objective is still the same.
    assert len(recorder.points) <= 601
    assert_same_trials(resumed, jaxode.minimize(bowl, BOX, ODE, host=True, max_evals=600))
    with pytest.raises(ValueError, match="gives other values"):
        jaxode.minimize(np.sum, BOX, ODE, **options)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"trials": 3}, "trials was 2"),
        ({"max_evals": 900}, "max_evals was 1000"),
        ({"algorithm": ODE.replace(jump_rate=0.1)}, "jump_rate was 0.3"),
        ({"algorithm": "code"}, "algorithm was ode"),
        ({"bounds": [*BOX[:3], (0, 5)]}, "bounds was"),
        ({"fun": lambda x: bowl(x) + 1}, "gives other values"),
        ({"constraints": lambda x: x[0]}, "constraints was"),
    ],
)
def test_another_run_is_refused_and_the_file_kept(tmp_path, change, reason):
    path = tmp_path / "run.npz"
    options = {
        "fun": bowl,
        "bounds": BOX,
        "algorithm": ODE,
        "trials": 2,
        "max_evals": 1000,
        "checkpoint": path,
    }
    jaxode.minimize(callback=stop_at_ten, **options)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=reason):
        jaxode.minimize(**options | change)
    assert path.read_bytes() == content


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "run.npz"
    np.savez(path, header=np.array([{"pickled": 1}], object))
    for content in (path.read_bytes(), b"notes", (STORED / "checkpoint-1.npz").read_bytes()[:-200]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a jaxode checkpoint, or is damaged"):
            jaxode.minimize(bowl, BOX, ODE, checkpoint=path)
        assert path.read_bytes() == content
    npz.write(path, "result", 99, {}, {})
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        jaxode.Result.load(path)


def test_a_result_is_saved_whole(tmp_path):
    bounds = {"a": (0, 1), "b": {"c": [(0, 1), (2, 3)]}}
    result = jaxode.minimize(
        lambda p: p["a"] + p["b"]["c"][1], bounds, ODE, trials=2, max_evals=100, host=True
    )
    result.save(tmp_path / "result")
    loaded = jaxode.Result.load(tmp_path / "result")
    assert (str(loaded), loaded.settings) == (str(result), result.settings)
    np.testing.assert_equal(vars(loaded.trials), vars(result.trials))
    np.testing.assert_equal(vars(loaded.history), vars(result.history))


def test_files_of_format_1_still_open(tmp_path):
    """The checkpoint is ten generations into the run whose end is the result. Never write them again."""
    path = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    resumed = jaxode.minimize(bowl, BOX, ODE, trials=2, max_evals=1000, checkpoint=path)
    stored = jaxode.Result.load(STORED / "result-1.npz")
    assert stored.trials.nit.tolist() == resumed.trials.nit.tolist()
    np.testing.assert_allclose(resumed.history.best, stored.history.best, rtol=1e-6)
