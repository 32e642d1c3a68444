"""The convergence plot of one result."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from jaxode import algorithms
from jaxode._util.display import paper_spelling, quartiles

if TYPE_CHECKING:
    from jaxode._storage.result import Result

_DASHES = ("solid", "dashed", "dotted", "dashdot")


def plot_convergence(result: "Result", ax: Axes | None, label: str | None) -> Axes:
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    trials, history, f_opt = result.trials, result.history, result.f_opt
    end = np.searchsorted(history.evals, trials.nfev.max()) + 1
    evals, best = history.evals[:end], history.best[:, :end]
    final = np.where(trials.violation > 0, -np.inf if result.maximize else np.inf, trials.fun)
    if not len(evals) or not np.array_equal(best[:, -1], final):  # after a polish, or the last record
        spent = (trials.nfev + trials.polish_nfev).max()
        evals, best = np.append(evals, evals.max(initial=spent)), np.column_stack([best, final])
    values = best - (f_opt or 0.0)
    low, median, high = quartiles(values)
    if not label:
        is_built_in = result.algorithm in algorithms.names()
        label = paper_spelling(result.algorithm) if is_built_in else result.algorithm
    (line,) = ax.plot(evals, median, label=label, linestyle=_DASHES[len(ax.lines) % len(_DASHES)])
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
