"""Sequential quadratic programming on forward differences, as a search that is asked for points and told.

It follows Powell (1978): a damped BFGS model of the Lagrangian, and a line search on an exact penalty. A full
step that fails is bent back to the constraints before it is shortened (Mayne and Polak 1982).

What is told about a point is a row of its value and then its `Evaluation.sides`, each feasible up to 0.
Slopes are taken per width of the box. Steps are held in the coordinates in which the model's Hessian is the
identity, so nothing is ever factorised.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._engine.algorithm_state import choose
from jaxode._engine.state import MOST_SIDES
from jaxode.operators._indices import take_rows
from jaxode.operators._matrices import product
from jaxode.operators._repair import clip

_FIRST_STEP = 0.3
"""The length of a first step that meets no constraint, in widths of the box."""
_LEAST_MAGNITUDE = 0.01
"""A coordinate near 0 is taken to be rounded like this share of its width."""
_ELASTICITY = 0.01
"""How readily a step leaves a share of the violation, which it must where the linear constraints conflict."""
_HOPELESS_SHARE = 1 - 1e-6
_DAMPING = 0.2
_MOST_SOFTENING = 2.0
_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIES = 10
_LEAST_ITERATIONS, _ITERATIONS_PER_DIMENSION = 60, 6
_TRYING = -1


class Region(NamedTuple):
    low: Array
    high: Array
    width: Array
    """Finite even without bounds, and 0 for a coordinate that the search must leave as it is."""


class Line(NamedTuple):
    """The arc `length * step + length**2 * bend`, along which points are tried."""

    step: Array
    bend: Array
    length: Array
    descent: Array
    """The rate at which the penalised value should fall."""
    tries: Array


class Sqp(NamedTuple):
    x: Array
    told: Array
    """The value and the sides at `x`."""
    slopes: Array
    """Their slopes, with a row for each coordinate."""
    probed: Array
    """How many coordinates have their slopes at `x`; `_TRYING` during a line search."""
    factor: Array
    """Times its transpose, it is the inverse of the model's Hessian."""
    multipliers: Array
    penalties: Array
    gradient: Array
    """Of the Lagrangian, where the last line began."""
    line: Line
    iteration: Array
    is_over: Array


def start(x: Array) -> Sqp:
    """A search that first evaluates `x`."""
    dim, zero, count = len(x), jnp.zeros((), x.dtype), jnp.zeros((), np.int32)
    vector, sides = jnp.zeros_like(x), jnp.zeros(MOST_SIDES, x.dtype)
    return Sqp(
        x=x,
        told=jnp.zeros(1 + MOST_SIDES, x.dtype),
        slopes=jnp.zeros((dim, 1 + MOST_SIDES), x.dtype),
        probed=count + _TRYING,
        factor=jnp.zeros((dim, dim), x.dtype),
        multipliers=sides,
        penalties=sides,
        gradient=vector,
        line=Line(vector, vector, zero, zero, count),
        iteration=count,
        is_over=jnp.zeros((), bool),
    )


def _norm(rows: Array) -> Array:
    return jnp.sqrt(jnp.sum(rows * rows, axis=-1))


def _magnitude(x: Array, region: Region) -> Array:
    return jnp.maximum(jnp.abs(x), _LEAST_MAGNITUDE * region.width)


def _nudged(x: Array, region: Region) -> Array:
    """Where each coordinate is probed: forward, unless that leaves the box."""
    magnitude = _magnitude(x, region)
    length = jnp.sqrt(np.finfo(x.dtype).eps * magnitude) * jnp.sqrt(jnp.minimum(magnitude, region.width))
    return clip(jnp.where(x + length <= region.high, x + length, x - length), region.low, region.high)


def _probe_rows(search: Sqp, region: Region) -> Array:
    """The row of the next batch that probes each coordinate; negative if it needs no probe."""
    is_free = region.width > 0
    return jnp.where(is_free, jnp.cumsum(is_free, dtype=np.int32) - 1 - search.probed, -1)


def _taken(line: Line) -> Array:
    return line.length * (line.step + line.length * line.bend)


def _tried(search: Sqp, region: Region) -> Array:
    return clip(
        search.x + region.width * product(search.factor, _taken(search.line)), region.low, region.high
    )


def ask(search: Sqp, region: Region, rows: int) -> tuple[Array, Array]:
    """That many points, and how many the search wants. Probes that do not fit wait for the next batch."""
    places, is_trying = _probe_rows(search, region), search.probed == _TRYING
    probes = jnp.where(lax.iota(np.int32, rows)[:, None] == places, _nudged(search.x, region), search.x)
    return jnp.where(is_trying, _tried(search, region), probes), jnp.where(is_trying, 1, jnp.max(places) + 1)


def tell(search: Sqp, region: Region, told: Array, count: Array) -> Sqp:
    """The search after the first `count` of its points were evaluated."""
    was_trying = search.probed == _TRYING
    after_try, wants_bend = _after_try(search, region, told[0])
    search = choose(was_trying, after_try, _after_probes(search, region, told, count))
    has_slopes = ~was_trying & (search.probed >= jnp.sum(region.width > 0))
    # Under vmap a condition takes both branches, so the solver is told whether its answer is wanted.
    is_wanted = (count > 0) & (has_slopes | (was_trying & wants_bend))
    return lax.cond(
        is_wanted, lambda: _with_line(search, region, told[0], has_slopes, is_wanted), lambda: search
    )


def _after_probes(search: Sqp, region: Region, told: Array, count: Array) -> Sqp:
    places, lengths = _probe_rows(search, region), (_nudged(search.x, region) - search.x) / region.width
    slopes = (take_rows(told, jnp.clip(places, 0, len(told) - 1)) - search.told) / lengths[:, None]
    is_new = ((places >= 0) & (places < count))[:, None]
    slopes = jnp.where(is_new, jnp.where(jnp.isfinite(slopes), slopes, 0), search.slopes)
    return search._replace(slopes=slopes, probed=search.probed + count)


def _margins(search: Sqp, region: Region) -> Array:
    """How far inside each side the steps aim. They near a curved one from outside, and would never arrive."""
    roundings = jnp.where(region.width > 0, _magnitude(search.x, region) / region.width, 0)
    return np.finfo(search.x.dtype).eps ** 0.8 * product(roundings, jnp.abs(search.slopes[:, 1:]))


def _after_try(search: Sqp, region: Region, told: Array) -> tuple[Sqp, Array]:
    """Move to the tried point, or shorten the step. Also says whether to bend the step instead."""
    line, x, margins = search.line, _tried(search, region), _margins(search, region)
    before, after = (jnp.maximum(row[1:] + margins, 0) for row in (search.told, told))
    added_penalty = product(search.penalties, after - before)
    change, expected = told[0] - search.told[0] + added_penalty, line.length * line.descent
    is_first, is_finite = search.iteration == 0, jnp.isfinite(told[0]) & jnp.all(told < np.inf)
    is_accepted = is_finite & (is_first | (change <= -_SUFFICIENT_DECREASE * expected))

    tolerance = np.finfo(x.dtype).eps ** 0.8
    is_negligible = (expected <= tolerance * jnp.abs(search.told[0])) | jnp.all(
        jnp.abs(x - search.x) <= tolerance * _magnitude(x, region)
    )
    most = _LEAST_ITERATIONS + _ITERATIONS_PER_DIMENSION * jnp.sum(region.width > 0)
    is_spent = jnp.where(is_accepted, search.iteration >= most, line.tries >= _MOST_TRIES)
    is_over = jnp.where(is_first, ~is_finite, is_negligible | is_spent)

    wants_bend = ~is_accepted & ~is_over & is_finite & (line.tries == 0) & jnp.any(after > 0)
    # The minimum of the parabola through both points.
    shrink = jnp.where(is_finite, jnp.clip(expected / (2 * (change + expected)), 0.1, 0.5), 0.5)
    shorter = line._replace(length=line.length * jnp.where(wants_bend, 1, shrink), tries=line.tries + 1)
    moved = search._replace(x=x, told=told, probed=jnp.zeros_like(search.probed))
    return choose(is_accepted, moved, search._replace(line=shorter))._replace(is_over=is_over), wants_bend


def _updated_factor(search: Sqp, region: Region) -> Array:
    """BFGS in product form, with Powell's damping."""
    factor, step, objective = search.factor, _taken(search.line), search.slopes[:, 0]
    change = product(objective + product(search.slopes[:, 1:], search.multipliers) - search.gradient, factor)
    square, curvature = product(step, step), product(step, change)
    # A model that proves too stiff along the step is likely so in all directions (Oren and Luenberger 1974).
    softening = jnp.clip(square / jnp.abs(curvature), 1, _MOST_SOFTENING)
    scale = jnp.sqrt(softening)
    factor, step, change, square = factor * scale, step / scale, change * scale, square / softening
    share = jnp.where(curvature < _DAMPING * square, (1 - _DAMPING) * square / (square - curvature), 1)
    change, curvature = share * change + (1 - share) * step, jnp.maximum(curvature, _DAMPING * square)
    updated = factor + jnp.outer(
        product(factor, step), step / (jnp.sqrt(curvature) * jnp.sqrt(square)) - change / curvature
    )
    steepness = _norm(objective)
    first = jnp.diag(
        jnp.where(region.width > 0, jnp.sqrt(_FIRST_STEP / jnp.where(steepness > 0, steepness, 1)), 0)
    )
    return jnp.where(
        search.iteration == 0, first, jnp.where(jnp.all(jnp.isfinite(updated)), updated, search.factor)
    )


def _with_line(search: Sqp, region: Region, tried: Array, is_new: Array, is_wanted: Array) -> Sqp:
    """A new line from the slopes at `x`; or else the present one, bent by what its full step has `tried`."""
    factor, line, slopes = (
        jnp.where(is_new, _updated_factor(search, region), search.factor),
        search.line,
        search.slopes,
    )
    gradient, normals = product(slopes[:, 0], factor), product(slopes[:, 1:].T, factor)
    sides = jnp.where(is_new, search.told[1:], tried[1:] - product(normals, line.step)) + _margins(
        search, region
    )
    walls = jnp.stack([search.x - region.high, region.low - search.x]) / region.width
    walls = jnp.where(region.width > 0, walls, -np.inf).ravel()
    step, multipliers, left = _elastic_step(
        gradient, jnp.concatenate([normals, factor, -factor]), jnp.concatenate([sides, walls]), is_wanted
    )
    multipliers = multipliers[:MOST_SIDES]
    penalties = jnp.maximum(1.5 * multipliers, (search.penalties + multipliers) / 2)
    descent = (1 - left) * product(penalties, jnp.maximum(sides, 0)) - product(gradient, step)
    fresh = search._replace(
        probed=jnp.full_like(search.probed, _TRYING),
        factor=factor,
        multipliers=multipliers,
        penalties=penalties,
        gradient=slopes[:, 0] + product(slopes[:, 1:], multipliers),
        line=Line(step, jnp.zeros_like(step), jnp.ones_like(descent), descent, jnp.zeros_like(line.tries)),
        iteration=search.iteration + 1,
        is_over=~(
            jnp.all(jnp.isfinite(product(factor, step))) & jnp.isfinite(descent) & (left < _HOPELESS_SHARE)
        ),
    )
    bend = step - line.step
    is_small = _norm(bend) < _norm(line.step)
    bent = line._replace(bend=jnp.where(is_small, bend, 0), length=jnp.where(is_small, line.length, 0.3))
    return choose(is_new, fresh, search._replace(line=bent))


def _elastic_step(
    gradient: Array, normals: Array, sides: Array, is_wanted: Array
) -> tuple[Array, Array, Array]:
    """The model's best step, its multipliers, and the share of the violation that it leaves.

    That share is one more variable with a high price, so that there always is a solution (Kraft 1988).
    """
    norms = _norm(normals)
    is_known = (norms > 0) & (norms < np.inf)
    norms = jnp.where(is_known, norms, 1)
    distances = jnp.where(is_known, sides / norms, -np.inf)
    violations = jnp.maximum(distances, 0)
    reach = _norm(gradient) + jnp.max(violations)
    unit = _ELASTICITY / jnp.where(reach > 0, reach, 1)
    rows = jnp.column_stack([jnp.where(is_known[:, None], normals / norms[:, None], 0), -unit * violations])
    point, multipliers = nearest_point(jnp.append(-gradient, 0), rows, distances, is_wanted)
    # No step mends a broken side that has no slope.
    is_stuck = jnp.any(~is_known & (sides > 0))
    return point[:-1], multipliers / norms, jnp.where(is_stuck, 1, unit * point[-1])


class _ActiveSet(NamedTuple):
    point: Array
    multipliers: Array
    is_active: Array
    inverse: Array
    """The pseudo-inverse of the active rows, with zeros for the others."""
    entering: Array
    """The broken row that is being mended; -1 when there is none."""
    steps: Array


def nearest_point(
    origin: Array, rows: Array, offsets: Array, is_wanted: Array | bool = True
) -> tuple[Array, Array]:
    """The nearest point with `rows @ point + offsets <= 0`, and its multipliers. Rows are about 1 long.

    This is the dual method of Goldfarb and Idnani (1983). If the rows conflict, it stops where that shows.
    """
    eps, index = np.finfo(origin.dtype).eps, lax.iota(np.int32, len(rows))

    def most_broken(point: Array, is_active: Array) -> Array:
        excess = jnp.where(is_active, -np.inf, product(rows, point) + offsets)
        return jnp.where(jnp.max(excess) > 8 * eps * _norm(point), lax.argmax(excess, 0, np.int32), -1)

    def advance(state: _ActiveSet) -> _ActiveSet:
        point, multipliers, is_active, inverse, entering, steps = state
        row, is_entering = rows[entering], index == entering
        # The row's part within the active rows, and the rest. A second pass removes the first's rounding.
        within = product(inverse, row)
        within += product(inverse, row - product(within, rows))
        rest = row - product(within, rows)
        square = product(rest, rest)
        full = jnp.where(square > eps**1.25, (product(row, point) + offsets[entering]) / square, np.inf)
        limits = jnp.where(is_active & (within > 0), multipliers / within, np.inf)
        leaving, length = lax.argmin(limits, 0, np.int32), jnp.minimum(full, jnp.min(limits))
        enters, conflicts = full <= length, ~(length < np.inf)
        length = jnp.where(conflicts, 0, length)
        point, multipliers = point - length * rest, multipliers + length * (is_entering - within)

        dropped = inverse[leaving]
        column = jnp.where(enters, is_entering - within, -product(inverse, dropped))
        update = jnp.outer(column, jnp.where(enters, rest / square, dropped / product(dropped, dropped)))
        is_active = jnp.where(enters, is_active | (is_entering & ~conflicts), is_active & (index != leaving))
        return _ActiveSet(
            point,
            jnp.where(is_active | is_entering, jnp.maximum(multipliers, 0), 0),
            is_active,
            jnp.where(is_active[:, None], inverse + jnp.where(conflicts, 0, update), 0),
            jnp.where(conflicts, -1, jnp.where(enters, most_broken(point, is_active), entering)),
            steps + 1,
        )

    none = jnp.zeros(len(rows), bool)
    first = _ActiveSet(
        origin, jnp.zeros_like(offsets), none, jnp.zeros_like(rows), most_broken(origin, none), jnp.int32(0)
    )
    last = lax.while_loop(
        lambda state: is_wanted & (state.entering >= 0) & (state.steps < 2 * len(rows)), advance, first
    )
    # A far origin leaves its rounding in the point.
    residuals = jnp.where(last.is_active, product(rows, last.point) + offsets, 0)
    return last.point - product(residuals, last.inverse), last.multipliers
