"""Exports results. A CEC competition's file has a row for each record, and a column for each run."""

import io
import os
from pathlib import Path

import numpy as np
import scipy

from jaxode import functions
from jaxode.study._analysis.dataset import Sample
from jaxode.study._description import protocols, toml
from jaxode.study._description.protocols import (
    ERROR_FLOOR,
    PROTOCOLS,
    SOLVED,
    USUAL_FILE,
    Protocol,
    initial_count,
    is_polished,
    record_counts,
)
from jaxode.study._errors import StudyError, abridge, plural, warn
from jaxode.study._execution.replay import Replayer
from jaxode.study._formats.coco_export import write_coco
from jaxode.study._formats.export_key import write_key
from jaxode.study._report.results import Results, load
from jaxode.study._storage.files import write_file
from jaxode.study._text import file_names

_FORMATS = ("cec", "cec-mat", "coco")
_OTHER = "other"


def export(
    results: Results | str | os.PathLike[str], format: str, out: str | os.PathLike[str] | None = None
) -> list[Path]:
    """Writes the results for other tools, and returns the files.

    Results that are not those of the official problem get a warning, and go under `other/` (CEC) or are
    marked in the `.info` file (COCO). That holds for `shift`, `rotate`, `bounds`, `f_opt`, `noise = false`,
    `x0`, `integrality`, an unofficial instance and float32; on a CEC suite also for an `error_floor` above
    1e-8 and for best points outside the box. Your own objectives, functions with a label of their own, and
    cells for which the protocols from 2024 on have no file name go under `other/` too. What a polish found
    is left out. Other runs, budgets or stopping rules than the protocol's get a warning only.

    The protocols cec2006 and cec2020rw are refused, since their records need violations that no cell
    stores. Without its protocol, a function of these suites or of cec2013lsgo goes under `other/`.

    For CEC 2022's last row, the solved runs are repeated to find the very evaluation that solved each. If
    they do not repeat, as may happen on another device, the row counts their whole last generation, and a
    warning says so.

    Args:
        results: results, or their folder.
        format: "cec" for the result files of the study's `protocol` (without one, those of CEC 2014 and
            2017), "cec-mat" for the MATLAB files that CEC 2024 and 2025 prescribe, or "coco" for a folder
            per algorithm that `cocopp` reads.
        out: where to; by default a folder named after the format, inside the result folder.
    """
    format = toml.choice(format, "format", _FORMATS)
    results = results if isinstance(results, Results) else load(results)
    if out is None and (results.folder is None or results._scratch):
        raise StudyError("These results have no folder of their own. Name one for the export.")
    folder = Path(out) if out is not None else Path(results.folder or "") / format
    samples = [sample for sample in results._data.samples.values() if sample.cells]
    if not samples:
        raise StudyError("There are no finished cells to export.")
    if results.missing:
        warn(f"The export lacks {plural(len(results.missing), 'cell')}: {abridge(results.missing, 3)}.")
    if polished := [sample.row.function for sample in samples if is_polished(sample.cells[0][1])]:
        warn(
            f"The export holds the errors before the polish ({abridge(dict.fromkeys(polished), 3)}), "
            "since the polish's evaluations lie outside the budget."
        )
    if format == "coco":
        return write_coco(samples, folder)
    return _write_cec(samples, folder, as_mat=format == "cec-mat")


def _write_cec(samples: list[Sample], folder: Path, *, as_mat: bool) -> list[Path]:
    """Only the official problem's results go into the folder of a suite or a competition."""
    algorithms = file_names(list(dict.fromkeys(sample.algorithm for sample in samples)))
    labels = file_names(list(dict.fromkeys(sample.row.function for sample in samples)))
    protocol = _protocol(samples[0])
    if protocol and protocol.file_name is None:
        raise StudyError(
            f"{protocol.title} has no export. Its rules ask for the violation at each record, and a cell "
            "stores it only for the end of a run. trials.csv has each run's final value and violation, and "
            "`jaxode report` writes the competition's measures to tables/measures.csv."
        )
    if as_mat and not (protocol and protocol.mat_name):
        asking = [name for name, rules in PROTOCOLS.items() if rules.mat_name]
        raise StudyError(f'Only the protocols {abridge(asking)} have MATLAB files. Use the format "cec".')
    if protocol and protocol.mat_name not in (None, protocol.file_name) and not as_mat:
        warn(
            f"These text files differ from what the {protocol.name} rules prescribe, PaperID_FJ_Min_EV.mat. "
            "For a submission, use your paper's ID as the algorithm's label and export as \"cec-mat\"."
        )
    written, unofficial, replayer = [], [], Replayer()
    for sample in samples:
        algorithm, reasons = algorithms[sample.algorithm], _why_unofficial(sample)
        unofficial += [(reason, sample.row.function) for reason in reasons]
        path = None if reasons else _official_path(sample, algorithm, as_mat)
        path = path or Path(_OTHER, f"{algorithm}_{labels[sample.row.function]}_{sample.row.dim}.txt")
        contents = (
            _milestones(sample) if path.suffix == ".csv" else _contents(_matrix(sample, replayer), path)
        )
        written.append(write_file(folder / path, contents))
    write_key(folder, dict(zip(written, samples, strict=True)))
    if unofficial:
        warn(f"These results are not official, so they are in {_OTHER}/: {protocols.grouped(unofficial)}.")
    if unknown := [sample.row for sample in samples if not sample.has_errors]:
        warn(f"The minimum of {abridge(dict.fromkeys(unknown))} is unknown, so those matrices hold values.")
    if any(sample.has_constraints for sample in samples):
        warn(
            "With constraints, a record is inf until its run has found a feasible point. The final "
            "violations are in trials.csv."
        )
    _warn_of_other_rules(samples)
    return written


def _protocol(sample: Sample) -> Protocol | None:
    return PROTOCOLS.get(sample.cells[0][1].get("protocol", ""))


def _why_unofficial(sample: Sample) -> list[str]:
    record, outcome = next(sample.outcomes("x"))
    member = protocols.suite_and_number(record)
    if member is None:
        return []
    reasons = protocols.alterations(record)
    if not reasons and not sample.official:
        reasons.append("the function is an unofficial instance, or has its noise off")
    if _protocol(sample) is None and (rules := PROTOCOLS.get(member[0])) and rules.winners:
        reasons.append(f"the files have the 14 records of CEC 2014, not those of {rules.title}")
    if member[0].startswith("cec"):
        reasons += protocols.false_zeros(record, outcome.facts["environment"]["dtype"])
        if not reasons and _leaves_box(record["settings"]["function"], outcome.arrays["x"]):
            reasons.append("best points lie outside the box")
    return reasons


def _leaves_box(id: str, points: np.ndarray) -> bool:
    function = functions.get(id, points.shape[1])
    low, high = function.bounds.T
    return function.bounded and bool(np.any((points < low) | (points > high)))


def _official_path(sample: Sample, algorithm: str, as_mat: bool) -> Path | None:
    """None where the function has a label of its own, or no number in the competition."""
    member, protocol = protocols.suite_and_number(sample.cells[0][1]), _protocol(sample)
    if member is None or sample.row.function != sample.settings["function"]:
        return None
    (suite, number), dim = member, sample.row.dim
    name = (protocol and (protocol.mat_name if as_mat else protocol.file_name)) or USUAL_FILE
    if protocol is None or not protocol.renumbers:
        return Path(suite, name.format(algorithm=algorithm, number=number, dim=dim))
    members = functions.ids(suite)
    if dim not in protocol.dims or sample.row.function not in members:
        return None
    number = members.index(sample.row.function) + 1
    return Path(protocol.name, name.format(algorithm=algorithm, number=number, dim=dim))


def _matrix(sample: Sample, replayer: Replayer) -> np.ndarray:
    """From the history, which unlike the final errors holds nothing that a polish found."""
    protocol, budget = _protocol(sample), sample.settings["max_evals"]
    spacing = protocol.spacing if protocol else "shares"
    counts = record_counts(spacing, sample.settings["dim"], budget)
    if spacing == "even":
        counts.insert(0, initial_count(sample.settings.get("population_size", 1), budget))
    matrix = _records(sample, counts).T
    if protocol is not None and protocol.has_feterm:  # a solved run shows the floor
        return np.vstack([np.maximum(matrix, ERROR_FLOOR), _feterm(sample, replayer)])
    return matrix


def _records(sample: Sample, counts: list[int]) -> np.ndarray:
    history = sample.history()
    if lacking := [f"{count:,}" for count in counts if count not in history.evals]:
        raise StudyError(
            f"{sample.algorithm} on {sample.row} lacks some of the competition's records, at "
            f"{abridge(lacking, 3)} evaluations. Run the study again, into a new folder, and without "
            "`checkpoints` of its own."
        )
    return history.at(counts)


def _milestones(sample: Sample) -> str:
    """As the code of CEC 2013 large-scale logs its runs: a line at each milestone and tenth of the budget."""
    id, budget = sample.settings["function"], sample.settings["max_evals"]
    named = {count for count in functions.describe(id).milestones if count < budget}
    counts = sorted(named | {max(1, budget * tenth // 10) for tenth in range(1, 11)})
    return "".join(
        f"{count}, {id.partition('/f')[2]}, {error:.16e}\n"
        for run in _records(sample, counts)
        for count, error in zip(counts, run, strict=True)
    )


def _feterm(sample: Sample, replayer: Replayer) -> np.ndarray:
    """The evaluation at which each run's error first fell under the floor, or else the budget."""
    history, (store, record) = sample.history(), sample.cells[0]
    solved = history.errors <= SOLVED
    stops_at_floor = record["settings"].get("target_error") == ERROR_FLOOR
    stored = store.read_cell(record) if stops_at_floor else None
    exact = replayer.target_evals(store, record, stored) if stored else None
    if exact is None and solved.any():
        cause = "cannot be repeated here" if stops_at_floor else "do not stop at an error of 1e-8"
        warn(f"The runs of {sample.algorithm} {cause}, so the last row (FEterm) is rounded up.")
    evals = np.minimum(sample.nfev if exact is None else exact, history.evals[solved.argmax(axis=1)])
    return np.where(solved[:, -1], evals, record["settings"]["max_evals"])


def _contents(matrix: np.ndarray, path: Path) -> str | bytes:
    if path.suffix != ".mat":
        return "".join(" ".join(f"{number:.16e}" for number in line) + "\n" for line in matrix)
    content = io.BytesIO()
    scipy.io.savemat(content, {"Min_EV": matrix})
    return content.getvalue()


def _warn_of_other_rules(samples: list[Sample]) -> None:
    """Warns of budgets and stopping rules that are not the competition's, which the files do not show."""
    notes: dict[str, dict[str, None]] = {}
    for sample in samples:
        record, protocol = sample.cells[0][1], _protocol(sample)
        member = protocols.suite_and_number(record)
        if protocol is not None:
            reasons = protocols.other_sizes(record, protocol)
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
    if protocol.spacing != "shares" or (protocol.winners and protocol.file_name):
        return [f'it has other records, which protocol = "{protocol.name}" in the study file selects']
    if budget > protocol.budget(dim):
        return [f"its budget at D={dim} is {protocol.budget(dim):,}, not {budget:,}"]
    return []
