"""Log, Integer and Choice in a study's bounds."""

from pathlib import Path

import numpy as np
import pytest

import jaxode
from jaxode import study

CODE = """
import numpy as np

def tuned(x):
    rate, n, kind, _ = x
    assert type(n) is int
    return abs(np.log10(rate) + 3) + abs(n - 2) + (kind != "b")

def sampler(objective, bounds, budget, seed):
    objective(np.random.default_rng(seed).uniform(*bounds.T, (budget, len(bounds))))
"""
STUDY = """
functions = ["tuning:tuned"]
bounds = [{log = [1e-6, 1]}, {integer = [1, 3]}, {choice = ["a", "b"]}, [7, 7]]
algorithms = ["lshade", "tuning:sampler"]
trials = 2
max_evals = 400
"""


@pytest.mark.slow
def test_a_study_stores_the_users_numbers_and_knows_its_variables():
    Path("tuning.py").write_text(CODE)
    Path("study.toml").write_text(STUDY)
    assert study.run("study.toml", "out", report=False).computed == 2
    for cell in Path("out").rglob("*.npz"):
        x, value = np.load(cell)["x"], np.load(cell)["value"]
        np.testing.assert_array_equal(x[:, 1:], [[2, 1, 7]] * 2)
        np.testing.assert_allclose(abs(np.log10(x[:, 0]) + 3), value)

    bounds = [jaxode.Log(1e-6, 1), jaxode.Integer(1, 3), jaxode.Choice(["a", "b"]), (7, 7)]
    same = {"functions": [{"id": "tuning:tuned", "bounds": bounds}], "trials": 2, "max_evals": 400}
    same["algorithms"] = ["lshade", "tuning:sampler"]
    assert study.run(same, "out", report=False).computed == 0
    bounds[2] = jaxode.Choice(["b", "a"])
    with pytest.warns(study.StudyWarning):
        assert study.run(same, "out", report=False).computed == 2


@pytest.mark.parametrize(
    ("bounds", "message"),
    [({"log": [0, 1]}, "0 < low"), ({"lag": [1, 2]}, "log"), ({"log": [1, 2]}, "your own objective")],
)
def test_bad_variables_are_refused(bounds, message):
    with pytest.raises(study.StudyError, match=message):
        study.run({"functions": ["sphere"], "algorithms": ["de"], "dims": 2, "bounds": bounds}, "out")
