"""What gets compiled: starting trials, and running them for a segment of steps."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._engine import history
from jaxode._engine.cycles import rows_needed
from jaxode._engine.keys import Purpose, step_key
from jaxode._engine.state import Task, Trial, is_running
from jaxode._problem.objective import Data, Objective
from jaxode._runners.loop import packed_repeat, packed_while_loop
from jaxode._runners.spare_coordinates import narrowed, widened
from jaxode._runners.stepper import Stepper


class Shared(NamedTuple):
    """The arguments that all trials have in common."""

    stepper: Stepper
    task: Task
    data: Data


def start_trial(stepper: Stepper, task: Task, seed: Array, index: Array) -> Trial:
    return stepper.start(task, trial_key_words(seed, index))


def start_trials(stepper: Stepper, task: Task, seed: Array, indices: Array) -> Trial:
    return jax.vmap(lambda index: start_trial(stepper, task, seed, index))(indices)


def trial_key_words(seed: Array, index: Array) -> Array:
    # Hashing the seed first keeps seeds that differ by the generator's increment from sharing trials.
    return _random.to_words(_random.fold_in(_random.fold_in(_random.from_words(seed), 0), index))


def full_step(
    objective: Objective, shared: Shared, trial: Trial, own_args: Any, *, skips_padding: bool = False
) -> tuple[Trial, history.LastBatch]:
    batch = shared.stepper.ask(shared.task, trial)
    noise_key = step_key(trial, Purpose.NOISE)
    count = batch.count if skips_padding else None
    evaluation = objective.evaluate(batch.points, shared.data, own_args, noise_key, count)
    told = shared.stepper.tell(shared.task, trial, batch, evaluation)
    return told, history.last_batch(trial, evaluation, batch.count)


def _needs_these_rows(stepper: Stepper, trial: Trial) -> Array:
    """Whether a trial runs on, and fits these rows but no fewer."""
    rows, needed = trial.points.shape[-2], rows_needed(trial)
    if needed is None or len(stepper.plan.capacities) == 1:
        return is_running(trial)
    fewer = max((capacity for capacity in stepper.plan.capacities if capacity < rows), default=0)
    return is_running(trial) & (needed > fewer) & (needed <= rows)


def run_alone(
    objective: Objective, skips_padding: bool, shared: Shared, trial: Trial, own_args: Any, last_step: Array
) -> Trial:
    """Advance one trial. Its conditions are real branches, so a generation pays nothing for jumps."""
    plan, marks = shared.stepper.plan, shared.task.history_evals
    assert marks is not None
    task, trial = widened(plan.spare_coordinates, shared.task, trial)
    advance = partial(full_step, objective, shared._replace(task=task), skips_padding=skips_padding)

    def goes_on(trial: Trial) -> Array:
        return (trial.step < last_step) & _needs_these_rows(shared.stepper, trial)

    def to_next_mark(trial: Trial) -> Trial:
        """An inner loop runs from mark to mark, which keeps the history out of it."""
        mark = history.next_mark(marks, trial.nfev)
        trial, batch = packed_while_loop(
            lambda carry: goes_on(carry[0]) & (carry[0].nfev < mark),
            lambda carry: advance(carry[0], own_args),
            (trial, history.no_batch(trial)),
            (),
        )
        return history.with_history(marks, trial, batch)

    return narrowed(lax.while_loop(goes_on, to_next_mark, trial))


def _small_parts(trials: Trial) -> Trial:
    """Marks what changes and has no row for each member: counters, the record, the history and the like."""
    axes, rows = trials.nfev.ndim, trials.points.shape[-2]

    def is_small(leaf: Array) -> bool:
        return leaf.dtype.kind in "biuf" and leaf.size > 0 and leaf.ndim <= axes + 1

    small = jax.tree.map(is_small, trials)
    memory = jax.tree.map(lambda leaf: is_small(leaf) and leaf.shape[axes:] != (rows,), trials.memory)
    return small._replace(
        stream=False, evaluation=jax.tree.map(lambda _: False, trials.evaluation), memory=memory
    )


def run_together(
    objective: Objective,
    block: int,
    run_axes: tuple[int | None, ...] | None,
    shared: Shared,
    trials: Trial,
    own_args: Any,
    last_step: Array,
) -> tuple[Trial, tuple[Array, Array, Array]]:
    """Advance a stack of trials in blocks of steps.

    With `run_axes` it holds several runs, and they say which leaves of `shared` have an axis for the run.
    Beside the trials come three numbers: how many run on, their least step, and the evaluations left to them.
    """
    leaves, tree = jax.tree.flatten(shared)

    def one_step(leaves: Any, trial: Trial, own_args: Any) -> Trial:
        shared = jax.tree.unflatten(tree, leaves)
        return history.with_history(shared.task.history_evals, *full_step(objective, shared, trial, own_args))

    of_one_trial = one_step if run_axes is None else jax.vmap(one_step, (list(run_axes), 0, 0))
    of_all = jax.vmap(of_one_trial, (None, 0, 0))

    def one_block(trials: Trial) -> Trial:
        axes = trials.nfev.ndim
        return packed_repeat(block, lambda t: of_all(leaves, t, own_args), trials, _small_parts(trials), axes)

    trials = lax.while_loop(
        lambda trials: jnp.any(is_running(trials) & (trials.step < last_step)), one_block, trials
    )
    running, left = is_running(trials), (shared.task.max_evals - trials.nfev).astype(float)
    step = jnp.min(trials.step, where=running, initial=np.iinfo(np.int32).max)
    return trials, (jnp.sum(running)[None], step[None], jnp.sum(left, where=running)[None])
