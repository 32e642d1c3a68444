"""Splits a table's text into cells, and reads those as spreadsheets save them, with any decimal mark."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from jaxode.study._errors import StudyError
from jaxode.study._text import restore_formula

MAX_CSV_BYTES = 50 * 10**6
Rows = list[tuple[int, list[str]]]  # the cells of each row, after the number of its line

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


class CellReader:
    """Converts the cells of a table. All its numbers together tell its decimal mark."""

    def __init__(self, path: Path, rows: Rows) -> None:
        self.path, self._rows = path, rows

    def as_labels(self, texts: list[str], column: str) -> list[str]:
        """Cells of which every one must have some text."""
        if "" in texts:
            raise self.error_at(texts.index(""), f"the {column} is empty. Fill it in or delete the row")
        return list(map(restore_formula, texts))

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
        return StudyError(f"{self.path}, line {self._rows[row][0]}: {problem}.")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the file's unambiguous numbers use."""
        return _marks_of(cell for _, row in self._rows for cell in row)

    def learn_decimal_mark(self, numbers: Iterable[str]) -> None:
        """From numbers that are only parts of cells, as in "1,234 ± 0,5"."""
        self._decimal_marks |= _marks_of(numbers)

    def plain(self, written: str, row: int, column: str, counts: bool = False) -> str:
        """A number as Python spells it, with the digits that it was written with.

        With `counts`, 1.000 may well be a thousand.
        """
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
