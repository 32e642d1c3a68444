"""What the release 9459fb5 stored opens, and goes on as it would have there."""

import json
import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxode
import stored_runs
from common import BOX, ROOT, bowl

STORED = ROOT / "tests/stored"


def assert_alike(found, expected):
    for name in ("nfev", "nit", "status", "jumps"):
        np.testing.assert_array_equal(getattr(found.trials, name), getattr(expected.trials, name))
    np.testing.assert_allclose(found.history.best, expected.history.best, rtol=1e-5, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The checkpoint", "ignore:The objective or a constraint")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("restarts", "auto-constrained", "own-code")))
        for name in stored_runs.RUNS
    ],
)
def test_a_checkpoint_resumes(name, tmp_path):
    path, seen = shutil.copy(STORED / f"checkpoint-2-{name}.npz", tmp_path), []
    options = stored_runs.RUNS[name] | {"callback": lambda result: seen.append(result.nfev)}
    resumed = jaxode.minimize(bowl, BOX, checkpoint=path, **options)
    assert seen[0] > 700
    assert_alike(resumed, jaxode.Result.load(STORED / f"result-2-{name}.npz"))
    assert set(np.load(path)) == set(np.load(STORED / f"checkpoint-2-{name}.npz"))


@pytest.mark.parametrize("name", ["optimizer-1-named.npz", "optimizer-1.pickle"])
def test_an_optimizer_goes_on(name):
    path = STORED / name
    optimizer = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else jaxode.Optimizer.load(path)
    while not optimizer.done:
        stored_runs.step(optimizer)
    assert_alike(optimizer.result(), jaxode.Result.load(STORED / "result-2-optimizer.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [None, "auto"])
def test_an_optimizer_for_which_auto_chose_jso_goes_on_with_it(algorithm):
    optimizer = jaxode.Optimizer.load(STORED / "optimizer-1-auto-constrained.npz", algorithm=algorithm)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(((x - 1) ** 2).sum(axis=1), x[:, 0] - 0.5)
    assert_alike(optimizer.result(), jaxode.Result.load(STORED / "result-2-optimizer-auto-constrained.npz"))


def test_a_pickled_result_opens():
    result = pickle.loads((STORED / "result-2.pickle").read_bytes())
    assert_alike(result, jaxode.Result.load(STORED / "result-2-host.npz"))


@pytest.mark.slow
def test_the_algorithms_states_keep_their_stored_names(tmp_path):
    for name, expected in json.loads((STORED / "state-names.json").read_text()).items():
        optimizer = jaxode.Optimizer(BOX, name, max_evals=2000)
        optimizer.ask()
        optimizer.save(tmp_path / "saved")
        found = (
            key
            for key in np.load(tmp_path / "saved")
            if key.startswith(("trial.memory", "batch.internal[1]"))
        )
        assert sorted(found) == expected.split(), name


@pytest.mark.parametrize("name", ["result-2-host.npz", "optimizer-1-named.npz", "checkpoint-2-host.npz"])
@pytest.mark.filterwarnings("ignore:The objective or a constraint")
@settings(max_examples=40)
@given(share=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 8))
def test_a_damaged_file_is_whole_or_refused_by_name(name, share, bit, tmp_path_factory):
    def opened(path):
        if name.startswith("checkpoint"):
            return jaxode.minimize(bowl, BOX, checkpoint=path, callback=bool, **stored_runs.RUNS["host"])
        return jaxode.Result.load(path) if name.startswith("result") else jaxode.Optimizer.load(path).result()

    folder, data = tmp_path_factory.mktemp("damaged"), bytearray((STORED / name).read_bytes())
    at = int(len(data) * (1 - share**2)) - 1  # most often in the zip directory, at the end
    data[at:] = b"" if bit == 8 else bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
    (folder / "damaged.npz").write_bytes(data)
    try:
        found = opened(folder / "damaged.npz")
    except ValueError as error:
        assert "damaged.npz" in str(error)
    else:
        assert_alike(found, opened(shutil.copy(STORED / name, folder)))
