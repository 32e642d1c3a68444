"""Worker processes for outside optimisers. Python on threads would use one core, and share every crash."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import weakref
from pathlib import Path
from typing import Any

import cloudpickle

from jaxode._util.machine import run_devices
from jaxode.study._core import disk, enable_x64, inherited_settings, with_settings
from jaxode.study._description.cell import Cell
from jaxode.study._description.identity import code_stamp
from jaxode.study._description.user_code import Reference
from jaxode.study._execution.outside.trials import OutsideError, run_trials
from jaxode.study._storage.store import StoredCell

_LEAST_EVALUATIONS = 200_000  # these take about as long as a process needs to start, or longer
_IDLE: "weakref.WeakKeyDictionary[threading.Event, list[_OutsideWorker]]" = weakref.WeakKeyDictionary()


def compute_outside(cell: Cell, stop: threading.Event | None, progress_file: Path | None) -> StoredCell:
    """Runs the cell, in a worker process if that pays. Workers end when `stop` is set; Dask passes none."""
    is_long = cell.problem.trials * cell.problem.max_evals >= _LEAST_EVALUATIONS
    is_worth_it = is_long or isinstance(cell.entrant.kind, Reference)
    outcome = None
    if stop is not None and is_worth_it and run_devices()[0].platform == "cpu":
        outcome = _in_a_worker(cell, stop, progress_file)
    return run_trials(cell, stop, progress_file) if outcome is None else outcome


def _in_a_worker(cell: Cell, stop: threading.Event, progress_file: Path | None) -> StoredCell | None:
    """The cell's outcome from a worker process, or None if its code cannot reach one unchanged."""
    try:
        job = cloudpickle.dumps((cell, progress_file, code_stamp(cell), inherited_settings(), disk.wanted()))
    except Exception:  # an object can refuse in any way to be pickled
        return None
    idle = _IDLE.setdefault(stop, [])
    try:
        worker = idle.pop()
    except IndexError:
        worker = _OutsideWorker(stop)
    answer = worker.answer(job)
    if isinstance(answer, Exception):
        worker.end()  # a failed optimiser may have left anything behind
        raise answer
    idle.append(worker)
    return answer


class _OutsideWorker:
    def __init__(self, stop: threading.Event) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "JAX_PLATFORMS": "cpu"},
            start_new_session=True,  # Ctrl-C is for the study to handle
        )

        def end_with_the_run() -> None:
            stop.wait()
            self.end()

        threading.Thread(target=end_with_the_run, daemon=True).start()

    def answer(self, job: bytes) -> StoredCell | Exception | None:
        jobs, answers = self._process.stdin, self._process.stdout
        assert jobs is not None and answers is not None
        try:
            pickle.dump(job, jobs)
            jobs.flush()
            return pickle.load(answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.end()
            return OutsideError(f"The optimiser ended its process, with status {self._process.returncode}.")

    def end(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._process:  # closes the pipes, and waits
            pass


def serve() -> None:
    """A worker's life: it answers jobs until the study's process closes the pipe or dies."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an optimiser prints must not reach the pipe
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(Exception):
            while True:
                jobs.put(pickle.load(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer = _answer(jobs.get())
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _answer(job: bytes) -> Any:
    try:
        with enable_x64():  # or float64 JAX arrays would be rounded
            cell, progress_file, source, settings, keeps_programs = pickle.loads(job)
        if code_stamp(cell) != source:  # a module was edited after the study had imported it
            return None
    except Exception:
        return None
    try:
        with with_settings(settings), disk.used(keeps_programs):
            return run_trials(cell, None, progress_file)
    except Exception as error:
        is_portable = type(error) is OutsideError or type(error).__module__ == "builtins"
        sent = error if is_portable else OutsideError(f"{type(error).__name__}: {error}")
        sent.add_note("".join(traceback.format_exception(error)))  # a traceback cannot be pickled
        return sent
