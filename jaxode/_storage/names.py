"""The names under which state is stored. They are a file format, and outlast any renaming of a field."""

import sys
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxode._engine.state import Batch, Trial

# From a field's path to its stored name. Below an entry that ends in *, names follow the pytree's own paths;
# tests/stored/state-names.json holds those of the built-in algorithms.
_TRIAL = {
    ".stream": "trial.stream",
    ".step": "trial.step",
    ".phase": "trial.phase",
    ".status": "trial.status",
    ".nfev": "trial.nfev",
    ".nit": "trial.nit",
    ".points": "trial.points",
    ".evaluation.value": "trial.evaluation.value",
    ".evaluation.inequality": "trial.evaluation.inequality",
    ".evaluation.equality": "trial.evaluation.equality",
    ".size": "trial.size",
    ".algorithm_state*": "trial.memory",
    ".moves['jump'].yields.jumps": "trial.jump_memory.jumps",
    ".moves['jump'].yields.generations": "trial.jump_memory.generations",
    ".moves['jump'].jumps": "trial.jumps",
    ".moves['jump'].survivors": "trial.jump_survivors",
    ".moves['restart'].restarts": "trial.cycle.restarts",
    ".moves['restart'].nfev": "trial.cycle.nfev",
    ".moves['restart'].nit": "trial.cycle.nit",
    ".moves['restart'].wanted": "trial.cycle.wanted",
    ".moves['restart'].idle": "trial.cycle.idle",
    ".moves['restart'].best.value": "trial.cycle.best.value",
    ".moves['restart'].best.violation": "trial.cycle.best.violation",
    ".moves*": "trial.moves",
    ".best.x": "trial.record.x",
    ".best.scores.value": "trial.record.scores.value",
    ".best.scores.violation": "trial.record.scores.violation",
    ".best.improved_at": "trial.record.improved_at",
    ".history": "trial.history",
    ".relaxation.first_epsilon": "trial.first_epsilon",
    ".relaxation.scales": "trial.band.scales",
    ".relaxation.level": "trial.band.level",
    ".relaxation.since": "trial.band.since",
    ".quantities*": "trial.quantities",
    ".traces*": "trial.traces",
}
_BATCH = {".points": "batch.points", ".count": "batch.count", ".internal*": "batch.internal"}

UNFINISHED_WORK = {
    name: f"batch.{name}"
    for name in ("points", "called", "checked", "value", "inequality", "equality", "excess", "sides")
}
"""What a checkpoint holds of a batch whose calls on the host are under way."""

# Where pickles of earlier releases look for their classes.
_MOVED_MODULES = {
    "jaxode._optimizer": "jaxode._api.optimizer",
    "jaxode._saved_optimizer": "jaxode._storage.optimizer",
    "jaxode._result": "jaxode._storage.result",
}


def _stored_name(table: Mapping[str, str], path: str) -> str:
    if path in table:
        return table[path]
    for prefix in (entry[:-1] for entry in table if entry.endswith("*")):
        if path.startswith(prefix):
            return table[f"{prefix}*"] + path.removeprefix(prefix)
    raise NotImplementedError(f"The field {path} has no stored name: add it to {__name__}.")


def named(tree: Trial | Batch) -> dict[str, Any]:
    """Its leaves by their stored names, in the pytree's order."""
    table = _TRIAL if isinstance(tree, Trial) else _BATCH
    return {
        _stored_name(table, jax.tree_util.keystr(path)): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def filled(like: Any, arrays: Mapping[str, np.ndarray], leading: tuple[int, ...] = ()) -> Any:
    """The pytree `like` with the stored arrays, which have `leading` axes more. None if they differ."""
    wanted = named(like)
    if any(name not in arrays or arrays[name].shape != leading + leaf.shape for name, leaf in wanted.items()):
        return None
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in wanted])


def alias_moved_modules() -> None:
    sys.modules.update({old: sys.modules[new] for old, new in _MOVED_MODULES.items()})
