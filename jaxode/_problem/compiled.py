"""Preparing an objective that JAX can trace."""

import dataclasses
import math
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.jaxprs import working_bytes
from jaxode._compile.recent import RecentCache, signature
from jaxode._compile.tracing import Code, Lifted
from jaxode._problem import estimate
from jaxode._problem.arguments import Arguments
from jaxode._problem.constraints import Constraint, check_width, parts_of
from jaxode._problem.objective import Data, Objective
from jaxode._problem.setup import Setup
from jaxode._problem.tracing import Box, traced
from jaxode._util import checks
from jaxode_functions import Function

_DEFAULT_MEMORY_SHARE = 0.25
_BENCHMARK_BYTES: RecentCache[int] = RecentCache(256)


class CompiledProblem(NamedTuple):
    objective: Objective
    data: Data
    trial_args: Any
    """Arrays whose leading axis is the trial."""
    bytes_per_step: int
    """A rough measure of the work in one step of one trial."""

    @property
    def has_users_code(self) -> bool:
        return bool(self.data.captured)

    def identity(self) -> Identity:
        """The user's functions as they were traced, with all the data that they read."""
        objective = self.objective
        function = objective.function if isinstance(objective.function, Code) else None
        data = self.data.args if function is not None else None
        return identity_of(function, objective.constraints, data, self.data.captured, self.trial_args)


def _chunk(setup: Setup, bytes_per_point: int, memory_limit: Any) -> int | None:
    """The points that each trial may evaluate at once: None for all, else a power of two."""
    total = estimate.total_memory(setup.devices)
    limit = (
        _DEFAULT_MEMORY_SHARE * total
        if memory_limit is None
        else checks.number("memory_limit", memory_limit, 1)
    )
    least = bytes_per_point * setup.trials_at_once
    if least * setup.size <= limit:
        return None
    if least > (total if memory_limit is None else limit):
        room = f"{total:,} bytes of memory" if memory_limit is None else f"memory_limit={limit:,.0f} bytes"
        raise ValueError(
            f"One point for each of {setup.trials_at_once} trials at a time takes up to {least:,} bytes, "
            f"more than {room}: raise memory_limit, run fewer trials, or make the objective's arrays smaller."
        )
    return 2 ** max(0, math.floor(math.log2(limit / least)))


def compiled_problem(
    fun: Any,
    setup: Setup,
    *,
    args: tuple[Any, ...],
    trial_args: tuple[Any, ...],
    constraints: Sequence[Constraint],
    equality_tol: float,
    noisy: bool,
    memory_limit: Any,
) -> CompiledProblem:
    """Trace the user's functions, which also checks them. Call it under the run's x64 flag."""
    layout, dtype = setup.space.layout, setup.dtype
    x, box = _some_point(setup), Box(setup.task.start_low, setup.task.start_high, setup.task.integers)
    parts, is_benchmark = parts_of(constraints), isinstance(fun, Function)
    arguments = Arguments((fun.data,) if is_benchmark else args, trial_args, dtype)
    shared, traces, bytes_per_point = arguments.shared, {}, 0
    if is_benchmark:
        noisy = fun.noisy
        parts = parts._replace(noise_free=noisy and fun.judged_without_noise)
    if not is_benchmark:
        traces["objective"] = traced("objective", fun, layout, x, arguments, noisy=noisy, box=box)
    elif is_built_in(fun.formula):
        shared = arguments.restored(shared, "as given")
        if memory_limit is not None or setup.vmapped:
            bytes_per_point = _benchmark_bytes(fun.formula, x, shared[0])
    else:
        traces = _traced_benchmark(fun.formula, x, box, arguments, noisy=noisy, noise_free=parts.noise_free)
    if traces and math.prod(shape := traces["objective"].code.result.shape) != 1:
        raise ValueError(
            f"The objective must return a scalar for one point, but it returned shape {shape}: "
            "reduce it to one number, with jnp.sum for example."
        )

    for index, (constraint, limits, takes_args) in enumerate(constraints):
        if constraint is not None:
            name = f"constraint {index}"
            given = arguments if takes_args else None
            traces[name] = traced(name, constraint, layout, x, given, box=box)
            check_width(index, math.prod(traces[name].code.result.shape), limits)

    codes = {name: trace.code for name, trace in traces.items()}
    bytes_per_point += sum(working_bytes(code.jaxpr) for code in codes.values())
    objective = Objective(
        function=codes.get("objective") or fun.formula,
        parts=parts,
        noisy=noisy,
        maximize=setup.maximize,
        constraints=tuple((codes.get(f"constraint {i}"), c.takes_args) for i, c in enumerate(constraints)),
        chunk=_chunk(setup, bytes_per_point, memory_limit),
        noise_free=codes.get("noise-free"),
    )
    data = Data(
        args=shared,
        limits=jax.tree.map(lambda array: _in_dtype(array, dtype), tuple(c.limits for c in constraints)),
        equality_tol=np.array(equality_tol, dtype) if constraints else None,
        captured={name: trace.constants for name, trace in traces.items()},
    )
    return CompiledProblem(objective, data, arguments.own, setup.size * (bytes_per_point + x.nbytes))


def _in_dtype(value: Any, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(dtype) if array.dtype.kind == "f" else array


def _some_point(setup: Setup) -> np.ndarray:
    """Inside the box, and at no special place in it."""
    low, high = np.asarray(setup.task.start_low), np.asarray(setup.task.start_high)
    x = low + (high - low) * (np.arange(1, len(low) + 1) * 0.618034 % 1)
    return (x if setup.task.integers is None else np.where(setup.task.integers, x.round(), x)).astype(
        low.dtype
    )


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


def _benchmark_bytes(formula: Any, x: np.ndarray, data: Any) -> int:
    def measure() -> int:
        return working_bytes(jax.make_jaxpr(lambda x, data: formula(x, data, None))(x, data))

    return _BENCHMARK_BYTES.get((formula, signature((x, data))), measure)


def _traced_benchmark(
    formula: Any, x: np.ndarray, box: Box, arguments: Arguments, *, noisy: bool, noise_free: bool
) -> dict[str, Lifted]:
    def without_noise() -> Lifted:
        return traced("objective", lambda x, data: formula(x, data, None), None, x, arguments, box=box)

    if not noisy:
        return {"objective": without_noise()}
    with_noise = traced(
        "objective", lambda x, key, data: formula(x, data, key), None, x, arguments, noisy=True, box=box
    )
    return {"objective": with_noise} | ({"noise-free": without_noise()} if noise_free else {})
