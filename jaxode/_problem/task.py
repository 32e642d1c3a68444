"""Checking the box, the budget and the stopping rules, and packing them as a `Task`."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxode._engine.state import Task, Traced
from jaxode._problem.space import Space
from jaxode._util import checks
from jaxode._util.warn import warn

_HISTORY_MARKS = 128
_MOSTLY_GIVEN = 0.9
EVALS_PER_DIMENSION = 10_000


def checked_budget(max_evals: Any, dim: int) -> int:
    if max_evals is None:
        return min(EVALS_PER_DIMENSION * dim, 2 * 10**9)
    return checks.whole_number("max_evals", max_evals, 1, 2 * 10**9)


def _inward(space: Space, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The box in `dtype`, rounded so that it does not grow wherever that is possible."""
    low, high = space.low.astype(dtype), space.high.astype(dtype)
    inner_low = np.where(low < space.low, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > space.high, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)


def _widened(space: Space, integers: np.ndarray, dtype: np.dtype) -> Space:
    """Give the first and the last integer as wide a share of the box as the others."""
    first, last = np.ceil(space.low), np.floor(space.high)
    space.refuse_where(integers & (first > last), "they hold no integer; widen them, or change integrality")
    exact = 2.0 ** (np.finfo(dtype).nmant - 1)
    space.refuse_where(
        integers & (np.maximum(-first, last) > exact), f"{dtype} handles integers up to {exact:.0f}"
    )
    low, high = np.where(integers, first - 0.5, space.low), np.where(integers, last + 0.5, space.high)
    return dataclasses.replace(space, low=low, high=high)


def _first_members(
    space: Space, x0: Any, initial_population: Any, size: int, bounded: bool
) -> np.ndarray | None:
    parts = []
    for what, value in (("x0", x0), ("initial_population", initial_population)):
        if value is None:
            continue
        points = space.points(what, value, several=what != "x0")
        wrong = ~np.isfinite(points) | (bounded & ((points < space.low) | (points > space.high)))
        for point, outside in zip(points, wrong, strict=True):
            space.refuse_where(
                outside, f"{what} lies outside them, at {point[np.argmax(outside)]:g}; move it inside"
            )
        parts.append(points)
    if not parts:
        return None
    if len(parts[-1]) > size:
        raise ValueError(
            f"initial_population has {len(parts[-1])} members but the algorithm's population is {size}: "
            f"give the algorithm population_size={len(parts[-1])}."
        )
    members = np.concatenate([parts[0], parts[1][1:]]) if len(parts) == 2 else parts[0]
    if len(members) >= _MOSTLY_GIVEN * size:
        warn_of_no_spread("initial_population", space, members)
    return members


def warn_of_no_spread(what: str, space: Space, members: np.ndarray) -> None:
    """Offspring are made from differences between members, so they stay where all members agree."""
    rounding = 4 * np.spacing(np.abs(members).max(axis=0))
    stuck = np.flatnonzero((np.ptp(members, axis=0) <= rounding) & (space.low < space.high))
    if len(stuck):
        names = ", ".join(map(space.coordinate, stuck[:3])) + (", ..." if len(stuck) > 3 else "")
        warn(
            f"{what} has no spread in {names}, so the search can hardly move there. "
            "Pass a single guess as x0, add noise to the members, or fix a coordinate with equal bounds."
        )


@functools.lru_cache(maxsize=64)
def _usual_marks(size: int, max_evals: int) -> np.ndarray:
    """Half of the marks suit runs that reach a target early, half suit a linear axis."""
    half = _HISTORY_MARKS // 2
    marks = np.concatenate([np.geomspace(size, max_evals, half), np.linspace(size, max_evals, half)])
    return np.sort(np.round(marks)).astype(np.int32)


def _history_marks(history_evals: Any, size: int, max_evals: int) -> np.ndarray:
    if history_evals is None:
        return _usual_marks(size, max_evals).copy()
    if np.ndim(history_evals) != 1 or not len(history_evals):
        raise ValueError(f"history_evals must be a sequence of evaluation counts, got {history_evals!r}.")
    marks = np.array(
        [checks.whole_number("Each of history_evals", mark, 1) for mark in history_evals], np.int32
    )
    if np.any(np.diff(marks) < 0):
        raise ValueError("history_evals must be in increasing order: sort it.")
    return marks


def target_value(target: float | None, dtype: np.dtype, optimum: float = 0.0) -> np.ndarray:
    """The largest number in `dtype` that is no further than `target` above `optimum`."""
    if target is None:
        return np.array(np.nan, dtype)
    with np.errstate(over="ignore"):
        value = dtype.type(optimum + target)
    if float(value) - optimum > target:
        value = np.nextafter(value, dtype.type(-np.inf))
    return np.array(value)


def _traced(traces: Any) -> Traced | None:
    if traces is None or isinstance(traces, bool | Traced):
        return Traced(None) if traces is True else traces or None
    names = (traces,) if isinstance(traces, str) else tuple(traces) if np.iterable(traces) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f'traces must be True or names such as ["size", "diversity"], got {traces!r}.')
    return Traced(tuple(sorted(set(names)))) if names else None


def make_task(
    space: Space,
    dtype: np.dtype,
    *,
    size: int,
    max_evals: int,
    target: np.ndarray,
    start: Space | None = None,
    bounded: bool = True,
    x0: Any = None,
    initial_population: Any = None,
    integrality: Any = None,
    history_evals: Any = None,
    f_tol: float | None = None,
    x_tol: float | None = None,
    patience: int | None = None,
    traces: Any = False,
) -> Task:
    first_members = _first_members(space, x0, initial_population, size, bounded)
    start = start or space
    integers = None if integrality is None else space.integer_mask(integrality)
    if integers is not None and integers.any():
        space, start = _widened(space, integers, dtype), _widened(start, integers, dtype)
    else:
        integers = None
    low, high = _inward(space, dtype) if bounded else np.full((space.dim, 2), [-np.inf, np.inf], dtype).T
    start_low, start_high = _inward(start, dtype)
    fields: dict[str, Any] = {
        "low": low,
        "high": high,
        "start_low": start_low,
        "start_high": start_high,
        "max_evals": np.int32(max_evals),
        "target": target,
        "history_evals": _history_marks(history_evals, size, max_evals),
        "first_members": None if first_members is None else np.clip(first_members.astype(dtype), low, high),
        "integers": integers,
        "f_tol": None if f_tol is None else dtype.type(checks.number("f_tol", f_tol, 0)),
        "x_tol": None if x_tol is None else dtype.type(checks.number("x_tol", x_tol, 0, 1)),
        "patience": None if patience is None else np.int32(checks.whole_number("patience", patience, 1)),
        "width": high - low,
        "traced": _traced(traces),
    }
    return Task(**fields)
