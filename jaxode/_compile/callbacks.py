"""Python functions that a compiled program calls as it runs."""

import dataclasses
import dis
import functools
import types
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxode._compile.untraced import closure_values, is_library_file
from jaxode_functions._precision import enable_x64

_IMMUTABLE = (bool, int, float, complex, str, bytes, np.dtype, np.generic, jax.ShapeDtypeStruct)
_DEEPEST = 12


def interchangeable(a: Any, b: Any, *, private: bool = False, depth: int = 0) -> bool:
    """Whether calling `a` does all that calling `b` would, as when both come from one `lambda`.

    Two lists are not, since a callback may add to its own; unless they are `private` to a library.
    """
    if a is b:
        return True
    if type(a) is not type(b) or depth > _DEEPEST:
        return False
    if isinstance(a, _IMMUTABLE):
        return repr(a) == repr(b)
    if isinstance(a, jax.tree_util.PyTreeDef | jax.core.ShapedArray):
        return bool(a == b)
    if isinstance(a, types.FunctionType):
        if a.__code__ is not b.__code__ or a.__globals__ is not b.__globals__ or _assigns_outside(a):
            return False
        private = is_library_file(a.__code__.co_filename)
    first, second = _ingredients(a, private), _ingredients(b, private)
    if first is None or second is None or len(first) != len(second):
        return False
    pairs = zip(first, second, strict=True)
    return all(interchangeable(x, y, private=private, depth=depth + 1) for x, y in pairs)


def _assigns_outside(function: types.FunctionType) -> bool:
    """Whether it has a `nonlocal` variable, itself or in a function within it."""
    free = set(function.__code__.co_freevars)

    def assigns(code: types.CodeType) -> bool:
        stored = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF"}
        inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
        return bool(stored & free) or any(map(assigns, inner))

    return assigns(function.__code__)


def _ingredients(value: Any, private: bool) -> tuple[Any, ...] | None:
    if isinstance(value, types.FunctionType):
        return *closure_values(value), value.__defaults__, *(value.__kwdefaults__ or {}).items()
    if isinstance(value, functools.partial):
        return value.func, value.args, *value.keywords.items()
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return getattr(value, "__func__", value.__name__), id(value.__self__)
    if isinstance(value, tuple) or (private and isinstance(value, list)):
        return tuple(value)
    if private and isinstance(value, dict):
        return tuple(value.items())
    if dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        return tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    return None


def keep_precision_in_callbacks(lowered: Any) -> None:
    """XLA calls back on threads of its own, where JAX would round float64 arguments and results."""
    x64 = jax.config.values["jax_enable_x64"]

    def in_this_precision(callback: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            with enable_x64(x64):
                return callback(*args)

        return call

    # JAX offers no public hook here. Without this one, a float64 callback fails aloud.
    callbacks = getattr(lowered._lowering, "compile_args", {}).get("host_callbacks", [])
    callbacks[:] = [in_this_precision(item) if callable(item) else item for item in callbacks]
