"""The row counts that a population of changing size passes through. The step is compiled for each.

Once the population fits another, every array of the state is cut or filled up to the shape it has there.
"""

import functools
import itertools
import math
from collections.abc import Sequence

from jaxode.algorithms._base import USUAL_PADDING_LIMIT, Algorithm

_GROWTH = 4
_MOST_CAPACITIES = 12
# Sizes are whole numbers, and trials that share a batch shrink at slightly different times.
_SAFETY_MARGIN = 0.97


def rows_per_member(capacities: Sequence[int], last: int) -> float:
    """Rows computed per row counted. Each size gets an equal share of the budget."""
    if capacities[0] == last:
        return 1.0
    edges = itertools.pairwise([*capacities, last])
    return sum(high * math.log(high / low) for high, low in edges) / (capacities[0] - last)


@functools.lru_cache(maxsize=256)
def _best_capacities(first: int, last: int, count: int) -> list[int]:
    """The `count` capacities with the fewest spare rows.

    Where its derivatives vanish, the ratio of two capacities is 1 + log of the next ratio down.
    """

    def ladder(lowest_ratio: float) -> list[float]:
        sizes, step = [float(last)], lowest_ratio
        for _ in range(count):
            sizes.append(sizes[-1] * step)
            step = 1 + math.log(step)
        return sizes

    low, high = 1.0, first / last
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if ladder(middle)[-1] < first else (low, middle)
    return sorted({first, *(round(size) for size in ladder(low)[1:-1])}, reverse=True)


@functools.lru_cache(maxsize=256)
def capacities(first: int, last: int, padding_limit: float) -> tuple[int, ...]:
    """The fewest row counts that keep the spare rows within the limit, since each is a compile."""
    if first == last:
        return (first,)
    for count in range(1, _MOST_CAPACITIES + 1):
        chosen = _best_capacities(first, last, count)
        if rows_per_member(chosen, last) <= _SAFETY_MARGIN * padding_limit:
            break
    return tuple(chosen)


def _worth_their_compiles(first: int, last: int, compiles: float) -> tuple[int, ...]:
    """The fastest row counts for a run that would take as long as that many compiles without spare rows."""
    most = len(capacities(first, last, USUAL_PADDING_LIMIT))
    ladders = (_best_capacities(first, last, count) for count in range(1, most + 1))
    return tuple(min(ladders, key=lambda ladder: len(ladder) + compiles * rows_per_member(ladder, last)))


def capacities_of(algorithm: Algorithm, dim: int, compiles: float = math.inf) -> tuple[int, ...]:
    """From the largest to the smallest. One that a run never needs is never compiled.

    `compiles` is the run's work, in units of what one more program is worth.
    """
    first, (least, most) = algorithm.initial_size(dim), algorithm.size_range(dim)
    limit = algorithm.most_rows_per_member()
    if limit == USUAL_PADDING_LIMIT and least < first and compiles < math.inf:
        smaller = _worth_their_compiles(first, least, compiles)
    else:
        smaller = capacities(first, least, limit)
    larger = itertools.takewhile(lambda rows: rows < most, (first * _GROWTH**n for n in itertools.count(1)))
    return tuple(sorted({most, *larger, *smaller}, reverse=True))
