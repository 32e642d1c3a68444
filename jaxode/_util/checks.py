"""Checks on single arguments, with messages that name the cause and the fix."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


def one_of(what: str, name: Any, choices: Iterable[str]) -> str:
    """Return the choice that `name` spells, ignoring letter case."""
    options = list(choices)
    spelling = name.strip().lower() if isinstance(name, str) else repr(name)
    if spelling in options:
        return spelling
    nearest = difflib.get_close_matches(spelling, options, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(options)}.")


def _as_real(what: str, value: Any, expected: str) -> Any:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be {expected}, got {value!r}.")
    return value


def whole_number(what: str, value: Any, lowest: int, highest: int = 2**31 - 1) -> int:
    """Return `value` as an int; a float such as 1e6 is accepted when it is whole."""
    value = _as_real(what, value, "a whole number")
    if not math.isfinite(value) or value != int(value):
        raise ValueError(f"{what} must be a whole number, got {value!r}.")
    if value < lowest:
        raise ValueError(f"{what} must be at least {lowest}, got {int(value)}.")
    if value > highest:
        raise ValueError(f"{what} must be at most {highest:,}, got {int(value):,}.")
    return int(value)


def number(
    what: str, value: Any, lowest: float = -math.inf, highest: float = math.inf, *, open_below: bool = False
) -> float:
    """Return `value` as a float in [lowest, highest], or in (lowest, highest] with `open_below`."""
    value = float(_as_real(what, value, "a number"))
    if not lowest <= value <= highest or (open_below and value == lowest):
        bracket = "(" if open_below else "["
        raise ValueError(f"{what} must lie in {bracket}{lowest:g}, {highest:g}], got {value!r}.")
    return value
