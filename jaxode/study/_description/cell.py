"""A cell is all trials of one entrant on one problem: the unit that is computed, stored and resumed."""

from dataclasses import dataclass

import numpy as np

from jaxode.algorithms import Algorithm
from jaxode.study._description.entrants import Entrant
from jaxode.study._description.fingerprint import digest
from jaxode.study._description.outside import Outside
from jaxode.study._description.problem import Problem
from jaxode.study._description.protocols import initial_count, record_counts
from jaxode_functions._formulas.switch import Switch

_HISTORY_LENGTH = 128
LEAST_WORK_TO_SAVE = 3 * 10**8  # coordinates: a second or more on a suite's function


@dataclass(frozen=True)
class Cell:
    problem: Problem
    entrant: Entrant
    study_seed: int
    dtype: str | None
    batching: str
    traces: tuple[str, ...] = ()  # the quantities that it records
    switch: Switch | None = None  # a formula for its function and others, so that they share a program
    grouped_runs: int | None = None  # if its trials run in groups, how many cells share that program

    def __str__(self) -> str:
        return f"{self.entrant.label} on {self.problem}"

    @property
    def seed(self) -> int:
        """From the cell's own names alone. It has 48 bits, so that a spreadsheet keeps every digit."""
        problem = self.problem
        names = [self.study_seed, problem.label, problem.dim, problem.instance, self.entrant.label]
        return int(digest(names)[:12], 16)

    def algorithm(self) -> Algorithm:
        problem = self.problem
        return self.entrant.algorithm(problem.dim, problem.settings).fitted(problem.dim, problem.max_evals)

    def outside(self) -> Outside:
        """In place of `algorithm`, for an entrant that `is_outside`."""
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

        The length depends on the kind of records alone, since another would compile anew.
        """
        problem, length = self.problem, _HISTORY_LENGTH
        max_evals = problem.max_evals
        named = [min(count, max_evals) for count in (10**3, 10**4, 10**5, *(problem.checkpoints or ()))]
        fixed = [1, *record_counts("shares", problem.dim, max_evals), *named]
        own = record_counts(problem.records, problem.dim, max_evals) if problem.records else []
        if problem.records == "even":
            size = 1 if self.entrant.is_outside else self.algorithm().initial_size(problem.dim)
            own.append(initial_count(size, max_evals))
            length += len(own)
        grid = np.geomspace(min(10, max_evals), max_evals, length - len(fixed) - len(own), endpoint=False)
        return np.sort(np.concatenate([fixed + own, grid.round().astype(np.int64)]))
