"""Constraints in any accepted form, as `low <= function(x) <= high`."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxode._engine.state import MOST_SCALES, MOST_SIDES, EvaluationFields
from jaxode._problem.arrays import in_order, is_frame, is_series, labels_of, refuse_masked
from jaxode._problem.space import Space
from jaxode_functions import Function

_TOO_MANY = r"positional arguments? but \d+ (was|were) given"
_TOO_FEW = r"required positional argument|tuple index out of range|not enough values to unpack"


class Limits(NamedTuple):
    """The numbers of one constraint. A linear one has a `matrix` in place of a function."""

    low: Any
    high: Any
    matrix: Any = None


class Constraint(NamedTuple):
    function: Callable[..., Any] | None
    limits: Limits
    takes_args: bool = False


def _binds_x_alone(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # A builtin without a signature.
        pass
    return True


def _place_of_star_args(function: Callable[..., Any]) -> int | None:
    try:
        kinds = [parameter.kind for parameter in inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):
        return None
    return (
        kinds.index(inspect.Parameter.VAR_POSITIONAL) if inspect.Parameter.VAR_POSITIONAL in kinds else None
    )


def _called_as_it_allows(function: Callable[..., Any], args_first: bool) -> Callable[..., Any]:
    """`*args` in a signature may be a decorator's, around a function that takes x alone."""

    def call(x: Any, *args: Any) -> Any:
        first, second = (args, ()) if args_first else ((), args)
        try:
            return function(x, *first)
        except (TypeError, IndexError, ValueError) as error:
            if not re.search(_TOO_MANY if args_first else _TOO_FEW, str(error)):
                raise
        return function(x, *second)

    return call


def _with_args_rule(function: Callable[..., Any], has_args: bool) -> tuple[Callable[..., Any], bool]:
    """The function to call, and whether it receives the objective's args."""
    if not _binds_x_alone(function):
        return function, True
    place = _place_of_star_args(function) if has_args else None
    # In g(x, scale=2, *args) the first of the args would displace the default.
    if place is None or place > 1:
        return function, False
    return _called_as_it_allows(function, args_first=place == 1), True


def _with_outputs_in_order(label: str, function: Callable[..., Any], labels: Any) -> Callable[..., Any]:
    return lambda *arguments: in_order(f"The output of {label.lower()}", function(*arguments), labels)


def _limits(label: str, item: Any) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...] | None]:
    """The lower and upper limits, and the labels that they carry as Series."""
    ends = (item.lb, item.ub)
    refuse_masked(
        f"A limit of {label.lower()}", ends, "use .filled(-np.inf) for lb and .filled(np.inf) for ub"
    )
    labels = next((tuple(end.index) for end in ends if is_series(end)), None)
    low, high = np.broadcast_arrays(
        *(np.asarray(in_order(f"{label}'s ub", end, labels), float) for end in ends)
    )
    if not np.all(low <= high):
        raise ValueError(f"{label} needs lb <= ub and no NaN, got lb={item.lb} and ub={item.ub}.")
    return low.ravel(), high.ravel(), labels and labels_of(labels)


def _parse_one(label: str, item: Any, space: Space, has_args: bool) -> Constraint:
    if callable(item):
        function, takes_args = _with_args_rule(item, has_args)
        return Constraint(function, Limits(np.array(-np.inf), np.array(0.0)), takes_args)
    if not (hasattr(item, "lb") and hasattr(item, "ub")):
        raise TypeError(
            f"{label} must be a function g with g(x) <= 0 where x is feasible, or SciPy's LinearConstraint, "
            f"NonlinearConstraint or Bounds; got {type(item).__name__}."
        )
    low, high, labels = _limits(label, item)
    if hasattr(item, "fun"):
        function, takes_args = _with_args_rule(item.fun, has_args)
        function = function if labels is None else _with_outputs_in_order(label, function, labels)
        return Constraint(function, Limits(low, high), takes_args)
    matrix: Any = getattr(item, "A", None)
    what = f"The matrix of {label.lower()}"
    refuse_masked(what, matrix, "use .filled(0) where a variable takes no part")
    if is_frame(matrix):
        matrix = in_order(what, matrix.T, labels).T
    elif matrix is None or hasattr(matrix, "toarray"):
        matrix = np.eye(space.dim) if matrix is None else matrix.toarray()
    matrix = space.columns(what, matrix)
    if matrix.shape[1] != space.dim or low.size not in (1, len(matrix)):
        raise ValueError(
            f"{label} has {matrix.shape[1]} columns and {low.size} limits, but x has {space.dim} coordinates."
        )
    return Constraint(None, Limits(low, high, matrix))


def parse_constraints(constraints: Any, space: Space, *, has_args: bool) -> list[Constraint]:
    if constraints is None:
        return []
    items = enumerate(constraints if isinstance(constraints, list | tuple) else [constraints])
    return [_parse_one(f"Constraint {index}", item, space, has_args) for index, item in items]


def constraints_of(benchmark: Function) -> list[Constraint]:
    zero = np.array(0.0)
    inequalities = [Constraint(benchmark.inequalities, Limits(np.array(-np.inf), zero))] * bool(
        benchmark.n_inequalities
    )
    return inequalities + [Constraint(benchmark.equalities, Limits(zero, zero))] * bool(
        benchmark.n_equalities
    )


def fields_of(constraints: Sequence[Constraint]) -> EvaluationFields:
    return EvaluationFields(
        bool(constraints), any(np.any(c.limits.low == c.limits.high) for c in constraints)
    )


def check_width(index: int, width: int, limits: Limits) -> None:
    if limits.low.size not in (1, width):
        raise ValueError(f"Constraint {index} returns {width} values but has {limits.low.size} limits.")


def folded(xp: Any, excess: Any) -> Any:
    """Violations with a column for each inequality, added up into as many columns as a trial has scales."""
    points, width = excess.shape
    if width <= MOST_SCALES:
        return excess
    return xp.pad(excess, ((0, 0), (0, -width % MOST_SCALES))).reshape(points, -1, MOST_SCALES).sum(axis=1)


def sides_of(xp: Any, values: Sequence[Any], limits: Sequence[Limits], tolerance: Any) -> Any:
    """`Evaluation.sides`, from the arguments of `violations`. An equality's tolerance gives it two sides."""
    above, below = [], []
    for value, (low, high, _) in zip(values, limits, strict=True):
        room, is_nan = xp.where(low == high, tolerance, 0), xp.isnan(value)
        above.append(xp.where(is_nan, np.inf, xp.where(high < np.inf, value - high - room, -np.inf)))
        below.append(xp.where(~is_nan & (low > -np.inf), low - value - room, -np.inf))
    sides = xp.concatenate(above + below, axis=1)
    sides = xp.pad(sides, ((0, 0), (0, -sides.shape[1] % MOST_SIDES)), constant_values=-np.inf)
    return sides.reshape(len(sides), -1, MOST_SIDES).max(axis=1)


def told_violations(
    inequalities: Any, equalities: Any, tolerance: Any, xp: Any = np, *, with_sides: bool = False
) -> dict[str, Any]:
    """The fields of an `Evaluation`, from rows of g(x) <= 0 and of h(x) = 0. Either may be None."""
    given = [(inequalities, Limits(-np.inf, 0.0)), (equalities, Limits(0.0, 0.0))]
    values, limits = zip(*((rows, limit) for rows, limit in given if rows is not None), strict=True)
    inequality, equality, excess = violations(xp, values, limits, tolerance)
    # There is always one column for each scale, so that one program serves any constraints.
    excess = xp.pad(excess, ((0, 0), (0, MOST_SCALES - excess.shape[1])))
    fields = {
        "inequality": inequality,
        "equality": None if equalities is None else equality,
        "excess": excess,
    }
    return fields | {"sides": sides_of(xp, values, limits, tolerance) if with_sides else None}


def violations(
    xp: Any, values: Sequence[Any], limits: Sequence[Limits], tolerance: Any
) -> tuple[Any, Any, Any]:
    """The summed violations of the inequalities and of the equalities, and the terms of the first sum.

    `xp` is NumPy or jax.numpy, and `values[i]` has shape (points, outputs of constraint i). NaN counts as an
    infinite violation.
    """
    inequality = equality = 0
    terms = []
    for value, (low, high, _) in zip(values, limits, strict=True):
        excess = xp.where(value < low, low - value, xp.where(value > high, value - high, 0))
        excess = xp.where(xp.isnan(value), np.inf, excess)
        terms.append(xp.where(low == high, 0, excess))
        inequality += xp.sum(terms[-1], axis=1)
        equality += xp.sum(xp.where(low == high, xp.maximum(excess - tolerance, 0), 0), axis=1)
    return inequality, equality, folded(xp, xp.concatenate(terms, axis=1))
