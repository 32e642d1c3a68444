"""The 58 functions of the ODE paper, with its misprints corrected and exact optima.

The paper only names f35 to f58. They follow the C and GAMS files of their source, Ali, Khompatraporn and
Zabinsky (2005). The minima are exact to about 15 digits. f25 has poles inside its box. f52 is infinite on its
boundary and NaN beyond it.

Misprints and gaps in the paper or its source:

- f11. A minus between the two squares. Here: a plus.
- f13. B[1,4] = 3.05. Here: 3.5, which gives the printed optimum.
- f14. Minimum 0. Here: -1.0316.
- f15. The last term is not squared. Here: squared.
- f16. Two variables, but run at D = 50 to 200. Here: the other coordinates are ignored, as its published
  counts suggest.
- f18. Minima for D = 2, 5 and 10 only. Here: computed for any D.
- f20. One minimiser printed as (-pi, 2.275). Here: (pi, 2.275).
- f21 to 24. The box is stated for x1 only. Here: it holds for every coordinate.
- f24. No rule for success under noise. Here: judged without the noise.
- f25 to 28. Rounded optima. Here: exact ones.
- f32. Denominator 1 + 0.01 s^2, unlike the usual Schaffer 6. Here: as printed.
- f43. The source's code takes ln 0 and uses the exponent 0.66666. Here: terms 1 to 99, exponent 2/3.
- f44. The source has x2 where textbooks have x3; its C code adds the half turn on the wrong branch. Here: x2;
  the half turn for x1 < 0.
- f46. The source's code has another inner factor. Here: the usual 1 + 10 sin^2(pi y).
- f50. The source's box is [0,1] by [0,2] by [0,3] by [0,4]. Here: [0, 4] in every coordinate; the paper's
  choice is unknown.
- f51. SciPy's Odd Square is another function. Here: the source's C version.
- f54. The source's code has (x1 + 10 x1)^2. Here: (x1 + 10 x2)^2.
- f55. The usual minimiser gives 1.8e-7. Here: one that gives less than 1e-18.
- f57. The source's code nests two sines. Here: the two-variable case of isda2009/f11.
"""

from collections.abc import Callable
from math import e, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._description import Description, Dimensions
from .._formulas import fixed, scalable
from .._formulas.wrappers import Block, Plain, UniformNoise
from .._function import LOWER_OUTSIDE, ON_BOUNDS, Function

CITATION = (
    'S. Rahnamayan, H. R. Tizhoosh, M. M. A. Salama, "Opposition-Based Differential Evolution", '
    "IEEE Transactions on Evolutionary Computation 12(1):64-79, 2008"
)


def _michalewicz_minimiser(dim: int) -> np.ndarray:
    """In each coordinate, polish the two wells next to pi/2 by Newton's method and keep the deeper."""
    i = np.arange(1, dim + 1)
    x = pi * np.sqrt((np.clip(np.floor(i / 4 - 0.5) + np.array([[0], [1]]), 0, i - 1) + 0.5) / i)
    for _ in range(10):
        # Derivatives of the logarithm of the depth, which is concave within a well.
        phase, rate = i * x * x / pi, 2 * i * x / pi
        slope = 1 / np.tan(x) + 20 * rate / np.tan(phase)
        curvature = -1 / np.sin(x) ** 2 + 20 * (2 * i / pi / np.tan(phase) - (rate / np.sin(phase)) ** 2)
        x = x - slope / curvature
    return x[np.argmax(_michalewicz_depths(x), axis=0), i - 1]


def _michalewicz_depths(x: np.ndarray) -> np.ndarray:
    return np.sin(x) * np.sin(np.arange(1, x.shape[-1] + 1) * x * x / pi) ** 20


def _michalewicz_minimum(dim: int) -> float:
    return -_michalewicz_depths(_michalewicz_minimiser(dim)).sum()


def _odd_square_minimiser(dim: int) -> np.ndarray:
    return np.array(scalable.ODD_SQUARE_CENTRE[:dim]) + 0.043800993516 / sqrt(dim)


class Row(NamedTuple):
    """`box`, `x_opt` and `f_opt` are values or functions of the dimension. A number b as `box` is ±b."""

    name: str
    block: Block
    dim: int
    box: Any
    properties: tuple[str, ...]
    dims: Dimensions | None = None
    x_opt: Any = 0.0
    f_opt: float | Callable[[int], float] = 0.0


_ANY, _PAIRS = Dimensions(low=1), Dimensions(low=2)
_UNI, _MULTI = ("unimodal",), ("multimodal",)
_UNI_SEP, _MULTI_SEP = (*_UNI, "separable"), (*_MULTI, "separable")
_MULTI_OPEN = (*_MULTI, LOWER_OUTSIDE)

# fmt: off
ROWS = (
    Row("Sphere", scalable.sphere, 30, 5.12, _UNI_SEP, _ANY),
    Row("Hyperellipsoid", scalable.hyperellipsoid, 30, 5.12, _UNI_SEP, _ANY),
    Row("Schwefel 1.2", scalable.schwefel_1_2, 20, 65, _UNI, _ANY),
    Row("Rosenbrock", scalable.rosenbrock, 30, 2, _MULTI, _PAIRS, 1.0),
    Row("Rastrigin", scalable.rastrigin, 10, 5.12, _MULTI_SEP, _ANY),
    Row("Griewank", scalable.griewank, 30, 600, _MULTI, _ANY),
    Row("Sum of different powers", scalable.different_powers, 30, 1, _UNI_SEP, _ANY),
    Row("Ackley", scalable.ackley, 30, 32, _MULTI, _ANY),
    Row("Beale", fixed.beale, 2, 4.5, _MULTI, None, (3, 0.5)),
    Row("Colville", fixed.colville, 4, 10, _UNI, None, 1.0),
    Row("Easom", fixed.easom, 2, 100, _MULTI, None, pi, -1),
    Row("Hartmann 3", fixed.hartmann, 3, (0, 1), _MULTI, None,
        (0.11461433859, 0.55564884997, 0.85254695352), -3.86278214782076),
    Row("Hartmann 6", fixed.hartmann, 6, (0, 1), _MULTI, None,
        (0.20168951101, 0.15001069182, 0.47687397422, 0.27533243049, 0.3116516166, 0.65730053407),
         -3.32236801141551),
    Row("Six-hump camel", fixed.six_hump_camel, 2, 5, _MULTI, None,
        (0.0898420131, -0.71265640302), -1.03162845348988),
    Row("Levy", scalable.levy, 30, 10, _MULTI, _PAIRS, 1.0),
    Row("Matyas", scalable.matyas, 100, 10, _UNI, _PAIRS),
    Row("Perm", scalable.perm, 4, lambda dim: dim, (*_MULTI, ON_BOUNDS), Dimensions(low=2, high=10),
        lambda dim: np.arange(1, dim + 1)),
    Row("Michalewicz", scalable.michalewicz, 10, (0, pi), (*_MULTI_SEP, LOWER_OUTSIDE), _ANY,
        _michalewicz_minimiser, _michalewicz_minimum),
    Row("Zakharov", scalable.zakharov, 30, (-5, 10), _UNI, _ANY),
    Row("Branin", fixed.branin, 2, ((-5, 10), (0, 15)), _MULTI, None, (pi, 2.275), 5 / (4 * pi)),
    Row("Schwefel 2.22", scalable.schwefel_2_22, 30, 10, _UNI, _ANY),
    Row("Schwefel 2.21", scalable.schwefel_2_21, 30, 100, _UNI, _ANY),
    Row("Step", scalable.step, 30, 100, (*_UNI_SEP, "discontinuous"), _ANY),
    Row("Noisy quartic", scalable.quartic, 30, 1.28, (*_UNI_SEP, "noisy"), _ANY),
    Row("Kowalik", fixed.kowalik, 4, 5, _MULTI, None,
        (0.19283345298, 0.19083623878, 0.12311729628, 0.13576598998), 0.000307485987805606),
    Row("Shekel 5", fixed.shekel_5, 4, (0, 10), _MULTI, None,
        (4.0000371528, 4.0001332766, 4.0000371528, 4.0001332766), -10.1531996790582),
    Row("Shekel 7", fixed.shekel_7, 4, (0, 10), _MULTI, None,
        (4.0005729162, 4.0006893662, 3.9994897089, 3.9996061589), -10.4029405668187),
    Row("Shekel 10", fixed.shekel_10, 4, (0, 10), _MULTI, None,
        (4.0007465316, 4.0005929341, 3.999663398, 3.9995098006), -10.5364098166920),
    Row("Tripod", fixed.tripod, 2, 100, (*_MULTI, "discontinuous"), None, (0, -50)),
    Row("Quartic", scalable.quartic, 2, 1.28, _UNI_SEP, _ANY),
    Row("Alpine", scalable.alpine, 30, 10, _MULTI_SEP, _ANY),
    Row("Schaffer 6", fixed.schaffer_6, 2, 10, _MULTI),
    Row("Pathological", scalable.pathological, 5, 100, _MULTI, _PAIRS),
    Row("Inverted cosine wave", scalable.inverted_cosine_wave, 5, 5, _MULTI, _PAIRS,
        0.0, lambda dim: 1 - dim),
    Row("Aluffi-Pentini", fixed.aluffi_pentini, 2, 10, _MULTI_SEP, None,
        (-1.0466805318, 0), -0.352386073800036),
    Row("Becker-Lago", fixed.becker_lago, 2, 10, _MULTI_SEP, None, 5.0),
    Row("Bohachevsky 1", scalable.bohachevsky, 2, 50, _MULTI_SEP),
    Row("Bohachevsky 2", fixed.bohachevsky_2, 2, 50, _MULTI),
    Row("Three-hump camel", fixed.three_hump_camel, 2, 5, _MULTI),
    Row("Dekkers-Aarts", fixed.dekkers_aarts, 2, 20, _MULTI, None, (0, 14.945112152), -24776.5183423177),
    Row("Exponential", scalable.exponential, 10, 1, _UNI, _ANY, 0.0, -1),
    Row("Goldstein-Price", fixed.goldstein_price, 2, 2, _MULTI, None, (0, -1), 3),
    Row("Gulf", fixed.gulf, 3, ((0.1, 100), (0, 25.6), (0, 5)), _MULTI, None, (50, 25, 1.5)),
    Row("Helical valley", fixed.helical_valley, 3, 10, (*_MULTI, "discontinuous"), None, (1, 0, 0)),
    Row("Hosaki", fixed.hosaki, 2, ((0, 5), (0, 6)), _MULTI_OPEN, None, (4, 2), -52 / (3 * e**2)),
    Row("Levy-Montalvo 1", scalable.levy_montalvo, 3, 10, _MULTI, _PAIRS, -1.0),
    Row("McCormick", fixed.mccormick, 2, ((-1.5, 4), (-3, 3)), _MULTI_OPEN, None,
        (0.5 - pi / 3, -0.5 - pi / 3), -sqrt(3) / 2 - pi / 3),
    Row("Miele-Cantrell", fixed.miele_cantrell, 4, 1, (*_MULTI, ON_BOUNDS), None, (0, 1, 1, 1)),
    Row("Multi-Gaussian", fixed.multi_gaussian, 2, 2, _MULTI, None, -0.013540664062, -1.29695404595378),
    Row("Neumaier 2", fixed.neumaier_2, 4, (0, 4), _MULTI, None, (1, 2, 2, 3)),
    Row("Odd square", scalable.odd_square, 10, 15, _MULTI, Dimensions(low=1, high=20),
        _odd_square_minimiser, -1.14383253123469),
    Row("Paviani", fixed.paviani, 10, (2, 10), _MULTI, None, 9.3502658331, -45.7784697074463),
    Row("Periodic", fixed.periodic, 2, 10, _MULTI, None, 0.0, 0.9),
    Row("Powell quadratic", fixed.powell_quadratic, 4, 10, _UNI),
    Row("Price transistor", fixed.price_transistor, 9, (0, 10), _MULTI, None,
        (0.899999952617, 0.449987471982, 1.00000648247, 2.00006854162, 7.99997144051,
         7.99969268422, 5.00003127593, 0.999987723457, 2.00005248349)),
    Row("Salomon", scalable.salomon, 10, 100, _MULTI, _ANY),
    Row("Schaffer 2", scalable.schaffer, 2, 100, _MULTI),
    Row("Wood", fixed.colville, 4, 10, _UNI, None, 1.0),
)
# fmt: on

DESCRIPTIONS = tuple(
    Description(f"ode2008/f{number}", row.name, row.dim, row.dims or Dimensions((row.dim,)))
    for number, row in enumerate(ROWS, 1)
)


def build(number: int, dim: int) -> Function:
    return from_row(DESCRIPTIONS[number - 1].id, ROWS[number - 1], dim, CITATION)


def from_row(id: str, row: Row, dim: int, citation: str) -> Function:
    box, x_opt, f_opt = (v(dim) if callable(v) else v for v in (row.box, row.x_opt, row.f_opt))
    bounds = _checks.box(box if isinstance(box, tuple) else (-box, box), dim)
    noisy = "noisy" in row.properties
    return Function(
        id=id,
        name=row.name,
        dim=dim,
        bounds=bounds,
        start_bounds=bounds,
        f_opt=float(f_opt),
        x_opt=np.full(dim, x_opt, np.float64),
        noisy=noisy,
        judged_without_noise=noisy,
        properties=row.properties,
        citation=citation,
        formula=UniformNoise(Plain(row.block)) if noisy else Plain(row.block),
    )
