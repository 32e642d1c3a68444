"""Reading bounds in any accepted form."""

import dataclasses
import numbers
from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import jax
import numpy as np

from jaxode._problem.arrays import in_order, is_frame, is_labelled, is_series, labels_of, refuse_masked
from jaxode._problem.space import Layout, Space
from jaxode._problem.variables import Log, Variable
from jaxode._util.warn import warn

_FORMS = "D pairs (low, high), a (D, 2) array, scipy.optimize.Bounds, or a dict of (low, high) pairs"
_ZIP = "For arrays of lows and highs write list(zip(low, high))."
_NAMES_OF_LOW = {"low", "lo", "lower", "lb", "min", "minimum"}

# A mutant can lie nine times as far from the origin as the bounds do.
_HEADROOM = 16


def _is_scipy_bounds(value: Any) -> bool:
    return hasattr(value, "lb") and hasattr(value, "ub") and not is_labelled(value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list) or type(value) is tuple


def _is_array(value: Any) -> bool:
    return is_labelled(value) or (isinstance(value, np.ndarray | jax.Array) and value.ndim > 0)


def _is_end(value: Any) -> bool:
    return isinstance(value, numbers.Number | np.ndarray | jax.Array) or is_labelled(value)


def _is_numeric(value: Any) -> bool:
    """None is an empty part of a pytree, except in place of an end of a pair, where it is refused later."""
    if not _is_sequence(value):
        return _is_end(value) or isinstance(value, Variable)
    if len(value) == 2 and all(end is None or _is_end(end) for end in value):
        return True
    return all(_is_numeric(item) for item in value)


def _has_array_ends(sequence: Any) -> bool:
    """Whether it holds a pair of arrays or a table of pairs, which makes it a pytree of parameters."""
    return any(
        _is_array(end) or _is_sequence(end) or isinstance(end, Variable)
        for pair in sequence
        if _is_sequence(pair)
        for end in pair
    ) or any(_is_array(pair) and pair.ndim > 1 for pair in sequence)


def _is_flat(bounds: Any) -> bool:
    if not isinstance(bounds, list | tuple):
        return _is_numeric(bounds) or isinstance(bounds, str)
    return _is_numeric(bounds) and not _has_array_ends(bounds)


def _is_leaf(node: Any) -> bool:
    if not (isinstance(node, tuple) and _is_numeric(node)):
        return _is_flat(node)
    return not any(isinstance(pair, tuple) and any(map(_is_array, pair)) for pair in node)


def _has_variables(value: Any) -> bool:
    return isinstance(value, Variable) or (_is_sequence(value) and any(map(_has_variables, value)))


def _without_variables(value: Any) -> Any:
    """With a plain pair in the place of each Log, Integer and Choice."""
    if isinstance(value, Variable):
        return (value.low, value.high)
    return list(map(_without_variables, value)) if _has_variables(value) else value


def _variables(value: Any) -> list[Variable | None]:
    """One entry for each pair in a leaf."""
    if isinstance(value, Variable):
        return [value]
    if _has_variables(value):
        return [kind for item in value for kind in _variables(item)]
    return [None] * (np.size(value) // 2)


def _names_low_end(label: Any) -> bool:
    return str(label).lower() in _NAMES_OF_LOW


def _as_floats(where: str, value: Any) -> np.ndarray:
    refuse_masked(where, value, "fill them in with .filled(), since the search needs a finite box")
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        hint = " Pass a Series of pairs as its .to_dict()." if is_series(value) else ""
        raise ValueError(f"{where} must be {_FORMS}; got {value!r}.{hint}") from None


def _as_pairs(where: str, value: Any) -> np.ndarray:
    """The reading with a pair on the last axis, and a word where another is as likely."""
    if is_frame(value) and len(value) == 2 and any(map(_names_low_end, value.index)):
        raise ValueError(f"{where} needs a row for each variable and two columns, low and high: pass its .T.")
    pairs = _as_floats(where, value)
    if _is_sequence(value) and pairs.shape == (2, 2) and all(map(_is_array, value)):
        are_rows = is_series(value[0]) and _names_low_end(value[0].index[0])
        if not are_rows and pairs[0, 1] != pairs[1, 0] and np.all(pairs[0] <= pairs[1]):
            first, second = (f"({low:g}, {high:g})" for low, high in pairs)
            warn(
                f"The two arrays in {where} are read as the pairs {first} and {second}, one per variable. "
                f"{_ZIP} To keep this reading without the warning, stack them in one array."
            )
    return pairs


def _leaf_pairs(path: str, leaf: Any) -> np.ndarray:
    """A tuple of two is (low, high), each a number or an array; anything else has pairs on its last axis."""
    where, leaf = f"bounds{path}", _without_variables(leaf)
    if _is_scipy_bounds(leaf):
        leaf = (leaf.lb, leaf.ub)
    if isinstance(leaf, tuple) and len(leaf) == 2 and not any(isinstance(end, tuple) for end in leaf):
        low, high = leaf
        if is_labelled(low) and is_labelled(high):
            high = in_order(f"The high end of {where}", high, tuple(low.axes[-1]))
            if is_frame(low) and is_frame(high):
                high = in_order(f"The high end of {where}", high.T, tuple(low.index)).T
        low, high = _as_floats(where, low), _as_floats(where, high)
        try:
            return np.stack(np.broadcast_arrays(low, high), axis=-1)
        except ValueError:
            raise ValueError(
                f"{where} has a low of shape {low.shape} and a high of shape {high.shape}."
            ) from None
    pairs = _as_pairs(where, leaf)
    if pairs.shape[-1:] != (2,):
        raise ValueError(f"{where} must be (low, high) or an array of such pairs, got shape {pairs.shape}.")
    return pairs


def _flat_space(bounds: Any) -> Space:
    pairs = _as_pairs("bounds", _without_variables(bounds))
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        hint = " For one variable write [(low, high)]." if pairs.shape == (2,) else ""
        hint = f" {_ZIP}" if pairs.ndim == 2 else hint
        raise ValueError(f"bounds must be {_FORMS}; got shape {pairs.shape}.{hint}")
    labels = labels_of(bounds.index) if is_frame(bounds) else None
    variables = tuple(_variables(bounds)) if _has_variables(bounds) else None
    return Space(pairs[:, 0], pairs[:, 1], labels=labels, variables=variables)


def _paths_as_written(node: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """The leaves' paths, with the keys of each dict in the user's order."""
    if node is None:
        return
    children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    if (path and _is_leaf(node)) or (children and not children[0][0]):
        yield path
        return
    if isinstance(node, Mapping):
        places = {name: place for place, name in enumerate(node)}
        children.sort(key=lambda child: places.get(getattr(child[0][0], "key", None), 0))
    for keys, child in children:
        yield from _paths_as_written(child, path + keys)


def _tree_space(bounds: Any) -> Space:
    leaves, treedef = jax.tree.flatten_with_path(
        bounds, is_leaf=lambda node: node is not bounds and _is_leaf(node)
    )
    paths = tuple(jax.tree_util.keystr(path) for path, _ in leaves)
    parts = [_leaf_pairs(path, leaf) for path, (_, leaf) in zip(paths, leaves, strict=True)]
    pairs = np.concatenate([np.empty((0, 2)), *(part.reshape(-1, 2) for part in parts)])
    layout = Layout(treedef, tuple(part.shape[:-1] for part in parts), paths)
    kinds = [
        kind
        for (_, leaf), part in zip(leaves, parts, strict=True)
        for kind in _variables(leaf if _has_variables(leaf) else part)
    ]
    space = Space(pairs[:, 0], pairs[:, 1], layout, variables=tuple(kinds) if any(kinds) else None)
    places = {path: place for place, (path, _) in enumerate(leaves)}
    order = [places[path] for path in _paths_as_written(bounds)]
    if order == sorted(order):
        return space
    coordinates = np.split(np.arange(len(pairs)), np.cumsum([part.size // 2 for part in parts]))
    return dataclasses.replace(space, written_order=np.concatenate([coordinates[leaf] for leaf in order]))


def _flattened(bounds: Any) -> Space:
    if isinstance(bounds, Space):
        return bounds
    if _is_scipy_bounds(bounds):
        bounds = _leaf_pairs("", bounds).reshape(-1, 2)
    elif isinstance(bounds, Iterator | ValuesView):
        bounds = list(bounds)
    return _flat_space(bounds) if _is_flat(bounds) else _tree_space(bounds)


def parse_bounds(bounds: Any, dtype: np.dtype) -> Space:
    space = _flattened(bounds)
    if space.dim == 0:
        raise ValueError(f"bounds is empty: give {_FORMS}.")
    low, high = space.low, space.high
    space.refuse_where(np.isnan(low) | np.isnan(high), "NaN and None are no bounds; give two finite numbers")
    space.refuse_where(np.isinf(low) | np.isinf(high), "the search needs a finite box, not an infinite one")
    space.refuse_where(low > high, "they are reversed; give (low, high) for each variable")
    largest = float(np.finfo(dtype).max) / _HEADROOM
    space.refuse_where(
        np.maximum(np.abs(low), np.abs(high)) > largest,
        f"mutation would overflow {dtype}; rescale the variable to within ±{largest:.0e}",
    )
    tiny = float(np.finfo(dtype).tiny)
    space.refuse_where(space.are(Log) & (low < tiny), f"{dtype} has no numbers below {tiny:.1e}; raise low")
    return space
