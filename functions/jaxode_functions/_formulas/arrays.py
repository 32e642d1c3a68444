"""Reductions and products along the last axis, in the forms that XLA runs fastest."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

_CUMULATIVE_BLOCK = 64
# In longer rows, the coordinates that do not fill a last vector are too few to matter.
_LONGEST_PADDED_ROW = 32
_VECTOR_LANES = 8


def constant(values: ArrayLike, like: Array) -> Array:
    """`values` in the dtype of `like`."""
    return jnp.asarray(np.asarray(values), like.dtype)


def counting(x: Array) -> np.ndarray:
    """1, 2, ..., D."""
    return np.arange(1.0, x.shape[-1] + 1)


def ramp(dim: int) -> np.ndarray:
    """`dim` even steps from 0 to 1."""
    return np.arange(dim) / max(dim - 1, 1)


def coordinates(x: Array) -> tuple[Array, ...]:
    return tuple(x[..., i] for i in range(x.shape[-1]))


def matmul(x: Array, matrix: Array) -> Array:
    """`x @ matrix` at full precision; accelerators would otherwise round float32 to 10 bits or fewer."""
    return jnp.matmul(x, matrix, precision=lax.Precision.HIGHEST)


def total(x: Array) -> Array:
    return jnp.sum(x, axis=-1)


def weighted(weights: ArrayLike, x: Array) -> Array:
    return total(constant(weights, x) * x)


def rounded(x: Array) -> Array:
    """The nearest whole number. Halves go up, as MATLAB's positive ones do, and not to the even side."""
    return jnp.floor(x + 0.5)


def zero_padded(x: Array) -> Array:
    """Short rows filled up to whole SIMD vectors, which makes a sum of costly terms about twice as fast.

    Pad what goes into the terms, not the terms: XLA would put their arithmetic behind a branch.
    """
    if x.shape[-1] > _LONGEST_PADDED_ROW or x.shape[-1] % _VECTOR_LANES < _VECTOR_LANES // 2:
        return x
    return _padded(x, _VECTOR_LANES)


def as_one_row(terms: Callable[[Array], Array], x: Array) -> Array:
    """`terms(x)`, element by element. Very costly terms fill whole SIMD vectors only as one long row."""
    if x.shape[-1] > _LONGEST_PADDED_ROW or x.shape[-1] % _VECTOR_LANES == 0:
        return terms(x)
    return in_a_new_buffer(terms(lax.optimization_barrier(x).ravel())).reshape(x.shape)


@jax.custom_jvp
def in_a_new_buffer(x: Array) -> Array:
    """Ends a kernel with another dtype. One that overwrites its input may fall back to a scalar loop."""
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return lax.bitcast_convert_type(lax.optimization_barrier(bits), x.dtype)


in_a_new_buffer.defjvps(lambda tangent, _, x: tangent)


def _padded(x: Array, multiple: int) -> Array:
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % multiple)])


def mean(x: Array) -> Array:
    return total(x) / x.shape[-1]


def product(x: Array) -> Array:
    return jnp.prod(x, axis=-1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def extreme_size(pick: Callable[..., Array], x: Array) -> Array:
    """`jnp.max` or `jnp.min` of |x|, where NaN counts as larger than infinity.

    Sizes order as their bit patterns do. XLA's CPU kernels compare floats one by one and may skip a NaN.
    """
    bits = lax.bitcast_convert_type(jnp.abs(x), f"int{8 * x.dtype.itemsize}")
    return lax.bitcast_convert_type(pick(bits, axis=-1), x.dtype)


@extreme_size.defjvp
def _extreme_size_jvp(pick: Callable[..., Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    return extreme_size(pick, *primals), jax.jvp(lambda x: pick(jnp.abs(x), axis=-1), primals, tangents)[1]


def successors(x: Array) -> Array:
    """Each coordinate's right-hand neighbour, wrapping round."""
    return jnp.roll(x, -1, axis=-1)


def cumulative_sum(x: Array, block: int = _CUMULATIVE_BLOCK) -> Array:
    """Running sums by triangular matrix products, in blocks so that the cost stays linear in D."""
    dim = x.shape[-1]
    if dim <= 2 * _CUMULATIVE_BLOCK:
        return matmul(x, constant(np.tri(dim).T, x))
    padded = _padded(x, block)
    blocks = padded.shape[-1] // block
    within = cumulative_sum(padded.reshape(*x.shape[:-1], blocks, block))
    before = matmul(within[..., -1], constant(np.tri(blocks, k=-1).T, x))
    return (within + before[..., None]).reshape(padded.shape)[..., :dim]
