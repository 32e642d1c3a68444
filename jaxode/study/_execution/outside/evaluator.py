"""A cell's objective for batches of any size, prepared by the same steps as for `minimize`."""

from typing import Any

import numpy as np

from jaxode.algorithms import DE
from jaxode.study._core import HostProblem, Program, compiled, jax_context, key_from_words, steps
from jaxode.study._description.cell import Cell

_FEWEST_ROWS, _MOST_ROWS = 8, 1024
_MOST_COORDINATES = 2**22


class Evaluator:
    def __init__(self, cell: Cell) -> None:
        objective, arguments = cell.problem.call()
        fitting = 1 << max(_MOST_COORDINATES // cell.problem.dim, _FEWEST_ROWS).bit_length() - 1
        self._most_rows = min(fitting, _MOST_ROWS)
        # The algorithm is never run. Its size tells how many points must fit in memory at once.
        stand_in = DE(population_size=self._most_rows)
        run = steps.prepare(objective, algorithm=stand_in, dtype=cell.dtype, **arguments)
        self.setup = run.schedule.setup
        self._problem: Any = run.problem
        self._programs: dict[int, Program] = {}

    def __call__(self, points: np.ndarray, noise: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The values that the optimiser sees, and those by which it is judged, which may lack the noise."""
        if isinstance(self._problem, HostProblem):
            keys = noise.integers(2**32, size=(len(points), 2), dtype=np.uint32)
            values = self._problem.evaluate(points, keys, np.zeros(len(points), int)).value
            return (np.asarray(values).astype(points.dtype),) * 2
        starts = range(0, len(points), self._most_rows)
        seen, judged = np.hstack([self._compiled(points[at : at + self._most_rows], noise) for at in starts])
        return seen, judged

    def _compiled(self, points: np.ndarray, noise: np.random.Generator) -> np.ndarray:
        """Batches are padded to a power of two, so that a few programs serve every size."""
        count, problem = len(points), self._problem
        rows = 1 if count == 1 else max(_FEWEST_ROWS, 1 << (count - 1).bit_length())
        words = noise.integers(2**32, size=2, dtype=np.uint32) if problem.objective.noisy else None
        args = (points if rows == count else np.resize(points, (rows, points.shape[1])), problem.data, words)
        objective = problem.objective

        def evaluate(points: Any, data: Any, words: Any) -> Any:
            key = None if words is None else key_from_words(words)
            found = objective.evaluate(points, data, (), key)
            return found.value, found.noise_free

        with jax_context(self.setup):
            if rows not in self._programs:
                devices = self.setup.devices[:1]
                self._programs[rows] = compiled(("batch", objective), evaluate, args, devices, one_core=True)
            seen, noise_free = self._programs[rows](*args)
        seen = np.asarray(seen)
        return np.array([seen, seen if noise_free is None else np.asarray(noise_free)])[:, :count]
