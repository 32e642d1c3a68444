"""The result files of the CEC competitions: a row for each record, and a column for each run."""

import io
from pathlib import Path

import numpy as np
import scipy

from jaxode import functions
from jaxode.study._analysis.dataset import Sample
from jaxode.study._description import departures
from jaxode.study._description.protocols import ERROR_FLOOR, PROTOCOLS, Protocol, initial_count, record_counts
from jaxode.study._errors import StudyError, abridge, warn
from jaxode.study._formats.export_key import write_key
from jaxode.study._storage.files import write_file
from jaxode.study._text import file_names

_OTHER = "other"
_USUAL_NAME = "{algorithm}_{number}_{dim}.txt"
# These competitions close the gap that CEC 2017's withdrawn F2 left, and have one dimension.
_RENUMBERED_NAMES = {
    "cec2024": "{algorithm}_F{number}_Min_EV.mat",
    "cec2025": "{algorithm}_D{dim}_F{number}.txt",
    "cec2026": "{algorithm}_CEC26_SOP_F{number}.txt",
}


def write_cec(samples: list[Sample], folder: Path) -> list[Path]:
    """Only the official problem's results go into the folder of a suite or a competition."""
    algorithms = file_names(list(dict.fromkeys(sample.algorithm for sample in samples)))
    labels = file_names(list(dict.fromkeys(sample.row.function for sample in samples)))
    written, unofficial = [], []
    for sample in samples:
        algorithm, reasons = algorithms[sample.algorithm], _why_unofficial(sample)
        unofficial += [(reason, sample.row.function) for reason in reasons]
        path = None if reasons else _official_path(sample, algorithm)
        path = path or Path(_OTHER, f"{algorithm}_{labels[sample.row.function]}_{sample.row.dim}.txt")
        written.append(write_file(folder / path, _contents(_matrix(sample), path)))
    write_key(folder, dict(zip(written, samples, strict=True)))
    if unofficial:
        warn(f"These results are not official, so they are in {_OTHER}/: {departures.grouped(unofficial)}.")
    if unknown := [sample.row for sample in samples if not sample.has_errors]:
        warn(f"The minimum of {abridge(dict.fromkeys(unknown))} is unknown, so those matrices hold values.")
    _warn_of_other_rules(samples)
    return written


def _protocol(sample: Sample) -> Protocol | None:
    return PROTOCOLS.get(sample.cells[0][1].get("protocol", ""))


def _why_unofficial(sample: Sample) -> list[str]:
    record, outcome = next(sample.outcomes("x"))
    member = departures.suite_and_number(record)
    if member is None:
        return []
    reasons = departures.alterations(record)
    if not reasons and not sample.official:
        reasons.append("the function is an unofficial instance, or has its noise off")
    if member[0].startswith("cec"):
        reasons += departures.false_zeros(record, outcome.facts["environment"]["dtype"])
        if not reasons and _leaves_box(record["settings"]["function"], outcome.arrays["x"]):
            reasons.append("best points lie outside the box")
    return reasons


def _leaves_box(id: str, points: np.ndarray) -> bool:
    function = functions.get(id, points.shape[1])
    low, high = function.bounds.T
    return function.bounded and bool(np.any((points < low) | (points > high)))


def _official_path(sample: Sample, algorithm: str) -> Path | None:
    """None where the function has a label of its own, or no number in the competition."""
    member, protocol = departures.suite_and_number(sample.cells[0][1]), _protocol(sample)
    if member is None or sample.row.function != sample.settings["function"]:
        return None
    (suite, number), dim = member, sample.row.dim
    if protocol is None or protocol.name not in _RENUMBERED_NAMES:
        return Path(suite, _USUAL_NAME.format(algorithm=algorithm, number=number, dim=dim))
    members = functions.ids(suite)
    if dim not in protocol.dims or sample.row.function not in members:
        return None
    number = members.index(sample.row.function) + 1
    return Path(
        protocol.name, _RENUMBERED_NAMES[protocol.name].format(algorithm=algorithm, number=number, dim=dim)
    )


def _matrix(sample: Sample) -> np.ndarray:
    """From the history, which unlike the final errors holds nothing that a polish found."""
    protocol, history, budget = _protocol(sample), sample.history(), sample.settings["max_evals"]
    spacing = protocol.spacing if protocol else "shares"
    counts = record_counts(spacing, sample.settings["dim"], budget)
    if spacing == "even":
        counts.insert(0, initial_count(sample.settings.get("population_size", 1), budget))
    if not np.isin(counts, history.evals).all():
        raise StudyError(
            f"{sample.algorithm} on {sample.row} lacks some of the competition's records. "
            "Run the study again, into a new folder."
        )
    matrix = history.at(counts).T
    if protocol is not None and protocol.name == "cec2022":
        # A solved run shows the floor, and a last row tells when it got there. The bias rounds the target.
        solved = matrix[-1] <= 1.001 * ERROR_FLOOR
        return np.vstack([np.maximum(matrix, ERROR_FLOOR), np.where(solved, sample.nfev, budget)])
    return matrix


def _contents(matrix: np.ndarray, path: Path) -> str | bytes:
    if path.suffix != ".mat":
        return "".join(" ".join(f"{number:.16e}" for number in line) + "\n" for line in matrix)
    content = io.BytesIO()
    scipy.io.savemat(content, {"Min_EV": matrix})
    return content.getvalue()


def _warn_of_other_rules(samples: list[Sample]) -> None:
    """A file's name and shape tell neither its budget nor its stopping rule."""
    notes: dict[str, dict[str, None]] = {}
    for sample in samples:
        record, protocol = sample.cells[0][1], _protocol(sample)
        member = departures.suite_and_number(record)
        if protocol is not None:
            reasons = departures.other_sizes(record, protocol)
        elif member and (protocol := PROTOCOLS.get(member[0])):
            reasons = _unasked_departures(sample, protocol)
        else:
            continue
        notes.setdefault(protocol.name, {}).update(dict.fromkeys(reasons))
    for name, distinct in notes.items():
        if distinct:
            warn(f"The files depart from the {name} protocol: {'; '.join(distinct)}.")


def _unasked_departures(sample: Sample, protocol: Protocol) -> list[str]:
    """For a study that names no protocol: only what would mislead a reader of the files."""
    dim, budget = sample.settings["dim"], sample.settings["max_evals"]
    if protocol.spacing != "shares":
        return [f'it has other records, which protocol = "{protocol.name}" in the study file selects']
    if budget > protocol.budget(dim):
        return [f"its budget at D={dim} is {protocol.budget(dim):,}, not {budget:,}"]
    return []
