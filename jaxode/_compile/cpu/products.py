"""Products of narrow matrices as plain loops. Calling XLA's library costs more than their arithmetic."""

import functools
import math
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_TERMS = _MOST_COLUMNS = 12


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
