"""The steps of a run: `prepare` it, `execute` it, and read its `Run.result`.

Preparing checks the arguments and traces the user's functions, but evaluates no point.
"""

import dataclasses
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import jax
import numpy as np

from jaxode._compile.compiler import compiled
from jaxode._engine.state import Parts, Status
from jaxode._problem.arguments import NeedsHostError
from jaxode._problem.arrays import is_labelled
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.compiled import CompiledProblem, compiled_problem
from jaxode._problem.constraints import listed, parse_constraints, parts_of
from jaxode._problem.executors import check_executor
from jaxode._problem.host import HostProblem, row_of
from jaxode._problem.setup import Setup, make_setup
from jaxode._problem.space import unflatten
from jaxode._problem.task import warn_of_no_spread
from jaxode._runners.checkpoint import Checkpoint
from jaxode._runners.clearance import Clearance
from jaxode._runners.driver import Controls, SavesCalls, drive
from jaxode._runners.grouped import GroupedSchedule
from jaxode._runners.hosted import HostedSchedule
from jaxode._runners.schedule import Schedule, jax_context
from jaxode._runners.summary import Refinement, summarize
from jaxode._runners.threaded import ThreadedSchedule
from jaxode._runners.vmapped import VmappedSchedule, share_a_stack
from jaxode._storage.result import Result
from jaxode._util import checks, npz
from jaxode._util.warn import warn
from jaxode_functions import Function


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A prepared run. Its trials live in `schedule`, whose `setup` describes it."""

    schedule: Schedule
    problem: CompiledProblem | HostProblem | None = None
    """None where the user evaluates the points."""
    refinements: tuple[Refinement, ...] = ()
    """What is done to the best points once the search has ended."""
    repeated_marks: bool = False
    """Whether the user chose the history's marks, which are then reported as given."""

    def result(self, unfinished: Status, began: float, *, refined: bool = False) -> Result:
        """The result so far. `unfinished` is the status of trials that have not stopped by themselves."""
        schedule = self.schedule
        return summarize(
            schedule.with_finished_calls() if isinstance(schedule, HostedSchedule) else schedule,
            unfinished,
            lambda: time.monotonic() - began,
            repeated_marks=self.repeated_marks,
            refinements=self.refinements if refined else (),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Oversight:
    """How a run is watched, cut short and saved. None of it changes the course of a trial."""

    began: float
    deadline: float
    callback: Callable[[Result], Any] | None
    callback_every: int | None
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None
    stop: threading.Event | None
    """Ends the run as a callback would, but needs no result in between."""


def oversee(
    *,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    stop: threading.Event | None = None,
) -> Oversight:
    """Check these arguments of `minimize`, and start the clock."""
    began = time.monotonic()
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function that takes the result so far, got {callback!r}.")
    seconds = np.inf if max_time is None else checks.number("max_time", max_time, 0, open_below=True)
    every = None if callback_every is None else checks.whole_number("callback_every", callback_every, 1)
    return Oversight(began, began + seconds, callback, every, checkpoint, progress, stop)


def prepare(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    trials: int | None = None,
    args: Any = (),
    trial_args: Any = (),
    constraints: Any = (),
    equality_tol: float = 1e-4,
    noisy: bool = False,
    polish: Any = False,
    polish_steps: int = 1000,
    host: bool = False,
    vectorized: bool = False,
    executor: Any = None,
    memory_limit: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    grouped_runs: int | None = None,
    **search: Any,
) -> Run:
    """From the arguments of `minimize` to a run that can start. `search` holds those of `make_setup`.

    With `grouped_runs`, it is one of so many runs of a study that share the program of a `GroupedSchedule`.
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function, or a benchmark from jaxode.functions.get; got {fun!r}.")
    args, trial_args = _as_tuple(args), jax.tree.map(_with_shape, _as_tuple(trial_args))
    _check_host_options(host, vectorized, executor, polish)
    benchmark = None
    if isinstance(fun, Function):
        fun = benchmark = _benchmark_in(fun, bounds, args + trial_args)
        noisy = benchmark.noisy
    constrained = bool(listed(constraints)) and not _began_with_general_default(checkpoint)
    trials = _trial_count(trials, trial_args)
    setup = make_setup(bounds, benchmark, trials=trials, constrained=constrained, size_classes=True, **search)
    options: dict[str, Any] = {
        "args": args,
        "trial_args": trial_args,
        "constraints": parse_constraints(constraints, setup.space, has_args=bool(args or trial_args)),
        "equality_tol": checks.number("equality_tol", equality_tol, 0),
        "noisy": bool(noisy),
    }
    if host:
        run = _hosted_run(fun, setup, vectorized=vectorized, executor=executor, **options)
    else:
        try:
            run = _compiled_run(
                fun, setup, polish, polish_steps, grouped_runs, memory_limit=memory_limit, **options
            )
        except NeedsHostError as error:
            if polish or noisy or not _runs_on_the_host(fun, setup, args, trial_args):
                raise TypeError(str(error)) from None
            warn(
                f"{error} Until then the objective runs as plain Python, as with host=True, which is slower."
            )
            run = _hosted_run(fun, setup, vectorized=False, executor=None, **options)
    _check_initializer(run.schedule)
    return dataclasses.replace(run, repeated_marks=search.get("history_evals") is not None)


def prepare_ask_and_tell(bounds: Any, *, constrained: bool, **search: Any) -> tuple[Run, HostedSchedule]:
    """A started run without an objective, and the schedule that hands out its points."""
    setup = make_setup(bounds, None, constrained=constrained, **search)
    schedule = HostedSchedule(setup, Parts(inequality=constrained))
    with jax_context(setup):
        schedule.start()
    _check_initializer(schedule)
    return Run(schedule), schedule


def execute(run: Run, oversight: Oversight) -> Result:
    """Resume the run if it has a checkpoint, advance it to its end, and sum it up."""
    return execute_together([run], [oversight])[0]


def execute_together(runs: Sequence[Run], oversights: Sequence[Oversight]) -> list[Result]:
    """Likewise for vmapped runs of one form, in one stack. The first oversight watches them all."""
    schedule, oversight = runs[0].schedule, oversights[0]
    began, callback = oversight.began, oversight.callback
    if len(runs) > 1:
        share_a_stack([cast(VmappedSchedule, run.schedule) for run in runs])
    checkpoints = [_resumed(run, own) for run, own in zip(runs, oversights, strict=True)]
    saved = [checkpoint for checkpoint in checkpoints if checkpoint is not None]

    def wants_to_stop() -> bool:
        if callback is not None and _wants_to_stop(callback, runs[0].result(Status.RUNNING, began)):
            return True
        return oversight.stop is not None and oversight.stop.is_set()

    def save_if_due() -> None:
        for checkpoint in saved:
            checkpoint.save_if_due()

    every = None if callback is None else oversight.callback_every
    try:
        unfinished = drive(
            schedule, Controls(wants_to_stop, every, oversight.deadline, oversight.progress, save_if_due)
        )
        for checkpoint in saved:
            checkpoint.save()
        return [run.result(unfinished, began, refined=True) for run in runs]
    except BaseException as error:
        for run, own_checkpoint in zip(runs, checkpoints, strict=True):
            if run.schedule.started:
                _keep_work(error, run.result(Status.INTERRUPTED, began), own_checkpoint)
        raise


def _resumed(run: Run, oversight: Oversight) -> Checkpoint | None:
    assert run.problem is not None
    saved = None
    if oversight.checkpoint is not None:
        saved = Checkpoint(oversight.checkpoint, run.schedule, run.problem)
        saved.resume()
    if isinstance(run.schedule, HostedSchedule):
        run.schedule.deadline = oversight.deadline
        if saved is not None:
            run.schedule.after_call = SavesCalls(saved.save, saved.save_if_due)
    return saved


def _runs_on_the_host(fun: Any, setup: Setup, args: tuple[Any, ...], trial_args: tuple[Any, ...]) -> bool:
    centre = unflatten(setup.space.layout, (setup.space.low + setup.space.high) / 2)
    try:
        fun(centre, *args, *jax.tree.map(partial(row_of, trial=0), trial_args))
    except Exception:
        return False
    return True


def _hosted_run(fun: Callable[..., Any], setup: Setup, **options: Any) -> Run:
    problem = HostProblem(fun, setup.space.layout, maximize=setup.maximize, **options)
    return Run(HostedSchedule(setup, parts_of(problem.constraints), problem), problem)


def _compiled_run(
    fun: Callable[..., Any],
    setup: Setup,
    polish: Any,
    polish_steps: int,
    grouped_runs: int | None,
    **options: Any,
) -> Run:
    with jax_context(setup):
        problem = compiled_problem(fun, setup, **options)
    schedule: Schedule
    if setup.vmapped:
        schedule = VmappedSchedule(setup, problem)
    else:
        schedule = (
            GroupedSchedule(setup, problem, grouped_runs)
            if grouped_runs
            else ThreadedSchedule(setup, problem)
        )
    refinements: list[Refinement] = []
    if polish is not False and polish is not None:
        from jaxode._runners.polish import make_polish  # optax is slow to import

        refinements.append(make_polish(polish, polish_steps, setup, problem))
    if options["constraints"]:
        as_written = {name: options[name] for name in ("constraints", "equality_tol", "args", "trial_args")}
        refinements.append(Clearance(setup, problem, **as_written))
    return Run(schedule, problem, tuple(refinements))


def _check_initializer(schedule: Schedule) -> None:
    setup = schedule.setup
    if not callable(setup.algorithm.initializer):
        return

    def first_population(stepper: Any, task: Any, stream: Any) -> Any:
        return stepper.start(task, stream).points

    with jax_context(setup):
        args = (schedule.stepper, setup.task, setup.seed_words)
        members = compiled("first population", first_population, args, setup.devices[:1])(*args)
    warn_of_no_spread("The initializer's population", setup.space, np.asarray(members))


def _began_with_general_default(checkpoint: str | os.PathLike[str] | None) -> bool:
    """Constrained runs once had the same default algorithm as others, and are resumed with it."""
    try:
        header = {} if checkpoint is None else npz.read(checkpoint, "checkpoint", sys.maxsize)[0]
    except (OSError, ValueError):  # There is no file yet, or resuming will say what is wrong with it.
        return False
    return bool(header.get("run", {}).get("algorithm") == "lshade")


def _keep_work(error: BaseException, partial_result: Result, saved: Checkpoint | None) -> None:
    error.partial_result = partial_result  # type: ignore[attr-defined]
    error.add_note("The work so far is this exception's .partial_result (sys.last_value.partial_result).")
    if saved is not None:
        try:
            saved.save()
        except OSError as failure:
            error.add_note(f"The checkpoint was left as it was: {failure}")


def _wants_to_stop(callback: Callable[[Result], Any], result: Result) -> bool:
    try:
        return bool(callback(result))
    except StopIteration:
        return True


def _as_tuple(args: Any) -> tuple[Any, ...]:
    return tuple(args) if type(args) in (tuple, list) else (args,)


def _with_shape(data: Any) -> Any:
    """Arrays of any kind stay as they are, with their masks and labels."""
    return data if hasattr(data, "shape") else np.asarray(data)


def _trial_count(trials: int | None, trial_args: tuple[Any, ...]) -> int:
    leaves = jax.tree.leaves(trial_args)
    shapes, indexes = (
        [tuple(data.shape) for data in leaves],
        [data.index for data in leaves if is_labelled(data)],
    )
    if any(not index.equals(indexes[0]) and set(index) == set(indexes[0]) for index in indexes):
        raise ValueError(
            "Trial k gets row k of each of trial_args, but their indexes stand in different orders: "
            "apply .sort_index() to each."
        )
    if trials is None:
        trials = shapes[0][0] if shapes and shapes[0] else 1
    if any(shape[:1] != (trials,) for shape in shapes):
        raise ValueError(
            f"trial_args must be a tuple of arrays, each with one row for each of the {trials} trials; "
            f"got shapes {shapes[:4]}. Data that all trials share goes in args."
        )
    return trials


def _benchmark_in(benchmark: Function, bounds: Any, args: tuple[Any, ...]) -> Function:
    if args:
        raise ValueError(f"The benchmark {benchmark.id} takes no args.")
    if bounds is None:
        return benchmark
    space = parse_bounds(bounds, np.dtype(float))
    if space.dim != benchmark.dim or space.layout is not None:
        raise ValueError(
            f"{benchmark.id} needs {benchmark.dim} pairs of bounds, got {space.dim}; or leave them out."
        )
    box = np.stack([space.low, space.high], axis=1)
    return benchmark if np.array_equal(box, benchmark.bounds) else benchmark.with_bounds(box)


def _check_host_options(host: bool, vectorized: bool, executor: Any, polish: Any) -> None:
    if not host and (vectorized or executor is not None):
        raise ValueError("vectorized and executor need host=True; a JAX objective is batched for you.")
    if executor is not None:
        check_executor(executor)
    if executor is not None and vectorized:
        raise ValueError("An executor spreads single points: pass vectorized=True or an executor, not both.")
    if host and polish:
        raise ValueError(
            "polish needs gradients, which a host objective lacks: "
            "pass result.x to scipy.optimize.minimize instead."
        )
