"""Ways around behaviour of JAX that would give a wrong result, and readers of what it does not publish."""

import functools
import sys
import threading
import types
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxode._compile.jaxprs import all_constants, inner_jaxprs
from jaxode._compile.untraced import closure_values, is_library_file, is_library_module, is_library_object
from jaxode_functions._precision import enable_x64

_LIBRARY_PRIMITIVES: set[Any] = set()
_THIS_THREAD = threading.local()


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
            with equation.ctx.manager:
                outputs = primitive.bind(*functions, *inputs, **parameters)
        many = primitive.multiple_results
        values.update(zip(equation.outvars, outputs if many else [outputs], strict=True))
    return read(jaxpr.outvars)


def is_ref(value: Any) -> bool:
    """Whether it is one of JAX's mutable arrays."""
    return type(value).__name__ in ("Ref", "ArrayRef") and type(value).__module__.startswith("jax")


def with_refs_frozen(closed: Any, args: Any) -> list[Any]:
    """Evaluate a trace with a private copy of each mutable array that it captured, as that is now."""
    for effect in closed.effects:
        if type(effect).__name__ in ("WriteEffect", "AccumEffect"):
            raise TypeError("The function writes into a jax.Ref that it captured, so it keeps state.")
    with jax.core.eval_context():
        values = [item[...] if is_ref(item) else item for item in closed.consts]
    pairs = zip(closed.consts, values, strict=True)
    constants = [jax.new_ref(value) if is_ref(item) else value for item, value in pairs]
    return jax.core.eval_jaxpr(without_constants(closed), constants, *args)


def context_of(equation: Any) -> list[str]:
    """The settings of the `with` blocks around an equation that change its result. Usually none.

    Its other settings say only where and how it is computed.
    """
    if not equation.primitive.name.startswith(("random_", "threefry")):
        return []
    with equation.ctx.manager:
        return [] if jax.config.values["jax_threefry_partitionable"] else ["older threefry"]


def is_library_primitive(primitive: Any) -> bool:
    """Whether an installed module holds this primitive, so that its name says what it does."""
    for prefix in ("jax", ""):
        if primitive in _LIBRARY_PRIMITIVES:
            return True
        for name, module in sys.modules.copy().items():
            if name.startswith(prefix) and type(module) is types.ModuleType and is_library_module(module):
                members = vars(module).copy().values()
                _LIBRARY_PRIMITIVES.update(item for item in members if type(item) is type(primitive))
    return primitive in _LIBRARY_PRIMITIVES


def rules_of(primitive: Any) -> list[Any]:
    """All that defines a primitive: its own methods, and its entries in JAX's tables of rules."""
    from jax._src.interpreters import ad, batching, mlir

    by_platform = [table for _, table in sorted(mlir._platform_specific_lowerings.items())]
    tables = [mlir._lowerings, *by_platform, batching.fancy_primitive_batchers]
    tables += [getattr(batching, "primitive_batchers", None), ad.primitive_jvps, ad.primitive_transposes]
    return [
        primitive,
        *(table[primitive] for table in tables if isinstance(table, dict) and primitive in table),
    ]


def users_rules(wrapper: Any, depth: int = 16) -> list[Any]:
    """The user's own callables within the wrappers that JAX puts around a rule for a derivative."""
    if not depth:
        return []
    if isinstance(wrapper, types.FunctionType):
        if not is_library_file(wrapper.__code__.co_filename):
            return [wrapper]
        inside = closure_values(wrapper)
    elif isinstance(wrapper, tuple | list):
        inside = list(wrapper)
    elif type(wrapper).__name__ == "WrappedFun":
        inside = [wrapper.f, wrapper.transforms]
    elif isinstance(wrapper, functools.partial):
        if not str(getattr(wrapper.func, "__module__", "")).startswith("jax."):
            return [wrapper] if users_rules(wrapper.func, depth - 1) else []
        inside = [*wrapper.args, *wrapper.keywords.values()]
    elif isinstance(wrapper, types.MethodType):
        return [wrapper] if users_rules(wrapper.__func__, depth - 1) else []
    elif callable(wrapper) and not is_library_object(wrapper):
        return [wrapper]
    else:
        inside = [wrapper.__wrapped__] if callable(wrapper) and hasattr(wrapper, "__wrapped__") else []
    return [rule for item in inside for rule in users_rules(item, depth - 1)]


def count_cache_hits() -> int:
    """How many programs this thread has been given by JAX's own persistent cache since the first call."""
    _listen()
    return getattr(_THIS_THREAD, "hits", 0)


@functools.cache
def _listen() -> None:
    def note(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _THIS_THREAD.hits = getattr(_THIS_THREAD, "hits", 0) + 1

    jax.monitoring.register_event_listener(note)
