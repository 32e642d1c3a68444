"""A float64 sine and cosine that vectorise. XLA's own take 2 to 10 times as long on a CPU.

They take the place of `jnp.sin` and `jnp.cos` when a program is lowered, and are within 2 ulp of libm.
"""

import math
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FEWEST_ELEMENTS = 32

# Cody and Waite's reduction: pi/2 in pieces of 33 bits, whose products with up to 2**20 quadrants are exact.
_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755")
_LARGEST_ARGUMENT = 1e6
_HEADS = [Fraction(math.floor(_HALF_PI * 2**bits), 2**bits) for bits in (32, 65, 98)]
_PIECES = [float(b - a) for a, b in pairwise([Fraction(0), *_HEADS, _HALF_PI])]


def _taylor_tail(square: Array, first: int) -> Array:
    """1/first! - square/(first + 2)! + ..., to full precision for square <= (pi/4)**2."""
    total: Any = 0.0
    for power in range(first + 14, first - 1, -2):
        total = 1 / math.factorial(power) - square * total
    return total


def _by_polynomial(x: Array, quarter_turns: int) -> Array:
    """sin(x + quarter_turns pi/2), flat, so that short rows leave no vector half empty."""
    rest = x.ravel()
    quadrant = jnp.round(rest * (2 / math.pi))
    for piece in _PIECES:
        rest = rest - quadrant * piece
    square, turns = rest * rest, quadrant.astype(np.int32) + quarter_turns
    sine, cosine = rest - rest * square * _taylor_tail(square, 3), 1 - square * _taylor_tail(square, 2)
    value = jnp.where(turns & 1 == 0, sine, cosine)
    return jnp.where(turns & 2 == 0, value, -value)


def is_worth_replacing(array: Any) -> bool:
    return bool(array.dtype == np.float64 and array.size >= _FEWEST_ELEMENTS)


def shifted_sine(x: Array, quarter_turns: int) -> Array:
    def by_libm(x: Array) -> Array:
        # Asking for the sine itself would come back here.
        point = jnp.exp(lax.complex(jnp.zeros_like(x), x))
        return (point.real if quarter_turns else point.imag).ravel()

    too_large = jnp.sum(jnp.abs(x) > _LARGEST_ARGUMENT, dtype=np.int32) > 0
    by_polynomial = partial(_by_polynomial, quarter_turns=quarter_turns)
    return lax.cond(too_large, by_libm, by_polynomial, x).reshape(x.shape)
