"""Keeping the cells of a user's own code across versions of jaxode and JAX.

Another version may trace the same code otherwise, which gives its cell a new name. The stored cell still
counts if the code is the same as Python, and if the problem gives the stored values at the stored points.
"""

import contextlib
from dataclasses import replace

import numpy as np

from jaxode.study._core import Problem
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import has_code, released_settings, was_same_run
from jaxode.study._description.study import Study
from jaxode.study._execution.outcome import as_searched, stored_constraints
from jaxode.study._storage.store import Store, StoredCell, read_cell_file

_POINTS = 4


def carry_over(study: Study, source: Store, store: Store) -> set[str]:
    """Copies the cells that `source` holds under old names into `store`, and returns the old names."""
    superseded = set()
    for cell in study._cells:
        if not has_code(cell) or store.has(cell.record):
            continue
        for path in source.namesakes(cell.record):
            try:
                stored = read_cell_file(path)
            except (FileNotFoundError, ValueError):  # a damaged cell is computed again
                continue
            if was_same_run(cell, stored.facts) and _gives_stored_values(cell, stored):
                store.write_cell(cell.record, stored)
                superseded.add(path.name)
                break
        else:
            if store.namesakes(cell.record, ".checkpoint"):  # it checks by itself that it belongs to the run
                earlier = replace(cell, settings=released_settings(cell))
                with contextlib.suppress(FileNotFoundError):
                    store.progress_path(earlier.record).replace(store.progress_path(cell.record))
    return superseded


def _gives_stored_values(cell: Cell, outcome: StoredCell) -> bool:
    objective, arguments = cell.problem.call()
    is_ours = isinstance(cell.problem.source, str) and "constraints" not in arguments
    if is_ours or arguments.get("noisy") or getattr(objective, "noisy", False):
        return True
    options = {
        name: arguments[name]
        for name in arguments.keys() & {"bounds", "args", "host", "constraints", "drops_fixed"}
    }
    points = outcome.arrays["x"][:_POINTS]
    try:
        problem = Problem(objective, dtype=cell.dtype, **options)
        found = {"value": np.asarray(problem.evaluate(as_searched(problem, points)).value)}
        found |= stored_constraints(problem, points)
    except Exception:  # The cell is then computed, and says what fails.
        return False
    tolerance = 1e-4 if points.dtype == np.float32 else 1e-9

    def agrees(now: np.ndarray, then: np.ndarray) -> bool:
        known = np.isfinite(then)
        return now.shape == then.shape and np.allclose(now[known], then[known], tolerance, tolerance / 1000)

    return all(agrees(own, outcome.arrays[name][:_POINTS]) for name, own in found.items())
