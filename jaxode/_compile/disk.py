"""Keeping compiled programs between processes, in the user's own cache folder.

An entry is found before anything of the engine is traced, so a hit costs only loading it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax

import jaxode_functions
from jaxode._compile.jax_internals import versions
from jaxode._util.warn import warn

_MAX_BYTES = 2**30
_CHECKSUM_BYTES = 32
_ON, _OFF = ("1", "on", "true", "yes"), ("0", "off", "false", "no")

_in_this_thread: ContextVar[bool | None] = ContextVar("compile_cache", default=None)
_in_this_process: bool | None = None


def compile_cache(enabled: bool = True) -> None:
    """Keep the programs that `minimize` and `Optimizer` compile on disk, for later processes.

    Studies do so by default. The variable JAXODE_COMPILE_CACHE=on does the same as this call, and
    JAXODE_COMPILE_CACHE=off forbids it everywhere.
    """
    global _in_this_process
    _in_this_process = bool(enabled)


def wanted(default: bool = False) -> bool:
    switch = os.environ.get("JAXODE_COMPILE_CACHE", "").lower()
    choices = (_in_this_thread.get(), _in_this_process, default or switch in _ON)
    return switch not in _OFF and next(choice for choice in choices if choice is not None)


@contextlib.contextmanager
def used(enabled: bool) -> Iterator[None]:
    """The switch for one block in one thread."""
    token = _in_this_thread.set(enabled)
    try:
        yield
    finally:
        _in_this_thread.reset(token)


def entry_for(digest: str, devices: list[Any]) -> Path | None:
    """Where the program with this identity is kept; None if there is no safe place."""
    import platformdirs

    folder = _prepared(platformdirs.user_cache_path("jaxode", appauthor=False) / "compiled")
    if folder is None:
        return None
    target = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    options = {
        name: value for name, value in jax.config.values.items() if isinstance(value, int | float | str)
    }
    options.pop("jax_default_device", None)
    text = repr((digest, target, _toolchain(), os.environ.get("XLA_FLAGS"), sorted(options.items())))
    return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:40]}-cache"


def _prepare_lapack() -> None:
    """JAX finds LAPACK's routines when it lowers a call to one. A loaded program would crash without them."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), "float32"))
    traced.lower(lowering_platforms=("cpu",))


def load(entry: Path, devices: list[Any]) -> Any:
    """What `store` was given, or None. An entry that is torn is compiled and written again."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        content = entry.read_bytes()
        if hashlib.sha256(content[_CHECKSUM_BYTES:]).digest() != content[:_CHECKSUM_BYTES]:
            return None
        # Only its owner can write to the folder, and an entry is machine code in any case.
        (payload, inputs, outputs), result_tree = pickle.loads(content[_CHECKSUM_BYTES:])
        if b"lapack_" in payload:
            _prepare_lapack()
        executable = deserialize_and_load(payload, inputs, outputs, devices[0].client, devices)
    except Exception:  # JAX raises many kinds, and compiling is the answer to all of them
        return None
    with contextlib.suppress(OSError):
        entry.touch()
    return executable, result_tree


def store(entry: Path, executable: Any, result_tree: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    temporary = entry.with_name(f".{uuid.uuid4().hex}-cache")
    try:
        content = pickle.dumps((serialize(executable), result_tree))
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(entry)
    except Exception:  # a full disk, or a program that JAX cannot write: the run goes on without the entry
        with contextlib.suppress(OSError):
            temporary.unlink()


def discard(entry: Path) -> None:
    with contextlib.suppress(OSError):
        entry.unlink()


@functools.cache
def _prepared(folder: Path) -> Path | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Whoever can write to the cache can run code as its user.
        if os.name == "posix" and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022):
            raise PermissionError("other users can write to it")
        _prune(folder)
    except OSError as error:
        warn(f"Compiled programs will not be kept in {folder}: {error}.")
        return None
    return folder


def _prune(folder: Path) -> None:
    """Delete the entries beyond the size limit, those unused for longest first."""
    with contextlib.suppress(FileNotFoundError):  # another run is pruning too
        entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
        total = 0
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > _MAX_BYTES:
                entry.unlink()


@functools.cache
def source_digest() -> str:
    """Identifies this jaxode more finely than its version does, as an editable install needs."""
    digest = hashlib.sha256()
    for root in (Path(__file__).parents[1], Path(jaxode_functions.__file__).parent):
        for file in sorted(root.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _toolchain() -> tuple[str, ...]:
    """Machines that share a home folder may have different processors."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor = [line for line in lines if line.lower().startswith(("flags", "features", "model"))]
    except OSError:
        processor = [platform.processor(), platform.node()]
    return source_digest(), *versions(), platform.machine(), *processor
