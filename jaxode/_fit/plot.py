"""The plot of one curve's fit."""

import contextlib
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from jaxode._fit.result import FitResult

_LINE_POINTS, _MOST_LISTED = 1000, 16


def _line(fit: "FitResult", x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model between the points too, if it takes a finer x and still gives the fitted values."""
    order = np.argsort(x)[: np.isfinite(x).sum()]
    x, fitted = x[order], fit.fitted.ravel()[order]
    if fit.x is not None:
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            fine = np.union1d(x, np.linspace(x[0], x[-1], _LINE_POINTS))
            values = np.broadcast_to(fit.predict(fine), fine.shape)
            if np.allclose(values[np.searchsorted(fine, x)], fitted, rtol=0, atol=1e-3 * np.ptp(fitted)):
                return fine, values
    return x, fitted


def plot_fit(fit: "FitResult", title: str) -> Figure:
    figure, (top, bottom) = plt.subplots(
        2, sharex=True, height_ratios=(3, 1), figsize=(8, 5), layout="constrained"
    )
    y, residuals = fit.y.ravel(), fit.residuals.ravel()
    x = np.arange(len(y)) if fit.x is None else fit.x
    sigma = None if fit.sigma is None else np.where(fit.sigma > 0, fit.sigma, np.nan).ravel()
    top.errorbar(x, y, sigma, fmt=".", markersize=4, elinewidth=0.5, label="data", zorder=1)
    top.plot(*_line(fit, x), label="fit", zorder=2)
    top.set(ylabel="y", title=title)
    top.legend()

    if fit.loss == "poisson":
        sigma = np.sqrt(np.where(fit.fitted > 0, fit.fitted, np.nan)).ravel()
    bottom.axhline(0, color="C1", linewidth=1)
    bottom.plot(x, residuals if sigma is None else residuals / sigma, ".", markersize=4)
    bottom.set(xlabel="point" if fit.x is None else "x", ylabel="residual" + " / sigma" * (sigma is not None))

    errors = np.sqrt(np.diag(fit.covariance))
    lines = [
        f"{name} = {value:.5g}" + (" (fixed)" if fixed else f" ± {error:.2g}")
        for name, value, error, fixed in zip(fit.names, fit.values, errors, fit.fixed, strict=True)
    ]
    text = "\n".join(lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED))
    top.text(
        1.02, 1, text, transform=top.transAxes, va="top", fontsize="small", parse_math=False, usetex=False
    )
    return figure
