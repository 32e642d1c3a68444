"""The 10 functions of the CEC 2020 competition, as the final release of its code computes them.

In the release of November 2019, f4 has no shift and no matrix, so that its optimum is the origin, and f6 is
cut into other pieces at D = 5 and D = 15. minionpy and the entries AGSK and j2020 have those definitions. f7
does not exist at D = 5, where the official code gives NaN. For f5 at D = 5, the organisers' C and MATLAB
folders hold different matrices and permutations; these are the MATLAB folder's.
"""

from .._description import Description, Dimensions
from .._formulas.competition import UnevenHybrid
from .._formulas.wrappers import Block
from .._function import Function
from . import cec2017
from ._shifted_rotated import (
    BAT,
    CIGAR,
    ELLIPTIC,
    GRIEWANK_ROSENBROCK,
    LUNACEK,
    RASTRIGIN,
    ROSENBROCK,
    SCAFFER,
    SCHWEFEL,
    Mix,
    Single,
    assemble,
    numbered,
    properties_of,
)

CITATION = (
    "C. T. Yue, K. V. Price, P. N. Suganthan, J. J. Liang, M. Z. Ali, B. Y. Qu, N. H. Awad, P. P. Biswas, "
    "technical report of the CEC 2020 competition, 2019"
)

_SIMPLE: tuple[tuple[str, Block], ...] = (
    ("Rotated bent cigar", CIGAR),
    ("Rotated Schwefel", SCHWEFEL),
    ("Rotated Lunacek bi-Rastrigin", LUNACEK),
    ("Rotated expanded Griewank-Rosenbrock", GRIEWANK_ROSENBROCK),
)
# The blocks, and the lengths of their pieces in each dimension.
# fmt: off
_HYBRIDS: tuple[tuple[tuple[Block, ...], dict[int, tuple[int, ...]]], ...] = (
    ((SCHWEFEL, RASTRIGIN, ELLIPTIC),
     {5: (1, 2, 2), 10: (3, 3, 4), 15: (4, 5, 6), 20: (6, 6, 8)}),
    ((SCAFFER, BAT, ROSENBROCK, SCHWEFEL),
     {5: (1, 1, 1, 2), 10: (2, 2, 3, 3), 15: (2, 3, 5, 5), 20: (4, 4, 6, 6)}),
    ((SCAFFER, BAT, ROSENBROCK, SCHWEFEL, ELLIPTIC),
     {10: (1, 2, 2, 2, 3), 15: (1, 3, 3, 3, 5), 20: (2, 4, 4, 4, 6)}),
)
# fmt: on
_MIXES = (cec2017.MIXES[1], cec2017.MIXES[3], cec2017.MIXES[4])
_BIASES = (100, 1100, 700, 1900, 1700, 1600, 2100, 2200, 2400, 2500)

_NAMES = (*(name for name, _ in _SIMPLE), *numbered("Hybrid", _HYBRIDS), *numbered("Composition", _MIXES))
_NOTES = {
    4: "In the code of November 2019, which some entries used, this function has no shift and no matrix.",
    6: "The code of November 2019, which some entries used, cuts other pieces at D = 5 and D = 15.",
}
# The official code gives NaN for f7 at D = 5.
DESCRIPTIONS = tuple(
    Description(f"cec2020/f{number}", name, 10, Dimensions((10, 15, 20) if number == 7 else (5, 10, 15, 20)))
    for number, name in enumerate(_NAMES, 1)
)


def build(number: int, dim: int) -> Function:
    recipe = _recipe(number, dim)
    return assemble(
        DESCRIPTIONS[number - 1],
        recipe,
        dim,
        bias=_BIASES[number - 1],
        properties=properties_of(recipe, unimodal=number == 1),
        citation=CITATION,
        note=_NOTES.get(number, ""),
    )


def _recipe(number: int, dim: int) -> Single | Mix:
    if number <= 4:
        return Single(_SIMPLE[number - 1][1])
    if number <= 7:
        blocks, lengths = _HYBRIDS[number - 5]
        return Single(UnevenHybrid(blocks, lengths[dim]))
    return _MIXES[number - 8]
