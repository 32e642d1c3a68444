"""The 11 functions of the ISDA 2009 scalability workshop, used by the GODE paper.

f1 to f6 are those of CEC 2008, with their biases and nine-digit shifts. f7 to f11 follow the code of the
successor suite, SOCO 2011, without its shifts. At D = 1000, f7 exceeds float64 in most of its box.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._description import Description, Dimensions
from .._formulas import scalable
from .._formulas.wrappers import Block, Plain
from .._function import Function
from . import cec2008

CITATION = (
    'H. Wang, Z. Wu, S. Rahnamayan, L. Kang, "A Scalability Test for Accelerated DE Using Generalized '
    'Opposition-Based Learning", ISDA 2009'
)
TAKES_SHIFT = cec2008.TAKES_SHIFT

# Name, block, half-width of the box, properties. All have their minimum 0 at the origin.
_UNSHIFTED: dict[int, tuple[str, Block, float, tuple[str, ...]]] = {
    7: ("Schwefel 2.22", scalable.schwefel_2_22, 10, ("unimodal",)),
    8: ("Schwefel 1.2", scalable.schwefel_1_2, 65.536, ("unimodal",)),
    9: ("Extended f10", scalable.extended_f10, 100, ("multimodal",)),
    10: ("Bohachevsky", scalable.bohachevsky, 15, ("multimodal", "separable")),
    11: ("Schaffer", scalable.schaffer, 100, ("multimodal",)),
}
_NAMES = (*(entry.name for entry in cec2008.DESCRIPTIONS[:6]), *(row[0] for row in _UNSHIFTED.values()))
DESCRIPTIONS = tuple(
    Description(f"isda2009/f{number}", name, 50, Dimensions(low=2, high=1000))
    for number, name in enumerate(_NAMES, 1)
)


def build(number: int, dim: int, **options: Any) -> Function:
    id = DESCRIPTIONS[number - 1].id
    if number not in _UNSHIFTED:
        return replace(
            cec2008.build(number, dim, **options), id=id, citation=f"{CITATION}; {cec2008.CITATION}"
        )
    name, block, half_width, properties = _UNSHIFTED[number]
    bounds = _checks.box((-half_width, half_width), dim)
    return Function(
        id=id,
        name=name,
        dim=dim,
        bounds=bounds,
        start_bounds=bounds,
        f_opt=0.0,
        x_opt=np.zeros(dim),
        properties=properties,
        citation=CITATION,
        formula=Plain(block),
    )
