"""The accelerators' schedule: one vmapped step for all trials, whose state stays on the devices."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax

from jaxode._compile.recent import signature
from jaxode._engine.state import Trial
from jaxode._problem.compiled import CompiledProblem
from jaxode._problem.setup import Setup
from jaxode._runners import programs
from jaxode._runners.schedule import Progress, Schedule, in_background, jax_context, rows_of
from jaxode._runners.stack import Member, Stack


class VmappedSchedule(Schedule):
    """One run's part of a stack. It has the stack to itself, unless `share_a_stack` gives it company."""

    in_lockstep = True

    def __init__(self, setup: Setup, problem: CompiledProblem) -> None:
        super().__init__(setup, problem.objective.parts)
        shared = programs.Shared(self.stepper, setup.task, problem.data)
        self.member = Member(setup, shared, problem.trial_args)
        self.objective = problem.objective
        self.stack, self.place = Stack(self.objective, self.stages, [self.member]), 0

    def form(self) -> Hashable:
        """Runs of equal form differ only in numbers, and can share a stack."""
        setup, arguments = self.setup, (self.member.shared, self.member.trial_args)
        return self.objective, signature(arguments), setup.trials, int(setup.task.max_evals)

    def advance(self, last_step: int) -> None:
        in_background(
            self.setup, [lambda: self.stack.advance(last_step, self.stops_every, self.should_pause)]
        )

    def progress(self) -> Progress:
        return self.stack.progress

    def gather(self, pick: Callable[[Trial], Any]) -> Any:
        return self.stack.gather(pick, self.place)

    def trial(self, index: int) -> Trial:
        return rows_of(self.snapshot(), index)

    def snapshot(self) -> Trial:
        with jax_context(self.setup):
            return self.stack.snapshot(self.place)

    def restore(self, trials: Trial) -> None:
        self.stack.restore(self.place, jax.device_get(trials))

    @property
    def started(self) -> bool:
        return self.stack.has_state(self.place)


def share_a_stack(schedules: Sequence[VmappedSchedule]) -> None:
    """From now on, advancing any of these runs advances them all. They have one form, and have not begun."""
    first = schedules[0]
    stack = Stack(first.objective, first.stages, [schedule.member for schedule in schedules])
    for place, schedule in enumerate(schedules):
        schedule.stack, schedule.place = stack, place
