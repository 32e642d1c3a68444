"""The 12 functions of the CEC 2022 competition, as its C code computes them.

Where the report and the code differ, this follows the code:

- f1, 3, 4. They differ from the report as f3, f6 and f8 of cec2017 do.
- f5. Report: scaled, with its minimum away from the shift. Code: not scaled, with its minimum at the shift.
- f7. Report: seven pieces. Code: six. Schaffer F7 reads the start of the vector instead of its own piece.
- f9. Report: the third component has the factor 1e-6. Code: 1e-26.
- f10. Report: the Schwefel component is rotated. Code: it is not.
- f11. Report: other factors on the components. Code: 5e-4, 1, 10, 1 and 10.
"""

from .._description import Description, Dimensions
from .._formulas import competition
from .._formulas.competition import Hybrid, Scaled
from .._function import Function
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
    SCHAFFER_F7,
    SCHWEFEL,
    ZAKHAROV,
    Mix,
    Single,
    assemble,
    numbered,
    properties_of,
)

CITATION = (
    "A. Kumar, K. V. Price, A. W. Mohamed, A. A. Hadi, P. N. Suganthan, "
    "technical report of the CEC 2022 competition, 2021"
)

_SIMPLE = (
    ("Rotated Zakharov", Single(ZAKHAROV)),
    ("Rotated Rosenbrock", Single(ROSENBROCK)),
    ("Schaffer F7", Single(SCHAFFER_F7, rotated=False)),
    ("Rotated Rastrigin", Single(RASTRIGIN)),
    ("Rotated Levy", Single(Scaled(competition.levy, 0.25))),
)
_HYBRIDS = (
    Hybrid((CIGAR, BAT, RASTRIGIN), (4, 4, 2)),
    Hybrid((BAT, KATSUURA, ACKLEY, RASTRIGIN, SCHWEFEL, SCHAFFER_F7), (1, 2, 2, 2, 1, 2)),
    Hybrid((KATSUURA, CAT, GRIEWANK_ROSENBROCK, SCHWEFEL, ACKLEY), (3, 2, 2, 1, 2)),
)
# fmt: off
_MIXES = (
    Mix((ROSENBROCK, ELLIPTIC, CIGAR, DISCUS, ELLIPTIC),
        (10, 20, 30, 40, 50), (1, 1e-6, 1e-26, 1e-6, 1e-6), unrotated=4, biases=(0, 200, 300, 100, 400)),
    Mix((SCHWEFEL, RASTRIGIN, BAT), (20, 10, 10), (1, 1, 1), unrotated=0, biases=(0, 200, 100)),
    Mix((SCAFFER, SCHWEFEL, GRIEWANK, ROSENBROCK, RASTRIGIN),
        (20, 20, 30, 30, 20), (5e-4, 1, 10, 1, 10), biases=(0, 200, 300, 400, 200)),
    Mix((BAT, RASTRIGIN, SCHWEFEL, CIGAR, ELLIPTIC, SCAFFER),
        (10, 20, 30, 40, 50, 60), (10, 10, 2.5, 1e-26, 1e-6, 5e-4), biases=(0, 300, 500, 100, 400, 200)),
)
# fmt: on
_BIASES = (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700)

_RECIPES: tuple[Single | Mix, ...] = (*(recipe for _, recipe in _SIMPLE), *map(Single, _HYBRIDS), *_MIXES)
_NAMES = (*(name for name, _ in _SIMPLE), *numbered("Hybrid", _HYBRIDS), *numbered("Composition", _MIXES))
_NOTES = {
    3: "The official code neither rotates nor scales this function, although the report does.",
    4: "The report calls this function non-continuous, but the official code's rounding has no effect.",
}
DESCRIPTIONS = tuple(
    Description(f"cec2022/f{number}", name, 10, Dimensions((10, 20))) for number, name in enumerate(_NAMES, 1)
)


def build(number: int, dim: int) -> Function:
    recipe = _RECIPES[number - 1]
    return assemble(
        DESCRIPTIONS[number - 1],
        recipe,
        dim,
        bias=_BIASES[number - 1],
        properties=properties_of(recipe, unimodal=number == 1),
        citation=CITATION,
        note=_NOTES.get(number, ""),
    )
