"""From the box that the engine searches to the variables as the user wrote them, and back.

The engine sees the exponent of a `Log` and the index of a `Choice`, and need not see a fixed variable at all.
"""

import dataclasses
import math
from functools import cached_property
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxode._problem.space import Space, inward, unflatten
from jaxode._problem.variables import Choice, Integer, Log, MixedArray, is_numeric, object_array


def _xp(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def _put(x: Any, columns: np.ndarray, values: Any) -> Any:
    if isinstance(x, jax.Array):
        return x.at[..., columns].set(values.astype(x.dtype))
    x = np.array(x)
    x[..., columns] = values
    return x


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Encoding:
    """It stands in the place of a `Layout` in the engine's space. Methods keep the leading axes of points."""

    bounds: Space
    dtype: np.dtype
    dropped: tuple[int, ...] = ()
    """The fixed coordinates of `bounds` that the engine does not see."""
    view: Literal["objects", "floats", "indices"] = "objects"
    """What `unflatten` makes of an Integer or a Choice. A traced function gets floats, or if it indexes with
    them, integer arrays."""

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        bounds = self.bounds
        ends = bounds.low.tobytes(), bounds.high.tobytes()
        return *ends, bounds.layout, bounds.variables, self.dtype, self.dropped, self.view

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Encoding) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key[:2])

    @cached_property
    def free(self) -> np.ndarray:
        """For each of the engine's coordinates, its place in `bounds`."""
        return np.setdiff1d(np.arange(self.bounds.dim), self.dropped).astype(np.int32)

    @cached_property
    def _logs(self) -> np.ndarray:
        return np.flatnonzero(self.bounds.are(Log)).astype(np.int32)

    @cached_property
    def _whole(self) -> np.ndarray:
        return np.flatnonzero(self.bounds.are(Integer | Choice)).astype(np.int32)

    @cached_property
    def _choices(self) -> dict[int, Choice]:
        return {at: kind for at, kind in enumerate(self.bounds.variables or ()) if isinstance(kind, Choice)}

    @cached_property
    def opaque(self) -> list[int]:
        """The coordinates of `bounds` that are choices among other things than numbers."""
        return [at for at, choice in self._choices.items() if not is_numeric(choice, self.dtype)]

    @cached_property
    def _numeric_choices(self) -> tuple[np.ndarray, np.ndarray]:
        """Their coordinates, and a row of options for each, padded with its last."""
        rows = {at: choice.options for at, choice in self._choices.items() if at not in self.opaque}
        width = max(map(len, rows.values()), default=0)
        table = [row + row[-1:] * (width - len(row)) for row in rows.values()]
        return np.array(list(rows), np.int32), np.array(table, self.dtype)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return inward(self.bounds, self.dtype)

    @cached_property
    def scaled(self) -> Space:
        """All of `bounds` on the engine's scales."""
        low, high = (
            _put(end, self._logs, np.log10(end[self._logs]).astype(self.dtype))
            for end in (self.bounds.low, self.bounds.high)
        )
        return Space(low, high, self.bounds.layout)

    def _powers(self, exponents: Any) -> Any:
        """Ten to these powers, which is exactly a bound at either end of the box and never beyond one."""
        xp, logs = _xp(exponents), self._logs
        low, high = (end[logs] for end in self._ends)
        first, last = (end[logs].astype(self.dtype) for end in (self.scaled.low, self.scaled.high))
        # Unlike np.power, float_power rounds alike for arrays of every length.
        powers = np.float_power(10.0, exponents) if xp is np else jnp.power(10.0, exponents)
        inside = xp.where(exponents <= first, low, xp.where(exponents >= last, high, powers.clip(low, high)))
        # The slope stays that of the power, so that a polish can leave a bound.
        return inside if xp is np else lax.stop_gradient(inside) + (powers - lax.stop_gradient(powers))

    def _decoded(self, points: Any) -> Any:
        """All coordinates of `bounds` in their own units, with the index for a choice."""
        xp, x, (low, high) = _xp(points), points, self._ends
        if self.dropped:
            fixed = xp.asarray(inward(self.scaled, self.dtype)[0], points.dtype)
            x = _put(xp.broadcast_to(fixed, points.shape[:-1] + fixed.shape), self.free, points)
        if len(self._logs):
            x = _put(x, self._logs, self._powers(x[..., self._logs]))
        if len(whole := self._whole):
            x = _put(x, whole, xp.floor(x[..., whole] + 0.5).clip(low[whole], high[whole]))
        return x

    def numbers(self, points: Any) -> Any:
        """The engine's points as flat arrays in the user's units. An opaque choice stays an index."""
        x, (columns, table) = self._decoded(points), self._numeric_choices
        if not len(columns):
            return x
        rows = np.arange(len(columns), dtype=np.int32)
        return _put(x, columns, _xp(x).asarray(table)[rows, x[..., columns].astype(np.int32)])

    def encoded(self, x: Any) -> Any:
        """The engine's points for flat ones in the user's units, with the index for a choice."""
        if len(logs := self._logs):
            x = _put(x, logs, _xp(x).log10(x[..., logs].clip(self.bounds.low[logs], self.bounds.high[logs])))
        return x[..., self.free]

    def from_numbers(self, x: Any) -> Any:
        """The inverse of `numbers`. A choice becomes the nearest option."""
        columns, table = self._numeric_choices
        if len(columns):
            x = _put(x, columns, abs(x[..., columns, None] - table).argmin(axis=-1))
        return self.encoded(x)

    def unflatten(self, points: Any) -> Any:
        """The engine's points as the user's functions and the result get them."""
        layout, kinds = self.bounds.layout, self.bounds.variables
        if not len(self._whole) or kinds is None:
            return unflatten(layout, self.numbers(points))
        has_objects = self.view == "objects" and _xp(points) is np
        x = self._decoded(points) if has_objects else self.numbers(points)
        leaves, start = [], 0
        for shape in (x.shape[-1:],) if layout is None else layout.shapes:
            stop = start + math.prod(shape)
            leaf, own = x[..., start:stop], kinds[start:stop]
            if has_objects and any(isinstance(kind, Integer | Choice) for kind in own):
                is_stack = x.ndim > 1 and not shape and isinstance(own[0], Integer)
                leaf = leaf.astype(np.int64) if is_stack else _objects(leaf, own)
            elif self.view == "indices" and all(map(_holds_integers, own)):
                leaf = leaf.astype(f"i{self.dtype.itemsize}")
            leaves.append(leaf.reshape(x.shape[:-1] + shape)[()])
            start = stop
        return leaves[0] if layout is None else layout.treedef.unflatten(leaves)

    def coordinate(self, index: int) -> str:
        return self.bounds.coordinate(int(self.free[index]))


def _holds_integers(kind: Any) -> bool:
    if isinstance(kind, Choice):
        return all(isinstance(option, int | np.integer) for option in kind.options)
    return isinstance(kind, Integer)


def _objects(x: np.ndarray, kinds: tuple[Any, ...]) -> np.ndarray:
    found = x.astype(object)
    for column, kind in enumerate(kinds):
        if isinstance(kind, Integer):
            found[..., column] = x[..., column].astype(np.int64).astype(object)
        elif isinstance(kind, Choice):
            found[..., column : column + 1] = object_array(kind.options)[x[..., column, None].astype(int)]
    return found.view(MixedArray)
