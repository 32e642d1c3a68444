"""The GODE paper's tables, figure and findings.

python -m experiments.gode2009.summarize [results/gode2009]
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.summaries import command, figures, measures, tables
from experiments.summaries.command import Findings, Reader
from experiments.summaries.measures import where

LAST_SHIFTED = 6  # F7 to F11 have their optimum at the origin


def scalability_figure(folder: Path) -> Figure:
    table = tables.of_study("scalability", "error")(folder)
    groups = table.groupby(measures.numbers(table))
    figure, panels = figures.panels([f"F{number}" for number, _ in groups], 4, "Dimension", "")
    figure.supylabel("log10 of the mean error (0 is drawn at -308)", fontsize=10)
    for axes, (_, rows) in zip(panels, groups, strict=True):
        de, gode = where(rows, algorithm="DE"), where(rows, algorithm="GODE")
        curves = {"DE": de["mean"], "GODE": gode["mean"], "GODE, published": gode["published_mean"]}
        for (label, errors), style in zip(curves.items(), ("o-", "o-", "x--"), strict=True):
            axes.plot(de["dim"], np.log10(errors.clip(lower=1e-308)), style, label=label)
        axes.set(xscale="log", xticks=de["dim"], xticklabels=de["dim"])
        axes.minorticks_off()
    return figures.with_legend(figure)


def findings(read: Reader) -> Findings:
    gode = where(read("scalability"), algorithm="GODE")
    is_shifted = measures.numbers(gode) <= LAST_SHIFTED
    for name, rows in (("F1 to F6", gode[is_shifted]), ("F7 to F11", gode[~is_shifted])):
        yield f"{name}, errors near the published", measures.share(measures.agrees(rows))
        yield f"{name}, GODE against DE", measures.tally(rows)
        ends = rows.groupby("function")["mean"].agg(["first", "last"])
        yield f"{name}, larger error at D 500 than at D 50", measures.share(ends["last"] > ends["first"])
    de = where(read("scalability"), algorithm="DE")
    yield "DE on F1 at D 50", measures.short(de.loc[("isda2009/f1", 50), "mean"])
    for number in (1, 7):
        yield f"F{number} at D 50", measures.with_interval(gode.loc[f"isda2009/f{number}", 50])
    population = read("population")
    own_size = population[population["population_size"] == "D"]
    yield "F7 with D members", ", ".join(map(measures.short, own_size["mean"]))
    yield from measures.audit_findings(read, "GODE")
    audited = where(read("audit-details"), algorithm="GODE")
    at_origin = audited[measures.numbers(audited) > LAST_SHIFTED]
    for column in ("gain", "gain_shifted"):
        yield (
            f"Audit on F7 to F11, {column}",
            " to ".join(map(measures.short, at_origin[column].agg(["min", "max"]))),
        )


FILES = {
    "scalability.csv": tables.of_study("scalability", "error"),
    "population.csv": tables.of_study("population", "error"),
    **tables.of_audit("scalability/audit"),
    "scalability.png": scalability_figure,
}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
