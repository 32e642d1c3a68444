"""The compiled part of a fit. A restart is one trial of DE in the unit box, then Levenberg-Marquardt steps.

A CPU takes the rows of a batch one by one, so each stops when it is done. An accelerator takes them together,
in blocks of steps of a fixed length, since it waits for the host at each turn of an open loop.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import pure
from jaxode._fit import losses
from jaxode._fit.model import Curve, Model
from jaxode._runners.runner import trial_stream
from jaxode.algorithms import DE

State = TypeVar("State")

DEVICE_BLOCK = 8
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e10
_DECADES = 4


@dataclasses.dataclass(frozen=True)
class Method:
    """What is compiled in, besides the model."""

    loss: str
    linear: tuple[int, ...]
    """The parameters that the search solves for at each point."""
    is_log: tuple[bool, ...]
    population: int
    on_cpu: bool


class Start(NamedTuple):
    """How one restart goes."""

    trial: Any
    """Its number, which with the seed gives its random draws."""
    generations: Any
    """With 0, the local steps start from `params`."""
    params: Any
    by_magnitude: Any
    """For each parameter, whether the search spreads evenly over the decades of its bounds."""
    steps: Any


class Minimum(NamedTuple):
    params: Any
    cost: Any
    converged: Any


def _loop(
    method: Method, goes_on: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    if method.on_cpu:
        return lax.while_loop(goes_on, step, state)

    def guarded(_: Array, state: State) -> State:
        return jax.tree.map(partial(jnp.where, goes_on(state)), step(state), state)

    return lax.while_loop(goes_on, partial(lax.fori_loop, 0, DEVICE_BLOCK, guarded), state)


def _cost(method: Method, values: Array, curve: Curve) -> Array:
    cost = losses.terms(jnp, method.loss, values, curve.y, curve.weight, curve.scale)[0].sum()
    return jnp.where(jnp.isfinite(cost), cost, np.inf)


def _solve(matrix: Array, vector: Array) -> Array:
    """Gauss-Jordan elimination, which needs no pivots for a positive definite matrix.

    At these sizes a call of LAPACK costs more than the arithmetic, and cuSOLVER may wait for the host.
    """
    rows = jnp.arange(len(vector))

    def eliminate(index: Array, table: Array) -> Array:
        pivot = table[index] / table[index, index]
        return jnp.where((rows == index)[:, None], pivot, table - table[:, index, None] * pivot)

    return lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def _normal_equations(jacobian: Array, weight: Array, residuals: Array) -> tuple[Array, Array]:
    table = jnp.sum((jacobian * weight)[:, None] * jnp.vstack([jacobian, residuals]), axis=-1)
    return table[:, :-1], table[:, -1]


def _bounded_step(curvature: Array, slope: Array, damping: Array, low: Array, high: Array) -> Array:
    """The damped Gauss-Newton step in [low, high]. What would leave the box is held at its side."""
    diagonal, identity = jnp.diag(curvature), jnp.eye(len(slope), dtype=slope.dtype)
    damped = curvature + damping * diagonal * identity

    def solve_the_rest(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        step, held = state
        wanted = _solve(jnp.where(held[:, None], identity, damped), jnp.where(held, step, slope))
        return jnp.clip(wanted, low, high), held | (wanted < low) | (wanted > high)

    held = ~(diagonal > 0) | jnp.where(slope > 0, high <= 0, low >= 0)
    return lax.fori_loop(0, 2, solve_the_rest, (jnp.zeros_like(slope), held))[0]


def _decoded(method: Method, model: Model, curve: Curve, by_magnitude: Array, unit: Array) -> Array:
    """The parameters at a point of the unit box, which has a side for each free one."""
    low, high, is_log = curve.low, curve.high, np.array(method.is_log)
    unit = unit[np.searchsorted(model.free, np.arange(len(low))).clip(max=len(unit) - 1)]
    # Beyond `knee`, equal shares of the box hold equal factors. Within it they hold equal distances.
    knee = jnp.where(is_log, low * 1e-3, jnp.maximum(-low, high) * 10.0**-_DECADES) + np.finfo(low.dtype).tiny
    first, last = (jnp.sign(end) * (jnp.log(jnp.abs(end) + knee) - jnp.log(knee)) for end in (low, high))
    place = first + unit * (last - first)
    spread = jnp.sign(place) * (jnp.exp(jnp.abs(place) + jnp.log(knee)) - knee)
    return jnp.clip(jnp.where(is_log | by_magnitude, spread, low + unit * (high - low)), low, high)


def _projected(method: Method, model: Model, curve: Curve, params: Array) -> tuple[Array, Array]:
    """The parameters with the linear ones solved for (variable projection), and their cost."""
    if not method.linear:
        return params, _cost(method, model.comparable(model(params, curve), curve), curve)
    linear = np.array(method.linear)
    low, high = curve.low - params, curve.high - params
    far = jnp.where(high > -low, high, low)
    moves = np.vstack([np.zeros(len(params), bool), np.eye(len(params), dtype=bool)[linear]])
    values, basis = jnp.split(model.along_linear(params + moves * far, curve), [1])
    values, basis, far = values[0], basis - values, jnp.where(far == 0, 1, far)[linear]
    weight = losses.terms(jnp, method.loss, values, curve.y, curve.weight, curve.scale)[1]
    weight = curve.weight if method.loss == "poisson" else weight
    damping = 1e3 * jnp.finfo(params.dtype).eps
    ends = low[linear] / far, high[linear] / far
    equations = _normal_equations(basis, weight, curve.y - values)
    step = _bounded_step(*equations, damping, jnp.minimum(*ends), jnp.maximum(*ends))
    cost = _cost(method, values + sum(share * row for share, row in zip(step, basis, strict=True)), curve)
    own_cost = _cost(method, values, curve)
    solved = jnp.clip(params.at[linear].add(step * far), curve.low, curve.high)
    return jnp.where(cost < own_cost, solved, params), jnp.minimum(cost, own_cost)


def _search(method: Method, model: Model, seed: Array, curve: Curve, start: Start) -> Array:
    algorithm = DE(population_size=method.population, scale_factor=0.9, scale_spread=0.5)
    key = jax.random.wrap_key_data(trial_stream(seed, start.trial), impl="threefry2x32")
    budget = start.generations * method.population
    state = pure.init(algorithm, key, [(0, 1)] * len(model.free), max_evals=budget, dtype=curve.y.dtype)

    def evaluate(unit: Array) -> tuple[Array, Array]:
        return _projected(method, model, curve, _decoded(method, model, curve, start.by_magnitude, unit))

    def generation(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        trial, best, least = carry
        batch = pure.ask(algorithm, state._replace(trial=trial))
        params, costs = jax.vmap(evaluate)(batch.points)
        trial = pure.tell(algorithm, state._replace(trial=trial), batch, costs).trial
        return (
            trial,
            jnp.where(costs.min() < least, params[costs.argmin()], best),
            jnp.minimum(costs.min(), least),
        )

    first = (state.trial, start.params, jnp.array(np.inf, curve.y.dtype))
    return _loop(method, lambda carry: carry[0].nfev < budget, generation, first)[1]


class _Local(NamedTuple):
    """The best point with its normal equations, and the point to try next."""

    params: Array
    cost: Array
    curvature: Array
    slope: Array
    candidate: Array
    expected: Array
    """The gain that the candidate should bring."""
    damping: Array
    growth: Array
    steps: Array
    converged: Array


def _refine(method: Method, model: Model, curve: Curve, params: Array, most_steps: Array) -> Minimum:
    """Levenberg-Marquardt with Nielsen's damping. A logarithmic parameter moves by factors."""
    free, eps = np.array(model.free), jnp.finfo(params.dtype).eps
    is_log, low, high = np.array(method.is_log)[free], curve.low[free], curve.high[free]

    def step(state: _Local) -> _Local:
        values, jacobian = model.linearised(state.candidate, curve)
        values = model.comparable(values, curve)
        cost, residuals = _cost(method, values, curve), curve.y - values
        weight = losses.terms(jnp, method.loss, values, curve.y, curve.weight, curve.scale)[1]
        jacobian *= jnp.where(is_log, state.candidate[free], 1)[:, None]
        curvature, slope = _normal_equations(
            jnp.where(jnp.isfinite(jacobian), jacobian, 0), weight, residuals
        )
        # The slope is accurate long after rounding hides the gain, so steps go on within that noise.
        noise = 4 * eps * (jnp.sum(weight * jnp.abs(residuals * values)) + cost)
        gain = state.cost - cost
        is_taken = jnp.isfinite(cost) & (gain >= -noise)
        is_noise = is_taken & (state.expected <= noise) & (gain <= noise)
        ratio = jnp.where(is_noise, 1, jnp.clip(gain / state.expected, 0, 1))
        factor = jnp.where(is_taken, jnp.maximum(0.1, 1 - (2 * ratio - 1) ** 3), state.growth)
        damping = jnp.maximum(state.damping * factor, 8 * eps)
        params, cost, curvature, slope = jax.tree.map(
            partial(jnp.where, is_taken), (state.candidate, cost, curvature, slope), state[:4]
        )

        here = params[free]
        below, above = (jnp.where(is_log, jnp.log(end / here), end - here) for end in (low, high))
        moves = jax.vmap(lambda damping: _bounded_step(curvature, slope, damping, below, above))(
            jnp.stack([damping, 8 * eps])
        )
        expected, utmost = jnp.sum(moves * (2 * slope - jnp.sum(curvature * moves[:, None], axis=-1)), axis=1)
        moved = jnp.where(is_log, here * jnp.exp(moves[0]), here + moves[0])
        moved = jnp.where(moves[0] <= below, low, jnp.where(moves[0] >= above, high, moved))
        is_flat = jnp.maximum(jnp.abs(utmost), expected) <= eps * cost / len(values)
        # In that noise, a step that promises no less than the last one is rounding too.
        is_stuck = (is_noise & (expected >= state.expected) & (damping <= 8 * eps)) | ~(
            damping < _MOST_DAMPING
        )
        return _Local(
            params,
            cost,
            curvature,
            slope,
            params.at[free].set(jnp.clip(moved, low, high)),
            expected,
            damping,
            jnp.where(is_taken, 2, 2 * state.growth),
            state.steps + 1,
            is_flat | is_stuck,
        )

    one, zeros = jnp.ones((), params.dtype), jnp.zeros(len(free), params.dtype)
    first = _Local(
        params,
        one * np.inf,
        jnp.diag(zeros),
        zeros,
        params,
        one,
        one * 10 * _FIRST_DAMPING,
        2 * one,
        0 * most_steps,
        one < 0,
    )
    last = _loop(method, lambda state: ~state.converged & (state.steps < most_steps), step, first)
    return Minimum(last.params, last.cost, last.converged)


def _for_each_row(method: Method, function: Callable[..., State], count: Array, *rows: Any) -> State:
    """The results from row `count` on mean nothing."""
    if not method.on_cpu:
        return jax.vmap(function)(*rows)
    # With `jit`, the loop uses the trace that gave the shapes, and saves a second one.
    function, size = jax.jit(function), len(jax.tree.leaves(rows)[0])

    def row(index: Any) -> Any:
        return function(*jax.tree.map(lambda array: array[index], rows))

    def fill(index: Array, results: State) -> State:
        return jax.tree.map(lambda array, result: array.at[index].set(result), results, row(index))

    blank = jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), jax.eval_shape(row, 0))
    return lax.fori_loop(0 * count, count, fill, blank)


def restarts(
    method: Method, model: Model, seed: Array, count: Array, curves: Curve, starts: Start
) -> Minimum:
    def restart(curve: Curve, start: Start) -> Minimum:
        return _refine(method, model, curve, _search(method, model, seed, curve, start), start.steps)

    return _for_each_row(method, restart, count, curves, starts)


def linearised(
    method: Method, model: Model, count: Array, curves: Curve, params: Array
) -> tuple[Array, Array]:
    """The model's values, at missing points too, and its Jacobian."""
    return _for_each_row(method, lambda curve, point: model.linearised(point, curve), count, curves, params)
