"""What the figures of a report show."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis import precision
from jaxode.study._analysis.analysis import RANKED_BY, Analysis
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._errors import plural
from jaxode.study._report.curves import Curve, Plot, Style, styles

_ECDF_TARGETS = 10.0 ** np.linspace(2, -8, 51)
_MAX_ECDF_PANELS = 6
_QUARTILES = (0.25, 0.5, 0.75)
_MAX_POINTS = 400
_HALF_BOX = 0.3
_ROOM_FOR_NAMES = 40  # characters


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


def row_title(data: Dataset, row: Row) -> str:
    first = data.in_row(row)[0]
    return f"{row}{'' if first.official else ' (unofficial)'}\n{first.name}".strip()


def logarithms(arrays: list[np.ndarray], floor: float | None) -> list[np.ndarray]:
    """Zero has no logarithm: it is drawn at the floor, or else just under the least positive error."""
    positive = np.concatenate([array[np.isfinite(array) & (array > 0)] for array in arrays])
    bottom = floor if floor and floor > 0 else positive.min(initial=1.0) / 2
    return [np.log10(np.maximum(array, bottom or np.finfo(float).tiny)) for array in arrays]


def convergence_plots(data: Dataset) -> Iterator[Plot]:
    """The median of the best error so far, in a band from the first to the third quartile."""
    style = styles(data.algorithms)
    for row in data.rows:
        samples = [sample for sample in data.in_row(row) if sample.has_history and sample.is_judged]
        if not samples:
            continue
        histories = [sample.judged_history() for sample in samples]
        quartiles = [np.quantile(one.errors, _QUARTILES, axis=0, method="nearest") for one in histories]
        log_y = samples[0].has_errors
        if log_y:
            quartiles = logarithms(quartiles, max(samples[0].error_floor, histories[0].target or 0))
        stops = [
            np.quantile(np.nan_to_num(sample.nfev, nan=history.evals[-1]), _QUARTILES, method="nearest")
            for sample, history in zip(samples, histories, strict=True)
        ]
        log_x = np.max(stops, axis=0)[-1] > 10 * np.min(stops, axis=0)[-1]
        curves = []
        for sample, history, own, arrivals in zip(samples, histories, quartiles, stops, strict=True):
            evals, own = _with_arrivals(arrivals, history.evals, own)
            shown = np.flatnonzero((min(10, arrivals[-1]) <= evals) & (evals <= arrivals[-1]))
            if len(shown) > _MAX_POINTS:
                shown = shown[np.linspace(0, len(shown) - 1, _MAX_POINTS).round().astype(int)]
            x = np.log10(evals[shown]) if log_x else evals[shown]
            curves.append(Curve(sample.algorithm, style[sample.algorithm], x, own[1, shown], own[::2, shown]))
        y_label = "Error" if log_y else "Value"
        title = row_title(data, row)
        yield Plot(f"convergence {row}", title, "Evaluations", y_label, curves, log_x, log_y, legend=style)


def _with_arrivals(
    arrivals: np.ndarray, evals: np.ndarray, quartiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lets each quartile meet the target where it did, and not at the next recorded count."""
    finer = np.union1d(evals, arrivals)
    with np.errstate(invalid="ignore"):
        rows = [
            np.interp(
                finer, np.append(evals[evals < arrival], arrival), np.append(row[evals < arrival], row[-1])
            )
            for row, arrival in zip(quartiles, arrivals, strict=True)
        ]
    return finer, np.array(rows)


def box_plots(data: Dataset) -> Iterator[Plot]:
    style = styles(data.algorithms)
    for row in data.rows:
        samples = [one for one in data.in_row(row) if len(one) > 1 and one.is_judged]
        samples = [one for one in samples if np.isfinite(one.errors).any()]
        if not samples:
            continue
        errors = [np.clip(one.errors[np.isfinite(one.errors)], -1e300, 1e300) for one in samples]
        errors = precision.levelled(errors, [one.precision for one in samples])
        parts = [_box(own) for own in errors]
        pooled = np.concatenate(errors)
        log_y = samples[0].has_errors and pooled.max() > 100 * max(pooled.min(), 0)
        if log_y:
            parts = logarithms(parts, samples[0].error_floor)
        curves = [
            curve
            for place, (sample, own) in enumerate(zip(samples, parts, strict=True))
            for curve in _box_curves(sample.algorithm, style[sample.algorithm], place, own)
        ]
        names = [one.algorithm for one in samples]
        fits = len(names) * max(map(len, names)) <= _ROOM_FOR_NAMES
        yield Plot(
            f"box {row}",
            row_title(data, row),
            "",
            "Final error" if samples[0].has_errors else "Final value",
            curves,
            log_y=log_y,
            x_names=names if fits else [""] * len(names),
            y_limits=None if log_y else _wide_enough(pooled),
            x_limits=(-0.6, len(names) - 0.4),
            legend=style,
        )


def _wide_enough(errors: np.ndarray) -> tuple[float, float] | None:
    """Limits for errors that are all but equal, so that the axis has ticks that read differently."""
    if not errors.any():
        return -0.05, 1
    margin = 1e-6 * np.abs(errors).max()
    return (errors.min() - margin, errors.max() + margin) if np.ptp(errors) < margin else None


def _box(errors: np.ndarray) -> np.ndarray:
    """Tukey's lower whisker, the three quartiles and the upper whisker, followed by the outliers."""
    low, median, high = np.quantile(errors, _QUARTILES)
    inside = (low - 1.5 * (high - low) <= errors) & (errors <= high + 1.5 * (high - low))
    ends = errors[inside].min(initial=low), errors[inside].max(initial=high)
    return np.array([ends[0], low, median, high, ends[1], *np.unique(errors[~inside])])


def _box_curves(label: str, style: Style, place: int, box: np.ndarray) -> list[Curve]:
    bottom, low, median, high, top = box[:5]
    left, right, gap = place - _HALF_BOX, place + _HALF_BOX, (np.nan, np.nan)
    outline = [(left, low), (right, low), (right, high), (left, high), (left, low), gap]
    outline += [(place, bottom), (place, low), gap, (place, high), (place, top), gap]
    outline += [(left - 0.08, median), (right + 0.08, median)]
    x, y = np.array(outline).T
    outliers = Curve("", style, np.full(len(box) - 5, place), box[5:], markers=True, joined=False)
    return [Curve(label, style, x, y), *([outliers] if len(box) > 5 else [])]


def trace_plots(data: Dataset, name: str) -> Iterator[Plot]:
    """The median of a traced quantity over the trials that know it."""
    style = styles(data.algorithms)
    for row in data.rows:
        curves = []
        for sample in data.in_row(row):
            if name in sample.traces:
                evals, values = sample.trace(name)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", RuntimeWarning)  # a count at which no trial knows it
                    median = np.nanmedian(values.astype(float), axis=0)
                if (known := np.isfinite(median)).any():
                    curves.append(
                        Curve(sample.algorithm, style[sample.algorithm], evals[known], median[known])
                    )
        if not curves:
            continue
        heights = np.concatenate([curve.y for curve in curves])
        log_y = heights.min() >= 0 and heights.max() > 1000 * heights[heights > 0].min(initial=np.inf)
        if log_y:
            logs = logarithms([curve.y for curve in curves], None)
            curves = [curve._replace(y=y) for curve, y in zip(curves, logs, strict=True)]
        title = row_title(data, row)
        yield Plot(f"trace {name} {row}", title, "Evaluations", name, curves, log_y=log_y, legend=style)
