"""The papers' experiments: their files are valid, and their READMEs say what their tables hold."""

import importlib
import sys

import numpy as np
import pandas as pd
import pytest

import jaxode
from common import ROOT
from jaxode import study

# At the end, so that an installed jaxode is still the one under test.
sys.path.append(str(ROOT))

from experiments.cec2017.summarize import with_verdicts
from experiments.cide2016 import monte_carlo as central_points
from experiments.code2014 import monte_carlo as closest_opposites
from experiments.ode2008 import summarize as ode
from experiments.pob2016.survivors import survivors_by_jump
from experiments.summaries import command, figures, measures, tables

PAPERS = ("ode2008", "gode2009", "code2014", "cide2016", "pob2016", "cec2017", "lsgo2013", "opposition")
STUDIES = [path for paper in PAPERS for path in sorted(ROOT.glob(f"experiments/{paper}/*.toml"))]


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.filterwarnings("error::jaxode.study.StudyWarning")
def test_a_study_file_is_valid_and_its_readme_runs_it(path):
    assert len(study.Study(path))
    assert path.stem in path.with_name("README.md").read_text("utf-8")


@pytest.mark.parametrize("paper", PAPERS)
def test_the_readme_quotes_the_committed_tables(paper):
    folder = ROOT / "experiments" / paper
    summarize = importlib.import_module(f"experiments.{paper}.summarize")
    assert {path.name for path in folder.glob("results/*")} == summarize.FILES.keys()
    findings = dict(summarize.findings(command.reader(folder / "results")))
    text = (folder / "README.md").read_text("utf-8")
    assert findings
    assert {name: figure for name, figure in findings.items() if figure not in text} == {}


def test_the_measures_by_hand():
    rows = pd.DataFrame(
        {
            "acceleration_rate": [1.0, 2.0, np.nan],
            "acceleration_rate_low": [0.7, 1.6, np.nan],
            "acceleration_rate_high": [1.3, 2.4, np.nan],
            "evaluations": [10, 30, np.nan],
            "success_rate": [1, 0.5, 0],
            "trials": 25,
            "outcome": ["win", "win", "tie"],
            "mean": [0, 3, 1.9],
            "published_mean": [9e-9, 1, 1],
        }
    )
    assert measures.acceleration(rows) == "1.50 ± 0.25 (1.50)"
    assert measures.success(rows, rows[:1]) == "0.50 and 1.00, ± 0.07"
    baseline = pd.DataFrame({"evaluations": [20, np.nan, 5]})
    assert measures.faster_and_slower(rows, baseline) == "2 and 1"
    assert (measures.tally(rows), measures.tally(rows, mirrored=True)) == ("2/1/0", "0/1/2")
    assert measures.agrees(rows).tolist() == [True, False, True]
    assert list(map(measures.short, (0, 0.388, 1452.3, 26400, 6.8e-67))) == [
        *("0", "0.39", "1450", "2.6e4", "6.8e-67")
    ]


def test_the_verdicts_on_jso_by_hand():
    # With deviations of 1 and 51 runs a side, t = gap / sqrt(2 / 51) on 100 degrees of freedom,
    # where t = 1.984 has p = 0.05 and t = 2.626 has p = 0.01.
    unit = np.sqrt(2 / 51)
    rows = pd.DataFrame(
        {
            "dim": [10, 10, 10, 30, 30, 30],
            "mean": [5 + 1.984 * unit, 5 - 2.626 * unit, 5, 100.0004, 100.001, 0],
            "published_mean": [5, 5, 5, 100, 100, 0],
            "std": [1, 1, 1, 0, 0, 0],
            "published_std": [1, 1, 1, 0, 0, 0],
            "trials": 51,
        }
    )
    judged = with_verdicts(rows)
    assert judged["adjusted_p_value"].tolist() == pytest.approx([0.1, 0.03, 1, 1, 0, 1], abs=1e-4)
    assert judged["verdict"].tolist() == ["agrees", "better", "agrees", "agrees", "worse", "agrees"]


def test_the_ode_papers_own_summary_follows_from_its_table():
    rows = pd.read_csv(ROOT / "experiments/ode2008/results/table4.csv")
    rows["evaluations"] = rows["published_evaluations"]
    de, opposed = (measures.where(rows, algorithm=name) for name in ("DE", "ODE"))
    assert measures.faster_and_slower(opposed, de) == "40 and 15"


@pytest.mark.parametrize("series", ode.SERIES)
def test_rounded_targets_replace_their_six_functions_and_no_other(series):
    read = command.reader(ROOT / "experiments/ode2008/results")
    exact, rounded = read(series), ode.with_rounded_targets(read, series)
    changed = pd.concat([exact, rounded]).drop_duplicates(keep=False)
    assert len(rounded) == len(exact)
    assert set(measures.numbers(changed)) == ({56} if series == "table5" else {20, 28, 35, 40, 52, 56})


def test_the_monte_carlo_of_central_points_against_integrals():
    [(uniform, central)] = central_points.distances([1])[["uniform", "central"]].to_numpy()
    assert (uniform, central) == pytest.approx((1 / 3, 1 / 4 + 0.6**2 / 12), abs=0.01)
    chances = central_points.closeness([1]).set_index("c")["D 1"]
    assert chances[[0, 0.5, 1]].tolist() == pytest.approx([1 / 4, 5 / 8, 1 / 4], abs=0.02)


def test_the_monte_carlo_of_opposites_against_numpy():
    rng, runs, dim = np.random.default_rng(0), 4000, 20
    points, optimum = rng.random((runs, 50, dim)), rng.random((runs, 1, dim))
    low, high = points.min(1, keepdims=True), points.max(1, keepdims=True)
    opposites = (2 * points.mean(1, keepdims=True) - points, low + high - points)
    opposites += (rng.uniform(low, high, points.shape),)
    winners = np.argmin([np.linalg.norm(one - optimum, axis=2).min(1) for one in opposites], axis=0)
    ours = closest_opposites.shares([dim], runs).iloc[0, 2:].tolist()
    assert ours == pytest.approx(100 * np.bincount(winners) / runs, abs=3.5)


def test_survivors_by_jump_add_up_to_each_trials_totals():
    function, run = jaxode.functions.get("sphere", 5), {"trials": 3, "seed": 1, "max_evals": 4000}
    counts = survivors_by_jump(function, **run)
    trials = jaxode.minimize(function, algorithm="de-pob", **run).trials
    assert counts.count().tolist() == trials.jumps.tolist()
    assert counts.sum().tolist() == trials.jump_survivors.tolist()
    assert trials.jump_survivors.all()


def test_summarizing_a_study_and_keeping_the_table_of_an_unfinished_one(tmp_path, monkeypatch, capsys):
    described = {"functions": "ode2008/f1", "dims": 3, "trials": 6, "target_error": 1e-8}
    described |= {"algorithms": {"DE": {}, "ODE": {"jump_rate": [0.3]}}}
    options = {"report": False, "compile_cache": False}
    results = study.run(described, tmp_path / "whole", **options)
    study.run(described, tmp_path / "half", algorithms=["DE"], **options)

    def drawn(folder):
        figure, [axes] = figures.panels(["f1"], 1, "x", "y")
        figures.draw_convergence(axes, tables.finished(folder / "whole"), "ode2008/f1", {"DE": "DE"})
        assert axes.lines[0].get_ydata()[-1] == pytest.approx(1e-8)
        return figures.with_legend(figure)

    files = {f"{name}.csv": tables.of_study(name, "evaluations") for name in ("whole", "half")}
    monkeypatch.setattr(sys, "argv", ["summarize", str(tmp_path)])
    command.main(
        str(tmp_path / "summarize.py"),
        files | {"curve.png": drawn},
        lambda read: [("Evaluations", f"{read('whole').query('jump_rate == 0.3').evaluations.item():.0f}")],
    )
    kept, finding = capsys.readouterr().out.splitlines()
    assert "Kept half.csv" in kept
    assert finding == f"Evaluations: {results.trials.nfev[6:].mean():.0f}"
    assert sorted(path.name for path in tmp_path.glob("results/*")) == ["curve.png", "whole.csv"]


def test_the_readme_on_constraints_quotes_its_table():
    folder = ROOT / "experiments/constrained"
    text, rows = (folder / "README.md").read_text("utf-8"), pd.read_csv(folder / "results/auto.csv")
    rows[["suite", "name"]] = rows["problem"].str.split("/", expand=True)
    rows["rate"] = rows["successes"] / rows["runs"]
    old, design = (rows[rows["suite"] == suite] for suite in ("cec2006", "cec2020rw"))
    assert f"| {old['rate'].mean():.1%} of runs" in text
    assert f"on {(design['rate'] > 0.5).sum()} of {len(design)} problems" in text
    for suite in (old, design):
        failed = (f"{row.name} ({row.successes} of 25 succeed)" for row in suite.itertuples() if row.rate < 1)
        assert f"| {suite[suite['rate'] > 0.5]['median_evals'].median():.0f} | {', '.join(failed)} |" in text
