"""An algorithm's steps, in the form in which compiled programs take them.

A built-in algorithm is known by its class and settings. One with a user's code in it, be that a method, a
strategy, a scheme, an initializer or a schedule, is traced at every call and known by its trace.
"""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.jaxprs import all_equations, makes
from jaxode._compile.recent import RecentCache, signature
from jaxode._compile.tracing import Code, Lifted, afresh, lift, repeats
from jaxode._engine import step
from jaxode._engine.state import (
    MOST_SCALES,
    MOST_SIDES,
    Batch,
    Evaluation,
    EvaluationFields,
    Quantities,
    Rules,
    StepParameters,
    Trial,
)
from jaxode._problem.search import Job
from jaxode._runners.plan import Plan
from jaxode._util.warn import warn
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._traits import allows_groups, has_users_code
from jaxode.operators._kernels import accelerator_forms

_STREAM = jax.ShapeDtypeStruct((2,), np.uint32)
_SHAPES: RecentCache[Trial] = RecentCache(64)
_TRACES: RecentCache[tuple[Lifted, ...]] = RecentCache(32)
# The operations on floats whose result is the same in whatever order a kernel goes through them.
_IN_ANY_ORDER = re.compile(
    "abs|add|sub|mul|div|rem|neg|sign|max|min|clamp|floor|ceil|round|square|sqrt|(integer_)?pow|exp|log|tanh|"
    "erf(_inv)?|select_n|(bitcast_)?convert.*|broadcast_in_dim|reshape|squeeze|transpose|iota|pad|concatenate|"
    "(un)?stack|split|(dynamic_)?slice|gather|scatter|sort|reduce_m(ax|in)|optimization_barrier|jit"
)


@dataclasses.dataclass(frozen=True)
class StepCode:
    """What is compiled in. Those with equal identities are equal."""

    identity: Identity
    fields: EvaluationFields = dataclasses.field(compare=False)
    capacities: tuple[int, ...] = dataclasses.field(compare=False)
    first_capacity: int = dataclasses.field(compare=False)
    simd_padding: int = dataclasses.field(compare=False)
    for_accelerator: bool = dataclasses.field(compare=False)
    tree: Any = dataclasses.field(compare=False)
    traces: tuple[Code, ...] = dataclasses.field(compare=False)
    """Of `start`, `ask` and `tell` at the first capacity, if the algorithm has a user's code."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Stepper:
    """The engine's three functions for one algorithm. New leaves need no new compile."""

    code: StepCode = dataclasses.field(metadata={"static": True})
    settings: list[Any]
    """The algorithm's numeric settings."""
    constants: tuple[Any, ...]
    """The arrays that each of the traces captured."""

    def start(self, params: StepParameters, stream: Array, capacity: int | None = None) -> Trial:
        """A trial that has evaluated nothing. `capacity` serves only to learn another capacity's shapes."""
        rows = capacity or self.code.first_capacity
        start = partial(step.start, fields=self.code.fields, capacity=rows)
        return self._call(0, start, rows == self.code.first_capacity, params, stream)

    def ask(self, params: StepParameters, trial: Trial) -> Batch:
        return self._call(1, step.ask, self._is_as_traced(trial), params, trial)

    def tell(self, params: StepParameters, trial: Trial, batch: Batch, evaluation: Evaluation) -> Trial:
        if self.code.traces and evaluation.excess is not None:
            # The user's code was traced without knowing how many inequalities there are.
            spare = MOST_SCALES - evaluation.excess.shape[1]
            evaluation = evaluation._replace(excess=jnp.pad(evaluation.excess, ((0, 0), (0, spare))))
        return self._call(2, step.tell, self._is_as_traced(trial), params, trial, batch, evaluation)

    def _is_as_traced(self, trial: Trial) -> bool:
        return trial.points.shape == (self.code.first_capacity, trial.dim)

    def _call(self, index: int, function: Callable[..., Any], is_as_traced: bool, *args: Any) -> Any:
        code = self.code
        if code.traces and is_as_traced:
            return code.traces[index](self.constants[index], self.settings, *args)
        with accelerator_forms(code.for_accelerator), afresh() if code.traces else contextlib.nullcontext():
            return function(code.tree.unflatten(self.settings), *args)

    def shapes(self, params: StepParameters, capacity: int) -> Trial:
        """Of a trial with that many rows. Call it under the run's context."""

        def build() -> Trial:
            return jax.eval_shape(partial(Stepper.start, capacity=capacity), self, params, _STREAM)

        return _SHAPES.get((signature((self, params)), capacity), build)


def make_stepper(job: Job, plan: Plan) -> Stepper:
    """Call it under the run's context."""
    algorithm, fields, on_device = job.numeric_algorithm, job.problem.fields, plan.runner == "device"
    settings, tree = jax.tree.flatten(algorithm)
    first = min(rows for rows in plan.capacities if rows >= algorithm.initial_size(job.problem.dim))
    traces: tuple[Lifted, ...] = ()
    if has_users_code(algorithm):
        trace = partial(_trace_steps, algorithm, job.params, fields, first, checked=True)
        key = (plan.same_code, signature((settings, job.params)), fields, first, on_device)
        with accelerator_forms(on_device):
            traces = trace() if plan.same_code is None else _TRACES.get(key, trace)
        # Other shapes are traced only if they are compiled, with the captured arrays in them.
        has_other_shapes = len(plan.capacities) > 1 or plan.simd_padding
        known_by: Any = [trace.with_values() if has_other_shapes else trace.code for trace in traces]
    else:
        known_by = _identity_of_structure(tree)
    identity = identity_of(known_by, fields, plan.capacities, plan.simd_padding, on_device)
    codes = tuple(trace.code for trace in traces)
    code = StepCode(identity, fields, plan.capacities, first, plan.simd_padding, on_device, tree, codes)
    return Stepper(code, settings, tuple(trace.constants for trace in traces))


def _trace_steps(
    algorithm: Algorithm, params: StepParameters, fields: EvaluationFields, capacity: int, *, checked: bool
) -> tuple[Lifted, ...]:
    settings, tree = jax.tree.flatten(algorithm)
    traces: list[Lifted] = []

    def trace(function: Callable[..., Any], *args: Any) -> Any:
        def call(settings: Any, *args: Any) -> Any:
            return function(jax.tree.unflatten(tree, settings), *args)

        traces.append(lift(call, settings, params, *args))
        if checked and not repeats(traces[-1], call, settings, params, *args):
            warn(
                f"The code of {type(algorithm).__name__} gave two different traces, so it keeps state or "
                "draws random numbers in Python. It is traced, and does not run in each generation: those "
                "values stay frozen. Keep state with an algorithm's `init` and `update`; draw from the key."
            )
        return traces[-1].code.result

    trial = trace(partial(step.start, fields=fields, capacity=capacity), _STREAM)
    batch = trace(step.ask, trial)
    evaluation = trial.evaluation._replace(noise_free=trial.evaluation.value if fields.noise_free else None)
    if fields.inequality:
        excess: Any = jax.ShapeDtypeStruct((len(trial.points), MOST_SCALES), trial.points.dtype)
        sides: Any = jax.ShapeDtypeStruct((len(trial.points), MOST_SIDES), trial.points.dtype)
        evaluation = evaluation._replace(excess=excess, sides=sides if algorithm.searches_locally else None)
    trace(step.tell, trial, batch, evaluation)
    return tuple(traces)


@functools.lru_cache(maxsize=256)
def _identity_of_structure(tree: Any) -> Identity:
    return identity_of(tree)


def _on_a_plain_problem(
    algorithm: Algorithm, dim: int, dtype: np.dtype, quantities: Quantities | None
) -> tuple[Algorithm, StepParameters]:
    side, number = np.zeros(dim, dtype), np.zeros((), dtype)
    history_evals = None if quantities is None else np.ones(1, np.int32)
    fields: Any = (side, side, side, side, np.int32(1), Rules(number), history_evals)  # type: ignore[arg-type]
    params = StepParameters(*fields)._replace(quantities=quantities)
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), algorithm), params


def plain_trial(
    algorithm: Algorithm, dim: int, dtype: np.dtype, quantities: Quantities | None = None
) -> Trial:
    """The shapes of a trial on a problem without constraints. Call it under a run's context."""
    algorithm, params = _on_a_plain_problem(algorithm, dim, dtype, quantities)
    with afresh():
        return jax.eval_shape(lambda *args: step.start(algorithm, *args, EvaluationFields()), params, _STREAM)  # type: ignore[call-arg]


def code_identity(
    algorithm: Algorithm, dim: int, dtype: np.dtype, quantities: Quantities | None = None
) -> Identity:
    """What the algorithm does on such a problem, whatever the plan. Call it under a run's context."""
    algorithm, params = _on_a_plain_problem(algorithm, dim, dtype, quantities)
    traces = _trace_steps(algorithm, params, EvaluationFields(), algorithm.initial_size(dim), checked=False)
    return identity_of([trace.with_values() for trace in traces], jax.tree.leaves(algorithm))


def steps_alike_in_groups(algorithm: Algorithm, dim: int, dtype: np.dtype) -> bool:
    """Whether its class says so, or its trace shows that it sums no floats. Call it under a run's context."""
    if allows_groups(algorithm) or not has_users_code(algorithm):
        return allows_groups(algorithm)
    algorithm, params = _on_a_plain_problem(algorithm, dim, dtype, None)
    traces = _trace_steps(algorithm, params, EvaluationFields(), algorithm.initial_size(dim), checked=False)
    return not any(trace.code.identity.callbacks for trace in traces) and all(
        _IN_ANY_ORDER.fullmatch(equation.primitive.name)
        for trace in traces
        for equation in all_equations(trace.code.jaxpr)
        if makes(equation, jnp.inexact)
    )
