"""Quantities that a study records."""

import numpy as np
import pytest

import jaxode
from jaxode import study
from jaxode.study import Study, StudyError

BASE = {"functions": "sphere", "dims": 2, "trials": 2, "max_evals": 400}


def files(**keys):
    return [record["file"] for record in Study(BASE | keys)._records]


def counting(step):
    class Counting(jaxode.Algorithm):
        population_size: int = 10

        def propose(self, key, population, state, controls):
            return population.points / 2

        def quantities(self, state, outcome):
            return {"count": step * (outcome.before.generation + 1)}

    return Counting()


def test_a_trace_reaches_the_results_and_the_report(tmp_path):
    algorithms = {"Own": counting(3), "DE": jaxode.DE(population_size=10)}
    results = study.run(BASE | {"algorithms": algorithms, "traces": "count"}, tmp_path)
    trace = results.trace("sphere", "Own", "count")
    # Ten evaluations make the first population, and ten more each generation.
    np.testing.assert_array_equal(trace.loc[[40, 200, 400]], [[9, 9], [57, 57], [117, 117]])
    assert "Trace of count" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(StudyError, match="traced nothing"):
        results.trace("sphere", "DE", "count")


def test_only_cells_that_record_something_change_their_identity():
    plain, traced = files(algorithms=["de", "ode"]), files(algorithms=["de", "ode"], traces="jump_survivors")
    assert plain[0] == traced[0] and plain[1] != traced[1]
    assert plain == files(algorithms=["de", "ode"], traces=False)


def test_an_edit_of_a_traced_quantity_is_noticed():
    first, second = (files(algorithms={"Own": counting(step)}, traces=True) for step in (1, 2))
    assert first != second


@pytest.mark.parametrize(("traces", "message"), [(["sise"], "Did you mean 'size'"), (3, "must be true, or")])
def test_unknown_names_are_refused(traces, message):
    with pytest.raises(StudyError, match=message):
        files(algorithms="de", traces=traces)
