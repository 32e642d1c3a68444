"""Compiling a function ahead of time, once for each identity."""

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax

from jaxode._compile import disk
from jaxode._compile.context import carried, inherited_settings
from jaxode._compile.identity import identity_of
from jaxode._compile.jax_internals import tricks_allowed
from jaxode._compile.jax_internals.lowering import lowered_for_cpu
from jaxode._compile.jax_internals.options import compiled_quickly, cpu_options
from jaxode._compile.jax_internals.workarounds import count_cache_hits, keep_precision_in_callbacks
from jaxode._compile.recent import RecentCache, signature


class Program(NamedTuple):
    """A compiled function. The executable sees only arrays, so it holds on to none of the user's objects."""

    executable: Any
    result_tree: Any

    def __call__(self, *args: Any) -> Any:
        return self.result_tree.unflatten(self.executable(*jax.tree.leaves(args)))

    def bytes_needed(self) -> int:
        """On each device; 0 if the compiler does not say."""
        usage = self.executable.memory_analysis()
        if usage is None:
            return 0
        held = usage.argument_size_in_bytes + usage.output_size_in_bytes - usage.alias_size_in_bytes
        return int(held + usage.temp_size_in_bytes)


class _Stored:
    """An executable from the disk. A broken one fails only when run, so its first run is watched."""

    def __init__(self, executable: Any, replace: Callable[..., Any], donated: list[int]) -> None:
        self._executable, self._donated, self._lock = executable, donated, threading.Lock()
        self._replace: Callable[..., Any] | None = replace

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executable, name)

    def __call__(self, *leaves: Any) -> Any:
        executable = self._executable
        if self._replace is None:
            return executable(*leaves)
        # A failed run would use up the donated arrays.
        spare = [
            jax.device_put(leaf, may_alias=False) if index in self._donated else leaf
            for index, leaf in enumerate(leaves)
        ]
        try:
            results = jax.block_until_ready(executable(*spare))
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                raise
            with self._lock:
                if self._replace is not None:
                    self._executable, self._replace = self._replace(*leaves), None
            return self._executable(*leaves)
        self._replace = None  # it holds on to the user's objects
        return results


class _Hints(NamedTuple):
    one_core: bool
    quickly: bool
    tunes_loops: bool


_PROGRAMS: RecentCache[Program] = RecentCache(96)
_TURN, _LONGEST_WAIT = threading.Lock(), 5.0


def compiled(
    name: Hashable,
    function: Callable[..., Any],
    args: tuple[Any, ...],
    devices: list[Any],
    *,
    one_core: bool = False,
    quickly: bool = False,
    tunes_loops: bool = True,
    donated: int | None = None,
) -> Program:
    """`function` compiled for arguments like these, under the run's context.

    Equal names must mean equal functions, in any process. With `one_core`, XLA does not split operations
    over threads. With `quickly`, the time to compile counts for more than the time to run. Without
    `tunes_loops`, XLA does not search loops for work to move out. The argument at the place `donated` gives
    its buffers up to the result.
    """
    hints = _Hints(one_core, quickly, tunes_loops)
    x64 = jax.config.values["jax_enable_x64"]
    key = (name, signature(args), tuple(hints), donated, x64, inherited_settings(), tricks_allowed())

    def build() -> Program:
        entry = _entry(key, devices) if disk.wanted() else None
        if entry is None:
            return _compile(function, args, donated, devices[0].platform, hints)

        def compile_and_store(args: tuple[Any, ...]) -> Program:
            hits = count_cache_hits()
            program = _compile(function, args, donated, devices[0].platform, hints)
            # jaxlib would write a program that came from JAX's own cache without its machine code.
            if count_cache_hits() == hits:
                disk.store(entry, *program)
            return program

        if (found := disk.load(entry, devices)) is None:
            return compile_and_store(args)
        tree = jax.tree.structure(args)

        @carried
        def replace(*leaves: Any) -> Any:
            disk.discard(entry)
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                return compile_and_store(jax.tree.unflatten(tree, leaves)).executable

        return Program(_Stored(found[0], replace, _donated_leaves(args, donated)), found[1])

    return _PROGRAMS.get((key, tuple(devices)), build)


def flat_trace(function: Callable[..., Any], args: tuple[Any, ...], donated: int | None) -> tuple[Any, Any]:
    """The trace of `function` from and to lists of arrays, and the structure of its result."""
    leaves, tree = jax.tree.flatten(args)
    result_trees = []

    # A fresh wrapper keeps JAX's own unbounded caches from holding on to the program.
    def flat(*inputs: Any) -> list[Any]:
        outputs, result_tree = jax.tree.flatten(function(*jax.tree.unflatten(tree, inputs)))
        result_trees.append(result_tree)
        return outputs

    return jax.jit(flat, donate_argnums=_donated_leaves(args, donated)).trace(*leaves), result_trees[0]


def _donated_leaves(args: tuple[Any, ...], donated: int | None) -> list[int]:
    owners = [place for place, argument in enumerate(args) for _ in jax.tree.leaves(argument)]
    return [index for index, owner in enumerate(owners) if owner == donated]


def _entry(key: Any, devices: list[Any]) -> Any:
    identity = identity_of(key)
    return (
        disk.entry_for(identity.digest, devices) if identity.is_lasting and not identity.callbacks else None
    )


@contextlib.contextmanager
def _in_turn() -> Iterator[None]:
    """Threads that trace at once share the interpreter and all finish late, while XLA's cores stand idle.

    The wait is limited, since a user's code that is being traced may itself start a run. Meanwhile Python
    does not look for garbage, which among a trace's many live objects takes a fifth of the time.
    """
    has_turn = _TURN.acquire(timeout=_LONGEST_WAIT)
    if pauses := has_turn and gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            gc.enable()
        if has_turn:
            _TURN.release()


def _compile(
    function: Callable[..., Any], args: tuple[Any, ...], donated: int | None, platform: str, hints: _Hints
) -> Program:
    with_tricks = platform == "cpu" and tricks_allowed()
    with _in_turn():
        traced, result_tree = flat_trace(function, args, donated)
        lowered = lowered_for_cpu(traced, with_tricks) if platform == "cpu" else traced.lower()
    keep_precision_in_callbacks(lowered)
    if not with_tricks:
        return Program(lowered.compile(), result_tree)
    options = cpu_options(traced.jaxpr, hints.one_core, hints.tunes_loops)
    executable = compiled_quickly(lowered, options) if hints.quickly else lowered.compile(options)
    return Program(executable, result_tree)
