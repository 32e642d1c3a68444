"""Damage to any file of a result folder is harmless or is reported by name. It never changes a result."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from jaxode import study
from jaxode._util import npz
from study.support import cell_files

RELEASED = Path(__file__).parents[1] / "release2" / "python311"
TINY = {"functions": "sphere", "dims": 2, "trials": 2, "max_evals": 40, "traces": ["size"]}
TINY |= {"algorithms": {"DE": {"population_size": 8}, "Other": {"kind": "de", "population_size": 8}}}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return study.run(TINY, tmp_path_factory.mktemp("whole"), report=False, compile_cache=False)


def damaged(data, rng):
    at, length = int(rng.integers(len(data))), int(rng.integers(1, 40))
    return [
        data[:at],
        data[:at] + data[at + length :],
        data[:at] + rng.bytes(length) + data[at + length :],
        data[:at] + bytes(length) + data[at + length :],
        *[data[:at] + bytes([data[at] ^ 1 << int(rng.integers(8))]) + data[at + 1 :]] * 4,
    ][rng.integers(8)]


def opened(path):
    """The folder's results, or None if an error or a warning of ours names the file."""
    with warnings.catch_warnings(action="error", category=study.StudyWarning):
        try:
            return study.load("out")
        except (study.StudyError, study.StudyWarning) as complaint:
            assert path.name in str(complaint)
            return None


@pytest.mark.parametrize("pattern", ["study.json", "cells/*.npz"])
def test_damaged_bytes(whole, pattern):
    shutil.copytree(whole.folder, "out")
    path, rng, noticed = min(Path("out").glob(pattern)), np.random.default_rng(0), 0
    data = path.read_bytes()
    for _ in range(200):
        path.write_bytes(damaged(data, rng))
        if (results := opened(path)) is None:
            noticed += 1
        else:
            assert results.title == whole.title and results.trials.equals(whole.trials)
            assert results.trace("sphere", "DE", "size").equals(whole.trace("sphere", "DE", "size"))
    assert noticed > 150


def test_a_manifest_without_a_checksum_is_checked_key_by_key():
    shutil.copytree(RELEASED, "out")
    path = Path("out/study.json")
    text = path.read_text()
    for place in (lambda one: one, lambda one: one["cells"][0], lambda one: one["cells"][0]["settings"]):
        for key in place(json.loads(text)):
            for change in (dict.pop, lambda table, key: table.update({key: [[]]})):
                manifest = json.loads(text)
                change(place(manifest), key)
                path.write_text(json.dumps(manifest))
                assert opened(path) is None, key


def test_a_damaged_checkpoint_raises_our_own_error():
    path, rng = Path("cell.checkpoint"), np.random.default_rng(0)
    npz.write(path, "checkpoint", 1, {}, {"points": np.arange(6.0)})
    data = path.read_bytes()
    for _ in range(300):
        path.write_bytes(damaged(data, rng))
        try:
            arrays = npz.read(path, "checkpoint", 1)[1]
        except ValueError as error:
            assert path.name in str(error)
        else:
            assert arrays["points"].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("name", ["study.json", "trials.csv", "report.html", "cells", "a cell"])
def test_a_folder_in_place_of_a_file_and_the_reverse(whole, name):
    shutil.copytree(whole.folder, "out")
    path = cell_files("out")[0] if name == "a cell" else Path("out", name)
    if path.is_dir():
        shutil.rmtree(path)
        path.touch()
    else:
        path.unlink(missing_ok=True)
        path.mkdir()
    with (
        warnings.catch_warnings(action="error", category=study.StudyWarning),
        pytest.raises((study.StudyError, study.StudyWarning), match=path.name),
    ):
        study.run(TINY, "out", report=False, time_limit=0)


def test_a_run_restores_an_edited_manifest_and_a_merge_keeps_the_traces(whole):
    shutil.copytree(whole.folder, "out")
    path = Path("out/study.json")
    path.write_text(path.read_text().replace('"alpha": 0.05', '"alpha": 0.45'))
    with pytest.warns(study.StudyWarning, match="study.json was edited"):
        assert study.run(TINY, "out", report=False).computed == 0
    assert opened(path) is not None
    merged = study.merge(["out"], "merged", report=False)
    assert merged.trace("sphere", "DE", "size").equals(whole.trace("sphere", "DE", "size"))
