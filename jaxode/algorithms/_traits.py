"""What the engine and the runners may assume about an algorithm.

A trait is a class attribute that makes a promise about methods. A subclass inherits it only as long as it
overrides none of those methods; if it does, it has the cautious default until it declares the trait again.
"""

import inspect
from collections.abc import Callable
from pathlib import Path

from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._scheme import Scheme
from jaxode.algorithms._settings import LinearSchedule, Settings

_METHODS = {
    base: [name for name, item in vars(base).items() if inspect.isfunction(item) and name[0] != "_"]
    for base in (Algorithm, Scheme)
}
_OUTSIDE_THE_STEP = (
    "validate",
    "fitted",
    "default_size",
    "smallest_size",
    "initial_size",
    "size_range",
    "most_rows_per_member",
)
_PACKAGE = str(Path(Algorithm.init.__code__.co_filename).parents[1])


def _declares(algorithm: Settings, trait: str, is_about: Callable[[str], bool]) -> bool:
    overriding: dict[str, object] = {}
    for kind in type(algorithm).__mro__:
        methods = {
            name: item for name, item in vars(kind).items() if hasattr(item, "__get__") and is_about(name)
        }
        if trait in vars(kind):
            # A function that was patched into the class afterwards is not what it spoke of.
            names = (getattr(item, "__qualname__", f"{kind.__qualname__}.") for item in methods.values())
            return (
                all(name.startswith(f"{kind.__qualname__}.") for name in names)
                and all(item is getattr(kind, name, None) for name, item in overriding.items())
                and bool(getattr(algorithm, trait))
            )
        overriding = methods | overriding
    return False


def _is_in_the_step(name: str) -> bool:
    return not name.startswith("__") and name not in _OUTSIDE_THE_STEP


def _has_function_for_a_setting(algorithm: Settings) -> bool:
    return any(callable(value) and type(value) is not LinearSchedule for value in vars(algorithm).values())


def may_restart(algorithm: Algorithm) -> bool:
    return bool(algorithm.restarts) or not _declares(
        algorithm, "restarts_only_if_set", "should_restart".__eq__
    )


def never_grows(algorithm: Algorithm) -> bool:
    return _declares(algorithm, "never_grows", "next_size".__eq__)


def may_grow(algorithm: Algorithm, dim: int) -> bool:
    least, most = algorithm.size_range(dim)
    return most > algorithm.initial_size(dim) or (least < most and not never_grows(algorithm))


def allows_groups(algorithm: Algorithm) -> bool:
    return _declares(algorithm, "allows_groups", _is_in_the_step) and not _has_function_for_a_setting(
        algorithm
    )


def _parts_of(algorithm: Settings) -> list[Algorithm | Scheme]:
    return [value for value in vars(algorithm).values() if isinstance(value, Algorithm | Scheme)]


def allows_padding(algorithm: Algorithm | Scheme) -> bool:
    return (
        _declares(algorithm, "allows_padding", _is_in_the_step)
        and not _has_function_for_a_setting(algorithm)
        and all(map(allows_padding, _parts_of(algorithm)))
    )


def has_users_code(algorithm: Algorithm | Scheme) -> bool:
    """The one test of authorship. Other algorithms are known by class and settings, without a trace."""
    kind, methods = type(algorithm), _METHODS[Scheme if isinstance(algorithm, Scheme) else Algorithm]
    codes = (getattr(getattr(kind, name), "__code__", None) for name in methods)
    return (
        not kind.__module__.startswith("jaxode.")
        or not all(code and code.co_filename.startswith(_PACKAGE) for code in codes)
        or _has_function_for_a_setting(algorithm)
        or any(map(has_users_code, _parts_of(algorithm)))
    )
