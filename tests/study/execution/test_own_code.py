"""A cell is computed anew when the user's code or data changes, and only then."""

import errno
import json
import shutil
import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jaxode import study
from jaxode.study import StudyWarning
from jaxode.study._description import identity
from study.support import SMALL, posix_only

RELEASED = Path(__file__).parents[1] / "version1" / "own"


def spec(function, **entry):
    own = {"id": function, "bounds": [-5, 5], "dims": 2} | entry
    return {"functions": [own], "algorithms": {"DE": {"population_size": 8}}, "trials": 2, "max_evals": 160}


def run(description, out="out", **options):
    return study.run(description, out, report=False, compile_cache=False, **options)


@pytest.mark.parametrize("entry", [{}, {"shift": 0.5}, {"options": {"host": True}}], ids=str)
def test_a_change_after_the_study_was_made_is_seen(entry):
    class Model:
        floor = np.zeros(1)

    made = study.Study(spec(lambda x: (x**2).sum() + Model.floor.sum() * (x[0] < 9), **entry))
    assert (run(made).computed, run(made).computed) == (1, 0)
    Model.floor = np.full(1, 100.0)
    with pytest.warns(StudyWarning, match="function changed"):
        assert run(made).trials.value.min() >= 100


def test_the_same_mathematics_is_the_same_cell():
    def file(function, **entry):
        return study.Study(spec(function, **entry))._records[0]["file"]

    assert file(lambda x: jnp.sum(x * x)) == file(lambda point: (point * point).sum())
    data = [{"options": {"args": [np.full(2, number)]}} for number in (1.0, 1.0, 2.0)]
    assert file(jnp.dot, **data[0]) == file(jnp.dot, **data[1]) != file(jnp.dot, **data[2])


def test_untraced_code_in_doubt_is_computed_anew():
    source = (1.0 for _ in range(10**9))
    description = spec(lambda x: x.sum() + next(source), options={"host": True})
    with pytest.warns(StudyWarning, match="cannot be read|function changed"):
        assert (run(description).computed, run(description).computed) == (1, 1)


def test_cells_outlast_the_version_that_traced_them(monkeypatch):
    scale = np.ones(1)
    description = spec(lambda x: jnp.sum(scale * x**2))
    with monkeypatch.context() as earlier:
        earlier.setattr(identity, "tracer_version", lambda: "an earlier JAX")
        earlier.setattr("jaxode._compile.identity.Identity.for_storing", lambda self: "another trace")
        stored = run(description).trials
    assert identity.tracer_version() != "an earlier JAX"
    with warnings.catch_warnings(action="error"):
        again = run(description)
    assert (again.computed, again.trials.value.tolist()) == (0, stored.value.tolist())


@pytest.mark.parametrize("floor", ["0.0", "100.0"])
def test_released_cells_count_unless_their_objective_has_changed(floor):
    # That version's hashes of code depend on the version of Python.
    folder = RELEASED / "python{}{}".format(*sys.version_info)
    if not folder.exists():
        pytest.skip("no sample for this Python")
    shutil.copytree(folder, "out")
    shutil.copy(RELEASED / "study.toml", ".")
    Path("mine.py").write_text((RELEASED / "mine.py").read_text().replace("0.0", floor))
    stored = study.load("out").trials
    with warnings.catch_warnings(action="error" if floor == "0.0" else "ignore"):
        results = run("study.toml", time_limit=0)
    if floor == "0.0":
        assert results.trials.value.tolist() == stored.value.tolist()
    assert len(results.missing) == (0 if floor == "0.0" else 4)
    assert len(json.loads(Path("out/study.json").read_text())["cells"]) == 4


@posix_only
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_will_do(code, monkeypatch, finished):
    def flock(*_):
        raise OSError(code, "No locks")

    monkeypatch.setattr("fcntl.flock", flock)
    assert run(SMALL).trials.value.tolist() == finished.trials.value.tolist()
