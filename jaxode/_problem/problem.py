"""The `Problem`: a space, an objective and constraints, apart from any algorithm."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Self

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
from jaxode._problem.encoding import Encoding
from jaxode._problem.executors import Caller
from jaxode._problem.host import Calls, HostObjective, row_of
from jaxode._problem.objective import TracedObjective, trace_objective
from jaxode._problem.space import Box, Space, inward, unflatten
from jaxode._problem.variables import Choice, Integer, Log
from jaxode._util import checks
from jaxode._util.fork import refuse_forked_jax
from jaxode._util.machine import resolve_dtype, run_devices
from jaxode._util.warn import warn
from jaxode_functions import Function

EQUALITY_TOL = 1e-4


class Problem:
    """What is minimised. The arguments are those of `minimize`, and are checked here.

    Without `fun` the caller evaluates the points, and `told` says what it reports besides their values.
    `drops_fixed` hides the variables that equal bounds fix from the engine. Whoever makes a problem with
    workers ends them, by `with problem:`.

    `bounds` is the space as the user wrote it. `space`, `box`, `dim` and all flat points are the engine's,
    and differ from it if there is an `encoding`. `unflatten(space.layout, x)` gives the user's point.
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
        workers: int | Workers | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        dtype: DTypeLike | None = None,
        told: EvaluationFields | None = None,
        drops_fixed: bool = False,
    ) -> None:
        if told is None and not callable(fun):
            raise TypeError(f"fun must be a function, or a benchmark from jaxode.functions.get; got {fun!r}.")
        self.args, self.trial_args = _as_tuple(args), jax.tree.map(_with_shape, _as_tuple(trial_args))
        self.caller, self.calls = Caller(executor, workers, timeout, on_error), Calls()
        host = host or (not self.caller.is_here and (executor is None or timeout is not None))
        _check_host_options(host, vectorized, self.caller)
        self.host, self.vectorized, self.maximize = host, vectorized, bool(maximize)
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
        self.bounds = parse_bounds(bounds if benchmark is None else benchmark.bounds, self.dtype)
        if benchmark is not None and integrality is None:
            integrality = benchmark.integrality
        self.integrality = _integrality(self.bounds, integrality)
        self._encode(drops_fixed)
        self.constraints = parse_constraints(constraints, self.bounds, has_args=has_args)
        self._check_opaque_choices()
        self.constraints += [] if benchmark is None else constraints_of(benchmark)
        self.equality_tol = checks.number("equality_tol", equality_tol, 0)
        self._fields = fields_of(self.constraints) if told is None else told

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.caller.close()

    def _encode(self, drops_fixed: bool) -> None:
        bounds, is_fixed = self.bounds, self.bounds.low == self.bounds.high
        drops = drops_fixed and self.is_bounded and not is_fixed.all()
        encoding = Encoding(bounds, self.dtype, tuple(np.flatnonzero(is_fixed).tolist()) if drops else ())
        start = scaled = encoding.scaled
        if self.benchmark is not None:
            start = parse_bounds(self.benchmark.start_bounds, self.dtype)
        integers = self.integrality | bounds.are(Integer | Choice)
        self.space, self.box = bounds, _box(scaled, start, self.is_bounded, integers, self.dtype)
        self.encoding = encoding if encoding.dropped or bounds.variables else None
        if self.encoding is not None:
            free = encoding.free
            self.space = Space(scaled.low[free], scaled.high[free], encoding)  # type: ignore[arg-type]
            low, high, start_low, start_high = (end[free] for end in self.box[:4])  # type: ignore[index]
            self.box = Box(low, high, start_low, start_high, integers[free] if integers[free].any() else None)

    def _check_opaque_choices(self) -> None:
        """Only plain Python can use a choice that is no number."""
        for at in self.encoding.opaque if self.encoding else ():
            self.host = True
            if any(c.function is None and c.limits.matrix[:, at].any() for c in self.constraints):
                raise ValueError(
                    f"A linear constraint involves {self.bounds.coordinate(at)}, whose options are not all "
                    "numbers: put zeros in its column, or write the constraint as a function."
                )

    def numbers(self, points: Any) -> Any:
        """The engine's points as flat arrays in the user's units, which is what a matrix multiplies."""
        return points if self.encoding is None else self.encoding.numbers(points)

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
        kinds = self.bounds.variables or ()
        options = [option for kind in kinds if isinstance(kind, Choice) for option in kind.options]
        self.caller.bind(self.fun, [*self.args, *options])
        return HostObjective(
            self.fun,
            self.space.layout,
            self.numbers,
            self.args,
            self.trial_args,
            self.constraints,
            self.equality_tol,
            self.noisy,
            self.maximize,
            self.vectorized,
            self.caller,
            self.calls,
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


def _check_host_options(host: bool, vectorized: bool, caller: Caller) -> None:
    if not host and (vectorized or not caller.is_here):
        raise ValueError("vectorized and executor need host=True; a JAX objective is batched for you.")
    if vectorized and not caller.is_here:
        raise ValueError(
            "Workers get single points: pass vectorized=True or an executor, workers or a timeout, not both."
        )


def _benchmark_in(benchmark: Function, bounds: Bounds | Space | None, has_args: bool) -> Function:
    if has_args:
        raise ValueError(f"The benchmark {benchmark.id} takes no args.")
    if bounds is None:
        return benchmark
    space = parse_bounds(bounds, np.dtype(float))
    if space.variables is not None:
        raise ValueError(
            f"The bounds of the benchmark {benchmark.id} must be plain pairs. For Log, Integer or Choice, "
            "wrap it: lambda x: benchmark(x)."
        )
    if space.dim != benchmark.dim or space.layout is not None:
        raise ValueError(
            f"{benchmark.id} needs {benchmark.dim} pairs of bounds, got {space.dim}; or leave them out."
        )
    box = np.stack([space.low, space.high], axis=1)
    return benchmark if np.array_equal(box, benchmark.bounds) else benchmark.with_bounds(box)


def _integrality(bounds: Space, given: Point | None) -> np.ndarray:
    marks = np.zeros(bounds.dim, bool) if given is None else bounds.integer_mask(given)
    bounds.refuse_where(
        marks & bounds.are(Log),
        "integrality cannot mark a Log; use Integer, or a Choice such as [1, 2, 4, 8]",
    )
    return marks


def _box(space: Space, start: Space, is_bounded: bool, integers: np.ndarray, dtype: np.dtype) -> Box:
    if integers.any():
        space, start = _widened(space, integers, dtype), _widened(start, integers, dtype)
    low, high = inward(space, dtype) if is_bounded else np.full((space.dim, 2), [-np.inf, np.inf], dtype).T
    if is_bounded and (outside := (low < space.low) | (high > space.high)).any():
        at = int(np.argmax(outside))
        warn(
            f"No {dtype} number lies within the bounds of {space.coordinate(at)}, so it takes the nearest, "
            f'{float(low[at])!r}. Widen or rescale them, or pass dtype="float64".'
        )
    return Box(low, high, *inward(start, dtype), integers if integers.any() else None)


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
