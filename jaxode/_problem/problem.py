"""The `Problem`: a space, an objective and constraints, apart from any algorithm."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxode._compile.context import run_context
from jaxode._engine.state import Evaluation, EvaluationFields
from jaxode._problem.argument_types import Bounds, Constraints, Point, Workers
from jaxode._problem.arguments import NeedsHostError
from jaxode._problem.arrays import is_labelled
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.constraints import constraints_of, fields_of, parse_constraints
from jaxode._problem.executors import check_executor
from jaxode._problem.host import HostObjective, row_of
from jaxode._problem.objective import TracedObjective, trace_objective
from jaxode._problem.space import Box, Space, unflatten
from jaxode._util import checks
from jaxode._util.fork import refuse_forked_jax
from jaxode._util.machine import resolve_dtype, run_devices
from jaxode._util.warn import warn
from jaxode_functions import Function

EQUALITY_TOL = 1e-4


class Problem:
    """What is minimised. The arguments are those of `minimize`, and are checked here.

    Without `fun` the caller evaluates the points, and `told` says what it reports besides their values.
    """

    def __init__(
        self,
        fun: Callable[..., Any] | None = None,
        bounds: Bounds | Space | None = None,
        *,
        args: Any = (),
        trial_args: Any = (),
        constraints: Constraints = (),
        equality_tol: float = EQUALITY_TOL,
        integrality: Point | None = None,
        maximize: bool = False,
        noisy: bool = False,
        host: bool = False,
        vectorized: bool = False,
        executor: Workers | None = None,
        dtype: DTypeLike | None = None,
        told: EvaluationFields | None = None,
    ) -> None:
        if told is None and not callable(fun):
            raise TypeError(f"fun must be a function, or a benchmark from jaxode.functions.get; got {fun!r}.")
        self.args, self.trial_args = _as_tuple(args), jax.tree.map(_with_shape, _as_tuple(trial_args))
        _check_host_options(host, vectorized, executor)
        self.host, self.vectorized, self.executor, self.maximize = host, vectorized, executor, bool(maximize)
        refuse_forked_jax()
        self.devices = run_devices()
        self.dtype = resolve_dtype(dtype, self.devices[0].platform)

        has_args = bool(self.args or self.trial_args)
        self.benchmark = benchmark = (
            _benchmark_in(fun, bounds, has_args) if isinstance(fun, Function) else None
        )
        if benchmark is None and bounds is None:
            raise TypeError("bounds is missing: give a (low, high) pair for each coordinate.")
        self.fun = fun if benchmark is None else benchmark
        self.noisy = bool(noisy) if benchmark is None else benchmark.noisy
        self.f_opt = None if benchmark is None or maximize else benchmark.f_opt
        self.is_bounded = benchmark is None or benchmark.bounded
        self.space = parse_bounds(bounds if benchmark is None else benchmark.bounds, self.dtype)
        start = self.space if benchmark is None else parse_bounds(benchmark.start_bounds, self.dtype)
        if benchmark is not None and integrality is None:
            integrality = benchmark.integrality
        self.box = _box(self.space, start, self.is_bounded, integrality, self.dtype)
        self.constraints = parse_constraints(constraints, self.space, has_args=has_args)
        self.constraints += [] if benchmark is None else constraints_of(benchmark)
        self.equality_tol = checks.number("equality_tol", equality_tol, 0)
        self._fields = fields_of(self.constraints) if told is None else told

    @property
    def dim(self) -> int:
        return self.space.dim

    @property
    def is_constrained(self) -> bool:
        return self._fields.inequality

    @property
    def fields(self) -> EvaluationFields:
        """What an evaluation holds besides the value."""
        return self.objective.code.fields if isinstance(self.objective, TracedObjective) else self._fields

    def context(self) -> AbstractContextManager[None]:
        """JAX's settings for anything that computes on this problem."""
        return run_context(self.dtype, self.devices[0])

    def trial_count(self, trials: int | None) -> int:
        """`trials`, checked against `trial_args`; by default their length, or 1."""
        leaves = jax.tree.leaves(self.trial_args)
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
        return checks.whole_number("trials", trials, 1)

    def args_of(self, trial: int) -> tuple[Any, ...]:
        """The arguments after x with which plain Python calls the user's functions."""
        return (*self.args, *jax.tree.map(functools.partial(row_of, trial=trial), self.trial_args))

    @functools.cached_property
    def objective(self) -> TracedObjective | HostObjective | None:
        """How points are evaluated. The first use traces the user's functions, which also checks them."""
        if self.fun is None:
            return None
        if not self.host:
            try:
                with self.context():
                    return trace_objective(self)
            except NeedsHostError as error:
                if self.noisy or not self._runs_on_the_host(self.fun):
                    raise TypeError(str(error)) from None
                warn(
                    f"{error} Until then the objective runs as plain Python, as with host=True, "
                    "which is slower."
                )
        return HostObjective(
            self.fun,
            self.space.layout,
            self.args,
            self.trial_args,
            self.constraints,
            self.equality_tol,
            self.noisy,
            self.maximize,
            self.vectorized,
            self.executor,
        )

    def _runs_on_the_host(self, fun: Callable[..., Any]) -> bool:
        try:
            fun(unflatten(self.space.layout, (self.space.low + self.space.high) / 2), *self.args_of(0))
        except Exception:
            return False
        return True

    def evaluate(
        self, points: np.ndarray, trial: int = 0, noise: np.random.Generator | None = None
    ) -> Evaluation:
        """Any number of flat points, outside a run and in NumPy. With `maximize` the values are negated."""
        assert self.objective is not None
        with self.context():
            return self.objective.evaluate(
                np.asarray(points, self.dtype), trial, noise if self.noisy else None
            )


def _as_tuple(args: Any) -> tuple[Any, ...]:
    return tuple(args) if type(args) in (tuple, list) else (args,)


def _with_shape(data: Any) -> Any:
    """Arrays of any kind stay as they are, with their masks and labels."""
    return data if hasattr(data, "shape") else np.asarray(data)


def _check_host_options(host: bool, vectorized: bool, executor: Workers | None) -> None:
    if not host and (vectorized or executor is not None):
        raise ValueError("vectorized and executor need host=True; a JAX objective is batched for you.")
    if executor is not None:
        check_executor(executor)
    if executor is not None and vectorized:
        raise ValueError("An executor spreads single points: pass vectorized=True or an executor, not both.")


def _benchmark_in(benchmark: Function, bounds: Bounds | Space | None, has_args: bool) -> Function:
    if has_args:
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


def _box(space: Space, start: Space, is_bounded: bool, integrality: Point | None, dtype: np.dtype) -> Box:
    integers = None if integrality is None else space.integer_mask(integrality)
    if integers is not None and integers.any():
        space, start = _widened(space, integers, dtype), _widened(start, integers, dtype)
    else:
        integers = None
    low, high = _inward(space, dtype) if is_bounded else np.full((space.dim, 2), [-np.inf, np.inf], dtype).T
    if is_bounded and (outside := (low < space.low) | (high > space.high)).any():
        at = int(np.argmax(outside))
        warn(
            f"No {dtype} number lies within the bounds of {space.coordinate(at)}, so it takes the nearest, "
            f'{float(low[at])!r}. Widen or rescale them, or pass dtype="float64".'
        )
    return Box(low, high, *_inward(start, dtype), integers)


def _inward(space: Space, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The box in `dtype`, rounded so that it does not grow wherever that is possible."""
    low, high = space.low.astype(dtype), space.high.astype(dtype)
    inner_low = np.where(low < space.low, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > space.high, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)


def _widened(space: Space, integers: np.ndarray, dtype: np.dtype) -> Space:
    """Give the first and the last integer as wide a share of the box as the others."""
    first, last = np.ceil(space.low), np.floor(space.high)
    space.refuse_where(integers & (first > last), "they hold no integer; widen them, or change integrality")
    exact = 2.0 ** (np.finfo(dtype).nmant - 1)
    space.refuse_where(
        integers & (np.maximum(-first, last) > exact), f"{dtype} handles integers up to {exact:.0f}"
    )
    low, high = np.where(integers, first - 0.5, space.low), np.where(integers, last + 0.5, space.high)
    return dataclasses.replace(space, low=low, high=high)
