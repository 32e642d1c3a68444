"""Tracing a function as it is now, with the arrays that it captures lifted out as arguments."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxode._compile.identity import Identity, identity_of
from jaxode._compile.jax_internals import workarounds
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
    if workarounds.has_inner_constants(closed):
        outer = closed
        closed = jax.make_jaxpr(lambda *leaves: workarounds.inlined(outer, leaves))(*jax.tree.leaves(args))
    if any(map(workarounds.is_ref, closed.consts)):
        closed = jax.make_jaxpr(lambda *leaves, outer=closed: workarounds.with_refs_frozen(outer, leaves))(
            *jax.tree.leaves(args)
        )
    # A copy, since the user may write into an array while the run goes on.
    constants = tuple(item if isinstance(item, jax.Array) else np.array(item) for item in closed.consts)
    if any(isinstance(constant, jax.core.Tracer) for constant in constants):
        raise jax.errors.UnexpectedTracerError("The function reads a value that JAX is tracing.")
    jaxpr = workarounds.without_constants(closed)
    return Lifted(Code(identity_of(jaxpr, jax.tree.structure(result)), jaxpr, result), constants)


def repeats(lifted: Lifted, function: Callable[..., Any], *args: Any, again: bool = False) -> bool:
    """Whether a second trace gives the same. If not, the function keeps state or draws numbers in Python.

    It is tried once for each code, so a warm call does not pay for it, unless asked `again`.
    """

    def same_again() -> bool:
        first, second = lifted.with_values(), lift(function, *args).with_values()
        return first.digest == second.digest or not first.is_lasting

    return same_again() if again else _REPEATABLE.get(lifted.code.identity.digest, same_again)


def afresh() -> Any:
    """A context in which JAX remembers no earlier trace."""
    return _OCCASION(next(_COUNTER))


def _trace(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Any, bool]:
    with afresh():
        closed, result = jax.make_jaxpr(lambda *inputs: function(*inputs), return_shape=True)(*args)
    return closed, result, workarounds.forget_conversions(closed)
