"""A study: its description checked in full and expanded into cells."""

import copy
import itertools
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxode.algorithms import ODE
from jaxode.study._core import check_run
from jaxode.study._description import limits, toml
from jaxode.study._description.baselines import Column, pair_baselines
from jaxode.study._description.cell import Cell
from jaxode.study._description.departures import protocol_notes
from jaxode.study._description.entrants import parse_entrants
from jaxode.study._description.fingerprint import describe, digest
from jaxode.study._description.function_list import PROBLEM_KEYS, parse_problems
from jaxode.study._description.identity import algorithm_identity, cell_settings, has_code, problem_identity
from jaxode.study._description.outside import Outside
from jaxode.study._description.problem import Problem
from jaxode.study._description.protocols import parse_protocol
from jaxode.study._description.published import attach_published
from jaxode.study._description.rules import Rules
from jaxode.study._description.shipped import locate
from jaxode.study._description.traces import parse_traces, refuse_unknown, with_traces
from jaxode.study._errors import StudyError, warn
from jaxode.study._text import read_text, relative_path, slug

_KEYS = (
    *("title", "protocol", "functions", "exclude", "overrides", "algorithms", "baseline"),
    *("seed", "dtype", "batching", "published", "statistics", "traces", *PROBLEM_KEYS),
)
_SYMBOLS = {"f": "scale_factor", "cr": "crossover_rate", "np": "population_size", "jr": "jump_rate"}
_LARGEST_DIM_TO_BUILD = 200


class Study:
    """Functions x dimensions x algorithms x settings. Everything is checked here, before any run.

    Args:
        source: a TOML file, the name of a shipped study, or a dict with a file's keys. In a dict, callables,
            benchmark functions and algorithm objects may stand wherever a file would say `module:name`.
        trials: replaces the number of trials of every function, for a quick look.
        max_evals: likewise replaces every budget: an integer, or a size such as "1000*D".
        encoding: the code page of files that are not Unicode.

    Raises:
        StudyError: naming the fault and the fix.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Mapping[str, Any],
        *,
        trials: int | None = None,
        max_evals: int | str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._path: Path | None = None
        self._encoding = encoding
        self._quick = {"trials": trials, "max_evals": max_evals}
        if isinstance(source, Mapping):
            self._parse(source, Path.cwd())
            return
        path = locate(source)
        self._path = path.absolute()
        text = read_text(path, max_bytes=toml.MAX_STUDY_BYTES, encoding=encoding)
        try:
            self._parse(toml.parse_toml(text), self._path.parent)
        except StudyError as error:
            raise StudyError(f"{source}: {error}") from error.__cause__

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {len(self)} cells>"

    def _parse(self, document: Mapping[str, Any], folder: Path) -> None:
        for name in toml.table(document, "the study").keys() & ODE().settings():
            raise StudyError(
                f"{name} is an algorithm's setting. Put it under [settings] or [algorithms.NAME]."
            )
        keys = toml.table(document, "the study", _KEYS)
        self._protocol = protocol = parse_protocol(keys)
        if protocol:
            keys.setdefault("functions", protocol.suite)
        for name, example in (("functions", '["ode2008/f1"]'), ("algorithms", '["de", "ode"]')):
            if name not in keys:
                raise StudyError(f"The study has no {name}. Add a line such as {name} = {example}.")
        self.title = toml.label(keys.get("title", self._path.stem if self._path else "Study"), "title")
        if any(value is not None for value in self._quick.values()):
            self.title += " (a quick look)"
        self._rules = Rules(**toml.table(keys.get("statistics", {}), "[statistics]", Rules.KEYS))
        problems = limits.listed(map(self._shortened, parse_problems(keys, folder, protocol)), "functions")
        entrants = limits.listed(parse_entrants(keys, folder), "algorithms")
        _refuse_repeats(map(str, problems), "Remove one, or give it a label of its own.")
        _refuse_repeats((entrant.label for entrant in entrants), "Remove the repeated value or name.")
        limits.refuse_excess(len(problems) * len(entrants), limits.MAX_CELLS, "cells")
        limits.refuse_excess(
            sum(problem.trials for problem in problems) * len(entrants), limits.MAX_TRIALS, "trials"
        )
        seed = toml.integer(keys.get("seed", 0), "seed", minimum=0, maximum=2**64 - 1)
        dtype = toml.choice(keys["dtype"], "dtype", ("float64", "float32")) if "dtype" in keys else None
        batching = toml.choice(keys.get("batching", "auto"), "batching", ("auto", "vmap"))
        self._columns = [Column(entrant.label, entrant.family, entrant.swept) for entrant in entrants]
        own_baselines = {entrant.family: entrant.baseline for entrant in entrants if entrant.baseline}
        self._baselines = pair_baselines(self._columns, keys.get("baseline"), own_baselines)
        pairs = itertools.product(problems, entrants)
        self._traced = parse_traces(keys.get("traces", False))
        self._set_cells([Cell(problem, entrant, seed, dtype, batching) for problem, entrant in pairs])
        refuse_unknown(self._cells, self._traced)
        published = keys.get("published", [])
        self._sources, self._notes = attach_published(published, self._records, folder, self._encoding)
        if protocol:
            self._notes += protocol_notes(self._records, protocol)
            for record in self._records:
                record["protocol"] = protocol.name
        for note in self._notes:
            warn(note)

    def _shortened(self, problem: Problem) -> Problem:
        if self._quick["trials"] is not None:
            problem = replace(problem, trials=toml.integer(self._quick["trials"], "trials"))
        if self._quick["max_evals"] is not None:
            budget = toml.size(self._quick["max_evals"], "max_evals")
            problem = replace(problem, max_evals=budget.at(problem.dim))
        return problem

    def _set_cells(self, cells: list[Cell]) -> None:
        """Checks the cells, and makes the records by which a result folder knows them."""
        for cell in cells:
            limits.check_sizes(cell)
        self._cells = cells = with_traces(cells, self._traced)
        self._records: list[dict[str, Any]] = []
        self._memory: list[int] = []
        self._properties: list[tuple[str, ...]] = []
        algorithms: dict[Any, dict[str, Any]] = {}
        for _, group in itertools.groupby(cells, key=lambda cell: id(cell.problem)):
            same_problem = list(group)
            problem = same_problem[0].problem
            self._properties += [_checked_properties(problem)] * len(same_problem)
            identity = problem_identity(problem, same_problem[0].dtype)
            for cell in same_problem:
                self._add_record(cell, identity, algorithms)

    def _refreshed(self) -> "Study":
        """The study with its users' code as it is now, which a notebook may have edited since."""
        if not any(has_code(record["settings"]) for record in self._records):
            return self
        fresh = copy.copy(self)
        fresh._set_cells(self._cells)
        fresh._records = [
            old | {name: new[name] for name in ("file", "settings")}
            for old, new in zip(self._records, fresh._records, strict=True)
        ]
        return fresh

    @staticmethod
    def _file_name(cell: Cell, settings: dict[str, Any]) -> str:
        problem = cell.problem
        return f"{slug(problem.label)}_D{problem.dim}_{slug(cell.entrant.label)}_{digest(settings)[:16]}.npz"

    def _add_record(self, cell: Cell, of_problem: dict[str, Any], algorithms: dict[Any, Any]) -> None:
        """`algorithms` keeps their identities, since tracing one for every cell would take long."""
        problem, entrant = cell.problem, cell.entrant
        try:
            algorithm = cell.outside() if entrant.is_outside else cell.algorithm()
            sizes = {"dim": problem.dim, "trials": problem.trials, "max_evals": problem.max_evals}
            self._memory.append(
                8 * problem.trials * (problem.dim + len(cell.history_evals()))  # its own needs are unknown
                if isinstance(algorithm, Outside)
                else check_run(algorithm, **sizes, dtype=cell.dtype)
            )
        except (ValueError, TypeError) as error:
            raise StudyError(f"{cell}: {error}{_hints(entrant.settings)}") from None
        key = (
            id(entrant),
            problem.dim,
            repr(problem.settings),
            entrant.is_outside and id(problem.options.get("x0")),
        )
        if key not in algorithms:
            algorithms[key] = (
                describe(algorithm.values())
                if isinstance(algorithm, Outside)
                else algorithm_identity(algorithm, problem.dim, cell.dtype, cell.traces)
            )
        settings = cell_settings(cell, algorithms[key], of_problem)
        self._records.append(
            {
                "file": self._file_name(cell, settings),
                "function": problem.label,
                "dim": problem.dim,
                "instance": problem.instance,
                "algorithm": entrant.label,
                "family": entrant.family,
                "swept": dict(entrant.swept),
                "baseline": self._baselines.get(entrant.label),
                "error_floor": problem.error_floor,
                "settings": settings,
                "published": {},
            }
        )

    def _manifest(self, folder: Path) -> dict[str, Any]:
        return {
            "title": self.title,
            "study_file": self._path and relative_path(self._path, folder),
            "quick": self._quick,
            "statistics": self._rules.as_dict(),
            "published": self._sources,
            **({"protocol": self._protocol.name} if self._protocol else {}),
            **({"notes": self._notes} if self._notes else {}),
            "cells": self._records,
        }


def _checked_properties(problem: Problem) -> tuple[str, ...]:
    """Builds the function to find faults early, and returns its properties."""
    stand_in = problem
    is_bbob = problem.instance is not None
    if is_bbob and problem.dim > _LARGEST_DIM_TO_BUILD and len(problem.bounds or ()) <= 2:
        stand_in = replace(problem, dim=10)  # its large rotations take seconds to make
    try:
        function = stand_in.function()
    except ValueError as error:
        raise StudyError(f"{problem}: {error}") from None
    if problem.target_error is not None and function.f_opt is None:
        raise StudyError(
            f"{problem}: target_error needs the function's minimum, which is unknown. Give this function "
            f'f_opt, a target, or target_error = false, under [overrides."{problem.label}"].'
        )
    return function.properties


def _hints(settings: Iterable[str]) -> str:
    hints = [f" Put {name} above the first [table] of the file." for name in settings if name in _KEYS]
    hints += [f" The papers' {name.upper()} is {_SYMBOLS[name]}." for name in settings if name in _SYMBOLS]
    return "".join(hints)


def _refuse_repeats(names: Iterable[str], fix: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise StudyError(f"{name} is in the study twice. {fix}")
