"""Puts the samples of one function on one scale, and sets aside numbers that cannot be right."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from jaxode import functions
from jaxode.study._analysis.classes import suite_id
from jaxode.study._analysis.dataset import BELOW_MINIMUM, Row, Sample
from jaxode.study._description.protocols import ERROR_FLOOR
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes

_LEVELS = ("mean", "best", "median", "worst")
_PROBLEM_SETTINGS = ("max_evals", "target_error", "target", "bounds", "shift", "rotate", "noise")
_LEFT_OUT = "They get no test and no rank."


def on_one_scale(
    samples: list[Sample], floor: float | None, notes: Notes, *, as_errors: bool
) -> list[Sample]:
    """All as errors or all as values, under one error floor. `as_errors` prefers errors to values."""
    row = samples[0].row
    for setting in _PROBLEM_SETTINGS:
        seen = {str(record["settings"].get(setting)) for sample in samples for _, record in sample.cells}
        if len(seen) > 1:
            notes.warn(row, f"the sources differ in {setting}: {abridge(sorted(seen))}.")
    if suite_id(row.function) and len({one.official for one in samples}) > 1:
        notes.warn(row, "some sources ran the official function, and others a transformed one.")
    if floor is None:
        floor = max(sample.error_floor for sample in samples)
        if not any(sample.cells for sample in samples):
            floor = floor or _suite_floor(row.function)
    minimum = minimum_of(samples)
    samples = [one if one.cells else _checked(one, minimum, notes) for one in samples]
    if minimum is not None and (as_errors or any(one.has_errors for one in samples)):
        samples = [one if one.has_errors or one.cells else _as_errors(one, minimum) for one in samples]
    if not all(sample.has_errors for sample in samples):
        if any(np.isnan(sample.columns["value"]).all() for sample in samples):
            raise StudyError(
                f"On {row}, one source gives only errors and another only values, and the minimum is "
                "unknown. Give both the same column, or say what a file holds with --holds."
            )
        samples = [_as_values(one) for one in samples]
    return [_with_floor(sample, floor) for sample in samples]


def minimum_of(samples: list[Sample]) -> float | None:
    """The function's minimum, from a study or else from the suite. Each BBOB instance has its own."""
    studied = {outcome.facts["f_opt"] for one in samples if one.cells for _, outcome in one.outcomes()}
    row = samples[0].row
    if row.function.casefold().startswith("bbob/"):
        return None
    if studied:
        return studied.pop() if len(studied) == 1 else None
    # A name such as "sphere" in a user's own file may be any sphere.
    return _suite_minimum(row) if "/" in row.function and all(one.official for one in samples) else None


@cache
def _suite_minimum(row: Row) -> float | None:
    try:
        return functions.get(row.function, row.dim).f_opt
    except ValueError:
        return None


def _suite_floor(name: str) -> float:
    id = suite_id(name)
    return functions.get(id).error_floor if id else 0.0


def _checked(sample: Sample, minimum: float | None, notes: Notes) -> Sample:
    results = sample.columns["error" if sample.has_errors else "value"][sample.feasible]
    if not sample.is_judged or (minimum is None and not sample.has_errors):
        return sample
    errors = results - (0.0 if sample.has_errors else minimum or 0.0)
    rounding = sample.precision.unit(results) if sample.precision and not sample.has_errors else 0.0
    if not (errors < -BELOW_MINIMUM * max(abs(minimum or 0), 1) - rounding).any():
        return sample
    subject = f"{sample.algorithm} on {sample.row}"
    if not sample.has_errors:
        notes.warn(
            subject,
            f"values lie below the function's known minimum. {_LEFT_OUT} If they are errors, call the "
            "column `error` or use --holds errors.",
        )
        return replace(sample, is_judged=False)
    is_known = minimum is not None or suite_id(sample.row.function) is not None
    is_twice = bool(minimum) and np.nanmin(errors) >= -(minimum or 0) * (1 + BELOW_MINIMUM)
    cause = "The bias may have been taken off twice." if is_twice else "If they are values, say so."
    notes.warn(
        subject, f"errors lie far below 0, under the known minimum. {cause} {_LEFT_OUT * is_known}".strip()
    )
    return replace(sample, is_judged=not is_known)


def _as_errors(sample: Sample, minimum: float) -> Sample:
    reported, log, precision = sample.reported, sample.log, sample.precision
    return replace(
        sample,
        columns={**sample.columns, "error": sample.columns["value"] - minimum},
        log=log and log._replace(errors=log.errors - minimum),
        reported=reported and {name: own - minimum * (name in _LEVELS) for name, own in reported.items()},
        precision=precision and precision._replace(offset=minimum),
    )


def _as_values(sample: Sample) -> Sample:
    log = sample.log
    if log is not None and sample.has_errors:
        log = log._replace(errors=log.errors + (sample.columns["value"] - sample.columns["error"])[:, None])
    return replace(sample, columns={**sample.columns, "error": np.full(len(sample), np.nan)}, log=log)


def _with_floor(sample: Sample, floor: float) -> Sample:
    columns, log = {**sample.columns, "error_floor": np.full(len(sample), floor)}, sample.log
    if floor == ERROR_FLOOR and sample.has_errors and not sample.cells:  # entries write it for "solved"
        columns["error"] = np.where(columns["error"] == floor, 0.0, columns["error"])
        log = log and log._replace(errors=np.where(log.errors == floor, 0.0, log.errors))
    return replace(sample, columns=columns, log=log)


def warn_of_bias_left_in(rows: list[list[Sample]], notes: Notes, *, asked: set[str]) -> None:
    """Errors that never fall under a positive minimum may be values. `asked` says they are not."""
    excesses = defaultdict(list)
    for samples in rows:
        outside = [one for one in samples if not one.cells and one.has_errors and one.algorithm not in asked]
        if outside and (minimum := minimum_of(samples)) and minimum > 0:
            for one in outside:
                if np.isnan(one.columns["value"]).all():
                    excesses[one.algorithm].append(one.errors.min() / minimum - 1)
    for algorithm, own in excesses.items():
        if min(own) >= 0 and (len(own) > 2 or min(own) < 0.1):
            notes.warn(
                algorithm,
                "no error is smaller than the function's minimum, as if the bias had not been taken off. "
                "If these are function values, use --holds values.",
            )
