"""Formulas `(x, data, key) -> value`, built from plain functions and from each other.

They are frozen dataclasses so that equal ones share a compiled program. All that varies between
instances is in `data`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from .arrays import matmul
from .scalable import sphere

Block: TypeAlias = Callable[[Array], Array]
Formula: TypeAlias = Callable[[Array, Any, Array | None], Array]
Parts: TypeAlias = tuple[Array, list[Array], list[Array]]
"""f, g and h of a constrained problem. An item of g or h is one constraint, or several along a last axis."""
Model: TypeAlias = Callable[[Array], Parts]


@dataclass(frozen=True)
class Plain:
    """`block(x)`, with no data."""

    block: Block

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.block(x)


def placed(x: Array, data: Any, key: Array | None) -> Array:
    """`(x - shift) @ matrix`; the data may have no matrix."""
    z = x - data["shift"]
    return matmul(z, data["matrix"]) if "matrix" in data else z


@dataclass(frozen=True)
class Placed:
    """The block at the `placed` point."""

    block: Block

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.block(placed(x, data, key))


@dataclass(frozen=True)
class Biased:
    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(x, data, key) + data["bias"]


@dataclass(frozen=True)
class ProportionalNoise:
    """Multiply each value by 1 + level |N(0, 1)|."""

    inner: Formula
    level: float

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        value = self.inner(x, data, None)
        if key is None:
            return value
        return value * (1 + self.level * jnp.abs(jax.random.normal(key, value.shape, value.dtype)))


@dataclass(frozen=True)
class UniformNoise:
    """Add a draw from [0, 1) to each value."""

    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        value = self.inner(x, data, None)
        return value if key is None else value + jax.random.uniform(key, value.shape, value.dtype)


@dataclass(frozen=True)
class WithoutNoise:
    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(x, data, None)


@dataclass(frozen=True)
class Shifted:
    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(x - data["offset"], data["inner"], key)


@dataclass(frozen=True)
class Rotated:
    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(matmul(x - data["pivot"], data["matrix"]) + data["pivot"], data["inner"], key)


@dataclass(frozen=True)
class Walled:
    """Outside a box, the value at its nearest point plus the squared distance to that point."""

    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        nearest = jnp.clip(x, data["low"], data["high"])
        return self.inner(nearest, data["inner"], key) + sphere(x - nearest)


@dataclass(frozen=True)
class Clipped:
    """Outside a box, the value at its nearest point: the constraints of a `Walled` objective."""

    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(jnp.clip(x, data["low"], data["high"]), data["inner"], key)


@dataclass(frozen=True)
class NoConstraints:
    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return x[..., :0]


@dataclass(frozen=True)
class PartOf:
    """The objective, the inequalities or the equalities of a model. JAX drops the work of the others."""

    model: Model
    part: Literal["f", "g", "h"]

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        f, g, h = self.model(x)
        if self.part == "f":
            return f
        columns = [v if v.ndim == x.ndim else v[..., None] for v in (g if self.part == "g" else h)]
        return jnp.concatenate(columns, axis=-1) if columns else x[..., :0]
