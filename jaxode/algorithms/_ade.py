"""ADE, which steers the population's variance in each coordinate."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxode import _random
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._classic import vary
from jaxode.algorithms._settings import Range, numeric
from jaxode.parts._views import Controls, Outcome, Population

_LEAST_VARIANCE = 1e-12
_LEAST_RATE = 0.1


def steered(controls: Controls, change: Array, size: int) -> Controls:
    """The F that suits the present CR, and the CR that suits the present F, for a variance ratio."""
    scale, rate = controls
    excess = change - (1 - rate * (2 - rate) / size)
    offset = 1 - size * scale**2
    discriminant = offset**2 + size * (change - 1)
    root = jnp.where(discriminant < 0, _LEAST_RATE, offset + jnp.sqrt(jnp.abs(discriminant)))
    return Controls(jnp.sqrt(jnp.clip(excess * size / 2, 1 / size, 4)), jnp.clip(root, _LEAST_RATE, 1))


class ADE(Algorithm):
    """Adaptive DE (Zaharie 2003), as Qin, Huang and Suganthan ran it: an F and a CR for each coordinate.

    Let c be gamma times the ratio of a coordinate's variance to the one before. In turns, F becomes sqrt((c
    - 1 + CR (2 - CR)/NP) NP/2), and CR the root of 1 + 2 F^2 CR - CR (2 - CR)/NP = c.

    >>> jaxode.ADE().variance_factor
    1.0

    Attributes:
        variance_factor: Gamma, which multiplies the ratio of successive variances.
    """

    name: ClassVar[str] = "ade"

    population_size: int | None = 50
    variance_factor: float = numeric(1.0, Range(0, 10, open_below=True))

    def init(self, key: _random.Key, population: Population) -> Controls:
        points = population.points
        return Controls(*[jnp.full(points.shape[1], 0.5, points.dtype)] * 2)

    def draw(self, key: _random.Key, population: Population, state: Controls) -> Controls:
        return state

    def propose(self, key: _random.Key, population: Population, state: Controls, controls: Controls) -> Array:
        return vary(key, population, "rand/1/bin", controls.scale[None], controls.rate[None])

    def update(self, key: _random.Key, state: Controls, outcome: Outcome) -> Controls:
        old, new = jnp.var(outcome.before.points, axis=0), jnp.var(outcome.after.points, axis=0)
        change = jnp.where((old >= _LEAST_VARIANCE) & jnp.isfinite(old + new), new / old, 1)
        factor = jnp.asarray(self.variance_factor, old.dtype)
        scale, rate = steered(state, factor * change, len(outcome.before.points))
        is_even = outcome.after.generation % 2 == 0
        return Controls(jnp.where(is_even, scale, state.scale), jnp.where(is_even, state.rate, rate))
