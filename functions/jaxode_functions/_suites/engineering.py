"""Four design problems in the forms that most papers on metaheuristics use. They have no official code."""

from .._formulas import design
from .._function import Function
from . import cec2020rw
from ._constrained import Row, from_row

# fmt: off
_ROWS = (
    Row("Welded beam", design.welded_beam, 0.1, (2, 10, 10, 2), 1.72485230859736,
        (0.205729639786079, 3.470488665628, 9.03662391035763, 0.205729639786079)),
    Row("Pressure vessel", design.pressure_vessel, (0, 0, 10, 10), (99, 99, 200, 200), 5885.33277361646,
        (0.778168641375106, 0.384649162627902, 40.3196187240987, 200)),
    cec2020rw.ROWS[17],
    Row("Speed reducer", design.speed_reducer, (2.6, 0.7, 17, 7.3, 7.3, 2.9, 5), (3.6, 0.8, 28, 8.3, 8.3, 3.9,
        5.5), 2994.47106614682,
        (3.5, 0.7, 17, 7.3, 7.71531991147825, 3.35021466609645, 5.28665446498022), integers=(2,)),
)
# fmt: on
_CITATIONS = (
    "The form of C. A. Coello Coello, 2000",
    "After E. Sandgren, with continuous thicknesses",
    cec2020rw.CITATION,
    "After J. Golinski",
)
_NOTES = (
    "Other forms in print have the minima 1.6952472 (x2^2 / 4 in the moment of inertia), 2.3809566 and "
    "1.6702177 (cec2020rw/f19).",
    "With thicknesses in steps of 0.0625 the minimum is 6059.7143 (cec2020rw/f18), and with x4 up to 240 "
    "it is 5804.3762.",
    "This is the same problem as cec2020rw/f17.",
    "With x5 from 7.8 the minimum is 2996.3482. cec2020rw/f15 has slightly different constants.",
)
DESCRIPTIONS = tuple(row.description(f"engineering/f{number}") for number, row in enumerate(_ROWS, 1))


def build(number: int, dim: int) -> Function:
    return from_row(
        DESCRIPTIONS[number - 1].id, _ROWS[number - 1], _CITATIONS[number - 1], _NOTES[number - 1]
    )
