import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxode import _random
from jaxode._random import splitmix
from jaxode_functions._precision import enable_x64

# The first outputs of Vigna's splitmix64.c for the seed 1234567.
KNOWN_ANSWERS = [
    6457827717110365317,
    3203168211198807973,
    9817491932198370423,
    4593380528125082431,
    16408922859458223821,
]


def stream(seed):
    return _random.from_words(jnp.asarray(_random.seed_words(seed)))


def as_integers(bits):
    high, low = (np.ravel(half).tolist() for half in splitmix.halves(bits))
    return [(h << 32) | l for h, l in zip(high, low, strict=True)]  # noqa: E741


def splitmix_in_python(state, count):
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
        yield z ^ (z >> 31)


@pytest.mark.parametrize("x64", [True, False])
def test_known_answers(x64):
    with enable_x64(x64):
        assert as_integers(_random._bits(stream(1234567), (5,))) == KNOWN_ANSWERS


@given(st.integers(0, 2**64 - 1), st.booleans())
def test_a_matrix_of_draws_is_the_sequence_in_row_order(seed, x64):
    with enable_x64(x64):
        assert as_integers(_random._bits(stream(seed), (4, 3))) == list(splitmix_in_python(seed, 12))


@given(st.integers(0, 2**64 - 1), st.integers(1, 2**31 - 1))
def test_integers_do_not_depend_on_the_x64_flag(seed, limit):
    expected = [(bits >> 32) * limit >> 32 for bits in splitmix_in_python(seed, 8)]
    for x64 in (True, False):
        with enable_x64(x64):
            assert _random.below(stream(seed), np.int32(limit), (8,)).tolist() == expected


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_uniform_draws_are_uniform(x64, dtype):
    draws = np.asarray(_random.uniform(jax.random.key(0), (100_000,), dtype))
    assert draws.dtype == dtype
    assert 0 <= draws.min() < draws.max() < 1
    assert stats.kstest(draws, "uniform").pvalue > 0.001


def test_neighbouring_streams_are_uncorrelated(x64):
    draw = jax.vmap(lambda index: _random.uniform(_random.fold_in(stream(0), index), (10_000,), np.float64))
    correlations = np.corrcoef(draw(jnp.arange(50)))[np.triu_indices(50, 1)]
    assert stats.kstest(correlations * 100, "norm").pvalue > 0.001
