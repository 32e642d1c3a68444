"""Feasible trials come first, then infeasible ones by violation, then failed ones, under every test."""

import numpy as np
import pytest
from scipy import stats

from jaxode.study import Results
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._description.baselines import Column
from jaxode.study._description.rules import ComparisonRules
from jaxode.study._formats.readers.reading import trial_columns

STEPS = np.arange(12) / 16
TESTS = ["rank-sum", "signed-rank", "t-test"]
IN_ORDER = {
    "good": {"value": 5 + STEPS, "violation": 0.0},
    "poor": {"value": 9 + STEPS, "violation": 0.0},
    "nearly": {"value": 3 + STEPS, "violation": 1 + STEPS},
    "far": {"value": 1 + STEPS, "violation": 7 + STEPS},
    "crashed": {"value": np.repeat([np.nan, -np.inf], 6), "violation": 0.0},
}


def results_of(test="rank-sum", has_target=False, **algorithms):
    row, first = Row("beam", 2), next(iter(algorithms))
    samples = {
        (row, name): Sample(row, name, trial_columns(12, **own), has_target)
        for name, own in algorithms.items()
    }
    baselines = {name: None if name == first else first for name in algorithms}
    data = Dataset("", samples, [Column(name, name, {}) for name in algorithms], baselines, ComparisonRules())
    return Results(data.revised(None, test=test))


@pytest.mark.parametrize("test", TESTS)
def test_each_kind_beats_the_next(test):
    names = list(IN_ORDER)
    for at, name in enumerate(names):
        results = results_of(test, **{name: IN_ORDER[name]} | IN_ORDER)
        assert results.comparisons().outcome.tolist() == ["win"] * at + ["loss"] * (4 - at)
        assert results.ranking().sort_values("mean_rank").algorithm.tolist() == names


def test_the_p_value_is_that_of_the_order():
    rng = np.random.default_rng(0)
    values, violations = rng.uniform(size=(2, 12)), rng.uniform(-1, 1, (2, 12)).clip(0)
    own = [{"value": one, "violation": other} for one, other in zip(values, violations, strict=True)]
    results = results_of("t-test", A=own[0], B=own[1])
    found, order = results.comparisons().iloc[0], np.where(violations > 0, 1 + violations, values)
    assert (found.test, found.p_value) == ("rank-sum", pytest.approx(stats.mannwhitneyu(*order).pvalue))
    assert "rank-sum test" in results.notes[0]
    summary = results.summary().iloc[0]
    assert summary["mean"] == pytest.approx(values[0, violations[0] == 0].mean())
    assert summary.feasible_rate == np.mean(violations[0] == 0)
    assert results.trials.violation.tolist() == violations.ravel().tolist()


def test_one_failure_ranks_before_many():
    once, often = ({"value": np.where(np.arange(12) < count, np.nan, 1 / count)} for count in (1, 11))
    assert results_of(often=often, once=once).ranking().mean_rank.tolist() == [2, 1]


@pytest.mark.parametrize("test", TESTS)
def test_giving_up_early_saves_no_evaluations(test):
    solves = {"error": 0.0, "nfev": 900 + 16 * STEPS, "success": True}
    quits = {"error": 5.0, "nfev": 20 + 16 * STEPS}
    cheats = solves | {"nfev": 20, "violation": 1.0}
    results = results_of(test, True, solves=solves, quits=quits, cheats=cheats)
    assert results.comparisons("evaluations").outcome.tolist() == ["loss", "loss"]
    assert results.ranking("evaluations").mean_rank.tolist() == [1, 2, 3]
