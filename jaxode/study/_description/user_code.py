"""Loads users' own objectives and algorithms, which a study names as `module:name`."""

import functools
import hashlib
import importlib
import importlib.util
import re
import sys
import threading
import types
from pathlib import Path
from typing import Any

from jaxode.study._core import enable_x64
from jaxode.study._errors import StudyError, suggest

_REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
_IMPORT_LOCK = threading.RLock()


class Reference:
    """`module:name`, not yet imported.

    A module beside the study is read once, here. An edit during the run then cannot slip into later
    cells, and a worker on another machine does not need the file.
    """

    def __init__(self, text: str, folder: Path) -> None:
        self.text = text
        self._module, self._path = text.split(":")
        self._roots = [folder, Path.cwd()]
        self._file = next(filter(Path.is_file, (root / f"{self._module}.py" for root in self._roots)), None)
        try:
            self._source = self._file.read_bytes() if self._file else b""
        except OSError as error:
            raise StudyError(f"Cannot read {self._file}: {error.strerror}.") from None

    def load(self) -> Any:
        try:
            found = self._import()
        except Exception as error:
            where = (
                f" Modules are looked for in {self._roots[0]}, the current folder and the installed packages."
            )
            raise StudyError(
                f"Cannot import {self._module!r} for {self.text!r}: {type(error).__name__}: {error}."
                + (where if isinstance(error, ModuleNotFoundError) else "")
            ) from error
        for name in self._path.split("."):
            if not hasattr(found, name):
                public = [known for known in dir(found) if not known.startswith("_")]
                raise StudyError(f"{self.text!r}: there is no {name!r}. {suggest(name, public)}")
            found = getattr(found, name)
        return found

    def _import(self) -> types.ModuleType:
        with _IMPORT_LOCK:
            sys.path[:0] = map(str, self._roots)
            try:
                if self._file:
                    return _execute(self._file, self._source)
                importlib.invalidate_caches()
                with enable_x64():
                    return importlib.import_module(self._module)
            finally:
                for root in self._roots:
                    sys.path.remove(str(root))


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def referenced(value: Any, folder: Path) -> Any:
    """A `Reference` for text of the form `module:name`; any other value as it is."""
    return Reference(value, folder) if is_reference(value) else value


def resolve(value: Any) -> Any:
    return value.load() if isinstance(value, Reference) else value


@functools.lru_cache(maxsize=64)
def _execute(file: Path, source: bytes) -> types.ModuleType:
    """Runs a file under a name of its own, so that neither an edit nor a namesake meets a stale module."""
    name = f"{file.stem}_{hashlib.sha256(bytes(file) + source).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    with enable_x64():  # or the module's jnp constants would be rounded to float32
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module
