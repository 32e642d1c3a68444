"""Users' CSV files: per-trial results for `compare`, and published tables."""

import codecs
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from jaxode import study
from jaxode.study import StudyError, StudyWarning
from study.support import SMALL, write

CLEAN = """\
function,dim,algorithm,trial,error,nfev,success
Müller,10,DE,0,1.5,1000000,false
Müller,10,DE,1,2.5e-09,12000,true
Müller,10,ODE,0,1.234,1000000,false
Müller,10,ODE,1,0.0,7000,true
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
MESSY = {
    "clean": CLEAN.encode(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": GERMAN.encode(),
    "thousands": GERMAN.replace("1000000", "1.000.000").replace("12000", "12.000").encode(),
    "quoted thousands": CLEAN.replace("12000", '"12,000"').encode(),
    "letter case": (
        HEADER.upper() + "".join(ROWS).replace("true", "TRUE").replace("ODE,1", "ode,1")
    ).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,\n").encode(),
    "title": f"My results, 2024\n\n{CLEAN}".encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "1e6": CLEAN.replace("1000000", "1e6").replace(",10,", ",10.0,").encode(),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1).encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "joined files": "".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]).encode(),
    "other names": CLEAN.replace("function,dim,algorithm,trial", "Problem,D,Method,Run").encode(),
}


def assert_is_clean(results):
    assert results.trials[HEADER.strip().split(",")].to_numpy().tolist() == [
        ["Müller", 10, "DE", 0, 1.5, 10**6, False],
        ["Müller", 10, "DE", 1, 2.5e-9, 12000, True],
        ["Müller", 10, "ODE", 0, 1.234, 10**6, False],
        ["Müller", 10, "ODE", 1, 0, 7000, True],
    ]


@pytest.mark.parametrize("name", MESSY)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(name):
    Path("t.csv").write_bytes(MESSY[name])
    assert_is_clean(study.compare(["t.csv"]))


@pytest.mark.parametrize("rows", [4, 1])
def test_a_windows_code_page_in_all_rows_or_in_one(rows):
    Path("t.csv").write_bytes(CLEAN.encode().replace("ü".encode(), "ü".encode("cp1252"), rows))
    with pytest.warns(StudyWarning, match="line 2, is not UTF-8"):
        assert_is_clean(study.compare(["t.csv"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("function;error\nf;1,234\n", "line 2: the error '1,234' could be 1234 or the fraction 1.234"),
        ("function,error,nfev\nf,0,12.000\n", "line 2: the nfev '12.000' could be"),
        ("function,error\nf,1,5\n", "line 2: 3 cells under a header of 2"),
        ("function,error\nf,1\nf,#DIV/0!\n", "line 3: the error '#DIV/0!' is not a number"),
        ('function,error\n"f,1\nf,2\n', "line 2: a quotation mark is never closed"),
        ("function,error\n,1\n", "line 2: the function is empty"),
        ("function,dim,error\nf,2,1\nf,,1\n", "line 3: the dim is empty"),
        ("function,error,nfev\nf,0.5,34.086\n", "not 34.086. Leave out any thousands separators"),
        ("function,eror\nf,1\n", "needs a column `error` or `value`"),
        ("function,error,Error\nf,1,2\n", "more than one column"),
        ("function,trial,error\nf,1,1\nf,1,2\n", "line 3: this trial is on line 2 already"),
        ("function,error,success\nf,1,perhaps\n", "must be true or false"),
        ("function,error\n", "a header but no rows"),
        ("", "It is empty"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        study.compare([write("t.csv", text)])


def test_a_misspelt_algorithm_does_not_pass_silently():
    with pytest.warns(StudyWarning, match=re.escape("'ED' has 1 of 3 on f (line 3)")):
        study.compare([write("t.csv", "function,algorithm,error\nf,DE,1\nf,ED,2\nf,DE,3\nf,DE,4\n")])


def test_a_file_beyond_the_limit_is_not_read():
    with open("t.csv", "wb") as file:
        file.truncate(51 * 10**6)
    with pytest.raises(StudyError, match="limit of 50 MB"):
        study.compare(["t.csv"])


def test_trials_csv_gives_the_statistics_of_its_folder(finished):
    from_file = study.compare([finished.folder / "trials.csv"])
    pd.testing.assert_frame_equal(from_file.comparisons("evaluations"), finished.comparisons("evaluations"))
    columns = ["function", "algorithm", "mean", "std", "mean_low", "ert", "acceleration_rate"]
    pd.testing.assert_frame_equal(from_file.summary()[columns], finished.summary()[columns])


def test_a_file_beside_a_folder(finished):
    rows = "".join(f"{function},{error}\n" for function in ("ODE2008/F1", "Wide") for error in range(1, 7))
    results = study.compare([finished.folder, write("PSO.csv", f"function,error\n{rows}")])
    theirs = results.comparisons().query("algorithm == 'PSO'")
    assert theirs[["function", "dim", "outcome"]].to_numpy().tolist() == [
        ["sphere", 3, "loss"],
        ["wide", 3, "loss"],
    ]
    assert "PSO" in results.report("page", "html")[0].read_text("utf-8")


def test_namesakes_from_two_sources_are_not_pooled(finished):
    results = study.compare([shutil.copytree(finished.folder, name) for name in ("old", "new")])
    assert set(results.summary().trials) == {6}
    assert results.comparisons().query("algorithm == 'DE [new]'").p_value.tolist() == [1, 1]


def published(text, description=SMALL, **keys):
    described = study.Study(description | {"published": {"file": write("p.csv", text), **keys}})
    return [record["published"] for record in described._records[:3]]


def test_published_rows_are_found_by_function_algorithm_and_settings():
    text = "Table 4\nFunction;D;Algorithm;NP;Jump rate;NFC;SR\n"
    text += "F1;3;de;20;0;1.200;0,5\nF1;3;DE;50;0;9;1\nF1;9;DE;20;0;9;1\nF1;3;ODE;20;0,3;800;96%\n"
    expected = [{"evaluations": 1200, "success_rate": 0.5}, {}, {"evaluations": 800, "success_rate": 0.96}]
    assert published(text) == expected


def test_published_rows_that_disagree_need_a_choice():
    text = "function,algorithm,evaluations,table\n1,DE,10,I\n1,DE,11,IV\n"
    with pytest.raises(StudyError, match="lines 2, 3 all fit DE on sphere"):
        published(text)
    assert published(text, where={"table": "IV"})[0] == {"evaluations": 11}


def test_a_published_table_at_a_fixed_budget():
    text = "function,evaluations,Average,bias\n1,1500,103,100\n"
    keys = {"algorithm": "DE/rand", "names": {"DE": "DE/rand"}, "columns": {"mean": "Average"}}
    assert published(text, SMALL | {"target_error": False}, subtract="bias", **keys) == [{"mean": 3}, {}, {}]


def test_a_published_table_that_fits_nothing_is_reported():
    with pytest.warns(StudyWarning, match="No row of .*p.csv fits"):
        published("function,algorithm,mean\n7,DE,1\n")


def test_a_published_table_may_have_any_layout_that_compare_reads():
    text = "| Problem | DE | ODE |\n|---|---|---|\n| F1 | 1.5E-3 \u00b1 2E-4 | 3.0E-3 (1E-4)+ |\n"
    assert published(text)[:2] == [{"mean": 1.5e-3, "std": 2e-4}, {"mean": 3e-3, "std": 1e-4}]
    assert published("function,algorithm,min,mean\n1,DE,-450,2\n")[0] == {
        "mean": 2
    }  # `min` may be the optimum
