"""A table of text, and its spelling for a terminal, in Markdown and as CSV."""

import itertools
import math
import re
import textwrap
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from jaxode.study._text import defuse_formula

DAGGER = "\u2020"
_PAGE_WIDTH = 128  # characters, in LaTeX's small type on a journal's page and in a window of 1250 pixels
_HEADING_WIDTH = 20


class Entry(NamedTuple):
    text: str
    is_number: bool = False
    bold: bool = False
    mark: str = ""  # "+", "=" or "-": better than, level with or worse than the baseline
    aside: str = ""  # shown only in HTML, where there is room
    why: str = ""  # a footnote, for a mark that the number beside it seems to contradict


class Heading(NamedTuple):
    text: str
    group: str = ""  # neighbouring columns of one group share a heading above their own
    left: bool = False


def heading_width(group: str) -> int:
    """In characters. A long name, such as that of a sweep's member, takes several lines."""
    return max(min(len(group), _HEADING_WIDTH), *map(len, group.split(" ")))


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

    def footnote(self) -> str:
        """Why the marks with a dagger go against the numbers beside them."""
        reasons = ". ".join(entry.why for row in self.rows for entry in row if entry.why)
        return reasons and f"The test ranks all trials, so its mark can go against a mean. {reasons}."

    def width(self) -> int:
        """Roughly, in characters."""
        widths: dict[str, int] = {}
        for at, (heading, marked) in enumerate(zip(self.headings, self.marked_columns(), strict=True)):
            longest = max(len(heading.text), *(len(row[at].text) for row in self.rows), 0)
            widths[heading.group] = widths.get(heading.group, 0) + longest + 2 + 2 * marked
        return sum(max(width, heading_width(group)) for group, width in widths.items())

    def parts(self) -> list["Table"]:
        """The table, split between its groups of columns if it is wider than a page."""
        names = [name for name, _ in self.groups() if name]
        for count in range(1, len(names) + 1):
            size = math.ceil(len(names) / count)
            parts = [self._only({"", *names[at : at + size]}) for at in range(0, len(names), size)]
            if size == 1 or max(part.width() for part in parts) <= _PAGE_WIDTH * (1.2 if size <= 4 else 1):
                return parts
        return [self]

    def _only(self, groups: set[str]) -> "Table":
        kept = [at for at, heading in enumerate(self.headings) if heading.group in groups]
        return replace(
            self,
            headings=[self.headings[at] for at in kept],
            rows=[[row[at] for at in kept] for row in self.rows],
            footer=[[row[at] for at in kept] for row in self.footer],
        )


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
    for note in filter(None, (table.note, table.footnote())):
        lines += ["", textwrap.fill(note, max(80, min(len(rule), 110)), break_on_hyphens=False)]
    return "\n".join(lines)


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def to_markdown(table: Table) -> str:
    def cell(entry: Entry) -> str:
        text = markdown_text(entry.text)
        return f"{f'**{text}**' if entry.bold else text} {entry.mark}{DAGGER * bool(entry.why)}".strip()

    rows = [
        [markdown_text(f"{heading.group} {heading.text}".strip()) for heading in table.headings],
        [":--" if heading.left else "--:" for heading in table.headings],
        *([cell(entry) for entry in row] for row in (*table.rows, *table.footer)),
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    notes = map(markdown_text, (table.note, table.footnote() and f"{DAGGER} {table.footnote()}"))
    return "\n\n".join(filter(None, (f"## {markdown_text(table.title)}", grid, *notes)))


def to_csv(frame: pd.DataFrame) -> str:
    defused = frame.astype(object).map(
        lambda value: defuse_formula(value) if isinstance(value, str) else value
    )
    return str(defused.to_csv(index=False, lineterminator="\n"))
