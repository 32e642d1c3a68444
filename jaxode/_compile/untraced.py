"""The identity of Python that is not traced: a hash of its code, and of all that the code can reach.

Installed packages count by name and version. Files, servers and the like are out of sight.
"""

import dis
import functools
import hashlib
import importlib.util
import io
import logging
import re
import site
import sys
import sysconfig
import threading
import types
import weakref
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxode_functions

_MOST_OBJECTS = 2_000_000
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, PurePath, np.dtype, re.Pattern)
# Their state changes as they are used, and says nothing about what a function computes.
_MACHINERY = (
    *(logging.Logger, Executor, io.TextIOBase, threading.Thread, threading.Event, threading.Condition),
    *(type(threading.Lock()), type(threading.RLock()), threading.Semaphore, weakref.ref),
    *(types.GetSetDescriptorType, types.MemberDescriptorType, types.TracebackType),
)
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(dict|weakref|doc|module|firstlineno|static_attributes|annotations|slotnames|repr"
    r"|abstractmethods|dataclass_fields|dataclass_params|orig_bases|parameters)__"
)
# Where an error was raised from, which differs in every trace. Every diffrax solve has such a check.
_ONLY_FOR_MESSAGES = {("equinox._errors", "stack")}


class Fingerprint(NamedTuple):
    digest: str
    unreadable: tuple[str, ...]
    """The types of objects whose state could not be read. With any, an equal digest proves nothing."""


def fingerprint(root: Any) -> Fingerprint:
    digest, unreadable = hashlib.sha256(), {}
    # Holding the objects keeps their ids from being used again.
    seen: dict[int, tuple[int, Any]] = {}
    pending = [root]
    while pending and len(seen) < _MOST_OBJECTS:
        value = pending.pop()
        if isinstance(value, _PLAIN):
            digest.update(f"{type(value).__name__} {value!r};".encode(errors="backslashreplace"))
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]};".encode())
        else:
            if not isinstance(value, tuple | frozenset | types.CodeType):  # Python shares these at will
                seen[id(value)] = len(seen), value
            try:
                parts = _parts(value)
            except Exception:  # an object can refuse in any way to show its state
                parts, unreadable[type(value).__name__] = [], True
            digest.update(f"{type(value).__name__} {len(parts)};".encode())
            pending += reversed(parts)
    return Fingerprint(digest.hexdigest(), (*unreadable, *["very many objects"] * bool(pending)))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, _MACHINERY):
        return []
    if isinstance(value, types.ModuleType):
        return _module_parts(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.BuiltinFunctionType | np.ufunc):
        return [value.__name__, getattr(value, "__self__", None)]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.partial | functools.cached_property):
        return [value.func, getattr(value, "args", None), getattr(value, "keywords", None)]
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return [jax.random.key_data(value)]
    if type(value) is np.ndarray or isinstance(value, jax.Array | np.generic | np.memmap):
        array = np.asarray(value)
        content = array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
        return [array.dtype, array.shape, content]
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        # A table's own state holds caches, which fill as it is used.
        columns = [column for _, column in value.items()] if value.ndim == 2 else [value.to_numpy()]
        return [getattr(value, "name", None), getattr(value, "index", None), *columns]
    if is_library_object(value) and hasattr(value, "__wrapped__"):  # jax.jit, staticmethod, lru_cache
        return [value.__wrapped__]
    return [type(value), *_state(value)]


def _state(value: Any) -> list[Any]:
    own = getattr(value, "__dict__", None)
    if isinstance(value, Mapping):
        return [own, *(part for pair in value.items() for part in pair)] if own else [*value.items()]
    if isinstance(value, set | frozenset):
        return sorted(fingerprint(item).digest for item in value)
    if isinstance(value, list | tuple):
        return [own, *value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [value.node_data(), value.children()]
    if not is_library_object(value) and type(value).__new__ is object.__new__:
        return [object.__getstate__(value)]  # its own `__getstate__` may leave out what matters
    # What copying would take along: it covers slots, and types written in C.
    recipe = value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of the functions defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


def closure_values(function: types.FunctionType) -> list[Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    kept = (cell for name, cell in cells if (function.__module__, name) not in _ONLY_FOR_MESSAGES)
    return [cell.cell_contents for cell in kept if cell != types.CellType()]


def _function_parts(function: types.FunctionType) -> list[Any]:
    code, namespace = function.__code__, function.__globals__
    given = [closure_values(function), function.__defaults__, function.__kwdefaults__]
    if is_library_file(code.co_filename):
        return [function.__qualname__, _version_of(function.__module__), *given]
    steps = [step for inner in codes_in(code) for step in dis.get_instructions(inner)]
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    if {"globals", "eval", "exec"} & set(names):
        names = [name for name in namespace if not name.startswith("_")]
    imported = [_imported(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
    used = {name: namespace[name] for name in names if name in namespace}
    return [code, *given, vars(function), used, imported]


def _imported(name: str) -> Any:
    """A module that a function imports when it is called. Only the user's own are imported here."""
    spec = importlib.util.find_spec(name.partition(".")[0])
    if spec is None or spec.origin in ("built-in", "frozen") or is_library_file(spec.origin or ""):
        return name
    return importlib.import_module(name)


def _module_parts(module: types.ModuleType) -> list[Any]:
    if is_library_module(module):
        return [module.__name__, _version_of(module.__name__)]
    return [{name: item for name, item in vars(module).items() if not name.startswith("__")}]


def _class_parts(kind: type) -> list[Any]:
    if _is_library_class(kind):
        return [kind.__qualname__, _version_of(kind.__module__)]
    members = {name: item for name, item in vars(kind).items() if not _BOOKKEEPING.fullmatch(name)}
    return [members, kind.__bases__]


def _version_of(module: str | None) -> str | None:
    package = (module or "").partition(".")[0]
    # Results name the versions of these themselves, and are kept across them.
    if package in ("jaxode", "jaxode_functions", "jax", "jaxlib", "numpy"):
        return None
    return str(getattr(sys.modules.get(package), "__version__", None))


def is_library_object(value: Any) -> bool:
    return _is_library_class(type(value))


def _is_library_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    # A class that a user makes by a call, as with type(), names the module that did the making.
    is_made = kind.__module__ in ("abc", "types") and getattr(module, kind.__name__, None) is not kind
    # A class written in C may name a module that has no file of its own.
    return not is_made and is_library_module(sys.modules.get(kind.__module__.partition(".")[0]))


def is_library_module(module: types.ModuleType | None) -> bool:
    if module is None:
        return False
    file = vars(module).get("__file__")
    return is_library_file(file) if file else module.__name__ in sys.builtin_module_names


@functools.cache
def is_library_file(file: str) -> bool:
    ours = [Path(__file__).parents[1], *jaxode_functions.__path__]
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *ours]
    path = Path(file)
    is_installed = bool({"site-packages", "dist-packages"} & set(path.parts))
    return file.startswith("<frozen") or is_installed or any(path.is_relative_to(str(root)) for root in roots)
