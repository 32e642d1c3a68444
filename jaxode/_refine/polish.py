"""Refining each trial's best point of a traced objective with an optax optimiser."""

import contextlib
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxode._compile.compiler import Program, compiled
from jaxode._compile.tracing import lift
from jaxode._engine.feasibility import cleaned, feasible_value, scores_of
from jaxode._engine.state import StepParameters
from jaxode._problem.objective import ObjectiveCode, ObjectiveData
from jaxode._problem.search import Job
from jaxode._refine import BestPoints, Polish, Polished, checked_steps
from jaxode._refine.descent_polish import descend_each
from jaxode._runners.plan import Plan
from jaxode._runners.runner import GaveUpError, in_background, traced_parts
from jaxode._util.warn import warn

# Steps without a new best before giving up. A failed line search has failed for good; momentum may recover.
_PATIENCE_WITH_LINE_SEARCH = 3
_PATIENCE = 100


class _OptaxDescent(NamedTuple):
    x: Array
    optimizer_state: Any
    steps: Array
    idle: Array
    stuck: Array
    best: BestPoints
    blind: Array
    """The coordinates that could have moved, had the gradient been finite."""
    slope: Array
    """At the best point, over the whole box."""


@cache
def _lbfgs() -> Any:
    return optax.lbfgs()


def _value_function(objective: ObjectiveCode, data: ObjectiveData, own_args: Any) -> Callable[[Array], Array]:
    """The objective for one point: +inf where it is NaN or the point is infeasible."""

    def value(x: Array) -> Array:
        return feasible_value(
            scores_of(cleaned(objective.evaluate(x[None], data, own_args), jnp.ones(1, bool)))
        )[0]

    return value


def _line_search_costs(state: Any) -> tuple[Any, Any] | None:
    """The evaluations and gradients of the last line search, if the optimiser has one."""
    steps = optax.tree.get(state, "num_linesearch_steps")
    if steps is None:
        return None
    steps = steps.astype(np.int32)
    return steps, 0 if optax.tree.get(state, "curvature_error") is None else steps


def _begin(optimizer: Any, best: BestPoints) -> _OptaxDescent:
    zero = jnp.zeros((), np.int32)
    hopeless = ~jnp.isfinite(best.value) | (best.violation > 0)
    blind, slope = jnp.zeros(best.x.shape, bool), jnp.zeros_like(best.value)
    return _OptaxDescent(best.x, optimizer.init(best.x), zero, zero, hopeless, best, blind, slope)


def _goes_on(descent: _OptaxDescent) -> Array:
    has_line_search = optax.tree.get(descent.optimizer_state, "num_linesearch_steps") is not None
    return ~descent.stuck & (descent.idle <= (_PATIENCE_WITH_LINE_SEARCH if has_line_search else _PATIENCE))


def _advance(
    objective: ObjectiveCode,
    optimizer: Any,
    params: StepParameters,
    data: ObjectiveData,
    last_step: Array,
    state: tuple[_OptaxDescent, Any],
) -> _OptaxDescent:
    first, own_args = state
    value_of = _value_function(objective, data, own_args)
    optimizer = optax.with_extra_args_support(optimizer)

    def descend(descent: _OptaxDescent) -> _OptaxDescent:
        x, best = descent.x, descent.best
        value, gradient = jax.value_and_grad(value_of)(x)
        # A coordinate that presses against its bound is held, which keeps the search inside the box.
        held = (
            ((x <= params.low) & (gradient > 0))
            | ((x >= params.high) & (gradient < 0))
            | (params.low == params.high)
        )
        held = held if params.integers is None else held | params.integers
        blind = ~held & ~jnp.isfinite(gradient)
        held |= blind
        gradient = jnp.where(held, 0, gradient)

        def projected(z: Array) -> Array:
            z = jnp.where(held | jnp.isnan(z), x, z)
            return jnp.where(z < params.low, params.low, jnp.where(z > params.high, params.high, z))

        update, state = optimizer.update(
            gradient,
            descent.optimizer_state,
            x,
            value=value,
            grad=gradient,
            value_fn=lambda z: value_of(projected(z)),
        )
        # Scored again by another program, the starting point may differ by a rounding: that is no gain.
        improved = (value < best.value) & (descent.steps > 0)
        nfev, ngev = _line_search_costs(state) or (0, 0)
        best = BestPoints(
            x=jnp.where(improved, x, best.x),
            value=jnp.where(improved, value, best.value),
            violation=best.violation,
            nfev=best.nfev + 1 + nfev,
            ngev=best.ngev + 1 + ngev,
        )
        stuck = ~jnp.isfinite(value) | jnp.all(gradient == 0)
        idle = jnp.where(improved, 0, descent.idle + 1)
        blind = jnp.where(jnp.isfinite(value), blind, descent.blind)
        moved = projected(x + update.astype(x.dtype))
        slope = jnp.sum(jnp.abs(gradient) * (params.start_high - params.start_low))
        slope = jnp.where(improved | (descent.steps == 0), slope, descent.slope)
        return _OptaxDescent(moved, state, descent.steps + 1, idle, stuck, best, blind, slope)

    return lax.while_loop(lambda descent: _goes_on(descent) & (descent.steps <= last_step), descend, first)


def _warn_of_blind_coordinates(job: Job, blind: np.ndarray) -> None:
    if blind.any():
        coordinate = job.problem.space.coordinate(int(np.argmax(blind.any(axis=0))))
        warn(
            f"The polish met a gradient that is NaN or infinite in {blind.any(axis=1).sum()} of {len(blind)} "
            f"trials, and could not go on in {coordinate}. Common causes are a root or a norm at 0, and a "
            "jnp.where whose unused branch overflows or is NaN: give that branch a safe input."
        )


def make_polish(job: Job, plan: Plan) -> Polish:
    """Check that the objective can be polished, and return the function that does it."""
    polish: Any = job.search.polish
    optimizer = _lbfgs() if polish is True else polish
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(
            f"polish must be True, False or an optax optimiser such as optax.adam(1e-3), got {polish!r}."
        )
    most_steps = checked_steps(job)
    traced, objective = traced_parts(job, plan)
    data, trial_args = traced.data, traced.trial_args

    def gradient(x: Array, data: ObjectiveData, trial_args: Any) -> Array:
        return jax.grad(_value_function(objective, data, jax.tree.map(lambda array: array[0], trial_args)))(x)

    try:
        with job.problem.context():
            # An objective's identity leaves out its rules for derivatives, which only this trace shows.
            known_by = [lift(gradient, job.params.start_low, data, trial_args).with_values()]
    except (ValueError, TypeError, NotImplementedError) as error:
        raise TypeError(
            f"polish needs the objective's gradient, which JAX cannot take ({error}): drop polish."
        ) from error

    # A gradient holds on to the intermediate arrays, so it gets the room that one step of the search had.
    at_once = min(job.trials, plan.trials_at_once * (objective.chunk or job.size))

    def advance_all(
        params: StepParameters, data: ObjectiveData, last_step: Array, states: Any
    ) -> _OptaxDescent:
        one = partial(_advance, objective, optimizer, params, data, last_step)
        return jax.vmap(one)(states) if at_once == job.trials else lax.map(one, states, batch_size=at_once)

    def call(name: str, function: Callable[..., Any]) -> Callable[..., _OptaxDescent]:
        programs: list[Program] = []

        def run(*args: Any) -> _OptaxDescent:
            if not programs:
                # The user's optimiser may read anything, as a schedule does.
                own = () if polish is True else (lift(function, *args).with_values(),)
                key = (name, objective, at_once, *known_by, *own)
                programs.append(compiled(key, function, args, job.problem.devices[:1]))
            return jax.block_until_ready(programs[0](*args))  # type: ignore[no-any-return]

        return run

    def refine(best: BestPoints, scales: np.ndarray, should_stop: Callable[[], bool]) -> Polished:
        zeros = np.zeros(job.trials, np.int32)
        begin, advance = (
            call("begin polish", jax.vmap(partial(_begin, optimizer))),
            call("polish", advance_all),
        )
        state, reached, length = None, -1, 2
        # A segment is given up at once, so even compiling it or one long step delays nothing.
        with contextlib.suppress(GaveUpError):
            [state] = in_background(
                job.problem, [partial(begin, best._replace(nfev=zeros, ngev=zeros))], should_stop
            )
            while reached < most_steps and _goes_on(jax.device_get(state)).any() and not should_stop():
                reached, began = min(reached + length, most_steps), time.monotonic()
                segment = partial(advance, job.params, data, np.int32(reached), (state, trial_args))
                [state] = in_background(job.problem, [segment], should_stop)
                length = max(
                    1, int(length * min(plan.segment_seconds / (time.monotonic() - began + 1e-9), 16))
                )
        if state is None:
            return best, np.ones(job.trials, bool)
        state = jax.device_get(state)
        _warn_of_blind_coordinates(job, state.blind)
        eps, is_short = np.finfo(job.problem.dtype).eps, _goes_on(state) & (state.idle <= 1)
        is_short |= state.blind.any(axis=1)
        if polish is not True:
            return state.best, is_short | (state.slope > eps**0.25 * scales)
        # L-BFGS stalls in a narrow valley and at a constraint.
        stalled = ~is_short & (state.slope > eps**0.25 * np.abs(state.best.value))
        stalled &= state.slope > 1e4 * eps * scales
        best, is_stuck = descend_each(job, stalled, state.best, scales, should_stop)
        return best, is_short | is_stuck

    return refine
