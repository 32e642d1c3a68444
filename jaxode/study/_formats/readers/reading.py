"""What a file holds of one algorithm on one function, before it is matched with the other sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._analysis.precision import Precision
from jaxode.study._errors import StudyError
from jaxode.study._formats.readers.names import Name


class NotResults(StudyError):
    """A file that holds no results. In a folder, it is passed over with a warning."""


class Records(NamedTuple):
    """A competition's matrix. Its counts of evaluations follow from the dimension and the budget."""

    errors: np.ndarray  # (runs, records)
    evaluations: np.ndarray | None = None  # what a last row gave for each run
    counts: np.ndarray | None = None  # what a first column gave for each record


@dataclass
class FileReading:
    """The fields that it shares with `Sample` mean the same.

    Attributes:
        function: as the file writes it, which may be a bare number.
        suite: the suite or the competition that the file's name or folder mentions.
        says_errors: whether the file states that its numbers are errors rather than function values.
        has_flags: whether it has a column `success`, but no target that says what success means.
        is_interim: whether it is the last of a table's checkpoints, which need not be the end of the runs.
        name: what the file's name says, if that gave the function.
        account: how the file was read, in words.
    """

    path: Path
    algorithm: str
    function: str
    dim: int | None
    columns: dict[str, np.ndarray]
    has_target: bool = False
    says_errors: bool = False
    suite: str | None = None
    records: Records | None = None
    log: ErrorHistory | None = None
    budget: int | None = None
    precision: Precision | None = None
    reported: Mapping[str, float] | None = None
    has_flags: bool = False
    is_interim: bool = False
    name: Name | None = None
    account: str = ""

    def __len__(self) -> int:
        return len(self.columns["error"])


def trial_columns(trials: int, **known: Any) -> dict[str, np.ndarray]:
    """The columns of a `Sample`, with those that a file lacks filled in."""
    defaults = dict.fromkeys(("value", "error", "target", "nfev", "instance"), np.nan)
    defaults |= {"trial": np.arange(trials), "success": False, "error_floor": 0.0, "official": True}  # type: ignore[dict-item]
    return {name: np.array(np.broadcast_to(value, trials)) for name, value in (defaults | known).items()}
