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

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxode import _random
from jaxode._engine import history, step
from jaxode._engine.state import Batch, Evaluation, EvaluationFields, StepParameters, Trial, is_running
from jaxode._engine.stopping import rounded
from jaxode._problem.argument_types import Bounds, Point, Traces
from jaxode._problem.constraints import told_violations
from jaxode._problem.encoding import Encoding
from jaxode._problem.problem import EQUALITY_TOL, Problem
from jaxode._problem.search import MOST_EVALS, Search
from jaxode._runners.runner import trial_stream
from jaxode._util import checks
from jaxode.algorithms import Algorithm

__all__ = ["Batch", "State", "ask", "init", "run", "tell", "trial_key"]


class State(NamedTuple):
    """A trial in progress. Read it through its properties; the fields are the engine's."""

    task: StepParameters
    trial: Trial
    sign: Array | None = None
    equality_tol: Array | None = None
    encoding: Encoding | None = None

    def _numbers(self, points: Array) -> Array:
        return points if self.encoding is None else self.encoding.numbers(jnp.asarray(points))

    def _signed(self, values: Any) -> Any:
        return (
            values
            if self.sign is None or values is None
            else values * self.sign.reshape(self.sign.shape + (1,) * (values.ndim - self.sign.ndim))
        )

    @property
    def x(self) -> Array:
        """The best point so far."""
        return self._numbers(self.trial.best.x)

    @property
    def fun(self) -> Array:
        """Its value."""
        return self._signed(self.trial.best.scores.value)

    @property
    def violation(self) -> Array:
        """Its summed violation of the constraints; 0 if it is feasible."""
        value, violation = self.trial.best.scores
        return jnp.zeros_like(value) if violation is None else violation

    @property
    def history(self) -> Array | None:
        """The best value at each of `history_evals`. Entries beyond `nfev` hold the best so far."""
        return self._signed(self.trial.history)

    @property
    def traces(self) -> dict[str, Array]:
        """Likewise each of the quantities that `traces` named."""
        return self.trial.traces or {}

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
        return self._numbers(self.trial.points)

    @property
    def population_values(self) -> Array:
        return self._signed(self.trial.evaluation.value)

    @property
    def population_size(self) -> Array:
        full = jnp.full_like(self.trial.nfev, self.trial.points.shape[-2])
        return full if self.trial.size is None else self.trial.size


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def trial_key(seed: int, trial: ArrayLike) -> Array:
    """The key that gives the random draws of that trial in `minimize(..., seed=seed)`."""
    words = _random.seed_words(checks.whole_number("seed", seed, 0, 2**64 - 1))
    return jax.random.wrap_key_data(trial_stream(jnp.asarray(words), jnp.asarray(trial)), impl="threefry2x32")


def init(
    algorithm: Algorithm,
    key: Array,
    bounds: Bounds,
    *,
    max_evals: ArrayLike | None = None,
    target: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    initial_population: Point | None = None,
    constrained: bool = False,
    equalities: bool = False,
    equality_tol: float = EQUALITY_TOL,
    integrality: Point | None = None,
    maximize: bool = False,
    f_tol: float | None = None,
    x_tol: float | None = None,
    patience: int | None = None,
    history_evals: Sequence[int] | None = None,
    traces: Traces = False,
) -> State:
    """A trial that has evaluated nothing yet. The arguments are those of `Optimizer`, and points are flat.

    `max_evals`, `target`, `x0` and bounds of shape (D, 2) may be traced. An `x0` outside the box is clipped.
    Points are arrays of floats, so the options of a `Choice` must be numbers.
    """
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be an object such as jaxode.ODE(), got {algorithm!r}.")
    dtype = jax.dtypes.canonicalize_dtype(float if dtype is None else dtype)
    box = jnp.asarray(bounds, dtype) if _is_traced(bounds) else None
    if box is not None and (box.ndim != 2 or box.shape[1] != 2):
        raise ValueError(f"bounds must have shape (D, 2), got {box.shape}.")
    if box is not None and not (integrality is None and initial_population is None):
        raise TypeError("integrality and initial_population need bounds that are not traced.")
    if traces and history_evals is None and _is_traced(max_evals):
        raise TypeError("With a traced max_evals, traces needs history_evals.")

    # What is traced cannot be checked. It gets a stand-in here, and its true value below.
    fields = EvaluationFields(bool(constrained or equalities), bool(equalities))
    stand_in = bounds if box is None else np.tile([0.0, 1.0], (len(box), 1))
    search = Search(
        algorithm=algorithm,
        max_evals=MOST_EVALS if _is_traced(max_evals) else max_evals,  # type: ignore[arg-type]
        initial_population=initial_population,
        f_tol=f_tol,
        x_tol=x_tol,
        patience=patience,
        history_evals=history_evals,
        traces=traces,
    )
    problem = Problem(
        None,
        stand_in,
        integrality=integrality,
        equality_tol=equality_tol,
        dtype=dtype,
        told=fields,
        drops_fixed=search.may_drop_fixed,
    )
    encoding, dim = problem.encoding, problem.bounds.dim
    if encoding is not None and encoding.opaque:
        raise TypeError(
            f"The options of {problem.bounds.coordinate(encoding.opaque[0])} are not all numbers in "
            f"{dtype}, and jaxode.pure has only arrays: use an Integer as their index."
        )
    params = jax.tree.map(jnp.asarray, search.step_parameters(problem, algorithm.initial_size(problem.dim)))
    sign = jnp.asarray(-1, dtype) if maximize else None
    if history_evals is None and not traces:
        params = params._replace(history_evals=None)
    if box is not None:
        low, high = box.T
        params = params._replace(low=low, high=high, start_low=low, start_high=high, width=high - low)
    if _is_traced(max_evals):
        params = params._replace(max_evals=jnp.asarray(max_evals).astype(np.int32))
    if target is not None:
        params = params._replace(
            rules=params.rules._replace(target=jnp.asarray(target, dtype) * (-1 if maximize else 1))
        )
    if x0 is not None:
        if (first := jnp.asarray(x0, dtype)).shape != (dim,):
            raise ValueError(f"x0 must have shape {(dim,)} to match the bounds, got {first.shape}.")
        first = first if encoding is None else encoding.from_numbers(first)
        first, others = jnp.clip(first, params.low, params.high), params.first_members
        params = params._replace(first_members=first[None] if others is None else others.at[0].set(first))
    trial = step.start(algorithm, params, _random.to_words(key), fields)
    tolerance = jnp.asarray(problem.equality_tol, dtype) if equalities else None
    return State(params, trial, sign, tolerance, encoding)


def ask(algorithm: Algorithm, state: State) -> Batch:
    """The next batch: `points` of shape (NP, D), whose first `count` rows count; none once `state.done`."""
    batch = step.ask(algorithm, state.task, state.trial)
    return batch._replace(points=state._numbers(batch.points))


def tell(
    algorithm: Algorithm,
    state: State,
    batch: Batch,
    values: ArrayLike,
    constraints: ArrayLike | None = None,
    equalities: ArrayLike | None = None,
) -> State:
    """The state after `batch.points` were found to have `values`, of shape (NP,).

    `constraints` and `equalities` have a row for each point, as for `Optimizer.tell`.
    """
    values = jnp.asarray(values, batch.points.dtype)
    if values.shape != batch.points.shape[:1]:
        raise ValueError(
            f"tell needs one value for each of the {len(batch.points)} points, got shape {values.shape}."
        )
    trial, evaluation = state.trial, Evaluation(state._signed(values))
    given = (constraints is not None or equalities is not None, equalities is not None)
    if given != (trial.evaluation.inequality is not None, trial.evaluation.equality is not None):
        raise ValueError("tell takes constraints and equalities exactly when init was told of them.")
    if any(given):
        rows = (
            None if part is None else _constraint_rows(part, values) for part in (constraints, equalities)
        )
        tolerance = 0 if state.equality_tol is None else state.equality_tol
        fields = told_violations(
            next(rows), next(rows), tolerance, jnp, with_sides=algorithm.searches_locally
        )
        evaluation = evaluation._replace(**fields)
    if state.encoding is not None:
        batch = batch._replace(points=rounded(state.task, batch.internal[0]))
    told = step.tell(algorithm, state.task, trial, batch, evaluation)
    if told.history is not None:
        told = history.with_history(
            state.task.history_evals, told, history.last_batch(trial, evaluation, batch.count)
        )
    return state._replace(trial=told)


def _constraint_rows(given: ArrayLike, values: Array) -> Array:
    rows = jnp.asarray(given)
    if rows.dtype == bool or rows.shape[:1] != values.shape:
        raise ValueError(
            f"Constraints must be numbers, with a row for each of the {len(values)} points; got "
            f"{rows.dtype} of shape {rows.shape}. Write a - b for the condition a <= b."
        )
    return rows.astype(values.dtype).reshape(len(values), -1)


def run(
    algorithm: Algorithm,
    state: State,
    fun: Callable[..., ArrayLike],
    args: tuple[Any, ...] = (),
    *,
    constraints: Callable[..., ArrayLike] | None = None,
    equalities: Callable[..., ArrayLike] | None = None,
) -> State:
    """Run the trial to its end as one `lax.while_loop`. Each function is called as `fun(x, *args)`."""

    def advance(trial: Trial) -> Trial:
        current = state._replace(trial=trial)
        batch = ask(algorithm, current)

        def at_points(function: Callable[..., ArrayLike] | None) -> Any:
            return (
                None
                if function is None
                else jax.vmap(lambda x: jnp.asarray(function(x, *args)))(batch.points)
            )

        return tell(
            algorithm, current, batch, at_points(fun), at_points(constraints), at_points(equalities)
        ).trial

    return state._replace(trial=lax.while_loop(is_running, advance, state.trial))
