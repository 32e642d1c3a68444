"""The CPU's runner: each trial is a compiled loop of its own, and threads share the trials out.

Unlike under `vmap`, a trial's conditions are real branches, so a generation pays nothing for jumps.
"""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._compile.compiler import Program, compiled
from jaxode._compile.jax_internals.one_kernel import as_one_kernel
from jaxode._compile.recent import RecentCache, signature
from jaxode._engine import history
from jaxode._engine.state import Status, StepParameters, Trial, is_running
from jaxode._engine.step import rows_needed
from jaxode._problem.objective import ObjectiveCode
from jaxode._problem.search import Job
from jaxode._runners import costs
from jaxode._runners.memory import check_program
from jaxode._runners.plan import Plan
from jaxode._runners.runner import (
    Progress,
    Runner,
    Shared,
    Watch,
    full_step,
    in_background,
    rows_of,
    start_trial,
    traced_parts,
)
from jaxode._util.machine import core_count

State = TypeVar("State")

_MOST_TRIALS_ON_NUMPY = 4
_PER_COORDINATE = ("low", "high", "start_low", "start_high", "integers", "width")


@dataclasses.dataclass
class _Pace:
    """How fast a program last ran. Knowing it saves a later run its first, cautious segments."""

    steps_per_second: float = 0.0


_PACES: RecentCache[_Pace] = RecentCache(96)


class CpuRunner(Runner):
    def __init__(self, job: Job, plan: Plan) -> None:
        super().__init__(job, plan)
        objective, self._code = traced_parts(job, plan)
        self._own_args = objective.trial_args
        self.may_sleep = self._code.has_callbacks or bool(self.stepper.code.identity.callbacks)
        self._shared = shared = Shared(self.stepper, job.params, objective.data)
        self._seed = job.seed_words
        # Putting arrays on the device takes as long as handing them to dozens of calls.
        if (
            job.trials > _MOST_TRIALS_ON_NUMPY
            or sum(a.nbytes for a in jax.tree.leaves(shared)) > costs.MOST_TINY_BYTES
        ):
            with self.problem.context():
                self._shared, self._seed = jax.device_put((shared, self._seed), self.devices[0])
        self._pace = _PACES.get((self._code, signature(shared)), _Pace)
        self._trials: list[Any] = [None] * job.trials
        self._status, self._steps, self._nfev = np.zeros((3, job.trials), np.int64)
        self._starter: Program | None = None
        self._loops: dict[int, Program] = {}

    def _start(self, index: int) -> Trial:
        args = (self._shared.stepper, self._shared.params, self._seed, np.int32(index))
        if self._starter is None:
            self._starter = compiled("start", start_trial, args, self.devices, one_core=True, quickly=True)
        return self._starter(*args)

    def _compile_loop(self, args: tuple[Any, ...]) -> Program:
        plan = self.plan
        one_kernel = len(args[1].points) in plan.in_one_kernel
        skips_spare_rows = plan.skips_spare_rows and not one_kernel
        loop = partial(_run_alone, self._code, skips_spare_rows)
        function = partial(as_one_kernel, loop) if one_kernel else loop
        name = ("alone", self._code, one_kernel, skips_spare_rows)
        program = compiled(
            name, function, args, self.devices, one_core=plan.one_core, quickly=plan.quick_compile
        )
        if not self._pace.steps_per_second:
            check_program(program, self.devices, plan.trials_at_once, copies=plan.trials_at_once)
        return program

    def _capacity_of(self, trial: Trial) -> int:
        if len(self.plan.capacities) == 1:
            return self.plan.capacities[0]
        size, moves = jax.tree.map(np.asarray, (trial.size, trial.moves))
        return self.capacity_for(rows_needed(trial._replace(size=size, moves=moves)))

    def _advance_one(self, index: int, last_step: int) -> None:
        trial, own_args = self._trials[index], rows_of(self._own_args, index)
        if trial is None:
            trial = self._start(index)
            trial.step.block_until_ready()
        while self._status[index] == Status.RUNNING and self._steps[index] < last_step:
            capacity = self._capacity_of(trial)
            args = (self._shared, self.resized(trial, capacity), own_args, np.int32(last_step))
            if capacity not in self._loops:
                self._loops[capacity] = self._compile_loop(args)
            began, first_step = time.perf_counter(), int(self._steps[index])
            trial = self._loops[capacity](*args)
            # After a failed allocation this raises, where converting to NumPy would hang.
            step, status = int(np.asarray(trial.step.block_until_ready())), np.asarray(trial.status)
            self._trials[index], self._status[index] = trial, status
            self._steps[index], self._nfev[index] = step, np.asarray(trial.nfev)
            if capacity == self.stepper.code.first_capacity:
                self._pace.steps_per_second = (step - first_step) / (time.perf_counter() - began)

    def steps_within(self, seconds: float) -> int:
        # With an open loop, a branch or a callback, what a step costs depends on data that may have changed.
        if self.stepper.code.traces or self._code.has_callbacks or self._code.primitives & {"while", "cond"}:
            return 1
        turns = self.job.trials / self.plan.trials_at_once
        return max(1, int(seconds * self._pace.steps_per_second / turns))

    def _compile_side_by_side(self, watch: Watch) -> None:
        """Compiling uses one core, so the programs that the run is sure to need are compiled at once."""
        first = self.stepper.code.first_capacity
        is_sure = not (watch.has_deadline or watch.has_callback or self.job.params.rules.may_stop_early)
        needed = [rows for rows in self.plan.capacities if rows == first or (is_sure and rows < first)]

        def compile_loop(shapes: Trial) -> None:
            self._compile_loop((self._shared, shapes, rows_of(self._own_args, 0), np.int32(0)))

        # With their shapes at hand the loops are traced first, and the start while XLA works on them.
        calls = [partial(compile_loop, self.shapes(rows)) for rows in needed]
        in_background(self.problem, [*calls, partial(self._start, 0)])

    def advance(self, last_step: int, watch: Watch) -> None:
        if not self._pace.steps_per_second and self._trials[0] is None and core_count() > 1:
            self._compile_side_by_side(watch)

        def work(queue: Iterator[int]) -> None:
            for index in queue:
                if watch.should_pause():
                    return
                self._advance_one(index, last_step)

        indices = np.flatnonzero(self._status == Status.RUNNING).tolist()
        in_background(
            self.problem, [partial(work, iter(indices))] * min(len(indices), self.plan.trials_at_once)
        )

    def progress(self) -> Progress:
        return self._progress(self._status, self._steps, self._nfev)

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return jax.tree.map(
            lambda *arrays: np.array([np.asarray(a) for a in arrays]), *map(pick, self._trials)
        )

    def trial(self, index: int) -> Trial:
        return self._trials[index]

    def state(self) -> Trial:
        return self.gather(lambda trial: self.resized(trial, self.plan.capacities[0]))

    def load(self, trials: Trial, unfinished: Mapping[str, np.ndarray] | None = None) -> None:
        self._trials = [rows_of(trials, index) for index in range(self.job.trials)]
        self._status, self._steps, self._nfev = np.array([trials.status, trials.step, trials.nfev], np.int64)

    @property
    def started(self) -> bool:
        return all(trial is not None for trial in self._trials)


def with_simd_padding(padding: int, params: StepParameters, trial: Trial) -> tuple[StepParameters, Trial]:
    """The objective never sees these coordinates, and the true ones keep their draws."""
    if not padding:
        return params, trial

    def padded(array: Array) -> Array:
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, padding)])

    fields = jax.tree.map(padded, {name: getattr(params, name) for name in _PER_COORDINATE})
    return params._replace(**fields), trial._replace(points=padded(trial.points))


def _needs_these_rows(capacities: tuple[int, ...], trial: Trial) -> Array:
    """Whether a trial runs on, and fits these rows but no fewer."""
    if len(capacities) == 1:
        return is_running(trial)
    rows, needed = len(trial.points), rows_needed(trial)
    fewer = max((capacity for capacity in capacities if capacity < rows), default=0)
    return is_running(trial) & (needed > fewer) & (needed <= rows)


def _run_alone(
    objective: ObjectiveCode,
    skips_spare_rows: bool,
    shared: Shared,
    trial: Trial,
    own_args: Any,
    last_step: Array,
) -> Trial:
    """Advance one trial, until it reaches `last_step`, stops, or needs another capacity."""
    code, history_evals = shared.stepper.code, shared.params.history_evals
    assert history_evals is not None
    params, trial = with_simd_padding(code.simd_padding, shared.params, trial)
    advance = partial(full_step, objective, shared._replace(params=params), skips_spare_rows=skips_spare_rows)

    def goes_on(trial: Trial) -> Array:
        return (trial.step < last_step) & _needs_these_rows(code.capacities, trial)

    def to_next_entry(trial: Trial) -> Trial:
        """An inner loop runs from one entry of the history to the next, which keeps the history out of it."""
        entry = history.next_entry(history_evals, trial.nfev)
        trial, batch = _packed_while_loop(
            lambda carry: goes_on(carry[0]) & (carry[0].nfev < entry),
            lambda carry: advance(carry[0], own_args),
            (trial, history.no_batch(trial)),
        )
        return history.with_history(history_evals, trial, batch)

    trial = lax.while_loop(goes_on, to_next_entry, trial)
    return trial._replace(points=trial.points[:, : trial.dim])


def _packed_while_loop(
    goes_on: Callable[[State], Array], body: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`, with all int32 scalars carried in one array.

    XLA gives every carried value a kernel and a copy of its own, and small steps are bound by their number.
    """
    treedef: Any
    leaves, treedef = jax.tree.flatten(state)
    counters = [i for i, leaf in enumerate(leaves) if leaf.dtype == np.int32 and leaf.shape == ()]

    def pack(state: State) -> tuple[Any, list[Any]]:
        leaves, slots = jax.tree.leaves(state), np.arange(len(counters))
        # Selects fuse with what computes the counters; a concatenation does not.
        packed: Any = 0
        for slot, index in enumerate(counters):
            packed = jnp.where(slots == slot, leaves[index][..., None], packed)
        return packed, [None if index in counters else leaf for index, leaf in enumerate(leaves)]

    def unpack(carry: tuple[Any, list[Any]]) -> State:
        packed, others = carry
        slots = iter(range(len(counters)))
        return treedef.unflatten([packed[..., next(slots)] if leaf is None else leaf for leaf in others])

    return unpack(
        lax.while_loop(
            lambda carry: goes_on(unpack(carry)), lambda carry: pack(body(unpack(carry))), pack(state)
        )
    )
