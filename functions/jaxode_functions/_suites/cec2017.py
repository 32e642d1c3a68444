"""The functions of the CEC 2017 competition, as its C code numbers and computes them.

Where the report and the code differ, this follows the code:

- f3, 11. Report: Zakharov's inner sum has no weights. Code: coordinate i has the weight i.
- f5. Report: no scale. Code: the scale 5.12/100.
- f6. Report: rotated and scaled, and in one place called Scaffer F6. Code: Schaffer F7, neither rotated nor
  scaled.
- f7. Report: scaled by 6 and conditioned. Code: neither.
- f8. Report: non-continuous. Code: the rounding has no effect, so f8 differs from f5 only in its data.
- f9. Report: scaled by 5.12/100. Code: not scaled. The minimum is not at the shift; x_opt is the true
  minimiser.
- f10. Report: no matrix. Code: rotated.
- f14, 20. Report: Schaffer F7 reads its own piece of the vector. Code: it reads the start of the vector, and
  its own piece has no effect.
- f20. Report: begins with HappyCat. Code: begins with HGBat.
- f26. Report: other factors on the components. Code: 5e-4, 1, 10, 1 and 10.

f2 exceeds float32 from D = 30.
"""

from dataclasses import replace

import numpy as np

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
    LUNACEK,
    RASTRIGIN,
    ROSENBROCK,
    SCAFFER,
    SCHAFFER_F7,
    SCHWEFEL,
    WEIERSTRASS,
    ZAKHAROV,
    Mix,
    Single,
    assemble,
    numbered,
    properties_of,
)

CITATION = (
    "N. H. Awad, M. Z. Ali, P. N. Suganthan, J. J. Liang, B. Y. Qu, "
    "technical report of the CEC 2017 competition, 2016"
)
WITHDRAWN = (2,)

_LEVY = Scaled(competition.levy, 0.25, -0.25)
_SIMPLE = (
    ("Rotated bent cigar", Single(CIGAR)),
    ("Rotated sum of different powers", Single(competition.rising_powers)),
    ("Rotated Zakharov", Single(ZAKHAROV)),
    ("Rotated Rosenbrock", Single(ROSENBROCK)),
    ("Rotated Rastrigin", Single(RASTRIGIN)),
    ("Schaffer F7", Single(SCHAFFER_F7, rotated=False)),
    ("Rotated Lunacek bi-Rastrigin", Single(LUNACEK)),
    ("Rotated Rastrigin, second instance", Single(RASTRIGIN)),
    ("Rotated Levy", Single(_LEVY)),
    ("Rotated Schwefel", Single(SCHWEFEL)),
)
_HYBRIDS = (
    Hybrid((ZAKHAROV, ROSENBROCK, RASTRIGIN), (2, 4, 4)),
    Hybrid((ELLIPTIC, SCHWEFEL, CIGAR), (3, 3, 4)),
    Hybrid((CIGAR, ROSENBROCK, LUNACEK), (3, 3, 4)),
    Hybrid((ELLIPTIC, ACKLEY, SCHAFFER_F7, RASTRIGIN), (2, 2, 2, 4)),
    Hybrid((CIGAR, BAT, RASTRIGIN, ROSENBROCK), (2, 2, 3, 3)),
    Hybrid((SCAFFER, BAT, ROSENBROCK, SCHWEFEL), (2, 2, 3, 3)),
    Hybrid((KATSUURA, ACKLEY, GRIEWANK_ROSENBROCK, SCHWEFEL, RASTRIGIN), (1, 2, 2, 2, 3)),
    Hybrid((ELLIPTIC, ACKLEY, RASTRIGIN, BAT, DISCUS), (2, 2, 2, 2, 2)),
    Hybrid((CIGAR, RASTRIGIN, GRIEWANK_ROSENBROCK, WEIERSTRASS, SCAFFER), (2, 2, 2, 2, 2)),
    Hybrid((BAT, KATSUURA, ACKLEY, RASTRIGIN, SCHWEFEL, SCHAFFER_F7), (1, 1, 2, 2, 2, 2)),
)
# fmt: off
MIXES = (
    Mix((ROSENBROCK, ELLIPTIC, RASTRIGIN), (10, 20, 30), (1, 1e-6, 1)),
    Mix((RASTRIGIN, GRIEWANK, SCHWEFEL), (10, 20, 30), (1, 10, 1)),
    Mix((ROSENBROCK, ACKLEY, SCHWEFEL, RASTRIGIN), (10, 20, 30, 40), (1, 10, 1, 1)),
    Mix((ACKLEY, ELLIPTIC, GRIEWANK, RASTRIGIN), (10, 20, 30, 40), (10, 1e-6, 10, 1)),
    Mix((RASTRIGIN, CAT, ACKLEY, DISCUS, ROSENBROCK), (10, 20, 30, 40, 50), (10, 1, 10, 1e-6, 1)),
    Mix((SCAFFER, SCHWEFEL, GRIEWANK, ROSENBROCK, RASTRIGIN), (10, 20, 20, 30, 40), (5e-4, 1, 10, 1, 10)),
    Mix((BAT, RASTRIGIN, SCHWEFEL, CIGAR, ELLIPTIC, SCAFFER),
        (10, 20, 30, 40, 50, 60), (10, 10, 2.5, 1e-26, 1e-6, 5e-4)),
    Mix((ACKLEY, GRIEWANK, DISCUS, ROSENBROCK, CAT, SCAFFER),
        (10, 20, 30, 40, 50, 60), (10, 10, 1e-6, 1, 1, 5e-4)),
    Mix(_HYBRIDS[4:7], (10, 30, 50), (1, 1, 1)),
    Mix((_HYBRIDS[4], *_HYBRIDS[7:9]), (10, 30, 50), (1, 1, 1)),
)
# fmt: on

_RECIPES: tuple[Single | Mix, ...] = (*(recipe for _, recipe in _SIMPLE), *map(Single, _HYBRIDS), *MIXES)
_NAMES = (*(name for name, _ in _SIMPLE), *numbered("Hybrid", _HYBRIDS), *numbered("Composition", MIXES))
_NOTES = {
    2: "The organisers withdrew this function as unstable. From D = 30 its values exceed float32.",
    6: "The official code neither rotates nor scales this function, although the report does.",
    8: "The report calls this function non-continuous, but the official code's rounding has no effect.",
}
DESCRIPTIONS = tuple(
    Description(f"cec2017/f{number}", name, 30, Dimensions((10, 30, 50, 100)))
    for number, name in enumerate(_NAMES, 1)
)


def build(number: int, dim: int) -> Function:
    recipe = _RECIPES[number - 1]
    function = assemble(
        DESCRIPTIONS[number - 1],
        recipe,
        dim,
        bias=100 * number,
        properties=properties_of(recipe, unimodal=number <= 3),
        citation=CITATION,
        note=_NOTES.get(number, ""),
    )
    if recipe == Single(_LEVY):
        # The minimum is where the rotated vector is all ones, not at the shift.
        step = np.linalg.solve(function.data["matrix"].T, np.ones(dim))
        return replace(function, x_opt=function.data["shift"] + step)
    return function
