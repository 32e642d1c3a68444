"""JADE, SHADE, L-SHADE, jSO and L-SRTDE: their rules, on steps worked by hand."""

import numpy as np
import pytest

from algorithms.steps import KEY, controls, first_memory, learned, population
from jaxode import JADE, JSO, LSHADE, LSRTDE, SHADE
from jaxode.algorithms import _lsrtde, _success_history
from jaxode.operators._ranking import Scores
from jaxode.parts._views import Controls

pytestmark = pytest.mark.usefixtures("x64")

PARENTS = population([1, 2, 5, 9])
# The first offspring ties, the second gains 1, the third gains 3, the last loses.
OFFSPRING = [1, 1, 2, 10]
USED = Controls(np.array([0.9, 0.2, 0.6, 1.0]), np.array([0.1, 0.4, 0.8, 0.3]))
LEHMER_SCALE = (0.04 + 3 * 0.36) / (0.2 + 3 * 0.6)
LEHMER_RATE = (0.16 + 3 * 0.64) / (0.4 + 3 * 0.8)


def test_the_published_population_sizes():
    sizes = {
        kind.name: [kind().initial_size(dim) for dim in (10, 30, 100)] for kind in (JADE, LSHADE, JSO, LSRTDE)
    }
    assert sizes == {
        "jade": [30, 100, 400],
        "lshade": [180, 540, 1800],
        "jso": [182, 466, 1151],
        "lsrtde": [200, 600, 2000],
    }


def test_sizes_fall_linearly_with_each_algorithms_own_rounding():
    def sizes(algorithm):
        members = PARENTS._replace(
            budget_used=np.array([0, 0.2, 0.5, 1]), first_size=algorithm.initial_size(10)
        )
        return algorithm.next_size(members, None).tolist()

    assert sizes(LSHADE()) == [180, 145, 92, 4]
    assert sizes(LSRTDE()) == [200, 160, 102, 4]
    assert LSHADE(population_size=9, final_population_size=9).size_range(10) == (9, 9)


def test_jade_moves_its_means_a_tenth_of_the_way_and_archives_beaten_parents():
    history, archive = learned(JADE(population_size=4), PARENTS, OFFSPRING, USED)
    assert history.scale == pytest.approx([0.9 * 0.5 + 0.1 * (0.04 + 0.36) / 0.8])
    assert history.rate == pytest.approx([0.9 * 0.5 + 0.1 * 0.6])
    assert archive.points[: archive.filled, 0].tolist() == [1, 2]


def test_shade_writes_weighted_lehmer_means_to_its_slots_in_rotation():
    shade = SHADE(population_size=4, memory_size=2)
    memory = learned(shade, PARENTS, OFFSPRING, USED)
    assert memory.history.scale == pytest.approx([LEHMER_SCALE, 0.5])
    assert memory.history.rate == pytest.approx([LEHMER_RATE, 0.5])

    history = learned(shade, PARENTS, OFFSPRING, USED._replace(rate=np.zeros(4)), memory).history
    assert history.rate == pytest.approx([LEHMER_RATE, -1])
    assert history.slot == 0


def test_a_terminal_slot_yields_a_crossover_rate_of_zero():
    shade, members = SHADE(memory_size=2), population(np.zeros(2000))
    memory = first_memory(shade, members)
    memory = memory._replace(history=memory.history._replace(rate=np.array([0.7, -0.05])))
    rates = controls(shade, members, memory).rate
    assert np.mean(rates == 0) == pytest.approx(0.5, abs=0.04)
    assert (rates[rates > 0].mean(), rates[rates > 0].std()) == pytest.approx((0.7, 0.1), abs=0.01)


def test_an_infinite_gain_carries_no_weight():
    history = learned(SHADE(memory_size=1), population([1, 2, np.inf, 9]), OFFSPRING, USED).history
    assert (*history.scale, *history.rate) == pytest.approx((0.2, 0.4))


@pytest.mark.parametrize(("values", "is_generation"), [([1, 3, 6, 10], True), (OFFSPRING, False)])
def test_failures_and_jumps_teach_nothing(values, is_generation):
    history, archive = learned(LSHADE(), PARENTS, values, USED, is_generation=is_generation)
    assert {*history.scale, *history.rate} == {0.5}
    assert history.slot == archive.filled == 0


def test_jso_averages_a_slot_with_its_old_value():
    history = learned(JSO(), PARENTS, OFFSPRING, USED).history
    assert history.scale[:2] == pytest.approx([(0.3 + LEHMER_SCALE) / 2, 0.3])
    assert history.rate[:2] == pytest.approx([(0.8 + LEHMER_RATE) / 2, 0.8])


@pytest.mark.parametrize(
    ("used", "highest_scale", "lowest_rate", "pull"),
    [(0.1, 0.7, 0.7, 0.7), (0.3, 0.7, 0.6, 0.8), (0.55, 0.7, 0, 1.2), (0.8, 1, 0, 1.2)],
)
def test_jso_limits_its_controls_by_phase(used, highest_scale, lowest_rate, pull, monkeypatch):
    jso, members = JSO(), population(np.zeros(800), used=used)
    memory = first_memory(jso, members)
    memory = memory._replace(history=memory.history._replace(rate=np.full(5, -1.0)))
    scale, rate = controls(jso, members, memory)
    assert (scale.max(), rate.min()) == (highest_scale, lowest_rate)
    # Only the last slot, which always reads 0.9, escapes the terminal mark.
    assert np.mean(rate > lowest_rate) == pytest.approx(0.2, abs=0.04)
    asked = {}

    def mutation(key, members, scale, fraction, archive, **options):
        asked.update(options, fraction=fraction)
        return members.points

    monkeypatch.setattr(_success_history, "current_to_pbest", mutation)
    jso.propose(KEY, members, memory, Controls(1.0, 1.0))
    assert (asked["pull"], round(800 * asked["fraction"])) == (pull, round(200 - 100 * used))
    assert asked["avoid_own"] == (used < 0.5)


def test_lsrtde_draws_f_from_the_success_rate():
    lsrtde, members = LSRTDE(), population(np.zeros(4000))
    plan = controls(lsrtde, members, first_memory(lsrtde, members)._replace(success_rate=np.float64(0.1)))
    assert (plan.scale.mean(), plan.scale.std()) == pytest.approx((0.4 + 0.25 * np.tanh(0.5), 0.02), abs=1e-3)


def test_lsrtde_replaces_its_oldest_members_and_keeps_the_best_apart():
    lsrtde = LSRTDE(population_size=5)
    members = population([1, 2, 3, 4, 9], np.repeat(np.arange(5), 2).reshape(5, 2), generation=3)
    memory = first_memory(lsrtde, members)._replace(
        top=np.repeat(-np.arange(1.0, 6), 2).reshape(5, 2),
        top_scores=Scores(np.array([0.5, 1, 2, 3, 4])),
        turn=np.array([1, 3, 0, 4, 2], np.int32),
    )
    crossed = np.array([[1, 1], [1, 0], [1, 1], [1, 1], [1, 1]], bool)
    plan = _lsrtde.LsrtdeDraws(np.array([0, 4, 1, 2, 2], np.int32), np.full(5, 0.5), crossed)
    # Offspring 101 gains 3 on its parent and 103 gains 1.5. They take the places of members 2 and 0.
    memory = learned(lsrtde, members, [7, 6, 8, 1.5, 5], plan, memory, next_size=4)

    assert memory.success_rate == pytest.approx(0.4)
    assert memory.rates == pytest.approx([(1 + (3 * 0.25 + 1.5) / (3 * 0.5 + 1.5)) / 2, 1, 1, 1, 1])
    assert memory.top[:, 0].tolist() == [-1, -2, 103, -3, -4]
    assert memory.top_scores.value.tolist() == [0.5, 1, 1.5, 2, 3]
    # Sorted, the members are now 103, 1, 3, 101 and the dropped 4.
    assert memory.turn[:4].tolist() == [3, 0, 1, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population_size": 3}, "at least 4"),
        ({"final_population_size": 3}, "at least 4"),
        ({"population_size": 8, "final_population_size": 9}, "can only shrink"),
        ({"archive_ratio": -1}, "archive_ratio"),
        ({"memory_size": 0}, "memory_size"),
        ({"best_fraction": 0}, "best_fraction"),
        ({"padding_limit": 1}, "padding_limit"),
        ({"scale_factor": 0.5}, "Unknown LSHADE setting"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        LSHADE(**settings)
