"""Writes an analysis as one HTML page, and as LaTeX, Markdown, CSV and figure files."""

import base64
import csv
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from jaxode._version import __version__
from jaxode.study._analysis import frames
from jaxode.study._analysis.analysis import GROUPINGS, Analysis
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import Dataset
from jaxode.study._analysis.scores import official_scores
from jaxode.study._report import latex, markup, prose
from jaxode.study._report.canvas import Canvas
from jaxode.study._report.markup import Table
from jaxode.study._report.plots import galleries
from jaxode.study._report.setup import setup_tables
from jaxode.study._report.tables import complexity_table, detail_table, main_tables, telling_groups
from jaxode.study._storage.files import atomic_file, write_file
from jaxode.study._text import defuse_formula, file_names

FORMATS = ("html", "latex", "markdown", "csv", "pdf", "svg")
DEFAULT_FORMATS = ("html", "latex", "markdown", "csv", "pdf")


def _base64(content: str | bytes) -> str:
    return base64.b64encode(content.encode() if isinstance(content, str) else content).decode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"base64": _base64, "latex": latex.to_latex}
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))


def write_page(path: Path, title: str, subtitle: str, tables: Sequence[Table], **parts: Any) -> Path:
    """Streams the page to disk, so that its figures are never all in memory."""
    empty: dict[str, Any] = dict.fromkeys(
        ("cautions", "findings", "remarks", "galleries", "details", "environments"), ()
    )
    page = _template().generate(
        title=title, subtitle=subtitle, tables=tables, version=__version__, **empty | parts
    )
    with atomic_file(path) as file:
        for text in page:
            file.write(text.encode())
    return path


def _detail_tables(analysis: Analysis) -> list[Table]:
    return [detail_table(analysis, measure) for measure in analysis.measures]


def write_html(analysis: Analysis, path: Path, extra: Sequence[Table] = ()) -> Path:
    data = analysis.data
    return write_page(
        path,
        data.title,
        prose.scope(data),
        [*main_tables(analysis), *extra],
        cautions=prose.cautions_on_tests(analysis),
        findings=prose.findings(analysis),
        remarks=data.remarks,
        galleries=[
            (one, itertools.groupby(one.plots, lambda plot: plot.legend)) for one in galleries(analysis)
        ],
        canvas=Canvas(for_print=False),
        details=[*_detail_tables(analysis), *setup_tables(data)],
        environments=data.environments,
    )


def write_report(
    analysis: Analysis, folder: Path, formats: Sequence[str], complexity: Complexity | None
) -> list[Path]:
    extra = [complexity_table(complexity)] if complexity else []
    written = [write_html(analysis, folder / "report.html", extra)] if "html" in formats else []
    written += [write_file(folder / name, text) for name, text in _table_files(analysis, formats, extra)]
    if complexity and "csv" in formats:
        written.append(
            write_file(folder / "tables/complexity.csv", markup.to_csv(frames.complexity_frame(complexity)))
        )
    return written + [write_file(folder / name, image) for name, image in _figure_files(analysis, formats)]


def _table_files(
    analysis: Analysis, formats: Sequence[str], extra: Sequence[Table]
) -> Iterator[tuple[str, str]]:
    data = analysis.data
    tables = [*main_tables(analysis), *extra, *_detail_tables(analysis)]
    paragraphs = [
        prose.scope(data),
        *prose.cautions_on_tests(analysis),
        *prose.findings(analysis),
        *data.remarks,
    ]
    if "markdown" in formats:
        lead = [f"# {markup.markdown_text(data.title)}", *map(markup.markdown_text, paragraphs)]
        yield "report.md", "\n\n".join([*lead, *map(markup.to_markdown, tables + setup_tables(data))]) + "\n"
    if "latex" in formats:
        yield "report.tex", latex.document(data.title, paragraphs, tables)
        yield from ((f"tables/{table.name}.tex", latex.to_latex(table)) for table in tables)
    if "csv" in formats:
        yield "tables/summary.csv", markup.to_csv(frames.summary_frame(analysis))
        if analysis.checkpoints:
            yield "tables/checkpoints.csv", markup.to_csv(frames.checkpoints_frame(analysis))
        for measure in analysis.measures:
            yield (
                f"tables/comparisons-{measure}.csv",
                markup.to_csv(frames.comparisons_frame(analysis, measure)),
            )
            yield f"tables/ranking-{measure}.csv", markup.to_csv(frames.ranking_frame(analysis, measure))
            for by in GROUPINGS:
                if telling_groups(analysis, by):
                    yield (
                        f"tables/ranking-{measure}-by-{by}.csv",
                        markup.to_csv(frames.ranking_frame(analysis, measure, by)),
                    )
        if any(table.name == "score" for table in tables):
            yield (
                "tables/score.csv",
                markup.to_csv(frames.scores_frame(official_scores(analysis, data.protocol or ""))),
            )


def _figure_files(analysis: Analysis, formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    if wanted := [format for format in ("pdf", "svg") if format in formats]:
        plots = [plot for gallery in galleries(analysis) for plot in gallery.plots]
        names, canvas = file_names([plot.name for plot in plots]), Canvas(for_print=True)
        for plot, format in itertools.product(plots, wanted):
            yield f"figures/{names[plot.name]}.{format}", canvas.render(plot, format)


def write_trials(data: Dataset, path: Path) -> None:
    """A sample at a time, in the study's order whatever order the cells ran in."""
    with atomic_file(path) as file:
        file.write(f"function,dim,algorithm,{','.join(data.trial_columns)}\n".encode())
        for sample in data.samples.values():
            names = defuse_formula(sample.row.function), sample.row.dim, defuse_formula(sample.algorithm)
            unknown = np.full(len(sample), np.nan)
            rows = zip(
                *(_values(sample.columns.get(name, unknown)) for name in data.trial_columns), strict=True
            )
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows((*names, *row) for row in rows)
            file.write(text.getvalue().encode())


def _values(column: np.ndarray) -> list[Any]:
    if column.dtype.kind == "f":
        return ["" if math.isnan(number) else number for number in column.tolist()]
    return list(column.tolist())
