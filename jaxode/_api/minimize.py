"""`minimize`: the public signature, over the steps in `run`."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from jax.typing import DTypeLike

from jaxode._api.keywords import naming_our_keywords
from jaxode._api.monitor import Monitor
from jaxode._api.run import execute, prepare
from jaxode._problem.argument_types import Bounds, Constraints, OptaxOptimizer, Point, Traces, Workers
from jaxode._problem.problem import EQUALITY_TOL
from jaxode._problem.search import Search
from jaxode._storage.result import Result
from jaxode.algorithms import Algorithm


@naming_our_keywords
def minimize(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    algorithm: Algorithm | str | None = None,
    *,
    trials: int | None = None,
    seed: int = Search.seed,
    max_evals: int | None = None,
    target: float | None = None,
    target_error: float | None = None,
    args: tuple[Any, ...] = (),
    trial_args: tuple[Any, ...] = (),
    x0: Point | None = None,
    initial_population: Point | None = None,
    constraints: Constraints = (),
    equality_tol: float = EQUALITY_TOL,
    integrality: Point | None = None,
    maximize: bool = False,
    noisy: bool = False,
    f_tol: float | None = None,
    x_tol: float | None = None,
    patience: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Result], object] | None = None,
    callback_every: int | None = Monitor.callback_every,
    checkpoint: str | os.PathLike[str] | None = None,
    polish: bool | OptaxOptimizer = False,
    polish_steps: int = Search.polish_steps,
    host: bool = False,
    vectorized: bool = False,
    executor: Workers | None = None,
    workers: int | Workers | None = None,
    timeout: float | None = None,
    on_error: str = "raise",
    dtype: DTypeLike | None = None,
    batching: str = Search.batching,
    memory_limit: float | None = None,
    history_evals: Sequence[int] | None = None,
    progress: bool | None = None,
    traces: Traces = False,
) -> Result:
    """Minimise `fun` in a box by differential evolution, in any number of independent trials.

    >>> import jax.numpy as jnp, jaxode
    >>> result = jaxode.minimize(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5)] * 3, trials=10, target=1e-8)
    >>> result.success, result.x.round(3)
    (True, array([1., 1., 1.]))

    Args:
        fun: `fun(x, *args)` gives a scalar for one point. Or a benchmark from `jaxode.functions.get`.
        bounds: D pairs (low, high), a (D, 2) array or `scipy.optimize.Bounds`; or a pytree of (low, high),
            and then x has that structure. `Log`, `Integer` and `Choice` may stand in place of a pair.
            Equal bounds fix a variable, which the search then leaves out. A benchmark brings its own.
            In a pytree, low and high may be arrays, and None is an empty place, also in `x0`. Series and
            DataFrames given for `x0`, `initial_population` or `integrality` are matched by name to bounds
            that have names. Masked entries are refused.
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
            NaN is an infinite violation. The search has a scale for each of 32 inequalities, and further
            ones share those in turn. The last step off a constraint's edge takes about D evaluations of the
            constraints and one of `fun`, which `nfev` does not count. It moves no integer, nor a starting
            point or one of simple fractions unless NumPy finds that infeasible.
        equality_tol: How closely a constraint with lb == ub must hold; by default 1e-4.
        integrality: Marks the coordinates that take whole numbers only.
        maximize: Search for the highest value.
        noisy: Call `fun(x, key, *args)`, with a fresh random key for every evaluation.
        f_tol: Stop a trial when its population's values are all within this distance of each other.
        x_tol: Stop a trial when its population spans at most this share of the box in every coordinate.
        patience: Stop a trial after this many evaluations without a new best.
        max_time: Stop all trials after this many seconds, compiling included. With `host` it is checked
            after every call, and at least one is made. Calls under way on workers get one more second, or
            twice the time of the slowest so far.
        callback: Receives the `Result` so far. Returning True or raising StopIteration stops the run.
        callback_every: Steps (generations or jumps) between calls; None for a few times a second.
        checkpoint: A file to save the run in as it goes. If it exists, the run resumes from it.
            A finished run goes on if `max_evals` is now larger, as `Optimizer.extend` describes.
            If a host objective was edited, one extra call checks that the best point has the same value.
        polish: True refines each trial's best point with L-BFGS; or give any optax optimiser. On the host
            it takes finite differences. The message says if it stopped short of a minimum.
        polish_steps: The most steps that the polish takes; by default 1000.
        host: Call `fun` and the constraints as plain Python, with NumPy arrays. `args` and `trial_args`
            keep their types, and a value that is masked or missing counts as NaN.
        vectorized: With `host`, pass many points at once, one in each row; with `trial_args`, trial by trial.
        executor: With `host`, spread the points over this `concurrent.futures` executor or
            `multiprocessing.Pool`. The constraints stay in this process.
        workers: Call `fun` in this many processes, or with -1 in one for each core; it implies `host`. Each
            gets a copy of `fun` and `args`, so what a call stores stays there. An executor is accepted too.
        timeout: A call that takes more seconds than this counts as failed, and its process is replaced. It
            implies `host`, and one worker process unless you ask for more.
        on_error: "continue" counts a call on the host that raises, or that kills its worker, as failed.
            If the first 100 calls all fail, or all calls of a shorter run, the first error is raised.
            A vectorized call that raises is repeated point by point.
        dtype: "float64" or "float32". By default float64, except on devices that lack it (TPU, Metal).
        batching: "auto" picks the runner that suits the device; "vmap" forces the accelerators' anywhere.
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
    run = prepare(**locals())
    with run.job.problem:
        return execute(run)[0]
