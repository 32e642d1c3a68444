"""Ask and tell, for users who own the loop."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxode._api.keywords import naming_our_keywords
from jaxode._api.run import prepare
from jaxode._engine.state import EvaluationFields
from jaxode._problem.argument_types import Bounds, Point, Traces
from jaxode._problem.arrays import constraint_array, is_labelled, real_array, refuse_shuffled
from jaxode._problem.constraints import told_violations
from jaxode._problem.problem import EQUALITY_TOL
from jaxode._problem.search import Search
from jaxode._problem.space import unflatten
from jaxode._runners.host import HostRunner
from jaxode._storage import optimizer as saved_optimizer
from jaxode._storage.extension import reopened, with_longer_history
from jaxode._storage.names import UNFINISHED_WORK, filled, named
from jaxode._storage.optimizer import Saved
from jaxode._storage.result import Result
from jaxode._util import checks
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
        self.runner.start()

    def saved(self) -> Saved:
        arrays = {UNFINISHED_WORK[name]: array for name, array in self.runner.unfinished_work().items()}
        under_way = self.runner.batch_under_way()
        arrays |= named(self.runner.state()) | ({} if under_way is None else named(under_way.request.batch))
        job, copies = self.run.job, {name: np.array(array) for name, array in arrays.items()}
        seconds = time.monotonic() - self.run.monitor.began
        return Saved(self.problem.bounds, job.algorithm, saved_optimizer.options_of(job), copies, seconds)

    @classmethod
    def resumed(
        cls, saved: Saved, source: object = "The saved optimizer", *, gets_more: bool = False
    ) -> Self:
        damaged = ValueError(f"{source} holds a state that does not fit its algorithm: it is damaged.")
        session = cls(**saved_optimizer.arguments_of(saved))
        arrays = with_longer_history(saved.arrays, session.run.job) if gets_more else saved.arrays

        def restored(like: Any) -> Any:
            if (found := filled(like, arrays)) is None:
                raise damaged
            return found

        session.run.monitor.began -= saved.seconds
        trials = restored(session.runner.state())
        session.runner.load(reopened(trials, session.run.job) if gets_more else trials)
        if "batch.points" in saved.arrays:
            # The very points that were handed out, which another version of JAX might round otherwise.
            request = session.runner.ask()
            batch = restored(request.batch)
            findings = session.runner.begin_batch(
                request._replace(points=batch.points[request.counted], batch=batch)
            ).findings
            for name, known in vars(findings).items():
                if (stored := arrays.get(UNFINISHED_WORK[name], known)).shape != known.shape:
                    raise damaged
                known[:] = stored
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
        """The next points of all running trials, one in each row. They stay until all have their values."""
        session, runner = self._session, self._session.runner
        while not self.done:
            _, request, findings = runner.batch_under_way() or runner.begin_batch()
            if not findings.checked.all():
                return unflatten(session.problem.space.layout, request.points.copy())
            # A batch may be empty, as when partial opposition chooses no member.
            runner.tell(request, findings.evaluation(session.problem.fields))
        raise RuntimeError("The search has ended: check `done` before `ask`, and read `result()`.")

    @property
    def pending(self) -> np.ndarray:
        """The rows of the points from `ask` that still await their values."""
        under_way = self._session.runner.batch_under_way()
        return np.flatnonzero([] if under_way is None else ~under_way.findings.checked)

    def tell(
        self,
        values: ArrayLike | Sequence[float],
        constraints: Point | None = None,
        equalities: Point | None = None,
        *,
        rows: ArrayLike | Sequence[int] | None = None,
    ) -> None:
        """Report one value for each point that `ask` gave, in the same order; NaN for a failed evaluation.

        To report some of them, or in another order, name their `rows`: one number, or several. The search
        takes its step when the last has come, so the order changes nothing.
        """
        session, runner = self._session, self._session.runner
        if (under_way := runner.batch_under_way()) is None:
            raise RuntimeError("There are no points to tell about: call `ask` first.")
        _, request, findings = under_way
        at = _open_rows(rows, findings.checked)
        found = _per_point("values", real_array, values, at)
        if found.shape[1:] != (1,) or np.ndim(values) > 1:
            raise ValueError(
                f"tell needs one value for each of the {at.size} points, got shape {np.shape(values)}."
            )
        fields = session.problem.fields
        if (constraints is not None or equalities is not None) != fields.inequality:
            raise ValueError(
                "tell takes constraints exactly when the Optimizer was made with constrained=True."
            )
        if (equalities is not None) != fields.equality:
            raise ValueError(
                "tell takes equalities exactly when the Optimizer was made with equalities=True."
            )
        told: dict[str, Any] = {"value": -found[:, 0] if session.problem.maximize else found[:, 0]}
        if fields.inequality:
            outputs = [
                None if part is None else _per_point(what, constraint_array, part, at)
                for what, part in (("constraints", constraints), ("equalities", equalities))
            ]
            with np.errstate(invalid="ignore", over="ignore"):
                told |= told_violations(
                    outputs[0], outputs[1], session.problem.equality_tol, with_sides=runner.job.needs_sides
                )
        for name, array in (told | {"called": True, "checked": True}).items():
            if array is not None:
                getattr(findings, name)[np.atleast_1d(at)] = array
        if findings.checked.all():
            runner.tell(request, findings.evaluation(fields))

    def extend(self, max_evals: int) -> None:
        """Raise each trial's budget to `max_evals` in all. Trials that had used up theirs go on.

        What was found and recorded stays, and the algorithm keeps the settings that it began with. Its
        schedules follow the new budget from here on, and random members join a population that has shrunk.
        So an algorithm that plans by its budget does not end as it would have with that budget from the
        start. A trial that reached its target or met a tolerance stays stopped.
        """
        saved = self._session.saved()
        old, earlier = saved.options["max_evals"], saved.options["earlier_budgets"]
        new = checks.whole_number(f"max_evals, the new total in place of {old:,},", max_evals, old + 1)
        if len(self.pending):
            raise RuntimeError("Some points still await their values: `tell` those before `extend`.")
        options = saved.options | {"max_evals": new, "earlier_budgets": [*earlier, old]}
        self._state = _Session.resumed(saved._replace(options=options), gets_more=True)

    def result(self) -> Result:
        """The result so far."""
        return self._session.run.result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one .npz file, without pickle. It holds a batch that is partly told."""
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


def _open_rows(rows: Any, told: np.ndarray) -> np.ndarray:
    """The rows that a `tell` is about. One number stays without an axis."""
    at = np.arange(len(told)) if rows is None else np.asarray(rows)
    if at.ndim > 1 or (at.size and (at.dtype.kind not in "iu" or at.min() < 0 or at.max() >= len(told))):
        raise ValueError(f"rows must be whole numbers from 0 to {len(told) - 1}, got {rows!r}.")
    at = at.astype(int)
    if (twice := np.bincount(at.ravel(), minlength=len(told)) + told > 1).any():
        raise ValueError(
            f"Row {np.argmax(twice)} would get a second value: pass rows= with those still `pending`."
        )
    return at


def _per_point(what: str, convert: Callable[..., np.ndarray], values: Any, at: np.ndarray) -> np.ndarray:
    """A row of numbers for each of the points `at`."""
    if not (is_labelled(values) and np.array_equal(values.index, at)):
        refuse_shuffled(f"The {what}", values)
    found = convert(what if what == "values" else f"The values of the {what}", values)
    if found.shape[: at.ndim] != at.shape:
        each = "value" if what == "values" else f"row of {what}"
        raise ValueError(
            f"tell needs one {each} for each of the {at.size} points, got shape {found.shape}. "
            "To tell only some, name them with rows=."
        )
    return found.reshape(at.size, -1 if at.size else 1)
