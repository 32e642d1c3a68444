"""The identity of a trace: a hash that is the same in every process, and the callbacks that it holds.

A key that is too fine costs a compile, and one that is too coarse gives a wrong answer. So every number
counts with all its bits, and whatever is not understood here counts as untraced Python.
"""

import dataclasses
import dis
import enum
import functools
import hashlib
import types
import uuid
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxode._compile import disk
from jaxode._compile.jax_internals import versions, workarounds
from jaxode._compile.untraced import closure_values, fingerprint, is_library_file

# Names, and rules for derivatives. A program that takes a gradient is known by the gradient's own trace.
_WITHOUT_EFFECT = {
    "jit": ("name",),
    "reduce": ("computation",),
    "remat2": ("policy",),
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.dtype, enum.Enum)
_TOLD_BY_REPR = ("Mesh", "Sharding", "PartitionSpec", "UnspecifiedValue", "Device", "Primitive", "Effect")
_IMMUTABLE = (bool, int, float, complex, str, bytes, np.dtype, np.generic, jax.ShapeDtypeStruct)
_DEEPEST = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Identity:
    """Equal identities mean equal programs."""

    digest: str
    callbacks: tuple[Any, ...] = ()
    """They run with the program, so it matters which objects they are, and not what they hold now."""
    is_lasting: bool = True
    """False if something could not be read, and then the digest equals no other."""
    derivative_rules: tuple[Any, ...] = ()
    """Those of `custom_jvp` and `custom_vjp`, as JAX wraps them. The digest leaves them out."""

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Identity)
            and self.digest == other.digest
            and _interchangeable(self.callbacks, other.callbacks)
        )

    def users_rules(self) -> list[Any]:
        """The rules for derivatives that the user wrote. They matter to whatever takes a gradient."""
        return workarounds.users_rules(self.derivative_rules)

    def with_derivatives(self) -> "Identity":
        """The identity of the function together with its gradient."""
        rules = self.users_rules()
        return identity_of(self, types.SimpleNamespace(rules=rules)) if rules else self  # read as Python

    def for_storing(self) -> str | None:
        """The digest for another process, with what the callbacks hold. None where in doubt."""
        called = fingerprint(self.callbacks)
        if called.unreadable or not self.is_lasting:
            return None
        return hashlib.sha256((self.digest + called.digest).encode()).hexdigest()


def tracer_version() -> str:
    """The same code may give another trace when this changes."""
    return f"jax {versions()[0]}, jaxode {disk.source_digest()[:12]}"


def identity_of(*values: Any) -> Identity:
    """The identity of traces, arrays, and structures that hold them."""
    reader = _Reader()
    reader.read(values)
    digest = hashlib.sha256("\n".join(reader.lines).encode(errors="backslashreplace")).hexdigest()
    return Identity(digest, tuple(reader.callbacks), reader.is_lasting, tuple(reader.rules))


def _package_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _is_shipped(value: Any) -> bool:
    return _package_of(value) in ("jax", "jaxlib", "jaxode", "jaxode_functions", "builtins", "numpy")


class _Reader:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.callbacks: list[Any] = []
        self.rules: list[Any] = []
        self.is_lasting = True

    def read(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self.lines.append(repr(value))
        elif isinstance(value, tuple | list):
            self._read_all(type(value).__name__, *value)
        elif isinstance(value, Mapping):
            self._read_all("mapping", *sorted(value.items(), key=lambda item: str(item[0])))
        elif isinstance(value, Identity):
            self.lines.append(value.digest)
            self.callbacks += value.callbacks
            self.rules += value.derivative_rules
            self.is_lasting &= value.is_lasting
        elif hasattr(value, "eqns"):
            self._read_jaxpr(value)
        elif isinstance(value, jax.core.AbstractValue | jax.ShapeDtypeStruct):
            self.lines.append(str(value))
        elif isinstance(value, jax.tree_util.PyTreeDef):
            self._read_all("tree", value.node_data(), *value.children())
        elif isinstance(value, type):
            self.lines.append(f"{value.__qualname__} {getattr(value, '_fields', '')}")
        elif hasattr(value, "dtype") and hasattr(value, "shape") and _is_shipped(type(value)):
            self._read_array(value)
        elif isinstance(getattr(value, "identity", None), Identity):
            self.read(value.identity)
        elif not (_is_shipped(value) and self._read_shipped(value)):
            self._read_untraced(value)

    def _read_all(self, label: str, *parts: Any) -> None:
        self.lines.append(f"{label} {len(parts)}")
        for part in parts:
            self.read(part)

    def _read_array(self, value: Any) -> None:
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        content = np.asarray(jax.random.key_data(value) if is_key else value).tobytes()
        self.lines.append(f"{value.dtype} {value.shape} {hashlib.sha256(content).hexdigest()}")

    def _read_shipped(self, value: Any) -> bool:
        """Objects of JAX and of jaxode. Their code is known by the versions, so their data is enough."""
        kind = type(value)
        if isinstance(value, types.FunctionType):
            name = f"{value.__module__} {value.__qualname__} {value.__code__.co_firstlineno}"
            self._read_all(name, value.__defaults__, *closure_values(value))
        elif any(base.__name__.endswith(_TOLD_BY_REPR) for base in kind.__mro__):
            text = repr(value)
            self.lines.append(kind.__name__ if " at 0x" in text else text)
        elif callable(value) and hasattr(value, "__wrapped__"):
            self.read(value.__wrapped__)
        elif dataclasses.is_dataclass(value):
            fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
            self._read_all(kind.__qualname__, *fields)
        elif _is_shipped(kind) and hasattr(value, "__dict__") and not callable(value):
            self._read_all(kind.__qualname__, vars(value))
        else:
            return False
        return True

    def _read_untraced(self, value: Any) -> None:
        digest, unreadable = fingerprint(value)
        self.lines.append(uuid.uuid4().hex if unreadable else digest)
        self.is_lasting &= not unreadable

    def _read_jaxpr(self, closed: Any) -> None:
        jaxpr, numbers = getattr(closed, "jaxpr", closed), {}  # type: ignore[var-annotated]

        def define(variables: Any) -> None:
            for variable in variables:
                numbers[variable] = len(self.lines)
                self.lines.append(str(variable.aval))

        def use(atoms: Any) -> None:
            for atom in atoms:
                if hasattr(atom, "val"):
                    self.lines.append(f"{atom.aval} {np.asarray(atom.val).tobytes().hex()}")
                else:
                    self.lines.append(f"use {numbers[atom]}")

        self._read_all("jaxpr", *getattr(closed, "consts", ()))
        define([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            primitive = equation.primitive.name
            self.lines += [primitive, *workarounds.context_of(equation)]
            if not workarounds.is_library_primitive(equation.primitive):
                self._read_untraced(workarounds.rules_of(equation.primitive))
            use(equation.invars)
            for name, parameter in sorted(equation.params.items()):
                if name == "callback":
                    self.callbacks.append(parameter)
                elif name not in _WITHOUT_EFFECT.get(primitive, ()):
                    self.lines.append(name)
                    self.read(parameter)
                elif primitive.startswith("custom_"):
                    self.rules.append(parameter)
            define(equation.outvars)
        self.lines.append("returns")
        use(jaxpr.outvars)


def _interchangeable(a: Any, b: Any, *, private: bool = False, depth: int = 0) -> bool:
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
    return all(_interchangeable(x, y, private=private, depth=depth + 1) for x, y in pairs)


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
