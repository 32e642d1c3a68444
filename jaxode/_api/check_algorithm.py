"""`check_algorithm`: short runs that find the mistakes which would otherwise only worsen the results."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._api.minimize import minimize
from jaxode._compile.context import run_context
from jaxode._compile.tracing import afresh
from jaxode._compile.untraced import fingerprint
from jaxode._engine import step
from jaxode._engine.start import init_trial
from jaxode._engine.state import MOST_SCALES, Evaluation, Parts, Phase, Task, Traced, Trial, is_in, is_running
from jaxode._engine.views import is_kept_sorted, population_of
from jaxode._problem.setup import make_setup, resolve_algorithm
from jaxode._runners.stepper import code_identity
from jaxode._util import checks
from jaxode.algorithms import Algorithm

_GENERATIONS = 16
_STEPS = 60
_LANDSCAPES = (
    "on a plain bowl",
    "on a flat function, where no offspring improves",
    "on a function that is NaN in part of the box",
)
_OTHER_ROWS = (
    "a CPU's schedule and an accelerator's give other results, with other numbers of rows. Write "
    "population.size for the number of members, put per-member arrays in a parts.PerMember, and "
    "keep the members on the first axis of every random draw."
)


class AlgorithmError(ValueError):
    """An algorithm failed `check_algorithm`. `failures` maps each failed check's name to its advice."""

    def __init__(self, name: str, failures: dict[str, str]) -> None:
        self.failures = failures
        super().__init__("\n".join([f"{name} needs mending:", *(f"- {k}: {v}" for k, v in failures.items())]))


class _Findings(NamedTuple):
    """Flags for each step of a run."""

    nan_offspring: Array
    nan_state: Any
    outside: Array
    wrong_size: Array
    checksum: Array
    """Of the points that were evaluated."""


def _bowl(x: Array) -> Array:
    return jnp.sum((x - 1.5) ** 2 * (1 + np.arange(x.shape[-1], dtype=x.dtype)), axis=-1)


def _inspected_step(
    algorithm: Algorithm, task: Task, landscape: Array, filler: Array, trial: Trial, _: None
) -> tuple[Trial, _Findings]:
    population = population_of(algorithm, task, trial, is_sorted=is_kept_sorted(algorithm, trial))
    batch = step.ask(algorithm, task, trial)
    counted = (lax.iota(np.int32, len(batch.points)) < batch.count)[:, None]
    proposed = step.propose(algorithm, trial, population, batch.internal[1])
    values = _bowl(batch.points)
    values = lax.select_n(landscape, values, values * 0, jnp.where(batch.points[:, 0] < -2, np.nan, values))
    told = step.tell(algorithm, task, trial, batch, Evaluation(values))
    after, (least, most) = population_of(algorithm, task, told), algorithm.size_range(trial.dim)
    size = algorithm.next_size(after, told.memory) if least < most else least
    findings = _Findings(
        nan_offspring=is_in(trial.phase, Phase.GENERATION) & jnp.any(jnp.isnan(proposed) & counted),
        nan_state=jax.tree.map(lambda leaf: is_running(told) & jnp.any(jnp.isnan(leaf)), told.memory),
        outside=jnp.any(((batch.points < task.low) | (batch.points > task.high)) & counted),
        wrong_size=is_running(told) & ((size < least) | (size > most)),
        checksum=jnp.sum(batch.points**2, where=counted),
    )
    return told._replace(points=jnp.where(after.alive[:, None], told.points, filler)), findings


def _inspected_run(algorithm: Algorithm, task: Task, rows: int, landscape: Array, filler: Array) -> _Findings:
    """`filler` is written into the rows that are no members, where it must have no effect."""
    trial = init_trial(algorithm, task, jnp.array([1, 2], np.uint32), Parts(), rows)
    return lax.scan(partial(_inspected_step, algorithm, task, landscape, filler), trial, length=_STEPS)[1]


def _constrained_step(algorithm: Algorithm, task: Task) -> Trial:
    trial = init_trial(algorithm, task, jnp.zeros(2, np.uint32), Parts(inequality=True, equality=True))
    batch = step.ask(algorithm, task, trial)
    values = _bowl(batch.points)
    excess = jnp.zeros((len(values), MOST_SCALES), values.dtype)
    return step.tell(algorithm, task, trial, batch, Evaluation(values, values, values, excess=excess))


def _faults_of_tracing(algorithm: Algorithm, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    before = fingerprint(algorithm)
    for dtype in ("float32", "float64"):
        setup = make_setup(benchmark=None, algorithm=algorithm, dtype=dtype, traces=Traced(None), **options)
        with run_context(setup.dtype, setup.devices[0]), afresh():
            try:
                jax.eval_shape(partial(_constrained_step, setup.settings), setup.task)
            except Exception as error:
                yield "shapes and dtypes", _advice_for(error, dtype)
                return
    with run_context(setup.dtype, setup.devices[0]):
        first, second = (code_identity(algorithm, setup.space.dim, setup.dtype) for _ in range(2))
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


def _faults_of_steps(algorithm: Algorithm, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    setup = make_setup(benchmark=None, algorithm=algorithm, **options)
    with run_context(setup.dtype, setup.devices[0]), afresh():
        least, most = setup.algorithm.size_range(setup.space.dim)
        run, wider = (
            jax.jit(partial(_inspected_run, setup.settings, setup.task, n)) for n in (most, most + 3)
        )
        runs = [jax.device_get(run(np.int32(landscape), setup.task.low)) for landscape in range(3)]
        other_filler = jax.device_get(run(np.int32(0), setup.task.high))
        with_more_rows = jax.device_get(wider(np.int32(0), setup.task.low)) if least < most else runs[0]
    for where, found in zip(_LANDSCAPES, runs, strict=True):
        # Where values are not finite, a state that stores them may hold anything.
        flags = jax.tree.leaves_with_path(found.nan_state) if found is not runs[2] else []
        spoilt = [f"state{jax.tree_util.keystr(path)}" for path, steps in flags if steps.any()]
        if spoilt or found.nan_offspring.any():
            yield (
                "no NaN",
                f"{' and '.join(spoilt) or 'an offspring'} became NaN {where}. Look for 0 / 0 and inf - inf: "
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
                f"next_size left size_range, {algorithm.size_range(setup.space.dim)}, and was held to it. "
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
    # The parts draw F and CR in float32, whose last bit may differ between the schedules.
    rounding = 1e-4 if alone.dtype == "float64" else 1e-2
    if not np.allclose(alone.history.best, stacked.history.best, rtol=rounding, atol=rounding**2):
        yield "both schedules", _OTHER_ROWS


def check_algorithm(algorithm: Algorithm | type[Algorithm] | str, dim: int = 5) -> None:
    """Run an algorithm briefly, and raise an `AlgorithmError` that says how to mend each fault.

    It checks that shapes and dtypes are stable, that tracing changes no Python state and is deterministic,
    that nothing becomes NaN, that points stay inside the box, that only members count, that the budget is
    exact, and that both schedules agree. It takes a few seconds, and says nothing of how good the search is.

    >>> jaxode.check_algorithm(jaxode.DE(population_size=10))
    """
    algorithm, dim = resolve_algorithm(algorithm), checks.whole_number("dim", dim, 1)
    bounds = np.stack([-3 - np.arange(dim) / dim, np.full(dim, 5.0)], axis=1)
    options = {"bounds": bounds, "max_evals": _GENERATIONS * algorithm.initial_size(dim) + 3}
    for find in (_faults_of_tracing, _faults_of_steps, _faults_of_runs):
        with warnings.catch_warnings(action="ignore"):
            failures = dict(reversed(list(find(algorithm, options))))
        if failures:
            raise AlgorithmError(type(algorithm).__name__, failures)
