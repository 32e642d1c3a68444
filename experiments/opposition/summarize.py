"""Which scheme helps which host, and whether a use of opposition helps a modern DE.

python -m experiments.opposition.summarize [results/opposition]
"""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import false_discovery_control, mannwhitneyu, wilcoxon

from experiments.summaries import command
from experiments.summaries.command import Findings, Reader
from jaxode import study

HOSTS = ("DE", "L-SHADE", "PSO", "GWO")
LEVEL, SOLVED = 0.05, 1e-8
_LABEL = re.compile(r"(?P<host>.+)\+ \(opposition=(?P<scheme>.+)\)")

Errors = dict[str, dict[str, np.ndarray]]


def errors_in(folder: Path) -> Errors:
    """Each algorithm's errors on each function."""
    trials, errors = study.load(folder).trials, {}
    for (algorithm, function), rows in trials.groupby(["algorithm", "function"], sort=False):
        errors.setdefault(algorithm, {})[function] = np.where(rows.error > SOLVED, rows.error, 0)
    return errors


def compared(errors: Errors, algorithm: str, rival: str) -> dict[str, float]:
    """Wins and losses by a rank-sum test on each function, and a signed-rank test of the chances over them.

    A function's chance is that of ending with a lower error than the rival, with a tie as a half.
    """
    chances, is_clear = [], []
    for function, others in errors[rival].items():
        own = errors[algorithm][function]
        test = mannwhitneyu(own, others)
        chances.append(1 - test.statistic / (len(own) * len(others)))
        is_clear.append(test.pvalue < LEVEL)
    lead = np.array(chances) - 0.5
    return {
        "wins": np.sum((lead > 0) & is_clear),
        "losses": np.sum((lead < 0) & is_clear),
        "chance": np.mean(chances),
        "p": wilcoxon(lead).pvalue if lead.any() else 1.0,
    }


@functools.cache
def schemes(folder: Path) -> pd.DataFrame:
    """`p` is adjusted for the share of false discoveries among all comparisons of one budget."""
    rows = []
    for budget in ("short", "full"):
        errors = errors_in(folder / budget)
        for label in filter(None, map(_LABEL.fullmatch, errors)):
            for against, rival in (
                ("host", label["host"]),
                ("random", f"{label['host']}+ (opposition=random)"),
            ):
                if rival != label[0]:
                    found = compared(errors, label[0], rival)
                    rows.append({"budget": budget, **label.groupdict(), "against": against, **found})
    table = pd.DataFrame(rows)
    return table.assign(p=table.groupby("budget").p.transform(false_discovery_control))


def audit(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "audit" / "audit.csv")
    names = table.algorithm.str.extract(_LABEL)
    return names.join(table[["gain", "gain_shifted", "centre", "verdict"]]).dropna(subset="host")


def uses(name: str, folder: Path) -> pd.DataFrame:
    """Each entrant of `tuning` or `judging` against its host."""
    rows = []
    for budget, part in (("short", folder / name / "short"), ("full", folder / name)):
        errors = errors_in(part)
        for algorithm in (label for label in errors if "(" in label):
            host = algorithm.partition("+")[0] if name == "judging" else "L-SHADE"
            rows.append(
                {"budget": budget, "host": host, "use": algorithm, **compared(errors, algorithm, host)}
            )
    return pd.DataFrame(rows)


def helps(table: pd.DataFrame) -> pd.Series:
    """For each budget, host and scheme: whether it is clearly ahead of both the host and random points."""
    is_ahead = (table.chance > 0.5) & (table.p < LEVEL)
    return is_ahead.groupby([table.budget, table.host, table.scheme], sort=False).sum() == 2


def _draw_panel(axes: Axes, title: str, cells: pd.DataFrame, rows: list[str]) -> None:
    shades = cells.pivot(index="scheme", columns="host", values="shade").reindex(rows, columns=HOSTS)
    # The range is wider than the data, so that black text stays legible on the darkest cell.
    axes.imshow(shades.to_numpy(float).clip(-1, 1), cmap="RdBu", vmin=-1.7, vmax=1.7, aspect="auto")
    for cell in cells.itertuples():
        place = HOSTS.index(cell.host), rows.index(cell.scheme)
        box = {"fill": False, "linewidth": 0.8, "pad": 1.5} if cell.is_marked else None
        axes.text(*place, cell.text, ha="center", va="center", fontsize=9, bbox=box)
    axes.set_xticks(range(len(HOSTS)), HOSTS)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0, labelsize=10, labeltop=True, labelbottom=False)
    axes.set_title(title, fontsize=10)


def figure(folder: Path) -> Figure:
    table, audited, panels = schemes(folder), audit(folder), {}
    marked, table = helps(table), table[table.against == "host"]
    for budget, evaluations in (("short", "10,000"), ("full", "100,000")):
        rows = table[table.budget == budget]
        panels[f"CEC 2017, {evaluations} evaluations\nfunctions won : lost against the host"] = rows.assign(
            shade=(rows.wins - rows.losses) / 29,
            text=rows.wins.astype(str) + " : " + rows.losses.astype(str),
            is_marked=[marked[budget, row.host, row.scheme] for row in rows.itertuples()],
        )
    panels["Centred functions\ngain over the host as given → moved"] = audited.assign(
        shade=np.log2(audited.gain_shifted),
        text=[f"{row.gain:.1f} → {row.gain_shifted:.1f}" for row in audited.itertuples()],
        is_marked=audited.verdict == "real",
    )
    order = table.groupby("scheme").chance.mean().sort_values(ascending=False).index.tolist()
    drawn = Figure(figsize=(12.5, 8.2), layout="constrained")
    for axes, (title, cells) in zip(drawn.subplots(1, 3, sharey=True), panels.items(), strict=True):
        _draw_panel(axes, title, cells, order)
    drawn.supxlabel(
        "Blue is better than the bare host and red is worse; on the right, with the optimum moved. "
        "A frame marks a scheme that helps; on the right, the audit's verdict 'real'.",
        fontsize=9,
    )
    return drawn


def findings(read: Reader) -> Findings:
    marked = helps(read("schemes")).sort_index()
    for host in HOSTS:
        names = [marked[budget, host].loc[lambda own: own].index for budget in ("short", "full")]
        cells = (", ".join(f"`{name}`" for name in own) or "None" for own in names)
        yield host, f"| {host} | {' | '.join(cells)} |"
    for (budget, host), rows in read("judging").groupby(["budget", "host"], sort=False):
        cells = (f"{r.wins} : {r.losses}, {r.chance:.2f}{'*' * (r.p < LEVEL)}" for r in rows.itertuples())
        yield f"{host}, {budget}", f"| {budget.title()} | {host} | {' | '.join(cells)} |"


FILES = {
    "schemes.csv": schemes,
    "audit.csv": audit,
    "schemes.png": figure,
    "tuning.csv": functools.partial(uses, "tuning"),
    "judging.csv": functools.partial(uses, "judging"),
}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
