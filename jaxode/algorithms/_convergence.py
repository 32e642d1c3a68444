"""Telling when a search has converged or stalled, and a restart is the better use of the budget."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode.parts._views import Population

_ROUNDINGS = 1000
_LEAST_IDLE_GENERATIONS = 200
_IDLE_GENERATIONS_PER_DIMENSION = 20


def spread(values: Array, alive: Array) -> Array:
    """The highest minus the lowest, over the members."""
    return jnp.max(values, 0, where=alive, initial=-np.inf) - jnp.min(values, 0, where=alive, initial=np.inf)


def has_converged(population: Population) -> Array:
    """The members or their scores agree up to 1000 roundings, or the best has long stood still."""
    alive, (value, violation) = population.alive, population.scores
    tolerance = _ROUNDINGS * np.finfo(value.dtype).eps
    # A member without a finite value leaves a spread that is no number, and so agrees with none.
    agree = spread(value, alive) <= tolerance * jnp.abs(jnp.min(value))
    if violation is not None:
        agree &= spread(violation, alive) <= tolerance * jnp.min(violation)
    close = spread(population.points, alive[:, None]) <= tolerance * (population.high - population.low)
    stalled = population.idle >= _LEAST_IDLE_GENERATIONS + _IDLE_GENERATIONS_PER_DIMENSION * population.dim
    return (population.relaxation == 0) & (agree | jnp.all(close) | stalled)
