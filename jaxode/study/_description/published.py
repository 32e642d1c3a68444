"""Finds the published numbers that belong beside each cell, in any table of means that `compare` reads."""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxode.study._description import toml
from jaxode.study._description.cell import Cell
from jaxode.study._errors import StudyError, abridge, suggest
from jaxode.study._formats.readers import layouts
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES, no_header
from jaxode.study._formats.readers.columns import Meaning, meaning, squashed
from jaxode.study._formats.readers.names import Name
from jaxode.study._formats.readers.summary_table import fill_down, read_figures
from jaxode.study._formats.readers.table import ResultTable
from jaxode.study._text import fold, letters, read_text, restore_formula

MEASURES = ("evaluations", "success_rate", "acceleration_rate", "mean", "std", "best", "median", "worst")
_LEVELS = ("mean", "best", "median", "worst")
_FIGURES = ("success_rate", "std", *_LEVELS)
_ROLES = ("function", "algorithm", "dim", *_FIGURES)
_KEYS = ("file", "source", "where", "columns", "names", "algorithm", "suite", "subtract", "encoding")
_ALIASES = {
    **dict.fromkeys(("nfc", "nfev"), "evaluations"),
    **dict.fromkeys(("d", "dims", "dimension"), "dim"),
    **dict.fromkeys(("population", "np"), "population_size"),
    "sr": "success_rate",
    "ar": "acceleration_rate",
    "mean_error": "mean",
}

Columns = dict[str, layouts.TableColumn]


def with_published(
    published: Any, cells: list[Cell], folder: Path, encoding: str | None
) -> tuple[list[Cell], list[str], list[str]]:
    """The cells with the numbers of their published rows, the sources' names, and notes on unused rows."""
    sources, notes = [], []
    has_target = any(cell.settings.keys() & {"target", "target_error"} for cell in cells)
    aliases = _ALIASES if has_target else _ALIASES | {"evaluations": "max_evals"}  # a fixed budget
    for item in toml.as_list(published):
        keys = toml.table({"file": item} if isinstance(item, str | Path) else item, "[published]", _KEYS)
        path = folder / toml.label(str(keys.get("file", "")), "[published] file").replace("\\", "/")
        rows = _Rows(path, keys, aliases, keys.get("encoding", encoding))
        cells = [replace(cell, published={**cell.published, **rows.numbers_for(cell)}) for cell in cells]
        notes += rows.notes(cells)
        sources.append(toml.label(keys.get("source", path.name), "[published] source"))
    return cells, sources, notes


def _read_table(path: Path, aliases: Mapping[str, str], encoding: str | None) -> tuple[ResultTable, Columns]:
    """The table, and its columns by our names. One that bears such a name comes before any synonym."""
    text = read_text(path, max_bytes=MAX_CSV_BYTES, encoding=encoding)
    meant = {
        squashed(title): name
        for title, name in aliases.items()
        if name in _ROLES and meaning(title).role != name
    }
    found = [
        layouts.arranged(path, *own, False, meant) for own in layouts.find_tables(path, text, False, meant)
    ]
    if len(found) != 1:
        raise StudyError(
            f"{path} holds several tables. Give each a file." if found else no_header(path, text)
        )
    if (layout := found[0]) is None:
        raise StudyError(f"{path} has a header but no rows.")
    columns: Columns = {}
    for column in (one for one in layout.columns if one.title):
        name = aliases.get(fold(column.title), fold(column.title))
        if columns.setdefault(name, column) is not column and name in (*_ROLES, *MEASURES):
            raise StudyError(f"{path} has more than one column that means {name!r}. Keep one.")
        if name in _ROLES:
            column.meaning, column.is_chosen = Meaning(name), True
        elif (
            column.role not in _ROLES or column.meaning.measure == "value" or name.startswith(("min", "max"))
        ):
            column.meaning = Meaning()  # a setting, a remark, or perhaps the function's own minimum
    columns |= {role: own for role in _ROLES if (own := layout.first(role))}
    if "function" not in columns:
        raise StudyError(no_header(path, text))
    if "" in columns["function"].cells:
        fill_down(layout)
    return ResultTable(layout, Name(path.stem, None, None)), columns


class _Rows:
    def __init__(
        self, path: Path, keys: Mapping[str, Any], aliases: dict[str, str], encoding: str | None
    ) -> None:
        renamed = toml.table(keys.get("columns", {}), "[published] columns")
        self._aliases = aliases | {fold(str(theirs)): ours for ours, theirs in renamed.items()}
        self._table, self._columns = table, columns = _read_table(path, self._aliases, encoding)
        self._texts: dict[str, list[str]] = {}
        self._numbers: dict[tuple[str, bool], list[float]] = {}
        for column in renamed:
            self._text(column, 0)  # refuses a column that is not there
        figures = read_figures(table, columns.get("mean"))
        self._measures = {
            name: list(map(float, figures[name]))
            if name in figures
            else self._numbers_in(name, name == "evaluations")
            for name in MEASURES
            if name in columns or (name == "std" and name in figures)
        }
        if not self._measures:
            raise StudyError(
                f"{path} has none of the columns nfc, {', '.join(MEASURES[1:])}. "
                'Say what its columns mean under [published], as in columns = {mean = "Average"}.'
            )
        if "subtract" in keys:
            biases = self._numbers_in(self._column(keys["subtract"]))
            for name in self._measures.keys() & _LEVELS:
                self._measures[name] = [a - b for a, b in zip(self._measures[name], biases, strict=True)]
        self._suite = keys.get("suite")
        self._numbered_suites: set[str] = set()
        self._names = toml.named_tables(keys.get("names", {}), "[published] names")
        self._algorithms = self._algorithm_column(keys)
        self._index = self._indexed(keys)
        self._used: set[int] = set()

    def _column(self, name: Any) -> str:
        return self._aliases.get(fold(str(name)), fold(str(name)))

    def _algorithm_column(self, keys: Mapping[str, Any]) -> list[str]:
        if "algorithm" not in self._columns and "algorithm" not in keys:
            raise StudyError(
                f"{self._table.path} has no algorithm column. Say whose results it holds under [published], "
                'as in algorithm = "DE".'
            )
        rows = range(len(self._table))
        return [
            str(keys["algorithm"]) if "algorithm" in keys else self._text("algorithm", row) for row in rows
        ]

    def _indexed(self, keys: Mapping[str, Any]) -> dict[tuple[str, str], list[int]]:
        where = toml.table(keys.get("where", {}), "[published] where")
        index = defaultdict(list)
        for row, algorithm in enumerate(self._algorithms):
            function = self._text("function", row)
            if all(
                any(self._equals(self._column(name), row, option) for option in toml.as_list(wanted))
                for name, wanted in where.items()
            ):
                numbered = re.fullmatch(r"f?_?0*(\d+)(?:[.,]0+)?", function, re.IGNORECASE)
                index[f"f{numbered[1]}" if numbered else function.casefold(), letters(algorithm)].append(row)
        if not index:
            raise StudyError(f"No row of {self._table.path} has {where}. Correct `where` under [published].")
        return dict(index)

    def _text(self, column: str, row: int) -> str:
        if column not in self._texts:
            if column not in self._columns:
                raise StudyError(
                    f"{self._table.path} has no column {column!r}. {suggest(column, self._columns)}"
                )
            self._texts[column] = list(map(restore_formula, self._columns[column].cells))
        return self._texts[column][row]

    def _numbers_in(self, column: str, counts: bool = False) -> list[float]:
        if (column, counts) not in self._numbers:
            plain, rows = self._table.file.plain, range(len(self._table))
            self._numbers[column, counts] = [
                float(plain(self._text(column, at), at, column, counts)) for at in rows
            ]
        return self._numbers[column, counts]

    def _equals(self, column: str, row: int, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return self._text(column, row).casefold() == str(value).casefold()
        return math.isclose(self._numbers_in(column, isinstance(value, int))[row], value)

    def _algorithm_spellings(self, cell: Cell) -> list[str]:
        return [
            letters(str(self._names.get(name, name))) for name in (cell.entrant.label, cell.entrant.family)
        ]

    def _function_spellings(self, cell: Cell) -> list[str]:
        id = cell.settings["function"]
        suite, _, number = id.partition("/")
        return [cell.problem.label.casefold(), id, *([number] if self._suite in (None, suite) else [])]

    def _candidates(self, cell: Cell) -> list[int]:
        suite, _, number = cell.settings["function"].partition("/")
        for function in self._function_spellings(cell):
            for name in self._algorithm_spellings(cell):
                if (function, name) in self._index:
                    if function == number:
                        self._check_one_suite(suite)
                    return self._index[function, name]
        return []

    def _check_one_suite(self, suite: str) -> None:
        self._numbered_suites.add(suite)
        if len(self._numbered_suites) > 1:
            raise StudyError(
                f"{self._table.path} numbers its functions, and the study draws on "
                f"{abridge(sorted(self._numbered_suites))}. Say which is meant under [published], "
                f'as in suite = "{suite}".'
            )

    def _disagreements(self, row: int, cell: Cell) -> list[str]:
        settings = _in_effect(cell.settings)
        # A quick look with a smaller budget or fewer trials still shows the paper's numbers.
        columns = (settings.keys() & self._columns.keys()) - {"function", "algorithm", "max_evals", "trials"}
        return [
            name for name in columns if self._text(name, row) and not self._equals(name, row, settings[name])
        ]

    def numbers_for(self, cell: Cell) -> dict[str, float]:
        rows = [row for row in self._candidates(cell) if not self._disagreements(row, cell)]
        self._used.update(rows)
        numbers = {}
        for name, values in self._measures.items():
            distinct = {values[row] for row in rows if math.isfinite(values[row])}
            if len(distinct) > 1:
                raise StudyError(
                    f"{self._table.path}: lines {abridge(self._table.layout.lines[row] for row in rows)} all "
                    f"fit {cell.entrant.label} on {cell.problem.label} but differ in {name}. Choose among "
                    "them "
                    'under [published], as in where = {table = "IV"}.'
                )
            if distinct:
                numbers[name] = distinct.pop()
        return numbers

    def notes(self, cells: list[Cell]) -> list[str]:
        """A study may cover a part of a table, so rows of other functions and dimensions get no note."""
        findings = [
            self._other_algorithms(cells),
            self._other_functions(cells),
            self._other_settings(cells),
        ]
        name = self._table.path.name
        if self._used:
            return [f"Some rows of {name} fit no cell of the study. {text}" for text in findings if text]
        advice = " ".join(filter(None, findings)) or (
            "A row must agree on the function, the dimension, the algorithm's name and every setting "
            "that the file has a column for."
        )
        return [f"No row of {name} fits a cell of the study. {advice}"]

    def _other_algorithms(self, cells: list[Cell]) -> str:
        known = {name for cell in cells for name in self._algorithm_spellings(cell)}
        unknown = {
            self._algorithms[rows[0]]: None for (_, name), rows in self._index.items() if name not in known
        }
        if not unknown:
            return ""
        theirs = {name for _, name in self._index}
        lacking = [one.entrant.family for one in cells if theirs.isdisjoint(self._algorithm_spellings(one))]
        finding = f"They name the algorithms {abridge(map(repr, unknown))}, which the study does not have."
        if not lacking:
            return f"{finding} To leave them out, add where = {{algorithm = [...]}} under [published]."
        nearest = difflib.get_close_matches(lacking[0], unknown, n=1, cutoff=0)[0]
        return (
            f"{finding} If one is the study's {lacking[0]} under another name, say so under [published], "
            f'as in names = {{"{lacking[0]}" = "{nearest}"}}.'
        )

    def _other_functions(self, cells: list[Cell]) -> str:
        known = {name for cell in cells for name in self._function_spellings(cell)}
        theirs = {function: rows[0] for (function, _), rows in self._index.items()}
        unknown = [self._text("function", row) for function, row in theirs.items() if function not in known]
        lacking = [
            one.problem.label for one in cells if theirs.keys().isdisjoint(self._function_spellings(one))
        ]
        if not (unknown and lacking):
            return ""
        return (
            f"They name the functions {abridge(map(repr, unknown))}, and none names "
            f"{abridge(dict.fromkeys(lacking))}. A row gives a function's id, label or number."
        )

    def _other_settings(self, cells: list[Cell]) -> str:
        """Where the table has an algorithm on a function, but under none of the study's settings."""
        named: dict[str, None] = {}
        differing: set[str] = set()
        for cell in cells:
            rows = self._candidates(cell)
            if rows and self._used.isdisjoint(rows):
                named[f"{cell.entrant.family} on {cell.problem.label}"] = None
                nearest = min((self._disagreements(row, cell) for row in rows), key=len)
                differing.update(nearest)
        if not named:
            return ""
        return f"Those of {abridge(named, 3)} differ from the study in {', '.join(sorted(differing))}."


def _in_effect(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Papers list plain DE as starting in the whole box and as never jumping."""
    idle = {} if settings.get("initializer") == "central" else {"central_fraction": 1.0}
    return {**settings, **idle, **({} if "opposition" in settings else {"jump_rate": 0.0})}
