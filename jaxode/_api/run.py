"""A run from its arguments to its result: `prepare` it, then `execute` it.

Every way in goes through here. An argument reaches whichever of `Problem`, `Search` and `Monitor` names it.
"""

import dataclasses
import functools
import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from jaxode._api.monitor import Monitor
from jaxode._compile.compiler import compiled
from jaxode._engine.state import Status
from jaxode._engine.stopping import rounded
from jaxode._problem.objective import TracedObjective
from jaxode._problem.problem import Problem
from jaxode._problem.search import Job, Search, warn_of_no_spread
from jaxode._problem.space import unflatten
from jaxode._refine import BestPoints, Polish, Polished
from jaxode._refine.descent_polish import make_host_polish
from jaxode._refine.feasibility_margin import FeasibilityMargin
from jaxode._runners.cpu import CpuRunner
from jaxode._runners.device import DeviceRunner
from jaxode._runners.groups import GroupRunner
from jaxode._runners.host import HostRunner
from jaxode._runners.memory import check_memory
from jaxode._runners.plan import Plan, plan_run
from jaxode._runners.runner import Runner
from jaxode._storage.checkpoint import Checkpoint, earlier_budgets, kept_fixed, stored_algorithm
from jaxode._storage.result import History, Result, Trials, best_trial
from jaxode._util.machine import machine_of
from jaxode._util.warn import warn
from jaxode.algorithms._traits import may_restart

T = TypeVar("T")

_RUNNERS: dict[str, Callable[[Job, Plan], Runner]] = {
    "cpu": CpuRunner,
    "groups": GroupRunner,
    "device": DeviceRunner,
    "host": HostRunner,
}


@functools.cache
def _argument_names(kind: Callable[..., object]) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)


def sort_arguments(**arguments: Any) -> tuple[Problem, Search, Monitor]:
    """Sort the arguments of `minimize` into the three things that they describe."""

    def build(kind: Callable[..., T]) -> T:
        return kind(**{name: arguments.pop(name) for name in _argument_names(kind) & arguments.keys()})

    monitor, search = build(Monitor), build(Search)
    arguments.setdefault("drops_fixed", search.may_drop_fixed and not kept_fixed(monitor.checkpoint))
    problem = build(Problem)
    if earlier := earlier_budgets(monitor.checkpoint, search.max_evals and search.budget(problem.bounds.dim)):
        search = dataclasses.replace(search, earlier_budgets=earlier)
    if arguments:
        raise TypeError(f"No Problem, Search or Monitor takes the argument {next(iter(arguments))!r}.")
    return problem, search, monitor


def plan_call(
    fun: Callable[..., Any] | None = None,
    bounds: Any = None,
    *,
    shared_runs: int | None = None,
    same_code: str | None = None,
    **arguments: Any,
) -> tuple[Job, Plan, Monitor]:
    """Check the arguments of `minimize`, trace the objective, and plan. Nothing is compiled or evaluated."""
    problem, search, monitor = sort_arguments(fun=fun, bounds=bounds, **arguments)
    job = Job(
        problem, search, began_with=stored_algorithm(monitor.checkpoint) if problem.is_constrained else None
    )
    check_memory(
        job.algorithm, problem.dim, job.trials, problem.dtype, problem.devices, all_at_once=job.wants_vmap
    )
    plan = plan_run(
        job, machine_of(problem.devices), stops_every=monitor.stops_every, shared_runs=shared_runs
    )
    return job, dataclasses.replace(plan, same_code=same_code), monitor


def prepare(*args: Any, **arguments: Any) -> "Run":
    return Run(*plan_call(*args, **arguments))


class Run:
    """A job that is ready to execute under this plan. Its trials live in `runner`."""

    def __init__(self, job: Job, plan: Plan, monitor: Monitor | None = None) -> None:
        self.job, self.plan, self.monitor = job, plan, monitor or Monitor()
        self.runner = _RUNNERS[plan.runner](job, plan)
        self._polish = _polish_of(job, plan)
        is_compiled = plan.runner != "host"
        self._margin = FeasibilityMargin(job, plan) if job.problem.constraints and is_compiled else None
        self._warn_of_an_initializer_without_spread()
        self._warn_of_tolerances_before_restarts()

    def _warn_of_an_initializer_without_spread(self) -> None:
        job = self.job
        if callable(job.algorithm.initializer):
            args = (self.runner.stepper, job.params, job.seed_words)
            with job.problem.context():
                program = compiled("first population", _first_population, args, job.problem.devices[:1])
                warn_of_no_spread(
                    "The initializer's population", job.problem.space, np.asarray(program(*args))[: job.size]
                )

    def _warn_of_tolerances_before_restarts(self) -> None:
        given = [name for name in ("f_tol", "x_tol") if getattr(self.job.search, name) is not None]
        if given and may_restart(self.job.algorithm):
            warn(
                f"{' and '.join(given)} can end a trial when its first population converges, before "
                f"{self.job.algorithm.name} restarts. To keep the restarts, stop by target, patience or "
                "max_evals; to do without them, give the algorithm restarts=False."
            )

    def _refined(self, best: BestPoints, history: np.ndarray, unfinished: Status) -> Polished:
        is_short, objective = np.zeros(self.job.trials, bool), self.job.problem.objective
        if self._polish is not None and self.monitor.is_overdue:
            is_short[:] = True
        elif self._polish is not None:
            with np.errstate(invalid="ignore"):
                falls = np.nan_to_num(history - best.value[:, None], posinf=0, neginf=0).max(axis=1)
            should_stop = self.monitor.stop_check(lambda: self.result(unfinished), unfinished)
            best, is_short = self._polish(best, np.maximum(falls, np.abs(best.value)), should_stop)
        best = best if self._margin is None else self._margin(best)
        if isinstance(objective, TracedObjective) and objective.checks:
            with self.job.problem.context():
                for trial in np.flatnonzero(np.isfinite(best.value)).tolist():
                    objective.checked(np.asarray(best.x[trial]), trial)
        return best, is_short

    def result(self, unfinished: Status = Status.RUNNING, *, refined: bool = False) -> Result:
        """The result so far. `unfinished` is the status of trials that have not stopped by themselves."""
        job, problem, runner = self.job, self.job.problem, self.runner.for_reporting()
        (x, scores, _), history, traces, nfev, nit, status, jump = runner.gather(
            lambda trial: (
                *attrgetter("best", "history", "traces", "nfev", "nit", "status")(trial),
                attrgetter("jumps", "survivors")(trial.moves["jump"]) if "jump" in trial.moves else None,
            )
        )
        zeros = np.zeros(job.trials, np.int64)
        violation = np.zeros_like(scores.value) if scores.violation is None else scores.violation
        evals = np.asarray(job.params.history_evals, np.int64)
        is_later = evals > nfev[:, None]
        history = np.where(is_later, np.where(violation == 0, scores.value, np.inf)[:, None], history)
        traces = {name: np.where(is_later, np.nan, values) for name, values in (traces or {}).items()}
        if job.search.history_evals is None:  # Counts that the user chose are reported as given.
            evals, first = np.unique(evals, return_index=True)
            history, traces = history[:, first], {name: values[:, first] for name, values in traces.items()}

        best = BestPoints(x, scores.value, violation, zeros, zeros)
        is_short = np.zeros(job.trials, bool)
        if refined:
            best, is_short = self._refined(best, history, unfinished)
        # A point that was moved clear of a constraint has given up a rounding's worth of its value.
        history = np.maximum(history, np.where(best.value > scores.value, best.value, -np.inf)[:, None])
        target, sign = float(job.params.rules.target), -1 if problem.maximize else 1
        good = np.isfinite(best.value) if np.isnan(target) else best.value <= target
        population, values = _last_population(runner, best_trial(best.value, best.violation))
        trials = Trials(
            x=unflatten(problem.space.layout, np.array(best.x)),
            fun=sign * best.value,
            error=best.value.astype(float) - (np.nan if problem.f_opt is None else problem.f_opt),
            violation=np.array(best.violation),
            nfev=zeros + nfev,
            nit=zeros + nit,
            success=good & (best.violation == 0),
            status=np.where(status == Status.RUNNING, np.int32(unfinished), status),
            jumps=zeros + (0 if jump is None else jump[0]),
            jump_survivors=zeros + (0 if jump is None else jump[1]),
            polish_nfev=zeros + best.nfev,
            polish_ngev=zeros + best.ngev,
        )
        count, kind = len(runner.devices), runner.devices[0].device_kind
        return Result(
            trials=trials,
            history=History(evals=evals, best=sign * history),
            population=unflatten(problem.space.layout, population),
            population_values=sign * values,
            algorithm=job.algorithm.name,
            settings=job.algorithm.settings() | {"population_size": job.size},
            seed=job.seed,
            target=None if np.isnan(target) else sign * target,
            f_opt=problem.f_opt,
            maximize=problem.maximize,
            device=kind if count == 1 else f"{count} x {kind}",
            dtype=problem.dtype.name,
            seconds=time.monotonic() - self.monitor.began,
            traces=traces,
            earlier_budgets=tuple(job.search.earlier_budgets),
            failures=problem.calls.failures,
            first_failure=problem.calls.first_failure,
            polish_stopped_short=int(is_short.sum()),
        )


def _polish_of(job: Job, plan: Plan) -> Polish | None:
    if job.search.polish is False or job.search.polish is None:
        return None
    if plan.runner == "host":
        return make_host_polish(job)
    from jaxode._refine.polish import make_polish  # optax is slow to import

    return make_polish(job, plan)


def _first_population(stepper: Any, params: Any, stream: Any) -> Any:
    return stepper.start(params, stream).points


def _last_population(runner: Runner, index: int) -> tuple[np.ndarray, np.ndarray]:
    trial, params = runner.trial(index), runner.job.params
    alive = slice(None if trial.size is None else int(np.asarray(trial.size)))
    points = np.array(trial.points)[alive]
    if params.integers is not None:
        with runner.problem.context():
            points = np.array(rounded(params, jnp.asarray(points)))
    return points, np.array(trial.evaluation.value)[alive]


def execute(*runs: Run) -> list[Result]:
    """Resume each run that has a checkpoint, and advance it to its end.

    Several runs must be of one `DeviceRunner.form`. They share a stack, and the first one's monitor.
    """
    checkpoints = {
        run: Checkpoint(run.monitor.checkpoint, run.runner)
        for run in runs
        if run.monitor.checkpoint is not None
    }
    for checkpoint in checkpoints.values():
        checkpoint.resume()
    if len(runs) > 1:
        DeviceRunner.share_a_stack([run.runner for run in runs])  # type: ignore[misc]
    try:
        unfinished = runs[0].monitor.drive(runs[0].runner, runs[0].result, list(checkpoints.values()))
        runs[0].job.problem.calls.raise_if_all_failed()
        for checkpoint in checkpoints.values():
            checkpoint.save()
        return [run.result(unfinished, refined=True) for run in runs]
    except BaseException as error:
        _keep_work(error, [run for run in runs if run.runner.started], checkpoints)
        raise


def _keep_work(error: BaseException, runs: Sequence[Run], checkpoints: Mapping[Run, Checkpoint]) -> None:
    for run in runs:
        error.partial_result = run.result(Status.INTERRUPTED)  # type: ignore[attr-defined]
        error.add_note("The work so far is this exception's .partial_result (sys.last_value.partial_result).")
        try:
            if run in checkpoints:
                checkpoints[run].save()
        except OSError as failure:
            error.add_note(f"The checkpoint was left as it was: {failure}")
