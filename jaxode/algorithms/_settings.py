"""The settings of algorithms and schemes: their ranges, their schedules, and the class that holds them."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxode._util import checks

Schedule = Callable[[Array], ArrayLike]
Rate = float | Array | Schedule


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LinearSchedule:
    """A setting that moves from `start` to `end` as the budget is used. Other ends need no new compile."""

    start: float
    end: float

    def __call__(self, budget_used: Array) -> Array:
        return self.start + (self.end - self.start) * budget_used


class Range(NamedTuple):
    lowest: float
    highest: float
    open_below: bool = False
    takes_schedule: bool = False
    off_at_zero: bool = False
    """Whether 0 is stored as None, so that the compiled program leaves the feature out."""
    takes_none: bool = False


def numeric(default: Any, allowed: Range) -> Any:
    """Declare a setting that is a pytree leaf, so that changing or vmapping it compiles nothing."""
    return dataclasses.field(default=default, metadata={"range": allowed})


def setting(default: float, lowest: float = -np.inf, highest: float = np.inf) -> Any:
    """Declare a number as a setting of your own algorithm or scheme, with the range that it must lie in.

    Inside the methods it is a JAX scalar, so a study can sweep it without a compile for each value.
    A plain annotated attribute is a setting too, but it is compiled in, as a size or a choice must be.
    """
    return numeric(default, Range(lowest, highest))


PROBABILITY = Range(0, 1, takes_schedule=True)
SCALE_FACTOR = Range(0, 2, open_below=True, takes_schedule=True)
SHARE = Range(0, 1, open_below=True)


def checked(name: str, value: Any, allowed: Range) -> Any:
    """Return the setting in its stored form. Traced values cannot be checked, and pass."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return value
    if value is None and (allowed.off_at_zero or allowed.takes_none):
        return None
    if not (callable(value) and allowed.takes_schedule):
        number = checks.number(name, value, allowed.lowest, allowed.highest, open_below=allowed.open_below)
        return None if allowed.off_at_zero and number == 0 else number
    with jax.ensure_compile_time_eval():
        for share in np.linspace(0, 1, 11):
            sample: Any = value(share)
            checks.number(f"The {name} schedule at {share:.0%} of the budget", sample, *allowed[:2])
    return value


def value_at(setting: Rate, budget_used: Array) -> Array:
    return jnp.asarray(setting(budget_used) if callable(setting) else setting, budget_used.dtype)


def describe(value: Any) -> Any:
    """A setting in a form that JSON can hold."""
    if isinstance(value, LinearSchedule):
        return {"start": float(value.start), "end": float(value.end)}
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{named.__module__}:{named.__qualname__}"
    return value.item() if isinstance(value, np.generic | np.ndarray | Array) else value


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings(abc.ABC):  # noqa: B024
    """Makes each subclass a frozen dataclass, and a pytree whose leaves are its numeric settings."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, init=False)(cls)

        # Looked up when they are needed: a class that comes by pickle gets its fields only after this.
        @functools.cache
        def names() -> tuple[list[str], list[str]]:
            fields = dataclasses.fields(cls)  # type: ignore[arg-type]
            leaves = [field.name for field in fields if "range" in field.metadata]
            return leaves, [field.name for field in fields if field.name not in leaves]

        def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
            (leaves, static), nested = names(), self._nested()
            children = [_as_pytree(getattr(self, n)) for n in leaves] + ([nested] if nested else [])
            return children, tuple(None if n in nested else getattr(self, n) for n in static)

        def unflatten(static_values: tuple[Any, ...], children: Any) -> Any:
            self, (leaves, static) = object.__new__(cls), names()
            vars(self).update(zip(static + leaves, (*static_values, *children[: len(leaves)]), strict=True))
            vars(self).update(*children[len(leaves) :])
            return self

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __init__(self, **settings: Any) -> None:
        fields = {field.name: field for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        for name in settings.keys() - fields.keys():
            checks.one_of(f"{type(self).__name__} setting", name, fields)
            raise ValueError(f"Settings are in lower case: write {name.lower()} for {name}.")
        for name, field in fields.items():
            value = settings.get(name, field.default)
            if value is dataclasses.MISSING:
                raise TypeError(f"{type(self).__name__} needs the setting {name}, which has no default.")
            if "range" in field.metadata:
                value = checked(name, value, field.metadata["range"])
            vars(self)[name] = value
        self.validate()

    def validate(self) -> None:  # noqa: B027
        """Raise a ValueError for settings that do not fit. Call `super().validate()` too."""

    def _nested(self) -> dict[str, "Settings"]:
        """The settings that have settings of their own, whose numbers are leaves too."""
        return {}

    def _check_choice(self, setting: str, choices: Any) -> None:
        vars(self)[setting] = checks.one_of(setting, getattr(self, setting), choices)


def _as_pytree(value: Any) -> Any:
    if callable(value) and not isinstance(value, LinearSchedule | jax.tree_util.Partial):
        return jax.tree_util.Partial(value)
    return value


class ClassName:
    def __get__(self, instance: Any, kind: type) -> str:
        return kind.__name__.lower()
