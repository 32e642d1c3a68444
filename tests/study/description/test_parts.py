"""A study file that gives a whole paper: its parts, its report and its audit."""

from pathlib import Path

import pytest

from jaxode import study
from jaxode.cli import main
from jaxode.study import Study, StudyError
from study.support import write

RIVAL = """
import numpy as np

def sample(objective, bounds, budget, seed, share=1.0):
    objective(share * np.random.default_rng(seed).uniform(*bounds.T, (budget, len(bounds))))
"""
WHOLE = {
    "functions": "sphere",
    "dims": 3,
    "seed": 7,
    "baseline": "DE",
    "algorithms": {"Mine": {"kind": "ode", "jump_rate": 0.2, "scale_factor": 0.7}, "DE": {}},
}


def test_a_part_has_the_algorithms_but_not_the_problems():
    sweep = {"functions": "ackley", "algorithms": {"Mine": {"Jump-Rate": [0.1, 0.4]}}}
    parts = Study(
        WHOLE | {"parts": {"a": sweep, "b": {"functions": "spring", "algorithms": ["mine", "jde"]}}}
    ).parts
    alone = {"Mine": {"kind": "ode", "jump_rate": [0.1, 0.4], "scale_factor": 0.7}}
    assert parts["a"]._records == Study({"functions": "ackley", "seed": 7, "algorithms": alone})._records
    assert [(one["algorithm"], one["settings"]["algorithm"]) for one in parts["b"]._records] == [
        ("Mine", "ode"),
        ("JDE", "jde"),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parts": {"../x": {}}}, "becomes a folder"),
        ({"parts": {"Cells": {}}}, "uses that name"),
        ({"parts": {"a": {}}}, r"\[parts.a\]: The study has no functions"),
        ({"parts": {"a": {"functions": "sphere", "report": {"search_history": True}}}}, "D = 2"),
        ({"report": {"complexity": True}}, "Time complexity"),
        ({"report": {"size": "huge"}}, "size cannot be"),
        ({"report": {"formats": "doc"}}, "format cannot be"),
        ({"report": {"names": {"Min": "x"}}}, "Did you mean 'Mine'"),
        ({"audit": {"functions": "ackley"}}, "no function 'ackley'"),
    ],
)
def test_faults_are_found_before_any_run(keys, message):
    with pytest.raises(StudyError, match=message):
        study.run(WHOLE | keys, "out")
    assert not Path("out").exists()


def test_a_later_report_keeps_the_studys_look():
    write("rival.py", RIVAL)
    keys = {"functions": "sphere", "dims": 2, "trials": 1, "max_evals": 5}
    keys["algorithms"] = {"A": "rival:sample", "B": "rival:sample"}
    keys["report"] = {"names": {"a": "Ours"}, "size": "3x2in", "font_size": 6, "style": "serif"}
    study.run(keys, "out", report=False)
    study.load("out").report("both", "markdown", names={"B": "Theirs"})
    assert "Ours Mean | Ours Std | Theirs Mean" in Path("both/report.md").read_text()
    assert main(["report", "out", "--algorithms", "B", "--format", "pdf"]) == 0
    figure = next(Path("out/figures").glob("convergence*")).read_bytes()
    assert b"/MediaBox [ 0 0 216 144 ]" in figure and b"STIX" in figure


def test_a_style_file_lies_beside_the_study():
    Path("far").mkdir()
    write("far/mine.mplstyle", "lines.linewidth: 2")
    write("far/p.toml", 'functions = "sphere"\nalgorithms = "DE"\nreport.style = "mine.mplstyle"')
    assert Study("far/p.toml")._report["style"] == [str(Path("far/mine.mplstyle").absolute())]


@pytest.mark.slow
def test_one_command_runs_the_parts_their_reports_and_the_audit(capsys):
    write("rival.py", RIVAL)
    text = """
        functions = "sphere"
        dims = 2
        algorithms = { Wide = "rival:sample", Narrow = { kind = "rival:sample", share = 0.5 } }
        report = { formats = ["html", "latex"], names = { Narrow = "Ours" } }
        parts.design = { functions = "spring", algorithms = "Narrow", audit = true }
    """
    command = [
        "run",
        write("p.toml", text),
        "--trials",
        "2",
        "--max-evals",
        "50",
        "--out",
        "out",
        "--jobs",
        "1",
    ]
    assert main(command) == 0
    page = Path("out/report.html").read_text()
    for address in ("design/report.html", "design/audit/audit.html"):
        assert f'href="{address}"' in page and Path("out", address).exists()
    for file in ("tables/designs.tex", "audit/audit.tex"):
        assert "Ours" in Path("out/design", file).read_text()
    assert study.audit("out/design").results.computed == 0  # the folder finds its part of the file again
    capsys.readouterr()
    assert main([*command, "--part", "design", "--no-report"]) == 0
    assert "0 cells computed, 1 reused" in capsys.readouterr().out
