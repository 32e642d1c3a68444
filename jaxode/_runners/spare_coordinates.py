"""Filling points up to whole SIMD vectors with coordinates that are fixed at 0.

XLA's CPU kernels loop over a point's coordinates, and handle those beyond the last whole vector one by one.
The objective never sees the spare coordinates, and the real ones keep their draws.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxode._engine.state import Task, Trial
from jaxode.algorithms import DE
from jaxode.algorithms._base import Algorithm

_LANES = 8
_PER_COORDINATE = ("low", "high", "start_low", "start_high", "integers", "width")


def spare_count(algorithm: Algorithm, dim: int) -> int:
    """For a built-in algorithm. Users' code and the adaptive rules read the dimension off the population."""
    if not isinstance(algorithm, DE) or algorithm.restarts:
        return 0
    # Fewer than half a vector cost as much filled up as they do alone.
    return -dim % _LANES if dim % _LANES >= _LANES // 2 else 0


def widened(spare: int, task: Task, trial: Trial) -> tuple[Task, Trial]:
    if not spare:
        return task, trial

    def filled(array: Array) -> Array:
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, spare)])

    fields = jax.tree.map(filled, {name: getattr(task, name) for name in _PER_COORDINATE})
    return task._replace(**fields), trial._replace(points=filled(trial.points))


def narrowed(trial: Trial) -> Trial:
    return trial._replace(points=trial.points[:, : trial.dim])
