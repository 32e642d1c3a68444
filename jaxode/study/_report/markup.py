"""A table of text, and its spelling for a terminal, in Markdown and as CSV."""

import itertools
import re
import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from jaxode.study._text import defuse_formula


class Entry(NamedTuple):
    text: str
    is_number: bool = False
    bold: bool = False
    mark: str = ""  # "+", "=" or "-": better than, level with or worse than the baseline
    aside: str = ""  # shown only in HTML, where there is room


class Heading(NamedTuple):
    text: str
    group: str = ""  # neighbouring columns of one group share a heading above their own
    left: bool = False


@dataclass
class Table:
    name: str
    title: str
    headings: list[Heading]
    rows: list[list[Entry]]
    footer: list[list[Entry]] = field(default_factory=list)
    note: str = ""

    def groups(self) -> list[tuple[str, int]]:
        """Each group's name and how many columns it spans; empty if no column has a group."""
        names = [heading.group for heading in self.headings]
        return [(name, len(list(span))) for name, span in itertools.groupby(names)] if any(names) else []

    def marked_columns(self) -> list[bool]:
        return [any(row[column].mark for row in self.rows) for column in range(len(self.headings))]

    def width(self) -> int:
        """Roughly, in characters."""
        columns = zip([Entry(heading.text) for heading in self.headings], *self.rows, strict=True)
        return sum(max(len(one.text) + len(one.aside) * 4 // 5 for one in column) + 2 for column in columns)


def to_text(table: Table) -> str:
    marked = table.marked_columns()

    def texts(row: list[Entry]) -> list[str]:
        return [
            f"{one.text} {one.mark or ' '}" if m else one.text for one, m in zip(row, marked, strict=True)
        ]

    head = texts([Entry(heading.text) for heading in table.headings])
    body, footer = [texts(row) for row in table.rows], [texts(row) for row in table.footer]
    widths = [max(map(len, column)) for column in zip(head, *body, *footer, strict=True)]

    def line(cells: list[str]) -> str:
        columns = zip(cells, widths, table.headings, strict=True)
        return "  ".join(f"{text:{'<' if one.left else '>'}{width}}" for text, width, one in columns).rstrip()

    rule = "  ".join("-" * width for width in widths)
    lines = [table.title, "", line(head), rule, *map(line, body)]
    if footer:
        lines += [rule, *map(line, footer)]
    if table.note:
        lines += ["", textwrap.fill(table.note, max(80, min(len(rule), 110)), break_on_hyphens=False)]
    return "\n".join(lines)


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def to_markdown(table: Table) -> str:
    def cell(entry: Entry) -> str:
        text = markdown_text(entry.text)
        return f"{f'**{text}**' if entry.bold else text} {entry.mark}".strip()

    rows = [
        [markdown_text(f"{heading.group} {heading.text}".strip()) for heading in table.headings],
        [":--" if heading.left else "--:" for heading in table.headings],
        *([cell(entry) for entry in row] for row in (*table.rows, *table.footer)),
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join(filter(None, (f"## {markdown_text(table.title)}", grid, markdown_text(table.note))))


def to_csv(frame: pd.DataFrame) -> str:
    defused = frame.astype(object).map(
        lambda value: defuse_formula(value) if isinstance(value, str) else value
    )
    return str(defused.to_csv(index=False, lineterminator="\n"))
