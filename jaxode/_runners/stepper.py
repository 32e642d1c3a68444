"""An algorithm's steps, in the form in which compiled programs take them.

A built-in algorithm is known by its class and settings. One with a user's code in it, be that a method, a
strategy, a scheme, an initializer or a schedule, is traced at every call and known by its trace.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.tracing import Code, Lifted, afresh, lift, repeats
from jaxode._engine import step
from jaxode._engine.keys import is_shipped
from jaxode._engine.start import init_trial
from jaxode._engine.state import MOST_SCALES, Batch, Evaluation, Parts, Task, Traced, Trial
from jaxode._runners.spare_coordinates import spare_count
from jaxode._util.warn import warn
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import LinearSchedule
from jaxode.operators._lockstep import lockstep

_STREAM = jax.ShapeDtypeStruct((2,), np.uint32)


def has_users_code(algorithm: Algorithm) -> bool:
    functions = [value for value in vars(algorithm).values() if callable(value)]
    return not is_shipped(algorithm) or any(type(value) is not LinearSchedule for value in functions)


@dataclasses.dataclass(frozen=True)
class Plan:
    """What is compiled in. Plans with equal identities are equal."""

    identity: Identity
    parts: Parts = dataclasses.field(compare=False)
    capacities: tuple[int, ...] = dataclasses.field(compare=False)
    first_capacity: int = dataclasses.field(compare=False)
    spare_coordinates: int = dataclasses.field(compare=False)
    in_lockstep: bool = dataclasses.field(compare=False)
    tree: Any = dataclasses.field(compare=False)
    codes: tuple[Code, ...] = dataclasses.field(compare=False)
    """The traces of `start`, `ask` and `tell` at the first capacity, if the algorithm has a user's code."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Stepper:
    plan: Plan = dataclasses.field(metadata={"static": True})
    settings: list[Any]
    """The algorithm's numeric settings."""
    constants: tuple[Any, ...]
    """The arrays that each of the plan's codes captured."""

    def start(self, task: Task, stream: Array, capacity: int | None = None) -> Trial:
        """A trial that has evaluated nothing. `capacity` serves only to learn another stage's shapes."""
        capacity = capacity or self.plan.first_capacity
        return self._call(
            0, partial(init_trial, parts=self.plan.parts, capacity=capacity), capacity, task, stream
        )

    def ask(self, task: Task, trial: Trial) -> Batch:
        return self._call(1, step.ask, len(trial.points), task, trial)

    def tell(self, task: Task, trial: Trial, batch: Batch, evaluation: Evaluation) -> Trial:
        if self.plan.codes and evaluation.excess is not None:
            # The user's code was traced without knowing how many inequalities there are.
            spare = MOST_SCALES - evaluation.excess.shape[1]
            evaluation = evaluation._replace(excess=jnp.pad(evaluation.excess, ((0, 0), (0, spare))))
        return self._call(2, step.tell, len(trial.points), task, trial, batch, evaluation)

    def _call(self, index: int, function: Callable[..., Any], rows: int, *args: Any) -> Any:
        plan = self.plan
        if plan.codes and rows == plan.first_capacity:
            return plan.codes[index](self.constants[index], self.settings, *args)
        with lockstep(plan.in_lockstep), afresh() if plan.codes else contextlib.nullcontext():
            return function(plan.tree.unflatten(self.settings), *args)


def _traces(
    algorithm: Algorithm, task: Task, parts: Parts, capacity: int, *, checked: bool
) -> tuple[Lifted, ...]:
    settings, tree = jax.tree.flatten(algorithm)
    traces: list[Lifted] = []

    def trace(function: Callable[..., Any], *args: Any) -> Any:
        def call(settings: Any, *args: Any) -> Any:
            return function(jax.tree.unflatten(tree, settings), *args)

        traces.append(lift(call, settings, task, *args))
        if checked and not repeats(traces[-1], call, settings, task, *args):
            warn(
                f"The code of {type(algorithm).__name__} gave two different traces, so it keeps state or "
                "draws random numbers in Python. It is traced, and does not run in each generation: those "
                "values stay frozen. Keep state with an algorithm's `init` and `update`; draw from the key."
            )
        return traces[-1].code.result

    trial = trace(partial(init_trial, parts=parts, capacity=capacity), _STREAM)
    batch = trace(step.ask, trial)
    evaluation = trial.evaluation._replace(noise_free=trial.evaluation.value if parts.noise_free else None)
    if parts.inequality:
        excess: Any = jax.ShapeDtypeStruct((len(trial.points), MOST_SCALES), trial.points.dtype)
        evaluation = evaluation._replace(excess=excess)
    trace(step.tell, trial, batch, evaluation)
    return tuple(traces)


@functools.lru_cache(maxsize=256)
def _identity_of_structure(tree: Any) -> Identity:
    return identity_of(tree)


def make_stepper(
    algorithm: Algorithm, task: Task, parts: Parts, capacities: tuple[int, ...], *, in_lockstep: bool
) -> Stepper:
    """`algorithm` has its numbers in the run's dtype. Call it under the run's context."""
    dim, (settings, tree) = len(task.low), jax.tree.flatten(algorithm)
    first = min(rows for rows in capacities if rows >= algorithm.initial_size(dim))
    traces: tuple[Lifted, ...] = ()
    if has_users_code(algorithm):
        with lockstep(in_lockstep):
            traces, spare = _traces(algorithm, task, parts, first, checked=True), 0
        # Later capacities are traced only if they are compiled, with the captured arrays in them.
        known_by: Any = [trace.code if len(capacities) == 1 else trace.with_values() for trace in traces]
    else:
        known_by, spare = _identity_of_structure(tree), spare_count(algorithm, dim)
    identity = identity_of(known_by, parts, capacities, spare, in_lockstep)
    plan = Plan(
        identity,
        parts,
        capacities,
        first,
        spare,
        in_lockstep,
        tree,
        tuple(trace.code for trace in traces),
    )
    return Stepper(plan, settings, tuple(trace.constants for trace in traces))


def _plain_problem(
    algorithm: Algorithm, dim: int, dtype: np.dtype, traced: Traced | None
) -> tuple[Algorithm, Task]:
    side, number = np.zeros(dim, dtype), np.zeros((), dtype)
    marks = None if traced is None else np.ones(1, np.int32)
    task = Task(side, side, side, side, np.int32(1), number, marks, traced=traced)  # type: ignore[arg-type]
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), algorithm), task


def quantity_names(algorithm: Algorithm, dim: int, dtype: np.dtype) -> tuple[str, ...]:
    """All that a run of this algorithm can trace. Call it under a run's context."""
    algorithm, task = _plain_problem(algorithm, dim, dtype, Traced(None))
    with afresh():
        trial = jax.eval_shape(
            lambda task, stream: init_trial(algorithm, task, stream, Parts()), task, _STREAM
        )
    return tuple(sorted(trial.quantities))


def code_identity(algorithm: Algorithm, dim: int, dtype: np.dtype, traced: Traced | None = None) -> Identity:
    """What the algorithm does on a plain problem, whatever the schedule. Call it under a run's context."""
    algorithm, task = _plain_problem(algorithm, dim, dtype, traced)
    traces = _traces(algorithm, task, Parts(), algorithm.initial_size(dim), checked=False)
    return identity_of([trace.with_values() for trace in traces], jax.tree.leaves(algorithm))
