"""An objective that JAX can trace: its code and its data, and how a compiled program evaluates a batch."""

import contextlib
import dataclasses
import math
import types
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._compile.compiler import Program, compiled
from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.jaxprs import all_equations, working_bytes
from jaxode._compile.numpy_tracing import UntraceableError
from jaxode._compile.recent import RecentCache, signature
from jaxode._compile.tracing import Code, Lifted
from jaxode._engine.state import MOST_SCALES, MOST_SIDES, Evaluation, EvaluationFields
from jaxode._problem.advice import tracing_error
from jaxode._problem.arguments import Arguments
from jaxode._problem.constraints import Limits, check_width, fields_of, sides_of, violations
from jaxode._problem.space import Box, unflatten
from jaxode._problem.tracing import NumpyTrace, traced
from jaxode._util.machine import machine_of

if TYPE_CHECKING:
    from jaxode._problem.problem import Problem

# Skipping by eighths keeps a population that shrinks to 4 within 1.4 points evaluated for each that counts.
_BLOCKS = 8
_CHECKS = 10
# Outside a run, batches are padded to a power of two between these, so that few programs serve every size.
_FEWEST_ROWS, _MOST_ROWS, _MOST_COORDINATES = 8, 1024, 2**22
SHARE_OF_MEMORY = 0.25
"""What an objective's working arrays may take, unless `memory_limit` says otherwise."""
_FORMULA_BYTES: RecentCache[int] = RecentCache(256)


class ObjectiveData(NamedTuple):
    """The arrays that an objective reads. They are arguments of the program, never constants in it."""

    args: Any
    limits: tuple[Limits, ...] = ()
    equality_tol: Any = None
    captured: Any = None
    """What each of the user's functions captured, by "objective", "noise-free" or "constraint N"."""


@dataclasses.dataclass(frozen=True)
class ObjectiveCode:
    """The structure of an objective and its constraints: hashable, and part of the compile key."""

    function: Code | Callable[..., Array]
    """The trace of a user's function, or a built-in benchmark's `formula(points, data, key)`."""
    fields: EvaluationFields = EvaluationFields()  # noqa: RUF009
    noisy: bool = False
    maximize: bool = False
    constraints: tuple[tuple[Code | None, bool], ...] = ()
    """Each constraint's function (None if linear), and whether it takes the objective's args."""
    chunk: int | None = None
    """The most points of one trial to evaluate at once."""
    noise_free: Code | None = None
    """A user's benchmark without its noise, if it is judged so."""
    with_sides: bool = False

    @property
    def _codes(self) -> list[Code]:
        functions = (self.function, *(code for code, _ in self.constraints))
        return [function for function in functions if isinstance(function, Code)]

    @property
    def has_callbacks(self) -> bool:
        return any(code.identity.callbacks for code in self._codes)

    @cached_property
    def primitives(self) -> frozenset[str]:
        """The names of the operations in the user's functions."""
        return frozenset(
            equation.primitive.name for code in self._codes for equation in all_equations(code.jaxpr)
        )

    def evaluate(
        self,
        points: Array,
        data: ObjectiveData,
        own_args: Any,
        key: _random.Stream | None = None,
        count: Array | None = None,
        block: int | None = None,
    ) -> Evaluation:
        """With `count`, the rows from there on are skipped, `block` at a time. Their results mean nothing."""
        keys = _random.jax_keys(key, (len(points),)) if self.noisy and key is not None else None
        if count is None:
            return self._evaluate_in_chunks(points, keys, data, own_args)
        rows = block or -(-len(points) // _BLOCKS)

        def add_block(index: Array, known: Evaluation) -> Evaluation:
            start = index * rows  # XLA moves a last block back until it fits
            cut = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=rows)
            found = self._evaluate_in_chunks(cut(points), jax.tree.map(cut, keys), data, own_args)
            return jax.tree.map(
                partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0), known, found
            )

        blank = jnp.zeros(len(points), points.dtype)
        unknown = Evaluation(blank, *(blank if present else None for present in self.fields))
        if self.constraints:
            outputs = jax.eval_shape(self.constraint_outputs, points, data, own_args)
            width = min(sum(output.shape[1] for output in outputs), MOST_SCALES)
            unknown = unknown._replace(excess=jnp.zeros((len(points), width), points.dtype))
        if self.with_sides:
            unknown = unknown._replace(sides=jnp.zeros((len(points), MOST_SIDES), points.dtype))
        return lax.fori_loop(np.int32(0), (count + rows - 1) // rows, add_block, unknown)

    def _evaluate_in_chunks(
        self, points: Array, keys: Array | None, data: ObjectiveData, own_args: Any
    ) -> Evaluation:
        if self.chunk is None or self.chunk >= len(points):
            return self._evaluate_at_once(points, keys, data, own_args)

        def one(row: Any) -> Evaluation:
            points, keys = jax.tree.map(lambda array: array[None], row)
            return jax.tree.map(lambda array: array[0], self._evaluate_at_once(points, keys, data, own_args))

        return lax.map(one, (points, keys), batch_size=self.chunk)

    def _values(self, points: Array, keys: Array | None, args: Any, data: ObjectiveData) -> Array:
        if isinstance(self.function, Code):
            call = partial(self.function, data.captured["objective"])
            if keys is None and self.noise_free is not None:
                call = partial(self.noise_free, data.captured["noise-free"])
            return jax.vmap(call, (0, 0, None))(points, keys, args).reshape(len(points))
        if keys is None:
            return self.function(points, args[0], None)
        return jax.vmap(self.function, (0, None, 0))(points, args[0], keys)

    def _evaluate_at_once(
        self, points: Array, keys: Array | None, data: ObjectiveData, own_args: Any
    ) -> Evaluation:
        args, sign = (*data.args, *own_args), -1 if self.maximize else 1
        evaluation = Evaluation(sign * self._values(points, keys, args, data))
        if self.fields.noise_free:
            evaluation = evaluation._replace(noise_free=sign * self._values(points, None, args, data))
        if not self.constraints:
            return evaluation
        outputs = self.constraint_outputs(points, data, own_args)
        inequality, equality, excess = violations(jnp, outputs, data.limits, data.equality_tol)
        equality = equality if self.fields.equality else None
        sides = sides_of(jnp, outputs, data.limits, data.equality_tol) if self.with_sides else None
        return evaluation._replace(inequality=inequality, equality=equality, excess=excess, sides=sides)

    def constraint_outputs(self, points: Array, data: ObjectiveData, own_args: Any) -> list[Array]:
        """For each constraint, a row of its values at each point."""
        args, outputs = (*data.args, *own_args), []
        for index, (function, takes_args) in enumerate(self.constraints):
            if function is None:
                outputs.append(
                    jnp.matmul(points, data.limits[index].matrix.T, precision=lax.Precision.HIGHEST)
                )
            else:
                call = partial(function, data.captured[f"constraint {index}"])
                output = jax.vmap(call, (0, None, None))(points, None, args if takes_args else ())
                outputs.append(output.reshape(len(points), -1))
        return outputs


@dataclasses.dataclass(frozen=True, eq=False)
class TracedObjective:
    code: ObjectiveCode
    data: ObjectiveData
    trial_args: Any
    """Arrays whose leading axis is the trial."""
    traced_bytes: int
    """The working arrays of the user's functions, for one point."""
    example: np.ndarray
    """The point that they were traced with."""
    devices: list[jax.Device]
    checks: dict[str, Callable[[np.ndarray, int], np.ndarray]] = dataclasses.field(default_factory=dict)
    """`NumpyTrace.check` of each function that was traced as NumPy code."""
    _programs: dict[int, Program] = dataclasses.field(default_factory=dict)

    def checked(self, x: np.ndarray, trial: int) -> dict[str, np.ndarray]:
        """The real values at an answer of the functions in `checks`. Raises if the compiled ones differ."""
        found = {}
        for name, check in self.checks.items():
            try:
                found[name] = check(x, trial)
            except UntraceableError as refusal:
                raise tracing_error(name, None, refusal.reason) from refusal
        return found

    @property
    def has_users_code(self) -> bool:
        return bool(self.data.captured)

    def identity(self) -> Identity:
        """The user's functions as they were traced, with all the data that they read."""
        function = self.code.function if isinstance(self.code.function, Code) else None
        args = self.data.args if function is not None else None
        return identity_of(function, self.code.constraints, args, self.data.captured, self.trial_args)

    def formula_bytes(self) -> int:
        """The working arrays of a built-in benchmark, for one point. Finding them takes a trace."""
        formula, args = self.code.function, (self.example, *self.data.args[:1])
        if isinstance(formula, Code):
            return 0

        def measure() -> int:
            return working_bytes(jax.make_jaxpr(lambda x, data: formula(x, data, None))(*args))

        return _FORMULA_BYTES.get((formula, signature(args)), measure)

    @cached_property
    def _most_rows(self) -> int:
        fitting = int(SHARE_OF_MEMORY * machine_of(self.devices).memory) // max(self.traced_bytes, 1)
        rows = min(max(_MOST_COORDINATES // len(self.example), _FEWEST_ROWS), _MOST_ROWS, max(fitting, 1))
        return 1 << rows.bit_length() - 1

    def evaluate(self, points: np.ndarray, trial: int, noise: np.random.Generator | None) -> Evaluation:
        if len(points) > self._most_rows:
            starts = range(0, len(points), self._most_rows)
            found = [self.evaluate(points[at : at + self._most_rows], trial, noise) for at in starts]
            return jax.tree.map(lambda *fields: np.concatenate(fields), *found)
        code, count = self.code, len(points)
        rows = 1 if count == 1 else min(max(_FEWEST_ROWS, 1 << (count - 1).bit_length()), self._most_rows)
        words = None if not code.noisy else np.zeros(2, np.uint32)
        words = words if noise is None else noise.integers(2**32, size=2, dtype=np.uint32)
        own_args = tuple(array[trial] for array in self.trial_args)
        args = (
            points if rows == count else np.resize(points, (rows, points.shape[1])),
            self.data,
            own_args,
            words,
        )

        def of_batch(points: Array, data: ObjectiveData, own_args: Any, words: Array | None) -> Evaluation:
            return code.evaluate(points, data, own_args, None if words is None else _random.from_words(words))

        if rows not in self._programs:
            self._programs[rows] = compiled(("batch", code), of_batch, args, self.devices[:1], one_core=True)
        fields: Any = (
            None if field is None else np.asarray(field)[:count] for field in self._programs[rows](*args)
        )
        return Evaluation(*fields)


def trace_objective(problem: "Problem", *, strict: bool = False) -> TracedObjective:
    """Trace the user's functions as they are now. Call it under the problem's context."""
    encoding = problem.encoding
    if encoding is None:
        return _trace(problem, problem.space.layout, strict)
    try:
        return _trace(problem, dataclasses.replace(encoding, view="floats"), strict)
    except UntraceableError:
        # The functions may index with a named Integer. Integer arrays overflow where Python's ints do not.
        if problem.bounds.layout is not None and problem.box.integers is not None and not problem.noisy:
            with contextlib.suppress(Exception):
                objective = _trace(problem, dataclasses.replace(encoding, view="indices"), strict)
                if _agrees_with_python(problem, objective):
                    return objective
        raise


def _agrees_with_python(problem: "Problem", objective: TracedObjective) -> bool:
    box, args = problem.box, problem.args_of(0)
    points = box.samples(_CHECKS)
    for end in (box.low + 0.5, box.high - 0.5):
        points = np.vstack([points, np.where(box.integers, end, points[0])])  # type: ignore[arg-type]
    own_args = tuple(array[0] for array in objective.trial_args)
    outputs = objective.code.constraint_outputs(jnp.asarray(points), objective.data, own_args)
    values = objective.evaluate(points, 0, None).value * (-1 if problem.maximize else 1)
    calls = [(problem.fun, True), *((c.function, c.takes_args) for c in problem.constraints)]
    for (function, takes_args), found in zip(calls, [values, *outputs], strict=True):
        for point, row in zip(points, found, strict=True) if function is not None else ():
            wanted = function(unflatten(problem.space.layout, point), *(args if takes_args else ()))  # type: ignore[misc]
            flat = np.concatenate([np.ravel(part) for part in jax.tree.leaves(wanted)])
            if not np.allclose(row, flat, np.finfo(problem.dtype).eps ** 0.6, 0, equal_nan=True):
                return False
    return True


def _trace(problem: "Problem", layout: Any, strict: bool) -> TracedObjective:
    fun, benchmark, constraints = problem.fun, problem.benchmark, problem.constraints
    dtype, x, fields = problem.dtype, _some_point(problem), fields_of(constraints)
    arguments = Arguments(problem.args if benchmark is None else (benchmark.data,), problem.trial_args, dtype)
    shared, traces = arguments.shared, {}
    if benchmark is None:
        assert fun is not None
        traces["objective"] = traced(
            "objective", fun, layout, x, arguments, noisy=problem.noisy, box=problem.box, strict=strict
        )
    else:
        fields = fields._replace(noise_free=problem.noisy and benchmark.judged_without_noise)
        if is_built_in(benchmark.formula) and problem.encoding is None:
            shared = arguments.restored(shared, "as given")
        else:
            traces = _trace_formula(
                benchmark.formula, layout, x, problem.box, arguments, problem.noisy, fields.noise_free
            )
    if traces and math.prod(shape := traces["objective"].code.result.shape) != 1:
        raise ValueError(
            f"The objective must return a scalar for one point, but it returned shape {shape}: "
            "reduce it to one number, with jnp.sum for example."
        )

    for index, (constraint, limits, takes_args) in enumerate(constraints):
        if constraint is not None:
            name = f"constraint {index}"
            traces[name] = traced(
                name, constraint, layout, x, arguments if takes_args else None, box=problem.box, strict=strict
            )
            check_width(index, math.prod(traces[name].code.result.shape), limits)
        elif problem.encoding is not None:
            name, matrix = f"constraint {index}", limits.matrix.astype(dtype)
            traces[name] = traced(name, partial(_product, matrix, problem.encoding.numbers), None, x, None)

    codes = {name: trace.code for name, trace in traces.items()}
    code = ObjectiveCode(
        function=codes.get("objective") or benchmark.formula,  # type: ignore[union-attr]
        fields=fields,
        noisy=problem.noisy,
        maximize=problem.maximize,
        constraints=tuple((codes.get(f"constraint {i}"), c.takes_args) for i, c in enumerate(constraints)),
        noise_free=codes.get("noise-free"),
    )
    data = ObjectiveData(
        args=shared,
        limits=jax.tree.map(lambda array: _in_dtype(array, dtype), tuple(c.limits for c in constraints)),
        equality_tol=np.array(problem.equality_tol, dtype) if constraints else None,
        captured={name: trace.constants for name, trace in traces.items()},
    )
    traced_bytes = sum(working_bytes(code.jaxpr) for code in codes.values())
    checks = {name: trace.check for name, trace in traces.items() if isinstance(trace, NumpyTrace)}
    return TracedObjective(code, data, arguments.own, traced_bytes, x, problem.devices, checks)


def _product(matrix: np.ndarray, numbers: Callable[[Array], Array], x: Array) -> Array:
    return jnp.matmul(matrix, numbers(x), precision=lax.Precision.HIGHEST)


def _in_dtype(value: Any, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(dtype) if array.dtype.kind == "f" else array


def _some_point(problem: "Problem") -> np.ndarray:
    """Inside the box, and at no special place in it."""
    _, _, low, high, integers = problem.box
    x = low + (high - low) * (np.arange(1, len(low) + 1) * 0.618034 % 1)
    return (x if integers is None else np.where(integers, x.round(), x)).astype(low.dtype)


def is_built_in(formula: Any) -> bool:
    """Whether a benchmark's formula holds only the suites' own code, and so needs no tracing to be known."""
    if isinstance(formula, tuple):
        return all(map(is_built_in, formula))
    if formula is None or isinstance(formula, int | float | str | jax.tree_util.PyTreeDef):
        return True
    if not str(getattr(formula, "__module__", None)).startswith("jaxode_functions."):
        return False
    if dataclasses.is_dataclass(formula):
        return all(is_built_in(getattr(formula, field.name)) for field in dataclasses.fields(formula))
    return isinstance(formula, types.FunctionType)


def _trace_formula(
    formula: Any, layout: Any, x: np.ndarray, box: Box, arguments: Arguments, noisy: bool, noise_free: bool
) -> dict[str, Lifted]:
    """A benchmark with a user's code in it, or with fixed variables."""

    def without_noise() -> Lifted:
        return traced("objective", lambda x, data: formula(x, data, None), layout, x, arguments, box=box)

    if not noisy:
        return {"objective": without_noise()}
    with_noise = traced(
        "objective", lambda x, key, data: formula(x, data, key), layout, x, arguments, noisy=True, box=box
    )
    return {"objective": with_noise} | ({"noise-free": without_noise()} if noise_free else {})
