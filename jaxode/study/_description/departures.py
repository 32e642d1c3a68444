"""Where a cell departs from the rules of its suite or of a competition, told from the cell's record."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from jaxode.study._description.protocols import ERROR_FLOOR, Protocol
from jaxode.study._errors import abridge
from jaxode.study._storage.store import Record

_ALTERATIONS = {
    "shift": "the optimum is moved",
    "rotate": "the axes are rotated",
    "bounds": "the box is another",
    "f_opt": "the study gives its own minimum",
    "x0": "the search starts from a given point",
    "integrality": "coordinates are held to whole numbers",
}


def suite_and_number(record: Record) -> tuple[str, int] | None:
    """None for a user's own objective."""
    match = re.fullmatch(r"(\w+)/f(\d+)", str(record["settings"]["function"]))
    return (match[1], int(match[2])) if match else None


def alterations(record: Record) -> list[str]:
    """What makes the cell's problem another than the one that its suite poses."""
    settings = record["settings"]
    return [words for name, words in _ALTERATIONS.items() if _is_set(settings, name)]


def false_zeros(record: Record, dtype: str | None) -> list[str]:
    """What can show an error as 0 that a competition would count."""
    floor = record["error_floor"] or 0
    reasons = [f"errors up to {floor:g} count as 0"] if floor > ERROR_FLOOR else []
    return reasons + (["float32 cannot resolve errors of 1e-8"] if dtype == "float32" else [])


def is_polished(record: Record) -> bool:
    return _is_set(record["settings"], "polish")


def _is_set(settings: Mapping[str, Any], name: str) -> bool:
    value = settings.get(name)
    return bool(value) if name in ("shift", "rotate", "polish") else value is not None


def other_sizes(record: Record, protocol: Protocol) -> list[str]:
    """How the cell's runs differ from the protocol's in number, length and stopping rule."""
    settings, dim = record["settings"], record["dim"]
    reasons = [] if dim in protocol.dims else [f"it has no D={dim}"]
    if settings["trials"] != protocol.trials:
        reasons.append(f"it has {protocol.trials} runs, not {settings['trials']}")
    if settings["max_evals"] != protocol.budget(dim):
        reasons.append(f"its budget at D={dim} is {protocol.budget(dim):,}, not {settings['max_evals']:,}")
    stop = settings.get("target_error")
    if "target" in settings or stop != (ERROR_FLOOR if protocol.stops_at_floor else None):
        reasons.append(
            "its runs stop at an error of 1e-8" if protocol.stops_at_floor else "its runs never stop early"
        )
    return reasons


def protocol_notes(records: list[Record], protocol: Protocol) -> list[str]:
    """The sentences that keep a study's results from being taken for the competition's, if they are not."""
    sizes = dict.fromkeys(reason for record in records for reason in other_sizes(record, protocol))
    notes = [f"The study departs from the {protocol.name} protocol: {'; '.join(sizes)}."] if sizes else []
    unofficial = grouped(
        (reason, record["function"])
        for record in records
        for reason in (
            *alterations(record),
            *false_zeros(record, record["settings"].get("dtype")),
            *(["the polish adds evaluations beyond the budget"] if is_polished(record) else []),
        )
    )
    if unofficial:
        notes.append(f"These results are not official under the {protocol.name} protocol: {unofficial}.")
    return notes


def grouped(findings: Iterable[tuple[str, str]]) -> str:
    """Pairs of a reason and a function, as "reason (function, function); reason (function)"."""
    functions: dict[str, dict[str, None]] = defaultdict(dict)
    for reason, function in findings:
        functions[reason][function] = None
    return "; ".join(f"{reason} ({abridge(names, 3)})" for reason, names in functions.items())
