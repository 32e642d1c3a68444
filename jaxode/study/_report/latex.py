"""Tables and text as LaTeX that pdflatex compiles."""

import itertools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from jaxode.study._report.markup import Entry, Table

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
_GROUPS_PER_TABLE = 4
_ROWS_PER_PAGE = 60
_ROWS_PER_LANDSCAPE_PAGE = 35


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
        digits = re.sub(r"e\+?(-?)0?(\d+)", r"{\\times}10^{\1\2}", entry.text).replace("inf", r"\infty")
        digits = re.sub(r",(?=\d)", "{,}", digits)
        text = rf"{{\boldmath${digits}$}}" if entry.bold else f"${digits}$"
    else:
        text = "--" if entry.text == "-" else latex_text(entry.text)
    return rf"{text}\rlap{{\,$({entry.mark})$}}" if entry.mark else text


def to_latex(table: Table, *, rows_per_page: int = _ROWS_PER_PAGE) -> str:
    """A booktabs float, or a longtable if it would not fit a page. Many algorithms make several tables."""
    names = [name for name, _ in table.groups() if name]
    parts = [names[at : at + _GROUPS_PER_TABLE] for at in range(0, len(names), _GROUPS_PER_TABLE)] or [[]]
    spell = _float if len(table.rows) <= rows_per_page else _longtable
    labels = [f"tab:{table.name}" + (f"-{at + 1}" if at else "") for at in range(len(parts))]
    return "\n".join(
        "\n".join(spell(_restricted(table, ["", *part]), label)) + "\n"
        for part, label in zip(parts, labels, strict=True)
    )


def document(title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> str:
    lines = [
        "% Long tables line up after a second or third run of pdflatex.",
        r"\documentclass{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[a4paper,landscape,margin=12mm,includefoot]{geometry}",
        r"\usepackage{booktabs,graphicx,longtable}",
        "% The short tables stay in their places among the long ones.",
        r"\makeatletter",
        r"\renewenvironment{table*}{\par\bigskip\noindent\minipage{\linewidth}\def\@captype{table}}"
        r"{\endminipage\par\bigskip}",
        r"\makeatother",
        r"\setlength{\LTcapwidth}{0.8\textwidth}",
        r"\begin{document}",
        rf"\section*{{{latex_text(title)}}}",
        *(latex_text(text) + "\n" for text in paragraphs),
        *(to_latex(table, rows_per_page=_ROWS_PER_LANDSCAPE_PAGE) for table in tables),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _restricted(table: Table, groups: list[str]) -> Table:
    kept = [at for at, heading in enumerate(table.headings) if heading.group in groups]
    return replace(
        table,
        headings=[table.headings[at] for at in kept],
        rows=[[row[at] for at in kept] for row in table.rows],
        footer=[[row[at] for at in kept] for row in table.footer],
    )


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: Table) -> list[str]:
    head = [r"\toprule"]
    if groups := table.groups():
        head.append(_line(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(name)}}}" for name, span in groups))
        ends = itertools.accumulate(span for _, span in groups)
        spans = [(end - span + 1, end) for (name, span), end in zip(groups, ends, strict=True) if name]
        head.append("".join(rf"\cmidrule(lr){{{first}-{last}}}" for first, last in spans))
    return [*head, _line(latex_text(heading.text) for heading in table.headings), r"\midrule"]


def _body(table: Table) -> list[str]:
    return [
        *(_line(map(_latex_entry, row)) for row in table.rows),
        *([r"\midrule"] if table.footer else []),
        *(_line(map(_latex_entry, row)) + "*" for row in table.footer),  # * forbids a page break
        r"\bottomrule",
    ]


def _alignment(table: Table) -> str:
    columns = zip(table.headings, table.marked_columns(), strict=True)
    return "".join("l" if one.left else r"r@{\hspace{22pt}}" if marked else "r" for one, marked in columns)


def _float(table: Table, label: str) -> list[str]:
    return [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table*}",
        r"\centering\scriptsize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{latex_text(table.title)}}}\label{{{label}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{_alignment(table)}}}",
        *_head(table),
        *_body(table),
        r"\end{tabular}}",
        rf"\par\smallskip\parbox{{0.9\linewidth}}{{{latex_text(table.note)}}}",
        r"\end{table*}",
    ]


def _longtable(table: Table, label: str) -> list[str]:
    caption = latex_text(f"{table.title}. {table.note}".strip())
    return [
        r"% Needs \usepackage{booktabs,longtable}, and a page with one column.",
        r"{\scriptsize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{longtable}}{{{_alignment(table)}}}",
        rf"\caption{{{caption}}}\label{{{label}}} \\",
        *_head(table),
        r"\endfirsthead",
        *_head(table),
        r"\endhead",
        *_body(table),
        r"\end{longtable}}",
    ]
