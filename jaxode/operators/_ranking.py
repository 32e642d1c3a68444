"""Comparing points by the feasibility rules: the smaller violation wins, then the smaller value."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import for_accelerator, fusion_barrier

# Up to these sizes, counting over all pairs is faster than sorting.
_MOST_ROWS_FOR_COUNTING = 256
# For few rows, a kernel's start costs more than its loop.
_MOST_ROWS_IN_ONE_COUNT, _MOST_ROWS_IN_A_SCALAR_LOOP = 64, 16
_MOST_ROWS_FOR_SEARCH_BY_COUNT = 768
_LANES_OF_16_BITS = 16
_MOST_DIGITS = 4


class Scores(NamedTuple):
    """What points are ranked by. Neither field holds NaN."""

    value: Array
    violation: Array | None = None

    def take(self, indices: Array) -> "Scores":
        return jax.tree.map(lambda field: take_rows(field, indices), self)

    def only(self, kept: Array) -> "Scores":
        """The same scores, with all but the `kept` ranking last."""
        return jax.tree.map(lambda field: jnp.where(kept, field, np.inf), self)


def better(a: Scores, b: Scores) -> Array:
    """Whether a is strictly better than b."""
    if a.violation is None or b.violation is None:
        return a.value < b.value
    return (a.violation < b.violation) | ((a.violation == b.violation) & (a.value < b.value))


def gain(parents: Scores, offspring: Scores) -> Array:
    """How much better each offspring is: in violation if that fell, else in value.

    Always finite: 0 where there is no gain or the parent's score was infinite.
    """
    drop = parents.value - offspring.value
    if parents.violation is not None and offspring.violation is not None:
        drop = jnp.where(
            parents.violation == offspring.violation, drop, parents.violation - offspring.violation
        )
    return jnp.where((drop > 0) & (drop < np.inf), drop, 0)


def _flip_negatives(bits: Array) -> Array:
    return jnp.where(bits < 0, np.iinfo(bits.dtype).min - bits, bits)


def as_ordered_integers(values: Array) -> Array:
    """Integers that compare as the floats do. XLA vectorises a minimum of integers, but none of floats."""
    return _flip_negatives(lax.bitcast_convert_type(values, np.dtype(f"i{values.dtype.itemsize}")))


def from_ordered_integers(integers: Array) -> Array:
    return lax.bitcast_convert_type(_flip_negatives(integers), np.dtype(f"f{integers.dtype.itemsize}"))


def least(values: Array) -> Array:
    """The minimum of values without NaN."""
    if for_accelerator():
        return jnp.min(values)
    return from_ordered_integers(jnp.min(as_ordered_integers(values)))


def best_index(scores: Scores) -> Array:
    """The first of the best."""
    rows = len(scores.value)
    if scores.violation is None and (for_accelerator() or rows <= _MOST_ROWS_IN_A_SCALAR_LOOP):
        return lax.argmin(scores.value, 0, np.int32)
    if scores.violation is None:
        keys = as_ordered_integers(scores.value)
        return jnp.min(jnp.where(keys == jnp.min(keys), lax.iota(np.int32, rows), rows))
    is_least = scores.violation == least(scores.violation)
    is_best = is_least & (scores.value == least(jnp.where(is_least, scores.value, np.inf)))
    return lax.argmax(is_best, 0, np.int32)


def _is_counted_at_once(rows: int) -> bool:
    return rows <= (_MOST_ROWS_FOR_COUNTING if for_accelerator() else _MOST_ROWS_IN_ONE_COUNT)


def _is_counted(rows: int) -> bool:
    return rows <= _MOST_ROWS_FOR_COUNTING


def _places_of(wanted: Array, permutation: Array) -> Array:
    index = lax.iota(np.int32, len(permutation))
    return jnp.sum(jnp.where(wanted[:, None] == permutation, index, 0), axis=1, dtype=np.int32)


def _inverse(permutation: Array) -> Array:
    rows = len(permutation)
    index = lax.iota(np.int32, rows)
    if rows <= (_MOST_ROWS_FOR_SEARCH_BY_COUNT if for_accelerator() else _MOST_ROWS_IN_ONE_COUNT):
        return _places_of(index, permutation)
    places = jnp.zeros_like(index).at[permutation]
    return places.set(index, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)


def _ahead(scores: Scores) -> Array:
    """`[i, j]` says whether point j comes before point i."""
    index = lax.iota(np.int32, len(scores.value))
    earlier = index < index[:, None]
    if for_accelerator():  # converting to integers would be a kernel of its own
        own = jax.tree.map(lambda field: field[:, None], scores)
        return jnp.where(earlier, ~better(own, scores), better(scores, own))
    value = as_ordered_integers(scores.value)
    ahead = value < value[:, None] + earlier
    if scores.violation is not None:
        violation = as_ordered_integers(scores.violation)
        ahead = violation < violation[:, None] + ahead
    return ahead


def _count_smaller(keys: Array) -> Array:
    """For each integer, how many are smaller. Counted in their own dtype, a vector takes two instructions."""
    keys = fusion_barrier(keys)
    # The minimum changes no count. It keeps LLVM from narrowing every comparison for a later conversion.
    return jnp.minimum(jnp.sum(keys < keys[:, None], axis=1, dtype=keys.dtype), len(keys))


def _joint_count(first: Array, second: Array) -> Array:
    """`_count_smaller` for pairs of counts, each packed into 16 bits."""
    joint = first.astype(np.int32) * len(first) + second.astype(np.int32)
    return _count_smaller((joint - 2**15).astype(np.int16))


def _ranks_by_counts(scores: Scores) -> Array:
    """Settling the ties in a count of narrow integers is quicker than doing so within the first count."""
    rows, spare = len(scores.value), -len(scores.value) % _LANES_OF_16_BITS
    keys = map(as_ordered_integers, jax.tree.leaves((scores.violation, scores.value)))
    counts = [_count_smaller(jnp.pad(k, (0, spare), constant_values=np.iinfo(k.dtype).max)) for k in keys]
    return functools.reduce(_joint_count, [*counts, lax.iota(np.int32, rows + spare)])[:rows].astype(np.int32)


def ranks(scores: Scores) -> Array:
    """Each point's place, from 0 for the best; ties go to the lower index."""
    rows = len(scores.value)
    if _is_counted_at_once(rows):
        return fusion_barrier(jnp.sum(_ahead(scores), axis=1, dtype=np.int32))
    return fusion_barrier(_ranks_by_counts(scores)) if _is_counted(rows) else _inverse(order(scores))


def _order_by_digits(keys: list[Array]) -> Array | None:
    """A radix sort, or None if it would take too many rounds. The first key counts most.

    XLA sorts one array of integers several times as fast as two arrays, so each round packs a digit of the
    key above the row's present place.
    """
    rows, carrier = len(keys[0]), jax.dtypes.canonicalize_dtype(np.int64)
    place_bits, key_bits = (rows - 1).bit_length(), 8 * keys[0].dtype.itemsize
    width = 8 * carrier.itemsize - 1 - place_bits
    shifts = range(0, key_bits, width)
    if len(keys) * len(shifts) > _MOST_DIGITS:
        return None
    found = None
    for key, shift in itertools.product(reversed(keys), shifts):
        digit = as_ordered_integers(key if found is None else take_rows(key, found)).astype(carrier) >> shift
        if shift != shifts[-1]:  # only the leading digit keeps the sign
            digit &= 2**width - 1
        packed = lax.sort((digit << place_bits) | lax.iota(carrier, rows), is_stable=False)
        places = (packed & (2**place_bits - 1)).astype(np.int32)
        found = places if found is None else take_rows(found, places)
    return found


def order(scores: Scores) -> Array:
    """Indices from the best point to the worst; ties go to the lower index."""
    rows = len(scores.value)
    if _is_counted(rows):
        return fusion_barrier(_inverse(ranks(scores)))
    keys = jax.tree.leaves((scores.violation, scores.value))
    if not for_accelerator() and (found := _order_by_digits(keys)) is not None:
        return fusion_barrier(found)
    # No score is NaN. Indices that seem to depend on the scores are written by the same kernel as those.
    index = jnp.where(jnp.isnan(scores.value), 0, lax.iota(np.int32, rows))
    return lax.sort((*keys, index), num_keys=len(keys) + 1, is_stable=False)[-1]


def challengers(members: Scores, candidates: Scores, size: Array | int) -> Array:
    """For each member, the candidate to set against it so that the winners are the best of the union.

    The best member meets the worst candidate, the second best the second worst, and so on: the first
    step of a bitonic merge. Members that survive keep their place. Rows from `size` on must rank last.
    """
    if for_accelerator() and _is_counted_at_once(len(members.value)):
        # One reduction of two arrays is one kernel.
        terms, zeros = (
            [_ahead(scores).astype(np.int32) for scores in (members, candidates)],
            [np.int32(0)] * 2,
        )
        own, other = lax.reduce(terms, zeros, lambda a, b: [a[0] + b[0], a[1] + b[1]], (1,))
        return _places_of(jnp.maximum(size - 1 - own, 0), other)
    wanted = jnp.maximum(size - 1 - ranks(members), 0)
    if not _is_counted_at_once(len(wanted)):
        return take_rows(order(candidates), wanted)
    return fusion_barrier(_places_of(wanted, ranks(candidates)))


def _count_at_most(integers: Array, keys: Array) -> Array:
    """For each key, how many of the integers are no larger, by comparing all pairs."""
    integers, keys = fusion_barrier((integers, keys))
    count = jnp.sum(integers <= keys[:, None], axis=1, dtype=keys.dtype)
    return fusion_barrier(jnp.minimum(count, len(integers))).astype(np.int32)


def _search(ascending: Array, keys: Array, *, are_rows: bool = True) -> Array:
    """Likewise for ascending integers. If they count rows, 16 bits hold them, and a vector holds more."""
    if len(ascending) > _MOST_ROWS_FOR_SEARCH_BY_COUNT:
        return jnp.searchsorted(ascending, keys, side="right", method="scan_unrolled").astype(np.int32)
    narrow = np.int16 if are_rows else keys.dtype
    return _count_at_most(ascending.astype(narrow), keys.astype(narrow))


def running_count(chosen: Array) -> Array:
    """`cumsum` of a mask."""
    if for_accelerator() or len(chosen) > _MOST_ROWS_FOR_SEARCH_BY_COUNT:
        return jnp.cumsum(chosen, dtype=np.int32)
    index = lax.iota(np.int16, len(chosen))
    return _count_at_most(jnp.where(chosen, index, len(chosen)), index)


def nth_chosen(chosen: Array, n: Array) -> Array:
    """The index of the chosen row that has `n` chosen rows before it; any index if there is none."""
    if for_accelerator():  # a sort is one kernel
        return take_rows(chosen_first(chosen), n)
    return jnp.minimum(_search(running_count(chosen), n), len(chosen) - 1)


def merged_order(old: Array, new: Array, chosen: Array, new_order: Array) -> Array:
    """The least `len(old)` of the ascending `old` values and the `chosen` new ones, without sorting again.

    They come as indices into the two arrays joined, and ties go to the old. `new_order` sorts all of `new`.
    """
    rows, index = len(old), lax.iota(np.int32, len(old))
    if for_accelerator():
        # Unlike a concatenation, this shares its kernel.
        both = jnp.pad(old, (0, rows)), jnp.pad(jnp.where(chosen, new, np.inf), (rows, 0))
        return order(Scores(jnp.where(lax.iota(np.int32, 2 * rows) < rows, *both)))[:rows]
    running = running_count(take_rows(chosen, new_order))
    keys = as_ordered_integers(take_rows(new, new_order))
    # For each new value in order, how many of the merged values stand up to it. That never falls.
    up_to = _search(as_ordered_integers(old), keys, are_rows=False) + running
    # For each place, the first new value that does not stand before it, and how many chosen ones do.
    entry = _search(up_to, index)
    before = jnp.where(entry > 0, take_rows(running, jnp.maximum(entry - 1, 0)), 0)
    entry = jnp.minimum(entry, rows - 1)
    is_new = (take_rows(up_to, entry) == index + 1) & (take_rows(running, entry) > before)
    return fusion_barrier(jnp.where(is_new, rows + take_rows(new_order, entry), index - before))


def chosen_first(chosen: Array) -> Array:
    """Indices of the chosen rows, then of the others, each in their own order."""
    rows = len(chosen)
    index = lax.iota(np.int32, rows) + jnp.where(chosen, np.int32(0), np.int32(rows))
    index = lax.sort(index, is_stable=False)
    return jnp.where(index < rows, index, index - rows)
