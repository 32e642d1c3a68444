"""One trial, step by step: `start` it, `ask` for a batch, and `tell` the batch's values.

A batch is the first population, a generation of the algorithm's offspring, or that of one of the moves.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._engine import feasibility, history
from jaxode._engine.algorithm_state import choose, conform, reorder, to_arrays
from jaxode._engine.moves import MOVES
from jaxode._engine.moves.move import Move, Selection, Step
from jaxode._engine.state import (
    Batch,
    Evaluation,
    EvaluationFields,
    Phase,
    Purpose,
    Status,
    StepParameters,
    Trial,
    is_in,
    is_running,
    stream_at,
)
from jaxode._engine.stopping import no_best_yet, rounded, status_after, updated_best
from jaxode.algorithms._base import Algorithm
from jaxode.operators._indices import take_rows
from jaxode.operators._initialization import INITIALIZERS, central_population
from jaxode.operators._repair import clip
from jaxode.parts._views import Offspring, Outcome


def _first_population(key: _random.Stream, algorithm: Algorithm, params: StepParameters) -> Array:
    low, high = params.start_low, params.start_high
    size = algorithm.initial_size(len(low))
    if callable(algorithm.initializer):
        points = jnp.asarray(algorithm.initializer(_random.jax_keys(key), size, low, high), low.dtype)
        if points.shape != (size, len(low)):
            raise ValueError(f"The initializer must return shape {(size, len(low))}, got {points.shape}.")
        points = clip(points, params.low, params.high)
    elif algorithm.initializer == "central":
        points = central_population(key, size, low, high, jnp.asarray(algorithm.central_fraction, low.dtype))
    else:
        points = INITIALIZERS[algorithm.initializer](key, size, low, high)  # type: ignore[operator]
    if params.first_members is not None:
        points = points.at[: len(params.first_members)].set(params.first_members)
    return points


def start(
    algorithm: Algorithm,
    params: StepParameters,
    stream: Array,
    fields: EvaluationFields,
    capacity: int | None = None,
) -> Trial:
    """A trial that has evaluated nothing, in arrays of `capacity` rows; by default the most that it needs.

    Fewer rows than the first population has serve only to learn a later capacity's shapes.
    """
    zero, (least, most) = jnp.zeros((), np.int32), algorithm.size_range(len(params.low))
    points = _first_population(stream_at(stream, zero, Purpose.INITIALIZE), algorithm, params)
    size, rows = len(points), capacity or most
    if not 1 <= least <= size <= most:
        raise ValueError(
            f"{type(algorithm).__name__}.size_range is {least, most}, without the first size, {size}."
        )
    has_tolerance = params.rules.f_tol is not None or params.rules.x_tol is not None
    if has_tolerance and algorithm._group_width(len(params.low)) not in (None, len(params.low)):
        raise ValueError(
            f"f_tol and x_tol would stop {algorithm.name} as soon as one group of variables has converged: "
            "stop by patience, target or max_evals."
        )
    points = points[:rows] if rows <= size else jnp.pad(points, ((0, rows - size), (0, 0)), mode="edge")
    unknown, first_size = jnp.full(rows, np.inf, points.dtype), params.first_size
    trial = Trial(
        stream=stream,
        step=zero,
        phase=zero + np.int32(Phase.START),
        status=zero + np.int32(Status.RUNNING),
        nfev=zero,
        nit=zero,
        points=points,
        evaluation=Evaluation(
            unknown, unknown if fields.inequality else None, unknown if fields.equality else None
        ),
        size=None if least == most else zero + (min(size, rows) if first_size is None else first_size),
        algorithm_state=None,
        moves={},
        best=no_best_yet(params, points[0], fields.inequality),
        history=None if params.history_evals is None else jnp.full(len(params.history_evals), unknown[0]),
        relaxation=feasibility.first_relaxation(fields, points.dtype),
    )
    states = {move.name: move.start(algorithm, params, trial) for move in MOVES}
    trial = trial._replace(moves={name: state for name, state in states.items() if state is not None})
    step = Step(algorithm, params, trial, MOVES)
    population, key = step.population._replace(is_sorted=False), step.algorithm_key(Purpose.STATE)
    state = to_arrays(algorithm, algorithm.init(key, population), points)
    trial = trial._replace(algorithm_state=state)
    if params.quantities is None or trial.history is None:
        return trial

    def measure() -> Any:
        alive = population.alive
        offspring = Offspring(points, population.scores, alive, algorithm.draw(key, population, state))
        return history.measure(
            step, state, Outcome(population, offspring, population, alive, alive[0], population.size)
        )

    names, nothing = jax.eval_shape(measure).keys(), jnp.full_like(trial.history, np.nan)
    return trial._replace(quantities=dict.fromkeys(names, nothing[0]), traces=dict.fromkeys(names, nothing))


def breed(step: Step, controls: Any) -> Array:
    """A generation's offspring, before repair."""
    algorithm, shape = step.algorithm, step.trial.points.shape
    points = algorithm.propose(
        step.algorithm_key(Purpose.BREED), step.population, step.trial.algorithm_state, controls
    )
    if getattr(points, "shape", None) != shape:
        found = f"shape {points.shape}" if hasattr(points, "shape") else f"a {type(points).__name__}"
        raise ValueError(
            f"{type(algorithm).__name__}.propose must return one point for each row of population.points, "
            f"in an array of shape {shape}; it returned {found}. "
            "What else `update` needs belongs in `draw`."
        )
    return jnp.asarray(points, step.trial.points.dtype)


def ask(algorithm: Algorithm, params: StepParameters, trial: Trial) -> Batch:
    """The trial's next batch. It is empty once the trial has stopped."""
    step = Step(algorithm, params, trial, MOVES)
    controls = algorithm.draw(step.algorithm_key(Purpose.CONTROLS), step.population, trial.algorithm_state)

    def proposal(moves: Sequence[Move]) -> tuple[Array, Array]:
        if not moves:
            offspring = step.repair(breed(step, controls), trial.points)
            at_start, count = is_in(trial.phase, Phase.START), step.population.size
            if (turn := algorithm._turn(step.population, trial.algorithm_state)) is not None:
                count = jnp.where(at_start, count, turn.evaluations)
            return jnp.where(at_start, trial.points, offspring), jnp.int32(count)
        *others, move = moves

        def of_move() -> tuple[Array, Array]:
            points, count = move.propose(step, trial.moves[move.name])
            return points, jnp.int32(count)

        return lax.cond(move.is_under_way(step), of_move, lambda: proposal(others))

    members, count = proposal(step.moves)
    count = jnp.where(is_running(trial), jnp.minimum(count, params.max_evals - trial.nfev), 0)
    return Batch(rounded(params, members)[:, : trial.dim], count, (members, controls))


def _select_offspring(step: Step, offspring: Offspring) -> Selection:
    """What the algorithm's `select` says, after a generation. A first population is taken whole."""
    algorithm, population, rows = step.algorithm, step.population, offspring.counted.shape
    answer = algorithm.select(population, offspring, step.trial.algorithm_state)
    source, wins = answer if isinstance(answer, tuple) else (None, answer)
    if (
        jnp.result_type(wins).kind != "b"
        or jnp.shape(wins) not in ((), rows)
        or (source is not None and jnp.shape(source) != rows)
    ):
        raise ValueError(
            f"{type(algorithm).__name__}.select must return True, or a mask of shape {rows}, or rows "
            f"of offspring and such a mask; it returned {jnp.result_type(wins)} of shape {jnp.shape(wins)}."
        )
    at_start = is_in(step.trial.phase, Phase.START)
    if source is None:
        return Selection(None, jnp.where(at_start, offspring.counted, wins & offspring.counted))
    source = jnp.asarray(source, np.int32)
    wins = wins & population.alive & take_rows(offspring.counted, source)
    return Selection(
        jnp.where(at_start, lax.iota(np.int32, *rows), source), jnp.where(at_start, offspring.counted, wins)
    )


def _select(step: Step, offspring: Offspring, moves: Sequence[Move]) -> Selection:
    if not moves:
        return _select_offspring(step, offspring)
    *others, move = moves
    has_size = any(move.resizes for move in moves)

    def completed(select: Callable[[], Selection]) -> Callable[[], Selection]:
        """Both sides of a condition need the same fields."""

        def call() -> Selection:
            source, replaced, size = select()
            source = lax.iota(np.int32, len(replaced)) if source is None else source
            return Selection(
                source,
                replaced,
                jnp.int32(step.population.size if size is None else size) if has_size else None,
            )

        return call

    of_move = completed(lambda: move.accept(step, step.trial.moves[move.name], offspring))
    otherwise = completed(lambda: _select(step, offspring, others))
    if move.resizes:
        return choose(is_running(step.trial) & move.is_under_way(step), of_move(), otherwise())
    return lax.cond(move.is_under_way(step), of_move, otherwise)


def _rows(tree: Any, indices: Array | None) -> Any:
    return tree if indices is None else jax.tree.map(lambda array: take_rows(array, indices), tree)


def _with_selected(step: Step, batch: Batch, evaluation: Evaluation) -> tuple[Trial, Offspring, Array]:
    """The trial with the batch counted and its winners taken in; the batch; and the places that they took."""
    before, (members, controls) = step.trial, batch.internal
    at_start, used, nfev = (
        is_in(before.phase, Phase.START),
        step.budget_used(before),
        before.nfev + batch.count,
    )
    counted = lax.iota(np.int32, len(members)) < batch.count
    best = updated_best(before.best, batch.points, feasibility.judged_scores(evaluation, batch.count), nfev)
    relaxation, evaluation = feasibility.on_common_scale(before.relaxation, evaluation, at_start)
    evaluation = feasibility.cleaned(evaluation._replace(noise_free=None), counted)
    scores = feasibility.scores_of(evaluation, *feasibility.forgiven(relaxation, used))
    offspring = Offspring(members, scores, counted, controls, evaluation)
    source, replaced, size = _select(step, offspring, step.moves)
    kept = choose(replaced, _rows(evaluation, source), before.evaluation)
    trial = before._replace(
        step=before.step + is_running(before),
        nfev=nfev,
        nit=before.nit + step.is_generation,
        points=jnp.where(replaced[:, None], _rows(members, source), before.points),
        evaluation=kept,
        size=before.size if before.size is None or size is None else jnp.asarray(size),
        best=best,
        relaxation=feasibility.updated_relaxation(
            relaxation, evaluation, kept, step.population, at_start, used
        ),
    )
    return trial, offspring, replaced


def _next_algorithm_state(step: Step, outcome: Outcome) -> Any:
    algorithm, state = step.algorithm, step.trial.algorithm_state
    updated = algorithm.update(step.algorithm_key(Purpose.UPDATE), state, outcome)
    state = choose(outcome.is_generation, conform(algorithm, "update", updated, state), state)
    for move in step.moves:
        state = move.amend_algorithm_state(step, state, outcome)
    observed = algorithm.observe(step.algorithm_key(Purpose.OBSERVE), state, outcome)
    return conform(algorithm, "observe", observed, state)


def tell(
    algorithm: Algorithm, params: StepParameters, before: Trial, batch: Batch, evaluation: Evaluation
) -> Trial:
    """The trial after its batch was evaluated. The results of a trial that has stopped do not change."""
    step, running = Step(algorithm, params, before, MOVES, batch.count, evaluation), is_running(before)
    trial, offspring, replaced = _with_selected(step, batch, evaluation)
    plain = step.plain_view(trial)
    trial = trial._replace(
        moves={move.name: move.observe(step, trial.moves[move.name], plain) for move in step.moves}
    )
    selected = step.view(trial, plain)

    next_size = selected.size
    if trial.size is not None:
        next_size = jnp.minimum(step.asked_size(selected, trial.algorithm_state), selected.size)
        for move in (move for move in step.moves if move.resizes):
            next_size = jnp.where(running & ~move.is_under_way(step), next_size, selected.size)
        trial = trial._replace(size=next_size)
    outcome = Outcome(step.population, offspring, selected, replaced, step.is_generation, next_size)
    status = status_after(params, selected, trial.best, trial.nfev, settled=step.population.relaxation == 0)
    trial = trial._replace(
        algorithm_state=_next_algorithm_state(step, outcome),
        status=jnp.where(running, status, trial.status),
        phase=jnp.asarray(np.int32(Phase.GENERATION)),
    )
    if (known := trial.quantities) is not None:
        readings = history.measure(step, trial.algorithm_state, outcome).items()
        trial = trial._replace(
            quantities={
                name: jnp.where(running & is_new, value, known[name]) for name, (value, is_new) in readings
            }
        )
    for move in step.moves:
        phase, state = move.schedule(step, trial.moves[move.name], trial, outcome)
        trial = trial._replace(phase=phase, moves=trial.moves | {move.name: state})

    if not step.population.is_sorted:
        return trial
    order = selected.order
    points, evaluation = _rows((trial.points, trial.evaluation), order)
    state, moves = reorder((trial.algorithm_state, trial.moves), order)
    return trial._replace(points=points, evaluation=evaluation, algorithm_state=state, moves=moves)


def rows_needed(trial: Trial) -> Any:
    """The rows that the next step needs; None if that never changes. It takes NumPy arrays too."""
    rows: Any = trial.size
    for move in (move for move in MOVES if move.resizes and move.name in trial.moves and rows is not None):
        wanted = move.rows_needed(trial.moves[move.name])
        rows = rows + (wanted > rows) * (wanted - rows)
    return rows
