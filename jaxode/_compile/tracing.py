"""Tracing a function as it is now, with the arrays that it captures lifted out as arguments."""

import dataclasses
import itertools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.jaxprs import all_constants, inner_jaxprs
from jaxode._compile.recent import RecentCache

# JAX remembers the traces of jitted functions, loop bodies and branches, with the values they read then.
# Its caches are keyed on this context too, so a value that never repeats finds none of them.
_OCCASION = jax.make_user_context()
_COUNTER = itertools.count()

_REPEATABLE: RecentCache[bool] = RecentCache(256)


@dataclasses.dataclass(frozen=True)
class Code:
    """A trace without the arrays that it captured. Codes with equal identities are equal."""

    identity: Identity
    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    result: Any = dataclasses.field(compare=False)
    """The shapes of what the function returns."""

    def __call__(self, constants: Any, *args: Any) -> Any:
        outputs = jax.core.eval_jaxpr(self.jaxpr, constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.result), outputs)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Lifted:
    """A traced function as a pytree: its code is structure, and its captured arrays are leaves."""

    code: Code = dataclasses.field(metadata={"static": True})
    constants: tuple[Any, ...]

    def __call__(self, *args: Any) -> Any:
        return self.code(self.constants, *args)

    def with_values(self) -> Identity:
        """The identity of the code together with its arrays."""
        return identity_of(self.code.identity, self.constants)


def lift(function: Callable[..., Any], *args: Any) -> Lifted:
    """Trace `function` for arguments of these shapes."""
    closed, result, reusable = _trace(function, args)
    if not reusable:
        closed, result, _ = _trace(function, args)
    if _has_inner_constants(closed):
        outer = closed
        closed = jax.make_jaxpr(lambda *leaves: _inlined(outer, leaves))(*jax.tree.leaves(args))
    # A copy, since the user may write into an array while the run goes on.
    constants = tuple(item if isinstance(item, jax.Array) else np.array(item) for item in closed.consts)
    if any(isinstance(constant, jax.core.Tracer) for constant in constants):
        raise jax.errors.UnexpectedTracerError("The function reads a value that JAX is tracing.")
    jaxpr = _without_constants(closed)
    return Lifted(Code(identity_of(jaxpr, jax.tree.structure(result)), jaxpr, result), constants)


def repeats(lifted: Lifted, function: Callable[..., Any], *args: Any) -> bool:
    """Whether a second trace gives the same. If not, the function keeps state or draws numbers in Python.

    It is tried once for each code, so a warm call does not pay for it.
    """

    def same_again() -> bool:
        first, second = lifted.with_values(), lift(function, *args).with_values()
        return first.digest == second.digest or not first.is_lasting

    return _REPEATABLE.get(lifted.code.identity.digest, same_again)


def afresh() -> Any:
    """A context in which JAX remembers no earlier trace."""
    return _OCCASION(next(_COUNTER))


def _trace(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Any, bool]:
    with afresh():
        closed, result = jax.make_jaxpr(lambda *inputs: function(*inputs), return_shape=True)(*args)
    return closed, result, _forget_conversions(closed)


def _forget_conversions(closed: Any) -> bool:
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


def _without_constants(closed: Any) -> Any:
    """The open jaxpr. From jax 0.11 it holds the constants itself, and they become its first arguments."""
    jaxpr = closed.jaxpr
    return jaxpr.replace(consts=()) if getattr(jaxpr, "consts", None) else jaxpr


def _has_inner_constants(jaxpr: Any) -> bool:
    calls = (inner for e in jaxpr.eqns if e.primitive.name == "jit" for inner in inner_jaxprs(e))
    return any(inner.consts or _has_inner_constants(inner) for inner in calls)


def _inlined(closed: Any, args: Any) -> list[Any]:
    """Evaluate a trace with its jitted calls opened, so that the arrays they captured come to the top."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [atom.val if hasattr(atom, "val") else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, read(equation.invars)
        if primitive.name == "jit":
            outputs = _inlined(equation.params["jaxpr"], inputs)
        else:
            found = primitive.get_bind_params(equation.params)
            functions, parameters = found if isinstance(found, tuple) else ((), found)
            outputs = primitive.bind(*functions, *inputs, **parameters)
        many = primitive.multiple_results
        values.update(zip(equation.outvars, outputs if many else [outputs], strict=True))
    return read(jaxpr.outvars)
