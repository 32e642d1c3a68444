"""The tables that say what was run, for a paper's section on the experiments."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._description.problem import STORED_SETTINGS
from jaxode.study._errors import abridge
from jaxode.study._report.markup import Entry, Heading, Table

_NOT_OF_THE_ALGORITHM = {
    "function",
    "seed",
    "batching",
    "traces",
    "constraints",
    "equality_tol",
    *STORED_SETTINGS,
}


def setup_tables(data: Dataset) -> list[Table]:
    return [table for table in (_problems_table(data), _settings_table(data)) if table.rows]


def _problems_table(data: Dataset) -> Table:
    rows = []
    for row in data.rows:
        if sample := next((one for one in data.in_row(row) if one.cells), None):
            settings = sample.settings
            figures = [Entry(f"{row.dim:,}"), _counts(data, row, "trials"), _counts(data, row, "budget")]
            texts = [_target(settings), "; ".join(_changes(sample))]
            rows.append([Entry(row.function), Entry(sample.name), *figures, *map(Entry, texts)])
    headings = [
        Heading(title, left=title not in ("D", "Trials", "Budget"))
        for title in ("Function", "Name", "D", "Trials", "Budget", "Target", "Variant")
    ]
    if not any(row[-1].text for row in rows):
        headings, rows = headings[:-1], [row[:-1] for row in rows]
    return Table("functions", "Functions, budgets and targets", headings, rows)


def _counts(data: Dataset, row: Row, what: str) -> Entry:
    """One number if the algorithms agree on it, and else each number with those that have it."""
    holders = defaultdict(list)
    for sample in data.in_row(row):
        count = getattr(sample, what)
        holders["unknown" if count is None else f"{count:,}"].append(sample.algorithm)
    texts = (
        count if len(holders) == 1 else f"{count} ({abridge(names, 3)})" for count, names in holders.items()
    )
    return Entry("; ".join(texts))


def _target(settings: Mapping[str, Any]) -> str:
    if "target_error" in settings:
        return f"error {settings['target_error']:g}"
    return f"value {settings['target']:.12g}" if "target" in settings else "-"


def _changes(sample: Sample) -> list[str]:
    settings, changes = sample.settings, []
    if "instance" in settings:
        changes.append(f"instance {abridge((record['instance'] for _, record in sample.cells), 15)}")
    if "bounds" in settings:
        pairs = dict.fromkeys(f"[{low:g}, {high:g}]" for low, high in np.reshape(settings["bounds"], (-1, 2)))
        changes.append(f"box {abridge(pairs, 3)}")
    if "constraints" in settings:
        changes.append(
            f"constraints {abridge(str(one).partition('#')[0] for one in settings['constraints'])}"
        )
    if "equality_tol" in settings:
        changes.append(f"equalities within {settings['equality_tol']}")
    if settings["shift"]:
        changes.append(f"shifted by {settings['shift']:g} of the half-width")
    return [*changes, *["rotated"] * settings["rotate"], *["noise off"] * (not settings["noise"])]


def _settings_table(data: Dataset) -> Table:
    """The resolved settings of each algorithm. One that varies between functions shows its values."""
    values: dict[str, dict[str, dict[str, None]]] = {name: defaultdict(dict) for name in data.algorithms}
    for sample in data.samples.values():
        left_out = _NOT_OF_THE_ALGORITHM | _idle(sample.settings)
        for name, value in sample.settings.items():
            if name not in left_out:
                values[sample.algorithm][name][str(value)] = None
    rows = [
        [Entry(algorithm), Entry("; ".join(f"{name} = {abridge(seen, 3)}" for name, seen in own.items()))]
        for algorithm, own in values.items()
        if own
    ]
    headings = [Heading("Algorithm", left=True), Heading("Settings", left=True)]
    return Table("settings", "The algorithms' settings", headings, rows)


def _idle(settings: Mapping[str, Any]) -> set[str]:
    idle = set() if "opposition" in settings else {"jump_rate", "jump_policy"}
    return idle if settings.get("initializer") == "central" else idle | {"central_fraction"}
