"""The distributions that adaptive algorithms draw their controls from.

Each inverts its distribution function, so that no draw is ever repeated, and works in float32:
that is ample for an F or a CR, and several times faster on a CPU.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.operators._kernels import for_accelerator, fusion_barrier
from jaxode_functions._formulas.arrays import in_a_new_buffer
from jaxode_functions._formulas.elementary import log

_BELOW_ONE = np.float32(1 - 2**-23)
_SMALLEST_CAUCHY = np.float32(1e-7)
_GAMMA_TRIES = 3


def _open_unit(key: _random.Key, shape: _random.Shape) -> Array:
    return _random.uniform(key, shape, np.float32) + np.float32(2**-24)


def normal(key: _random.Key, mean: Array, deviation: float, shape: _random.Shape) -> Array:
    """Normal draws, in the dtype of `mean`."""
    standard = lax.erf_inv(2 * _open_unit(key, shape) - 1)
    return mean + (math.sqrt(2) * deviation * standard).astype(mean.dtype)


def normal_in_unit(key: _random.Key, mean: Array, deviation: float) -> Array:
    """Normal draws around means in [0, 1], as if redrawn until they lie in [0, 1]."""
    width, centre = math.sqrt(2) * deviation, mean.astype(np.float32)
    low, high = lax.erf(-centre / width), lax.erf((1 - centre) / width)
    level = jnp.clip(low + _open_unit(key, mean.shape) * (high - low), -_BELOW_ONE, _BELOW_ONE)
    return jnp.clip(centre + width * lax.erf_inv(level), 0, 1).astype(mean.dtype)


# XLA's own tangent is scalar on the CPU, and its arctangent can crash with 512-bit vectors (jax 0.10.2).
# These are convergents of the two continued fractions.


def _tan(angle: Array) -> Array:
    """Accurate to float32 for angles within +-1.5."""
    square = angle * angle
    above = 135135 - square * (17325 - square * (378 - square))
    return angle * above / (135135 - square * (62370 - square * (3150 - 28 * square)))


def _arctan(slope: Array) -> Array:
    for _ in range(2):
        slope = slope / (1 + jnp.sqrt(1 + slope * slope))  # Halves the angle.
    square = slope * slope
    return 4 * slope * (945 + square * (735 + 64 * square)) / (945 + square * (1050 + 225 * square))


def positive_cauchy(key: _random.Key, location: Array, shape: _random.Shape) -> Array:
    """Cauchy draws of scale 0.1 around locations in [0, 1], as if redrawn until positive; at most 1."""
    centre = location.astype(np.float32)
    lowest = _arctan(-10 * centre)
    angle = lowest + _open_unit(key, shape) * (math.pi / 2 - lowest)
    draw = centre + 0.1 * _tan(jnp.minimum(angle, 1.5))
    return jnp.clip(draw, _SMALLEST_CAUCHY, 1).astype(location.dtype)


def biased_rank(key: _random.Key, size: ArrayLike, pressure: float, shape: _random.Shape) -> Array:
    """Ranks below `size`, where rank r has a probability proportional to exp(-pressure r / size)."""
    limit = jnp.asarray(size, np.int32)
    share = jnp.log(1 + _open_unit(key, shape) * math.expm1(-pressure)) / -pressure
    return jnp.minimum((share * limit.astype(np.float32)).astype(np.int32), limit - 1)


def cauchy(key: _random.Key, shape: _random.Shape) -> Array:
    """Standard Cauchy draws, with tails out to 5e6."""
    signed = 2 * _open_unit(key, shape) - 1
    is_small = jnp.abs(signed) < 0.5
    slope = _tan(math.pi / 2 * jnp.where(is_small, signed, jnp.sign(signed) - signed))
    return jnp.where(is_small, slope, 1 / slope)


def linear_rank(key: _random.Key, size: ArrayLike, limit: ArrayLike, shape: _random.Shape) -> Array:
    """Ranks below `limit`, where rank r has a probability proportional to `size` - r."""
    most, least = (jnp.asarray(n, np.float32) + 0.5 for n in (size, jnp.subtract(size, limit)))
    root = jnp.sqrt(most**2 - _open_unit(key, shape) * (most**2 - least**2))
    return jnp.clip((most - root).astype(np.int32), 0, jnp.asarray(limit, np.int32) - 1)


def _log_gamma(key: _random.Key, shape_parameter: Array) -> Array:
    """Logarithms of gamma draws, by Marsaglia and Tsang's method (2000).

    An accelerator would wait on an open loop, so the tries are few and fixed. Each fails at most once in 20.
    """
    dtype, shape, (boost_key, try_key) = shape_parameter.dtype, shape_parameter.shape, _random.split(key)
    d = shape_parameter + 2 / 3  # a draw for the parameter plus 1, which the boost below takes back

    def attempt(index: Array) -> tuple[Array, Array]:
        normal_key, test_key = _random.split(_random.fold_in(try_key, index))
        x = normal(normal_key, jnp.zeros((), dtype), 1.0, shape)
        root = 1 + x / jnp.sqrt(9 * d)
        log_v = 3 * log(root)  # NaN for a negative root, which fails the test
        return log_v, jnp.log(_open_unit(test_key, shape)) < x * x / 2 + d * (1 - root**3 + log_v)

    found = jnp.zeros_like(d)
    for log_v, is_accepted in zip(*jax.vmap(attempt)(lax.iota(np.int32, _GAMMA_TRIES)), strict=True):
        found = jnp.where(is_accepted, log_v, found)
    return log(d) + found + jnp.log(_open_unit(boost_key, shape)).astype(dtype) / shape_parameter


def beta(key: _random.Key, first: Array, second: Array) -> Array:
    """Beta draws, for two arrays of parameters with one shape."""
    draws = jax.vmap(lambda index, own: _log_gamma(_random.fold_in(key, index), own))(
        lax.iota(np.int32, 2), fusion_barrier(jnp.stack([first, second]))
    )
    draws = draws if for_accelerator() else in_a_new_buffer(draws)
    return fusion_barrier(lax.logistic(draws[0] - draws[1]))
