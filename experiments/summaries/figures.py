"""Panels of curves, as the papers draw them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from experiments.summaries import measures
from jaxode import study

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def panels(titles: Sequence[str], columns: int, x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(len(titles) / columns)
    figure = Figure(figsize=(min(11, 4.4 * columns), 0.9 + 2.4 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(len(titles))]
    for one, title in zip(axes, titles, strict=True):
        one.set_title(title, fontsize=10)
        one.set_prop_cycle(color=COLOURS)
        one.tick_params(which="both", labelsize=8)
        one.spines[["top", "right"]].set_visible(False)
    if x_label:
        figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    return figure


def draw_convergence(
    axes: Axes, results: study.Results, function: str, labels: Mapping[str, str], middle: str = "mean"
) -> None:
    """The mean or the median error of each algorithm in `labels`, in a band between its quartiles."""
    evaluations, end = results.trials.groupby(["function", "algorithm"])["nfev"], 0
    for algorithm, label in labels.items():
        last = evaluations.get_group((function, algorithm)).quantile(1 if middle == "mean" else 0.75)
        history = results.history(function, algorithm).clip(lower=1e-8)
        # The first counts lie within the first population, and would set the scale.
        history = history.iloc[np.searchsorted(history.index, 100) : np.searchsorted(history.index, last) + 1]
        (line,) = axes.plot(history.agg(middle, axis=1), label=label)
        quartiles = history.quantile([0.25, 0.75], axis=1).to_numpy()
        axes.fill_between(history.index, *quartiles, color=line.get_color(), alpha=0.2, linewidth=0)
        end = max(end, history.index[-1])
    low, high = axes.dataLim.intervaly
    axes.set(xlim=(0, end), yscale="log" if high > 20 * low else "linear")
    axes.xaxis.set(major_locator=MaxNLocator(4), major_formatter=EngFormatter(sep=""))
    if axes.get_yscale() == "linear" and high > 1e6:  # the default's common factor would run into the title
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
        axes.yaxis.set_major_formatter(lambda value, _: measures.short(value))
