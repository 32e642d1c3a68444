"""The figures that each function gets: convergence, final errors, and traced quantities."""

import warnings
from collections.abc import Iterator

import numpy as np

from jaxode.study._analysis import precision
from jaxode.study._analysis.dataset import Dataset, Row
from jaxode.study._report.curves import Curve, Plot, Style, styles

_QUARTILES = (0.25, 0.5, 0.75)
_MAX_POINTS = 400
_HALF_BOX = 0.3
_ROOM_FOR_NAMES = 40  # characters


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
