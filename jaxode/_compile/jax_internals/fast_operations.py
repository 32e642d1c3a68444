"""Forms of the sine, the cosine and the matrix product that are faster on a CPU than XLA's own.

XLA's float64 sine and cosine do not vectorise, and take 2 to 10 times as long as these, which are within
2 ulp of libm. For narrow matrices, a call to XLA's library costs more than the arithmetic, so the product
is written as a sum of terms. `lowering` puts them into a program.
"""

import functools
import math
import operator
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_TERMS = _MOST_COLUMNS = 12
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


def is_long_float64(array: Any) -> bool:
    """Whether our sine pays for this argument."""
    return bool(array.dtype == np.float64 and array.size >= _FEWEST_ELEMENTS)


def shifted_sine(x: Array, quarter_turns: int) -> Array:
    """sin(x + quarter_turns pi/2): the sine for 0, and the cosine for 1."""

    def by_libm(x: Array) -> Array:
        # Asking for the sine itself would come back here.
        point = jnp.exp(lax.complex(jnp.zeros_like(x), x))
        return (point.real if quarter_turns else point.imag).ravel()

    too_large = jnp.sum(jnp.abs(x) > _LARGEST_ARGUMENT, dtype=np.int32) > 0
    by_polynomial = partial(_by_polynomial, quarter_turns=quarter_turns)
    return lax.cond(too_large, by_libm, by_polynomial, x).reshape(x.shape)


def is_narrow(operands: Any, result: Any, dimension_numbers: Any) -> bool:
    """Whether a `dot_general` multiplies rows by one small matrix."""
    (summed, _), (batched, _) = dimension_numbers
    left, right = operands
    return (
        len(summed) == 1
        and not batched
        and left.ndim >= right.ndim == 2
        and left.dtype == right.dtype == result.dtype
        and result.dtype in (np.float32, np.float64)
        and 1 < left.shape[summed[0]] <= _MOST_TERMS
        and 1 < result.shape[-1] <= _MOST_COLUMNS
        and math.prod(result.shape) > 0
    )


def written_out(left: Array, right: Array, dimension_numbers: Any) -> Array:
    """A narrow product as the sum of its terms. The barriers keep it a kernel of its own."""
    ([of_left], [of_right]), _ = dimension_numbers
    left, right = map(lax.optimization_barrier, (left, jnp.moveaxis(right, of_right, 0)))
    shape = (*np.delete(left.shape, of_left).tolist(), right.shape[1])

    def term(index: int) -> Array:
        column = lax.index_in_dim(left, index, of_left, keepdims=False)
        row = lax.index_in_dim(right, index, keepdims=False)
        return lax.broadcast_in_dim(column, shape, range(column.ndim)) * lax.broadcast(row, column.shape)

    return lax.optimization_barrier(functools.reduce(operator.add, map(term, range(len(right)))))
