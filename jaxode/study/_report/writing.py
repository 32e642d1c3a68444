"""Writes an analysis as one HTML page, and as LaTeX, Markdown, CSV and figure files."""

import base64
import csv
import io
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd

from jaxode._version import __version__
from jaxode.study._analysis import frames
from jaxode.study._analysis.analysis import GROUPINGS, Analysis
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import Dataset
from jaxode.study._analysis.scores import official_scores
from jaxode.study._analysis.search_history import SearchHistory
from jaxode.study._report import latex, markup, prose
from jaxode.study._report.canvas import Canvas, Look
from jaxode.study._report.markup import Table
from jaxode.study._report.plots import Gallery, galleries
from jaxode.study._report.setup import setup_tables
from jaxode.study._report.tables import (
    complexity_table,
    detail_table,
    main_tables,
    posthoc_table,
    score_table,
    telling_groups,
)
from jaxode.study._storage.files import atomic_file, write_file
from jaxode.study._text import defuse_formula, file_names

FORMATS = ("html", "latex", "markdown", "csv", "pdf", "svg", "png")
DEFAULT_FORMATS = ("html", "latex", "markdown", "csv", "pdf")
_USUAL_LOOK = Look()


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
        ("cautions", "findings", "remarks", "galleries", "details", "environments", "hints", "links"), ()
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


def write_html(
    analysis: Analysis,
    path: Path,
    extra: Sequence[Table] = (),
    searches: Sequence[SearchHistory] = (),
    look: Look = _USUAL_LOOK,
) -> Path:
    data, shown = analysis.data, galleries(analysis, searches)
    stored = [one for one in data.samples.values() if one.cells]
    hints = {
        'traces = "diversity" in the study adds figures of exploration and exploitation.': stored
        and not any("diversity" in one.traces for one in stored),
        "jaxode report --search-history adds the search history on the 2-D functions.": not searches
        and any(one.row.dim == 2 for one in stored),
    }
    return write_page(
        path,
        data.title,
        prose.scope(data),
        [*main_tables(analysis), *extra],
        cautions=prose.cautions_on_tests(analysis),
        findings=prose.findings(analysis),
        remarks=data.remarks,
        galleries=[(one, itertools.groupby(one.plots, lambda plot: plot.legend)) for one in shown],
        canvas=Canvas(Look(styles=look.styles), for_print=False),
        details=[*_detail_tables(analysis), *setup_tables(data)],
        environments=data.environments,
        hints=[hint for hint, applies in hints.items() if applies],
        links=_pages_below(path.parent) if path.parent == data.folder else (),
    )


def _pages_below(folder: Path) -> list[tuple[str, str]]:
    """The names and the addresses of the pages of a study's parts and audits."""
    pages = [
        page
        for pattern in ("*/report.html", "*/audit.html", "*/audit/audit.html")
        for page in folder.glob(pattern)
    ]
    paths = sorted(page.relative_to(folder) for page in pages if page.with_name("study.json").exists())
    return [(path.parent.as_posix(), quote(path.as_posix())) for path in paths]


def write_report(
    stored: Analysis,
    shown: Analysis,
    folder: Path,
    formats: Sequence[str],
    look: Look,
    complexity: Complexity | None,
    searches: Sequence[SearchHistory],
) -> list[Path]:
    """CSV files and file names have the labels of `stored`, and all that people read those of `shown`."""
    data, names = shown.data, dict(zip(stored.data.algorithms, shown.data.algorithms, strict=True))
    extra = [complexity_table(complexity, names)] if complexity else []
    searches = [one._replace(algorithm=names[one.algorithm]) for one in searches]
    written = [write_html(shown, folder / "report.html", extra, searches, look)] if "html" in formats else []
    figures = []
    captions: dict[str, str] = {}
    if images := [format for format in ("pdf", "svg", "png") if format in formats]:
        for name, caption, image in _figure_files(
            galleries(shown, searches, stored.data.columns), images, look
        ):
            figures.append(write_file(folder / name, image))
            captions |= {name: caption} if caption and name.endswith(".pdf") else {}
    files = {}
    if {"markdown", "latex"} & set(formats):
        tables = [*main_tables(shown), *extra, *_detail_tables(shown), *setup_tables(data)]
        lead = [prose.scope(data), *prose.cautions_on_tests(shown), *prose.findings(shown), *data.remarks]
    if "markdown" in formats:
        parts = [f"# {markup.markdown_text(data.title)}", *map(markup.markdown_text, lead)]
        files["report.md"] = "\n\n".join([*parts, *map(markup.to_markdown, tables)]) + "\n"
    if "latex" in formats:
        files["report.tex"] = latex.document(data.title, lead, tables, captions)
        files |= {f"tables/{table.name}.tex": latex.to_latex(table) for table in tables}
    if "csv" in formats:
        files |= {f"tables/{name}.csv": markup.to_csv(frame) for name, frame in _frames(stored, complexity)}
    return [*written, *(write_file(folder / name, text) for name, text in files.items()), *figures]


def _frames(analysis: Analysis, complexity: Complexity | None) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "summary", frames.summary_frame(analysis)
    if analysis.checkpoints:
        yield "checkpoints", frames.checkpoints_frame(analysis)
    for measure in analysis.measures:
        yield f"comparisons-{measure}", frames.comparisons_frame(analysis, measure)
        yield f"ranking-{measure}", frames.ranking_frame(analysis, measure)
        for by in GROUPINGS:
            if telling_groups(analysis, by):
                yield f"ranking-{measure}-by-{by}", frames.ranking_frame(analysis, measure, by)
        if posthoc_table(analysis, measure):
            yield f"posthoc-{measure}", frames.posthoc_frame(analysis, measure)
    if (score := score_table(analysis)) and score.rows:
        yield "score", frames.scores_frame(official_scores(analysis, analysis.data.protocol or ""))
    others = {
        "measures": frames.measures_frame,
        "designs": frames.designs_frame,
        "run-times": frames.run_times_frame,
    }
    for name, make in others.items():
        if not (frame := make(analysis.data)).empty:
            yield name, frame
    if complexity:
        yield "complexity", frames.complexity_frame(complexity)


def _figure_files(
    shown: Sequence[Gallery], formats: Sequence[str], look: Look
) -> Iterator[tuple[str, str, bytes]]:
    """Each file's name, caption and content. A plot that is also on a sheet has no caption."""
    canvas = Canvas(look, for_print=True)
    for gallery in shown:
        plots, caption = list(gallery.plots), f"{gallery.title}. {gallery.note}"
        shared = [name for name, count in Counter(plot.sheet for plot in plots).items() if name and count > 1]
        sheets = {name: [plot for plot in plots if plot.sheet == name] for name in shared}
        names = file_names([*(plot.name for plot in plots), *sheets])
        for plot, format in itertools.product(plots, formats):
            file = f"figures/{names[plot.name]}.{format}"
            yield file, "" if plot.sheet in sheets else caption, canvas.single(plot, format)
        for name, format in itertools.product(sheets, formats):
            for at, image in enumerate(canvas.sheets(sheets[name], format), 1):
                yield f"figures/sheet-{names[name]}{f'-{at}' * (at > 1)}.{format}", caption, image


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
