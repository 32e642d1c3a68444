"""A study: its description checked in full and expanded into cells, and the choice of some of those."""

import contextlib
import copy
import itertools
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from jaxode._util.machine import resolve_dtype, run_devices
from jaxode.algorithms import ODE
from jaxode.study._core import (
    Quantities,
    check_budget,
    check_memory,
    plain_trial,
    run_context,
    sort_arguments,
)
from jaxode.study._description import toml
from jaxode.study._description.baselines import Column, pair_baselines
from jaxode.study._description.cell import Cell
from jaxode.study._description.entrants import algorithm_tables, parse_entrants
from jaxode.study._description.fingerprint import describe
from jaxode.study._description.identity import algorithm_identity, cell_settings, has_code, problem_identity
from jaxode.study._description.outside import Outside
from jaxode.study._description.problem import PROBLEM_KEYS, ProblemSpec, function_filter, parse_problems
from jaxode.study._description.protocols import parse_protocol, protocol_notes
from jaxode.study._description.published import with_published
from jaxode.study._description.rules import ComparisonRules
from jaxode.study._description.shipped import locate
from jaxode.study._errors import StudyError, abridge, find_name, suggest, warn
from jaxode.study._storage.store import CellRecord, Folder, Manifest, Store, stored_look
from jaxode.study._text import letters, read_text, relative_path

_KEYS = (
    *("title", "protocol", "functions", "exclude", "overrides", "algorithms", "baseline"),
    *("seed", "dtype", "batching", "published", "statistics", "traces", *PROBLEM_KEYS),
    *("report", "audit", "parts"),
)
_INHERITED = ("algorithms", "settings", "baseline", "seed", "dtype", "batching", "statistics")
_LOOK_KEYS = ("formats", "names", "size", "style", "font_size")
_REPORT_KEYS = (*_LOOK_KEYS, "complexity", "search_history")
_AUDIT_KEYS = ("functions", "algorithms", "dims", "baseline", "shift")
_OWN_FOLDERS = ("cells", "earlier", "tables", "figures", "audit", "cec", "cec-mat", "coco")
_SYMBOLS = {"f": "scale_factor", "cr": "crossover_rate", "np": "population_size", "jr": "jump_rate"}
_LARGEST_DIM_TO_BUILD = 200

# These limits are checked from the numbers alone, before any array is made.
MAX_CELLS = 20_000
MAX_TRIALS = 5_000_000
MAX_DIM = 10**6
MAX_ROTATED_DIM = 4000  # its matrix takes 128 MB, and ten times that while it is made
MAX_EVALS = 2 * 10**9  # a trial counts its evaluations in 32 bits

Item = TypeVar("Item")


class Study:
    """Functions x dimensions x algorithms x settings. Everything is checked here, before any run.

    Args:
        source: a TOML file, the name of a shipped study, or a dict with a file's keys. In a dict, callables,
            benchmark functions and algorithm objects may stand wherever a file would say `module:name`.
        trials: replaces the number of trials of every function, for a quick look.
        max_evals: likewise replaces every budget: an integer, or a size such as "1000*D".
        encoding: the code page of files that are not Unicode.

    Attributes:
        title: the heading of its tables.
        parts: the further studies under `[parts]`, by name.

    Raises:
        StudyError: naming the fault and the fix.
    """

    def __init__(
        self,
        source: Folder | Mapping[str, Any],
        *,
        trials: int | None = None,
        max_evals: int | str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._path: Path | None = None
        self._part: str | None = None  # its name, if it is a part of the file's study
        self._cells: list[Cell] = []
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
        self._rules = ComparisonRules(
            **toml.table(keys.get("statistics", {}), "[statistics]", ComparisonRules.KEYS)
        )
        problems = _listed(map(self._shortened, parse_problems(keys, folder, protocol)), "functions")
        entrants = _listed(parse_entrants(keys, folder), "algorithms")
        _refuse_repeats(map(str, problems), "Remove one, or give it a label of its own.")
        _refuse_repeats((entrant.label for entrant in entrants), "Remove the repeated value or name.")
        _refuse_excess(len(problems) * len(entrants), MAX_CELLS, "cells")
        _refuse_excess(sum(problem.trials for problem in problems) * len(entrants), MAX_TRIALS, "trials")
        seed = toml.integer(keys.get("seed", 0), "seed", minimum=0, maximum=2**64 - 1)
        dtype = toml.choice(keys["dtype"], "dtype", ("float64", "float32")) if "dtype" in keys else None
        batching = toml.choice(keys.get("batching", "auto"), "batching", ("auto", "vmap"))
        self._columns = [Column(entrant.label, entrant.family, entrant.swept) for entrant in entrants]
        own_baselines = {entrant.family: entrant.baseline for entrant in entrants if entrant.baseline}
        self._baselines = pair_baselines(self._columns, keys.get("baseline"), own_baselines)
        pairs = itertools.product(problems, entrants)
        self._traced = _parse_traces(keys.get("traces", False))
        contest = protocol.name if protocol else None
        self._set_cells(
            [Cell(*pair, seed, dtype, batching, self._baselines[pair[1].label], contest) for pair in pairs]
        )
        _refuse_unknown(self._cells, self._traced)
        self._cells, self._sources, self._notes = with_published(
            keys.get("published", []), self._cells, folder, self._encoding
        )
        if protocol:
            self._notes += protocol_notes(self._records, protocol)
        for note in self._notes:
            warn(note)
        self._report = self._parse_report(keys["report"], folder) if "report" in keys else None
        audit = keys.get("audit", False)
        self._audit = (
            None if audit is False else toml.table({} if audit is True else audit, "[audit]", _AUDIT_KEYS)
        )
        self.parts: dict[str, Study] = {}
        for name, own in toml.named_tables(keys.get("parts", {}), "[parts]").items():
            try:
                self.parts[name] = self._parse_part(name, toml.table(own, "the part"), keys, folder)
            except StudyError as error:
                raise StudyError(f"[parts.{name}]: {error}") from error.__cause__

    def _parse_report(self, written: Any, folder: Path) -> dict[str, Any]:
        """The arguments of `Results.report`."""
        keys = toml.table(written, "[report]", _REPORT_KEYS)
        known = [own for column in self._columns for own in column[:2]]
        keys["names"] = {
            find_name(old, known, "algorithm"): toml.label(new, f"The name for {old}")
            for old, new in toml.named_tables(keys.get("names", {}), "[report] names").items()
        }
        keys["style"] = [  # a style's file lies beside the study's
            str(folder / part) if isinstance(part, str) and os.path.isfile(folder / part) else part
            for part in toml.as_list(keys.get("style") or [])
        ]
        for name in ("complexity", "search_history"):
            toml.flag(keys.get(name, False), name)
        return keys

    def _parse_part(self, name: str, own: dict[str, Any], whole: dict[str, Any], folder: Path) -> "Study":
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,39}", name, re.ASCII):
            raise StudyError("its name becomes a folder's, so use letters, digits and hyphens.")
        if name.lower() in (*_OWN_FOLDERS, *map(str.lower, self.parts)):
            raise StudyError("the result folder uses that name already. Choose another.")
        if "parts" in own:
            raise StudyError("a part cannot have parts.")
        keys = {key: whole[key] for key in _INHERITED if key in whole} | {"title": name} | own
        tables = algorithm_tables(whole["algorithms"])
        if "algorithms" in own:
            keys["algorithms"] = tables = algorithm_tables(own["algorithms"], inherited=tables)
        families = set(map(letters, tables))

        def is_present(label: str) -> bool:
            return letters(label) in families or letters(label.partition(" (")[0]) in families

        if "baseline" in keys.keys() - own.keys() and not is_present(keys["baseline"]):
            del keys["baseline"]
        if self._report is not None:
            look = {key: self._report[key] for key in _LOOK_KEYS if key in self._report}
            look["names"] = {old: new for old, new in look.get("names", {}).items() if is_present(old)}
            keys["report"] = look | toml.table(own.get("report", {}), "[report]")
        part = copy.copy(self)
        part._part = name
        part._parse(keys, folder)
        return part

    def _shortened(self, problem: ProblemSpec) -> ProblemSpec:
        if self._quick["trials"] is not None:
            problem = replace(problem, trials=toml.integer(self._quick["trials"], "trials"))
        if self._quick["max_evals"] is not None:
            budget = toml.size(self._quick["max_evals"], "max_evals")
            problem = replace(problem, max_evals=budget.at(problem.dim))
        return problem

    def _set_cells(self, cells: list[Cell]) -> None:
        """Checks the cells, and gives each the settings by which a result folder knows it."""
        for cell in cells:
            _check_sizes(cell)
        self._cells = []
        algorithms: dict[Hashable, dict[str, Any]] = {}
        for _, group in itertools.groupby(_with_traces(cells, self._traced), lambda cell: id(cell.problem)):
            same_problem = list(group)
            _check_problem(same_problem[0].problem, same_problem[0].dtype)
            of_problem = problem_identity(same_problem[0].problem, same_problem[0].dtype)
            for cell in same_problem:
                memory, of_algorithm = _checked_algorithm(cell, algorithms)
                settings = cell_settings(cell, of_algorithm, of_problem)
                self._cells.append(replace(cell, settings=settings, memory=memory))

    @property
    def _records(self) -> list[CellRecord]:
        return [cell.record for cell in self._cells]

    def _manifest(self, folder: Path) -> Manifest:
        manifest: Manifest = {
            "title": self.title,
            "study_file": None if self._path is None else relative_path(self._path, folder),
            "quick": self._quick,
            "statistics": self._rules.as_dict(),
            "published": self._sources,
            "cells": self._records,
        }
        if self._protocol:
            manifest["protocol"] = self._protocol.name
        if self._part:
            manifest["part"] = self._part
        if self._report is not None:
            manifest["look"] = stored_look(self._report)
        return manifest | {"notes": self._notes} if self._notes else manifest


StudyLike = Study | Folder | Mapping[str, Any]


def as_study(source: StudyLike) -> Study:
    """The study with its users' code as it is now, which a notebook may have edited since it was made."""
    if not isinstance(source, Study):
        return Study(source)
    fresh = copy.copy(source)
    if any(map(has_code, source._cells)):
        fresh._set_cells(source._cells)
    return fresh


def study_of_folder(folder: Folder, **options: Any) -> Study:
    """The study that wrote a result folder, read again from its file. `options` are those of `Study`."""
    manifest = Store(folder).read_manifest()
    file = Path(folder, manifest["study_file"]).resolve() if manifest["study_file"] else None
    if file is None or not file.is_file():
        raise StudyError(
            f"The study file of {folder} is not at hand ({file or 'it had none'}). Run the study again, "
            "which reuses the finished cells: from a file, or in Python, and then use what that run returns."
        )
    given = {name: value for name, value in options.items() if value is not None}
    study = Study(file, **manifest["quick"] | given)
    return study.parts[find_name(manifest["part"], [*study.parts], "part")] if "part" in manifest else study


def _checked_algorithm(cell: Cell, known: dict[Hashable, dict[str, Any]]) -> tuple[int, dict[str, Any]]:
    """The memory that the cell needs, and its algorithm's identity. `known` saves tracing one twice."""
    problem, entrant = cell.problem, cell.entrant
    try:
        algorithm = cell.outside() if entrant.is_outside else cell.algorithm()
        if not isinstance(algorithm, Outside):
            check_budget(algorithm.initial_size(problem.dim), problem.max_evals)
        memory = (
            8 * problem.trials * (problem.dim + len(cell.history_evals()))  # its own needs are unknown
            if isinstance(algorithm, Outside)
            else _memory_of(cell)
        )
    except (ValueError, TypeError) as error:
        raise StudyError(f"{cell}: {error}{_hints(entrant.settings)}") from None
    key = (
        id(entrant),
        problem.dim,
        repr(problem.settings),
        problem.is_constrained and problem.max_evals,
        entrant.is_outside and id(problem.options.get("x0")),
    )
    if key not in known:
        known[key] = (
            describe(algorithm.values())
            if isinstance(algorithm, Outside)
            else algorithm_identity(algorithm, problem.dim, cell.dtype, cell.traces, problem.is_constrained)
        )
    return memory, known[key]


def _check_problem(problem: ProblemSpec, dtype: str | None) -> None:
    """Builds the function, and any constraints of the user's, to find faults early."""
    stand_in = problem
    is_bbob = problem.instance is not None
    if is_bbob and problem.dim > _LARGEST_DIM_TO_BUILD and len(problem.bounds or ()) <= 2:
        stand_in = replace(problem, dim=10)  # its large rotations take seconds to make
    try:
        function = stand_in.function()
        if "constraints" in problem.options:
            objective, arguments = stand_in.call()
            sort_arguments(fun=objective, dtype=dtype, **arguments)
    except (ValueError, TypeError) as error:
        raise StudyError(f"{problem}: {error}") from None
    if problem.target_error is not None and function.f_opt is None:
        raise StudyError(
            f"{problem}: target_error needs the function's minimum, which is unknown. Give this function "
            f'f_opt, a target, or target_error = false, under [overrides."{problem.label}"].'
        )


def _hints(settings: Iterable[str]) -> str:
    hints = [f" Put {name} above the first [table] of the file." for name in settings if name in _KEYS]
    hints += [f" The papers' {name.upper()} is {_SYMBOLS[name]}." for name in settings if name in _SYMBOLS]
    return "".join(hints)


def _refuse_repeats(names: Iterable[str], fix: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise StudyError(f"{name} is in the study twice. {fix}")


def _listed(items: Iterator[Item], what: str) -> list[Item]:
    found = list(itertools.islice(items, MAX_CELLS + 1))
    if not found:
        raise StudyError(f"The study has no {what} to run.")
    if len(found) > MAX_CELLS:
        raise StudyError(f"The study's {what} alone pass the limit of {MAX_CELLS:,} cells. Split it.")
    return found


def _refuse_excess(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise StudyError(f"The study has {count:,} {what}, and the limit is {limit:,}. Split it.")


def _check_sizes(cell: Cell) -> None:
    problem = cell.problem
    if problem.dim > MAX_DIM:
        raise StudyError(f"{cell}: {_lack_of_memory(cell)}dims must be at most {MAX_DIM:,}.")
    if problem.rotate and problem.dim > MAX_ROTATED_DIM:
        raise StudyError(
            f"{problem}: rotating the axes takes a matrix of D x D numbers, so dims must be at most "
            f"{MAX_ROTATED_DIM:,}. Lower dims, or do without the rotation."
        )
    if problem.max_evals > MAX_EVALS:
        raise StudyError(
            f"{cell}: {_lack_of_memory(cell)}max_evals must be at most {MAX_EVALS:,}, "
            f"and here it is {problem.max_evals:,}. Give a smaller one; the default is 10000*D."
        )


def _memory_of(cell: Cell) -> int:
    """Raises if there is not that much."""
    devices = run_devices()
    dtype = resolve_dtype(cell.dtype, devices[0].platform)
    return check_memory(cell.algorithm(), cell.problem.dim, cell.problem.trials, dtype, devices)


def _lack_of_memory(cell: Cell) -> str:
    """The engine's own objection, if it has one: a default budget is too large only because D is."""
    if cell.entrant.is_outside:
        return ""
    try:
        _memory_of(cell)
    except (ValueError, TypeError) as error:
        return f"{error} Besides, "
    return ""


def _parse_traces(written: Any) -> Quantities | None:
    """The study's key `traces`."""
    if isinstance(written, bool):
        return Quantities(None) if written else None
    names = toml.as_list(written)
    if not all(isinstance(name, str) for name in names):
        raise StudyError(f'traces must be true, or names such as ["size", "diversity"], not {written!r}.')
    return Quantities(tuple(names)) if names else None


def _with_traces(cells: list[Cell], wanted: Quantities | None) -> list[Cell]:
    """The cells, each with the wanted names that it can record."""
    if wanted is None:
        return cells
    known: dict[Any, tuple[str, ...]] = {}
    traced = []
    for cell in cells:
        key = (id(cell.entrant), repr(cell.problem.settings), cell.problem.is_constrained)
        if key not in known:
            known[key] = _quantities(cell)
        names = tuple(name for name in known[key] if wanted.names is None or name in wanted.names)
        traced.append(replace(cell, traces=names))
    return traced


def _refuse_unknown(cells: list[Cell], wanted: Quantities | None) -> None:
    """Call it once the cells are checked, so that a faulty algorithm is reported as such."""
    recorded = {name for cell in cells for name in cell.traces}
    for name in (name for name in (wanted and wanted.names) or () if name not in recorded):
        by_entrant = {id(cell.entrant): cell for cell in cells}
        offered = sorted({name for cell in by_entrant.values() for name in _quantities(cell)})
        hint = suggest(name, offered) if offered else "Outside optimisers have no quantities."
        labels = abridge(cell.entrant.label for cell in by_entrant.values())
        raise StudyError(f"traces: none of the algorithms ({labels}) has a quantity {name!r}. {hint}")


def _quantities(cell: Cell) -> tuple[str, ...]:
    algorithm = None
    with contextlib.suppress(ValueError, TypeError):  # the cell's own check has the better message
        algorithm = None if cell.entrant.is_outside else cell.algorithm()
    if algorithm is None:
        return ()
    device = run_devices()[0]
    dtype = resolve_dtype(cell.dtype, device.platform)
    try:
        with run_context(dtype, device):
            return tuple(
                sorted(plain_trial(algorithm, cell.problem.dim, dtype, Quantities(None)).quantities or ())
            )
    except Exception as error:
        raise StudyError(
            f"{cell}: its quantities cannot be traced. {type(error).__name__}: {error}"
        ) from error


def select(
    study: Study,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    shard: tuple[int, int] | None = None,
) -> list[Cell]:
    """The cells that pass every filter, in the study's order."""
    cells, chosen = study._cells, set(study._cells)
    for wanted, matching in ((functions, _of_function), (algorithms, _of_algorithm), (dims, _of_dim)):
        if wanted is not None:
            chosen &= {cell for name in toml.as_list(wanted) for cell in matching(cells, name)}
    if not chosen:
        raise StudyError("No cell of the study has those functions, algorithms and dims together.")
    if shard is not None:
        index, count = shard
        if not 1 <= index <= count:
            raise StudyError(f"There is no shard {index}/{count}: shards are numbered from 1 to n.")
        # Dealt like cards from the dearest down, so that the shards take about as long as each other.
        by_cost = sorted((cell for cell in cells if cell in chosen), key=lambda cell: -cell.work)
        chosen = set(by_cost[index - 1 :: count])
    return [cell for cell in cells if cell in chosen]


def _of_function(cells: list[Cell], name: str) -> list[Cell]:
    is_meant = function_filter(name)
    found = [cell for cell in cells if is_meant(cell.problem.label, cell.settings["function"])]
    if not found:
        labels = (cell.problem.label for cell in cells)
        raise StudyError(f"The study has no function {name!r}. {suggest(name, labels)}")
    return found


def _of_algorithm(cells: list[Cell], name: str) -> list[Cell]:
    known = [own for cell in cells for own in (cell.entrant.family, cell.entrant.label)]
    name = find_name(name, known, "algorithm")
    return [cell for cell in cells if name in (cell.entrant.family, cell.entrant.label)]


def _of_dim(cells: list[Cell], written: int | str) -> list[Cell]:
    dim, dims = toml.integer(written, "dims"), sorted({cell.problem.dim for cell in cells})
    if dim not in dims:
        raise StudyError(f"The study has no D={dim}; it has {abridge(dims, 20)}.")
    return [cell for cell in cells if cell.problem.dim == dim]
