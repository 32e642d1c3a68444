"""Reads a competition's result file: the best error so far of each run, at each record.

The file is first read as a grid of numbers, from text with any separator or from MATLAB's format. The runs
are then its rows or its columns, whichever the errors fall along.
"""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxode.study._analysis import precision
from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._description.protocols import ERROR_FLOOR, PROTOCOLS
from jaxode.study._errors import StudyError, abridge, plural
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES
from jaxode.study._formats.readers.columns import FIGURES, meaning
from jaxode.study._formats.readers.reading import FileReading, Records, trial_columns

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)")
_COMMA_NUMBER = re.compile(r"[+-]?\d+(?:,\d+)?(?:e[+-]?\d+)?|[+-]?inf|nan", re.IGNORECASE)
_MISSING = re.compile(r"|na|n/a|#n/a|-|[+-]?nan\(\w*\)|[+-]?1\.#(?:ind|qnan)\w*")
_STATISTIC = re.compile(r"(?:mean|average|avg|std|sd|stdev|best|worst|median|min|max)\b", re.IGNORECASE)
_RUN_LABEL = re.compile(r"run|trial|rep|seed|fes?\b|eval|.*\d", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:%|//|```|#(?![A-Z/0]+[!?]|N/A))")  # but "#DIV/0!" is a damaged cell
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f](?=\d{3}(?!\d))")
_THOUSANDS = re.compile(r"(?<=\d)(?:,(?=[\d,]+\.\d)|\.(?=[\d.]+,\d))")
_PLACEHOLDER = 1e30
_MAX_ENTRIES = MAX_CSV_BYTES // 8
_USUAL_VARIABLES = ("min_ev", "data", "combinedmatrix")
_USUAL_LENGTHS = (11, 14, 16, 17, 1000, 1001, 1002)
_LENGTH_OF_2022 = 17
_BUDGETS = {rules.budget(dim) for rules in PROTOCOLS.values() for dim in rules.dims}
_ALL = slice(None)
_MOST_TEXTS_TO_JUDGE = 1500


class Grid(NamedTuple):
    numbers: np.ndarray
    texts: np.ndarray  # of the same shape, as they were printed
    passed_over: tuple[str, ...] = ()  # the labels of lines and columns that hold no runs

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
        (number, line.rstrip().strip(" []").replace(": ", " "))
        for number, line in enumerate(_THOUSANDS_SPACE.sub("", text).replace("\u2212", "-").split("\n"), 1)
        if line.strip(" \t,;|[]") and not _COMMENT.match(line)
    ]
    unlabelled = [line for _, line in lines if not line.lstrip("\"' ")[:1].isalpha()]
    separator = _separator(path, unlabelled or [line for _, line in lines])
    rows: dict[int, list[str]] = {}
    labelled: dict[int, tuple[str, list[str]]] = {}  # words at the start of a line name it, as in "Run 1"
    heading: list[str] = []
    passed_over: list[str] = []
    has_ended = False
    for number, line in lines:
        cells = _cells(line, separator)
        plain = _plain_cells(cells)
        is_labelled = plain[0] is None and len(cells) > 1
        wrong = [cell for cell, own in zip(cells, plain, strict=True) if own is None][is_labelled:]
        is_prose = bool(wrong) and plain[0] is None and not _is_mostly_numbers(cells)
        if plain[0] is None and (_STATISTIC.match(cells[0]) or (is_prose and (rows or labelled))):
            passed_over.append(re.sub(r"\W*[+-]?\.?\d.*", "", line)[:40].replace("\t", " "))
            has_ended |= bool(rows) and not any(plain)
        elif has_ended and len(cells) == len(next(iter(rows.values()))):
            raise StudyError(
                f"{path}, line {number}: the numbers go on below {passed_over[-1]!r}. Keep one matrix."
            )
        elif has_ended:
            continue
        elif wrong and (rows or labelled or _is_mostly_numbers(cells)):
            raise _no_number(path, number, wrong[0])
        elif wrong or (is_labelled and not rows and not labelled and _are_run_numbers(cells[1:])):
            heading = cells
        elif is_labelled:
            is_numbered = separator is None and cells[0].isalpha() and cells[1].isdecimal()
            labelled[number] = cells[0], [cell or "nan" for cell in plain[1 + is_numbered :]]
        else:
            rows[number] = [cell or "nan" for cell in plain]
    if not (rows or labelled):
        raise StudyError(f"{path} holds no numbers.")
    is_labelled = not rows
    width = max(map(len, rows.values() or [own for _, own in labelled.values()]))
    for number, (label, own) in labelled.items():
        if is_labelled and _RUN_LABEL.match(label) and (own or len(labelled) == 1):
            rows[number] = own
        elif not is_labelled and (
            min(rows) < number < max(rows) or (len(own) + 1 == width > 2 and not meaning(label).role)
        ):
            raise _no_number(path, number, label)  # a damaged cell
        else:
            passed_over.append(label)
    if not rows or not width:
        raise StudyError(f"{path} holds no single runs. Label its lines as runs (Run 1), or not at all.")
    texts = _rectangle(path, rows)
    heading = heading[1:] if is_labelled else heading
    if len(heading) == texts.shape[1]:
        is_run = [
            meaning(title).role not in (*FIGURES, "time") and not _STATISTIC.match(title) for title in heading
        ]
        passed_over += [title for title, own in zip(heading, is_run, strict=True) if not own]
        texts, titles = texts[:, is_run], [title for title, own in zip(heading, is_run, strict=True) if own]
        kinds = {re.sub(r"[\W\d_]", "", title).casefold() for title in titles[1:]}
        if len(titles) > 1 and (len(kinds) > 1 or not re.search(r"\d", titles[-1])):
            raise StudyError(
                f"{path}: the columns {abridge(titles, 8)} are not runs. Call the result `error` or `value`, "
                "or say which it is with --column TITLE=error."
            )
    if not is_labelled and all(line[0] == separator for number, line in lines if number in rows):
        texts = texts[:, 1:]
    if not texts.size:
        raise StudyError(f"{path} holds statistics, and no single runs.")
    return Grid(texts.astype(float), texts, tuple(passed_over))


def read_milestones(path: Path, text: str, name: names.Name) -> FileReading | None:
    """The log that the code of CEC 2013 large-scale appends each run to; None for any other file."""
    named = re.search(r"(?:^|_)results_f(\d+)$", path.stem)
    if not named or not re.match(rf"\d+, *{named[1]}, *[^,\n]+(?:\n|$)", text):
        return None
    numbers, texts, _ = from_text(path, text)
    counts = np.unique(numbers[:, 0])
    runs = len(numbers) // len(counts)
    if numbers[:, :2].tolist() != [[count, int(named[1])] for count in counts] * runs:
        raise StudyError(
            f"{path}: its runs do not all have the same records. Delete the lines of any unfinished run."
        )
    errors = numbers[:, 2].reshape(runs, -1)
    if not name.is_certain:
        name = names.parse(path.with_stem(f"{path.stem[: named.start()]}_f{named[1]}"))
    return FileReading(
        path,
        *(name.algorithm, name.function or "", name.dim),
        trial_columns(runs, error=errors[:, -1]),
        suite="cec2013lsgo",
        log=ErrorHistory(counts.astype(np.int64), errors, None),
        budget=int(counts[-1]),
        precision=precision.of_texts(map(str, texts[:, 2])),
        account="logs of CEC 2013 large-scale, with the evaluations, the function and the error on each line",
    )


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
            is_solved_run = errors[0] > ERROR_FLOOR >= errors[-1] and (np.diff(errors) <= 0).all()
            if not is_solved_run:
                raise StudyError(
                    f"{path}, line {line}: {len(row)} numbers where other lines have {width}. "
                    "The file may be cut short; fill any gap with NaN."
                )
            row += row[-1:] * (width - len(row))
    return np.array(list(rows.values()))


class _Orientation(NamedTuple):
    """One way to read a grid, with a row for each run."""

    grid: Grid
    evaluations: np.ndarray | None
    counts: np.ndarray | None
    rises: float  # the share of steps at which an error grows, which the best so far never does
    falls: bool

    @property
    def is_usual(self) -> bool:
        return self.grid.numbers.shape[1] + (self.evaluations is not None) in _USUAL_LENGTHS


def read_matrix(
    path: Path, grid: Grid, name: names.Name, options: Options, notes: Notes
) -> list[FileReading]:
    layout = _oriented(path, grid, options.runs_in.of(name.algorithm))
    errors, texts, _ = layout.grid
    if (errors == errors[0, 0]).all() and _PLACEHOLDER <= errors[0, 0] < np.inf:
        notes.warn(path.name, f"passed over, since it holds only the placeholder {errors[0, 0]:g}.")
        return []
    if np.isnan(errors).any():
        notes.warn(path.name, "some records are missing or NaN. There, a run keeps its earlier error.")
        known = np.maximum.accumulate(np.where(np.isnan(errors), 0, np.arange(errors.shape[1])), axis=1)
        errors = np.take_along_axis(errors, known, axis=1)
    if layout.rises:
        notes.warn(
            path.name, "some errors rise from one record to the next. The last record counts as final."
        )
    runs, records = errors.shape
    shape = (
        f"{plural(runs, 'run')} of {plural(records, 'record')}"
        if records > 1
        else plural(runs, "final error")
    )
    parts = [f"matrices of {shape}" + ("" if layout.evaluations is None else " and their evaluations")]
    parts[0] += ", after a column of evaluations" if layout.counts is not None else ""
    parts.append(f"the file's name as algorithm, function{' and dim' if name.dim else ''}")
    if grid.passed_over:
        parts.append(f"passed over: {abridge(map(repr, dict.fromkeys(grid.passed_over)), 12)}")
    judged = [*texts[:, -1], *texts.ravel()[:: max(1, texts.size // _MOST_TEXTS_TO_JUDGE)]]
    reading = FileReading(
        path,
        name.algorithm,
        name.function or "",
        name.dim,
        trial_columns(runs, error=errors[:, -1]),
        suite=names.contest(path),
        records=Records(errors, layout.evaluations, layout.counts),
        precision=precision.of_texts(text for text in map(str, judged) if float(text) != ERROR_FLOOR),
        name=name,
        account="; ".join(parts),
    )
    return [reading]


def _oriented(path: Path, grid: Grid, runs_in: str | None) -> _Orientation:
    by_rows, by_columns = _with_runs_in_rows(grid), _with_runs_in_rows(grid.transposed())
    if runs_in is not None:
        return by_rows if runs_in == "rows" else by_columns
    if 1 in grid.numbers.shape:  # the records of one run, or else the final errors of many
        one_run, finals = (by_rows, by_columns) if len(grid.numbers) == 1 else (by_columns, by_rows)
        if (
            not (one_run.rises or one_run.is_usual)
            and len(set(grid.numbers.ravel())) > 2
            and grid.numbers.size > 4
        ):
            along, across = ("rows", "columns") if len(grid.numbers) == 1 else ("columns", "rows")
            raise StudyError(
                f"{path}: its {grid.numbers.size} numbers never rise, so they may be the records of one run "
                f"(--runs-in {along}) or the sorted results of many (--runs-in {across}). Say which."
            )
        if one_run.rises or not one_run.is_usual:
            column = grid if len(grid.numbers) > 1 else grid.transposed()
            return finals._replace(grid=column, evaluations=None, counts=None)
        return one_run
    layouts = [by_rows, by_columns]
    fitting = [one for one in layouts if not one.rises]
    if not fitting:
        fitting = [one for one in layouts if one.rises < 0.1 or (one.is_usual and one.rises < 0.25)]
    if len(fitting) == 2:
        fitting = [one for one in fitting if one.is_usual] or fitting
    if len(fitting) == 2:
        fitting = [one for one in fitting if one.falls] or fitting
    if len(fitting) != 1:
        rows, columns = grid.numbers.shape
        raise StudyError(
            f"{path} has {rows} rows of {columns} numbers, and the errors fall along "
            f"{'both' if fitting else 'neither'} of them, so its layout is ambiguous. "
            "Say where the runs are, with --runs-in rows or --runs-in columns."
        )
    return fitting[0]


def _with_runs_in_rows(grid: Grid) -> _Orientation:
    """Takes off the numbers of the runs, the counts of the records, and each run's evaluations."""
    counts = evaluations = None
    length = grid.numbers.shape[1]
    could_be_errors = length in _USUAL_LENGTHS and (grid.numbers[:, 0] >= grid.numbers[:, 1]).all()
    if length > 1 and _is_numbering(grid.numbers[:, 0]) and not could_be_errors:
        grid = grid.part((_ALL, slice(1, None)))
    first = grid.numbers[0]
    if len(grid.numbers) > 1 and len(first) > 2 and (np.diff(first) > 0).all():
        is_counts = bool(_is_whole(first) and first[0] >= 0)
        if is_counts or (first[0] >= 0 and first[-1] == 1):  # or shares of the budget
            counts = first if is_counts and not _is_numbering(first) and first[-1] > 100 else None
            grid = grid.part((slice(1, None), _ALL))
    if counts is None and _ends_in_evaluations(grid.numbers):
        evaluations, grid = grid.numbers[:, -1], grid.part((_ALL, slice(-1)))
    level = np.where(grid.numbers <= 1.001 * ERROR_FLOOR, np.minimum(grid.numbers, 0), grid.numbers)
    with np.errstate(invalid="ignore"):
        steps = np.diff(level, axis=1)
    return _Orientation(
        grid, evaluations, counts, np.sum(steps > 0) / max(steps.size, 1), bool((steps < 0).any())
    )


def _is_whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (numbers == np.rint(numbers)).all())


def _is_numbering(numbers: np.ndarray) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., perhaps after a table's corner."""
    rests = (numbers, numbers[1:]) if len(numbers) > 2 and not numbers[0] > 1 else ()
    return any(len(rest) > 2 and rest[0] in (0, 1) and (np.diff(rest) == 1).all() for rest in rests)


def _ends_in_evaluations(runs: np.ndarray) -> bool:
    if runs.shape[1] < 3 or not _is_whole(runs[:, -1]) or (runs[:, -1] < 0).any():
        return False
    last, before = runs[:, -1], runs[:, -2]
    is_budget = len(set(last)) == 1 and last[0] in _BUDGETS and (last != before).any()
    rises = last.min() > 0 and 2 * np.sum(last > before) >= len(last)
    return bool(runs.shape[1] == _LENGTH_OF_2022 or rises or is_budget)
