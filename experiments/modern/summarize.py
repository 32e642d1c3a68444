"""Turn finished studies into the files in results/, and print the README's tables.

    python experiments/modern/summarize.py FOLDER [STUDY ...] [--lshade-table CSV]

FOLDER holds one result folder for each study, under the study's name, and minionpy.csv and budgets.csv.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import jaxode.study

RESULTS = Path(__file__).parent / "results"
CELL = ["function", "dim", "algorithm"]
FLOOR = 1e-8


def errors(trials: pd.DataFrame) -> pd.DataFrame:
    """Errors to the floor's resolution, so that trials in one local minimum tie whatever their last bits."""
    error = trials["error"].where(trials["error"] > FLOOR, 0).round(8)
    return trials[[*CELL, "trial"]].assign(error=error)


def spread(trials: pd.DataFrame) -> pd.DataFrame:
    columns = {"trials": "size", "mean": "mean", "std": "std", "median": "median"}
    return trials.groupby(CELL, sort=False)["error"].agg(**columns).reset_index()


def versus(trials: pd.DataFrame, baseline: str, others: list[str]) -> pd.DataFrame:
    """Rank-sum tests against the baseline, with Holm's correction over the functions."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trials.csv"
        trials[trials["algorithm"].isin([baseline, *others])].to_csv(path, index=False)
        return jaxode.study.compare([path], baseline=baseline).comparisons()


def number(functions: pd.Series) -> pd.Series:
    return functions.str.extract(r"/f(\d+)", expand=False).astype(int)


def show(rows: list[list], header: list[str]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def save(frame: pd.DataFrame, name: str) -> None:
    frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g", lineterminator="\n")


def listed(tests: pd.DataFrame, outcome: str) -> str:
    return ", ".join(f"F{n}" for n in number(tests.loc[tests["outcome"] == outcome, "function"])) or "-"


def peer(folder: Path, _: argparse.Namespace) -> None:
    theirs = errors(pd.read_csv(folder.parent / "minionpy.csv"))
    theirs["algorithm"] = "minionpy " + theirs["algorithm"]
    ours = errors(jaxode.study.load(folder).trials)
    trials, names = pd.concat([ours, theirs]), ours["algorithm"].unique()
    tests = [versus(trials, f"minionpy {name.split()[0]}", [name]) for name in names]
    save(spread(trials).merge(pd.concat(tests), how="left"), folder.name)
    rows = [
        [name, sum(one["outcome"] == "tie"), listed(one, "win"), listed(one, "loss")]
        for name, one in zip(names, tests, strict=True)
    ]
    show(rows, ["Algorithm", "No difference", "jaxode better", "minionpy better"])


def no_worse(ours: pd.DataFrame, published: pd.DataFrame) -> np.ndarray:
    """Whether each mean is within two standard errors of the highest that prints as the published one."""
    printed = published["mean_error"].to_numpy()
    rounding = np.where(printed > 0, 0.05 * 10 ** np.floor(np.log10(np.maximum(printed, FLOOR))), 0)
    noise = np.sqrt(
        ours["std"].to_numpy() ** 2 / ours["trials"].to_numpy() + published["std"].to_numpy() ** 2 / 51
    )
    return ours["mean"].to_numpy() <= printed + rounding + 2 * noise


def lshade_d30(folder: Path, options: argparse.Namespace) -> None:
    table = spread(errors(jaxode.study.load(folder).trials))
    if options.lshade_table:
        published = pd.read_csv(options.lshade_table).set_index("function").loc[number(table["function"])]
        table["no_worse_than_published"] = fine = no_worse(table, published)
        print(f"No worse on {fine.sum()} of {len(fine)}; worse on {list(table['function'][~fine])}\n")
    save(table, folder.name)


def lshade_archive(folder: Path, _: argparse.Namespace) -> None:
    table = spread(errors(jaxode.study.load(folder).trials))
    save(table, folder.name)
    rows = [
        [name, *(f"{one.mean:.4g} ({one.std:.3g})" for one in group.itertuples())]
        for name, group in table.groupby("algorithm", sort=False)
    ]
    show(rows, ["", *table["function"].unique()])


def tally(tests: pd.DataFrame) -> str:
    counts = "/".join(str(sum(tests["outcome"] == outcome)) for outcome in ("win", "tie", "loss"))
    excess = tests["effect_size"] - 0.5
    significant = excess.any() and stats.wilcoxon(excess).pvalue < 0.05
    return f"{counts}, {tests['effect_size'].mean():.2f}{'*' * bool(significant)}"


def opposition(folder: Path, _: argparse.Namespace) -> None:
    trials = errors(jaxode.study.load(folder).trials)
    names = trials["algorithm"].unique()
    bases = [name for name in names if "+" not in name]
    tests = pd.concat(versus(trials, base, [n for n in names if n.startswith(base + "+")]) for base in bases)
    save(spread(trials).merge(tests, how="left"), folder.name)
    tests["variant"] = tests["algorithm"].str.extract(r"([\w-]+)\)?$", expand=False)
    parts = {"All functions": tests}
    if tests["function"].str.startswith("cec2014").all():
        parts["Without F23 to F30"] = tests[number(tests["function"]) < 23]
    for title, part in parts.items():
        rows = [
            [variant, *(tally(own) if len(own := group[group["baseline"] == b]) else "-" for b in bases)]
            for variant, group in part.groupby("variant", sort=False)
        ]
        show(rows, [title, *bases])


def audit(folder: Path, _: argparse.Namespace) -> None:
    for name in ("audit.csv", "audit-details.csv"):
        shutil.copy(folder / name, RESULTS / name)


def adaptive_rate(folder: Path, _: argparse.Namespace) -> None:
    trials = jaxode.study.load(folder).trials
    cells = trials.assign(spent=trials["nfev"].where(trials["success"])).groupby(CELL, sort=False)
    table = cells.agg(
        trials=("trial", "size"), success_rate=("success", "mean"), evaluations=("spent", "mean")
    )
    save(table.reset_index(), folder.name)
    rates, evaluations = (table[column].unstack(sort=False) for column in ("success_rate", "evaluations"))
    evaluations = evaluations[(rates >= 0.5).all(axis=1)]
    rows = [
        [
            name,
            f"{rates[name].mean():.2f}",
            f"{stats.gmean(evaluations['DE'] / evaluations[name]):.2f}",
            ", ".join(id.split("/")[1] for id, _ in rates.index[rates["DE"] - rates[name] >= 0.5]) or "-",
        ]
        for name in rates
    ]
    speed = f"Speed-up over DE on the {len(evaluations)} functions that all solve in half their trials"
    show(rows, ["Algorithm", "Success rate", speed, "Success rate 0.5 or more below DE's"])


def budgets(folder: Path, _: argparse.Namespace) -> None:
    table = pd.read_csv(folder.with_suffix(".csv"))
    table = table.sort_values(["suite", "dim", "evals_per_dim", "algorithm", "population_size"])
    save(table, folder.name)
    kinds = ["default", "lshade", "jso", "lsrtde", "de"]

    def best(group: pd.DataFrame, kind: str) -> str:
        own = group[group["algorithm"] == kind].nlargest(1, "score")
        return f"{own['score'].item():.3f} ({own['population_size'].item()})" if len(own) else "-"

    rows = [
        [suite, dim, f"{dim * per_dim:,}", *(best(group, kind) for kind in kinds)]
        for (suite, dim, per_dim), group in table.groupby(["suite", "dim", "evals_per_dim"])
    ]
    show(rows, ["Suite", "D", "Budget", *kinds])


SUMMARIES = {
    "lshade_d30": lshade_d30,
    "lshade_archive": lshade_archive,
    "peer": peer,
    "opposition": opposition,
    "opposition_bbob": opposition,
    "audit": audit,
    "adaptive_rate": adaptive_rate,
    "budgets": budgets,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", default=list(SUMMARIES))
    parser.add_argument("--lshade-table", type=Path, help="columns function, mean_error, std")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*few trials")  # minionpy runs fewer on purpose
    for study in arguments.studies:
        print(f"## {study}\n")
        SUMMARIES[study](arguments.folder / study, arguments)
