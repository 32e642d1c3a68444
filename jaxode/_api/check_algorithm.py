"""`check_algorithm`: short runs that find the mistakes which would otherwise only worsen the results."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._api.minimize import minimize
from jaxode._api.run import sort_arguments
from jaxode._compile.tracing import afresh
from jaxode._compile.untraced import fingerprint
from jaxode._engine import step
from jaxode._engine.moves import MOVES, jump
from jaxode._engine.moves.move import Step
from jaxode._engine.state import (
    MOST_SCALES,
    MOST_SIDES,
    Evaluation,
    EvaluationFields,
    Phase,
    StepParameters,
    Trial,
    is_in,
    is_running,
)
from jaxode._problem.search import Job
from jaxode._runners.cpu import with_simd_padding
from jaxode._runners.stepper import code_identity
from jaxode._util import checks
from jaxode._util.warn import warn
from jaxode.algorithms import Algorithm, _schemes, _traits
from jaxode.algorithms._registry import resolve_algorithm
from jaxode.parts import Offspring, Outcome

_GENERATIONS = 16
_STEPS = 60
_LANDSCAPES = (
    "on a plain bowl",
    "on a flat function, where no offspring improves",
    "on a function that is NaN in part of the box",
)
_LURE, _PENALTY = 3, 4
"""Two further landscapes, with one constraint. Infeasible points have the best values, or the worst."""
_SEEDS = 15
_LEAST_PULL = 10
"""The ratio of errors from which Kudela (2022) calls a method biased."""
_OTHER_ROWS = (
    "a CPU's runner and an accelerator's give other results, with other numbers of rows. Write "
    "population.size for the number of members, put per-member arrays in a parts.PerMember, and "
    "keep the members on the first axis of every random draw."
)


class AlgorithmError(ValueError):
    """An algorithm failed `check_algorithm`. `failures` maps each failed check's name to its advice."""

    def __init__(self, name: str, failures: dict[str, str]) -> None:
        self.failures = failures
        super().__init__("\n".join([f"{name} needs mending:", *(f"- {k}: {v}" for k, v in failures.items())]))


class _StepFlags(NamedTuple):
    """Flags for each step of a run."""

    nan_offspring: Array
    nan_state: Any
    outside: Array
    wrong_size: Array
    has_grown: Array
    asks_to_restart: Array
    checksum: Array
    """Of the points that were evaluated."""
    last_points: Array
    feasible_share: Array
    least_value: Array


class _Case(NamedTuple):
    """What differs between the runs of one compiled program."""

    params: StepParameters
    landscape: np.int32
    optimum: np.ndarray
    filler: np.ndarray
    """It is written into the rows that are no members, where it must have no effect."""
    seed: np.uint32 = np.uint32(2)

    @classmethod
    def plain(cls, params: StepParameters) -> "_Case":
        return cls(params, np.int32(0), np.full_like(params.low, 1.5), np.asarray(params.low))


_Run = Callable[[_Case], _StepFlags]


def _bowl(x: Array, optimum: np.ndarray | float = 1.5) -> Array:
    return jnp.sum((x - optimum) ** 2 * (1 + np.arange(x.shape[-1], dtype=x.dtype)), axis=-1)


def _evaluated(case: _Case, points: Array) -> Evaluation:
    bowl = _bowl(points, case.optimum)
    # The feasible region is the box's upper half in the first coordinate, which holds the bowl's minimum.
    side = jnp.where(case.landscape >= _LURE, 1 - points[:, 0], -1)
    violation = jnp.maximum(side, 0)
    beyond = 100.0 * points.shape[1] ** 2 * (1 + violation)
    values = lax.select_n(
        case.landscape,
        bowl,
        bowl * 0,
        jnp.where(points[:, 0] < -2, np.nan, bowl),
        jnp.where(violation > 0, -beyond, bowl),
        jnp.where(violation > 0, beyond, bowl),
    )
    sides = jnp.pad(side[:, None], ((0, 0), (0, MOST_SIDES - 1)), constant_values=-np.inf)
    return Evaluation(values, violation, sides=sides)


def _inspected_step(algorithm: Algorithm, case: _Case, trial: Trial, _: None) -> tuple[Trial, _StepFlags]:
    params = case.params
    current = Step(algorithm, params, trial, MOVES)
    batch = step.ask(algorithm, params, trial)
    counted = (lax.iota(np.int32, len(batch.points)) < batch.count)[:, None]
    proposed = step.breed(current, batch.internal[1])
    is_nan = is_in(trial.phase, Phase.GENERATION) & jnp.any(jnp.isnan(proposed) & counted)
    if algorithm.opposition is not None and _traits.has_users_code(_schemes.as_scheme(algorithm.opposition)):
        opposites, chosen, _forced = jump.candidates(current, trial.moves["jump"])
        used = current.population.alive if chosen is None else chosen
        is_nan |= is_in(trial.phase, *jump.Jump.phases) & jnp.any(jnp.isnan(opposites) & used[..., None])
    evaluation = _evaluated(case, batch.points)
    told = step.tell(algorithm, params, trial, batch, evaluation)
    after, (least, most) = current.view(told), algorithm.size_range(trial.dim)
    size = algorithm.next_size(after, told.algorithm_state) if least < most else least
    offspring = Offspring(batch.internal[0], after.scores, counted[:, 0], batch.internal[1], after.evaluation)
    outcome = Outcome(current.population, offspring, after, after.alive, current.is_generation, after.size)
    findings = _StepFlags(
        nan_offspring=is_nan,
        nan_state=jax.tree.map(
            lambda leaf: is_running(told) & jnp.any(jnp.isnan(leaf)),
            {"state": told.algorithm_state, "the scheme's state": after.scheme_state},
        ),
        outside=jnp.any(
            ((batch.points < params.low[: trial.dim]) | (batch.points > params.high[: trial.dim])) & counted
        ),
        wrong_size=is_running(told) & ((size < least) | (size > most)),
        has_grown=is_running(told) & (size > after.size),
        asks_to_restart=jnp.asarray(algorithm.should_restart(told.algorithm_state, outcome), bool).reshape(
            ()
        ),
        checksum=jnp.sum(batch.points**2, where=counted),
        last_points=jnp.where(counted, batch.points, 0),
        feasible_share=jnp.mean(evaluation.inequality == 0, where=counted[:, 0]),
        least_value=told.best.scores.value,
    )
    return told._replace(points=jnp.where(after.alive[:, None], told.points, case.filler)), findings


def _inspected_run(algorithm: Algorithm, rows: int, case: _Case, padding: int = 0) -> _StepFlags:
    stream = jnp.array([1, case.seed], np.uint32)
    trial = step.start(algorithm, case.params, stream, EvaluationFields(inequality=True), rows)
    params, trial = with_simd_padding(padding, case.params, trial)
    padded = case._replace(params=params, filler=jnp.pad(case.filler, (0, padding)))  # type: ignore[arg-type]
    return lax.scan(partial(_inspected_step, algorithm, padded), trial, length=_STEPS)[1]


def _constrained_step(algorithm: Algorithm, params: StepParameters) -> Trial:
    trial = step.start(
        algorithm, params, jnp.zeros(2, np.uint32), EvaluationFields(inequality=True, equality=True)
    )
    batch = step.ask(algorithm, params, trial)
    values = _bowl(batch.points)
    excess = jnp.zeros((len(values), MOST_SCALES), values.dtype)
    sides = jnp.zeros((len(values), MOST_SIDES), values.dtype)
    return step.tell(algorithm, params, trial, batch, Evaluation(values, values, values, None, excess, sides))


def _job(**arguments: Any) -> Job:
    return Job(*sort_arguments(fun=_bowl, **arguments)[:2])


def _faults_of_tracing(algorithm: Algorithm, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    before = fingerprint(algorithm)
    for dtype in ("float32", "float64"):
        job = _job(algorithm=algorithm, dtype=dtype, traces=True, **options)
        with job.problem.context(), afresh():
            try:
                jax.eval_shape(partial(_constrained_step, job.numeric_algorithm), job.params)
            except Exception as error:
                yield "shapes and dtypes", _advice_for(error, dtype)
                return
    with job.problem.context():
        first, second = (code_identity(algorithm, job.problem.dim, job.problem.dtype) for _ in range(2))
    if fingerprint(algorithm).digest != before.digest:
        yield (
            "no Python state",
            "tracing changed an attribute, a global or a captured object. Methods run when they are traced, "
            "and not in each generation. Return the value from `init`, and change it in `update`.",
        )
    if first.is_lasting and first.digest != second.digest:
        yield (
            "deterministic",
            "two traces differ, so numbers come from Python's state, the clock, or numpy.random. Draw from "
            "the key with jax.random, and keep what changes in the state.",
        )


def _advice_for(error: Exception, dtype: str) -> str:
    cause = f"in {dtype}, a step raised {type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return f"{cause} The methods are traced: use jax.numpy, and jnp.where in place of `if` and of masks."
    return cause


def _faults_of_traits(job: Job, plain: _StepFlags) -> Iterator[tuple[str, str]]:
    """`plain` is the run on the bowl. Call it under the run's context."""
    algorithm, dim = job.algorithm, job.problem.dim
    run, case = (
        partial(_inspected_run, job.numeric_algorithm, algorithm.size_range(dim)[1]),
        _Case.plain(job.params),
    )
    broken = {
        "never_grows": plain.has_grown.any() and not _traits.may_grow(algorithm, dim),
        "restarts_only_if_set": plain.asks_to_restart.any() and not _traits.may_restart(algorithm),
    }
    if _traits.has_users_code(algorithm) and _traits.allows_padding(algorithm):
        try:
            padded = jax.jit(partial(run, padding=2))(case).checksum
            broken["allows_padding"] = not np.allclose(
                padded[:_GENERATIONS], plain.checksum[:_GENERATIONS], rtol=1e-6
            )
        except (TypeError, ValueError):  # shapes that no longer match
            broken["allows_padding"] = True
    if _traits.has_users_code(algorithm) and _traits.allows_groups(algorithm):
        in_a_group = jax.jit(jax.vmap(lambda landscape: run(case._replace(landscape=landscape))))
        together = in_a_group(np.arange(3, dtype=np.int32)).last_points[0]
        broken["allows_groups"] = not np.array_equal(together, plain.last_points)
    for trait in (trait for trait, is_broken in broken.items() if is_broken):
        yield "traits", f"it does not keep the promise of {trait}: set that to False, or mend the method."


def _with_budget_for_every_step(job: Job) -> StepParameters:
    return job.params._replace(max_evals=np.int32(_STEPS * job.size))  # type: ignore[arg-type]


def _follows_the_values(job: Job, run: _Run) -> bool:
    """Whether it leaves the feasible region for better values. The two landscapes rank all points alike."""
    case = _Case.plain(_with_budget_for_every_step(job))

    def feasible_share(landscape: int) -> float:
        cases = (case._replace(landscape=np.int32(landscape), seed=np.uint32(n)) for n in range(_SEEDS))
        # A step without points has NaN, as when a growing population has spent the budget early.
        shares = (steps[~np.isnan(steps)] for steps in (np.asarray(run(one).feasible_share) for one in cases))
        return float(np.mean([steps[len(steps) // 2 :].mean() for steps in shares]))

    return feasible_share(_LURE) < feasible_share(_PENALTY) - 0.25


def _pulls(job: Job, run: _Run) -> Iterator[str]:
    """Where the algorithm does far better on one bowl: with its minimum at the origin, or at the centre."""
    params, dim, dtype = _with_budget_for_every_step(job), job.problem.dim, job.problem.dtype

    def quartiles(centre: float, offsets: np.ndarray) -> np.ndarray:
        low, high = (np.full(dim, centre + side, dtype) for side in (-4, 4))
        box = params._replace(low=low, high=high, start_low=low, start_high=high, width=high - low)  # type: ignore[arg-type]
        case = _Case.plain(box)._replace(optimum=(centre + offsets).astype(dtype))
        errors = [np.asarray(run(case._replace(seed=np.uint32(n))).least_value)[-1] for n in range(_SEEDS)]
        # Numbers lie closer together around 0, which is no merit of the algorithm.
        return np.maximum(np.sort(errors)[[_SEEDS // 4, -1 - _SEEDS // 4]], 10 * np.finfo(dtype).eps)

    at_origin, at_centre = (quartiles(centre, np.zeros(dim)) for centre in (0, 10))
    elsewhere = quartiles(10, np.resize([2.3, -1.7, 1.1], dim))
    for where, easy, hard in (("origin", at_origin, at_centre), ("centre of the box", at_centre, elsewhere)):
        if hard[0] > _LEAST_PULL * easy[1]:
            yield (
                f"{type(job.algorithm).__name__} pulls toward the {where}: on a bowl whose minimum is there, "
                f"its error is over {hard[0] / easy[1]:.2g} times smaller than on the same bowl elsewhere. "
                "Judge it on shifted functions, as `jaxode audit` does."
            )


def _faults_of_steps(
    algorithm: Algorithm, options: dict[str, Any], pulls: list[str]
) -> Iterator[tuple[str, str]]:
    """Adds to `pulls`, which are no faults, since they need the same compiled program."""
    job = _job(algorithm=algorithm, **options)
    with job.problem.context(), afresh():
        (least, most), case = job.algorithm.size_range(job.problem.dim), _Case.plain(job.params)
        run, wider = (jax.jit(partial(_inspected_run, job.numeric_algorithm, n)) for n in (most, most + 3))
        runs = [jax.device_get(run(case._replace(landscape=np.int32(landscape)))) for landscape in range(3)]
        other_filler = jax.device_get(run(case._replace(filler=np.asarray(job.params.high))))
        with_more_rows = jax.device_get(wider(case)) if least < most else runs[0]
        yield from _faults_of_traits(job, runs[0])
        pulls += _pulls(job, run)
        if _follows_the_values(job, run):
            yield (
                "constraints",
                "it follows good values out of the feasible region. Compare points by `ranks`, `beats` and "
                "`improved` in place of `values`, and keep the best points so far in a parts.BestEver.",
            )
    for where, found in zip(_LANDSCAPES, runs, strict=True):
        # Where values are not finite, a state that stores them may hold anything.
        flags = jax.tree.leaves_with_path(found.nan_state) if found is not runs[2] else []
        spoilt = [path[0].key + jax.tree_util.keystr(path[1:]) for path, steps in flags if steps.any()]
        if spoilt or found.nan_offspring.any():
            yield (
                "no NaN",
                f"{' and '.join(spoilt) or 'a new point'} became NaN {where}. Look for 0 / 0 and inf - inf: "
                "parts.weighted_mean and parts.lehmer_mean take a value for when nothing succeeded, and "
                "outcome.gains is always finite.",
            )
        if found.outside.any():
            yield (
                "inside the box",
                'points outside the box were evaluated. Choose a repair other than "none".',
            )
        if found.wrong_size.any():
            yield (
                "sizes in range",
                f"next_size left size_range, {algorithm.size_range(job.problem.dim)}, and was held to it. "
                "Override size_range for a population that grows, or lower smallest_size.",
            )
    if not np.array_equal(runs[0].checksum, other_filler.checksum):
        yield (
            "members only",
            "the result depends on rows from population.size on, which are no members. Choose donors with "
            "jaxode.parts, and use population.mean or the mask population.alive for sums over rows.",
        )
    elif not np.allclose(runs[0].checksum[:_GENERATIONS], with_more_rows.checksum[:_GENERATIONS], rtol=1e-6):
        yield "both schedules", _OTHER_ROWS


def _faults_of_runs(algorithm: Algorithm, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    alone, stacked = (
        minimize(_bowl, algorithm=algorithm, trials=2, batching=batching, progress=False, **options)
        for batching in ("auto", "vmap")
    )
    if set(alone.trials.nfev) | set(stacked.trials.nfev) != {options["max_evals"]}:
        yield (
            "exact budget",
            f"trials made {alone.trials.nfev} evaluations of {options['max_evals']}: report it.",
        )
    # The parts draw F and CR in float32, whose last bit may differ between the runners.
    rounding = 1e-4 if alone.dtype == "float64" else 1e-2
    if not np.allclose(alone.history.best, stacked.history.best, rtol=rounding, atol=rounding**2):
        yield "both schedules", _OTHER_ROWS


def check_algorithm(algorithm: Algorithm | type[Algorithm] | str, dim: int = 5) -> None:
    """Run an algorithm briefly, and raise an `AlgorithmError` that says how to mend each fault.

    It checks that shapes and dtypes are stable, that tracing changes no Python state and is deterministic,
    that nothing becomes NaN, that points stay inside the box, that only members count, that the budget is
    exact, that it follows a constraint, that the traits hold, and that both runners agree. It warns of a pull
    toward the origin or the centre of the box. It takes a few seconds, and says nothing of how good the
    search is. To check a scheme, pass an algorithm that has it as its `opposition`.

    >>> jaxode.check_algorithm(jaxode.DE(population_size=10))
    """
    algorithm, dim = resolve_algorithm(algorithm), checks.whole_number("dim", dim, 1)
    bounds = np.stack([-3 - np.arange(dim) / dim, np.full(dim, 5.0)], axis=1)
    options = {"bounds": bounds, "max_evals": _GENERATIONS * algorithm.initial_size(dim) + 3}
    pulls: list[str] = []
    for find in (_faults_of_tracing, partial(_faults_of_steps, pulls=pulls), _faults_of_runs):
        with warnings.catch_warnings(action="ignore"):
            failures = dict(reversed(list(find(algorithm, options))))
        if failures:
            raise AlgorithmError(type(algorithm).__name__, failures)
    for pull in pulls:
        warn(pull)
