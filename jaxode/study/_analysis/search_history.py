"""Where a population went on a function of two variables. Cells do not store that, so a trial runs again."""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

import jaxode
from jaxode.study._analysis.dataset import Dataset, Row
from jaxode.study._core import execute, prepare
from jaxode.study._description.cell import Cell
from jaxode.study._errors import StudyError
from jaxode.study._execution.replay import Replayer

MOST_STEPS = 200
_GRID = 96


class SearchHistory(NamedTuple):
    row: Row
    algorithm: str
    points: np.ndarray  # (n, 2): every place that a member held, in the order of arrival
    evals: np.ndarray  # (n,): the evaluations spent by then
    best: np.ndarray
    bounds: np.ndarray
    landscape: np.ndarray | None  # the function on a grid over the box, as (x2, x1)


def search_histories(data: Dataset) -> list[SearchHistory]:
    """Of each algorithm's first trial in each 2-D row."""
    replayer = Replayer()
    samples = [one for one in data.samples.values() if one.row.dim == 2 and one.cells]
    cells = {replayer.cell(*one.cells[0]): one for one in samples}
    return [SearchHistory(cells[one].row, cells[one].algorithm, *_replay(one)) for one in replayable(cells)]


def replayable(cells: Iterable[Cell]) -> list[Cell]:
    plain = (cell for cell in cells if cell.problem.dim == 2 and cell.problem.variables is None)
    if found := [cell for cell in plain if not cell.entrant.is_outside]:
        return found
    raise StudyError(
        "A search history needs a function with D = 2 and plain bounds, and one of jaxode's algorithms. "
        "Add 2 to the study's dims."
    )


def _replay(cell: Cell) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    populations: list[np.ndarray] = []
    counts: list[np.ndarray] = []

    def record(result: jaxode.Result) -> bool:
        populations.append(np.array(result.population))
        counts.append(np.full(len(result.population), result.nfev))
        return len(populations) >= MOST_STEPS

    objective, arguments = cell.problem.call()
    arguments |= {"seed": cell.seed, "max_evals": cell.problem.max_evals, "dtype": cell.dtype}
    [result] = execute(
        prepare(objective, algorithm=cell.algorithm(), callback=record, progress=False, **arguments)
    )
    record(result)
    points, evals = np.concatenate(populations), np.concatenate(counts)
    arrivals = np.sort(np.unique(points, axis=0, return_index=True)[1])
    function, landscape = cell.problem.function(), None
    with contextlib.suppress(TypeError):  # JAX cannot trace it, and it may be too slow for a grid
        if not cell.problem.options.keys() & {"args", "trial_args", "host", "vectorized", "noisy"}:
            middles = np.linspace(function.bounds[:, 0], function.bounds[:, 1], 2 * _GRID + 1)[1::2]
            landscape = function(np.stack(np.meshgrid(*middles.T), axis=-1))
    return points[arrivals], evals[arrivals], result.x, function.bounds, landscape
