"""The kinds of variable that may stand in the bounds in place of a pair (low, high)."""

import dataclasses
import math
import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from jaxode._util import checks

_EXACT_INTEGERS = 2**51


@dataclasses.dataclass(frozen=True)
class Log:
    """A positive number that is searched on a log scale, so that every decade gets the same attention.

    Its value never lies outside `low` and `high`. A starting point may move by a rounding.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = (checks.number(f"Log's {end}", getattr(self, end)) for end in ("low", "high"))
        if not 0 < low <= high < math.inf:
            raise ValueError(
                f"Log needs finite bounds with 0 < low <= high, got ({low:g}, {high:g}). Give the values "
                "themselves and not their exponents, as in Log(1e-6, 1)."
            )
        vars(self).update(low=low, high=high)


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included.

    A host objective and the result get a Python int. A compiled objective gets a float with a whole value,
    so that `10 ** -n` means what it does in Python; to index with it, write `n.astype(int)`.
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        low, high = (
            checks.whole_number(f"Integer's {end}", getattr(self, end), -_EXACT_INTEGERS, _EXACT_INTEGERS)
            for end in ("low", "high")
        )
        if low > high:
            raise ValueError(f"Integer needs low <= high, got ({low}, {high}): swap them.")
        vars(self).update(low=low, high=high)


@dataclasses.dataclass(frozen=True, init=False)
class Choice:
    """One of `options`, which may be any objects. The objective and the result get the option itself.

    The search treats neighbours in the list as alike, so put similar options side by side. Unless all
    options are numbers, the objective runs on the host. A file can hold numbers, strings, None, arrays, and
    lists, tuples and dicts of those; a saved result has the names of other options.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not np.iterable(options):
            raise TypeError(
                f'Choice takes a list of options in a fixed order, as in Choice(["a", "b"]); got {options!r}.'
            )
        is_vector = getattr(options, "ndim", None) == 1
        vars(self)["options"] = tuple(options.tolist() if is_vector else options)  # type: ignore[attr-defined]
        if not self.options:
            raise ValueError("Choice needs at least one option.")

    @property
    def low(self) -> int:
        return 0

    @property
    def high(self) -> int:
        return len(self.options) - 1


Variable = Log | Integer | Choice


def is_numeric(choice: Choice, dtype: np.dtype) -> bool:
    """Whether arrays of that precision can stand for the options. True is not 1.0 to code that asks `is`."""
    limits = np.finfo(dtype)
    return all(
        (type(option) in (int, float) or isinstance(option, np.integer | np.floating))
        and (not isinstance(option, numbers.Integral) or abs(int(option)) <= 2 ** (limits.nmant + 1))
        and (abs(option) in (0, math.inf) or float(limits.tiny) <= abs(float(option)) <= float(limits.max))
        for option in choice.options
    )


def index_of(choice: Choice, value: Any) -> int | None:
    """The place of `value` among the options. A number may have been rounded to float32."""

    def is_equal(option: Any) -> bool:
        try:
            return np.shape(option) == np.shape(value) and bool(np.all(option == value))
        except ValueError:  # a ragged list
            return bool(option == value)

    def is_rounded(option: Any) -> bool:
        return isinstance(option, float) and isinstance(value, float) and float(np.float32(option)) == value

    tests = (lambda option: option is value, lambda option: type(option) is type(value) and is_equal(option))
    with np.errstate(over="ignore"):
        for test in (*tests, is_equal, is_rounded):
            for index, option in enumerate(choice.options):
                if test(option):
                    return index
    return None


def name_of(option: Any) -> str:
    """Text for an object that a file cannot hold. It is the same in every process."""
    return str(getattr(option, "__qualname__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(option)))


def text_of(variables: Iterable[Variable | None]) -> str:
    """What tells one set of variables from another in a stored file."""
    with np.printoptions(threshold=sys.maxsize, floatmode="unique", linewidth=sys.maxsize, legacy="1.25"):
        return repr([list(map(name_of, v.options)) if isinstance(v, Choice) else v for v in variables])


class MixedArray(np.ndarray):
    """An array of Python objects, so that an int stays an int beside a float or a string.

    NumPy's functions read it as an array of floats if it holds only numbers.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = tuple(np.asarray(array) for array in keywords["out"])
        return getattr(ufunc, method)(*_as_floats(args), **keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function.__module__ == "numpy.linalg" or function.__name__ in _NEED_FLOATS:
            return function(*_as_floats(args), **keywords)
        return super().__array_function__(function, types, args, keywords)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


_NEED_FLOATS = {"dot", "inner", "outer", "einsum", "interp", "round", "allclose", "isclose", "polyval"}


def _as_floats(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_as_floats, value))
    if not isinstance(value, MixedArray):
        return value
    plain = np.asarray(value)
    are_numbers = plain.dtype == object and all(isinstance(item, numbers.Real) for item in plain.flat)
    return plain.astype(float) if are_numbers else plain


def object_array(items: Iterable[Any]) -> np.ndarray:
    """One entry for each item, even if that is a list itself."""
    return np.fromiter(items, object).view(MixedArray)
