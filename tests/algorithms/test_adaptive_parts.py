"""The parts that the adaptive algorithms share, against SciPy, NumPy and numbers worked by hand."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxode._runners.capacities import capacities
from jaxode.algorithms import _lsrtde
from jaxode.operators import _sampling
from jaxode.parts import Archive, Population, current_to_pbest
from jaxode.parts._archive import add_to_archive
from jaxode.parts._donors import pbest_places
from jaxode.parts._means import exact_sums, relative

KEY = jax.random.key(0)
DRAWS = 40_000
ROWS = 12
seeds = st.integers(0, 2**31 - 1)

cauchy = jax.jit(lambda location: _sampling.positive_cauchy(KEY, location, (DRAWS,)))
in_unit = jax.jit(lambda mean: _sampling.normal_in_unit(KEY, jnp.full(DRAWS, mean), 0.1))
stored = jax.jit(add_to_archive)


def test_normal_draws_are_normal():
    draws = jax.jit(lambda: _sampling.normal(KEY, jnp.float32(0.5), 0.3, (DRAWS,)))()
    assert stats.kstest(draws, stats.norm(0.5, 0.3).cdf).pvalue > 0.01


@pytest.mark.parametrize("mean", [0.0, 0.05, 0.5, 1.0])
def test_normal_draws_in_the_unit_interval_are_truncated_and_not_clipped(mean):
    expected = stats.truncnorm(-mean / 0.1, (1 - mean) / 0.1, mean, 0.1)
    assert stats.kstest(in_unit(mean), expected.cdf).pvalue > 0.01


@pytest.mark.parametrize("location", [1e-6, 0.1, 0.5, 1.0])
def test_scale_factors_are_distributed_as_if_redrawn_until_positive(location):
    draws = np.asarray(cauchy(np.float32(location)))
    redrawn = stats.cauchy(location, 0.1).rvs(4 * DRAWS, random_state=0)
    assert draws.min() > 0
    assert draws.max() == 1
    assert stats.ks_2samp(draws, np.minimum(redrawn[redrawn > 0], 1)).pvalue > 0.01


def test_the_rational_tangent_and_arctangent_reach_float32_accuracy():
    angles, slopes = np.linspace(-1.5, 1.5, 301), np.linspace(-10, 0, 301)
    np.testing.assert_allclose(_sampling._tan(angles), np.tan(angles), rtol=1e-7)
    np.testing.assert_allclose(jax.jit(_sampling._arctan)(slopes), np.arctan(slopes), atol=5e-7)


def test_ranks_are_drawn_with_exponentially_falling_weights():
    draws = jax.jit(lambda: _sampling.biased_rank(KEY, 7, 3.0, (DRAWS,)))()
    weights = np.exp(-3 * np.arange(7) / 7)
    assert stats.chisquare(np.bincount(draws), DRAWS * weights / weights.sum()).pvalue > 0.01


@jax.jit
def many_pbest_donors(size, archived, elite, avoid_own):
    keys = jax.random.split(KEY, 3000)
    return jax.vmap(lambda key: pbest_places(key, np.arange(ROWS), size, archived, elite, avoid_own))(keys)


@given(st.integers(4, ROWS), st.integers(0, 9), st.integers(2, 4), st.booleans())
def test_pbest_donors_cover_exactly_what_is_allowed(size, archived, elite, avoid_own):
    leader, first, second = map(np.asarray, many_pbest_donors(size, archived, elite, avoid_own))
    for own in range(size):
        assert set(leader[:, own]) == set(range(elite)) - ({own} if avoid_own else set())
        assert set(first[:, own]) == set(range(size)) - {own}
        assert set(second[:, own]) == set(range(size + archived)) - {own}
    assert np.all(first != second)
    # Padding rows draw too, and must not read outside the arrays.
    assert min(first.min(), second.min()) >= 0
    assert first.max() < size
    assert second.max() < size + archived


@jax.jit
def many_lsrtde_donors(size, success_rate):
    keys = jax.random.split(KEY, 500)
    return jax.vmap(lambda key: _lsrtde.donors(key, ROWS, size, success_rate))(keys)


@given(st.integers(4, ROWS), st.sampled_from([0.0, 0.05, 0.5, 1.0]))
def test_lsrtde_donors_cover_exactly_what_is_allowed(size, success_rate):
    leader, member, other = map(np.asarray, many_lsrtde_donors(size, success_rate))
    assert set(leader.flat) == set(range(max(2, int(0.7 * size * math.exp(-7 * success_rate)))))
    assert set(member.flat) == set(other.flat) == set(range(size))
    assert np.all(other != leader)


def test_current_to_pbest_combines_members_and_archived_points():
    random = np.random.default_rng(0)
    members, former = random.random((6, 3), np.float32), random.random((9, 3), np.float32)
    archive, view = Archive(former, np.int32(8)), Population(members, None, 5, 0.0, 0, is_sorted=True)
    mutants = jax.jit(lambda: current_to_pbest(KEY, view, 0.7, 0.4, archive, pull=0.3))()
    leader, first, second = map(
        np.asarray, jax.jit(lambda: pbest_places(KEY, np.arange(6), 5, 8, 2, False))()
    )
    union = np.concatenate([members[:5], former])
    expected = members + 0.3 * (members[leader] - members) + 0.7 * (members[first] - union[second])
    assert second.min() < 5 <= second.max()
    np.testing.assert_allclose(mutants, expected, atol=1e-6)


@given(seeds, st.integers(0, 20), st.integers(0, 20), st.lists(st.booleans(), min_size=ROWS, max_size=ROWS))
def test_the_archive_takes_the_chosen_points_and_evicts_only_when_full(seed, count, limit, chosen):
    old, new, chosen = np.arange(21.0)[:, None], 100 + np.arange(ROWS, dtype=float)[:, None], np.array(chosen)
    archive = stored(jax.random.key(seed), Archive(old, np.int32(count)), new, chosen, np.int32(limit))
    entries = set(np.asarray(archive.points)[: archive.filled, 0])
    assert len(entries) == archive.filled == min(min(count, limit) + chosen.sum(), limit)
    assert entries <= {*old[:count, 0], *new[chosen, 0]}
    assert len(entries & set(new[chosen, 0])) == min(chosen.sum(), limit)


def test_every_entry_of_a_full_archive_is_equally_likely_to_be_evicted():
    full, chosen = Archive(jnp.zeros((10, 1)), np.int32(10)), np.array([True, False, False])
    evict = jax.vmap(lambda key: add_to_archive(key, full, jnp.ones((3, 1)), chosen, np.int32(10)).points)
    evictions = np.sum(jax.jit(evict)(jax.random.split(KEY, 4000)), axis=(0, 2))
    assert stats.chisquare(evictions).pvalue > 0.01


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-6), (np.float64, 1e-14)])
def test_sums_do_not_depend_on_padding(x64, dtype, error):
    terms = np.random.default_rng(0).random(100).astype(dtype)
    add = jax.jit(lambda terms: exact_sums([terms, jnp.ones_like(terms)], 255))
    plain, padded = add(terms), add(np.pad(terms, (0, 155)))
    assert plain[0] == padded[0] == pytest.approx(math.fsum(terms), rel=error)
    assert padded[1] == 255


def test_huge_and_absent_gains_give_finite_weights():
    assert relative(jnp.zeros(2)).tolist() == [0, 0]
    assert relative(jnp.array([2.0**120, 2.0**119])).tolist() == [1, 0.5]


def padding_of_a_run(ladder, first, last, max_evals):
    counted = computed = 0
    while counted < max_evals:
        size = round(first + (last - first) * counted / max_evals)
        computed += min(capacity for capacity in ladder if capacity >= size)
        counted += size
    return computed / counted


@pytest.mark.parametrize("first", [5, 8, 18, 36, 180, 540, 1800, 18_000])
@pytest.mark.parametrize("limit", [1.25, 1.5, 2.5])
def test_the_capacities_keep_padding_within_the_limit(first, limit):
    ladder = capacities(first, 4, limit)
    assert ladder[0] == first
    assert list(ladder) == sorted(set(ladder), reverse=True)
    assert padding_of_a_run(ladder, first, 4, 555 * first) <= limit


def test_few_capacities_are_compiled():
    assert [len(capacities(first, 4, 1.5)) for first in (4, 180, 540)] == [1, 4, 5]
    assert capacities(540, 4, 100) == (540,)
