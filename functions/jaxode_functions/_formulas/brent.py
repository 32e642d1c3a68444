"""Brent's search for a minimum on an interval, with the steps and the stopping rule of MATLAB's fminbnd."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 500


class _Search(NamedTuple):
    """`best`, `second` and `third` each stack a point and its value."""

    low: Array
    high: Array
    best: Array
    second: Array
    third: Array
    step: Array
    earlier_step: Array


def minimiser(function: Callable[[Array], Array], low: Array, high: float, tolerance: float) -> Array:
    """One search for each entry of `low`. `function` works entry by entry."""

    def least_step(s: _Search) -> Array:
        return math.sqrt(jnp.finfo(low.dtype).eps) * jnp.abs(s.best[0]) + tolerance / 3

    def goes_on(s: _Search) -> Array:
        return jnp.abs(s.best[0] - (s.low + s.high) / 2) > 2 * least_step(s) - (s.high - s.low) / 2

    def advanced(s: _Search) -> _Search:
        (x, fx), (w, fw), (v, fv) = s.best, s.second, s.third
        least, middle = least_step(s), (s.low + s.high) / 2
        r, q = (x - w) * (fx - fv), (x - v) * (fx - fw)
        p, q = jnp.where(q > r, -1, 1) * ((x - v) * q - (x - w) * r), 2 * jnp.abs(q - r)
        is_short = (jnp.abs(s.earlier_step) > least) & (jnp.abs(p) < jnp.abs(q * s.earlier_step / 2))
        is_parabolic = is_short & (p > q * (s.low - x)) & (p < q * (s.high - x))
        is_at_end = (x + p / q - s.low < 2 * least) | (s.high - (x + p / q) < 2 * least)
        parabolic = jnp.where(is_at_end, jnp.where(x > middle, -least, least), p / q)
        larger_side = jnp.where(x >= middle, s.low, s.high) - x
        step = jnp.where(is_parabolic, parabolic, _GOLDEN * larger_side)

        u = x + jnp.where(step < 0, -1, 1) * jnp.maximum(jnp.abs(step), least)
        new = jnp.stack([u, fu := function(u)])
        is_best = fu <= fx
        is_second = is_best | (fu <= fw) | (w == x)
        is_third = (fu <= fv) | (v == x) | (v == w)
        end, moves_low = jnp.where(is_best, x, u), is_best == (u >= x)
        return _Search(
            low=jnp.where(moves_low, end, s.low),
            high=jnp.where(moves_low, s.high, end),
            best=jnp.where(is_best, new, s.best),
            second=jnp.where(is_best, s.best, jnp.where(is_second, new, s.second)),
            third=jnp.where(is_second, s.second, jnp.where(is_third, new, s.third)),
            step=step,
            earlier_step=jnp.where(is_parabolic, s.step, larger_side),
        )

    def body(state: tuple[int, _Search]) -> tuple[int, _Search]:
        count, s = state
        return count + 1, jax.tree.map(lambda new, old: jnp.where(goes_on(s), new, old), advanced(s), s)

    x, zero = low + _GOLDEN * (high - low), jnp.zeros_like(low)
    first = jnp.stack([x, function(x)])
    start = 1, _Search(low, zero + high, first, first, first, zero, zero)
    _, found = lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & goes_on(state[1]).any(), body, start)
    return found.best[0]
