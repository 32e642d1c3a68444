"""The 30 functions of the CEC 2014 competition, as its C code computes them.

Where the report and the code differ, this follows the code:

- f10, 11 and wherever Schwefel is a part. Report: the constant 418.9829. Code: 418.9828872724338.
- f13, 14 and wherever they are parts. Report: no offset. Code: 1 is subtracted from each coordinate.
- f16. Report: adds 1 to each coordinate. Code: does not.
- f17 to 22, 29, 30. Report: shuffles, then rotates each piece. Code: rotates the whole vector, shuffles, then
  scales each piece.
- f23. Report: neither elliptic component is rotated. Code: the first is.

In two places this keeps digits that the C code has lost, and so do the later suites. Within about 1e-8 of the
optimum of HappyCat or HGBat (f13, f14, f18, f20 to f22, f27 and f30), the C code takes the root of a
difference that has cancelled; at 1e-13 from the optimum of f13 the two differ by 3e-7. Far outside the box, a
composition's weights underflow and both weigh all components equally; they differ in the thin shell before
that.
"""

from .._description import Description, Dimensions
from .._formulas.competition import Hybrid
from .._formulas.wrappers import Block
from .._function import CENTRAL_TRAP, Function
from ._shifted_rotated import (
    ACKLEY,
    BAT,
    CAT,
    CIGAR,
    DISCUS,
    ELLIPTIC,
    GRIEWANK,
    GRIEWANK_ROSENBROCK,
    KATSUURA,
    RASTRIGIN,
    ROSENBROCK,
    SCAFFER,
    SCHWEFEL,
    WEIERSTRASS,
    Mix,
    Single,
    assemble,
    numbered,
    properties_of,
)

CITATION = "J. J. Liang, B. Y. Qu, P. N. Suganthan, technical report of the CEC 2014 competition, 2013"

_SIMPLE: tuple[tuple[str, Block], ...] = (
    ("Rotated high-conditioned elliptic", ELLIPTIC),
    ("Rotated bent cigar", CIGAR),
    ("Rotated discus", DISCUS),
    ("Rotated Rosenbrock", ROSENBROCK),
    ("Rotated Ackley", ACKLEY),
    ("Rotated Weierstrass", WEIERSTRASS),
    ("Rotated Griewank", GRIEWANK),
    ("Rastrigin", RASTRIGIN),
    ("Rotated Rastrigin", RASTRIGIN),
    ("Schwefel", SCHWEFEL),
    ("Rotated Schwefel", SCHWEFEL),
    ("Rotated Katsuura", KATSUURA),
    ("Rotated HappyCat", CAT),
    ("Rotated HGBat", BAT),
    ("Rotated expanded Griewank-Rosenbrock", GRIEWANK_ROSENBROCK),
    ("Rotated expanded Scaffer F6", SCAFFER),
)
_UNROTATED = (8, 10)
_HYBRIDS = (
    Hybrid((SCHWEFEL, RASTRIGIN, ELLIPTIC), (3, 3, 4)),
    Hybrid((CIGAR, BAT, RASTRIGIN), (3, 3, 4)),
    Hybrid((GRIEWANK, WEIERSTRASS, ROSENBROCK, SCAFFER), (2, 2, 3, 3)),
    Hybrid((BAT, DISCUS, GRIEWANK_ROSENBROCK, RASTRIGIN), (2, 2, 3, 3)),
    Hybrid((SCAFFER, BAT, ROSENBROCK, SCHWEFEL, ELLIPTIC), (1, 2, 2, 2, 3)),
    Hybrid((KATSUURA, CAT, GRIEWANK_ROSENBROCK, SCHWEFEL, ACKLEY), (1, 2, 2, 2, 3)),
)
# fmt: off
_MIXES = (
    Mix((ROSENBROCK, ELLIPTIC, CIGAR, DISCUS, ELLIPTIC),
         (10, 20, 30, 40, 50), (1, 1e-6, 1e-26, 1e-6, 1e-6), unrotated=4),
    Mix((SCHWEFEL, RASTRIGIN, BAT), (20, 20, 20), (1, 1, 1), unrotated=0),
    Mix((SCHWEFEL, RASTRIGIN, ELLIPTIC), (10, 30, 50), (0.25, 1, 1e-7)),
    Mix((SCHWEFEL, CAT, ELLIPTIC, WEIERSTRASS, GRIEWANK),
         (10, 10, 10, 10, 10), (0.25, 1, 1e-7, 2.5, 10)),
    Mix((BAT, RASTRIGIN, SCHWEFEL, WEIERSTRASS, ELLIPTIC),
         (10, 10, 10, 20, 20), (10, 10, 2.5, 25, 1e-6)),
    Mix((GRIEWANK_ROSENBROCK, CAT, SCHWEFEL, SCAFFER, ELLIPTIC),
         (10, 20, 30, 40, 50), (2.5, 10, 2.5, 5e-4, 1e-6)),
    Mix(_HYBRIDS[:3], (10, 30, 50), (1, 1, 1)),
    Mix(_HYBRIDS[3:], (10, 30, 50), (1, 1, 1)),
)
# fmt: on

_RECIPES: tuple[Single | Mix, ...] = (
    *(Single(block, number not in _UNROTATED) for number, (_, block) in enumerate(_SIMPLE, 1)),
    *map(Single, _HYBRIDS),
    *_MIXES,
)
_NAMES = (*(name for name, _ in _SIMPLE), *numbered("Hybrid", _HYBRIDS), *numbered("Composition", _MIXES))
DESCRIPTIONS = tuple(
    Description(f"cec2014/f{number}", name, 30, Dimensions((10, 20, 30, 50, 100)))
    for number, name in enumerate(_NAMES, 1)
)


def build(number: int, dim: int) -> Function:
    recipe = _RECIPES[number - 1]
    properties = properties_of(recipe, unimodal=number <= 3)
    if isinstance(recipe, Mix):
        properties += (CENTRAL_TRAP,)
    return assemble(
        DESCRIPTIONS[number - 1], recipe, dim, bias=100 * number, properties=properties, citation=CITATION
    )
