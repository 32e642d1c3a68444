"""Computes one cell."""

import dataclasses
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxode
from jaxode.study._core import Problem, execute, prepare
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import code_stamp
from jaxode.study._execution.outcome import facts_of, stored_constraints
from jaxode.study._execution.outside.processes import compute_outside
from jaxode.study._execution.sharing import ALONE, SharedProgram
from jaxode.study._storage.store import TRIAL_FIELDS, StoredCell


def compute(
    cell: Cell,
    stop: threading.Event | None = None,
    progress_file: Path | None = None,
    shared: SharedProgram = ALONE,
) -> StoredCell:
    """Runs a cell. Setting `stop` ends it early; such an outcome must be discarded.

    A cell that may take long saves its trials in `progress_file` as it goes, and resumes from there.
    """
    if cell.entrant.is_outside:
        return compute_outside(cell, stop, progress_file)
    objective, arguments = arguments_of(cell, shared)
    code = code_stamp(cell)
    started = time.perf_counter()
    problem, result = _minimize(objective, arguments, progress_file if cell.may_take_long else None, stop)
    return outcome_of(cell, problem, result, time.perf_counter() - started, code)


def arguments_of(cell: Cell, shared: SharedProgram = ALONE) -> tuple[Any, dict[str, Any]]:
    """The objective, and the arguments of `minimize` that decide the cell's trials."""
    objective, of_problem = cell.problem.call()
    if shared.switch is not None:
        data = shared.switch.data_for(objective.formula, objective.data)
        objective = dataclasses.replace(objective, formula=shared.switch, data=data)
    return objective, {
        "algorithm": cell.algorithm(),
        "trials": cell.problem.trials,
        "seed": cell.seed,
        "max_evals": cell.problem.max_evals,
        "dtype": cell.dtype,
        "batching": cell.batching,
        "history_evals": cell.history_evals(),
        "traces": cell.traces,
        "shared_runs": shared.grouped_runs,
        "same_code": shared.same_code,
        **of_problem,
    }


def outcome_of(
    cell: Cell, problem: Problem, result: jaxode.Result, seconds: float, code: dict[str, Any]
) -> StoredCell:
    """What is stored of a cell's result."""
    facts = facts_of(cell, seconds, code, problem)
    facts["environment"]["device"] = result.device
    f_opt = facts["f_opt"]
    value = np.asarray(result.trials.fun, dtype=float)
    evals, first_of_each = np.unique(result.history.evals, return_index=True)
    arrays = {
        "value": value,
        "error": value - (np.nan if f_opt is None else f_opt),
        **{name: np.asarray(getattr(result.trials, name)) for name in TRIAL_FIELDS[2:]},
        "x": cell.problem.stored_points(result.trials.x, result.dtype),
        "history_evals": evals,
        "history_best": np.asarray(result.history.best, dtype=float)[:, first_of_each],
        **{f"trace_{name}": values[:, first_of_each] for name, values in result.traces.items()},
    }
    if problem.is_constrained:
        arrays["violation"] = np.asarray(result.trials.violation, dtype=float)
        arrays |= stored_constraints(problem, arrays["x"])
    return StoredCell(arrays, facts | ({"traces": sorted(result.traces)} if result.traces else {}))


def _minimize(
    objective: Any, arguments: dict[str, Any], checkpoint: Path | None, stop: threading.Event | None
) -> tuple[Problem, jaxode.Result]:
    def attempt() -> tuple[Problem, jaxode.Result]:
        run = prepare(objective, checkpoint=checkpoint, progress=False, stop=stop, **arguments)
        return run.job.problem, execute(run)[0]

    try:
        return attempt()
    except (ValueError, FileNotFoundError) as error:
        if checkpoint is None or str(checkpoint) not in str(error):
            raise
    # It is damaged, from another release, or just deleted by a run that finished the cell first.
    checkpoint.unlink(missing_ok=True)
    return attempt()
