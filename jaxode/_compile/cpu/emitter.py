"""Compiling with XLA's older emitter of loops, which takes half the time of the usual one.

Its code is as fast for an adaptive algorithm's step, and slower for long rows of costly terms. XLA's public
option for it also turns each scatter into a slow loop. The one that does not is an entry of a map, which
JAX cannot set, so it is added to the options on their way to the compiler.
"""

from typing import Any

import jax

_FIRST_VERSION_WITHOUT_IT = (0, 11)
_OPTION = b"xla_cpu_disable_new_fusion_emitters"
# From the inside out: a map entry's key, xla_backend_extra_options, debug_options, executable_build_options.
_FIELD_NUMBERS = (1, 500, 3, 3)
# Each part has a cost of its own, and the usual 32 are far more than a step's kernels need.
_FEW_PARTS = {"xla_cpu_parallel_codegen_split_count": 4}


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _with_option(options: Any) -> Any:
    """Protocol buffers merge a message that is appended to another."""
    message = _OPTION
    for number in _FIELD_NUMBERS:
        message = _varint(number << 3 | 2) + _varint(len(message)) + message
    return type(options).ParseFromString(options.SerializeAsString() + message)


def _itself(backend: Any) -> Any:
    return backend


class _Backend:
    """Stands in for the backend during one compile."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _itself, (self._backend,)

    def compile_and_load(self, *args: Any, **keywords: Any) -> Any:
        if "compile_options" in keywords:
            keywords["compile_options"] = _with_option(keywords["compile_options"])
        return self._backend.compile_and_load(*args, **keywords)


def compiled_quickly(lowered: Any, options: dict[str, Any]) -> Any:
    """`lowered.compile(options)`, with the older emitter where XLA has it."""
    if jax.__version_info__[:2] >= _FIRST_VERSION_WITHOUT_IT:
        return lowered.compile(options)
    arguments = lowered._lowering.compile_args
    arguments["backend"] = _Backend(arguments["backend"])
    return lowered.compile(options | _FEW_PARTS)
