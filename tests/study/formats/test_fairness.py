"""Sources that differ in precision, budget or bias must not produce a winner by that alone."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxode import study
from jaxode.study import StudyError, StudyWarning
from jaxode.study._analysis import precision
from jaxode.study._analysis.precision import Precision
from study.support import SMALL, write

# As in two local minima, with the differences in the last bits that real trials have.
LEVELS = np.repeat([329.45747471, 34.780273], 12) + np.random.default_rng(0).uniform(0, 1e-8, 24)


def table(name, texts, column="error", functions=("cec2014/f23",) * 12 + ("cec2014/f4",) * 12):
    lines = (f"{function},{text}" for function, text in zip(functions, texts, strict=False))
    return write(f"{name}.csv", "\n".join([f"function,{column}", *lines]))


def printed(spec, numbers=LEVELS):
    return [format(number, spec) for number in numbers.tolist()]


@pytest.mark.parametrize("spec", [".6e", ".2e", ".1e", "g", ".4g", ".6f", ".2f"])
@pytest.mark.parametrize("other", ["", ".6e"])
def test_a_sample_ties_with_its_own_print(spec, other):
    results = study.compare([table("fine", printed(other)), table("coarse", printed(spec))])
    assert results.comparisons().p_value.tolist() == [1, 1]
    assert results.ranking().mean_rank.tolist() == [1.5, 1.5]


def test_a_difference_that_the_print_shows_still_counts_and_a_coarse_source_blurs_no_other_test():
    files = [table("A", printed("")), table("B", printed("", LEVELS - 1e-4)), table("C", printed(".2e"))]
    results = study.compare([*files, table("D", printed(".6e", LEVELS + 2e-4))])
    assert results.comparisons().outcome.tolist() == ["win", "tie", "loss"] * 2
    assert any("C: printed to 3 significant digits" in note for note in results.notes)


def test_printed_values_are_as_coarse_as_their_bias_makes_them():
    values = table("B", printed(".5e", LEVELS + np.repeat([2300, 400], 12)), "value")
    assert study.compare([table("A", printed("")), values]).comparisons().p_value.tolist() == [1, 1]


def test_a_printed_mean_ties_with_its_trials():
    means = write("B.csv", "function,mean,std,runs\n23,3.29E+02,0,51\n4,3.48E+01,1.2E-13,51\n")
    results = study.compare([table("A", printed("")), means])
    assert results.comparisons().outcome.tolist() == ["tie", "tie"]
    assert results.ranking().mean_rank.tolist() == [1.5, 1.5]


@pytest.mark.parametrize("exact", [["0"], ["0.0", "200.0"], ["0", "0.994959", "1.98992", "2.98488"]])
def test_short_numbers_are_not_mistaken_for_coarse_ones(exact):
    found = precision.of_texts(exact)
    assert found is None or found.rounded(np.array([1e-7, 200.4]), np.zeros(1)) == pytest.approx(
        [1e-7, 200.4], abs=0
    )


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=8), st.sampled_from([".2e", ".6e", ".6f", ".3f"]))
def test_rounding_agrees_with_printing(numbers, spec):
    own = Precision(digits=int(spec[1]) + 1) if spec[-1] == "e" else Precision(decimals=int(spec[1]))
    theirs = np.array([float(format(number, spec)) for number in numbers])
    for number, expected in zip(numbers, theirs, strict=True):
        assert own.rounded(np.array([number]), np.array([expected])) == pytest.approx(
            [expected], rel=1e-12, abs=0
        )


@pytest.mark.parametrize(
    ("column", "start", "note"),
    [("fitness", 50, "below the function's known minimum"), ("error", -890, "off twice")],
)
def test_impossible_numbers_win_nothing(column, start, note):
    f9 = ["cec2014/f9"] * 12
    files = [table("A", range(1, 13), functions=f9), table("B", range(start, start + 12), column, f9)]
    with pytest.warns(StudyWarning, match=note):
        results = study.compare(files)
    assert results.comparisons().empty
    assert results.ranking().mean_rank.isna().all()
    assert note in str(results)
    assert note in results.report("out", "markdown")[0].read_text("utf-8")
    if column == "fitness":
        assert study.compare(files, holds="errors").comparisons().outcome.tolist() == ["loss"]


def test_a_bias_left_in_is_pointed_out_and_can_be_taken_off():
    file = write("A.csv", "function,run1,run2\ncec2014/f9,901.5,903.5\n")
    with pytest.warns(StudyWarning, match="--holds values"):
        study.compare([file])
    other = table("B", [1, 2], functions=["cec2014/f9"] * 2)
    assert study.compare([file, other], holds="values").summary()["mean"].tolist() == [2.5, 1.5]


def log(counts, function="sphere"):
    lines = [f"{function},{run},{count},{(run + 1) * 1e3 / count}" for run in range(6) for count in counts]
    return write("PSO.csv", "\n".join(["function,run,evaluations,error", *lines]))


@pytest.mark.filterwarnings("ignore:Only one algorithm")
class TestBudgets:
    def test_without_a_history_there_is_a_note(self, finished):
        with pytest.warns(StudyWarning, match="1,500 for DE.*150,000 for PSO.*favour PSO"):
            results = study.compare([finished.folder, log([150_000])])
        assert "150,000 (PSO)" in results.report("out", "markdown")[0].read_text("utf-8")

    def test_a_longer_history_is_cut(self, finished):
        with pytest.warns(StudyWarning, match="compared at 1,500 evaluations"):
            results = study.compare([finished.folder, log([100, 1500, 10**6])])
        assert results.trials.query("algorithm == 'PSO'").error.tolist() == pytest.approx(
            np.arange(1, 7) / 1.5
        )

    @pytest.mark.parametrize(("counts", "common"), [([300], 300), ([100, 1000, 10**4], 1000)])
    def test_the_study_is_cut_at_a_count_that_all_recorded(self, finished, counts, common):
        with pytest.warns(StudyWarning, match=f"compared at {common:,} evaluations"):
            results = study.compare([finished.folder, log(counts)])
        ours = results.trials.query("algorithm == 'DE' and function == 'sphere'")
        assert ours.error.tolist() == finished.history("sphere", "DE").loc[common].tolist()
        assert ours.nfev.max() <= common
        assert ours.success.tolist() == (ours.error <= 1e-6).tolist()

    @pytest.mark.filterwarnings("error:.*budgets differ")
    @pytest.mark.parametrize(
        "rows", ["sphere,0.5,1510,0\n", "sphere,1e-9,400,1\n"], ids=["overshoot", "solved"]
    )
    def test_what_is_no_other_budget(self, finished, rows):
        results = study.compare([finished.folder, write("A.csv", "function,error,nfev,success\n" + rows * 3)])
        assert not any(sample.is_cut for sample in results._data.samples.values())


def test_bare_numbers_among_several_suites_need_the_option():
    known = table("A", [1, 2], functions=["cec2014/f1", "cec2017/f1"])
    numbered = table("B", [1], functions=["F1"])
    with pytest.raises(StudyError, match=r"ambiguous.*--suite"):
        study.compare([known, numbered])
    with pytest.warns(StudyWarning, match="Only one algorithm has results on 'cec2014/f1'"):
        assert study.compare([known, numbered], suite="cec2017").comparisons().function.tolist() == [
            "cec2017/f1"
        ]


def test_a_studys_notes_reach_the_terminal_and_every_report():
    published = {"file": write("p.csv", "function,algorithm,mean\n1,DE/rand/1,5\n1,ODE,5\n")}
    with pytest.warns(StudyWarning, match="DE/rand/1"):
        study.run(SMALL | {"functions": "sphere", "published": published}, "out", report=False)
    for results in (study.load("out"), study.compare(["out"])):
        assert "DE/rand/1" in str(results)
        results.report("page", ["html", "markdown", "latex"][1:])
        assert all(
            "DE/rand/1" in Path("page", name).read_text("utf-8") for name in ("report.md", "report.tex")
        )
