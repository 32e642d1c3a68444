"""The options of the XLA compiler that suit a loop of small steps on a CPU."""

import functools
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxode._compile.jaxprs import all_equations, makes

# The kernel library is good at matrix products, and several times slower than a fused loop at short sums.
_ALWAYS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}

# XLA stops at 256-bit vectors unless told otherwise, and tests its elementary functions at that width.
# At 512 bits the arctangent of jax 0.10 is wrong, and so is all that is built on it, complex numbers too.
# The tests vouch for the other functions up to this version.
_LAST_VERSION_TESTED_WIDE = (0, 12)
_WRONG_WHEN_WIDE = re.compile(r"a(sin|cos|tan)2?")
_ELEMENTARY = re.compile(r"a?(sin|cos|tan)[h2]?|exp.*|log.*|erf.*|pow|rsqrt|cbrt|.*gamma.*|bessel.*|zeta")

# Before this version XLA drops a barrier before it fuses, and cannot make one kernel of a loop that has one.
_FIRST_VERSION_WITH_BARRIERS = (0, 12)
_AGAINST_BARRIERS = ("cse_barrier_expander", "small-while-loop-hoisting")

_FOR_LOOPS = ("while-loop-invariant-code-motion", "simplify-while-loops", "while-loop-trip-count-annotator")

_FIRST_VERSION_WITHOUT_OLD_EMITTER = (0, 11)
_OLD_EMITTER = b"xla_cpu_disable_new_fusion_emitters"
# From the inside out: a map entry's key, xla_backend_extra_options, debug_options, executable_build_options.
_FIELD_NUMBERS = (1, 500, 3, 3)
# Each part has a cost of its own, and the usual 32 are far more than a step's kernels need.
_FEW_PARTS = {"xla_cpu_parallel_codegen_split_count": 4}


@functools.cache
def _accepts(*options: tuple[str, Any]) -> bool:
    """XLA renames its options now and then. One that it does not know costs only speed."""
    try:
        jax.jit(lambda: ()).trace().lower(lowering_platforms=("cpu",)).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _is_short_float_sum(equation: Any) -> bool:
    is_sum = equation.primitive.name == "reduce_sum"
    return is_sum and makes(equation, jnp.inexact) and not makes(equation, np.float64)


def keeps_barriers(jaxpr: Any) -> bool:
    """Whether an `optimization_barrier` will end a kernel. It does unless the loop is to be one kernel."""
    return all(equation.primitive.name != "xla_metadata_value" for equation in all_equations(jaxpr))


def cpu_options(jaxpr: Any, one_core: bool, tunes_loops: bool = True) -> dict[str, Any]:
    """The options for this program. `compiler.compiled` explains the flags."""
    equations = list(all_equations(jaxpr))
    skipped_passes = ["cpu-parallel-task-assigner"] if one_core else []
    if not tunes_loops:
        skipped_passes += _FOR_LOOPS
    if jax.dtypes.canonicalize_dtype(float) == np.float64 and not any(map(_is_short_float_sum, equations)):
        # Summing in a tree keeps a sum from fusing with its terms. Only short floats need its accuracy.
        skipped_passes.append("tree_reduction_rewriter")
    if jax.__version_info__[:2] < _FIRST_VERSION_WITH_BARRIERS and keeps_barriers(jaxpr):
        skipped_passes += _AGAINST_BARRIERS
    options = _ALWAYS | {"xla_disable_hlo_passes": ",".join(skipped_passes)}
    doubtful = _WRONG_WHEN_WIDE if jax.__version_info__[:2] <= _LAST_VERSION_TESTED_WIDE else _ELEMENTARY
    if not any(doubtful.fullmatch(e.primitive.name) or makes(e, jnp.complexfloating) for e in equations):
        options["xla_cpu_prefer_vector_width"] = 512
    return options if _accepts(*options.items()) else dict(filter(_accepts, options.items()))


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _with_option(options: Any) -> Any:
    """Protocol buffers merge a message that is appended to another."""
    message = _OLD_EMITTER
    for number in _FIELD_NUMBERS:
        message = _varint(number << 3 | 2) + _varint(len(message)) + message
    return type(options).ParseFromString(options.SerializeAsString() + message)


def _itself(backend: Any) -> Any:
    return backend


class _EmitterChoosingBackend:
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
    """`lowered.compile(options)`, with XLA's older emitter of loops where it exists.

    That takes half the time of the usual one. Its code is as fast for an adaptive algorithm's step, and
    slower for long rows of costly terms. XLA's public option for it also turns each scatter into a slow
    loop. The one that does not is an entry of a map, which JAX cannot set, so it is added to the options on
    their way to the compiler.
    """
    if jax.__version_info__[:2] >= _FIRST_VERSION_WITHOUT_OLD_EMITTER:
        return lowered.compile(options)
    arguments = lowered._lowering.compile_args
    arguments["backend"] = _EmitterChoosingBackend(arguments["backend"])
    return lowered.compile(options | _FEW_PARTS)
