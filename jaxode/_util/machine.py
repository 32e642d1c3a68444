"""What a run can use: the devices, their precision and memory, and the cores. Only this file asks JAX."""

import functools
import os
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxode._util import checks

_NO_FLOAT64 = ("tpu", "metal")


class Machine(NamedTuple):
    """All that a plan knows about the hardware."""

    is_cpu: bool
    cores: int
    memory: int
    """Of all devices together, in bytes."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_devices() -> list[jax.Device]:
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def machine_of(devices: list[jax.Device]) -> Machine:
    is_cpu = devices[0].platform == "cpu"
    limits = [0] if is_cpu else [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices]
    return Machine(is_cpu, core_count(), int(sum(limits)) if all(limits) else _host_memory())


@functools.cache
def _host_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


def resolve_dtype(dtype: DTypeLike | None, platform: str) -> np.dtype:
    has_float64 = platform.lower() not in _NO_FLOAT64
    if dtype is None:
        return np.dtype(np.float64 if has_float64 else np.float32)
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype  # type: ignore[assignment]
    resolved = np.dtype(checks.one_of("dtype", name, ("float64", "float32")))
    if resolved == np.float64 and not has_float64:
        raise ValueError(
            f'A {platform} device has no usable float64: pass dtype="float32", or run on the CPU.'
        )
    return resolved
