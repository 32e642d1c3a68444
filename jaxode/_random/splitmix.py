"""SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), addressed by position.

Output i depends only on the seed and i, so XLA computes it inside the loop that consumes it.
With JAX's x64 flag off the same bits come from pairs of 32-bit words.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.typing import ArrayLike

from jaxode_functions._precision import enable_x64

_GAMMA = 0x9E3779B97F4A7C15
_MIX_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_LAST_SHIFT = 31


class Word(NamedTuple):
    """64-bit integers as their two uint32 halves."""

    high: Array
    low: Array


Bits = Array | Word
"""64-bit integers: uint64 where the x64 flag allows it."""


def has_uint64() -> bool:
    return bool(jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64)


def from_halves(high: Array, low: Array) -> Bits:
    if has_uint64():
        return (high.astype(np.uint64) << np.uint64(32)) | low.astype(np.uint64)
    return Word(high, low)


def halves(bits: Bits) -> Word:
    if isinstance(bits, Word):
        return bits
    return Word((bits >> np.uint64(32)).astype(np.uint32), bits.astype(np.uint32))


def multiply_high(a: Array, b: ArrayLike) -> Array:
    """The upper half of the product of two uint32 arrays."""
    b = jnp.asarray(b).astype(np.uint32)
    if has_uint64():
        return halves(a.astype(np.uint64) * b.astype(np.uint64)).high
    a_high, a_low, b_high, b_low = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    first = a_high * b_low + ((a_low * b_low) >> 16)
    second = a_low * b_high + (first & 0xFFFF)
    return a_high * b_high + (first >> 16) + (second >> 16)


def _times(word: Word, factor: int) -> Word:
    high, low = np.uint32(factor >> 32), np.uint32(factor & 0xFFFFFFFF)
    return Word(multiply_high(word.low, low) + word.low * high + word.high * low, word.low * low)


def _xor_shift(word: Word, shift: int) -> Word:
    moved_low = (word.low >> shift) | (word.high << (32 - shift))
    return Word(word.high ^ (word.high >> shift), word.low ^ moved_low)


def skipped(seed: Bits, count: ArrayLike) -> Bits:
    """The generator's state after `count` outputs."""
    if not isinstance(seed, Word) and isinstance(count, np.ndarray):  # as a constant, it needs no kernel
        return seed + count.astype(np.uint64) * np.uint64(_GAMMA)
    if not isinstance(seed, Word):
        return seed + jnp.asarray(count).astype(np.uint64) * np.uint64(_GAMMA)
    count = jnp.asarray(count).astype(np.uint32)
    return _sum(seed, _times(Word(jnp.zeros_like(count), count), _GAMMA))


def _sum(seed: Word, offset: Word) -> Word:
    low = seed.low + offset.low
    return Word(seed.high + offset.high + (low < offset.low).astype(np.uint32), low)


def _mixed_in_halves(word: Word) -> Word:
    for shift, factor in _MIX_ROUNDS:
        word = _times(_xor_shift(word, shift), factor)
    return _xor_shift(word, _LAST_SHIFT)


@partial(jax.jit, inline=True)
def output(seed: Bits, position: ArrayLike) -> Bits:
    """The generator's outputs at the given positions, counted from 0."""
    count = jnp.asarray(position).astype(np.uint32) + np.uint32(1)
    if isinstance(seed, Word):
        return Word(*_output_p.bind(*jnp.broadcast_arrays(*seed, count)))
    return _mixed(skipped(seed, count))


def outputs(seed: Bits, count: int) -> Bits:
    """The first `count` outputs, along a last axis."""
    if isinstance(seed, Word):
        return output(seed, lax.iota(np.uint32, count))
    return _mixed(skipped(seed, np.arange(1, count + 1)))


def _mixed(value: Any) -> Array:
    for shift, factor in _MIX_ROUNDS:
        value = (value ^ (value >> np.uint64(shift))) * np.uint64(factor)
    return value ^ (value >> np.uint64(_LAST_SHIFT))


def _output_in_halves(high: Array, low: Array, count: Array) -> Word:
    return _mixed_in_halves(_sum(Word(high, low), _times(Word(jnp.zeros_like(count), count), _GAMMA)))


def _output_in_whole_words(context: Any, *operands: Any) -> Any:
    def compute(high: Array, low: Array, count: Array) -> Word:
        return halves(_mixed(skipped(from_halves(high, low), count)))  # type: ignore[arg-type]

    with enable_x64():
        return mlir.lower_fun(compute)(context, *operands)


def _batched(operands: Any, axes: Any) -> Any:
    size = next(array.shape[axis] for array, axis in zip(operands, axes, strict=True) if axis is not None)
    leading = (batching.bdim_at_front(array, axis, size) for array, axis in zip(operands, axes, strict=True))
    return _output_p.bind(*leading), (0, 0)


# The x64 flag forbids 64-bit integers in a trace, but a CPU has them, and takes far longer in halves.
_output_p = Primitive("splitmix_output")
_output_p.multiple_results = True
_output_p.def_impl(jax.jit(_output_in_halves))
_output_p.def_abstract_eval(lambda high, *_: (high.update(weak_type=False),) * 2)
batching.primitive_batchers[_output_p] = _batched
mlir.register_lowering(_output_p, mlir.lower_fun(_output_in_halves))
mlir.register_lowering(_output_p, _output_in_whole_words, platform="cpu")
