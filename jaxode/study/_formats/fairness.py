"""Makes samples from different sources comparable: one meaning of success, one scale, and one budget.

Numbers that cannot be right, such as values below the known minimum, are set aside.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from jaxode import functions
from jaxode.study._analysis.classes import suite_id
from jaxode.study._analysis.dataset import BELOW_MINIMUM, Row, Sample
from jaxode.study._analysis.history import ErrorHistory, shared_counts
from jaxode.study._description.protocols import ERROR_FLOOR
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers.reading import FileReading

_LEVELS = ("mean", "best", "median", "worst")
_PROBLEM_SETTINGS = (
    *("max_evals", "target_error", "target", "bounds", "variables"),
    *("shift", "rotate", "noise", "equality_tol"),
)
_LEFT_OUT = "They get no test and no rank."
_OVERSHOOT = 1.02  # many programs finish the generation in which the budget runs out


def settle_success(readings: list[FileReading], notes: Notes) -> None:
    """Without a target, `success` may say that a trial reached one, or merely that it ended well.

    It is taken for the first only where the results bear that out.
    """
    flagged = [one for one in readings if one.has_flags]
    rows: dict[tuple[str, int | None, str], tuple[list[float], list[tuple[float, FileReading]]]] = {}
    for one in flagged:
        kind = "value" if np.isnan(one.columns["error"]).all() else "error"
        results, success = one.columns[kind], one.columns["success"]
        counts = np.isfinite(results) & ~(one.columns.get("violation", np.zeros(1)) > 0)
        won, lost = rows.setdefault((one.function, one.dim, kind), ([], []))
        won += results[success & counts].tolist()
        lost += [(result, one) for result in results[~success & counts]]
    for (function, *_), (won, lost) in rows.items():
        if culprit := next((one for result, one in lost if result < max(won, default=-np.inf)), None):
            raise StudyError(
                f"{culprit.path}: on {function}, a trial of {culprit.algorithm} without success has a better "
                "result than a successful one. If such trials are invalid, use --column success=feasible. "
                "If they count like the others, use --column success=ignore."
            )
    are_solved = all(
        kind == "error" and max(won, default=0) <= ERROR_FLOOR for (*_, kind), (won, _) in rows.items()
    )
    for path in dict.fromkeys(one.path for one in flagged):
        own = [one for one in flagged if one.path == path]
        stop_early = any(np.ptp(one.columns["nfev"]) > 0 for one in own)
        has_target = any(lost for _, lost in rows.values()) or (are_solved and stop_early)
        for one in own:
            one.has_target = has_target
        notes.add(
            path,
            "`success` is read as reaching a target. Successful trials tie only at errors up to 1e-8, unless "
            "you add a column `target` or use --column success=reached."
            if has_target
            else "`success` is read as ending well. For reaching a target, use --column success=reached.",
        )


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
    if sample.has_constraints and (id := suite_id(sample.row.function)) and functions.get(id).constrained:
        notes.warn(
            subject, "it beats the best known value. Check that it ran this problem, at its tolerance."
        )
        return sample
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


def with_inferred_budgets(samples: list[Sample]) -> list[Sample]:
    """Where a file states no budget, its unsolved trials show it."""
    most: dict[tuple[str, int | None], float] = defaultdict(float)
    for one in samples:
        most[one.algorithm, one.row.dim] = max(most[one.algorithm, one.row.dim], _spent(one))

    def inferred(sample: Sample) -> int | None:
        unsolved = sample.nfev[~_is_solved(sample) & ~np.isnan(sample.nfev)]
        if not len(unsolved) or not unsolved.max():
            return None
        if unsolved.max() <= _OVERSHOOT * unsolved.min():
            return int(unsolved.max())
        return int(most[sample.algorithm, sample.row.dim])  # they stopped of their own accord

    return [one if one.budget else replace(one, budget=inferred(one)) for one in samples]


def at_common_budget(samples: list[Sample], notes: Notes) -> list[Sample]:
    """The samples of one row."""
    judged = [one for one in samples if one.is_judged]
    common = min((one.budget for one in judged if one.budget), default=None)
    if common is None:
        return samples
    slack = 1 if all(one.cells for one in judged) else _OVERSHOOT
    richer = [one for one in judged if _allowed(one) > common * slack]
    if not richer:
        return samples
    histories = {one: one.history() for one in judged if one.has_history}
    histories = {one: history for one, history in histories.items() if _has_begun(one, history, common)}
    sentences, cut = [f"the budgets differ ({_listed(judged)})."], {}
    if any(one in histories for one in richer):
        is_movable = all(one in histories for one in judged if one.budget and one not in richer)
        count = _common_count(list(histories.values()), common) if is_movable else common
        cut = {one: _cut(one, count) for one in histories if one in richer or count < common}
        sentences.append(f"The errors are compared at {count:,} evaluations, from the histories.")
        inexact = (one for one in cut if not histories[one].is_stepwise and count not in histories[one].evals)
        if names := ", ".join(one.algorithm for one in inexact):
            sentences.append(f"For {names}, the last record before that count stands in.")
    if names := ", ".join(one.algorithm for one in richer if one not in cut):
        sentences.append(
            f"No history shows the errors at the smaller budget, so the verdicts favour {names}."
        )
    notes.warn(samples[0].row, " ".join(sentences))
    return [cut.get(one, one) for one in samples]


def _has_begun(sample: Sample, history: ErrorHistory, count: int) -> bool:
    """Whether every trial has a record by then."""
    return bool((np.isfinite(history.within(np.array([count]))[:, 0]) | ~np.isfinite(sample.errors)).all())


def _listed(samples: list[Sample]) -> str:
    holders = defaultdict(list)
    for one in filter(_allowed, samples):
        holders[int(_allowed(one))].append(one.algorithm)
    return "; ".join(f"{count:,} for {', '.join(own)}" for count, own in sorted(holders.items()))


def _common_count(histories: list[ErrorHistory], budget: int) -> int:
    """The last count within the budget that all recorded, unless that gives up more than half of it."""
    counts = shared_counts(histories, np.array([budget]))
    counts = counts[(budget / 2 <= counts) & (counts <= budget)]
    return int(counts[-1]) if len(counts) else budget


def _is_solved(sample: Sample) -> np.ndarray:
    return (sample.success & sample.has_target) | (
        sample.has_errors & (sample.errors <= np.where(sample.success, ERROR_FLOOR, 0))
    )


def _spent(sample: Sample) -> float:
    return float(np.nan_to_num(sample.nfev).max())


def _allowed(sample: Sample) -> float:
    """At least this many evaluations, even if every trial was solved before its budget showed."""
    return sample.budget or _spent(sample)


def _cut(sample: Sample, count: int) -> Sample:
    goes_on = ~(sample.nfev <= count) & sample.feasible  # a history holds only feasible points
    then = sample.history().within(np.array([count]))[:, 0]
    columns = dict(sample.columns)
    kind = "error" if sample.has_errors else "value"
    with np.errstate(invalid="ignore"):
        if sample.has_errors:
            columns["value"] = np.where(goes_on, columns["value"] - columns["error"] + then, columns["value"])
    columns[kind] = np.where(goes_on, then, columns[kind])
    columns["nfev"] = np.where(goes_on, count, columns["nfev"])
    columns["success"] = sample.success & ~(goes_on & sample.has_target)
    return replace(sample, columns=columns, budget=count, is_cut=True, published={})
