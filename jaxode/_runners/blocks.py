"""How an accelerator's run is cut up. All of it follows from sizes, so that a run repeats.

A GPU waits for the host at each turn of a loop whose length it does not know. So steps come in blocks of a
fixed length, and only the loop over the blocks is open.
"""

import math

from jaxode._engine.cycles import may_grow, may_restart
from jaxode._problem.setup import Setup

_USUAL_BLOCK = 32
# Common lengths first, since each other length is another program.
_BLOCKS = (20, 25, *range(16, 257))

# What an accelerator moves in a second, and how often a step passes over its arrays.
_BYTES_PER_SECOND = 3e11
_PASSES = 10
_SECONDS_WORTH_A_COMPILE = 30


def _fixed_steps(setup: Setup) -> int | None:
    """The steps of every trial, if that is known beforehand."""
    task, algorithm, dim = setup.task, setup.algorithm, setup.space.dim
    rules = (task.f_tol, task.x_tol, task.patience)
    if not math.isnan(task.target) or any(rule is not None for rule in rules):
        return None
    if len(set(algorithm.size_range(dim))) > 1 or may_restart(algorithm) or may_grow(algorithm, dim):
        return None
    return math.ceil(int(task.max_evals) / setup.size)


def block_length(setup: Setup, stops_every: int | None) -> int:
    """A length that ends where a callback is due, or else where a fixed budget does."""
    if stops_every is not None:
        return max(length for length in range(1, 2 * _USUAL_BLOCK) if stops_every % length == 0)
    steps = _fixed_steps(setup)
    if steps is None:
        return _USUAL_BLOCK
    return steps if steps < min(_BLOCKS) else min(_BLOCKS, key=lambda length: -steps % length)


def is_worth_a_compile(setup: Setup, rows_saved: float, steps: float) -> bool:
    """Whether leaving that many points out of that many steps saves more time than a compile takes."""
    moved = _PASSES * rows_saved * steps * setup.space.dim * setup.dtype.itemsize
    return moved / _BYTES_PER_SECOND > _SECONDS_WORTH_A_COMPILE
