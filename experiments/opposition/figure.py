"""Which scheme helps which host: one figure from the result folders `short`, `full` and `audit`."""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu

from jaxode import study

HOSTS = ("DE", "L-SHADE", "PSO", "GWO")
LEVEL, SOLVED = 0.05, 1e-8
_LABEL = re.compile(r"(?P<host>.+)\+ \(opposition=(?P<scheme>.+)\)")


def net_wins(trials: pd.DataFrame, algorithm: str, rival: str) -> float:
    """The functions on which a rank-sum test finds lower errors, less those on which it finds higher ones.

    It is NaN unless both have results on every function, so an unfinished study shows gaps.
    """
    net = 0
    for _, rows in trials.groupby("function"):
        errors = rows.error.where(rows.error > SOLVED, 0)
        own, other = (errors[rows.algorithm == name] for name in (algorithm, rival))
        if own.empty or other.empty:
            return np.nan
        test = mannwhitneyu(own, other)
        if test.pvalue < LEVEL:
            net += 1 if test.statistic < len(own) * len(other) / 2 else -1
    return net


def comparison_cells(folder: Path) -> pd.DataFrame:
    trials, cells = study.load(folder).trials, []
    for label in filter(None, map(_LABEL.fullmatch, trials.algorithm.unique())):
        host, scheme = label.groups()
        rivals = host, f"{host}+ (opposition=random)"
        over_host, over_random = (net_wins(trials, label[0], rival) for rival in rivals)
        text = f"{over_host:+.0f}" + ("" if scheme == "random" else f" | {over_random:+.0f}")
        shade = over_host / trials.function.nunique()
        cells.append((host, scheme, shade, text.replace("+nan", "?"), over_host > 0 and over_random > 0))
    return pd.DataFrame(cells, columns=["host", "scheme", "shade", "text", "is_bold"])


def audit_cells(folder: Path) -> pd.DataFrame:
    cells = []
    for row in pd.read_csv(folder / "audit.csv").itertuples():
        if label := _LABEL.fullmatch(row.algorithm):
            text = f"{row.gain:.2g} | {row.gain_shifted:.2g}".replace("nan", "?")
            cells.append((*label.groups(), np.log2(row.gain_shifted) / 2, text, row.verdict == "real"))
    return pd.DataFrame(cells, columns=["host", "scheme", "shade", "text", "is_bold"])


def draw_panel(axes: Axes, title: str, cells: pd.DataFrame, schemes: list[str]) -> None:
    shades = cells.pivot(index="scheme", columns="host", values="shade").reindex(schemes, columns=HOSTS)
    # The range is wider than the data, so that black text stays legible on the darkest cell.
    axes.imshow(shades.to_numpy(float).clip(-1, 1), cmap="RdBu", vmin=-1.7, vmax=1.7, aspect="auto")
    for cell in cells.itertuples():
        place, weight = (HOSTS.index(cell.host), schemes.index(cell.scheme)), "bold" if cell.is_bold else None
        axes.text(*place, cell.text, ha="center", va="center", fontsize=8, fontweight=weight)
    axes.set_xticks(range(len(HOSTS)), HOSTS)
    axes.set_yticks(range(len(schemes)), schemes)
    axes.tick_params(length=0, labelsize=9, labeltop=True, labelbottom=False)
    axes.set_title(title, fontsize=9)


def draw(folder: Path) -> Figure:
    counts = "\nwins less losses against host | random"
    panels = {
        "CEC 2017, short budget" + counts: comparison_cells(folder / "short"),
        "CEC 2017, full budget" + counts: comparison_cells(folder / "full"),
        "Centred functions\ngain over host as given | moved": audit_cells(folder / "audit"),
    }
    schemes = list(pd.concat(panels.values()).scheme.unique())
    figure = Figure(figsize=(12, 1.4 + 0.27 * len(schemes)), layout="constrained")
    for axes, (title, cells) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        draw_panel(axes, title, cells, schemes)
    figure.supxlabel(
        "Blue is better than the bare host, and red is worse; on the right, with the optimum moved. "
        "Bold is ahead of both host and random points; on the right, the audit's verdict 'real'.",
        fontsize=8,
    )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds the three result folders, and gets schemes.png")
    folder = parser.parse_args().folder
    try:
        draw(folder).savefig(folder / "schemes.png", dpi=150)
    except (study.StudyError, FileNotFoundError) as error:
        parser.error(f"{error} The README has the studies to run.")


if __name__ == "__main__":
    main()
