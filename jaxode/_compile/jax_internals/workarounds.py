"""Ways around behaviour of JAX that would give a wrong result, or that differs between its versions."""

import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxode._compile.jaxprs import all_constants, inner_jaxprs
from jaxode_functions._precision import enable_x64


def keep_precision_in_callbacks(lowered: Any) -> None:
    """Run a program's Python callbacks under this thread's x64 flag.

    XLA calls them on threads of its own, where JAX would round float64 arguments and results.
    """
    x64 = jax.config.values["jax_enable_x64"]

    def in_this_precision(callback: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            with enable_x64(x64):
                return callback(*args)

        return call

    # JAX offers no public hook here. Without this one, a float64 callback fails aloud.
    callbacks = getattr(lowered._lowering, "compile_args", {}).get("host_callbacks", [])
    callbacks[:] = [in_this_precision(item) if callable(item) else item for item in callbacks]


def forget_conversions(closed: Any) -> bool:
    """Make JAX convert the trace's NumPy arrays anew next time. False if one may have been out of date.

    From jax 0.10, an array's converted form is reused while any trace holds it, whatever the x64 flag
    says and whatever was written into it. Ours would break the user's float32, and theirs would round ours.
    """
    is_current, x64 = True, jax.config.values["jax_enable_x64"]
    for constant in all_constants(closed):
        if type(constant).__name__ == "TypedNdArray":
            for reference in weakref.getweakrefs(constant):
                # JAX's table drops an entry when this callback says that the array is gone.
                if type(reference.__callback__).__module__ == "nanobind":
                    reference.__callback__(reference)
                    # Only a 64-bit array in a 64-bit run is sure to be a view, and no copy.
                    is_current &= x64 and constant.dtype in (np.float64, np.int64, np.bool_)
    return is_current


def without_constants(closed: Any) -> Any:
    """The open jaxpr. From jax 0.11 it holds the constants itself, and they become its first arguments."""
    jaxpr = closed.jaxpr
    return jaxpr.replace(consts=()) if getattr(jaxpr, "consts", None) else jaxpr


def has_inner_constants(jaxpr: Any) -> bool:
    """Whether a jitted function within the trace captured an array."""
    calls = (inner for e in jaxpr.eqns if e.primitive.name == "jit" for inner in inner_jaxprs(e))
    return any(inner.consts or has_inner_constants(inner) for inner in calls)


def inlined(closed: Any, args: Any) -> list[Any]:
    """Evaluate a trace with its jitted calls opened, so that the arrays they captured come to the top."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [atom.val if hasattr(atom, "val") else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, read(equation.invars)
        if primitive.name == "jit":
            outputs = inlined(equation.params["jaxpr"], inputs)
        else:
            found = primitive.get_bind_params(equation.params)
            functions, parameters = found if isinstance(found, tuple) else ((), found)
            outputs = primitive.bind(*functions, *inputs, **parameters)
        many = primitive.multiple_results
        values.update(zip(equation.outvars, outputs if many else [outputs], strict=True))
    return read(jaxpr.outvars)
