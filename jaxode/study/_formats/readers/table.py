"""The columns of a table by their roles, with an account of how each was used.

Every column is used, or known to be harmless, or named in a warning.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from jaxode.study._analysis.dataset import Row
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.cells import CellReader
from jaxode.study._formats.readers.columns import ABOVE, Meaning, squashed
from jaxode.study._formats.readers.layouts import TableColumn, TableLayout
from jaxode.study._formats.readers.profiler import ioh_function
from jaxode.study._formats.readers.reading import FileReading, NotResults

Groups = dict[tuple[Row, str, str], list[int]]  # the lines of each row, algorithm and suite

_HARMLESS = ("ignore", "time", "seed")


class ResultTable:
    """The columns of a layout by their roles, with an account of those that were used."""

    def __init__(self, layout: TableLayout, name: names.Name) -> None:
        self.layout, self.name, self.path = layout, name, layout.path
        self._used: dict[TableColumn, str] = {}
        rows = zip(
            layout.lines, map(list, zip(*(one.cells for one in layout.columns), strict=True)), strict=True
        )
        self.file = CellReader(self.path, list(rows))

    def __len__(self) -> int:
        return len(self.layout.lines)

    def take(self, role: str, used_as: str = "") -> TableColumn | None:
        """The column of this role, which from now on counts as used."""
        column = self.layout.first(role)
        if column is not None:
            rivals = [one for one in self.layout.columns if one.role == role and one is not column]
            for one in rivals:
                is_same = (one.meaning, one.is_chosen) == (column.meaning, column.is_chosen)
                if is_same and one.cells != column.cells:
                    raise StudyError(
                        f"{self.path} has more than one column that means {role!r}: {column} and {one}. "
                        f"Keep one, or use {option(one, 'ignore')}."
                    )
            self.use(column, used_as or role)
        return column

    def use(self, column: TableColumn, used_as: str) -> None:
        self._used[column] = used_as

    def unused(self) -> list[TableColumn]:
        return [one for one in self.layout.columns if one not in self._used]

    def texts(self, column: TableColumn | None, cells: Iterable[str] | None = None) -> list[str]:
        """The numbers of a column as Python spells them, and "nan" where there is none."""
        if column is None:
            return ["nan"] * len(self)
        what = column.role or column.title
        return [self.file.plain(cell, at, what) for at, cell in enumerate(cells or column.cells)]

    def numbers(self, column: TableColumn | None) -> np.ndarray:
        return np.array(self.texts(column), dtype=float)

    def counts(self, role: str) -> np.ndarray:
        column = self.take(role)
        cells = column.cells if column else [""] * len(self)
        if role == "dim":
            cells = [
                str(names.dim_in(cell, whole=True) or cell) if "d" in cell.lower() else cell for cell in cells
            ]
        return np.array(self.file.as_whole_numbers(cells, role), dtype=float)

    def flags(self, role: str) -> np.ndarray:
        """1, 0, or NaN where the table does not say."""
        column = self.take(role)
        return np.array(self.file.as_flags(column.cells if column else [""] * len(self), role), dtype=float)

    def groups(self) -> Groups:
        """The file's name stands in for a missing column."""
        name, function = self.name, self.take("function")
        if function is None and name.function is None:
            raise NotResults(f"{self.path} has no column `function`, and its name gives none.")
        if function is None:
            name.check()
        functions = self._functions(function) if function else [name.function or ""] * len(self)
        algorithm, suite = self.take("algorithm"), self.take("suite")
        stem = name.stem if function else name.algorithm
        algorithms = self._labels(algorithm) if algorithm else [stem] * len(self)
        for setting in (one for one in self.layout.columns if one.role == "setting"):
            self.use(setting, "a setting of the algorithm")
            algorithms = [
                f"{a} ({setting.title}={b})" for a, b in zip(algorithms, setting.cells, strict=True)
            ]
        named_dim = None if name.function and function else name.dim  # "run_1_2" is no D=2
        dims = [None if np.isnan(dim) else int(dim) for dim in self.counts("dim")]
        dims = dims if self.layout.first("dim") else [named_dim] * len(self)
        rows = list(map(Row, _one_spelling(functions), dims))
        with_dim = {row.function for row in rows if row.dim is not None}
        suites, lines = suite.cells if suite else [""] * len(self), defaultdict(list)
        for line, key in enumerate(zip(rows, _one_spelling(algorithms), suites, strict=True)):
            if key[0].dim is None and key[0].function in with_dim:
                problem = f"the dim is empty, although other rows of {key[0].function} have one"
                raise self.file.error_at(line, problem)
            lines[key].append(line)
        return lines

    def _labels(self, column: TableColumn) -> list[str]:
        return self.file.as_labels(column.cells, column.role)

    def _functions(self, column: TableColumn) -> list[str]:
        written = self._labels(column)
        titled = {squashed(one.title): one for one in self.layout.columns}
        if squashed(column.title) == "functionid" and "functionname" in titled:
            pairs = list(zip(written, titled["functionname"].cells, strict=True))
            ids = {pair: pair[0].isdecimal() and ioh_function(int(pair[0]), pair[1]) for pair in set(pairs)}
            if all(ids.values()):
                for title in titled.keys() & {"besty", "rawy", "rawybest"}:  # on these, it logs the error
                    own = titled[title].meaning
                    titled[title].meaning = Meaning(own.role.replace("value", "error"), "error")
                return [str(ids[pair]) for pair in pairs]
        return written

    def reading(self, key: tuple[Row, str, str], columns: dict[str, np.ndarray]) -> FileReading:
        (function, dim), algorithm, suite = key
        named = names.contest_in(suite) or names.contest_in(function) or squashed(suite) or None
        return FileReading(
            self.path, algorithm, function, dim, columns, suite=named or names.contest(self.path)
        )

    def account(self, kind: str, notes: Notes) -> str:
        """How the table was read. Warns of the columns that are neither used nor harmless."""
        layout, unused = self.layout, self.unused()
        harmless = [one for one in unused if one.meaning.role in _HARMLESS]
        if unknown := dict.fromkeys(str(one) for one in unused if one.meaning.role not in _HARMLESS):
            notes.warn(
                self.path,
                f"not used: {abridge(unknown, 60)}. If a column matters, say what it is with --column.",
            )
        for doubt in layout.doubts:
            notes.warn(self.path, doubt)
        used = [f"{one} as {self._used[one]}" for one in layout.columns if one in self._used]
        facts = {"function": self.name.function, "algorithm": True, "dim": self.name.dim}
        if layout.first("function") and self.name.function:
            facts["dim"] = None
        named = [role for role, fact in facts.items() if fact and not layout.first(role)]
        parts = [", with ".join([kind, *layout.steps]), ", ".join(used)]
        parts.append(f"the file's name as {' and '.join(named)}" if named else "the file's name is not used")
        if harmless:
            parts.append(f"not needed: {abridge(dict.fromkeys(map(str, harmless)), 8)}")
        if layout.passed_over:
            parts.append(f"rows passed over: {abridge(map(repr, dict.fromkeys(layout.passed_over)), 12)}")
        return "; ".join(parts)


def option(column: TableColumn, role: str) -> str:
    """The option that gives a column this role, for a message."""
    pair = f"{column.title.replace(ABOVE, ' ')}={role}"
    return f"--column {pair}" if re.fullmatch(r"[\w=]+", pair) else f'--column "{pair}"'


def _one_spelling(written: list[str]) -> list[str]:
    """Names that differ only in letter case, spacing or a last full stop take the first one's spelling."""
    first: dict[str, str] = {}
    spelt = {name: names.tidied(name) for name in dict.fromkeys(written)}
    chosen = {
        name: first.setdefault(unicodedata.normalize("NFKC", tidy).casefold().rstrip("."), tidy)
        for name, tidy in spelt.items()
    }
    return [chosen[name] for name in written]


def repeated_line(table: ResultTable, what: str, first: int, second: int) -> StudyError:
    others = [one for one in table.unused() if one.title and one.cells[first] != one.cells[second]]
    hints = [
        f". If {one} tells them apart, use {option(one, 'setting')}, or {option(one, 'step')} for a log"
        for one in others
        if not one.role or one.role == "time"
    ]
    return table.file.error_at(
        second,
        f"{what} is on line {table.layout.lines[first]} already. Keep one, or tell them apart by "
        "`algorithm`, `dim` or `trial`. In a convergence log, each line has its own `evaluations`"
        f"{''.join(hints[:1])}",
    )
