"""A table with a header: what its columns are called, and whose results each line holds."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from jaxode.study._analysis.dataset import Row
from jaxode.study._csv_reader import CsvFile, find_header
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.profiler import ioh_function

_ALIASES = {
    **dict.fromkeys(("problem", "func"), "function"),
    **dict.fromkeys(("d", "dims", "dimension"), "dim"),
    **dict.fromkeys(("method", "optimizer", "optimiser", "solver"), "algorithm"),
    **dict.fromkeys(("evaluations", "evals", "nfc", "fes"), "nfev"),
    **dict.fromkeys(("fun", "fitness"), "value"),
    "run": "trial",
}
# The names that each kind of column may go by. The first that a file has is the one that counts.
_NAMES = {
    "function": "function function_id funcid func_id fid function_number func_num problem_id function_name "
    "benchmark func. fun. no. f",
    "algorithm": "algorithm algorithm_name algorithm_id algid alg algo",
    "dim": "dim dimensions n_dim",
    "trial": "trial run_id trial_id run_no run_number repetition rep",
    "nfev": "nfev evaluation eval fe nfe nfes fevals n_evals function_evaluations",
    "step": "generation gen iteration iter",
    "error": "error best_error final_error error_value err",
    "value": "value best_y raw_y_best best_so_far best_f f_best fbest "
    "best_fitness best_value raw_y objective y",
    "mean": "mean_error mean average avg mean_value mean_fitness mean_(std) mean(std) mean±std mean_±_std",
    "std": "std sd stdev stddev std_dev std. std._dev. std.dev. std_error_value standard_deviation deviation",
    "runs": "runs trials n n_runs n_trials",
    "best": "best min",
    "median": "median",
    "worst": "worst max",
}
_RUN_COLUMN = re.compile(r"(?:(?:run|trial|r|rep|seed|error)[_#.]*)?\d{1,5}")
_FUNCTION_COLUMN = re.compile(r"(?:f|fun|func|function)_?\d{1,3}")
_MEASURES = {name for kind in ("error", "value", "mean") for name in _NAMES[kind].split()}


class Table:
    def __init__(self, file: CsvFile) -> None:
        self.file = file
        self.run_columns = [name for name in file.columns if _RUN_COLUMN.fullmatch(name)]
        self.run_columns.sort(key=lambda name: int(re.sub(r"\D", "", name)))
        self.function_columns = [name for name in file.columns if _FUNCTION_COLUMN.fullmatch(name)]
        self.logs_errors = False  # IOHprofiler's "y" of a BBOB function

    def column(self, kind: str) -> str | None:
        return next((name for name in _NAMES[kind].split() if name in self.file), None)

    def whole_numbers(self, kind: str) -> np.ndarray:
        """NaN where the file has none."""
        name = self.column(kind) if kind in _NAMES else kind if kind in self.file else None
        return np.array(self.file.whole_numbers(name) if name else [None] * len(self.file), dtype=float)

    def groups(self) -> dict[tuple[Row, str], list[int]]:
        """The lines of each algorithm on each function. The file's name stands in for a missing column."""
        file, name = self.file, names.parse(self.file.path)
        functions = self._functions() if self.column("function") else [name.function or ""] * len(file)
        stem = file.path.stem if self.column("function") else name.algorithm
        algorithms = file.labels(own) if (own := self.column("algorithm")) else [stem] * len(file)
        named_dim = None if name.function and self.column("function") else name.dim  # "run_1_2" is no D=2
        dims = file.whole_numbers(own) if (own := self.column("dim")) else [named_dim] * len(file)
        rows = list(map(Row, _one_spelling(functions), dims))
        with_dim = {row.function for row in rows if row.dim is not None}
        lines = defaultdict(list)
        for line, (row, algorithm) in enumerate(zip(rows, _one_spelling(algorithms), strict=True)):
            if row.dim is None and row.function in with_dim:
                raise file.error_at(line, f"the dim is empty, although other rows of {row.function} have one")
            lines[row, algorithm].append(line)
        return lines

    def _functions(self) -> list[str]:
        written = self.file.labels(self.column("function") or "")
        if self.column("function") == "function_id" and "function_name" in self.file:
            pairs = list(zip(written, self.file.texts("function_name"), strict=True))
            ids = {
                pair: ioh_function(int(pair[0]), pair[1]) if pair[0].isdecimal() else None
                for pair in set(pairs)
            }
            if all(ids.values()):
                self.logs_errors = self.column("value") in ("best_y", "raw_y", "raw_y_best")
                return [ids[pair] or "" for pair in pairs]
        return written


def open_table(path: Path, text: str) -> Table | None:
    """None if no line is a header that says which function the results are of, with the file's name."""
    is_named = names.parse(path).function is not None

    def has_measure(titles: list[str]) -> bool:
        return not _MEASURES.isdisjoint(titles)

    def has_function(titles: list[str]) -> bool:
        return len(titles) > 1 and not set(_NAMES["function"].split()).isdisjoint(titles)

    def has_runs(titles: list[str]) -> bool:
        return sum(bool(_RUN_COLUMN.fullmatch(title)) for title in titles) > 1

    def is_of_named_function(titles: list[str]) -> bool:
        return is_named and has_measure(titles) and not has_runs(titles) and len(titles) > 1

    header = (
        find_header(text, _ALIASES, lambda titles: "function" in titles and len(titles) > 1)
        or find_header(
            text, _ALIASES, lambda titles: has_function(titles) and (not is_named or has_measure(titles))
        )
        or find_header(text, _ALIASES, is_of_named_function)
        or find_header(
            text, _ALIASES, lambda titles: sum(map(bool, map(_FUNCTION_COLUMN.fullmatch, titles))) > 1
        )
        or find_header(text, _ALIASES, lambda titles: has_function(titles) and has_measure(titles), " ")
    )
    return header and Table(CsvFile(path, _ALIASES, text=text, header=header))


def _one_spelling(written: list[str]) -> list[str]:
    """Names that differ only in letter case or spacing take the first one's spelling."""
    first: dict[str, str] = {}
    spelt = {
        name: " ".join("".join(c if c.isprintable() else " " for c in name).split())
        for name in dict.fromkeys(written)
    }
    chosen = {name: first.setdefault(tidy.casefold(), tidy) for name, tidy in spelt.items()}
    return [chosen[name] for name in written]
