"""The result folder: `study.json`, one file per finished cell, and `trials.csv`.

A cell's file name holds a hash of all its settings, so changed settings cannot meet old results, and
two runs that write the same name write the same numbers. Every file appears by an atomic rename.
"""

import contextlib
import io
import json
import os
import re
import sys
import tempfile
import time
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict, get_origin, get_type_hints

import numpy as np
from filelock import FileLock

from jaxode._util.files import PARTIAL_FILES
from jaxode.study._description.fingerprint import digest
from jaxode.study._description.protocols import PROTOCOLS
from jaxode.study._description.rules import ComparisonRules
from jaxode.study._errors import StudyError, abridge, plural, warn
from jaxode.study._storage.files import atomic_file, write_file, writing_to
from jaxode.study._text import slug

if TYPE_CHECKING:
    from jaxode.study._description.cell import Cell

FORMAT_VERSION = 1
TRIAL_FIELDS = ("value", "error", "nfev", "success", "nit", "status", "jumps", "jump_survivors")
_ABANDONED_AFTER_SECONDS = 3600

Folder = str | os.PathLike[str]


# The keys of the next three classes are the file format. Files are checked against them as they are read.
class CellRecord(TypedDict):
    """A cell's entry in study.json."""

    file: str
    function: str
    dim: int
    instance: int | None
    algorithm: str
    family: str
    swept: dict[str, Any]
    baseline: str | None
    error_floor: float | None
    settings: dict[str, Any]
    published: dict[str, float]
    protocol: NotRequired[str]


class Manifest(TypedDict):
    """The contents of study.json, without its version and checksum."""

    title: str
    study_file: str | None
    quick: dict[str, Any]
    statistics: dict[str, Any]
    published: list[str]
    protocol: NotRequired[str]
    part: NotRequired[str]
    notes: NotRequired[list[str]]
    look: NotRequired[dict[str, Any]]
    cells: list[CellRecord]


class _Facts(TypedDict):
    settings: dict[str, Any]
    name: str
    f_opt: float | None
    target: float | None
    error_floor: float
    official: bool
    environment: dict[str, str]


class StoredCell(NamedTuple):
    """A computed cell: JSON facts about the run, and arrays with a row for each trial.

    Arrays beyond the usual ones, such as traces or a `violation`, are stored, checked and copied with them.
    """

    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]


def cell_file(function: str, dim: int, algorithm: str, settings: dict[str, Any]) -> str:
    return f"{slug(function)}_D{dim}_{slug(algorithm)}_{digest(settings)[:16]}.npz"


def stored_look(report: Mapping[str, Any]) -> dict[str, Any]:
    """What a result folder keeps of a study's `[report]`, so that a later report looks the same.

    Only styles with a name are kept. Matplotlib would fetch an address, and evaluates some settings.
    """
    styles = [part for part in report["style"] if isinstance(part, str) and re.fullmatch(r"[\w-]+", part)]
    sizes = {key: str(report[key]) for key in ("size", "font_size") if report.get(key) is not None}
    return {"names": dict(report["names"]), "style": styles, **sizes}


class Store:
    """A result folder. `cells` are those of its study, if that ran in this process."""

    def __init__(self, folder: Folder, cells: Sequence["Cell"] = ()) -> None:
        self.folder, self.cells = Path(folder), cells
        self.manifest_path = self.folder / "study.json"
        self.trials_path = self.folder / "trials.csv"
        self.report_path = self.folder / "report.html"
        self._cells_folder = self.folder / "cells"
        self._lock = FileLock(self.folder / ".lock")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Held while the files that must agree with each other are written. It dies with its process.

        Without locks every file is still whole, but two runs that end at once may mix their tables.
        """
        with contextlib.ExitStack() as stack:
            with writing_to(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
                if _has_locks(self.folder):
                    stack.enter_context(self._lock)
            yield

    def read_manifest(self) -> Manifest:
        try:
            stored = json.loads(self.manifest_path.read_bytes())
            version, checksum = stored.pop("format_version"), stored.pop("checksum", None)
            if version == FORMAT_VERSION:
                _check_manifest(stored)
        except (FileNotFoundError, NotADirectoryError):
            inside = sorted(path.parent for path in self.folder.glob("*/study.json"))
            hint = f" These are: {abridge(inside)}." if inside else ""
            raise StudyError(f"{self.folder} is not a result folder: it has no study.json.{hint}") from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise StudyError(
                f"{self.manifest_path} is damaged ({error!r}). Delete it and run the study again: "
                "the finished cells will be reused."
            ) from None
        if version != FORMAT_VERSION:
            raise StudyError(
                f"{self.manifest_path} has format version {version}, and this jaxode reads version "
                f"{FORMAT_VERSION}. Use the jaxode that wrote it, or another folder."
            )
        if checksum not in (None, digest(stored)):
            warn(f"{self.manifest_path} was edited or is damaged. Run the study again to restore it.")
        manifest: Manifest = stored
        return manifest

    def adopt(self, manifest: Manifest, superseded: Collection[str] = ()) -> None:
        """Makes the folder describe this study. The tables of a different one move to `earlier/`.

        `superseded` names the cells' files that were stored again under new names, and so are not given up.
        """
        stored = {"format_version": FORMAT_VERSION, **manifest, "checksum": digest(manifest)}
        content = (json.dumps(stored, indent=1) + "\n").encode()
        with self.locked():
            earlier = self.read_manifest() if self.manifest_path.exists() else None
            if earlier is None and not self._cells_folder.is_dir():
                for path in filter(Path.exists, (self.trials_path, self.report_path)):
                    raise StudyError(f"{path} was not written by a study. Choose another folder.")
            with writing_to(self._cells_folder):
                self._cells_folder.mkdir(exist_ok=True)
            if earlier is not None:
                if self.manifest_path.read_bytes() == content:
                    return
                self._set_aside(earlier, manifest["cells"], superseded)
            write_file(self.manifest_path, content)

    def _set_aside(self, earlier: Manifest, records: list[CellRecord], superseded: Collection[str]) -> None:
        kept = {record["file"] for record in records} | set(superseded)
        dropped = [record for record in earlier["cells"] if record["file"] not in kept and self.has(record)]
        if not dropped:
            return
        archive = self.folder / "earlier" / digest(earlier)[:12]
        write_file(archive / self.manifest_path.name, self.manifest_path.read_bytes())
        for path in (self.trials_path, self.report_path):
            with writing_to(archive), contextlib.suppress(FileNotFoundError):
                path.replace(archive / path.name)
        warn(
            f"{self.folder} holds {plural(len(dropped), 'cell')} that this study does not use "
            f"({abridge(_changes(dropped, records), 4)}). They stay on disk and count again if the earlier "
            f"settings return; their tables moved to {archive}."
        )

    def remove_abandoned_files(self) -> None:
        """Deletes what killed runs left half written, and spares what a live run is writing."""
        patterns = (PARTIAL_FILES, f"cells/{PARTIAL_FILES}", "cells/.*.checkpoint.*.tmp")
        for partial in (path for pattern in patterns for path in self.folder.glob(pattern)):
            with contextlib.suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    partial.unlink()

    def cell_path(self, record: CellRecord) -> Path:
        return self._cells_folder / record["file"]

    def failure_path(self, record: CellRecord) -> Path:
        return self.cell_path(record).with_suffix(".failed.txt")

    def progress_path(self, record: CellRecord) -> Path:
        return self.cell_path(record).with_suffix(".checkpoint")

    def has(self, record: CellRecord) -> bool:
        return self.cell_path(record).exists()

    def namesakes(self, record: CellRecord, suffix: str = ".npz") -> list[Path]:
        """The files of this function and algorithm under any settings."""
        return sorted(self._cells_folder.glob(f"{record['file'].rpartition('_')[0]}_{'?' * 16}{suffix}"))

    def write_cell(self, record: CellRecord, cell: StoredCell) -> None:
        own = {"format_version": FORMAT_VERSION, "settings": record["settings"], "arrays": [*cell.arrays]}
        arrays: dict[str, Any] = {"facts": np.array(json.dumps(cell.facts | own).encode()), **cell.arrays}
        with atomic_file(self.cell_path(record)) as file:
            np.savez(file, **arrays)
        _remove(self.failure_path(record))
        _remove(self.progress_path(record))

    def read_cell(self, record: CellRecord, names: Sequence[str] | None = None) -> StoredCell | None:
        """The named arrays, or all. None if the cell is not finished, or (with a warning) is damaged."""
        path = self.cell_path(record)
        try:
            cell = read_cell_file(path, names)
            if digest(cell.facts["settings"]) != digest(record["settings"]):
                raise ValueError("it holds another cell")
        except FileNotFoundError:
            return None
        except ValueError as error:
            warn(f"{path} is damaged ({error}). `jaxode run` computes that cell again; no other is affected.")
            return None
        return cell

    def has_whole(self, record: CellRecord) -> bool:
        """Whether the cell is there and undamaged. If not, clears the way for computing it."""
        if self.read_cell(record) is not None:
            return True
        with writing_to(self.cell_path(record)), contextlib.suppress(FileNotFoundError):
            self.cell_path(record).replace(self.cell_path(record).with_suffix(".damaged"))
        _remove(self.failure_path(record))
        return False

    def copy_cell(self, record: CellRecord, sources: Sequence["Store"]) -> None:
        """Copies a cell from the first folder that has it whole, or else the account of its failure."""
        for source in sources:
            if cell := source.read_cell(record):
                self.write_cell(record, cell)
                return
            if source.failure_path(record).is_file():
                write_file(self.failure_path(record), source.failure_path(record).read_bytes())


def read_cell_file(path: Path, names: Sequence[str] | None = None) -> StoredCell:
    """The named arrays of a cell's file, or all. Damage of any kind raises ValueError."""

    def member(name: str) -> np.ndarray:
        # Reading a member to its end checks its CRC, which `np.load` may stop short of.
        return np.asarray(np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False))

    try:
        with zipfile.ZipFile(path) as archive:
            facts = json.loads(member("facts").item())
            _check_keys(facts, _Facts)
            if names is None:
                traces = (f"trace_{name}" for name in facts.get("traces", ()))
                usual = (*TRIAL_FIELDS, "x", "history_evals", "history_best", *traces)
                names = list(dict.fromkeys([*usual, *facts.get("arrays", ())]))
            arrays = {name: member(name) for name in names}
        for name in arrays.keys() - {"history_evals"}:
            if len(arrays[name]) != facts["settings"]["trials"] or arrays[name].dtype.kind not in "biuf":
                raise ValueError(f"{name} does not hold numbers for each trial")
    except FileNotFoundError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged bytes
        raise ValueError(str(error) or type(error).__name__) from error
    return StoredCell(arrays, facts)


def _remove(path: Path) -> None:
    with writing_to(path):
        path.unlink(missing_ok=True)


@cache
def _key_types(form: type) -> dict[str, Any]:
    hints = get_type_hints(form).items()
    return {name: kind if isinstance(kind, UnionType) else get_origin(kind) or kind for name, kind in hints}


def _check_keys(stored: Any, form: Any) -> None:
    for name, kind in _key_types(form).items():
        if (name in stored or name in form.__required_keys__) and not isinstance(stored[name], kind):
            raise ValueError(f"{name} cannot be {stored[name]!r}")


def _check_manifest(stored: Any) -> None:
    _check_keys(stored, Manifest)
    ComparisonRules(**stored["statistics"])
    if not stored["cells"] or stored["quick"].keys() != {"trials", "max_evals"}:
        raise ValueError("entries are missing")
    labels = {None, *(record["algorithm"] for record in stored["cells"])}
    if not all(isinstance(text, str) for text in (*stored["published"], *stored.get("notes", ()))):
        raise ValueError("a note is no text")
    if "look" in stored and stored_look(stored["look"]) != stored["look"]:
        raise ValueError(f"look cannot be {stored['look']!r}")
    for record in stored["cells"]:
        _check_keys(record, CellRecord)
        named = cell_file(record["function"], record["dim"], record["algorithm"], record["settings"])
        is_known = {stored.get("protocol"), record.get("protocol")} <= {None, *PROTOCOLS}
        has_numbers = all(isinstance(value, int | float) for value in record["published"].values())
        if record["file"] != named or record["baseline"] not in labels or not (is_known and has_numbers):
            raise ValueError(f"the entry of {record['file']} does not agree with itself")


def _has_locks(folder: Path) -> bool:
    """Whether the file system has locks. NFS and Lustre can be set up without them."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _changes(dropped: list[CellRecord], records: list[CellRecord]) -> list[str]:
    def names(record: CellRecord) -> tuple[Any, ...]:
        return record["function"], record["dim"], record["instance"], record["algorithm"]

    current = {names(record): record["settings"] for record in records}
    changes: dict[str, str] = {}
    for record in dropped:
        old, new = record["settings"], current.get(names(record))
        if new is None:
            changes.setdefault("", f"{record['algorithm']} on {record['function']} is no longer in it")
            continue
        for name in sorted(old.keys() | new.keys()):
            if old.get(name) != new.get(name):
                changes.setdefault(name, f"{name} changed from {old.get(name)} to {new.get(name)}")
    return list(changes.values())
