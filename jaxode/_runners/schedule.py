"""What the driver needs from a schedule, and the worker threads that keep it responsive."""

import abc
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxode._compile.compiler import compiled
from jaxode._compile.context import carried, run_context
from jaxode._engine.capacities import capacities_of
from jaxode._engine.state import Parts, Status, Trial
from jaxode._problem.compiled import CompiledProblem
from jaxode._problem.setup import Setup
from jaxode._runners import programs
from jaxode._runners.stages import Stages
from jaxode._runners.stepper import Stepper, make_stepper

# Beyond these, the code of a quick compile is slower by more than the compile saves.
_MOST_QUICK_DIM, _MOST_QUICK_COORDINATES, _MOST_QUICK_BYTES = 12, 1e7, 1e6


def compiles_quickly(setup: Setup, problem: CompiledProblem) -> bool:
    """Whether each trial is short and light. The number of trials has no say, as it must change no result."""
    dim = setup.space.dim
    is_short = dim <= _MOST_QUICK_DIM and dim * int(setup.task.max_evals) <= _MOST_QUICK_COORDINATES
    return is_short and problem.bytes_per_step <= _MOST_QUICK_BYTES and not problem.objective.has_loops


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda array: array[rows], tree)


def jax_context(setup: Setup) -> AbstractContextManager[None]:
    return run_context(setup.dtype, setup.devices[0])


def in_background(setup: Setup, jobs: Iterable[Callable[[], Any]]) -> list[Any]:
    """Run each job on a thread of its own. XLA cannot be interrupted, but a thread that waits for it can."""

    @carried
    def run(job: Callable[[], Any]) -> Any:
        with jax_context(setup):
            return job()

    jobs = list(jobs)
    pool = ThreadPoolExecutor(len(jobs), thread_name_prefix="jaxode")
    try:
        futures = [pool.submit(run, job) for job in jobs]
        while True:
            # The timeout lets signals through on Windows.
            done, pending = wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            if not pending:
                return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False)


class Progress(NamedTuple):
    running: int
    """How many trials run on."""
    step: int
    """The fewest steps that one of those has taken."""
    spent: int
    """The evaluations so far. A trial that has stopped counts with its whole budget."""


def progress_of(trials: Any, setup: Setup) -> Progress:
    """`trials` has NumPy arrays `status`, `step` and `nfev`."""
    running = trials.status == Status.RUNNING
    step = np.min(trials.step, where=running, initial=np.iinfo(np.int32).max)
    spent = np.where(running, trials.nfev, setup.task.max_evals).sum(dtype=np.int64)
    return Progress(int(running.sum()), int(step), int(spent))


def started_trials(setup: Setup, stepper: Stepper) -> Trial:
    """All trials before their first step, stacked on the first device. Call it under the run's context."""
    args = (stepper, setup.task, setup.seed_words, np.arange(setup.trials, dtype=np.int32))
    return compiled("start all", programs.start_trials, args, setup.devices[:1], quickly=True)(*args)


class Schedule(abc.ABC):
    """Holds all trials of a run, and advances them."""

    in_lockstep = False
    """Whether all trials take each step together, in the form that suits an accelerator."""
    least_seconds_per_trial = 0.0
    """How long a segment must be, for each running trial, to be worth its calls."""

    def __init__(self, setup: Setup, parts: Parts) -> None:
        self.setup = setup
        with jax_context(setup):
            self.stepper = make_stepper(
                setup.settings, setup.task, parts, self.capacities(), in_lockstep=self.in_lockstep
            )
        self.stages = Stages(self.stepper, setup.task)
        self.parts = parts
        self.halted = threading.Event()
        self.deadline = np.inf
        self.may_end_early = False
        """Whether a time limit or a callback may end the run."""
        self.stops_every: int | None = None
        """Segments must be able to end at each multiple of this many steps."""

    def capacities(self) -> tuple[int, ...]:
        """The row counts that this schedule moves a population through, from the largest down."""
        return capacities_of(self.setup.compiled_algorithm, self.setup.space.dim)

    def should_pause(self) -> bool:
        return self.halted.is_set() or time.monotonic() > self.deadline

    def steps_within(self, seconds: float) -> int:
        """How many steps all trials can take in that time, as far as is known before the first."""
        return 1

    @abc.abstractmethod
    def advance(self, last_step: int) -> None:
        """Run every trial until it has taken `last_step` steps in all, or has stopped."""

    @abc.abstractmethod
    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        """A part of the state whose shapes do not depend on the stage, stacked over trials in NumPy."""

    @abc.abstractmethod
    def trial(self, index: int) -> Trial:
        """One trial's state."""

    @abc.abstractmethod
    def snapshot(self) -> Trial:
        """All trials, stacked in NumPy at the largest stage's shapes."""

    @abc.abstractmethod
    def restore(self, trials: Trial) -> None:
        """Go on from a snapshot."""

    @property
    @abc.abstractmethod
    def started(self) -> bool:
        """Whether every trial has a state."""

    def progress(self) -> Progress:
        """Call it only once the trials have a state."""
        fields = self.gather(
            lambda trial: {name: getattr(trial, name) for name in ("status", "step", "nfev")}
        )
        return progress_of(SimpleNamespace(**fields), self.setup)

    def running(self) -> np.ndarray:
        return np.asarray(self.gather(lambda trial: trial.status) == Status.RUNNING)
