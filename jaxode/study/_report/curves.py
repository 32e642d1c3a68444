"""A plot as curves that are ready to draw."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C00")
_DASHES = ("solid", "dashed", "dotted", "dashdot")


class Style(NamedTuple):
    colour: str
    dash: str = "solid"


class Curve(NamedTuple):
    label: str
    style: Style
    x: np.ndarray
    y: np.ndarray
    band: np.ndarray | None = None  # (2, len(x))
    markers: bool = False
    joined: bool = True


@dataclass
class Plot:
    """On a logarithmic axis the curves hold powers of ten: it draws many times faster than a log scale."""

    name: str
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    log_x: bool = False
    log_y: bool = False
    x_names: list[str] = field(default_factory=list)
    y_names: list[str] = field(default_factory=list)
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    legend: dict[str, Style] = field(default_factory=dict)  # on a page, neighbours share an equal one


def styles(labels: Iterable[str]) -> dict[str, Style]:
    cycle = itertools.cycle(Style(colour, dash) for dash in _DASHES for colour in _COLOURS)
    return dict(zip(labels, cycle, strict=False))
