"""Figures and tables as a journal wants them: their numbers, names, sizes and styles."""

import io
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

from jaxode import study
from jaxode.cli import main
from jaxode.study import StudyError
from jaxode.study._report import plots
from jaxode.study._report.canvas import Canvas, Look, Plot, PlotCurve, Scale
from jaxode.study._storage.store import Store
from study.support import SMALL, trials_csv, write

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def compared(errors, names="ABCDEFGH"):
    """From an array of (functions, algorithms, trials)."""
    errors = np.asarray(errors, dtype=float)
    rows = [(f"g{f}", names[a], error) for (f, a, _), error in np.ndenumerate(errors)]
    frame = pd.DataFrame(rows, columns=["function", "algorithm", "error"])
    return study.compare([write("t.csv", frame.to_csv(index=False, na_rep="nan"))])


def texts(plot):
    return set(ElementTree.fromstring(Canvas(Look(), for_print=False).single(plot, "svg")).itertext())


def centimetres(pdf):
    return [float(n) / 72 * 2.54 for n in re.search(rb"MediaBox \[ 0 0 (\S+) (\S+)", pdf).groups()]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    description = {
        "functions": "sphere",
        "dims": 2,
        "trials": 2,
        "max_evals": 400,
        "traces": "diversity",
        "settings": {"population_size": 20},
        "algorithms": {"DE": {"scale_factor": [0.9, 0.3, 0.5], "crossover_rate": [0.1, 0.9]}},
    }
    return study.run(description, tmp_path_factory.mktemp("swept"), compile_cache=False, report=False)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")
def test_boxes_and_curves_show_the_tables_median(seed):
    rng, trials = np.random.default_rng(seed), 2 + seed
    final = 10 ** rng.normal(0, 3, (2, trials))
    final[1, : seed % 3] = np.inf
    lines = [
        f"f,{name},{trial},{count},{error * factor}"
        for name, own in zip("AB", final, strict=True)
        for trial, error in enumerate(own)
        for count, factor in ((50, 90), (200, 7), (rng.integers(300, 900) if trial else 900, 1))
    ]
    results = study.compare([write("t.csv", "\n".join(["function,algorithm,run,evaluations,error", *lines]))])
    medians = np.median(final, axis=1)
    np.testing.assert_allclose(results.summary()["median"], medians)
    (box,), (convergence,) = plots.box_plots(results._data), plots.convergence_plots(results._data)
    drawn = np.array([curve.y[0] for curve in box.curves if curve.stroke == "thick"])
    np.testing.assert_allclose(10**drawn if box.y.is_log else drawn, medians)
    np.testing.assert_allclose([10 ** curve.y[-1] for curve in convergence.curves], medians)
    assert (f"({seed % 3} failed)" in texts(box)) == bool(seed % 3)


def test_infeasible_trials_are_left_out_and_counted(finished):
    violations = dict(zip(finished._data.samples, np.arange(6) < np.array([[2], [6], [0]]), strict=False))
    samples = {
        key: replace(one, columns={**one.columns, "violation": 1.0 * violations[key]})
        for key, one in finished._data.samples.items()
        if key in violations
    }
    results = study.Results(replace(finished._data, samples=samples))
    (box,), (convergence,) = plots.box_plots(results._data), plots.convergence_plots(results._data)
    drawn = np.array([curve.y[0] for curve in box.curves if curve.stroke == "thick"])
    medians = results.summary()["median"]
    np.testing.assert_allclose(10**drawn if box.y.is_log else drawn, medians)
    np.testing.assert_allclose([10 ** curve.y[-1] for curve in convergence.curves], medians.dropna())
    assert {"(2 infeasible)", "(6 infeasible)"} <= texts(box)


def test_holms_test_and_the_rank_diagram_by_hand():
    ranks = np.array([[4, 3, 2, 1]] * 6 + [[3, 4, 1, 2]] * 4)  # mean ranks 3.6, 3.4, 1.6 and 1.4
    results = compared(np.repeat(ranks[:, :, None], 2, axis=2))
    z = np.array([2.2, 2.0, 0.2]) / np.sqrt(4 * 5 / 60)
    table = results.posthoc()
    assert table[["algorithm", "outcome"]].to_numpy().tolist() == [["D", "win"], ["C", "win"], ["B", "tie"]]
    np.testing.assert_allclose(table.z, z)
    np.testing.assert_allclose(table.adjusted_p_value, 2 * stats.norm.sf(z) * [3, 2, 1])
    assert results.posthoc(control="D").outcome.tolist() == ["loss", "loss", "tie"]
    text = results.report("out", "markdown")[0].read_text("utf-8")
    assert f"chi-square {stats.friedmanchisquare(*ranks.T).statistic:.2f} with 3 degrees" in text
    (diagram,) = plots.rank_plots(results._analysis)
    bars = [curve.x for curve in diagram.curves if curve.stroke == "thick"]
    np.testing.assert_allclose(bars, [[1.4, 1.6], [3.4, 3.6]], atol=0.05)
    assert {"CD = 1.48", "D (1.40)", "A (3.60)"} <= texts(diagram)  # 2.569 * sqrt(1 / 3)


def test_a_mark_against_the_mean_is_explained():
    theirs = np.arange(11.0, 21)
    results = compared([[theirs, [*range(1, 10), 1000]], [theirs, theirs - 10]])
    why = "B beats A in 90% of all pairs of trials (median 5.50e+00 against 1.55e+01, worst 1.00e+03"
    assert why in " ".join(str(results).split())
    results.report("out", ["markdown", "latex"])
    text = Path("out/report.md").read_text("utf-8")
    assert "| 1.04e+02 +\u2020 |" in text and "| **5.50e+00** + |" in text and why in text
    assert Path("out/tables/error.tex").read_text("utf-8").count(r"\dagger") == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_long_and_wide_table_continues_in_a_two_column_paper():
    errors = np.random.default_rng(0).lognormal(0, 9, (60, 7, 1))
    text = "".join(
        path.read_text("utf-8") for path in compared(errors).report("out", "latex") if path.stem == "error"
    )
    assert (text.count(r"\begin{table*}"), text.count("g59 &"), text.count("Mean rank")) == (4, 2, 2)
    head = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}Text."
    write("paper.tex", f"{head}\n{text}\\end{{document}}")
    log = subprocess.check_output(["pdflatex", "-interaction=nonstopmode", "paper.tex"], text=True)
    assert "Overfull" not in log and "too large" not in log


def test_papers_spelling_and_own_names_are_only_shown(finished, capsys):
    folder = Path(shutil.copytree(finished.folder, "copy"))
    before = trials_csv(folder)
    names = ["--name", "DE=Plain <DE>", "--name", "ode=Ours", "--name", "ODE (jump_rate=0.3)=Ours (Jr=0.3)"]
    assert main(["report", "copy", "--format", "markdown", "csv", *names]) == 0
    text = (folder / "report.md").read_text("utf-8")
    assert "better than Plain &lt;DE&gt;" in text and "ODE" not in text
    assert "Ours (Jr=0.3)" in capsys.readouterr().out and r"Ours (jump\_rate=0.1)" in text
    assert trials_csv(folder) == before
    assert "Ours" not in (folder / "tables/summary.csv").read_text("utf-8")

    results = study.run(
        SMALL | {"functions": "sphere", "trials": 1, "algorithms": ["de", "lshade"]}, algorithms="LSHADE"
    )
    assert "L-SHADE" in str(results) and results.trials.algorithm.tolist() == ["LSHADE"]
    assert results.history("sphere", "L-SHADE").equals(results.history("sphere", "LSHADE"))
    assert "JSO" in str(compared([[[1], [2]]], ["JSO", "B"]))  # it may be the jellyfish search optimiser


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"DX": "a"}}, "Unknown algorithm 'DX'"),
        ({"names": {"DE": "ODE (jump_rate=0.1)"}}, "Two algorithms would be shown"),
        ({"size": 12}, 'such as "12cm"'),
        ({"size": "1x1cm"}, "between 3 and 200"),
        ({"style": "gery"}, "Did you mean 'grey'"),
        ({"style": {"no.such": 1}}, "no.such"),
        ({"font_size": 0}, "at least 4"),
        ({"search_history": True}, "D = 2"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(finished, options, message):
    with pytest.raises(StudyError, match=message):
        finished.report("out", **options)
    assert not Path("out").exists()


def test_thirty_functions_fit_a_page_and_sizes_are_exact(finished):
    plot = next(plots.convergence_plots(finished._data))
    (sheet,) = Canvas(Look(), for_print=True).sheets([plot] * 30, "pdf")
    width, height = centimetres(sheet)
    assert width == pytest.approx(17.4) and height <= 21.5
    canvas = Canvas(Look.parse("3.5x2.5in", "serif", 8), for_print=True)
    assert centimetres(canvas.single(plot, "pdf")) == pytest.approx([8.89, 6.35])


def test_curves_differ_without_colour(finished):
    canvas = Canvas(Look.parse(None, "grey", None), for_print=True)
    assert len({(key["dashes"], key["marker"]) for key in map(canvas.key, range(45))}) == 45
    image = canvas.single(next(plots.convergence_plots(finished._data)), "png")
    assert not np.ptp(np.asarray(Image.open(io.BytesIO(image)).convert("RGB")), axis=2).any()


def figures_of(results, gallery):
    return next(
        list(one.plots) for one in plots.galleries(results._shown, results._searches) if one.name == gallery
    )


def test_a_heat_map_holds_the_tables_means(swept):
    (plot,) = figures_of(swept, "heat-maps")
    means = swept.trials.pivot_table("error", "crossover_rate", "scale_factor")
    np.testing.assert_allclose(10**plot.shades.values, means)
    assert {"Scale factor F", "Crossover rate CR", "Mean error"} <= texts(plot)
    printed = [float(note.text.replace("\u2212", "-")) for note in plot.annotations]
    np.testing.assert_allclose(printed, means.to_numpy().ravel(), rtol=5e-3)
    assert "DE (F=0.9, CR=0.1)" in texts(figures_of(swept, "boxes")[0])


def test_exploration_is_the_share_of_the_largest_diversity(swept):
    diversity = swept.trace("sphere", swept.trials.algorithm[0], "diversity").dropna()
    exploration, exploitation = figures_of(swept, "exploration")[0].curves
    np.testing.assert_allclose(exploration.y, (100 * diversity / diversity.max()).median(axis=1))
    np.testing.assert_allclose(exploration.y + exploitation.y, 100)


def test_a_search_history_is_that_of_the_stored_first_trial(swept):
    for plot, value in zip(figures_of(swept, "search"), swept.trials.query("trial == 0").value, strict=True):
        assert np.min(np.sum(plot.shades.points**2, axis=1)) == pytest.approx(value, rel=1e-9)
        assert 20 < len(plot.shades.points) <= 400
    assert "First variable" in texts(plot)
    with pytest.raises(StudyError, match="Run the study again"):
        study.load(swept.folder).report("out", search_history=True)


def test_run_times_are_the_cells_over_their_trials(finished):
    store = Store(finished.folder)
    seconds = [store.read_cell(record).facts["seconds"] / 6 for record in store.read_manifest()["cells"]]
    assert finished.run_times().seconds_per_trial.tolist() == seconds
    assert "Run time of a trial" in finished.report("out", "markdown")[0].read_text("utf-8")


def test_names_on_a_sheet_do_not_overlap_and_its_rows_are_even():
    errors = np.arange(1.0, 10).reshape(3, 3) * np.array([1, 1, 1, 1, 1, 1.1e-5])[:, None, None]
    boxes = list(plots.box_plots(compared(errors, ["Proposed", "Proposal", "Propound"])._data))
    for width in ("13cm", "15cm", "17cm"):
        canvas = Canvas(Look.parse(width, None, None), for_print=True)
        next(canvas.sheets(boxes, "svg"))
        assert len({axes.get_position().x0 for axes in canvas._figure.axes}) in (2, 3)
        assert len({axes.get_xticklabels()[0].get_rotation() for axes in canvas._figure.axes}) == 1
        for left, right, _ in (axes.get_xticklabels() for axes in canvas._figure.axes):
            assert left.get_rotation() or left.get_window_extent().x1 < right.get_window_extent().x0


def test_a_median_under_the_floor_stays_in_its_box():
    rows = "".join(f"cec2014/f1,10,{error}\n" for error in (0, 0, 1.2e-8, 1))
    (box,) = plots.box_plots(study.compare([write("t.csv", f"function,dim,error\n{rows}")])._data)
    outline, median, _ = box.curves
    assert median.y[0] == np.nanmin(outline.y) == -8


def test_a_curve_that_is_finite_only_at_its_end_shows():
    curve = PlotCurve("A", 0, np.arange(4.0), np.array([np.inf, np.inf, np.inf, 2]))
    canvas = Canvas(Look(), for_print=True)
    canvas.single(Plot("late", "", Scale(), Scale(), [curve]), "svg")
    (line,) = canvas._figure.axes[0].lines
    assert line.get_xydata()[line.get_markevery()][0].tolist() == [3, 2]


def test_latex_keeps_a_functions_lines_together_and_reads_back_long_names():
    names = [f"Proposed (jump_rate=0.{n}, population_size=100)" for n in range(1, 5)]
    results = compared(np.arange(1.0, 121).reshape(15, 4, 2), names)
    results.report("out", "latex")
    details = Path("out/tables/details-error.tex").read_text("utf-8")
    assert details.count(r"\begin{table*}") == 2 and len(re.findall(r"\ng\d+ &", details)) == 15
    assert Path("out/tables/error.tex").read_text("utf-8").count(r"\begin{table*}") == 1
    for table in ("error", "details-error"):
        read = study.compare([f"out/tables/{table}.tex"], runs=2).summary()
        assert read.algorithm.tolist() == names * 15
        np.testing.assert_allclose(read["mean"], results.summary()["mean"], rtol=5e-3)
