"""The CPU's schedule: each trial is a loop of its own, and threads share the trials out."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from jaxode._compile.compiler import compiled
from jaxode._compile.jax_internals.one_kernel import as_one_kernel
from jaxode._compile.recent import RecentCache, signature
from jaxode._engine.capacities import capacities_of, padding
from jaxode._engine.cycles import rows_needed
from jaxode._engine.state import Status, Trial
from jaxode._problem.compiled import CompiledProblem
from jaxode._problem.estimate import core_count
from jaxode._problem.setup import Setup
from jaxode._runners import programs
from jaxode._runners.schedule import (
    Progress,
    Schedule,
    compiles_quickly,
    in_background,
    jax_context,
    progress_of,
    rows_of,
)

# A smaller step takes less time than waking XLA's threads does.
_LEAST_BYTES_TO_SPLIT = 4e6
# Up to these sizes, of a population and of a step's arrays, a step spends its time between kernels.
_MOST_TINY_NUMBERS = 256
_MOST_TINY_BYTES = 64_000
_MOST_TRIALS_ON_NUMPY = 4

# A model of one core. It is never measured, since a choice made by the clock would not repeat.
_SECONDS_PER_POINT, _SECONDS_PER_COORDINATE, _SECONDS_PER_BYTE = 150e-9, 12e-9, 0.02e-9
# Less than a compile takes, since programs are kept and used again.
_SECONDS_WORTH_A_PROGRAM = 0.4
_MOST_PADDING, _MOST_PADDING_OF_A_BENCHMARK = 1.5, 2.5


@dataclasses.dataclass
class _Pace:
    """How fast a program last ran. Knowing it saves a later run its first, cautious segments."""

    steps_per_second: float = 0.0


_PACES: RecentCache[_Pace] = RecentCache(96)


class ThreadedSchedule(Schedule):
    least_seconds_per_trial = 2e-3

    def __init__(self, setup: Setup, problem: CompiledProblem) -> None:
        self._problem = problem
        super().__init__(setup, problem.objective.parts)
        self._devices = setup.devices[:1]
        self._shared = shared = programs.Shared(self.stepper, setup.task, problem.data)
        self._seed = setup.seed_words
        # Putting arrays on the device takes as long as handing them to dozens of calls.
        if (
            setup.trials > _MOST_TRIALS_ON_NUMPY
            or sum(a.nbytes for a in jax.tree.leaves(shared)) > _MOST_TINY_BYTES
        ):
            with jax_context(setup):
                self._shared, self._seed = jax.device_put((shared, self._seed), self._devices[0])
        self._pace = _PACES.get((problem.objective, signature(shared)), _Pace)
        self._trials: list[Any] = [None] * setup.trials
        self._running = np.ones(setup.trials, bool)
        self._steps, self._nfev = np.zeros((2, setup.trials), np.int64)
        self._starter: Any = None
        self._loops: dict[int, Any] = {}

    def capacities(self) -> tuple[int, ...]:
        setup, bytes_per_point = self.setup, self._problem.bytes_per_step / self.setup.size
        each = (
            _SECONDS_PER_POINT
            + _SECONDS_PER_COORDINATE * setup.space.dim
            + _SECONDS_PER_BYTE * bytes_per_point
        )
        seconds = setup.trials * int(setup.task.max_evals) * each
        return capacities_of(setup.compiled_algorithm, setup.space.dim, seconds / _SECONDS_WORTH_A_PROGRAM)

    def _skips_padding(self) -> bool:
        """Few programs mean much padding, and an objective that may be costly should not pay for that."""
        algorithm, dim = self.setup.compiled_algorithm, self.setup.space.dim
        least, most = algorithm.size_range(dim)
        limit = _MOST_PADDING if self._problem.has_users_code else _MOST_PADDING_OF_A_BENCHMARK
        return most > algorithm.initial_size(dim) or padding(self.stages.capacities, least) > limit

    def _start(self, index: int) -> Trial:
        args = (self._shared.stepper, self._shared.task, self._seed, np.int32(index))
        if self._starter is None:
            self._starter = compiled(
                "start", programs.start_trial, args, self._devices, one_core=True, quickly=True
            )
        return self._starter(*args)

    def _compile_loop(self, args: tuple[Any, ...]) -> Any:
        setup, objective, work = self.setup, self._problem.objective, self._problem.bytes_per_step
        tiny = setup.size * setup.space.dim <= _MOST_TINY_NUMBERS and work <= _MOST_TINY_BYTES
        one_core = setup.trials >= core_count() or work < _LEAST_BYTES_TO_SPLIT
        loop = partial(programs.run_alone, objective, skips := self._skips_padding())
        function = partial(as_one_kernel, loop) if tiny else loop
        name, quickly = ("alone", objective, tiny, skips), compiles_quickly(setup, self._problem)
        return compiled(name, function, args, self._devices, one_core=one_core, quickly=quickly)

    def _advance_one(self, index: int, last_step: int) -> None:
        trial, own_args = self._trials[index], rows_of(self._problem.trial_args, index)
        trial, step = (self._start(index), 0) if trial is None else (trial, int(np.asarray(trial.step)))
        while self._running[index] and step < last_step:
            size, cycle = jax.tree.map(np.asarray, (trial.size, trial.cycle))
            capacity = self.stages.capacity_for(rows_needed(trial._replace(size=size, cycle=cycle)))
            args = (self._shared, self.stages.resized(trial, capacity), own_args, np.int32(last_step))
            if capacity not in self._loops:
                self._loops[capacity] = self._compile_loop(args)
            began, first_step = time.perf_counter(), step
            trial = self._loops[capacity](*args)
            step, running = int(np.asarray(trial.step)), np.asarray(trial.status) == Status.RUNNING
            self._trials[index], self._running[index] = trial, running
            self._steps[index], self._nfev[index] = step, np.asarray(trial.nfev)
            if capacity == self.stepper.plan.first_capacity:
                self._pace.steps_per_second = (step - first_step) / (time.perf_counter() - began)

    def _work(self, queue: Iterator[int], last_step: int) -> None:
        for index in queue:
            if self.should_pause():
                return
            self._advance_one(index, last_step)

    def steps_within(self, seconds: float) -> int:
        turns = self.setup.trials / self.setup.trials_at_once
        return max(1, int(seconds * self._pace.steps_per_second / turns))

    def _compile_side_by_side(self) -> None:
        """Compiling uses one core, so the programs that the run is sure to need are compiled at once."""
        first, task = self.stepper.plan.first_capacity, self.setup.task
        rules = (task.f_tol, task.x_tol, task.patience)
        is_sure = not self.may_end_early and np.isnan(task.target) and all(rule is None for rule in rules)
        needed = [rows for rows in self.stages.capacities if rows == first or (is_sure and rows < first)]

        def compile_loop(shapes: Trial) -> None:
            self._compile_loop((self._shared, shapes, rows_of(self._problem.trial_args, 0), np.int32(0)))

        # With their shapes at hand the loops are traced first, and the start while XLA works on them.
        with jax_context(self.setup):
            jobs = [partial(compile_loop, self.stages.shapes(rows)) for rows in needed]
        in_background(self.setup, [*jobs, partial(self._start, 0)])

    def advance(self, last_step: int) -> None:
        if not self._pace.steps_per_second and self._trials[0] is None and core_count() > 1:
            self._compile_side_by_side()
        indices = np.flatnonzero(self._running).tolist()
        workers = min(len(indices), self.setup.trials_at_once)
        in_background(self.setup, [partial(self._work, iter(indices), last_step)] * workers)

    def progress(self) -> Progress:
        status = np.where(self._running, Status.RUNNING, Status.BUDGET)
        return progress_of(SimpleNamespace(status=status, step=self._steps, nfev=self._nfev), self.setup)

    def running(self) -> np.ndarray:
        return self._running.copy()

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return jax.tree.map(
            lambda *arrays: np.array([np.asarray(a) for a in arrays]), *map(pick, self._trials)
        )

    def trial(self, index: int) -> Trial:
        return self._trials[index]

    def snapshot(self) -> Trial:
        with jax_context(self.setup):
            return self.gather(lambda trial: self.stages.resized(trial, self.stages.capacities[0]))

    def restore(self, trials: Trial) -> None:
        self._trials = [rows_of(trials, index) for index in range(self.setup.trials)]
        self._running = np.asarray(trials.status == Status.RUNNING)
        self._steps, self._nfev = np.array([trials.step, trials.nfev], np.int64)

    @property
    def started(self) -> bool:
        return all(trial is not None for trial in self._trials)
