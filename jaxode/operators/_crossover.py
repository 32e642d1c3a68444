"""Crossover. Both kinds take at least one coordinate from the mutant."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxode import _random
from jaxode.operators._controls import check_column, check_column_or_row


def binomial_crossover(key: _random.Key, parents: Array, mutants: Array, rate: ArrayLike) -> Array:
    """Take each coordinate from the mutant with probability `rate`, and one chosen at random always.

    `rate` is CR: a number, or a column of shape (NP, 1). To differ by coordinate it is (1, D) or (NP, D).

    u[j] = v[j] if U(0, 1) < CR or j = j_rand, and else x[j] (Storn and Price 1997).

    >>> parents, mutants = jnp.zeros((3, 5)), jnp.ones((3, 5))
    >>> jaxode.operators.binomial_crossover(jax.random.key(0), parents, mutants, 0.0).sum(axis=1).tolist()
    [1.0, 1.0, 1.0]
    """
    rows, width = parents.shape
    check_column_or_row("rate (CR)", rate, parents.shape)
    coin_key, forced_key = _random.split(key)
    forced = lax.iota(np.int32, width) == _random.below(forced_key, _random.real_dim(key, width), (rows, 1))
    chosen = _random.bernoulli(coin_key, rate, parents.shape, jnp.result_type(parents))
    return jnp.where(chosen | forced, mutants, parents)


def exponential_crossover(key: _random.Key, parents: Array, mutants: Array, rate: ArrayLike) -> Array:
    """Take a cyclic run of coordinates from the mutant; it grows by one more with probability `rate`.

    `rate` is CR: a number, or a column of shape (NP, 1).

    The run starts at a random coordinate, and its length L has P(L >= k) = CR ** (k - 1) for k up to D.

    >>> parents, mutants, rates = jnp.zeros((2, 5)), jnp.ones((2, 5)), jnp.array([[0.0], [1.0]])
    >>> offspring = jaxode.operators.exponential_crossover(jax.random.key(0), parents, mutants, rates)
    >>> offspring.sum(axis=1).tolist()
    [1.0, 5.0]
    """
    rows, width = parents.shape
    check_column("rate (CR)", rate, rows)
    dim, dtype = _random.real_dim(key, width), jnp.result_type(parents)
    length_key, start_key = _random.split(key)
    offset = lax.iota(np.int32, width) - _random.below(start_key, dim, (rows, 1))
    offset = jnp.where(offset < 0, offset + dim, offset)
    # The run's length is geometric, so one draw settles it.
    draw = 1 - _random.uniform(length_key, (rows, 1), dtype)
    extra = jnp.where(jnp.asarray(rate) >= 1, dim, jnp.log(draw) / jnp.log(jnp.asarray(rate, dtype)))
    return jnp.where(offset <= extra, mutants, parents)


CROSSOVERS = {"bin": binomial_crossover, "exp": exponential_crossover}
