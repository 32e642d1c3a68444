"""Finds the result files in a folder or an archive, and gives each to the reader of its kind."""

import contextlib
import re
import tarfile
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats import export_key
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers import documents, layouts, matrix, names, profiler
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES, no_header
from jaxode.study._formats.readers.columns import Meaning
from jaxode.study._formats.readers.reading import FileReading, NotResults
from jaxode.study._formats.readers.saved_result import read_result
from jaxode.study._formats.readers.summary_table import read_summaries
from jaxode.study._formats.readers.table import ResultTable, option
from jaxode.study._formats.readers.trial_table import read_trials
from jaxode.study._text import read_text

_WORKBOOKS = (".xlsx", ".xlsm")
_SUFFIXES = (".txt", ".dat", ".csv", ".tsv", ".mat", ".out", ".res", ".log", ".npz", ".xls", *_WORKBOOKS)
_ARCHIVE = re.compile(r"(.+)\.(zip|tgz|tar|tar\.gz|tar\.bz2|tar\.xz)", re.IGNORECASE)
_MAX_FILES = 50_000
_MAX_UNPACKED_BYTES = 2 * 10**9
_NAMING = (
    "A competition's matrix needs its function and dimension in its name, as in NAME_9_10.txt, "
    "or else --name-pattern."
)


def is_archive(path: Path) -> bool:
    return path.is_file() and _ARCHIVE.fullmatch(path.name) is not None


def read_files(paths: list[Path], options: Options, notes: Notes) -> list[FileReading]:
    readings = profiler.read_logs(list(filter(profiler.is_index, paths)), options.encoding, notes)
    readings += [one for path in paths if not profiler.is_index(path) for one in _read(path, options, notes)]
    return _with_names_checked(readings, notes)


def read_folder(folder: Path, options: Options, notes: Notes) -> list[FileReading]:
    files = sorted(_files_in(folder), key=_in_natural_order)
    indexes = list(filter(profiler.is_index, files))
    readings = profiler.read_logs(indexes, options.encoding, notes)
    logged = {index.parent for index in indexes}
    for path in files:
        is_of_a_log = path.suffix.lower() == ".dat" and not logged.isdisjoint(path.parents)
        if path.suffix.lower() in _SUFFIXES and not is_of_a_log:
            try:
                readings += _read(path, options, notes)
            except NotResults:
                notes.warn(path.relative_to(folder), "passed over. To learn why, name that file by itself.")
    return _with_names_checked(_without_repeats(readings), notes)


def read_archive(path: Path, options: Options, notes: Notes) -> list[FileReading]:
    with tempfile.TemporaryDirectory(prefix="jaxode-") as scratch:
        folder = Path(scratch, _ARCHIVE.sub(r"\1", path.name).strip(".") or "archive")
        try:
            _unpack(path, folder)
        except StudyError:
            raise
        except Exception as error:  # the libraries raise a dozen kinds on damaged bytes
            raise StudyError(f"{path} cannot be unpacked ({error}).") from None
        try:
            readings = read_folder(folder, options, notes)
        except StudyError as error:
            raise StudyError(str(error).replace(str(folder), str(path))) from None
    notes.rename(str(folder), str(path))
    for reading in readings:
        reading.path = path / reading.path.relative_to(folder)
    return readings


def _read(path: Path, options: Options, notes: Notes) -> list[FileReading]:
    exported = export_key.entry_of(path)
    name = exported.name if exported else names.parse(path, options.name_pattern)
    if path.suffix.lower() in _WORKBOOKS:
        return _read_workbook(path, name, options, notes)
    if path.suffix.lower() == ".npz":
        return [read_result(path, name, notes)]
    if path.suffix.lower() == ".xls":
        raise NotResults(f"{path} is in Excel's old format. Save it as .xlsx or as CSV.")
    if matrix.is_matlab(path):
        if name.function is None:
            raise NotResults(f"{path} does not say which function it is of. {_NAMING}")
        name.check()
        grid = matrix.from_matlab(path)
        return (
            [exported.reading(path, grid.numbers)]
            if exported
            else matrix.read_matrix(path, grid, name, options, notes)
        )
    text = read_text(path, max_bytes=MAX_CSV_BYTES, encoding=options.encoding)
    if log := matrix.read_milestones(path, text, name):
        return [log]
    if exported:
        return [exported.reading(path, matrix.from_text(path, text).numbers)]
    return _read_text(path, text, name, options, notes)


def _read_text(path: Path, text: str, name: names.Name, options: Options, notes: Notes) -> list[FileReading]:
    tables = layouts.find_tables(path, text, name.function is not None, options.columns)
    if not tables and name.function is None:
        raise NotResults(f"{no_header(path, text)} {_NAMING}")
    if not tables:
        name.check()
        return matrix.read_matrix(path, matrix.from_text(path, text), name, options, notes)
    readings, refusals = [], {}
    for above, rows in tables:
        layout = layouts.arranged(path, above, rows, name.function is not None, options.columns)
        if layout is not None:
            layout.marks_unofficial = re.search(r"\*\}?\sUnofficial:", text) is not None
            options.titles_seen |= layout.chosen
            try:
                readings += _read_table(layout, name, options, notes)
            except NotResults as refusal:
                refusals[rows[0][0]] = refusal
    if not readings:
        raise next(iter(refusals.values()), StudyError(f"{path} has a header but no rows with results."))
    for line in refusals:
        notes.warn(f"{path}, line {line}", "this table holds no results, and was passed over.")
    return _without_repeats(readings)


def _read_table(
    layout: layouts.TableLayout, name: names.Name, options: Options, notes: Notes
) -> list[FileReading]:
    table, has = ResultTable(layout, name), layout.first
    for column in layout.columns:  # `objective` may as well name the function
        if column.role == "value" and column.meaning.precedence and not column.has_numbers:
            column.meaning = Meaning()
    result, mean, best = has("error", "value"), has("mean"), has("best")
    if result and mean and mean.is_chosen and not result.is_chosen:
        result = None
    is_of_trials = has("trial") or (mean and has("seed") and max(map(len, table.groups().values())) > 1)
    if result and mean and has("std") and not (is_of_trials or result.is_chosen or has("nfev", "step")):
        result = None if has("runs") else result
    if result or (best and (is_of_trials or not mean) and not (mean and mean.is_chosen)):
        readings, kind = read_trials(table, notes)
    elif mean or (has("success_rate") and has("nfev")):
        readings, kind = list(read_summaries(table, options, notes)), "a table of means"
    else:
        numeric = [one for one in layout.columns if not one.role and one.title and one.has_numbers]
        hints = [option(one, "error") + " or " + option(one, f"{one.title} mean") for one in numeric[:1]]
        raise NotResults(
            f"{layout.path} needs a column `error` or `value` with a row per trial, columns `run1`, `run2` "
            f"and so on, or `mean` and `std`; it has {abridge(layout.columns, 12)}."
            + "".join(f" Say what a column holds, as with {hint}." for hint in hints)
            + " Lower counts as better: if higher is, as for an accuracy, negate that column first."
            * bool(hints)
        )
    account = table.account(kind, notes)
    for reading in readings:
        reading.account = account
        reading.name = None if has("function") else name
    return readings


def _read_workbook(path: Path, name: names.Name, options: Options, notes: Notes) -> list[FileReading]:
    """Each sheet is read like a file. Its title may give the function, the dimension or the algorithm."""
    sheets, readings = documents.sheets(path), []
    for title, text in sheets.items():
        own = names.parse(Path("/", name.algorithm, f"{title}.sheet"), options.name_pattern)
        is_label = len(sheets) > 1 and not re.fullmatch(
            r"(?i)(?:sheet|table|tabelle|feuil|hoja)\W*\d*", title
        )
        is_label = is_label and own.algorithm != name.algorithm and not names.dim_in(title, whole=True)
        own = own._replace(
            algorithm=own.algorithm if is_label else name.algorithm,
            stem=own.algorithm if is_label else name.stem,
            function=own.function or name.function,
            dim=names.dim_in(title) or own.dim or name.dim,
            unused=own.unused or name.unused,
            doubt=own.doubt or name.doubt,
        )
        try:
            readings += _read_text(path / title if len(sheets) > 1 else path, text, own, options, notes)
        except NotResults:
            if len(sheets) == 1:
                raise
            notes.warn(path / title, "this sheet holds no results that jaxode can read, and was passed over.")
    if not readings:
        raise NotResults(
            f"{path} has no sheet with a column `function` and results, or with a matrix. {_NAMING}"
        )
    return _without_repeats(readings)


def _without_repeats(readings: list[FileReading]) -> list[FileReading]:
    """A report gives the same results in several tables. Keeps the fullest, unless they disagree."""

    def fullness(one: FileReading) -> tuple[bool, bool, bool, int]:
        return (
            one.reported is None,
            not one.is_interim,
            "mean" in (one.reported or ()),
            len(one.reported or ()),
        )

    def repeats(one: FileReading, best: FileReading) -> bool:
        if one.reported is None or one is best or one.path.parent != best.path.parent:
            return False
        if one.is_interim or "mean" not in one.reported:
            return (
                fullness(one)[:3] < fullness(best)[:3]
                or one.reported.items() <= (best.reported or {}).items()
            )
        mean = np.fmax(best.columns["error"], best.columns["value"]).mean()
        return bool(np.isclose(one.reported["mean"], mean, rtol=1e-9 if best.reported else 6e-3, atol=0))

    alike = defaultdict(list)
    for one in readings:
        alike[one.function, one.dim, one.algorithm].append(one)
    fullest = {key: max(own, key=fullness) for key, own in alike.items()}
    return [one for one in readings if not repeats(one, fullest[one.function, one.dim, one.algorithm])]


def _with_names_checked(readings: list[FileReading], notes: Notes) -> list[FileReading]:
    """Every number in a name is the function, the dimension or a part of the algorithm, or is noted."""
    functions = defaultdict(set)
    named = [(one, one.name) for one in readings if one.name and not one.name.is_certain]
    for _, name in named:
        functions[name.algorithm].add(names.function_number(name.function or ""))
    for one, name in named:
        if name.unused:
            notes.warn(one.path.name, f"the {name.unused!r} in its name is not used.")
        # DE_5_10_30 is F10 at D=30 of "DE_5", or F5 at D=10 with a population of 30.
        last = re.search(r"(?i)[\s_\-]f?(\d{1,2})$", name.algorithm)
        if last and re.search(rf"{last[0]}{last[0][0]}\d+[\s_\-]\d", one.path.name):
            if functions[name.algorithm] <= set(names.USUAL_DIMS):
                raise StudyError(
                    f"{one.path} may hold {name.function} of {name.algorithm}, or F{last[1]} with some "
                    f"setting. {names.HOW_TO_NAME}"
                )
            notes.add(
                name.algorithm, f"the {last[1]} in the files' names is read as a part of the algorithm's."
            )
    return readings


def _files_in(folder: Path) -> Iterator[Path]:
    for count, path in enumerate(folder.rglob("*")):
        if count > _MAX_FILES:
            raise StudyError(f"{folder} holds more than {_MAX_FILES:,} files. Name the folders with results.")
        if path.name == "study.json":
            raise StudyError(f"{folder} has a result folder inside it. Name that one itself: {path.parent}.")
        if path.is_file() and not any(
            part.startswith((".", "__MACOSX", "~$")) for part in path.relative_to(folder).parts
        ):
            yield path


def _in_natural_order(path: Path) -> list[str]:
    return [part.zfill(9) if part.isdecimal() else part for part in re.split(r"(\d+)", path.as_posix())]


def _unpack(path: Path, folder: Path) -> None:
    """Only plain files, and only into `folder`."""
    total = 0
    folder.mkdir()
    for count, (name, content) in enumerate(_members(path)):
        parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("./")]
        target = folder.joinpath(*(part.replace(":", "_") for part in parts))
        data = content.read(MAX_CSV_BYTES + 1)  # a file that is too large is refused if it is ever read
        total += len(data)
        if total > _MAX_UNPACKED_BYTES or count > _MAX_FILES:
            raise StudyError(
                f"{path} is too large to unpack here. Unpack it, and name the folders with results."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(data)


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with contextlib.ExitStack() as stack:
        if path.suffix.lower() == ".zip":
            zipped = stack.enter_context(zipfile.ZipFile(path))
            yield from ((one.filename, zipped.open(one)) for one in zipped.infolist() if not one.is_dir())
            return
        tar = stack.enter_context(tarfile.open(path))
        for member in tar:
            if member.isfile() and (content := tar.extractfile(member)):
                yield member.name, content
