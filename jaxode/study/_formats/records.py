"""Gives the records of a competition's matrix their counts of evaluations, which the file does not state."""

import numpy as np

from jaxode.study._analysis.dataset import Sample
from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._description.protocols import ERROR_FLOOR, PROTOCOLS, Protocol, Spacing, record_counts
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers.reading import FileReading, Records
from jaxode.study._text import letters

_SPACINGS: dict[int, Spacing] = {14: "shares", 16: "geometric", 1000: "even", 1001: "even"}
_PERCENTS_OF_2013 = np.array([1, *range(10, 101, 10)])
_SLACK = 1000  # evaluations: a program may record only at the end of a generation


def protocol_of(reading: FileReading) -> Protocol | None:
    """The competition that a reading belongs to, by its suite and the shape of its matrix."""
    named = PROTOCOLS.get(reading.suite or "")
    spacing = _SPACINGS.get(reading.records.errors.shape[1]) if reading.records else None
    if named is None or spacing in (None, named.spacing):
        return named
    return next(
        (one for one in PROTOCOLS.values() if (one.suite, one.spacing) == (named.suite, spacing)), None
    )


def add_history(
    reading: FileReading, records: Records, beside: list[Sample], options: Options, notes: Notes
) -> None:
    """`beside` holds a study's samples on the same function."""
    errors = records.errors
    if errors.shape[1] == 1:
        return
    if records.counts is not None:
        counts, reading.budget = np.maximum(records.counts, 1).astype(np.int64), int(records.counts[-1])
    else:
        errors = errors[:, 1:] if errors.shape[1] == 1001 else errors  # the first population has no count
        is_known = errors.shape[1] in (*_SPACINGS, len(_PERCENTS_OF_2013))
        reading.budget = _budget(reading, beside, options, notes) if is_known and reading.dim else None
        if reading.budget is None or reading.dim is None:
            cause = (
                "--budget and --dim would tell" if is_known else "a first column of evaluations would tell"
            )
            notes.warn(
                reading.algorithm, f"only the last record is used. When the others were taken, {cause}."
            )
            if records.evaluations is not None:
                reading.columns["nfev"] = records.evaluations
            return
        if errors.shape[1] in _SPACINGS:
            counts = np.array(record_counts(_SPACINGS[errors.shape[1]], reading.dim, reading.budget))
        else:
            counts = np.maximum(1, reading.budget * _PERCENTS_OF_2013 // 100)
    last_of_each = np.append(np.diff(counts) > 0, True)
    target = None if records.evaluations is None else ERROR_FLOOR
    reading.log = ErrorHistory(counts[last_of_each], errors[:, last_of_each], target)
    if records.evaluations is not None:
        _add_evaluations(reading, reading.log, records.evaluations, notes)


def _budget(reading: FileReading, beside: list[Sample], options: Options, notes: Notes) -> int | None:
    dim, protocol = reading.dim or 0, protocol_of(reading)
    if given := options.budget.of(reading.algorithm):
        return max(1, given.at(dim))
    if protocol is None and reading.suite in (None, "cec2013") and reading.records:
        protocol = PROTOCOLS["cec2014"] if reading.records.errors.shape[1] != 16 else None
    official = protocol.budget(dim) if protocol and (dim in protocol.dims or not protocol.budgets) else None
    studied = {sample.budget for sample in beside}
    is_namesake = any(
        (letters(one.algorithm), len(one)) == (letters(reading.algorithm), len(reading)) for one in beside
    )
    is_an_entry = protocol is not None and len(reading) == protocol.trials and not is_namesake
    if len(studied) == 1 and studied != {official} and not (official and is_an_entry):
        notes.warn(
            reading.algorithm,
            "the files state no budget and do not look like a competition entry's, so they are taken to "
            "have the study's budget. If they do not, give it with --budget.",
        )
        return studied.pop()
    if official:
        notes.add(
            reading.algorithm, "the budget is taken to be the competition's. If it is not, use --budget."
        )
    return official


def _add_evaluations(reading: FileReading, log: ErrorHistory, stated: np.ndarray, notes: Notes) -> None:
    """Entries differ in what they write in the last row, so it counts only where the records bear it out."""
    reached = log.errors <= ERROR_FLOOR
    solved, first = reached[:, -1], reached.argmax(axis=1)
    earliest, latest = np.append(0, log.evals)[first], log.evals[first]
    # A file with few decimals shows 0 some time before the error is under the floor.
    is_coarse = reading.precision is not None and reading.precision.unit(np.array(ERROR_FLOOR)) > ERROR_FLOOR
    limit = np.maximum(latest + _SLACK, log.evals[-1] - 1 if is_coarse else 0)
    is_borne_out = (earliest - np.minimum(_SLACK, earliest / 2) < stated) & (stated <= limit)
    if (solved & ~is_borne_out).any():
        notes.warn(
            reading.algorithm,
            "the last row disagrees with the records on when some runs were solved, so the records count. "
            "Another budget would explain it (--budget).",
        )
    if (~solved & (stated < log.evals[-1] - _SLACK)).any():
        notes.warn(
            reading.algorithm,
            "the last row gives unsolved runs less than the budget. They count with all of it.",
        )
    reading.has_target = True
    reading.columns |= {
        "nfev": np.where(solved, np.where(is_borne_out, stated, latest), log.evals[-1]).astype(float),
        "success": solved,
    }
