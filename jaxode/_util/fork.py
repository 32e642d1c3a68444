"""Refusing to use JAX in a process forked after JAX had started: its threads are gone, and it would hang."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC

_owner: int | None = None
"""The process that JAX's threads belong to, once that is known."""

ADVICE = (
    'JAX cannot run in a process that was forked after JAX had started. Start the workers with "spawn": '
    'multiprocessing.get_context("spawn").Pool(), or '
    'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
)


def _has_started() -> bool:
    # JAX has no public way to ask without starting.
    bridge = getattr(getattr(jax, "_src", None), "xla_bridge", None)
    return bool(getattr(bridge, "backends_are_initialized", bool)())


def _lost_its_threads() -> bool:
    """For a JAX that the user started. A fork leaves one thread, and XLA starts several."""
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        native = len(os.listdir("/proc/self/task")) - threading.active_count()
    except (OSError, ValueError, IndexError):
        return False
    return bool(flags & _FORKED_WITHOUT_EXEC) and native == 0


def jax_is_forked() -> bool:
    global _owner
    if not _has_started() or (_owner is None and not _lost_its_threads()):
        _owner = os.getpid()
    return _owner != os.getpid()


@contextmanager
def jax_forbidden() -> Iterator[None]:
    """Plain Python runs as ever, and JAX raises an error before it compiles or runs anything."""
    with jax.no_tracing(True), jax.transfer_guard("disallow_explicit"):
        yield


def refuse_forked_jax() -> None:
    if jax_is_forked():
        raise RuntimeError(ADVICE)
