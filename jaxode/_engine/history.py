"""What a trial records at `history_evals`: its best value, and any quantities that the user asked for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._engine.feasibility import feasible_value, judged_scores
from jaxode._engine.moves.move import Reading, Step
from jaxode._engine.state import Evaluation, Trial
from jaxode._util import checks
from jaxode.algorithms._base import Algorithm
from jaxode.operators._indices import take_rows
from jaxode.operators._ranking import as_ordered_integers, from_ordered_integers
from jaxode.parts._views import Controls, Outcome

_NEVER = np.iinfo(np.int32).max
# Beyond this, as in a competition's 1000 records, a running minimum pays for its further kernels.
_MOST_EVALS_ONE_BY_ONE = 256


class LastBatch(NamedTuple):
    """The values of a step's batch, with the evaluation count and the best value before it."""

    values: Array
    nfev: Array
    best: Array


def last_batch(before: Trial, evaluation: Evaluation, count: Array) -> LastBatch:
    values = feasible_value(judged_scores(evaluation, count))
    return LastBatch(values, before.nfev, feasible_value(before.best.scores))


def no_batch(trial: Trial) -> LastBatch:
    return LastBatch(
        jnp.full_like(trial.evaluation.value, np.inf), trial.nfev, feasible_value(trial.best.scores)
    )


def next_entry(history_evals: Array, nfev: Array) -> Array:
    """The next count at which the history has an entry. The steps before it have nothing to record."""
    return jnp.min(jnp.where(history_evals > nfev, history_evals, _NEVER))


def with_history(evals: Array | None, trial: Trial, batch: LastBatch) -> Trial:
    """Fill in the entries beyond the start of the last batch, each from exactly the evaluations up to it."""
    if evals is None or trial.history is None:
        return trial
    values, before = as_ordered_integers(batch.values), as_ordered_integers(batch.best)
    if len(evals) <= _MOST_EVALS_ONE_BY_ONE:
        within = batch.nfev + lax.iota(np.int32, len(values)) < evals[:, None]
        least = jnp.min(jnp.where(within, values, before), axis=1, initial=before)
    else:
        last_row = jnp.clip(evals - batch.nfev, 1, len(values)) - 1
        least = jnp.minimum(take_rows(lax.cummin(values), last_row), before)
    best = from_ordered_integers(least)
    is_open = evals > batch.nfev
    traces = jax.tree.map(lambda new, old: jnp.where(is_open, new, old), trial.quantities, trial.traces)
    return trial._replace(history=jnp.where(is_open, best, trial.history), traces=traces)


def _mean_over_members(control: Array, alive: Array) -> Array:
    control = jnp.asarray(control)
    has_rows = control.ndim == 2 and len(control) == len(alive)
    return jnp.mean(control, where=alive[:, None] if has_rows else None)


def _of_a_generation(algorithm: Algorithm, state: Any, outcome: Outcome) -> Mapping[str, Array]:
    counted = outcome.offspring.counted
    found = {"success_rate": jnp.sum(outcome.improved) / jnp.maximum(jnp.sum(counted), 1)}
    if isinstance(outcome.controls, Controls):
        means = (_mean_over_members(control, outcome.before.alive) for control in outcome.controls)
        found |= zip(("scale_factor", "crossover_rate"), means, strict=True)
    own = algorithm.quantities(state, outcome)
    for name, value in own.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()) or jnp.shape(value):
            raise ValueError(
                f"{type(algorithm).__name__}.quantities must map plain names such as mean_f to numbers; "
                f"it has {name!r} with shape {jnp.shape(value)}."
            )
    return found | own


def measure(step: Step, algorithm_state: Any, outcome: Outcome) -> dict[str, Reading]:
    """Each quantity that the run records: some that every algorithm has, its own, and those of the moves."""
    algorithm, wanted, after = step.algorithm, step.params.quantities, outcome.after
    assert wanted is not None
    diversity = (after.std / jnp.where(after.high > after.low, after.high - after.low, 1))[: after.dim]
    found = {"size": Reading(after.size), "diversity": Reading(jnp.mean(diversity))}
    for move in step.moves:
        found |= move.quantities(step, outcome)
    for name, value in _of_a_generation(algorithm, algorithm_state, outcome).items():
        found[name] = Reading(value, outcome.is_generation)
    names = found.keys() if wanted.names is None else wanted.names
    for name in set(names) - found.keys():
        checks.one_of(f"quantity of {algorithm.name}", name, found)
        raise ValueError(f"The names of quantities are case-sensitive, and {algorithm.name} has no {name!r}.")
    dtype = after.points.dtype
    return {name: found[name]._replace(value=jnp.asarray(found[name].value, dtype)) for name in names}
