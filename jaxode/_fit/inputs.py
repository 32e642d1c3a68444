"""The data and the bounds of a fit, checked, as arrays with a row for each curve."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxode._problem.arrays import is_frame, is_labelled, is_series, real_array
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.space import Layout, Space
from jaxode._problem.variables import Choice, Integer, Log
from jaxode._util.warn import warn


@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    y: np.ndarray
    """(curves, points), with NaN at a missing point."""
    sigma: np.ndarray | None
    """Likewise."""
    whitener: np.ndarray | None
    """For a covariance matrix of the points, the matrix that makes their errors independent and of size 1."""
    shape: tuple[int, ...]
    """Of one curve, as the model returns it."""
    is_batch: bool

    def weighted(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """These curves' y and 1/sigma², both 0 at a missing point."""
        present = ~np.isnan(self.y[rows])
        y = np.where(present, self.y[rows], 0)
        if self.whitener is not None:
            return y @ self.whitener.T, present * 1.0
        return y, np.where(present, 1.0 if self.sigma is None else self.sigma[rows] ** -2.0, 0)


def _numbers(what: str, value: Any) -> np.ndarray:
    try:
        return real_array(what, value)
    except TypeError:
        raise TypeError(
            f"{what} must be an array of real numbers. Fill curves of unequal length up with NaN, and put "
            "the real and imaginary parts of complex data side by side."
        ) from None


def read_data(x: Any, y: Any, sigma: Any) -> Data:
    series = [value for value in (x, y, sigma) if is_labelled(value)] if is_series(y) else []
    if any(not s.index.equals(y.index) and set(s.index) == set(y.index) for s in series):
        raise ValueError("x, y and sigma have their labels in different orders: apply .sort_index() to each.")
    y = _numbers("y", y)
    if y.ndim == 0 or y.size == 0:
        raise ValueError(f"y must hold a curve, or a curve in each row; got shape {y.shape}.")
    is_batch = y.ndim > 1
    shape = y.shape[is_batch:]
    flat = y.reshape(-1, math.prod(shape))
    if sigma is None:
        return Data(flat, None, None, shape, is_batch)
    sigma = _numbers("sigma", sigma)
    if sigma.shape == (flat.shape[1],) * 2 and sigma.shape not in (y.shape, shape):
        return Data(
            flat, np.broadcast_to(np.diag(sigma) ** 0.5, flat.shape), _whitener(sigma, flat), shape, is_batch
        )
    if is_batch and sigma.shape == y.shape[:1] != shape:
        sigma = sigma.reshape(-1, *[1] * len(shape))
    try:
        sigma = np.broadcast_to(sigma, y.shape)
    except ValueError:
        raise ValueError(
            f"sigma has shape {sigma.shape} and y has shape {y.shape}. Give one number, one for each point, "
            "one for each curve, an array like y, or the points' covariance matrix."
        ) from None
    return Data(flat, sigma.reshape(flat.shape), None, shape, is_batch)


def _whitener(covariance: np.ndarray, y: np.ndarray) -> np.ndarray:
    present = ~np.isnan(y).all(axis=0)
    if np.isnan(y[:, present]).any():
        raise ValueError("With a covariance matrix for sigma, all curves must miss the same points.")
    whitener, block = np.zeros_like(covariance), np.ix_(present, present)
    try:
        if not np.allclose(covariance[block], covariance[block].T, atol=1e-9 * covariance[block].max()):
            raise np.linalg.LinAlgError
        whitener[block] = np.linalg.inv(np.linalg.cholesky(covariance[block]))
    except np.linalg.LinAlgError:
        raise ValueError(
            "A square sigma is the points' covariance matrix, so it must be symmetric and positive definite."
        ) from None
    return whitener


def usable_curves(data: Data, free: np.ndarray, *, counts: bool, needs_spare_point: bool) -> np.ndarray:
    """Which curves can be fitted. The others get a warning, or an error if no curve is left."""
    present = ~np.isnan(data.y)
    faults = {
        "y is infinite; write NaN for a missing point": np.isinf(data.y).any(axis=1),
        "there are too few points: {points} for {free} free parameters; a fit needs "
        + ("more points than" if needs_spare_point else "as many points as")
        + " parameters, so fix some with equal bounds": present.sum(axis=1) < free + needs_spare_point,
        'y is negative, and loss="poisson" takes counts': counts & (data.y < 0).any(axis=1),
    }
    if data.sigma is not None:
        fault = "sigma must be positive and finite at every point; write NaN in y to leave a point out"
        faults[fault] = (present & ~((data.sigma > 0) & np.isfinite(data.sigma))).any(axis=1)
    usable = ~np.any(list(faults.values()), axis=0)
    for fault, wrong in faults.items():
        if wrong.any():
            first = int(np.argmax(wrong))
            text = fault.format(points=present[first].sum(), free=free[first])
            if not usable.any():
                hint = f" Each row of y is a curve, and y has shape {(len(data.y), *data.shape)}."
                raise ValueError(f"Nothing can be fitted: {text}." + hint * data.is_batch)
            warn(f"{wrong.sum()} of {len(wrong)} curves are not fitted. In curve {first}, {text}.")
    return usable


def as_x(x: Any) -> Any:
    """Numbers become floats, as in `curve_fit`. A table stays one, and a tuple or a dict keeps its parts."""
    if isinstance(x, Mapping):
        return {name: as_x(part) for name, part in x.items()}
    if isinstance(x, tuple) and any(map(np.ndim, x)):
        return tuple(map(as_x, x))
    return x if is_frame(x) else _numbers("x", x)


def readings_of_x(x: Any, data: Data) -> Iterator[tuple[Any, bool]]:
    """x, and whether it has a row for each curve. Two columns and two curves can be read either way."""
    count, x = len(data.y), as_x(x)

    def is_own(part: Any) -> bool:
        return part.shape[:1] == (count,) and (part.ndim > 1 or part.shape != data.shape)

    def with_rows(part: np.ndarray) -> np.ndarray:
        return part if is_own(part) else np.broadcast_to(part, (count, *part.shape))

    parts = jax.tree.leaves(x)
    if data.is_batch and any(is_own(part) and data.shape[0] in part.shape[1:] for part in parts):
        yield jax.tree.map(lambda part: with_rows(np.asarray(part, float)), x), True
    yield x, False


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    space: Space
    """Of one curve, in the user's units."""
    low: np.ndarray
    """(curves, parameters), and likewise `high`."""
    high: np.ndarray
    is_log: np.ndarray

    @property
    def free(self) -> np.ndarray:
        """The places of the parameters that are free in any curve."""
        return np.flatnonzero((self.low < self.high).any(axis=0))

    @property
    def order(self) -> np.ndarray:
        """The places of the parameters as the user wrote them."""
        return np.arange(self.space.dim) if self.space.written_order is None else self.space.written_order

    def names(self) -> list[str]:
        layout = self.space.layout
        if layout is None:
            return [str(label) for label in self.space.labels or (f"p{i}" for i in range(self.space.dim))]
        paths = jax.tree.leaves_with_path(layout.treedef.unflatten(range(len(layout.shapes))))
        return [
            jax.tree_util.keystr(path, simple=True, separator=".") + "".join(f"[{i}]" for i in index)
            for (path, _), shape in zip(paths, layout.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def guesses(self, guess: Any, is_batch: bool) -> np.ndarray:
        """A row for each curve. Each part of the guess may have a leading axis, or hold for all curves."""
        space, count = self.space, len(self.low)
        shapes = [(space.dim,)] if space.layout is None else space.layout.shapes
        try:
            points = space.points("guess", guess, several=False)
        except ValueError:
            if not is_batch:
                raise
            if space.layout is not None and isinstance(guess, Mapping):
                try:
                    parts = zip(space.layout.treedef.flatten_up_to(guess), shapes, strict=True)
                    guess = space.layout.treedef.unflatten(np.broadcast_to(p, (count, *s)) for p, s in parts)
                except ValueError as error:
                    raise ValueError(
                        f"guess must match the bounds, or have a row for each curve: {error}"
                    ) from None
            points = space.points("guess", guess, several=True)
        if len(points) not in (1, count):
            raise ValueError(f"guess has {len(points)} rows, and y has {count} curves.")
        points = np.where(self.low == self.high, self.low, points)
        for row, place in np.argwhere((points < self.low) | (points > self.high))[:1]:
            raise ValueError(
                f"The guess for {self.names()[place]}{f' of curve {row}' * is_batch} is "
                f"{points[row, place]:g}, outside its bounds "
                f"({self.low[row, place]:g}, {self.high[row, place]:g})."
            )
        return points


def _parsed(bounds: Any, dtype: np.dtype) -> tuple[Space, np.ndarray]:
    """The box in the user's units, and which of its sides are logarithmic."""
    space = parse_bounds(bounds, dtype)
    space.refuse_where(
        space.are(Integer | Choice),
        "fit needs continuous parameters; fit once for each value, or use minimize",
    )
    return space, space.are(Log)


def readings_of_bounds(bounds: Any, data: Data, dtype: np.dtype) -> Iterator[Parameters]:
    """Ends that are arrays as long as the batch may be those of one array of parameters, or of each curve."""
    count = len(data.y)
    if data.is_batch and getattr(bounds, "ndim", 0) == 3:
        if bounds.shape[::2] != (count, 2):
            raise ValueError(
                f"bounds has shape {bounds.shape}; for these curves give ({count}, parameters, 2)."
            )
        whole, (space, is_log) = _parsed(bounds.reshape(-1, 2), dtype)[0], _parsed(bounds[0], dtype)
        yield Parameters(space, whole.low.reshape(count, -1), whole.high.reshape(count, -1), is_log)
        return
    is_listed = data.is_batch and _is_one_for_each_curve(bounds, count)
    may_be_own = is_listed
    if not is_listed or count < data.y.shape[1]:
        space, is_log = _parsed(bounds, dtype)
        shapes = () if space.layout is None else space.layout.shapes
        may_be_own |= data.is_batch and any(shape[:1] == (count,) for shape in shapes)
        if not may_be_own or (count > 1 and space.dim < data.y.shape[1]):
            low, high = (np.broadcast_to(end, (count, space.dim)) for end in (space.low, space.high))
            yield Parameters(space, low, high, is_log)
    if may_be_own:
        yield _listed(bounds, dtype) if is_listed else _by_curve(space, is_log, count)


def _listed(bounds: list[Any], dtype: np.dtype) -> Parameters:
    spaces, logs = zip(*(_parsed(own, dtype) for own in bounds), strict=True)
    if len({(space.layout, *is_log) for space, is_log in zip(spaces, logs, strict=True)}) > 1:
        raise ValueError("The bounds of all curves must name the same parameters, on the same scales.")
    return Parameters(
        spaces[0], np.array([s.low for s in spaces]), np.array([s.high for s in spaces]), logs[0]
    )


def _is_one_for_each_curve(bounds: Any, count: int) -> bool:
    if not isinstance(bounds, list) or len(bounds) != count:
        return False
    return all(
        isinstance(own, Mapping)
        or (isinstance(own, list | np.ndarray) and len(own) and not np.isscalar(own[0]))
        for own in bounds
    )


def _by_curve(whole: Space, is_log: np.ndarray, count: int) -> Parameters:
    assert whole.layout is not None
    treedef, paths = whole.layout.treedef, whole.layout.paths
    parts = treedef.flatten_up_to(whole.layout.unflatten(np.arange(whole.dim)))
    parts = [p if p.shape[:1] == (count,) else np.broadcast_to(p, (count, *p.shape)) for p in parts]
    places = np.concatenate([part.reshape(count, -1) for part in parts], axis=1)
    shapes, first = tuple(part.shape[1:] for part in parts), places[0]
    is_flat = not any(shapes) and treedef in map(jax.tree.structure, ([0] * len(parts), (0,) * len(parts)))
    order = None if whole.written_order is None else np.argsort(np.argsort(whole.written_order)[first])
    space = Space(
        whole.low[first], whole.high[first], None if is_flat else Layout(treedef, shapes, paths), order
    )
    return Parameters(space, whole.low[places], whole.high[places], is_log[first])
