"""The figures that the papers' READMEs quote, as text, from rows of the compact tables."""

import numpy as np
import pandas as pd
from scipy import stats

from experiments.summaries.command import Findings, Reader

_Z = stats.norm.ppf(0.975)


def where(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    """The rows with these values, indexed by function and dimension."""
    for name, value in values.items():
        table = table[table[name].isna() if value is None else table[name] == value]
    return table.set_index(["function", "dim"], drop=False).rename_axis([None, None])


def numbers(rows: pd.DataFrame) -> pd.Series:
    return rows["function"].str.extract(r"/f(\d+)", expand=False).astype(int)


def listed(rows: pd.DataFrame) -> str:
    return ", ".join(f"f{number}" for number in numbers(rows).unique()) or "none"


def share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}"


def _margin_of_mean(margins: pd.Series) -> float:
    """The functions are fixed and their trials independent, so the margins add in squares."""
    return float(np.linalg.norm(margins) / len(margins))


def acceleration(rows: pd.DataFrame) -> str:
    """The mean with its margin, and the median, over the functions that the baseline solves too."""
    rows = rows.dropna(subset="acceleration_rate")
    margins = (rows["acceleration_rate_high"] - rows["acceleration_rate_low"]).fillna(0) / 2
    rates = rows["acceleration_rate"]
    return f"{rates.mean():.2f} ± {_margin_of_mean(margins):.2f} ({rates.median():.2f})"


def success(*algorithms: pd.DataFrame) -> str:
    """Each one's mean success rate, and the largest of their margins, rounded up."""
    rates = [rows["success_rate"] for rows in algorithms]
    margin = max(
        _margin_of_mean(_Z * np.sqrt(rate * (1 - rate) / rows["trials"]))
        for rate, rows in zip(rates, algorithms, strict=True)
    )
    return " and ".join(f"{rate.mean():.2f}" for rate in rates) + f", ± {np.ceil(100 * margin) / 100:.2f}"


def faster_and_slower(rows: pd.DataFrame, baseline: pd.DataFrame) -> str:
    """By mean evaluations, as the ODE paper counts: solving a function beats never solving it."""
    ours, theirs = (one["evaluations"].fillna(np.inf) for one in (rows, baseline))
    return f"{sum(ours < theirs)} and {sum(ours > theirs)}"


def tally(rows: pd.DataFrame, mirrored: bool = False) -> str:
    """Win/tie/loss against the baseline; `mirrored` gives the baseline's."""
    order = ("win", "tie", "loss")[:: -1 if mirrored else 1]
    return "/".join(str(sum(rows["outcome"] == outcome)) for outcome in order)


def short(value: float) -> str:
    """Two or three digits, with an exponent free of padding: 0.39, 1450, 2.6e4."""
    if value == 0 or 0.01 <= abs(value) < 1e4:
        return np.format_float_positional(value, 2 if abs(value) < 1 else 3, fractional=False, trim="-")
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def with_interval(row: pd.Series, column: str = "mean", digits: int | None = None) -> str:
    values = row[[column, f"{column}_low", f"{column}_high"]]
    return "{} [{}, {}]".format(*(short(one) if digits is None else f"{one:.{digits}f}" for one in values))


def agrees(rows: pd.DataFrame, factor: float = 2, floor: float = 1e-8) -> pd.Series:
    """Whether each mean error is within `factor` of the published one. All under `floor` are alike."""
    rows = rows.dropna(subset="published_mean")
    ratio = rows["mean"].abs().clip(lower=floor) / rows["published_mean"].abs().clip(lower=floor)
    return ratio.between(1 / factor, factor)


def audit_findings(read: Reader, algorithm: str) -> Findings:
    verdicts = read("audit")
    row = verdicts[verdicts["algorithm"] == algorithm].iloc[0]
    yield f"Audit of {algorithm}", row["verdict"]
    for column in ("gain", "gain_shifted", "gain_rotated", "gain_over_random"):
        if not np.isnan(row[column]):
            yield f"Audit of {algorithm}, {column}", with_interval(row, column, digits=2)
