"""Ask and tell, for users who own the loop."""

import dataclasses
import os
import time
from typing import Any, Self

import numpy as np

from jaxode import _steps
from jaxode._engine.state import Evaluation, Status
from jaxode._problem.arrays import constraint_array, real_array, refuse_shuffled
from jaxode._problem.constraints import all_columns
from jaxode._problem.space import unflatten
from jaxode._runners.hosted import HostedSchedule, Request
from jaxode._storage import optimizer as saved_optimizer
from jaxode._storage.optimizer import Saved, filled, named
from jaxode._storage.result import Result
from jaxode._util.fork import refuse_forked_jax
from jaxode.algorithms import Algorithm


@dataclasses.dataclass
class _Search:
    run: _steps.Run
    schedule: HostedSchedule
    began: float
    request: Request | None = None
    """The points that were asked for and not yet told."""

    def saved(self) -> Saved:
        setup = self.schedule.setup
        arrays = named("trial", self.schedule.snapshot())
        if self.request is not None:
            arrays |= named("batch", self.request.batch)
        options = saved_optimizer.options_of(setup, self.schedule.parts.inequality)
        return Saved(setup.space, setup.algorithm, options, arrays, time.monotonic() - self.began)

    @classmethod
    def resumed(cls, saved: Saved) -> Self:
        run, schedule = _steps.prepare_ask_and_tell(**saved_optimizer.arguments_of(saved))
        schedule.restore(filled("trial", schedule.snapshot(), saved.arrays))
        search = cls(run, schedule, time.monotonic() - saved.seconds)
        if "batch.points" in saved.arrays:
            # The very points that were handed out, which another version of JAX might round otherwise.
            request = schedule.ask()
            batch = filled("batch", request.batch, saved.arrays)
            search.request = request._replace(points=batch.points[request.counted], batch=batch)
        return search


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
    An optimizer can be copied and pickled at any time, and `save` and `load` let it outlive its process.
    """

    def __init__(
        self,
        bounds: Any,
        algorithm: Algorithm | str | None = None,
        *,
        trials: int = 1,
        seed: int = 0,
        max_evals: int | None = None,
        target: float | None = None,
        x0: Any = None,
        initial_population: Any = None,
        constrained: bool = False,
        integrality: Any = None,
        maximize: bool = False,
        f_tol: float | None = None,
        x_tol: float | None = None,
        patience: int | None = None,
        dtype: Any = None,
    ) -> None:
        began = time.monotonic()
        run, schedule = _steps.prepare_ask_and_tell(
            bounds,
            constrained=bool(constrained),
            algorithm=algorithm,
            trials=trials,
            seed=seed,
            max_evals=max_evals,
            dtype=dtype,
            maximize=maximize,
            target=target,
            x0=x0,
            initial_population=initial_population,
            integrality=integrality,
            f_tol=f_tol,
            x_tol=x_tol,
            patience=patience,
        )
        self._state: _Search | Saved = _Search(run, schedule, began)

    @property
    def _search(self) -> _Search:
        refuse_forked_jax()
        # Not while unpickling: an error there ends a Pool's worker, and its caller waits for ever.
        if isinstance(self._state, Saved):
            self._state = _Search.resumed(self._state)
        return self._state

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_state": self._state if isinstance(self._state, Saved) else self._search.saved()
        }

    @property
    def done(self) -> bool:
        """Whether every trial has stopped."""
        return not self._search.schedule.running().any()

    def ask(self) -> Any:
        """The next points of all running trials, one in each row. Until `tell`, they stay the same."""
        if self.done:
            raise RuntimeError("The search has ended: check `done` before `ask`, and read `result()`.")
        search, schedule = self._search, self._search.schedule
        while search.request is None:
            request = schedule.ask()
            if len(request.points):
                search.request = request
            else:
                schedule.tell(request, schedule.nothing_evaluated())
        return unflatten(schedule.setup.space.layout, search.request.points.copy())

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Report one value for each point that `ask` gave, in the same order; NaN for a failed evaluation."""
        search, schedule = self._search, self._search.schedule
        if search.request is None:
            raise RuntimeError("There are no points to tell about: call `ask` first.")
        count = len(search.request.points)
        refuse_shuffled("The values", values)
        values = real_array("values", values)
        if values.shape != (count,):
            raise ValueError(
                f"tell needs one value for each of the {count} points, got shape {values.shape}."
            )
        if (constraints is not None) != schedule.parts.inequality:
            raise ValueError(
                "tell takes constraints exactly when the Optimizer was made with constrained=True."
            )
        evaluation = Evaluation(-values if schedule.setup.maximize else values)
        if constraints is not None:
            excess: Any = _excess(constraints, count)
            evaluation = evaluation._replace(inequality=excess.sum(axis=1), excess=all_columns(excess))
        schedule.tell(search.request, evaluation)
        search.request = None

    def result(self) -> Result:
        """The result so far."""
        return self._search.run.result(Status.RUNNING, self._search.began)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one .npz file, without pickle. Points that await `tell` are part of it."""
        saved_optimizer.write(path, self._search.saved())

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], bounds: Any = None, algorithm: Algorithm | str | None = None
    ) -> Self:
        """Read a saved optimizer, which goes on exactly as the original would.

        A file holds no code. So pass `bounds` again if they are a pytree of your own classes, and `algorithm`
        if it is your own class or has a function for a setting.
        """
        optimizer = cls.__new__(cls)
        optimizer._state = _Search.resumed(saved_optimizer.read(path, bounds, algorithm))
        return optimizer


def _excess(constraints: Any, count: int) -> np.ndarray:
    refuse_shuffled("The constraints", constraints)
    constraints = constraint_array("The values of the constraints", constraints)
    if constraints.shape[:1] != (count,):
        raise ValueError(
            f"constraints needs one row for each of the {count} points, got {constraints.shape}."
        )
    return np.where(np.isnan(constraints), np.inf, np.maximum(constraints, 0)).reshape(count, -1)
