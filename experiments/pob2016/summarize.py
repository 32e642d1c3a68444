"""The DE-POB paper's table, figures and findings.

python -m experiments.pob2016.summarize [results/pob2016]
"""

from functools import cache
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxode
from experiments.pob2016.survivors import survivors_by_jump
from experiments.summaries import command, figures, measures, tables
from experiments.summaries.command import Findings, Reader
from experiments.summaries.measures import where

ALGORITHMS = ("DE-POB", "DE-RPO", "ODE")
WINDOW = 50  # the jumps that count as the first, and as the last


@cache
def survivors(folder: Path) -> pd.DataFrame:
    """The study's own trials, run again from their seeds, over the jumps that all of them make."""
    trials, parts = tables.finished(folder / "cec2014").trials, []
    for name in ("cec2014/f10", "cec2014/f13", "cec2014/f28"):
        own = where(trials, function=name, algorithm="DE-POB")
        dim, seed, budget = map(int, own[["dim", "seed", "nfev"]].iloc[0])
        function = jaxode.functions.get(name, dim)
        counts = survivors_by_jump(function, trials=len(own), seed=seed, max_evals=budget).dropna()
        spread = {"mean": counts.mean(axis=1), "std": counts.std(axis=1)}
        parts.append(pd.DataFrame({"function": name, "jump": counts.index, **spread}).round(2))
    return pd.concat(parts)


def figure6(folder: Path) -> Figure:
    groups = survivors(folder).groupby("function")
    titles = [name.split("/")[1] for name, _ in groups]
    figure, panels = figures.panels(titles, 3, "Jump", "Survivors: mean, one std")
    for axes, (_, rows) in zip(panels, groups, strict=True):
        axes.plot(rows["jump"], rows["mean"], linewidth=1)
        band = rows["mean"] - rows["std"], rows["mean"] + rows["std"]
        axes.fill_between(rows["jump"], *band, alpha=0.2, linewidth=0)
        axes.set_ylim(bottom=0)
    return figure


def figure7(folder: Path) -> Figure:
    results, names = tables.finished(folder / "cec2014"), ("f5", "f8", "f12", "f20", "f24", "f29")
    figure, panels = figures.panels(names, 3, "Evaluations", "Mean error")
    for axes, name in zip(panels, names, strict=True):
        figures.draw_convergence(axes, results, f"cec2014/{name}", {one: one for one in ALGORITHMS})
    return figures.with_legend(figure)


def findings(read: Reader) -> Findings:
    table = read("cec2014")
    for name in ALGORITHMS:
        rows = where(table, algorithm=name)
        yield f"{name}, errors near the published", measures.share(measures.agrees(rows))
        if name != "DE-POB":
            yield f"DE-POB against {name}", measures.tally(rows, mirrored=True)
    yield "ODE on f2", measures.with_interval(where(table, algorithm="ODE").loc["cec2014/f2", 100])
    for name, rows in read("survivors").groupby("function"):
        first, last = rows["mean"].head(WINDOW).mean(), rows["mean"].tail(WINDOW).mean()
        yield f"Survivors on {name}, first and last {WINDOW} jumps", f"{first:.1f} to {last:.1f}"
    yield from measures.audit_findings(read, "DE-POB")


FILES = {
    "cec2014.csv": tables.of_study("cec2014", "error"),
    "survivors.csv": survivors,
    **tables.of_audit("audit"),
    "figure6.png": figure6,
    "figure7.png": figure7,
}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
