"""A CPU's runner for the shrinking populations of a study: groups of trials take each step together.

A step of few members costs little but the start of its kernels, which a group shares. All capacities are one
program that holds the objective only once, so that a suite's functions are compiled once. In it the algorithm
and the objective take turns. Points pass between them in an array whose shape is the same at every capacity:
all trials' first members, then their second ones, so that the spare rows are at the end and can be skipped.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._compile.compiler import Program, compiled
from jaxode._engine import history
from jaxode._engine.state import Batch, Evaluation, Status, Trial, is_running
from jaxode._problem.objective import ObjectiveCode
from jaxode._problem.search import Job
from jaxode._runners.plan import Plan
from jaxode._runners.runner import Runner, Shared, Watch, in_background, rows_of, traced_parts

State = TypeVar("State")

_NUMBERS_IN_A_BLOCK, _FEWEST_ROWS_IN_A_BLOCK = 2560, 64


class GroupRunner(Runner):
    """For a benchmark without noise or constraints, and a population that never grows or starts again."""

    may_sleep = False

    def __init__(self, job: Job, plan: Plan) -> None:
        super().__init__(job, plan)
        objective, self._code = traced_parts(job, plan)
        with self.problem.context():
            self._shared = jax.device_put(Shared(self.stepper, job.params, objective.data), self.devices[0])
        self._program: Program | None = None
        self._blanks: tuple[Trial, ...] = ()
        self._trials: Any = None
        """All trials in NumPy, at the capacity that the largest needs."""

    def _compile(self) -> None:
        def blank_group(capacity: int, width: int) -> Trial:
            return jax.tree.map(
                lambda like: np.zeros((width, *like.shape), like.dtype), self.shapes(capacity)
            )

        self._blanks = jax.device_put(tuple(map(blank_group, self.plan.capacities, self.plan.group_widths)))
        function, args = (
            partial(_run_group, self._code),
            (self._shared, self._blanks, np.int32(0), np.int32(0)),
        )
        hints = {"one_core": True, "quickly": self.plan.quick_compile, "tunes_loops": False}
        self._program = compiled(("group", self._code), function, args, self.devices, **hints)

    def _start(self) -> None:
        if self._trials is None:
            self.load(jax.device_get(self.started_trials()))

    def _capacity_of(self, trials: Trial) -> int | None:
        """What the running ones need; None if none runs."""
        running = trials.status == Status.RUNNING
        return self.capacity_for(np.asarray(trials.size)[running]) if running.any() else None

    def _has_work(self, trials: Trial, last_step: int) -> bool:
        is_behind = (trials.status == Status.RUNNING) & (trials.step < last_step)
        return bool(is_behind.any()) and self._capacity_of(trials) == trials.points.shape[-2]

    def _advance_at_this_capacity(self, last_step: int, watch: Watch) -> bool:
        """False if there was nothing to do."""
        place, count = self.plan.capacities.index(self._trials.points.shape[-2]), self.job.trials
        width = self.plan.group_widths[place]
        # The last group is filled up with copies.
        members = np.minimum(np.arange(count + -count % width), count - 1).reshape(-1, width)
        groups = [rows_of(self._trials, rows) for rows in members]
        waiting = [index for index, group in enumerate(groups) if self._has_work(group, last_step)]
        if not waiting:
            return False

        def work(queue: Iterator[int]) -> None:
            assert self._program is not None
            for index in queue:
                if not watch.should_pause():
                    stacks = (*self._blanks[:place], groups[index], *self._blanks[place + 1 :])
                    found = self._program(self._shared, stacks, np.int32(place), np.int32(last_step))[place]
                    found.step.block_until_ready()
                    groups[index] = jax.tree.map(np.asarray, found)

        in_background(
            self.problem, [partial(work, iter(waiting))] * min(len(waiting), self.plan.trials_at_once)
        )
        self.load(jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *groups))
        return True

    def advance(self, last_step: int, watch: Watch) -> None:
        if self._program is None:
            in_background(self.problem, [self._compile, self._start])
        while self._advance_at_this_capacity(last_step, watch) and not watch.should_pause():
            pass

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return pick(self._trials)

    def load(self, trials: Trial, unfinished: Mapping[str, np.ndarray] | None = None) -> None:
        self._trials = self.resized(trials, self._capacity_of(trials) or trials.points.shape[-2])

    @property
    def started(self) -> bool:
        return self._trials is not None


class _Group(NamedTuple):
    """Trials between two turns, with the batch that they wait for."""

    trials: Trial
    internal: Any
    counts: Array


class _Handover(NamedTuple):
    points: Array
    count: Array  # type: ignore[assignment]
    """How many of them to evaluate; 0 before the first turn."""
    goes_on: Array


def _only_if(condition: Array, change: Callable[[State], State], state: State) -> State:
    """A loop of one round or none works in place, where a conditional would copy the state."""

    def once(carry: tuple[Array, State]) -> tuple[Array, State]:
        return jnp.asarray(False), change(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, state))[1]


def _ask_group(ask: Callable[[Trial], Batch], trials: Trial) -> _Group:
    batch = ask(trials)
    return _Group(trials, batch.internal, batch.count)


def _tell_group(shared: Shared, group: _Group, values: Array, trials: Trial) -> Trial:
    (_, internal, counts), history_evals = group, shared.params.history_evals
    assert history_evals is not None
    width, capacity = trials.evaluation.value.shape
    evaluation = Evaluation(lax.optimization_barrier(values[: width * capacity].reshape(capacity, width).T))
    batch = Batch(internal[0], counts, internal)
    told = jax.vmap(partial(shared.stepper.tell, shared.params))(trials, batch, evaluation)

    def recorded() -> Any:
        last = jax.vmap(history.last_batch)(trials, evaluation, counts)
        found = jax.vmap(partial(history.with_history, history_evals))(told, last)
        return found.history, found.traces

    passed_an_entry = jnp.any(jax.vmap(partial(history.next_entry, history_evals))(trials.nfev) <= told.nfev)
    best, traces = lax.cond(passed_an_entry, recorded, lambda: (told.history, told.traces))
    return told._replace(history=best, traces=traces)


def _run_group(
    objective: ObjectiveCode, shared: Shared, stacks: tuple[Trial, ...], active: Array, last_step: Array
) -> tuple[Trial, ...]:
    """Advance the trials at the place `active`, until they reach `last_step`, stop, or fit the next capacity.

    `stacks` has a stack of trials for each capacity. The others stay as they are.
    """
    capacities, dim, dtype = shared.stepper.code.capacities, stacks[0].dim, stacks[0].points.dtype
    rows = max(trials.evaluation.value.size for trials in stacks)
    block = min(rows, max(_NUMBERS_IN_A_BLOCK // dim, _FEWEST_ROWS_IN_A_BLOCK))
    ask = jax.jit(jax.vmap(partial(shared.stepper.ask, shared.params)), inline=True)

    def take_turn(
        values: Array, fewer_rows: int, carry: tuple[_Group, _Handover]
    ) -> tuple[_Group, _Handover]:
        group, handover = carry
        trials = _only_if(handover.count > 0, partial(_tell_group, shared, group, values), group.trials)
        group, running = lax.optimization_barrier(_ask_group(ask, trials)), is_running(trials)
        assert trials.size is not None
        points = jnp.swapaxes(group.internal[0], 0, 1).reshape(-1, dim)
        return group, _Handover(
            lax.dynamic_update_slice_in_dim(handover.points, points, 0, axis=0),
            jnp.max(group.counts) * len(group.counts),
            jnp.any(running & (trials.step < last_step)) & jnp.any(running & (trials.size > fewer_rows)),
        )

    def one_step(carry: tuple[list[_Group], _Handover]) -> tuple[list[_Group], _Handover]:
        groups, handover = list(carry[0]), carry[1]
        values = objective.evaluate(handover.points, shared.data, (), count=handover.count, block=block).value
        for place, fewer_rows in enumerate([*capacities[1:], 0]):
            turn = partial(take_turn, values, fewer_rows)
            groups[place], handover = _only_if(active == place, turn, (groups[place], handover))
        return groups, handover

    def before_first_turn(trials: Trial) -> _Group:
        shapes = jax.eval_shape(partial(_ask_group, ask), trials)
        return jax.tree.map(jnp.zeros_like, shapes._replace(trials=None))._replace(trials=trials)

    nothing = _Handover(jnp.zeros((rows, dim), dtype), jnp.zeros((), np.int32), jnp.asarray(True))
    groups = [before_first_turn(trials) for trials in stacks]
    groups, _ = lax.while_loop(lambda carry: carry[1].goes_on, one_step, (groups, nothing))
    return tuple(group.trials for group in groups)
