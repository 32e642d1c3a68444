"""Giving stored trials a larger budget. What they have found, counted and recorded stays as it is."""

from collections.abc import Mapping

import numpy as np

from jaxode._engine.state import Status, Trial
from jaxode._problem.search import Job
from jaxode.algorithms._traits import has_users_code


def with_longer_history(arrays: Mapping[str, np.ndarray], job: Job) -> dict[str, np.ndarray]:
    """The stored arrays, with room for the job's further `history_evals`."""
    length = np.size(job.params.history_evals)  # type: ignore[arg-type]
    return {
        name: np.pad(array, ((0, 0), (0, max(length - array.shape[1], 0))), mode="edge")
        if name == "trial.history" or name.startswith("trial.traces")
        else array
        for name, array in arrays.items()
    }


def reopened(trials: Trial, job: Job) -> Trial:
    """The trials, in NumPy, with those that had used up their budget running again."""
    spent = np.asarray(trials.status == Status.BUDGET)
    trials = trials._replace(status=np.where(spent, np.int32(Status.RUNNING), trials.status))  # type: ignore[arg-type]
    if trials.size is None or "restart" in trials.moves or has_users_code(job.algorithm):
        return trials
    # A population that has shrunk to a handful would stall. Random members join it without being evaluated:
    # they rank last, so their first offspring take their places.
    box, rows = job.problem.box, np.arange(trials.points.shape[1])
    joins = spent[:, None] & (rows >= np.asarray(trials.size)[:, None]) & (rows < job.size)
    points = np.array(trials.points)
    for trial in np.flatnonzero(spent).tolist():
        random = np.random.default_rng([job.seed, trial, job.max_evals])
        fresh = random.uniform(box.start_low, box.start_high, (joins[trial].sum(), job.problem.dim))
        points[trial, joins[trial]] = fresh.clip(box.start_low, box.start_high)
    evaluation = (None if field is None else np.where(joins, np.inf, field) for field in trials.evaluation)
    return trials._replace(
        points=points,  # type: ignore[arg-type]
        evaluation=type(trials.evaluation)(*evaluation),  # type: ignore[arg-type]
        size=np.where(spent, np.int32(job.size), trials.size),  # type: ignore[arg-type]
    )
