"""The errors of fitted parameters, and the signs of a doubtful fit. Arrays have a row for each curve."""

import enum
from typing import NamedTuple

import numpy as np

from jaxode._fit import losses
from jaxode._fit.model import Curve

_NORMAL_MAD = 0.6744897501960817


class FitStatus(enum.IntFlag):
    """What is doubtful about a curve's fit. Several flags can hold at once, and `OK` is none of them.

    Attributes:
        AT_BOUND: A parameter lies on its bound, so its standard error means little.
        UNIDENTIFIED: The data cannot tell some parameters apart, or say less about one than its bounds do.
        RESTARTS_DISAGREE: Only one restart reached this minimum, or another minimum fits about as well.
        POOR_FIT: The residuals are far larger than `sigma` allows, or than the noise from point to point.
        NOT_CONVERGED: The local steps ran out.
        FAILED: The curve has no fit, and its results are NaN.
    """

    OK = 0
    AT_BOUND = 1
    UNIDENTIFIED = 2
    RESTARTS_DISAGREE = 4
    POOR_FIT = 8
    NOT_CONVERGED = 16
    FAILED = 32


class Statistics(NamedTuple):
    """Parameters are the free ones."""

    covariance: np.ndarray
    chi2: np.ndarray
    variance: np.ndarray
    """Of a weighted residual: the rise in cost that moving by one standard error brings."""
    at_bound: np.ndarray
    unidentified: np.ndarray
    is_poor: np.ndarray
    is_suspect: np.ndarray
    """A milder sign of a wrong minimum, which is worth more search but no flag."""


def noise_level(residuals: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The standard deviation that the median absolute residual stands for."""
    ordered = np.sort(np.where(present, np.abs(residuals), np.inf), axis=1)
    return ordered[np.arange(len(ordered)), present.sum(axis=1) // 2] / _NORMAL_MAD


def rounding(curves: Curve) -> np.ndarray:
    """The cost of a model that is right but for its last digits."""
    return np.sum(curves.weight * (4 * np.finfo(curves.y.dtype).eps * curves.y.astype(float)) ** 2, axis=1)


def resolution(curves: Curve) -> np.ndarray:
    """A cost so small beside the data that rounding, or a solver's tolerance, explains it."""
    eps, y, weight = np.finfo(curves.y.dtype).eps, curves.y.astype(float), curves.weight.astype(float)
    mean = np.sum(weight * y, axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
    return eps**0.7 * np.sum(weight * (y - mean) ** 2, axis=1) + 16 * rounding(curves)


def neighbours(values: np.ndarray, present: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The differences between successive points that are present, and which of those differences exist."""
    values, present = (np.take_along_axis(array, order, axis=1) for array in (values, present))
    if not present.all():
        first = np.argsort(~present, axis=1, kind="stable")
        values, present = (np.take_along_axis(array, first, axis=1) for array in (values, present))
    return np.diff(values, axis=1) * present[:, 1:], present[:, 1:]


def _inverse(jacobian: np.ndarray, is_free: np.ndarray, eps: float) -> tuple[np.ndarray, np.ndarray]:
    """(J Jᵀ)⁻¹ where it exists, and the parameters that can move together without changing the fit."""
    norms = np.linalg.norm(jacobian, axis=2)
    is_broken = ~np.isfinite(norms)
    norms = np.where(is_broken | (norms == 0), 1, norms)
    unit = np.where(is_broken[..., None], 0, jacobian / norms[..., None])
    # A parameter that is fixed in this curve gets a point of its own, so that it disturbs no other.
    unit = np.concatenate([unit, np.eye(is_free.shape[1]) * ~is_free[..., None]], axis=2)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(unit.swapaxes(1, 2), mode="r"))
    is_null = sizes <= max(1e-8, 30 * eps)
    spread = np.where(is_null, 0, 1 / sizes)[..., None] * axes * (is_free / norms)[:, None]
    return spread.swapaxes(1, 2) @ spread, np.sum(is_null[..., None] * axes**2, axis=1) > max(1e-8, eps**0.5)


def assess(
    curves: Curve,
    params: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
    *,
    is_log: np.ndarray,
    order: np.ndarray,
    loss: str,
    has_sigma: bool,
    is_absolute: bool,
) -> Statistics:
    """`curves` holds the bounds of the free parameters only, and `order` sorts each curve's points by x."""
    from scipy.special import chdtrc

    y, weight, low, high = (
        array.astype(float) for array in (curves.y, curves.weight, curves.low, curves.high)
    )
    present, is_free, eps = weight > 0, low < high, float(np.finfo(curves.y.dtype).eps)
    points = present.sum(axis=1)
    dof, scale = points - is_free.sum(axis=1), curves.scale[:, None]
    costs, weight = losses.terms(np, "poisson" if loss == "poisson" else "linear", values, y, weight, scale)
    chi2, residuals = costs.sum(axis=1), np.sign(y - values) * np.sqrt(np.abs(costs))
    factor = variance = np.ones(len(y)) if is_absolute else chi2 / dof
    if loss in losses.ROBUST:
        # Huber's covariance of an M-estimate. Outliers are expected, so they are no sign of a poor fit.
        _, slope, bend = losses.robust_terms(np, loss, costs / scale**2)
        bend = np.sum(bend * present, axis=1) / points
        variance = np.sum(costs * slope**2, axis=1) / dof / np.maximum(bend, 0)
        factor, most = variance / bend, 2.5 * noise_level(residuals, present)[:, None]
        residuals = np.clip(residuals, -most, most)

    inverse, is_null = _inverse(jacobian * np.sqrt(weight)[:, None], is_free, eps)
    covariance = np.where(
        is_null[:, None] | is_null[..., None], np.nan, inverse * np.abs(factor)[:, None, None]
    )
    covariance = np.where(is_free[:, None] & is_free[..., None], covariance, 0)
    np.einsum("cii->ci", covariance)[is_null] = np.inf
    stderr = np.sqrt(np.einsum("cii->ci", covariance))
    share = stderr / np.where(is_log, params * np.log(high / low), high - low)
    near = np.minimum(1e-6 * stderr, 1e-9 * (high - low)) + 4 * eps * np.abs(params)
    room = np.where(is_free, np.minimum(params - low, high - params), np.inf)
    at_bound = is_free & (room <= near)

    # Von Neumann's ratio: neighbours differ by twice the variance of the noise, whatever the model misses.
    squares = np.sum(residuals**2, axis=1)
    pattern = 1 - np.sum(neighbours(residuals, present, order)[0] ** 2, axis=1) / (2 * squares)
    pattern = np.where(squares > resolution(curves), pattern, 0)
    chance = chdtrc(np.maximum(dof, 1), squares) if has_sigma else np.ones(len(y))
    is_poor = ((chance < 1e-6) & (squares > 1.5 * dof)) | ((pattern > 0.75) & (pattern * points**0.5 > 4.5))
    # A peak that was fitted to noise has a height or a width that is not clear of its bound.
    is_suspect = (chance < 1e-2) | (pattern * points**0.5 > 2.5) | ~np.all(room > 5 * stderr, axis=1)
    return Statistics(covariance, chi2, variance, at_bound, is_free & ~(share <= 1), is_poor, is_suspect)
