"""Compiling a whole loop of tiny steps as one CPU kernel, which halves the time of a step.

XLA does this by itself from jax 0.12 on. Before that, it must be asked.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from jaxode._compile.jax_internals import tricks_allowed
from jaxode._compile.jaxprs import all_equations

_FIRST_VERSION_THAT_DOES_IT = (0, 12)

# What such a kernel can hold: nothing that calls a library, as sorts and matrix products do.
_ARITHMETIC = "abs add div floor integer_pow max min mul neg rem round sign sqrt square sub"
_ELEMENTARY = "cos erf_inv exp log pow sin"
_LOGIC = "and clz eq ge gt is_finite le lt ne not or select_n shift_left shift_right_logical xor"
_SHAPES = "broadcast_in_dim concatenate dynamic_slice gather iota pad reshape slice squeeze transpose"
_REDUCTIONS = "argmax argmin reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum"
_CONTROL = "cond custom_jvp_call jit optimization_barrier while"
_OTHERS = "bitcast_convert_type convert_element_type split splitmix_output stack"
_PLAIN = frozenset(
    " ".join([_ARITHMETIC, _ELEMENTARY, _LOGIC, _SHAPES, _REDUCTIONS, _CONTROL, _OTHERS]).split()
)


def as_one_kernel(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, marked to become one kernel if it can. Call it while tracing."""
    if jax.__version_info__[:2] >= _FIRST_VERSION_THAT_DOES_IT or not tricks_allowed():
        return function(*args)
    from jax.experimental.xla_metadata import set_xla_metadata

    plain = jax.jit(lambda *inputs: function(*inputs))
    primitives = {equation.primitive.name for equation in all_equations(plain.trace(*args).jaxpr)}
    # XLA aborts the process if its optimiser leaves an argument of the kernel unused, as it does any
    # empty one. The kernel returns all the others, and the barriers keep JAX from pruning them.
    if primitives - _PLAIN or any(leaf.size == 0 for leaf in jax.tree.leaves(args)):
        return plain(*args)
    call = jax.jit(lambda *inputs: (plain(*inputs), lax.optimization_barrier(inputs)))
    (first, *others), treedef = jax.tree.flatten(call(*args))
    # The mark goes to the operation that made the array: the call.
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier(jax.tree.unflatten(treedef, [first, *others]))[0]
