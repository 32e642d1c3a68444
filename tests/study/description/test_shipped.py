"""The studies that come with the package: running them by name, listing them, and `init`."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from common import ROOT
from jaxode import study
from jaxode.cli import main
from study.support import write

pytestmark = pytest.mark.filterwarnings("error::jaxode.study.StudyWarning")


def test_a_papers_table_runs_by_name(capsys):
    quick = ["--functions", "f9", "--algorithms", "DE", "--trials", "2", "--max-evals", "200", "--no-report"]
    assert main(["run", "ode2008/table4", *quick]) == 0
    [cell] = [path.name for path in Path("results/ode2008/table4-quick/cells").iterdir()]
    assert cell.startswith("ode2008-f9_D2_DE")
    assert "Rahnamayan" in Path("results/ode2008/table4-quick/study.json").read_text()


def test_the_list_shows_every_study_of_the_papers(capsys):
    names = {f"{path.parent.name}/{path.stem}" for path in ROOT.glob("experiments/*20??/*.toml")}
    assert study.shipped().keys() == {"quickstart", "paper", *names}
    assert main(["list"]) == 0
    assert names <= set(capsys.readouterr().out.split())
    assert main(["list", "cec2017/jso"]) == 0
    assert "Brest" in capsys.readouterr().out


def test_a_file_comes_before_a_shipped_study_and_a_missing_one_is_not_replaced():
    with pytest.raises(study.StudyError, match="The shipped study is called quickstart"):
        study.Study("quickstart.toml")
    with pytest.raises(study.StudyError, match="Did you mean 'ode2008/table4'"):
        study.Study("table4")
    assert len(study.Study(write("quickstart", 'functions = "sphere"\nalgorithms = "de"'))) == 1


def test_the_starter_is_valid_and_so_are_its_commented_keys():
    assert main(["init"]) == main(["init", "sub/mine.toml"]) == 0
    assert len(study.Study("sub/mine.toml")) == 6
    text = re.sub(r"^# (\[|(?!protocol)\w+ = )", r"\1", Path("study.toml").read_text(), flags=re.MULTILINE)
    budgets = {one["settings"]["max_evals"] for one in study.Study(write("all.toml", text))._records}
    assert budgets == {100_000, 500_000}
    text = re.sub(
        r"^(# (?=protocol)|(functions|dims|trials|max_evals|target_error) =.*)",
        "",
        Path("study.toml").read_text(),
        flags=re.MULTILINE,
    )
    assert len(study.Study(write("contest.toml", text))) == 48


def test_copies_keep_their_own_published_numbers():
    # The last two papers both call their table errors.csv, and the first two studies share one.
    for name in ("quickstart", "ode2008/table6_unrepaired", "gode2009/population", "pob2016/cec2014"):
        copy = study.Study(study.init(name)[0])._records
        assert copy == study.Study(name)._records
        assert any(record["published"] for record in copy)
    assert "Mahdavi" in Path("published/pob2016/README.md").read_text("utf-8")


def test_init_overwrites_nothing(capsys):
    write("study.toml", "mine")
    assert main(["init"]) == main(["init", "quickstart", "study.toml"]) == main(["init", "quikstart"]) == 2
    assert "Did you mean 'quickstart'" in capsys.readouterr().err
    study.init("quickstart")
    write("published/ode2008/nfc.csv", "edited")
    with pytest.raises(study.StudyError, match="differs"):
        study.init("ode2008/table4")
    assert [Path(name).read_text() for name in ("study.toml", "published/ode2008/nfc.csv")] == [
        "mine",
        "edited",
    ]
    assert not Path("table4.toml").exists()


@pytest.mark.slow
def test_the_wheel_holds_the_studies_and_their_tables():
    from hatchling.builders.wheel import WheelBuilder

    [wheel] = WheelBuilder(str(ROOT)).build(directory="dist", versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    assert {path.name.split("-")[0] for path in Path("site").iterdir()} == {"jaxode", "jaxode_functions"}
    assert {path.suffix for path in Path("site/jaxode/_studies").rglob("*.*")} == {".toml", ".csv", ".md"}
    script = """
from jaxode import study
assert all("_studies" in path.parts for path in study.shipped().values())
print(len([study.Study(name) for name in study.shipped()]), len(study.init() + study.init("cec2017/jso")))
"""
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(len(study.shipped())), "4"], done.stderr
