"""From evaluations to the scores that rank them, with constraints that leave little room relaxed at first.

Equalities follow Takahama and Sakai's epsilon schedule. Inequalities start strict, and follow it too once
they prove to leave only a thin band: a roomy region soon fills with members, whereas around a band they crowd
and still miss. Only the summed violation is looked at, so it does not matter how the band is written.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._engine.state import MOST_SCALES, Evaluation, EvaluationFields, Relaxation
from jaxode.operators._ranking import Scores, least
from jaxode.parts._views import Population

# Equalities are relaxed to the violation that a fifth of the first population meets, and tightened to
# nothing by half of the budget.
_ONE_IN = 5
_TIGHT_FROM = 0.5
_TIGHTENING_POWER = 5

_ROOMY_SHARE = 0.2
_CROWDED_SHARE = 0.5
_CLOSE = 0.01
"""A share of the first population's violation. At 0.1, small but roomy regions pass for bands."""
_ALIKE = 0.5
"""Violations are alike if the lowest is this share of the highest."""


def cleaned(evaluation: Evaluation, counted: Array) -> Evaluation:
    """NaN, and every row that does not count, become +inf."""
    sums = evaluation._replace(excess=None, sides=None)
    return jax.tree.map(lambda field: jnp.where(counted & ~jnp.isnan(field), field, np.inf), sums)


def scores_of(
    evaluation: Evaluation, of_equalities: Array | float = 0.0, of_inequalities: Array | float = 0.0
) -> Scores:
    """The scores when so much violation of each kind is forgiven."""
    violation = evaluation.inequality
    if violation is None:
        return Scores(evaluation.value)
    violation = jnp.maximum(violation - of_inequalities, 0)
    if evaluation.equality is not None:
        violation = violation + jnp.maximum(evaluation.equality - of_equalities, 0)
    # A feasible point without a value is no use. An infeasible one still shows the way to feasibility.
    return Scores(
        evaluation.value, jnp.where((violation == 0) & (evaluation.value == np.inf), np.inf, violation)
    )


def judged_scores(evaluation: Evaluation, count: Array) -> Scores:
    """What results are judged by: the first `count` points, unrelaxed, and without noise if so ruled."""
    if evaluation.noise_free is not None:
        evaluation = evaluation._replace(value=evaluation.noise_free)
    return scores_of(cleaned(evaluation, lax.iota(np.int32, len(evaluation.value)) < count))


def feasible_value(scores: Scores) -> Array:
    return (
        scores.value if scores.violation is None else jnp.where(scores.violation == 0, scores.value, np.inf)
    )


def first_relaxation(fields: EvaluationFields, dtype: np.dtype) -> Relaxation | None:
    if not fields.inequality:
        return None
    zero = jnp.zeros((), dtype)
    return Relaxation(zero if fields.equality else None, jnp.ones(MOST_SCALES, dtype), zero, zero + np.inf)


def _tightened(first: Array, budget_used: Array) -> Array:
    return first * jnp.maximum(1 - budget_used / _TIGHT_FROM, 0) ** _TIGHTENING_POWER


def forgiven(relaxation: Relaxation | None, budget_used: Array) -> tuple[Array | float, Array | float]:
    """The violation that is forgiven the equalities, and the inequalities."""
    if relaxation is None:
        return 0.0, 0.0
    first, is_thin = relaxation.first_epsilon, relaxation.since < 1
    since = jnp.where(is_thin, relaxation.since, 0)
    # A band's schedule runs on the budget that was left when it showed itself.
    of_band = jnp.where(is_thin, _tightened(relaxation.level, (budget_used - since) / (1 - since)), 0)
    return 0.0 if first is None else _tightened(first, budget_used), of_band


def _typical(violation: Array) -> Array:
    """The geometric mean of the finite violations, as a power of two. Integers add up alike in any order."""
    counted = (violation > 0) & (violation < np.inf)
    bits, integer = np.finfo(violation.dtype).nmant, np.dtype(f"i{violation.dtype.itemsize}")
    shift = np.array(bits, integer)
    exponents = lax.shift_right_logical(lax.bitcast_convert_type(violation, integer), shift)
    count = jnp.maximum(jnp.sum(counted, axis=0, dtype=integer), 1)
    mean = lax.div(jnp.sum(jnp.where(counted, exponents, 0), axis=0, dtype=integer), count)
    return lax.bitcast_convert_type(lax.shift_left(mean, shift), violation.dtype)


def on_common_scale(
    relaxation: Relaxation | None, evaluation: Evaluation, at_start: Array
) -> tuple[Relaxation | None, Evaluation]:
    """Sum the inequalities again, each in units of what the first population missed it by."""
    if relaxation is None or evaluation.excess is None:
        return relaxation, evaluation
    width, typical = evaluation.excess.shape[1], _typical(evaluation.excess)
    # An inequality that all members met has shown no scale, and is taken as seriously as any.
    least = jnp.min(jnp.where(typical > 0, typical, np.inf))
    typical = jnp.where(typical > 0, typical, jnp.where(least < np.inf, least, 1))
    scales = jnp.where(
        at_start, jnp.pad(typical, (0, MOST_SCALES - width), constant_values=1), relaxation.scales
    )
    violation = jnp.sum(evaluation.excess / scales[:width], axis=1)
    return relaxation._replace(scales=scales), evaluation._replace(inequality=violation)


def updated_relaxation(
    relaxation: Relaxation | None,
    batch: Evaluation,
    members: Evaluation,
    population: Population,
    at_start: Array,
    budget_used: Array,
) -> Relaxation | None:
    """Learn from a step's `batch`, and from the `members` that it leaves in the population."""
    violation, equality, alive = members.inequality, batch.equality, population.alive
    if relaxation is None or violation is None:
        return None
    first_epsilon = relaxation.first_epsilon
    if equality is not None:

        def of_first_population() -> Array:
            epsilon = jnp.sort(equality)[jnp.minimum(population.first_size // _ONE_IN, len(equality) - 1)]
            return jnp.where(jnp.isfinite(epsilon), epsilon, 0)

        first_epsilon = lax.cond(at_start, of_first_population, lambda: relaxation.first_epsilon)

    def share(marked: Array) -> Array:
        count, size = (
            jnp.sum(rows, dtype=np.int32).astype(violation.dtype) for rows in (marked & alive, alive)
        )
        return count / size

    level = jnp.where(at_start, _typical(violation), relaxation.level)
    is_open = (relaxation.since == np.inf) & (level > 0)
    roomy = is_open & (share(violation == 0) >= _ROOMY_SHARE)
    thin = is_open & ~roomy & (share(violation <= _CLOSE * level) >= _CROWDED_SHARE)
    since = jnp.where(thin, budget_used, relaxation.since)
    level = jnp.where(roomy, 0, level * _needed_share(relaxation, violation, alive, budget_used))
    return Relaxation(first_epsilon, relaxation.scales, level, since)


def _needed_share(relaxation: Relaxation, violation: Array, alive: Array, budget_used: Array) -> Array:
    """How much of a band's relaxation to keep: all, unless the members close in on a point well within it.

    They would shrink to that point before the schedule came to push them on, and never leave it.
    """
    _, allowed = forgiven(relaxation, budget_used)
    lowest, highest = least(jnp.where(alive, violation, np.inf)), -least(jnp.where(alive, -violation, np.inf))
    is_idle = (lowest > _ALIKE * highest) & (highest < _ALIKE * allowed)
    return jnp.where(is_idle, lowest / jnp.where(is_idle, allowed, 1), 1)
