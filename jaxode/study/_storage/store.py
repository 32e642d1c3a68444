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
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from jaxode.study._description.fingerprint import digest
from jaxode.study._errors import StudyError, abridge, plural, warn
from jaxode.study._storage.files import write_file, writing_to
from jaxode.study._storage.outcome import TRIAL_FIELDS, Outcome

FORMAT_VERSION = 1
_ARRAYS = (*TRIAL_FIELDS, "x", "history_evals", "history_best")
_CELL_FILE = re.compile(r"[\w-]+\.npz", re.ASCII)
_ABANDONED_AFTER_SECONDS = 3600

Record = Mapping[str, Any]
Folder = str | os.PathLike[str]


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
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

    def read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self.manifest_path.read_bytes())
            version = manifest["format_version"]
            if version == FORMAT_VERSION and not all(
                _CELL_FILE.fullmatch(record["file"]) for record in manifest["cells"]
            ):
                raise ValueError("a cell's file name is not valid")
        except (FileNotFoundError, NotADirectoryError):
            inside = sorted(path.parent for path in self.folder.glob("*/study.json"))
            hint = f" These are: {abridge(inside)}." if inside else ""
            raise StudyError(f"{self.folder} is not a result folder: it has no study.json.{hint}") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StudyError(
                f"{self.manifest_path} is damaged ({error!r}). Delete it and run the study again: "
                "the finished cells will be reused."
            ) from None
        if version != FORMAT_VERSION:
            raise StudyError(
                f"{self.manifest_path} has format version {version}, and this jaxode reads version "
                f"{FORMAT_VERSION}. Use the jaxode that wrote it, or another folder."
            )
        return dict(manifest)

    def adopt(self, manifest: Mapping[str, Any], superseded: Collection[str] = ()) -> None:
        """Makes the folder describe this study. The tables of a different one move to `earlier/`.

        `superseded` names the cells' files that were stored again under new names, and so are not given up.
        """
        manifest = {"format_version": FORMAT_VERSION, **manifest}
        with self.locked():
            earlier = self.read_manifest() if self.manifest_path.exists() else None
            if earlier is None and not self._cells_folder.is_dir():
                for path in filter(Path.exists, (self.trials_path, self.report_path)):
                    raise StudyError(f"{path} was not written by a study. Choose another folder.")
            with writing_to(self._cells_folder):
                self._cells_folder.mkdir(exist_ok=True)
            if earlier is not None:
                if digest(earlier) == digest(manifest):
                    return
                self._set_aside(earlier, manifest["cells"], superseded)
            write_file(self.manifest_path, json.dumps(manifest, indent=1) + "\n")

    def _set_aside(
        self, earlier: Mapping[str, Any], records: list[Record], superseded: Collection[str]
    ) -> None:
        kept = {record["file"] for record in records} | set(superseded)
        dropped = [record for record in earlier["cells"] if record["file"] not in kept and self.has(record)]
        if not dropped:
            return
        archive = self.folder / "earlier" / digest(earlier)[:12]
        write_file(archive / self.manifest_path.name, self.manifest_path.read_bytes())
        for path in (self.trials_path, self.report_path):
            with contextlib.suppress(FileNotFoundError):
                path.replace(archive / path.name)
        warn(
            f"{self.folder} holds {plural(len(dropped), 'cell')} that this study does not use "
            f"({abridge(_changes(dropped, records), 4)}). They stay on disk and count again if the earlier "
            f"settings return; their tables moved to {archive}."
        )

    def remove_abandoned_files(self) -> None:
        """Deletes what killed runs left half written, and spares what a live run is writing."""
        patterns = (".*.partial", "cells/.*.partial", "cells/.*.checkpoint.*.tmp")
        for partial in (path for pattern in patterns for path in self.folder.glob(pattern)):
            with contextlib.suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    partial.unlink()

    def cell_path(self, record: Record) -> Path:
        return self._cells_folder / str(record["file"])

    def failure_path(self, record: Record) -> Path:
        return self.cell_path(record).with_suffix(".failed.txt")

    def progress_path(self, record: Record) -> Path:
        return self.cell_path(record).with_suffix(".checkpoint")

    def has(self, record: Record) -> bool:
        return self.cell_path(record).exists()

    def namesakes(self, record: Record, suffix: str = ".npz") -> list[Path]:
        """The files of this function and algorithm under any settings."""
        return sorted(self._cells_folder.glob(f"{record['file'].rpartition('_')[0]}_{'?' * 16}{suffix}"))

    def facts_of(self, path: Path) -> dict[str, Any] | None:
        """What a cell's file says of itself; None if it is damaged."""
        with contextlib.suppress(Exception), np.load(path, allow_pickle=False) as arrays:
            return dict(json.loads(arrays["facts"].item()))
        return None

    def write_cell(self, record: Record, outcome: Outcome) -> None:
        facts = {"format_version": FORMAT_VERSION, "settings": record["settings"], **outcome.facts}
        arrays: dict[str, Any] = {"facts": np.array(json.dumps(facts).encode()), **outcome.arrays}
        content = io.BytesIO()
        np.savez(content, **arrays)
        write_file(self.cell_path(record), content.getvalue())
        self.failure_path(record).unlink(missing_ok=True)
        self.progress_path(record).unlink(missing_ok=True)

    def read_cell(self, record: Record, names: Sequence[str] | None = _ARRAYS) -> Outcome | None:
        """The named arrays, or all. None if the cell is not finished, or (with a warning) is damaged."""
        path = self.cell_path(record)
        try:
            with zipfile.ZipFile(path) as archive:
                names = [Path(name).stem for name in archive.namelist()] if names is None else names
                # Reading a member to its end checks its CRC, which `np.load` may stop short of.
                members = {name: archive.read(f"{name}.npy") for name in ("facts", *names)}
            arrays = {name: np.load(io.BytesIO(data), allow_pickle=False) for name, data in members.items()}
            facts = json.loads(arrays.pop("facts").item())
            if digest(facts["settings"]) != digest(record["settings"]):
                raise ValueError("it holds another cell")
        except FileNotFoundError:
            return None
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged bytes
            warn(f"{path} is damaged ({error}). `jaxode run` computes that cell again; no other is affected.")
            return None
        return Outcome(arrays, facts)


def _has_locks(folder: Path) -> bool:
    """NFS without its lock daemon has none, nor has Lustre without its flock option."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _changes(dropped: list[Record], records: list[Record]) -> list[str]:
    def names(record: Record) -> tuple[Any, ...]:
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


def is_stored(store: Store, record: Record) -> bool:
    """Whether the cell is there and whole. If not, clears the way for it."""
    if store.has(record):
        if store.read_cell(record) is not None:
            return True
        store.cell_path(record).replace(store.cell_path(record).with_suffix(".damaged"))
    store.failure_path(record).unlink(missing_ok=True)
    return False
