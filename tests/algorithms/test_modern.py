"""The default algorithm, and the adaptive algorithms against minionpy and published tables."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxode
from common import BOX, ROOT, assert_same_trials, bowl
from jaxode._runners.capacities import capacities_of
from jaxode.algorithms._defaults import default_algorithm


@settings(max_examples=200)
@given(st.integers(1, 5000), st.integers(4, 2 * 10**9), st.integers(0, 2000))
def test_the_default_fits_any_budget_and_holds_the_users_members(dim, max_evals, members):
    assert members <= default_algorithm(dim, max_evals, members).initial_size(dim) <= max(max_evals, members)


@pytest.mark.parametrize("dim", [1, 2, 5, 10, 30, 100])
@pytest.mark.parametrize("evals_per_dim", [50, 1000, 10_000])
def test_the_default_compiles_one_program_for_an_ordinary_run(dim, evals_per_dim):
    assert len(capacities_of(default_algorithm(dim, evals_per_dim * dim), dim)) == 1


def test_the_default_beats_random_points_on_fifty_evaluations():
    trials = jaxode.minimize(bowl, BOX, trials=100, max_evals=50).trials
    random_points = np.random.default_rng(0).uniform(*np.array(BOX).T, (100, 50, len(BOX)))
    assert set(trials.nfev) == {50}
    assert stats.mannwhitneyu(trials.fun, bowl(random_points).min(axis=1), alternative="less").pvalue < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jade", "lshade", "jso", "lsrtde"])
def test_the_errors_of_minionpy_are_matched(name):
    """On F9 at this budget the four differ widely from each other, so a wrong rule would show."""
    minionpy = pytest.importorskip("minionpy")
    algorithm = jaxode.algorithms.get(name, repair="random")
    size = algorithm.initial_size(10)
    options = {"population_size": size, "bound_strategy": "random", "x_tol": -1.0, "f_tol": -1.0}
    if name == "jade":
        options["minimum_population_size"] = size
    else:
        algorithm = algorithm.replace(padding_limit=100)
    peer = minionpy.CEC2014Functions(9, 10)
    theirs = [
        minionpy.Minimizer(peer, peer.bounds, algo=name, maxevals=30_000, seed=seed, options=options)
        .optimize()
        .fun
        for seed in range(40)
    ]
    ours = jaxode.minimize(
        jaxode.functions.get("cec2014/f9", 10), None, algorithm, trials=40, max_evals=30_000
    )
    assert stats.mannwhitneyu(ours.trials.fun.round(8), np.round(theirs, 8)).pvalue > 0.05 / 4


def row_of(path, **wanted):
    with path.open(newline="") as file:
        return next(row for row in csv.DictReader(file) if wanted.items() <= row.items())


@pytest.mark.slow
def test_lshade_is_no_worse_than_its_published_table_on_rotated_rastrigin():
    table = Path(os.environ.get("JAXODE_REFERENCE_DIR", "absent")) / "published" / "lshade2014.csv"
    if not table.exists():
        pytest.skip("needs JAXODE_REFERENCE_DIR")
    published = row_of(table, function="9")
    function = jaxode.functions.get("cec2014/f9", 30)
    errors = jaxode.minimize(function, None, jaxode.LSHADE(padding_limit=2.5), trials=20).trials.error
    noise = np.sqrt(errors.var(ddof=1) / 20 + float(published["std"]) ** 2 / 51)
    assert errors.mean() <= float(published["mean_error"]) + 0.05 + 3 * noise


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SaDE", "jDE", "ADE", "SDE"])
def test_the_rivals_match_the_code_papers_table_on_rotated_rastrigin(name):
    published = row_of(ROOT / "experiments/code2014/published/d10.csv", function="10", algorithm=name)
    algorithm = jaxode.algorithms.get(name, population_size=50)
    errors = jaxode.minimize(jaxode.functions.get("sade2009/f10"), None, algorithm, trials=30).trials.error
    noise = np.sqrt((errors.var(ddof=1) + float(published["std"]) ** 2) / 30)
    assert abs(errors.mean() - float(published["mean"])) <= 3 * noise


@pytest.mark.slow
def test_new_budgets_for_the_default_share_their_programs_and_change_no_trial(compiles):
    runs = {budget: jaxode.minimize(bowl, BOX, max_evals=budget) for budget in range(4000, 12_000, 1000)}
    assert sum(seconds > 0.05 for seconds in compiles) <= 4
    assert_same_trials(runs[7000], jaxode.minimize(bowl, BOX, default_algorithm(4, 7000), max_evals=7000))


def test_a_longer_run_earns_more_programs():
    assert [len(capacities_of(jaxode.LSHADE(), 10, work)) for work in (0.1, 1, 3, 1000)] == [1, 2, 3, 4]
