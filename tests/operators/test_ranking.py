import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxode.operators import _ranking
from jaxode.operators._kernels import accelerator_forms
from jaxode.operators._ranking import Scores, chosen_first, order, ranks
from jaxode_functions._precision import enable_x64


@pytest.mark.parametrize("rows", [7, 100, 300])
@given(seed=st.integers(0, 2**32))
def test_challengers_keep_the_best_of_the_union(rows, seed):
    members, candidates = (
        np.random.default_rng(seed).choice([*range(rows), np.inf], (2, rows)).astype(np.float32)
    )
    source = jax.jit(_ranking.challengers)(_ranking.Scores(members), _ranking.Scores(candidates), rows)
    assert sorted(source.tolist()) == list(range(rows))
    assert sorted(np.minimum(members, candidates[source])) == sorted([*members, *candidates])[:rows]


@pytest.mark.parametrize("rows", [20, 65, 128, 300])
def test_order_is_by_violation_then_value_then_index(rows):
    value, violation = np.random.default_rng(0).choice([-np.inf, -1, -0.0, 0.0, 2, np.inf], (2, rows))
    order = _ranking.order(_ranking.Scores(jax.numpy.asarray(value), jax.numpy.abs(violation)))
    assert order.tolist() == np.lexsort((value, abs(violation))).tolist()


@given(st.lists(st.floats(allow_nan=False, width=32), min_size=5, max_size=5))
def test_ordered_integers_sort_as_the_floats_do(values):
    values = np.array(values, np.float32)
    keys = _ranking.as_ordered_integers(values)
    np.testing.assert_array_equal(_ranking.from_ordered_integers(np.sort(keys)), np.sort(values))


@pytest.mark.parametrize("rows", [7, 100, 300])
@pytest.mark.parametrize("for_accelerator", [False, True])
def test_every_form_of_ranking_agrees_with_numpy(rows, for_accelerator):
    values = (
        np.random.default_rng(rows).choice([-np.inf, -1, -0.0, 0, 1, 1 + 2**-23, np.inf], rows).astype("f")
    )
    chosen = values > 0

    def forms(values, chosen):
        with accelerator_forms(for_accelerator):
            return order(Scores(values)), ranks(Scores(values)), chosen_first(chosen)

    expected = np.argsort(values, kind="stable")
    np.testing.assert_array_equal(
        jax.jit(forms)(values, chosen), [expected, np.argsort(expected), np.argsort(~chosen, kind="stable")]
    )


@pytest.mark.parametrize("rows", [65, 129, 1024])
@pytest.mark.parametrize(("dtype", "wide"), [(np.float64, True), (np.float32, True), (np.float32, False)])
@given(seed=st.integers(0, 2**32), constrained=st.booleans())
def test_counting_and_sorting_by_digits_heed_every_bit(rows, dtype, wide, seed, constrained):
    random, limits = np.random.default_rng(seed), np.finfo(dtype)
    anchors = np.array([0, 1, 900, limits.tiny * 2**30, limits.max / 2], dtype)

    def numbers():
        steps = random.integers(0, 2 ** random.integers(1, 22, rows)).astype(dtype)
        near = random.choice(anchors, rows) * (1 + limits.eps * steps)
        return np.where(random.random(rows) < 0.1, np.inf, near) * random.choice([-1, 1], rows).astype(dtype)

    value, violation = numbers(), np.abs(numbers()) if constrained else None
    with enable_x64(wide):
        found = jax.jit(order)(Scores(value, violation))
    assert found.tolist() == np.lexsort((value, violation) if constrained else (value,)).tolist()


@pytest.mark.parametrize(("rows", "on_device"), [(200, False), (7, True), (800, False)])
def test_merging_and_counting_agree_with_a_stable_sort(rows, on_device):
    @jax.jit
    def forms(old, new, chosen):
        with accelerator_forms(on_device):
            merged = _ranking.merged_order(old, new, chosen, order(Scores(new)))
            return merged, _ranking.nth_chosen(chosen, jax.numpy.arange(rows))

    generator = np.random.default_rng(rows)
    for share in np.linspace(0, 1, 20):
        old, new = generator.choice(np.float32([*range(-rows // 3, rows // 3), -np.inf, np.inf]), (2, rows))
        old, chosen = np.sort(old), generator.random(rows) < share
        merged, nth = forms(old, new, chosen)
        joined = np.concatenate([old, np.where(chosen, new, np.inf)])
        np.testing.assert_array_equal(merged, np.argsort(joined, kind="stable")[:rows])
        np.testing.assert_array_equal(nth[: chosen.sum()], np.flatnonzero(chosen))
