"""Keeping the cells of a user's own code across versions of jaxode and JAX.

Another version may trace the same code otherwise, which gives its cell a new name. The stored cell still
counts if the code is the same as Python, and if the objective gives the stored values at the stored points.
"""

import contextlib
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxode
from jaxode.study._core import tracer_version
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import has_code, released_settings, source_hash, without_hashes
from jaxode.study._description.study import Study
from jaxode.study._storage.outcome import Outcome
from jaxode.study._storage.store import Record, Store

_POINTS = 4


def carry_over(study: Study, source: Store, store: Store) -> set[str]:
    """Stores under their present names the cells that `source` holds under old ones; returns those."""
    superseded = set()
    for cell, record in zip(study._cells, study._records, strict=True):
        if not has_code(record["settings"]) or store.has(record):
            continue
        for path in source.namesakes(record):
            outcome = _if_unchanged(cell, record, source, path)
            if outcome is not None:
                store.write_cell(
                    record, Outcome(outcome.arrays, outcome.facts | {"settings": record["settings"]})
                )
                superseded.add(path.name)
                break
        else:
            _carry_progress(cell, record, store)
    return superseded


def _carry_progress(cell: Cell, record: Record, store: Store) -> None:
    """A checkpoint checks by itself that it belongs to the run."""
    if store.namesakes(record, ".checkpoint"):
        earlier = store.progress_path({"file": Study._file_name(cell, released_settings(cell))})
        with contextlib.suppress(FileNotFoundError):
            earlier.replace(store.progress_path(record))


def _if_unchanged(cell: Cell, record: Record, store: Store, path: Path) -> Outcome | None:
    facts = store.facts_of(path)
    if facts is None or without_hashes(facts["settings"]) != without_hashes(record["settings"]):
        return None
    if "code" not in facts:
        is_same = facts["settings"] == released_settings(cell)
    else:
        code = facts["code"]
        is_same = (
            code["tracer"] != tracer_version() and code["source"] and code["source"] == source_hash(cell)
        )
    outcome = store.read_cell({"file": path.name, "settings": facts["settings"]}, None) if is_same else None
    return outcome if outcome is not None and _gives_stored_values(cell, outcome) else None


def _gives_stored_values(cell: Cell, outcome: Outcome) -> bool:
    objective, arguments = cell.problem.call()
    if isinstance(cell.problem.source, str) or arguments.get("noisy") or getattr(objective, "noisy", False):
        return True
    options = {name: arguments[name] for name in ("bounds", "args", "host") if name in arguments}
    rows = np.resize(np.arange(len(outcome.arrays["x"])), _POINTS)
    points, stored = outcome.arrays["x"][rows], outcome.arrays["value"][rows]
    algorithm, found = jaxode.DE(population_size=_POINTS, initializer=lambda *_: jnp.asarray(points)), []
    with contextlib.suppress(Exception):  # an objective that fails now will say so in its cell
        result = jaxode.minimize(
            objective, algorithm=algorithm, max_evals=_POINTS, dtype=cell.dtype, **options
        )
        found = [result.population_values]
    tolerance = 1e-4 if points.dtype == np.float32 else 1e-9
    is_known = np.isfinite(stored)
    return bool(found) and np.allclose(
        found[0][is_known], stored[is_known], rtol=tolerance, atol=tolerance / 1000
    )
