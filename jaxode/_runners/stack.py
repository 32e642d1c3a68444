"""The trials of one or more runs as one array on the devices. Its axes are the trial, then the run."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxode._compile.compiler import compiled
from jaxode._engine.state import Status, Trial
from jaxode._problem.estimate import check_program
from jaxode._problem.objective import Objective
from jaxode._problem.setup import Setup
from jaxode._runners import blocks, programs
from jaxode._runners.schedule import Progress, progress_of, rows_of, started_trials
from jaxode._runners.stages import Stages

_BY_TRIAL, _WHOLE = PartitionSpec("trials"), PartitionSpec()
_BLOCKS_BETWEEN_REVIEWS = 16


class Member(NamedTuple):
    """A run in a stack."""

    setup: Setup
    shared: programs.Shared
    trial_args: Any


class Loop(NamedTuple):
    """What is compiled for a stack, and how."""

    name: Any
    function: Callable[..., Any]
    donated: int | None


def _side_by_side(trees: list[Any], axis: int) -> Any:
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *arrays: np.stack(arrays, axis), *trees)


def _merged(all_shared: list[programs.Shared]) -> tuple[programs.Shared, tuple[int | None, ...]]:
    """The runs' arguments, with an axis only on those that differ; and that axis for each leaf."""
    leaves, axes = [], []
    for first, *others in zip(*map(jax.tree.leaves, all_shared), strict=True):
        differs = any(other is not first and not np.array_equal(first, other, True) for other in others)
        leaves.append(np.stack([first, *others]) if differs else first)
        axes.append(0 if differs else None)
    return jax.tree.unflatten(jax.tree.structure(all_shared[0]), leaves), tuple(axes)


class Stack:
    def __init__(self, objective: Objective, stages: Stages, members: list[Member]) -> None:
        self._objective, self._stages, self._members = objective, stages, members
        self._setup = setup = members[0].setup
        self._devices = setup.devices[: setup.trials]
        self._mesh = Mesh(np.array(self._devices), ("trials",))
        self.shared, axes = _merged([member.shared for member in members])
        self._axes = axes if len(members) > 1 else None
        self._parked: list[Any] = [None] * len(members)
        """Each run's trials on the host, as they were when the stack was last laid out."""
        self._trials: Any = None
        self._own_args: Any = None
        self._rows = np.arange(setup.trials)
        """The trial in each row on the devices, or -1 for a copy that only fills them evenly."""
        # A call gives up the buffers that a reader on another thread would want.
        self._lock = threading.RLock()
        self.progress = Progress(setup.trials * len(members), 0, 0)

    def has_state(self, place: int) -> bool:
        return self._trials is not None or self._parked[place] is not None

    def restore(self, place: int, trials: Trial) -> None:
        self._parked[place] = trials
        if all(parked is not None for parked in self._parked):
            self.progress = progress_of(_side_by_side(self._parked, 1), self._setup)

    def gather(self, pick: Callable[[Trial], Any], place: int, prepare: Any = lambda part: part) -> Any:
        with self._lock:
            if self._trials is None:
                return pick(self._parked[place])
            found = jax.device_get(pick(self._trials))
        found = prepare(found if self._axes is None else rows_of(found, (slice(None), place)))
        if self._parked[place] is None:
            return jax.tree.map(np.array, found)

        def merged(everyone: np.ndarray, advanced: np.ndarray) -> np.ndarray:
            everyone = everyone.copy()
            everyone[self._rows[self._rows >= 0]] = advanced[self._rows >= 0]
            return everyone

        return jax.tree.map(merged, pick(self._parked[place]), found)

    def snapshot(self, place: int) -> Trial:
        widest = partial(self._stages.resized, capacity=self._stages.capacities[0])
        return self.gather(lambda trials: trials, place, widest)

    def _put(self, tree: Any, spec: PartitionSpec) -> Any:
        alone = len(self._devices) == 1
        return jax.device_put(tree, self._devices[0] if alone else NamedSharding(self._mesh, spec))

    def _start(self) -> None:
        self.shared, largest = self._put(self.shared, _WHOLE), self._stages.capacities[0]
        if len(self._members) == len(self._devices) == 1 and self._parked[0] is None:
            trials = started_trials(self._setup, self._members[0].shared.stepper)
            self._own_args = self._put(self._members[0].trial_args, _BY_TRIAL)
            self._trials = self._put(self._stages.resized(trials, largest), _BY_TRIAL)
            return
        for place, (setup, shared, _) in enumerate(self._members):
            if self._parked[place] is None:
                trials = jax.device_get(started_trials(setup, shared.stepper))
                self._parked[place] = self._stages.resized(trials, largest)
        self._lay_out(self._rows, largest)

    def _lay_out(self, wanted: np.ndarray, capacity: int) -> None:
        """Deal the `wanted` trials out to the devices in turn."""
        count = len(self._devices)
        places = np.arange(-(-len(wanted) // count) * count).reshape(-1, count).T.ravel()
        is_real = places < len(wanted)
        rows = wanted[np.where(is_real, places, 0)]

        def dealt(trials: Any) -> Trial:
            trials = rows_of(trials, rows)
            status = np.where(is_real, trials.status, np.int32(Status.BUDGET))
            return self._stages.resized(trials._replace(status=status), capacity)

        own_args = [rows_of(member.trial_args, rows) for member in self._members]
        stacked = (_side_by_side([dealt(trials) for trials in self._parked], 1), _side_by_side(own_args, 1))
        self._trials, self._own_args = self._put(stacked, _BY_TRIAL)
        self._rows = np.where(is_real, rows, -1)

    def loop(self, block: int) -> Loop:
        function: Any = partial(programs.run_together, self._objective, block, self._axes)
        if len(self._devices) > 1:
            # Every device runs a loop of its own, so that no step waits for communication.
            specs = (_WHOLE, _BY_TRIAL, _BY_TRIAL, _WHOLE)
            function = jax.shard_map(
                function, mesh=self._mesh, in_specs=specs, out_specs=_BY_TRIAL, check_vma=False
            )
        # A callback may raise, and the trials must then still be there for the partial result.
        may_fail = self._objective.has_callbacks or self.shared.stepper.plan.identity.callbacks
        return Loop(("together", self._objective, block, self._axes), function, None if may_fail else 1)

    def _run(self, last_step: int, block: int) -> None:
        name, function, donated = self.loop(block)
        args = (self.shared, self._trials, self._own_args, np.int32(last_step))
        program = compiled(name, function, args, self._devices, donated=donated)
        check_program(program.bytes_needed(), self._devices, self._setup.trials)
        with self._lock:
            trials, tally = program(*args)
            running, step, left = jax.device_get(tally)
            self._trials = trials
        budget = self._setup.trials * len(self._members) * int(self._setup.task.max_evals)
        self.progress = Progress(int(running.sum()), int(step.min()), budget - int(left.sum()))

    def _rows_on_devices(self) -> int:
        return int(np.prod(self._trials.points.shape[:-1]))

    def _steps_left(self, size: float) -> float:
        left = self._setup.trials * len(self._members) * int(self._setup.task.max_evals) - self.progress.spent
        return left / max(self.progress.running, 1) / size

    def _narrow_if_it_pays(self) -> None:
        trials, capacity = self._trials, self._trials.points.shape[-2]
        status, size = jax.device_get((trials.status, trials.size))
        runs_on = status == Status.RUNNING
        wanted = np.sort(self._rows[runs_on.reshape(len(status), -1).any(axis=1)])
        smaller = (
            capacity if size is None or trials.cycle is not None else self._stages.capacity_for(size[runs_on])
        )
        rows = len(wanted) * len(self._members) * smaller
        saved = self._rows_on_devices() - rows
        if saved >= rows and blocks.is_worth_a_compile(self._setup, saved, self._steps_left(smaller)):
            with self._lock:
                self._parked = [self.snapshot(place) for place in range(len(self._members))]
                self._lay_out(wanted, smaller)

    def advance(self, last_step: int, stops_every: int | None, should_pause: Callable[[], bool]) -> None:
        """Take whole blocks of steps until `last_step` is reached or passed."""
        if self._trials is None:
            self._start()
        block = blocks.block_length(self._setup, stops_every)
        least = self._setup.algorithm.size_range(self._setup.space.dim)[0]
        while True:
            steps = self._steps_left((least * self._trials.points.shape[-2]) ** 0.5)
            is_large = blocks.is_worth_a_compile(self._setup, self._rows_on_devices(), steps)
            # Reviews come at fixed steps, and not where the clock ends a segment.
            period = _BLOCKS_BETWEEN_REVIEWS * max(block, 16)
            review = (self.progress.step // period + 1) * period
            self._run(min(last_step, review) if is_large else last_step, block)
            if is_large and self.progress.running and self.progress.step >= review:
                self._narrow_if_it_pays()
            if not self.progress.running or self.progress.step >= last_step or should_pause():
                return
