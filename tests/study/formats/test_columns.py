"""Every column and every number in a file's name is used, harmless or named, and doubts are refused."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxode
from jaxode import study
from jaxode.cli import main
from jaxode.study import StudyError, StudyWarning
from study.support import write

pytestmark = pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")

ERRORS = np.geomspace(100, 1, 14)[:, None] * np.array([1.5, 1.25, 1.75])


def read(text, name="t.csv", **options):
    return study.compare([write(name, text)], **options)


def two(titles, first, second):
    """Ten trials each of A and of B, whose cells may hold the trial's number as {0}."""
    rows = [
        f"beam,{name},{at},{cells.format(at)}"
        for name, cells in (("A", first), ("B", second))
        for at in range(10)
    ]
    return "\n".join([f"function,algorithm,trial,{titles}", *rows])


def means(results):
    return results.summary()["mean"].tolist()


def test_the_line_on_each_source_is_printed_and_kept(finished, capsys):
    write(
        "t.csv",
        "Problem,run,mean_fitness,best_error,time,colour\nsphere,1,9,1.5,3,red\nsphere,2,8,2.5,4,red\n",
    )
    assert main(["compare", str(finished.folder), "t.csv", "--out", "out", "--format", "html"]) == 0
    line = (
        "t.csv: read as a table of trials; `Problem` as function, `run` as trial, `best_error` as error; "
        "the file's name as algorithm; not needed: `time`. It holds t on 1 problem, with 2 runs each."
    )
    for text in (capsys.readouterr().out, Path("out/report.html").read_text("utf-8").replace("&#39;", "'")):
        assert line in text
        assert "not used: `mean_fitness`, `colour`" in text
        assert "read as a result folder" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "function,runs,mean_error,std_error,best_error,worst_error\nf,30,900.5,400.25,0.125,2000.5",
            [900.5, 400.25],
        ),
        ("function,runs,best_fitness,avg_fitness,fitness_std\nf,30,1.5,7.5,2.5", [7.5, 2.5]),
        ("function,runs,Mean,Variance\nf,30,7.5,6.25", [7.5, 2.5]),
        ("function,runs,Mean,SEM\nf,25,7.5,0.5", [7.5, 2.5]),
        ("function,algorithm,metric,value\nf,A,mean,7.5\nf,A,time,3\nf,A,std,2.5", [7.5, 2.5]),
        (",,A\nF1,Best,1\n,Mean,7.5E + 00+\n,Std,2.5\u00d710^0", [7.5, 2.5]),
        ("Test,Item,A\nSphere,Ave,7.5\n,S.D.,2.5\n,Time (s),3\nAverage rank,,1", [7.5, 2.5]),
        (",F1,,F2,\nAlgorithm,Mean,Std,Mean,Std\nA,7.5,2.5,-,-", [7.5, 2.5]),
        ("Function,A\nF1,7.5\n,(2.5)", [7.5, 2.5]),
        ("A,Function,Metric\n7.5,F1,\uff2dean\n2.5,,STD\n```", [7.5, 2.5]),
        ("method,function,mean,std\n,,(kg),(kg)\nA,f,7.5,2.5\nTotal,,7.5,2.5", [7.5, 2.5]),
        ("function,seed,best_error,mean_error,std_error\nf,42,1,7.5,2.5", [7.5, 2.5]),
        (",,error,error\n,,mean,std\nfunction,algorithm,,\nf,A,7.5,2.5", [7.5, 2.5]),
        ("function,algorithm,Mean 10D,Std 10D\nf,A,7.5,2.5", [7.5, 2.5]),
        ("| Function | A |\n|---|--:|\n| F1 | **7.5** ± 2.5 |", [7.5, 2.5]),
        (
            "\\begin{tabular}{l|c}\nFunction & A \\\\ \\hline\n"
            "$f_{1}$ & $\\mathbf{7.5}\\pm2.5$ \\\\\n\\end{tabular}",
            [7.5, 2.5],
        ),
    ],
    ids=range(16),
)
def test_tables_of_means(text, expected):
    assert read(text).summary()[["mean", "std"]].to_numpy().tolist() == [expected]


def test_a_table_in_sections_that_is_continued_below():
    part = "Function,,{}\nD = 10\nF1,Mean,{}\n,Std,1\nD = 30\nF1,Mean,{}\n,Std,1\n"
    summary = read("Results of 30 runs\n" + part.format("A", 1, 2) + part.format("B", 3, 4)).summary()
    assert summary[["dim", "algorithm", "mean"]].to_numpy().tolist() == [
        [10, "A", 1],
        [10, "B", 3],
        [30, "A", 2],
        [30, "B", 4],
    ]


def test_a_header_of_two_rows_that_is_repeated_below():
    part = "Function,A,,B,\n,Mean,Std,Mean,Std\n{},1,{},1\n"
    assert means(read(part.format("F1,1", 2) + part.format("F2,3", 4))) == [1, 2, 3, 4]


def test_ranks_in_brackets_are_no_deviations():
    results = read("function,A,B\nF1,1.5 (1),90.5 (2)\nF2,7.5 (2),2.5 (1)", runs=30)
    assert means(results) == [1.5, 90.5, 7.5, 2.5]
    assert results.comparisons().empty


LOG = "".join(f"\nf,{count},{60 / count}" for count in (1, 2, 3, 4, 5, 6))
SWEEP = "".join(f"\nf,{at},{size},{size + at % 2}" for at, size in enumerate((10, 10, 50, 50)))


@pytest.mark.parametrize(
    ("text", "choice", "expected"),
    [
        *(
            (f"function,{title},error{LOG}", f"{title}=step", [10])
            for title in ("milestone", "nfev", "pct", "time")
        ),
        (f"function,pct,error{LOG * 2}", "pct=step", [10]),
        (f"function,run,NP,error{SWEEP}", "NP=setting", [10.5, 50.5]),
        (f"function,run,swarm,error{SWEEP}", "swarm=setting", [10.5, 50.5]),
        ("function,NP,mean\nf,10,1\nf,50,2", "NP=setting", [1, 2]),
        ("function,error,std\nf,7.5,1", "error=mean", [7.5]),
        ("function,best,worst,runs\nf,7.5,9,30", "best=mean", [7.5]),
        ("function,run,error,best_error\nf,1,7.5,1", "error=error", [7.5]),
        ("function,gen,avg,min\nf,1,9,8\nf,2,7.5,1", "avg=mean", [7.5]),
        ("function,runs,Mean,Std. Error\nf,25,7.5,1", "Std. Error=sem", [7.5]),
        ("function,value,is_ok\nf,7.5,True\nf,1,False", "is_ok=feasible", [7.5]),
        ("function,value,sense\nf,7.5,max", "sense=ignore", [7.5]),
        ("function,loss\nf,7.5", "loss=error", [7.5]),
        ("function,PSO\nf,7.5", "PSO=PSO mean", [7.5]),
        ("function,value,g1\nf,7.5,-1\nf,1,2", "g1=violation", [7.5]),
        ("function,value,success\nf,7.5,1\nf,1,0", "success=feasible", [7.5]),
    ],
    ids=range(19),
)
def test_two_readings_are_refused_with_the_option_that_decides(text, choice, expected):
    with pytest.raises(StudyError, match=f'--column "?{re.escape(choice)}'):
        read(text)
    assert means(read(text, columns=dict([choice.split("=")]))) == expected


@pytest.mark.parametrize(
    ("columns", "message"), [({"eror": "error"}, "no table has"), ({"error": "meen"}, "'mean'")]
)
def test_a_wrong_column_option(columns, message):
    with pytest.raises(StudyError, match=message):
        read("function,error\nf,1", columns=columns)


@pytest.mark.parametrize("test", ["rank-sum", "signed-rank", "t-test"])
@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [
        ("value,violation", "1.7{0},0", "0.5{0},9"),
        ("value,max_constraint_violation", "1.7{0},0.1{0}", "0.5{0},0.2{0}"),
        ("value,feasible", "1.7{0},True", "0.5{0},False"),
        ("value,feasible,cv", "1.7{0},yes,1e-9", "0.5{0},no,1e-3"),
        ("error,status", "1.7{0},ok", "0.0,crashed"),
        ("error,failed", "1.7{0},0", "0,1"),
        ("error", "1.7{0}", "nan"),
        ("error", "1.7{0}", "-inf"),
        ("value,success", "600{0}.5,True", "900{0}.5,True"),
        ("error,success,nfev", "1.{0}e-30,True,500", "1.{0}e-10,True,500"),
        ("error,success,nfev", "1.{0}e-12,True,50{0}", "1.{0}e-3,True,40{0}"),
    ],
    ids=range(11),
)
def test_a_clear_loss_is_neither_a_win_nor_a_tie(titles, first, second, test):
    results = read(two(titles, first, second), test=test)
    assert results.comparisons().outcome.tolist() == ["loss"]
    assert results.ranking().mean_rank.tolist() == [1, 2]


def test_trials_that_stopped_at_a_target_tie():
    text = two("error,success,nfev", "1.{0}e-6,1,50{0}", "9.{0}e-6,1,40{0}")
    results = read(text, columns={"success": "reached"})
    assert [results.comparisons(one).outcome.item() for one in ("error", "evaluations")] == ["tie", "win"]


def test_failed_runs_in_columns_count_and_infeasible_means_rank_last():
    assert read("function,run1,run2,run3,run4\nf,1,NaN,2,").summary()[
        ["trials", "worst"]
    ].values.tolist() == [[3, np.inf]]
    results = read("function,algorithm,mean,std,runs,FR\nf,A,5,1,25,100\nf,B,1,1,25,40")
    assert results.ranking().mean_rank.tolist() == [1, 2]
    assert results.comparisons().empty


def test_a_logs_result_is_its_best_feasible_record():
    results = read("function,run,nfev,value,violation\nf,1,10,1,3\nf,1,20,9,0\nf,1,30,7,0\nf,1,40,2,1")
    assert results.trials[["value", "violation"]].to_numpy().tolist() == [[7, 0]]


@pytest.mark.parametrize(
    ("name", "unused"),
    [
        ("d10/DE_5_10_pop_30", "pop_30"),
        ("DE_F5_D10_F0.7", "F0.7"),
        ("DE_F5_D10_s3", "s3"),
        ("d10/DE_F5_np_30", "np_30"),
        ("DE_5_10_swarm40", "swarm40"),
        ("DE_D10_seed_7_F5", "seed_7"),
    ],
)
def test_other_numbers_in_a_name_are_named(name, unused):
    Path("d10").mkdir()
    np.savetxt(f"{name}.txt", ERRORS)
    with pytest.warns(StudyWarning, match=f"'{unused}' in its name is not used"):
        summary = study.compare([f"{name}.txt"], suite="cec2017").summary()
    assert summary[["algorithm", "function", "dim"]].to_numpy().tolist() == [["DE", "cec2017/f5", 10]]


@pytest.mark.parametrize("name", ["DE_5_10_30", "DE_F5_10_30", "DE_5_10_2024_01_15", "d10/DE_5_10_x_20_30"])
def test_a_name_with_two_readings_needs_a_pattern(name):
    Path("d10").mkdir()
    np.savetxt(f"{name}.txt", ERRORS)
    with pytest.raises(StudyError, match="--name-pattern"):
        study.compare([f"{name}.txt"])
    summary = study.compare([f"{name}.txt"], name_pattern="{algorithm}_{function}_{dim}_*").summary()
    assert summary[["algorithm", "function", "dim"]].to_numpy().tolist() == [["DE", "F5", 10]]


@pytest.mark.parametrize(
    "around",
    [
        "{}\nBest Value\t101.25\nBest Error\t1.25\nRuns\t3",
        "Function 5\nDimension: 10\n{}Total time: 12.5 s, on one core",
        "{}Best Worst Mean Std\n1.25 1.75 1.5 0.25",
    ],
    ids=range(3),
)
def test_words_around_a_matrix(around):
    text = around.format("".join("\t".join(map(str, row)) + "\n" for row in ERRORS))
    assert read(text, "A_5_10.txt").trials.error.tolist() == [1.5, 1.25, 1.75]


def test_what_only_looks_like_a_matrix_of_runs():
    with pytest.raises(StudyError, match="--runs-in columns"):
        read("9\n7\n5\n3\n2\n1", "A_5_10.txt")
    with pytest.raises(StudyError, match="are not runs"):
        read("clock,loss,spread\n" + "1.5,9,3\n" * 14, "A_5_10.txt")


@pytest.mark.parametrize("filler", [1e300, 0])
def test_a_placeholder_for_a_problem_that_does_not_exist(filler):
    np.savetxt("A_1_5.txt", np.geomspace(100, 1, 16)[:, None] * [2, 1, 3])
    np.savetxt("A_7_5.txt", np.full((16, 30), filler))
    with pytest.warns(StudyWarning, match="A_7_5.txt: passed over"):
        assert means(study.compare(["."], suite="cec2020")) == [2]


def test_a_second_objective_is_named():
    runs = [{"instance": 1, "evals": 2, "best": {"evals": 2, "y": 0.25}}]
    index = {"function_id": 1, "function_name": "tradeoff", "algorithm": {"name": "A"}}
    write(
        "IOHprofiler_f1.json",
        json.dumps(index | {"scenarios": [{"dimension": 2, "path": "f.dat", "runs": runs}]}),
    )
    write("f.dat", "evaluations raw_y F2 x0\n1 0.75 4.5 0\n2 0.25 6.5 0\n")
    with pytest.warns(StudyWarning, match="also has F2. Only the first objective"):
        study.compare(["."])
    write("f.dat", "evaluations raw_y violation\n1 0.75 0\n2 0.25 6.5\n")
    with pytest.raises(StudyError, match="line 3: the point is infeasible"):
        study.compare(["."])


def test_a_workbook_with_a_sheet_for_each_dimension_and_merged_cells():
    book = openpyxl.Workbook()
    book.active.append(["Thanks for reading."])
    for dim in (10, 30):
        sheet = book.create_sheet(f"{dim}D")
        for row in (
            [],
            [None, "Function", "A", None, "B"],
            [None, None, *["Mean", "Std"] * 2],
            [None, "F1", dim, 1.234, 2500, 0],
        ):
            sheet.append(row)
        for span in ("B2:B3", "C2:D2", "E2:F2"):
            sheet.merge_cells(span)
    book.save("paper.xlsx")
    assert study.compare(["paper.xlsx"]).summary()[
        ["dim", "algorithm", "mean", "std"]
    ].to_numpy().tolist() == [
        row for dim in (10, 30) for row in ([dim, "A", dim, 1.234], [dim, "B", 2500, 0])
    ]
    with pytest.raises(StudyError, match="cannot be read as a workbook"):
        study.compare([write("paper.xlsx", "function,error\nf,1")])


def test_saved_results():
    def solved(algorithm):
        return jaxode.minimize(
            lambda x: x @ x,
            [(-5, 5)] * 2,
            algorithm=algorithm,
            trials=4,
            max_evals=200,
            constraints=lambda x: 6 - x[0],
        )

    result = solved(jaxode.DE(population_size=10))
    for name in ("DE_beam", "again_sphere", "DE"):
        result.save(f"{name}.npz")
    results = study.compare(["."])
    cells = results.summary()[["function", "dim", "algorithm"]].to_numpy().tolist()
    assert sorted(cells) == [["beam", 2, "DE"], ["objective", 2, "DE"], ["sphere", 2, "again"]]
    trials = results.trials.query("function == 'beam'")
    assert trials.value.tolist() == result.trials.fun.tolist()
    assert trials.violation.tolist() == result.trials.violation.tolist()
    np.testing.assert_array_equal(results.history("beam", "DE").T, result.history.best)
