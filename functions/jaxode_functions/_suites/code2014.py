"""The 24 functions of the CODE paper: members of CEC 2005 and CEC 2008, rotated orthogonally.

The paper's rotations were not published, so every instance here is unofficial.

Each function keeps its source's shift, box and bias. An orthogonal matrix replaces the source's own (ten in a
composition), or rotates the function about its optimum if it had none; f11 turns about the origin. The paper
calls f6 unshifted; it keeps the optimum that CEC 2005 puts on the bounds. f1, f2 and f7 to f10 accept shift=.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._description import Description, Dimensions
from .._function import Function
from . import cec2005, cec2008
from ._families import conditioned_matrix

CITATION = (
    "S. Rahnamayan, J. Jesuthasan, F. Bourennani, H. Salehinejad, G. F. Naterer, "
    '"Computing Opposition By Involving Entire Population", IEEE CEC 2014, 1800-1807'
)
_NOTE = "The paper's rotations were not published; these come from a fixed seed."

# Name, the year of the source suite, and the number there.
_ROWS = (
    ("Sphere", 2008, 1),
    ("Schwefel 2.21", 2008, 2),
    ("Schwefel 1.2", 2005, 2),
    ("High-conditioned elliptic", 2005, 3),
    ("Schwefel 1.2 with noise", 2005, 4),
    ("Schwefel 2.6, optimum on the bounds", 2005, 5),
    ("Rosenbrock", 2008, 3),
    ("Rastrigin", 2008, 4),
    ("Griewank", 2008, 5),
    ("Ackley", 2008, 6),
    ("FastFractal DoubleDip", 2008, 7),
    ("Weierstrass", 2005, 11),
    ("Schwefel 2.13", 2005, 12),
    ("Expanded Griewank-Rosenbrock", 2005, 13),
    ("Expanded Scaffer F6", 2005, 14),
    ("Composition 1", 2005, 16),
    ("Composition 1 with noise", 2005, 17),
    ("Composition 2", 2005, 18),
    ("Composition 2, narrow basin", 2005, 19),
    ("Composition 2, optimum on the bounds", 2005, 20),
    ("Composition 3", 2005, 21),
    ("Composition 3, non-continuous", 2005, 23),
    ("Composition 4", 2005, 24),
    ("Composition 4 without bounds", 2005, 25),
)
# A variant shares the rotation of the function it varies.
_VARIANT_OF = {5: 3, 17: 16, 19: 18, 20: 18, 22: 21, 24: 23}

TAKES_SHIFT = tuple(n for n, row in enumerate(_ROWS, 1) if row[1] == 2008 and row[2] in cec2008.TAKES_SHIFT)
DESCRIPTIONS = tuple(
    Description(f"code2014/f{number}", name, 100, Dimensions((10, 30, 50, 100)))
    for number, (name, _, _) in enumerate(_ROWS, 1)
)


def build(number: int, dim: int, **options: Any) -> Function:
    name, year, source = _ROWS[number - 1]
    label = f"code2014/f{_VARIANT_OF.get(number, number)}"
    if year == 2008:
        base = cec2008.build(source, dim, **options)
        kept = (word for word in base.properties if word != "separable")
        base = replace(
            base,
            data=base.data | {"matrix": conditioned_matrix(label, dim)},
            properties=(*kept, "rotated"),
            note=f"{_NOTE} {base.note}".strip(),
        )
    else:
        if cec2005.is_composition(source):
            matrix = np.stack([conditioned_matrix(f"{label}/{k}", dim) for k in range(10)])
        else:
            matrix = conditioned_matrix(label, dim)
        base = replace(cec2005.build(source, dim, matrix), note=_NOTE)
    return replace(base, id=DESCRIPTIONS[number - 1].id, name=name, official=False, citation=CITATION)
