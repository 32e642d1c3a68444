"""Factorising a batch of matrices one by one.

Given a batch, jaxlib hands it to XLA's threads and waits for them on one of those same threads. With a
trial on each core they all wait, for ever. A single matrix is done on the spot.
"""

import math
from typing import Any

import jax
from jax import Array, lax

from jaxode._compile.jaxprs import all_equations

_FACTORISATIONS = "cholesky eig eigh geqp3 geqrf hessenberg lu qr schur svd tridiagonal"
_CALL_LAPACK = {
    *_FACTORISATIONS.split(),
    "householder_product",
    "ormqr",
    "triangular_solve",
    "tridiagonal_solve",
}


def lapack_primitives(jaxpr: Any) -> set[Any]:
    return {
        equation.primitive for equation in all_equations(jaxpr) if equation.primitive.name in _CALL_LAPACK
    }


def batch_shape(operands: Any) -> tuple[int, ...]:
    return tuple(max((operand.shape for operand in operands), key=len)[:-2])


def one_by_one(primitive: Any, *operands: Array, **params: Any) -> Any:
    batch = batch_shape(operands)
    rows = [operand.reshape(math.prod(batch), *operand.shape[len(batch) :]) for operand in operands]
    results = lax.map(lambda one: primitive.bind(*one, **params), rows)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)
