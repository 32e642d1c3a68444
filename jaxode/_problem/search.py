"""The `Search`: algorithm, budget, stopping rules and starting points. On a `Problem` it is a `Job`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxode import _random
from jaxode._engine.state import Quantities, Rules, StepParameters
from jaxode._problem.argument_types import OptaxOptimizer, Point, Traces
from jaxode._problem.problem import Problem
from jaxode._problem.space import Space
from jaxode._util import checks
from jaxode._util.warn import warn
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._defaults import default_algorithm
from jaxode.algorithms._jso_sqp import as_it_began
from jaxode.algorithms._registry import resolve_algorithm
from jaxode.algorithms._traits import has_users_code

EVALS_PER_DIMENSION = 10_000
MOST_EVALS = 2 * 10**9  # a trial counts its evaluations in 32 bits
_HISTORY_LENGTH = 128
_MOSTLY_GIVEN = 0.9
# The default's population follows the budget. Rounded up to one of these, a new budget seldom compiles.
_ROUND_SIZES = (16, 32, 64, 96, 128, 192, 256, 320, 400)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """The arguments of `minimize` that say how to search, as the user gave them, and their defaults."""

    algorithm: Algorithm | type[Algorithm] | str | None = None
    trials: int | None = None
    seed: int = 0
    max_evals: int | None = None
    target: float | None = None
    target_error: float | None = None
    f_tol: float | None = None
    x_tol: float | None = None
    patience: int | None = None
    x0: Point | None = None
    initial_population: Point | None = None
    history_evals: Sequence[int] | None = None
    traces: Traces | Quantities | None = False
    polish: bool | OptaxOptimizer = False
    polish_steps: int = 1000
    batching: str = "auto"
    memory_limit: float | None = None
    earlier_budgets: Sequence[int] = ()
    """Those of a run that was given more. The algorithm stays as it was fitted to the first."""

    @property
    def may_drop_fixed(self) -> bool:
        """A user's own algorithm, strategy or initializer may count on seeing every variable."""
        return self.algorithm is None or not has_users_code(resolve_algorithm(self.algorithm))

    def budget(self, dim: int) -> int:
        if self.max_evals is None:
            return min(EVALS_PER_DIMENSION * dim, MOST_EVALS)
        return checks.whole_number("max_evals", self.max_evals, 1, MOST_EVALS)

    def rules(self, problem: Problem) -> Rules:
        number: Any = problem.dtype.type
        return Rules(
            target=self._target(problem),  # type: ignore[arg-type]
            f_tol=None if self.f_tol is None else number(checks.number("f_tol", self.f_tol, 0)),
            x_tol=None if self.x_tol is None else number(checks.number("x_tol", self.x_tol, 0, 1)),
            patience=None
            if self.patience is None
            else np.int32(checks.whole_number("patience", self.patience, 1)),  # type: ignore[arg-type]
        )

    def _target(self, problem: Problem) -> np.ndarray:
        dtype = problem.dtype
        if self.target_error is None:
            if self.target is None:
                return np.array(np.nan, dtype)
            return target_value(checks.number("target", self.target) * (-1 if problem.maximize else 1), dtype)
        if self.target is not None:
            raise ValueError("Give target or target_error, not both.")
        if problem.f_opt is None:
            raise ValueError(
                "target_error needs a benchmark function whose minimum is known: give target instead."
            )
        return target_value(checks.number("target_error", self.target_error, 0), dtype, problem.f_opt)

    def given_points(self, problem: Problem) -> np.ndarray:
        """The user's starting points, as the engine's. `x0` takes the place of the population's first."""
        space, found = problem.bounds, np.empty((0, problem.bounds.dim))
        for what, value in (("initial_population", self.initial_population), ("x0", self.x0)):
            if value is None:
                continue
            points = space.points(what, value, several=what != "x0")
            wrong = ~np.isfinite(points) | (
                problem.is_bounded & ((points < space.low) | (points > space.high))
            )
            for point, outside in zip(points, wrong, strict=True):
                space.refuse_where(
                    outside, f"{what} lies outside them, at {point[np.argmax(outside)]:g}; move it inside"
                )
            found = np.concatenate([points, found[len(points) :]])
        return found if problem.encoding is None else problem.encoding.encoded(found)

    def step_parameters(self, problem: Problem, size: int) -> StepParameters:
        """For a first population of that size."""
        box, max_evals, members = problem.box, self.budget(problem.bounds.dim), self.given_points(problem)
        check_budget(size, max_evals)
        if len(members) > size:
            raise ValueError(
                f"initial_population has {len(members)} members but the algorithm's population is {size}: "
                f"give the algorithm population_size={len(members)}."
            )
        if len(members) >= _MOSTLY_GIVEN * size:
            warn_of_no_spread("initial_population", problem.space, members)
        fields: dict[str, Any] = box._asdict() | {
            "max_evals": np.int32(max_evals),
            "rules": self.rules(problem),
            "history_evals": _history_evals(self.history_evals, size, [*self.earlier_budgets, max_evals]),
            "first_members": np.clip(members.astype(problem.dtype), box.low, box.high)
            if len(members)
            else None,
            "quantities": _quantities(self.traces),
            "width": box.high - box.low,
        }
        return StepParameters(**fields)


class Job:
    """A search on a problem, checked, with the algorithm chosen and fitted to it."""

    def __init__(self, problem: Problem, search: Search, *, began_with: str | None = None) -> None:
        """`began_with` names the algorithm in the checkpoint that the job resumes."""
        self.problem, self.search = problem, search
        self.trials = problem.trial_count(search.trials)
        self.seed = checks.whole_number("seed", search.seed, 0, 2**64 - 1)
        self.wants_vmap = checks.one_of("batching", search.batching, ("auto", "vmap")) == "vmap"
        self.max_evals = search.budget(problem.bounds.dim)
        first_budget = min([*search.earlier_budgets, self.max_evals])
        dim, given = problem.dim, len(search.given_points(problem))
        # Constrained runs once had the same default algorithm as others, and are resumed with it.
        constrained = problem.is_constrained and began_with != "lshade"
        if search.algorithm is None:
            algorithm: Algorithm = default_algorithm(dim, first_budget, given, constrained=constrained)
        else:
            algorithm = resolve_algorithm(search.algorithm)
            algorithm = algorithm.fitted(dim, first_budget, constrained=constrained, members=given)
            algorithm = as_it_began(algorithm, began_with)
            # Starting points that fit the population for all variables must fit that for the free ones.
            if algorithm.initial_size(dim) < given <= algorithm.initial_size(problem.bounds.dim):
                algorithm = algorithm.replace(population_size=given)
        self.algorithm, self.size = algorithm, algorithm.initial_size(dim)
        self.params = search.step_parameters(problem, self.size)
        self.compiled_algorithm = algorithm
        """The algorithm whose shapes are compiled. Where they are rounded up, `params` has the true size."""
        # A saved `Optimizer`, which has no objective, holds the rows of the true size.
        if search.algorithm is None and problem.fun is not None and _follows_the_budget(algorithm, dim):
            self.params = self.params._replace(first_size=np.int32(self.size))  # type: ignore[arg-type]
            rows = min(rows for rows in _ROUND_SIZES if rows >= self.size)
            self.compiled_algorithm = algorithm.replace(population_size=rows)

    @property
    def needs_sides(self) -> bool:
        """Whether the algorithm reads `Evaluation.sides`."""
        return self.algorithm.searches_locally and self.problem.is_constrained

    @property
    def seed_words(self) -> np.ndarray:
        return _random.seed_words(self.seed)

    @property
    def numeric_algorithm(self) -> Algorithm:
        """The compiled algorithm, with its numeric settings as arrays in the run's precision."""
        return jax.tree.map(lambda leaf: np.asarray(leaf, self.problem.dtype), self.compiled_algorithm)


def _follows_the_budget(default: Algorithm, dim: int) -> bool:
    least, first = default.size_range(dim)
    return least < first < default_algorithm(dim, MOST_EVALS).initial_size(dim)


def check_budget(size: int, max_evals: int) -> None:
    if max_evals < size:
        raise ValueError(
            f"max_evals={max_evals} is below the first population, which takes {size} evaluations: "
            "raise max_evals, or lower population_size."
        )


def warn_of_no_spread(what: str, space: Space, members: np.ndarray) -> None:
    """Offspring are made from differences between members, so they stay where all members agree."""
    rounding = 4 * np.spacing(np.abs(members).max(axis=0))
    stuck = np.flatnonzero((np.ptp(members, axis=0) <= rounding) & (space.low < space.high))
    if len(stuck):
        names = ", ".join(map(space.coordinate, stuck[:3])) + (", ..." if len(stuck) > 3 else "")
        warn(
            f"{what} has no spread in {names}, so the search can hardly move there. "
            "Pass a single guess as x0, add noise to the members, or fix a coordinate with equal bounds."
        )


def target_value(target: float, dtype: np.dtype, optimum: float = 0.0) -> np.ndarray:
    """The largest number in `dtype` that is no further than `target` above `optimum`."""
    with np.errstate(over="ignore"):
        value = dtype.type(optimum + target)
    if float(value) - optimum > target:
        value = np.nextafter(value, dtype.type(-np.inf))
    return np.array(value)


@functools.lru_cache(maxsize=64)
def _usual_history_evals(size: int, max_evals: int) -> np.ndarray:
    """Half of them suit runs that reach a target early, and half suit a linear axis."""
    half = _HISTORY_LENGTH // 2
    evals = np.concatenate([np.geomspace(size, max_evals, half), np.linspace(size, max_evals, half)])
    return np.sort(np.round(evals)).astype(np.int32)


def _history_evals(given: Sequence[int] | None, size: int, budgets: Sequence[int]) -> np.ndarray:
    if given is None:
        usual = [_usual_history_evals(size, budget) for budget in budgets]
        return np.concatenate(
            [evals[evals > spent] for evals, spent in zip(usual, [0, *budgets], strict=False)]
        )
    if np.ndim(given) != 1 or not len(given):
        raise ValueError(f"history_evals must be a sequence of evaluation counts, got {given!r}.")
    evals = np.array([checks.whole_number("Each of history_evals", count, 1) for count in given], np.int32)
    if np.any(np.diff(evals) < 0):
        raise ValueError("history_evals must be in increasing order: sort it.")
    return evals


def _quantities(traces: Any) -> Quantities | None:
    if traces is None or isinstance(traces, bool | Quantities):
        return Quantities(None) if traces is True else traces or None
    names = (traces,) if isinstance(traces, str) else tuple(traces) if np.iterable(traces) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f'traces must be True or names such as ["size", "diversity"], got {traces!r}.')
    return Quantities(tuple(sorted(set(names)))) if names else None
