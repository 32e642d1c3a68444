"""SciPy's `differential_evolution`, on jaxode's engine.

The engine mutates, crosses, repairs and selects. This module speaks SciPy's side of it: the arguments, how
functions are called and counted, the stopping rule and the result. All of that is plain NumPy, so a program
depends only on the strategy and the population's shape, and serves every objective and every setting.
"""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

from jaxode import _random
from jaxode._compile import disk
from jaxode._compile.compiler import compiled
from jaxode._compile.numpy_tracing import StateWatch, UntraceableError
from jaxode._engine.state import Evaluation, EvaluationFields
from jaxode._problem.executors import Caller
from jaxode._problem.problem import Problem
from jaxode._problem.search import MOST_EVALS, Job, Search
from jaxode._problem.tracing import NumpyTrace, traced
from jaxode._runners import costs
from jaxode._runners.host import HostRunner
from jaxode._runners.plan import plan_run
from jaxode._util import checks
from jaxode._util.machine import machine_of
from jaxode._util.warn import warn
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._classic import Strategic
from jaxode.algorithms._settings import setting
from jaxode.parts._views import Controls, Population

__all__ = ["differential_evolution"]

_Function = Callable[..., Any]
_Constraint: TypeAlias = NonlinearConstraint | LinearConstraint | Bounds
_Rng = np.random.Generator | np.random.RandomState
_Map = Callable[[_Function, np.ndarray], Iterable[Any]]
_Spread = Callable[[np.ndarray], list[Any]]

_STRATEGIES = {
    f"{mutation}/{crossover}".replace("/", "").replace("-", ""): f"{mutation}/{crossover}"
    for mutation in ("best/1", "best/2", "rand/1", "rand/2", "rand-to-best/1", "current-to-best/1")
    for crossover in ("bin", "exp")
}
_INITS = ("latinhypercube", "sobol", "halton", "random")
_FEWEST_MEMBERS = 5
_EPS = np.finfo(float).eps


def differential_evolution(
    func: _Function,
    bounds: ArrayLike | Bounds,
    args: Sequence[Any] | None = (),
    strategy: str | Callable[..., np.ndarray] = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | tuple[float, float] = (0.5, 1),
    recombination: float = 0.7,
    rng: int | np.random.SeedSequence | _Rng | None = None,
    callback: _Function | None = None,
    disp: bool = False,
    polish: bool | Callable[..., OptimizeResult] = True,
    init: str | ArrayLike = "latinhypercube",
    atol: float = 0,
    updating: Literal["immediate", "deferred"] = "immediate",
    workers: int | _Map = 1,
    constraints: _Constraint | Sequence[_Constraint] = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: int | _Rng | None = None,
) -> OptimizeResult:
    """Takes the arguments of `scipy.optimize.differential_evolution`, and returns its result.

    Updating is always deferred, and a seed gives another run than it does in SciPy. Once a run has made
    enough calls to pay for it, a function that can be traced and has no side effects is compiled. The page
    "Coming from SciPy" lists every difference.

    >>> from jaxode.scipy import differential_evolution
    >>> result = differential_evolution(lambda x: np.sum((x - 1) ** 2) + 3, [(-5, 5)] * 2, rng=0)
    >>> result.success, result.x.round(5).tolist()
    (True, [1.0, 1.0])
    """
    for name, function in (("func", func), ("callback", callback or func)):
        if not callable(function):
            raise TypeError(f"{name} must be a function, got {function!r}.")
    maxiter = checks.whole_number("maxiter", 1000 if maxiter is None else maxiter, -(2**63), 2**63)
    tol, atol = checks.number("tol", tol), checks.number("atol", atol)
    vectorized = _is_vectorized(vectorized, workers, updating)
    users_rng = _generator(rng, seed)
    own_rng = np.random.default_rng(int.from_bytes(users_rng.bytes(16)))
    limits = _Constraints(constraints, vectorized)
    problem = _problem(bounds, integrality, constrained=bool(limits.items))
    first = _first_population(problem, init, popsize, x0, own_rng)
    algorithm = _algorithm(strategy, mutation, recombination, len(first))
    if not (args is None or np.iterable(args)):
        raise TypeError(f"args must be a tuple: write args=({args!r},).")
    call = _Call(func, () if args is None else tuple(args))
    report = None if callback is None else _taking_a_result(callback)

    with _mapping(call, workers) as spread, disk.used(disk.wanted(default=True)):
        objective = _Objective(call, problem, len(first), spread, vectorized)
        run = _ScipyRun(problem, algorithm, first, objective, limits, int(own_rng.integers(2**63)))
        nit, message, success = 0, "Maximum number of iterations has been exceeded.", False
        while nit < min(maxiter, MOST_EVALS // len(first) - 1):
            nit += 1
            run.step(partial(strategy, rng=users_rng) if callable(strategy) else None)
            deviation, level = _deviation_and_level(run.values)
            if disp:
                print(f"differential_evolution step {nit}: f(x)= {run.values[run.order[0]]}")
            if report is not None:
                so_far = run.result(nit, "in progress", success=True)
                so_far.convergence = tol / (deviation / (level + _EPS) + _EPS)
                if _asks_to_stop(report, so_far):
                    message = "callback function requested stop early"
                    break
            if deviation < np.inf and deviation <= atol + tol * level:
                message, success = "Optimization terminated successfully.", True
                break

        result = run.result(nit, message, success=success)
        if polish:
            _polish(result, polish, problem, objective, constraints, disp)
    result.update(limits.fields_at(result.x))
    if result.get("maxcv", 0) > 0:
        result.success = False
        result.message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    return result


# The arguments. Errors and warnings begin with SciPy's words, since programs match on them.


def _is_vectorized(vectorized: bool, workers: int | _Map, updating: str) -> bool:
    is_immediate = checks.one_of("updating", updating, ("immediate", "deferred")) == "immediate"
    if workers != 1 and vectorized:
        warn("differential_evolution: the 'workers' keyword overrides the 'vectorized' keyword")
    if is_immediate and (workers != 1 or vectorized):
        warn(
            f"differential_evolution: the '{'vectorized' if workers == 1 else 'workers'}' keyword has "
            "overridden updating='immediate' to updating='deferred'"
        )
    return bool(vectorized) and workers == 1


def _generator(rng: Any, seed: Any) -> _Rng:
    """Without either argument it is NumPy's global generator, so `np.random.seed` makes a run repeat."""
    if rng is not None and seed is not None:
        raise TypeError("differential_evolution() got multiple values for rng and seed: pass only rng.")
    given = seed if rng is None else rng
    if given is None or given is np.random:
        return np.random.mtrand._rand
    if isinstance(given, _Rng):
        return given
    return np.random.RandomState(seed) if rng is None else np.random.default_rng(rng)


def _problem(bounds: ArrayLike | Bounds, integrality: ArrayLike | None, *, constrained: bool) -> Problem:
    pairs = np.array(np.transpose([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds, float)
    pairs = pairs[None] if pairs.shape == (2,) else pairs
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all():
        raise ValueError(
            "bounds should be a sequence containing finite real valued (min, max) pairs for each value in x"
        )
    integers = np.broadcast_to(np.asarray(integrality, bool), len(pairs))
    if np.any(integers & (np.ceil(pairs[:, 0]) > np.floor(pairs[:, 1]))):
        raise ValueError(
            "One of the integrality constraints does not have any possible integer values between the "
            "lower/upper bounds."
        )
    return Problem(None, pairs, integrality=integers, told=EvaluationFields(inequality=constrained))


def _first_population(
    problem: Problem, init: str | ArrayLike, popsize: int, x0: ArrayLike | None, rng: np.random.Generator
) -> np.ndarray:
    """It is drawn here and not by the engine, so that no `init` or `x0` needs a program of its own."""
    low, high, dim = problem.box.low, problem.box.high, problem.dim
    if isinstance(init, str):
        if init not in _INITS:
            raise ValueError(
                f"The population initialization method must be one of {', '.join(map(repr, _INITS))}, or an "
                f"array of shape (S, N); got {init!r}."
            )
        free = max(1, int(np.sum(low < high)))
        size = max(_FEWEST_MEMBERS, checks.whole_number("popsize", popsize, 0) * free)
        points = low + (high - low) * _unit_sample(init, size, dim, rng)
    else:
        points = np.array(init, float)
        if points.shape[1:] != (dim,) or len(points) < _FEWEST_MEMBERS or np.isnan(points).any():
            raise ValueError(
                "The population supplied needs to have shape (S, len(x)), where S > 4, and no NaN; "
                f"got shape {points.shape}."
            )
    if x0 is not None:
        points[0] = x0
        if not np.all((problem.space.low <= points[0]) & (points[0] <= problem.space.high)):
            raise ValueError("Some entries in x0 lay outside the specified bounds")
    return np.clip(points, low, high).astype(problem.dtype)


def _unit_sample(init: str, size: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    if init == "random":
        return rng.random((size, dim))
    if init == "latinhypercube":
        return (rng.random((size, dim)).argsort(axis=0) + rng.random((size, dim))) / size
    from scipy.stats import qmc  # slow to import

    if init == "halton":
        return qmc.Halton(dim, rng=rng).random(size)
    return qmc.Sobol(dim, rng=rng).random_base2((size - 1).bit_length())


def _taking_a_result(callback: _Function) -> Callable[[OptimizeResult], object]:
    with contextlib.suppress(ValueError):  # a builtin has no signature
        if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x, result.convergence)


def _asks_to_stop(report: Callable[[OptimizeResult], object], result: OptimizeResult) -> bool:
    try:
        return bool(report(result))
    except StopIteration:
        return True


# The algorithm


class _Dithered(Strategic):
    """Unlike `DE` it allows F = 0, and one program serves runs with and without dither."""

    least_scale: float = setting(0.5)
    most_scale: float = setting(1.0)
    crossover_rate: float = setting(0.7)

    def draw(self, key: _random.Key, population: Population, state: Any) -> Controls:
        scale = _random.between(key, self.least_scale, self.most_scale, population.budget_used)
        return Controls(scale, self.crossover_rate)  # type: ignore[arg-type]


class _Given(Algorithm):
    """Its offspring are its state, where the run puts those of a user's strategy."""

    def init(self, key: _random.Key, population: Population) -> Array:
        return population.points

    def propose(self, key: _random.Key, population: Population, state: Array, controls: Any) -> Array:
        return state


def _algorithm(strategy: str | _Function, mutation: ArrayLike, recombination: float, size: int) -> Algorithm:
    scales = np.asarray(mutation, float).ravel()[:2]
    if not (len(scales) and np.all((scales >= 0) & (scales < 2))):
        raise ValueError(
            f"The mutation constant must be a float in [0, 2), or a pair of them; got {mutation!r}."
        )
    if callable(strategy):
        return _Given(population_size=size)
    if strategy not in _STRATEGIES:
        raise ValueError(f"Please select a valid mutation strategy: {', '.join(_STRATEGIES)}, or a function.")
    return _Dithered(
        population_size=size,
        strategy=_STRATEGIES[strategy],
        least_scale=scales.min(),
        most_scale=scales.max(),
        crossover_rate=np.clip(checks.number("recombination", recombination), 0, 1),
    )


# The user's functions


@dataclasses.dataclass(frozen=True)
class _Call:
    """The objective with its arguments, in a form that can be sent to a worker."""

    func: _Function
    args: tuple[Any, ...]

    def __call__(self, x: np.ndarray, *args: Any) -> Any:
        return self.func(x, *(args or self.args))


@contextlib.contextmanager
def _mapping(call: _Call, workers: int | _Map) -> Iterator[_Spread | None]:
    """What spreads the calls for many points; None if they are made here."""
    if callable(workers) or workers == 1:
        yield partial(_by_users_map, workers, call) if callable(workers) else None
        return

    def spread(points: np.ndarray) -> list[Any]:
        outputs = [None] * len(points)
        caller.make_calls(((x, *call.args) for x in points), len(points), outputs.__setitem__, lambda: False)
        return outputs

    with contextlib.closing(Caller(None, workers, None, "raise")) as caller:
        caller.bind(call.func, call.args)  # `call` itself would make each worker import JAX
        yield spread


def _by_users_map(workers: _Map, call: _Call, points: np.ndarray) -> list[Any]:
    advice = (
        "The map-like callable must be of the form f(func, iterable), returning a sequence of numbers the "
        "same length as 'iterable'"
    )
    try:
        outputs = list(workers(call, points))
    except (TypeError, ValueError) as error:
        raise RuntimeError(advice) from error
    if len(outputs) != len(points):
        raise RuntimeError(advice)
    return outputs


class _Objective:
    """Evaluates and counts as SciPy does. It moves to compiled code once the calls have paid for that."""

    def __init__(
        self, call: _Call, problem: Problem, size: int, spread: _Spread | None, vectorized: bool
    ) -> None:
        self.call, self.nfev = call, 0
        self._problem, self._size, self._spread, self._vectorized = problem, size, spread, vectorized
        self._may_compile = spread is None and not vectorized
        self._is_jax = False  # JAX is slow from Python, so compiling pays at once
        self._compiled: Callable[[np.ndarray], np.ndarray] | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.empty(0)
        self.nfev += 1 if self._vectorized else len(points)
        if self._compiled is not None:
            try:
                return self._compiled(points)
            except UntraceableError:
                self._compiled = None
        if not (self._may_compile and (self._is_jax or self.nfev >= costs.EVALS_WORTH_COMPILING)):
            return self.in_python(points)
        # A function that keeps a log or a count must show that before it is handed a tracer.
        self._may_compile, watch = False, StateWatch(self.call)
        values = self.in_python(points)
        with contextlib.suppress(Exception):  # whatever the cause, Python can go on
            watch.check()
            self._compiled = self._compile(points[0])
        return values

    def in_python(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()  # a function may write into its argument
        if self._vectorized:
            values = np.ravel(self.call(points.T))
            if len(values) != len(points):
                raise RuntimeError(
                    "The vectorized function must return an array of shape (S,) when given an array of shape "
                    "(len(x), S)"
                )
            return _real(values)
        outputs = [self.call(x) for x in points] if self._spread is None else self._spread(points)
        if not all(isinstance(output, float) for output in outputs):
            if any(output is None or np.size(output) != 1 for output in outputs):
                raise RuntimeError("func(x, *args) must return a scalar value")
            self._is_jax = isinstance(outputs[0], jax.Array)
            outputs = [np.asarray(output).ravel()[0] for output in outputs]
        return _real(np.array(outputs))

    def _compile(self, x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        problem, shape = self._problem, (self._size, self._problem.dim)

        def of_batch(constants: Any, points: Array) -> Array:
            return jax.vmap(lambda x: trace.code(constants, x, None, ()))(points).ravel()

        with problem.context():
            trace = traced("objective", self.call, None, x, None, box=problem.box, strict=True)
            constants = jax.device_put(trace.constants)
            example = (constants, np.zeros(shape, problem.dtype))
            program = compiled(("rows", trace.code), of_batch, example, problem.devices[:1], one_core=True)
        # Called from Python, a function written in JAX may compute in float32.
        tolerance = 1e-10 if isinstance(trace, NumpyTrace) else 1e-4

        def evaluate(points: np.ndarray) -> np.ndarray:
            with problem.context():
                found = program(constants, np.resize(points, shape).astype(problem.dtype))
            values = np.array(found, float)[: len(points)]
            # The real function has the last word on the extremes, one of which may become the answer, and
            # wherever compiled code gives NaN, since Python may raise there.
            checked, finite = ~np.isfinite(values), np.isfinite(values)
            checked[
                [np.where(finite, values, np.inf).argmin(), np.where(finite, values, -np.inf).argmax()]
            ] = True
            real = self.in_python(points[checked])
            for x in points[checked][~np.isclose(values[checked], real, tolerance, 0, equal_nan=True)]:
                if not isinstance(trace, NumpyTrace):
                    raise UntraceableError("it gives other values if compiled")
                trace.check(x, 0)  # this allows for cancellation and for cusps
            values[checked] = real
            return values

        return evaluate


def _real(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c" and values.imag.any():
        raise RuntimeError("func(x, *args) must return real numbers, but it returned complex ones.")
    return np.real(values).astype(float)


class _Constraints:
    """SciPy's constraint objects. They run in this process, before the objective."""

    def __init__(self, constraints: _Constraint | Sequence[_Constraint], vectorized: bool) -> None:
        self.items = list(constraints) if np.iterable(constraints) else [constraints]
        self._vectorized = vectorized
        if not all(isinstance(item, _Constraint) for item in self.items):
            raise ValueError(
                "`constraint` of an unknown type is passed. Use a NonlinearConstraint or a LinearConstraint."
            )

    def _outputs(self, item: _Constraint, points: np.ndarray) -> np.ndarray:
        if isinstance(item, Bounds):
            return points
        if isinstance(item, LinearConstraint):
            # Point by point, as a user would check one: a product of matrices rounds otherwise.
            return np.array([np.ravel(item.A @ x) for x in points])
        if self._vectorized and len(points) > 1:
            return np.atleast_2d(item.fun(points.T.copy())).T
        return np.array([item.fun(x) for x in points.copy()], float).reshape(len(points), -1)

    def violations(self, points: np.ndarray) -> list[np.ndarray]:
        """For each constraint, a row for each point: by how much its outputs miss their limits."""
        found = []
        for item in self.items:
            outputs, low, high = self._outputs(item, points), np.ravel(item.lb), np.ravel(item.ub)
            if outputs.shape[:-1] != (len(points),) or {len(low), len(high)} - {1, outputs.shape[1]}:
                raise RuntimeError(
                    "An array returned from a Constraint has the wrong shape. For M limits it must be (M,), "
                    "or (M, S) for S points with vectorized=True."
                )
            with np.errstate(invalid="ignore"):
                excess = np.where(outputs < low, low - outputs, np.where(outputs > high, outputs - high, 0.0))
            found.append(np.where(np.isnan(outputs), np.inf, excess))
        return found

    def fields_at(self, x: np.ndarray) -> dict[str, Any]:
        if not self.items:
            return {}
        each = [rows[0] for rows in self.violations(x[None])]
        most = np.concatenate(each).max()
        return {"constr": each, "constr_violation": most, "maxcv": most}


# The run


class _ScipyRun:
    """One trial of the engine, a generation at a time. Making it evaluates the first population."""

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        first: np.ndarray,
        objective: _Objective,
        limits: _Constraints,
        seed: int,
    ) -> None:
        job = Job(problem, Search(algorithm=algorithm, seed=seed, max_evals=MOST_EVALS, history_evals=[1]))
        plan = dataclasses.replace(plan_run(job, machine_of(problem.devices)), quick_compile=True)
        self._runner = HostRunner(job, plan)
        self._box, self._objective, self._limits = problem.box, objective, limits
        self.order = np.arange(len(first))
        """The engine's rows as SciPy shows them: each generation swaps its best to the front."""
        self._members_excess: np.ndarray | float = np.inf
        # SciPy never relaxes a constraint.
        self._runner.load(self._runner.start()._replace(points=first[None], relaxation=None))  # type: ignore[arg-type]
        self.step(None)

    def step(self, strategy: _Function | None) -> None:
        runner = self._runner
        if strategy is not None:
            runner.load(runner.start()._replace(algorithm_state=self._offspring_of(strategy)[None]))
        request = runner.ask()
        runner.tell(request, self._evaluate(request.points.astype(float)))
        known = runner.gather(lambda trial: trial.evaluation)
        self.values = known.value[0].astype(float)
        keys = np.vstack([self.values] if known.inequality is None else [self.values, known.inequality])
        best = np.lexsort(keys[:, self.order])[0]
        self.order[[0, best]] = self.order[[best, 0]]

    def _evaluate(self, points: np.ndarray) -> Evaluation:
        if not self._limits.items:
            return Evaluation(self._objective(points))  # type: ignore[arg-type]
        excess = np.hstack(self._limits.violations(points))
        feasible, values = ~excess.any(axis=1), np.full(len(points), np.inf)
        values[feasible] = self._objective(points[feasible])
        excess[(feasible & ~(values < np.inf)) | np.isinf(excess).any(axis=1)] = np.inf
        # Lampinen's rule: an offspring that is worse in any one constraint loses, whatever the sum.
        loses = np.any(excess > self._members_excess, axis=1)
        self._members_excess = np.where(loses[:, None], self._members_excess, excess)
        return Evaluation(values, np.where(loses, np.inf, excess.sum(axis=1)))  # type: ignore[arg-type]

    def _population(self) -> np.ndarray:
        points, box = self._runner.gather(lambda trial: trial.points)[0, self.order].astype(float), self._box
        if box.integers is None:
            return points
        return np.where(box.integers, np.clip(np.floor(points + 0.5), box.low + 0.5, box.high - 0.5), points)

    def _offspring_of(self, strategy: _Function) -> np.ndarray:
        population = self._population()
        offspring = [np.array(strategy(row, population), float) for row in range(len(population))]
        if any(point.shape != population.shape[1:] for point in offspring):
            raise RuntimeError(
                "strategy must have signature f(candidate: int, population: np.ndarray, rng=None) returning "
                "an array of shape (N,)"
            )
        return np.array(offspring, self._box.low.dtype)[np.argsort(self.order)]

    def result(self, nit: int, message: str, *, success: bool) -> OptimizeResult:
        population, values = self._population(), self.values[self.order]
        fields = self._limits.fields_at(population[0])
        return OptimizeResult(
            x=population[0].copy(),
            fun=values[0],
            nfev=self._objective.nfev,
            nit=nit,
            message=message,
            success=success and not fields.get("maxcv", 0),
            population=population,
            population_energies=values,
            **fields,
        )


def _deviation_and_level(values: np.ndarray) -> tuple[float, float]:
    """What the stopping rule compares: the values' standard deviation, and the size of their mean."""
    if not np.isfinite(values).all():
        return np.inf, 0.0
    return np.std(values), np.abs(np.mean(values))


def _polish(
    result: OptimizeResult,
    polish: bool | Callable[..., OptimizeResult],
    problem: Problem,
    objective: _Objective,
    constraints: _Constraint | Sequence[_Constraint],
    disp: bool,
) -> None:
    """Search locally from the result's point, with the integers held, and keep what is better."""
    integers = np.zeros(problem.dim, bool) if problem.box.integers is None else problem.box.integers
    if integers.all():
        return
    if result.get("maxcv", 0) > 0:
        warn(
            "differential evolution didn't find a solution satisfying the constraints, attempting to polish "
            "from the least infeasible solution"
        )
    low, high = np.where(integers, result.x, [problem.space.low, problem.space.high])
    options = {"bounds": Bounds(low, high), "constraints": constraints}
    if callable(polish):
        found = polish(objective.call, result.x.copy(), **options)
    else:
        method = "trust-constr" if "maxcv" in result else "L-BFGS-B"
        if disp:
            print(f"Polishing solution with '{method}'")
        found = minimize(lambda x: objective.in_python(x[None])[0], result.x.copy(), method=method, **options)
    if not isinstance(found, OptimizeResult):
        raise ValueError("The result from a user defined polishing function should return an OptimizeResult.")
    result.nfev += found.get("nfev", 0)
    if found.success and found.fun < result.fun and np.all((low <= found.x) & (found.x <= high)):
        result.update(x=found.x, fun=found.fun, jac=found.get("jac"))
        result.population[0], result.population_energies[0] = found.x, found.fun
