"""The convergence plot of one result."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np


def plot_convergence(evals: np.ndarray, best: np.ndarray, f_opt: float | None, ax: Any, label: str) -> Any:
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    values = best - (f_opt or 0.0)
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
    (line,) = ax.plot(evals, median, label=label)
    if len(values) > 1:
        ax.fill_between(evals, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    finite = values[np.isfinite(values)]
    # An error can be a rounding below zero.
    if np.any(finite > 0) and (f_opt is not None or finite.min() >= 0):
        ax.set_yscale("log")
    ax.set_xlabel("evaluations")
    ax.set_ylabel("best value" if f_opt is None else "error")
    ax.legend()
    return ax
