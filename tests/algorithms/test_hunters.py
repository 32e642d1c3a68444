"""GWO and WOA, and the best-ever points that they steer by."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxode
from algorithms.steps import population
from jaxode import parts
from jaxode._engine.feasibility import scores_of
from jaxode._engine.state import Evaluation
from jaxode.algorithms._hunters import leader_rows
from jaxode.operators._ranking import Scores

leaders_of = jax.jit(leader_rows)
SCORE = st.tuples(st.sampled_from([0.0, 0.0, 1.0]), st.sampled_from([1.0, 2.0, 3.0, 4.0, 5.0, np.inf]))


@given(st.lists(SCORE, min_size=12, max_size=12))
def test_the_leaders_are_those_of_the_authors_loop(scores):
    rows = [0, 1, 2]
    for row, score in enumerate(scores[3:], start=3):
        if score < scores[rows[0]]:
            rows[0] = row
        if scores[rows[0]] < score < scores[rows[1]]:
            rows[1] = row
        if scores[rows[0]] < score and scores[rows[1]] < score < scores[rows[2]]:
            rows[2] = row
    violation, value = np.float32(scores).T
    assert leaders_of(Scores(value, violation)).tolist() == rows


def test_best_ever_points_are_ranked_anew_as_an_equality_tightens():
    @jax.jit
    def kept(forgiven):
        def batch(points, values, misses):
            evaluation = Evaluation(np.float32(values), np.zeros(3, np.float32), np.float32(misses))
            return parts.Offspring(np.float32(points)[:, None], None, None, None, evaluation)

        first, second = batch([1, 2, 3], [5, 0, 7], [0, 0.5, 0]), batch([4, 5, 6], [6, 1, -9], [0, 0.1, 2])
        members = population([0, 0, 0])._replace(points=first.points, evaluation=first.evaluation)
        best = parts.BestEver.empty(members, 2)
        for offspring, amount in ((first, 1.0), (second, forgiven)):
            after = members._replace(score=lambda evaluation, amount=amount: scores_of(evaluation, amount))
            best = best.updated(parts.Outcome(members, offspring, after, None, True, 3))
        return best.points[:, 0]

    assert [kept(amount).tolist() for amount in (1.0, 0.2, 0.0)] == [[2, 5], [5, 1], [1, 4]]


@pytest.mark.slow
def test_the_wolves_design_a_pressure_vessel():
    vessel = jaxode.functions.get("engineering/f2")
    trials = jaxode.minimize(vessel, None, "gwo", trials=9, max_evals=15_000).trials
    assert not trials.violation.any()
    assert np.median(trials.fun) < 1.1 * vessel.f_opt
