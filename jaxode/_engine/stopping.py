"""A trial's best point, and the rules that stop the trial."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._engine.feasibility import feasible_value
from jaxode._engine.state import Best, Status, StepParameters
from jaxode.algorithms._convergence import spread
from jaxode.operators._indices import take_rows
from jaxode.operators._ranking import Scores, best_index, better
from jaxode.operators._repair import clip
from jaxode.parts._views import Population


def rounded(params: StepParameters, points: Array) -> Array:
    """The points as the objective gets them. Members keep their integer coordinates unrounded."""
    if params.integers is None:
        return points
    whole = clip(jnp.floor(points + 0.5), params.low + 0.5, params.high - 0.5)
    return jnp.where(params.integers, whole, points)


def no_best_yet(params: StepParameters, x: Array, constrained: bool) -> Best:
    worst = jnp.full((), np.inf, x.dtype)
    improved_at = None if params.rules.patience is None else jnp.zeros((), np.int32)
    return Best(rounded(params, x), Scores(worst, worst if constrained else None), improved_at)


def updated_best(best: Best, points: Array, scores: Scores, nfev: Array) -> Best:
    """The best point after a batch; `nfev` is the count with that batch."""
    index = best_index(scores)
    found = Best(take_rows(points, index), scores.take(index), None if best.improved_at is None else nfev)
    improved = better(found.scores, best.scores)
    return jax.tree.map(lambda new, old: jnp.where(improved, new, old), found, best)


def status_after(
    params: StepParameters, population: Population, best: Best, nfev: Array, settled: Array | bool
) -> Array:
    """`settled` is false while constraints are relaxed: a converged population may still have to move."""
    rules, reasons = params.rules, [(nfev >= params.max_evals, Status.BUDGET)]
    if rules.patience is not None and best.improved_at is not None:
        reasons.append((settled & (nfev - best.improved_at >= rules.patience), Status.STAGNATED))
    if rules.f_tol is not None:
        agree = spread(feasible_value(population.scores), population.alive) <= rules.f_tol
        reasons.append((settled & agree, Status.CONVERGED))
    if rules.x_tol is not None:
        spans = spread(rounded(params, population.points), population.alive[:, None])
        close = jnp.all(spans <= rules.x_tol * (params.start_high - params.start_low))
        reasons.append((settled & close, Status.CONVERGED))
    reasons.append((feasible_value(best.scores) <= rules.target, Status.TARGET))

    status = jnp.asarray(np.int32(Status.RUNNING))
    for applies, reason in reasons:
        status = jnp.where(applies, np.int32(reason), status)
    return status
