"""Whatever jaxode exports, `compare` reads back to the same numbers."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxode import study

pytestmark = pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")

ALGORITHMS = {"DE (F=0.5)": {"kind": "de"}, "D/E_2": {"kind": "de", "crossover_rate": 0.2}}
SHORT = {"algorithms": ALGORITHMS, "trials": 4, "settings": {"population_size": 20}}
FIGURES = ["function", "dim", "algorithm", "trials", "mean", "std", "best", "median", "worst"]


def assert_same(read, results, figures=FIGURES):
    ours, theirs = (
        one.summary()[figures].sort_values(figures[:3], ignore_index=True) for one in (results, read)
    )
    pd.testing.assert_frame_equal(theirs, ours, check_exact=True)
    for function, dim, algorithm in ours[figures[:3]].to_numpy():
        back, original = (one.history(function, algorithm, dim) for one in (read, results))
        shared = back.index.intersection(original.index)
        assert len(shared) >= 14
        np.testing.assert_array_equal(back.loc[shared], original.loc[shared])


def test_labels_and_a_target_of_our_own(finished):
    study.export(finished, "cec", "cec")
    assert_same(study.compare(["cec"]), finished, [*FIGURES, "success_rate"])
    beside = study.compare([finished.folder, "cec"], baseline=f"DE [{finished.folder.name}]")
    assert beside.comparisons().query("algorithm == 'DE [cec]'").p_value.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("protocol", "functions", "dim", "budget"),
    [
        ("cec2022", "cec2022/f1", 10, 30_000),
        ("cec2024", "cec2017/f3", 30, 3000),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("cec2014", "cec2014/f2", 10, 3000),
                ("cec2017", "cec2017/f3", 10, 3000),
                ("cec2020", "cec2020/f1", 5, 3000),
                ("cec2025", "cec2017/f3", 30, 3000),
                ("cec2026", "cec2017/f3", 30, 3000),
            ]
        ),
    ],
)
def test_each_competitions_files(protocol, functions, dim, budget):
    described = SHORT | {"protocol": protocol, "functions": functions, "dims": dim, "max_evals": budget}
    results = study.run(described, "out", compile_cache=False, report=False)
    study.export(results, "cec")
    read = study.compare(["out/cec"])
    assert_same(read, results)
    if protocol != "cec2014":
        pd.testing.assert_frame_equal(
            *(one.scores().set_index("algorithm").sort_index() for one in (read, results))
        )
    # The files alone, as a competition would pass them on.
    Path("out/cec/export.json").unlink()
    bare = study.compare(["out/cec"], budget=budget)
    assert bare.trials.function.unique().tolist() == [functions]
    assert sorted(bare.summary()["mean"]) == sorted(results.summary()["mean"])


def test_a_file_that_was_changed_is_read_like_anyone_elses(finished):
    path = study.export(finished, "cec", "cec")[0]
    np.savetxt(path, [[3.0, 1.0, 2.0]])
    assert study.compare([path]).trials.error.tolist() == [3, 1, 2]


@pytest.mark.parametrize("target", [1e-3, False])
def test_coco(target):
    described = SHORT | {"functions": "bbob/f1", "dims": 2, "instances": [1, 2], "max_evals": 600}
    results = study.run(described | {"target_error": target}, "out", compile_cache=False, report=False)
    study.export(results, "coco")
    assert_same(study.compare(["out/coco"]), results, [*FIGURES, "success_rate", "ert"])
    columns = ["error", "nfev", "instance"]
    ours = results.trials.query("algorithm == 'D/E_2'")[columns].to_numpy(float)
    folder = shutil.copytree("out/coco/D-E-2", "bare", ignore=shutil.ignore_patterns("export.json"))
    bare = study.compare([folder]).trials[columns].to_numpy(float)
    np.testing.assert_array_equal(bare[ours[:, 0] > 1e-8], ours[ours[:, 0] > 1e-8])


@pytest.fixture(scope="module", params=["study", "fixed budget", "constrained values"])
def written(request, finished, tmp_path_factory):
    """Results, and a folder with every table that they can be written as."""
    folder, results = tmp_path_factory.mktemp("written"), finished
    if request.param != "study":
        trials = finished.trials[["function", "dim", "algorithm", "error"]].replace("DE", "D|E_50% & $")
        if request.param == "constrained values":
            trials = trials.rename(columns={"error": "value"}).assign(violation=(trials.index < 3) * 0.5)
        trials.to_csv(folder / "source.csv")
        results = study.compare([folder / "source.csv"])
    results.report(folder, ["csv", "markdown", "latex"])
    (folder / "printed.txt").write_text(str(results), "utf-8")
    results.trials.to_csv(folder / "trials.csv")
    return results, folder


@pytest.mark.parametrize(
    "name",
    [
        *("trials.csv", "tables/summary.csv", "tables", "printed.txt", "report.md", "report.tex"),
        *("tables/error.tex", "tables/details-error.tex"),
    ],
)
def test_the_tables_of_a_report(written, name):
    results, folder = written
    read = study.compare([folder / name])
    is_exact = name.endswith((".csv", "tables"))
    figures = FIGURES if is_exact else [*FIGURES[:3], "mean"]
    if name == "printed.txt" and "Mean error" not in str(results):  # every trial reached the target
        figures = [*FIGURES[:3], "evaluations", "success_rate"]
    pd.testing.assert_frame_equal(
        read.summary()[figures], results.summary()[figures], rtol=0 if is_exact else 5e-3, atol=0
    )
    if is_exact:
        assert read.summary().statistic_of.tolist() == results.summary().statistic_of.tolist()
    if "feasible_rate" in results.summary() and "error.tex" not in name:
        assert read.summary().feasible_rate.tolist() == results.summary().feasible_rate.tolist()


def test_a_table_of_checkpoints_gives_its_last(finished):
    finished.checkpoints().to_csv("checkpoints.csv", index=False)
    last = finished.checkpoints().query("evaluations == 300")
    assert study.compare(["checkpoints.csv"]).summary()["mean"].tolist() == last["mean"].tolist()
