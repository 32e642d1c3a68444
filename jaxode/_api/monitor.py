"""The `Monitor`: it advances a runner in segments, and between them reports, saves, or ends the run.

Where the segments end changes no result.
"""

import dataclasses
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxode._engine.state import Status
from jaxode._runners.costs import SEGMENT_SECONDS
from jaxode._runners.runner import Progress, Runner, Watch
from jaxode._storage.checkpoint import Checkpoint
from jaxode._storage.result import Result
from jaxode._util import checks

_MOST_GROWTH = 256
_BAR_DELAY_SECONDS = 2.0
_CPU_CLOCK_TICK = 0.02
_LAST_POSSIBLE_STEP = 2**31 - 1


@dataclasses.dataclass(eq=False, kw_only=True)
class Monitor:
    """The arguments of `minimize` that watch a run, cut it short and save it. Making one starts the clock."""

    max_time: float | None = None
    callback: Callable[[Result], object] | None = None
    callback_every: int | None = 1
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
    stop: threading.Event | None = None
    """Ends the run as a callback would, but needs no result in between."""

    def __post_init__(self) -> None:
        self.began = time.monotonic()
        if self.callback is not None and not callable(self.callback):
            raise TypeError(
                f"callback must be a function that takes the result so far, got {self.callback!r}."
            )
        seconds = (
            np.inf if self.max_time is None else checks.number("max_time", self.max_time, 0, open_below=True)
        )
        self.deadline = self.began + seconds
        every = (
            None
            if self.callback_every is None
            else checks.whole_number("callback_every", self.callback_every, 1)
        )
        self.stops_every = None if self.callback is None else every
        """Segments must end at each multiple of this many steps."""

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() > self.deadline

    def wants_to_stop(self, result_so_far: Callable[[], Result]) -> bool:
        try:
            if self.callback is not None and self.callback(result_so_far()):
                return True
        except StopIteration:
            return True
        return self.stop is not None and self.stop.is_set()

    def stop_check(self, result_so_far: Callable[[], Result], unfinished: Status) -> Callable[[], bool]:
        """For work after the search. If that is long, the callback is asked a few times a second.

        A callback that has ended the search is not asked again, and leaves that work only a moment.
        """
        due, has_ended = time.monotonic() + SEGMENT_SECONDS, False

        def should_stop() -> bool:
            nonlocal due, has_ended
            if not has_ended and time.monotonic() > due:
                has_ended = unfinished is Status.CALLBACK or self.wants_to_stop(result_so_far)
                due = time.monotonic() + SEGMENT_SECONDS
            return has_ended or self.is_overdue

        return should_stop

    def _progress_bar(self, total: int) -> Any:
        interactive = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
        if not (interactive if self.progress is None else self.progress):
            return None
        from tqdm import tqdm

        delay = _BAR_DELAY_SECONDS if self.progress is None else 0
        return tqdm(
            total=total, unit="eval", unit_scale=True, delay=delay, leave=bool(self.progress), miniters=0
        )

    def drive(
        self, runner: Runner, result_so_far: Callable[[], Result], saved: Sequence[Checkpoint]
    ) -> Status:
        """Run until every trial stops or the monitor ends them. Returns the status of those that it ended."""
        job, plan, every, has_ended = runner.job, runner.plan, self.stops_every, threading.Event()
        # A compiled first segment always completes, so that every trial has a result.
        may_pause = plan.runner == "host"
        watch = Watch(
            should_pause=lambda: has_ended.is_set() or (may_pause and self.is_overdue),
            after_call=saved[0].save_after_call if saved else lambda: None,
            has_deadline=self.deadline < np.inf,
            has_callback=every is not None,
        )
        bar = self._progress_bar(job.trials * job.max_evals)
        progress = runner.progress() if runner.started else Progress(job.trials, 0, 0)
        first_seconds = max(plan.segment_seconds, plan.segment_seconds_per_trial * progress.running)
        reached, length = progress.step, 1 if watch.has_deadline else runner.steps_within(first_seconds)
        try:
            while progress.running:
                length = length if every is None else min(length, every - reached % every)
                first, began, cpu_began = reached, time.monotonic(), time.process_time()
                reached = min(reached + length, _LAST_POSSIBLE_STEP)
                runner.advance(reached, watch)
                seconds, progress, may_pause = max(time.monotonic() - began, 1e-9), runner.progress(), True
                # A device takes its steps in whole blocks, and so may have gone further.
                reached = max(reached, progress.step) if progress.running else reached
                # On a busy machine the trials' calls alone fill the time, so they go by the CPU's clock.
                computed = (
                    seconds
                    if runner.may_sleep
                    else min(seconds, time.process_time() - cpu_began + _CPU_CLOCK_TICK)
                )
                growth = max(
                    plan.segment_seconds / seconds,
                    plan.segment_seconds_per_trial * progress.running / computed,
                )
                length = max(1, int((reached - first) * min(growth, _MOST_GROWTH)))

                if bar is not None:
                    bar.set_postfix_str(
                        f"{job.trials - progress.running}/{job.trials} trials done", refresh=False
                    )
                    bar.update(progress.spent - bar.n)
                for checkpoint in saved:
                    checkpoint.save_if_due()
                is_due = every is None or reached // every > first // every or not progress.running
                if is_due and self.wants_to_stop(result_so_far):
                    return Status.CALLBACK
                if self.is_overdue:
                    return Status.TIME
            return Status.RUNNING
        finally:
            has_ended.set()
            if bar is not None:
                bar.close()
