"""The 23 classical functions of Yao, Liu and Lin, with the paper's boxes and exact optima."""

from dataclasses import replace

from .._description import Description, Dimensions
from .._formulas import fixed, scalable
from .._function import CENTRED, LOWER_OUTSIDE, Function
from .ode2008 import ROWS, Row, from_row

CITATION = (
    'X. Yao, Y. Liu, G. Lin, "Evolutionary Programming Made Faster", '
    "IEEE Transactions on Evolutionary Computation 3(2):82-102, 1999"
)

_SHARED = {row.name: row for row in ROWS}
_MULTI = ("multimodal",)
# fmt: off
_ROWS = (
    *(_SHARED[name]._replace(dim=30, box=box) for name, box in [
        ("Sphere", 100), ("Schwefel 2.22", 10), ("Schwefel 1.2", 100), ("Schwefel 2.21", 100),
        ("Rosenbrock", 30), ("Step", 100), ("Noisy quartic", 1.28)]),
    Row("Schwefel 2.26", scalable.schwefel_sine, 30, 500, (*_MULTI, "separable", LOWER_OUTSIDE), Dimensions(),
        420.968746359982, lambda dim: -418.9828872724337 * dim),
    *(_SHARED[name]._replace(dim=30) for name in ("Rastrigin", "Ackley", "Griewank")),
    Row("Penalised 1", scalable.penalised_1, 30, 50, _MULTI, Dimensions(low=2), -1.0),
    Row("Penalised 2", scalable.penalised_2, 30, 50, _MULTI, Dimensions(low=2), 1.0),
    Row("Shekel's foxholes", fixed.foxholes, 2, 65.536, _MULTI, None,
        (-31.978334836, -31.978334837), 0.99800383779445),
    *(_SHARED[name] for name in ("Kowalik", "Six-hump camel", "Branin", "Goldstein-Price", "Hartmann 3")),
    Row("Hartmann 6", fixed.hartmann_yao, 6, (0, 1), _MULTI, None,
        (0.20170761789, 0.14678094565, 0.47674485123, 0.27534239096, 0.3116518753, 0.65727516422),
        -3.32199517158424),
    *(_SHARED[f"Shekel {wells}"] for wells in (5, 7, 10)),
)
# fmt: on
# In each coordinate, their optimum is within 2% of the box's width from its centre.
_CENTRED = (*range(1, 8), *range(9, 14), 15)
_CENTRED_NOTE = (
    "The optimum is at or near the centre of the box, which favours algorithms that are drawn there. "
    "`jaxode audit` shows whether a result depends on that."
)
_NOTES = {
    7: "Results include the noise, as the paper's do.",
    20: "One centre has 0.1415, as in the usual code for this suite. ode2008/f13 has Hartmann's 0.1451.",
}
DESCRIPTIONS = tuple(
    Description(f"yao1999/f{number}", row.name, row.dim, row.dims or Dimensions((row.dim,)))
    for number, row in enumerate(_ROWS, 1)
)


def build(number: int, dim: int) -> Function:
    function = from_row(DESCRIPTIONS[number - 1].id, _ROWS[number - 1], dim, CITATION)
    is_centred = number in _CENTRED
    return replace(
        function,
        judged_without_noise=False,
        properties=(*function.properties, *[CENTRED] * is_centred),
        note=f"{_CENTRED_NOTE * is_centred} {_NOTES.get(number, '')}".strip(),
    )
