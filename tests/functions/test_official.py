"""The competition suites against other programs, and against values from the organisers' own.

The organisers' values are read from $JAXODE_REFERENCE_DIR/suites; those tests are skipped without it.
"""

import random
from pathlib import Path

import cocoex
import minionpy
import numpy as np
import pytest
from optproblems import cec2005

import jaxode_functions as functions
from functions.support import assert_matches, evaluate, probes, reference, tolerance

RECENT_DIMS = {"cec2017": (10, 30, 50, 100), "cec2020": (10, 5, 15, 20), "cec2022": (10, 20)}
REFERENCE_DIMS = {
    "cec2005": (10, 2, 30, 50, 100),
    "cec2008": (10, 1, 2, 100, 500, 1000),
    "cec2014": (10, 20, 30, 50, 100),
    **RECENT_DIMS,
    "bbob": (10, 2, 40, 100, 1000),
}
# These fill their rows to whole vectors at D = 30, but not at D = 10.
PADDED = [("cec2014", number, 30) for number in (6, 10, 12, 15, 16)]


def cases(dims_by_suite):
    """Every function at D = 10; the other dimensions cost a compilation each, so most are slow tests."""
    return [
        pytest.param(
            suite, number, dim, marks=() if dim == 10 or (suite, number, dim) in PADDED else pytest.mark.slow
        )
        for suite, dims in dims_by_suite.items()
        for dim in dims
        for number, id in enumerate(functions.ids(suite, withdrawn=True), 1)
        if dim in functions.describe(id).dims
    ]


def values(f, points):
    return (
        evaluate(f, points)
        if f.dim == 10
        else f(np.resize(points, (max(32, len(points)), f.dim)))[: len(points)]
    )


@pytest.fixture
def quiet_peers(monkeypatch):
    """optproblems draws its noise from `random.gauss`."""
    monkeypatch.setattr(random, "gauss", lambda *_: 0.0)


def final_cec2020(number, dim, points):
    """f4 and f6 of the final release, from minionpy's files and its functions, which are those of 2019."""
    folder = Path(minionpy.__file__).parent / "cec_input_data" / "input_data_2020"
    file = {4: 7, 6: 16}[number]
    shift = np.loadtxt(folder / f"shift_data_{file}.txt").ravel()[:dim]
    z = (points - shift) @ np.loadtxt(folder / f"M_{file}_D{dim}.txt").T
    if number == 4:
        return minionpy.CEC2020Functions(4, dim)(z.tolist())
    order = np.loadtxt(folder / f"shuffle_data_{file}_D{dim}.txt").astype(int) - 1
    a, b, c, d = np.split(z[:, order], {5: [1, 2, 3], 15: [2, 5, 10]}[dim], axis=1)
    q = a**2 + np.roll(a, -1, axis=1) ** 2
    scaffer = np.sum(0.5 + (np.sin(np.sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2, axis=1)
    squares, plain = np.sum((0.05 * b - 1) ** 2, axis=1), np.sum(0.05 * b - 1, axis=1)
    bat = np.sqrt(np.abs(squares**2 - plain**2)) + (squares / 2 + plain) / b.shape[1] + 0.5
    c = 0.02048 * c + 1
    rosenbrock = np.sum(100 * (c[:, :-1] ** 2 - c[:, 1:]) ** 2 + (c[:, :-1] - 1) ** 2, axis=1)
    u = 10 * d + 420.9687462275036
    m = 500 - np.abs(u) % 500
    beyond = np.sign(u) * m * np.sin(np.sqrt(m)) - (np.abs(u) - 500) ** 2 / (10000 * d.shape[1])
    schwefel = np.sum(418.9828872724338 - np.where(np.abs(u) > 500, beyond, u * np.sin(np.abs(u) ** 0.5)), 1)
    return scaffer + bat + rosenbrock + schwefel + 1600


def peer_values(suite, number, f, points):
    if suite == "cec2020" and (number == 4 or (number == 6 and f.dim in (5, 15))):
        return final_cec2020(number, f.dim, points)
    if suite == "cec2014" or suite in RECENT_DIMS:
        return getattr(minionpy, f"{suite.upper()}Functions")(number, f.dim)(points.tolist())
    if suite == "bbob":
        return list(map(cocoex.BareProblem("bbob", number, f.dim, f.instance), points))
    return list(map(getattr(cec2005, f"F{number}")(f.dim).objective_function, points.tolist()))


@pytest.mark.parametrize(
    ("suite", "number", "dim"),
    cases({"cec2005": (10, 30), "cec2014": (10, 30, 100), **RECENT_DIMS, "bbob": (10, 2, 40)}),
)
def test_against_a_peer(suite, number, dim, quiet_peers):
    for instance in (1, 15, 4321) if suite == "bbob" else (None,):
        f = functions.get(f"{suite}/f{number}", dim, instance=instance)
        points = probes(f)
        assert_matches(values(f, points), peer_values(suite, number, f, points), tolerance(suite, number))


def has_reference(case):
    suite, number, dim = case.values
    if suite == "cec2005" and dim == 100:
        return number in (1, 2, 4, 5, 6, 9, 12, 13, 15)
    return dim > 1 or number == 7


@pytest.mark.parametrize(("suite", "number", "dim"), list(filter(has_reference, cases(REFERENCE_DIMS))))
def test_against_the_organisers(suite, number, dim):
    stored, stem = reference(suite, "reference_values"), f"f{number}_D{dim}"
    variants = {stem: {}}
    if suite == "bbob":
        variants = {f"{stem}_i{i}": {"instance": i} for i in ((1,) if dim == 1000 else (1, 2, 7))}
    elif suite == "cec2008" and number < 7:
        variants = {stem: {"shift": reference(suite, "data")[f"f{number}_o"]}}
    for key, options in variants.items():
        f = functions.get(f"{suite}/f{number}", dim, **options)
        assert f.official
        assert_matches(values(f, stored[f"{key}_x"]), stored[f"{key}_f"], tolerance(suite, number))
        if suite == "bbob":
            assert f.f_opt == pytest.approx(stored[f"{key}_fopt"], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 26))
def test_against_the_check_points_issued_with_cec2005(number):
    stored, f = reference("cec2005", "organisers_check_values"), functions.get(f"cec2005/f{number}", 50)
    assert_matches(
        values(f, stored[f"f{number}_D50_x"]), stored[f"f{number}_D50_f"], tolerance("cec2005", number)
    )


@pytest.mark.parametrize("number", range(1, 7))
def test_cec2008_shifts_are_the_official_ones_to_nine_digits(number):
    exact = reference("cec2008", "data")[f"f{number}_o"]
    np.testing.assert_allclose(functions.get(f"cec2008/f{number}", 1000).x_opt, exact, rtol=5.1e-9)


def test_components_weigh_equally_where_all_weights_underflow(quiet_peers):
    f, points = functions.get("cec2014/f26", 10), np.random.default_rng(0).uniform(5e3, 1e4, (3, 10))
    assert_matches(values(f, points), peer_values("cec2014", 26, f, points), 1e-10)

    # optproblems divides by zero here; the organisers' C code takes the plain mean.
    f, x = functions.get("cec2005/f25", 10), np.full(10, 300.0)
    peer = cec2005.F25(10).hybrid_composition_function
    parts = zip(peer.basic_functions, peer.offsets, peer.lambdas, peer.matrices, peer.f_max, strict=True)
    each = [2000 * g(list((x - o[:10]) / stretch @ np.array(m))) / top for g, o, stretch, m, top in parts]
    assert_matches(values(f, x), [np.mean(each) + 450 + 260], 1e-8)
