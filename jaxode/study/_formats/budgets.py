"""Notices budgets that differ, and where there are histories, compares at the common one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from jaxode.study._analysis.dataset import Sample
from jaxode.study._analysis.history import History, shared_counts
from jaxode.study._description.protocols import ERROR_FLOOR
from jaxode.study._formats.options import Notes

_OVERSHOOT = 1.02  # many programs finish the generation in which the budget runs out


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


def _has_begun(sample: Sample, history: History, count: int) -> bool:
    """Whether every trial has a record by then."""
    return bool((np.isfinite(history.within(np.array([count]))[:, 0]) | ~np.isfinite(sample.errors)).all())


def _listed(samples: list[Sample]) -> str:
    holders = defaultdict(list)
    for one in filter(_allowed, samples):
        holders[int(_allowed(one))].append(one.algorithm)
    return "; ".join(f"{count:,} for {', '.join(own)}" for count, own in sorted(holders.items()))


def _common_count(histories: list[History], budget: int) -> int:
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
