"""COCO's and IOHprofiler's logs, and tables with a column for each run, a convergence log, or means."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxode import study
from jaxode.study import StudyError, StudyWarning
from jaxode.study._report import plots
from study.support import write


def test_what_cocos_own_observer_wrote():
    cocoex = pytest.importorskip("cocoex")
    observer, rng, values = (
        cocoex.Observer("bbob", "result_folder: x algorithm_name: RS"),
        np.random.default_rng(0),
        [],
    )
    for problem in cocoex.Suite("bbob", "instances:1-3", "function_indices:3 dimensions:2"):
        problem.observe_with(observer)
        minimum = cocoex.BareProblem("bbob", 3, 2, problem.id_instance).best_value()
        values.append([problem(x) - minimum for x in rng.uniform(-5, 5, (60, 2))])
        problem.free()
    results = study.compare(["exdata"])
    assert results.trials[["instance", "nfev"]].to_numpy().tolist() == [[1, 60], [2, 60], [3, 60]]
    np.testing.assert_allclose(results.trials.error, np.min(values, axis=1), rtol=1e-9)
    np.testing.assert_allclose(
        results.history("bbob/f3", "RS").loc[10], np.array(values)[:, :10].min(1), rtol=1e-9
    )


def test_cocos_older_format():
    Path("old/data_f1").mkdir(parents=True)
    index = "funcId = 1, DIM = 2, Precision = 1.000e-008, algId = 'A, B'\n"
    index += "% note\ndata_f1\\f1.dat, 1:90|-5e-9,\n2:70|2e0\n"
    write("old/f1.info", index)
    head = "% function evaluation | noise-free fitness - Fopt (1e2) | best noise-free fitness - Fopt | x1\n"
    write("old/data_f1/f1.dat", f"{head}1 9 9 0\n40 5e-9 5e-9 0\n{head}1 8 8 0\n30 3 3 0\n")
    write("old/data_f1/f1.tdat", f"{head}1 9 9 0\n90 7 5e-9 0\n{head}1 8 8 0\n70 6 2 0\n")
    trials = study.compare(["old"]).trials[["algorithm", "error", "nfev", "success"]]
    assert trials.to_numpy().tolist() == [["A, B", 5e-9, 40, True], ["A, B", 2, 70, False]]
    write("old/f1.info", index.replace("data_f1\\", "../"))
    with pytest.raises(StudyError, match="not in its folder"):
        study.compare(["old"])


@pytest.mark.parametrize(("name", "sign", "function"), [("Sphere", 1, "bbob/f1"), ("OneMax", -1, "OneMax")])
@pytest.mark.filterwarnings("ignore:.*maximised")
def test_iohprofiler_whose_last_line_is_not_the_best(name, sign, function):
    runs = [{"instance": 1, "evals": 50, "best": {"evals": 7, "y": sign * 1.23456789012345}}]
    index = {"suite": "unknown_suite", "function_id": 1, "function_name": name, "maximization": sign < 0}
    index |= {"algorithm": {"name": "A"}, "scenarios": [{"dimension": 2, "path": "f1.dat", "runs": runs}]}
    write("f1.dat", f"evaluations raw_y x0\n1 {sign * 9} 0\n7 {sign * 1.2345678901} 0\n50 {sign * 30} 0\n")
    history = study.compare([write("IOHprofiler_f1.json", json.dumps(index))]).history(function, "A")
    assert history[0].to_dict() == {1: 9, 7: 1.23456789012345, 50: 1.23456789012345}


def test_iohprofilers_older_format():
    write("f2.dat", '"function evaluation" "current f(x)" "best-so-far f(x)"\n1 5 5\n9 8 4\n')
    index = 'suite = "BBOB", funcId = 2, funcName = "Ellipsoid", DIM = 5, maximization = "F", algId = "A"'
    trials = study.compare([write("f2.info", f"{index}\n%\nf2.dat, 1:9|4")]).trials
    assert trials[["function", "dim", "error"]].to_numpy().tolist() == [["bbob/f2", 5, 4]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("A.csv", "Function,D,Run1,Run2,Run3,Mean\nbbob/f1,2,1.5,0.5,2.5,1.5\n"),
        ("A.csv", "Function;Dim;1;2;3\nbbob/f1;2;1,5;0,5;2,5\n"),
        (
            "A_D2.csv",
            "algorithm,run,F1\nA,1,1.5\nA,2,0.5\nA,3,2.5\n".replace("F1", "F1,F2").replace("5\n", "5,\n"),
        ),
        ("A.txt", "function dim error\n1  2  1.5\n1  2  0.5\n1  2  2.5\n"),
        ("A_1_2.csv", "run,error\n1,1.5\n2,0.5\n3,2.5\n"),
        (
            "overview.csv",
            "algorithm_name,function_name,function_id,dimension,instance,run_id,evals,best_y\n"
            + "".join(f"A,Sphere,1,2,1,{run},100,{y}\n" for run, y in enumerate((1.5, 0.5, 2.5))),
        ),
    ],
    ids=range(6),
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_tables_of_final_errors(name, text):
    trials = study.compare([write(name, text)], suite="bbob").trials
    assert trials[["function", "dim", "algorithm", "error"]].to_numpy().tolist() == [
        ["bbob/f1", 2, "A", error] for error in (1.5, 0.5, 2.5)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "function,run,evaluations,error\n1,1,100,9\n1,2,100,8\n1,2,1500,1\n1,1,700,2\n1,1,1500,3\n1,2,700,4\n",
        "function,evaluations,run1,run2\n1,100,9,8\n1,700,2,4\n1,1500,2,1\n",
    ],
    ids=["long", "wide"],
)
@pytest.mark.filterwarnings("ignore:Only one algorithm")
def test_a_convergence_log_is_drawn_beside_the_study(finished, text):
    results = study.compare([finished.folder, write("PSO.csv", text)])
    assert results.history("sphere", "PSO").to_numpy().tolist() == [[9, 8], [2, 4], [2, 1]]
    assert results.trials.query("algorithm == 'PSO'").error.tolist() == [2, 1]
    curve = next(plots.convergence_plots(results._data)).curves[-1]
    assert (curve.label, curve.x.tolist()) == ("PSO", [100, 700, 1500])
    assert 10**curve.y == pytest.approx([8.5, 3, 1.5])
    assert next(plots.ecdf_plots(results._data)).curves[-1].label == "PSO"


def test_a_column_for_each_algorithm():
    with pytest.warns(StudyWarning, match="read as an algorithm's errors"):
        trials = study.compare([write("t.csv", "function,run,A,B\nf,1,1,3\nf,2,2,4\n")]).trials
    assert trials[["algorithm", "error"]].to_numpy().tolist() == [["A", 1], ["A", 2], ["B", 3], ["B", 4]]


def test_two_joined_files_are_not_taken_for_a_log():
    text = "function,trial,nfev,error\nf,1,100,1\nf,2,100,5\nf,1,200,3\nf,2,200,4\n"
    with pytest.raises(StudyError, match="line 4: this trial is on line 2 already"):
        study.compare([write("t.csv", text)])


OURS = np.random.default_rng(0).normal(10, 2, 25)
OUR_FILE = "function,error\n" + "".join(f"cec2014/f9,{error!r}\n" for error in OURS.tolist())


@pytest.mark.parametrize(
    "text",
    [
        "function,algorithm,mean,std,runs\n9,PSO,12.50001,3.25,51\n",
        "Table 3\nFunc.;Algorithm;Mean error;Std. Dev.\nF9;PSO;1,250001E+01;3,25\n",
        "function,PSO mean,PSO std\nF9,12.50001,3.25\n",
        "function,PSO\nF9,12.50001 ± 3.25 +\n",
        "function,algorithm,Mean (Std)\nF9,PSO,12.50001 (3.25)\n",
        "Function,,PSO\nF9,Mean,12.50001\n,Std. dev.,3.25\nw/t/l,,1/0/0\n",
    ],
    ids=range(6),
)
def test_means_and_deviations_get_welchs_test(text):
    results = study.compare([write("DE.csv", OUR_FILE), write("paper.csv", text)], runs=51)
    found = results.comparisons().iloc[0]
    expected = stats.ttest_ind_from_stats(OURS.mean(), OURS.std(ddof=1), 25, 12.5, 3.25, 51, equal_var=False)
    assert (found.algorithm, found.test, found.outcome) == ("PSO", "t-test", "loss")
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-3)
    assert results.summary().loc[1, ["trials", "std"]].tolist() == [51, 3.25]
    assert math.isnan(results.summary().loc[1, "median"])
    assert set(results.trials.algorithm) == {"DE"}


def test_means_without_a_number_of_runs_are_only_ranked():
    with pytest.warns(StudyWarning, match="ranked but not tested.*--runs"):
        results = study.compare([write("DE.csv", OUR_FILE), write("PSO.csv", "function,mean,std\n9,1.5,1\n")])
    assert results.comparisons().empty
    assert results.ranking().mean_rank.tolist() == [2, 1]
    assert "ranked but not tested" in results.report("out", ["html", "latex", "csv"])[0].read_text("utf-8")
