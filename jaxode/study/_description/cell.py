"""A cell is all trials of one entrant on one problem: the unit that is computed, stored and resumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxode.algorithms import Algorithm
from jaxode.study._description.entrants import Entrant
from jaxode.study._description.fingerprint import digest
from jaxode.study._description.outside import Outside
from jaxode.study._description.problem import ProblemSpec
from jaxode.study._description.protocols import initial_count, record_counts
from jaxode.study._storage.store import CellRecord, cell_file

_HISTORY_LENGTH = 128
LEAST_WORK_TO_SAVE = 3 * 10**8  # coordinates: a second or more on a suite's function


@dataclass(frozen=True, eq=False)
class Cell:
    """What a study says of one cell. The fields from `traces` on are filled in as the study is checked."""

    problem: ProblemSpec
    entrant: Entrant
    study_seed: int
    dtype: str | None
    batching: str
    baseline: str | None = None  # the label of the entrant that it is tested against
    protocol: str | None = None
    traces: tuple[str, ...] = ()  # the quantities that it records
    settings: dict[str, Any] = field(default_factory=dict)  # its identity: all that shapes its trials
    published: Mapping[str, float] = field(default_factory=dict)
    memory: int = 0  # bytes, roughly

    def __str__(self) -> str:
        return f"{self.entrant.label} on {self.problem}"

    @cached_property
    def record(self) -> CellRecord:
        """Its entry in a result folder's study.json."""
        problem, entrant = self.problem, self.entrant
        record: CellRecord = {
            "file": cell_file(problem.label, problem.dim, entrant.label, self.settings),
            "function": problem.label,
            "dim": problem.dim,
            "instance": problem.instance,
            "algorithm": entrant.label,
            "family": entrant.family,
            "swept": dict(entrant.swept),
            "baseline": self.baseline,
            "error_floor": problem.error_floor,
            "settings": self.settings,
            "published": dict(self.published),
        }
        return record | {"protocol": self.protocol} if self.protocol else record

    @property
    def seed(self) -> int:
        """From the cell's own names alone. It has 48 bits, so that a spreadsheet keeps every digit."""
        problem = self.problem
        names = [self.study_seed, problem.label, problem.dim, problem.instance, self.entrant.label]
        return int(digest(names)[:12], 16)

    def algorithm(self) -> Algorithm:
        problem = self.problem
        algorithm = self.entrant.algorithm(problem.dim, problem.settings)
        return algorithm.fitted(problem.dim, problem.max_evals, constrained=problem.is_constrained)

    def outside(self) -> Outside:
        """The outside optimiser of an entrant that `is_outside`. Such an entrant has no `algorithm`."""
        return self.entrant.optimizer(self.problem)

    @property
    def work(self) -> int:
        """The most coordinates that it can evaluate."""
        return self.problem.trials * self.problem.max_evals * self.problem.dim

    @property
    def may_take_long(self) -> bool:
        return self.work >= LEAST_WORK_TO_SAVE or not isinstance(self.problem.source, str)

    def history_evals(self) -> np.ndarray:
        """The competitions' records, the checkpoints and a logarithmic grid.

        Cells with the same kind of records get the same number of counts, and so can share a program.
        """
        problem, length = self.problem, _HISTORY_LENGTH
        max_evals = problem.max_evals
        named = [min(count, max_evals) for count in (10**3, 10**4, 10**5, *(problem.checkpoints or ()))]
        fixed = [1, *record_counts("shares", problem.dim, max_evals), *named]
        own = record_counts(problem.records, problem.dim, max_evals) if problem.records else []
        if problem.records == "even":
            size = 1 if self.entrant.is_outside else self.algorithm().initial_size(problem.dim)
            own.append(initial_count(size, max_evals))
        if problem.records in ("even", "logarithmic"):
            length += len(own)
        grid = np.geomspace(min(10, max_evals), max_evals, length - len(fixed) - len(own), endpoint=False)
        return np.sort(np.concatenate([fixed + own, grid.round().astype(np.int64)]))
