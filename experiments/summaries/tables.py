"""Compact tables of result folders, with a row for each function, dimension and algorithm."""

import re
from pathlib import Path

import pandas as pd

from experiments.summaries.command import Maker
from jaxode import study

CELL = ["function", "dim", "algorithm"]
_SETTINGS = ["population_size", "strategy", "jump_rate", "central_fraction"]
_COLUMNS = {
    "evaluations": [
        *("success_rate", "evaluations", "evaluations_low", "evaluations_high"),
        *("acceleration_rate", "acceleration_rate_low", "acceleration_rate_high"),
        *("published_success_rate", "published_evaluations", "published_acceleration_rate"),
    ],
    "error": ["mean", "mean_low", "mean_high", "std", "median", "published_mean", "published_std"],
}


def finished(folder: Path, part: str = "") -> study.Results:
    """A study that has all its cells, or all whose name holds the pattern `part`, such as "D=10,"."""
    results = study.load(folder)
    missing = [cell for cell in results.missing if re.search(part, cell)]
    if missing:
        raise study.StudyError(f"{folder} lacks {len(missing)} cells, such as {missing[0]}. Run it again.")
    return results


def compact(results: study.Results, measure: str) -> pd.DataFrame:
    """`outcome` is the test against the baseline. Swept settings move from the label to columns."""
    table = results.summary().filter([*CELL, *_SETTINGS, "trials", *_COLUMNS[measure]])
    tests = results.comparisons(measure)[[*CELL, "adjusted_p_value", "outcome"]]
    table = table.merge(tests, how="left") if len(tests) else table
    return table.assign(algorithm=table["algorithm"].str.split().str[0])


def of_study(name: str, measure: str, part: str = "") -> Maker:
    return lambda folder: compact(finished(folder / name, part), measure)


def of_audit(name: str) -> dict[str, Maker]:
    """The two tables that `jaxode audit` wrote into the folder `name`."""

    def copy(file: str) -> Maker:
        def read(folder: Path) -> pd.DataFrame:
            finished(folder / name)
            return pd.read_csv(folder / name / file)

        return read

    return {file: copy(file) for file in ("audit.csv", "audit-details.csv")}
