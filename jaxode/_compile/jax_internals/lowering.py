"""Lowering a program for the CPU, with our own rules for some operations in the place of JAX's.

One set of rules prevents a deadlock. Given a batch of matrices to factorise, jaxlib hands it to XLA's
threads and waits for them on one of those same threads. With a trial on each core they all wait, for ever.
A single matrix is done on the spot, so we take a batch one by one. The other rules only gain speed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.stages import Lowered, Traced

from jaxode._compile.jax_internals import fast_operations
from jaxode._compile.jax_internals.options import keeps_barriers
from jaxode._compile.jaxprs import all_equations
from jaxode._util.warn import warn

# Speed is given up on an untested release. The guard stays until a release is known not to need it.
_LAST_VERSION_WITH_FAST_OPERATIONS = (0, 12, 1)
_FIRST_VERSION_WITHOUT_DEADLOCK = (math.inf,)

_FACTORISATIONS = "cholesky eig eigh geqp3 geqrf hessenberg lu qr schur svd tridiagonal"
_SOLVES = "householder_product ormqr triangular_solve tridiagonal_solve"
_CALL_LAPACK = frozenset(f"{_FACTORISATIONS} {_SOLVES}".split())

_Rules = list[tuple[Primitive, Callable[..., Any]]]


def lowered_for_cpu(traced: Traced, with_tricks: bool) -> Lowered:
    """`traced.lower()`, safe to run on every core at once. The tricks are our sine, cosine and product."""
    rules = _deadlock_rules(traced) + (_speed_rules(traced) if with_tricks else [])
    if not rules:
        return traced.lower()
    try:
        from jax._src.interpreters.mlir import LoweringParameters

        overrides: Any = tuple(rules)
        return traced.lower(_private_parameters=LoweringParameters(override_lowering_rules=overrides))
    except (ImportError, AttributeError, TypeError):
        if jax.__version_info__ <= _LAST_VERSION_WITH_FAST_OPERATIONS:
            raise
    lowered = traced.lower()
    warn(
        f"With jax {jax.__version__}, jaxode cannot guard against a deadlock in JAX's linear algebra. If the "
        "run hangs, run fewer trials than there are cores, or install jax 0.12.1."
    )
    return lowered


def _usual_rule(primitive: Primitive, context: Any, *operands: Any, **params: Any) -> Any:
    from jax._src.interpreters.mlir import _lowerings, _platform_specific_lowerings

    entry = _platform_specific_lowerings["cpu"].get(primitive) or _lowerings[primitive]
    return entry.rule(context, *operands, **params)


def _deadlock_rules(traced: Traced) -> _Rules:
    if jax.__version_info__ >= _FIRST_VERSION_WITHOUT_DEADLOCK:
        return []

    def rule(primitive: Primitive, context: Any, *operands: Any, **params: Any) -> Any:
        if math.prod(_batch_shape(context.avals_in)) <= 1:
            return _usual_rule(primitive, context, *operands, **params)
        ours = partial(_one_by_one, primitive, **params)
        return mlir.lower_fun(ours, multiple_results=primitive.multiple_results)(context, *operands)

    used = {equation.primitive for equation in all_equations(traced.jaxpr)}
    return [(primitive, partial(rule, primitive)) for primitive in used if primitive.name in _CALL_LAPACK]


def _batch_shape(operands: Any) -> tuple[int, ...]:
    return tuple(max((operand.shape for operand in operands), key=len)[:-2])


def _one_by_one(primitive: Primitive, *operands: Array, **params: Any) -> Any:
    batch = _batch_shape(operands)
    rows = [operand.reshape(math.prod(batch), *operand.shape[len(batch) :]) for operand in operands]
    results = lax.map(lambda one: primitive.bind(*one, **params), rows)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)


def _speed_rules(traced: Traced) -> _Rules:
    if jax.__version_info__ > _LAST_VERSION_WITH_FAST_OPERATIONS:
        return []

    def sine(primitive: Primitive, quarter_turns: int, context: Any, x: Any, **params: Any) -> Any:
        if not fast_operations.is_long_float64(*context.avals_in):
            return _usual_rule(primitive, context, x, **params)
        ours = partial(fast_operations.shifted_sine, quarter_turns=quarter_turns)
        return mlir.lower_fun(ours, multiple_results=False)(context, x)

    def product(context: Any, *operands: Any, **params: Any) -> Any:
        axes = params["dimension_numbers"]
        if not fast_operations.is_narrow(context.avals_in, context.avals_out[0], axes):
            return _usual_rule(lax.dot_general_p, context, *operands, **params)
        ours = partial(fast_operations.written_out, dimension_numbers=axes)
        return mlir.lower_fun(ours, multiple_results=False)(context, *operands)

    rules: _Rules = [(lax.sin_p, partial(sine, lax.sin_p, 0)), (lax.cos_p, partial(sine, lax.cos_p, 1))]
    return [*rules, (lax.dot_general_p, product)] if keeps_barriers(traced.jaxpr) else rules
