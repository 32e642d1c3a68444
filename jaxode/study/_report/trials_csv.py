"""Writes trials.csv."""

import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxode.study._analysis.dataset import TRIAL_COLUMNS, Dataset
from jaxode.study._storage.files import atomic_file
from jaxode.study._text import defuse_formula


def write_trials(data: Dataset, path: Path) -> None:
    """A sample at a time, in the study's order whatever order the cells ran in."""
    with atomic_file(path) as file:
        file.write(f"function,dim,algorithm,{','.join(TRIAL_COLUMNS)}\n".encode())
        for sample in data.samples.values():
            names = defuse_formula(sample.row.function), sample.row.dim, defuse_formula(sample.algorithm)
            rows = zip(*(_values(sample.columns[name]) for name in TRIAL_COLUMNS), strict=True)
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows((*names, *row) for row in rows)
            file.write(text.getvalue().encode())


def _values(column: np.ndarray) -> list[Any]:
    if column.dtype.kind == "f":
        return ["" if math.isnan(number) else number for number in column.tolist()]
    return list(column.tolist())
