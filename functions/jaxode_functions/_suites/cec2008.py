"""The 7 large-scale functions of the CEC 2008 competition.

The competition used D = 100, 500 and 1000. Errors are measured from the shipped nine-digit optimum, so they
can still reach 0.

Where the report and the organisers' programs disagree:

- f2. A macro in the C code gets the first coordinate wrong below its optimum. Here: as the report and the
  MATLAB code.
- f7. The report only sketches it: it twists by the next coordinate, and omits the widths, wrapping and
  seeding. Here: as the Java code.
- f7. The archive has two Java versions, with the twists 4y^2(1 - y)^2 and 4y^2(1 - abs y)^2. Here: the first,
  which the report names.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _stored
from .._description import Description, Dimensions
from .._formulas import competition, scalable
from .._formulas.wrappers import Biased, Block, Placed
from .._function import Function

CITATION = (
    'K. Tang, X. Yao, P. N. Suganthan, C. MacNish, Y. P. Chen, C. M. Chen, Z. Yang, "Benchmark Functions '
    "for the CEC'2008 Special Session and Competition on Large Scale Global Optimization\", 2007"
)
TAKES_SHIFT = range(1, 7)

# Nine significant digits of numbers below 1000.
_SHIFT_ROUNDING = 1e-6
_ROUNDED_NOTE = (
    "The shift has nine digits, so it is up to 5e-7 from the official one; pass shift= to replace it."
)

# Name, block, half-width of the box, bias, properties.
_SHIFTED: tuple[tuple[str, Block, float, float, tuple[str, ...]], ...] = (
    ("Shifted sphere", scalable.sphere, 100, -450, ("unimodal", "separable")),
    ("Shifted Schwefel 2.21", scalable.schwefel_2_21, 100, -450, ("unimodal",)),
    ("Shifted Rosenbrock", competition.Scaled(scalable.rosenbrock, offset=1), 100, 390, ("multimodal",)),
    ("Shifted Rastrigin", scalable.rastrigin, 5, -330, ("multimodal", "separable")),
    ("Shifted Griewank", scalable.griewank, 600, -180, ("multimodal",)),
    ("Shifted Ackley", scalable.ackley, 32, -140, ("multimodal",)),
)

DESCRIPTIONS = tuple(
    Description(f"cec2008/f{number}", name, 100, Dimensions(low=2 if number == 3 else 1, high=1000))
    for number, name in enumerate([*(row[0] for row in _SHIFTED), "FastFractal DoubleDip"], 1)
)


def build(number: int, dim: int, shift: ArrayLike | None = None) -> Function:
    fields = _double_dip_fields(dim) if number == 7 else _shifted_fields(number, dim, shift)
    description = DESCRIPTIONS[number - 1]
    return Function(
        id=description.id,
        name=description.name,
        dim=dim,
        start_bounds=fields["bounds"],
        citation=CITATION,
        **fields,
    )


def _shifted_fields(number: int, dim: int, given: ArrayLike | None) -> dict[str, Any]:
    name, block, half_width, bias, properties = _SHIFTED[number - 1]
    shift = rounded = _stored.load("cec2008", f"f{number}_shift")[:dim]
    if given is not None:
        shift = _checks.finite_array(given, "shift")
        if shift.ndim != 1 or len(shift) < dim:
            raise ValueError(f"shift must be a vector of at least dim={dim} numbers, got shape {shift.shape}")
        shift = shift[:dim]
        if np.abs(shift).max() > half_width:
            raise ValueError(
                f"shift[{np.abs(shift).argmax()}] lies outside ±{half_width}, the box of {name}; "
                "is this another function's shift?"
            )
    official = bool(np.abs(shift - rounded).max() <= _SHIFT_ROUNDING)
    return {
        "bounds": _checks.box((-half_width, half_width), dim),
        "f_opt": float(bias),
        "x_opt": shift,
        "official": official,
        "properties": (*properties, "shifted"),
        "note": _ROUNDED_NOTE if given is None else "" if official else "The shift is not CEC 2008's.",
        "formula": Biased(Placed(block)),
        "data": {"shift": shift, "bias": np.array(float(bias))},
    }


@cache
def _fractal_draws() -> np.ndarray:
    """DoubleDip's table of uniform numbers: a linear congruential generator from seed 1, less its first."""
    states = [1]
    for _ in range(2**14 + 1):
        states.append((1664525 * states[-1] + 1013904223) % 2**32)
    return np.array(states[2:], np.float64) / (2**32 - 1)


def _double_dip_fields(dim: int) -> dict[str, Any]:
    draws = _fractal_draws()
    # One row for each of the two possible bumps in each cell, on levels of 1, 2 and 4 cells.
    slots = [(cells, cell, bump) for cells in (1, 2, 4) for cell in range(1, cells + 1) for bump in (0, 1)]
    cells, cell, bump = np.array(slots).T[..., None]
    seed = 6 * np.arange(dim) + cells + cell - 1
    present = bump < np.floor(3 * draws[(seed + 1) % 256])
    widths = 1 / (2 - draws[(seed + 2 * bump + 1) % len(draws)]) / cells
    centres = (cell - draws[(seed + 2 * bump + 2) % len(draws)]) / cells
    return {
        "bounds": _checks.box((-1, 1), dim),
        "f_opt": None,
        "x_opt": None,
        "properties": ("multimodal",),
        "note": "The minimum is unknown, so report values, not errors.",
        "formula": competition.double_dip,
        "data": {"centres": centres, "sharpness": 2 / widths, "heights": widths * present},
    }
