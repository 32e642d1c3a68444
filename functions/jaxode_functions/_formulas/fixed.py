"""Classic functions of one fixed, small dimension."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import constant, coordinates, product, total
from .elementary import cos, cos_pi, log, power, sin, sin_squared
from .scalable import damped_ripple, sphere

# fmt: off
_HARTMANN_HEIGHTS = (1, 1.2, 3, 3.2)
_HARTMANN_WIDTHS = {
    3: ((3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)),
    6: ((10, 3, 17, 3.5, 1.7, 8), (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8), (17, 8, 0.05, 10, 0.1, 14)),
}
_HARTMANN_CENTRES = {
    3: ((0.3689, 0.117, 0.2673), (0.4699, 0.4387, 0.747),
        (0.1091, 0.8732, 0.5547), (0.03815, 0.5743, 0.8828)),
    6: ((0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886), (0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991),
        (0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665), (0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381)),
}
_KOWALIK_RATES = (0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246)
_KOWALIK_RECIPROCALS = (0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16)
_SHEKEL_CENTRES = (
    (4, 4, 4, 4), (1, 1, 1, 1), (8, 8, 8, 8), (6, 6, 6, 6), (3, 7, 3, 7),
    (2, 9, 2, 9), (5, 5, 3, 3), (8, 1, 8, 1), (6, 2, 6, 2), (7, 3.6, 7, 3.6),
)
_SHEKEL_WIDTHS = (0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5)
_TRANSISTOR = (
    (0.485, 0.752, 0.869, 0.982),
    (0.369, 1.254, 0.703, 1.455),
    (5.2095, 10.0677, 22.9274, 20.2153),
    (23.3037, 101.779, 111.461, 191.267),
    (28.5132, 111.8467, 134.3884, 211.4823),
)
# fmt: on


def _columns(x: Array) -> tuple[Array, ...]:
    """The coordinates, shaped to broadcast against a table of terms."""
    return coordinates(x[..., None, :])


def beale(x: Array) -> Array:
    a, b = coordinates(x)
    return (1.5 - a * (1 - b)) ** 2 + (2.25 - a * (1 - b**2)) ** 2 + (2.625 - a * (1 - b**3)) ** 2


def colville(x: Array) -> Array:
    a, b, c, d = coordinates(x)
    valleys = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def easom(x: Array) -> Array:
    a, b = coordinates(x)
    return -cos(a) * cos(b) * jnp.exp(-((a - math.pi) ** 2) - (b - math.pi) ** 2)


def _hartmann(x: Array, centres: np.ndarray) -> Array:
    widths, middles = (constant(table, x) for table in (_HARTMANN_WIDTHS[x.shape[-1]], centres))
    exponents = total(widths * (x[..., None, :] - middles) ** 2)
    return -total(constant(_HARTMANN_HEIGHTS, x) * jnp.exp(-exponents))


def hartmann(x: Array) -> Array:
    return _hartmann(x, np.array(_HARTMANN_CENTRES[x.shape[-1]]))


def hartmann_yao(x: Array) -> Array:
    centres = np.array(_HARTMANN_CENTRES[6])
    centres[2, 1] = 0.1415
    return _hartmann(x, centres)


def foxholes(x: Array) -> Array:
    a, b = _columns(x)
    row, column = (constant(16 * index - 32, x) for index in np.divmod(np.arange(25), 5))
    return 1 / (1 / 500 + total(1 / (constant(np.arange(1, 26), x) + (a - column) ** 6 + (b - row) ** 6)))


def six_hump_camel(x: Array) -> Array:
    a, b = coordinates(x)
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def three_hump_camel(x: Array) -> Array:
    a, b = coordinates(x)
    return 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2


def branin(x: Array) -> Array:
    a, b = coordinates(x)
    valley = b - 5.1 / (4 * math.pi**2) * a * a + 5 / math.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * cos(a) + 10


def kowalik(x: Array) -> Array:
    x1, x2, x3, x4 = _columns(x)
    b = constant(1 / np.array(_KOWALIK_RECIPROCALS), x)
    return sphere(constant(_KOWALIK_RATES, x) - x1 * (b * b + b * x2) / (b * b + b * x3 + x4))


def _shekel(x: Array, wells: int) -> Array:
    distances = sphere(x[..., None, :] - constant(_SHEKEL_CENTRES[:wells], x))
    return -total(1 / (distances + constant(_SHEKEL_WIDTHS[:wells], x)))


def shekel_5(x: Array) -> Array:
    return _shekel(x, 5)


def shekel_7(x: Array) -> Array:
    return _shekel(x, 7)


def shekel_10(x: Array) -> Array:
    return _shekel(x, 10)


def tripod(x: Array) -> Array:
    a, b = coordinates(x)
    right, upper = coordinates((x >= 0).astype(x.dtype))
    return upper * (1 + right) + jnp.abs(a + 50 * upper * (1 - 2 * right)) + jnp.abs(b + 50 * (1 - 2 * upper))


def schaffer_6(x: Array) -> Array:
    s = sphere(x)
    return damped_ripple(s, 0.01 * s * s)


def aluffi_pentini(x: Array) -> Array:
    a, b = coordinates(x)
    return a**4 / 4 - a**2 / 2 + a / 10 + b**2 / 2


def becker_lago(x: Array) -> Array:
    return sphere(jnp.abs(x) - 5)


def bohachevsky_2(x: Array) -> Array:
    a, b = coordinates(x)
    return a * a + 2 * b * b + 0.3 * (1 - cos_pi(3 * a) * cos_pi(4 * b))


def dekkers_aarts(x: Array) -> Array:
    a, b = coordinates(x)
    s = a * a + b * b
    return 1e5 * a * a + b * b - s**2 + 1e-5 * s**4


def goldstein_price(x: Array) -> Array:
    a, b = coordinates(x)
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    second = 30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b)
    return first * second


def gulf(x: Array) -> Array:
    x1, x2, x3 = _columns(x)
    t = np.arange(1, 100) / 100
    u = 25 + (-50 * np.log(t)) ** (2 / 3)
    # u - x2 is positive throughout the box; the absolute value keeps the formula defined beyond it.
    return sphere(jnp.exp(-power(jnp.abs(constant(u, x) - x2), x3) / x1) - constant(t, x))


def helical_valley(x: Array) -> Array:
    a, b, c = coordinates(x)
    turn = jnp.arctan2(b, a) / (2 * math.pi)
    turn = jnp.where(turn < -0.25, turn + 1, turn)
    return 100 * ((b - 10 * turn) ** 2 + (jnp.sqrt(a * a + b * b) - 1) ** 2) + c * c


def hosaki(x: Array) -> Array:
    a, b = coordinates(x)
    return (1 - 8 * a + 7 * a**2 - 7 * a**3 / 3 + a**4 / 4) * b * b * jnp.exp(-b)


def mccormick(x: Array) -> Array:
    a, b = coordinates(x)
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1


def miele_cantrell(x: Array) -> Array:
    a, b, c, d = coordinates(x)
    return (jnp.exp(a) - b) ** 4 + 100 * (b - c) ** 6 + jnp.tan(c - d) ** 4 + a**8


def multi_gaussian(x: Array) -> Array:
    a, b = _columns(x)
    distances = (a - constant((0, 1, 0, -0.5, 0), x)) ** 2 + (b - constant((0, 0, -0.5, 0, 1), x)) ** 2
    widths = constant((0.1, 0.5, 0.5, 0.5, 0.5), x)
    return -total(constant((0.5, 1.2, 1, 1, 1.2), x) * jnp.exp(-distances / widths**2))


def neumaier_2(x: Array) -> Array:
    return (8 - total(x)) ** 2 + (18 - total(x**2)) ** 2 + (44 - total(x**3)) ** 2 + (114 - total(x**4)) ** 2


def paviani(x: Array) -> Array:
    return total(log(x - 2) ** 2 + log(10 - x) ** 2) - power(product(x), 0.2)


def periodic(x: Array) -> Array:
    return 1 + total(sin_squared(x)) - 0.1 * jnp.exp(-sphere(x))


def powell_quadratic(x: Array) -> Array:
    a, b, c, d = coordinates(x)
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def price_transistor(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = _columns(x)
    g1, g2, g3, g4, g5 = (constant(row, x) for row in _TRANSISTOR)
    q = 1 - x1 * x2
    alpha = q * x3 * (jnp.exp(x5 * (g1 - g3 * x7 / 1000 - g5 * x8 / 1000)) - 1) - g5 + g4 * x2
    beta = q * x4 * (jnp.exp(x6 * (g1 - g2 - g3 * x7 / 1000 + g4 * x9 / 1000)) - 1) - g5 * x1 + g4
    return (x1 * x3 - x2 * x4)[..., 0] ** 2 + total(alpha**2 + beta**2)
