"""The archive of beaten parents."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode.operators._indices import put_rows
from jaxode.operators._kernels import fusion_barrier
from jaxode.operators._ranking import running_count
from jaxode.parts._views import Outcome, Population


class Archive(NamedTuple):
    """Parents that lost to their offspring, kept as donors (Zhang and Sanderson 2009).

    Only the first `filled` rows of `points` are in use. Once it is full, a run of entries from a random place
    is overwritten, so that each entry is equally likely to go.

    >>> from jaxode import parts
    >>> class WithArchive(jaxode.Algorithm):
    ...     def init(self, key, population):
    ...         return parts.Archive.empty(population, ratio=2.0)
    ...     def propose(self, key, population, archive, controls):
    ...         return parts.current_to_pbest(key, population, 0.7, 0.2, archive)
    ...     def update(self, key, archive, outcome):
    ...         return archive.added(key, outcome)
    >>> jaxode.minimize(jaxode.functions.get("sphere", 3), None, WithArchive(), target=1e-8).success
    True
    """

    points: Array
    filled: Array

    @classmethod
    def empty(cls, population: Population, ratio: float = 1.0) -> Self:
        """An archive for up to `ratio` times as many points as the population has."""
        rows, dim = population.points.shape
        return cls(jnp.zeros((int(ratio * rows) + 1, dim), population.points.dtype), jnp.zeros((), np.int32))

    def added(self, key: _random.Key, outcome: Outcome, ratio: float | None = None) -> "Archive":
        """The archive with this step's beaten parents, held to `ratio` times the population's size.

        By default it fills the room that `empty` gave it. If the population's size changes during the run,
        a `ratio` other than 1 must be given again.
        """
        ratio = self._ratio(outcome.before) if ratio is None else ratio
        limit = (ratio * jnp.asarray(outcome.next_size, self.points.dtype) + 0.5).astype(np.int32)
        if ratio * len(outcome.before.points) >= len(self.points):
            raise ValueError(
                f"This archive was made too small for ratio={ratio}: give `empty` the same ratio."
            )
        return add_to_archive(key, self, outcome.before.points, outcome.improved, limit)

    def _ratio(self, population: Population) -> float:
        room, rows = len(self.points) - 1, len(population.points)
        # The room is rounded, so it tells the ratio exactly enough for one size only.
        if room != rows and not isinstance(population.size, int):
            raise ValueError(
                "This population changes its size, and its archive was not made with ratio=1: "
                "give `added` the same ratio as `empty`."
            )
        return room / rows


def add_to_archive(key: _random.Key, archive: Archive, points: Array, chosen: Array, limit: Array) -> Archive:
    """Store the `chosen` rows of `points`, in an archive that may now hold `limit` entries.

    Free rows are filled first. Further points overwrite a run of old entries that starts at a random
    row: every entry is equally likely to go, and no two points meet in one row.
    """
    old = jnp.minimum(archive.filled, limit)
    end = old + running_count(chosen)
    surplus = end - 1 - limit
    evicted = surplus + _random.below(key, jnp.maximum(old, 1), ())
    row = jnp.where(surplus < 0, end - 1, jnp.where(evicted < old, evicted, evicted - old))
    nowhere = len(archive.points) + lax.iota(np.int32, len(points))
    row = fusion_barrier(jnp.where(chosen & (surplus < old), row, nowhere))
    return Archive(put_rows(archive.points, row, points), jnp.minimum(end[-1], limit))
