"""jDE, SaDE, ADE, SDE, FADE and micro-DE: their rules, against plain NumPy and steps worked by hand."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from algorithms.steps import KEY, controls, first_memory, learned, population, traced
from jaxode import ADE, FADE, JDE, SDE, MicroDE, SaDE
from jaxode.algorithms import _fade, _sade
from jaxode.parts._views import Controls

pytestmark = pytest.mark.usefixtures("x64")

PARENTS = population([1, 2, 5, 9])
OFFSPRING = [1, 3, 2, 10]
CROWD = population(np.zeros(20_000))


def test_jde_redraws_a_tenth_of_each_control_independently():
    scale, rate = controls(JDE(), CROWD, first_memory(JDE(), CROWD))
    new_scale, new_rate = scale != 0.5, rate != 0.9
    shares = new_scale.mean(), new_rate.mean(), (new_scale & new_rate).mean()
    assert shares == pytest.approx((0.1, 0.1, 0.01), rel=0.2)
    assert stats.kstest(scale[new_scale], stats.uniform(0.1, 0.9).cdf).pvalue > 0.01
    assert stats.kstest(rate[new_rate], "uniform").pvalue > 0.01


def test_jde_and_sde_keep_the_controls_of_winners_only():
    used = Controls(np.full((4, 1), 0.2), np.full((4, 1), 0.3))
    scale, rate = learned(JDE(), PARENTS, OFFSPRING, used)
    assert scale[:, 0].tolist() == [0.2, 0.5, 0.2, 0.5]
    assert rate[:, 0].tolist() == [0.3, 0.9, 0.3, 0.9]
    assert learned(SDE(), PARENTS, OFFSPRING, used, np.ones((4, 1)))[:, 0].tolist() == [0.2, 1, 0.2, 1]
    assert np.all(learned(JDE(), PARENTS, OFFSPRING, used, is_generation=False).scale == 0.5)


def test_sde_mutates_its_scale_factors():
    memory = first_memory(SDE(), CROWD)
    assert (memory.mean(), memory.std()) == pytest.approx((0.5, 0.15), abs=0.005)
    scale, rate = controls(SDE(), CROWD, memory)
    # The variance of a + N(0, 0.5) (b - c) is (1 + 0.25 * 2) times that of a.
    assert (scale.mean(), scale.var()) == pytest.approx((0.5, 1.5 * 0.15**2), rel=0.04)
    assert rate.shape == ()


@pytest.mark.parametrize(("settings", "lowest", "width"), [({}, 0, 2), ({"scale_spread": 0.25}, 1.5, 0.5)])
def test_micro_de_draws_a_scale_factor_for_every_coordinate(settings, lowest, width):
    scale, _ = controls(MicroDE(**settings), population(np.zeros(6), np.zeros((6, 500))), ())
    assert scale.shape == (6, 500)
    assert stats.kstest(scale.ravel(), stats.uniform(lowest, width).cdf).pvalue > 0.01


def test_ade_updates_cr_in_odd_generations_and_f_in_even_ones():
    before = np.array([[-1, -1, -1, 0], [1, 1, 1, 0]] * 2)
    after = before * np.sqrt([1.25, 0.25, 9, 1])

    def step(generation):
        members = population(np.ones(4), before, generation=generation)
        return learned(ADE(), members, np.zeros(4), (), points=after)

    # With NP = 4 and F = CR = 0.5: T = 13/16 and 1 - NP F^2 = 0. The last coordinate has no variance.
    odd, even = step(0), step(1)
    assert odd.rate == pytest.approx([1, 0.1, 1, 0.1])
    assert even.scale == pytest.approx([np.sqrt(2 * 7 / 16), 0.5, 2, np.sqrt(2 * 3 / 16)])
    assert {*odd.scale, *even.rate} == {0.5}


def mamdani(inputs, sets, output, highest):
    def membership(y, deviation, centre):
        return np.exp(-((y - centre) ** 2) / (2 * deviation**2))

    grid, heights = np.linspace(0, highest, 100), []
    for labels in itertools.product((1, 2, 3), repeat=2):
        strength = min(membership(y, s[0], s[k]) for y, s, k in zip(inputs, sets, labels, strict=True))
        heights.append(np.minimum(strength, membership(grid, output[0], output[max(labels)])))
    return np.average(grid, weights=np.max(heights, axis=0))


def fuzzy_reference(*changes):
    h = np.array([1 - (1 + y) * np.exp(-y) for y in changes])
    scale = mamdani(h, [(0.25, 0.05, 0.5, 0.9), (0.35, 0.01, 0.5, 0.9)], (0.5, 0.3, 0.6, 0.9), 2)
    return scale, mamdani(2 * h, [(0.5, 0.1, 0.8, 1.5)] * 2, (0.35, 0.4, 0.7, 1.0), 1)


def test_fade_follows_its_fuzzy_rules():
    fuzzy = jax.jit(_fade.fuzzy_controls)
    for changes in itertools.product([0.0, 0.7, 2.0, 300.0], repeat=2):
        assert tuple(fuzzy(*changes)) == pytest.approx(fuzzy_reference(*changes))
    assert tuple(fuzzy(np.inf, np.nan)) == pytest.approx(fuzzy_reference(300, 300))


def test_fade_measures_root_mean_square_changes():
    memory = learned(FADE(), PARENTS, OFFSPRING, (), points=PARENTS.points + 2)
    assert tuple(memory) == pytest.approx(fuzzy_reference(np.sqrt(8 / 4), np.sqrt(9 / 4)))


def test_sade_deals_strategies_in_proportion_and_in_random_order():
    deal = jax.vmap(lambda key: _sade.dealt(key, np.array([0.1, 0.25, 0.05, 0.6]), 10))
    hands = np.asarray(jax.jit(deal)(jax.random.split(KEY, 2000)))
    assert {tuple(np.bincount(hand)) for hand in hands} == {(1, 2, 1, 6), (1, 3, 0, 6)}
    assert np.bincount(hands[:, 0]) / 2000 == pytest.approx([0.1, 0.25, 0.05, 0.6], abs=0.03)


def test_sade_learns_from_the_last_period_only():
    random, sade, period = np.random.default_rng(0), SaDE(learning_period=2), 2
    memory, log = None, []
    for generation in range(4):
        strategy, rate = random.integers(0, 3, 40, np.int32), random.random(40)
        won = random.random(40) < 0.3 + 0.2 * strategy
        members = population(np.zeros(40), generation=generation)
        memory = learned(sade, members, np.where(won, -1, 1), _sade.SadeDraws(strategy, rate, rate), memory)
        log.append((strategy, rate, won))
        if generation == 0:
            assert set(memory.probabilities) == {0.25}
            assert set(memory.rates) == {0.5}
    strategy, rate, won = map(np.concatenate, zip(*log[-period:], strict=True))
    weights = np.array([won[strategy == k].mean() for k in range(3)] + [0]) + 0.01
    assert memory.probabilities == pytest.approx(weights / weights.sum())
    assert memory.rates[:3] == pytest.approx(
        [np.median(rate[won & (strategy == k)]) for k in range(3)], abs=0.004
    )


def test_sade_builds_each_strategys_mutant():
    # With unit vectors as members, an offspring's coordinates are its donors' coefficients.
    members = population([5, 5, 5, 5, 5, 5, 5, 0], np.eye(8))
    plan = _sade.SadeDraws(np.arange(8) % 4, np.full(8, 0.25), np.array([1.0, 1, 1, 0] * 2))
    rand_1, to_best, rand_2, to_rand = traced(lambda own: SaDE().propose(KEY, own, (), plan), members)[:4]

    def coefficients(row):
        return sorted(row[row != 0])

    assert coefficients(rand_1) == [-0.25, 0.25, 1]
    assert coefficients(to_best - 0.75 * np.eye(8)[1] - 0.25 * np.eye(8)[7]) == [-0.25, -0.25, 0.25, 0.25]
    assert coefficients(rand_2) == [-0.25, -0.25, 0.25, 0.25, 1]
    own = to_rand[3]
    assert coefficients(to_rand) == pytest.approx(sorted([-0.25, 0.25, own, 1 - own]))
