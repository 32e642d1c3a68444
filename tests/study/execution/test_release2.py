"""What release 9459fb5 stored opens whole, and none of its cells is computed again."""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxode import study

RELEASED = Path(__file__).parents[1] / "release2"
SAMPLES = sorted(path.name for path in RELEASED.glob("python*"))


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_folder_and_its_export_open(sample):
    stored = pd.read_csv(RELEASED / sample / "trials.csv", float_precision="round_trip")
    results = study.load(RELEASED / sample)
    assert (len(stored), results.missing) == (18, [])
    pd.testing.assert_frame_equal(results.trials[stored.columns], stored, check_dtype=False, check_exact=True)
    assert results.trace("mine:bowl", "Mirror", "size").iloc[-1].tolist() == [8, 8]
    with warnings.catch_warnings(action="ignore"):
        exported = study.compare([RELEASED / sample / "cec"])
    # Only the export's key knows the label with its colon, and the budget.
    history = exported.history("mine:bowl", "Sampler")
    assert history.index[-1] == 80
    np.testing.assert_array_equal(history.iloc[-1], results.history("mine:bowl", "Sampler").iloc[-1])


def test_no_cell_is_computed_again():
    sample = "python{}{}".format(*sys.version_info)  # hashes of code depend on the version of Python
    if sample not in SAMPLES:
        pytest.skip("no sample for this Python")
    shutil.copytree(RELEASED, "kept")
    stored = study.load(f"kept/{sample}").trials
    with warnings.catch_warnings(action="error", category=study.StudyWarning):
        results = study.run("kept/study.toml", f"kept/{sample}", report=False, time_limit=0)
    assert (results.computed, results.missing) == (0, [])
    pd.testing.assert_frame_equal(results.trials, stored)
