"""Constrained problems in a study: what is run, stored, counted and reported."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, differential_evolution

import jaxode
from jaxode import functions, study
from jaxode.study import Study, StudyError, StudyWarning
from study.support import write

SHORT = {"trials": 3, "max_evals": 600, "settings": {"population_size": 20}}


def bowl(x):
    return x @ x


def disc(constraints, **keys):
    options = {"constraints": constraints} | keys.pop("options", {})
    return {"id": bowl, "label": "disc", "bounds": [-2, 2], "dims": 2, "options": options, **keys}


def file_of(problem, algorithm="DE"):
    return Study({"functions": [problem], "algorithms": [algorithm]})._records[0]["file"]


def visiting(*points):
    """An outside optimiser that asks for the constraints of these points."""
    return lambda objective, bounds, budget, seed: objective.constraints(points)


def scipy_de(objective, bounds, budget, seed):
    constraints = NonlinearConstraint(objective.constraints, -np.inf, 0)
    options = {"popsize": 5, "maxiter": budget, "tol": 0, "polish": False}
    differential_evolution(objective, bounds, constraints=constraints, rng=seed, **options)


def test_a_suites_problem_runs_as_in_minimize_and_its_best_design_is_reported():
    names = ["speed_reducer", "cec2020rw/f15", "sphere"]  # of one dimension, so a switch could join them
    description = SHORT | {"functions": names, "dims": 7, "algorithms": "DE"}
    study.run(description, "out", functions=names[:1], report=False)
    results = study.load("out", functions=names[:1])
    trials, function = results.trials, functions.get("speed_reducer")
    options = {"trials": 3, "max_evals": 600, "seed": int(trials.seed[0])}
    alone = jaxode.minimize(function, algorithm=jaxode.DE(population_size=20), **options)
    assert (trials.value.tolist(), trials.violation.tolist()) == (
        alone.trials.fun.tolist(),
        alone.trials.violation.tolist(),
    )
    design = results.designs().value.to_numpy()
    assert design == pytest.approx([*alone.x, *function.inequalities(alone.x), alone.fun, 0], abs=1e-12)
    assert design[2] == round(design[2])
    results.report(formats="markdown")
    assert "| g11 |" in Path("out/report.md").read_text()


def test_auto_is_fitted_to_each_problem():
    description = {"functions": ["sphere", "spring"], "dims": 3, "algorithms": "auto", "max_evals": 5000}
    for record, constrained in zip(Study(description)._records, (False, True), strict=True):
        fitted = jaxode.Auto().fitted(3, 5000, constrained=constrained)
        assert record["settings"]["algorithm"] == fitted.name
        assert record["settings"]["population_size"] == fitted.initial_size(3)


@pytest.mark.slow
def test_cells_that_share_a_stack_keep_their_own_limits():
    problems = [disc(NonlinearConstraint(lambda x: x[0], at, 2), label=f"from {at}") for at in (0.5, 1.5)]
    description = SHORT | {"functions": problems, "algorithms": "DE", "batching": "vmap"}
    least = study.run(description).trials.groupby("function").value.min().to_numpy()
    assert (least >= [0.25, 2.25]).all() and least == pytest.approx([0.25, 2.25], abs=0.02)


def test_constraints_their_limits_and_their_derivatives_identify_a_cell():
    def with_slope(slope):
        rule = jax.custom_jvp(lambda x: 1 - x[0])
        rule.defjvp(lambda x, dx: (1 - x[0][0], slope * dx[0][0]))
        return rule

    variants = [
        *(disc(lambda x, at=at: at - x[0]) for at in (1.0, 1.5)),
        *(disc(NonlinearConstraint(bowl, at, at)) for at in (1, 2)),
        disc(NonlinearConstraint(bowl, 1, 1), options={"equality_tol": 0.1}),
        *(disc(with_slope(slope), id=id) for slope in (-1, -2) for id in (bowl, "sphere")),
        *(disc(with_slope(-1), id=functions.get(id, 2)) for id in ("sphere", "ackley")),
        disc([]),
    ]
    files = list(map(file_of, variants))
    assert len(set(files)) == len(variants)
    assert files[0] == file_of(disc(lambda x, at=1.0: at - x[0]))
    assert files[-1] == file_of(disc([]) | {"options": {}})


def test_bad_constraints_are_refused_before_any_run():
    with pytest.raises(StudyError, match="Constraint 0 must be a function"):
        file_of(disc("x > 1"))
    with pytest.raises(StudyError, match="would not move"):
        file_of(disc(bowl, id="sphere", shift=0.2))


def test_a_point_counts_once_for_its_value_and_its_constraints():
    counts = []

    def probe(objective, bounds, budget, seed):
        a, b = [1.5, 0.5], [0.0, 0.25]
        assert (objective.n_inequalities, objective.n_equalities) == (2, 1)
        for ask, x, expected in [
            (objective.inequalities, a, [-0.5, -0.25]),
            (objective, a, 2.5),
            (objective.equalities, a, [0]),
            (objective, a, 2.5),  # again
            (objective.constraints, [b, b], [[1, -1.75, 0.25 - 1e-4]] * 2),
            (objective, [b, b, a], [0.0625, 0.0625, 2.5]),
        ]:
            assert ask(x) == pytest.approx(np.array(expected))
            counts.append(objective.evaluations)
        objective.constraints(np.linspace(0, 1, 20).reshape(10, 2))

    constraints = [
        NonlinearConstraint(lambda x: x[0], 1, 1.75),
        NonlinearConstraint(lambda x: x[1], 0.5, 0.5),
    ]
    for options in ({}, {"host": True}):
        description = {"functions": [disc(constraints, options=options)], "algorithms": {"P": probe}}
        results = study.run(description | {"trials": 1, "max_evals": 8})
        assert results.trials[["value", "violation", "nfev"]].values.tolist() == [[2.5, 0, 8]]
    assert counts == [1, 1, 1, 2, 4, 5] * 2


def test_scipy_is_held_to_the_constraints_and_one_that_ignores_them_is_named():
    def blind(objective, bounds, budget, seed):
        objective([0.0, 0.0])

    write("mine.py", "def right(x):\n    return 1 - x[0]\n")
    description = {"functions": [disc(["mine:right"], f_opt=1)], "trials": 4, "max_evals": 400}
    description |= {"algorithms": {"SciPy": scipy_de, "Blind": blind}, "checkpoints": 100}
    results = study.run(description, "out", report=False)
    summary = results.summary()
    assert summary.feasible_rate.tolist() == results.checkpoints().feasible_rate.tolist() == [1, 0]
    assert 0 <= summary.best[0] < 0.02 and results.comparisons().outcome.tolist() == ["loss"]
    assert results.trials.nfev.tolist() == [400] * 4 + [1] * 4
    assert results.measures().worst.tolist() == [results.trials.value.max(), 0]
    assert "Blind never asked for the constraints in 4 trials" in str(results)
    assert "below" not in str(results)
    assert study.run(description, "out", report=False).computed == 0
    with Path("out/trials.csv").open() as file:
        assert [float(row["violation"]) for row in csv.DictReader(file)] == [0] * 4 + [1] * 4
    with pytest.warns(StudyWarning):
        study.export(results, "cec")
        for source in ("out/trials.csv", "out/cec"):
            assert study.compare([source], baseline="SciPy").comparisons().outcome.tolist() == ["loss"]


def test_beating_the_best_known_value_is_shown_and_rounding_is_not():
    rivals = {"Same": visiting([1.5 - 1e-13, 0]), "Better": visiting([1, 0])}
    problem = disc(lambda x: 1 - x[0], f_opt=2.25)
    results = study.run({"functions": [problem], "algorithms": rivals, "trials": 1, "max_evals": 1})
    assert results.summary()["mean"].tolist() == [0, -1.25]
    assert "negative: Better on disc, D=2 by 1.2." in str(results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (study departs|trials are not)")
def test_the_measures_and_the_score_of_cec_2006():
    best = functions.get("cec2006/f11").x_opt  # f = x1^2 + (x2 - 1)^2 and h = x2 - x1^2
    good = best - np.array([0, 1e-9 * np.sign(best[1] - best[0] ** 2)])

    def late(objective, bounds, budget, seed):
        objective.constraints([[0, 0]] * 999 + [good])

    rivals = {"Late": late, "Stuck": visiting([0, 0]), "Off": visiting([0, 0.5])}
    description = {"protocol": "cec2006", "functions": "cec2006/f11", "algorithms": rivals, "trials": 2}
    results = study.run(description, "out", report=False)
    measures = results.measures().set_index("algorithm")
    assert measures.published.tolist() == [False] * 3 + [True] * 2 and set(measures.budget) == {500_000}
    assert measures.success_rate.tolist() == [1, 0, 0, 1, measures.success_rate["jDE-2"]]
    assert measures.success_performance["Late"] == results.summary().success_performance[0] == 1000
    assert measures.loc["Off", ["median_violation", "violated_over_1", "violated_over_0.01"]].tolist() == [
        0.5,
        0,
        1,
    ]
    assert measures["mean"]["Stuck"] == pytest.approx(1 - 0.7499)
    assert set(results.checkpoints().evaluations) == {5000, 50_000, 500_000}
    with pytest.warns(StudyWarning, match="1 of the competition's 23 problems"):
        assert results.scores()[["score", "feasible"]].values.tolist() == [[100, 100], [0, 100], [0, 0]]
    results.report(formats="markdown")
    assert "epsilon-DE (published)" in Path("out/report.md").read_text()


@pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")
def test_the_score_of_cec_2020_by_hand():
    runs = {
        "A": [(3000, 0), (3001, 0), (3008, 0)],
        "B": [(3002, 0), (3005, 0), (2000, 6)],
        "C": [(2000, 1)] * 3,
    }
    lines = [f"cec2020rw/f15,7,{name},{at},{f},{v}" for name in runs for at, (f, v) in enumerate(runs[name])]
    file = write("runs.csv", "\n".join(["function,dim,algorithm,trial,value,violation", *lines]))
    scores = study.compare([file], protocol="cec2020rw").scores()
    # Best: 3000, 3002, 3003. Mean: 3003, 3005, 3004. Median: 3001, 3005, 3006.
    expected = 0.008 * (
        0.5 * np.array([0, 2 / 3, 1]) + 0.3 * np.array([0, 1, 0.5]) + 0.2 * np.array([0, 0.8, 1])
    )
    assert scores.score.tolist() == pytest.approx(expected) and scores.place.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")
def test_the_large_scale_protocol_its_points_and_its_winners():
    [record] = Study({"protocol": "cec2013lsgo", "functions": "cec2013lsgo/f13", "algorithms": "DE"})._records
    expected = {
        "dim": 905,
        "trials": 25,
        "max_evals": 3 * 10**6,
        "checkpoints": [120_000, 600_000, 3 * 10**6],
    }
    assert record["settings"].items() >= expected.items() and record["error_floor"] is None
    errors = {"A": (1, 5), "B": (2, 5), "C": (3, 4)}
    lines = [f"cec2013lsgo/f{n},1000,{name},{errors[name][n // 3]}" for name in errors for n in (1, 3)]
    results = study.compare(
        [write("runs.csv", "\n".join(["function,dim,algorithm,error", *lines]))], protocol="cec2013lsgo"
    )
    assert results.scores().score.tolist() == [25 + 16.5, 18 + 16.5, 15 + 25]
    winners = results.measures().query("published")
    assert set(winners.query("function == 'cec2013lsgo/f3'").algorithm) == {"SHADE-ILS"}
    assert winners.query("algorithm == 'MOS'").budget.tolist() == expected["checkpoints"]


@pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")
def test_the_winners_mean_success_rates_are_those_of_the_organisers():
    file = write("runs.csv", "\n".join(["function,algorithm,error", *(f"{n},A,1" for n in range(1, 25))]))
    measures = study.compare([file], suite="cec2006").measures()
    rates = measures.query("published and function != 'cec2006/f20'").groupby("algorithm").success_rate.mean()
    assert rates.round(4).to_dict() == {"epsilon-DE": 0.9565, "jDE-2": 0.8}


def test_the_audit_has_no_verdict_on_an_algorithm_that_is_never_feasible():
    def centre(objective, bounds, budget, seed):
        objective.constraints(bounds.mean(axis=1))

    verdict = study.audit({"functions": "cec2006/f6", "algorithms": {"C": centre}, "trials": 3})
    assert verdict.verdicts.centre.tolist() == ["inconclusive"]
    assert verdict.details.centre_error.tolist() == [np.inf] and "at least as good" not in str(verdict)


def test_a_centred_function_makes_the_report_advise_the_audit():
    description = {"algorithms": {"C": lambda objective, bounds, budget, seed: objective(bounds[:, 0])}}
    description |= {"functions": "yao1999/f1", "dims": 2, "trials": 1}
    assert "jaxode audit" in str(study.run(description))
    assert "jaxode audit" not in str(study.run(description | {"shift": 0.5}))


def test_constraints_are_stored_at_the_point_itself_for_any_kind_of_variable():
    problem = disc(lambda x: 1 - x[0] * x[1], bounds=[{"log": [0.01, 100]}, {"choice": [2, 8]}])
    results = study.run({"functions": [problem], "algorithms": {"S": scipy_de}, "trials": 1, "max_evals": 40})
    x1, x2, g1, f, _ = results.designs().value
    assert x2 in (2, 8) and (g1, f) == pytest.approx((1 - x1 * x2, x1**2 + x2**2))
