"""Choosing members of a population."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode._random import splitmix
from jaxode.operators._kernels import for_accelerator, fusion_barrier

# Without a scatter. On a CPU one keeps a tiny step from being one kernel, and elsewhere it takes several.
_MOST_ROWS_ON_A_CPU, _MOST_ROWS_ON_AN_ACCELERATOR = 16, 512


def take_rows(array: Array, indices: Array) -> Array:
    """`array[indices]` for indices known to be in range, without the code that wraps negative ones."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rows_where_negative(numbers: Array, chosen: Array, others: Array) -> Array:
    """The rows of `chosen` where a row's integer is negative, and else those of `others`."""
    numbers, width = numbers[:, None], chosen.shape[1]
    if for_accelerator():  # a mask with one entry for each row would get a kernel of its own
        numbers = jnp.sign(numbers) * width + lax.iota(np.int32, width)
    return jnp.where(numbers < 0, chosen, others)


def put_rows(array: Array, indices: Array, rows: Array) -> Array:
    """`array` with `rows` at the `indices`, which must differ. Those beyond its end are left out."""
    if len(rows) > (_MOST_ROWS_ON_AN_ACCELERATOR if for_accelerator() else _MOST_ROWS_ON_A_CPU):
        return array.at[indices].set(rows, mode="drop", unique_indices=True, wrap_negative_indices=False)
    hits = lax.iota(np.int32, len(array))[:, None] == indices
    source = jnp.sum(jnp.where(hits, lax.iota(np.int32, len(rows)) + 1, 0), axis=1, dtype=np.int32) - 1
    return rows_where_negative(source, array, take_rows(rows, jnp.maximum(source, 0)))


def donor_indices(key: _random.Key, rows: int, count: int, size: ArrayLike | None = None) -> list[Array]:
    """For each of `rows` members, `count` indices that differ from each other and from the member's own.

    Returns `count` arrays of shape (rows,), with values below `size` (default: `rows`).

    >>> a, b = jaxode.operators.donor_indices(jax.random.key(0), 3, 2)
    >>> np.sort(np.stack([a, b], axis=1)).tolist()
    [[1, 2], [0, 2], [0, 1]]
    """
    limit = jnp.asarray(rows if size is None else size, np.int32)
    # Pick j chooses among the places that the member and the earlier picks leave free;
    # stepping over those, latest first, turns it into an index.
    picks = [lax.iota(np.int32, rows)]
    for taken, pick_key in enumerate(_random.split(key, count), start=1):
        picks.append(_random.below(pick_key, limit - taken, (rows,)))
    donors = []
    for position in range(1, count + 1):
        index = picks[position]
        for earlier in reversed(picks[:position]):
            index = index + (index >= earlier)
        donors.append(index)
    # Without 64-bit integers a draw takes so many steps that it pays to make them as vectors.
    return donors if splitmix.has_uint64() else fusion_barrier(donors)
