"""Running a schedule in segments, with progress, callbacks, time limits and checkpoints between them.

Where the segments end changes no result.
"""

import dataclasses
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxode._engine.state import Status
from jaxode._runners.schedule import Progress, Schedule

_SEGMENT_SECONDS = 0.25
_MOST_GROWTH = 256
_BAR_DELAY_SECONDS = 2.0
_SLOW_CALL_SECONDS = 0.02
_SLOW_CALL_IN_SAVES = 10
_LAST_POSSIBLE_STEP = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class Controls:
    wants_to_stop: Callable[[], bool]
    callback_every: int | None
    deadline: float
    progress: bool | None
    save: Callable[[], None]


class SavesCalls:
    """Runs after each call of a host objective: saves every slow one, and quick ones when it is due."""

    def __init__(self, save: Callable[[], None], save_if_due: Callable[[], None]) -> None:
        self._save, self._save_if_due = save, save_if_due
        self._last_call, self._seconds_to_save = time.monotonic(), 0.0

    def __call__(self) -> None:
        now = time.monotonic()
        if now - self._last_call > max(_SLOW_CALL_SECONDS, _SLOW_CALL_IN_SAVES * self._seconds_to_save):
            self._save()
            self._seconds_to_save = time.monotonic() - now
        else:
            self._save_if_due()
        self._last_call = time.monotonic()


def _progress_bar(progress: bool | None, total: int) -> Any:
    interactive = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
    if not (interactive if progress is None else progress):
        return None
    from tqdm import tqdm

    delay = _BAR_DELAY_SECONDS if progress is None else 0
    return tqdm(total=total, unit="eval", unit_scale=True, delay=delay, leave=bool(progress), miniters=0)


def _show(bar: Any, progress: Progress, trials: int) -> None:
    bar.set_postfix_str(f"{trials - progress.running}/{trials} trials done", refresh=False)
    bar.update(progress.spent - bar.n)


def _segment_seconds(schedule: Schedule, progress: Progress) -> float:
    return max(_SEGMENT_SECONDS, schedule.least_seconds_per_trial * progress.running)


def drive(schedule: Schedule, controls: Controls) -> Status:
    """Run until every trial stops; the return value is the status of those that did not."""
    setup = schedule.setup
    bar = _progress_bar(controls.progress, setup.trials * int(setup.task.max_evals))
    progress = schedule.progress() if schedule.started else Progress(setup.trials, 0, 0)
    # An earlier run's pace may not hold for new args, so a time limit does not rely on it.
    length = schedule.steps_within(_segment_seconds(schedule, progress)) if controls.deadline == np.inf else 1
    reached = progress.step
    schedule.may_end_early = controls.deadline < np.inf or controls.callback_every is not None
    every = schedule.stops_every = controls.callback_every
    try:
        while progress.running:
            length = length if every is None else min(length, every - reached % every)
            first, began = reached, time.monotonic()
            reached = min(reached + length, _LAST_POSSIBLE_STEP)
            schedule.advance(reached)
            # A compiled first segment always completes, so that every trial has a result.
            schedule.deadline = controls.deadline
            elapsed, progress = time.monotonic() - began, schedule.progress()
            # An accelerator takes its steps in whole blocks, and so may have gone further.
            reached = max(reached, progress.step) if progress.running else reached
            growth = min(_MOST_GROWTH, _segment_seconds(schedule, progress) / max(elapsed, 1e-9))
            length = max(1, int((reached - first) * growth))

            if bar is not None:
                _show(bar, progress, setup.trials)
            controls.save()
            due = every is None or reached // every > first // every or not progress.running
            if due and controls.wants_to_stop():
                return Status.CALLBACK
            if time.monotonic() > controls.deadline:
                return Status.TIME
        return Status.RUNNING
    finally:
        schedule.halted.set()
        if bar is not None:
            bar.close()
