"""`export.json`: what our exported files have no place for, such as the budget and the labels.

An entry counts only while its file is unchanged. Without it, a file is read like anyone else's.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis.dataset import Sample
from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._description.protocols import PROTOCOLS, initial_count, record_counts
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES
from jaxode.study._formats.readers.names import Name
from jaxode.study._formats.readers.reading import FileReading, trial_columns
from jaxode.study._storage.files import write_file

_FILE = "export.json"
_FORMAT_VERSION = 1


class ExportedFile(NamedTuple):
    sha256: str
    algorithm: str
    function: str
    dim: int
    budget: int
    population_size: int
    protocol: str | None
    holds: str
    error_floor: float
    official: bool
    target: float | None

    @property
    def name(self) -> Name:
        return Name(self.algorithm, self.function, self.dim, is_certain=True)

    def reading(self, path: Path, matrix: np.ndarray) -> FileReading:
        spacing = PROTOCOLS[self.protocol].spacing if self.protocol else "shares"
        counts = record_counts(spacing, self.dim, self.budget)
        if spacing == "even":
            counts.insert(0, initial_count(self.population_size, self.budget))
        runs = matrix if len(matrix) == 1 else matrix.T
        errors = runs[:, : len(counts)]
        known: dict[str, Any] = {"error_floor": self.error_floor, "official": self.official}
        if runs.shape[1] > len(counts):  # CEC 2022, where a solved run shows the floor
            errors = np.where(errors <= self.error_floor, 0.0, errors)
            known["nfev"] = runs[:, -1]
        if self.target is not None:
            known["success"] = errors[:, -1] <= self.target
        known["error" if self.holds == "errors" else "value"] = errors[:, -1]
        evals, first = np.unique(counts, return_index=True)
        return FileReading(
            path,
            *(self.algorithm, self.function, self.dim),
            trial_columns(len(runs), **known),
            has_target=self.target is not None,
            says_errors=self.holds == "errors",
            suite=self.protocol,
            log=ErrorHistory(evals, errors[:, first], self.target),
            budget=self.budget,
            account="matrices that jaxode exported, with their labels and budgets from export.json",
        )


def write_key(folder: Path, written: Mapping[Path, Sample]) -> None:
    """Adds to the entries of earlier exports into the same folder."""
    entries = dict(_entries(folder / _FILE))
    for path, sample in written.items():
        settings = sample.settings
        entries[path.relative_to(folder).as_posix()] = ExportedFile(
            *(_checksum(path), sample.algorithm, sample.row.function, settings["dim"], settings["max_evals"]),
            population_size=settings.get("population_size", 1),
            protocol=sample.cells[0][1].get("protocol"),
            holds="errors" if sample.has_errors else "values",
            error_floor=sample.error_floor,
            official=sample.official,
            target=sample.history().target,
        )
    files = {name: entry._asdict() for name, entry in entries.items()}
    write_file(
        folder / _FILE, json.dumps({"format_version": _FORMAT_VERSION, "files": files}, indent=1) + "\n"
    )


def entry_of(path: Path) -> ExportedFile | None:
    path = path.absolute()
    entry = _entries(path.parent.parent / _FILE).get(f"{path.parent.name}/{path.name}")
    is_there = path.is_file() and path.stat().st_size <= MAX_CSV_BYTES
    return entry if entry and is_there and entry.sha256 == _checksum(path) else None


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _entries(path: Path) -> Mapping[str, ExportedFile]:
    try:
        return _parsed(path.read_bytes()) if path.stat().st_size <= MAX_CSV_BYTES else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}  # it is absent, or another program's


@lru_cache(maxsize=1)
def _parsed(content: bytes) -> Mapping[str, ExportedFile]:
    key = json.loads(content)
    if key["format_version"] != _FORMAT_VERSION:
        return {}
    return {name: ExportedFile(**entry) for name, entry in key["files"].items()}
