"""How finely a source printed its numbers, and rounding others to match."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxode.study._errors import plural

_NUMBER = re.compile(r"[+-]?(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?", re.IGNORECASE)
_FULL_DIGITS = 13  # the tests treat errors that agree to 12 digits as equal anyway
_USUAL_DIGITS = 6  # of %g, which drops trailing zeros
_FEWEST_DIGITS = 3


class Precision(NamedTuple):
    """Either significant digits, or places after the decimal point."""

    digits: int | None = None
    decimals: int | None = None
    offset: float = 0.0  # the number that was printed is the error plus this

    def __str__(self) -> str:
        if self.digits is not None:
            return plural(self.digits, "significant digit")
        return plural(self.decimals, "decimal place") if self.decimals else "whole numbers"

    def unit(self, errors: np.ndarray) -> np.ndarray:
        """What the last printed digit of each error is worth."""
        if self.digits is None:
            return np.full(np.shape(errors), 10.0 ** -(self.decimals or 0))
        size = np.abs(errors + self.offset)
        return 10.0 ** (np.floor(np.log10(np.clip(size, 1e-290, 1e290))) - self.digits + 1)

    def rounded(self, errors: np.ndarray, printed: np.ndarray) -> np.ndarray:
        """`errors` as this source would have printed them.

        A number that was itself rounded may stand halfway. It goes to the side that `printed` holds.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            unit, theirs = self.unit(errors), self.unit(printed)
            steps, known = (errors + self.offset) / unit, np.rint((printed + self.offset) / theirs) * theirs
            nearest = np.rint(steps)
            other = nearest + np.sign(steps - nearest)
            is_halfway = np.abs(steps - nearest) > 0.5 - 1e-6
            flips = is_halfway & np.isin(other * unit, known) & ~np.isin(nearest * unit, known)
            result = np.where(flips, other, nearest) * unit - self.offset
        return np.where(np.isfinite(result), np.where(np.abs(result) < 1e-6 * unit, 0.0, result), errors)


class _Printed(NamedTuple):
    value: float
    digits: int
    decimals: int
    has_exponent: bool
    is_padded: bool  # it ends in a zero that only a format would write


def of_texts(texts: Iterable[str]) -> Precision | None:
    """The format that wrote these numbers, judged from the longest. None for full precision."""
    numbers = [one for one in map(_printed, set(texts)) if one]
    nonzero = [one for one in numbers if one.value]
    digits = max((one.digits for one in nonzero), default=0)
    decimals = max((one.decimals for one in numbers), default=0)
    if digits >= _FULL_DIGITS and not all(one.decimals == decimals for one in numbers):
        return None
    is_plain = not any(one.has_exponent for one in numbers)
    distinct = len({one.value for one in nonzero})
    if is_plain and any(one.is_padded for one in numbers) and {one.decimals for one in numbers} == {decimals}:
        return Precision(decimals=decimals) if decimals < _FULL_DIGITS else None
    if not nonzero or digits >= _FULL_DIGITS:
        return None
    if all(one.has_exponent and one.digits == digits for one in nonzero) and digits > 1:
        return Precision(digits=digits)
    if all(one.value.is_integer() for one in nonzero) and digits < _USUAL_DIGITS:
        return Precision(decimals=0) if distinct >= 5 else Precision(digits=_USUAL_DIGITS)
    # Trailing zeros may have been dropped, so see which limit more of the numbers run into.
    limits = (
        Counter(one.decimals == decimals for one in nonzero),
        Counter(one.digits == digits for one in nonzero),
    )
    if distinct >= 3 and limits[0][True] > limits[1][True] and decimals > 0:
        return Precision(decimals=decimals)
    if distinct < 3 and digits <= _FEWEST_DIGITS and not any(one.is_padded for one in nonzero):
        return Precision(digits=_USUAL_DIGITS)  # such as 0 and 200, which may well be exact
    return Precision(digits=max(digits, _FEWEST_DIGITS))


def _printed(text: str) -> _Printed | None:
    match = _NUMBER.fullmatch(text)
    if match is None or not (match[1] or match[2]):
        return None
    whole, fraction, exponent = match[1], match[2] or "", match[3]
    if fraction == "0" and exponent is None:  # Python writes 200 as 200.0
        fraction = ""
    return _Printed(
        value=float(text),
        digits=len((whole + fraction).lstrip("0")),
        decimals=len(fraction) - int(exponent or 0),
        has_exponent=exponent is not None,
        is_padded=fraction.endswith("0"),
    )


def levelled(arrays: Sequence[np.ndarray], precisions: Sequence[Precision | None]) -> list[np.ndarray]:
    """Every array as the coarsest of their sources would have printed it."""
    result = list(arrays)
    printed: dict[Precision, list[np.ndarray]] = {}
    for array, precision in zip(arrays, precisions, strict=True):
        if precision is not None:
            printed.setdefault(precision, []).append(array.ravel())
    if len(set(precisions)) == 1:
        return result
    coarsest = [np.zeros(array.shape) for array in arrays]
    for precision, own in printed.items():
        for at, array in enumerate(arrays):
            unit = precision.unit(array)
            rounded = precision.rounded(array, np.concatenate(own))
            result[at] = np.where(unit > coarsest[at], rounded, result[at])
            coarsest[at] = np.fmax(coarsest[at], unit)
    return result
