"""The pytrees that a trial runs on. A field that is None costs nothing in the compiled step."""

import dataclasses
import enum
import functools
import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxode import _random
from jaxode.operators._ranking import Scores

MOST_SCALES = 32
"""Further inequalities share these scales, so that a trial's shapes do not depend on its constraints."""
MOST_SIDES = 64
"""Likewise for `Evaluation.sides`. Sides that share a column count by the worst of them."""


class Status(enum.IntEnum):
    """Why a trial stopped."""

    RUNNING = 0
    TARGET = 1
    BUDGET = 2
    CONVERGED = 3
    STAGNATED = 4
    CALLBACK = 5
    TIME = 6
    INTERRUPTED = 7


class Phase(enum.IntEnum):
    """Which batch a trial evaluates next. Checkpoints store these numbers, so new ones go at the end."""

    START = 0
    GENERATION = 1
    START_JUMP = 2
    JUMP = 3
    RESTART = 4
    GROWTH = 5
    LOCAL_SEARCH = 6


class Purpose(enum.IntEnum):
    """Each step has a random stream for each of these. Renumbering them changes every result."""

    INITIALIZE = 0
    STATE = 1
    CONTROLS = 2
    BREED = 3
    OPPOSE = 4
    REPAIR = 5
    NOISE = 6
    OBSERVE = 7
    JUMP = 8
    UPDATE = 9
    LOCAL_SEARCH = 10


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Quantities:
    """The quantities that a run records, which users ask for with `traces`."""

    names: tuple[str, ...] | None
    """None for all that the algorithm has."""


class Rules(NamedTuple):
    """The rules that may stop a trial before its budget is spent."""

    target: Array
    """NaN when there is none."""
    f_tol: Array | None = None
    x_tol: Array | None = None
    patience: Array | None = None

    @property
    def may_stop_early(self) -> bool:
        return not np.isnan(self.target) or any(rule is not None for rule in self[1:])


class StepParameters(NamedTuple):
    """What all trials of a run share. They are arguments of a program, so new values compile nothing."""

    low: Array
    high: Array
    """The box; infinite for an unbounded function."""
    start_low: Array
    start_high: Array
    max_evals: Array
    rules: Rules
    history_evals: Array | None = None
    first_members: Array | None = None
    integers: Array | None = None
    """Marks the integer coordinates; the box is half a unit wider on both sides there."""
    quantities: Quantities | None = None
    first_size: Array | None = None
    """The size of the first population, where the program has rows for a larger one."""
    width: Array | None = None
    """`high - low`. A GPU would spend a kernel on it in every step."""


class Evaluation(NamedTuple):
    """What the objective and the constraints say about points."""

    value: Array
    inequality: Array | None = None
    """The summed violation of the inequalities; present whenever there are constraints."""
    equality: Array | None = None
    """The summed violation of the equalities, beyond their tolerance."""
    noise_free: Array | None = None
    """What the best point is chosen by, for a function that is judged without its noise."""
    excess: Array | None = None
    """The terms of `inequality`, in at most `MOST_SCALES` columns. The search sums them on a common scale."""
    sides: Array | None = None
    """How far each constraint lies beyond each of its limits, with a sign, for an algorithm that
    `searches_locally`. It has `MOST_SIDES` columns, with -inf where there is no limit."""


class EvaluationFields(NamedTuple):
    """Which optional fields a run's evaluations have."""

    inequality: bool = False
    equality: bool = False
    noise_free: bool = False


class Best(NamedTuple):
    """The best point evaluated so far."""

    x: Array
    scores: Scores
    improved_at: Array | None
    """The evaluation count when it was found, if a rule asks for that."""


class Relaxation(NamedTuple):
    """What a trial has learned about its constraints, from which follows how much violation it forgives."""

    first_epsilon: Array | None
    """What the equalities are forgiven at first; None without equalities."""
    scales: Array
    """The first population's typical violation of each inequality."""
    level: Array
    """Its typical summed violation, on those scales; 0 once the feasible region has proved roomy."""
    since: Array
    """The share of the budget that was used when the region proved thin; infinite until then."""


class Trial(NamedTuple):
    """Everything that changes during one trial. `_storage.names` says how each field is stored."""

    stream: Array
    step: Array
    phase: Array
    status: Array
    nfev: Array
    nit: Array
    points: Array
    evaluation: Evaluation
    size: Array | None
    """How many rows are members, if that changes."""
    algorithm_state: Any
    moves: dict[str, Any]
    """The state of each move that the run has, by the move's name."""
    best: Best
    history: Array | None
    """The best value at each of `history_evals`."""
    relaxation: Relaxation | None = None
    quantities: dict[str, Array] | None = None
    """The latest value of each recorded quantity."""
    traces: dict[str, Array] | None = None
    """Their values at each of `history_evals`."""

    @property
    def dim(self) -> int:
        """The true dimension. In the CPU's loop, `points` may have SIMD padding beyond it."""
        return self.best.x.shape[-1]

    # Programs that look into a `pure.State` know two fields by these names.
    @property
    def memory(self) -> Any:
        return self.algorithm_state

    @property
    def record(self) -> Best:
        return self.best

    def key(self, purpose: Purpose) -> _random.Stream:
        """A draw from it depends only on the trial, the step, the purpose and its position in the array."""
        width = self.points.shape[1]
        return stream_at(self.stream, self.step, purpose, (self.dim, width) if self.dim < width else None)


class Batch(NamedTuple):
    """Points to evaluate. Only the first `count` rows count; values for the rest are ignored."""

    points: Array
    count: Array  # type: ignore[assignment]
    internal: Any
    """What `tell` needs besides."""


def stream_at(
    words: Array, step: Array, purpose: Purpose, padding: tuple[int, int] | None = None
) -> _random.Stream:
    return _random.fold_in(_random.fold_in(_random.from_words(words, padding), np.int32(purpose)), step)


def is_in(phase: Array, *options: Phase) -> Array:
    return functools.reduce(operator.or_, (phase == np.int32(option) for option in options))


def is_running(trial: Trial) -> Array:
    return trial.status == np.int32(Status.RUNNING)
