"""Choosing donors from a population. Each function gives one donor for every member."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.operators._controls import check_column_or_row, flat_column
from jaxode.operators._indices import donor_indices, take_rows
from jaxode.operators._kernels import fusion_barrier
from jaxode.parts._archive import Archive
from jaxode.parts._views import Population


def distinct_donors(key: _random.Key, population: Population, count: int) -> list[Array]:
    """`count` arrays of random members that differ from each other and from the member in their row.

    These are the donors of a + F (b - c) (Storn and Price 1997).

    >>> points = jnp.arange(4.0)[:, None]  # four members in one dimension, the best first
    >>> population = jaxode.parts.Population(points, None, 4, budget_used=0.0, generation=0, is_sorted=True)
    >>> a, b, c = jaxode.parts.distinct_donors(jax.random.key(0), population, 3)
    >>> (a + b + c).ravel().tolist()  # the sum of the other three
    [6.0, 5.0, 4.0, 3.0]
    """
    points = population.points
    return [take_rows(points, rows) for rows in donor_indices(key, len(points), count, population.size)]


def _elite(population: Population, fraction: ArrayLike) -> Array:
    fraction = flat_column("fraction (p)", fraction, len(population.points))
    return jnp.maximum(
        (fraction * jnp.asarray(population.size, population.points.dtype) + 0.5).astype(np.int32), 2
    )


def pbest_donors(key: _random.Key, population: Population, fraction: ArrayLike) -> Array:
    """Members drawn evenly from the best max(2, round(`fraction` NP)) (Zhang and Sanderson 2009).

    `fraction` is p: a number, or a column of shape (NP, 1).

    >>> points = jnp.arange(4.0)[:, None]  # four members in one dimension, the best first
    >>> population = jaxode.parts.Population(points, None, 4, budget_used=0.0, generation=0, is_sorted=True)
    >>> set(jaxode.parts.pbest_donors(jax.random.key(0), population, 0.5).ravel().tolist()) <= {0.0, 1.0}
    True
    """
    return population.at_ranks(_random.below(key, _elite(population, fraction), (len(population.points),)))


def rank_weighted_donors(
    key: _random.Key, population: Population, weight: Callable[[Array], Array] = lambda quality: quality
) -> Array:
    """Members drawn with a probability proportional to `weight(quality)`, where quality = 1 - rank / NP.

    The best member has rank 0 and quality 1. The default is the linear ranking of Gong and Cai (2013).

    >>> points = jnp.arange(4.0)[:, None]  # four members in one dimension, the best first
    >>> population = jaxode.parts.Population(points, None, 4, budget_used=0.0, generation=0, is_sorted=True)
    >>> only_the_best = lambda quality: 1.0 * (quality == 1)
    >>> jaxode.parts.rank_weighted_donors(jax.random.key(0), population, only_the_best).ravel().tolist()
    [0.0, 0.0, 0.0, 0.0]
    """
    rows, dtype = len(population.points), population.points.dtype
    quality = 1 - lax.iota(dtype, rows) / jnp.asarray(population.size, dtype)
    running = jnp.cumsum(jnp.where(population.alive, weight(quality), 0))
    level = _random.uniform(key, (rows, 1), dtype) * running[-1]
    return population.at_ranks(
        jnp.minimum(jnp.sum(running <= level, axis=1, dtype=np.int32), population.size - 1)
    )


def pbest_places(
    key: _random.Key, own: Array, size: ArrayLike, archived: ArrayLike, elite: ArrayLike, avoid_own: ArrayLike
) -> tuple[Array, Array, Array]:
    """For the members at the places `own`: one of the first `elite` places, and two distinct others.

    The second is below `size + archived`; from `size` on it stands for an entry of the archive.
    """
    elite_key, first_key, second_key = _random.split(key, 3)
    size, skips = jnp.asarray(size, np.int32), avoid_own & (own < elite)
    leader = _random.below(elite_key, elite - skips.astype(np.int32), own.shape)
    first = _random.below(first_key, size - 1, own.shape)
    second = _random.below(second_key, size + archived - 2, own.shape)
    second = second + (second >= first)
    return leader + (skips & (leader >= own)), first + (first >= own), second + (second >= own)


def current_to_pbest(
    key: _random.Key,
    population: Population,
    scale: ArrayLike,
    fraction: ArrayLike,
    archive: Archive | None = None,
    *,
    pull: ArrayLike | None = None,
    avoid_own: ArrayLike = False,
) -> Array:
    """JADE's mutation, x + F (pbest - x) + F (a - b) (Zhang and Sanderson 2009).

    pbest is one of the best `fraction` of the members, a is another member, and b is a third one or an
    entry of the `archive`. `scale` is F, and `pull` takes the place of the first F, as in jSO. With
    `avoid_own`, pbest is never x itself. Each of these is a number, or a column of shape (NP, 1). To differ
    by coordinate, an F is (1, D) or (NP, D).

    >>> points = jnp.arange(4.0)[:, None]  # four members in one dimension, the best first
    >>> population = jaxode.parts.Population(points, None, 4, budget_used=0.0, generation=0, is_sorted=True)
    >>> mutants = jaxode.parts.current_to_pbest(jax.random.key(0), population, 0.0, 0.5, pull=1.0)
    >>> set(mutants.ravel().tolist()) <= {0.0, 1.0}  # each went all the way to one of the best two
    True
    """
    x, size, archived = population.points, population.size, 0 if archive is None else archive.filled
    check_column_or_row("scale (F)", scale, x.shape)
    if pull is not None:
        check_column_or_row("pull", pull, x.shape)
    elite, avoid_own = _elite(population, fraction), flat_column("avoid_own", avoid_own, len(x))
    leader, first, second = fusion_barrier(
        pbest_places(key, population.ranks, size, archived, elite, avoid_own)
    )
    is_member = second < size
    subtracted = population.at_ranks(jnp.where(is_member, second, 0))
    if archive is not None:
        stored = take_rows(archive.points, jnp.where(is_member, 0, second - size))
        subtracted = jnp.where(is_member[:, None], subtracted, stored)
    difference = population.at_ranks(first) - subtracted
    return x + (scale if pull is None else pull) * (population.at_ranks(leader) - x) + scale * difference
