"""The 15 functions of the CEC 2013 large-scale competition, as its C++ code computes them."""

from typing import Any

import numpy as np

from .. import _checks, _stored
from .._description import Description, Dimensions
from .._formulas import large_scale, scalable
from .._formulas.large_scale import Grouped
from .._formulas.wrappers import Block, Placed
from .._function import Function

CITATION = (
    "X. Li, K. Tang, M. N. Omidvar, Z. Yang, K. Qin, \"Benchmark Functions for the CEC'2013 Special Session "
    'and Competition on Large-Scale Global Optimization", RMIT University, 2013'
)
_MILESTONES = (120_000, 600_000, 3_000_000)
_OVERLAP = 5

# Name, block, half-width of the box, modality.
_BASES: tuple[tuple[str, Block, float, str], ...] = (
    ("elliptic", large_scale.elliptic, 100, "unimodal"),
    ("Rastrigin", large_scale.rastrigin, 5, "multimodal"),
    ("Ackley", large_scale.ackley, 32, "multimodal"),
    ("Schwefel 1.2", large_scale.schwefel, 100, "unimodal"),
    ("Rosenbrock", scalable.rosenbrock, 100, "multimodal"),
)
_ROWS = (
    *(("Shifted {}", base) for base in _BASES[:3]),
    *(("Rotated {}, 7 groups", base) for base in _BASES[:4]),
    *(("Rotated {}, 20 groups", base) for base in _BASES[:4]),
    ("Shifted {}", _BASES[4]),
    ("Rotated {}, conforming overlap", _BASES[3]),
    ("Rotated {}, conflicting overlap", _BASES[3]),
    ("Shifted {}", _BASES[3]),
)
_NOTES = {
    **dict.fromkeys(
        (3, 6, 10),
        "As in the C++ code, Ackley's argument is distorted. Some MATLAB copies, among them those used for "
        "MOS and MLSHADE-SPA, leave that out, so their results are for another function.",
    ),
    7: "As in the official code, the variables outside the groups enter as a plain sphere.",
    14: "Neighbouring groups want different values of the variables that they share, so the minimum is "
    "above 0 and unknown. Papers report the value itself as the error.",
}
DESCRIPTIONS = tuple(
    Description(f"cec2013lsgo/f{number}", name.format(base[0]), dim, Dimensions((dim,)), _MILESTONES)
    for number, (name, base) in enumerate(_ROWS, 1)
    for dim in [905 if number in (13, 14) else 1000]
)


def _grouped_data(number: int, shift: np.ndarray) -> dict[str, Any]:
    order, sizes, weights = (
        _stored.load("cec2013lsgo", f"f{number}_{key}") for key in ("order", "sizes", "weights")
    )
    order, starts = order.astype(np.int32), np.cumsum(sizes) - sizes
    overlaps = np.arange(len(sizes)) * (_OVERLAP if number in (13, 14) else 0)
    groups = []
    for size in np.unique(sizes):
        places = starts[sizes == size, None] + np.arange(size)
        members = order[places - overlaps[sizes == size, None]]
        groups.append(
            {
                "members": members,
                "shift": shift[places if number == 14 else members],
                "matrix": np.ascontiguousarray(_stored.load("cec2013lsgo", f"f{number}_matrix_{size}").T),
                "weights": weights[sizes == size],
            }
        )
    rest = order[sizes.sum() :]
    return {"groups": groups} | ({"rest": {"members": rest, "shift": shift[rest]}} if len(rest) else {})


def build(number: int, dim: int) -> Function:
    description, (_, (_, block, half_width, modality)) = DESCRIPTIONS[number - 1], _ROWS[number - 1]
    shift = _stored.load("cec2013lsgo", f"f{number}_shift")
    is_grouped = number not in (1, 2, 3, 12, 15)
    data = _grouped_data(number, shift) if is_grouped else {"shift": shift}
    rest = None if "rest" not in data else scalable.sphere if number == 7 else block
    whole = large_scale.rosenbrock if number == 12 else Placed(block)
    bounds = _checks.box((-half_width, half_width), dim)
    return Function(
        id=description.id,
        name=description.name,
        dim=dim,
        bounds=bounds,
        start_bounds=bounds,
        f_opt=None if number == 14 else 0.0,
        x_opt=None if number == 14 else shift + 1 if number == 12 else shift,
        properties=(modality, "shifted", *["separable"] * (number <= 3), *["rotated"] * is_grouped),
        citation=CITATION,
        note=_NOTES.get(number, ""),
        formula=Grouped(block, rest) if is_grouped else whole,
        data=data,
    )
