"""Draws a `Plot` with Matplotlib, as SVG or PDF."""

import io
import math
import warnings
from typing import Any

import numpy as np

from jaxode.study._report.curves import Plot

_AXES_INCHES = 2.13
_AXES_SHARE = 0.71  # of the figure's height
_USUAL_TICK_LENGTH = 5
_SUPERSCRIPTS = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)


class Canvas:
    """Draws plots one after another on the same axes, since making axes takes longer than drawing."""

    def __init__(self, *, for_print: bool) -> None:
        from matplotlib.figure import Figure

        self._for_print = for_print
        self._was_crowded = False
        self._settings: Any = {
            "font.size": 9,
            "text.parse_math": False,  # a label with $ stays text
            "text.usetex": False,
            "svg.fonttype": "path" if for_print else "none",
            "svg.hashsalt": "jaxode",
            "pdf.fonttype": 42,
            "axes.spines.top": False,
            "axes.spines.right": False,
        }
        with self._styled():
            self._figure = Figure(figsize=(4.0, _AXES_INCHES / _AXES_SHARE))
            self._axes = self._figure.add_axes((0.18, 0.15, 0.78, _AXES_SHARE))
            self._axes.grid(color="#e4e4e4", linewidth=0.6)
            self._axes.set_axisbelow(True)

    def _styled(self) -> Any:
        import matplotlib

        return matplotlib.rc_context(self._settings)

    def render(self, plot: Plot, format: str) -> bytes:
        with self._styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
            overflows = self._draw(plot)
            content = io.BytesIO()
            self._figure.savefig(
                content,
                format=format,
                bbox_inches="tight" if self._for_print or overflows else None,
                metadata={
                    "pdf": {"CreationDate": None},
                    "svg": dict.fromkeys(("Date", "Creator", "Type", "Format")),
                }[format],
            )
        return content.getvalue()

    def _draw(self, plot: Plot) -> bool:
        """Returns whether its labels reach beyond the usual margins."""
        axes = self._axes
        for artist in (*axes.lines, *axes.collections, *filter(None, [axes.get_legend()])):
            artist.remove()
        height = 0.3 + 0.25 * len(plot.y_names) if plot.y_names else _AXES_INCHES
        self._figure.set_figheight(height / _AXES_SHARE)
        lines = {}
        for curve in plot.curves:
            colour, marker = curve.style.colour, "o" if curve.markers else ""
            if curve.band is not None:
                axes.fill_between(curve.x, *curve.band, color=colour, alpha=0.18, linewidth=0)
            (line,) = axes.plot(
                curve.x,
                curve.y,
                color=colour,
                linestyle=curve.style.dash if curve.joined else "",
                linewidth=1.4,
                marker=marker,
                markersize=4,
            )
            lines[curve.label] = line
        bands = [curve.band.ravel() for curve in plot.curves if curve.band is not None]
        axes.set_xlim(plot.x_limits or _limits([curve.x for curve in plot.curves]))
        axes.set_ylim(plot.y_limits or _limits([curve.y for curve in plot.curves] + bands))
        _set_ticks(axes.xaxis, plot.log_x, plot.x_names)
        _set_ticks(axes.yaxis, plot.log_y, plot.y_names)
        is_crowded = len(plot.x_names) * max(map(len, plot.x_names), default=0) > 40
        for label in axes.get_xticklabels() if is_crowded or self._was_crowded else ():
            label.set(rotation=30 * is_crowded, horizontalalignment="right" if is_crowded else "center")
        self._was_crowded = is_crowded
        # Fixed places spare Matplotlib from measuring every tick label for each plot.
        y_labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        excess = max(0, max(map(len, y_labels), default=0) - _USUAL_TICK_LENGTH)
        axes.xaxis.set_label_coords(0.5, -0.27 / height)
        axes.yaxis.set_label_coords(-0.165 - 0.025 * excess, 0.5)
        axes.set_title(plot.title, fontsize=9, y=1.0)
        axes.set(xlabel="" if is_crowded else plot.x_label, ylabel=plot.y_label)
        lines.pop("", None)
        if self._for_print and lines and list(lines) != plot.x_names:
            place: Any = (
                {"loc": "best"} if len(lines) <= 4 else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            )
            axes.legend(list(lines.values()), list(lines), frameon=False, fontsize=8, **place)
        return bool(excess or plot.y_names or is_crowded)


def _limits(arrays: list[np.ndarray]) -> tuple[float, float]:
    values = np.concatenate(arrays)
    values = np.clip(values[np.isfinite(values)], -1e300, 1e300)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high) or 0.5
    return low - margin, high + margin


def _set_ticks(axis: Any, is_log: bool, names: list[str]) -> None:
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if is_log and high - low < 2 and abs(low) < 300:  # too few powers of ten to label
        ticks = _round_numbers(10**low, 10**high)
        axis.set_major_locator(ticker.FixedLocator(np.log10(ticks).tolist()))
        axis.set_major_formatter(ticker.FixedFormatter([_short_number(tick, 0) for tick in ticks]))
    elif names:
        axis.set_major_locator(ticker.FixedLocator(range(len(names))))
        axis.set_major_formatter(ticker.FixedFormatter(names))
    else:
        axis.set_major_locator(ticker.MaxNLocator(7 if is_log else 6, integer=is_log, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.FuncFormatter(_power_of_ten if is_log else _short_number))


def _round_numbers(low: float, high: float) -> list[float]:
    from matplotlib import ticker

    decade = 10.0 ** math.floor(math.log10(low))
    if high > 8 * low:
        steps = np.outer((1, 10, 100), (1, 2, 5)).ravel()
    else:
        steps = np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low / decade, high / decade))
    return [tick for tick in (steps * decade).tolist() if low <= tick <= high]


def _power_of_ten(exponent: float, position: int) -> str:
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def _short_number(value: float, position: int) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e9:
            return f"{value / size:g}{suffix}"
    return f"{value:.8g}" if 1e-4 <= abs(value) < 1e9 else f"{value:.3g}"
