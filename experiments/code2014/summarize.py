"""The CODE paper's tables, figure and findings.

python -m experiments.code2014.summarize [results/code2014]
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.code2014 import monte_carlo
from experiments.summaries import command, figures, measures, tables
from experiments.summaries.command import Findings, Reader
from experiments.summaries.measures import where

TARGET_AT_D10 = 1e-5
shares = cache(monte_carlo.shares)


def figure1(_: Path) -> Figure:
    titles = [reading[0].upper() + reading[1:] for reading in monte_carlo.READINGS]
    figure, panels = figures.panels(titles, 2, "Dimension (x: published)", "Closest, % of runs")
    published = {"centroid": (54.85, 55.14), "min-max": (39.62, 39.34), "random": (5.52, 5.52)}
    for axes, reading in zip(panels, monte_carlo.READINGS, strict=True):
        rows = shares()[shares()["reading"] == reading]
        for scheme in monte_carlo.SCHEMES:
            (line,) = axes.semilogx(rows["dim"], rows[scheme], label=scheme)
            axes.plot((200, 1000), published[scheme], "x", color=line.get_color())
        axes.set_ylim(0, 100)
    return figures.with_legend(figure)


def _lowest_means(table: pd.DataFrame, floor: float = -np.inf) -> str:
    """On how many functions each algorithm has the lowest mean. Ties count for all, as in Table V."""
    means = table.assign(mean=table["mean"].clip(lower=floor))
    is_lowest = means["mean"] == means.groupby("function")["mean"].transform("min")
    counts = is_lowest.groupby(means["algorithm"], sort=False).sum()
    return ", ".join(
        f"{name} {count}" for name, count in counts.sort_values(ascending=False, kind="stable").items()
    )


def _within_two_standard_errors(rows: pd.DataFrame) -> pd.Series:
    """Of the difference from the published mean. Errors under the target count as 0."""
    ours, theirs = (rows[name].where(rows[name] > TARGET_AT_D10, 0) for name in ("mean", "published_mean"))
    noise = np.hypot(rows["std"], rows["published_std"].fillna(0)) / np.sqrt(rows["trials"])
    return (ours - theirs).abs() <= 2 * noise


def _at_d100(table: pd.DataFrame) -> Findings:
    yield "D 100, lowest mean", _lowest_means(table)
    yield "D 100, published lowest mean", _lowest_means(table.assign(mean=table["published_mean"]))
    tallies = (measures.tally(where(table, algorithm=one), mirrored=True) for one in ("DE", "ODE"))
    yield "D 100, CODE against DE and ODE", " and ".join(tallies)
    for name in ("CODE", "DE", "ODE"):
        rows = where(table, algorithm=name)
        yield f"D 100, {name} near the published", measures.share(measures.agrees(rows))
        yield f"{name} on F1", measures.with_interval(rows.loc["code2014/f1", 100])


def findings(read: Reader) -> Findings:
    for row in read("monte_carlo").query("dim == 200").itertuples(index=False):
        yield f"Fig. 1 at D 200, {row.reading}", " / ".join(f"{share:.0f}" for share in row[2:])
    d10, longer = read("d10"), read("d10_stated_budget")
    rivals = d10[d10["algorithm"] != "CODE"]
    yield "D 10, lowest mean", _lowest_means(d10, TARGET_AT_D10)
    yield "D 10, with CODE's stated budget", _lowest_means(pd.concat([longer, rivals]), TARGET_AT_D10)
    yield "D 10, CODE against SaDE", measures.tally(where(d10, algorithm="SaDE"), mirrored=True)
    is_near = _within_two_standard_errors(rivals)
    yield "D 10, rivals within two standard errors", measures.share(is_near)
    far = (f"{one.algorithm} on {one.function.split('/')[1]}" for one in rivals[~is_near].itertuples())
    yield "D 10, the other rivals", ", ".join(far)
    yield from _at_d100(read("d100"))
    yield from measures.audit_findings(read, "CODE")


FILES = {
    "monte_carlo.csv": lambda _: shares(),
    "d100.csv": tables.of_study("d100", "error"),
    "d10.csv": tables.of_study("d10", "error"),
    "d10_stated_budget.csv": tables.of_study("d10_stated_budget", "error", "CODE on"),
    **tables.of_audit("audit"),
    "figure1.png": figure1,
}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
