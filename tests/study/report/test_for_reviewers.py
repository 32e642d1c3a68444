"""Ranks by dimension and class, box plots, traces and the table of time complexity."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from jaxode import study
from jaxode.cli import main
from jaxode.study import StudyError
from jaxode.study._report import plots
from jaxode.study._storage.store import Store, StoredCell
from study.support import write


def test_ranks_by_dimension_and_by_class():
    lines = [
        f"cec2014/f{number},{dim},{name},{trial + 100 * ((name == 'A') == (dim == 30 and number != 23))}"
        for number in (1, 2, 9, 17, 23)
        for dim in (10, 30)
        for name in "AB"
        for trial in range(8)
    ]
    results = study.compare([write("t.csv", "\n".join(["function,dim,algorithm,error", *lines]))])
    columns = ["wins", "losses", "mean_rank"]
    by_dim, by_class = (
        results.ranking(by=by).query("algorithm == 'B'").set_index(by) for by in ("dim", "class")
    )
    assert by_dim[columns].T.to_dict("list") == {10: [0, 5, 2], 30: [4, 1, 1.2]}
    assert by_class[columns].T.to_dict("list") == {
        "unimodal": [2, 2, 1.5],
        "multimodal": [1, 1, 1.5],
        "hybrid": [1, 1, 1.5],
        "composition": [0, 2, 2],
    }
    assert "5 functions in 2 dimensions" in str(results)
    assert "for each dimension" in str(results)
    text = results.report("out", ["markdown", "csv"])[0].read_text("utf-8")
    assert "A at D=10, B at D=30" in text
    assert "| Composition | 2 | A | 1.00 |" in text
    assert Path("out/tables/ranking-error-by-class.csv").exists()


def test_a_box_against_matplotlibs():
    from matplotlib.cbook import boxplot_stats

    errors = [1, 10, 11, 12, 14, 15, 17, 40]
    results = study.compare(
        [write("t.csv", "function,error\n" + "".join(f"f,{error}\n" for error in errors))]
    )
    box, median, outliers = next(plots.box_plots(results._data)).curves
    (expected,) = boxplot_stats(errors)
    assert set(box.y[~np.isnan(box.y)]) == {expected[name] for name in ("whislo", "q1", "q3", "whishi")}
    assert set(median.y) == {expected["med"]}
    assert outliers.y.tolist() == expected["fliers"].tolist() == [1, 40]


def test_boxes_do_not_show_a_rounding_as_a_difference():
    lines = ["f,A,329.45747471123456", "f,B,3.294575e+02"] * 3
    results = study.compare([write("t.csv", "\n".join(["function,algorithm,error", *lines]))])
    fine, printed = next(plots.box_plots(results._data)).curves[::3]
    np.testing.assert_array_equal(fine.y, printed.y)


def test_a_traced_quantity_has_a_frame_and_a_figure(finished):
    store = Store(shutil.copytree(finished.folder, "traced"))
    record = store.read_manifest()["cells"][0]
    arrays, facts = store.read_cell(record)
    trace = np.arange(6.0)[:, None] ** 2 + arrays["history_evals"]
    trace[5], trace[:, 0] = np.nan, np.nan
    store.write_cell(record, StoredCell(arrays | {"trace_mean F": trace}, facts | {"traces": ["mean F"]}))
    results = study.load("traced")
    frame = results.trace("sphere", "DE", "mean F")
    np.testing.assert_array_equal(frame, trace.T)
    assert frame.index.equals(results.history("sphere", "DE").index)
    (plot,) = plots.trace_plots(results._data, "mean F")
    assert plot.curves[0].y.tolist() == (4 + arrays["history_evals"][1:]).tolist()
    assert "Trace of mean F" in results.report("out", "html")[0].read_text("utf-8")
    with pytest.raises(StudyError, match="Did you mean 'mean F'"):
        results.trace("sphere", "DE", "meanF")
    with pytest.raises(StudyError, match="traced nothing"):
        results.trace("wide", "DE", "mean F")


def test_time_complexity_needs_a_dimension_of_the_competition(finished):
    with pytest.raises(StudyError, match="D among 10"):
        finished.report("out", complexity=True)
    assert not Path("out").exists()


@pytest.mark.slow
def test_time_complexity_on_request(capsys):
    write("own.py", "def mirror(key, population, context):\n    return 2 * context.best - population\n")
    text = 'functions = "cec2022/f1"\ndims = 10\ntrials = 2\nmax_evals = 500\n[algorithms.DE]\n'
    study.run(
        write("s.toml", text + '[algorithms.Own]\nkind = "de"\nopposition = "own:mirror"'),
        "out",
        report=False,
    )
    assert main(["report", "out", "--format", "csv", "latex", "--complexity"]) == 0
    assert "200,000 evaluations of cec2022/f1" in " ".join(capsys.readouterr().out.split())
    table = np.genfromtxt(
        "out/tables/complexity.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    assert table["algorithm"].tolist() == ["DE", "Own"]
    assert min(table[name].min() for name in ("t0", "t1", "t2")) > 0
    np.testing.assert_allclose(table["complexity"], (table["t2"] - table["t1"]) / table["t0"])
    assert Path("out/tables/complexity.tex").exists()
