"""The `Plan`: every decision on how a run executes, made by one pure function before anything is compiled."""

import dataclasses
import math
from typing import Literal

from jaxode._problem.objective import SHARE_OF_MEMORY, TracedObjective
from jaxode._problem.search import Job
from jaxode._runners import costs
from jaxode._runners.capacities import capacities_of, rows_per_member
from jaxode._util import checks
from jaxode._util.machine import Machine
from jaxode.algorithms import _traits
from jaxode.algorithms._base import Algorithm

# Common lengths first, since each other length is another program.
_BLOCKS = (20, 25, *range(16, 257))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """No field changes what a trial does, apart from rounding."""

    runner: Literal["cpu", "groups", "device", "host"]
    capacities: tuple[int, ...]
    """The row counts that the population passes through, from the largest down. Each is compiled."""
    trials_at_once: int
    group_widths: tuple[int, ...] = ()
    """The trials in a group, at each capacity."""
    block: int = 1
    """The steps that a device takes between two looks at whether any trial runs on."""
    simd_padding: int = 0
    """Coordinates, fixed at 0, that fill a point up to whole vectors."""
    chunk: int | None = None
    """The most points of one trial to evaluate at once; None for all."""
    skips_spare_rows: bool = False
    """Whether the objective leaves out most of the rows beyond the population."""
    in_one_kernel: tuple[int, ...] = ()
    """The capacities whose step is so tiny that its whole loop is to be one kernel. It skips no rows."""
    one_core: bool = True
    quick_compile: bool = False
    bytes_per_step: int = 0
    """The objective's working arrays for one trial, as far as they are known."""
    same_code: str | None = None
    """Runs with one such name have one algorithm, whose code is then traced only for the first."""
    segment_seconds: float = costs.SEGMENT_SECONDS
    segment_seconds_per_trial: float = 0.0

    def __str__(self) -> str:
        notes = {
            f"{'/'.join(map(str, self.capacities))} rows": True,
            f"{'/'.join(map(str, self.group_widths))} trials wide": self.group_widths,
            f"blocks of {self.block}": self.runner == "device",
            f"D + {self.simd_padding}": self.simd_padding,
            f"chunks of {self.chunk}": self.chunk,
            "one kernel": self.in_one_kernel,
            "quick compile": self.quick_compile,
        }
        return f"{self.runner}: " + ", ".join(note for note, applies in notes.items() if applies)


def plan_run(
    job: Job, machine: Machine, *, stops_every: int | None = None, shared_runs: int | None = None
) -> Plan:
    """`stops_every` is the steps between callbacks. `shared_runs` is how many runs of a study, this one among
    them, would share one program of groups. Give it only for an algorithm that `steps_alike_in_groups`.
    """
    algorithm, dim, objective = job.compiled_algorithm, job.problem.dim, job.problem.objective
    least, most = algorithm.size_range(dim)
    if not isinstance(objective, TracedObjective):
        return Plan(runner="host", capacities=(most,), trials_at_once=job.trials)

    on_device = job.wants_vmap or not machine.is_cpu
    at_once = job.trials if on_device else min(job.trials, machine.cores)
    working = objective.traced_bytes
    if on_device or job.search.memory_limit is not None:
        working += objective.formula_bytes()
    point_bytes = working + dim * job.problem.dtype.itemsize
    step_bytes = job.size * point_bytes
    plan = Plan(
        runner="device",
        capacities=(most,),
        trials_at_once=at_once,
        chunk=_chunk(job, machine, working * at_once, at_once),
        bytes_per_step=step_bytes,
    )
    if on_device:
        # Trials start with the rows of their first population, and take all steps with the most.
        capacities = tuple(sorted({most, algorithm.initial_size(dim)}, reverse=True))
        return dataclasses.replace(plan, capacities=capacities, block=_block(job, stops_every))

    # The number of trials has no say in this, since the emitter changes rounding.
    is_short = dim <= costs.MOST_QUICK_DIM and dim * job.max_evals <= costs.MOST_QUICK_COORDINATES
    has_loops = bool(objective.code.primitives & {"scan", "while"})
    quick = is_short and step_bytes <= costs.MOST_QUICK_BYTES and not has_loops
    seconds = job.trials * job.max_evals * costs.seconds_per_point(dim, point_bytes)
    if shared_runs and suits_groups(algorithm, dim, job.trials) and _is_plain_benchmark(job, objective):
        seconds *= shared_runs * costs.SHARE_IN_GROUPS
        capacities = capacities_of(algorithm, dim, seconds / costs.SECONDS_WORTH_A_CAPACITY_IN_GROUPS)
        return dataclasses.replace(
            plan,
            runner="groups",
            capacities=capacities,
            group_widths=tuple(_group_width(job.trials, rows * dim, machine) for rows in capacities),
            quick_compile=quick,
            segment_seconds_per_trial=costs.SEGMENT_SECONDS_PER_TRIAL["groups"],
        )

    capacities = capacities_of(algorithm, dim, seconds / costs.SECONDS_WORTH_A_CAPACITY)
    # Few programs mean many spare rows, and an objective that may be costly should not pay for them.
    most_spare = costs.MOST_SPARE_ROWS if objective.has_users_code else costs.MOST_SPARE_ROWS_OF_A_BENCHMARK
    skips = most > algorithm.initial_size(dim) or rows_per_member(capacities, least) > most_spare
    most_tiny_rows = min(costs.MOST_TINY_NUMBERS // dim, costs.MOST_TINY_BYTES // point_bytes)
    in_one_kernel = capacities if job.size <= most_tiny_rows and not skips else ()
    last = algorithm._last_capacity(dim)
    runs_to_its_end = seconds >= costs.SECONDS_WORTH_A_LAST_CAPACITY and not job.params.rules.may_stop_early
    if last and last < capacities[-1] and runs_to_its_end:
        capacities += (last,)
        if last <= most_tiny_rows and not (has_loops or objective.code.has_callbacks):
            in_one_kernel += (last,)
    return dataclasses.replace(
        plan,
        runner="cpu",
        capacities=capacities,
        simd_padding=simd_padding(algorithm, dim),
        skips_spare_rows=skips,
        in_one_kernel=in_one_kernel,
        one_core=job.trials >= machine.cores or step_bytes < costs.LEAST_BYTES_TO_SPLIT,
        quick_compile=quick,
        segment_seconds_per_trial=costs.SEGMENT_SECONDS_PER_TRIAL["cpu"],
    )


def estimate_seconds(job: Job, plan: Plan) -> float:
    """The CPU time of the whole budget, without compiling, and without the time of a user's objective."""
    problem, each = job.problem, costs.seconds_per_point(job.problem.dim)
    if _traits.allows_padding(job.algorithm):
        each *= costs.SHARE_OF_PLAIN_DE
    each *= costs.SHARE_IN_GROUPS if plan.runner == "groups" else 1
    if plan.runner == "host":
        each += costs.SECONDS_PER_PYTHON_CALL
    elif problem.benchmark is not None:
        each += costs.seconds_of_a_benchmark(problem.dim, problem.benchmark.properties)
    return job.trials * job.max_evals * each


def suits_groups(algorithm: Algorithm, dim: int, trials: int) -> bool:
    """Whether the population only shrinks, and a step has no branch that all trials would have to take."""
    least, most = algorithm.size_range(dim)
    has_moves = (
        algorithm.opposition is not None or _traits.may_restart(algorithm) or _traits.may_grow(algorithm, dim)
    )
    return trials >= costs.FEWEST_TRIALS_IN_GROUPS and least < most and not has_moves


def _is_plain_benchmark(job: Job, objective: TracedObjective) -> bool:
    problem = job.problem
    return (
        not (objective.has_users_code or problem.noisy or problem.is_constrained)
        and problem.box.integers is None
    )


def _group_width(trials: int, numbers_per_trial: int, machine: Machine) -> int:
    """The groups come in sets that keep the cores busy beside other cells."""
    in_a_set = max(2, machine.cores // costs.CELLS_AT_ONCE)
    most = max(1, costs.NUMBERS_IN_A_GROUP // numbers_per_trial)
    return math.ceil(trials / (in_a_set * math.ceil(trials / most / in_a_set)))


def simd_padding(algorithm: Algorithm, dim: int) -> int:
    """XLA's CPU kernels handle the coordinates beyond the last whole vector one by one."""
    padding, (least, most) = -dim % costs.SIMD_LANES, algorithm.size_range(dim)
    # Fewer than half a vector cost as much filled up as they do alone.
    if not 0 < padding <= costs.SIMD_LANES // 2 or not _traits.allows_padding(algorithm):
        return 0
    # A draw is known to be one for each coordinate by its width, which a draw for each member must not have.
    is_ambiguous = least <= dim + padding <= most and _traits.has_users_code(algorithm)
    return 0 if is_ambiguous or _traits.may_restart(algorithm) or algorithm.searches_locally else padding


def _chunk(job: Job, machine: Machine, least_bytes: int, at_once: int) -> int | None:
    """`least_bytes` is what one point for each trial under way takes. A chunk is a power of two."""
    given = job.search.memory_limit
    limit = SHARE_OF_MEMORY * machine.memory if given is None else checks.number("memory_limit", given, 1)
    if least_bytes * job.size <= limit:
        return None
    if least_bytes > (machine.memory if given is None else limit):
        room = f"{machine.memory:,} bytes of memory" if given is None else f"memory_limit={limit:,.0f} bytes"
        raise ValueError(
            f"One point for each of {at_once} trials at a time takes up to {least_bytes:,} bytes, "
            f"more than {room}: raise memory_limit, run fewer trials, or make the objective's arrays smaller."
        )
    return 2 ** max(0, math.floor(math.log2(limit / least_bytes)))


def _block(job: Job, stops_every: int | None) -> int:
    """A length that ends where a callback is due, or else where a fixed budget does."""
    if stops_every is not None:
        return max(length for length in range(1, 2 * costs.USUAL_BLOCK) if stops_every % length == 0)
    least, most = job.algorithm.size_range(job.problem.dim)
    if job.params.rules.may_stop_early or least < most or _traits.may_restart(job.algorithm):
        return costs.USUAL_BLOCK
    steps = math.ceil(job.max_evals / job.size)
    return steps if steps < min(_BLOCKS) else min(_BLOCKS, key=lambda length: -steps % length)
