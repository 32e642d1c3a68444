"""What the constrained suites share: a problem as a row of a table, and the function made from it."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from .._description import Description, Dimensions
from .._formulas.wrappers import Model, PartOf
from .._function import LOWER_OUTSIDE, ConstrainedFunction, Function

EQUALITY_TOL = 1e-4


class Row(NamedTuple):
    """A single number as `low` or `high` holds for every variable. `integers` are counted from 0."""

    name: str
    model: Model
    low: float | tuple[float, ...]
    high: float | tuple[float, ...]
    f_opt: float
    x_opt: tuple[float, ...]
    integers: Sequence[int] = ()

    def description(self, id: str, milestones: tuple[int, ...] = ()) -> Description:
        return Description(id, self.name, len(self.x_opt), Dimensions((len(self.x_opt),)), milestones)


@cache
def _counts(model: Model, dim: int) -> tuple[int, int]:
    x = jax.ShapeDtypeStruct((dim,), np.float32)
    g, h = (jax.eval_shape(formula, x, (), None) for formula in (PartOf(model, "g"), PartOf(model, "h")))
    return g.size, h.size


def from_row(id: str, row: Row, citation: str, note: str) -> Function:
    dim = len(row.x_opt)
    bounds = np.stack([np.full(dim, side, np.float64) for side in (row.low, row.high)], axis=1)
    inequalities, equalities = _counts(row.model, dim)
    words = {"constrained": inequalities + equalities, "integers": row.integers, LOWER_OUTSIDE: True}
    return ConstrainedFunction(
        id=id,
        name=row.name,
        dim=dim,
        bounds=bounds,
        start_bounds=bounds,
        f_opt=float(row.f_opt),
        x_opt=np.array(row.x_opt, np.float64),
        properties=tuple(word for word, applies in words.items() if applies),
        citation=citation,
        note=note,
        formula=PartOf(row.model, "f"),
        integrality=np.isin(np.arange(dim), row.integers) if row.integers else None,
        n_inequalities=inequalities,
        n_equalities=equalities,
        equality_tol=EQUALITY_TOL,
        inequality_formula=PartOf(row.model, "g"),
        equality_formula=PartOf(row.model, "h"),
    )
