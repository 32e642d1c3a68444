"""The ODE paper's tables, figures and findings.

python -m experiments.ode2008.summarize [results/ode2008]
"""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.summaries import command, figures, measures, tables
from experiments.summaries.command import Findings, Reader
from experiments.summaries.measures import where

PUBLISHED = Path(__file__).parent / "published"
SERIES = ("table4", "table5", "table6", "populations", "strategies", "jump_rates")
STRATEGIES = ("rand/1/bin", "rand/1/exp", "rand/2/exp", "rand/2/bin")
SAMPLES = ("f1", "f2", "f6", "f8")
HARD, EASY = (5, 8, 22, 31, 51), (7, 41, 56)  # as the paper discusses Fig. 2
SETTINGS = ["population_size", "strategy", "jump_rate"]


def figure1(folder: Path) -> Figure:
    results = tables.finished(folder / "table4")
    figure, panels = figures.panels(SAMPLES, 4, "Evaluations", "Median error")
    for axes, name in zip(panels, SAMPLES, strict=True):
        figures.draw_convergence(axes, results, f"ode2008/{name}", {"DE": "DE", "ODE": "ODE"}, "median")
    return figures.with_legend(figure)


def success_performance(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each function and a column for each jump rate, where 0 is DE. NaN is never solved."""
    table = table.assign(
        number=measures.numbers(table),
        jump_rate=table["jump_rate"].fillna(0),
        performance=table["evaluations"] / table["success_rate"],
    )
    return table.pivot(index="number", columns="jump_rate", values="performance")


def figure2(folder: Path) -> Figure:
    performance = success_performance(tables.of_study("jump_rates", "evaluations")(folder))
    shown = (*HARD, *EASY)
    rounded = tables.of_study("rounded_series", "evaluations")(folder)
    performance.loc[56] = success_performance(_same_settings(rounded, ["jump_rate"])).loc[56]
    titles = [f"f{number}" + (", rounded target" if number == 56 else "") for number in shown]
    figure, panels = figures.panels(
        titles, 4, "Jump rate (0 is DE; x: never solved)", "Success performance, thousands"
    )
    for axes, number in zip(panels, shown, strict=True):
        curve = performance.loc[number]
        axes.plot(curve / 1000, "o-")
        unsolved = curve.index[curve.isna()]
        axes.plot(unsolved, [0.97] * len(unsolved), "x", transform=axes.get_xaxis_transform())
        axes.set(xlim=(-0.03, 0.63), ylim=(0, 1.1 * curve.max() / 1000))
    return figure


def _same_settings(rounded: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """The rows of rounded_series that belong to the series which sweeps `swept`."""
    rows = rounded[rounded[[name for name in SETTINGS if name not in swept]].isna().all(axis=1)]
    if swept == ["jump_rate"]:
        return rows[rows["jump_rate"].notna() | (rows["algorithm"] == "DE")]
    return rows.dropna(subset=swept)


def with_rounded_targets(read: Reader, series: str) -> pd.DataFrame:
    """A series with our rows for six functions replaced by those that ran to rounded targets."""
    exact = read(series)
    swept = [name for name in SETTINGS if name in exact]
    is_basic = series in ("table4", "table5")
    rounded = read("rounded_targets") if is_basic else _same_settings(read("rounded_series"), swept)
    keys = [*tables.CELL, *swept]
    replaced = exact.filter(regex="^published_").join(exact[keys]).merge(rounded.filter(regex="^(?!publ)"))
    return pd.concat([exact, replaced]).drop_duplicates(keys, keep="last").sort_values(keys)


def _pair(table: pd.DataFrame, **settings: object) -> tuple[pd.DataFrame, pd.DataFrame]:
    return where(table, algorithm="DE", **settings), where(table, algorithm="ODE", **settings)


def _accelerations(name: str, rows: pd.DataFrame) -> Findings:
    yield f"{name}, acceleration", measures.acceleration(rows)
    yield f"{name}, published median", f"({rows['published_acceleration_rate'].median():.2f})"


def _near_published(rows: pd.DataFrame) -> str:
    rows = rows.dropna(subset="published_evaluations")
    return measures.share((rows["evaluations"] / rows["published_evaluations"]).between(0.8, 1.2))


def _dimensions(table4: pd.DataFrame, table5: pd.DataFrame) -> Findings:
    de, ode = _pair(table4)
    yield from _accelerations("Table IV", ode)
    yield "Table IV, faster and slower", measures.faster_and_slower(ode, de)
    yield "Table IV, success", measures.success(de, ode)
    yield "Table IV, evaluations within 20%", f"{_near_published(de)} and {_near_published(ode)}"
    de, ode = _pair(table5)
    yield "Table V, faster and slower", measures.faster_and_slower(ode, de)
    is_doubled = ode["dim"] == ode.groupby("function")["dim"].transform("max")
    yield from _accelerations("Table V at D/2", ode[~is_doubled])
    yield from _accelerations("Table V at 2D", ode[is_doubled])


def _settings(table6: pd.DataFrame, populations: pd.DataFrame, strategies: pd.DataFrame) -> Findings:
    yield from _accelerations("RDE", where(table6, algorithm="RDE"))
    for size in (50, 200):
        de, ode = _pair(populations, population_size=size)
        # The paper leaves f33 out of its mean for 50 members.
        yield from _accelerations(f"{size} members", ode[(measures.numbers(ode) != 33) | (size != 50)])
        yield f"{size} members, success", measures.success(de, ode)
    for strategy in STRATEGIES:
        yield from _accelerations(strategy, where(strategies, algorithm="ODE", strategy=strategy))


def _jump_rates(table: pd.DataFrame) -> Findings:
    performance = success_performance(table).drop(columns=0).dropna(how="all")
    best = performance.idxmin(axis=1)
    published = pd.read_csv(PUBLISHED / "jump_rate.csv", index_col="function")["best_jump_rate"]
    yield "Best jump rate, mean", f"{best.mean():.2f}"
    yield "Best jump rate, within 0.1 of Table IX", measures.share((best - published).dropna().abs() < 0.11)
    rise = (performance[0.6] / performance.min(axis=1))[list(HARD)]
    yield "Fig. 2, at 0.6 over the best", ", ".join(f"{one:.1f}" for one in rise)


def _series(read: Reader) -> Findings:
    yield from _dimensions(read("table4"), read("table5"))
    yield from _settings(read("table6"), read("populations"), read("strategies"))
    yield from _jump_rates(read("jump_rates"))


def findings(read: Reader) -> Findings:
    yield from _series(read)
    for name, figure in _series(partial(with_rounded_targets, read)):
        yield f"With rounded targets, {name}", figure
    ode = where(read("table4"), algorithm="ODE")
    for name in SAMPLES:
        yield (
            f"Fig. 1, {name}",
            measures.with_interval(ode.loc[f"ode2008/{name}", 30], "acceleration_rate", 2),
        )
    unrepaired = read("table6_unrepaired")
    ratios = unrepaired["evaluations"] / unrepaired["published_evaluations"]
    yield "Without repair, ours over the published", f"{ratios.min():.2f} to {ratios.max():.2f}"
    table10 = read("table10")
    for name in ("DE", "FADE"):
        yield f"Table X, ODE against {name}", measures.tally(where(table10, algorithm=name), mirrored=True)
    yield (
        "Table X, FADE near the published",
        measures.share(measures.agrees(where(table10, algorithm="FADE"))),
    )
    yield from measures.audit_findings(read, "ODE")
    audited = where(read("audit-details"), algorithm="ODE").loc[[f"ode2008/{name}" for name in SAMPLES]]
    for column in ("gain_shifted", "gain_rotated"):
        yield f"Audit of Fig. 1's functions, {column}", ", ".join(f"{gain:.2f}" for gain in audited[column])


FILES = {
    **{
        f"{name}.csv": tables.of_study(name, "evaluations")
        for name in (*SERIES, "table6_unrepaired", "rounded_targets", "rounded_series")
    },
    "table10.csv": tables.of_study("table10", "error"),
    **tables.of_audit("audit"),
    "figure1.png": figure1,
    "figure2.png": figure2,
}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
