"""The report in each format, with labels that must stay text."""

import base64
import csv
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from jaxode import study
from jaxode.study._report import plots
from jaxode.study._report.canvas import Canvas, Look, Plot, PlotCurve, Scale
from jaxode.study._text import file_names
from study.support import SMALL, write

LABELS = [
    "<script>alert(1)</script>",
    r"a_b % & #1 $x^2$ ~{} \input{x}",
    "=1+1",
    "../../up",
    "[*] | \u03bb \u00e9 \u4e2d",
]
TITLE = '</title><img src=x onerror="alert(1)"> 100%'
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def embedded(self, tag, attribute):
        links = [
            own[attribute] for name, own in self.tags if name == tag and own[attribute].startswith("data:")
        ]
        return [base64.b64decode(link.partition(",")[2]).decode() for link in links]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A folder with every kind of output, alone in its parent's parent."""
    folder = tmp_path_factory.mktemp("hostile") / "in" / "here"
    description = SMALL | {
        "title": TITLE,
        "functions": [{"id": "sphere", "label": label} for label in LABELS[:4]],
        "algorithms": {label: {"kind": "de"} for label in LABELS},
    }
    results = study.run(description, folder, compile_cache=False, report=False)
    results.report(formats=["html", "latex", "markdown", "csv", "svg"])
    study.export(results, "cec")
    return folder


def pdflatex(file):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", str(file)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=100)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


def test_labels_stay_text_in_html(hostile):
    page = Page(hostile / "report.html")
    assert {TITLE, *LABELS} <= set(page.texts)
    assert not [
        tag for tag, own in page.tags if tag == "script" or any(name.startswith("on") for name in own)
    ]
    for image in page.embedded("img", "src"):
        assert not [node for node in ElementTree.fromstring(image).iter() if node.tag.endswith("script")]


def test_labels_stay_text_in_csv_and_come_back(hostile):
    for file in [hostile / "trials.csv", *hostile.glob("tables/*.csv")]:
        cells = {cell for row in csv.reader(file.read_text("utf-8").splitlines()) for cell in row}
        assert "'=1+1" in cells
        assert "=1+1" not in cells
    assert study.compare([hostile / "trials.csv"]).trials.algorithm.unique().tolist() == LABELS


def test_labels_stay_text_in_markdown(hostile):
    markdown_it = pytest.importorskip("markdown_it")
    html = markdown_it.MarkdownIt().enable("table").render((hostile / "report.md").read_text("utf-8"))
    page = Page(Path(write("page.html", html)))
    assert {TITLE, *LABELS} <= set(page.texts)
    assert not {"script", "img"} & {tag for tag, _ in page.tags}


def test_labels_stay_inside_the_folder(hostile):
    files = [path for path in hostile.parents[1].rglob("*") if path.is_file()]
    assert all(
        path.is_relative_to(hostile) and re.fullmatch(r"[\w.-]+", path.name, re.ASCII) for path in files
    )
    assert len(list(hostile.glob("cec/*/*.txt"))) == 20
    assert len(list(hostile.glob("figures/convergence*.svg"))) == 4
    assert len({name.lower() for name in file_names(["DE", "de", "D/E", "D E", "?", "!"]).values()}) == 6


@needs_latex
def test_the_latex_document_compiles_and_prints_its_labels(hostile):
    pdflatex(hostile / "report.tex")
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "report.pdf", "-"], text=True, errors="replace")
        assert all(part in printed for part in (LABELS[0], "% & #1 $x^2$", r"\input{x}", "=1+1", "../../up"))


@needs_latex
def test_the_tables_fit_a_two_column_paper(finished):
    tables = [path for path in finished.report("out", "latex") if path.parent.name == "tables"]
    lines = [r"\documentclass[twocolumn]{article}", r"\usepackage{booktabs,graphicx}"]
    lines += [
        r"\begin{document}Text.",
        *(rf"\input{{{path.as_posix()}}}" for path in tables),
        r"\end{document}",
    ]
    assert "Overfull" not in pdflatex(write("paper.tex", "\n".join(lines)))


def test_the_page_is_self_contained_and_complete(finished):
    page = Page(finished.report("out", "html")[0])
    links = [own[name] for _, own in page.tags for name in ("src", "href") if name in own]
    anchors = {f"#{own['id']}" for _, own in page.tags if "id" in own}
    assert {link for link in links if not link.startswith("data:")} == anchors
    assert {
        "#ranks",
        "#ecdf",
        "#sweeps",
        "#convergence",
        "#evaluations",
        "#error",
        "#checkpoints",
        "#boxes",
    } <= anchors
    assert len(page.embedded("img", "src")) == 2 + 1 + 2 + 2 + 2
    assert all(r"\toprule" in table for table in page.embedded("a", "href"))
    solved = finished.trials.query("function == 'sphere' and algorithm == 'DE' and success")
    assert f"{solved.nfev.mean():,.0f}" in page.texts


@pytest.mark.parametrize(
    ("low", "high", "labels"), [(200, 315, {"200", "250", "300"}), (4, 60, {"5", "10", "20", "50"})]
)
def test_a_narrow_logarithmic_axis_is_labelled_with_round_numbers(low, high, labels):
    curve = PlotCurve("", 0, np.array([0, 1]), np.log10([low, high]))
    image = Canvas(Look(), for_print=False).single(Plot("", "", Scale(), Scale(is_log=True), [curve]), "svg")
    assert labels <= set(ElementTree.fromstring(image).itertext())


def test_the_best_swept_setting_of_an_unsolved_function_goes_by_mean_error():
    results = study.run(SMALL | {"functions": "sphere", "max_evals": 300})
    swept = results.trials.groupby("jump_rate")
    assert not results.trials.success.any()
    table = results.report("out", "markdown")[0].read_text().partition("best swept setting")[2]
    assert f"| sphere | 3 | {swept.error.mean().idxmin()} |" in table


def test_figures_as_pdf(finished):
    files = finished.report("out", "pdf")
    assert len(files) == 9 + 3  # the plots, and the sheets
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


def test_the_runtime_distribution_against_a_count(finished):
    sample = next(iter(finished._data.samples.values()))
    history = finished.history("sphere", "DE")
    targets = 10 ** np.linspace(2, -6, 41)
    counted = [np.mean(history.loc[count].to_numpy()[:, None] <= targets) for count in (100, 300, 1500)]
    np.testing.assert_allclose(plots.share_of_targets_reached(sample, np.array([100, 300, 1500])), counted)


def test_a_convergence_curve_is_the_median_and_ends_at_that_of_the_table(finished):
    curve = next(plots.convergence_plots(finished._data)).curves[0]
    at_300 = np.quantile(finished.history("sphere", "DE").loc[300], [0.25, 0.5, 0.75])
    assert 10 ** curve.y[curve.x == 300] == pytest.approx(at_300[1])
    assert 10 ** curve.band[:, curve.x == 300].ravel() == pytest.approx(at_300[::2])
    assert 10 ** curve.y[-1] == pytest.approx(finished.summary()["median"][0], rel=1e-12, abs=0)
    assert curve.x[np.argmax(curve.y <= -6)] <= np.sort(finished.trials.nfev[:6])[3]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_report_of_one_trial_and_of_values_that_are_not_finite():
    text = "function,algorithm,error\nf,A,inf\nf,B,1e308\nf,B,1e308\ng,A,0\ng,B,-1e-300\nh,A,1\n"
    with pytest.warns(study.StudyWarning, match="Only one algorithm has results on 'h'"):
        results = study.compare([write("t.csv", text)])
    results.report("out", ["html", "markdown", "latex", "csv"])
    assert "| f | - | inf | - |" in Path("out/report.md").read_text()
