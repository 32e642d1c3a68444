"""Making a best point feasible in any arithmetic, not just in that of the compiled search.

A search ends on the very edge of its constraints, where NumPy may round a value to the other side. So the
point takes the shortest step, some tens of roundings long, that leaves every constraint a margin.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxode._compile.compiler import compiled
from jaxode._problem.constraints import Constraint, Limits, violations
from jaxode._problem.search import Job
from jaxode._problem.space import unflatten
from jaxode._refine import BestPoints
from jaxode._runners.plan import Plan
from jaxode._runners.runner import in_background, traced_parts
from jaxode._util.fork import jax_forbidden
from jaxode._util.warn import warn

_ROUNDINGS = {"float64": 64, "float32": 8}
"""The margin of a constraint, in roundings of all the coordinates that it depends on."""
_NEARBY = 1000
"""Limits within this many margins are kept in view, so that a step away from one does not cross another."""
_DIFFERENCE_POWER = 0.7
_EXACT_FRACTIONS = 256


def _shortest_step(rows: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The shortest d with rows @ d >= least, by Lawson and Hanson's method; zeros if there is none."""
    from scipy.optimize import nnls  # slow to import

    system, goal = np.vstack([rows.T, least]), np.append(np.zeros(rows.shape[1]), 1)
    try:
        residual = system @ nnls(system, goal)[0] - goal
    except (RuntimeError, np.linalg.LinAlgError):
        return goal[:-1]
    return -residual[:-1] / residual[-1] if -residual[-1] > _NEARBY**-2 else goal[:-1]


def _step_inward(slack: np.ndarray, slopes: np.ndarray, margin: np.ndarray, room: np.ndarray) -> np.ndarray:
    """One trial's step. Slack i gains `slopes[i, j]` by a unit in coordinate j; `room` is (down, up)."""
    near = np.any(slopes != 0, axis=1) & (slack < _NEARBY * margin)
    if not np.any(near & (slack < margin)):
        return np.zeros(slopes.shape[1])
    involved = np.flatnonzero(np.any(slopes[near] != 0, axis=0))
    rows, least = [slopes[near][:, involved] / margin[near, None]], [1 - slack[near] / margin[near]]
    for direction, distance in zip((1, -1), room[:, involved], strict=True):
        rows.append(direction * np.eye(len(involved))[distance < _NEARBY])
        least.append(-distance[distance < _NEARBY])
    step = np.zeros(slopes.shape[1])
    step[involved] = _shortest_step(np.vstack(rows), np.concatenate(least))
    return step


class FeasibilityMargin:
    """The refinement of a traced problem with constraints."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self.problem, self.params = job.problem, job.params
        self.traced, self.code = traced_parts(job, plan)
        self.at_once = min(job.trials, plan.trials_at_once * (plan.chunk or job.size))

    def _for_each_trial(self, name: str, function: Callable[..., Any], x: np.ndarray) -> Callable[..., Any]:
        """`function(points, data, own_args)`, compiled for one point in each trial."""
        traced, at_once = self.traced, self.at_once

        def mapped(x: Array, data: Any, trial_args: Any) -> Any:
            return lax.map(
                lambda row: function(row[0][None], data, row[1]), (x, trial_args), batch_size=at_once
            )

        rest = jax.device_put((traced.data, traced.trial_args), traced.devices[0])
        program = compiled((name, self.code, at_once), mapped, (x, *rest), traced.devices[:1])
        return lambda x: jax.tree.map(lambda array: np.asarray(array)[:, 0], program(x, *rest))

    def _sides(self, outputs: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The slack of each finite limit, which is negative where it is broken, and the limit's size."""
        slacks, sizes = [], []
        for output, (low, high, _) in zip(outputs, self.traced.data.limits, strict=True):
            tolerance = np.where(low == high, self.problem.equality_tol, 0)
            for sign, limit in ((1, low - tolerance), (-1, high + tolerance)):
                limit = np.broadcast_to(limit, output.shape[1:])
                finite = np.isfinite(limit)
                slacks.append(sign * (output[:, finite].astype(float) - limit[finite]))
                sizes.append(np.abs(limit[finite]))
        return np.concatenate(slacks, axis=1), np.concatenate(sizes)

    def _violation_in_numpy(self, x: np.ndarray, trial: int) -> float:
        """The violation that the user would find, of those constraints that run on NumPy alone."""
        args = self.problem.args_of(trial)
        outputs: list[np.ndarray] = []
        limits: list[Limits] = []

        def evaluate(constraint: Constraint) -> None:
            if constraint.function is None:
                output = constraint.limits.matrix @ self.problem.numbers(x)
            else:
                point = unflatten(self.problem.space.layout, x.copy())
                output = constraint.function(point, *(args if constraint.takes_args else ()))
            outputs.append(
                np.concatenate([np.ravel(np.asarray(part)) for part in jax.tree.leaves(output)])[None]
            )
            limits.append(constraint.limits)

        for constraint in self.problem.constraints:
            with contextlib.suppress(Exception), jax_forbidden():
                evaluate(constraint)
        return (
            float(np.sum(violations(np, outputs, limits, self.problem.equality_tol)[:2])) if outputs else 0.0
        )

    def _is_exact(self, x: np.ndarray) -> np.ndarray:
        """Whole numbers, simple fractions and the user's own points are meant to lie where they do."""
        exact = np.all(np.round(x * _EXACT_FRACTIONS) == x * _EXACT_FRACTIONS, axis=1)
        given = self.params.first_members
        return exact if given is None else exact | np.any(np.all(x[:, None] == given, axis=2), axis=1)

    def _slopes(
        self, slack_at: Callable[..., Any], x: np.ndarray, slack: np.ndarray, scale: np.ndarray
    ) -> Any:
        """What each slack gains, by differences, if a coordinate grows by its scale: (trials, limits, D)."""
        params, slopes = self.params, np.zeros(slack.shape + x.shape[1:])
        length = np.finfo(x.dtype).eps ** _DIFFERENCE_POWER * scale
        other = np.clip(np.where(x + length <= params.high, x + length, x - length), params.low, params.high)
        other = other.astype(x.dtype)
        for index in np.flatnonzero(np.any(other != x, axis=0)):
            probe = np.where(np.arange(x.shape[1]) == index, other, x)
            share = (other[:, index].astype(float) - x[:, index]) / scale[:, index]
            slopes[..., index] = (slack_at(probe) - slack) / share[:, None]
        return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)

    def _cleared(self, best: BestPoints) -> BestPoints:
        params, objective, x = self.params, self.code, np.asarray(best.x)
        outputs_at = self._for_each_trial("constraint outputs", objective.constraint_outputs, x)
        slack, sizes = self._sides(outputs_at(x))
        # Near 0 a coordinate is rounded more finely than the sums that it enters.
        scale = np.maximum(np.abs(x), np.minimum(params.start_high - params.start_low, 1)).astype(float)
        scale = scale if params.integers is None else np.where(params.integers, 0, scale)
        unit = _ROUNDINGS[x.dtype.name] * float(np.finfo(x.dtype).eps)
        slopes = unit * self._slopes(lambda x: self._sides(outputs_at(x))[0], x, slack, scale)
        margin = np.abs(slopes).sum(axis=2) + unit / _ROUNDINGS["float32"] * sizes

        feasible = np.flatnonzero((best.violation == 0) & np.isfinite(best.value))
        violation, moved, exact = np.array(best.violation), x.copy(), self._is_exact(x)
        for trial in feasible.tolist():
            violation[trial] = self._violation_in_numpy(x[trial], trial)
            if violation[trial] > 0 or not exact[trial]:
                length = unit * scale[trial]
                room = np.array([x[trial] - params.low, params.high - x[trial]]) / length
                step = _step_inward(slack[trial], slopes[trial], margin[trial], room)
                moved[trial] = np.clip(x[trial] + step * length, params.low, params.high)
        accepted, value = np.any(moved != x, axis=1), best.value
        if accepted.any():
            if not objective.noisy:
                value = self._for_each_trial("value", lambda *args: objective.evaluate(*args).value, x)(moved)
            negligible = value - best.value <= np.sqrt(unit) * np.maximum(np.abs(best.value), 1)
            keeps_target = (value <= params.rules.target) | ~(best.value <= params.rules.target)
            accepted &= np.all(self._sides(outputs_at(moved))[0] >= 0, axis=1)
            accepted &= (negligible & keeps_target) | ((violation > 0) & np.isfinite(value))
        for trial in np.flatnonzero(accepted).tolist():
            accepted[trial] = self._violation_in_numpy(moved[trial], trial) == 0
        return best._replace(
            x=np.where(accepted[:, None], moved, x),
            value=np.where(accepted, value, best.value),
            violation=np.where(accepted, 0, violation),
        )

    def __call__(self, best: BestPoints) -> BestPoints:
        if not np.any(best.violation == 0):
            return best

        def run() -> BestPoints:
            with np.errstate(all="ignore"):
                return self._cleared(best)

        [cleared] = in_background(self.problem, [run])
        lost = cleared.violation > best.violation
        if lost.any():
            warn(
                f"In {lost.sum()} of {len(lost)} trials the best point is feasible as JAX rounds it, "
                f"but misses by {cleared.violation[lost].max():.2g} in NumPy, and is reported as infeasible. "
                "Give the constraint a little room, or scale it to whole numbers."
            )
        return cleared
