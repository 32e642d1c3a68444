"""`fit` against SciPy, NIST and hand-worked cases. The quick tests share one model, compiled once."""

import math
import sys

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit, least_squares

import jaxode
from common import ROOT
from jaxode import FitResult, FitStatus

X = np.linspace(0, 10, 60)
BOUNDS = {"height": (0, 10), "centre": (0, 10), "width": jaxode.Log(0.05, 3), "base": (-5, 5)}
TRUTH = {"height": 2.0, "centre": 6.0, "width": 0.5, "base": 1.0}


def peak(p, x):
    return p["height"] * np.exp(-(((x - p["centre"]) / p["width"]) ** 2) / 2) + p["base"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, (*shape, len(X)))


Y = peak(TRUTH, X) + noise()


def by_scipy(x, y, **options):
    def model(x, *values):
        return peak(dict(zip(TRUTH, values, strict=True)), x)

    return curve_fit(model, x, y, list(TRUTH.values()), ftol=1e-14, xtol=1e-14, **options)


def assert_agrees(fit, values, covariance):
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose([fit.stderr[name] for name in TRUTH], errors, rtol=1e-4)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(errors, errors), atol=1e-4)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, np.linspace(0.04, 0.1, len(X))], ids=["plain", "sigma"])
def test_a_fit_with_missing_points_agrees_with_curve_fit(sigma, absolute):
    kept = np.arange(len(X)) % 7 > 0
    fit = jaxode.fit(peak, X, np.where(kept, Y, np.nan), BOUNDS, sigma, absolute_sigma=absolute)
    sigma = np.ones(kept.sum()) if sigma is None else sigma[kept]
    assert_agrees(fit, *by_scipy(X[kept], Y[kept], sigma=sigma, absolute_sigma=absolute))
    assert fit.names == list(BOUNDS)
    np.testing.assert_allclose(fit.residuals, np.where(kept, Y - peak(fit.params, X), np.nan), atol=1e-12)
    assert fit.reduced_chi2 == pytest.approx(np.sum((fit.residuals[kept] / sigma) ** 2) / (kept.sum() - 4))


@settings(max_examples=8)
@given(st.floats(1, 9), st.floats(0.2, 1), st.integers(-12, 12))
def test_an_exact_curve_is_recovered_in_any_unit(centre, width, power):
    unit = 10.0**power
    truth = {"height": 2 * unit, "centre": centre, "width": width, "base": unit}
    bounds = BOUNDS | {"height": (0, 10 * unit), "base": (-5 * unit, 5 * unit)}
    fit = jaxode.fit(peak, X, peak(truth, X), bounds)
    assert fit.params == pytest.approx(truth, rel=1e-9, abs=0)
    assert fit.status == FitStatus.OK


def test_a_batch_finds_every_peak_and_its_errors_cover_the_truth():
    centres = np.random.default_rng(1).uniform(1, 9, 1100)
    fit = jaxode.fit(peak, X, peak(TRUTH | {"centre": centres[:, None]}, X) + noise(1100), BOUNDS)
    pulls = np.abs(fit.params["centre"] - centres) / fit.stderr["centre"]
    assert pulls.max() < 6
    assert np.mean(pulls < 1) == pytest.approx(0.68, abs=0.045)  # three standard deviations of that share
    assert fit.success.all()
    assert fit.restarts.mean() < 6


@pytest.fixture(scope="module")
def mixed():
    y = np.tile(Y, (8, 1))
    y[1] = peak(TRUTH | {"height": 12}, X) + noise()
    y[2] = 1
    y[3] += np.sin(2 * X)
    y[4, 3:] = np.nan
    y[5, 9] = np.inf
    y[6] = peak(TRUTH | {"centre": 2.5}, X) + peak(TRUTH | {"centre": 7.5}, X)
    with pytest.warns(UserWarning, match="1 of 8 curves are not fitted") as caught:
        fit = jaxode.fit(peak, X, y, BOUNDS, 0.05, absolute_sigma=True)
    assert len(caught) == 2
    return fit


def test_each_curve_gets_its_own_flags(mixed):
    assert mixed.success.tolist() == [True, False, False, False, False, False, False, True]
    assert FitStatus.AT_BOUND in mixed[1].status
    assert mixed.at_bound[1].tolist() == [True, False, False, False]
    assert FitStatus.UNIDENTIFIED in mixed[2].status
    assert mixed.unidentified[2, 1]
    assert FitStatus.POOR_FIT in mixed[3].status
    assert mixed[4].status == mixed[5].status == FitStatus.FAILED
    assert np.isnan(mixed.values[4:6]).all()
    assert FitStatus.RESTARTS_DISAGREE in mixed[6].status
    for good in (0, 7):
        assert_agrees(mixed[good], *by_scipy(X, Y, sigma=np.full(len(X), 0.05), absolute_sigma=True))


def test_a_wrong_model_is_flagged_without_sigma():
    assert FitStatus.POOR_FIT in jaxode.fit(peak, X, Y + 0.5 * np.sin(X), BOUNDS).status


def test_a_guess_settles_a_tie():
    y = np.tile(peak(TRUTH | {"centre": 2.5}, X) + peak(TRUTH | {"centre": 7.5}, X), (2, 1))
    fit = jaxode.fit(peak, X, y, BOUNDS, guess=TRUTH | {"centre": np.array([2.0, 8.0])})
    np.testing.assert_allclose(fit.params["centre"], [2.5, 7.5], atol=0.01)


LOW, HIGH = np.array([0, 5, 6.1]), np.array([5, 10, 6.1])


@pytest.mark.parametrize(
    "bounds",
    [BOUNDS | {"centre": (LOW, HIGH)}, [BOUNDS | {"centre": pair} for pair in zip(LOW, HIGH, strict=True)]],
    ids=["ends", "list"],
)
def test_bounds_may_differ_by_curve(bounds):
    fit = jaxode.fit(peak, X, np.tile(Y, (3, 1)), bounds)
    assert fit.params["centre"][0] <= 5
    assert_agrees(fit[1], *by_scipy(X, Y))
    assert (fit.params["centre"][2], fit.stderr["centre"][2], fit.dof[2]) == (6.1, 0, 57)
    held = curve_fit(
        lambda x, a, b, c: peak({"height": a, "centre": 6.1, "width": b, "base": c}, x), X, Y, [2, 0.5, 1]
    )
    np.testing.assert_allclose(
        [fit.stderr[n][2] for n in ("height", "width", "base")], np.diag(held[1]) ** 0.5, rtol=1e-3
    )


def test_the_report_the_table_and_the_plot(mixed):
    assert "8 curves: 2 ok, 6 flagged" in str(mixed)
    assert "on a bound (height)" in str(mixed[1])
    assert "failed" in str(mixed[4])
    table = mixed.to_dataframe()
    np.testing.assert_array_equal(table["width_stderr"], mixed.stderr["width"])
    assert table["status"][[0, 4]].tolist() == ["ok", "failed"]
    top, bottom = mixed.plot(3).axes
    np.testing.assert_allclose(bottom.lines[-1].get_ydata(), mixed.residuals[3] / 0.05)
    x, y = top.lines[-1].get_data()
    assert len(x) > len(X)
    np.testing.assert_allclose(y, peak(mixed[3].params, x))
    plt.close("all")


def test_names_stay_text(tmp_path):
    # In this order the names sort as the usual ones do, so the program is the same.
    names = {"base": r"$\nosuch{$", "centre": "../<b>\0", "height": "chi2", "width": "w" * 70_000}
    bounds = {names[name]: pair for name, pair in BOUNDS.items()}
    fit = jaxode.fit(lambda p, x: peak({old: p[new] for old, new in names.items()}, x), X, Y, bounds)
    assert fit.to_dataframe().loc[0, ["param_chi2", "chi2"]].tolist() == [fit.params["chi2"], fit.chi2]
    fit.save(tmp_path / "fit.npz")
    assert FitResult.load(tmp_path / "fit.npz").params == fit.params
    [text] = fit.plot().axes[0].texts
    assert names["base"] in text.get_text()
    assert not text.get_parse_math()
    plt.close("all")


def test_a_saved_fit_comes_back_whole(mixed, tmp_path):
    for fit in (mixed, mixed[1]):
        fit.save(tmp_path / "fit.npz")
        loaded = FitResult.load(tmp_path / "fit.npz", peak)
        np.testing.assert_equal(vars(loaded), vars(fit))
        assert str(loaded) == str(fit)
    with pytest.raises(ValueError, match="holds no model"):
        FitResult.load(tmp_path / "fit.npz").predict(X)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": X[:4], "y": Y[:4]}, "too few points: 4 for 4"),
        ({"x": X[1:]}, r"returns shape \(59,\).*y has shape \(60,\)"),
        ({"y": np.tile(Y, (3, 1)).T}, "transpose y"),
        ({"y": [Y, Y[1:]]}, "unequal length"),
        ({"sigma": np.ones(7)}, r"sigma has shape \(7,\)"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": np.ones((60, 60))}, "positive definite"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"loss": "poisson", "y": -Y}, "takes counts"),
        ({"guess": TRUTH | {"width": 9}}, "guess for width is 9"),
        ({"bounds": dict.fromkeys(BOUNDS, (1, 1))}, "nothing to fit"),
        ({"bounds": BOUNDS | {"base": jaxode.Integer(0, 3)}}, "continuous parameters"),
        ({"model": lambda x, height, centre: x}, r"model\(params, x\)"),
        ({"model": lambda p, x: p[0] * x + p[2], "bounds": [(0, 1)] * 2}, "IndexError"),
        ({"x": np.where(X > 9, np.nan, X)}, "NaN in x"),
    ],
)
def test_bad_input_gets_a_clear_error(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxode.fit(**{"model": peak, "x": X, "y": Y, "bounds": BOUNDS} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MGH10", "Nelson"])
def test_nists_certified_values(name, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "experiments/fit")])
    import nist

    params, errors = nist.digits(name, nist.solve(name))
    assert params >= 6
    assert errors >= 4


@pytest.mark.slow
def test_a_phase_near_its_bound_is_found_with_the_accelerators_program():
    def wave(p, x):
        return np.cos(p["rate"] * x + p["phase"])

    rates = np.linspace(2, 9, 8)
    y = wave({"rate": rates[:, None], "phase": 3.0}, X) + noise(8)
    bounds = {"rate": (1, 10), "phase": (-np.pi, np.pi)}
    fit = jaxode.fit(wave, X, y, bounds, batching="vmap", dtype="float32", effort=0.5)
    np.testing.assert_allclose(fit.params["rate"], rates, atol=0.02)
    np.testing.assert_allclose(fit.params["phase"], 3, atol=0.1)


@pytest.mark.slow
def test_a_robust_loss_agrees_with_scipy_and_its_errors_cover_the_truth():
    y = peak(TRUTH, X) + noise(400)
    y[:, [5, 20, 50]] += 30
    fit = jaxode.fit(peak, X, y[0], BOUNDS, loss="cauchy", f_scale=0.1)
    wanted = least_squares(
        lambda v: peak(dict(zip(TRUTH, v, strict=True)), X) - y[0],
        list(TRUTH.values()),
        loss="cauchy",
        f_scale=0.1,
        ftol=1e-14,
    )
    np.testing.assert_allclose(fit.values, wanted.x, rtol=1e-5)
    fit = jaxode.fit(peak, X, y, BOUNDS, loss="cauchy")
    assert np.mean(np.abs(fit.params["centre"] - 6) < fit.stderr["centre"]) == pytest.approx(0.68, abs=0.07)


@pytest.mark.slow
def test_a_poisson_rate_has_its_closed_form():
    counts = np.random.default_rng(0).poisson(0.2 * X)
    fit = jaxode.fit(lambda p, x: p[0] * x, X, counts, [(0, 50)], loss="poisson")
    assert fit.params[0] == pytest.approx(counts.sum() / X.sum(), rel=1e-9)
    assert fit.stderr[0] == pytest.approx(counts.sum() ** 0.5 / X.sum(), rel=1e-9)


@pytest.mark.slow
def test_each_curve_has_its_own_x_and_the_slope_at_zero_is_not_lost():
    def stretched(p, x):
        return p[0] * jnp.exp(-((x / p[1]) ** p[2]))

    x = np.stack([X, 2 * X])
    y = 3 * np.exp(-np.sqrt(x / 2)) + noise(2)
    fit = jaxode.fit(stretched, x, y, [(0, 10), (0.01, np.array([50, 60])), (0.1, 3)])
    for k in range(2):
        values, covariance = curve_fit(
            lambda x, a, b, c: a * np.exp(-((x / b) ** c)), x[k], y[k], [3, 2, 0.5], ftol=1e-14
        )
        np.testing.assert_allclose(fit.params[k], values, rtol=1e-5)
        np.testing.assert_allclose(fit.covariance[k], covariance, rtol=1e-3)


@pytest.mark.slow
def test_a_model_that_branches_runs_on_the_host_with_correlated_errors():
    def branching(p, x):
        return peak(p, x) if math.isfinite(p["base"]) and p["base"] > -4 else math.sqrt(-1)

    covariance = 0.05**2 * 0.5 ** np.abs(np.subtract.outer(range(60), range(60)))
    with pytest.warns(UserWarning, match="cannot be compiled"):
        fit = jaxode.fit(branching, X, Y, BOUNDS, covariance)
    assert_agrees(fit, *by_scipy(X, Y, sigma=covariance))


@pytest.mark.slow
def test_a_product_is_not_told_apart_and_an_edited_model_is_seen():
    slope = np.array(1.0)

    def line(p, x):
        return p[0] * p[1] * x * slope + p[2]

    y = 2 * X + 1 + noise()
    for slope[()] in (1.0, 2.0):
        fit = jaxode.fit(line, X, y, [(0.1, 5), (0.1, 5), (-5, 5)])
        assert fit.params[0] * fit.params[1] * slope == pytest.approx(np.polyfit(X, y, 1)[0])
    assert fit.unidentified.tolist() == [True, True, False]
    assert np.isinf(fit.stderr[:2]).all()
    assert fit.stderr[2] == pytest.approx(np.polyfit(X, y, 1, cov=True)[1][1, 1] ** 0.5, rel=0.02)
