"""The numbers that a run can trace: some that every algorithm has, and those that it names itself."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._engine.cycles import may_restart
from jaxode._engine.state import Traced
from jaxode._util import checks
from jaxode.algorithms._base import Algorithm
from jaxode.parts._views import Controls, Outcome


def _mean_over_members(control: Array, alive: Array) -> Array:
    control = jnp.asarray(control)
    has_rows = control.ndim == 2 and len(control) == len(alive)
    return jnp.mean(control, where=alive[:, None] if has_rows else None)


def _of_a_generation(algorithm: Algorithm, state: Any, outcome: Outcome) -> dict[str, Any]:
    counted = outcome.offspring.counted
    found = {"success_rate": jnp.sum(outcome.improved) / jnp.maximum(jnp.sum(counted), 1)}
    if isinstance(outcome.controls, Controls):
        means = (_mean_over_members(control, outcome.before.alive) for control in outcome.controls)
        found |= zip(("scale_factor", "crossover_rate"), means, strict=True)
    own = algorithm.quantities(state, outcome)
    for name, value in own.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()) or jnp.shape(value):
            raise ValueError(
                f"{type(algorithm).__name__}.quantities must map plain names such as mean_f to numbers; "
                f"it has {name!r} with shape {jnp.shape(value)}."
            )
    return found | own


def measured(
    algorithm: Algorithm, traced: Traced, state: Any, outcome: Outcome, was_jump: Array | bool, dim: int
) -> dict[str, tuple[Array, Array | bool]]:
    """Each wanted quantity's value, and whether this step has one."""
    after = outcome.after
    spread = (after.std / jnp.where(after.high > after.low, after.high - after.low, 1))[:dim]
    found: dict[str, tuple[Any, Any]] = {"size": (after.size, True), "diversity": (jnp.mean(spread), True)}
    if algorithm.opposition is not None:
        found["jump_survivors"] = (jnp.sum(outcome.replaced, dtype=np.int32), was_jump)
    if may_restart(algorithm):
        found["restarts"] = (after.restarts, True)
    found |= {
        name: (value, outcome.is_generation)
        for name, value in _of_a_generation(algorithm, state, outcome).items()
    }
    names = found.keys() if traced.names is None else traced.names
    for name in set(names) - found.keys():
        checks.one_of(f"quantity of {algorithm.name}", name, found)
        raise ValueError(f"The names of quantities are case-sensitive, and {algorithm.name} has no {name!r}.")
    dtype = after.points.dtype
    return {name: (jnp.asarray(found[name][0], dtype), found[name][1]) for name in names}
