"""Refining each trial's best point with an optax optimiser."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxode._compile.compiler import compiled
from jaxode._compile.tracing import lift
from jaxode._engine.feasibility import cleaned, feasible_value, scores_of
from jaxode._engine.state import StepParameters
from jaxode._problem.objective import ObjectiveCode, ObjectiveData
from jaxode._problem.search import Job
from jaxode._refine import BestPoints, Refinement
from jaxode._runners.plan import Plan
from jaxode._runners.runner import in_background, traced_parts
from jaxode._util import checks
from jaxode._util.warn import warn

# Steps without a new best before giving up. A failed line search has failed for good; momentum may recover.
_PATIENCE_WITH_LINE_SEARCH = 3
_PATIENCE = 100


class _Descent(NamedTuple):
    x: Array
    optimizer_state: Any
    steps: Array
    idle: Array
    stuck: Array
    best: BestPoints
    blind: Array
    """The coordinates that could have moved, had the gradient been finite."""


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


def _polish_one(
    objective: ObjectiveCode,
    optimizer: Any,
    params: StepParameters,
    data: ObjectiveData,
    most_steps: Array,
    start: tuple[BestPoints, Any],
) -> tuple[BestPoints, Array]:
    best, own_args = start
    value_of = _value_function(objective, data, own_args)
    optimizer = optax.with_extra_args_support(optimizer)
    first_state = optimizer.init(best.x)
    patience = _PATIENCE if _line_search_costs(first_state) is None else _PATIENCE_WITH_LINE_SEARCH

    def descend(descent: _Descent) -> _Descent:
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
        return _Descent(moved, state, descent.steps + 1, idle, stuck, best, blind)

    def goes_on(descent: _Descent) -> Array:
        return ~descent.stuck & (descent.idle <= patience) & (descent.steps <= most_steps)

    zero = jnp.zeros((), np.int32)
    hopeless = ~jnp.isfinite(best.value) | (best.violation > 0)
    first = _Descent(best.x, first_state, zero, zero, hopeless, best, jnp.zeros(best.x.shape, bool))
    last = lax.while_loop(goes_on, descend, first)
    return last.best, last.blind


def _warn_of_blind_coordinates(job: Job, blind: np.ndarray) -> None:
    if blind.any():
        coordinate = job.problem.space.coordinate(int(np.argmax(blind.any(axis=0))))
        warn(
            f"The polish met a gradient that is NaN or infinite in {blind.any(axis=1).sum()} of {len(blind)} "
            f"trials, and could not go on in {coordinate}. Common causes are a root or a norm at 0, and a "
            "jnp.where whose unused branch overflows or is NaN: give that branch a safe input."
        )


def make_polish(job: Job, plan: Plan) -> Refinement:
    """Check that the objective can be polished, and return the function that does it."""
    if plan.runner == "host":
        raise ValueError(
            "polish needs gradients, which a host objective lacks: "
            "pass result.x to scipy.optimize.minimize instead."
        )
    polish: Any = job.search.polish
    optimizer = _lbfgs() if polish is True else polish
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(
            f"polish must be True, False or an optax optimiser such as optax.adam(1e-3), got {polish!r}."
        )
    most_steps = np.int32(checks.whole_number("polish_steps", job.search.polish_steps, 1, 10**9))
    traced, objective = traced_parts(job, plan)
    data, trial_args = traced.data, traced.trial_args
    if objective.noisy:
        raise ValueError(
            "A noisy objective cannot be polished, since a lower value proves nothing: drop polish."
        )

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

    def polish_all(
        params: StepParameters, data: ObjectiveData, most_steps: Array, starts: Any
    ) -> tuple[BestPoints, Array]:
        one = partial(_polish_one, objective, optimizer, params, data, most_steps)
        return jax.vmap(one)(starts) if at_once == job.trials else lax.map(one, starts, batch_size=at_once)

    def run(best: BestPoints) -> tuple[BestPoints, np.ndarray]:
        zeros = np.zeros(job.trials, np.int32)
        args = (job.params, data, most_steps, (best._replace(nfev=zeros, ngev=zeros), trial_args))
        # The user's optimiser may read anything, as a schedule does.
        own = () if polish is True else (lift(polish_all, *args).with_values(),)
        program = compiled(
            ("polish", objective, at_once, *known_by, *own), polish_all, args, job.problem.devices[:1]
        )
        return jax.device_get(program(*args))

    def refine(best: BestPoints) -> BestPoints:
        [(polished, blind)] = in_background(job.problem, [partial(run, best)])
        _warn_of_blind_coordinates(job, blind)
        return polished

    return refine
