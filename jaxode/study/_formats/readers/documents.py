"""Takes tables out of workbooks, and out of Markdown, LaTeX and aligned text such as jaxode prints."""

import csv
import html
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from jaxode.study._errors import StudyError
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES, Rows

_MAX_CELLS = MAX_CSV_BYTES // 8
_ALIGNED_RULE = re.compile(r"-+(?:  -+)+")
_MARKDOWN_RULE = re.compile(r"\|?(?:\s*:?-+:?\s*\|)+(?:\s*:?-+:?\s*)?")
_LATEX_TABLE = re.compile(r"\\begin\{(tabular[x*]?|longtable)\}(.*?)\\end\{\1\}", re.DOTALL)
_BRACED = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_LATEX_LAYOUT = re.compile(
    rf"\\(?:c(?:line|midrule)(?:\(\w*\))?|caption|label|[hv]space\*?|(?:(?:cell|row)color|parbox)(?:\[\w*\])?)"
    rf"{_BRACED}|\\addlinespace(?:\[[\w.]*\])?"
    rf"|\\multirow(?:\[\w*\])?\{{[^{{}}]*\}}\{{[^{{}}]*\}}|\\textcolor\{{\w*\}}"
)
_LATEX_SYMBOLS = {"pm": "\u00b1", "times": "\u00d7", "infty": "inf", "approx": "\u2248", "mu": "\u03bc"}
_LATEX_SYMBOLS |= {"textless": "<", "textgreater": ">", "textbar": "|", "textbackslash": "\\"}
_LATEX_SYMBOLS |= {"textasciitilde": "~", "textasciicircum": "^", "textendash": "\u2013", "sigma": "\u03c3"}


def sheets(path: Path) -> dict[str, str]:
    """The sheets of an .xlsx workbook that hold anything, by title, as text with tabs between the cells."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(one.file_size for one in archive.infolist()) > 4 * MAX_CSV_BYTES:
                raise ValueError("it is too large")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles that openpyxl does not know
            book = openpyxl.load_workbook(path, data_only=True)
    except Exception as error:  # the libraries raise a dozen kinds on damaged bytes
        raise StudyError(f"{path} cannot be read as a workbook ({error}). Save its sheets as CSV.") from None
    texts = {}
    for sheet in book.worksheets:
        if sheet.max_row * sheet.max_column > _MAX_CELLS:
            raise StudyError(
                f"{path}: the sheet {sheet.title!r} has more than {_MAX_CELLS:,} cells. Split it."
            )
        cells = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1)]
        for span in sheet.merged_cells.ranges:  # a name that stands beside several rows is of each
            if span.min_col == span.max_col:
                for row in cells[span.min_row : span.max_row]:
                    if any(type(cell.value) in (int, float) for cell in row):
                        row[span.min_col - 1] = cells[span.min_row - 1][span.min_col - 1]
        has_commas = any(
            re.search(r"\d,\d", one.value) for row in cells for one in row if type(one.value) is str
        )
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            [_shown(one.value, one.number_format, has_commas) for one in row[sheet.min_column - 1 :]]
            for row in cells
        )
        if text.getvalue().strip('\t\n "'):
            texts[sheet.title] = text.getvalue()
    return texts


def _shown(value: object, number_format: str, has_commas: bool) -> str:
    """A number keeps the digits that the sheet shows if they are all it has, as after pasting a table."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str("" if value is None else value).split())
    shown = re.fullmatch(r"0\.(0+)(E\+0+)?", number_format, re.IGNORECASE)
    text = format(value, f".{len(shown[1])}{'e' if shown[2] else 'f'}") if shown else repr(value)
    text = text if float(text) == value else repr(value)
    # Beside text with decimal commas, 1.234 would pass for a thousand.
    return f"{text}e0" if has_commas and re.fullmatch(r"-?\d+\.\d{3}", text) else text


def marked_up_tables(text: str) -> list[Rows]:
    """The tables of a document, each below its caption. Empty if the text is no such document."""
    if _LATEX_TABLE.search(text):
        return list(_of_latex(text))
    if "-|" not in text.replace(" ", "").replace(":", "") and "-  -" not in text:
        return []
    lines, tables, end = text.split("\n"), [], 0
    for at, line in enumerate(lines):
        is_aligned = _ALIGNED_RULE.fullmatch(line.rstrip()) and "--" in line
        if at <= end or not (is_aligned or _MARKDOWN_RULE.fullmatch(line.strip())):
            continue
        caption = [(at, [own]) for own in lines[end : at - 1] if own.strip()][-1:]
        end = next((later for later in range(at, len(lines)) if not lines[later].strip()), len(lines))
        starts = [0, *(match.start() - 1 for match in re.finditer("(?<= )-", line)), None]
        rows = [
            (number, _cut(own, starts) if is_aligned else _markdown_cells(own))
            for number, own in enumerate(lines[at - 1 : end], at)
            if own != line
        ]
        tables.append(caption + rows)
    return tables


def _cut(line: str, starts: list[int | None]) -> list[str]:
    return [line[start:stop].strip() for start, stop in itertools.pairwise(starts)]


def _markdown_cells(line: str) -> list[str]:
    cells = re.findall(r"((?:\\.|[^\\|])*)\|", line.strip().removeprefix("|").removesuffix("|") + "|")
    return [html.unescape(re.sub(r"\\(.)|\*\*", lambda one: one[1] or "", cell)).strip() for cell in cells]


def _of_latex(text: str) -> Iterator[Rows]:
    text, end = re.sub(r"(?<!\\)%.*", "", text), 0
    for table in _LATEX_TABLE.finditer(text):
        line = text.count("\n", 0, table.start()) + 1
        captions = re.findall(rf"\\caption{_BRACED}", text[end : table.end()])
        rows: Rows = [(line, [_latex_text(caption)]) for caption in captions[-1:]]
        body, end = re.sub(rf"^(?:\[\w*\]|{_BRACED})+", "", table[2]), table.end()
        for row in re.split(r"\\\\\*?(?:\[-?[\d.]+\w\w\])?", body):
            line += row.count("\n")
            cells = []
            for cell in re.split(r"(?<!\\)&", _LATEX_LAYOUT.sub("", row)):
                span = re.search(rf"\\multicolumn\{{(\d\d?)\}}{_BRACED}", cell)
                cells += [_latex_text(cell[span.end() :] if span else cell)]
                cells += [""] * (int(span[1]) - 1 if span else 0)
            if any(cells):
                rows.append((line, cells))
        yield rows


def _latex_text(cell: str) -> str:
    def spelt(match: re.Match[str]) -> str:
        return _LATEX_SYMBOLS.get(match[1], "") if match[1] else match[2] or ""

    return " ".join(re.sub(r"\\([a-zA-Z]+)|\\([&%$#_{}])|\\.|[{}$]", spelt, cell).split())
