"""Reads a study's TOML, and checks its keys and values with messages that say where the fault is."""

import contextlib
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from jaxode._util import checks
from jaxode.study._errors import StudyError, suggest
from jaxode.study._text import fold

MAX_STUDY_BYTES = 10**6
_MAX_SIZE = 2**62
_MAX_LABEL_LENGTH = 200

_SYNTAX_HINTS = (
    (r"[\u201c\u201d\u2018\u2019\u201e]", 'Use straight quotes (").'),
    (r"\u00a0", "It holds a no-break space; retype the spaces."),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point and without thousands separators."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[+-]?\.\d", "Write a zero before the decimal point."),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"^\s*\[[^\"']*[/ ].*\]", 'Put a name with spaces or slashes in quotes: [algorithms."My DE"].'),
    (r"=\s*[^\"'\[{]*[A-Za-z*/][^\"']*$", 'Put text in quotes, as in max_evals = "5000*D".'),
    (r"^[^=\[]+$", "A line that is not `key = value` must start with #."),
)
_NUMBER = r"\d{1,20}(?:\.\d{1,20})?(?:e[+-]?\d{1,2})?"
_SIZE = re.compile(
    rf"(?:(?P<before>{_NUMBER})\*?)?d(?:(?:\^|\*\*)(?P<power>[12]))?"
    rf"(?:\*(?P<after>{_NUMBER}))?(?:/(?P<divisor>{_NUMBER}))?"
)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise StudyError("The lists or tables are nested too deeply.") from None
    except ValueError as error:
        position = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(position[1]), len(lines)) - 1 if position else -1].strip()
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise StudyError(f"Not valid TOML: {error}: {line[:120]!r}. {hint}".strip()) from None


def table(value: Any, where: str, known: Collection[str] | None = None) -> dict[str, Any]:
    """A table with its keys folded. With `known`, any other key is an error."""
    folded: dict[str, Any] = {}
    for key, item in named_tables(value, where).items():
        name = fold(key)
        if known is not None and name not in known:
            raise StudyError(f"Unknown key {key!r} in {where}. {suggest(name, known)}")
        if name in folded:
            raise StudyError(f"The key {name!r} is given twice in {where}.")
        folded[name] = item
    return folded


def named_tables(value: Any, where: str) -> dict[str, Any]:
    """A table whose keys are the user's own names."""
    if not isinstance(value, Mapping):
        raise StudyError(f"{where} must be a table of `key = value` pairs, not {value!r}.")
    return {label(key, f"A key of {where}"): item for key, item in value.items()}


def as_list(value: Any) -> list[Any]:
    """A list as it is, and a single value as a list of one."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value).tolist())
    return list(value) if isinstance(value, list | tuple | range) else [value]


def label(value: Any, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise StudyError(f"{where} must be some text in quotes, not {value!r}.")
    text = " ".join(value.split())
    if len(text) > _MAX_LABEL_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise StudyError(f"{where} must be at most {_MAX_LABEL_LENGTH} printable characters: {text[:40]!r}.")
    return text


def choice(value: Any, where: str, choices: Collection[str]) -> str:
    for option in choices:
        if fold(str(value)) == fold(option):
            return option
    raise StudyError(f"{where} cannot be {value!r}. {suggest(str(value), choices)}")


def flag(value: Any, where: str) -> bool:
    if not isinstance(value, bool):
        raise StudyError(f"{where} must be true or false, not {value!r}.")
    return value


def number(value: Any, where: str, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise StudyError(f"{where} must be a finite number with a decimal point, not {value!r}.")
    if not minimum <= result <= maximum:
        allowed = f"at least {minimum:g}" if result < minimum else f"at most {maximum:g}"
        raise StudyError(f"{where} must be {allowed}, not {value!r}.")
    return result


def integer(value: Any, where: str, minimum: int = 1, maximum: int = _MAX_SIZE) -> int:
    """A whole number, however it is spelt: 1000000, 1e6 or "1e6"."""
    if isinstance(value, str) and not re.fullmatch(r"\d{1,3}\.000", value):  # that may well mean thousands
        with contextlib.suppress(ValueError):
            value = int(value) if value.isdigit() else float(value)
    try:
        return checks.whole_number(where, value, minimum, maximum)
    except (TypeError, ValueError) as error:
        raise StudyError(str(error)) from None
    except OverflowError:
        raise StudyError(f"{where} must be at most {maximum:,}.") from None


@dataclass(frozen=True)
class Size:
    """`factor * D**power`, rounded down: a budget, population or dimension that may depend on D."""

    factor: Fraction
    power: int

    def at(self, dim: int) -> int:
        return math.floor(self.factor * dim**self.power)


def _match_size(value: Any) -> re.Match[str] | None:
    if not isinstance(value, str):
        return None
    return _SIZE.fullmatch(re.sub(r"[\s_]", "", value.casefold().replace("\u00d7", "*")))


def depends_on_dim(value: Any) -> bool:
    return _match_size(value) is not None


def size(value: Any, where: str) -> Size:
    """Parses 100, 1e6, "5000*D", "2D", "D/2" or "100*D^2". Nothing is evaluated."""
    match = _match_size(value)
    if match is None:
        if isinstance(value, str) and not re.fullmatch(_NUMBER, value.strip().casefold().replace("_", "")):
            raise StudyError(
                f'{where} must be a whole number or a multiple of D such as "5000*D" or "D/2", not {value!r}.'
            )
        return Size(Fraction(integer(value, where)), 0)
    before, after, divisor = (Fraction(match[part] or 1) for part in ("before", "after", "divisor"))
    if not (before and after and divisor):
        raise StudyError(f"{where} must be positive, not {value!r}.")
    return Size(before * after / divisor, int(match["power"] or 1))
