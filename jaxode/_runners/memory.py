"""Refusing a run that cannot fit in memory, before it takes any."""

import jax
import numpy as np

from jaxode._compile.compiler import Program
from jaxode._compile.context import run_context
from jaxode._compile.recent import RecentCache
from jaxode._runners.stepper import plain_trial
from jaxode._util.machine import machine_of
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._traits import has_users_code

# Copies of a trial's state: those alive during a step, and those kept between segments.
_WORKING_COPIES, _KEPT_COPIES = 8, 3
_FIXED_BYTES_PER_TRIAL = 16_000
# No built-in state holds more than a few squares of rows plus dimension. Below this, tracing it is in vain.
_MOST_NUMBERS_UNMEASURED = 10**7
_STATE_BYTES: RecentCache[int] = RecentCache(256)


def _what_fits(trials: int, needed: int, available: int) -> str:
    fitting = int(trials * available / needed)
    return (
        f"run at most {fitting:,} trials at a time"
        if fitting
        else "not even one fits, so use fewer dimensions"
    )


def _own_state_bytes(algorithm: Algorithm, dim: int, dtype: np.dtype, device: jax.Device) -> int:
    def measure() -> int:
        try:
            with run_context(dtype, device):
                state = plain_trial(algorithm, dim, dtype).algorithm_state
        except Exception:  # The run itself traces `init`, and says what is wrong with it.
            return 0
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))

    return _STATE_BYTES.get((type(algorithm), repr(algorithm.settings()), dim, dtype), measure)


def check_memory(
    algorithm: Algorithm,
    dim: int,
    trials: int,
    dtype: np.dtype,
    devices: list[jax.Device],
    *,
    all_at_once: bool = False,
) -> int:
    """Refuse impossible sizes, and return the bytes needed besides the objective's own."""
    machine, rows = machine_of(devices), algorithm.size_range(dim)[1]
    copies = _KEPT_COPIES * trials + _WORKING_COPIES * (
        trials if all_at_once or not machine.is_cpu else min(trials, machine.cores)
    )
    needed = trials * _FIXED_BYTES_PER_TRIAL + copies * rows * (dim + 2) * dtype.itemsize
    may_be_large = has_users_code(algorithm) or trials * (rows + dim) ** 2 > _MOST_NUMBERS_UNMEASURED
    if may_be_large and needed <= machine.memory and rows * dim < 2**31:
        needed += copies * _own_state_bytes(algorithm, dim, dtype, devices[0])
    shape = f"{trials:,} trials with a population of {rows:,} in {dim:,} dimensions"
    if needed > machine.memory:
        raise ValueError(
            f"{shape} need about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{machine.memory / 1e9:,.1f} GB: "
            f'{_what_fits(trials, needed, machine.memory)}, lower population_size, or pass dtype="float32".'
        )
    if rows * dim >= 2**31:
        raise ValueError(f"{shape} pass the limit of 2**31 numbers in one population: lower population_size.")
    return needed


def check_program(program: Program, devices: list[jax.Device], trials: int, copies: int = 1) -> None:
    """Refuse a compiled program that, run so many times at once, needs more bytes than each device has."""
    needed, available = copies * program.bytes_needed(), machine_of(devices[:1]).memory
    if needed > available:
        raise ValueError(
            f"{trials:,} trials need {needed / 1e9:,.1f} GB of memory on a device that has "
            f"{available / 1e9:,.1f} GB: "
            f'{_what_fits(trials, needed, available)}, lower memory_limit, or pass dtype="float32".'
        )
