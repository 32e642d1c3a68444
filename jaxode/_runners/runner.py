"""What all runners have in common: their interface, the step that they compile, and their worker threads."""

import abc
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from jaxode import _random
from jaxode._compile.compiler import compiled
from jaxode._compile.context import carried
from jaxode._engine import history
from jaxode._engine.state import Purpose, Status, StepParameters, Trial
from jaxode._problem.objective import ObjectiveCode, ObjectiveData, TracedObjective
from jaxode._problem.problem import Problem
from jaxode._problem.search import Job
from jaxode._runners.plan import Plan
from jaxode._runners.stepper import Stepper, make_stepper


class Shared(NamedTuple):
    """The arguments of a compiled loop that all trials have in common."""

    stepper: Stepper
    params: StepParameters
    data: ObjectiveData


class Progress(NamedTuple):
    running: int
    """How many trials run on."""
    step: int
    """The fewest steps that one of those has taken."""
    spent: int
    """The evaluations so far. A trial that has stopped counts with its whole budget."""


class Watch(NamedTuple):
    """What a runner knows of the monitor while it advances."""

    should_pause: Callable[[], bool] = lambda: False
    after_call: Callable[[], None] = lambda: None
    """To be called after each call of a host objective."""
    has_deadline: bool = False
    has_callback: bool = False


class Runner(abc.ABC):
    """Holds all trials of a job, and advances them as its plan says."""

    may_sleep = True
    """False if a segment is nothing but this process's own computing."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self.job, self.plan, self.problem = job, plan, job.problem
        self.devices = job.problem.devices[:1]
        with job.problem.context():
            self.stepper = make_stepper(job, plan)

    @abc.abstractmethod
    def advance(self, last_step: int, watch: Watch) -> None:
        """Run every trial until it has taken `last_step` steps in all, or has stopped, or `watch` says so."""

    @abc.abstractmethod
    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        """A part of the state, stacked over trials in NumPy. It must have one shape in all trials."""

    @abc.abstractmethod
    def load(self, trials: Trial, unfinished: Mapping[str, np.ndarray] | None = None) -> None:
        """Go on from what `state` and `unfinished_work` gave."""

    @property
    @abc.abstractmethod
    def started(self) -> bool:
        """Whether every trial has a state."""

    def state(self) -> Trial:
        """All trials, stacked in NumPy at the largest capacity."""
        return self.resized(self.gather(lambda trials: trials), self.plan.capacities[0])

    def unfinished_work(self) -> dict[str, np.ndarray]:
        """The evaluations of a step that is still under way."""
        return {}

    def for_reporting(self) -> Self:
        """A runner whose trials count that work too."""
        return self

    def trial(self, index: int) -> Trial:
        return rows_of(self.gather(lambda trials: trials), index)

    def progress(self) -> Progress:
        """Call it only once the trials have a state."""
        return self._progress(*self.gather(lambda trial: (trial.status, trial.step, trial.nfev)))

    def _progress(self, status: np.ndarray, step: np.ndarray, nfev: np.ndarray) -> Progress:
        running = status == Status.RUNNING
        least = np.min(step, where=running, initial=np.iinfo(np.int32).max)
        return Progress(
            int(running.sum()),
            int(least),
            int(np.where(running, nfev, self.job.max_evals).sum(dtype=np.int64)),
        )

    def steps_within(self, seconds: float) -> int:
        """How many steps all trials can take in that time, as far as is known before the first."""
        return 1

    def started_trials(self) -> Trial:
        """All trials before their first step, at the largest capacity. Call it under the run's context."""
        args = (
            self.stepper,
            self.job.params,
            self.job.seed_words,
            np.arange(self.job.trials, dtype=np.int32),
        )
        trials = compiled("start all", _start_trials, args, self.devices[:1], quickly=True)(*args)
        return self.resized(jax.block_until_ready(trials), self.plan.capacities[0])

    def shapes(self, capacity: int) -> Trial:
        with self.problem.context():
            return self.stepper.shapes(self.job.params, capacity)

    def capacity_for(self, rows: Any) -> int:
        """The smallest capacity that holds populations of the given sizes."""
        return min(capacity for capacity in self.plan.capacities if capacity >= np.max(rows))

    def resized(self, trials: Trial, capacity: int) -> Trial:
        """One trial or a stack of them, in NumPy, with every array cut or padded to that capacity."""
        if trials.points.shape[-2] == capacity:
            return trials

        def resize(array: Any, wanted: Any) -> np.ndarray:
            array = np.asarray(array)
            shape = array.shape[: array.ndim - wanted.ndim] + wanted.shape
            common = tuple(slice(min(old, new)) for old, new in zip(array.shape, shape, strict=True))
            result = np.zeros(shape, array.dtype)
            result[common] = array[common]
            return result

        return jax.tree.map(resize, trials, self.shapes(capacity))


def traced_parts(job: Job, plan: Plan) -> tuple[TracedObjective, ObjectiveCode]:
    """A job's traced objective, and its code with the plan's chunks and what the algorithm reads."""
    objective = job.problem.objective
    assert isinstance(objective, TracedObjective)
    if plan.chunk is None and not job.needs_sides:
        return objective, objective.code
    return objective, dataclasses.replace(objective.code, chunk=plan.chunk, with_sides=job.needs_sides)


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda array: array[rows], tree)


def trial_stream(seed: Array, index: Array) -> Array:
    # Hashing the seed first keeps seeds that differ by the generator's increment from sharing trials.
    return _random.to_words(_random.fold_in(_random.fold_in(_random.from_words(seed), 0), index))


def start_trial(stepper: Stepper, params: StepParameters, seed: Array, index: Array) -> Trial:
    return stepper.start(params, trial_stream(seed, index))


def _start_trials(stepper: Stepper, params: StepParameters, seed: Array, indices: Array) -> Trial:
    return jax.vmap(lambda index: start_trial(stepper, params, seed, index))(indices)


def full_step(
    objective: ObjectiveCode, shared: Shared, trial: Trial, own_args: Any, *, skips_spare_rows: bool = False
) -> tuple[Trial, history.LastBatch]:
    """Ask, evaluate and tell."""
    batch = shared.stepper.ask(shared.params, trial)
    count = batch.count if skips_spare_rows else None
    evaluation = objective.evaluate(batch.points, shared.data, own_args, trial.key(Purpose.NOISE), count)
    told = shared.stepper.tell(shared.params, trial, batch, evaluation)
    return told, history.last_batch(trial, evaluation, batch.count)


class GaveUpError(Exception):
    """`in_background` has stopped waiting."""


def in_background(
    problem: Problem, calls: Iterable[Callable[[], Any]], gives_up: Callable[[], bool] = lambda: False
) -> list[Any]:
    """Make each call on a thread of its own. XLA cannot be interrupted, but a thread that waits can."""

    @carried
    def run(call: Callable[[], Any]) -> Any:
        with problem.context():
            return call()

    calls = list(calls)
    pool = ThreadPoolExecutor(len(calls), thread_name_prefix="jaxode")
    try:
        futures = [pool.submit(run, call) for call in calls]
        while True:
            # The timeout lets signals through on Windows.
            done, pending = wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            if not pending:
                return [future.result() for future in futures]
            if gives_up():
                raise GaveUpError
    finally:
        pool.shutdown(wait=False)
