"""Classic functions of any dimension, unshifted and unrotated."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import (
    as_one_row,
    constant,
    counting,
    cumulative_sum,
    extreme_size,
    product,
    successors,
    total,
    zero_padded,
)
from .elementary import cos, cos_pi, log, positive_part, power, sin, sin_pi_squared, sin_squared

ODD_SQUARE_CENTRE = (1, 1.3, 0.8, -0.4, -1.3, 1.6, -0.2, -0.6, 0.5, 1.4) * 2


def sphere(x: Array) -> Array:
    return total(x * x)


def hyperellipsoid(x: Array) -> Array:
    return total(constant(counting(x), x) * x * x)


def quartic(x: Array) -> Array:
    return total(constant(counting(x), x) * x**4)


def schwefel_1_2(x: Array) -> Array:
    return sphere(cumulative_sum(x))


def schwefel_2_21(x: Array) -> Array:
    return extreme_size(jnp.max, x)


def schwefel_2_22(x: Array) -> Array:
    size = jnp.abs(x)
    # With this many factors of up to 10, a partial product can overflow although the whole does not.
    if x.shape[-1] > math.log10(jnp.finfo(x.dtype).max):
        return total(size) + jnp.exp(total(log(size)))
    return total(size) + product(size)


def schwefel_2_26(x: Array) -> Array:
    return total(418.982887272434 - x * sin(jnp.sqrt(jnp.abs(x))))


def rosenbrock_terms(a: Array, b: Array) -> Array:
    return 100 * (a * a - b) ** 2 + (a - 1) ** 2


def rosenbrock(x: Array) -> Array:
    return total(rosenbrock_terms(x[..., :-1], x[..., 1:]))


def rastrigin(x: Array) -> Array:
    x = zero_padded(x)
    return total(x * x + 20 * sin_pi_squared(x))


def griewank(x: Array) -> Array:
    x = zero_padded(x)
    return sphere(x) / 4000 + (1 - product(cos_pi(x * constant(1 / (math.pi * np.sqrt(counting(x))), x))))


def ackley(x: Array) -> Array:
    dim, x = x.shape[-1], zero_padded(x)
    radius, ripple = jnp.sqrt(sphere(x) / dim), total(sin_pi_squared(x)) / dim
    return -20 * jnp.expm1(-0.2 * radius) - math.e * jnp.expm1(-2 * ripple)


def different_powers(x: Array) -> Array:
    x = zero_padded(x)
    return total(power(jnp.abs(x), constant(counting(x) + 1, x)))


def levy(x: Array) -> Array:
    inner = total((x[..., :-1] - 1) ** 2 * (1 + sin_pi_squared(3 * x[..., 1:])))
    first, last = x[..., 0], x[..., -1]
    return sin_pi_squared(3 * first) + inner + (last - 1) ** 2 * (1 + sin_pi_squared(2 * last))


def levy_montalvo(x: Array) -> Array:
    y = (x + 1) / 4
    inner = total(y[..., :-1] ** 2 * (1 + 10 * sin_pi_squared(y[..., 1:])))
    return math.pi / x.shape[-1] * (10 * sin_pi_squared(y[..., 0]) + inner + y[..., -1] ** 2)


def matyas(x: Array) -> Array:
    """A function of the first two coordinates; the others count only if they are NaN."""
    a, b = x[..., 0], x[..., 1]
    return 0.26 * (a * a + b * b) - 0.48 * a * b + 0 * total(x)


def perm(x: Array) -> Array:
    i = counting(x)
    ratio = x / constant(i, x)
    sums = [total(constant(i**k + 0.5, x) * (ratio**k - 1)) for k in range(1, len(i) + 1)]
    return sphere(jnp.stack(sums, axis=-1))


def michalewicz(x: Array) -> Array:
    x = zero_padded(x)
    return -total(sin(x) * sin_pi_squared(constant(counting(x) / math.pi**2, x) * x * x) ** 10)


def zakharov(x: Array) -> Array:
    weighted = total(constant(0.5 * counting(x), x) * x)
    return sphere(x) + weighted**2 + weighted**4


def step(x: Array) -> Array:
    return sphere(jnp.floor(x + 0.5))


def alpine(x: Array) -> Array:
    x = zero_padded(x)
    return total(jnp.abs(x * sin(x) + 0.1 * x))


def damped_ripple(squared_radius: Array, excess: Array) -> Array:
    """Schaffer's 1/2 + (sin^2(radius) - 1/2) / (1 + excess), arranged not to cancel near 0."""
    return (sin_squared(jnp.sqrt(squared_radius)) + 0.5 * excess) / (1 + excess)


def pathological(x: Array) -> Array:
    a, b = x[..., :-1], x[..., 1:]
    return total(damped_ripple(100 * a * a + b * b, 0.001 * (a - b) ** 4))


def inverted_cosine_wave(x: Array) -> Array:
    a, b = x[..., :-1], x[..., 1:]
    q = a * a + b * b + 0.5 * a * b
    return -total(jnp.exp(-q / 8) * cos(4 * jnp.sqrt(q)))


def exponential(x: Array) -> Array:
    return -jnp.exp(-0.5 * sphere(x))


def odd_square(x: Array) -> Array:
    dim = x.shape[-1]
    y = x - constant(ODD_SQUARE_CENTRE[:dim], x)
    r = math.sqrt(dim) * schwefel_2_21(y)
    return -jnp.exp(-r / (2 * math.pi)) * cos_pi(r) * (1 + 0.2 * jnp.sqrt(sphere(y)) / (r + 0.01))


def salomon(x: Array) -> Array:
    radius = jnp.sqrt(sphere(x))
    return 2 * sin_pi_squared(radius) + 0.1 * radius


def bohachevsky(x: Array) -> Array:
    a, b = x[..., :-1], x[..., 1:]
    return total(a * a + 2 * b * b + 0.6 * sin_pi_squared(1.5 * a) + 0.8 * sin_pi_squared(2 * b))


def schaffer_terms(a: Array, b: Array) -> Array:
    return as_one_row(lambda q: jnp.sqrt(jnp.sqrt(q)) * (1 + sin_squared(50 * power(q, 0.1))), a * a + b * b)


def schaffer(x: Array) -> Array:
    return total(schaffer_terms(x[..., :-1], x[..., 1:]))


def extended_f10(x: Array) -> Array:
    return total(schaffer_terms(x, successors(x)))


def schwefel_sine(x: Array) -> Array:
    """Schwefel 2.26 without the constant that lifts its minimum to 0."""
    return -total(x * sin(jnp.sqrt(jnp.abs(x))))


def _penalty(x: Array, limit: float) -> Array:
    return 100 * total(positive_part(jnp.abs(x) - limit) ** 4)


def penalised_1(x: Array) -> Array:
    return levy_montalvo(x) + _penalty(x, 10)


def penalised_2(x: Array) -> Array:
    return 0.1 * levy(x) + _penalty(x, 5)
