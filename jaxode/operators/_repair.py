"""Bringing coordinates that left the box back into it."""

import jax.numpy as jnp
from jax import Array

from jaxode import _random
from jaxode._util import checks

REPAIRS = ("random", "midpoint", "clip", "reflect", "none")


def clip(points: Array, low: Array, high: Array) -> Array:
    """Like `jnp.clip`, in two selects; a NaN becomes `low`."""
    points = jnp.where(points >= low, points, low)
    return jnp.where(points <= high, points, high)


def redrawn(key: _random.Key, points: Array, low: Array, high: Array, width: Array) -> Array:
    # A draw is at most 1 - 2 ulp, so rounding cannot carry it past `high`.
    replacement = low + _random.uniform(key, points.shape, points.dtype) * width
    return jnp.where((points >= low) & (points <= high), points, replacement)


def repair(
    key: _random.Key, points: Array, parents: Array, low: Array, high: Array, method: str = "random"
) -> Array:
    """Replace each coordinate outside [low, high]; the others stay as they are.

    | method   | replacement                                              |
    |----------|----------------------------------------------------------|
    | random   | uniform in the box                                       |
    | midpoint | halfway between the parent and the bound that was passed |
    | clip     | the bound that was passed                                |
    | reflect  | the mirror image in that bound, folded until it is in    |
    | none     | no change                                                |

    >>> points, parents = jnp.array([[5.0, 1.0]]), jnp.full((1, 2), 2.0)
    >>> low, high = jnp.zeros(2), jnp.full(2, 4.0)
    >>> jaxode.operators.repair(jax.random.key(0), points, parents, low, high, "midpoint").tolist()
    [[3.0, 1.0]]
    """
    method = checks.one_of("repair", method, REPAIRS)
    points = jnp.asarray(points)
    if method == "none":
        return points
    if method == "clip":
        return clip(points, low, high)
    if method == "random":
        return redrawn(key, points, low, high, jnp.asarray(high) - low)
    if method == "midpoint":
        replacement = (parents + jnp.where(points > high, high, low)) / 2
    else:
        period = 2 * (high - low)
        distance = points - low
        folded = jnp.abs(distance - period * jnp.round(distance / period))
        replacement = clip(low + folded, low, high)
    return jnp.where((points >= low) & (points <= high), points, replacement)
