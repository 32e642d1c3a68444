"""JAX's settings hold for one thread only. These carry them to ours, and leave the user's as they were."""

import contextlib
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar

import jax
import numpy as np

from jaxode._compile import disk
from jaxode_functions._precision import enable_x64

__all__ = ["carried", "enable_x64", "inherited_settings", "run_context", "with_settings"]

T = TypeVar("T")

# What a user may have set in a `with` block, and what changes a program's numbers.
_INHERITED = ("default_matmul_precision", "default_prng_impl", "threefry_partitionable")


def inherited_settings() -> tuple[Any, ...]:
    """The calling thread's settings, as plain values that can go to another process too."""
    return tuple(getattr(jax.config, f"jax_{name}") for name in _INHERITED)


@contextlib.contextmanager
def with_settings(settings: tuple[Any, ...]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, value in zip(_INHERITED, settings, strict=True):
            stack.enter_context(getattr(jax, name)(value))
        yield


def carried(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, to be called on another thread with this thread's settings."""
    settings, keeps_programs = inherited_settings(), disk.wanted()
    device, x64 = jax.config.values["jax_default_device"], jax.config.values["jax_enable_x64"]

    @wraps(function)
    def call(*args: Any) -> T:
        with with_settings(settings), jax.default_device(device), enable_x64(x64), disk.used(keeps_programs):
            return function(*args)

    return call


@contextlib.contextmanager
def run_context(dtype: np.dtype, device: Any) -> Iterator[None]:
    """A run's precision and device, and the usual rules of broadcasting and promotion."""
    with (
        enable_x64(dtype == np.float64),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
