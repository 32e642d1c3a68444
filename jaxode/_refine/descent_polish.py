"""Polishing trials one at a time with `descend`: those on the host, and those that L-BFGS left on a slope."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from jaxode._problem.search import MOST_EVALS, Job
from jaxode._refine import BestPoints, Polish, Polished, checked_steps
from jaxode._refine.descent import Ending, Point, descend, is_smooth_at, point_at
from jaxode._refine.evaluator import Evaluator, OutOfBudgetError


def make_host_polish(job: Job) -> Polish:
    checked_steps(job)
    if job.search.polish is not True:
        raise ValueError(
            "A host objective has no gradient for an optax optimiser, and takes only polish=True; "
            f"got {job.search.polish!r}."
        )
    return partial(descend_each, job, np.ones(job.trials, bool))


def descend_each(
    job: Job, chosen: np.ndarray, best: BestPoints, scales: np.ndarray, should_stop: Callable[[], bool]
) -> Polished:
    best, is_short = BestPoints(*map(np.array, best)), chosen.copy()
    for trial in np.flatnonzero(chosen).tolist():
        if should_stop():
            break
        evaluator = Evaluator(job.problem, MOST_EVALS, should_stop, trial)
        start = Point(best.x[trial].astype(float), float(best.value[trial]))
        with job.problem.context(), contextlib.suppress(OutOfBudgetError):
            is_short[trial] = not _reaches_a_minimum(evaluator, start, scales[trial], checked_steps(job))
        best.nfev[trial] += evaluator.count
        best.ngev[trial] += evaluator.gradients
        if (found := evaluator.best).rank < (best.violation[trial], start.value):
            best.x[trial], best.value[trial], best.violation[trial] = found.x, found.value, found.violation
    return best, is_short


def _reaches_a_minimum(evaluator: Evaluator, start: Point, scale: float, most_steps: int) -> bool:
    if not evaluator.problem.is_bounded:  # the box then only sets the length of the steps
        reach = 10 * (evaluator.high - evaluator.low)
        evaluator.low, evaluator.high = start.x - reach, start.x + reach
    start = point_at(evaluator, start.x) if evaluator.problem.constraints else start
    end, ending = descend(evaluator, start, float(scale) or 1.0, most_steps=most_steps)
    return ending is Ending.FLAT or (ending is Ending.MINIMUM and is_smooth_at(evaluator, end))
