"""Putting our own forms of some operations in the place of JAX's, when a program is lowered."""

import math
from functools import partial
from typing import Any

import jax
from jax import lax

from jaxode._compile.cpu import linear_algebra, products, trigonometry
from jaxode._compile.cpu.options import keeps_barriers

# The rules use internals that may change in any release, so later ones keep their own operations.
_LAST_VERSION_TESTED = (0, 12, 1)


def lowered_for_cpu(traced: Any, with_tricks: bool) -> Any:
    """`traced.lower()`, safe to run on every core at once. The tricks are our sine, cosine and product."""
    factorisations = linear_algebra.lapack_primitives(traced.jaxpr)
    if jax.__version_info__ > _LAST_VERSION_TESTED or not (with_tricks or factorisations):
        return traced.lower()
    from jax._src.interpreters import mlir

    def usual(primitive: Any, context: Any, *operands: Any, **params: Any) -> Any:
        rules = mlir._platform_specific_lowerings["cpu"].get(primitive) or mlir._lowerings[primitive]
        return rules.rule(context, *operands, **params)

    def sine(primitive: Any, quarter_turns: int, context: Any, x: Any, **params: Any) -> Any:
        if not trigonometry.is_worth_replacing(*context.avals_in):
            return usual(primitive, context, x, **params)
        ours = partial(trigonometry.shifted_sine, quarter_turns=quarter_turns)
        return mlir.lower_fun(ours, multiple_results=False)(context, x)

    def product(context: Any, *operands: Any, **params: Any) -> Any:
        axes = params["dimension_numbers"]
        if not products.is_narrow(context.avals_in, context.avals_out[0], axes):
            return usual(lax.dot_general_p, context, *operands, **params)
        ours = partial(products.written_out, dimension_numbers=axes)
        return mlir.lower_fun(ours, multiple_results=False)(context, *operands)

    def factorisation(primitive: Any, context: Any, *operands: Any, **params: Any) -> Any:
        if math.prod(linear_algebra.batch_shape(context.avals_in)) <= 1:
            return usual(primitive, context, *operands, **params)
        ours = partial(linear_algebra.one_by_one, primitive, **params)
        return mlir.lower_fun(ours, multiple_results=primitive.multiple_results)(context, *operands)

    rules: Any = tuple((primitive, partial(factorisation, primitive)) for primitive in factorisations)
    if with_tricks:
        rules += ((lax.sin_p, partial(sine, lax.sin_p, 0)), (lax.cos_p, partial(sine, lax.cos_p, 1)))
    if with_tricks and keeps_barriers(traced.jaxpr):
        rules += ((lax.dot_general_p, product),)
    return traced.lower(_private_parameters=mlir.LoweringParameters(override_lowering_rules=rules))
