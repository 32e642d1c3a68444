"""Evaluating plain Python objectives, outside any compiled program."""

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jaxode._engine.state import Evaluation
from jaxode._problem.constraints import Constraint, check_width, parts_of, violations
from jaxode._problem.space import Layout, unflatten


def real_array(what: str, output: Any) -> np.ndarray:
    try:
        array = np.asarray(output)
        if array.dtype.kind in "cSU" or any(item is None for item in array.flat):
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be real numbers, got {output!r}.") from None


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


@dataclasses.dataclass(frozen=True, eq=False)
class HostProblem:
    fun: Callable[..., Any]
    layout: Layout | None
    args: tuple[Any, ...]
    trial_args: tuple[Any, ...]
    constraints: Sequence[Constraint]
    equality_tol: float
    noisy: bool
    maximize: bool
    vectorized: bool
    executor: Executor | None

    def _args_of(self, trial: int) -> tuple[Any, ...]:
        return (*self.args, *jax.tree.map(lambda array: array[trial], self.trial_args))

    def _outputs(
        self, what: str, function: Any, points: np.ndarray, keys: np.ndarray | None, owners: np.ndarray | None
    ) -> np.ndarray:
        """One row of outputs for each point. `owners` names each point's trial; None passes no args."""
        groups: list[Any] = list(range(len(points)))
        if self.vectorized and owners is not None and self.trial_args:
            groups = [np.flatnonzero(owners == trial) for trial in np.unique(owners)]
        elif self.vectorized:
            groups = [np.array(groups)]
        args = {} if owners is None else {trial: self._args_of(trial) for trial in np.unique(owners)}
        calls = [
            (
                unflatten(self.layout, points[rows].copy()),
                *(() if keys is None else (keys[rows],)),
                *(() if owners is None else args[np.ravel(owners[rows])[0]]),
            )
            for rows in groups
        ]
        run: Callable[..., Any] = map if self.executor is None else self.executor.map
        returned = run(_call, [function] * len(calls), calls)
        outputs = [real_array(f"The values of the {what}", output) for output in returned]
        if not self.vectorized:
            return np.stack([output.ravel() for output in outputs])
        for rows, output in zip(groups, outputs, strict=True):
            if output.shape[:1] != rows.shape:
                raise ValueError(
                    f"With vectorized=True the {what} gets one point in each row and must return one "
                    f"entry for each: it got {len(rows)} points and returned shape {output.shape}."
                )
        return np.concatenate([output.reshape(len(output), -1) for output in outputs])

    def evaluate(self, points: np.ndarray, keys: np.ndarray, owners: np.ndarray) -> Evaluation:
        values = self._outputs("objective", self.fun, points, keys if self.noisy else None, owners)
        if values.shape[1] != 1:
            raise ValueError(
                f"The objective must return a scalar for one point, not {values.shape[1]} numbers."
            )
        fields: list[Any] = [-values[:, 0] if self.maximize else values[:, 0]]
        if not self.constraints:
            return Evaluation(*fields)
        outputs = []
        for index, (function, limits, takes_args) in enumerate(self.constraints):
            if function is None:
                outputs.append(points @ limits.matrix.T)
            else:
                outputs.append(
                    self._outputs(
                        f"constraint {index}", function, points, None, owners if takes_args else None
                    )
                )
                check_width(index, outputs[-1].shape[1], limits)
        with np.errstate(invalid="ignore"):
            fields += violations(np, outputs, [c.limits for c in self.constraints], self.equality_tol)
        return Evaluation(*fields[: 3 if parts_of(self.constraints).equality else 2])
