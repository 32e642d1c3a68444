"""`minimize`: the public signature, over the steps in `_steps`."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from jaxode import _steps
from jaxode._storage.result import Result
from jaxode.algorithms import Algorithm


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
    executor: Any = None,
    dtype: Any = None,
    batching: str = "auto",
    memory_limit: float | None = None,
    history_evals: Sequence[int] | None = None,
    progress: bool | None = None,
    traces: bool | str | Sequence[str] = False,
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
        algorithm: An algorithm or its name; "auto" if you just want the minimum. None chooses L-SHADE,
            or jSO if there are constraints, with a population for the dimension and the budget.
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
            A function with further required parameters, or with `*args`, receives `args` and `trial_args`.
            The columns of a LinearConstraint follow the order in which the bounds are written.
        equality_tol: How closely a constraint with lb == ub must hold.
        integrality: Marks the coordinates that take whole numbers only.
        maximize: Search for the highest value.
        noisy: Call `fun(x, key, *args)`, with a fresh random key for every evaluation.
        f_tol: Stop a trial when its population's values are all within this distance of each other.
        x_tol: Stop a trial when its population spans at most this share of the box in every coordinate.
        patience: Stop a trial after this many evaluations without a new best.
        max_time: Stop all trials after this many seconds, compiling included. With `host` it is checked
            after every call.
        callback: Receives the `Result` so far. Returning True or raising StopIteration stops the run.
        callback_every: Steps (generations or jumps) between calls; None for a few times a second.
        checkpoint: A file to save the run in as it goes. If it exists, the run resumes from it.
        polish: True refines each trial's best point with L-BFGS; or give any optax optimiser.
        polish_steps: The most steps that the polish takes.
        host: Call `fun` and the constraints as plain Python, with NumPy arrays.
        vectorized: With `host`, pass many points at once, one in each row.
        executor: With `host`, spread the points over this `concurrent.futures` executor or
            `multiprocessing.Pool`. The constraints stay in this process.
        dtype: "float64" or "float32". By default float64, except on devices that lack it (TPU, Metal).
        batching: "auto" picks the device's schedule; "vmap" forces the accelerators' on any device.
        memory_limit: Bytes for the objective's working arrays; beyond it, points are evaluated in chunks.
            By default a quarter of the device's memory.
        history_evals: The evaluation counts at which `history` holds the best value.
        progress: Show a bar. None shows one for long runs on a terminal or in a notebook.
        traces: Quantities to record at `history_evals`, such as "size" or "scale_factor"; True for all that
            the algorithm has. They appear in `Result.traces`.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Like any exception during the search, it carries the work so far
            as its `partial_result`.
    """
    oversight = _steps.oversee(
        max_time=max_time,
        callback=callback,
        callback_every=callback_every,
        checkpoint=checkpoint,
        progress=progress,
    )
    run = _steps.prepare(
        fun,
        bounds,
        algorithm=algorithm,
        trials=trials,
        seed=seed,
        max_evals=max_evals,
        target=target,
        target_error=target_error,
        args=args,
        trial_args=trial_args,
        x0=x0,
        initial_population=initial_population,
        constraints=constraints,
        equality_tol=equality_tol,
        integrality=integrality,
        maximize=maximize,
        noisy=noisy,
        f_tol=f_tol,
        x_tol=x_tol,
        patience=patience,
        polish=polish,
        polish_steps=polish_steps,
        host=host,
        vectorized=vectorized,
        executor=executor,
        dtype=dtype,
        batching=batching,
        memory_limit=memory_limit,
        history_evals=history_evals,
        traces=traces,
        checkpoint=checkpoint,
    )
    return _steps.execute(run, oversight)
