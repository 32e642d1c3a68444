"""Ask and tell, for users who own the loop."""

import os
import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxode._api.keywords import naming_our_keywords
from jaxode._api.run import prepare
from jaxode._engine.state import Evaluation, EvaluationFields
from jaxode._problem.argument_types import Bounds, Point, Traces
from jaxode._problem.arrays import constraint_array, real_array, refuse_shuffled
from jaxode._problem.constraints import told_violations
from jaxode._problem.problem import EQUALITY_TOL
from jaxode._problem.search import Search
from jaxode._problem.space import unflatten
from jaxode._runners.host import HostRunner, Request
from jaxode._storage import optimizer as saved_optimizer
from jaxode._storage.names import filled, named
from jaxode._storage.optimizer import Saved
from jaxode._storage.result import Result
from jaxode._util.fork import refuse_forked_jax
from jaxode.algorithms import Algorithm


class _Session:
    """A started run without an objective."""

    def __init__(self, constrained: bool, equalities: bool = False, **arguments: Any) -> None:
        self.run = prepare(
            told=EvaluationFields(bool(constrained or equalities), bool(equalities)), **arguments
        )
        assert isinstance(self.run.runner, HostRunner)
        self.runner, self.problem = self.run.runner, self.run.job.problem
        self.request: Request | None = None
        """The points that were asked for and not yet told."""
        self.runner.start()

    def saved(self) -> Saved:
        arrays = named(self.runner.state()) | ({} if self.request is None else named(self.request.batch))
        job, copies = self.run.job, {name: np.array(array) for name, array in arrays.items()}
        seconds = time.monotonic() - self.run.monitor.began
        return Saved(self.problem.bounds, job.algorithm, saved_optimizer.options_of(job), copies, seconds)

    @classmethod
    def resumed(cls, saved: Saved, source: object = "The saved optimizer") -> Self:
        def restored(like: Any) -> Any:
            if (found := filled(like, saved.arrays)) is None:
                raise ValueError(f"{source} holds a state that does not fit its algorithm: it is damaged.")
            return found

        session = cls(**saved_optimizer.arguments_of(saved))
        session.run.monitor.began -= saved.seconds
        session.runner.load(restored(session.runner.state()))
        if "batch.points" in saved.arrays:
            # The very points that were handed out, which another version of JAX might round otherwise.
            request = session.runner.ask()
            batch = restored(request.batch)
            session.request = request._replace(points=batch.points[request.counted], batch=batch)
        return session


class Optimizer:
    """A search that hands out points and is told their values. The arguments are those of `minimize`.

    >>> import jaxode
    >>> optimizer = jaxode.Optimizer([(-5, 5)] * 2, target=1e-8)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell((points**2).sum(axis=1))
    >>> optimizer.result().success
    True

    With `constrained=True`, `tell` also takes the constraints' values g(x), feasible where all are <= 0.
    With `equalities=True` it takes values h(x), which must lie within `equality_tol` of 0.
    An optimizer can be copied and pickled at any time, and `save` and `load` let it outlive its process.
    """

    @naming_our_keywords
    def __init__(
        self,
        bounds: Bounds,
        algorithm: Algorithm | str | None = None,
        *,
        trials: int = 1,
        seed: int = Search.seed,
        max_evals: int | None = None,
        target: float | None = None,
        x0: Point | None = None,
        initial_population: Point | None = None,
        constrained: bool = False,
        equalities: bool = False,
        equality_tol: float = EQUALITY_TOL,
        integrality: Point | None = None,
        maximize: bool = False,
        f_tol: float | None = None,
        x_tol: float | None = None,
        patience: int | None = None,
        dtype: DTypeLike | None = None,
        history_evals: Sequence[int] | None = None,
        traces: Traces = False,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._state: _Session | Saved = _Session(**arguments)

    @property
    def _session(self) -> _Session:
        refuse_forked_jax()
        # Not while unpickling: an error there ends a Pool's worker, and its caller waits for ever.
        if isinstance(self._state, Saved):
            self._state = _Session.resumed(self._state)
        return self._state

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_state": self._state if isinstance(self._state, Saved) else self._session.saved()
        }

    @property
    def done(self) -> bool:
        """Whether every trial has stopped."""
        return not self._session.runner.progress().running

    def ask(self) -> Any:
        """The next points of all running trials, one in each row. Until `tell`, they stay the same."""
        if self.done:
            raise RuntimeError("The search has ended: check `done` before `ask`, and read `result()`.")
        session, runner = self._session, self._session.runner
        while session.request is None:
            request = runner.ask()
            if len(request.points):
                session.request = request
            else:
                runner.tell(request, runner.nothing_evaluated())
        return unflatten(session.problem.space.layout, session.request.points.copy())

    def tell(
        self,
        values: ArrayLike | Sequence[float],
        constraints: Point | None = None,
        equalities: Point | None = None,
    ) -> None:
        """Report one value for each point that `ask` gave, in the same order; NaN for a failed evaluation."""
        session, runner = self._session, self._session.runner
        if session.request is None:
            raise RuntimeError("There are no points to tell about: call `ask` first.")
        count = len(session.request.points)
        refuse_shuffled("The values", values)
        found = real_array("values", values)
        if found.shape != (count,):
            raise ValueError(f"tell needs one value for each of the {count} points, got shape {found.shape}.")
        fields = session.problem.fields
        if (constraints is not None or equalities is not None) != fields.inequality:
            raise ValueError(
                "tell takes constraints exactly when the Optimizer was made with constrained=True."
            )
        if (equalities is not None) != fields.equality:
            raise ValueError(
                "tell takes equalities exactly when the Optimizer was made with equalities=True."
            )
        evaluation = Evaluation(-found if session.problem.maximize else found)  # type: ignore[arg-type]
        if fields.inequality:
            rows = (_rows("constraints", constraints, count), _rows("equalities", equalities, count))
            with np.errstate(invalid="ignore", over="ignore"):
                told = told_violations(*rows, session.problem.equality_tol, with_sides=runner.job.needs_sides)
            evaluation = evaluation._replace(**told)
        runner.tell(session.request, evaluation)
        session.request = None

    def result(self) -> Result:
        """The result so far."""
        return self._session.run.result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one .npz file, without pickle. Points that await `tell` are part of it."""
        saved_optimizer.write(path, self._session.saved())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        bounds: Bounds | None = None,
        algorithm: Algorithm | str | None = None,
    ) -> Self:
        """Read a saved optimizer, which goes on exactly as the original would.

        A file holds no code. So pass `bounds` again if they are a pytree of your own classes, and `algorithm`
        if it is your own class or has a function for a setting.
        """
        optimizer = cls.__new__(cls)
        optimizer._state = _Session.resumed(saved_optimizer.read(path, bounds, algorithm), path)
        return optimizer


def _rows(what: str, values: Point | None, count: int) -> np.ndarray | None:
    if values is None:
        return None
    refuse_shuffled(f"The {what}", values)
    rows = constraint_array(f"The values of the {what}", values)
    if rows.shape[:1] != (count,):
        raise ValueError(f"{what} needs one row for each of the {count} points, got {rows.shape}.")
    return rows.reshape(count, -1)
