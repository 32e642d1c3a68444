"""Compositions: weighted means of component functions, each dominant near its own centre.

The data holds `parts` (each component's own data, with its `shift`), and vectors `spreads` (sigma) and
`heights` (the factor on each component's value). Component k is raised by 100 k, or by its entry in `biases`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .competition import round_far
from .elementary import log
from .scalable import sphere
from .wrappers import Formula

# exp(-a) is 0 in float64 beyond this, and the official code then weighs all components equally.
# Weights here are relative to the nearest component, so float32 does not reach that state sooner.
_UNDERFLOW = 745.1332191019412


# Each component has an array of its own. Stacked on a last axis, so few would not fill a SIMD vector.
PerComponent = Sequence[Array]


def damped_weights(squared_distances: PerComponent, exponents: PerComponent) -> PerComponent:
    """CEC 2005: Gaussian weights, all but the largest multiplied by 1 - largest^10."""
    least = reduce(jnp.minimum, exponents)
    damping, is_far = -jnp.expm1(-10 * least), least > _UNDERFLOW
    return [
        jnp.where(is_far | (exponent <= least), 1, damping * jnp.exp(least - exponent))
        for exponent in exponents
    ]


def singular_weights(squared_distances: PerComponent, exponents: PerComponent) -> PerComponent:
    """CEC 2014 and later: Gaussian weights divided by the distance."""
    least = reduce(jnp.minimum, exponents)
    weights = [
        jnp.exp(least - exponent) / jnp.sqrt(jnp.maximum(squared, jnp.finfo(least.dtype).tiny))
        for squared, exponent in zip(squared_distances, exponents, strict=True)
    ]
    is_far = least - log(reduce(jnp.maximum, weights)) > _UNDERFLOW
    return [jnp.where(is_far, 1, weight) for weight in weights]


@dataclass(frozen=True)
class Blend:
    """A composition's last stage. It takes the points together with the components' values there."""

    weigh: Callable[[PerComponent, PerComponent], PerComponent]

    def __call__(self, given: Any, data: Any, key: Array | None) -> Array:
        (x, values), centres = given, jnp.stack([own["shift"] for own in data["parts"]])
        distances = sphere(x - jnp.expand_dims(centres, range(1, x.ndim)))
        # Fused with the weights, each would be computed again for every use.
        values, distances = lax.optimization_barrier((values, distances))
        widths, components = 2 * x.shape[-1] * data["spreads"] ** 2, range(len(centres))
        weights = self.weigh(list(distances), [distances[k] / widths[k] for k in components])
        biases, whole = data.get("biases", range(0, 100 * len(centres), 100)), reduce(jnp.add, weights)
        terms = (weights[k] / whole * (data["heights"][k] * values[k] + biases[k]) for k in components)
        return reduce(jnp.add, terms)


@dataclass(frozen=True)
class Composition:
    """At most one of the `parts` may be noisy, since all get the same key."""

    parts: tuple[Formula, ...]
    weigh: Callable[[PerComponent, PerComponent], PerComponent]

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        values = [part(x, own, key) for part, own in zip(self.parts, data["parts"], strict=True)]
        return Blend(self.weigh)((x, values), data, key)


@dataclass(frozen=True)
class Stepped:
    """A composition at x rounded to halves, except in coordinates near the first centre."""

    inner: Formula

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        return self.inner(round_far(x, data["parts"][0]["shift"]), data, key)
