"""The formulas of CEC 2013's large-scale suite: distorted blocks, and weighted sums of rotated ones."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from . import scalable
from .arrays import constant, cumulative_sum, matmul, ramp, total
from .bbob import conditioning
from .elementary import log, positive_part, sin_pi, sin_pi_squared
from .wrappers import Block


def _log_and_ripple(z: Array) -> tuple[Array, Array]:
    """log |z|, and what the oscillation adds to it. Both are 0 where z is."""
    size = log(jnp.where(z == 0, 1, jnp.abs(z)))
    fast = sin_pi(size * jnp.where(z > 0, 10 / math.pi, 5.5 / math.pi))
    slow = sin_pi(size * jnp.where(z > 0, 7.9 / math.pi, 3.1 / math.pi))
    return size, 0.049 * (fast + slow)


def _distorted(z: Array) -> Array:
    """The oscillation and then the asymmetry. On logarithms, the two share one call of `log`."""
    size, ripple = _log_and_ripple(z)
    size += ripple
    growth = constant(0.2 * ramp(z.shape[-1]), z) * size * jnp.exp(0.5 * size)
    return z * jnp.exp(ripple + jnp.where(z > 0, growth, 0))


def _total(terms: Array) -> Array:
    """The sum of terms that are not negative.

    The idle test keeps their arithmetic in XLA's own loop. Outside a run, jax 0.10 would hand it to a
    kernel library together with the sum, and take up to twice as long.
    """
    return total(positive_part(terms))


def elliptic(z: Array) -> Array:
    return _total(constant(1e6 ** ramp(z.shape[-1]), z) * z * z * jnp.exp(2 * _log_and_ripple(z)[1]))


def rastrigin(z: Array) -> Array:
    z = constant(conditioning(z.shape[-1], 10), z) * _distorted(z)
    return _total(z * z + 20 * sin_pi_squared(z))


def ackley(z: Array) -> Array:
    z, dim = constant(conditioning(z.shape[-1], 10), z) * _distorted(z), z.shape[-1]
    radius, ripple = jnp.sqrt(scalable.sphere(z) / dim), _total(sin_pi_squared(z)) / dim
    return -20 * jnp.expm1(-0.2 * radius) - math.e * jnp.expm1(-2 * ripple)


def rosenbrock(x: Array, data: Any, key: Array | None) -> Array:
    """Each slice is shifted by itself, so that one pass over x is enough."""
    shift = data["shift"]
    return _total(scalable.rosenbrock_terms(x[..., :-1] - shift[:-1], x[..., 1:] - shift[1:]))


def schwefel(z: Array) -> Array:
    # 40 divides 1000. Padding would put the costly terms behind a branch.
    return _total(cumulative_sum(_distorted(z), block=40) ** 2)


@dataclass(frozen=True)
class Grouped:
    """The weighted sum of `block` over rotated groups of variables, plus `rest` of those in no group.

    Groups of one size share a matrix, so `data["groups"]` stacks them: one entry for each size.
    """

    block: Block
    rest: Block | None

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        def centred(part: Any) -> Array:
            return jnp.take(x, part["members"], axis=-1, mode="clip") - part["shift"]

        terms = [
            total(group["weights"] * self.block(matmul(centred(group), group["matrix"])))
            for group in data["groups"]
        ]
        if self.rest is not None:
            terms.append(self.rest(centred(data["rest"])))
        return sum(terms[1:], terms[0])
