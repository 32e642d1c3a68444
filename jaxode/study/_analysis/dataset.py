"""Trials as the statistics see them, whether they come from a result folder or from other files."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._analysis.precision import Precision
from jaxode.study._description import toml
from jaxode.study._description.baselines import Column, pair_baselines
from jaxode.study._description.problem import function_filter
from jaxode.study._description.protocols import PROTOCOLS, Protocol
from jaxode.study._description.rules import ComparisonRules
from jaxode.study._errors import StudyError, abridge, find_name, suggest, warn
from jaxode.study._storage.store import TRIAL_FIELDS, CellRecord, Store, StoredCell

BELOW_MINIMUM = 1e-5  # as a share of the value: further under the minimum than this is not rounding
TRIAL_COLUMNS = ("trial", *TRIAL_FIELDS, "instance", "seed", "target", "error_floor", "official")
_USUAL_TARGET = 1e-8
_NO_T_TEST = (
    "Failed and infeasible trials have no mean, so where there are any, the test is the rank-sum test."
)


class Row(NamedTuple):
    """A function in one dimension: a row of the tables. BBOB's instances share a row."""

    function: str
    dim: int | None

    def __str__(self) -> str:
        return self.function if self.dim is None else f"{self.function}, D={self.dim}"


@dataclass(frozen=True, eq=False)
class Sample:
    """All trials of one algorithm in one row. `columns` are those of trials.csv, NaN where unknown.

    The column `violation` is optional. A trial is feasible if it has a finite result and no violation,
    infeasible if its violation is positive, and otherwise it has failed.

    Attributes:
        cells: where a study stored it. Other sources bring their history in `log`.
        budget: the evaluations that a trial was allowed, if that is known.
        is_cut: whether `columns` were taken from the history at `budget`, to match another sample.
        precision: how finely its source printed the errors; None for full precision.
        reported: the figures of a table that gives no single trials. `columns` then hold only the mean.
        is_judged: False if the numbers cannot be right, so that they get no test and no rank.
        is_centred: whether its function's optimum is at or near the centre of the box.
        traces: the names of the quantities that the algorithm traced.
    """

    row: Row
    algorithm: str
    columns: Mapping[str, np.ndarray]
    has_target: bool
    name: str = ""
    published: Mapping[str, float] = field(default_factory=dict)
    cells: tuple[tuple[Store, CellRecord], ...] = ()
    log: ErrorHistory | None = None
    budget: int | None = None
    is_cut: bool = False
    precision: Precision | None = None
    reported: Mapping[str, float] | None = None
    is_judged: bool = True
    is_centred: bool = False
    traces: tuple[str, ...] = ()
    outside: Mapping[str, int] = field(default_factory=dict)  # how often an outside optimiser was irregular

    def __len__(self) -> int:
        return len(self.columns["value"])

    @property
    def trials(self) -> int | None:
        if self.reported is None:
            return len(self)
        return int(self.reported["trials"]) if "trials" in self.reported else None

    @property
    def has_history(self) -> bool:
        return bool(self.cells) or self.log is not None

    @property
    def settings(self) -> Mapping[str, Any]:
        """Those of its first cell; empty for trials from other sources."""
        return self.cells[0][1]["settings"] if self.cells else {}

    @property
    def nfev(self) -> np.ndarray:
        return self.columns["nfev"].astype(float)

    @property
    def success(self) -> np.ndarray:
        return self.columns["success"].astype(bool) & self.feasible

    @property
    def has_constraints(self) -> bool:
        return "violation" in self.columns and not np.isnan(self.columns["violation"]).all()

    @cached_property
    def violation(self) -> np.ndarray:
        """0 for a feasible trial, and infinite for one that failed or whose violation is NaN."""
        known = self.columns["violation"] if self.has_constraints else np.zeros(len(self))
        has_result = np.isfinite(self.columns["error" if self.has_errors else "value"])
        return np.where(has_result & ~np.isnan(known), np.maximum(known, 0), np.inf)

    @property
    def feasible(self) -> np.ndarray:
        return self.violation == 0

    @property
    def infeasible(self) -> np.ndarray:
        return np.isfinite(self.violation) & ~self.feasible

    @property
    def feasible_rate(self) -> float:
        return (self.reported or {}).get("feasible_rate", float(self.feasible.mean()))

    @property
    def official(self) -> bool:
        return bool(self.columns["official"].all())

    @property
    def error_floor(self) -> float:
        return float(self.columns["error_floor"].max())

    @cached_property
    def has_errors(self) -> bool:
        """False where the function's minimum is unknown, so that values stand in for errors."""
        return not np.isnan(self.columns["error"]).all() or bool(np.isnan(self.columns["value"]).all())

    @cached_property
    def has_evaluations(self) -> bool:
        return self.has_target and not np.isnan(self.nfev).any()

    @cached_property
    def errors(self) -> np.ndarray:
        """The final errors, with the suite's floor applied. They are infinite unless a trial is feasible."""
        results = self.columns["error" if self.has_errors else "value"]
        return self.floored(np.where(self.feasible, results, np.inf))

    @property
    def reached(self) -> float:
        """The largest error that is known to be within the target. Trials up to it tie."""
        if not (self.has_target and self.success.any()):
            return -np.inf
        largest = float(self.errors[self.success].max())
        if (
            self.cells
            or (self.log and self.log.target is not None)
            or not np.isnan(self.columns["target"]).all()
        ):
            return largest
        return min(largest, _USUAL_TARGET) if self.has_errors else -np.inf

    def floored(self, errors: np.ndarray) -> np.ndarray:
        errors = np.where(np.isfinite(errors), errors, np.inf)
        if self.has_errors and self.error_floor and self.is_judged:
            # A best known value can be beaten, and that must not be hidden.
            errors = np.where(
                (np.abs(errors) if self.has_constraints else errors) < self.error_floor, 0.0, errors
            )
        return errors

    def outcomes(self, *names: str) -> Iterator[tuple[CellRecord, StoredCell]]:
        """The stored cells, read on demand: all histories together need not fit in memory."""
        if not self.cells:
            raise StudyError(f"{self.algorithm} on {self.row} comes from a file that has no history.")
        for store, record in self.cells:
            outcome = store.read_cell(record, names)
            if outcome is None:
                raise StudyError(f"{store.cell_path(record)} has gone. Run the study again.")
            yield record, outcome

    def trace(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The counts of evaluations, and a traced quantity as (trials, counts)."""
        arrays = [outcome.arrays for _, outcome in self.outcomes("history_evals", f"trace_{name}")]
        return arrays[0]["history_evals"], np.concatenate([own[f"trace_{name}"] for own in arrays])

    def evaluations_to(self, error: float) -> np.ndarray:
        """When each trial first came within `error`, rounded up to a record. Infinite if it never did."""
        times = self.nfev
        if self.has_history:
            history = self.judged_history()
            within = history.errors <= error
            times = np.fmin(times, np.where(within.any(axis=1), history.evals[within.argmax(axis=1)], np.nan))
        return np.where(self.errors <= error, times, np.inf)

    def judged_history(self) -> ErrorHistory:
        """The part of the history that leads to `errors`."""
        return self.history().until(self.budget) if self.is_cut and self.budget else self.history()

    def history(self) -> ErrorHistory:
        if self.log is not None:
            return self.log._replace(errors=self.floored(self.log.errors))
        outcomes = [outcome for _, outcome in self.outcomes("history_evals", "history_best")]
        optima = [outcome.facts["f_opt"] if self.has_errors else 0.0 for outcome in outcomes]
        best = [one.arrays["history_best"] - f_opt for one, f_opt in zip(outcomes, optima, strict=True)]
        target = outcomes[0].facts["target"]
        return ErrorHistory(
            outcomes[0].arrays["history_evals"],
            self.floored(np.concatenate(best)),
            None if target is None else target - optima[0],
        )


@dataclass(frozen=True)
class Dataset:
    title: str
    samples: dict[tuple[Row, str], Sample]
    columns: list[Column]
    baselines: dict[str, str | None]
    rules: ComparisonRules
    folder: Path | None = None
    sources: list[str] = field(default_factory=list)
    environments: list[dict[str, str]] = field(default_factory=list)
    missing: dict[str, str | None] = field(default_factory=dict)  # a cell's name, and why it failed
    notes: list[str] = field(default_factory=list)  # what a reader of the verdicts must know
    remarks: list[str] = field(default_factory=list)  # how other people's files were read
    protocol: str | None = None  # the competition whose score the report gives
    look: Mapping[str, Any] = field(default_factory=dict)  # the study's names, size, style and font size

    @cached_property
    def rows(self) -> list[Row]:
        return list(dict.fromkeys(row for row, _ in self.samples))

    @cached_property
    def algorithms(self) -> list[str]:
        present = {algorithm for _, algorithm in self.samples}
        return [column.label for column in self.columns if column.label in present]

    @property
    def has_constraints(self) -> bool:
        return any(sample.has_constraints for sample in self.samples.values())

    @property
    def competition(self) -> Protocol | None:
        return PROTOCOLS.get(self.protocol or "")

    @property
    def trial_columns(self) -> tuple[str, ...]:
        """The columns of trials.csv."""
        return (*TRIAL_COLUMNS, "violation") if self.has_constraints else TRIAL_COLUMNS

    def in_row(self, row: Row) -> list[Sample]:
        return [self.samples[row, name] for name in self.algorithms if (row, name) in self.samples]

    def baseline_of(self, sample: Sample) -> Sample | None:
        return self.samples.get((sample.row, self.baselines.get(sample.algorithm) or ""))

    def selected(
        self,
        functions: str | Sequence[str] | None = None,
        algorithms: str | Sequence[str] | None = None,
        dims: int | Sequence[int] | None = None,
    ) -> "Dataset":
        """Only these functions, algorithms and dimensions. The algorithms come in the order given.

        An algorithm whose baseline is left out is tested against the first one that remains.
        """
        if functions is None and algorithms is None and dims is None:
            return self
        rows, columns = set(self.rows), self.columns
        if functions is not None:
            rows &= {row for name in toml.as_list(functions) for row in self._rows_named(str(name))}
        if dims is not None:
            wanted, known = (
                [toml.integer(dim, "dims") for dim in toml.as_list(dims)],
                {row.dim for row in rows},
            )
            if absent := [dim for dim in wanted if dim not in known]:
                there = abridge(sorted(filter(None, known)), 20) or "no dimension"
                raise StudyError(f"There are no results at D={absent[0]}. The results have {there}.")
            rows = {row for row in rows if row.dim in wanted}
        if algorithms is not None:
            labels = [name for column in columns for name in (column.label, column.family)]
            names = [find_name(str(name), labels, "algorithm") for name in toml.as_list(algorithms)]
            chosen = {one.label: one for name in names for one in columns if name in (one.label, one.family)}
            columns = list(chosen.values())
        kept = [column.label for column in columns]
        keys = [(row, name) for row in self.rows if row in rows for name in kept]
        if not (samples := {key: self.samples[key] for key in keys if key in self.samples}):
            raise StudyError("There are no results of those functions, algorithms and dims together.")
        fallback = pair_baselines(columns, None)
        own = {name: self.baselines.get(name) for name in kept}
        baselines = {name: own[name] if own[name] in (None, *kept) else fallback[name] for name in kept}
        places = [""] if functions is None and dims is None else [f"{row}," for row in rows]
        starts = tuple(f"{name} on {place}" for name in kept for place in places)
        missing = {cell: why for cell, why in self.missing.items() if f"{cell},".startswith(starts)}
        note = (
            f"This is a selection: {len(kept)} of {len(self.columns)} algorithms, "
            f"on {len(rows)} of {len(self.rows)} problems."
        )
        notes = [*self.notes, note] if len(samples) < len(self.samples) else self.notes
        return replace(
            self, samples=samples, columns=columns, baselines=baselines, missing=missing, notes=notes
        )

    def _rows_named(self, name: str) -> set[Row]:
        is_meant = function_filter(name)
        rows = {
            row
            for (row, _), one in self.samples.items()
            if is_meant(row.function, str(one.settings.get("function", row.function)))
        }
        if not rows:
            labels = (row.function for row in self.rows)
            raise StudyError(f"There are no results on the function {name!r}. {suggest(name, labels)}")
        return rows

    def revised(self, baseline: str | None, **rules: Any) -> "Dataset":
        """The same trials under another baseline or other rules; None keeps what the study says."""
        given = {name: value for name, value in rules.items() if value is not None}
        baselines = self.baselines if baseline is None else pair_baselines(self.columns, baseline)
        revised = replace(self.rules, **given)
        notes = [note for note in self.notes if note != _NO_T_TEST]
        trials = [sample for sample in self.samples.values() if sample.reported is None]
        if revised.test == "t-test" and not all(sample.feasible.all() for sample in trials):
            notes.append(_NO_T_TEST)
        return replace(self, baselines=baselines, rules=revised, notes=notes)


def cell_name(record: CellRecord) -> str:
    instance = f", instance {record['instance']}" if record["instance"] else ""
    return f"{record['algorithm']} on {Row(record['function'], record['dim'])}{instance}"


def from_store(store: Store, manifest: Mapping[str, Any], records: list[CellRecord]) -> Dataset:
    by_sample = defaultdict(list)
    for record in records:
        by_sample[Row(record["function"], record["dim"]), record["algorithm"]].append(record)
    samples, environments = {}, []
    missing: dict[str, str | None] = {}
    for (row, algorithm), own in by_sample.items():
        finished = []
        for record in own:
            if outcome := store.read_cell(record):  # whole, so that damage anywhere in it shows now
                finished.append((record, outcome))
                if outcome.facts["environment"] not in environments:
                    environments.append(outcome.facts["environment"])
            else:
                missing[cell_name(record)] = _failure(store, record)
        if finished:
            samples[row, algorithm] = _pooled(row, algorithm, store, finished)
    _warn_if_mixed(environments, store)
    columns = {r["algorithm"]: Column(r["algorithm"], r["family"], r["swept"]) for r in records}
    return Dataset(
        title=manifest["title"],
        samples=samples,
        columns=list(columns.values()),
        baselines={record["algorithm"]: record["baseline"] for record in records},
        rules=ComparisonRules(**manifest["statistics"]),
        folder=store.folder,
        sources=manifest["published"],
        environments=environments,
        missing=missing,
        notes=list(manifest.get("notes", ())),
        protocol=manifest.get("protocol"),
        look=manifest.get("look", {}),
    )


def _pooled(row: Row, algorithm: str, store: Store, finished: list[tuple[CellRecord, StoredCell]]) -> Sample:
    parts = [_trial_columns(record, outcome) for record, outcome in finished]
    first_record, first = finished[0]
    names = [*TRIAL_COLUMNS, *(["violation"] if all("violation" in part for part in parts) else [])]
    return Sample(
        row=row,
        algorithm=algorithm,
        columns={name: np.concatenate([part[name] for part in parts]) for name in names},
        has_target=first.facts["target"] is not None,
        name=first.facts["name"],
        is_centred=bool(first.facts.get("centred")),
        published=first_record["published"],
        cells=tuple((store, record) for record, _ in finished),
        budget=first_record["settings"]["max_evals"],
        outside=sum((Counter(outcome.facts.get("outside")) for _, outcome in finished), Counter()),
        traces=tuple(
            name
            for name in first.facts.get("traces", ())
            if all(name in outcome.facts.get("traces", ()) for _, outcome in finished)
        ),
    )


def _trial_columns(record: CellRecord, outcome: StoredCell) -> dict[str, np.ndarray]:
    facts, trials = outcome.facts, len(outcome.arrays["value"])
    shared = {
        "instance": record["instance"],
        "seed": record["settings"]["seed"],
        "target": np.nan if facts["target"] is None else facts["target"],
        "error_floor": facts["error_floor"] if record["error_floor"] is None else record["error_floor"],
        "official": facts["official"],
    }
    return {name: np.full(trials, value) for name, value in shared.items()} | {
        "trial": np.arange(trials),
        **outcome.arrays,
    }


def _failure(store: Store, record: CellRecord) -> str | None:
    try:
        return store.failure_path(record).read_text("utf-8", "replace").split("\n")[0]
    except OSError:
        return None


def _warn_if_mixed(environments: list[dict[str, str]], store: Store) -> None:
    values = {name: sorted({one[name] for one in environments}) for name in ("jaxode", "jax", "dtype")}
    if mixed := [f"{name} {' and '.join(seen)}" for name, seen in values.items() if len(seen) > 1]:
        warn(
            f"The cells in {store.folder} were computed with {'; '.join(mixed)}. A new folder avoids the mix."
        )
