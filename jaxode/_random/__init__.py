"""Random draws from SplitMix64 streams. Every function also takes an ordinary JAX key.

Element i of a draw depends only on the stream and i. The leading rows of an array therefore
stay the same when rows are added, which keeps a run independent of its population's padding.
"""

import dataclasses
import functools
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxode._random import splitmix

Padding = tuple[int, int] | None
"""Under SIMD padding, the true and the padded dimension. Operators get only a key, so the key holds them.
An array as wide as the points then gets, in its true coordinates, the draws that it would have unpadded."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stream:
    """A starting point in the generator's cycle. Use one either to draw or to branch, once."""

    seed: splitmix.Bits
    padding: Padding = dataclasses.field(default=None, metadata={"static": True})


_PADDING_BY_KEY_DTYPE: dict[str, Padding] = {}

Key = Array | Stream
Shape = tuple[int, ...]


def from_words(words: Array, padding: Padding = None) -> Stream:
    """The stream stored as uint32[2], a form that does not depend on the x64 flag."""
    return Stream(splitmix.from_halves(words[0], words[1]), padding)


def to_words(key: Key) -> Array:
    if isinstance(key, Stream):
        return jnp.stack(splitmix.halves(key.seed))
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise ValueError(f"Expected one JAX key, got an array of {words.shape[:-1]} keys: use jax.vmap.")
    return words if words.shape == (2,) else jax.random.bits(key, (2,), np.uint32)


def seed_words(seed: int) -> np.ndarray:
    return np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)


def _stream(key: Key) -> Stream:
    if isinstance(key, Stream):
        return key
    if str(key.dtype) in _PADDING_BY_KEY_DTYPE:
        return from_words(jax.random.key_data(key), _PADDING_BY_KEY_DTYPE[str(key.dtype)])
    return from_words(jax.random.bits(key, (2,), np.uint32))


def as_jax_key(stream: Stream) -> Array:
    """The same stream as a key that `jax.random` accepts. Its draws go by position too."""
    return jax.random.wrap_key_data(to_words(stream), impl=_key_implementation(stream.padding))


@functools.cache
def _key_implementation(padding: Padding) -> Any:
    from jax.extend.random import define_prng_impl

    def seed(number: Array) -> Array:
        return to_words(fold_in(from_words(jnp.zeros(2, np.uint32)), number))

    def split_words(words: Array, shape: Shape) -> Array:
        return jnp.stack(splitmix.halves(_bits(from_words(words), tuple(shape))), axis=-1)

    def random_bits(words: Array, width: int, shape: Shape) -> Any:
        bits = _bits(from_words(words, padding), tuple(shape))
        return bits if width == 64 else (splitmix.halves(bits).high >> 32 - width).astype(f"uint{width}")

    def fold_in_words(words: Array, number: Array) -> Array:
        return to_words(fold_in(from_words(words), number))

    functions: Any = {
        "seed": seed,
        "split": split_words,
        "random_bits": random_bits,
        "fold_in": fold_in_words,
    }
    tag = "splitmix" if padding is None else "splitmix_{}_of_{}".format(*padding)
    _PADDING_BY_KEY_DTYPE[f"key<{tag}>"] = padding
    return define_prng_impl(key_shape=(2,), name=tag, tag=tag, **functions)


def fold_in(key: Key, index: ArrayLike) -> Stream:
    stream = _stream(key)
    return Stream(splitmix.output(stream.seed, index), stream.padding)


def split(key: Key, count: int = 2) -> list[Stream]:
    stream = _stream(key)
    return [fold_in(stream, np.int32(index)) for index in range(count)]


def real_dim(key: Key, width: int) -> int:
    """How many of a point's `width` coordinates are no padding."""
    padding = key.padding if isinstance(key, Stream) else _PADDING_BY_KEY_DTYPE.get(str(key.dtype))
    return padding[0] if padding is not None and padding[1] == width else width


def _bits(key: Key, shape: Shape) -> splitmix.Bits:
    seed = _stream(key).seed
    if len(shape) < 2 or shape[-1] == 1:
        return splitmix.output(seed, lax.iota(np.uint32, math.prod(shape)).reshape(shape))
    # Skipping to each row's start keeps XLA from hoisting a whole array of positions out of the loop.
    rows = np.arange(math.prod(shape[:-1]), dtype=np.uint32).reshape(*shape[:-1], 1)
    row_seeds = splitmix.skipped(seed, rows * np.uint32(real_dim(key, shape[-1])))
    return splitmix.outputs(row_seeds, shape[-1])


def jax_keys(key: Key, shape: Shape = ()) -> Array:
    """Ordinary JAX keys, for users' functions."""
    words = jnp.stack(splitmix.halves(_bits(key, shape)), axis=-1)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@partial(jax.jit, static_argnums=(1, 2), inline=True)
def uniform(key: Key, shape: Shape, dtype: DTypeLike) -> Array:
    """Uniform on [0, 1). A float32 draw is the float64 draw cut to fewer bits."""
    bits = _bits(key, shape)
    # Random bits under the exponent of 1.0 give a number in [1, 2).
    if np.dtype(dtype) == np.float64 and not isinstance(bits, splitmix.Word):
        return lax.bitcast_convert_type((bits >> np.uint64(12)) | np.uint64(1023 << 52), np.float64) - 1
    word = (splitmix.halves(bits).high >> 9) | np.uint32(127 << 23)
    return lax.bitcast_convert_type(word, np.float32) - 1


def between(key: Key, low: ArrayLike, high: ArrayLike, like: Array) -> Array:
    """Uniform between `low` and `high`, with the shape and dtype of `like`."""
    return low + uniform(key, like.shape, like.dtype) * (jnp.asarray(high) - low)


def bernoulli(key: Key, probability: ArrayLike, shape: Shape, dtype: DTypeLike) -> Array:
    return uniform(key, shape, dtype) < probability


@partial(jax.jit, static_argnums=2, inline=True)
def below(key: Key, limit: ArrayLike, shape: Shape) -> Array:
    """int32 uniform on 0 .. limit - 1, by multiply and shift (bias under limit / 2**32)."""
    return splitmix.multiply_high(splitmix.halves(_bits(key, shape)).high, limit).astype(np.int32)
