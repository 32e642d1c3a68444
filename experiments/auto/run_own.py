"""Run jaxode's algorithms on every cell.

    python experiments/auto/run_own.py auto experiments/auto/results/auto.csv

One program serves a whole suite: each trial picks its function and its instance.
"""

import argparse
import csv
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from cells import CELLS, COLUMNS, FIRST_INSTANCE, LEVELS, Cell

import jaxode
from jaxode import pure
from jaxode._compile.compiler import compiled
from jaxode.algorithms._defaults import default_algorithm


@functools.cache
def suite(name: str, dim: int, first_instance: int) -> tuple[Any, ...]:
    """The formulas, and for each its data and its minimum, stacked over 15 instances."""
    instances = range(first_instance, first_instance + 15) if name == "bbob" else [None] * 15
    table = [
        [jaxode.functions.get(id, dim, instance=instance) for instance in instances]
        for id in jaxode.functions.ids(name)
    ]
    data = [jax.tree.map(lambda *each: np.stack(each), *(f.data for f in row)) for row in table]
    minima = np.array([[f.f_opt for f in row] for row in table])
    return [row[0].formula for row in table], data, minima, table[0][0].bounds


def all_trials(
    formulas: list, bounds: Any, algorithm: Any, data: Any, minima: Any, budget: Any, runs: Any
) -> Any:
    def one_trial(index: Any, errors: Any) -> Any:
        number, run = index % len(formulas), index // len(formulas)
        own, minimum = jax.tree.map(lambda stack: stack[run], data), minima[number, run]
        branches = [lambda x, f=f, d=d: f(x, d, None) for f, d in zip(formulas, own, strict=True)]

        def step(state: Any) -> Any:
            batch = pure.ask(algorithm, state)
            return pure.tell(algorithm, state, batch, jax.lax.switch(number, branches, batch.points))

        key = jax.random.key(index)
        state = pure.init(algorithm, key, bounds, max_evals=budget, target=minimum + LEVELS[-1])
        return errors.at[number, run].set(jax.lax.while_loop(lambda s: ~s.done, step, state).fun - minimum)

    return jax.lax.fori_loop(0, runs * len(formulas), one_trial, minima * 0)


def final_errors(algorithm: Any, cell: Cell, first_instance: int = FIRST_INSTANCE) -> np.ndarray:
    """With a row for each function and a column for each run."""
    formulas, data, minima, bounds = suite(cell.suite, cell.dim, first_instance)
    algorithm = jax.tree.map(np.float64, algorithm.fitted(cell.dim, cell.budget))
    args = (algorithm, data, minima, np.int32(cell.budget), np.int32(cell.own_runs))
    with jax.enable_x64(True):
        function = functools.partial(all_trials, formulas, bounds)
        program = compiled((cell.suite, cell.dim), function, args, jax.devices()[:1], one_core=True)
        return np.asarray(program(*args))[:, : cell.own_runs]


def main(name: str, path: Path) -> None:
    with path.open("w", newline="", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for cell in CELLS:
            algorithm = (
                default_algorithm(cell.dim, cell.budget) if name == "default" else jaxode.algorithms.get(name)
            )
            for (row, run), error in np.ndenumerate(final_errors(algorithm, cell)):
                writer.writerow([*cell[:3], name, row + 1, run, f"{error:.4g}"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithm", help='a name, or "default"')
    parser.add_argument("csv", type=Path)
    options = parser.parse_args()
    main(options.algorithm, options.csv)
