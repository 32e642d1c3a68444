"""Keeping the cells of a user's own code across versions of jaxode and JAX.

Another version may trace the same code otherwise, which gives its cell a new name. The stored cell still
counts if the code is the same as Python, and if the objective gives the stored values at the stored points.
"""

import contextlib
from dataclasses import replace

import numpy as np

from jaxode.study._core import Problem
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import has_code, released_settings, was_same_run
from jaxode.study._description.study import Study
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
    if isinstance(cell.problem.source, str) or arguments.get("noisy") or getattr(objective, "noisy", False):
        return True
    options = {name: arguments[name] for name in ("bounds", "args", "host") if name in arguments}
    points, stored = outcome.arrays["x"][:_POINTS], outcome.arrays["value"][:_POINTS]
    try:
        problem = Problem(objective, dtype=cell.dtype, **options)
        found = problem.evaluate(problem.encoding.from_numbers(points) if problem.encoding else points).value
    except Exception:  # The cell is then computed, and says what fails.
        return False
    tolerance, is_known = 1e-4 if points.dtype == np.float32 else 1e-9, np.isfinite(stored)
    return np.allclose(found[is_known], stored[is_known], rtol=tolerance, atol=tolerance / 1000)
