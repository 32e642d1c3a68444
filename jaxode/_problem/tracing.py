"""Tracing an objective or a constraint for one point. Every call does so, which also checks the function."""

import contextlib
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._compile.tracing import Lifted, lift, repeats
from jaxode._problem.advice import tracing_error
from jaxode._problem.arguments import Arguments, NeedsHostError
from jaxode._problem.space import Layout, unflatten
from jaxode._util.warn import warn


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


def traced(
    what: str,
    function: Callable[..., Any],
    layout: Layout | None,
    x: np.ndarray,
    arguments: Arguments | None,
    *,
    noisy: bool = False,
) -> Lifted:
    """`function` as it is now, to be called as `lifted(x, key, arrays)` with a flat x like this one."""
    inputs = (x, _key_shape() if noisy else None, () if arguments is None else arguments.of_one_trial())
    failures: list[Exception] = []
    for reading in ["as given"] if arguments is None else arguments.readings():

        def call(x: Array, key: Array | None, arrays: Any, reading: str = reading) -> Array:
            args = () if arguments is None else arguments.restored(arrays, reading)
            output = function(unflatten(layout, x), *(() if key is None else (key,)), *args)
            return _as_numbers(what, output, x.dtype)

        try:
            lifted = lift(call, *inputs)
        except _WrongOutputError as error:
            raise TypeError(str(error)) from None
        except Exception as error:
            failures.append(error)
            continue
        _warn_if_frozen(what, lifted, call, inputs)
        if reading != "as given" and not noisy:
            _check_against_pandas(what, lifted, call, inputs)
        return lifted
    raise tracing_error(what, failures[0]) from failures[0]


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


def _warn_if_frozen(what: str, lifted: Lifted, call: Callable[..., Any], inputs: tuple[Any, ...]) -> None:
    is_pure = False
    with contextlib.suppress(Exception):  # a function that works only once keeps state too
        is_pure = repeats(lifted, call, *inputs)
    if not is_pure:
        warn(
            f"The {what} gave two different traces, so it draws random numbers or keeps state in Python. "
            "Only its first trace runs, with those values frozen. For noise, pass noisy=True and draw from "
            "the key with jax.random; to run it as it is, pass host=True."
        )
