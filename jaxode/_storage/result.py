"""What `minimize` returns."""

import dataclasses
import os
from typing import Any

import jax
import numpy as np

from jaxode._engine.state import Status
from jaxode._problem.variables import name_of, object_array
from jaxode._util import npz

_FORMAT_VERSION = 3
# The fields that a file holds, under these names. One that a later version adds needs a default.
_STORED = {
    "result": "trials history population population_values algorithm settings seed target f_opt maximize "
    "device dtype seconds traces failures first_failure earlier_budgets polish_stopped_short",
    "solution": "searches times_found is_exhaustive host_reason standard_error ngev evaluations",
    "trials": "x fun error violation nfev nit success status jumps jump_survivors polish_nfev polish_ngev",
    "history": "evals best",
}

_REASONS = {
    Status.RUNNING: "still running",
    Status.TARGET: "reached the target",
    Status.BUDGET: "used the whole budget",
    Status.CONVERGED: "converged",
    Status.STAGNATED: "stopped improving",
    Status.CALLBACK: "stopped by the callback",
    Status.TIME: "ran out of time",
    Status.INTERRUPTED: "interrupted",
}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Trials:
    """NumPy arrays whose leading axis is the trial.

    Attributes:
        x: The best point, in the structure of the bounds.
        fun: Its value.
        error: `fun` minus the known minimum of a benchmark function; otherwise NaN.
        violation: The summed constraint violation of `x`; 0 when it is feasible.
        nfev: Evaluations, without those of the polish.
        nit: Generations, without the first population and the jumps.
        success: The target was reached or, without a target, the best point is finite and feasible.
        status: Why the trial stopped, as values of `Status`.
        jumps: Jumps after the start.
        jump_survivors: Opposites that entered the population in those jumps.
        polish_nfev: The polish's evaluations.
        polish_ngev: The polish's gradients.
    """

    x: Any
    fun: np.ndarray
    error: np.ndarray
    violation: np.ndarray
    nfev: np.ndarray
    nit: np.ndarray
    success: np.ndarray
    status: np.ndarray
    jumps: np.ndarray
    jump_survivors: np.ndarray
    polish_nfev: np.ndarray
    polish_ngev: np.ndarray

    def __len__(self) -> int:
        return len(self.fun)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """`best[t, k]` is trial t's best feasible value within its first `evals[k]` evaluations."""

    evals: np.ndarray
    best: np.ndarray


def best_trial(fun: np.ndarray, violation: np.ndarray) -> int:
    return int(np.lexsort((fun, violation))[0])


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a run. `x`, `fun`, `success`, `violation`, `nit` and `status` are the best trial's.

    Attributes:
        trials: The results of each trial.
        history: The best value so far, by evaluations.
        population: The best trial's last population, in the structure of the bounds.
        population_values: Its values.
        algorithm: The algorithm's name; `settings` holds its settings.
        device: What the run was computed on; `dtype` is its precision.
        seconds: Wall time, with any compiling.
        traces: For each traced quantity, `traces[name][t, k]` is its latest value in trial t when that had
            made `history.evals[k]` evaluations. It is NaN before the first value and after the trial's end.
        failures: How many calls raised or outlived the timeout, and counted as failed.
        first_failure: The traceback of the first of them.
        earlier_budgets: The values that `max_evals` had before, if the run was given more.
        polish_stopped_short: In how many trials the polish was cut off, or ended on a slope.
    """

    trials: Trials
    history: History
    population: Any
    population_values: np.ndarray
    algorithm: str
    settings: dict[str, Any]
    seed: int
    target: float | None
    f_opt: float | None
    maximize: bool
    device: str
    dtype: str
    seconds: float
    traces: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    failures: int = 0
    first_failure: str | None = None
    earlier_budgets: tuple[int, ...] = ()
    polish_stopped_short: int = 0

    @property
    def best_trial(self) -> int:
        return best_trial(-self.trials.fun if self.maximize else self.trials.fun, self.trials.violation)

    @property
    def x(self) -> Any:
        best = self.best_trial
        return jax.tree.map(
            lambda array: int(array[best]) if array.dtype.kind == "i" and array.ndim == 1 else array[best],
            self.trials.x,
        )

    @property
    def fun(self) -> float:
        return float(self.trials.fun[self.best_trial])

    @property
    def violation(self) -> float:
        return float(self.trials.violation[self.best_trial])

    @property
    def success(self) -> bool:
        return bool(self.trials.success[self.best_trial])

    @property
    def status(self) -> Status:
        return Status(self.trials.status[self.best_trial])

    @property
    def nit(self) -> int:
        return int(self.trials.nit[self.best_trial])

    @property
    def nfev(self) -> int:
        """The evaluations of all trials together."""
        return int(self.trials.nfev.sum())

    def _why_it_stopped(self) -> str:
        if len(self.trials) == 1:
            return _REASONS[self.status].capitalize() + "."
        statuses, counts = np.unique(self.trials.status, return_counts=True)
        reasons = ", ".join(f"{n} {_REASONS[Status(s)]}" for s, n in zip(statuses, counts, strict=True))
        return f"Of {len(self.trials)} trials, {reasons}."

    @property
    def message(self) -> str:
        message = self._why_it_stopped()
        if self.earlier_budgets:
            message += f" The budget was raised from {self.earlier_budgets[0]:,}."
        if self.failures:
            message += f" {self.failures:,} of the calls failed; see first_failure."
        if self.polish_stopped_short:
            where = f" in {self.polish_stopped_short} of them" if len(self.trials) > 1 else ""
            message += f" The polish stopped short of a smooth minimum{where}."
        if not np.isfinite(self.fun):
            return f"{message} The best value is not finite."
        if self.violation > 0:
            return f"{message} No feasible point was found; the least violation is {self.violation:.3g}."
        return message if self.success else f"{message} The target {self.target:g} was not reached."

    def __repr__(self) -> str:
        return "\n".join([self.message, *(f"{name:>9}: {text}" for name, text in self._rows().items())])

    def _rows(self) -> dict[str, str]:
        trials = self.trials
        with np.printoptions(precision=6, threshold=8, edgeitems=3, linewidth=200, legacy="1.25"):
            rows = {"fun": f"{self.fun:.10g}", "x": str(self.x)}
        if self.f_opt is not None:
            rows["error"] = f"{trials.error[self.best_trial]:.3g}"
        if len(trials) > 1:
            low, middle, high = trials.fun.min(), np.median(trials.fun), trials.fun.max()
            rows["trials"] = f"{trials.success.sum()} of {len(trials)} succeeded"
            rows["values"] = f"lowest {low:.6g}, median {middle:.6g}, highest {high:.6g}"
        else:
            rows["success"] = str(self.success)
        rows["nfev"] = f"{self.nfev:,}" + (
            f" ({trials.nfev.mean():,.0f} per trial)" if len(trials) > 1 else ""
        )
        if trials.polish_nfev.any():
            rows["polish"] = (
                f"{trials.polish_nfev.sum():,} evaluations, {trials.polish_ngev.sum():,} gradients"
            )
        rows["run"] = (
            f"{self.algorithm}, seed {self.seed}, {self.dtype} on {self.device}, {self.seconds:.2f} s"
        )
        return rows

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw the median best value by evaluations, with the trials' quartiles, and return the axes."""
        from jaxode._storage.plot import plot_convergence

        return plot_convergence(self, ax, label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one .npz file, without pickle."""
        arrays: dict[str, np.ndarray] = {}

        def fields(name: str, value: Any) -> Any:
            return (
                {field: getattr(value, field) for field in _STORED[name].split()}
                if name in _STORED
                else value
            )

        stored = fields("result", self) | (fields("solution", self) if isinstance(self, Solution) else {})
        content = {name: encode(fields(name, value), name, arrays) for name, value in stored.items()}
        npz.write(path, "result", _FORMAT_VERSION, {"content": content}, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a saved result. Pytree nodes other than dicts, lists and tuples come back as dicts.

        An option of a `Choice` that a file cannot hold, such as a function, comes back as its name.
        """
        header, arrays = npz.read(path, "result", _FORMAT_VERSION)
        with npz.reading(path, "result"):
            fields: Any = {name: decode(value, arrays) for name, value in header["content"].items()}
            return (Solution if "searches" in fields else cls)(
                **fields | {"trials": Trials(**fields["trials"]), "history": History(**fields["history"])}
            )


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """What `solve` returns: a `Result` with one trial, and the evidence for its answer.

    Attributes:
        searches: The independent searches, each from a start of its own. Under noise, the rounds.
        times_found: How many of them ended in this minimum, or in one with the same value.
        is_exhaustive: Every point of a space of integers and choices was evaluated.
        host_reason: Why the function ran as plain Python; None if it ran `compiled`.
        standard_error: None without noise. With noise, `fun` is the mean of evaluations that had no part in
            choosing `x`, and this is its standard error. It is NaN if there was no room for them.
        ngev: The gradients from JAX, each of which counts once in `nfev`.
        evaluations: What `resume` goes on from, in a form of its own.
    """

    searches: int
    times_found: int
    is_exhaustive: bool
    host_reason: str | None
    standard_error: float | None
    ngev: int
    evaluations: np.ndarray

    @property
    def compiled(self) -> bool:
        return self.host_reason is None

    def _why_it_stopped(self) -> str:
        if self.is_exhaustive:
            return "Evaluated every point once, so this is the best unless the objective is noisy."
        why = super()._why_it_stopped()
        if self.standard_error is not None:
            if np.isnan(self.standard_error):
                return f"{why} The objective is noisy, and fun is a single value that may be a lucky one."
            rounds = f" The last {self.times_found - 1} rounds brought no clear gain." * (
                self.times_found > 1
            )
            return f"{why}{rounds} The objective is noisy, so fun is a mean of fresh evaluations at x."
        if not np.isfinite(self.fun):
            return why
        if not self.times_found:
            return f"{why} No search has ended yet."
        found = f"This minimum was found by {self.times_found} of {self.searches} independent searches."
        if self.status is Status.STAGNATED:
            return f"{why} {found} A better one may exist: raise effort to look further."
        return f"{why} {found}"

    def _rows(self) -> dict[str, str]:
        rows = super()._rows()
        if self.standard_error is not None:
            rows["fun"] = f"{self.fun:.6g} with a standard error of {self.standard_error:.2g}"
        way = "compiled" if self.compiled else f"on the host ({self.host_reason})"
        return rows | {"run": f"{way}, seed {self.seed}, {self.seconds:.2f} s"}


def is_storable(value: Any) -> bool:
    """Whether `encode` and `decode` give it back as it is."""
    if type(value) is dict:
        return all(type(key) in (str, int) and is_storable(item) for key, item in value.items())
    if type(value) in (list, tuple):
        return all(map(is_storable, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (str, int, float, bool)


def encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """A JSON form of `value`, in which arrays are names of entries in `arrays`."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        items = [item if is_storable(item) else name_of(item) for item in value.flat]
        return {"objects": [value.shape, encode(items, name, arrays)]}
    if isinstance(value, np.generic) and not isinstance(value, str | float):
        return {"scalar": encode(np.asarray(value), name, arrays)}
    if isinstance(value, np.ndarray):
        name = name if name not in arrays else f"{name}#{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) in (list, tuple):
        return {type(value).__name__: [encode(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]}
    if not isinstance(value, dict):
        children = jax.tree.flatten_with_path(value, is_leaf=lambda node, root=value: node is not root)[0]  # type: ignore[misc]
        value = {jax.tree_util.keystr(path, simple=True): child for path, child in children}
    keys = [key if isinstance(key, str | int) else str(key) for key in value]
    return {
        "dict": [
            [key, encode(item, f"{name}.{key}", arrays)]
            for key, item in zip(keys, value.values(), strict=True)
        ]
    }


def decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    [(kind, content)] = value.items()
    if kind == "array":
        return arrays[content]
    if kind == "objects":
        return object_array(decode(content[1], arrays)).reshape(content[0])
    if kind == "scalar":
        return decode(content, arrays)[()]
    if kind == "dict":
        return {key: decode(item, arrays) for key, item in content}
    items = [decode(item, arrays) for item in content]
    return tuple(items) if kind == "tuple" else items
