"""`minimize`: check the arguments, choose a schedule, run it."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxode import _checks
from jaxode._engine.state import Status
from jaxode._problem.compiled import CompiledProblem, compiled_problem
from jaxode._problem.constraints import parse_constraints, parts_of
from jaxode._problem.host import HostProblem
from jaxode._problem.setup import make_setup
from jaxode._problem.space import parse_bounds
from jaxode._result import Result
from jaxode._run.checkpoint import Checkpoint
from jaxode._run.driver import Controls, drive
from jaxode._run.hosted import HostedSchedule
from jaxode._run.schedule import Schedule, jax_context
from jaxode._run.summary import summarize
from jaxode._run.threaded import ThreadedSchedule
from jaxode._run.vmapped import VmappedSchedule
from jaxode.algorithms import Algorithm
from jaxode_functions import Function


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    algorithm: Algorithm | str | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    max_evals: int | None = None,
    target: float | None = None,
    target_error: float | None = None,
    args: tuple[Any, ...] = (),
    trial_args: tuple[Any, ...] = (),
    x0: Any = None,
    initial_population: Any = None,
    constraints: Any = (),
    equality_tol: float = 1e-4,
    integrality: Any = None,
    maximize: bool = False,
    noisy: bool = False,
    f_tol: float | None = None,
    x_tol: float | None = None,
    patience: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    polish: Any = False,
    polish_steps: int = 1000,
    host: bool = False,
    vectorized: bool = False,
    executor: Executor | None = None,
    dtype: Any = None,
    batching: str = "auto",
    memory_limit: float | None = None,
    history_evals: Sequence[int] | None = None,
    progress: bool | None = None,
) -> Result:
    """Minimise `fun` in a box by differential evolution, in any number of independent trials.

    >>> import jax.numpy as jnp, jaxode
    >>> result = jaxode.minimize(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5)] * 3, trials=10, target=1e-8)
    >>> result.success, result.x.round(3)
    (True, array([1., 1., 1.]))

    Args:
        fun: `fun(x, *args)` gives a scalar for one point. Or a benchmark from `jaxode.functions.get`.
        bounds: D pairs (low, high), a (D, 2) array or `scipy.optimize.Bounds`; or a pytree of (low, high),
            and then x has that structure. Equal bounds fix a coordinate. A benchmark brings its own.
        algorithm: An algorithm or its name. None chooses one for the dimension and the budget.
        trials: How many independent runs. By default 1, or the length of `trial_args`.
        seed: Trial k's random draws depend only on this and k.
        max_evals: Evaluations per trial, never exceeded. By default 10,000 D.
        target: A trial stops once it has a feasible value at or below this (above, with `maximize`).
        target_error: The same, as a distance from a benchmark's known minimum.
        args: Further arguments of `fun`. Arrays and numbers are data: new values compile nothing.
        trial_args: Arguments after `args` whose leading axis is the trial: one data set for each.
        x0: A point to put in every trial's first population.
        initial_population: Up to `population_size` such points, stacked; the initializer adds the rest.
        constraints: Functions with g(x) <= 0 where x is feasible, and SciPy's constraint objects.
            A function with further required parameters receives `args` and `trial_args` too.
        equality_tol: How closely a constraint with lb == ub must hold.
        integrality: Marks the coordinates that take whole numbers only.
        maximize: Search for the highest value.
        noisy: Call `fun(x, key, *args)`, with a fresh random key for every evaluation.
        f_tol: Stop a trial when its population's values are all within this distance of each other.
        x_tol: Stop a trial when its population spans at most this share of the box in every coordinate.
        patience: Stop a trial after this many evaluations without a new best.
        max_time: Stop all trials after this many seconds, compiling included.
        callback: Receives the `Result` so far. Returning True or raising StopIteration stops the run.
        callback_every: Steps (generations or jumps) between calls; None for a few times a second.
        checkpoint: A file to save the run in as it goes. If it exists, the run resumes from it.
        polish: True refines each trial's best point with L-BFGS; or give any optax optimiser.
        polish_steps: The most steps that the polish takes.
        host: Call `fun` and the constraints as plain Python, with NumPy arrays.
        vectorized: With `host`, pass many points at once, one in each row.
        executor: With `host`, spread the points over this `concurrent.futures` executor.
        dtype: "float64" or "float32". By default float64, except on devices that lack it (TPU, Metal).
        batching: "auto" picks the device's schedule; "vmap" forces the accelerators' on any device.
        memory_limit: Bytes for the objective's working arrays; beyond it, points are evaluated in chunks.
            By default a quarter of the device's memory.
        history_evals: The evaluation counts at which `history` holds the best value.
        progress: Show a bar. None shows one for long runs on a terminal or in a notebook.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Like any exception during the search, it carries the work so far
            as its `partial_result`.
    """
    began = time.monotonic()
    if not callable(fun):
        raise TypeError(f"fun must be a function, or a benchmark from jaxode.functions.get; got {fun!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function that takes the result so far, got {callback!r}.")
    args, trial_args = _as_tuple(args), jax.tree.map(np.asarray, _as_tuple(trial_args))
    _check_host_options(host, vectorized, executor, polish)
    if isinstance(fun, Function):
        fun, noisy = _benchmark_in(fun, bounds, args + trial_args), fun.noisy
    setup = make_setup(
        bounds,
        fun if isinstance(fun, Function) else None,
        algorithm=algorithm,
        trials=_trial_count(trials, trial_args),
        seed=seed,
        max_evals=max_evals,
        dtype=dtype,
        maximize=maximize,
        target=target,
        target_error=target_error,
        batching=batching,
        x0=x0,
        initial_population=initial_population,
        integrality=integrality,
        history_evals=history_evals,
        f_tol=f_tol,
        x_tol=x_tol,
        patience=patience,
    )
    deadline = (
        np.inf if max_time is None else began + _checks.number("max_time", max_time, 0, open_below=True)
    )
    every = None if callback_every is None else _checks.whole_number("callback_every", callback_every, 1)
    options: dict[str, Any] = {
        "args": args,
        "trial_args": trial_args,
        "constraints": parse_constraints(constraints, setup.space.dim),
        "equality_tol": _checks.number("equality_tol", equality_tol, 0),
        "noisy": bool(noisy),
    }

    problem: CompiledProblem | HostProblem
    schedule: Schedule
    refine = None
    if host:
        options |= {"maximize": setup.maximize, "vectorized": vectorized, "executor": executor}
        problem = HostProblem(fun, setup.space.layout, **options)
        schedule = HostedSchedule(setup, parts_of(problem.constraints), problem)
    else:
        with jax_context(setup):
            problem = compiled_problem(fun, setup, memory_limit=memory_limit, **options)
        schedule = (VmappedSchedule if setup.vmapped else ThreadedSchedule)(setup, problem)
        if polish is not False and polish is not None:
            from jaxode._run.polish import make_polish

            refine = make_polish(polish, polish_steps, setup, problem)

    result = partial(
        summarize,
        schedule,
        seconds=lambda: time.monotonic() - began,
        repeated_marks=history_evals is not None,
    )
    saved = None if checkpoint is None else Checkpoint(checkpoint, schedule, problem)
    if saved is not None:
        saved.resume()
    wants_to_stop = None if callback is None else lambda: _wants_to_stop(callback, result(Status.RUNNING))
    save_if_due = None if saved is None else saved.save_if_due
    try:
        unfinished = drive(schedule, Controls(wants_to_stop, every, deadline, progress, save_if_due))
        if saved is not None:
            saved.save()
        return result(unfinished, polish=refine)
    except BaseException as error:
        if schedule.started:
            _keep_work(error, result(Status.INTERRUPTED), saved)
        raise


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


def _trial_count(trials: int | None, trial_args: tuple[Any, ...]) -> int:
    shapes = [array.shape for array in jax.tree.leaves(trial_args)]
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
    if executor is not None and not hasattr(executor, "map"):
        raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}.")
    if executor is not None and vectorized:
        raise ValueError("An executor spreads single points: pass vectorized=True or an executor, not both.")
    if host and polish:
        raise ValueError(
            "polish needs gradients, which a host objective lacks: "
            "pass result.x to scipy.optimize.minimize instead."
        )
