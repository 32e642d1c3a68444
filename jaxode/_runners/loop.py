"""Loops that carry their small values in one array.

XLA gives every carried value a kernel and a copy of its own, and small steps are bound by their number.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

State = TypeVar("State")


def packed_while_loop(
    goes_on: Callable[[State], Array],
    body: Callable[[State], State],
    state: State,
    counter_shape: tuple[int, ...],
) -> State:
    """`lax.while_loop`. The counters are the int32 leaves of `counter_shape`."""
    treedef: Any
    leaves, treedef = jax.tree.flatten(state)
    counters = [i for i, leaf in enumerate(leaves) if leaf.dtype == np.int32 and leaf.shape == counter_shape]

    def pack(state: State) -> tuple[Any, list[Any]]:
        leaves, slots = jax.tree.leaves(state), lax.iota(np.int32, len(counters))
        # Selects fuse with what computes the counters; a concatenation does not.
        packed: Any = 0
        for slot, index in enumerate(counters):
            packed = jnp.where(slots == slot, leaves[index][..., None], packed)
        return packed, [None if index in counters else leaf for index, leaf in enumerate(leaves)]

    def unpack(carry: tuple[Any, list[Any]]) -> State:
        packed, others = carry
        slots = iter(range(len(counters)))
        return treedef.unflatten([packed[..., next(slots)] if leaf is None else leaf for leaf in others])

    return unpack(
        lax.while_loop(
            lambda carry: goes_on(unpack(carry)), lambda carry: pack(body(unpack(carry))), pack(state)
        )
    )


def _as_integers(leaf: Array, carrier: np.dtype) -> Array:
    if leaf.dtype != bool:
        leaf = lax.bitcast_convert_type(leaf, np.dtype(f"i{leaf.dtype.itemsize}"))
    return leaf.astype(carrier)


def _from_integers(integers: Array, dtype: np.dtype) -> Array:
    if dtype.kind == "b":
        return integers != 0
    return lax.bitcast_convert_type(integers.astype(np.dtype(f"i{dtype.itemsize}")), dtype)


def packed_repeat(count: int, body: Callable[[State], State], state: State, small: Any, axes: int) -> State:
    """`body`, applied `count` times in a loop whose length the compiler knows.

    `small` marks the leaves to carry side by side, bit for bit. Their first `axes` axes are the same.
    """
    leaves, tree = jax.tree.flatten(state)
    packed = {index: leaves[index] for index, is_small in enumerate(jax.tree.leaves(small)) if is_small}
    widths = [math.prod(leaf.shape[axes:]) for leaf in packed.values()]
    carrier = jax.dtypes.canonicalize_dtype(np.int64)

    def pack(state: State) -> tuple[Array, list[Any]]:
        leaves = jax.tree.leaves(state)
        columns = [
            _as_integers(leaves[index], carrier).reshape(*like.shape[:axes], width)
            for (index, like), width in zip(packed.items(), widths, strict=True)
        ]
        return jnp.concatenate(columns, axis=-1), [
            None if i in packed else leaf for i, leaf in enumerate(leaves)
        ]

    def unpack(carry: tuple[Array, list[Any]]) -> State:
        leaves, start = list(carry[1]), 0
        for (index, like), width in zip(packed.items(), widths, strict=True):
            leaves[index] = _from_integers(carry[0][..., start : start + width], like.dtype).reshape(
                like.shape
            )
            start += width
        return jax.tree.unflatten(tree, leaves)

    return unpack(lax.scan(lambda carry, _: (pack(body(unpack(carry))), None), pack(state), length=count)[0])
