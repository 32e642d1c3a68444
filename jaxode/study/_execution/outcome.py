"""What a cell stores beside its trials: facts about its function and its run, and its constraints' values."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import jax
import numpy as np

from jaxode._version import __version__
from jaxode.study._core import Problem, Program, TracedObjective, compiled
from jaxode.study._description.cell import Cell
from jaxode.study._description.protocols import BEST_KNOWN_DIGITS


def facts_of(cell: Cell, seconds: float, code: dict[str, Any], problem: Problem) -> dict[str, Any]:
    function = cell.problem.function()
    f_opt, target, floor = function.f_opt, cell.problem.goal(function), function.error_floor
    own: dict[str, Any] = {"centred": True} if "centred" in function.properties else {}
    if problem.is_constrained:
        own["equality_tol"] = problem.equality_tol
        floor = max(floor, abs(f_opt or 0) / 10**BEST_KNOWN_DIGITS)
    has_own_constraints = cell.problem.options.keys() & {"constraints", "equality_tol"}
    is_altered = has_own_constraints and not cell.problem.is_plain_callable()
    return {
        "name": function.name,
        "f_opt": None if f_opt is None else float(f_opt),
        "target": None if target is None else float(target),
        "error_floor": float(floor),
        "official": function.official and not is_altered,
        "seconds": seconds,
        "code": code,
        "environment": {**_versions(), "device": problem.devices[0].device_kind, "dtype": problem.dtype.name},
        **own,
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxode": __version__, **libraries, "python": platform.python_version()}


def as_searched(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Stored points in the coordinates of the search, which differ for a Log or a Choice."""
    return problem.encoding.from_numbers(points) if problem.encoding else points


def stored_constraints(problem: Problem, points: np.ndarray) -> dict[str, np.ndarray]:
    """A cell's arrays of g and h at its stored points. They are NaN for a trial without a point."""
    if not problem.is_constrained:
        return {}
    is_defined = np.isfinite(points).all(axis=1, keepdims=True)
    points = np.where(is_defined, points, problem.numbers(problem.space.high[None]))
    g, h = ConstraintValues(problem)(as_searched(problem, points))
    return {"inequalities": np.where(is_defined, g, np.nan), "equalities": np.where(is_defined, h, np.nan)}


class ConstraintValues:
    """A problem's constraints in the standard form, g(x) <= 0 and h(x) = 0, in the order of its own.

    An output with two finite limits gives two inequalities, the lower limit's first.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._programs: dict[int, Program] = {}

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and h, each with a row for each point."""
        with self._problem.context():
            outputs = self._outputs(np.asarray(points, self._problem.dtype))
        g, h = [], []
        for output, constraint in zip(outputs, self._problem.constraints, strict=True):
            low, high = (np.broadcast_to(end, output.shape[1]) for end in constraint.limits[:2])
            is_limit = np.isfinite([low, high]).T & (low != high)[:, None]
            with np.errstate(invalid="ignore"):
                g.append(np.stack([low - output, output - high], axis=2)[:, is_limit])
                h.append((output - low)[:, low == high])
        return np.hstack(g), np.hstack(h)

    def _outputs(self, points: np.ndarray) -> list[np.ndarray]:
        objective: Any = self._problem.objective
        if not isinstance(objective, TracedObjective):
            by_point = [objective._constraint_outputs(points, row, 0) for row in range(len(points))]
            return [np.concatenate(own) for own in zip(*by_point, strict=True)]
        rows = 1 if len(points) == 1 else max(32, 1 << (len(points) - 1).bit_length())  # few programs
        code, args = objective.code, (np.resize(points, (rows, points.shape[1])), objective.data, ())

        def of_batch(*args: Any) -> list[jax.Array]:
            return code.constraint_outputs(*args)

        if rows not in self._programs:
            devices = self._problem.devices[:1]
            self._programs[rows] = compiled(("constraints", code), of_batch, args, devices, one_core=True)
        return [np.asarray(output, float)[: len(points)] for output in self._programs[rows](*args)]
