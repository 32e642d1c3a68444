"""The 25 functions of the CEC 2005 competition, as its C code computes them.

The optima of f7 and f25 lie outside their start ranges. f18 to f20 have a local optimum at the origin. The
matrices for D = 100 are derived by the organisers' recipe, with their condition numbers.

Where the report and the organisers' programs disagree:

- f5. At D = 2 the C and MATLAB code put the optimum at (100, 100), the Java code at (-100, 100). Here: (100,
  100).
- f5. The report gives ±500 as the range of A; the data lies within ±100. Here: the data.
- f7. The report perturbs the matrix by abs(N), the code by a signed N. Here: signed, for D = 100.
- f12, 25. The MATLAB notes give the ranges ±100 and [-2, 5]. Here: the report's ±pi and [2, 5].
- f15 to 25. The report sums the weights before damping them, the code after. Here: after.
- f21 to 25. Griewank-Rosenbrock gets the +1 in f13, but not inside compositions. Here: as the code.
- f24, 25. The noise is abs(N) in C and Java but signed in MATLAB, and also enters the component's normaliser.
  Here: abs(N), with a noise-free normaliser.
- f25. Where all weights underflow, MATLAB divides 0 by 0 and C weighs equally. Here: equal weights.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _seeded, _stored
from .._description import Description, Dimensions
from .._formulas import competition, scalable
from .._formulas.competition import Scaled
from .._formulas.composition import Stepped
from .._formulas.wrappers import Biased, Block, Formula, Placed, ProportionalNoise
from .._function import CENTRAL_TRAP, ON_BOUNDS, Function
from . import _families
from ._families import Family

CITATION = (
    "P. N. Suganthan, N. Hansen, J. J. Liang, K. Deb, Y.-P. Chen, A. Auger, S. Tiwari, "
    '"Problem Definitions and Evaluation Criteria for the CEC 2005 Special Session on Real-Parameter '
    'Optimization", KanGAL report 2005005, 2005'
)
_PUBLISHED_DIMS = (2, 10, 30, 50)


class _Row(NamedTuple):
    """`shift` and `matrix` are the numbers of the functions whose data this one uses."""

    name: str
    core: Block | Family | None
    shift: int
    matrix: int | None
    box: tuple[float, float]
    bias: float
    properties: tuple[str, ...] = ()
    noise: float = 0.0


_WIDE, _NARROW = (-100, 100), (-5, 5)
# fmt: off
_ROWS = (
    _Row("Shifted sphere", scalable.sphere, 1, None, _WIDE, -450, ("separable",)),
    _Row("Shifted Schwefel 1.2", scalable.schwefel_1_2, 2, None, _WIDE, -450),
    _Row("Rotated high-conditioned elliptic", competition.elliptic, 3, 3, _WIDE, -450),
    _Row("Shifted Schwefel 1.2 with noise", scalable.schwefel_1_2, 2, None, _WIDE, -450, ("noisy",), 0.4),
    _Row("Schwefel 2.6, optimum on the bounds", scalable.schwefel_2_21, 5, None, _WIDE, -310, (ON_BOUNDS,)),
    _Row("Shifted Rosenbrock", Scaled(scalable.rosenbrock, offset=1), 6, None, _WIDE, 390),
    _Row("Rotated Griewank without bounds", scalable.griewank, 7, 7, (0, 600), -180, ("unbounded",)),
    _Row("Rotated Ackley, optimum on the bounds", scalable.ackley, 8, 8, (-32, 32), -140, (ON_BOUNDS,)),
    _Row("Shifted Rastrigin", scalable.rastrigin, 9, None, _NARROW, -330, ("separable",)),
    _Row("Rotated Rastrigin", scalable.rastrigin, 9, 10, _NARROW, -330),
    _Row("Rotated Weierstrass", competition.weierstrass, 11, 11, (-0.5, 0.5), 90),
    _Row("Schwefel 2.13", None, 12, None, (-math.pi, math.pi), -460),
    _Row("Expanded Griewank-Rosenbrock", Scaled(competition.griewank_rosenbrock, offset=1),
         13, None, (-3, 1), -130),
    _Row("Rotated expanded Scaffer F6", competition.expanded_scaffer, 14, 14, _WIDE, -300),
    _Row("Composition 1", _families.A, 15, None, _NARROW, 120),
    _Row("Rotated composition 1", _families.A, 15, 16, _NARROW, 120),
    _Row("Rotated composition 1 with noise", _families.A, 15, 16, _NARROW, 120, ("noisy",), 0.2),
    _Row("Rotated composition 2", _families.B, 18, 18, _NARROW, 10, (CENTRAL_TRAP,)),
    _Row("Rotated composition 2, narrow basin", _families.B_NARROW, 18, 18, _NARROW, 10, (CENTRAL_TRAP,)),
    _Row("Rotated composition 2, optimum on the bounds", _families.B, 18, 18, _NARROW, 10,
         (CENTRAL_TRAP, ON_BOUNDS)),
    _Row("Rotated composition 3", _families.C, 21, 21, _NARROW, 360),
    _Row("Rotated composition 3, ill-conditioned", _families.C, 21, 22, _NARROW, 360),
    _Row("Rotated composition 3, non-continuous", _families.C, 21, 21, _NARROW, 360, ("discontinuous",)),
    _Row("Rotated composition 4", _families.D, 24, 24, _NARROW, 260, ("noisy", "discontinuous")),
    _Row("Rotated composition 4 without bounds", _families.D, 24, 24, (2, 5), 260,
         ("noisy", "discontinuous", "unbounded")),
)
_CONDITION_NUMBERS: dict[int, Any] = {
    3: 1, 7: 3, 8: 100, 10: 2, 11: 5, 14: 3,
    16: (2,) * 10,
    18: (2, 3, 2, 3, 2, 3, 20, 30, 200, 300),
    21: (1,) * 10,
    22: (10, 20, 50, 100, 200, 1000, 2000, 3000, 4000, 5000),
    24: (100, 50, 30, 10, 5, 5, 4, 3, 2, 2),
}
# fmt: on

DESCRIPTIONS = tuple(
    Description(f"cec2005/f{number}", row.name, 30, Dimensions((*_PUBLISHED_DIMS, 100)))
    for number, row in enumerate(_ROWS, 1)
)


def build(number: int, dim: int, matrix: np.ndarray | None = None) -> Function:
    """`matrix` (ten of them for a composition) replaces the function's own, or rotates one that has none."""
    row = _ROWS[number - 1]
    official = matrix is None and (row.matrix is None or dim in _PUBLISHED_DIMS)
    if matrix is None and row.matrix is not None:
        matrix = stored_matrix(row.matrix, dim) if official else _derived_matrix(row.matrix, dim)
    shift = _edited_shift(number, dim)
    formula, data = _formula_and_data(number, shift, matrix)
    if row.noise:
        formula = ProportionalNoise(formula, row.noise)
    properties = ["unimodal" if number <= 5 else "multimodal", "shifted", *row.properties]
    if matrix is not None:
        properties.append("rotated")
    if isinstance(row.core, Family):
        properties.append("composition")
    bounds = _checks.box(row.box, dim)
    return Function(
        id=DESCRIPTIONS[number - 1].id,
        name=row.name,
        dim=dim,
        bounds=bounds,
        bounded="unbounded" not in properties,
        start_bounds=bounds,
        f_opt=float(row.bias),
        x_opt=np.atleast_2d(shift)[0],
        noisy="noisy" in properties,
        official=official,
        properties=tuple(properties),
        citation=CITATION,
        note="" if official else f"No matrices were published for D = {dim}; these come from a fixed seed.",
        formula=Biased(formula),
        data=data | {"bias": np.array(float(row.bias))},
    )


def is_composition(number: int) -> bool:
    return isinstance(_ROWS[number - 1].core, Family)


def stored_matrix(number: int, dim: int) -> np.ndarray:
    return _stored.load("cec2005", f"f{number}_matrix_{dim}")


def stored_shift(number: int, dim: int) -> np.ndarray:
    return _stored.load("cec2005", f"f{number}_shift")[..., :dim]


def _edited_shift(number: int, dim: int) -> np.ndarray:
    """The optimum, or the ten centres of a composition, after the official code's moves to the bounds."""
    shift = stored_shift(_ROWS[number - 1].shift, dim).copy()
    if number == 5:
        shift[: math.ceil(dim / 4)] = -100
        shift[max(3 * dim // 4, 1) - 1 :] = 100
    elif number == 8:
        shift[: 2 * (dim // 2) : 2] = -32
    elif number == 20:
        shift[0, 1::2] = 5
    return shift


def _derived_matrix(number: int, dim: int) -> np.ndarray:
    label, condition = f"cec2005/f{number}", _CONDITION_NUMBERS[number]
    if isinstance(condition, tuple):
        return np.stack(
            [_families.conditioned_matrix(f"{label}/{k}", dim, c) for k, c in enumerate(condition)]
        )
    matrix = _families.conditioned_matrix(label, dim, condition)
    if number == 7:
        matrix *= 1 + 0.3 * _seeded.normal(dim * dim, _seeded.seed_for(f"{label}/entries")).reshape(dim, dim)
    return matrix


def _formula_and_data(
    number: int, shift: np.ndarray, matrix: np.ndarray | None
) -> tuple[Formula, dict[str, Any]]:
    def coefficients(key: str) -> np.ndarray:
        return _stored.load("cec2005", key)[: len(shift), : len(shift)].T.astype(np.float64, order="C")

    core = _ROWS[number - 1].core
    if isinstance(core, Family):
        formula, data = _families.compose(core, shift, matrix)
        return Stepped(formula) if number == 23 else formula, data
    if number == 5:
        matrix = coefficients("f5_A") if matrix is None else matrix @ coefficients("f5_A")
    data = {"shift": shift} if matrix is None else {"shift": shift, "matrix": matrix}
    if core is not None:
        return Placed(core), data
    waves = {"a": coefficients("f12_a"), "b": coefficients("f12_b")}
    return competition.schwefel_2_13, data | waves | {"sines": np.sin(shift), "cosines": np.cos(shift)}
