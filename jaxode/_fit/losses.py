"""What a fit minimises. Each loss comes with weights that make its step one of least squares."""

from typing import Any

import numpy as np

Numbers = Any  # NumPy's arrays on the host, and JAX's in a program

ROBUST = {"soft_l1": 1.287, "huber": 1.345, "cauchy": 2.385}
"""Where each turns, in standard deviations, to be 95% as efficient as least squares on normal noise."""
LOSSES = ("linear", *ROBUST, "poisson")


def robust_terms(xp: Any, loss: str, z: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """SciPy's rho at the squared residual z, its derivative, and the curvature of rho(r²)/2 in r."""
    if loss == "cauchy":
        return xp.log1p(z), 1 / (1 + z), (1 - z) / (1 + z) ** 2
    if loss == "soft_l1":
        root = xp.sqrt(1 + z)
        return 2 * z / (root + 1), 1 / root, 1 / root**3
    root = xp.sqrt(xp.maximum(z, 1))
    return xp.where(z <= 1, z, 2 * root - 1), 1 / root, z <= 1


def terms(
    xp: Any, loss: str, values: Numbers, y: Numbers, weight: Numbers, scale: Numbers
) -> tuple[Numbers, Numbers]:
    """Each point's cost, and the weight w for which the cost's slope is -2 w (y - value).

    `weight` is 1/sigma², or 0 at a missing point. `scale` is where a robust loss turns.
    """
    if loss == "poisson":
        mean = xp.maximum(values, np.finfo(values.dtype).tiny ** 0.25)
        # Near the count, log1p keeps the digits that the deviance's two terms have in common.
        share = (mean - y) / xp.where(y > 0, y, 1)
        log = xp.where(share > -0.5, xp.log1p(share), xp.log(mean / xp.where(y > 0, y, 1)))
        deviance = 2 * xp.where(y > 0, y * (share - log), mean)
        return xp.where(values < 0, np.inf, weight * deviance), weight / mean
    squares = weight * (y - values) ** 2
    if loss == "linear":
        return squares, weight
    rho, slope, _ = robust_terms(xp, loss, squares / scale**2)
    return scale**2 * rho, weight * slope
