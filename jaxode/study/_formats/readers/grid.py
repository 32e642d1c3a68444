"""A rectangle of numbers, from text with any separator or from a MATLAB file."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxode.study._csv_reader import MAX_CSV_BYTES
from jaxode.study._errors import StudyError, abridge

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)")
_COMMA_NUMBER = re.compile(r"[+-]?\d+(?:,\d+)?(?:e[+-]?\d+)?|[+-]?inf|nan", re.IGNORECASE)
_MISSING = re.compile(r"|na|n/a|#n/a|-|[+-]?nan\(\w*\)|[+-]?1\.#(?:ind|qnan)\w*")
_STATISTIC = re.compile(r"(?:mean|average|avg|std|sd|stdev|best|worst|median|min|max)\b", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:%|//|```|#(?![A-Z/0]+[!?]|N/A))")  # but "#DIV/0!" is a damaged cell
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f](?=\d{3}(?!\d))")
_THOUSANDS = re.compile(r"(?<=\d)(?:,(?=[\d,]+\.\d)|\.(?=[\d.]+,\d))")
_SOLVED = 1e-8
_MAX_ENTRIES = MAX_CSV_BYTES // 8
_USUAL_VARIABLES = ("min_ev", "data", "combinedmatrix")


class Grid(NamedTuple):
    numbers: np.ndarray
    texts: np.ndarray  # of the same shape, as they were printed

    def transposed(self) -> "Grid":
        return Grid(self.numbers.T, self.texts.T)

    def part(self, index: tuple[slice, slice]) -> "Grid":
        return Grid(self.numbers[index], self.texts[index])


def is_matlab(path: Path) -> bool:
    """By its content: some files that end in .mat are plain text."""
    try:
        with path.open("rb") as file:
            head = file.read(128)
    except OSError:
        return False
    is_text = b"\0" not in head or head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return not is_text and (head.startswith(b"MATLAB") or path.suffix.lower() == ".mat")


def from_matlab(path: Path) -> Grid:
    try:
        shapes = {
            name: shape
            for name, shape, kind in scipy.io.whosmat(path)
            if kind in ("double", "single") or "int" in kind
            if sum(size > 1 for size in shape) in (1, 2) and min(shape) > 0
        }
        matrices = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) == 2]
        names = [name for name in shapes if name.casefold() in _USUAL_VARIABLES] or matrices or list(shapes)
        is_readable = len(names) == 1 and np.prod(shapes[names[0]], dtype=float) <= _MAX_ENTRIES
        array = scipy.io.loadmat(path, variable_names=names)[names[0]] if is_readable else None
    except NotImplementedError:
        raise StudyError(f"{path} is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from None
    except Exception as error:  # SciPy raises a dozen kinds on damaged bytes
        raise StudyError(f"{path} cannot be read as a MATLAB file ({error}).") from None
    if array is None or np.iscomplexobj(array):
        found = abridge(f"{name} ({' x '.join(map(str, shape))})" for name, shape in shapes.items())
        raise StudyError(
            f"{path} must hold one real matrix of at most {_MAX_ENTRIES:,} errors, and it has "
            f"{found or 'none'}. Save that matrix alone, or call it Min_EV."
        )
    array = np.atleast_2d(array.squeeze())
    return Grid(array.astype(float), array.astype(str))


def from_text(path: Path, text: str) -> Grid:
    lines = [
        (number, line.rstrip().strip(" []"))
        for number, line in enumerate(_THOUSANDS_SPACE.sub("", text).replace("\u2212", "-").split("\n"), 1)
        if line.strip(" \t,;|[]") and not _COMMENT.match(line)
    ]
    separator = _separator(path, [line for _, line in lines])
    rows: dict[int, list[str]] = {}
    labels: dict[int, str] = {}  # words at the start of a line name it, as in "Run 1"
    heading: list[str] = []
    for number, line in lines:
        cells = _cells(line, separator)
        plain = _plain_cells(cells)
        is_labelled = plain[0] is None and len(cells) > 1
        if is_labelled and _STATISTIC.match(cells[0]):
            continue
        wrong = [cell for cell, own in zip(cells, plain, strict=True) if own is None][is_labelled:]
        if wrong and (rows or _is_mostly_numbers(cells)):
            raise _no_number(path, number, wrong[0])
        if wrong or (is_labelled and not rows and _are_run_numbers(cells[1:])):
            heading = cells
            continue
        if is_labelled:
            labels[number] = cells[0]
            if separator is None and cells[0].isalpha() and cells[1].isdecimal():
                plain = plain[1:]
        rows[number] = ["nan" if is_labelled else plain[0] or "nan", *(cell or "nan" for cell in plain[1:])]
    if not rows:
        raise StudyError(f"{path} holds no numbers.")
    if labels and any(row[0] != "nan" for row in rows.values()):
        raise _no_number(path, *next(iter(labels.items())))
    texts = _rectangle(path, rows)
    if len(heading) == texts.shape[1]:
        texts = texts[:, [not _STATISTIC.match(title) for title in heading]]
    if labels or all(line[0] == separator for number, line in lines if number in rows):
        texts = texts[:, 1:]
    if not texts.size:
        raise StudyError(f"{path} holds statistics, and no single runs.")
    return Grid(texts.astype(float), texts)


def _no_number(path: Path, line: int, cell: str) -> StudyError:
    return StudyError(f"{path}, line {line}: {cell[:40]!r} is not a number.")


def _are_run_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(at + first) for at in range(len(cells))] for first in (0, 1))


def _is_mostly_numbers(cells: list[str]) -> bool:
    """Then it is a damaged line, and no title or heading."""
    numbers = [cell for cell in cells if re.match(r"[+-]?\.?\d", cell)]
    return 2 * len(numbers) > len(cells) > 3 and not all(map(str.isdecimal, numbers))


def _separator(path: Path, lines: list[str]) -> str | None:
    """None for runs of blanks. Judged from the last lines, since titles stand above."""
    tail = [line for line in lines[-20:] if re.search(r"\d", line)][-max(1, len(lines) // 2) :]
    joined = "\n".join(line.rstrip(";") for line in tail)
    if mark := next((mark for mark in ";|" if mark in joined), None):
        return mark
    words = joined.split()
    if (
        "," in joined
        and not all(map(_COMMA_NUMBER.fullmatch, words))
        and "\t" not in joined.replace(",\t", ",")
    ):
        return ","
    if "," in joined and len(words) == len(tail) and all(map(_COMMA_NUMBER.fullmatch, words)):
        raise StudyError(
            f"{path}: {words[-1]!r} could be two numbers, or one with a decimal comma. "
            "Write the numbers with decimal points."
        )
    return "\t" if "\t" in joined and not re.search(r"\d +[\d+-]", joined) else None


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.rstrip(",;| \t")
    if separator is None:
        return line.split()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    return [cell.strip() for cell in cells or line.split(separator)]


def _plain_cells(cells: list[str]) -> Sequence[str | None]:
    try:
        np.array(cells, dtype=float)  # most lines need no more
    except ValueError:
        return [_plain(cell) for cell in cells]
    return cells


def _plain(cell: str) -> str | None:
    """As Python spells it; None if it is no number."""
    text = _THOUSANDS.sub("", cell.casefold().strip("\"'")).replace(",", ".").replace("1.#inf", "inf")
    if _NUMBER.fullmatch(text):
        return text
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text)  # Fortran's exponent
    return "nan" if _MISSING.fullmatch(text) else text if _NUMBER.fullmatch(text) else None


def _rectangle(path: Path, rows: dict[int, list[str]]) -> np.ndarray:
    width = max(map(len, rows.values()))
    if width * len(rows) > _MAX_ENTRIES:
        raise StudyError(f"{path} has more than {_MAX_ENTRIES:,} numbers. Keep fewer records.")
    if longest := [cell for row in rows.values() for cell in row if len(cell) > 400]:
        raise StudyError(f"{path}: {longest[0][:40]!r}... is too long for a number.")
    for line, row in rows.items():
        if len(row) < width:
            # Only a run that fills a line, and that stopped when it was solved, may be shorter.
            errors = np.array(row, dtype=float)
            is_solved_run = errors[0] > _SOLVED >= errors[-1] and (np.diff(errors) <= 0).all()
            if not is_solved_run:
                raise StudyError(
                    f"{path}, line {line}: {len(row)} numbers where other lines have {width}. "
                    "The file may be cut short; fill any gap with NaN."
                )
            row += row[-1:] * (width - len(row))
    return np.array(list(rows.values()))
