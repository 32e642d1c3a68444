"""What cells share to save time: one program for a suite on a CPU, and one stack on an accelerator."""

import contextlib
import uuid
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax

from jaxode._util.machine import resolve_dtype, run_devices
from jaxode.study._core import costs, run_context, steps_alike_in_groups, suits_groups
from jaxode.study._description.cell import Cell
from jaxode.study._description.problem import ProblemSpec
from jaxode.study._description.user_code import resolve
from jaxode_functions._formulas.switch import Branch, StagedSwitch, Switch, switch_between

_FEWEST_BRANCHES, _MOST_BRANCHES = 2, 32
_MOST_CELLS_IN_A_STACK = 256
_MOST_ENTRANTS_AT_A_TIME = 12

_AnySwitch = Switch | StagedSwitch


class SharedProgram(NamedTuple):
    """How a cell shares its compiled program with other cells. It changes no trial."""

    switch: _AnySwitch | None = None  # one formula for its function and others
    grouped_runs: int | None = None  # if its trials run in groups, how many cells share that program
    same_code: str | None = None  # the same for this run's cells of one algorithm with the same settings


ALONE = SharedProgram()


def shared_programs(cells: Sequence[Cell]) -> dict[Cell, SharedProgram]:
    """Give it all cells of the study, so that a shard or a resumed run compiles the same programs."""
    switches = _switches(cells)
    alike: dict[Hashable, list[Cell]] = defaultdict(list)
    for cell, switch in switches.items():
        problem = cell.problem
        if switch is not None:
            algorithm = cell.entrant.label, repr(problem.settings)
            alike[switch, algorithm, problem.dim, problem.trials, problem.max_evals].append(cell)
    keys = {kind: _group_key(first, switches[first]) for kind, (first, *_) in alike.items()}
    runs = Counter(keys[kind] for kind, together in alike.items() for _ in together if keys[kind])
    programs = dict.fromkeys(cells, ALONE)
    for kind, together in alike.items():
        program = SharedProgram(switches[together[0]], runs.get(keys[kind]), uuid.uuid4().hex)
        programs |= dict.fromkeys(together, program)
    return programs


def _is_vmapped(cell: Cell) -> bool:
    return cell.batching == "vmap" or run_devices()[0].platform != "cpu"


def _formula_key(problem: ProblemSpec) -> Hashable:
    """Problems with one key have one formula, and data of one form."""
    return (
        problem.source,
        problem.dim,
        problem.noise,
        bool(problem.shift),
        problem.rotate,
        problem.bounds is None,
    )


def _suits_a_switch(cell: Cell) -> bool:
    problem = cell.problem
    is_short = cell.work <= costs.MOST_WORK_IN_A_SWITCH and problem.dim <= costs.LARGEST_DIM_IN_A_SWITCH
    is_plain = isinstance(problem.source, str) and not problem.options and not cell.entrant.is_outside
    return is_plain and is_short and not _is_vmapped(cell)


def _switches(cells: Sequence[Cell]) -> dict[Cell, _AnySwitch | None]:
    """For the short cells of each dimension, one formula that switches between their functions."""
    branches: dict[Hashable, Branch | None] = {}
    by_dim: dict[int, dict[Branch, None]] = defaultdict(dict)
    for cell in filter(_suits_a_switch, cells):
        key = _formula_key(cell.problem)
        if key not in branches:
            function = cell.problem.function()
            # Constraints and integers are compiled in, so such a function could share no program.
            is_alone = function.noisy or function.constrained or function.integrality is not None
            branch = branches[key] = None if is_alone else Branch.of(function.formula, function.data)
            if branch is not None:
                by_dim[function.dim][branch] = None
    switches: dict[tuple[int, Branch | None], _AnySwitch] = {}
    for dim, found in by_dim.items():
        listed, length = list(found), -(-len(found) // -(-len(found) // _MOST_BRANCHES))
        for together in (listed[at : at + length] for at in range(0, len(listed), length)):
            if len(together) >= _FEWEST_BRANCHES:
                switches |= dict.fromkeys(((dim, branch) for branch in together), switch_between(together))
    return {
        cell: switches.get((cell.problem.dim, branches[_formula_key(cell.problem)]))
        if _suits_a_switch(cell)
        else None
        for cell in cells
    }


def _group_key(cell: Cell, switch: _AnySwitch | None) -> Hashable | None:
    """Cells with one key can run their trials in groups with one program. None if groups do not suit it."""
    problem, dim = cell.problem, cell.problem.dim
    algorithm, dtype = cell.algorithm(), resolve_dtype(cell.dtype, "cpu")
    # Code that cannot be traced is reported by its cell.
    with contextlib.suppress(Exception), run_context(dtype, run_devices()[0]):
        if suits_groups(algorithm, dim, problem.trials) and steps_alike_in_groups(algorithm, dim, dtype):
            return switch, str(jax.tree.structure(algorithm)), dim, problem.trials, problem.max_evals
    return None


def _stack_key(cell: Cell) -> Hashable | None:
    """Cells with one key are likely to differ only in numbers. Their traces decide."""
    problem = cell.problem
    if not _is_vmapped(cell) or problem.options.get("host") or cell.entrant.is_outside:
        return None
    source = problem.source if isinstance(problem.source, str) else id(resolve(problem.source))
    form = str(jax.tree.structure(cell.algorithm()))
    return _formula_key(replace(problem, source=source)), form, problem.trials, problem.max_evals


def in_stacks(cells: Sequence[Cell]) -> Iterator[list[Cell]]:
    """The cells in groups that may share a stack, in the order of each group's first.

    Many entrants run a few at a time, since the programs of all would not stay in memory.
    """
    places = {label: place for place, label in enumerate(dict.fromkeys(c.entrant.label for c in cells))}
    groups: dict[Hashable, list[Cell]] = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: places[cell.entrant.label] // _MOST_ENTRANTS_AT_A_TIME):
        groups[_stack_key(cell) or cell].append(cell)
    for group in groups.values():
        yield from (
            group[at : at + _MOST_CELLS_IN_A_STACK] for at in range(0, len(group), _MOST_CELLS_IN_A_STACK)
        )
