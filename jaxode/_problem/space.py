"""The search space: one flat box, and how it maps to the parameters as the user wrote them."""

import dataclasses
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxode._problem.arrays import in_order, is_frame, is_labelled, is_series, labels_of, refuse_masked
from jaxode._problem.variables import Choice, Variable, index_of

if TYPE_CHECKING:
    from jaxode._problem.encoding import Encoding


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a flat vector maps to the user's pytree of parameters."""

    treedef: Any
    shapes: tuple[tuple[int, ...], ...]
    paths: tuple[str, ...]

    def unflatten(self, x: Any) -> Any:
        """Leading axes of `x` are kept on every leaf."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(x[..., start:stop].reshape(x.shape[:-1] + shape)[()])
            start = stop
        return self.treedef.unflatten(leaves)

    def coordinate(self, index: int) -> str:
        for path, shape in zip(self.paths, self.shapes, strict=True):
            if index < math.prod(shape):
                return f"x{path}" + "".join(f"[{i}]" for i in np.unravel_index(index, shape))
            index -= math.prod(shape)
        raise IndexError(index)


def unflatten(layout: "Layout | Encoding | None", x: Any) -> Any:
    return x if layout is None else layout.unflatten(x)


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """The bounds as the user wrote them. A choice runs over the indices of its options."""

    low: np.ndarray
    high: np.ndarray
    layout: Layout | None = None
    written_order: np.ndarray | None = None
    """The coordinates in the order of the user's bounds, if that is another: JAX sorts the keys of a dict."""
    labels: tuple[Any, ...] | None = None
    """The coordinates' names, if the bounds came from pandas."""
    variables: tuple[Variable | None, ...] | None = None
    """Each coordinate's Log, Integer or Choice, if any has one."""

    @property
    def dim(self) -> int:
        return len(self.low)

    def coordinate(self, index: int) -> str:
        return f"coordinate {index}" if self.layout is None else self.layout.coordinate(index)

    def are(self, kind: Any) -> np.ndarray:
        """Marks the coordinates whose variable is of that class."""
        if self.variables is None:
            return np.zeros(self.dim, bool)
        return np.array([isinstance(own, kind) for own in self.variables])

    def refuse_where(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            index = int(np.argmax(wrong))
            pair = f"({self.low[index]:g}, {self.high[index]:g})"
            raise ValueError(f"The bounds of {self.coordinate(index)} are {pair}: {problem}.")

    def _structured(self, what: str, value: Any) -> Any:
        """A Series or a DataFrame's columns, matched to the parameters by name."""
        if self.layout is None or not is_labelled(value):
            return in_order(what, value, self.labels)
        return dict(value.items())

    def columns(self, what: str, matrix: Any) -> np.ndarray:
        """A matrix with a column for each coordinate as the user wrote them, with those of the flat box."""
        if is_frame(matrix) and self.layout is not None and labels_of(matrix.columns) is not None:
            return dataclasses.replace(self, variables=None).points(what, matrix, several=True)
        matrix = np.atleast_2d(np.asarray(in_order(what, matrix, self.labels), float))
        if self.written_order is None or matrix.shape[1] != self.dim:
            return matrix
        return matrix[:, np.argsort(self.written_order)]

    def _with_indices(self, what: str, parts: list[Any], shapes: Any, several: bool) -> list[Any]:
        """The parts of the user's points, with each choice replaced by its index."""

        def convert(value: Any, places: np.ndarray) -> Any:
            if not choices[places].any():
                return value
            if places.ndim:
                if not isinstance(value, Collection) or len(value) != len(places):
                    raise ValueError(f"{value!r} stands where the bounds have {len(places)} variables.")
                return list(map(convert, value, places))
            choice: Any = (self.variables or ())[places]
            if (index := index_of(choice, value)) is None:
                raise _NoSuchOptionError(
                    f"{what} has {value!r} for {self.coordinate(int(places))}: give one of its options, "
                    f"{list(choice.options)}."
                )
            return index

        choices, found, start = self.are(Choice), [], 0
        for part, shape in zip(parts, shapes, strict=True):
            places = np.arange(start, start := start + math.prod(shape)).reshape(shape)
            if several and choices[places].any():
                rows = part.to_numpy(object) if is_frame(part) else part
                found.append([convert(row, places) for row in rows])
            else:
                found.append(convert(part, places))
        return found

    def points(self, what: str, value: Any, *, several: bool) -> np.ndarray:
        """The user's point, or stack of points, as rows of a matrix."""
        shapes = ((self.dim,),) if self.layout is None else self.layout.shapes
        value = self._structured(what, value)
        try:
            parts = [value] if self.layout is None else self.layout.treedef.flatten_up_to(value)
            arrays = [np.asarray(part, float) for part in self._with_indices(what, parts, shapes, several)]
        except _NoSuchOptionError as error:
            raise ValueError(str(error)) from None
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{what} must hold numbers, in the same structure as the bounds: {error}"
            ) from None
        refuse_masked(what, parts, "fill them in with .filled(), or leave those points out")
        if any(np.isnan(array).any() for array in arrays):
            raise ValueError(f"{what} holds NaN or None: give a number for every parameter that has bounds.")
        indexes = [part.index for part in parts if several and is_series(part)]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise ValueError(f"The Series in {what} have different indexes: join them in one DataFrame.")
        rows = arrays[0].shape[:1] if several else ()
        for array, shape in zip(arrays, shapes, strict=True):
            if array.shape != rows + shape or 0 in rows:
                expected = ("members", *shape) if several else shape
                raise ValueError(f"{what} must have shape {expected} to match the bounds, got {array.shape}.")
        return np.concatenate([array.reshape(math.prod(rows), -1) for array in arrays], axis=1)

    def integer_mask(self, integrality: Any) -> np.ndarray:
        """One flag per coordinate. In a dict, parameters that are left out are continuous."""
        integrality = self._structured("integrality", integrality)
        refuse_masked("integrality", jax.tree.leaves(integrality), "fill them in with .filled(False)")
        try:
            if self.layout is None or isinstance(integrality, bool):
                flags = np.broadcast_to(np.asarray(integrality, float), self.dim)
            else:
                zeros = self.layout.unflatten(np.zeros(self.dim))
                parts = self.layout.treedef.flatten_up_to(_completed(integrality, zeros))
                pairs = zip(parts, self.layout.shapes, strict=True)
                flags = np.concatenate([np.broadcast_to(np.asarray(p, float), s).ravel() for p, s in pairs])
        except (TypeError, ValueError):
            flags = np.array(np.nan)
        if not np.isin(flags, (0, 1)).all():
            raise ValueError(
                f"integrality must be True or False for each of the {self.dim} coordinates, in the same "
                f"structure as the bounds; got {integrality!r}."
            )
        return flags.astype(bool)


class _NoSuchOptionError(Exception):
    pass


def inward(space: Space, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The box in `dtype`, rounded so that it does not grow wherever that is possible."""
    low, high = space.low.astype(dtype), space.high.astype(dtype)
    inner_low = np.where(low < space.low, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > space.high, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)


class Box(NamedTuple):
    """The space as the engine sees it, in the run's precision. `StepParameters` has the same fields."""

    low: np.ndarray
    high: np.ndarray
    start_low: np.ndarray
    start_high: np.ndarray
    integers: np.ndarray | None = None

    def samples(self, count: int) -> np.ndarray:
        """Points to check a function at: one in each slice of every coordinate, and one near either end."""
        low, high, generator = self.start_low, self.start_high, np.random.default_rng(0)
        slices = generator.permuted(np.tile(np.arange(count - 2), (len(low), 1)), axis=1).T
        inside = (slices + generator.uniform(0.05, 0.95, slices.shape)) / (count - 2)
        edge = generator.uniform(0.001, 0.01, len(low))
        shares = np.vstack([inside, edge, 1 - edge])
        points = (1 - shares) * low + shares * high
        if self.integers is not None:
            points = np.where(self.integers, points.round(), points)
        return np.clip(points.astype(low.dtype), low, high)


def _completed(partial: Any, full: Any) -> Any:
    if isinstance(partial, dict) and isinstance(full, dict):
        return full | {name: _completed(value, full.get(name)) for name, value in partial.items()}
    return partial
