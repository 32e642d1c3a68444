"""Runs a stored cell's algorithm again, for what a competition asks and the cell does not hold."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import jaxode
from jaxode import algorithms
from jaxode.study._core import execute, prepare
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import algorithm_identity
from jaxode.study._description.problem import STORED_SETTINGS, ProblemSpec
from jaxode.study._description.study import study_of_folder
from jaxode.study._errors import StudyError
from jaxode.study._storage.store import CellRecord, Store, StoredCell


class Replayer:
    """Finds the algorithm and the problem of stored cells. It reads each folder's study file at most once."""

    def __init__(self) -> None:
        self._cells_in: Callable[[Store], list[Cell]] = cache(
            lambda store: study_of_folder(store.folder)._cells
        )

    def setup(self, store: Store, record: CellRecord) -> tuple[algorithms.Algorithm, ProblemSpec]:
        """A built-in algorithm follows from the stored settings. A user's code needs the study itself."""
        settings = record["settings"]
        if algorithm := _built_in(settings):
            stored = {name: settings[name] for name in STORED_SETTINGS if name in settings}
            return algorithm, ProblemSpec(record["function"], settings["function"], **stored)
        cell = self.cell(store, record)
        if cell.entrant.is_outside:
            raise StudyError(f"{cell}: an outside optimiser is not run again.")
        return cell.algorithm(), cell.problem

    def cell(self, store: Store, record: CellRecord) -> Cell:
        """From the study that ran in this process, or else from the folder's study file."""
        for cell in store.cells or self._cells_in(store):
            if cell.record["file"] == record["file"]:
                return cell
        raise StudyError(
            f"To run {record['algorithm']} again, jaxode needs the study of {store.folder} as it was when it "
            "ran. Run the study again, which reuses the finished cells, and use the results of that run."
        )

    def target_evals(self, store: Store, record: CellRecord, stored: StoredCell) -> np.ndarray | None:
        """The very evaluation at which each trial reached its target; `nfev` for those that did not.

        A trial's `nfev` counts the whole of its last batch, so the trials run again with a record at every
        evaluation of those batches. None if they cannot be run, or do not repeat the stored ones.
        """
        arrays, settings = stored.arrays, record["settings"]
        nfev, reached = arrays["nfev"], arrays["status"] == jaxode.Status.TARGET
        if "target_evals" in arrays or not reached.any():
            return arrays.get("target_evals", nfev)
        try:
            algorithm, problem = self.setup(store, record)
        except StudyError:
            return None
        objective, arguments = problem.call()
        arguments |= {
            name: settings.get(name) for name in ("trials", "seed", "max_evals", "dtype", "batching")
        }
        window = 2 * settings["population_size"]
        while True:
            counts = np.unique(np.maximum(nfev[reached, None] - np.arange(window + 1), 1))
            run = prepare(
                objective,
                algorithm=algorithm,
                history_evals=counts.tolist(),
                callback=lambda so_far: (so_far.trials.nfev >= nfev)[reached].all(),
                callback_every=int(arrays["nit"][reached].max()) + 1,
                progress=False,
                **arguments,
            )
            [again] = execute(run)
            points = problem.stored_points(again.trials.x, again.dtype)
            is_same = (again.trials.nfev == nfev) & np.isclose(points, arrays["x"], 1e-12, 0).all(axis=1)
            if not is_same[reached].all():
                return None
            first = counts[(again.history.best <= stored.facts["target"]).argmax(axis=1)]
            if (first > nfev - window)[reached].all():
                return np.where(reached, first, nfev)
            window *= 4  # a restart had enlarged the population


def _built_in(settings: dict[str, Any]) -> algorithms.Algorithm | None:
    try:
        names = algorithms.get(settings["algorithm"]).settings().keys() & settings.keys()
        algorithm = algorithms.get(settings["algorithm"], **{name: settings[name] for name in names})
        identity = algorithm_identity(algorithm, settings["dim"], settings.get("dtype"))
    except (ValueError, TypeError):
        return None
    return algorithm if all(settings.get(name) == value for name, value in identity.items()) else None
