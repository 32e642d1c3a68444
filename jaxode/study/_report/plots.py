"""What the figures of a report show."""

import itertools
import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxode._util.display import quartiles
from jaxode.study._analysis import precision
from jaxode.study._analysis.analysis import RANKED_BY, Analysis
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._analysis.search_history import MOST_STEPS, SearchHistory
from jaxode.study._description.baselines import Column
from jaxode.study._report.canvas import Annotation, Plot, PlotCurve, Scale, Shades, numerals
from jaxode.study._report.names import in_words, with_settings
from jaxode.study._report.tables import extent

_ECDF_TARGETS = 10.0 ** np.linspace(2, -8, 51)
_MAX_ECDF_PANELS = 6
_MAX_POINTS = 400
_HALF_BOX = 0.3
_LONGEST_NAME = 26  # characters on a line
_AS_IN_TABLES = (
    "Failed trials count as the worst, and infeasible ones are left out. On a logarithmic axis, an error of "
    "0 or less is drawn at the suite's floor, or else under all others."
)


class Gallery(NamedTuple):
    name: str
    title: str
    note: str
    plots: Iterator[Plot]


def galleries(
    analysis: Analysis, searches: Sequence[SearchHistory] = (), stored: Sequence[Column] = ()
) -> list[Gallery]:
    """Those that have a plot. Each plot is made only when it is asked for.

    `stored` has the columns before any renaming, so that a figure's file keeps its name.
    """
    data = analysis.data
    files = {one.label: old for one, old in zip(data.columns, stored or data.columns, strict=True)}
    every = [
        Gallery(
            "ranks",
            "Rank diagram",
            "Dem\u0161ar's diagram of Friedman's mean ranks, with the best on the right. A thick bar joins "
            "algorithms that do not differ significantly: those within Nemenyi's critical difference (CD), "
            "or all of them if Friedman's test finds no difference.",
            rank_plots(analysis),
        ),
        Gallery(
            "ecdf",
            "Runtime distributions",
            "The share of all trials and targets reached within a budget. The targets are 51 errors from "
            "1e2 to 1e-8, or down to the study's own target.",
            ecdf_plots(data),
        ),
        Gallery(
            "heat-maps",
            "Two swept settings",
            "Lower is better, and a dash marks settings without a result or a successful trial. A function "
            "that nothing solved shows the mean error. The mean ranks are among all algorithms of the study.",
            heat_maps(analysis, files),
        ),
        Gallery(
            "sweeps",
            "Swept settings",
            "Lower is better. A missing point had no successful trial. A function that nothing solved shows "
            "the mean error. Algorithms without that sweep are level lines.",
            sweep_plots(analysis),
        ),
        Gallery(
            "convergence",
            "Convergence",
            "The median of the best error so far, in a band from the first to the third quartile. A trial "
            "that has stopped keeps its final error. " + _AS_IN_TABLES,
            convergence_plots(data),
        ),
        Gallery(
            "boxes",
            "Box plots",
            "The final errors. A box spans the quartiles, and its thick line is the median. Whiskers reach "
            "the last trial within 1.5 heights of the box, and circles are the trials beyond. "
            + _AS_IN_TABLES,
            box_plots(data),
        ),
        Gallery(
            "exploration",
            "Exploration and exploitation",
            "Exploration is the population's diversity as a percentage of the largest that the trial "
            "recorded, and exploitation is the rest. The curves are medians over the running trials, and the "
            "title gives their means over the evaluations.",
            exploration_plots(data, files),
        ),
        Gallery(
            "search",
            "Search history",
            f"Every place that a member held in the first trial, for up to {MOST_STEPS} generations and "
            "jumps, over the function's contours, which are lighter where it is lower. "
            "The star is the best point until then.",
            (search_plot(data, one, files[one.algorithm]) for one in searches),
        ),
    ]
    traced = dict.fromkeys(name for sample in data.samples.values() for name in sample.traces)
    every += [
        Gallery(
            f"trace-{at}",
            f"Trace of {name.replace('_', ' ')}",
            "The median over the running trials.",
            trace_plots(data, name),
        )
        for at, name in enumerate(traced, 1)
    ]
    firsts = [next(gallery.plots, None) for gallery in every]
    return [
        gallery._replace(plots=itertools.chain([first], gallery.plots))
        for gallery, first in zip(every, firsts, strict=True)
        if first
    ]


def _names(data: Dataset) -> dict[str, str]:
    """Each algorithm's name in a figure. The settings of a sweep appear by their symbols."""
    names = {}
    for one in data.columns:
        usual = f"{one.family} ({', '.join(f'{name}={value}' for name, value in one.swept.items())})"
        name = with_settings(one.family, one.swept) if one.label == usual else one.label
        names[one.label] = textwrap.fill(name, _LONGEST_NAME)
    return names


def _of_algorithms(data: Dataset, curves: Iterable[PlotCurve]) -> tuple[list[PlotCurve], dict[str, int]]:
    """The curves and their legend. An algorithm looks the same in every figure."""
    styled = [curve._replace(series=data.algorithms.index(curve.label)) for curve in curves]
    names = _names(data)
    return styled, {names[one.label]: data.algorithms.index(one.label) for one in styled}


def _title(data: Dataset, row: Row) -> str:
    """The function, without the suite if all are of one suite, above its name."""
    first, (suite, _, short) = data.in_row(row)[0], row.function.partition("/")
    is_one_suite = short and first.name and all(one.function.startswith(f"{suite}/") for one in data.rows)
    label, name = short if is_one_suite else row.function, first.name
    if label.casefold() == name.casefold():
        label, name = name, ""
    return f"{Row(label, row.dim)}{'' if first.official else ' (unofficial)'}\n{name}".strip()


def _sheet(data: Dataset, row: Row, kind: str) -> str:
    """Functions that come in several dimensions get a sheet for each."""
    functions = len({one.function for one in data.rows})
    return f"{kind} D={row.dim}" if 1 < functions < len(data.rows) and row.dim else kind


def _logarithms(arrays: list[np.ndarray], floor: float | None) -> list[np.ndarray]:
    """Zero has no logarithm: it is drawn at the floor, or else just under the least positive error."""
    positive = np.concatenate([array[np.isfinite(array) & (array > 0)] for array in arrays])
    bottom = floor if floor and floor > 0 else positive.min(initial=1.0) / 2
    # A median or a mean of zeros and other errors can lie under the floor, and must not pass the zeros.
    return [np.log10(np.maximum(array, bottom or np.finfo(float).smallest_subnormal)) for array in arrays]


def _line(*points: tuple[float, float], stroke: str = "thin", series: int | None = None) -> PlotCurve:
    x, y = np.array(points, dtype=float).T
    return PlotCurve("", series, x, y, stroke)


def rank_plots(analysis: Analysis) -> Iterator[Plot]:
    """Demšar's diagram (2006). Heights are in lines of text, downwards from the axis of ranks."""
    names = _names(analysis.data)
    for measure in analysis.measures:
        ranking = analysis.ranking(measure)
        critical = ranking.critical_difference
        if math.isnan(critical) or ranking.functions < 2:
            continue
        ranks = dict(sorted(ranking.ranks.items(), key=lambda item: item[1]))
        count, differ = len(ranks), ranking.friedman_p_value < analysis.data.rules.alpha
        groups = _alike(list(ranks.values()), critical if differ else math.inf)
        worst = max(count, 1 + critical)  # the ruler may be longer than the axis
        gap = 0.03 * (worst - 1)
        curves = [_line((1, 0), (count, 0)), _line((worst, -2.2), (worst - critical, -2.2))]
        curves += [_line((x, -2.45), (x, -1.95)) for x in (worst, worst - critical)]
        curves += [_line((x, 0), (x, -0.35)) for x in range(1, count + 1)]
        notes = [Annotation(x, -0.9, str(x)) for x in range(1, count + 1, math.ceil(count / 10))]
        notes.append(Annotation(worst - critical / 2, -3, f"CD = {critical:.2f}"))
        for at, (low, high) in enumerate(groups, 1):
            curves.append(_line((low - gap / 2, 0.5 * at), (high + gap / 2, 0.5 * at), stroke="thick"))
        pitch = 1.2 + max(names[name].count("\n") for name in ranks)
        for at, (name, rank) in enumerate(ranks.items()):
            is_right = at < count / 2
            y = 0.5 * len(groups) + pitch * (0.8 + (at if is_right else count - 1 - at))
            end, outwards = (1, -gap) if is_right else (worst, gap)
            curves.append(_line((rank, 0), (rank, y), (end + outwards, y)))
            text = f"{names[name]} ({rank:.2f})"
            notes.append(Annotation(end + 2 * outwards, y, text, "left" if is_right else "right"))
        depth = 0.5 * len(groups) + pitch * (math.ceil(count / 2) + 0.4)
        yield Plot(
            f"ranks {measure}",
            f"Mean ranks by {RANKED_BY[measure]}",
            Scale(limits=(worst + 2 * gap, 1 - 2 * gap)),
            Scale(limits=(depth, -3.6)),
            curves,
            annotations=notes,
            lines_high=depth + 3.6,
            has_axes=False,
        )


def _alike(ranks: list[float], critical: float) -> list[tuple[float, float]]:
    """The ends of each longest run of sorted ranks that lie within the critical difference."""
    runs: dict[int, int] = {}
    for first, rank in enumerate(ranks):
        runs.setdefault(max(at for at, other in enumerate(ranks) if other - rank <= critical), first)
    return [(ranks[first], ranks[last]) for last, first in runs.items() if first < last]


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
    x, y = Scale("Evaluations per dimension", True), Scale("Share of targets reached", limits=(0, 1.02))
    for title, chosen in panels.items():
        curves = [PlotCurve(name, 0, np.log10(per_dim), shares[name][chosen].mean(axis=0)) for name in names]
        heading = extent([row for row, _ in itertools.compress(rows, chosen)])
        heading += f", {title}" * (len(set(dims[chosen])) == 1)
        yield Plot(f"ecdf {title}", heading, x, y, *_of_algorithms(data, curves), sheet="ecdf")


def _in_order(values: Iterable[object]) -> tuple[list[object], np.ndarray | None]:
    """The distinct values of a swept setting, and the same as an array if they are numbers."""
    distinct = list(dict.fromkeys(values))
    numbers = sorted(one for one in distinct if isinstance(one, int | float) and not isinstance(one, bool))
    return ([*numbers], np.array(numbers, dtype=float)) if len(numbers) == len(distinct) else (distinct, None)


def _performance(analysis: Analysis, row: Row, labels: Sequence[Sequence[str]]) -> tuple[np.ndarray, Scale]:
    """What ranks a grid of algorithms on a row: success performance, or else the mean error."""
    is_solved, has_errors = analysis.is_solved(row), analysis.data.in_row(row)[0].has_errors
    name = "success_performance" if is_solved else "mean"
    values = [[analysis.summaries.get((row, one), {}).get(name, np.nan) for one in line] for line in labels]
    label = "Success performance" if is_solved else "Mean error" if has_errors else "Mean value"
    return np.array(values), Scale(label, has_errors and not is_solved)


def sweep_plots(analysis: Analysis) -> Iterator[Plot]:
    """Success performance (mean error without a target) against each swept setting, per function."""
    data, names = analysis.data, _names(analysis.data)
    for setting in dict.fromkeys(name for column in data.columns for name in column.swept):
        values, numbers = _in_order(one.swept[setting] for one in data.columns if setting in one.swept)
        if len(values) < 2:
            continue
        lines: dict[str, list[str]] = {}
        for one in data.columns:
            if setting in one.swept:
                others = {name: value for name, value in one.swept.items() if name != setting}
                label = textwrap.fill(with_settings(one.family, others), _LONGEST_NAME)
                lines.setdefault(label, [""] * len(values))[values.index(one.swept[setting])] = one.label
            elif not one.swept:
                lines[names[one.label]] = [one.label] * len(values)
        x = np.arange(len(values)) if numbers is None else numbers
        is_log = numbers is not None and 0 < 30 * x[0] < x[-1]
        across = Scale(in_words(setting), is_log, [str(value) for value in values if numbers is None])
        x, legend = np.log10(x) if is_log else x, {label: at for at, label in enumerate(lines)}
        strokes = [
            "curve" if len(set(own)) == 1 else "points" if numbers is None else "joined"
            for own in lines.values()
        ]
        for row in data.rows:
            heights, up = _performance(analysis, row, list(lines.values()))
            if up.is_log:
                (heights,) = _logarithms([heights], data.in_row(row)[0].error_floor)
            curves = [PlotCurve(label, at, x, heights[at], strokes[at]) for label, at in legend.items()]
            sheet = _sheet(data, row, f"sweep {setting}")
            yield Plot(f"sweep {setting} {row}", _title(data, row), across, up, curves, legend, sheet)


def heat_maps(analysis: Analysis, files: Mapping[str, Column]) -> Iterator[Plot]:
    """A sweep's two settings with the most values, with a map for each choice of any others."""
    data = analysis.data
    for family in dict.fromkeys(one.family for one in data.columns if len(one.swept) > 1):
        members = [one for one in data.columns if one.family == family and len(one.swept) > 1]
        values = {name: _in_order(one.swept[name] for one in members)[0] for name in members[0].swept}
        most = sorted(values, key=lambda name: -len(values[name]))[:2]
        if len(values[most[1]]) < 2:
            continue
        slices: dict[tuple[str, str], list[Column]] = defaultdict(list)
        for one in members:
            others = {name: value for name, value in one.swept.items() if name not in most}
            slices[with_settings(family, others), with_settings(files[one.label].family, others)].append(one)
        for (heading, file), own in slices.items():
            shown = {name: values[name] for name in values if name in most}
            yield from _heat_maps(analysis, heading, f"heat map {file}", own, shown)


def _heat_maps(
    analysis: Analysis, heading: str, file: str, members: list[Column], values: dict[str, list[object]]
) -> Iterator[Plot]:
    data, ((across, xs), (up, ys)) = analysis.data, values.items()
    by_place = {(one.swept[across], one.swept[up]): one.label for one in members}
    labels = [[by_place.get((x, y), "") for x in xs] for y in ys]
    scales = [Scale(in_words(name), names=list(map(str, own))) for name, own in values.items()]

    def plot(name: str, title: str, grid: np.ndarray, scale: Scale, floor: float | None, sheet: str) -> Plot:
        texts = zip(np.ndindex(grid.shape), numerals(grid.ravel().tolist(), 0.02), strict=True)
        notes = [Annotation(x, y, text) for (y, x), text in texts]
        shades = Shades(scale, _logarithms([grid], floor)[0] if scale.is_log else grid)
        return Plot(
            f"{file} {name}", f"{heading} on {title}", scales[0], scales[1], [], {}, sheet, notes, shades
        )

    measure = analysis.measures[0]
    if (ranking := analysis.ranking(measure)).functions > 1:
        ranks = np.array([[ranking.ranks.get(label, np.nan) for label in line] for line in labels])
        title = f"{extent(ranking.rows)}\nby {RANKED_BY[measure]}"
        yield plot("ranks", title, ranks, Scale("Mean rank"), None, "")
    for row in data.rows:
        grid, scale = _performance(analysis, row, labels)
        sheet = _sheet(data, row, file)
        yield plot(str(row), _title(data, row), grid, scale, data.in_row(row)[0].error_floor, sheet)


def convergence_plots(data: Dataset) -> Iterator[Plot]:
    """The median of the best error so far, in a band from the first to the third quartile."""
    for row in data.rows:
        samples = [one for one in data.in_row(row) if one.has_history and one.is_judged]
        samples = [one for one in samples if not one.infeasible.all()]
        if not samples:
            continue
        counts, heights = zip(*map(_quartile_curves, samples), strict=True)
        log_y, ends = samples[0].has_errors, [evals[-1] for evals in counts]
        log_x = max(ends) > 5 * min(ends)
        drawn = _logarithms(list(heights), samples[0].error_floor) if log_y else heights
        curves = [
            PlotCurve(sample.algorithm, 0, np.log10(evals) if log_x else evals, own[1], band=own[::2])
            for sample, evals, own in zip(samples, counts, drawn, strict=True)
        ]
        x, y = Scale("Evaluations", log_x), Scale("Median error" if log_y else "Median value", log_y)
        sheet = _sheet(data, row, "convergence")
        yield Plot(f"convergence {row}", _title(data, row), x, y, *_of_algorithms(data, curves), sheet)


def _quartile_curves(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Counts of evaluations and the quartiles there. They end at the quartiles of the final errors."""
    history = sample.judged_history()
    stops = np.nan_to_num(sample.nfev, nan=history.evals[-1])
    evals = np.union1d(history.evals[history.evals < stops.max()], stops)
    is_log = sample.has_errors
    errors = np.empty((len(stops), len(evals)))
    for own, recorded, stop, final in zip(errors, history.errors, stops, sample.errors, strict=True):
        # A trial reaches its final error where it stopped, and not at the next recorded count.
        known = np.append(history.evals[history.evals < stop], stop)
        values = np.append(recorded[: len(known) - 1], final)
        before = np.maximum(np.searchsorted(known, evals, side="right") - 1, 0)
        with np.errstate(all="ignore"):
            between = np.interp(evals, known, np.log(values) if is_log else values)
            between = np.exp(between) if is_log else between
        is_between = (evals > known[before]) & (evals < stop) & np.isfinite(between) & (between != 0)
        own[:] = np.where(is_between, between, values[before])
    found = quartiles(errors[~sample.infeasible])  # as in the tables
    settled = np.flatnonzero((found != found[:, -1:]).any(axis=0)).max(initial=-1) + 1
    end = max(evals[min(settled, len(evals) - 1)], np.quantile(stops, 0.75, method="higher"))
    shown = np.flatnonzero((min(10, end) <= evals) & (evals <= end))
    if len(shown) > _MAX_POINTS:
        shown = shown[np.linspace(0, len(shown) - 1, _MAX_POINTS).round().astype(int)]
    return evals[shown], found[:, shown]


def box_plots(data: Dataset) -> Iterator[Plot]:
    """Upright boxes, or lying ones where the names are many or long."""
    shown = _names(data)
    is_lying = len(data.algorithms) > 8 or max(len(shown[name]) for name in data.algorithms) > 14
    for row in data.rows:
        samples = [one for one in data.in_row(row) if len(one) > 1 and one.is_judged]
        if not any(np.isfinite(one.errors).any() for one in samples):
            continue
        errors = [one.errors[~one.infeasible] for one in samples]  # as in the tables
        errors = [np.where(np.isinf(own), own, own.clip(-1e300, 1e300)) for own in errors]
        errors = precision.levelled(errors, [one.precision for one in samples])
        boxes = [_box(own) if len(own) else np.full(5, np.nan) for own in errors]
        pooled = np.concatenate([own[np.isfinite(own)] for own in errors])
        is_log = samples[0].has_errors and pooled.max() > 100 * max(pooled.min(), 0)
        if is_log:
            boxes = _logarithms(boxes, samples[0].error_floor)
        curves = [
            curve
            for place, (sample, box) in enumerate(zip(samples, boxes, strict=True))
            for curve in _box_curves(data.algorithms.index(sample.algorithm), place, box)
        ]
        names = [shown[one.algorithm] + _unseen(one) for one in samples]
        label = "Final error" if samples[0].has_errors else "Final value"
        x, y = Scale(names=names), Scale(label, is_log, limits=None if is_log else _wide_enough(pooled))
        plot = Plot(f"box {row}", _title(data, row), x, y, curves, sheet=_sheet(data, row, "box"))
        if is_lying:
            plot.x, plot.y = y, x._replace(limits=(len(names) - 0.5, -0.5))
            plot.curves = [curve._replace(x=curve.y, y=curve.x) for curve in curves]
            plot.lines_high = max(4, len(names) * (1.3 + max(name.count("\n") for name in names)))
        yield plot


def _unseen(sample: Sample) -> str:
    """The trials that have no place on an axis of errors."""
    counts = {"failed": np.isinf(sample.violation).sum(), "infeasible": sample.infeasible.sum()}
    return "".join(f"\n({count} {kind})" for kind, count in counts.items() if count)


def _wide_enough(errors: np.ndarray) -> tuple[float, float] | None:
    """Limits for errors that are all but equal, so that the axis has ticks that read differently."""
    if not errors.any():
        return -0.05, 1
    margin = 1e-6 * np.abs(errors).max()
    return (errors.min() - margin, errors.max() + margin) if np.ptp(errors) < margin else None


def _box(errors: np.ndarray) -> np.ndarray:
    """Tukey's lower whisker, the three quartiles and the upper whisker, followed by the outliers."""
    low, median, high = quartiles(errors)
    reach = 1.5 * (high - low) if high > low else 0
    with np.errstate(invalid="ignore"):
        inside = (low - reach <= errors) & (errors <= high + reach)
    ends = errors[inside].min(initial=low), errors[inside].max(initial=high)
    return np.array([ends[0], low, median, high, ends[1], *np.unique(errors[~inside])])


def _box_curves(series: int, place: int, box: np.ndarray) -> list[PlotCurve]:
    bottom, low, median, high, top = box[:5]
    left, right, gap = place - _HALF_BOX, place + _HALF_BOX, (np.nan, np.nan)
    outline = [(left, low), (right, low), (right, high), (left, high), (left, low)]
    for hinge, end in ((low, bottom), (high, top)):
        outline += [gap, (place, hinge), (place, end), gap, (place - 0.1, end), (place + 0.1, end)]
    return [
        _line(*outline, series=series),
        _line((left, median), (right, median), stroke="thick", series=series),
        PlotCurve("", series, np.full(len(box) - 5, place), box[5:], "outliers"),
    ]


def _median_trace(evals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the trials that know the quantity, at the counts at which any does."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        median = np.nanmedian(values.astype(float), axis=0)
    return evals[np.isfinite(median)], median[np.isfinite(median)]


def trace_plots(data: Dataset, name: str) -> Iterator[Plot]:
    for row in data.rows:
        traced = [one for one in data.in_row(row) if name in one.traces]
        curves = [PlotCurve(one.algorithm, 0, *_median_trace(*one.trace(name))) for one in traced]
        if not (curves := [curve for curve in curves if len(curve.x)]):
            continue
        heights = np.concatenate([curve.y for curve in curves])
        is_log = heights.min() >= 0 and heights.max() > 1000 * heights[heights > 0].min(initial=np.inf)
        if is_log:
            logs = _logarithms([curve.y for curve in curves], None)
            curves = [curve._replace(y=y) for curve, y in zip(curves, logs, strict=True)]
        x, y, sheet = Scale("Evaluations"), Scale(in_words(name), is_log), _sheet(data, row, f"trace {name}")
        yield Plot(f"trace {name} {row}", _title(data, row), x, y, *_of_algorithms(data, curves), sheet)


def exploration_plots(data: Dataset, files: Mapping[str, Column]) -> Iterator[Plot]:
    """The percentages of Hussain et al. (2019), from the traced diversity."""
    names, legend = _names(data), {"Exploration": 0, "Exploitation": 1}
    for sample in (one for one in data.samples.values() if "diversity" in one.traces):
        evals, diversity = sample.trace("diversity")
        with np.errstate(invalid="ignore"):
            evals, share = _median_trace(evals, 100 * diversity / np.fmax.reduce(diversity, axis=1)[:, None])
        if len(evals) > 1:
            mean = round(np.trapezoid(share, evals) / np.ptp(evals))
            function = _title(data, sample.row).partition("\n")[0]
            yield Plot(
                f"exploration {sample.row} {files[sample.algorithm].label}",
                f"{function}\n{names[sample.algorithm]}: {mean}% : {100 - mean}%",
                Scale("Evaluations"),
                Scale("Percentage", limits=(-3, 103)),
                [PlotCurve("Exploration", 0, evals, share), PlotCurve("Exploitation", 1, evals, 100 - share)],
                legend,
                _sheet(data, sample.row, "exploration"),
            )


def search_plot(data: Dataset, search: SearchHistory, file: Column) -> Plot:
    contours = search.landscape
    if contours is not None:  # by rank, so that the shades spread evenly however steep the function is
        contours = scipy.stats.rankdata(contours, nan_policy="omit").reshape(contours.shape) / contours.size
    x, y = (
        Scale(f"{which} variable", limits=(low, high) if low < high else None)
        for which, (low, high) in zip(("First", "Second"), search.bounds, strict=True)
    )
    return Plot(
        f"search {search.row} {file.label}",
        _title(data, search.row).partition("\n")[0] + f"\n{_names(data)[search.algorithm]}",
        x,
        y,
        [_line(tuple(search.best), stroke="star")],
        sheet="search",
        shades=Shades(Scale("Evaluations", True), np.log10(search.evals), search.points),
        contours=contours,
    )
