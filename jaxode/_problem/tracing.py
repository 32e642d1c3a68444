"""Tracing an objective or a constraint for one point. Every call does so, which also checks the function."""

import contextlib
import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._compile.context import enable_x64
from jaxode._compile.jaxprs import all_constants
from jaxode._compile.numpy_tracing import NumpyFunction, StateWatch, UntraceableError
from jaxode._compile.tracing import Lifted, lift, repeats
from jaxode._problem.advice import tracing_error
from jaxode._problem.arguments import Arguments, NeedsHostError, check_fits_32_bits
from jaxode._problem.space import Box, Layout, unflatten
from jaxode._util.warn import warn

_CHECKS = 10
_Check = Callable[[np.ndarray, int], np.ndarray]


class _WrongOutputError(Exception):
    pass


@cache
def _key_shape() -> Any:
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))


def _as_numbers(what: str, output: Any, dtype: Any) -> Array:
    parts = list(output) if isinstance(output, list | tuple) else [output]
    if len(parts) > 1 and any(isinstance(part, dict) or part is None for part in parts):
        raise _WrongOutputError(
            f"The {what} returned further results beside its value. Return the value alone: "
            "lambda x: f(x)[0]."
        )
    if output is None or isinstance(output, str | dict):
        raise _WrongOutputError(
            f"The {what} must return real numbers, but it returned {type(output).__name__}."
        )
    kinds = {jnp.result_type(leaf).kind for leaf in jax.tree.leaves(output)}
    if "c" in kinds:
        raise _WrongOutputError(f"The {what} must return real numbers, but it returned complex numbers.")
    if "b" in kinds and what.startswith("constraint"):
        raise _WrongOutputError(
            f"The {what} returned True or False. A constraint must return a number g(x) that is <= 0 where x "
            "is feasible: write a - b for the condition a <= b."
        )
    if isinstance(output, list | tuple):
        return jnp.concatenate([jnp.ravel(jnp.asarray(part, dtype)) for part in parts])
    return jnp.asarray(output, dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class NumpyTrace(Lifted):
    """The trace of a function that JAX alone could not trace, and that was traced as NumPy code."""

    check: _Check
    """`check(x, trial)` gives the real function's values at a flat x, or raises if the trace differs."""


def traced(
    what: str,
    function: Callable[..., Any],
    layout: Layout | None,
    x: np.ndarray,
    arguments: Arguments | None,
    *,
    noisy: bool = False,
    box: Box | None = None,
    strict: bool = False,
) -> Lifted:
    """`function` as it is now, to be called as `lifted(x, key, arrays)` with a flat x like this one.

    If JAX cannot trace it and there is a `box` to check it in, it is traced as NumPy code.
    A function that JAX does trace may keep state or draw numbers in Python, with a warning if that shows in
    its trace. With `strict` it is refused, and NumPy code is checked even if JAX can trace it.

    Raises:
        UntraceableError: The function can only run on the host.
    """
    inputs = (x, _key_shape() if noisy else None, () if arguments is None else arguments.of_one_trial())
    given = ((), ()) if arguments is None else arguments.as_given(0)
    watch = StateWatch(function, given) if strict else None
    failures: list[Exception] = []

    def flat(function: Callable[..., Any], reading: str) -> Callable[..., Array]:
        def call(x: Array, key: Array | None, arrays: Any, reading: str = reading) -> Array:
            args = () if arguments is None else arguments.restored(arrays, reading)
            output = function(unflatten(layout, x), *(() if key is None else (key,)), *args)
            return _as_numbers(what, output, x.dtype)

        return call

    def by_jax() -> Lifted | None:
        for reading in ["as given"] if arguments is None else arguments.readings():
            call = flat(function, reading)
            try:
                lifted = lift(call, *inputs)
            except _WrongOutputError:
                raise
            except Exception as error:
                failures.append(error)
                continue
            _check_purity(what, lifted, call, inputs, watch)
            if (
                strict
                and not noisy
                and _is_numpy(function, unflatten(layout, x.copy()), *given[0], *given[1])
            ):
                return None
            if box is not None and not noisy and _hides_a_failure(lifted, call, inputs, box):
                return None
            if reading != "as given" and not noisy:
                _check_against_pandas(what, lifted, call, inputs)
            if x.dtype == np.float32:
                _check_captured_integers(what, lifted, call, inputs)
            return lifted
        return None

    def by_numpy() -> NumpyTrace:
        if box is None:
            raise UntraceableError("there are no bounds to check it within")
        if watch is not None:
            watch.check()
        in_jax, check = _as_numpy(function, layout, box.samples(_CHECKS), arguments, noisy)
        lifted = lift(flat(in_jax, "as given"), *inputs)
        return NumpyTrace(lifted.code, lifted.constants, check)

    try:
        return by_jax() or by_numpy()
    except _WrongOutputError as error:
        raise TypeError(str(error)) from None
    except UntraceableError as refusal:
        failure = next(iter(failures), None)
        raise tracing_error(what, failure, refusal.reason) from failure


def _is_numpy(function: Callable[..., Any], *args: Any) -> bool:
    """Whether it computes without JAX when given NumPy's arrays. Within a trace, JAX's own work is free."""
    outputs = []
    try:
        jax.eval_shape(lambda: outputs.append(function(*args)))
    except Exception as error:
        return isinstance(error, IndexError)  # JAX would clamp the index in silence
    return not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(outputs))


def _as_numpy(
    function: Callable[..., Any],
    layout: Layout | None,
    points: np.ndarray,
    arguments: Arguments | None,
    noisy: bool,
) -> tuple[Callable[..., Any], _Check]:
    """The function in a form that JAX can trace, and the check of that form at one more point."""
    shared = () if arguments is None else arguments.as_given(0)[0]
    first = 1 + noisy

    def with_fixed_args(*args: Any) -> Any:
        return function(*args[:first], *shared, *args[first:])

    def attempt(fixed: bool) -> tuple[Callable[..., Any], _Check]:
        def kept(args: tuple[Any, ...]) -> tuple[Any, ...]:
            return (*args[:first], *args[first + len(shared) :]) if fixed else args

        def sample(x: np.ndarray, trial: int) -> tuple[Any, ...]:
            key = (jax.random.key(trial, impl="threefry2x32"),) if noisy else ()
            own = () if arguments is None else arguments.as_given(trial)[1]
            return kept((unflatten(layout, np.array(x, points.dtype)), *key, *shared, *own))

        samples = [sample(point, trial) for trial, point in enumerate(points)]
        in_jax = NumpyFunction(with_fixed_args if fixed else function, samples)
        return lambda *args: in_jax(*kept(args)), lambda x, trial: in_jax.check(*sample(x, trial))

    try:
        return attempt(fixed=False)
    except UntraceableError:
        if not shared:
            raise
    # With `args` as constants, the function may branch on them or count with them.
    return attempt(fixed=True)


def _hides_a_failure(lifted: Lifted, call: Callable[..., Any], inputs: tuple[Any, ...], box: Box) -> bool:
    """Whether the trace ignores x although the function does not, as after `except Exception: return 1e9`."""
    jaxpr = lifted.code.jaxpr
    reached = {id(jaxpr.invars[-len(jax.tree.leaves(inputs))])}
    for equation in jaxpr.eqns:
        if any(id(atom) in reached for atom in equation.invars):
            reached.update(map(id, equation.outvars))
    if jaxpr.effects or any(id(atom) in reached for atom in jaxpr.outvars):
        return False
    try:
        values = [np.asarray(call(point, *inputs[1:])) for point in box.samples(_CHECKS)[:3]]
    except Exception:  # it takes only JAX's arrays, so it was written for tracing
        return False
    return not np.allclose(values, np.asarray(lifted(*inputs)), rtol=1e-4, atol=0, equal_nan=True)


def _check_captured_integers(
    what: str, lifted: Lifted, call: Callable[..., Any], inputs: tuple[Any, ...]
) -> None:
    """JAX wraps a captured 64-bit integer before the trace shows it. A trace with 64 bits shows it whole."""

    def integers(trace: Lifted) -> list[np.ndarray]:
        found = (c for c in (*trace.constants, *all_constants(trace.code.jaxpr)) if hasattr(c, "dtype"))
        return [np.asarray(c) for c in found if jnp.issubdtype(c.dtype, np.integer)]

    if any(array.ndim or abs(int(array)) > 2**16 for array in integers(lifted)):
        whole = []
        with contextlib.suppress(TypeError, ValueError), enable_x64(True):  # it may work in 32 bits only
            whole = integers(lift(call, *inputs))
        for array in whole:
            check_fits_32_bits(f"An array that the {what} reads", array)


def _check_against_pandas(
    what: str, lifted: Lifted, call: Callable[..., Any], inputs: tuple[Any, ...]
) -> None:
    """Tables were read as arrays. If the function also runs on the tables themselves, the two must agree."""
    try:
        wanted = call(*inputs, reading="as given")
    except Exception:
        return
    tolerance = np.sqrt(np.finfo(inputs[0].dtype).eps)
    if not np.allclose(lifted(*inputs), wanted, rtol=tolerance, atol=tolerance, equal_nan=True):
        raise NeedsHostError(
            f"The {what} gives another value when the pandas objects in args are read as arrays, as JAX "
            "must. It relies on their labels, on skipping NaN, or on a default such as std's. Do that part "
            "beforehand and pass .to_numpy() of the outcome."
        )


def _check_purity(
    what: str, lifted: Lifted, call: Callable[..., Any], inputs: tuple[Any, ...], watch: StateWatch | None
) -> None:
    is_pure = False
    with contextlib.suppress(Exception):  # a function that works only once keeps state too
        is_pure = repeats(lifted, call, *inputs, again=watch is not None)
    if watch is not None:
        watch.check()
        if not is_pure:
            raise UntraceableError("it does something else at each call")
    if not is_pure:
        warn(
            f"The {what} gave two different traces, so it draws random numbers or keeps state in Python. "
            "Only its first trace runs, with those values frozen. For noise, pass noisy=True and draw from "
            "the key with jax.random; to run it as it is, pass host=True."
        )
