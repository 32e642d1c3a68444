"""One program that takes a group of trials through any capacity, and holds the objective only once.

The algorithm and the objective take turns. Points pass between them in an array whose shape is the same at
every capacity: all trials' first members, then their second ones, so that the padding is at the end.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._engine import history
from jaxode._engine.state import Batch, Evaluation, Trial, is_running
from jaxode._problem.objective import Objective
from jaxode._runners.programs import Shared

State = TypeVar("State")

_NUMBERS_IN_A_BLOCK, _FEWEST_ROWS_IN_A_BLOCK = 1280, 64


class _Group(NamedTuple):
    """Trials between two turns, with the batch that they wait for."""

    trials: Trial
    internal: Any
    counts: Array


class _Request(NamedTuple):
    points: Array
    count: Array  # type: ignore[assignment]
    """How many of them to evaluate; 0 before the first turn."""
    goes_on: Array


def _only_if(condition: Array, change: Callable[[State], State], state: State) -> State:
    """A loop of one round or none works in place, where a conditional would copy the state."""

    def once(carry: tuple[Array, State]) -> tuple[Array, State]:
        return jnp.asarray(False), change(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, state))[1]


def _asked(ask: Callable[[Trial], Batch], trials: Trial) -> _Group:
    batch = ask(trials)
    return _Group(trials, batch.internal, batch.count)


def _told(shared: Shared, group: _Group, values: Array, trials: Trial) -> Trial:
    (_, internal, counts), marks = group, shared.task.history_evals
    assert marks is not None
    width, capacity = trials.evaluation.value.shape
    evaluation = Evaluation(lax.optimization_barrier(values[: width * capacity].reshape(capacity, width).T))
    batch = Batch(internal[0], counts, internal)
    told = jax.vmap(partial(shared.stepper.tell, shared.task))(trials, batch, evaluation)

    def recorded() -> Any:
        last = jax.vmap(history.last_batch)(trials, evaluation, counts)
        found = jax.vmap(partial(history.with_history, marks))(told, last)
        return found.history, found.traces

    passed_a_mark = jnp.any(jax.vmap(partial(history.next_mark, marks))(trials.nfev) <= told.nfev)
    best, traces = lax.cond(passed_a_mark, recorded, lambda: (told.history, told.traces))
    return told._replace(history=best, traces=traces)


def run_group(
    objective: Objective, shared: Shared, stages: tuple[Trial, ...], stage: Array, last_step: Array
) -> tuple[Trial, ...]:
    """Advance the trials at the place `stage`, until they reach `last_step`, stop, or fit the next capacity.

    `stages` has a stack of trials for each capacity. The others stay as they are.
    """
    capacities, dim, dtype = shared.stepper.plan.capacities, stages[0].dim, stages[0].points.dtype
    rows = max(trials.evaluation.value.size for trials in stages)
    block = min(rows, max(_NUMBERS_IN_A_BLOCK // dim, _FEWEST_ROWS_IN_A_BLOCK))
    ask = jax.jit(jax.vmap(partial(shared.stepper.ask, shared.task)), inline=True)

    def take_turn(values: Array, fewer_rows: int, carry: tuple[_Group, _Request]) -> tuple[_Group, _Request]:
        group, request = carry
        trials = _only_if(request.count > 0, partial(_told, shared, group, values), group.trials)
        group, running = lax.optimization_barrier(_asked(ask, trials)), is_running(trials)
        assert trials.size is not None
        points = jnp.swapaxes(group.internal[0], 0, 1).reshape(-1, dim)
        return group, _Request(
            lax.dynamic_update_slice_in_dim(request.points, points, 0, axis=0),
            jnp.max(group.counts) * len(group.counts),
            jnp.any(running & (trials.step < last_step)) & jnp.any(running & (trials.size > fewer_rows)),
        )

    def one_step(carry: tuple[list[_Group], _Request]) -> tuple[list[_Group], _Request]:
        groups, request = list(carry[0]), carry[1]
        values = objective.evaluate(request.points, shared.data, (), count=request.count, block=block).value
        for place, fewer_rows in enumerate([*capacities[1:], 0]):
            turn = partial(take_turn, values, fewer_rows)
            groups[place], request = _only_if(stage == place, turn, (groups[place], request))
        return groups, request

    def before_first_turn(trials: Trial) -> _Group:
        shapes = jax.eval_shape(partial(_asked, ask), trials)
        return jax.tree.map(jnp.zeros_like, shapes._replace(trials=None))._replace(trials=trials)

    nothing = _Request(jnp.zeros((rows, dim), dtype), jnp.zeros((), np.int32), jnp.asarray(True))
    groups = [before_first_turn(trials) for trials in stages]
    groups, _ = lax.while_loop(lambda carry: carry[1].goes_on, one_step, (groups, nothing))
    return tuple(group.trials for group in groups)
