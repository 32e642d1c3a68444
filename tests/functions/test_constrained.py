"""The constrained suites: against the organisers' values, against SciPy, and what all of them promise."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
from scipy.optimize import fminbound

import jaxode_functions as functions
from functions.support import CONSTRAINED_IDS, assert_matches, in_box, reference
from jaxode_functions._precision import enable_x64

ROWS = 32
# fmt: off
# The competitions' tables; for f18, f22, f24, f28 and f30 of 2020, the best that the final code allows.
PUBLISHED = dict(zip(CONSTRAINED_IDS, [
    -15, -0.8036191042, -1.0005001, -30665.5386717834, 5126.4967140071, -6961.8138755802, 24.3062090681,
    -0.0958250415, 680.6300573745, 7049.2480205286, 0.7499, -1, 0.053941514, -47.7648884595, 961.7150222899,
    -1.9051552586, 8853.5396748064, -0.8660254038, 32.6555929502, 0.2049794002, 193.72451007, 236.430975504,
    -400.0551, -5.5080132716,
    2994.4244658, 0.032213000814, 0.012665232788, 6059.714335, 1.6702177263, 263.89584338, 0.2352424579,
    0.52325, 16.069868725, 2.54378635, 1616.1197651, 35.359231973, 524.45076066, 16958.202287, 2964895.4173,
    2.658559166, 0, -30665.538672, 2.639346497,
    1.7248523086, 5885.3327736, 0.0126652328, 2994.4710661,
], strict=True))
# fmt: on
STORED_AS = {"f1": "welded_beam", "f2": "pressure_vessel", "f3": "f17", "f4": "speed_reducer"}


def parts(f, points):
    """f, g and h, from one program for each function."""
    points = np.atleast_2d(points)
    with enable_x64():
        values = _parts(f.formula, f.inequality_formula, f.equality_formula, np.resize(points, (ROWS, f.dim)))
    return [np.array(part)[: len(points)] for part in values]


_parts = jax.jit(lambda f, g, h, x: [part(x, (), None) for part in (f, g, h)], static_argnums=(0, 1, 2))


@pytest.mark.parametrize("id", CONSTRAINED_IDS)
def test_the_best_point_is_feasible_and_has_the_published_value(id):
    f = functions.get(id)
    value, g, h = parts(f, f.x_opt)
    assert_matches(value, [PUBLISHED[id]], 1e-8)
    assert_matches(value, [f.f_opt], 1e-8 if id == "cec2020rw/f24" else 1e-12)
    assert (g.shape[1], h.shape[1]) == (f.n_inequalities, f.n_equalities)
    assert (g.max(initial=0) < 1e-8) == (id != "cec2006/f20")
    assert np.abs(h).max(initial=0) < f.equality_tol + 1e-7
    assert np.all((f.bounds[:, 0] <= f.x_opt) & (f.x_opt <= f.bounds[:, 1]))
    assert f.constrained == ("constrained" in f.properties) == (id != "cec2020rw/f31")


@pytest.mark.parametrize("id", CONSTRAINED_IDS)
def test_against_the_organisers(id):
    f, (suite, member) = functions.get(id), id.split("/")
    stored = reference("cec2006" if suite == "cec2006" else "engineering", "reference_values")
    stem = f"{STORED_AS[member] if suite == 'engineering' else member}_D{f.dim}"
    np.testing.assert_allclose(f.bounds.T, [stored[f"{stem}_lower"], stored[f"{stem}_upper"]], rtol=1e-15)
    value, g, h = parts(f, stored[f"{stem}_x"])
    assert_matches(value, stored[f"{stem}_f"], 1e-5 if id == "cec2020rw/f24" else 1e-9)
    expected = np.hstack([stored[f"{stem}_g"], stored[f"{stem}_h"]])
    assert (g.shape, h.shape) == (stored[f"{stem}_g"].shape, stored[f"{stem}_h"].shape)
    if id == "cec2020rw/f30":
        expected[:, 6] = 0  # rounding noise in the official code
    if id == "cec2020rw/f26":
        np.testing.assert_array_equal(g > 0, expected > 0)
    if f.constrained:
        assert_matches(np.hstack([g, h]), expected, 1e-7 if id == "cec2006/f22" else 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 25))
def test_against_pygmo_in_the_box_and_on_its_faces(number):
    peer = pytest.importorskip("pygmo").problem(pytest.importorskip("pygmo").cec2006(number))
    f, rng = functions.get(f"cec2006/f{number}"), np.random.default_rng(number)
    for share in np.linspace(0, 1, 20):
        points = rng.uniform(*f.bounds.T, (ROWS, f.dim))
        corners = np.where(rng.random(points.shape) < 0.5, *f.bounds.T)
        points = np.where(rng.random(points.shape) < share, corners, points)
        value, g, h = parts(f, points)
        expected = [peer.fitness(x) for x in points]
        np.testing.assert_allclose(np.column_stack([value, h, g]), expected, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("id", CONSTRAINED_IDS)
def test_the_integers_are_the_variables_that_are_rounded(id):
    f = functions.get(id)
    integers = np.zeros(f.dim, bool) if f.integrality is None else f.integrality
    x = np.where(integers, f.x_opt, 0.99 * f.x_opt + 0.01 * in_box(f, 1)[0])
    moved = np.column_stack(parts(f, np.vstack([x, x + 1e-4 * np.diag(np.ptp(f.bounds, axis=1))])))
    np.testing.assert_array_equal((moved[1:] == moved[0]).all(axis=1), integers)


def test_halves_go_up():
    value, *_ = parts(functions.get("cec2020rw/f18"), [[12.5, 6.5, 50, 100], [13, 7, 50, 100]])
    assert value[0] == value[1]


def test_the_best_gear_box_is_feasible_although_it_meets_a_limit_exactly():
    f = functions.get("cec2020rw/f26")
    _, g, _ = parts(f, f.x_opt)
    assert g.max() <= 0
    assert g[0, 12] == pytest.approx(0, abs=1e-13)


def test_the_gripper_takes_the_extremes_that_scipy_finds():
    def span(a, b, c, e, _, length, __):
        def force(z):
            d = np.hypot(length - z, e)
            alpha = np.arccos((a * a + d * d - b * b) / (2 * a * d))
            beta = np.arccos((b * b + d * d - a * a) / (2 * b * d))
            return 50 * b * np.sin(alpha + beta) / (c * np.cos(alpha + np.arctan(e / (length - z))))

        if np.isnan(force(0) + force(99.9999)):
            return 1e4
        least, most = (force(fminbound(lambda z, s=s: s * force(z), 0, 99.9999, xtol=1e-4)) for s in (1, -1))
        return most - least

    f = functions.get("cec2020rw/f24")
    points = in_box(f, 10 * ROWS)
    points[::2] = f.x_opt + np.logspace(-4, 0, 5 * ROWS)[:, None] * (points[::2] - f.x_opt)
    with np.errstate(invalid="ignore"):
        expected = np.array([span(*x) for x in points])
    got = np.concatenate([parts(f, batch)[0] for batch in np.split(points, 10)])
    no_pole = np.abs(expected) <= 1e4
    assert (expected[no_pole] != 1e4).sum() > 30
    assert_matches(got[no_pole], expected[no_pole], 1e-7)


QUICK_GRADIENTS = ("cec2006/f21", "cec2020rw/f24", "cec2020rw/f27")


@pytest.mark.parametrize(
    "id",
    [pytest.param(id, marks=() if id in QUICK_GRADIENTS else pytest.mark.slow) for id in CONSTRAINED_IDS],
)
def test_gradients_are_finite_and_match_differences(id):
    f = functions.get(id)
    direction = np.ptp(f.bounds, axis=1) * np.random.default_rng(0).uniform(-1, 1, f.dim)
    points = np.vstack([in_box(f, 7), f.x_opt])
    count = 1 + f.n_inequalities + f.n_equalities
    weights = np.random.default_rng(1).uniform(0.5, 1, count)

    def mixed(x):
        return jax.numpy.hstack([f(x), f.inequalities(x), f.equalities(x)]) @ weights

    with enable_x64():
        gradients = np.array(jax.jit(jax.vmap(jax.grad(mixed)))(points))
    assert np.isfinite(gradients).all()
    ahead, behind = (np.column_stack(parts(f, points[:7] + s * direction)) @ weights for s in (1e-7, -1e-7))
    np.testing.assert_allclose(gradients[:7] @ direction, (ahead - behind) / 2e-7, rtol=1e-3, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("id", CONSTRAINED_IDS)
def test_float32_stays_float32_whatever_the_flag(id):
    f = functions.get(id)
    with enable_x64():
        shapes = jax.eval_shape(
            lambda x: (f(x), f.inequalities(x), f.equalities(x)), np.zeros((2, 3, f.dim), np.float32)
        )
    assert [one.shape for one in shapes] == [(2, 3), (2, 3, f.n_inequalities), (2, 3, f.n_equalities)]
    assert all(one.dtype == np.float32 for one in shapes)


def test_constraints_of_a_point_and_a_batch_worked_by_hand():
    f = functions.get("cec2006/f6")
    assert f.inequalities([15, 5]).tolist() == pytest.approx([0, 81 - 82.81])
    assert f.inequalities(np.zeros((3, 2))).shape == (3, 2)
    assert f.equalities(np.zeros((3, 2))).shape == (3, 0)
    assert functions.get("cec2006/f11").equalities([0.5, 1]).tolist() == [0.75]
    assert repr(f) == "<Function cec2006/f6 (g06): D=2, 2 constraints, best known -6961.813876>"
    with pytest.raises(ValueError, match=r"\(\.\.\., 2\), got \(3,\)"):
        f.inequalities([1, 2, 3])


def test_other_functions_have_no_constraints_and_no_new_fields():
    f = functions.get("sphere", 2)
    assert (f.constrained, f.integrality, f.n_inequalities, f.n_equalities) == (False, None, 0, 0)
    assert (f.inequalities([1, 2]).shape, f.shifted(1).equalities(np.ones((4, 2))).shape) == ((0,), (4, 0))
    # Stored studies know a function by a hash of these.
    assert len(dataclasses.fields(f)) == len(vars(f)) == 18


def test_a_pickled_function_has_equal_formulas():
    f = functions.get("pressure vessel").shifted(-0.1)
    copy = pickle.loads(pickle.dumps(f.inequalities)).__self__
    assert {copy.formula, copy.inequality_formula} == {f.formula, f.inequality_formula}


def test_constraints_follow_a_transform():
    f = functions.get("cec2006/f6")
    moved = f.shifted([2, 3]).rotated([[0, 1], [-1, 0]])
    assert moved.f_opt == f.f_opt
    assert_matches(
        moved.inequalities(moved.x_opt + np.array([0.5, 0])),
        f.inequalities(f.x_opt + np.array([0, 0.5])),
        1e-12,
    )
    # Beyond the old box, the constraints are those of its nearest point.
    assert_matches(f.shifted([2, 3]).inequalities([13, 0]), f.inequalities([13, 0]), 1e-12)
    reducer = functions.get("speed_reducer")
    assert reducer.shifted(0.01).integrality is None
    assert reducer.with_bounds(reducer.bounds).integrality.tolist() == [i == 2 for i in range(7)]


def test_names_and_budgets():
    names = ("welded_beam", "Pressure vessel", "spring", "speed-reducer")
    assert tuple(functions.get(name).id for name in names) == functions.ids("engineering")
    budgets = {id: functions.describe(id).budget for id in functions.ids("cec2020rw")}
    assert [id[-3:] for id, budget in budgets.items() if budget == 200_000] == ["f16", "f26", "f33"]
    assert set(budgets.values()) == {100_000, 200_000}
    assert functions.describe("cec2006/f1").milestones == (5_000, 50_000, 500_000)
    with pytest.raises(ValueError, match="cec2020rw/f15 to cec2020rw/f33"):
        functions.get("cec2020rw/f1")
