"""Sets result folders and other programs' result files side by side."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxode.functions import describe
from jaxode.study._analysis.classes import suite_id
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._description import toml
from jaxode.study._description.baselines import Column, pair_baselines
from jaxode.study._description.protocols import PROTOCOLS
from jaxode.study._description.rules import ComparisonRules
from jaxode.study._errors import StudyError, abridge, plural
from jaxode.study._formats import alignment, fairness, records
from jaxode.study._formats.numbering import place
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers import names, profiler
from jaxode.study._formats.readers import sources as files
from jaxode.study._formats.readers.reading import FileReading
from jaxode.study._report.results import Results, load


def compare(
    sources: Sequence[str | os.PathLike[str]],
    *,
    baseline: str | None = None,
    test: str | None = None,
    correction: str | None = None,
    alpha: float | None = None,
    functions: str | Sequence[str] | None = None,
    algorithms: str | Sequence[str] | None = None,
    dims: int | Sequence[int] | None = None,
    error_floor: float | None = None,
    encoding: str | None = None,
    protocol: str | None = None,
    suite: str | Mapping[Any, str] | None = None,
    numbering: str | Mapping[Any, str] | None = None,
    dim: int | Mapping[Any, int] | None = None,
    budget: int | str | Mapping[Any, int | str] | None = None,
    runs: int | Mapping[Any, int] | None = None,
    runs_in: str | Mapping[Any, str] | None = None,
    holds: str | Mapping[Any, str] | None = None,
    columns: Mapping[str, str] | None = None,
    name_pattern: str | None = None,
) -> Results:
    """The statistics of a study, over result folders and other programs' result files.

    Samples are compared at the precision of the coarser source, and where histories allow it, at the
    smaller budget. `Results.notes` says how each file was read. An algorithm that two sources both hold
    for one function is labelled with the source's name, so their trials are never pooled.

    Args:
        sources: result folders, and files, folders or archives of: competition matrices, COCO or
            IOHprofiler logs, saved results, and tables of trials, of convergence, or of means and
            deviations, as CSV, .xlsx, Markdown or LaTeX.
        baseline: the algorithm that the others are tested against; by default the first.
        test, correction, alpha: as in a study's `[statistics]` table.
        functions, algorithms, dims: keep only these, as in `Results.select`.
        error_floor: errors under this count as 0; by default each suite's own rule.
        encoding: the code page of files that are not Unicode.
        protocol: the competition whose score is given; by default the one that the sources belong to.
        suite: which suite bare function numbers mean. This and the arguments below say what a file
            cannot. Each takes one value, or a dict by algorithm.
        numbering: of CEC 2017. "code" keeps the withdrawn F2, and "report" closes the gap.
        dim: the dimension.
        budget: the evaluations that a run was allowed, such as 200000 or "10000*D".
        runs: how many runs a table of means and deviations stands for.
        runs_in: whether a matrix has its runs in "rows" or in "columns".
        holds: whether the numbers are "errors", or function "values" that still hold the bias.
        columns: what columns are, by their titles, such as `{"loss": "error", "NP": "setting"}`.
        name_pattern: how the files are named, such as "{algorithm}_{function}_{dim}_*".
    """
    paths = [Path(source) for source in toml.as_list(sources)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise StudyError("Name one or more result folders or files, each of them once.")
    floor = None if error_floor is None else toml.number(error_floor, "error_floor", minimum=0)
    protocol = None if protocol is None else toml.choice(protocol, "protocol", PROTOCOLS)
    facts = {"dim": dim, "budget": budget, "runs": runs, "runs_in": runs_in, "holds": holds}
    reading = {"columns": columns, "name_pattern": name_pattern}
    options, notes = Options(encoding, suite=suite, numbering=numbering, **facts, **reading), Notes()
    parts, readings = _read(paths, options, notes)
    protocol = protocol or _shared_protocol(parts, readings, notes)
    samples = [sample for part in parts for sample in part.samples.values()]
    if not samples:
        raise StudyError(f"There are no finished cells in {abridge(paths)}.")
    entrants = list({column.label: column for part in parts for column in part.columns}.values())
    whole = Dataset(
        "Comparison", {(one.row, one.algorithm): one for one in samples}, entrants, {}, ComparisonRules()
    )
    chosen = whole.selected(functions, algorithms, dims)  # first, or the others' budgets would still count
    samples, entrants = list(chosen.samples.values()), chosen.columns
    rows = [
        fairness.on_one_scale(own, floor, notes, as_errors=protocol is not None) for own in _by_row(samples)
    ]
    fairness.warn_of_bias_left_in(
        rows, notes, asked={one.algorithm for one in readings if options.holds.of(one.algorithm)}
    )
    samples = fairness.with_inferred_budgets([sample for own in rows for sample in own])
    rows = [fairness.at_common_budget(own, notes) for own in _by_row(samples)]
    _note_limits(rows, len(entrants), notes)
    data = Dataset(
        title="Comparison",
        samples={(one.row, one.algorithm): one for own in rows for one in own},
        columns=entrants,
        baselines=pair_baselines(entrants, baseline),
        rules=parts[0].rules,
        sources=[source for part in parts for source in part.sources],
        environments=list({str(one): one for part in parts for one in part.environments}.values()),
        missing={cell: reason for part in parts for cell, reason in part.missing.items()},
        protocol=protocol,
    )
    studies_notes = dict.fromkeys(note for part in [*parts, chosen] for note in part.notes)
    warnings, remarks = notes.issue()
    data = replace(data, notes=[*warnings, *studies_notes], remarks=remarks)
    return Results(data.revised(None, test=test, correction=correction, alpha=alpha))


def _read(paths: list[Path], options: Options, notes: Notes) -> tuple[list[Dataset], list[FileReading]]:
    """A dataset for each source, with functions named alike and algorithms named apart."""
    studies: dict[Path, Dataset] = {}
    outside: dict[Path, list[FileReading]] = {}
    grouped = _grouped(paths, options)
    for source, own in grouped.items():
        if not own[0].is_dir():
            is_packed = files.is_archive(source)
            outside[source] = (
                files.read_archive(source, options, notes)
                if is_packed
                else files.read_files(own, options, notes)
            )
        elif (source / "study.json").exists() or (source / "cells").is_dir():
            studies[source] = load(source)._data
        else:
            outside[source] = files.read_folder(source, options, notes)
        if source in outside and not outside[source]:
            raise StudyError(
                f"{source} is not a result folder (it has no study.json), and no results were found in it. "
                "A competition's files have names such as NAME_9_10.txt."
            )
    options.refuse_strangers(one.algorithm for own in outside.values() for one in own)
    place(
        list(outside.values()),
        [one for data in studies.values() for one in data.samples.values()],
        options,
        notes,
    )
    readings = [one for own in outside.values() for one in own]
    studies = dict(zip(studies, alignment.align(readings, list(studies.values())), strict=True))
    for reading in readings:
        row = Row(reading.function, reading.dim)
        beside = [one for data in studies.values() for one in data.in_row(row)]
        _complete(reading, beside, options, notes)
    fairness.settle_success(readings, notes)
    parts = studies | {source: _dataset(source, own) for source, own in outside.items()}
    for source in grouped:
        accounts = [one.account for one in outside.get(source, ())] or ["a result folder"]
        notes.add_account(source.name if source.is_absolute() else source, _account(parts[source], accounts))
    return alignment.told_apart([parts[source] for source in grouped], list(grouped)), readings


def _account(part: Dataset, accounts: list[str]) -> str:
    """One line on how a source was read, and on what it holds."""
    sizes = sorted({one.trials for one in part.samples.values() if one.trials})
    held = f"{abridge(part.algorithms, 8)} on {plural(len(part.rows), 'problem')}"
    if sizes:
        held += f", with {f'{sizes[0]} to ' * (len(sizes) > 1)}{plural(sizes[-1], 'run')} each"
    return f"read as {'. Also as '.join(list(dict.fromkeys(accounts))[:6])}. It holds {held}."


def _grouped(paths: list[Path], options: Options) -> dict[Path, list[Path]]:
    """The files of one folder that each hold one function are one source, as after a shell's `*`."""
    groups: dict[object, list[Path]] = defaultdict(list)
    for path in paths:
        is_part = path.is_file() and (
            profiler.is_index(path) or names.parse(path, options.name_pattern).function is not None
        )
        groups[(path.parent, "parts") if is_part and not files.is_archive(path) else path].append(path)
    return {
        own[0] if len(own) == 1 or own[0].parent in paths else own[0].parent: own for own in groups.values()
    }


def _complete(reading: FileReading, beside: list[Sample], options: Options, notes: Notes) -> None:
    """Adds what follows from the function, the dimension and the options."""
    if reading.records is not None:
        records.add_history(reading, reading.records, beside, options, notes)
    if reading.budget is None and (given := options.budget.of(reading.algorithm)):
        if given.power and reading.dim is None:
            raise StudyError(f"The budget depends on D, which {reading.path} does not give. Use --dim.")
        reading.budget = max(1, given.at(reading.dim or 1))
    columns, holds = reading.columns, options.holds.of(reading.algorithm)
    has_errors, has_values = (not np.isnan(columns[kind]).all() for kind in ("error", "value"))
    is_mislabelled = (holds == "errors" and not has_errors) or (
        holds == "values"
        and not has_values
        and (not reading.says_errors or options.holds.names(reading.algorithm))
    )
    if is_mislabelled:
        columns["error"], columns["value"] = columns["value"], columns["error"]


def _dataset(source: Path, readings: list[FileReading]) -> Dataset:
    alignment.tell_folders_apart(readings)
    samples = [
        Sample(
            *(Row(one.function, one.dim), one.algorithm, one.columns, one.has_target),
            name=describe(one.function).name if "/" in one.function and suite_id(one.function) else "",
            log=one.log,
            budget=one.budget,
            precision=one.precision,
            reported=one.reported,
            is_judged=one.reported is None
            or not one.reported.keys() <= {"success_rate", "evaluations", "trials"},
        )
        for one in readings
    ]
    columns = [Column(name, name, {}) for name in dict.fromkeys(one.algorithm for one in samples)]
    return Dataset(
        source.stem, {(one.row, one.algorithm): one for one in samples}, columns, {}, ComparisonRules()
    )


def _by_row(samples: list[Sample]) -> list[list[Sample]]:
    rows = defaultdict(list)
    for sample in samples:
        rows[sample.row].append(sample)
    return list(rows.values())


def _shared_protocol(parts: list[Dataset], readings: list[FileReading], notes: Notes) -> str | None:
    """That of the studies, or else that of the files. Of years that ask for the same files, the latest."""
    found = {part.protocol for part in parts if part.protocol}
    found = found or {rules.name for rules in map(records.protocol_of, readings) if rules}
    if len({(PROTOCOLS[name].suite, PROTOCOLS[name].spacing) for name in found}) > 1:
        notes.add(
            "", f"The sources are of {abridge(sorted(found))}. For a score, choose one with --protocol."
        )
        return None
    return max(found, default=None)


def _note_limits(rows: list[list[Sample]], algorithms: int, notes: Notes) -> None:
    for samples in rows:
        for one in samples:
            if one.reported is None and one.infeasible.any():
                notes.warn(
                    f"{one.algorithm} on {one.row}",
                    "some trials are infeasible. They rank behind the feasible ones, by their violation, and "
                    "the means leave them out.",
                )
        if len({one.precision for one in samples}) > 1:
            for one in samples:
                if one.precision is not None:
                    notes.add(
                        one.algorithm,
                        f"printed to {one.precision}, so others are compared with it at that precision.",
                    )
    if algorithms > 1 and (alone := abridge(repr(str(own[0].row)) for own in rows if len(own) == 1)):
        notes.warn("", f"Only one algorithm has results on {alone}: nothing is tested there.")
