"""The accelerators' runner: one vmapped step for all trials, whose state stays on the devices.

A GPU waits for the host at each turn of a loop whose length it does not know. So steps come in blocks of a
fixed length, and only the loop over the blocks is open.
"""

import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxode._compile.compiler import compiled
from jaxode._compile.recent import signature
from jaxode._engine import history
from jaxode._engine.state import Status, Trial, is_running
from jaxode._problem.objective import ObjectiveCode
from jaxode._problem.search import Job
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
    traced_parts,
)

State = TypeVar("State")

_BY_TRIAL, _WHOLE = PartitionSpec("trials"), PartitionSpec()


class DeviceLoop(NamedTuple):
    """What is compiled for a stack, and which argument gives its buffers up."""

    name: Hashable
    function: Callable[..., Any]
    donated: int | None


class _Stack:
    """The trials of one or more runs as one array on the devices. Its axes are the trial, then the run."""

    def __init__(
        self, shared: Sequence[Shared], own_args: Sequence[Any], starts: Sequence[Any] | None = None
    ) -> None:
        leaves, axes = [], []
        # Only the arguments that differ between the runs get an axis.
        for first, *others in zip(*map(jax.tree.leaves, shared), strict=True):
            differs = any(other is not first and not np.array_equal(first, other, True) for other in others)
            leaves.append(np.stack([first, *others]) if differs else first)
            axes.append(0 if differs else None)
        self.shared = jax.tree.unflatten(jax.tree.structure(shared[0]), leaves)
        self.run_axes = tuple(axes) if len(shared) > 1 else None
        self.own_args = _side_by_side(own_args)
        self.starts = list(starts or [None])
        """Each run's trials before they went to the devices."""
        self.trials: Any = None
        self.progress: Progress | None = None
        # A call gives up the buffers that a reader on another thread would want.
        self.lock = threading.Lock()


class DeviceRunner(Runner):
    """One run's part of a stack. It has the stack to itself, unless `share_a_stack` gives it company."""

    def __init__(self, job: Job, plan: Plan) -> None:
        super().__init__(job, plan)
        self.devices = job.problem.devices[: job.trials]
        objective, self._code = traced_parts(job, plan)
        self.shared, self.own_args = Shared(self.stepper, job.params, objective.data), objective.trial_args
        self._stack, self._place = _Stack([self.shared], [self.own_args]), 0

    def form(self) -> Hashable:
        """Runs of equal form differ only in numbers, and can share a stack."""
        return self._code, signature((self.shared, self.own_args)), self.job.trials, self.job.max_evals

    @staticmethod
    def share_a_stack(runners: Sequence["DeviceRunner"]) -> None:
        """From now on, advancing any of these advances them all. They have one form, and have not begun."""
        with runners[0].problem.context():
            starts = [
                runner._stack.starts[0] or jax.device_get(runner.started_trials()) for runner in runners
            ]
        stack = _Stack([runner.shared for runner in runners], [runner.own_args for runner in runners], starts)
        for place, runner in enumerate(runners):
            runner._stack, runner._place = stack, place

    def _put(self, tree: Any, spec: PartitionSpec) -> Any:
        return jax.device_put(
            tree, self.devices[0] if len(self.devices) == 1 else NamedSharding(self._mesh(), spec)
        )

    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("trials",))

    def _move_to_devices(self) -> None:
        stack, count = self._stack, self.job.trials
        trials, own_args = (
            _side_by_side([start or self.started_trials() for start in stack.starts]),
            stack.own_args,
        )
        if count % len(self.devices):  # Copies that have stopped fill the devices evenly.
            rows = np.arange(count + -count % len(self.devices))
            trials, own_args = rows_of(jax.device_get((trials, own_args)), np.minimum(rows, count - 1))
            trials.status[count:] = Status.BUDGET
        stack.shared = self._put(stack.shared, _WHOLE)
        stack.trials, stack.own_args = self._put((trials, own_args), _BY_TRIAL)

    def loop(self) -> DeviceLoop:
        block, axes = self.plan.block, self._stack.run_axes
        function: Any = partial(_run_together, self._code, block, axes)
        if len(self.devices) > 1:
            # Every device runs a loop of its own, so that no step waits for communication.
            specs = (_WHOLE, _BY_TRIAL, _BY_TRIAL, _WHOLE)
            function = jax.shard_map(
                function, mesh=self._mesh(), in_specs=specs, out_specs=_BY_TRIAL, check_vma=False
            )
        # A callback may raise, and the trials must then still be there for the partial result.
        may_fail = self._code.has_callbacks or self.stepper.code.identity.callbacks
        return DeviceLoop(("together", self._code, block, axes), function, None if may_fail else 1)

    def _advance(self, last_step: int) -> None:
        stack, (name, function, donated) = self._stack, self.loop()
        if stack.trials is None:
            self._move_to_devices()
        args = (stack.shared, stack.trials, stack.own_args, np.int32(last_step))
        program = compiled(name, function, args, self.devices, donated=donated)
        check_program(program, self.devices, self.job.trials)
        with stack.lock:
            trials, tally = program(*args)
            running, step, left = jax.device_get(jax.block_until_ready(tally))
            stack.trials = trials
        budget = self.job.trials * len(stack.starts) * self.job.max_evals
        stack.progress = Progress(int(running.sum()), int(step.min()), budget - int(left.sum()))

    def advance(self, last_step: int, watch: Watch) -> None:
        """It takes whole blocks of steps, and so may pass `last_step`."""
        in_background(self.problem, [partial(self._advance, last_step)])

    def progress(self) -> Progress:
        counts = [(start.status, start.step, start.nfev) for start in self._stack.starts if start is not None]
        return self._stack.progress or self._progress(*np.concatenate(counts, axis=1))

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        stack, rows = self._stack, slice(self.job.trials)
        with stack.lock:
            if stack.trials is None:
                return pick(stack.starts[self._place])
            found = jax.device_get(pick(stack.trials))
        return jax.tree.map(np.array, rows_of(found, rows if stack.run_axes is None else (rows, self._place)))

    def load(self, trials: Trial, unfinished: Mapping[str, np.ndarray] | None = None) -> None:
        self._stack = _Stack([self.shared], [self.own_args], [jax.device_get(trials)])

    @property
    def started(self) -> bool:
        return self._stack.trials is not None or self._stack.starts[self._place] is not None


def _side_by_side(trees: Sequence[Any]) -> Any:
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *arrays: np.stack(arrays, 1), *trees)


def _small_parts(trials: Trial) -> Trial:
    """Marks what changes and is a number or a vector: counters, the best point, the values and the like."""
    axes, rows = trials.nfev.ndim, trials.points.shape[-2]

    def is_small(leaf: Array) -> bool:
        return leaf.dtype.kind in "biuf" and leaf.size > 0 and leaf.ndim <= axes + 1

    def is_moved(leaf: Array) -> bool:
        """Of the members' own numbers, only those that are reordered need a copy."""
        is_own = leaf.shape[axes:] == (rows,)
        return is_small(leaf) and (not is_own or (trials.size is not None and leaf.dtype.kind == "f"))

    evaluation, own = jax.tree.map(is_moved, (trials.evaluation, trials.algorithm_state))
    return jax.tree.map(is_small, trials)._replace(stream=False, evaluation=evaluation, algorithm_state=own)


def _run_together(
    objective: ObjectiveCode,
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
        return history.with_history(
            shared.params.history_evals, *full_step(objective, shared, trial, own_args)
        )

    of_one_trial = one_step if run_axes is None else jax.vmap(one_step, (list(run_axes), 0, 0))
    of_all = jax.vmap(of_one_trial, (None, 0, 0))

    def one_block(trials: Trial) -> Trial:
        axes = trials.nfev.ndim
        return _packed_repeat(
            block, lambda t: of_all(leaves, t, own_args), trials, _small_parts(trials), axes
        )

    trials = lax.while_loop(
        lambda trials: jnp.any(is_running(trials) & (trials.step < last_step)), one_block, trials
    )
    running, left = is_running(trials), (shared.params.max_evals - trials.nfev).astype(float)
    step = jnp.min(trials.step, where=running, initial=np.iinfo(np.int32).max)
    return trials, (jnp.sum(running)[None], step[None], jnp.sum(left, where=running)[None])


def _as_integers(leaf: Array, carrier: np.dtype) -> Array:
    if leaf.dtype != bool:
        leaf = lax.bitcast_convert_type(leaf, np.dtype(f"i{leaf.dtype.itemsize}"))
    return leaf.astype(carrier)


def _from_integers(integers: Array, dtype: np.dtype) -> Array:
    if dtype.kind == "b":
        return integers != 0
    return lax.bitcast_convert_type(integers.astype(np.dtype(f"i{dtype.itemsize}")), dtype)


def _packed_repeat(count: int, body: Callable[[State], State], state: State, small: Any, axes: int) -> State:
    """`body`, applied `count` times in a loop whose length the compiler knows.

    `small` marks the leaves to carry side by side in one array, bit for bit, since each carried array costs a
    kernel. Their first `axes` axes are the same.
    """
    leaves, tree = jax.tree.flatten(state)
    packed = {index: leaves[index] for index, is_small in enumerate(jax.tree.leaves(small)) if is_small}
    widths = [math.prod(leaf.shape[axes:]) for leaf in packed.values()]
    carrier = jax.dtypes.canonicalize_dtype(np.int64)

    def pack(state: State) -> tuple[Array, list[Any]]:
        leaves = jax.tree.leaves(state)
        columns = [
            _as_integers(leaves[index], carrier).reshape(*like.shape[:axes], width)
            for (index, like), width in zip(packed.items(), widths, strict=True)
        ]
        return jnp.concatenate(columns, axis=-1), [
            None if i in packed else leaf for i, leaf in enumerate(leaves)
        ]

    def unpack(carry: tuple[Array, list[Any]]) -> State:
        leaves, start = list(carry[1]), 0
        for (index, like), width in zip(packed.items(), widths, strict=True):
            leaves[index] = _from_integers(carry[0][..., start : start + width], like.dtype).reshape(
                like.shape
            )
            start += width
        return jax.tree.unflatten(tree, leaves)

    return unpack(lax.scan(lambda carry, _: (pack(body(unpack(carry))), None), pack(state), length=count)[0])
