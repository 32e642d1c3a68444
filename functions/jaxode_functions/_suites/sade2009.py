"""The 14 functions of the SaDE paper, on which the CODE paper compares adaptive algorithms.

They follow the authors' MATLAB archive, whose shifts and matrices are those of CEC 2005. Three arrays are
derived from seeds: an orthogonal matrix (f6), one of condition number 3 (f8), and nine centres within ±4.5
(f13). The paper counts an error of 1e-5 as success.

The archive has the shifts of f6 and f10 switched off, although both are described as shifted. They are
shifted here. f14 is usually cited as composition CF6, but the archive holds CF5, which the published errors
also fit.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _seeded
from .._description import Description, Dimensions
from .._formulas import competition, scalable
from .._formulas.wrappers import Block, Formula, Placed, Plain, ProportionalNoise
from .._function import CENTRAL_TRAP, LOWER_OUTSIDE, Function
from . import _families, cec2005
from ._families import Family

CITATION = (
    "A. K. Qin, V. L. Huang, P. N. Suganthan, "
    "IEEE Transactions on Evolutionary Computation 13(2):398-417, 2009"
)


class _Row(NamedTuple):
    """`shift` is the number of the CEC 2005 function whose shift this one uses."""

    name: str
    core: Block | Family
    shift: int | None
    box: tuple[float, float]
    properties: tuple[str, ...]


_WIDE, _NARROW = (-100, 100), (-5, 5)
_MULTI = ("multimodal", "shifted")
_MIXED = (*_MULTI, "composition", CENTRAL_TRAP)
_ROWS = (
    _Row("Shifted sphere", scalable.sphere, 1, _WIDE, ("unimodal", "shifted", "separable")),
    _Row("Shifted Schwefel 1.2", scalable.schwefel_1_2, 2, _WIDE, ("unimodal", "shifted")),
    _Row("Rosenbrock", scalable.rosenbrock, None, _WIDE, ("multimodal",)),
    _Row(
        "Shifted Schwefel 1.2 with noise", scalable.schwefel_1_2, 2, _WIDE, ("unimodal", "shifted", "noisy")
    ),
    _Row("Shifted Ackley", scalable.ackley, 8, (-32, 32), _MULTI),
    _Row("Rotated Ackley", scalable.ackley, 8, (-32, 32), (*_MULTI, "rotated")),
    _Row("Shifted Griewank", scalable.griewank, 7, (0, 600), (*_MULTI, "unbounded")),
    _Row("Rotated Griewank", scalable.griewank, 7, (0, 600), (*_MULTI, "rotated", "unbounded")),
    _Row("Shifted Rastrigin", scalable.rastrigin, 9, _NARROW, (*_MULTI, "separable")),
    _Row("Rotated Rastrigin", scalable.rastrigin, 9, _NARROW, (*_MULTI, "rotated")),
    _Row(
        "Non-continuous Rastrigin",
        competition.stepped_rastrigin,
        9,
        _NARROW,
        (*_MULTI, "separable", "discontinuous"),
    ),
    _Row(
        "Schwefel 2.26", scalable.schwefel_2_26, None, (-500, 500), ("multimodal", "separable", LOWER_OUTSIDE)
    ),
    _Row("Composition CF1", _families.CF1, None, _NARROW, _MIXED),
    _Row("Composition CF5", _families.CF5, 18, _NARROW, (*_MIXED, "rotated")),
)
_UNSHIFTED_OPTIMA = {3: 1.0, 12: 420.968746359982}
_UNOFFICIAL = {6: "matrix", 8: "matrix", 13: "centres"}

DESCRIPTIONS = tuple(
    Description(
        f"sade2009/f{n}", row.name, 10, Dimensions(low=2) if n in _UNSHIFTED_OPTIMA else Dimensions((10, 30))
    )
    for n, row in enumerate(_ROWS, 1)
)


def build(number: int, dim: int) -> Function:
    row = _ROWS[number - 1]
    formula, data, x_opt = _instance(number, dim)
    noisy = "noisy" in row.properties
    bounds = _checks.box(row.box, dim)
    derived = _UNOFFICIAL.get(number)
    return Function(
        id=DESCRIPTIONS[number - 1].id,
        name=row.name,
        dim=dim,
        bounds=bounds,
        bounded="unbounded" not in row.properties,
        start_bounds=bounds,
        f_opt=0.0,
        x_opt=x_opt,
        noisy=noisy,
        official=derived is None,
        properties=row.properties,
        citation=CITATION,
        note=f"A fixed seed stands in for the authors' {derived}." if derived else "",
        formula=ProportionalNoise(formula, 0.4) if noisy else formula,
        data=data,
    )


def _instance(number: int, dim: int) -> tuple[Formula, Any, np.ndarray]:
    """The formula, its data and the optimum."""
    row, matrix = _ROWS[number - 1], _matrix(number, dim)
    if isinstance(row.core, Family):
        centres = _drawn_centres(dim) if row.shift is None else cec2005.stored_shift(row.shift, dim)
        return *_families.compose(row.core, centres, matrix), centres[0]
    if row.shift is None:
        return Plain(row.core), (), np.full(dim, _UNSHIFTED_OPTIMA[number])
    shift = cec2005.stored_shift(row.shift, dim)
    return Placed(row.core), {"shift": shift} | ({} if matrix is None else {"matrix": matrix}), shift


def _matrix(number: int, dim: int) -> np.ndarray | None:
    if number in (6, 8):
        return _families.conditioned_matrix(f"sade2009/f{number}", dim, 1 if number == 6 else 3)
    if number in (10, 14):
        return cec2005.stored_matrix(10 if number == 10 else 18, dim)
    return None


def _drawn_centres(dim: int) -> np.ndarray:
    """Nine centres within ±4.5, and the origin."""
    draws = _seeded.uniform(9 * dim, _seeded.seed_for("sade2009/f13")).reshape(dim, 9).T
    return np.vstack([9 * draws - 4.5, np.zeros(dim)])
