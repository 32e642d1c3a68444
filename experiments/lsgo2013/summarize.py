"""The milestone's mean errors beside the published ones.

python -m experiments.lsgo2013.summarize [results/lsgo2013]
"""

from pathlib import Path

import pandas as pd

import jaxode
from experiments.summaries import command
from experiments.summaries.command import Findings, Reader
from jaxode import study

WINNERS = Path(jaxode.__file__).parent / "study" / "_analysis" / "winners.csv"
OURS = ["CC-random-SHADE", "CC-RDG-CMA-ES"]
PUBLISHED = [("MOS", 120_000), ("MOS", 3_000_000), ("SHADE-ILS", 3_000_000)]


def milestone(folder: Path) -> pd.DataFrame:
    """Papers report the value as the error, also on f14, whose minimum is unknown."""
    return study.load(folder / "milestone").trials[["function", "algorithm", "trial", "value"]]


def findings(read: Reader) -> Findings:
    means = read("milestone").groupby(["function", "algorithm"], sort=False)["value"].mean()
    published = pd.read_csv(WINNERS).set_index(["function", "algorithm", "budget"])["mean"]
    for function in means.index.unique("function"):
        errors = [means[function, name] for name in OURS]
        errors += [published.get((function, *column)) for column in PUBLISHED]
        cells = ("" if error is None else f"{error:.2e}" for error in errors)
        yield function, f"| {function.partition('/')[2]} | {' | '.join(cells)} |"


FILES = {"milestone.csv": milestone}

if __name__ == "__main__":
    command.main(__file__, FILES, findings)
