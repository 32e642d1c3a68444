"""Numeric settings: their ranges, and schedules over the share of the budget used."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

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


def numeric(default: Any, allowed: Range) -> Any:
    """Declare a setting that is a pytree leaf, so that changing or vmapping it compiles nothing."""
    return dataclasses.field(default=default, metadata={"range": allowed})


def setting(default: float, lowest: float = -np.inf, highest: float = np.inf) -> Any:
    """Declare a number as a setting of your own algorithm, with the range that it must lie in.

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
    if value is None and allowed.off_at_zero:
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
