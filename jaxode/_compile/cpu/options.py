"""The XLA options that suit a loop of small steps."""

import functools
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxode._compile.jaxprs import all_equations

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


@functools.cache
def _accepts(*options: tuple[str, Any]) -> bool:
    """XLA renames its options now and then. One that it does not know costs only speed."""
    try:
        jax.jit(lambda: ()).trace().lower(lowering_platforms=("cpu",)).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _makes(equation: Any, kind: Any) -> bool:
    return any(jnp.issubdtype(getattr(result.aval, "dtype", bool), kind) for result in equation.outvars)


def _is_short_float_sum(equation: Any) -> bool:
    is_sum = equation.primitive.name == "reduce_sum"
    return is_sum and _makes(equation, jnp.inexact) and not _makes(equation, np.float64)


def keeps_barriers(jaxpr: Any) -> bool:
    """Whether an `optimization_barrier` will end a kernel. It does unless the loop is to be one kernel."""
    return all(equation.primitive.name != "xla_metadata_value" for equation in all_equations(jaxpr))


def cpu_options(jaxpr: Any, one_core: bool, tunes_loops: bool = True) -> dict[str, Any]:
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
    if not any(doubtful.fullmatch(e.primitive.name) or _makes(e, jnp.complexfloating) for e in equations):
        options["xla_cpu_prefer_vector_width"] = 512
    return options if _accepts(*options.items()) else dict(filter(_accepts, options.items()))
