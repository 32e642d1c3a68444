"""Where a CPU's kernels begin and end, and whether a step is traced for a CPU at all.

XLA fuses all that it can into one loop over a point's coordinates. That loop makes a member's own draws
one by one, leaves the coordinates beyond the last whole vector to scalar code, and is repeated for each
reader of its result. An accelerator wants the fewest kernels, so there these functions do nothing.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")

# For fewer numbers, starting a kernel costs more than it saves.
_FEWEST_NUMBERS = 32
_FOR_ACCELERATOR = ContextVar("for_accelerator", default=False)


def for_accelerator() -> bool:
    """Whether operators are to take the form with the fewest kernels. Both forms give the same results."""
    return _FOR_ACCELERATOR.get()


@contextlib.contextmanager
def accelerator_forms(enabled: bool) -> Iterator[None]:
    token = _FOR_ACCELERATOR.set(enabled)
    try:
        yield
    finally:
        _FOR_ACCELERATOR.reset(token)


def fusion_barrier(arrays: Tree) -> Tree:
    """The same arrays, computed once and in kernels of their own."""
    if for_accelerator() or all(array.size < _FEWEST_NUMBERS for array in jax.tree.leaves(arrays)):
        return arrays
    return jax.tree.map(lax.optimization_barrier, arrays)


def flatly(function: Callable[..., Array], *arrays: Array) -> Array:
    """`function(*arrays)`, worked out on one long row. It must work element by element."""
    if for_accelerator():
        return function(*arrays)
    return fusion_barrier(function(*map(jnp.ravel, fusion_barrier(arrays)))).reshape(arrays[0].shape)


def drawn_flatly(draw: Callable[[tuple[int, ...]], Array], shape: tuple[int, ...]) -> Array:
    """`draw(shape)`, as one long row. The numbers are the same, unless points have SIMD padding."""
    return draw(shape) if for_accelerator() else fusion_barrier(draw((math.prod(shape),))).reshape(shape)
