"""The building blocks that the CEC suites and BBOB add to the classic functions."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import as_one_row, constant, counting, matmul, mean, ramp, successors, total, zero_padded
from .elementary import cos, log, positive_part, power, sin, sin_pi_squared, sin_squared
from .scalable import damped_ripple, rastrigin, rosenbrock_terms, schaffer_terms, sphere
from .wrappers import Block


@dataclass(frozen=True)
class Scaled:
    """`block(scale * z + offset)`."""

    block: Block
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, z: Array) -> Array:
        z = self.scale * z
        return self.block(z + self.offset if self.offset else z)


@dataclass(frozen=True)
class Hybrid:
    """The sum of blocks, each on its own run of coordinates; `tenths` are their shares of D."""

    blocks: tuple[Block, ...]
    tenths: tuple[int, ...]

    def cuts(self, dim: int) -> np.ndarray:
        return np.cumsum(self.tenths[:-1]) * dim // 10

    def __call__(self, z: Array) -> Array:
        return _sum_over_pieces(self.blocks, self.cuts(z.shape[-1]), z)


@dataclass(frozen=True)
class UnevenHybrid:
    """A hybrid for one dimension, whose runs of coordinates have the given `lengths`."""

    blocks: tuple[Block, ...]
    lengths: tuple[int, ...]

    def cuts(self, dim: int) -> np.ndarray:
        return np.cumsum(self.lengths[:-1])

    def __call__(self, z: Array) -> Array:
        return _sum_over_pieces(self.blocks, self.cuts(z.shape[-1]), z)


def _sum_over_pieces(blocks: tuple[Block, ...], cuts: np.ndarray, z: Array) -> Array:
    values = [block(piece) for block, piece in zip(blocks, jnp.split(z, cuts, axis=-1), strict=True)]
    return sum(values[1:], values[0])


def elliptic(z: Array) -> Array:
    return total(constant(1e6 ** ramp(z.shape[-1]), z) * z * z)


def bent_cigar(z: Array) -> Array:
    return total(constant(np.where(counting(z) == 1, 1, 1e6), z) * z * z)


def discus(z: Array) -> Array:
    return total(constant(np.where(counting(z) == 1, 1e6, 1), z) * z * z)


def weierstrass(z: Array, terms: int = 21) -> Array:
    """The sum over coordinates and k < terms of 2^(1-k) sin^2(3^k pi z).

    With v = 4 sin^2(angle), tripling the angle maps v to v (3 - v)^2. Each such step can multiply
    the rounding error by 9, so a fresh sine is taken every few terms.
    """
    run = 7 if z.dtype == jnp.float64 else 3

    def ripples(z: Array) -> Array:
        value = jnp.zeros_like(z)
        for first in range(0, terms, run):
            v = 4 * sin_pi_squared(3.0**first * z)
            for k in range(first, min(first + run, terms)):
                value += 0.5 ** (k + 1) * v
                v = v * (3 - v) ** 2
        return value

    return total(as_one_row(ripples, zero_padded(z)))


def katsuura(z: Array) -> Array:
    dim, z = z.shape[-1], zero_padded(z)
    roughness = jnp.zeros_like(z)
    for j in range(1, 33, 2):
        # Terms j and j + 1 together: if t is d from a whole number, d + (that of 2t) / 2 = min(2d, 1/2).
        distance = jnp.abs(2.0**j * z - jnp.round(2.0**j * z))
        roughness += 0.5 ** (j - 1) * jnp.where(distance > 0.25, 0.25, distance)
    return 10 / dim**2 * jnp.expm1(10 / dim**1.2 * total(log(1 + constant(counting(z), z) * roughness)))


def griewank_rosenbrock(z: Array) -> Array:
    p = zero_padded(rosenbrock_terms(z, successors(z)))
    return total(p / 4000 * p + 2 * sin_squared(0.5 * p))


def expanded_scaffer(z: Array) -> Array:
    q = zero_padded(z * z + successors(z) ** 2)
    return total(damped_ripple(q, 0.001 * q * (2 + 0.001 * q)))


def happy_cat(z: Array) -> Array:
    """The report's formula at z - 1, multiplied out so that nothing cancels near z = 0."""
    excess, dim = total(z * (z - 2)), z.shape[-1]
    return jnp.sqrt(jnp.sqrt(jnp.abs(excess))) + sphere(z) / (2 * dim)


def hgbat(z: Array) -> Array:
    """The report's formula at z - 1, multiplied out so that nothing cancels near z = 0."""
    squares, plain, dim = sphere(z), total(z), z.shape[-1]
    return jnp.sqrt(jnp.abs((squares - plain) * (squares - 3 * plain + 2 * dim))) + squares / (2 * dim)


def modified_schwefel(z: Array) -> Array:
    dim, u = z.shape[-1], zero_padded(z) + 420.9687462275036
    size = jnp.abs(u)
    folded = jnp.where(size <= 500, size, 500 * jnp.floor(size / 500) + 500 - size)
    penalty = positive_part(size - 500) ** 2 / (10000 * dim)
    terms = 418.9828872724338 - jnp.where(u < 0, -folded, folded) * sin(jnp.sqrt(folded)) + penalty
    return total(jnp.where(counting(u) <= dim, terms, 0))


def rising_powers(z: Array) -> Array:
    """The sum of |z_i|^i, counting i from 1."""
    z = zero_padded(z)
    return total(power(jnp.abs(z), constant(counting(z), z)))


def schaffer_f7(z: Array) -> Array:
    return mean(schaffer_terms(z[..., :-1], z[..., 1:])) ** 2


def levy(v: Array) -> Array:
    """The report's formula at w = v + 1. The last coordinate's ripple differs from the others'."""
    last = counting(v) == v.shape[-1]
    angle = constant(np.where(last, 2, 1), v) * v + constant(np.where(last, 0, 1 / math.pi), v)
    ripple = constant(np.where(last, 1, 10), v) * sin_pi_squared(angle)
    return sin_pi_squared(v[..., 0]) + total(v * v * (1 + ripple))


def lunacek(u: Array, rotated: Array | None = None) -> Array:
    """The lower of two funnels in `u`, plus Rastrigin's ripple in `rotated` (by default `u` again)."""
    dim = u.shape[-1]
    depth = 1 - 1 / (2 * math.sqrt(dim + 20) - 8.2)
    funnels = jnp.minimum(sphere(u), dim + depth * sphere(u + (2.5 + math.sqrt(5.25 / depth))))
    return funnels + 20 * total(sin_pi_squared(zero_padded(u if rotated is None else rotated)))


def rotated_lunacek(x: Array, data: Any, key: Array | None) -> Array:
    """The second funnel lies from the optimum towards the centre of the box. Only the ripple is rotated."""
    u = jnp.where(data["shift"] < 0, data["shift"] - x, x - data["shift"]) * 0.2
    return lunacek(u, matmul(u, data["matrix"]))


def round_far(x: Array, centre: Array | float = 0.0) -> Array:
    """Round to halves, ties away from 0, the coordinates that are 1/2 or more from `centre`."""
    return jnp.where(jnp.abs(x - centre) < 0.5, x, jnp.sign(x) * jnp.floor(jnp.abs(2 * x) + 0.5) / 2)


def stepped_rastrigin(z: Array) -> Array:
    return rastrigin(round_far(z))


def stepped_scaffer(z: Array) -> Array:
    return expanded_scaffer(round_far(z))


def schwefel_2_13(x: Array, data: Any, key: Array | None) -> Array:
    if "matrix" in data:
        x = matmul(x - data["shift"], data["matrix"]) + data["shift"]
    return sphere(matmul(sin(x) - data["sines"], data["a"]) + matmul(cos(x) - data["cosines"], data["b"]))


def double_dip(x: Array, data: Any, key: Array | None) -> Array:
    """FastFractal DoubleDip. Each row of the data holds one bump per coordinate, of height 0 if absent."""
    if "matrix" in data:
        x = matmul(x, data["matrix"])
    previous = jnp.roll(x - jnp.trunc(x), 1, axis=-1)
    v = x + 4 * (previous * (1 - previous)) ** 2
    value = 0 * v
    for centre, sharpness, height in zip(data["centres"], data["sharpness"], data["heights"], strict=True):
        # The landscape has period 1 and no bump is wider, so only the nearest image counts.
        gap = v - centre
        p = (sharpness * (gap - jnp.round(gap))) ** 2
        value += jnp.where(p < 1, height * (((-96 * p + 193) * p - 98) * p + 1), 0)
    return total(value)
