"""Looking into traced programs."""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    """The bodies of a loop, a branch or a call."""
    for parameter in equation.params.values():
        for inner in parameter if isinstance(parameter, tuple) else (parameter,):
            if hasattr(inner, "eqns"):
                yield inner


def all_equations(jaxpr: Any) -> Iterator[Any]:
    """The equations of a jaxpr, closed or not, and of the loops, branches and calls in it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in inner_jaxprs(equation):
            yield from all_equations(inner)


def all_constants(jaxpr: Any) -> Iterator[Any]:
    """The captured arrays and the literals, at any depth."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if hasattr(atom, "val"))
        for inner in inner_jaxprs(equation):
            yield from all_constants(inner)


def working_bytes(jaxpr: Any) -> int:
    """An upper bound on the memory of one call: the size of all its intermediate arrays."""
    outputs = (variable.aval for equation in all_equations(jaxpr) for variable in equation.outvars)
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in outputs if hasattr(array, "shape"))


def makes(equation: Any, kind: Any) -> bool:
    """Whether a result has that kind of dtype."""
    return any(jnp.issubdtype(getattr(result.aval, "dtype", bool), kind) for result in equation.outvars)
