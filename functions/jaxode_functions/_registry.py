"""Find functions by id or by their usual name."""

import difflib
import importlib
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any

from numpy.typing import ArrayLike

from ._description import Description
from ._formulas.wrappers import WithoutNoise
from ._function import Function

_SUITES = (
    "ode2008",
    "isda2009",
    "sade2009",
    "code2014",
    "cec2005",
    "cec2008",
    "cec2014",
    "cec2017",
    "cec2020",
    "cec2022",
    "bbob",
    "cec2006",
    "cec2020rw",
    "engineering",
    "cec2013lsgo",
    "yao1999",
)
# All members of these suites answer to their names.
_NAMED_SUITES = ("ode2008", "engineering")
_OTHER_CLASSICS = {
    "bohachevsky": "isda2009/f10",
    "extended-f10": "isda2009/f9",
    "schaffer": "isda2009/f11",
    "schwefel": "sade2009/f12",
    "schwefel-2-26": "sade2009/f12",
    "tension-compression-spring": "engineering/f3",
}


def suites() -> tuple[str, ...]:
    """The names of the suites."""
    return _SUITES


def ids(suite: str, *, withdrawn: bool = False) -> tuple[str, ...]:
    """The ids of a suite's functions, in order; with `withdrawn`, also those that its authors took back."""
    module = _module(suite)
    left_out = () if withdrawn else getattr(module, "WITHDRAWN", ())
    return tuple(entry.id for number, entry in enumerate(module.DESCRIPTIONS, 1) if number not in left_out)


def describe(id: str) -> Description:
    """A function's id, name and dimensions, without loading any data."""
    if not isinstance(id, str):
        raise ValueError(f"a function id is a string such as 'cec2014/f9' or 'rastrigin', got {id!r}")
    suite, slash, member = id.strip().lower().partition("/")
    if not slash and suite not in _SUITES:
        return _describe_classic(id)
    descriptions = _module(suite).DESCRIPTIONS
    for description in descriptions:
        if description.id == f"{suite}/{member}":
            return description
    problem = f"unknown function {id!r}" if slash else f"{id!r} is a suite, not a function"
    raise ValueError(f"{problem}: {suite} has {descriptions[0].id} to {descriptions[-1].id}")


def get(
    id: str,
    dim: int | None = None,
    *,
    instance: int | None = None,
    noise: bool = True,
    shift: ArrayLike | None = None,
) -> Function:
    """Return a benchmark function.

    Args:
        id: `suite/fN`, such as "cec2014/f9", or a classic name such as "rastrigin" or "welded-beam".
            Case is ignored, and so is the punctuation of a name.
        dim: The dimension; by default the one its paper uses.
        instance: For BBOB, COCO's instance number (default 1).
        noise: False switches a noisy function's noise off.
        shift: For functions built on CEC 2008's shifts, which ship with nine digits: the exact
            vector. Its first `dim` entries are used.

    Example:
        >>> f = get("rastrigin", dim=2)
        >>> float(f([1.0, 2.0]))
        5.0
    """
    description = describe(id)
    if dim is None:
        dim = description.default_dim
    if dim not in description.dims:
        raise ValueError(
            f"{description.id} ({description.name}) is not defined for dim={dim!r}; "
            f"available dimensions: {description.dims}"
        )
    if noise not in (True, False):
        raise ValueError(f"noise must be True or False, got {noise!r}")
    module = _module(description.id.partition("/")[0])
    number = int(description.id.partition("/f")[2])
    options: dict[str, Any] = {}
    if instance is not None:
        if not description.id.startswith("bbob/"):
            raise ValueError(f"{description.id} has no instances; instance= is for the bbob suite")
        options["instance"] = instance
    if shift is not None:
        if number not in getattr(module, "TAKES_SHIFT", ()):
            raise ValueError(
                f"shift= replaces a rounded CEC 2008 shift, which {description.id} does not use; "
                "move any function with get(...).shifted(offset)"
            )
        options["shift"] = shift
    function = module.build(number, int(dim), **options)
    return _silenced(function) if function.noisy and not noise else function


def _silenced(function: Function) -> Function:
    return replace(
        function,
        formula=WithoutNoise(function.formula),
        noisy=False,
        judged_without_noise=False,
        official=False,
        properties=tuple(word for word in function.properties if word != "noisy"),
        note=f"{function.note} The noise is switched off.".strip(),
    )


def _module(suite: str) -> ModuleType:
    name = suite.strip().lower() if isinstance(suite, str) else repr(suite)
    if name not in _SUITES:
        raise ValueError(
            f"unknown suite {suite!r}.{_hint(name, _SUITES)} The suites are {', '.join(_SUITES)}"
        )
    return importlib.import_module(f"._suites.{name}", __package__)


def _hint(wrong: str, choices: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(wrong, list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


@cache
def _classics() -> dict[str, str]:
    entries = [entry for suite in _NAMED_SUITES for entry in _module(suite).DESCRIPTIONS]
    named = {re.sub(r"\W+", "-", entry.name.lower()): entry.id for entry in entries}
    return named | _OTHER_CLASSICS


def _describe_classic(name: str) -> Description:
    classics = _classics()
    for known, id in classics.items():
        if _letters(known) == _letters(name):
            return describe(id)
    hint = _hint(name.lower(), [*classics, *(id for suite in _SUITES for id in ids(suite))])
    raise ValueError(
        f"unknown function {name!r}.{hint} An id is suite/fN, where the suites are {', '.join(_SUITES)}; "
        f"or one of these names: {', '.join(sorted(classics))}"
    )
