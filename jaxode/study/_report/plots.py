"""What the figures of a report show."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis.analysis import RANKED_BY, Analysis
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._errors import plural
from jaxode.study._report.curves import Curve, Plot, Style, styles
from jaxode.study._report.row_plots import box_plots, convergence_plots, logarithms, row_title, trace_plots

_ECDF_TARGETS = 10.0 ** np.linspace(2, -8, 51)
_MAX_ECDF_PANELS = 6


class Gallery(NamedTuple):
    name: str
    title: str
    note: str
    plots: Iterator[Plot]


def galleries(analysis: Analysis) -> list[Gallery]:
    """Those that have a plot. Each plot is made only when it is asked for."""
    every = [
        Gallery(
            "ranks",
            "Rank diagram",
            "Friedman's mean ranks. Each bar is as long as Nemenyi's critical difference, so two algorithms "
            "differ significantly where their bars do not overlap.",
            rank_plots(analysis),
        ),
        Gallery(
            "ecdf",
            "Runtime distributions",
            "The share of all trials and targets reached within a budget. The targets are 51 errors from "
            "1e2 to 1e-8, or down to the study's own target.",
            ecdf_plots(analysis.data),
        ),
        Gallery(
            "sweeps",
            "Swept settings",
            "Lower is better. A missing point had no successful trial. A function that nothing solved shows "
            "the mean error. Dashed lines are the algorithms without a sweep.",
            sweep_plots(analysis),
        ),
        Gallery(
            "convergence",
            "Convergence",
            "The median of the best error so far, in a band from the first to the third quartile. Errors "
            "under the target or the suite's floor are drawn at it.",
            convergence_plots(analysis.data),
        ),
        Gallery(
            "boxes",
            "Box plots",
            "The final errors. A box spans the quartiles, and its wide line is the median. Whiskers reach "
            "the last trial within 1.5 heights of the box, and dots are the trials beyond. On a logarithmic "
            "axis, an error of 0 is drawn at the suite's floor, or else under all others.",
            box_plots(analysis.data),
        ),
    ]
    traced = dict.fromkeys(name for sample in analysis.data.samples.values() for name in sample.traces)
    every += [
        Gallery(
            f"trace-{at}", f"Trace of {name}", "The median over the trials.", trace_plots(analysis.data, name)
        )
        for at, name in enumerate(traced, 1)
    ]
    firsts = [next(gallery.plots, None) for gallery in every]
    return [
        gallery._replace(plots=itertools.chain([first], gallery.plots))
        for gallery, first in zip(every, firsts, strict=True)
        if first
    ]


def share_of_targets_reached(sample: Sample, evals: np.ndarray) -> np.ndarray:
    """For each count in `evals`, the share of (trial, target) pairs that were reached within it."""
    history = sample.judged_history()
    targets = _ECDF_TARGETS
    if history.target is not None and history.target > targets[-1]:  # trials stop there
        targets = np.append(targets[targets > history.target * (1 + 1e-6)], history.target)
    errors = history.within(evals)
    final = np.where(
        sample.success & sample.has_target, np.minimum(sample.errors, targets[-1]), sample.errors
    )
    errors = np.where(sample.nfev[:, None] <= evals, final[:, None], errors)
    return 1 - np.searchsorted(targets[::-1], errors, side="left").mean(axis=0) / len(targets)


def _most_evaluations(sample: Sample) -> float:
    return float(sample.judged_history().evals[-1] if np.isnan(sample.nfev).any() else sample.nfev.max())


def ecdf_plots(data: Dataset) -> Iterator[Plot]:
    """Runtime distributions over the functions that every algorithm has run, in all and by dimension."""
    usable = {
        key for key, one in data.samples.items() if one.has_history and one.has_errors and one.is_judged
    }
    with_history = {name for _, name in usable}
    names = [name for name in data.algorithms if name in with_history]
    rows = [
        (row, row.dim)
        for row in data.rows
        if names and row.dim and all((row, name) in usable for name in names)
    ]
    if not rows:
        return
    longest = max(_most_evaluations(data.samples[row, name]) / dim for row, dim in rows for name in names)
    per_dim = np.geomspace(1, max(longest, 10) * 1.001, 160)
    shares = {
        name: np.array(
            [share_of_targets_reached(data.samples[row, name], per_dim * dim) for row, dim in rows]
        )
        for name in names
    }
    dims = np.array([dim for _, dim in rows])
    panels = {f"D={dim}": dims == dim for dim in np.unique(dims)}
    if len(panels) > 1:
        panels = {"All dimensions": dims > 0} | (panels if len(panels) <= _MAX_ECDF_PANELS else {})
    style = styles(data.algorithms)
    for title, chosen in panels.items():
        curves = [
            Curve(name, style[name], np.log10(per_dim), shares[name][chosen].mean(axis=0)) for name in names
        ]
        heading = f"{title}: {plural(int(chosen.sum()), 'function')}"
        yield Plot(
            f"ecdf {title}",
            heading,
            "Evaluations / D",
            "Share of targets reached",
            curves,
            log_x=True,
            y_limits=(0, 1.02),
            legend={name: style[name] for name in names},
        )


def rank_plots(analysis: Analysis) -> Iterator[Plot]:
    """Mean ranks, each on a bar as long as the critical difference: bars that do not overlap differ."""
    style = styles(analysis.data.algorithms)
    for measure in analysis.measures:
        ranking = analysis.ranking(measure)
        if math.isnan(ranking.critical_difference) or ranking.functions < 2:
            continue
        names = sorted(ranking.ranks, key=lambda name: -ranking.standings[name].mean_rank)
        curves = []
        for height, name in enumerate(names):
            x = ranking.standings[name].mean_rank + ranking.critical_difference * np.array([-0.5, 0, 0.5])
            solid = Style(style[name].colour)
            curves += [
                Curve("", solid, x, np.full(3, height)),
                Curve("", solid, x[1:2], np.full(1, height), markers=True),
            ]
        title = f"By {RANKED_BY[measure]}\ncritical difference {ranking.critical_difference:.2f}"
        limits = (-0.6, len(names) - 0.4)
        yield Plot(
            f"ranks {measure}", title, "Mean rank (1 is best)", "", curves, y_names=names, y_limits=limits
        )


def sweep_plots(analysis: Analysis) -> Iterator[Plot]:
    """Success performance (mean error without a target) against each swept setting, per function."""
    data = analysis.data
    for setting in dict.fromkeys(name for column in data.columns for name in column.swept):
        series: dict[str, dict[Any, str]] = defaultdict(dict)
        for column in data.columns:
            if setting in column.swept:
                others = ", ".join(
                    f"{name}={value}" for name, value in column.swept.items() if name != setting
                )
                series[f"{column.family} ({others})" if others else column.family][column.swept[setting]] = (
                    column.label
                )
        values = list(dict.fromkeys(value for members in series.values() for value in members))
        if len(values) > 1:
            for row in data.rows:
                yield _sweep_plot(analysis, row, setting, values, series)


def _sweep_plot(
    analysis: Analysis, row: Row, setting: str, values: list[Any], series: dict[str, dict[Any, str]]
) -> Plot:
    data, first = analysis.data, analysis.data.in_row(row)[0]
    is_solved = analysis.is_solved(row)
    statistic = "success_performance" if is_solved else "mean"
    is_numeric = all(type(value) in (int, float) for value in values)
    values = sorted(values) if is_numeric else values
    x = np.array(values if is_numeric else range(len(values)), dtype=float)
    unswept = {
        column.label: dict.fromkeys(values, column.label) for column in data.columns if not column.swept
    }
    lines = series | unswept
    heights = [
        np.array(
            [
                analysis.summaries.get((row, members.get(value, "")), {}).get(statistic, np.nan)
                for value in values
            ]
        )
        for members in lines.values()
    ]
    log_y = statistic == "mean" and first.has_errors
    heights = logarithms(heights, first.error_floor) if log_y else heights
    # In the order of the algorithms, so that the colours agree with the other plots as far as they can.
    order = [column.label for column in data.columns]
    ordered = sorted(lines, key=lambda label: order.index(next(iter(lines[label].values()))))
    legend = {
        label: Style(style.colour, "dashed") if label in unswept else style
        for label, style in styles(ordered).items()
    }
    curves = [
        Curve(label, legend[label], x, y, markers=label in series, joined=is_numeric or label in unswept)
        for label, y in zip(lines, heights, strict=True)
    ]
    y_label = "Success performance" if is_solved else "Mean error" if log_y else "Mean value"
    names = [] if is_numeric else [str(value) for value in values]
    return Plot(
        f"sweep {setting} {row}",
        row_title(data, row),
        setting,
        y_label,
        curves,
        log_y=log_y,
        x_names=names,
        legend=legend,
    )
