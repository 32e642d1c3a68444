"""One trial as pure functions on a pytree, for use inside your own `jit`, `vmap` and `scan`.

These follow JAX's x64 flag as you have set it, and check values only where they are not traced.

>>> import jax, jax.numpy as jnp, jaxode
>>> from jaxode import pure
>>> def best_value(jump_rate):
...     algorithm = jaxode.ODE(population_size=20, jump_rate=jump_rate)
...     state = pure.init(algorithm, jax.random.key(0), [(-5, 5)] * 3, max_evals=2000)
...     return pure.run(algorithm, state, lambda x: jnp.sum(x**2)).fun
>>> jax.vmap(best_value)(jnp.array([0.1, 0.3])).shape
(2,)
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxode import _random
from jaxode._engine import step
from jaxode._engine.start import init_trial
from jaxode._engine.state import Batch, Evaluation, Parts, Task, Trial, is_running
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.estimate import check_budget
from jaxode._problem.task import checked_budget
from jaxode._runners import programs
from jaxode._util import checks
from jaxode.algorithms import Algorithm

__all__ = ["Batch", "State", "ask", "init", "run", "tell", "trial_key"]


class State(NamedTuple):
    """A trial in progress. Read it through its properties; the two fields are the engine's."""

    task: Task
    trial: Trial

    @property
    def x(self) -> Array:
        """The best point so far."""
        return self.trial.record.x

    @property
    def fun(self) -> Array:
        """Its value."""
        return self.trial.record.scores.value

    @property
    def nfev(self) -> Array:
        return self.trial.nfev

    @property
    def nit(self) -> Array:
        return self.trial.nit

    @property
    def status(self) -> Array:
        """A value of `jaxode.Status`."""
        return self.trial.status

    @property
    def done(self) -> Array:
        return ~is_running(self.trial)

    @property
    def population(self) -> Array:
        """(NP, D). Where the population shrinks, only the first `population_size` rows are alive."""
        return self.trial.points

    @property
    def population_values(self) -> Array:
        return self.trial.evaluation.value

    @property
    def population_size(self) -> Array:
        full = jnp.full_like(self.trial.nfev, self.trial.points.shape[-2])
        return full if self.trial.size is None else self.trial.size


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def trial_key(seed: int, trial: ArrayLike) -> Array:
    """The key that gives the random draws of that trial in `minimize(..., seed=seed)`."""
    words = _random.seed_words(checks.whole_number("seed", seed, 0, 2**64 - 1))
    return jax.random.wrap_key_data(
        programs.trial_key_words(jnp.asarray(words), jnp.asarray(trial)), impl="threefry2x32"
    )


def init(
    algorithm: Algorithm,
    key: Array,
    bounds: Any,
    *,
    max_evals: ArrayLike | None = None,
    target: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
) -> State:
    """A trial that has evaluated nothing yet. `bounds` has shape (D, 2); `max_evals` defaults to 10,000 D."""
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be an object such as jaxode.ODE(), got {algorithm!r}.")
    dtype = jax.dtypes.canonicalize_dtype(float if dtype is None else dtype)
    if not _is_traced(bounds):
        space = parse_bounds(bounds, np.dtype(dtype))
        bounds = np.stack([space.low, space.high], axis=1)
    box = jnp.asarray(bounds, dtype)
    if box.ndim != 2 or box.shape[1] != 2:
        raise ValueError(f"bounds must have shape (D, 2), got {box.shape}.")
    low, high = box.T
    if not _is_traced(max_evals):
        max_evals = checked_budget(max_evals, len(low))
        check_budget(algorithm.initial_size(len(low)), max_evals)
    if x0 is not None and jnp.shape(jnp.asarray(x0)) != low.shape:
        raise ValueError(
            f"x0 must have shape {low.shape} to match the bounds, got {jnp.shape(jnp.asarray(x0))}."
        )
    task = Task(
        low=low,
        high=high,
        start_low=low,
        start_high=high,
        max_evals=jnp.asarray(max_evals).astype(np.int32),
        target=jnp.asarray(np.nan if target is None else target, dtype),
        first_members=None if x0 is None else jnp.clip(jnp.asarray(x0, dtype), low, high)[None],
    )
    return State(task, init_trial(algorithm, task, _random.to_words(key), Parts()))


def ask(algorithm: Algorithm, state: State) -> Batch:
    """The next batch: `points` of shape (NP, D), whose first `count` rows count; none once `state.done`."""
    return step.ask(algorithm, *state)


def tell(algorithm: Algorithm, state: State, batch: Batch, values: ArrayLike) -> State:
    """The state after `batch.points` were found to have `values`, of shape (NP,)."""
    values = jnp.asarray(values, batch.points.dtype)
    if values.shape != batch.points.shape[:1]:
        raise ValueError(
            f"tell needs one value for each of the {len(batch.points)} points, got shape {values.shape}."
        )
    return state._replace(trial=step.tell(algorithm, *state, batch, Evaluation(values)))


def run(
    algorithm: Algorithm, state: State, fun: Callable[..., ArrayLike], args: tuple[Any, ...] = ()
) -> State:
    """Run the trial to its end as one `lax.while_loop`. `fun(x, *args)` scores one point."""

    def advance(trial: Trial) -> Trial:
        current = state._replace(trial=trial)
        batch = ask(algorithm, current)
        return tell(algorithm, current, batch, jax.vmap(lambda x: fun(x, *args))(batch.points)).trial

    return state._replace(trial=lax.while_loop(is_running, advance, state.trial))
