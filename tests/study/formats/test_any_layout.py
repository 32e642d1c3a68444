"""Random results in every layout, with extra columns, footers and odd names: read back equal, or refused."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from jaxode import study

pytestmark = pytest.mark.filterwarnings("ignore::jaxode.study.StudyWarning")

NAMES = [
    "DE/best/1",
    "jSO",
    "L-SHADE",
    "CMA-ES (IPOP)",
    "Ours, v2",
    "Müller",
    "3-ABC",
    "A",
    "PSO 2011",
    "GA_max",
]
SPELLINGS = {
    "function": ["function", "Func.", "Problem", "Test function", "No."],
    "algorithm": ["algorithm", "Method", "ALGO"],
    "trial": ["trial", "Run", "run_id", "seed"],
    "error": ["error", "Final error", "best_error", "Err"],
    "mean": ["Mean", "AVG", "Ave.", "Mean error", "average"],
    "std": ["Std", "STD.", "Std. Dev.", "SD", "StdDev"],
}
TRIALS = ("rows", "log", "run columns", "algorithm columns", "function columns", "matrices")
MEANS = ("long", "titles", "two rows", "two rows turned", "statistic rows", "transposed", "pairs")


class Paper:
    """Errors as (function, algorithm, run), and the rows of cells that print them."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.algorithms = [str(name) for name in rng.choice(NAMES, rng.integers(2, 4), replace=False)]
        self.functions = [
            f"F{number}" for number in sorted(rng.choice(20, rng.integers(2, 4), replace=False) + 1)
        ]
        shape = len(self.functions), len(self.algorithms), rng.integers(6, 10)
        self.errors = np.vectorize(lambda error: float(f"{error:.6e}"))(10 ** rng.uniform(-6, 5, shape))
        self.word = {role: str(rng.choice(words)) for role, words in SPELLINGS.items()}
        self.extra = str(rng.choice(["time", "diversity", "Rank", "comment", "iterations"]))

    def cells(self):
        for f, function in enumerate(self.functions):
            for a, algorithm in enumerate(self.algorithms):
                yield function, algorithm, self.errors[f, a].tolist()

    def noise(self):
        return round(float(self.rng.uniform(1, 99)), 5)

    def rows(self, layout):
        function, algorithm, trial, error, mean, std = self.word.values()
        runs, names = range(self.errors.shape[2]), self.algorithms
        means, stds = self.errors.mean(2).tolist(), self.errors.std(2, ddof=1).tolist()
        if layout == "rows":
            body = [[f, a, run, self.noise(), own[run]] for f, a, own in self.cells() for run in runs]
            return [[function, algorithm, trial, self.extra, error], *body]
        if layout == "log":
            body = [
                [f, a, run, count, own[run] * (1000 / count), self.noise()]
                for f, a, own in self.cells()
                for count in (10, 100, 1000)
                for run in runs
            ]
            return [[function, algorithm, trial, "FES", error, self.extra], *body]
        if layout == "run columns":
            body = [[f, a, *own, float(np.mean(own)), self.noise()] for f, a, own in self.cells()]
            return [[function, algorithm, *(f"Run {run + 1}" for run in runs), mean, self.extra], *body]
        if layout == "algorithm columns":
            body = []
            for at, name in enumerate(self.functions):
                body += [
                    *([name, run + 1, *self.errors[at, :, run].tolist()] for run in runs),
                    [name, mean, *means[at]],
                ]
            return [[function, trial, *names], *body]
        if layout == "function columns":
            body = [
                [name, run, *self.errors[:, at, run].tolist()]
                for at, name in enumerate(names)
                for run in runs
            ]
            return [[algorithm, trial, *self.functions], *body]
        if layout == "long":
            body = [
                [f, a, min(own), float(np.mean(own)), float(np.std(own, ddof=1)), self.noise()]
                for f, a, own in self.cells()
            ]
            return [[function, algorithm, "best_error", mean, std, self.extra], *body]
        if layout == "transposed":
            body = [
                [name * (label == mean), label, *(row[at] for row in own)]
                for at, name in enumerate(names)
                for label, own in ((mean, means), (std, stds))
            ]
            return [[algorithm, "", *self.functions], *body]
        each = list(zip(self.functions, means, stds, strict=True))
        footers = [["w/t/l", *["3/0/1"] * len(names)], ["Mean rank", *(self.noise() for _ in names)]]
        if layout == "pairs":
            spelt = str(self.rng.choice(["{} ± {}", "{}({}) +", "{} +/- {} ≈"]))
            return [[function, *names], *([f, *map(spelt.format, m, s)] for f, m, s in each), *footers]
        if layout == "statistic rows":
            body, place = [], int(self.rng.integers(3))
            for f, m, s in each:
                block = [[mean, *m], [std, *s], ["Rank", *range(1, len(names) + 1)]]
                body += [[f * (at == place), *row] for at, row in enumerate(block)]
            return [[function, "Metric", *names], *body, *([own[0], "", *own[1:]] for own in footers)]
        if layout == "two rows turned":
            gap = [""] * (len(names) - 1)
            return [
                ["", mean, *gap, std, *gap],
                [function, *names, *names],
                *([f, *m, *s] for f, m, s in each),
            ]
        body = [[f, *(cell for own in zip(m, s, strict=True) for cell in (*own, 1))] for f, m, s in each]
        if layout == "titles":
            return [
                [function, *(f"{name} {own}" for name in names for own in (mean, std, "rank"))],
                *body,
                *footers,
            ]
        place, corner = int(self.rng.integers(3)), self.rng.permutation([function, ""]).tolist()
        upper = [name * (at == place) for name in names for at in range(3)]
        return [[corner[0], *upper], [corner[1], *[mean, std, "Rank"] * len(names)], *body, *footers]

    def saved(self, layout):
        if layout == "matrices":
            Path("entries").mkdir()
            pattern = str(self.rng.choice(["{}_{}_10", "{}_F{}_D10", "{}_{}_10_pop_30", "{}_D10_f{}_seed7"]))
            self.algorithms = [name.replace("/", "-").replace("-1", "") for name in self.algorithms]
            for function, algorithm, own in self.cells():
                records = np.geomspace(100, 1, 14)[:, None] * own
                footer = f"Best error\t{min(own)}\nRuns\t{len(own)}\nMean Std\n{np.mean(own)}\t{np.std(own)}"
                name = f"entries/{pattern.format(algorithm, function[1:])}.txt"
                np.savetxt(
                    name,
                    records.T if self.rng.integers(2) else records,
                    delimiter="\t",
                    footer=footer,
                    comments="",
                )
            return "entries"
        rows = [["Table 7: our results"], []] * self.rng.integers(2) + self.rows(layout)
        form = self.rng.choice([",", ";", "\t", "xlsx"])
        if form == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save("paper.xlsx")
            return "paper.xlsx"
        if form == ";":
            rows = [
                [str(cell).replace(".", ",") if type(cell) is float else cell for cell in row] for row in rows
            ]
        with open("paper.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=str(form)).writerows(rows)
        return "paper.csv"


@pytest.mark.parametrize("layout", TRIALS + MEANS)
def test_results_are_read_back_equal_or_refused(layout, tmp_path, monkeypatch):
    refusals, seeds = [], range(12)
    for seed in seeds:
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        paper = Paper([seed, *layout.encode()])
        try:
            results = study.compare([paper.saved(layout)], runs=paper.errors.shape[2])
        except study.StudyError as error:
            refusals.append(str(error))
            continue
        read = {(row.function, name): own for (row, name), own in results._analysis.summaries.items()}
        assert read.keys() == {cell[:2] for cell in paper.cells()}, results.notes
        assert {one.trials for one in results._data.samples.values()} == {paper.errors.shape[2]}
        for function, algorithm, errors in paper.cells():
            found = read[function, algorithm]
            assert [found["mean"], found["std"]] == pytest.approx([np.mean(errors), np.std(errors, ddof=1)])
        if paper.extra == "diversity" and layout in ("rows", "log", "run columns", "long"):
            assert any("not used: `diversity`" in note for note in results.notes)
    assert len(refusals) <= len(seeds) // 4, refusals  # refusing everything would pass too
