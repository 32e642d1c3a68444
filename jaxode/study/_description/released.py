"""How jaxode 0.1.0 hashed users' code. It serves only to find that version's cells, and must not change."""

import dataclasses
import functools
import hashlib
import inspect
import logging
import site
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxode
import jaxode_functions
from jaxode.study._description.fingerprint import digest, name_of

# A class is hashed with the names of all its bases, and this one has been renamed since.
_NAMES_THEN: dict[type, str] = {jaxode.Algorithm.__bases__[0]: "_Settings"}


def code_hash(value: Any) -> str:
    return digest(_contents(value, {}))


def _contents(value: Any, seen: dict[int, Any]) -> Any:
    """What decides the behaviour of an object: its code, and the data and users' code that it reaches."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | Path):
        return repr(value)
    if not isinstance(value, tuple):  # Python shares equal tuples at will
        if id(value) in seen:
            return list(seen).index(id(value))
        seen[id(value)] = value
    if isinstance(value, logging.Logger):  # its state changes as it is used
        return value.name
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        data = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        return [str(array.dtype), array.shape, hashlib.sha256(data).hexdigest()]
    if isinstance(value, Mapping):
        return {str(key): _contents(item, seen) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(digest(_contents(item, {})) for item in value)
    if isinstance(value, list | tuple):
        return [_contents(item, seen) for item in value]
    return [_contents(part, seen) for part in _parts(value)]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, types.ModuleType):
        file = getattr(value, "__file__", None)
        return [Path(file).read_bytes() if file and not _is_library(file) else value.__name__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        if _is_library(value.__code__.co_filename):
            return [value.__qualname__, captured]
        used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, captured, used]
    if isinstance(value, type):
        members = {name: item for name, item in vars(value).items() if _is_users_method(item)}
        return [_NAMES_THEN.get(value, value.__qualname__), members, value.__bases__]
    if hasattr(value, "__wrapped__"):  # jax.jit and other decorators
        return [value.__wrapped__]
    if dataclasses.is_dataclass(value):
        return [type(value), {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}]
    return [type(value), name_of(value), getattr(value, "__dict__", None)]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_users_method(member: Any) -> bool:
    if not inspect.isfunction(member):
        return False
    file = member.__code__.co_filename
    return file != "<string>" and not _is_library(file)  # dataclasses generate methods in "<string>"


@functools.cache
def _is_library(file: str) -> bool:
    ours = [*jaxode.__path__, *jaxode_functions.__path__]
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages(), *ours]
    return file.startswith("<frozen") or any(Path(file).is_relative_to(root) for root in roots)
