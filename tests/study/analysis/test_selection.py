"""Reports and comparisons of some functions and algorithms."""

from pathlib import Path

import pytest

from jaxode import study
from jaxode.cli import main
from study.support import write

LINES = [
    f"F{number},{dim},{name},{level + trial / 8}"
    for number in (1, 2, 3)
    for dim in (2, 5)
    for level, name in enumerate("ABC")
    for trial in range(8)
]
TEXT = "\n".join(["function,dim,algorithm,error", *LINES])


def test_a_selection_is_what_its_rows_alone_would_give():
    kept = [line for name in "CB" for line in LINES if f",5,{name}" in line and line[1] != "1"]
    alone = study.compare([write("part.csv", "\n".join(["function,dim,algorithm,error", *kept]))])
    choice = {"functions": "f2-f3", "algorithms": ["c", "B"], "dims": 5}
    chosen = study.compare([write("all.csv", TEXT)], **choice)
    assert chosen.comparisons().equals(alone.comparisons())
    assert chosen.ranking().equals(alone.ranking())
    assert "2 of 3 algorithms, on 2 of 6 problems" in str(chosen)
    later = study.compare(["all.csv"]).select(**choice)
    assert later.comparisons().equals(alone.comparisons())


def test_the_report_of_a_sweep_without_its_baseline(finished, capsys):
    options = ["--functions", "wide", "--algorithms", "ODE", "--out", "part", "--format", "csv"]
    assert main(["report", str(finished.folder), *options]) == 0
    lines = Path("part/tables/comparisons-error.csv").read_text().splitlines()[1:]
    assert [line.split(",")[:4] for line in lines] == [
        ["wide", "3", "ODE (jump_rate=0.3)", "ODE (jump_rate=0.1)"]
    ]
    assert main(["compare", write("all.csv", TEXT), "--functions", "F9"]) == 2
    assert "no results on the function 'F9'" in capsys.readouterr().err


@pytest.mark.parametrize("choice", [{"algorithms": "D"}, {"dims": 3}, {"functions": []}])
def test_a_selection_of_nothing_is_refused(choice):
    with pytest.raises(study.StudyError, match=r"Unknown algorithm|no results"):
        study.compare([write("all.csv", TEXT)], **choice)
