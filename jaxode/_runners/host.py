"""The runner for objectives that run outside JAX: compiled `ask` and `tell`, with Python in between."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxode import _random
from jaxode._compile.compiler import compiled
from jaxode._engine import history
from jaxode._engine.state import (
    Batch,
    Evaluation,
    Phase,
    Purpose,
    Status,
    StepParameters,
    Trial,
)
from jaxode._problem.host import Findings, HostObjective
from jaxode._problem.search import Job
from jaxode._runners.plan import Plan
from jaxode._runners.runner import Runner, Watch
from jaxode._runners.stepper import Stepper


class Request(NamedTuple):
    """The points that count in one step of all trials, with each one's noise key and trial."""

    points: np.ndarray
    keys: np.ndarray
    owners: np.ndarray
    counted: np.ndarray
    batch: Batch


class UnderWay(NamedTuple):
    """A batch that is being evaluated, and the state of the trials that asked for it."""

    trials: Trial | None
    request: Request
    findings: Findings


def _ask(stepper: Stepper, params: StepParameters, trial: Trial) -> tuple[Batch, jnp.ndarray]:
    keys = _random.jax_keys(trial.key(Purpose.NOISE), (len(trial.points),))
    return stepper.ask(params, trial), jax.random.key_data(keys)


def _tell(
    stepper: Stepper, params: StepParameters, trial: Trial, batch: Batch, evaluation: Evaluation
) -> Trial:
    told = stepper.tell(params, trial, batch, evaluation)
    return history.with_history(
        params.history_evals, told, history.last_batch(trial, evaluation, batch.count)
    )


class HostRunner(Runner):
    """Without an objective, as in an `Optimizer`, its owner fills in each batch and calls `tell`."""

    def __init__(self, job: Job, plan: Plan) -> None:
        super().__init__(job, plan)
        self._trials: Trial | None = None
        self._under_way: UnderWay | None = None
        self._programs: dict[Any, Any] = {}
        with self.problem.context():
            self._common = jax.device_put((self.stepper, job.params), self.devices[0])

    @property
    def _objective(self) -> HostObjective:
        assert isinstance(self.problem.objective, HostObjective)
        return self.problem.objective

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return jax.tree.map(np.asarray, pick(self.start()))

    def load(self, trials: Trial, unfinished: Mapping[str, np.ndarray] | None = None) -> None:
        self._trials = trials
        if not unfinished:
            return
        _, request, findings = self.begin_batch()
        if unfinished["points"].shape == request.points.shape:
            # Another version of JAX may round a point otherwise; that one is evaluated anew.
            same = np.all(unfinished["points"] == request.points, axis=1)
            for name in vars(findings).keys() & unfinished.keys():
                getattr(findings, name)[same] = unfinished[name][same]

    @property
    def started(self) -> bool:
        return self._trials is not None

    def start(self) -> Trial:
        """The trials, which are made on first use."""
        if self._trials is None:
            with self.problem.context():
                self._trials = jax.device_get(self.started_trials())
        return self._trials

    def _for_all_trials(self, function: Any, *stacked: Any) -> Any:
        def mapped(common: Any, *stacked: Any) -> Any:
            return jax.vmap(partial(function, *common))(*stacked)

        with self.problem.context():
            args = (self._common, self.start(), *stacked)
            if function not in self._programs:
                self._programs[function] = compiled(
                    function, mapped, args, self.devices, quickly=self.plan.quick_compile
                )
            return self._programs[function](*args)

    def ask(self) -> Request:
        batch, keys = self._for_all_trials(_ask)
        points = np.asarray(batch.points.block_until_ready())
        counted = np.arange(points.shape[1]) < np.asarray(batch.count)[:, None]
        return Request(points[counted], np.asarray(keys)[counted], np.nonzero(counted)[0], counted, batch)

    def _padded(self, counted: np.ndarray, evaluation: Evaluation) -> Evaluation:
        def padded(values: np.ndarray) -> np.ndarray:
            full = np.full(counted.shape + values.shape[1:], np.inf, self.problem.dtype)
            with np.errstate(over="ignore"):
                full[counted] = values
            return full

        return jax.tree.map(padded, evaluation)

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        told = self._for_all_trials(_tell, request.batch, self._padded(request.counted, evaluation))
        told.step.block_until_ready()  # after a failed allocation this raises, where NumPy would hang
        self._trials = told

    def batch_under_way(self) -> UnderWay | None:
        # Ctrl-C may come between a step and the clearing of its batch.
        under_way = self._under_way
        return under_way if under_way is not None and under_way.trials is self._trials else None

    def begin_batch(self, request: Request | None = None) -> UnderWay:
        request = request or self.ask()
        findings = Findings.none(len(request.points), self.job.needs_sides)
        self._under_way = UnderWay(self._trials, request, findings)
        return self._under_way

    def advance(self, last_step: int, watch: Watch) -> None:
        """Makes at least one call, whatever the time."""
        while (progress := self.progress()).running and progress.step < last_step:
            _, request, findings = self.batch_under_way() or self.begin_batch()
            # When time may run out, the trials take turns.
            turns = np.argsort(np.nonzero(request.counted)[1], kind="stable") if watch.has_deadline else None
            self._objective.work_on(
                request.points,
                request.keys,
                request.owners,
                findings,
                order=turns,
                should_stop=watch.should_pause,
                after_call=watch.after_call,
            )
            if findings.checked.all():
                self.tell(request, findings.evaluation(self.problem.fields))
            if watch.should_pause():
                return

    def for_reporting(self) -> Self:
        under_way = self.batch_under_way()
        if under_way is None or not under_way.findings.checked.any():
            return self
        _, request, findings = under_way
        finished = np.zeros_like(request.counted)
        finished[request.counted] = findings.checked
        count = finished.sum(axis=1, dtype=np.int32)
        found = jax.tree.map(lambda field: field[findings.checked], findings.evaluation(self.problem.fields))

        # A step counts the leading rows, so the finished ones go first. Its selection is thrown away.
        leading = np.arange(finished.shape[1]) < count[:, None]
        points = np.array(request.batch.points)
        points[leading] = request.points[findings.checked]
        batch = request.batch._replace(points=points, count=count)  # type: ignore[arg-type]
        told = jax.device_get(self._for_all_trials(_tell, batch, self._padded(leading, found)))

        trials, report = self.state(), copy.copy(self)
        first_values = self._padded(finished, found).value
        values = np.where((trials.phase == Phase.START)[:, None], first_values, trials.evaluation.value)
        report._trials = trials._replace(
            best=told.best,
            nfev=told.nfev,
            history=told.history,
            status=np.where(told.status == Status.TARGET, told.status, trials.status),  # type: ignore[arg-type]
            evaluation=trials.evaluation._replace(value=np.fmin(values, np.inf)),  # type: ignore[arg-type]
        )
        return report

    def unfinished_work(self) -> dict[str, np.ndarray]:
        under_way = self.batch_under_way()
        if under_way is None or not under_way.findings.called.any():
            return {}
        return {name: array for name, array in vars(under_way.findings).items() if array.size} | {
            "points": under_way.request.points
        }
