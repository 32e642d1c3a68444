"""The statistics, against numbers worked by hand, brute force and published tables."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxode import study
from jaxode.study._analysis import statistics
from study.support import write

samples = st.lists(st.sampled_from([0.0, 1e-300, 1.0, 2.0, 1e300, math.inf]), min_size=5, max_size=5).map(
    np.array
)


def compare(rows, header="function,algorithm,error", **options):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return study.compare([write("trials.csv", "\n".join(lines))], **options)


def errors(**by_algorithm):
    return [("f", name, error) for name, own in by_algorithm.items() for error in own]


@pytest.mark.filterwarnings("ignore:.*few trials")
def test_the_measures_of_the_ode_paper():
    trials = [("DE", 0, 100, 1), ("DE", 0, 300, 1), ("DE", 4, 1000, 0), ("DE", 8, 1000, 0)]
    trials += [("ODE", 0, 40, 1), ("ODE", 0, 60, 1), ("Never", 1, 1000, 0)]
    rows = [("f", *trial) for trial in trials]
    summary = compare(rows, "function,algorithm,error,nfev,success").summary().set_index("algorithm")
    effort = ["evaluations", "success_rate", "success_performance", "ert", "acceleration_rate"]
    expected = [[200, 0.5, 400, 1200, np.nan], [50, 1, 50, 50, 4], [np.nan, 0, np.inf, np.inf, np.nan]]
    np.testing.assert_allclose(summary[effort], expected)
    spread = summary.loc["DE", ["mean", "std", "best", "median", "worst"]].tolist()
    assert spread == pytest.approx([3, math.sqrt(44 / 3), 0, 2, 8])


@pytest.mark.parametrize(
    ("test", "p_value"),
    [
        ("rank-sum", 2 / math.comb(12, 6)),  # the two most extreme of all splits
        ("signed-rank", 2 / 2**6),  # the two most extreme of all signs
        ("t-test", 3.2e-6),  # t = 10 / sqrt(3.5 / 3) = 9.26 with 10 degrees of freedom
    ],
)
def test_tests_on_samples_that_do_not_overlap(test, p_value):
    rows = errors(A=range(11, 17), Better=range(1, 7), Worse=range(21, 27))
    found = compare(rows, test=test).comparisons()
    assert found.p_value.tolist() == pytest.approx([p_value] * 2, rel=0.01)
    assert found[["outcome", "effect_size"]].to_numpy().tolist() == [["win", 1], ["loss", 0]]


@pytest.mark.parametrize("test", ["rank-sum", "signed-rank", "t-test"])
@pytest.mark.parametrize("value", [0, 315.2441, math.inf])
@pytest.mark.filterwarnings("error")
def test_equal_samples_tie(test, value):
    results = compare(errors(A=[value] * 7, B=[value] * 7, C=[value] * 7), test=test)
    assert results.comparisons()[["p_value", "outcome"]].to_numpy().tolist() == [[1, "tie"]] * 2
    assert results.ranking().mean_rank.tolist() == [2, 2, 2]
    assert value == math.inf or results.summary()["std"].tolist() == [0, 0, 0]


def test_errors_under_the_floor_are_zero_only_where_the_suite_says_so():
    pairs = [("A", 9e-9), ("B", 1e-12)] * 8
    results = compare([(function, *pair) for function in ("cec2014/f1", "ode2008/f1") for pair in pairs])
    assert results.summary()["mean"].tolist() == pytest.approx([0, 0, 9e-9, 1e-12], abs=0)
    assert results.comparisons().outcome.tolist() == ["tie", "win"]


@pytest.mark.filterwarnings("ignore:.*budgets differ")
def test_trials_that_reached_the_target_tie_and_failures_rank_last():
    rows = [("f", "A", 9e-9, 500 + k, 1) for k in range(8)] + [("f", "B", 1e-9, 100 + k, 1) for k in range(8)]
    rows += [("f", "GivesUp", 1, 10, 0)] * 8
    results = compare(rows, "function,algorithm,error,nfev,success")
    assert results.comparisons("error").outcome.tolist() == ["tie", "loss"]
    assert results.comparisons("evaluations").outcome.tolist() == ["win", "loss"]


def test_rounding_is_no_difference_but_a_tiny_error_is():
    level = 315.24410218565
    results = compare(errors(A=[level + 5e-13] * 8, Same=[level] * 8, Better=[level - 1e-7] * 8))
    assert results.comparisons().outcome.tolist() == ["tie", "win"]
    assert compare(errors(A=[1e-200] * 8, B=[1e-201] * 8)).comparisons().outcome.tolist() == ["win"]


@pytest.mark.parametrize(("trials", "too_few"), [(3, True), (4, False)])
def test_a_tie_that_no_data_could_break_is_pointed_out(trials, too_few):
    # The least two-sided p is 2 / C(2n, n): 0.1 for three trials, and 0.029 for four.
    results = compare(errors(A=range(trials), B=range(trials)))
    assert ("Too few trials" in str(results)) == too_few


def test_holm():
    adjusted = statistics.holm([0.01, 0.04, np.nan, 0.03, 0.005])
    np.testing.assert_allclose(adjusted, [0.03, 0.06, np.nan, 0.06, 0.02])


def test_the_correction_is_over_the_functions():
    # Four against four without overlap: p = 2 / 70, and twice that is over 0.05.
    rows = [(f, name, k + offset) for f in "fg" for name, offset in (("A", 10), ("B", 0)) for k in range(4)]
    counts = ["wins", "ties", "losses"]
    assert compare(rows).ranking().loc[1, counts].tolist() == [0, 2, 0]
    assert compare(rows, correction="none").ranking().loc[1, counts].tolist() == [2, 0, 0]
    assert compare(rows, alpha=0.1, baseline="B").ranking().loc[0, counts].tolist() == [0, 0, 2]


def test_friedman_and_nemenyi():
    scores = np.array([[1, 2, 3], [10, 30, 20], [5, 6, 7], [0.2, 0.1, 0.3]])
    found = statistics.friedman(scores, 0.05)
    assert found.mean_ranks.tolist() == [1.25, 2, 2.75]
    # chi^2 = 4 (0.75^2 + 0.75^2) = 4.5 on 2 degrees of freedom; q = 2.343 (Demsar 2006, Table 5).
    assert found.p_value == pytest.approx(math.exp(-4.5 / 2))
    assert found.critical_difference == pytest.approx(2.343 * math.sqrt(12 / 24), rel=1e-3)
    assert statistics.friedman(scores[:, ::2], 0.05).p_value == pytest.approx(2 / 2**4)


def test_bootstrap_intervals_cover_the_truth_about_as_often_as_they_say():
    draws = np.random.default_rng(0).normal(10, 1, (200, 2, 40))
    ratio = statistics.ratio_of_means
    means = [statistics.bootstrap_interval(np.mean, a, alpha=0.2) for a, _ in draws]
    ratios = [statistics.bootstrap_interval(ratio, 2 * a, b, alpha=0.2) for a, b in draws]
    for intervals, truth in ((means, 10), (ratios, 2)):
        assert 0.7 < np.mean([low < truth < high for low, high in intervals]) < 0.88


@given(samples, samples, st.sampled_from(["rank-sum", "signed-rank", "t-test"]))
def test_swapping_the_samples_mirrors_the_result(ours, theirs, test):
    beaten = np.mean([(a < b) + (a == b) / 2 for a, b in itertools.product(ours, theirs)])
    assert statistics.effect_size(ours, theirs) == pytest.approx(beaten)
    one, other = statistics.difference(ours, theirs, test), statistics.difference(theirs, ours, test)
    assert (one.p_value, one.direction) == (pytest.approx(other.p_value, nan_ok=True), -other.direction)


@pytest.mark.parametrize("solved", [True, False])
def test_the_errors_are_ranked_too_where_nothing_reaches_the_target(solved):
    rows = [
        f"{function},{name},{error},100,{solved or function == 'f'}"
        for function in "fg"
        for error, name in enumerate("AB")
    ]
    write("mine.csv", "\n".join(["function,algorithm,error,nfev,success", *rows]))
    printed = str(study.compare(["mine.csv"], columns={"success": "reached"}))
    assert "Ranking by evaluations" in printed
    assert ("Ranking by final error" in printed) != solved
