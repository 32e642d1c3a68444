"""Engineering design problems: RC15 to RC33 of CEC 2020 as the organisers' code has them, and classic forms.

Each gives f, g and h. Variables are numbered from 1, as in the literature.
"""

from collections.abc import Callable
from functools import cache
from math import cos, pi, sin, sqrt

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular
from numpy.typing import ArrayLike

from . import brent
from .arrays import constant, coordinates, matmul, product, rounded, total, weighted
from .elementary import log, power
from .wrappers import Parts

# fmt: off
# The 25th is 0.0105 in the official code and report, where the sequence suggests 0.105.
_WIRES = (
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023, 0.025,
    0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.0105, 0.12, 0.135, 0.148,
    0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5,
)
# fmt: on
_FACE_WIDTHS = (3.175, 5.715, 8.255, 12.7)
_SHAFT_POSITIONS = np.array((12.7, 25.4, 38.1, 50.8, 63.5, 76.2, 88.9, 101.6, 114.3))


def _pick(table: ArrayLike, number: Array) -> Array:
    """The entry with this whole number, counted from 1. NaN if there is none."""
    entries = constant(table, number)
    exists = (number >= 1) & (number <= len(entries))
    return jnp.where(exists, entries[jnp.where(exists, number - 1, 0).astype(jnp.int32)], jnp.nan)


def _arccos(x: Array) -> tuple[Array, Array]:
    """The angle, and whether it would be complex. There it is a stand-in, which keeps gradients finite."""
    is_complex = jnp.abs(x) > 1
    return jnp.arccos(jnp.where(is_complex, 0, x)), is_complex


def _reducer_weight(x: Array, teeth: Array, shaft_factor: float) -> Array:
    x1, x2, _, x4, x5, x6, x7 = coordinates(x)
    gears = 0.7854 * x1 * x2**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = shaft_factor * (x6**3 + x7**3) + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    return gears - 1.508 * x1 * (x6**2 + x7**2) + shafts


def speed_reducer(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7 = coordinates(x)
    m = x2 * rounded(x3)
    ratios = [27 / (x1 * x2 * m), 397.5 / (x1 * m**2), 1.93 * x4**3 / (m * x6**4), 1.93 * x5**3 / (m * x7**4)]
    ratios += [jnp.sqrt((745 * x4 / m) ** 2 + 16.9e6) / (110 * x6**3)]
    ratios += [jnp.sqrt((745 * x5 / m) ** 2 + 157.5e6) / (85 * x7**3)]
    ratios += [m / 40, 5 * x2 / x1, x1 / (12 * x2), (1.5 * x6 + 1.9) / x4, (1.1 * x7 + 1.9) / x5]
    return _reducer_weight(x, rounded(x3), 7.4777), [ratio - 1 for ratio in ratios], []


def speed_reducer_2020(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7 = coordinates(x)
    m = x2 * x3
    g = [27 - x1 * x2 * m, 397.5 - x1 * m**2, 1.93 - m * x6**4 / x4**3, 1.93 - m * x7**4 / x5**3]
    g += [10 * jnp.sqrt((745 * x4 / m) ** 2 + 16.91e6) / x6**3 - 1100]
    g += [10 * jnp.sqrt((745 * x5 / m) ** 2 + 157.5e6) / x7**3 - 850]
    g += [m - 40, 5 - x1 / x2, x1 / x2 - 12, 1.5 * x6 - x4 + 1.9, 1.1 * x7 - x5 + 1.9]
    return _reducer_weight(x, x3, 7.477), g, []


def refrigeration(x: Array) -> Parts:
    def cost(a: Array, b: Array, c: Array, d: Array) -> Array:
        return 63098.88 * a * b * c + 5441.5 * a**2 * c + (115055.5 * power(a, 1.664) + 6172.27 * a**2) * d

    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14 = coordinates(x)
    p, q = x10 * power(x8, 1.8812) * power(x12, 0.3424), power(x7, 1.893) * power(x11, 0.316)
    f = cost(x1, x3, x11, x5) + cost(x2, x4, x12, x6) + 140.53 * x1 * x11 + 281.29 * x3 * (x1 + x3 + x11)
    f += x1**2 * (70.26 + 14437 * p * x7 / (x9 * x14) + 20470.2 * q * x7)
    heat = power(x13, 2.1195) * (62.08 * power(x8, 0.2) / (x10 * x12) - 1.333 * x8)
    ratios = [1.524 / x7, 1.524 / x8, 0.07789 * x1 - 2 * x9 / x7]
    ratios += [7.05305 * x1**2 * x10 / (x2 * x8 * x9 * x14), 0.0833 * x14 / x13, 0.04771 * p, 0.0488 * q * x9]
    ratios += [0.0099 * x1 / x3, 0.0193 * x2 / x4, 0.0298 * x1 / x5]
    ratios += [47.136 * power(x2, 0.333) * x12 / x10 + heat, 0.056 * x2 / x6, 2 / x9, 2 / x10, x12 / x11]
    return f, [ratio - 1 for ratio in ratios], []


def spring(x: Array) -> Parts:
    x1, x2, x3 = coordinates(x)
    shear = x2 * (4 * x2 - x1) / (12566 * x1**3 * (x2 - x1)) + 1 / (5108 * x1**2)
    g = [1 - x3 * x2**3 / (71785 * x1**4), shear - 1, 1 - 140.45 * x1 / (x3 * x2**2), (x1 + x2) / 1.5 - 1]
    return (x3 + 2) * x2 * x1**2, g, []


def pressure_vessel(x: Array) -> Parts:
    x1, x2, x3, x4 = coordinates(x)
    f = 0.6224 * x1 * x3 * x4 + 1.7781 * x2 * x3**2 + x1**2 * (3.1661 * x4 + 19.84 * x3)
    return f, [0.0193 * x3 - x1, 0.00954 * x3 - x2, 1296000 - pi * x3**2 * (x4 + 4 * x3 / 3), x4 - 240], []


def pressure_vessel_2020(x: Array) -> Parts:
    return pressure_vessel(jnp.concatenate([rounded(x[..., :2]) / 16, x[..., 2:]], axis=-1))


def _beam(x: Array, inertia_divisor: float, buckling_divisor: float) -> tuple[Array, list[Array], Array]:
    """What the welded beams share: the cost, the first three constraints, and that on buckling."""
    x1, x2, x3, x4 = coordinates(x)
    radius = jnp.sqrt(x2**2 + (x1 + x3) ** 2) / 2
    inertia = 2 * sqrt(2) * x1 * x2 * (x2**2 / inertia_divisor + (x1 + x3) ** 2 / 4)
    a, b = 6000 / (sqrt(2) * x1 * x2), 6000 * (14 + x2 / 2) * radius / inertia
    g = [jnp.sqrt(a**2 + a * b * x2 / radius + b**2) - 13600, 504000 / (x4 * x3**2) - 30000, x1 - x4]
    load = 4.013 * 30e6 / 196 / buckling_divisor * x3 * x4**3 * (1 - sqrt(0.625) * x3 / 28)
    return 1.10471 * x2 * x1**2 + 0.04811 * x3 * x4 * (x2 + 14), g, 6000 - load


def welded_beam(x: Array) -> Parts:
    x1, x2, x3, x4 = coordinates(x)
    f, g, buckling = _beam(x, 12, 6)
    g += [0.10471 * x1**2 + 0.04811 * x3 * x4 * (x2 + 14) - 5, 0.125 - x1, 2.1952 / (x4 * x3**3) - 0.25]
    return f, [*g, buckling], []


def welded_beam_2020(x: Array) -> Parts:
    f, g, buckling = _beam(x, 4, sqrt(30))
    return f, [*g, 3.2928 / (x[..., 3] * x[..., 2] ** 2) - 0.25, buckling], []


def three_bar_truss(x: Array) -> Parts:
    x1, x2 = coordinates(x)
    q = x1 * (sqrt(2) * x1 + 2 * x2)
    stresses = [(sqrt(2) * x1 + x2) / q, x2 / q, 1 / (x1 + sqrt(2) * x2)]
    return 100 * (2 * sqrt(2) * x1 + x2), [2 * stress - 2 for stress in stresses], []


def clutch_brake(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = coordinates(x)
    squares, cubes, turning = x2**2 - x1**2, x2**3 - x1**3, 25 * pi / 3
    pressure, speed = x4 / (pi * squares), 2 / 3 * turning * cubes / (x1 * x2) ** 2
    torque = 0.4 * x4 * x5 * cubes / squares
    time = 55 * turning / (torque + 3)
    g = [x1 - x2 + 20, (x5 + 1) * (x3 + 0.5) - 30, pressure - 1, pressure * speed - 10, speed - 10]
    return 7.8e-6 * pi * squares * x3 * (x5 + 1), [*g, time - 15, 60 - torque, -time], []


def planetary_gears(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = coordinates(rounded(jnp.abs(x)))
    planets, m, k = x7 + 2, 1.5 + x8 / 4, 1.5 + x9 / 4
    second = x6 * (x1 * x3 + x2 * x4) / (x1 * x3 * (x6 - x4))
    f = jnp.maximum(jnp.maximum(x6 / x4 - 3.11, second - 1.84), 3.11 - x2 * x6 / (x1 * x3))
    a, b, c, s = x6 - x3, x4 + x5, x3 + x5, jnp.sin(pi / planets)
    angle, is_complex = _arccos((a**2 + b**2 - c**2) / (2 * a * b))
    overlap = (c + 2.5) ** 2 - a**2 - b**2 + 2 * a * b * jnp.cos(2 * pi / planets - angle)
    g = [k * (x6 + 2.5) - 220, m * (x1 + 2 * x2 + 2) - 220, k * (b + x5 + 2) - 220]
    g += [
        jnp.abs(m * (x1 + x2) - k * a) - m - k,
        x2 + 2.5 - s * (x1 + x2),
        x3 + 2.5 - s * a,
        x5 + 2.5 - s * b,
    ]
    g += [jnp.where(is_complex, 1e6, overlap), 2 * x3 + x4 + 5 - x6, 2 * x5 + x4 + 5 - x6]
    return f, g, [jnp.fmod(x6 - x4, planets)]


def step_cone_pulley(x: Array) -> Parts:
    d, width, speeds = x[..., :4] / 1000, x[..., 4:] / 1000, constant((750, 450, 250, 150), x)
    r = speeds / 350
    belt = pi * d * (1 + r) / 2 + (r - 1) ** 2 * d**2 / 12 + 6
    tension = jnp.exp(0.35 * (pi - 2 * jnp.arcsin((r - 1) * d / 6)))
    watts = 14000 * pi / 60 * width * (1 - 1 / tension) * d * speeds
    f = 1800 * pi * total(width * d**2 * (1 + r**2))
    return f, [2 - tension, 559.27485 - watts], [belt[..., :1] - belt[..., 1:]]


def _grip_force(x: Array) -> Callable[[Array], Array]:
    """The force as a function of the displacement z, with the angles' sines and cosines from the sides."""
    a, b, c, e, _, length, _ = coordinates(x[..., None, :])

    def force(z: Array) -> Array:
        s = length - z
        diagonal = s * s + e * e
        area = jnp.sqrt(((a + b) ** 2 - diagonal) * (diagonal - (a - b) ** 2))
        return 50 * area * diagonal / (c * jnp.sign(s) * ((diagonal + (a - b) * (a + b)) * s - area * e))

    return force


def robot_gripper(x: Array) -> Parts:
    def gap(z: float) -> tuple[Array, Array]:
        diagonal = (x6 - z) ** 2 + x4**2
        angle, is_open = _arccos((x2**2 + diagonal - x1**2) / (2 * x2 * jnp.sqrt(diagonal)))
        return 2 * (x4 + x5 + x3 * jnp.sin(angle - jnp.arctan(x4 / (x6 - z)) + x7)), is_open

    x1, x2, x3, x4, x5, x6, x7 = coordinates(x)
    stroke = 99.9999
    (narrow, open_at_end), (wide, open_at_start) = gap(stroke), gap(0)
    g = [jnp.where(open_at_end, 1e4, value) for value in (narrow - 50, -narrow)]
    g += [jnp.where(open_at_start, 1e4, value) for value in (100 - wide, wide - 150)]
    g += [x6**2 + x4**2 - (x1 + x2) ** 2, x2**2 - (x1 - x4) ** 2 - (x6 - stroke) ** 2, stroke - x6]

    # Links that do not close are replaced by some that do, so that the search and the gradient meet no NaN.
    is_open = open_at_end | open_at_start
    closed = jnp.where(is_open[..., None], constant((150, 100, 200, 0, 10, 200, 2), x), x)
    fixed, signs = _grip_force(lax.stop_gradient(closed)), constant((1, -1), x)
    z = brent.minimiser(lambda z: signs * fixed(z), jnp.zeros_like(x[..., :2]), stroke, tolerance=1e-4)
    least, most = coordinates(_grip_force(closed)(z))
    return jnp.where(is_open, 1e4, most - least), g, []


def thrust_bearing(x: Array) -> Parts:
    x1, x2, x3, x4 = coordinates(x)
    # 2 (10^((10.04 - v) / 3.55) - 560), arranged not to cancel. The constant is 10.04 - 3.55 log10(560).
    viscosity = jnp.log10(jnp.log10(8.122e6 * x3 + 0.8))
    warming = 1120 * jnp.expm1((0.28393250412798815 - viscosity) * float(np.log(10) / 3.55))
    friction, ratio, area = 143.3076 * x4 * warming, log(x1 / x2), pi * (x1 - x2) * (x1 + x2)
    film = (25 * pi) ** 2 * x3 * area * (x1**2 + x2**2) / (2 * friction) - 1e-5
    pressure = 6 * x3 * x4 * ratio / (pi * film**3)
    load = pressure * area / (2 * (ratio - 1e-5))
    g = [101000 - load, pressure - 1000, warming - 50, 0.001 - film, x2 - x1]
    g += [0.0307 * x4 / (772.8 * pi * x1 * film * pressure) - 0.001, load / (area + 1e-5) - 5000]
    return (x4 * pressure / 0.7 + friction) / 12, g, []


def gear_box(x: Array) -> Parts:
    """Arrays have one entry for each of the four stages.

    Many designs, the best among them, meet a limit exactly, so that rounding decides whether they are
    feasible. Distances and diameters therefore take the official code's steps, and squares come from a
    table, which keeps the compiler from fusing them into their sum.
    """
    x = rounded(x)
    p, q, b = x[..., 0:8:2], x[..., 1:8:2], _pick(_FACE_WIDTHS, x[..., 8:12])
    # Along each axis, the number of the first pinion's place, then those of the four gears.
    axes = [_pick(range(1, 10), numbers) for numbers in (x[..., 12:17], x[..., 17:22])]
    squares = np.subtract.outer(_SHAFT_POSITIONS, _SHAFT_POSITIONS).ravel() ** 2
    across, up = (_pick(squares, 9 * (axis[..., :1] - 1) + axis[..., 1:]) for axis in axes)
    n, c = p + q, jnp.sqrt(across + up)
    reduction = jnp.concatenate([jnp.ones_like(c[..., :1]), jnp.cumprod(q / p, axis=-1)[..., :3]], axis=-1)
    stress = (73.2 / pi * reduction + 2 * c * p / n) * n**2 / (4 * b * p * c**2)
    si, co = sin(pi / 9), cos(pi / 9)
    g = [stress - 418 / (0.0167 * 134.16)]
    g += [stress * n / (p * q) - (3290 / 464) ** 2 * si * co / (0.0334 * 134.16)]
    g = [jnp.where(jnp.isinf(value), 1e6, value) for value in g]
    g += [1.4 * pi * co + si * n / 2 - sum(jnp.sqrt((k * si / 2) ** 2 + k + 1) for k in (p, q))]
    g += [25.4 - 2 * c * p / n, 25.4 - 2 * c * q / n]
    for teeth, shafts in ((p, [0, 2, 3, 4]), (q, [1, 2, 3, 4])):
        for axis in axes:
            place, radius = _pick(_SHAFT_POSITIONS, axis[..., shafts]), (teeth + 2) * c / n
            g += [place + radius - 127, radius - place]
    # Each switch is zero unless the stage has that face width.
    b1, b2, b3, b4 = (b - width for width in _FACE_WIDTHS)
    switches = -b2 * b3 * b4, b1 * b3 * b4, -b1 * b2 * b4, b1 * b2 * b3
    g += [
        switch * (fewest * c - n) for switch, fewest in zip(switches, (0.945, 0.646, 0.504, 0), strict=True)
    ]
    excess = n - 1.812 * c, n - 0.945 * c, p[..., [0, 1, 1, 2]] + q - 0.646 * c, n - 0.504 * c
    g += [switch * value for switch, value in zip(switches, excess, strict=True)]
    speed = 5000 * product(p) / product(q)
    return pi / 1000 * total(b * c**2 * (p**2 + q**2) / n**2), [*g, 245 - speed, speed - 255], []


def _assembled(sizes: Array, matrices: np.ndarray) -> Array:
    """The sum of the elements' matrices, each times its size."""
    flat = matmul(sizes, constant(matrices.reshape(len(matrices), -1), sizes))
    return flat.reshape(*sizes.shape[:-1], *matrices.shape[1:])


@cache
def _truss() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bar's length, and its stiffness and mass matrices for a unit area, on the 8 free coordinates."""
    nodes = 9.144 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
    bars = np.array([(3, 5), (1, 3), (4, 6), (2, 4), (3, 4), (1, 2), (4, 5), (3, 6), (2, 3), (1, 4)]) - 1
    lengths = np.linalg.norm(nodes[bars[:, 1]] - nodes[bars[:, 0]], axis=1)
    stiffness, mass = [], []
    for (i, j), length in zip(bars, lengths, strict=True):
        ends = np.eye(6)[[i, j], :4]
        strain = np.kron(ends[1] - ends[0], nodes[j] - nodes[i]) / length
        stiffness.append(6.98e10 / length * np.outer(strain, strain))
        mass.append(2770 * length / 6 * np.kron(ends.T @ [[2, 1], [1, 2]] @ ends, np.eye(2)))
    return lengths, np.array(stiffness), np.array(mass)


def ten_bar_truss(x: Array) -> Parts:
    lengths, stiffness, mass = _truss()
    root = jnp.linalg.cholesky(_assembled(x, mass) + constant(454 * np.eye(8), x))
    half = solve_triangular(root, _assembled(x, stiffness), lower=True)
    lowest = jnp.linalg.eigvalsh(solve_triangular(root, half.mT, lower=True))[..., :3]
    return 2770 * weighted(lengths, x), [constant((7, 15, 20), x) * 2 * pi / jnp.sqrt(lowest) - 1], []


def rolling_bearing(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = coordinates(x)
    balls, y = rounded(x3), x2 / x1
    k = 1.04 * power((1 - y) / (1 + y), 1.72) * power(x4 * (2 * x5 - 1) / (x5 * (2 * x4 - 1)), 0.41)
    shape = power(y, 0.3) * power(1 - y, 1.39) / power(1 + y, 1 / 3) * power(2 * x4 / (2 * x4 - 1), 0.41)
    size = jnp.where(x2 > 25.4, 3.647 * power(x2, 1.4), power(x2, 1.8))
    f = 37.91 / power(1 + power(k, 10 / 3), 0.3) * shape * power(balls, 2 / 3) * size
    # The official law of cosines, of whose sides two are always equal.
    angle = 2 * pi - 2 * jnp.arccos((1.5 * x2 - 17.5) / (125 - x2))
    g = [balls - 1 - angle / (2 * jnp.arcsin(y)), 70 * x6 - 2 * x2, 2 * x2 - 70 * x7, 30 * x10 - x2, 125 - x1]
    return f, [*g, x1 - 250 * (0.5 + x9), x8 * x2 - (160 - x1 - x2) / 2, 0.515 - x4, 0.515 - x5], []


def gas_compressor(x: Array) -> Parts:
    x1, x2, x3, x4 = coordinates(x)
    f = 8.61e5 * x2 * jnp.sqrt(x1 / x4) / power(x3, 2 / 3) + 3.69e4 * x3
    return f + (7.72e8 * power(x2, 0.219) - 765.43e6) / x1, [(x4 + 1) / x2**2 - 1], []


def discrete_spring(x: Array) -> Parts:
    coils, x2, d = rounded(x[..., 0]), x[..., 1], _pick(_WIRES, rounded(x[..., 2]))
    c, stiffness = x2 / d, 11.5e6 * d**4 / (8 * coils * x2**3)
    stress = 8000 * ((4 * c - 1) / (4 * c - 4) + 0.615 / c) * x2 / (pi * d**3)
    g = [stress - 189000, 1000 / stiffness + 1.05 * (coils + 2) * d - 14, 0.2 - d, x2 - 3, 3 - c]
    g += [300 / stiffness - 6, jnp.zeros_like(d), 1.25 - 700 / stiffness]
    return pi**2 * x2 * d**2 * (coils + 2) / 4, g, []


def gear_train(x: Array) -> Parts:
    x1, x2, x3, x4 = coordinates(x)
    return (1 / 6.931 - x1 * x2 / (x3 * x4)) ** 2, [], []


@cache
def _plate() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sigmund's model on 3 by 10 elements, with 66 free coordinates.

    Gives an element's stiffness, the maps from the free coordinates to each element's 8, each element's
    stiffness on the free coordinates, and the weights of the filter.
    """
    rows = ("01234567", "10765432", "27056341", "36507214", "45670123", "54321076", "63412705", "72143650")
    entries = np.array([54, 19.5, -33, -1.5, -27, -19.5, 6, 1.5]) / 120 * 2.06e8 / 0.91
    element = entries[np.array([[int(digit) for digit in row] for row in rows])]
    i, j = np.divmod(np.arange(30), 10)
    corners = np.eye(88)[2 * (11 * i + j)[:, None] + [0, 1, 22, 23, 24, 25, 2, 3], 22:]
    near = np.maximum(0, 1.5 - np.hypot(i - i[:, None], j - j[:, None]))
    return element, corners, corners.mT @ element @ corners, near / near.sum(axis=0)


def topology(x: Array) -> Parts:
    element, corners, stiffness, near = _plate()
    load = jnp.broadcast_to(constant(-1e4 * np.eye(66)[:, -1:], x), (*x.shape[:-1], 66, 1))
    u = cho_solve(cho_factor(_assembled(x**3, stiffness), lower=True), load)[..., 0]
    local = _assembled(u, corners.transpose(2, 0, 1))
    energy = x**3 * total(local * matmul(local, constant(element, x)))
    return total(energy), [-3 * matmul(energy, constant(near, x)) / x], []
