"""Moving trials between the capacities that a shrinking population passes through."""

from typing import Any

import jax
import numpy as np

from jaxode._compile.recent import RecentCache, signature
from jaxode._engine.state import Task, Trial
from jaxode._runners.stepper import Stepper

_SHAPES: RecentCache[Trial] = RecentCache(64)


class Stages:
    def __init__(self, stepper: Stepper, task: Task) -> None:
        self._arguments = (stepper, task, np.zeros(2, np.uint32))
        self.capacities = stepper.plan.capacities

    def capacity_for(self, size: Any) -> int:
        """The smallest capacity that holds populations of the given sizes."""
        if size is None:
            return self.capacities[0]
        return min(capacity for capacity in self.capacities if capacity >= np.max(np.asarray(size)))

    def shapes(self, capacity: int) -> Trial:
        def build() -> Trial:
            return jax.eval_shape(lambda *args: Stepper.start(*args, capacity=capacity), *self._arguments)  # type: ignore[misc]

        return _SHAPES.get((signature(self._arguments), capacity), build)

    def resized(self, trials: Trial, capacity: int) -> Trial:
        """One trial or a stack of them, on the host, with every array cut or padded to that stage's shape."""
        if trials.points.shape[-2] == capacity:
            return trials

        def resize(array: Any, wanted: Any) -> np.ndarray:
            array = np.asarray(array)
            shape = array.shape[: array.ndim - wanted.ndim] + wanted.shape
            common = tuple(slice(min(old, new)) for old, new in zip(array.shape, shape, strict=True))
            result = np.zeros(shape, array.dtype)
            result[common] = array[common]
            return result

        return jax.tree.map(resize, trials, self.shapes(capacity))
