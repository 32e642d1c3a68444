"""Tables and text as LaTeX that pdflatex compiles."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace

from jaxode.study._report.markup import Entry, Table, heading_width

_LATEX_SPECIALS = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*`"},  # these could start an argument or a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\u2013": r"\textendash{}",
    "\u2014": r"\textemdash{}",
    "\u2019": "'",
    "\u00b5": r"\ensuremath{\mu}",
    "\u00b1": r"\ensuremath{\pm}",
    "\u00d7": r"\ensuremath{\times}",
}
_LATEX_LETTERS = "\u00df\u00c6\u00e6\u00d8\u00f8\u0141\u0142\u0152\u0153\u00b0\u00b2\u00b3"
_FITTED = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
_ROWS_PER_PAGE = 54
_FLOATS_IN_A_ROW = 12  # LaTeX holds back only so many


def latex_text(text: str) -> str:
    """Text that pdflatex prints as it is. A letter that it has no font for appears as its code point."""
    spelt = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", spelt)  # doubled, these would become ligatures


def _latex_character(char: str) -> str:
    if char in _LATEX_SPECIALS:
        return _LATEX_SPECIALS[char]
    is_accented_latin = "\u00c0" <= char <= "\u017e" and len(unicodedata.normalize("NFD", char)) == 2
    if " " <= char <= "~" or is_accented_latin or char in _LATEX_LETTERS:
        return char
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(char, ""))
    if greek and "\u03b1" <= char <= "\u03c9" and greek[1] != "OMICRON":
        return rf"\ensuremath{{\{greek[1].lower().replace('lamda', 'lambda')}}}"
    return f"U+{ord(char):04X}"


def _latex_entry(entry: Entry) -> str:
    if entry.is_number and entry.text != "-":
        digits = re.sub(r"e([+-]\d+)", r"\\mathrm{E}\1", entry.text).replace("inf", r"\infty")
        digits = re.sub(r",(?=\d)|(?<=E})[+-]", r"{\g<0>}", digits)
        text = rf"{{\boldmath${digits}$}}" if entry.bold else f"${digits}$"
    else:
        text = "--" if entry.text == "-" else latex_text(entry.text)
    dagger = r"^\dagger" * bool(entry.why)
    return rf"{text}\rlap{{\,$({entry.mark}){dagger}$}}" if entry.mark else text


def to_latex(table: Table) -> str:
    """A booktabs float. A table that is wider or longer than a page continues in further floats."""
    pieces = []
    for part in table.parts():
        room = _ROWS_PER_PAGE - len(part.footer) - len(part.note + part.footnote()) // 100
        room //= 4 if table.name == "settings" else 1  # each of its rows takes several lines
        names: list[Entry] = []
        for at, end in itertools.pairwise(_breaks(part.rows, max(room, 10))):
            rows = part.rows[at:end]
            if names and not rows[0][0].text:  # name the function again after a break
                rows[0] = [*names, *rows[0][len(names) :]]
            names = next((row[:2] for row in reversed(rows) if row[0].text), [])
            pieces.append(replace(part, rows=rows, footer=part.footer if end == len(part.rows) else []))
    return "% Needs \\usepackage{booktabs,graphicx}.\n" + "".join(
        "\n".join(_float(piece, at)) + "\n" for at, piece in enumerate(pieces, 1)
    )


def _breaks(rows: list[list[Entry]], room: int) -> list[int]:
    """Where each float begins, and the last one ends. A function's lines stay together if they fit one."""
    starts, breaks = [at for at, row in enumerate(rows) if row[0].text], [0]
    while (rest := len(rows) - breaks[-1]) > room:
        even = breaks[-1] + math.ceil(rest / math.ceil(rest / room))
        possible = [at for at in starts if breaks[-1] < at <= breaks[-1] + room]
        breaks.append(min(possible, key=lambda at: (at < even, abs(at - even)), default=even))
    return [*breaks, len(rows)]


def document(
    title: str, paragraphs: Iterable[str], tables: Iterable[Table], figures: Mapping[str, str]
) -> str:
    """`figures` has the caption of each figure's file."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[a4paper,textwidth=174mm,vmargin=18mm,includefoot]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        "% The tables and figures stay in their order.",
        r"\makeatletter",
        *(
            rf"\renewenvironment{{{kind}*}}{{\par\bigskip\noindent\minipage{{\linewidth}}"
            rf"\def\@captype{{{kind}}}}}{{\endminipage\par\bigskip}}"
            for kind in ("table", "figure")
        ),
        r"\makeatother",
        r"\begin{document}",
        rf"\section*{{{latex_text(title)}}}",
        *(latex_text(text) + "\n" for text in paragraphs),
        *map(to_latex, tables),
        *(
            rf"\IfFileExists{{{file}}}{{\begin{{figure*}}\centering{_FITTED}{{\includegraphics{{{file}}}}}"
            rf"\caption{{{latex_text(caption)}}}\end{{figure*}}}}{{}}"
            for file, caption in figures.items()
        ),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _group(name: str) -> str:
    text, width = latex_text(name), heading_width(name)
    return text if width == len(name) else rf"\parbox[b]{{{0.55 * width:.1f}em}}{{\centering {text}}}"


def _head(table: Table) -> list[str]:
    head = [r"\toprule"]
    if groups := table.groups():
        head.append(_line(rf"\multicolumn{{{span}}}{{c}}{{{_group(name)}}}" for name, span in groups))
        ends = itertools.accumulate(span for _, span in groups)
        spans = [(end - span + 1, end) for (name, span), end in zip(groups, ends, strict=True) if name]
        head.append("".join(rf"\cmidrule(lr){{{first}-{last}}}" for first, last in spans))
    return [*head, _line(latex_text(heading.text) for heading in table.headings), r"\midrule"]


def _float(table: Table, number: int) -> list[str]:
    """The pieces after a table's first keep its number."""
    columns = zip(table.headings, table.marked_columns(), strict=True)
    layout = "".join("l" if one.left else r"r@{\hspace{21pt}}" if marked else "r" for one, marked in columns)
    if table.name == "settings":
        layout = r"lp{0.7\linewidth}"
    has_blocks = not all(row[0].text for row in table.rows)  # of several lines for each function
    title, label = (table.title, "") if number == 1 else (f"{table.title} (continued)", f"-{number}")
    footnote = table.footnote() and rf"\par$^\dagger$\,{latex_text(table.footnote())}"
    return [
        r"\clearpage" * (number % _FLOATS_IN_A_ROW == 0) + r"\begin{table*}",
        r"\addtocounter{table}{-1}" * (number > 1) + r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{latex_text(title)}}}\label{{tab:{table.name}{label}}}\smallskip",
        _FITTED + "{%",
        rf"\begin{{tabular}}{{{layout}}}",
        *_head(table),
        *(
            "\\addlinespace[2pt]\n" * bool(has_blocks and at and row[0].text) + _line(map(_latex_entry, row))
            for at, row in enumerate(table.rows)
        ),
        *([r"\midrule"] if table.footer else []),
        *(_line(map(_latex_entry, row)) for row in table.footer),
        r"\bottomrule",
        r"\end{tabular}}",
        rf"\par\smallskip\parbox{{0.9\linewidth}}{{{latex_text(table.note)}{footnote}}}",
        r"\end{table*}",
    ]
