"""The state that an algorithm keeps for itself: holding it to one form, and moving its members' rows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxode.algorithms._settings import Settings
from jaxode.operators._indices import take_rows
from jaxode.parts._views import PerMember


def _label(path: Any) -> str:
    return "state" + jax.tree_util.keystr(path)


def to_arrays(algorithm: Settings, state: Any, like: Array) -> Any:
    """What `init` returned, with Python numbers as arrays and all floats in the run's dtype."""

    def convert(path: Any, leaf: Any) -> Array:
        where = f"{_label(path)} of {type(algorithm).__name__}.init"
        if not isinstance(leaf, int | float) and not hasattr(leaf, "dtype"):
            raise TypeError(f"{where} is a {type(leaf).__name__}. A state holds only arrays and numbers.")
        if jax.dtypes.issubdtype(getattr(leaf, "dtype", float), jax.dtypes.prng_key):
            raise TypeError(f"{where} is a random key. Keep none: every method is given a fresh one.")
        dtype = jnp.result_type(leaf)
        return jnp.asarray(leaf, like.dtype if jnp.issubdtype(dtype, jnp.floating) else dtype)

    state = jax.tree.map_with_path(convert, state)
    for part in filter(_is_per_member, jax.tree.leaves(state, is_leaf=_is_per_member)):
        if any(leaf.shape[:1] != like.shape[:1] for leaf in jax.tree.leaves(part)):
            raise ValueError("The arrays in a PerMember need a row for each row of population.points.")
    return state


def conform(algorithm: Settings, method: str, new: Any, old: Any) -> Any:
    """`new` in the dtypes of `old`. A compiled loop needs the same structure and shapes in every step."""
    where = f"{type(algorithm).__name__}.{method}"
    structures: list[Any] = [jax.tree.structure(new), jax.tree.structure(old)]
    if structures[0] != structures[1]:
        raise TypeError(
            f"{where} must return a state with the structure that `init` gave it, {structures[1]}; "
            f"it returned {structures[0]}."
        )

    def convert(path: Any, leaf: Any, before: Array) -> Array:
        if jnp.shape(leaf) != before.shape:
            raise TypeError(
                f"{where} changed the shape of {_label(path)} from {before.shape} to {jnp.shape(leaf)}. "
                "Give it its full shape in `init`, and keep that shape."
            )
        if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) and not jnp.issubdtype(
            before.dtype, jnp.floating
        ):
            raise TypeError(
                f"{where} turned {_label(path)} from {before.dtype} into a float. Start it as a float in "
                "`init` (0.0, not 0), or convert it with .astype(int)."
            )
        return leaf if leaf is before else jnp.asarray(leaf, before.dtype)

    return jax.tree.map_with_path(convert, new, old)


def choose(condition: Array, new: Any, old: Any) -> Any:
    """`new` where the condition holds. What was left as it is costs nothing."""
    return jax.tree.map(lambda a, b: b if a is b else jnp.where(condition, a, b), new, old)


def _is_per_member(node: Any) -> bool:
    return isinstance(node, PerMember)


def reorder(state: Any, order: Array) -> Any:
    def move(node: Any) -> Any:
        return jax.tree.map(lambda rows: take_rows(rows, order), node) if _is_per_member(node) else node

    return jax.tree.map(move, state, is_leaf=_is_per_member)


def merge_rows(fresh: Any, state: Any, taken: Array) -> Any:
    """The state with the `taken` rows of its members' arrays from `fresh`."""

    def merge_array(new: Array, old: Array) -> Array:
        return jnp.where(taken.reshape(-1, *[1] * (old.ndim - 1)), new, old)

    def merge(new: Any, old: Any) -> Any:
        return jax.tree.map(merge_array, new, old) if _is_per_member(old) else old

    return jax.tree.map(merge, fresh, state, is_leaf=_is_per_member)
