"""Small samples with ties, against counting every arrangement."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxode.study._analysis import statistics

tied = st.lists(st.sampled_from([0.0, 1.0, 2.0, 5.0]), min_size=3, max_size=5).map(np.array)


def twice_the_tail(arrangements, observed):
    return min(
        1,
        2
        * min(
            np.mean(np.less_equal(arrangements, observed)), np.mean(np.greater_equal(arrangements, observed))
        ),
    )


@pytest.mark.parametrize(
    ("test", "p_value"), [("rank-sum", 2 / 20), ("signed-rank", 2 / 8), ("t-test", 2 / 20)]
)
def test_three_against_three_cannot_win(test, p_value):
    assert statistics.difference(np.zeros(3), np.ones(3), test) == (pytest.approx(p_value), 1)


@given(tied, tied)
def test_rank_sum(ours, theirs):
    ranks = stats.rankdata([*ours, *theirs])
    sums = [sum(chosen) for chosen in itertools.combinations(ranks, len(ours))]
    expected = twice_the_tail(sums, ranks[: len(ours)].sum())
    assert statistics.difference(ours, theirs, "rank-sum").p_value == pytest.approx(expected)


def test_a_few_failures_among_many_solved_trials_are_a_small_sample():
    # All four failures fall to one side. The normal approximation gives 0.04.
    found = statistics.difference(np.zeros(25), np.r_[np.zeros(21), 1, 2, 3, 4], "rank-sum")
    assert found.p_value == pytest.approx(2 * math.comb(25, 4) / math.comb(50, 4))


def test_signed_rank_beyond_the_size_at_which_scipy_counts():
    gains = np.array([1.0] * 8 + [-1.0] * 2 + [2.0] * 3 + [-3.0])
    ranks = stats.rankdata(np.abs(gains))
    sums = np.array(list(itertools.product((0, 1), repeat=len(gains)))) @ ranks
    expected = twice_the_tail(sums, ranks[gains > 0].sum())
    assert statistics.difference(0 * gains, gains, "signed-rank").p_value == pytest.approx(expected)


def test_t_test():
    pooled = np.array([0.0, 0, 1, 1, 1, 4, 9])

    def size_of_t(chosen):
        one, other = pooled[list(chosen)], np.delete(pooled, chosen)
        return abs(one.mean() - other.mean()) / math.sqrt(one.var(ddof=1) / 3 + other.var(ddof=1) / 4)

    sizes = [size_of_t(chosen) for chosen in itertools.combinations(range(7), 3)]
    expected = np.mean(np.array(sizes) >= sizes[0] - 1e-9)
    assert statistics.difference(pooled[:3], pooled[3:], "t-test").p_value == pytest.approx(expected)


def test_friedman():
    # One of three wins each of three problems, and the others tie: 3 of 27 outcomes have a single winner.
    found = statistics.friedman(np.array([[0, 1, 1]] * 3), 0.05)
    assert (found.p_value, found.concordance) == pytest.approx((3 / 27, 1))


def test_effect_sizes_over_functions():
    # Ranks 1, 2 and 3 of the gains, of which 2 is a loss.
    assert statistics.rank_biserial(np.array([0.0, 2, 0, 7]), np.array([1.0, 0, 3, 7])) == pytest.approx(
        2 / 6
    )
    # W = chi^2 / (n (k - 1)), with chi^2 = 4.5.
    scores = np.array([[1, 2, 3], [10, 30, 20], [5, 6, 7], [0.2, 0.1, 0.3]])
    assert statistics.friedman(scores, 0.05).concordance == pytest.approx(4.5 / 8)
