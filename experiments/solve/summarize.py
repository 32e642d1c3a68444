"""Print the README's tables from results/runs.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

runs = pd.read_csv(Path(__file__).parent / "results" / "runs.csv")
# Where a run beat the stated minimum, its value takes that place.
lowest = np.minimum(runs.minimum, runs.groupby(["function", "dim"]).value.transform("min"))
runs["error"] = (runs.value - lowest) / np.maximum(1, lowest.abs())
runs["found"] = runs.error <= 1e-5
runs["digits"] = -np.log10(runs.error.clip(1e-12, 1))

print("| Variables | Method | Runs | Minima found | Median evaluations |\n|---|---|---|---|---|")
free = runs[runs.budget == 0]
for label, part in (("All", free), ("4 or more", free[free.dim >= 4])):
    for method, own in part.groupby("method"):
        print(f"| {label} | {method} | {len(own)} | {own.found.mean():.0%} | {own.evals.median():,.0f} |")

print("\n| Method | Runs | Minima found | Mean correct digits |\n|---|---|---|---|")
for method, own in runs[(runs.budget > 0) & (runs.dim <= 6)].groupby("method"):
    print(f"| {method} | {len(own)} | {own.found.mean():.0%} | {own.digits.mean():.1f} |")
