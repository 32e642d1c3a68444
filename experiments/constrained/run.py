"""An algorithm on cec2006 and cec2020rw, at the competitions' budgets. A run stops once it succeeds.

python experiments/constrained/run.py [ALGORITHM] [--trials 25]
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxode

RESULTS = Path(__file__).with_name("results")
# f20 has no known feasible point, and the competition leaves it out.
PROBLEMS = [f"cec2006/f{n}" for n in range(1, 25) if n != 20] + [f"cec2020rw/f{n}" for n in range(15, 34)]


def measure(problem: str, algorithm: str, trials: int) -> dict[str, object]:
    f = jaxode.functions.get(problem)
    found = jaxode.minimize(
        f,
        algorithm=algorithm,
        trials=trials,
        max_evals=jaxode.functions.describe(problem).budget,
        target_error=1e-4 if problem.startswith("cec2006") else 1e-6 * abs(f.f_opt),
    ).trials
    return {
        "problem": problem,
        "runs": trials,
        "feasible": (found.violation == 0).sum(),
        "successes": found.success.sum(),
        "median_evals": pd.Series(found.nfev[found.success]).median(),
        "median_error": pd.Series(found.error[found.violation == 0]).median(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithm", nargs="?", default="auto")
    parser.add_argument("--trials", type=int, default=25)
    options, rows = parser.parse_args(), []
    for problem in PROBLEMS:
        rows.append(measure(problem, options.algorithm, options.trials))
        print(*rows[-1].values(), flush=True)
        pd.DataFrame(rows).to_csv(RESULTS / f"{options.algorithm}.csv", index=False, float_format="%.7g")


if __name__ == "__main__":
    main()
