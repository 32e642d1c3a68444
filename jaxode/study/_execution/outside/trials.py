"""The trials of an outside optimiser, one after the other."""

import contextlib
import random
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxode._util import npz
from jaxode.study._core import Status, jax_context
from jaxode.study._description.cell import Cell
from jaxode.study._description.fingerprint import name_of
from jaxode.study._execution.facts import code_of, facts_of
from jaxode.study._execution.outside.evaluator import Evaluator
from jaxode.study._execution.outside.objective import Objective, TrialOver
from jaxode.study._storage.outcome import Outcome

_KIND, _FORMAT_VERSION = "checkpoint of an outside optimiser", 1
_SECONDS_BETWEEN_SAVES = 1.0
_GLOBAL_GENERATORS = threading.Lock()


class OutsideError(RuntimeError):
    """An outside optimiser failed."""


def run_trials(cell: Cell, stop: threading.Event | None, progress_file: Path | None) -> Outcome:
    """Finished trials are saved in `progress_file` as they come, and are not run again."""
    code, evaluator, marks = code_of(cell), Evaluator(cell), np.unique(cell.history_evals())
    stop = stop or threading.Event()
    trials, saved_at = _saved_trials(progress_file), time.monotonic()
    while len(trials) < cell.problem.trials:
        trials.append(_trial(cell, evaluator, len(trials), marks, stop))
        is_due = time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES and len(trials) < cell.problem.trials
        if progress_file is not None and is_due:
            npz.write(progress_file, _KIND, _FORMAT_VERSION, {}, _stacked(trials))
            saved_at = time.monotonic()
    arrays, setup = _stacked(trials), evaluator.setup
    seconds = float(arrays.pop("seconds").sum())
    facts = facts_of(cell, seconds, code, device=setup.devices[0].device_kind, dtype=setup.dtype.name)
    facts["outside"] = {
        **{name: int(arrays.pop(name).sum()) for name in ("clipped", "undefined")},
        "returned": int(np.sum(arrays["status"] == Status.CONVERGED)),
    }
    error = arrays["value"] - (np.nan if facts["f_opt"] is None else facts["f_opt"])
    no_jumps = {name: np.zeros(len(trials), np.int64) for name in ("jumps", "jump_survivors")}
    return Outcome(arrays | no_jumps | {"error": error, "history_evals": marks}, facts)


def _stacked(trials: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    return {name: np.array([trial[name] for trial in trials]) for name in trials[0]}


def _saved_trials(progress_file: Path | None) -> list[dict[str, Any]]:
    """The file's name holds the cell's identity. One that is damaged is as good as none."""
    if progress_file is not None:
        with contextlib.suppress(OSError, ValueError, KeyError):
            arrays = npz.read(progress_file, _KIND, _FORMAT_VERSION)[1]
            return [{name: rows[at] for name, rows in arrays.items()} for at in range(len(arrays["value"]))]
    return []


def _trial(
    cell: Cell, evaluator: Evaluator, index: int, marks: np.ndarray, stop: threading.Event
) -> dict[str, Any]:
    optimizer, setup, budget = cell.outside(), evaluator.setup, cell.problem.max_evals
    noise = np.random.default_rng([cell.seed, index])
    seed = int(noise.integers(1, 2**31 - 1))  # it fits a C int, and some libraries take 0 for the clock
    objective = Objective(evaluator, budget, marks, noise, stop.is_set)
    bounds = np.stack([setup.space.low, setup.space.high], axis=1).astype(float)
    failure: BaseException | None = None
    with _seeded_globals(seed), jax_context(setup):
        started, tracer = time.perf_counter(), sys.gettrace()
        try:
            optimizer(objective, bounds, budget, seed)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # sys.exit too must fail this cell alone
            # Once the trial is over, any error is our own signal as the optimiser has wrapped it.
            failure = None if objective.is_over else error
        finally:
            if sys.gettrace() is not tracer:
                sys.settrace(tracer)
        seconds = time.perf_counter() - started
    objective.is_over = True
    where = f"{name_of(optimizer.function)}, in trial {index + 1} with seed {seed}"
    if stop.is_set():
        raise OutsideError(f"{where}: the study was stopped.")
    if (failure := objective.failure or failure) is not None and not isinstance(failure, TrialOver):
        raise OutsideError(f"{where}: {type(failure).__name__}: {failure}") from failure
    if not objective.evaluations:
        raise OutsideError(
            f"{where}: it returned without calling the objective, through which alone it counts."
        )
    status = Status.BUDGET if objective.evaluations == budget else Status.CONVERGED
    has_target = not np.isnan(setup.task.target)
    return {
        "value": objective.best_value,
        "x": objective.best_point,
        "nfev": objective.evaluations,
        "nit": objective.batches,
        "success": objective.has_reached_target if has_target else np.isfinite(objective.best_value),
        "status": np.int32(Status.TARGET if objective.has_reached_target else status),
        "history_best": objective.history,
        "clipped": objective.clipped,
        "undefined": objective.undefined,
        "seconds": seconds,
    }


@contextlib.contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """pycma and many others draw from the global generators, so a process runs one trial at a time."""
    with _GLOBAL_GENERATORS:
        of_python, of_numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(of_python)
            np.random.set_state(of_numpy)  # noqa: NPY002
