"""Reads CSV files as spreadsheets save them: any separator, decimal commas, titles and blank rows."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from jaxode.study._errors import StudyError, abridge, suggest
from jaxode.study._text import fold, read_text, restore_formula

MAX_CSV_BYTES = 50 * 10**6
Rows = list[tuple[int, list[str]]]  # the cells of each row, after the number of its line

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_LINES = 50
_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_TRUTH = {"true": True, "yes": True, "y": True, "t": True, "1": True, "1.0": True}
_TRUTH |= {"false": False, "no": False, "n": False, "f": False, "0": False, "0.0": False}
_SPACING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?", re.IGNORECASE
    )
    for mark, other in _OTHER_MARK.items()
}


class CsvFile:
    """The columns of a CSV file, by folded name.

    Args:
        path: the file.
        aliases: other names of columns, as {folded name in the file: name to use}. The header is the
            first line that has a `function` column.
        encoding: the code page, for a file that is not Unicode.
        rows: for a caller that has split the file already, and only wants its cells converted.
    """

    def __init__(
        self, path: Path, aliases: Mapping[str, str], encoding: str | None = None, *, rows: Rows | None = None
    ) -> None:
        self.path = path
        self.columns: list[str] = []
        self.lines = [line for line, _ in rows or ()]
        self._rows_read = [cells for _, cells in rows or ()]
        if rows is not None:
            return
        text = read_text(path, max_bytes=MAX_CSV_BYTES, encoding=encoding)
        header_line, separator = _find_header(path, text, aliases)
        (_, titles), *rows = split_rows(path, text, separator, skip=header_line)
        self.columns = [aliases.get(fold(title), fold(title)) for title in titles]
        for line, row in rows:
            if row != titles:  # files joined end to end repeat their header
                self._add_row(line, row)
        if not self.lines:
            raise StudyError(f"{path} has a header but no rows.")

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: str) -> list[str]:
        if column not in self:
            raise StudyError(f"{self.path} has no column {column!r}. {suggest(column, self.columns)}")
        if self.columns.count(column) > 1:
            raise StudyError(f"{self.path} has more than one column that means {column!r}. Keep one.")
        index = self.columns.index(column)
        return [restore_formula(row[index]) for row in self._rows_read]

    def as_labels(self, texts: list[str], column: str) -> list[str]:
        """Cells of which every one must have some text."""
        if "" in texts:
            raise self.error_at(texts.index(""), f"the {column} is empty. Fill it in or delete the row")
        return list(map(restore_formula, texts))

    def numbers(self, column: str, *, counts: bool = False) -> list[float]:
        """A column of numbers, NaN where a cell is empty. With `counts`, 1.000 may well be a thousand."""
        return [float(self.plain(text, row, column, counts)) for row, text in enumerate(self.texts(column))]

    def as_whole_numbers(self, texts: list[str], column: str) -> list[int | None]:
        numbers = [float(self.plain(text, row, column, True)) for row, text in enumerate(texts)]
        for row, number in enumerate(numbers):
            if not (math.isnan(number) or (number.is_integer() and 0 <= number < 2**63)):
                hint = ". Leave out any thousands separators" if _AMBIGUOUS.fullmatch(f"{number:.3f}") else ""
                raise self.error_at(row, f"the {column} must be a whole number, not {number}{hint}")
        return [None if math.isnan(number) else int(number) for number in numbers]

    def as_flags(self, texts: list[str], column: str) -> list[bool | None]:
        texts = [text.casefold() for text in texts]
        for row, text in enumerate(texts):
            if text not in _TRUTH and text not in _MISSING:
                raise self.error_at(row, f"the {column} must be true or false (or 1 or 0), not {text!r}")
        return [_TRUTH.get(text) for text in texts]

    def error_at(self, row: int, problem: str) -> StudyError:
        return StudyError(f"{self.path}, line {self.lines[row]}: {problem}.")

    def _add_row(self, line: int, row: list[str]) -> None:
        width = len(self.columns)
        if row[0].startswith("#") and not any(row[1:]):
            return
        if any(row[width:]):
            raise StudyError(
                f"{self.path}, line {line}: {len(row)} cells under a header of {width} "
                f"({abridge(row, 12)}). With decimal commas, separate the cells by semicolons."
            )
        self.lines.append(line)
        self._rows_read.append(row[:width] + [""] * (width - len(row)))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the file's unambiguous numbers use."""
        return _marks_of(cell for row in self._rows_read for cell in row)

    def learn_decimal_mark(self, numbers: Iterable[str]) -> None:
        """From numbers that are only parts of cells, as in "1,234 ± 0,5"."""
        self._decimal_marks |= _marks_of(numbers)

    def plain(self, written: str, row: int, column: str, counts: bool = False) -> str:
        """A number as Python spells it, with the digits that it was written with."""
        text = _tidy(written) if written else ""
        if text.casefold() in _MISSING:
            return "nan"
        marks = _possible_marks(text) or ["."]
        if _AMBIGUOUS.fullmatch(text):
            marks = list(self._decimal_marks)
            if not marks and "." in text and not counts:
                marks = ["."]
            if len(marks) != 1:
                as_thousands, as_decimal = re.sub("[.,]", "", text), text.replace(",", ".")
                raise self.error_at(
                    row,
                    f"the {column} {written!r} could be {as_thousands} or the fraction {as_decimal}. "
                    "Use one decimal mark in the whole file, and no thousands separators",
                )
        elif _possible_marks(text):
            marks = marks[:1]
        elif "," in text:
            raise self.error_at(row, f"the {column} {written!r} is not a number")
        text = text.replace(_OTHER_MARK[marks[0]], "").replace(marks[0], ".")
        try:
            number = float(text)
        except ValueError:
            raise self.error_at(row, f"the {column} {written!r} is not a number") from None
        return repr(number / 100) if written.endswith("%") else text


def split_rows(path: Path, text: str, separator: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text), skip, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = skip + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # An unclosed quote swallows every later row, the file's last line end included.
            if row and reader.line_num + skip > start and row[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(cells):
                yield start, cells
            start = skip + reader.line_num + 1
    except csv.Error as error:
        raise StudyError(f"{path}, line {start}: {error}.") from None


def _find_header(path: Path, text: str, aliases: Mapping[str, str]) -> tuple[int, str]:
    """The index and the separator of the first line that has a column `function`."""
    head = text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]
    for (index, line), separator in itertools.product(enumerate(head), _SEPARATORS):
        cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
        names = [aliases.get(fold(cell), fold(cell)) for cell in cells if cell.strip()]
        if "function" in names and len(names) > 1:
            return index, separator
    raise StudyError(no_header(path, text))


def no_header(path: Path, text: str) -> str:
    first = text.lstrip().partition("\n")[0]
    start = f"It begins with {first[:80]!r}." if first else "It is empty."
    return f"{path} has no header with a 'function' column, separated by commas, semicolons or tabs. {start}"


def _marks_of(cells: Iterable[str]) -> set[str]:
    tidied = {_tidy(cell) for cell in cells if "." in cell or "," in cell}
    readings = (_possible_marks(cell) for cell in tidied if any(map(str.isdigit, cell)))
    return {marks[0] for marks in readings if len(marks) == 1}


def _tidy(text: str) -> str:
    return _SPACING.sub("", text.replace("\u2212", "-").replace("\u221e", "inf").removesuffix("%").strip())


def _possible_marks(text: str) -> Sequence[str]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
