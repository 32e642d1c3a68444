"""Competition files as they are published: any orientation, separator, name and numbering."""

import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from jaxode import study
from jaxode.cli import main
from jaxode.study import StudyError, StudyWarning
from jaxode.study._formats.readers import names
from study.support import write

pytestmark = pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")


def falling(records, runs, seed=0):
    """(records, runs) of errors with six digits that never rise."""
    errors = np.sort(np.random.default_rng(seed).uniform(1, 900, (records, runs)), axis=0)[::-1]
    return np.vectorize(lambda error: float(f"{error:.6g}"))(errors)


def spelt(matrix, separator=" ", end="\n", spec=".6g"):
    return "".join(separator.join(format(number, spec) for number in row) + end for row in matrix)


def save(name, matrix):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return write(name, spelt(matrix))


ERRORS = falling(14, 5)
COUNTS = [1000, 2000, 3000, 5000, *range(10_000, 100_001, 10_000)]
LAYOUTS = {
    "spaces, one trailing": spelt(ERRORS, end=" \n"),
    "padded exponents, CRLF": spelt(ERRORS, "", "\r\n", "16.7e"),
    "tabs, one trailing": spelt(ERRORS, "\t", "\t\n"),
    "commas": spelt(ERRORS, ",", spec=".6f"),
    "commas and spaces": spelt(ERRORS, ", ", ",\n"),
    "decimal commas": spelt(ERRORS, ";").replace(".", ","),
    "decimal commas and tabs": spelt(ERRORS, "\t").replace(".", ","),
    "decimal commas and spaces": spelt(ERRORS).replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', spelt(ERRORS, ",")),
    "Fortran": spelt(ERRORS, spec=".5e").replace("e", "D"),
    "MATLAB source": f"[{spelt(ERRORS, end=';' + chr(10))}]",
    "a run on each line": spelt(ERRORS.T, "\t"),
    "title and blank lines": "Results of A, 2017\n\n" + spelt(ERRORS, end="\n\n") + "% done\n",
    "named runs": "Run1,Run2,Run3,Run4,Run5\n" + spelt(ERRORS, ","),
    "named runs with spaces": "Run 1 Run 2 Run 3 Run 4 Run 5\n" + spelt(ERRORS),
    "labelled lines": "".join(f"Run {k + 1} {spelt([run])}" for k, run in enumerate(ERRORS.T)),
    "pandas": ",0,1,2,3,4\n" + spelt(np.column_stack([range(14), ERRORS]), ","),
    "a column of evaluations": "FES 1 2 3 4 5\n" + spelt(np.column_stack([COUNTS, ERRORS])),
    "a column of shares": spelt(np.column_stack([np.array(COUNTS) / 1e5, ERRORS])),
    "a column of means": "r1,r2,r3,r4,r5,Mean\n" + spelt(np.column_stack([ERRORS, ERRORS.mean(1)]), ","),
    "a last row of evaluations": spelt([*ERRORS, [100_000] * 5]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    results = study.compare([write("A_5_10.txt", LAYOUTS[layout])], suite="cec2017")
    history = results.history("cec2017/f5", "A", 10)
    assert history.index.tolist() == COUNTS
    np.testing.assert_array_equal(history, ERRORS)
    np.testing.assert_array_equal(results.trials.error, ERRORS[-1])


@given(st.integers(2, 40), st.integers(2, 12), st.booleans(), st.integers(0, 99))
def test_the_final_errors_are_right_or_the_file_is_refused(tmp_path_factory, records, runs, by_rows, seed):
    errors = falling(records, runs, seed)
    file = save(tmp_path_factory.mktemp("any") / "A_5_10.txt", errors.T if by_rows else errors)
    try:
        results = study.compare([file])
    except StudyError as error:
        assert "--runs-in" in str(error)
        results = study.compare([file], runs_in="rows" if by_rows else "columns")
    np.testing.assert_array_equal(results.trials.error, errors[-1])


@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_a_single_line_or_column_holds_final_errors(shape):
    results = study.compare([save("A_5_10.txt", np.reshape([3, 1, 2.5, 7], shape))])
    assert results.trials.error.tolist() == [3, 1, 2.5, 7]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("jSO_5_10.txt", ("jSO", "F5", 10)),
        ("EA4eigN100_10_7_20.txt", ("EA4eigN100_10", "F7", 20)),
        ("DE_F1_9_10.dat", ("DE_F1", "F9", 10)),
        ("L-SRTDE_F8_D10.txt", ("L-SRTDE", "F8", 10)),
        ("RDEx_D30_F12.txt", ("RDEx", "F12", 30)),
        ("jSOa_D30_S3.txt", ("jSOa", "F3", 30)),
        ("mLSAHDE_LR_F#3_D#30.mat", ("mLSAHDE_LR", "F3", 30)),
        ("#1570992402_F4_Min_EV.mat", ("#1570992402", "F4", None)),
        ("RDE26_CEC26_SOP_F29.txt", ("RDE26", "F29", None)),
        ("CMA-ES_func07_50D.csv", ("CMA-ES", "F7", 50)),
        ("PSO_F3_30.txt", ("PSO", "F3", 30)),
        ("PSO_F3D30.txt", ("PSO", "F3", 30)),
        ("PSO_3_dim30.txt", ("PSO", "F3", 30)),
        ("PSO/D30/F3.txt", ("PSO", "F3", 30)),
        ("PSO/3_30.txt", ("PSO", "F3", 30)),
        ("results.csv", ("results", None, None)),
    ],
)
def test_names(path, expected):
    assert names.parse(Path(path))[:3] == expected


def test_the_last_row_of_2022_counts_only_where_the_records_bear_it_out():
    errors = falling(16, 4)
    errors[12:, :3] = [0, 1e-8, 4e-9]  # between the records at 31,697 and 50,237 evaluations
    with pytest.warns(StudyWarning, match="disagrees with the records|less than the budget"):
        results = study.compare([save("A_1_10.txt", [*errors, [40_000, 200_000, 11, 15_000]])])
    assert results.trials.function[0] == "cec2022/f1"
    assert results.trials.nfev.tolist() == [40_000, 50_237, 50_237, 200_000]
    assert results.trials.success.tolist() == [True, True, True, False]
    assert results.history("cec2022/f1", "A").iloc[-1].tolist() == [0, 0, 0, errors[-1, 3]]


@pytest.mark.parametrize("layout", ["1000", "initial first", "evaluations last", "runs in rows"])
@pytest.mark.parametrize("suffix", [".txt", ".mat", " text.mat"])
def test_the_layouts_since_2024(layout, suffix):
    errors = falling(1000, 3)
    matrix = np.array([[901] * 3, *errors] if layout == "initial first" else errors)
    matrix = np.array([*errors, [300_000] * 3]) if layout in ("evaluations last", "runs in rows") else matrix
    matrix, name = matrix.T if layout == "runs in rows" else matrix, f"A_F4_Min_EV{suffix}"
    savemat(name, {"anything": matrix, "seed": 1}) if suffix == ".mat" else save(name, matrix)
    history = study.compare([name], numbering="report").history("cec2017/f5", "A", 30)
    assert history.index.tolist() == list(range(300, 300_001, 300))
    np.testing.assert_array_equal(history, errors)


def test_an_ambiguous_numbering_names_the_option_that_settles_it(capsys):
    files = [save(f"{name}_F8_D30.txt", falling(1000, 2)) for name in "AB"]
    assert main(["compare", *files, "--suite", "cec2017"]) == 2
    assert "--numbering" in capsys.readouterr().err
    assert main(["compare", *files, "--numbering", "report", "--numbering", "B=code"]) == 0
    assert re.findall(r"(?m)^cec2017/(f\d) +30 +(\w)", capsys.readouterr().out) == [("f9", "A"), ("f8", "B")]
    assert study.compare(files, suite="cec2024").trials.function.unique().tolist() == ["cec2017/f9"]


def test_whole_sets_show_their_numbering():
    for place, number in enumerate([1, *range(3, 31)], 1):
        save(f"entries/closed/A_{place}_10.txt", ERRORS + number)
        save(f"entries/B_{number}_10.txt", ERRORS + number)
    write("entries/notes.txt", "Thanks for organising.")
    results = study.compare(["entries"], suite="cec2017")
    assert results.comparisons().p_value.tolist() == [1] * 29
    assert any("notes.txt: passed over" in note for note in results.notes)


@pytest.mark.parametrize("kind", ["folder", "glob", "zip", "gztar"])
def test_folders_and_archives(kind):
    files = [save(f"CEC2014/A/A_{number}_10.txt", ERRORS * number) for number in (2, 10)]
    sources = {"folder": ["CEC2014"], "glob": files}.get(kind) or [
        shutil.make_archive("a", kind, ".", "CEC2014")
    ]
    summary = study.compare(sources).summary()
    assert summary[["function", "algorithm"]].to_numpy().tolist() == [
        ["cec2014/f2", "A"],
        ["cec2014/f10", "A"],
    ]
    assert summary["mean"].tolist() == pytest.approx(ERRORS[-1].mean() * np.array([2, 10]), rel=1e-5)


def test_an_archive_writes_nothing_outside_its_scratch_folder(tmp_path):
    with tarfile.open("a.tar", "w") as archive:
        archive.add(save("A_1_10.txt", ERRORS), "../" * 12 + f"{tmp_path}/escaped/A_1_10.txt")
    assert len(study.compare(["a.tar"]).trials) == 5
    assert not Path("escaped").exists()


def test_tables_whose_names_look_like_a_functions_stay_sources_of_their_own():
    files = [write(name, "function,algorithm,error\nf,DE,1\n") for name in ("s1.csv", "run_2_3.csv")]
    assert study.compare(files).trials[["dim", "algorithm"]].to_numpy().tolist() == [
        [None, "DE [s1.csv]"],
        [None, "DE [run_2_3.csv]"],
    ]


def test_errors_that_look_like_the_numbers_of_the_runs():
    history = study.compare([save("A_1_10.txt", [[1, 2, 3]] * 14)]).history("F1", "A")
    assert history.to_numpy().tolist() == [[1, 2, 3]] * 14


def test_first_and_corrected_files_are_not_pooled():
    for folder in ("first", "corrected"):
        save(f"all/{folder}/A_1_10.txt", ERRORS)
    assert set(study.compare(["all"]).trials.algorithm) == {"A [first]", "A [corrected]"}


def test_a_missing_record_keeps_the_error_before_it():
    errors = ERRORS.copy()
    errors[-1, 0] = np.nan
    with pytest.warns(StudyWarning, match="missing or NaN"):
        assert study.compare([save("A_1_10.txt", errors)]).trials.error[0] == ERRORS[-2, 0]


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("A_1_10.txt", spelt(ERRORS)[:-20], {}, "line 14: 3 numbers where other lines have 5"),
        ("A_1_10.txt", spelt(ERRORS) + "1 2 oops 4 5", {}, "line 15: 'oops' is not a number"),
        ("A_1_10.txt", "1.5 2.5 oops 4.5 5.5\n" + spelt(ERRORS), {}, "line 1: 'oops' is not a number"),
        ("A_1_10.txt", "#DIV/0! 2 3 4 5\n" + spelt(ERRORS), {}, "line 1: '#DIV/0!' is not a number"),
        ("A_1_10.txt", "9 8 7\n6 5 4\n3.5 2 1", {}, "--runs-in"),
        ("A_1_10.txt", "1,5\n2,5\n", {}, "could be two numbers"),
        ("A_1_10.txt", "", {}, "holds no numbers"),
        ("A.txt", spelt(ERRORS), {}, "as in NAME_9_10.txt"),
        ("A_13_10.txt", spelt(ERRORS), {"suite": "cec2022"}, "cec2022 has no F13"),
        ("A_1_10.txt", spelt(ERRORS), {"suite": "cec2071"}, "Choose from"),
        ("A_1_10.txt", spelt(ERRORS), {"budget": {"B": 5}}, "no file holds 'B'"),
        ("A_1_10.mat", "MATLAB 5.0\0" + "\0" * 200, {}, "cannot be read as a MATLAB file"),
        ("A_1_10.zip", "not a zip", {}, "cannot be unpacked"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_is_named(name, text, options, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        study.compare([write(name, text)], **options)


def test_a_layout_of_another_suite_is_not_matched_with_the_study(finished):
    with pytest.raises(StudyError, match=r"layout of cec2022.*--suite"):
        study.compare([finished.folder, save("A_1_10.txt", [*falling(16, 3), [200_000] * 3])])
