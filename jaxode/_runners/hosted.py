"""The schedule for objectives that run outside JAX: compiled `ask` and `tell`, with Python in between."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxode import _random
from jaxode._compile.compiler import compiled
from jaxode._engine import history
from jaxode._engine.keys import Purpose, step_key
from jaxode._engine.state import MOST_SCALES, Batch, Evaluation, Parts, Phase, Status, Task, Trial
from jaxode._problem.host import Findings, HostProblem
from jaxode._problem.setup import Setup
from jaxode._runners.schedule import Schedule, jax_context, rows_of, started_trials
from jaxode._runners.stepper import Stepper


class Request(NamedTuple):
    """The points that count in one step of all trials, with each one's noise key and trial."""

    points: np.ndarray
    keys: np.ndarray
    owners: np.ndarray
    counted: np.ndarray
    batch: Batch


class _UnderWay(NamedTuple):
    """A batch that is being evaluated, and the state of the trials that asked for it."""

    stack: Trial | None
    request: Request
    findings: Findings


def _ask(stepper: Stepper, task: Task, trial: Trial) -> tuple[Batch, jnp.ndarray]:
    keys = _random.jax_keys(step_key(trial, Purpose.NOISE), (len(trial.points),))
    return stepper.ask(task, trial), jax.random.key_data(keys)


def _tell(stepper: Stepper, task: Task, trial: Trial, batch: Batch, evaluation: Evaluation) -> Trial:
    assert task.history_evals is not None
    told = stepper.tell(task, trial, batch, evaluation)
    return history.with_history(task.history_evals, told, history.last_batch(trial, evaluation, batch.count))


class HostedSchedule(Schedule):
    stack: Trial | None = None

    def __init__(self, setup: Setup, parts: Parts, problem: HostProblem | None = None) -> None:
        super().__init__(setup, parts)
        self._problem = problem
        self._under_way: _UnderWay | None = None
        self.after_call: Callable[[], None] = lambda: None
        self._programs: dict[Any, Any] = {}
        with jax_context(setup):
            self._common = jax.device_put((self.stepper, setup.task), setup.devices[0])

    def capacities(self) -> tuple[int, ...]:
        return super().capacities()[:1]

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        assert self.stack is not None
        return jax.tree.map(np.asarray, pick(self.stack))

    def trial(self, index: int) -> Trial:
        return rows_of(self.snapshot(), index)

    def snapshot(self) -> Trial:
        return self.gather(lambda trials: trials)

    def restore(self, trials: Trial) -> None:
        self.stack = trials

    @property
    def started(self) -> bool:
        return self.stack is not None

    def start(self) -> Trial:
        """The stack, made on first use. Call it under the run's context."""
        if self.stack is None:
            self.stack = jax.device_get(started_trials(self.setup, self.stepper))
        return self.stack

    def _for_all_trials(self, function: Any, *stacked: Any) -> Any:
        def mapped(common: Any, *stacked: Any) -> Any:
            return jax.vmap(partial(function, *common))(*stacked)

        with jax_context(self.setup):
            args = (self._common, self.start(), *stacked)
            if function not in self._programs:
                self._programs[function] = compiled(function, mapped, args, self.setup.devices[:1])
            return self._programs[function](*args)

    def ask(self) -> Request:
        batch, keys = self._for_all_trials(_ask)
        points = np.asarray(batch.points)
        counted = np.arange(points.shape[1]) < np.asarray(batch.count)[:, None]
        return Request(points[counted], np.asarray(keys)[counted], np.nonzero(counted)[0], counted, batch)

    def _padded(self, counted: np.ndarray, evaluation: Evaluation) -> Evaluation:
        def padded(values: np.ndarray) -> np.ndarray:
            full = np.full(counted.shape + values.shape[1:], np.inf, self.setup.dtype)
            with np.errstate(over="ignore"):
                full[counted] = values
            return full

        return jax.tree.map(padded, evaluation)

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        self.stack = self._for_all_trials(_tell, request.batch, self._padded(request.counted, evaluation))

    def nothing_evaluated(self) -> Evaluation:
        """The answer to a request without points, as when partial opposition chooses none."""
        empty: Any = np.empty(0)
        if not self.parts.inequality:
            return Evaluation(empty)
        return Evaluation(
            empty, empty, empty if self.parts.equality else None, excess=empty.reshape(0, MOST_SCALES)
        )

    def _batch_under_way(self) -> _UnderWay | None:
        # Ctrl-C may come between a step and the clearing of its batch.
        under_way = self._under_way
        return under_way if under_way is not None and under_way.stack is self.stack else None

    def _begin_batch(self) -> _UnderWay:
        request = self.ask()
        self._under_way = _UnderWay(self.stack, request, Findings.none(len(request.points)))
        return self._under_way

    def advance(self, last_step: int) -> None:
        """Makes at least one call, whatever the time."""
        assert self._problem is not None
        with jax_context(self.setup):
            self.start()
        while np.any(self.running() & (self.gather(lambda trial: trial.step) < last_step)):
            _, request, findings = self._batch_under_way() or self._begin_batch()
            # When time may run out, the trials take turns.
            turns = np.argsort(np.nonzero(request.counted)[1], kind="stable")
            self._problem.work_on(
                request.points,
                request.keys,
                request.owners,
                findings,
                order=None if self.deadline == np.inf else turns,
                should_stop=self.should_pause,
                after_call=self.after_call,
            )
            if findings.checked.all():
                self.tell(request, self._problem.evaluation_of(findings))
            if self.should_pause():
                return

    def with_finished_calls(self) -> Schedule:
        """For reporting: a copy whose trials also count the finished calls of the batch under way."""
        under_way = self._batch_under_way()
        if under_way is None or self._problem is None or not under_way.findings.checked.any():
            return self
        _, request, findings = under_way
        finished = np.zeros_like(request.counted)
        finished[request.counted] = findings.checked
        count = finished.sum(axis=1, dtype=np.int32)
        found = jax.tree.map(lambda field: field[findings.checked], self._problem.evaluation_of(findings))

        # A step counts the leading rows, so the finished ones go first. Its selection is thrown away.
        leading = np.arange(finished.shape[1]) < count[:, None]
        points = np.array(request.batch.points)
        points[leading] = request.points[findings.checked]
        batch = request.batch._replace(points=points, count=count)  # type: ignore[arg-type]
        told = jax.device_get(self._for_all_trials(_tell, batch, self._padded(leading, found)))

        trials, report = self.snapshot(), copy.copy(self)
        first_values = self._padded(finished, found).value
        values = np.where((trials.phase == Phase.START)[:, None], first_values, trials.evaluation.value)
        report.stack = trials._replace(
            record=told.record,
            nfev=told.nfev,
            history=told.history,
            status=np.where(told.status == Status.TARGET, told.status, trials.status),  # type: ignore[arg-type]
            evaluation=trials.evaluation._replace(value=np.fmin(values, np.inf)),  # type: ignore[arg-type]
        )
        return report

    def finished_calls(self) -> dict[str, np.ndarray]:
        """What a checkpoint must hold beside the trials."""
        under_way = self._batch_under_way()
        if under_way is None or not under_way.findings.called.any():
            return {}
        arrays = vars(under_way.findings) | {"points": under_way.request.points}
        return {f"batch.{name}": array for name, array in arrays.items()}

    def restore_finished_calls(self, arrays: dict[str, np.ndarray]) -> None:
        if "batch.points" not in arrays:
            return
        _, request, findings = self._begin_batch()
        if arrays["batch.points"].shape == request.points.shape:
            # Another version of JAX may round a point otherwise; that one is evaluated anew.
            same = np.all(arrays["batch.points"] == request.points, axis=1)
            for name, array in vars(findings).items():
                array[same] = arrays[f"batch.{name}"][same]
