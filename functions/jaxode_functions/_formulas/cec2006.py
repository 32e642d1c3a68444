"""The constrained problems g01 to g24 of CEC 2006, as the organisers' C code computes them.

Each gives f, g and h. Variables are numbered from 1, as in the report.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import constant, coordinates, counting, matmul, product, rounded, total, weighted
from .elementary import cos, log, power, sin, sin_pi
from .scalable import sphere
from .wrappers import Parts

# fmt: off
_G14_ENERGIES = (6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179)
_G16_LIMITS = (
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463),
    (0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105),
    (926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086), (0.063, 0.386),
    (71084.33, 140000), (2802713, 12146108),
)
_G19_A = (
    (-16, 2, 0, 1, 0), (0, -2, 0, 0.4, 2), (-3.5, 0, 2, 0, 0), (0, -2, 0, -4, -1), (0, -9, -2, 1, -2.8),
    (2, 0, -4, 0, 0), (-1, -1, -1, -1, -1), (-1, -2, -3, -2, -1), (1, 2, 3, 4, 5), (1, 1, 1, 1, 1),
)
_G19_C = (
    (30, -20, -10, 32, -10), (-20, 39, -6, -31, 32), (-10, -6, 10, -6, -10), (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)
_G20_ABCD = (
    (0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09),
    (44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097),
    (123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64),
    (31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1),
)
# fmt: on


def g01(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = coordinates(x)
    g = [2 * (x1 + x2) + x10 + x11 - 10, 2 * (x1 + x3) + x10 + x12 - 10, 2 * (x2 + x3) + x11 + x12 - 10]
    g += [x10 - 8 * x1, x11 - 8 * x2, x12 - 8 * x3, x10 - 2 * x4 - x5, x11 - 2 * x6 - x7, x12 - 2 * x8 - x9]
    return 5 * total(x[..., :4] - x[..., :4] ** 2) - total(x[..., 4:]), g, []


def g02(x: Array) -> Parts:
    c = cos(x) ** 2
    f = -jnp.abs(sphere(c) - 2 * product(c)) / jnp.sqrt(weighted(counting(x), x * x))
    return f, [0.75 - product(x), total(x) - 150], []


def g03(x: Array) -> Parts:
    return -1e5 * product(x), [], [sphere(x) - 1]


def g04(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = coordinates(x)
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return f, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


def g05(x: Array) -> Parts:
    def flow(a: Array, b: Array) -> Array:
        return 1000 * (sin(a - 0.25) + sin(b - 0.25))

    x1, x2, x3, x4 = coordinates(x)
    h = [flow(-x3, -x4) + 894.8 - x1, flow(x3, x3 - x4) + 894.8 - x2, flow(x4, x4 - x3) + 1294.8]
    return 3 * x1 + 2 * x2 + 1e-6 * (x1**3 + 2 * x2**3 / 3), [x3 - x4 - 0.55, x4 - x3 - 0.55], h


def g06(x: Array) -> Parts:
    x1, x2 = coordinates(x)
    g = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, g, []


def g07(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = coordinates(x)
    rest = weighted((1, 4, 1, 2, 5, 7, 2, 1), (x[..., 2:] - constant((10, 5, 3, 1, 0, 11, 10, 7), x)) ** 2)
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        2 * x2 - 8 * x1 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 - 2 * x1 * x2 + 2 * (x2 - 2) ** 2 + 14 * x5 - 6 * x6,
        (x1 - 8) ** 2 / 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        6 * x2 - 3 * x1 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return 45 + x1**2 + x1 * x2 + x2**2 - 14 * x1 - 16 * x2 + rest, g, []


def g08(x: Array) -> Parts:
    x1, x2 = coordinates(x)
    f = -(sin_pi(2 * x1) ** 3) * sin_pi(2 * x2) / (x1**3 * (x1 + x2))
    return f, [1 + x1**2 - x2, 1 - x1 + (x2 - 4) ** 2], []


def g09(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7 = coordinates(x)
    f = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    g = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 - 3 * x1 * x2 + x2**2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return f + x6 * (7 * x6 - 4 * x7 - 10) + x7**4 - 8 * x7, g, []


def g10(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8 = coordinates(x)
    g = [(x4 + x6) / 400 - 1, (x5 + x7 - x4) / 400 - 1, (x8 - x5) / 100 - 1]
    g += [x1 * (100 - x6) + 833.33252 * x4 - 83333.333, x2 * (x4 - x7) + 1250 * (x5 - x4)]
    return x1 + x2 + x3, [*g, x3 * (x5 - x8) + 2500 * (500 - x5)], []


def g11(x: Array) -> Parts:
    x1, x2 = coordinates(x)
    return x1**2 + (x2 - 1) ** 2, [], [x2 - x1**2]


def g12(x: Array) -> Parts:
    nearest_ball = jnp.clip(rounded(x), 1, 9)
    return sphere(x - 5) / 100 - 1, [sphere(x - nearest_ball) - 0.0625], []


def g13(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = coordinates(x)
    return jnp.exp(product(x)), [], [sphere(x) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]


def g14(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = coordinates(x)
    h = [x1 + 2 * (x2 + x3) + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]
    return total(x * (log(x / total(x)[..., None]) - constant(_G14_ENERGIES, x))), [], h


def g15(x: Array) -> Parts:
    x1, x2, x3 = coordinates(x)
    return 1000 - x1 * total(x) - 2 * x2**2 - x3**2, [], [sphere(x) - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]


def g16(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = coordinates(x)
    y1 = x2 + x3 + 41.6
    y2 = 12 + 12.5 / (0.024 * x4 - 4.62)
    y3 = x1 * (0.0003535 * x1 + 0.5311 + 0.08705 * y2) / (78 + x1 * (0.052 + 0.002377 * y2))
    y4 = 19 * y3
    a = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    y5 = (x1 - y3 - y4) * (0.95 - a / (100 * x2))
    y6 = x1 - y3 - y4 - y5
    y7, y8 = 0.995 * (y4 + y5) / y1, 0.995 * (y4 + y5) / 3798
    y9 = 0.321 * y1 + 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153)
    y10 = 2.29 * y3 + 1.258 * y4 + 1.29 * y5 + 1.71 * y6
    y11 = 1.71 * x1 + 0.58 * y3 - 0.452 * y4
    b = 0.995 * y10 + 1998
    y12, y13 = x1 * (12.3 / 752.3 + 1.74125 * y2 / b), b - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 + 40 * y13 - y15 * (331000 + 61 * y13)
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / b
    f = 0.1365 + 0.004324 * y5 + 0.0321 * y12 + 2.358e-5 * y13 + 1.17e-4 * y14 + 1.502e-6 * y16
    f += 37.48 * y2 / b - 5.843e-7 * y17 + 1e-4 * y13 * (1 / y15 - 1 / 0.52) / (1.104 - 0.72 * y15)
    y = jnp.stack([y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17], axis=-1)
    beyond = (y[..., None] - constant(_G16_LIMITS, x)) * constant((-1, 1), x)
    g = [7 * y5 / 18 - y4, x3 - 1.5 * x2, 3496 * y2 / b - 21, 110.6 + y1 - 62212 / (y9 + x5)]
    return f, [*g, beyond.reshape(*x.shape[:-1], 2 * len(_G16_LIMITS))], []


def g17(x: Array) -> Parts:
    def active(u: Array, angle: Array) -> Array:
        return (0.90798 * math.cos(1.47588) * u**2 - x3 * x4 * cos(1.48477 + angle)) / 131.078

    def reactive(u: Array, angle: Array) -> Array:
        return (0.90798 * math.sin(1.47588) * u**2 - x3 * x4 * sin(1.48477 + angle)) / 131.078

    x1, x2, x3, x4, x5, x6 = coordinates(x)
    a, b = 300 + active(x3, -x6), active(x4, x6)
    f = jnp.where(x1 < 300, 30, 31) * a + jnp.where(x2 < 100, 28, jnp.where(x2 < 200, 29, 30)) * b
    return f, [], [a - x1, b - x2, reactive(x4, x6) - x5, 200 + reactive(x3, -x6)]


def g18(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = coordinates(x)
    sides = [(x3, x4), (x9, 0 * x9), (x5, x6), (x1, x2 - x9), (x1 - x5, x2 - x6), (x1 - x7, x2 - x8)]
    sides += [(x3 - x5, x4 - x6), (x3 - x7, x4 - x8), (x7, x8 - x9)]
    areas = jnp.stack([x2 * x3 - x1 * x4, -x3 * x9, x5 * x9, x6 * x7 - x5 * x8], axis=-1)
    return total(areas) / 2, [*(u * u + v * v - 1 for u, v in sides), areas], []


def g19(x: Array) -> Parts:
    u, v = x[..., :10], x[..., 10:]
    cv, dv = matmul(v, constant(_G19_C, x)), constant((4, 8, 10, 6, 2), x) * v * v
    f = total(v * (cv + 2 * dv)) + weighted((40, 2, 0.25, 4, 4, 1, 40, 60, -5, -1), u)
    return f, [matmul(u, constant(_G19_A, x)) - 2 * cv - 3 * dv + constant((15, 27, 36, 18, 12), x)], []


def g20(x: Array) -> Parts:
    a, b, c, d = (constant(row, x) for row in _G20_ABCD)
    u, v = x[..., :12], x[..., 12:]
    g = (u + v)[..., np.r_[:3, 6:9]] / (total(x)[..., None] + constant((0.1, 0.3, 0.4, 0.3, 0.6, 0.3), x))
    balance = v / (b * total(v / b)[..., None]) - c * u / (40 * b * total(u / b)[..., None])
    return total(a * (u + v)), [g], [balance, total(x) - 1, total(u / d) + 142.224705 * total(v / b) - 1.671]


def g21(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7 = coordinates(x)
    h = [(x4 - 300) * (x3 - 25 * (x5 - x6)), (100 - x4) * (x2 + 25 * x7 - 155.365)]
    h += [log(900 - x4) - x5, log(x4 + 300) - x6, log(700 - 2 * x4) - x7]
    return x1, [35 * total(power(x[..., 1:3], 0.6)) - x1], h


def g22(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17 = coordinates(x[..., :17])
    x18, x19, x20, x21, x22 = coordinates(x[..., 17:])
    h = [x5 + 1e5 * (100 - x8), x6 + 1e5 * (x8 - x9), x7 + 1e5 * (x9 - 500)]
    h += [x5 + 1e5 * (x10 - 330), x6 + 1e5 * (x11 - 440), x7 + 1e5 * (x12 - 660)]
    h += [x5 - 120 * x2 * x13, x6 - 80 * x3 * x14, x7 - 40 * x4 * x15, x8 - x11 + x16, x9 - x12 + x17]
    h += [log(jnp.stack([x10 - 100, 300 - x8, x16, 400 - x9, x17], axis=-1)) - x[..., 17:]]
    h += [400 - x8 - x10 + x13 * (x18 - x19), 400 + x8 - x9 - x11 + x14 * (x20 - x21)]
    return x1, [total(power(x[..., 1:4], 0.6)) - x1], [*h, 100 + x9 - x12 + x15 * (x22 - 4.60517)]


def g23(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = coordinates(x)
    g = [x3 * x9 + 0.02 * x6 - 0.025 * x5, x4 * x9 + 0.02 * x7 - 0.015 * x8]
    h = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return 6 * x1 + 16 * x2 - 9 * x5 + 10 * (x6 + x7) - 15 * x8, g, h


def g24(x: Array) -> Parts:
    x1, x2 = coordinates(x)
    return -x1 - x2, [x2 - 2 - 2 * (x1 * (x1 - 2)) ** 2, x2 - 4 * ((x1 - 1) * (x1 - 3)) ** 2], []
