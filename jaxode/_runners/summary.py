"""From the trials' states to a `Result`."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxode._engine.start import rounded
from jaxode._engine.state import Status
from jaxode._problem.space import unflatten
from jaxode._runners.schedule import Schedule, jax_context
from jaxode._storage.result import History, Result, Trials, best_trial


class Polished(NamedTuple):
    """Each trial's best point, and the evaluations and gradients that polishing it took."""

    x: Any
    value: Any
    violation: Any
    nfev: Any
    ngev: Any


Refinement = Callable[[Polished], Polished]


def _device_name(schedule: Schedule) -> str:
    devices = schedule.setup.devices[: schedule.setup.trials if schedule.setup.vmapped else 1]
    return devices[0].device_kind if len(devices) == 1 else f"{len(devices)} x {devices[0].device_kind}"


def _last_population(schedule: Schedule, index: int) -> tuple[np.ndarray, np.ndarray]:
    trial, task = schedule.trial(index), schedule.setup.task
    alive = slice(None if trial.size is None else int(np.asarray(trial.size)))
    points = np.array(trial.points)[alive]
    if task.integers is not None:
        with jax_context(schedule.setup):
            points = np.array(rounded(task, jnp.asarray(points)))
    return points, np.array(trial.evaluation.value)[alive]


def summarize(
    schedule: Schedule,
    unfinished: Status,
    seconds: Callable[[], float],
    *,
    repeated_marks: bool = False,
    refinements: Sequence[Refinement] = (),
) -> Result:
    """`unfinished` is the status to report for trials that have not stopped by themselves."""
    setup = schedule.setup
    (x, scores, _), history, nfev, nit, status, jumps, survivors = schedule.gather(
        attrgetter("record", "history", "nfev", "nit", "status", "jumps", "jump_survivors")
    )
    zeros = np.zeros(setup.trials, np.int64)
    violation = np.zeros_like(scores.value) if scores.violation is None else scores.violation
    marks = np.asarray(setup.task.history_evals, np.int64)
    history = np.where(
        marks > nfev[:, None], np.where(violation == 0, scores.value, np.inf)[:, None], history
    )
    traces = schedule.gather(attrgetter("traces")) or {}
    traces = {name: np.where(marks > nfev[:, None], np.nan, values) for name, values in traces.items()}
    if not repeated_marks:
        marks, first = np.unique(marks, return_index=True)
        history, traces = history[:, first], {name: values[:, first] for name, values in traces.items()}

    best = Polished(x, scores.value, violation, zeros, zeros)
    for refine in refinements:
        best = refine(best)
    # A point that was moved clear of a constraint has given up a rounding's worth of its value.
    history = np.maximum(history, np.where(best.value > scores.value, best.value, -np.inf)[:, None])
    target, sign = float(setup.task.target), -1 if setup.maximize else 1
    good = np.isfinite(best.value) if np.isnan(target) else best.value <= target
    population, values = _last_population(schedule, best_trial(best.value, best.violation))
    trials = Trials(
        x=unflatten(setup.space.layout, np.array(best.x)),
        fun=sign * best.value,
        error=best.value.astype(float) - (np.nan if setup.f_opt is None else setup.f_opt),
        violation=np.array(best.violation),
        nfev=zeros + nfev,
        nit=zeros + nit,
        success=good & (best.violation == 0),
        status=np.where(status == Status.RUNNING, np.int32(unfinished), status),
        jumps=zeros + (0 if jumps is None else jumps),
        jump_survivors=zeros + (0 if survivors is None else survivors),
        polish_nfev=zeros + best.nfev,
        polish_ngev=zeros + best.ngev,
    )
    return Result(
        trials=trials,
        history=History(evals=marks, best=sign * history),
        population=unflatten(setup.space.layout, population),
        population_values=sign * values,
        algorithm=setup.algorithm.name,
        settings=setup.algorithm.settings() | {"population_size": setup.size},
        seed=setup.seed,
        target=None if np.isnan(target) else sign * target,
        f_opt=setup.f_opt,
        maximize=setup.maximize,
        device=_device_name(schedule),
        dtype=setup.dtype.name,
        seconds=seconds(),
        traces=traces,
    )
