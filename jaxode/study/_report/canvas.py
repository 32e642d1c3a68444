"""Draws plots with Matplotlib, alone or many to a sheet. Lengths are in points.

The margins are worked out from the widths of the texts. That is several times as fast as Matplotlib's
layout engines, and a figure has exactly the size that was asked for.
"""

import contextlib
import io
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxode.study._description import toml
from jaxode.study._errors import StudyError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

StylePart = str | os.PathLike[str] | Mapping[str, Any]

_POINTS = {"cm": 72 / 2.54, "mm": 7.2 / 2.54, "in": 72.0, "pt": 1.0}
_WIDTHS = {"column": 8.4 * _POINTS["cm"], "page": 17.4 * _POINTS["cm"]}
_SHEET_HEIGHT = 21.5 * _POINTS["cm"]  # leaves room for a caption

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C00")
# Five dashes and nine markers give 45 curves that differ without colour.
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.3, 1, 1.3), (8, 2))
_MARKERS = "os^DvPX<>"
_MARKERS_ON_A_CURVE = 4
_STROKES: dict[str, dict[str, Any]] = {
    "curve": {},
    "joined": {},
    "points": {"linestyle": "none"},
    "thin": {"linestyle": "solid", "marker": "", "linewidth": 0.8},
    "thick": {"linestyle": "solid", "marker": "", "linewidth": 2.2, "solid_capstyle": "butt"},
    "outliers": {"linestyle": "none", "marker": "o", "markersize": 2.5},
    "star": {"linestyle": "none", "marker": "*", "markersize": 7},
}
_OWN_STYLES: dict[str, dict[str, Any]] = {
    **{name: {} for name in ("colour", "color")},
    **{
        name: {"axes.prop_cycle": "cycler(color=['k', 'dimgrey', 'grey'])", "image.cmap": "gray"}
        for name in ("grey", "gray")
    },
    "serif": {"font.family": "STIXGeneral"},
}
_DEFAULTS = {
    "font.size": 7,
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "image.cmap": "viridis",
    "lines.linewidth": 1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
}
# No style may change these: labels stay text, and the margins stay right.
_FIXED = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "jaxode",
    "pdf.fonttype": 42,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    **{f"{axis}tick.major.{name}": 2 for axis in "xy" for name in ("size", "pad")},
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), "medium"),
}
_METADATA: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Type", "Format")),
}
_SUPERSCRIPTS = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)


class PlotCurve(NamedTuple):
    label: str
    series: int | None  # picks the colour, the dash and the marker; None is the colour of text
    x: np.ndarray
    y: np.ndarray
    stroke: str = "curve"  # a key of _STROKES
    band: np.ndarray | None = None  # (2, len(x))


class Annotation(NamedTuple):
    x: float
    y: float
    text: str
    align: str = "center"


class Scale(NamedTuple):
    """An axis. On a logarithmic one the data are powers of ten, which draws many times faster."""

    label: str = ""
    is_log: bool = False
    names: Sequence[str] = ()  # of the places 0, 1, 2, ...
    limits: tuple[float, float] | None = None


class Shades(NamedTuple):
    """Values shown by a colour bar: a grid of cells as (rows, columns), or one for each of the `points`."""

    scale: Scale
    values: np.ndarray
    points: np.ndarray | None = None


@dataclass
class Plot:
    name: str
    title: str
    x: Scale
    y: Scale
    curves: list[PlotCurve]
    legend: dict[str, int] = field(default_factory=dict)  # each label's series
    sheet: str = ""  # the name of the sheet that it also appears on
    annotations: list[Annotation] = field(default_factory=list)
    shades: Shades | None = None
    contours: np.ndarray | None = None  # heights from 0 to 1, on a grid over the limits
    lines_high: float = 0  # its height in lines of text, if that decides it
    has_axes: bool = True


@dataclass(frozen=True)
class Look:
    """The size and the style that a user asked for."""

    width: float | None = None
    height: float | None = None
    styles: tuple[Any, ...] = ()

    @classmethod
    def parse(
        cls, size: str | None, style: StylePart | Sequence[StylePart] | None, font_size: float | None
    ) -> "Look":
        styles = [] if style is None else [_checked_style(part) for part in toml.as_list(style)]
        if font_size is not None:
            styles.append({"font.size": toml.number(font_size, "font_size", 4, 40)})
        if size is None or size in list(_WIDTHS):
            return cls(_WIDTHS.get(size or ""), None, tuple(styles))
        written = re.fullmatch(r"(\d+\.?\d*)(?:x(\d+\.?\d*))?(cm|mm|in|pt)", str(size).replace(" ", ""))
        lengths = [float(n) * _POINTS[written[3]] for n in written.groups()[:2] if n] if written else [0]
        if not 3 <= min(lengths) / _POINTS["cm"] <= max(lengths) / _POINTS["cm"] <= 200:
            raise StudyError(
                f'size cannot be {size!r}. Give "column", "page", a width such as "12cm" or "3.5in", or a '
                'width and a height such as "12x8cm", each between 3 and 200 cm.'
            )
        return cls(lengths[0], lengths[1] if len(lengths) > 1 else None, tuple(styles))


def _checked_style(part: StylePart) -> Any:
    import matplotlib.style

    if isinstance(part, str) and part in _OWN_STYLES:
        return _OWN_STYLES[part]
    try:
        with matplotlib.style.context([dict(part) if isinstance(part, Mapping) else os.fspath(part)]):
            return part
    except (OSError, KeyError, ValueError, TypeError) as error:
        known = [*_OWN_STYLES, *(name for name in matplotlib.style.available if name[0] != "_")]
        hint = f"No style or file has that name. {suggest(part, known)}" if isinstance(part, str) else error
        raise StudyError(f"style cannot be {part!r}. {hint}") from None


class _Ticks(NamedTuple):
    limits: tuple[float, float]
    places: list[float]
    labels: list[str]


class _Frame(NamedTuple):
    """A plot's ticks, and the room that they and its title need around its axes."""

    x: _Ticks
    y: _Ticks
    bar: _Ticks | None
    rotation: int  # of the labels on the x axis
    margins: np.ndarray  # left, right, bottom, top


class Canvas:
    """Draws one figure after another on the same axes, since making axes takes longer than drawing."""

    def __init__(self, look: Look, *, for_print: bool) -> None:
        """Without `for_print`, texts stay text in SVG, and the page that shows a figure gives its legend."""
        import matplotlib.style
        from matplotlib.figure import Figure
        from matplotlib.font_manager import FontProperties

        self._look, self._for_print = look, for_print
        with matplotlib.style.context([_DEFAULTS, *look.styles, _FIXED]):
            self._settings: Any = matplotlib.rcParams.copy()
        self._settings["svg.fonttype"] = "path" if for_print else "none"
        if not {"sans-serif", "DejaVu Sans"} & set(self._settings["font.family"]):
            self._settings["font.family"] = [*self._settings["font.family"], "DejaVu Sans"]  # for powers
        self._colours = self._settings["axes.prop_cycle"].by_key().get("color", _COLOURS)
        self._line = 1.25 * self._settings["font.size"]
        with self._styled():
            self._figure, self._font = Figure(), FontProperties()
        self._spare: dict[bool, list[Axes]] = {False: [], True: []}  # for plots, and for colour bars
        self._widths: dict[str, float] = {}

    @contextlib.contextmanager
    def _styled(self) -> Iterator[None]:
        import matplotlib

        with matplotlib.rc_context(self._settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
            yield

    def key(self, series: int) -> dict[str, str]:
        """A series' colour, dashes and marker, as attributes for SVG."""
        from matplotlib.colors import to_hex
        from matplotlib.markers import MarkerStyle

        pen = self._pen(series)
        marker = MarkerStyle(pen["marker"])
        outline = np.asarray(marker.get_path().vertices)
        outline = marker.get_transform().transform(outline[:-1]) * (8, -8)
        return {
            "colour": to_hex(pen["color"]),
            "dashes": " ".join(f"{2 * length:g}" for length in pen["linestyle"][1]) or "none",
            "marker": " ".join(f"{x:.1f},{y:.1f}" for x, y in outline),
        }

    def _pen(self, series: int | None) -> dict[str, Any]:
        at = series or 0
        return {
            "color": self._settings["text.color"]
            if series is None
            else self._colours[at % len(self._colours)],
            "linestyle": (0, _DASHES[at % len(_DASHES)]),
            "marker": _MARKERS[at % len(_MARKERS)],
            "markerfacecolor": self._settings["axes.facecolor"],
        }

    def single(self, plot: Plot, format: str) -> bytes:
        with self._styled():
            # Names on both sides of a rank diagram may need more than a column.
            usual = max(_WIDTHS["column"], self._frame(plot, _WIDTHS["column"]).margins[:2].sum() + 100)
            return self._render([plot], 1, self._look.width or usual, self._look.height, format)

    def sheets(self, plots: Sequence[Plot], format: str) -> Iterator[bytes]:
        """The plots in a grid: with few columns if they then fit one sheet, and else on several sheets."""
        width, most = self._look.width or _WIDTHS["page"], self._look.height or _SHEET_HEIGHT
        with self._styled():
            sides = np.max([self._frame(plot, 100).margins for plot in plots], axis=0)[:2].sum()
            widest = max(1, min(len(plots), int((width - 2 * self._line) / (sides + 5.8 * self._line))))
            for columns in range(max(1, min(widest, int(width / (sides + 11 * self._line)))), widest + 1):
                _, margins, outer, height = self._grid(plots, columns, width)
                room = most - outer[2] - self._legend(plots, width)[2]
                rows = max(1, int(room / (0.8 * height + margins[2:].sum())))
                if rows * columns >= len(plots):
                    columns = math.ceil(len(plots) / math.ceil(len(plots) / columns))  # 2 + 2, and not 3 + 1
                    break
        rows = math.ceil(len(plots) / columns / math.ceil(len(plots) / columns / rows))  # even sheets
        most = math.inf if rows == 1 and not self._look.height else most  # such as a hundred lying boxes
        for at in range(0, len(plots), rows * columns):
            with self._styled():
                sheet = self._render(plots[at : at + rows * columns], columns, width, None, format, most)
            yield sheet

    def _width(self, *texts: str) -> float:
        """Of the longest line."""
        from matplotlib.textpath import text_to_path

        lines = {line for text in texts for line in text.splitlines()}
        for line in lines - self._widths.keys():
            self._widths[line] = text_to_path.get_text_width_height_descent(line, self._font, False)[0]
        return max((self._widths[line] for line in lines), default=0)

    def _cut(self, line: str, room: float) -> str:
        while len(line) > 2 and (width := self._width(line)) > room:
            line = line[: max(1, min(len(line) - 2, int(len(line) * room / width)))].rstrip() + "\u2026"
        return line

    def _frame(self, plot: Plot, width: float, sides: float = 0, rotation: int = 0) -> _Frame:
        """`sides` and `rotation` are the least that it has, as a panel beside others."""
        line, count = self._line, int(np.clip(width / self._line / 3.6, 2, 6))
        heights = [own.ravel() for curve in plot.curves for own in (curve.y, curve.band) if own is not None]
        x, y = _ticks(plot.x, [curve.x for curve in plot.curves], count), _ticks(plot.y, heights, count + 2)
        bar = _ticks(plot.shades.scale, [plot.shades.values.ravel()], count + 1) if plot.shades else None
        left, right = self._width(*y.labels) + 6, max(self._width(*x.labels[-1:]) / 2, 4)
        if bar:
            right = self._width(*bar.labels) + 2.5 * line + 6
        if not plot.has_axes:
            left, right = (
                self._width(*(one.text for one in plot.annotations if one.align == side)) + 4
                for side in ("right", "left")
            )
        longest, pitch = (
            self._width(*x.labels),
            (width - max(left + right, sides)) / max(len(plot.x.names), 1),
        )
        lines = _most_lines(x.labels)
        if plot.x.names and longest + 3 > pitch:
            rotation = max(rotation, 45 if pitch > 1.3 * line * lines else 90)
        angle = math.radians(rotation)
        bottom = longest * math.sin(angle) + lines * line * math.cos(angle) + 5 if plot.has_axes else 2
        if rotation == 45:
            left = max(left, self._width(x.labels[0]) * math.cos(angle) - pitch / 2 + 4)
        top = line * len(plot.title.splitlines()) + 6
        return _Frame(x, y, bar, rotation, np.array([left, right, bottom, top]))

    def _grid(
        self, plots: Sequence[Plot], columns: int, width: float
    ) -> tuple[list[_Frame], np.ndarray, np.ndarray, float]:
        """The frames, the margins of every panel and of the whole figure, and the height of the axes.

        An axis label that all plots share is written only at the figure's edge.
        """
        panel = (width - self._line) / columns
        frames = [self._frame(plot, panel) for plot in plots]
        if any(
            plot.x.names for plot in plots
        ):  # all panels get the widest margins, and turn their names alike
            sides = np.max([frame.margins for frame in frames], axis=0)[:2].sum()
            rotation = max(self._frame(plot, panel, sides).rotation for plot in plots)
            frames = [self._frame(plot, panel, sides, rotation) for plot in plots]
        margins, outer = np.max([frame.margins for frame in frames], axis=0), np.array([1.0, 0, 2, 0])
        for side, labels in ((0, {one.y.label for one in plots}), (2, {one.x.label for one in plots})):
            (outer if len(labels) == 1 else margins)[side] += 1.1 * self._line * any(labels)
        inner = (width - outer[0]) / columns - margins[:2].sum()
        usual = inner if plots[0].contours is not None else max(0.68 * inner, 6.2 * self._line)
        return frames, margins, outer, max(plot.lines_high for plot in plots) * self._line or usual

    def _legend(self, plots: Sequence[Plot], width: float) -> tuple[dict[str, int], int, float]:
        """The entries, their number of columns, and their height."""
        entries = {label: at for plot in plots for label, at in plot.legend.items() if self._for_print}
        if not entries:
            return entries, 1, 0
        widths = [self._width(label) + 3.3 * self._line for label in entries]
        for rows in range(1, len(entries) + 1):  # Matplotlib fills the columns one after another
            columns = np.array_split(widths, math.ceil(len(entries) / rows))
            if sum(map(max, columns)) < width:
                break
        return entries, len(columns), rows * _most_lines(list(entries)) * self._line + 6

    def _render(
        self,
        plots: Sequence[Plot],
        columns: int,
        width: float,
        height: float | None,
        format: str,
        most: float = math.inf,
    ) -> bytes:
        from matplotlib.lines import Line2D

        figure, rows = self._figure, math.ceil(len(plots) / columns)
        frames, margins, outer, usual = self._grid(plots, columns, width)
        entries, legend_columns, outer[3] = self._legend(plots, width)
        taken = outer[2:].sum() + rows * margins[2:].sum()
        pitch = (width - outer[0]) / columns
        inner = pitch - margins[:2].sum(), (min(height or taken + rows * usual, most) - taken) / rows
        if min(inner) < self._line:
            raise StudyError(
                f"The labels of the figure {plots[0].name!r} leave no room for it. Choose a larger size, a "
                "smaller font_size or shorter names."
            )
        height = taken + rows * inner[1]
        figure.set_size_inches(width / 72, height / 72)
        spare = {is_bar: list(own) for is_bar, own in self._spare.items()}

        def placed(*box: float, is_bar: bool = False) -> "Axes":
            if not spare[is_bar]:
                self._spare[is_bar].append(figure.add_axes((0, 0, 1, 1)))
                spare[is_bar].append(self._spare[is_bar][-1])
            axes = spare[is_bar].pop(0)
            for artist in (*axes.lines, *axes.collections, *axes.texts, *axes.images):
                artist.remove()
            axes.set(position=np.divide(box, (width, height) * 2), visible=True)
            return axes

        for at, (plot, frame) in enumerate(zip(plots, frames, strict=True)):
            row, column = divmod(at, columns)
            left = outer[0] + column * pitch + margins[0]
            bottom = outer[2] + (rows - 1 - row) * (inner[1] + margins[2:].sum()) + margins[2]
            axes = placed(left, bottom, *inner)
            self._draw(axes, plot, frame, 1 if inner[0] > 90 else 0.75)
            if frame.bar:
                bar = placed(left + inner[0] + 4, bottom, 0.7 * self._line, inner[1], is_bar=True)
                self._shade(axes, bar, plot, frame, inner)
            shares_y = len({one.y.label for one in plots}) == 1
            has_x_label = at + columns >= len(plots) or len({one.x.label for one in plots}) > 1
            self._label(axes, plot, frame, inner, margins, has_x_label, column == 0 or not shares_y, shares_y)
        for axes in (*spare[False], *spare[True]):
            axes.set_visible(False)
        figure.legends.clear()
        if entries:
            figure.legend(
                [Line2D([], [], **self._pen(series)) for series in entries.values()],
                list(entries),
                loc="upper center",
                ncols=legend_columns,
                frameon=False,
                borderaxespad=0,
                borderpad=0.35,
                columnspacing=1,
                handlelength=2.7,
                handletextpad=0.4,
                labelspacing=0.2,
            )
        content = io.BytesIO()
        dpi = 300 if self._for_print else 150
        figure.savefig(content, format=format, dpi=dpi, metadata=_METADATA.get(format))
        return content.getvalue()

    def _draw(self, axes: "Axes", plot: Plot, frame: _Frame, weight: float) -> None:
        """`weight` makes lines and markers finer in a small panel."""
        for at, curve in enumerate(plot.curves):
            pen, x, y = self._pen(curve.series) | _STROKES[curve.stroke], curve.x, curve.y
            for name in ("linewidth", "markersize", "markeredgewidth"):
                pen[name] = weight * pen.get(name, self._settings[f"lines.{name}"])
            if curve.band is not None:
                axes.fill_between(x, *curve.band, color=pen["color"], alpha=0.14, linewidth=0)
            if curve.stroke == "curve" and np.isfinite(y).any():  # staggered, so that equal curves all show
                first = np.isfinite(y).argmax()  # it may find its first feasible point at the very end
                x, y = x[first:], y[first:]
                shares = (
                    np.arange(_MARKERS_ON_A_CURVE) + (at + 0.5) / len(plot.curves)
                ) / _MARKERS_ON_A_CURVE
                places = x[0] + shares * (x[-1] - x[0])
                finer = np.union1d(x, places)
                x, y = finer, np.interp(finer, x, y)
                pen["markevery"] = np.searchsorted(x, places).tolist()
            elif curve.stroke in ("thin", "thick"):  # the infinite part of a box runs off the axes
                x, y = (
                    np.minimum(own, max(to) + np.ptp(to))
                    for own, to in ((x, frame.x.limits), (y, frame.y.limits))
                )
            axes.plot(x, y, **pen)
        if plot.contours is not None:
            extent = (*frame.x.limits, *frame.y.limits)
            greys = [str(grey) for grey in np.linspace(1, 0.72, 10)]
            axes.contourf(plot.contours, np.linspace(0, 1, 11), extent=extent, colors=greys, zorder=0.6)
        for note in plot.annotations if plot.shades is None else ():
            axes.text(note.x, note.y, note.text, ha=note.align, va="center")
        was_rotated = axes.xaxis.majorTicks[0].label1.get_rotation()
        for axis, ticks, scale in ((axes.xaxis, frame.x, plot.x), (axes.yaxis, frame.y, plot.y)):
            _set_ticks(axis, ticks)
            axis.grid(self._settings["axes.grid"] and not scale.names and plot.shades is None)
        if frame.rotation or was_rotated:
            axes.tick_params("x", labelrotation=frame.rotation)
            for tick in axes.xaxis.get_major_ticks(max(len(axes.xaxis.majorTicks), len(frame.x.places))):
                is_slanted = frame.rotation == 45
                tick.label1.set_horizontalalignment("right" if is_slanted else "center")
                tick.label1.set_rotation_mode("anchor" if is_slanted else "default")
        axes.set(xlim=frame.x.limits, ylim=frame.y.limits)
        axes.axison = plot.has_axes

    def _shade(
        self, axes: "Axes", bar: "Axes", plot: Plot, frame: _Frame, inner: tuple[float, float]
    ) -> None:
        """Draws the plot's shades, and their colour bar."""
        assert plot.shades and frame.bar
        (scale, values, points), (low, high) = plot.shades, frame.bar.limits
        colours: dict[str, Any] = {"vmin": low, "vmax": high, "cmap": self._settings["image.cmap"] + "_r"}
        colours["cmap"] = colours["cmap"].removesuffix("_r_r")
        if points is not None:
            axes.scatter(
                points[:, 0],
                points[:, 1],
                6,
                values,
                linewidths=0.2,
                edgecolors="k",
                rasterized=True,
                **colours,
            )
        else:
            edges = [np.arange(count + 1) - 0.5 for count in values.shape[::-1]]
            mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(values), **colours)
            widest = self._width(*(note.text for note in plot.annotations)) + 2
            fits = widest < inner[0] / values.shape[1] and self._line < inner[1] / values.shape[0]
            for note in plot.annotations if fits else ():
                value = values[int(note.y), int(note.x)]
                is_dark = np.isfinite(value) and np.dot(mesh.to_rgba(value), (0.3, 0.59, 0.11, 0)) < 0.5
                axes.text(note.x, note.y, note.text, ha="center", va="center", color="w" if is_dark else "k")
        gradient = np.linspace(low, high, 128)[:, None]
        bar.imshow(gradient, origin="lower", extent=(0, 1, low, high), aspect="auto", **colours)
        _set_ticks(bar.yaxis, frame.bar)
        bar.set(xticks=[], ylim=(low, high), frame_on=False)
        bar.grid(False)
        bar.yaxis.tick_right()
        beyond = 1 + (self._width(*frame.bar.labels) + 6) / (0.7 * self._line)
        text = self._cut(scale.label, inner[1] + 2 * self._line)
        bar.text(beyond, 0.5, text, transform=bar.transAxes, rotation=90, ha="left", va="center")

    def _label(
        self,
        axes: "Axes",
        plot: Plot,
        frame: _Frame,
        inner: tuple[float, float],
        margins: np.ndarray,
        has_x_label: bool,
        has_y_label: bool,
        shares_y_label: bool,
    ) -> None:
        """Writes the title and the labels of the axes. A text wider than the axes moves to the left."""

        def across(text: str, y: float, align: str) -> None:
            text = "\n".join(self._cut(line, inner[0] + margins[:2].sum() - 6) for line in text.splitlines())
            x = min(0.5, 1 + (margins[1] - 2 - self._width(text) / 2) / inner[0])
            x = max(x, (self._width(text) / 2 - margins[0]) / inner[0])
            axes.text(x, y, text, transform=axes.transAxes, ha="center", va=align, linespacing=1.15)

        across(plot.title, 1 + 3 / inner[1], "bottom")
        if has_x_label:
            across(plot.x.label, -frame.margins[2] / inner[1], "top")
        if has_y_label:
            x = -margins[0] if shares_y_label else -frame.margins[0]
            text = self._cut(plot.y.label, inner[1] + 2 * min(margins[2:]))
            axes.text(x / inner[0], 0.5, text, transform=axes.transAxes, rotation=90, ha="right", va="center")


def _most_lines(texts: Sequence[str]) -> int:
    return max((text.count("\n") + 1 for text in texts), default=1)


def _set_ticks(axis: Any, ticks: _Ticks) -> None:
    from matplotlib import ticker

    axis.set_major_locator(ticker.FixedLocator(ticks.places))
    axis.set_major_formatter(ticker.FixedFormatter(ticks.labels))


def _ticks(scale: Scale, data: list[np.ndarray], count: int) -> _Ticks:
    """About `count` ticks at round numbers."""
    from matplotlib import ticker

    if scale.names:
        limits = scale.limits or (-0.5, len(scale.names) - 0.5)
        return _Ticks(limits, list(range(len(scale.names))), list(scale.names))
    limits = scale.limits or _limits(data)
    low, high = sorted(limits)
    if scale.is_log and high - low < 2 and abs(low) < 300:  # too few powers of ten to label
        decade = 10.0 ** math.floor(low)
        if high - low > 0.9:
            steps = list(np.outer((1, 10, 100), (1, 2, 5) if count > 4 else (1, 3)).flat)
        else:
            locator = ticker.MaxNLocator(min(count, 5), steps=[1, 2, 5, 10])
            steps = list(locator.tick_values(10**low / decade, 10**high / decade))
        values = [value for value in np.multiply(steps, decade).tolist() if 10**low <= value <= 10**high]
        return _Ticks(limits, np.log10(values).tolist(), numerals(values))
    locator = ticker.MaxNLocator(
        count, integer=scale.is_log, steps=[1, 2, 3, 4, 5, 10] if scale.is_log else [1, 2, 5, 10]
    )
    places = [float(place) for place in locator.tick_values(low, high) if low <= place <= high]
    powers = ["10" + str(round(place)).translate(_SUPERSCRIPTS) for place in places if scale.is_log]
    return _Ticks(limits, places, powers or numerals(places))


def _limits(arrays: list[np.ndarray]) -> tuple[float, float]:
    values = np.concatenate([[], *arrays])
    values = np.clip(values[np.isfinite(values)], -1e300, 1e300)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high) or 0.5
    return low - margin, high + margin


def numerals(values: Sequence[float], share: float = 1e-3) -> list[str]:
    """With as few digits as keep each within a share of their range. A value that is not finite is a dash."""
    finite = [value for value in values if math.isfinite(value)]
    room = share * (max(finite, default=0) - min(finite, default=0))
    exact_enough = (n for n in range(3, 17) if all(abs(float(f"{x:.{n}g}") - x) <= room for x in finite))
    digits = next(exact_enough, 17) if room else 3
    least = 1e3 if max(map(abs, finite), default=0) >= 1e4 else 1e4  # 5k beside 10k
    return [_numeral(value, digits, least) if math.isfinite(value) else "\u2013" for value in values]


def _numeral(value: float, digits: int, least: float) -> str:
    """A short number for a figure, such as 0.25, 1500 or 3e-8, and from `least` on such as 20k."""
    value = float(f"{value:.{digits}g}")
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if max(size, least) <= abs(value) < 1e9:
            return f"{value / size:.{digits}g}{suffix}".replace("-", "\u2212")
    text = (
        f"{value + 0:.15g}"
        if 1e-3 <= abs(value) < 1e4 or not value
        else np.format_float_scientific(value, trim="-", exp_digits=1)
    )
    return text.replace("e+", "e").replace("-", "\u2212")
