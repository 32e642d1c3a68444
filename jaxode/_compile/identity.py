"""What a trace says, as a hash that is the same in every process.

A key that is too fine costs a compile, and one that is too coarse gives a wrong answer. So every number
counts with all its bits, and whatever is not understood here counts as untraced Python.
"""

import dataclasses
import enum
import hashlib
import types
import uuid
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxode._compile import disk
from jaxode._compile.callbacks import interchangeable
from jaxode._compile.untraced import closure_values, fingerprint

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


@dataclasses.dataclass(frozen=True, eq=False)
class Identity:
    """Equal identities mean equal programs."""

    digest: str
    callbacks: tuple[Any, ...] = ()
    """They run with the program, so it matters which objects they are, and not what they hold now."""
    is_lasting: bool = True
    """False if something could not be read, and then the digest equals no other."""

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Identity)
            and self.digest == other.digest
            and interchangeable(self.callbacks, other.callbacks)
        )

    def for_storing(self) -> str | None:
        """The digest for another process, with what the callbacks hold. None where in doubt."""
        called = fingerprint(self.callbacks)
        if called.unreadable or not self.is_lasting:
            return None
        return hashlib.sha256((self.digest + called.digest).encode()).hexdigest()


def tracer_version() -> str:
    """The same code may give another trace when this changes."""
    return f"jax {jax.__version__}, jaxode {disk.source_digest()[:12]}"


def identity_of(*values: Any) -> Identity:
    """The identity of traces, arrays, and structures that hold them."""
    reader = _Reader()
    reader.read(values)
    digest = hashlib.sha256("\n".join(reader.lines).encode(errors="backslashreplace")).hexdigest()
    return Identity(digest, tuple(reader.callbacks), reader.is_lasting)


def _package_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _is_shipped(value: Any) -> bool:
    return _package_of(value) in ("jax", "jaxlib", "jaxode", "jaxode_functions", "builtins", "numpy")


class _Reader:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.callbacks: list[Any] = []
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
            self.lines.append(primitive)
            use(equation.invars)
            for name, parameter in sorted(equation.params.items()):
                if name == "callback":
                    self.callbacks.append(parameter)
                elif name not in _WITHOUT_EFFECT.get(primitive, ()):
                    self.lines.append(name)
                    self.read(parameter)
            define(equation.outvars)
        self.lines.append("returns")
        use(jaxpr.outvars)
