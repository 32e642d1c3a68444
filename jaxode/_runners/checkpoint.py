"""Saving a run's trials, and resuming them only into the same run."""

import hashlib
import os
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxode import _random
from jaxode._compile.compiler import compiled
from jaxode._compile.identity import tracer_version
from jaxode._compile.tracing import Code
from jaxode._compile.untraced import fingerprint
from jaxode._engine.state import MOST_SCALES, Evaluation, Trial
from jaxode._problem.compiled import CompiledProblem
from jaxode._problem.host import HostProblem
from jaxode._problem.setup import Setup
from jaxode._runners.hosted import HostedSchedule
from jaxode._runners.schedule import Schedule, jax_context, rows_of
from jaxode._runners.stepper import code_identity, has_users_code
from jaxode._util import npz
from jaxode._util.warn import warn

_FORMAT_VERSION = 2
_PROBE_POINTS = 8
_LEAST_SECONDS_BETWEEN = 1.0
_MOST_SHARE_SAVING = 0.05

_TASK_ARGUMENTS = {
    "bounds": ("low", "high", "start_low", "start_high"),
    "x0 or initial_population": ("first_members",),
    "integrality": ("integers",),
    "history_evals": ("history_evals",),
}


def _digest(tree: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
        digest.update(str(array.shape).encode() + (b"" if array.dtype.hasobject else array.tobytes()))
    return f"data {digest.hexdigest()[:12]}"


def _identity(setup: Setup, problem: CompiledProblem | HostProblem) -> dict[str, Any]:
    """Everything that shapes the run, except the objective's code, under the names that users know."""
    task = setup.task
    identity = {"dimension": setup.space.dim, "algorithm": setup.algorithm.name, **setup.algorithm.settings()}
    for name, value in vars(setup.algorithm).items():
        if callable(value) and name not in ("opposition", "initializer", "strategy"):
            identity[name] = [round(float(value(share)), 5) for share in np.linspace(0, 1, 11)]
    identity |= {"population_size": setup.size, "trials": setup.trials, "seed": setup.seed}
    identity["traces"] = task.traced and list(task.traced.names or ["all"])
    identity |= {"dtype": setup.dtype.name, "maximize": setup.maximize}
    for name in ("max_evals", "target", "f_tol", "x_tol", "patience"):
        value = getattr(task, name)
        identity[name] = None if value is None or np.isnan(value) else value.item()
    identity |= {
        name: _digest([getattr(task, field) for field in fields]) for name, fields in _TASK_ARGUMENTS.items()
    }
    if isinstance(problem, HostProblem):
        limits = [constraint.limits for constraint in problem.constraints]
        args, tolerance, noisy = problem.args, problem.equality_tol if limits else None, problem.noisy
    else:
        args, limits, tolerance, _ = problem.data  # type: ignore[assignment]
        noisy = problem.objective.noisy
        # A benchmark's arrays may be laid out otherwise in a later release; its values identify it.
        args = args if isinstance(problem.objective.function, Code) else ()
    return identity | {
        "host": isinstance(problem, HostProblem),
        "noisy": noisy,
        "args": _digest((args, problem.trial_args)),
        "constraints": _digest((limits, tolerance)),
    }


def _code_of(setup: Setup, problem: CompiledProblem | HostProblem) -> dict[str, str | None]:
    """The identities of the user's traced code, with None where there is none."""
    code: dict[str, str | None] = dict.fromkeys(("objective", "algorithm", "algorithm source"))
    if isinstance(problem, CompiledProblem) and problem.has_users_code:
        code["objective"] = problem.identity().digest
    if has_users_code(setup.algorithm):
        with jax_context(setup):
            code["algorithm"] = code_identity(setup.algorithm, setup.space.dim, setup.dtype).digest
        code["algorithm source"] = fingerprint(setup.algorithm).digest
    return code | {"tracer": tracer_version()}


def _agree(a: Any, b: Any, dtype: np.dtype) -> bool:
    """Equal up to what another device or compiler may change."""
    return bool(np.allclose(a, b, rtol=1e-9 if dtype == np.float64 else 1e-4, atol=0, equal_nan=True))


def _named(trials: Trial) -> dict[str, Any]:
    return {"trial" + jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(trials)}


def _without_band(setup: Setup) -> dict[str, np.ndarray]:
    """Trials saved without a verdict on bands go on as they began: unscaled, and never relaxed."""
    ones = np.ones((setup.trials, MOST_SCALES), setup.dtype)
    return {
        "trial.band.scales": ones,
        "trial.band.level": 0 * ones[:, 0],
        "trial.band.since": np.inf * ones[:, 0],
    }


class Checkpoint:
    def __init__(self, path: Any, schedule: Schedule, problem: CompiledProblem | HostProblem) -> None:
        self._path, self._schedule, self._problem = Path(path), schedule, problem
        if self._path.is_dir() or not os.access(self._path.parent, os.W_OK):
            raise ValueError(
                f"checkpoint must name a file in a folder that exists and can be written, got {path}."
            )
        self._identity = _identity(schedule.setup, problem)
        self._code = _code_of(schedule.setup, problem)
        self._next_save = 0.0
        if isinstance(problem, HostProblem):
            functions = [problem.fun, *(constraint.function for constraint in problem.constraints)]
            digest, unreadable = fingerprint((functions, problem.args, problem.trial_args))
            self._fingerprint = np.array("" if unreadable else digest)
        else:
            self._fingerprint = self._probe(problem)

    def _probe(self, problem: CompiledProblem) -> np.ndarray:
        """Values at fixed points. Unlike the traced program, they are the same under every JAX version."""
        setup, objective = self._schedule.setup, problem.objective

        def probe(low: jax.Array, high: jax.Array, data: Any, own_args: Any) -> Evaluation:
            point_key, noise_key = _random.split(_random.from_words(jax.numpy.zeros(2, np.uint32)))
            points = low + (high - low) * _random.uniform(point_key, (_PROBE_POINTS, len(low)), low.dtype)
            return objective.evaluate(points, data, own_args, noise_key)._replace(excess=None)

        args = (setup.task.start_low, setup.task.start_high, problem.data, rows_of(problem.trial_args, 0))
        with jax_context(setup):
            evaluation = compiled(("probe", objective), probe, args, setup.devices[:1])(*args)
        return np.concatenate([np.asarray(field) for field in jax.tree.leaves(evaluation)])

    def _same_objective(self, stored: np.ndarray, trials: Trial) -> bool:
        dtype = self._schedule.setup.dtype
        if not isinstance(self._problem, HostProblem):
            return stored.shape == self._fingerprint.shape and _agree(stored, self._fingerprint, dtype)
        if (stored == self._fingerprint and stored != "") or not trials.nfev.any():
            return True
        if self._problem.noisy:
            if str(stored).startswith("data "):  # format 1, whose hash of the code is no longer made
                self._warn_unchecked("the noisy objective")
                return True
            return False
        # The code was edited, perhaps to mend what stopped the run. One call tells if it is the same.
        first = int(np.argmax(trials.nfev > 0))
        found = self._problem.evaluate(
            np.asarray(trials.record.x[first : first + 1]), np.empty(0), np.array([first])
        )
        violation = sum(field[0] for field in (found.inequality, found.equality) if field is not None)
        value, known_violation = rows_of(trials.record.scores, first)
        same_value = _agree(np.fmin(found.value[0], np.inf), value, dtype)
        return same_value and (value == np.inf or _agree(violation, known_violation or 0, dtype))

    def _refuse(self, reason: str) -> None:
        raise ValueError(
            f"The checkpoint {self._path} belongs to another run: {reason}. "
            "Repeat that run's arguments to resume it, or choose another path to start afresh."
        )

    def _warn_unchecked(self, what: str) -> None:
        warn(
            f"The checkpoint {self._path} comes from another version of jaxode or JAX, and cannot show that "
            f"{what} is unchanged. It is resumed; delete it if you have edited that code."
        )

    def _check_code(self, stored: dict[str, Any]) -> None:
        """Traces can be compared only under the versions that made them."""
        code = self._code
        if stored.get("tracer") != code["tracer"]:
            # The objective has its values at fixed points to show.
            if code["algorithm source"] not in (None, stored.get("algorithm source")):
                self._warn_unchecked("the algorithm's own code")
        elif stored["objective"] != code["objective"]:
            self._refuse("the code of the objective or of a constraint, or data that it reads, has changed")
        elif stored["algorithm"] != code["algorithm"]:
            self._refuse("the algorithm's own code, or data that it reads, has changed")

    def resume(self) -> None:
        if not self._path.exists():
            return
        header, arrays = npz.read(self._path, "checkpoint", _FORMAT_VERSION)
        # What an earlier version did not know of was not in use.
        for name, stored in (dict.fromkeys(("restarts", "traces")) | header["run"]).items():
            if self._identity.get(name) != stored:
                self._refuse(f"{name} was {stored}, and is now {self._identity.get(name)}")
        stages = self._schedule.stages
        with jax_context(self._schedule.setup):
            # An earlier version may have kept fewer rows.
            rows = np.shape(arrays.get("trial.points", [[0]]))[1]
            shapes = stages.shapes(min(max(rows, self._schedule.setup.size), stages.capacities[0]))
        names = _named(shapes)
        if shapes.band is not None and "trial.band.level" not in arrays:
            arrays |= _without_band(self._schedule.setup)
        if any(name not in arrays or arrays[name].shape[1:] != shape.shape for name, shape in names.items()):
            self._refuse("its trials have another structure")
        trials = jax.tree.unflatten(jax.tree.structure(shapes), [arrays[name] for name in names])
        with jax_context(self._schedule.setup):
            trials = stages.resized(trials, stages.capacities[0])
        if isinstance(self._schedule, HostedSchedule):
            self._schedule.restore(trials)
            self._schedule.restore_finished_calls(arrays)
            evaluated = self._schedule.with_finished_calls().snapshot()
        else:
            evaluated = trials
        if not self._same_objective(arrays["objective"], evaluated):
            self._refuse("the objective or a constraint gives other values")
        self._check_code(header.get("code", {}))
        self._schedule.restore(trials)

    def save(self) -> None:
        began = time.monotonic()
        arrays = _named(self._schedule.snapshot()) | {"objective": self._fingerprint}
        if isinstance(self._schedule, HostedSchedule):
            arrays |= self._schedule.finished_calls()
        npz.write(
            self._path, "checkpoint", _FORMAT_VERSION, {"run": self._identity, "code": self._code}, arrays
        )
        ended = time.monotonic()
        self._next_save = ended + max(_LEAST_SECONDS_BETWEEN, (ended - began) / _MOST_SHARE_SAVING)

    def save_if_due(self) -> None:
        if time.monotonic() >= self._next_save:
            self.save()
