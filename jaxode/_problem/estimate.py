"""Sizes: whether a run is possible, and how much memory it takes."""

import functools
import os
from typing import Any

import jax
import numpy as np

from jaxode._util import checks
from jaxode.algorithms._base import Algorithm

# Population-sized arrays: those alive during a step, and copies of the state between segments.
_WORKING_ARRAYS = 8
_STATE_COPIES = 3
_FIXED_BYTES_PER_TRIAL = 16_000
_NO_FLOAT64 = ("tpu", "metal")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_devices() -> list[Any]:
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def resolve_dtype(dtype: Any, platform: str) -> np.dtype:
    has_float64 = platform.lower() not in _NO_FLOAT64
    if dtype is None:
        return np.dtype(np.float64 if has_float64 else np.float32)
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    resolved = np.dtype(checks.one_of("dtype", name, ("float64", "float32")))
    if resolved == np.float64 and not has_float64:
        raise ValueError(
            f'A {platform} device has no usable float64: pass dtype="float32", or run on the CPU.'
        )
    return resolved


def total_memory(devices: list[Any]) -> int:
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices]
    if all(limits) and devices[0].platform != "cpu":
        return int(sum(limits))
    return _host_memory()


@functools.cache
def _host_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


def check_budget(size: int, max_evals: int) -> None:
    if max_evals < size:
        raise ValueError(
            f"max_evals={max_evals} is below the first population, which takes {size} evaluations: "
            "raise max_evals, or lower population_size."
        )


def _what_fits(trials: int, needed: int, available: int) -> str:
    fitting = int(trials * available / needed)
    return (
        f"run at most {fitting:,} trials at a time"
        if fitting
        else "not even one fits, so use fewer dimensions"
    )


def check_program(needed: int, devices: list[Any], trials: int) -> None:
    """Refuse a compiled program that needs more bytes than each device has."""
    available = total_memory(devices[:1])
    if needed > available:
        raise ValueError(
            f"{trials:,} trials need {needed / 1e9:,.1f} GB on a device that has {available / 1e9:,.1f} GB: "
            f'{_what_fits(trials, needed, available)}, lower memory_limit, or pass dtype="float32".'
        )


def check_run(
    algorithm: Algorithm,
    *,
    dim: int,
    trials: int,
    max_evals: int,
    dtype: Any = None,
    at_once: int | None = None,
) -> int:
    """Refuse impossible sizes, and return the bytes needed besides the objective's own.

    `at_once` is how many trials take a step at the same time; by default the device's usual number.
    """
    devices = run_devices()
    size = algorithm.initial_size(dim)
    check_budget(size, max_evals)
    if at_once is None:
        at_once = min(trials, core_count()) if devices[0].platform == "cpu" else trials
    size = algorithm.size_range(dim)[1]
    population = size * (dim + 2) * resolve_dtype(dtype, devices[0].platform).itemsize
    needed = (
        trials * (_STATE_COPIES * population + _FIXED_BYTES_PER_TRIAL)
        + at_once * _WORKING_ARRAYS * population
    )
    available = total_memory(devices)
    shape = f"{trials:,} trials with a population of {size:,} in {dim:,} dimensions"
    if needed > available:
        raise ValueError(
            f"{shape} need about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB: "
            f'{_what_fits(trials, needed, available)}, lower population_size, or pass dtype="float32".'
        )
    if size * dim >= 2**31:
        raise ValueError(f"{shape} pass the limit of 2**31 numbers in one population: lower population_size.")
    return needed
