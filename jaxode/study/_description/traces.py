"""The quantities that a study records. Each cell takes those that its algorithm has."""

import contextlib
from dataclasses import replace
from typing import Any

from jaxode.study._core import Traced, quantity_names, resolve_dtype, run_context, run_devices
from jaxode.study._description import toml
from jaxode.study._description.cell import Cell
from jaxode.study._errors import StudyError, abridge, suggest


def parse_traces(written: Any) -> Traced | None:
    """The study's key `traces`."""
    if isinstance(written, bool):
        return Traced(None) if written else None
    names = toml.as_list(written)
    if not all(isinstance(name, str) for name in names):
        raise StudyError(f'traces must be true, or names such as ["size", "diversity"], not {written!r}.')
    return Traced(tuple(names)) if names else None


def with_traces(cells: list[Cell], wanted: Traced | None) -> list[Cell]:
    """The cells, each with the wanted names that it can record."""
    if wanted is None:
        return cells
    known: dict[Any, tuple[str, ...]] = {}
    traced = []
    for cell in cells:
        key = (id(cell.entrant), repr(cell.problem.settings))
        if key not in known:
            known[key] = _quantities(cell)
        names = tuple(name for name in known[key] if wanted.names is None or name in wanted.names)
        traced.append(replace(cell, traces=names))
    return traced


def refuse_unknown(cells: list[Cell], wanted: Traced | None) -> None:
    """Call it once the cells are checked, so that a faulty algorithm is reported as such."""
    recorded = {name for cell in cells for name in cell.traces}
    for name in (name for name in (wanted and wanted.names) or () if name not in recorded):
        by_entrant = {id(cell.entrant): cell for cell in cells}
        offered = sorted({name for cell in by_entrant.values() for name in _quantities(cell)})
        hint = suggest(name, offered) if offered else "Outside optimisers have no quantities."
        labels = abridge(cell.entrant.label for cell in by_entrant.values())
        raise StudyError(f"traces: none of the algorithms ({labels}) has a quantity {name!r}. {hint}")


def _quantities(cell: Cell) -> tuple[str, ...]:
    algorithm = None
    with contextlib.suppress(ValueError, TypeError):  # the cell's own check has the better message
        algorithm = None if cell.entrant.is_outside else cell.algorithm()
    if algorithm is None:
        return ()
    device = run_devices()[0]
    dtype = resolve_dtype(cell.dtype, device.platform)
    try:
        with run_context(dtype, device):
            return quantity_names(algorithm, cell.problem.dim, dtype)
    except Exception as error:
        raise StudyError(
            f"{cell}: its quantities cannot be traced. {type(error).__name__}: {error}"
        ) from error
