"""Recursive differential grouping (RDG3: Sun, Li, Ernst and Omidvar 2019), a batch of tests at a time.

A test asks whether two sets of variables interact: does moving the first from its lower to its upper bounds
change the value by another amount when the second stands at the centre? The *current* set starts as one
variable and is tested against the rest. Where they interact the rest is halved, down to single variables,
which join it. A set that has stopped growing is closed, and is packed into one of the groups of equal width.

Tests that do not depend on each other share a batch. So do those of the next few variables after a run of
separable ones, on the guess that they are separable too.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode.algorithms._gaussian import either
from jaxode.parts import Population

POINTS_PER_TEST = 3
SEPARABLE, UNTESTED = -1, -2
_MOST_OF_BUDGET = 0.5


class Grouping(NamedTuple):
    labels: Array
    """For each variable, the number of its closed set of interacting variables, `SEPARABLE` or `UNTESTED`."""
    groups: Array
    """The group that each variable is packed into; -1 for those that will fill the gaps."""
    current: Array
    joining: Array
    """The variables that join the current set once all pending tests are made."""
    pending: Array
    """A stack of ranges [first, end) of the rest, each to be tested against the current set."""
    depth: Array
    streak: Array
    """How many variables in a row proved separable."""
    corner: Array
    """The value at the box's lower corner, which all tests share."""
    evaluations: Array
    is_done: Array


class _Tests(NamedTuple):
    """Variables go by their ranks among the rest, and the current set has rank -1."""

    moved: Array
    first: Array
    end: Array
    number: Array


def start(population: Population) -> Grouping:
    dim, zero = population.dim, jnp.zeros((), np.int32)
    return Grouping(
        labels=jnp.full(dim, UNTESTED, np.int32),
        groups=jnp.full(dim, -1, np.int32),
        current=lax.iota(np.int32, dim) == 0,
        joining=jnp.zeros(dim, bool),
        pending=jnp.zeros((dim, 2), np.int32),
        depth=zero,
        streak=zero,
        corner=jnp.zeros((), population.points.dtype),
        evaluations=zero,
        is_done=zero > 0,
    )


def _count(mask: Array) -> Array:
    return jnp.sum(mask, dtype=np.int32)


def _rest(grouping: Grouping) -> Array:
    return (grouping.labels == UNTESTED) & ~grouping.current


def _ranks(grouping: Grouping) -> Array:
    """-2 for the variables that are closed."""
    rest = _rest(grouping)
    return jnp.where(rest, jnp.cumsum(rest, dtype=np.int32) - 1, grouping.current.astype(np.int32) - 2)


def _tests(grouping: Grouping, population: Population) -> _Tests:
    index, rest = lax.iota(np.int32, len(population.points) // POINTS_PER_TEST), _count(_rest(grouping))
    against_all = _Tests(index - 1, index, rest + 0 * index, jnp.minimum(grouping.streak + 1, rest))
    first, end = grouping.pending[jnp.maximum(grouping.depth - 1 - index, 0)].T
    tests = either(grouping.depth == 0, against_all, _Tests(0 * index - 1, first, end, grouping.depth))
    return tests._replace(number=jnp.minimum(tests.number, population.size // POINTS_PER_TEST))


def probe_count(grouping: Grouping, population: Population) -> Array:
    """The first batch is the lower corner alone."""
    return jnp.where(grouping.evaluations == 0, 1, POINTS_PER_TEST * _tests(grouping, population).number)


def probes(grouping: Grouping, population: Population) -> Array:
    """For each test: the first set moved up, the second moved to the centre, and both."""
    tests, ranks, low, high = _tests(grouping, population), _ranks(grouping), population.low, population.high
    moved = jnp.where((ranks == tests.moved[:, None]) & (grouping.evaluations > 0), high, low)
    others, centre = (tests.first[:, None] <= ranks) & (ranks < tests.end[:, None]), low / 2 + high / 2
    points = jnp.stack([moved, jnp.where(others, centre, low), jnp.where(others, centre, moved)], axis=1)
    points = points.reshape(-1, population.dim)
    return jnp.pad(points, ((0, len(population.points) - len(points)), (0, 0)), mode="edge")


def _interact(corner: Array, values: Array, dim: int) -> Array:
    """Whether the two differences differ by more than rounding explains. In doubt, they do."""
    moved, centred, both = (
        values[: len(values) - len(values) % POINTS_PER_TEST].reshape(-1, POINTS_PER_TEST).T
    )
    roundings = (math.sqrt(dim) + 2) * float(np.finfo(values.dtype).eps) / 2
    limit = roundings / (1 - roundings) * (abs(corner) + abs(moved) + abs(centred) + abs(both))
    return ~((abs((corner - moved) - (centred - both)) <= limit) & (limit < np.inf))


def _packed(groups: Array, chosen: Array, width: int) -> Array:
    """The chosen variables go to the fullest group that holds them all, or else to the emptiest ones."""
    index = lax.iota(np.int32, math.ceil(len(groups) / width))
    room = jnp.minimum(len(groups) - index * width, width)
    room -= jnp.sum(groups == index[:, None], axis=1, dtype=np.int32)
    order = jnp.argsort(jnp.where(room >= _count(chosen), room, 2 * width + 1 - room)).astype(np.int32)
    place = jnp.sum(jnp.cumsum(room[order])[:, None] < jnp.cumsum(chosen), axis=0)
    return jnp.where(chosen, order[place], groups)


def _closed(grouping: Grouping, width: int) -> Grouping:
    """With the current set closed, and the next variable in its place."""
    is_linked = _count(grouping.current) > 1
    label = jnp.where(is_linked, jnp.maximum(jnp.max(grouping.labels) + 1, 0), SEPARABLE)
    return grouping._replace(
        labels=jnp.where(grouping.current, label, grouping.labels),
        groups=_packed(grouping.groups, grouping.current & is_linked, width),
        current=_ranks(grouping) == 0,
    )


def _after_tests_against_all(
    grouping: Grouping, tests: _Tests, links: Array, width: int
) -> tuple[Grouping, _Tests, Array]:
    """Close the sets before the first that has a link. The tests after it were made in vain."""
    passed, ranks = (
        jnp.where(jnp.any(links), jnp.argmax(links), tests.number).astype(np.int32),
        _ranks(grouping),
    )
    labels = jnp.where((ranks >= 0) & (ranks < passed - 1), SEPARABLE, grouping.labels)
    streak = jnp.where(jnp.any(links) | (_count(grouping.current) > 1), 0, grouping.streak + passed)
    grouping = either(passed > 0, _closed(grouping._replace(labels=labels), width), grouping)
    tests = tests._replace(first=tests.first - passed, end=tests.end - passed)
    return grouping._replace(streak=streak), tests, links & (lax.iota(np.int32, len(links)) == passed)


def _halved(grouping: Grouping, tests: _Tests, links: Array) -> Grouping:
    """A single variable with a link will join the current set. A longer range is tested in halves."""
    first, end, middle = tests.first, tests.end, (tests.first + tests.end) // 2
    is_single = end - first == 1
    joins = jnp.any((links & is_single)[:, None] & (_ranks(grouping) == first[:, None]), axis=0)
    pushed = jnp.repeat(links & ~is_single, 2)
    rows = jnp.where(pushed, grouping.depth + jnp.cumsum(pushed) - 1, len(grouping.pending))
    halves = jnp.stack([first, middle, middle, end], axis=1).reshape(-1, 2)
    return grouping._replace(
        joining=grouping.joining | joins,
        pending=grouping.pending.at[rows].set(halves, mode="drop"),
        depth=grouping.depth + _count(pushed),
    )


def updated(before: Grouping, population: Population, values: Array, width: int) -> Grouping:
    """The grouping once its `probes` have these values. A set is closed at `width` variables or more."""
    tests = _tests(before, population)
    links = _interact(before.corner, values, population.dim)
    links &= lax.iota(np.int32, len(links)) < tests.number
    grouping, tests, links = either(
        before.depth == 0,
        _after_tests_against_all(before, tests, links, width),
        (before._replace(depth=before.depth - tests.number), tests, links),
    )
    grouping = _halved(grouping, tests, links)

    has_ended = (grouping.depth == 0) & ((before.depth > 0) | jnp.any(links))
    joined = grouping._replace(
        current=grouping.current | grouping.joining, joining=jnp.zeros_like(grouping.joining)
    )
    is_complete = ~jnp.any(grouping.joining) | (_count(joined.current) >= width)
    grouping = either(has_ended, either(is_complete, _closed(joined, width), joined), grouping)
    grouping = either(before.evaluations == 0, before._replace(corner=values[0]), grouping)

    evaluations = before.evaluations + probe_count(before, population)
    is_last = ~jnp.any(_rest(grouping))
    is_done = is_last | (evaluations >= _MOST_OF_BUDGET * population.max_evals)
    closes = is_last | (is_done & (_count(grouping.current) > 1))
    grouping = either(closes, _closed(grouping, width), grouping)
    return grouping._replace(evaluations=evaluations, is_done=is_done)


def order(grouping: Grouping, width: int) -> Array:
    """The variables, group after group."""
    return jnp.argsort(_packed(grouping.groups, grouping.groups < 0, width)).astype(np.int32)
