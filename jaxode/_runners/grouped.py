"""A CPU's schedule for the shrinking populations of a study: groups of trials take each step together.

A step of few members costs little but the start of its kernels, which a group shares. The objective is
spared the padding, and all capacities are one program, so that a suite's functions are compiled once.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxode._compile.compiler import Program, compiled
from jaxode._engine.capacities import capacities_of
from jaxode._engine.cycles import may_grow, may_restart
from jaxode._engine.state import Status, Trial
from jaxode._problem.compiled import CompiledProblem
from jaxode._problem.estimate import core_count
from jaxode._problem.setup import Setup
from jaxode._runners.group_program import run_group
from jaxode._runners.programs import Shared
from jaxode._runners.schedule import (
    Schedule,
    compiles_quickly,
    in_background,
    jax_context,
    rows_of,
    started_trials,
)
from jaxode._runners.stepper import has_users_code
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._cnepsin import LSHADECnEpSin

# A smaller group spends its time between kernels, and a larger one waits for memory.
_NUMBERS_IN_A_GROUP = 48_000
_FEWEST_TRIALS = 8
_CELLS_AT_ONCE = 4

# A model of one core, without the objective.
_SECONDS_PER_POINT, _SECONDS_PER_COORDINATE = 60e-9, 6e-9
_SECONDS_TO_COMPILE_A_CAPACITY = 2.0


def suits_groups(algorithm: Algorithm, dim: int, trials: int) -> bool:
    """Whether the population only shrinks, and a step has no branch that all trials would have to take."""
    least, most = algorithm.size_range(dim)
    has_branches = algorithm.opposition is not None or may_restart(algorithm) or may_grow(algorithm, dim)
    # A group would round sums of floats otherwise, and the number of trials must change no result.
    may_sum_floats = has_users_code(algorithm) or isinstance(algorithm, LSHADECnEpSin)
    return trials >= _FEWEST_TRIALS and least < most and not has_branches and not may_sum_floats


class GroupedSchedule(Schedule):
    """For a benchmark without noise, and a population that never grows or starts again."""

    least_seconds_per_trial = 1e-2

    def __init__(self, setup: Setup, problem: CompiledProblem, runs: int) -> None:
        """`runs` is how many runs like this one share its program."""
        self._runs, self._problem = runs, problem
        super().__init__(setup, problem.objective.parts)
        with jax_context(setup):
            self._shared = jax.device_put(Shared(self.stepper, setup.task, problem.data), setup.devices[0])
        self._program: Program | None = None
        self._blanks: tuple[Trial, ...] = ()
        self._trials: Any = None
        """All trials in NumPy, at the capacity that the largest needs."""

    def capacities(self) -> tuple[int, ...]:
        setup, dim = self.setup, self.setup.space.dim
        points = self._runs * setup.trials * int(setup.task.max_evals)
        seconds = points * (_SECONDS_PER_POINT + _SECONDS_PER_COORDINATE * dim)
        return capacities_of(setup.compiled_algorithm, dim, seconds / _SECONDS_TO_COMPILE_A_CAPACITY)

    def _width(self, capacity: int) -> int:
        """The trials in a group. The groups come in sets that keep the cores busy beside other cells."""
        trials, in_a_set = self.setup.trials, max(2, core_count() // _CELLS_AT_ONCE)
        most = max(1, _NUMBERS_IN_A_GROUP // (capacity * self.setup.space.dim))
        return math.ceil(trials / (in_a_set * math.ceil(trials / most / in_a_set)))

    def _blank_group(self, capacity: int) -> Trial:
        width = self._width(capacity)
        return jax.tree.map(
            lambda like: np.zeros((width, *like.shape), like.dtype), self.stages.shapes(capacity)
        )

    def _compile(self) -> None:
        self._blanks = jax.device_put(tuple(map(self._blank_group, self.stages.capacities)))
        objective, args = self._problem.objective, (self._shared, self._blanks, np.int32(0), np.int32(0))
        function, devices = partial(run_group, objective), self.setup.devices[:1]
        quickly = compiles_quickly(self.setup, self._problem)
        self._program = compiled(
            ("group", objective), function, args, devices, one_core=True, quickly=quickly, tunes_loops=False
        )

    def _start(self) -> None:
        if self._trials is None:
            self.restore(jax.device_get(started_trials(self.setup, self.stepper)))

    def _capacity_for(self, trials: Trial) -> int | None:
        """What the running ones need; None if none runs."""
        running = trials.status == Status.RUNNING
        return self.stages.capacity_for(np.asarray(trials.size)[running]) if running.any() else None

    def _has_work(self, trials: Trial, last_step: int) -> bool:
        is_behind = (trials.status == Status.RUNNING) & (trials.step < last_step)
        return bool(is_behind.any()) and self._capacity_for(trials) == trials.points.shape[-2]

    def _advanced(self, group: Trial, last_step: int) -> Trial:
        assert self._program is not None
        stage = self.stages.capacities.index(group.points.shape[-2])
        stages = (*self._blanks[:stage], group, *self._blanks[stage + 1 :])
        found = self._program(self._shared, stages, np.int32(stage), np.int32(last_step))
        return jax.tree.map(np.asarray, found[stage])

    def _advance_at_this_capacity(self, last_step: int) -> bool:
        """False if there was nothing to do."""
        width, count = self._width(self._trials.points.shape[-2]), self.setup.trials
        # The last group is filled up with copies.
        places = np.minimum(np.arange(-(-count // width) * width), count - 1).reshape(-1, width)
        groups = [rows_of(self._trials, rows) for rows in places]
        waiting = [index for index, group in enumerate(groups) if self._has_work(group, last_step)]
        if not waiting:
            return False

        def work(queue: Iterator[int]) -> None:
            for index in queue:
                if not self.should_pause():
                    groups[index] = self._advanced(groups[index], last_step)

        workers = min(len(waiting), self.setup.trials_at_once)
        in_background(self.setup, [partial(work, iter(waiting))] * workers)
        self.restore(jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *groups))
        return True

    def advance(self, last_step: int) -> None:
        if self._program is None:
            in_background(self.setup, [self._compile, self._start])
        while self._advance_at_this_capacity(last_step) and not self.should_pause():
            pass

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return pick(self._trials)

    def trial(self, index: int) -> Trial:
        return rows_of(self._trials, index)

    def snapshot(self) -> Trial:
        with jax_context(self.setup):
            return self.stages.resized(self._trials, self.stages.capacities[0])

    def restore(self, trials: Trial) -> None:
        with jax_context(self.setup):
            self._trials = self.stages.resized(trials, self._capacity_for(trials) or trials.points.shape[-2])

    @property
    def started(self) -> bool:
        return self._trials is not None
