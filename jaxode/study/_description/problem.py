"""A problem is a function in one dimension and instance, with its budget and target."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxode import functions
from jaxode.study._description.protocols import Spacing
from jaxode.study._description.user_code import resolve
from jaxode.study._errors import StudyError
from jaxode_functions import Function
from jaxode_functions._function import LOWER_OUTSIDE


@dataclass(frozen=True)
class Problem:
    """`source` is a suite's id, a `Reference`, or the user's callable itself."""

    label: str
    source: Any
    dim: int
    trials: int
    max_evals: int
    instance: int | None = None
    target: float | None = None
    target_error: float | None = None
    bounds: list[Any] | None = None
    noise: bool = True
    shift: float = 0.0
    rotate: bool = False
    f_opt: float | None = None
    x_opt: list[float] | None = None
    checkpoints: list[int] | None = None
    records: Spacing | None = None  # a competition's, beyond the shares of the budget that every cell has
    options: Mapping[str, Any] = field(default_factory=dict)
    error_floor: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.label}, D={self.dim}" + (f", instance {self.instance}" if self.instance else "")

    def call(self) -> tuple[Any, dict[str, Any]]:
        """The objective for `minimize`, and those of its arguments that describe the problem."""
        function = self.function()
        arguments: dict[str, Any] = {name: resolve(value) for name, value in self.options.items()}
        if not self.is_plain_callable():
            return function, arguments | {"target": self.target, "target_error": self.target_error}
        return resolve(self.source), arguments | {"bounds": function.bounds, "target": self.goal(function)}

    def goal(self, function: Function) -> float | None:
        """The value at which a trial stops."""
        has_error = self.target_error is not None and function.f_opt is not None
        return function.f_opt + self.target_error if has_error else self.target  # type: ignore[operator]

    def function(self) -> Function:
        """The problem as a benchmark function, with its box and transforms."""
        source = resolve(self.source)
        if isinstance(source, str):
            source = functions.get(source, self.dim, instance=self.instance, noise=self.noise)
        if not isinstance(source, Function):
            function = self._wrap(source)
        else:
            function = source if self.bounds is None else source.with_bounds(self.bounds)
        if self.shift:
            function = function.shifted(_offset(function, self.shift))
        if self.rotate:
            function = function.rotated(seed=0)
        if self.f_opt is None or self.f_opt == function.f_opt:
            return function
        return replace(function, f_opt=self.f_opt, official=False)

    def is_plain_callable(self) -> bool:
        """Whether `minimize` gets the user's callable as it is, so that its own checks and options apply."""
        return not (self.shift or self.rotate or isinstance(resolve(self.source), str | Function))

    def _wrap(self, objective: Callable[..., Any]) -> Function:
        if self.bounds is None:
            raise StudyError("your own objective needs a box, such as bounds = [-5, 5].")
        if self.options and (self.shift or self.rotate):
            raise StudyError("an objective with `options` cannot be shifted or rotated.")
        box = np.array(np.broadcast_to(self.bounds, (self.dim, 2)), dtype=float)
        return Function(
            id=self.label,
            name="",
            dim=self.dim,
            bounds=box,
            start_bounds=box,
            f_opt=self.f_opt,
            x_opt=None if self.x_opt is None else np.full(self.dim, self.x_opt),
            properties=(LOWER_OUTSIDE,),  # nothing is known of it outside its box
            formula=_Pointwise(objective),
        )


@dataclass(frozen=True)
class _Pointwise:
    objective: Callable[..., Any]

    def __call__(self, x: jax.Array, data: Any, key: jax.Array | None) -> jax.Array:
        return jnp.vectorize(self.objective, signature="(d)->()")(x)


def _offset(function: Function, share: float) -> np.ndarray:
    """`share` of the half-width in each coordinate, with fixed random signs, turned back near a wall."""
    centre, half_width = function.bounds.mean(axis=1), np.ptp(function.bounds, axis=1) / 2
    random_bytes = np.frombuffer(hashlib.shake_128(b"shift").digest(function.dim), np.uint8)
    offset = np.where(random_bytes % 2, 1.0, -1.0) * share * half_width
    position = 0.0 if function.x_opt is None else function.x_opt - centre
    near_wall = (np.abs(position + offset) > 0.9 * half_width) & (position * offset > 0)
    return np.where(near_wall, -offset, offset)
