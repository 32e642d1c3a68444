"""Saving a run's trials, and resuming them only into the same run."""

import hashlib
import os
import sys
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
from jaxode._problem.objective import TracedObjective
from jaxode._problem.search import Job
from jaxode._problem.variables import Choice, text_of
from jaxode._runners.runner import Runner, rows_of, traced_parts
from jaxode._runners.stepper import code_identity
from jaxode._storage.extension import reopened, with_longer_history
from jaxode._storage.names import UNFINISHED_WORK, filled, named
from jaxode._util import npz
from jaxode._util.warn import warn
from jaxode.algorithms._traits import has_users_code

_FORMAT_VERSION = 3
_PROBE_POINTS = 8
_LEAST_SECONDS_BETWEEN = 1.0
_MOST_SHARE_SAVING = 0.05
_SLOW_CALL_SECONDS, _SLOW_CALL_IN_SAVES = 0.02, 10

_ARRAYS_BY_ARGUMENT = {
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


def _identity(job: Job) -> dict[str, Any]:
    """Everything that shapes the run, except the user's code, under the names that users know."""
    problem, algorithm, params, objective = job.problem, job.algorithm, job.params, job.problem.objective
    identity = {"dimension": problem.bounds.dim, "algorithm": algorithm.name, **algorithm.settings()}
    for name, value in vars(algorithm).items():
        if callable(value) and name not in ("opposition", "initializer", "strategy"):
            identity[name] = [round(float(value(share)), 5) for share in np.linspace(0, 1, 11)]
    bounds, dropped = problem.bounds, list(problem.encoding.dropped) if problem.encoding else []
    identity["Log, Integer or Choice"] = bounds.variables and _digest(text_of(bounds.variables))
    identity["fixed variables"] = _digest((np.array(dropped), bounds.low[dropped])) if dropped else None
    identity |= {"population_size": job.size, "trials": job.trials, "seed": job.seed}
    identity["earlier budgets"] = list(job.search.earlier_budgets) or None
    identity["traces"] = params.quantities and list(params.quantities.names or ["all"])
    identity |= {"dtype": problem.dtype.name, "maximize": problem.maximize, "max_evals": job.max_evals}
    for name, value in params.rules._asdict().items():
        identity[name] = None if value is None or np.isnan(value) else value.item()
    for name, fields in _ARRAYS_BY_ARGUMENT.items():
        identity[name] = _digest([getattr(params, field) for field in fields])
    if isinstance(objective, TracedObjective):
        args, limits, tolerance, _ = objective.data
        # A benchmark's arrays may be laid out otherwise in a later release; its values identify it.
        all_args = (args if isinstance(objective.code.function, Code) else (), objective.trial_args)
    else:
        limits = tuple(constraint.limits for constraint in problem.constraints)
        all_args, tolerance = (problem.args, problem.trial_args), problem.equality_tol if limits else None
    return identity | {
        "host": not isinstance(objective, TracedObjective),
        "noisy": problem.noisy,
        "args": _digest(all_args),
        "constraints": _digest((limits, tolerance)),
    }


def _code_of(job: Job) -> dict[str, str | None]:
    """The identities of the user's traced code, with None where there is none."""
    problem = job.problem
    code: dict[str, str | None] = dict.fromkeys(("objective", "algorithm", "algorithm source"))
    if isinstance(problem.objective, TracedObjective) and problem.objective.has_users_code:
        code["objective"] = problem.objective.identity().digest
    if has_users_code(job.algorithm):
        with problem.context():
            code["algorithm"] = code_identity(job.algorithm, problem.dim, problem.dtype).digest
        code["algorithm source"] = fingerprint(job.algorithm).digest
    return code | {"tracer": tracer_version()}


def _agree(a: Any, b: Any, dtype: np.dtype) -> bool:
    """Equal up to what another device or compiler may change."""
    return bool(np.allclose(a, b, rtol=1e-9 if dtype == np.float64 else 1e-4, atol=0, equal_nan=True))


def _without_relaxation(job: Job) -> dict[str, np.ndarray]:
    """Trials of format 1 go on as they began: with their inequalities unscaled, and never relaxed."""
    ones = np.ones((job.trials, MOST_SCALES), job.problem.dtype)
    return {
        "trial.band.scales": ones,
        "trial.band.level": 0 * ones[:, 0],
        "trial.band.since": np.inf * ones[:, 0],
    }


def _stored_run(path: str | os.PathLike[str] | None) -> dict[str, Any]:
    try:
        return {} if path is None else dict(npz.read(path, "checkpoint", sys.maxsize)[0]["run"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # There is no file yet, or resuming will say what is wrong with it.


def stored_algorithm(path: str | os.PathLike[str] | None) -> str | None:
    """The name of the algorithm that a checkpoint's run began with."""
    return _stored_run(path).get("algorithm")


def kept_fixed(path: str | os.PathLike[str] | None) -> bool:
    """Whether the stored trials have a column for every variable, as those of earlier versions all do."""
    run = _stored_run(path)
    return bool(run) and run.get("fixed variables") is None


def earlier_budgets(path: str | os.PathLike[str] | None, max_evals: int | None) -> list[int]:
    """The budgets that a checkpoint's run has had before this one."""
    run = _stored_run(path)
    stored, earlier = run.get("max_evals"), run.get("earlier budgets") or []
    return [*earlier, stored] if isinstance(stored, int) and (max_evals or 0) > stored else earlier


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], runner: Runner) -> None:
        self._path, self._runner, self._problem = Path(path), runner, runner.problem
        if self._path.is_dir() or not os.access(self._path.parent, os.W_OK):
            raise ValueError(
                f"checkpoint must name a file in a folder that exists and can be written, got {path}."
            )
        self._identity, self._code = _identity(runner.job), _code_of(runner.job)
        self._next_save, self._last_call, self._seconds_to_save = 0.0, time.monotonic(), 0.0
        self._fingerprint = self._hash_of_python() if self._identity["host"] else self._probe()

    def _hash_of_python(self) -> np.ndarray:
        problem = self._problem
        functions: list[object] = [problem.fun, *(constraint.function for constraint in problem.constraints)]
        functions += [kind.options for kind in problem.bounds.variables or () if isinstance(kind, Choice)]
        digest, unreadable = fingerprint((functions, problem.args, problem.trial_args))
        return np.array("" if unreadable else digest)

    def _probe(self) -> np.ndarray:
        """Values at fixed points. Unlike the traced program, they are the same under every JAX version."""
        (objective, code), box = traced_parts(self._runner.job, self._runner.plan), self._problem.box

        def probe(low: jax.Array, high: jax.Array, data: Any, own_args: Any) -> Evaluation:
            point_key, noise_key = _random.split(_random.from_words(jax.numpy.zeros(2, np.uint32)))
            points = low + (high - low) * _random.uniform(point_key, (_PROBE_POINTS, len(low)), low.dtype)
            return code.evaluate(points, data, own_args, noise_key)._replace(excess=None, sides=None)

        args = (box.start_low, box.start_high, objective.data, rows_of(objective.trial_args, 0))
        with self._problem.context():
            evaluation = compiled(("probe", code), probe, args, objective.devices[:1])(*args)
        return np.concatenate([np.asarray(field) for field in jax.tree.leaves(evaluation)])

    def _same_objective(self, stored: np.ndarray, trials: Trial) -> bool:
        dtype = self._problem.dtype
        if not self._identity["host"]:
            return stored.shape == self._fingerprint.shape and _agree(stored, self._fingerprint, dtype)
        if (stored == self._fingerprint and stored != "") or not trials.nfev.any():
            return True
        if self._problem.noisy:
            if str(stored).startswith("data "):  # format 1, whose hash of the code is no longer made
                self._warn_unchecked("the noisy objective")
                return True
            return False
        # The code was edited, perhaps to mend what stopped the run. One call can only show that it differs.
        first = int(np.argmax(trials.nfev > 0))
        found = self._problem.evaluate(np.asarray(trials.best.x)[first : first + 1], first)
        violation = sum(field[0] for field in (found.inequality, found.equality) if field is not None)
        value, known_violation = rows_of(trials.best.scores, first)
        if not _agree(np.fmin(found.value[0], np.inf), value, dtype):
            return False
        if value < np.inf and not _agree(violation, known_violation or 0, dtype):
            return False
        warn(
            f"The objective or a constraint, or data that they read, may have changed since the checkpoint "
            f"{self._path} was saved. They agree at its best point, so it is resumed; delete it if the "
            "problem is now another."
        )
        return True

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
        runner, job = self._runner, self._runner.job
        header, arrays = npz.read(self._path, "checkpoint", _FORMAT_VERSION)
        with npz.reading(self._path, "checkpoint"):
            # What an earlier version did not know of was not in use. Only format 1 lacks settings that were.
            unknown = job.algorithm.settings().keys() - {"restarts"} if header["version"] == 1 else ()
            run = header["run"] | {
                name: None for name in self._identity if name not in {*header["run"], *unknown}
            }
            objective, rows = arrays["objective"], arrays["trial.points"].shape[1]
            is_finished, recorded = all(arrays["trial.status"]), arrays["trial.history"].shape[1]
        identity, gets_more = self._identity, run.get("max_evals") in job.search.earlier_budgets
        if gets_more:
            identity = identity | {name: run[name] for name in ("max_evals", "earlier budgets")}
            identity["history_evals"] = _digest([job.params.history_evals[:recorded]])  # type: ignore[index]
            arrays = with_longer_history(arrays, job)
        # The budget comes first, since a default population follows from it.
        for name, stored in sorted(run.items(), key=lambda item: item[0] != "max_evals"):
            if identity.get(name) != stored:
                self._refuse(f"{name} was {stored}, and is now {identity.get(name)}")
        if gets_more and not is_finished:
            self._refuse(
                f"max_evals was {run['max_evals']}, and can be raised only once that run has finished"
            )
        if header["version"] == 1:
            arrays = _without_relaxation(job) | arrays
        # An earlier version may have kept fewer rows.
        most = runner.plan.capacities[0]
        trials = filled(runner.shapes(min(max(rows, job.size), most)), arrays, (job.trials,))
        if trials is None:
            self._refuse("its trials have another structure")
        unfinished = {name: arrays[stored] for name, stored in UNFINISHED_WORK.items() if stored in arrays}
        whole = runner.resized(trials, most)
        runner.load(reopened(whole, job) if gets_more else whole, unfinished)
        if not self._same_objective(objective, runner.for_reporting().state() if unfinished else trials):
            self._refuse("the objective or a constraint gives other values")
        self._check_code(header.get("code", {}))
        if gets_more and (job.search.algorithm is None or trials.size is not None):
            warn(
                f"The run in {self._path} goes on from its {run['max_evals']:,} evaluations. Since "
                f"{job.algorithm.name} plans by its budget, it will not end as one begun with "
                f"{job.max_evals:,} would."
            )
        calls = self._problem.calls
        calls.failures, calls.first_failure, calls.any_succeeded = header.get("failures", (0, None, True))

    def save(self) -> None:
        began, header = time.monotonic(), {"run": self._identity, "code": self._code}
        calls = self._problem.calls
        header["failures"] = calls.failures, calls.first_failure, calls.any_succeeded  # type: ignore[assignment]
        arrays = named(self._runner.state()) | {"objective": self._fingerprint}
        arrays |= {UNFINISHED_WORK[name]: array for name, array in self._runner.unfinished_work().items()}
        npz.write(self._path, "checkpoint", _FORMAT_VERSION, header, arrays)
        self._seconds_to_save = time.monotonic() - began
        self._next_save = time.monotonic() + max(
            _LEAST_SECONDS_BETWEEN, self._seconds_to_save / _MOST_SHARE_SAVING
        )

    def save_after_call(self) -> None:
        """Every slow call of a host objective is saved at once, and quick ones when it is due."""
        if time.monotonic() - self._last_call > max(
            _SLOW_CALL_SECONDS, _SLOW_CALL_IN_SAVES * self._seconds_to_save
        ):
            self._next_save = 0
        self.save_if_due()
        self._last_call = time.monotonic()

    def save_if_due(self) -> None:
        if time.monotonic() >= self._next_save:
            self.save()
