"""The competitions' scores, against numbers worked by hand and against playing every pair of runs."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxode import study
from jaxode.study import StudyError, StudyWarning
from jaxode.study._analysis import scores
from study.support import write

pytestmark = pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")


def compare(rows, header="function,dim,algorithm,error", **options):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    return study.compare([write("trials.csv", "\n".join(lines))], **options)


def trials(by_problem):
    return [
        (*problem, name, error)
        for problem, own in by_problem.items()
        for name, errors in zip("ABC", own, strict=False)
        for error in errors
    ]


def test_2017():
    rows = {
        (1, 10): [(1, 3), (4, 4), (2, 2)],
        (1, 30): [(9, 11), (5, 5), (20, 20)],
        (2, 10): [(99,), (0,), (0,)],
    }
    # F2 is withdrawn. SE = 0.1 (2, 4, 2) + 0.2 (10, 5, 20), and SR = 0.1 (1.5, 3, 1.5) + 0.2 (2, 1, 3).
    with pytest.warns(StudyWarning, match="2 of the competition's 116 problems"):
        found = compare(trials(rows), suite="cec2017").scores()
    np.testing.assert_allclose(found[["error_sum", "rank_sum"]].T, [[2.2, 1.4, 4.2], [0.55, 0.5, 0.75]])
    assert found.score.tolist() == pytest.approx([70 / 2.2 + 25 / 0.55, 100, 70 / 4.2 + 25 / 0.75])
    assert found.place.tolist() == [2, 1, 3]


def test_complete_entries_of_2020_have_38_problems():
    problems = [(n, dim) for n in range(1, 11) for dim in (5, 10, 15, 20) if (n, dim) not in ((6, 5), (7, 5))]
    rows = dict.fromkeys(problems, ((1, 2), (3, 4)))
    assert "of the competition's" not in str(compare(trials(rows), suite="cec2020"))
    del rows[6, 10]
    text = " ".join(str(compare(trials(rows), suite="cec2020")).split())
    assert "37 of the competition's 38 problems" in text


def test_2020():
    rows = {(1, 5): [(0, 0), (0, 0)], (2, 20): [(1, 9), (4, 4)], (3, 10): [(2, 2), (8, 8)]}
    # SE = 0.4 (1/4, 1) + 0.2 (1/4, 1) by the best run. SR = 0.1 (1.5, 1.5) + 0.4 (2, 1) + 0.2 (1, 2).
    found = compare(trials(rows), suite="cec2020").scores()
    assert found.score.tolist() == pytest.approx([50 + 50 * 0.95 / 1.15, 12.5 + 50])


@pytest.mark.parametrize("protocol", ["cec2017", "cec2020", "cec2022"])
def test_equal_results_share_the_first_place(protocol):
    found = compare(trials({(1, 10): [(0, 0), (0, 0)]}), suite=protocol).scores()
    assert found.place.tolist() == [1, 1]
    assert found.score.tolist() == ([2, 2] if protocol == "cec2022" else [100, 100])


def test_the_example_in_the_report_of_2022():
    # From the best run to the worst. The first five reach the target, where their errors no longer count.
    rows = [
        (1, 10, name, 1e-9 / place if place <= 5 else place, 1000 * place if place <= 5 else 200_000)
        for place, name in enumerate("prqqrpqprqpr", 1)
    ]
    results = compare(rows, "function,dim,algorithm,error,nfev", suite="cec2022")
    assert results.scores().set_index("algorithm").score.to_dict() == {"p": 16, "q": 18, "r": 14}
    assert "CEC 2022 score" in str(results)
    assert "| q | 1 | 18.0 |" in results.report("out", "markdown")[0].read_text("utf-8")


HISTORIES = {"A": [(9, 2, 1), (9, 8, 7)], "B": [(3, 3, 3), (9, 2, 1)]}


def of_files():
    """Each of the three records lasts for a third of the thousand."""
    for name, runs in HISTORIES.items():
        np.savetxt(f"{name}_F1_D30.txt", np.repeat(runs, (333, 333, 334), axis=1).T)
    return study.compare([f"{name}_F1_D30.txt" for name in HISTORIES])


def test_the_u_score():
    # The target is 3. B1 is there first, then A1 and B2 together, and A2 never.
    assert of_files().scores().score.tolist() == [0.5, 3.5]


def test_2026():
    # Accuracy: A1 and B2 have 2.5 each, B1 has 1. Speed: B1 beats all three, A1 and B2 beat A2 and tie.
    found = of_files().scores("cec2026")
    assert found[["accuracy", "speed", "score"]].T.to_numpy().tolist() == [[2.5, 3.5], [1.5, 4.5], [4, 8]]


@given(arrays(float, (3, 2, 4), elements=st.integers(0, 4)))
def test_against_playing_every_pair(noise):
    histories = np.minimum.accumulate(noise, axis=2)
    target, (u, total) = histories[..., -1].mean(), np.zeros((2, 3))

    def time(run, level):
        return next((at for at, error in enumerate(run) if error <= level), np.inf)

    def point(ours, theirs):
        return (ours < theirs) + (ours == theirs) / 2

    runs = [(owner, run) for owner, own in enumerate(histories) for run in own]
    for (owner, run), (rival, other) in itertools.permutations(runs, 2):
        worse = max(run[-1], other[-1])
        total[owner] += point(run[-1], other[-1]) + point(time(run, worse), time(other, worse))
        keys = [(time(one, target), max(one[-1], target)) for one in (run, other)]
        u[owner] += point(*keys) * (owner != rival)
    assert scores.u_score(list(histories)).tolist() == u.tolist()
    assert sum(scores.speed_and_accuracy(list(histories))).tolist() == total.tolist()


def test_a_score_that_the_files_cannot_give_says_why():
    results = compare(trials({(1, 30): [(1, 2), (3, 4)]}), suite="cec2024")
    assert "needs histories" in str(results)
    with pytest.raises(StudyError, match="needs histories, which A, B did not give"):
        results.scores()
