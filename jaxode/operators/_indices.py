"""Choosing members of a population."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode._random import splitmix
from jaxode.operators._kernels import fusion_barrier


def take_rows(array: Array, indices: Array) -> Array:
    """`array[indices]` for indices known to be in range, without the code that wraps negative ones."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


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
