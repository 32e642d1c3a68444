"""Sizes past the limits are refused from the numbers alone."""

import pytest

from jaxode.study import Study, StudyError
from jaxode.study._description.problem import ProblemSpec

SPHERE = {"functions": "sphere", "algorithms": "de", "dims": 2, "trials": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dims": 1e9}, "GB of memory.*dims must be at most 1,000,000"),
        ({"dims": [2, "1e15*D"]}, "dims must be at most"),
        ({"dims": 2e6, "max_evals": 100, "settings": {"population_size": 4}}, "dims must be at most"),
        ({"functions": [{"id": sum, "bounds": [0, 1]}], "dims": 1e9}, "dims must be at most"),
        ({"dims": 1e5, "rotate": True}, "at most 4,000"),
        ({"max_evals": 3e9}, "max_evals must be at most 2,000,000,000"),
        ({"dims": 1000, "overrides": {"sphere": {"max_evals": "1e4*D^2"}}}, "here it is 10,000,000,000"),
    ],
)
def test_refused_before_any_function_is_built(keys, message, monkeypatch):
    monkeypatch.setattr(ProblemSpec, "function", lambda self: pytest.fail("built the function"))
    with pytest.raises(StudyError, match=message):
        Study(SPHERE | keys)


def test_the_largest_budget_and_a_quick_look_past_it():
    assert len(Study(SPHERE | {"max_evals": 2e9})) == 1
    with pytest.raises(StudyError, match="at most 2,000,000,000"):
        Study(SPHERE, max_evals=2 * 10**9 + 1)
