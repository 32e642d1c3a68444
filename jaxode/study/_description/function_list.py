"""Expands a study's `functions`, with its dimensions, overrides and exclusions, into problems."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxode import functions
from jaxode.study._description import toml
from jaxode.study._description.fingerprint import name_of
from jaxode.study._description.problem import Problem
from jaxode.study._description.protocols import PROTOCOLS, Protocol
from jaxode.study._description.user_code import Reference, is_reference, referenced, resolve
from jaxode.study._errors import StudyError, suggest
from jaxode_functions import Function
from jaxode_functions._description import Dimensions

PROBLEM_KEYS = (
    *("dims", "instances", "trials", "max_evals", "target", "target_error", "error_floor"),
    *("bounds", "noise", "shift", "rotate", "f_opt", "x_opt", "options", "settings", "checkpoints"),
)
_OPTIONS = ("host", "noisy", "args", "x0", "integrality", "polish")
_RANGE = re.compile(r"(\w+)/f(\d+)\s*-\s*f?(\d+)", re.IGNORECASE)
_DEFAULT_TRIALS = 30
_MAX_CHECKPOINTS = 32


@dataclass(frozen=True)
class _Entry:
    """One function of the `functions` list, with the keys that apply to it."""

    label: str
    source: Any
    keys: dict[str, Any]

    def answers_to(self, names: set[str]) -> bool:
        return self.label in names or (isinstance(self.source, str) and self.source in names)


def parse_problems(study: Mapping[str, Any], folder: Path, protocol: Protocol | None) -> Iterator[Problem]:
    """The problems of a study's top-level table. Lazy, so that a caller can stop at its limit."""
    shared = {key: study[key] for key in PROBLEM_KEYS if key in study and key != "settings"}
    defaults = protocol.defaults() if protocol else {}
    entries = [entry for item in toml.as_list(study["functions"]) for entry in _entries(item, folder)]
    overrides = [
        (_selected(name, entries, "[overrides]"), toml.table(keys, f'[overrides."{name}"]', PROBLEM_KEYS))
        for name, keys in toml.named_tables(study.get("overrides", {}), "[overrides]").items()
    ]
    excluded = set().union(
        *(_selected(name, entries, "exclude") for name in toml.as_list(study.get("exclude", [])))
    )
    for entry in entries:
        if not entry.answers_to(excluded):
            own = [keys for names, keys in overrides if entry.answers_to(names)]
            try:
                yield from _expand(entry, _merged([defaults, shared, *own, entry.keys]), folder, protocol)
            except StudyError as error:
                raise StudyError(f"{entry.label}: {error}") from None


def function_ids(name: str, *, withdrawn: bool = False) -> list[str]:
    """The ids that a suite, a range such as "cec2014/f1-f16", an id or a classic name stands for."""
    try:
        if name.lower() in functions.suites():
            return list(functions.ids(name.lower(), withdrawn=withdrawn))
        if span := _RANGE.fullmatch(name):
            numbers = range(int(span[2]), int(span[3]) + 1)
            if not numbers:
                raise ValueError(f"the range {name!r} is empty")
            return [functions.describe(f"{span[1]}/f{number}").id for number in numbers]
        return [functions.describe(name).id]
    except ValueError as error:
        if name.lower() in PROTOCOLS:
            suite = PROTOCOLS[name.lower()].suite
            raise StudyError(
                f"That competition uses the suite {suite}. "
                f'Write protocol = "{name.lower()}" instead of `functions`.'
            ) from None
        if re.fullmatch(r"[a-z]+[ _-]?20\d\d", name.lower()):
            raise StudyError(
                f"Unknown suite {name!r}. Choose from: {', '.join(functions.suites())}."
            ) from None
        raise StudyError(f"{error}.") from None


def _entries(item: Any, folder: Path) -> list[_Entry]:
    keys = {"id": item}
    if isinstance(item, Mapping):
        keys = toml.table(item, "an entry of `functions`", ("id", "label", *PROBLEM_KEYS))
        if "id" not in keys:
            raise StudyError(f'An entry of `functions` needs an id, such as id = "cec2014/f9": {item!r}.')
    source = keys.pop("id")
    named: list[tuple[str, Any]]
    if callable(source):
        named = [(source.id if isinstance(source, Function) else name_of(source), source)]
    elif is_reference(name := toml.label(source, "A function")):
        named = [(name, Reference(name, folder))]
    else:
        ids = function_ids(name)
        is_classic_name = "/" not in name and len(ids) == 1
        named = [(name.lower() if is_classic_name else id, id) for id in ids]
    if "label" in keys:
        if len(named) > 1:
            raise StudyError(f"A label names one function, but {source!r} stands for {len(named)}.")
        named = [(toml.label(keys.pop("label"), "A function's label"), named[0][1])]
    return [_Entry(label, source, keys) for label, source in named]


def _selected(name: Any, entries: list[_Entry], where: str) -> set[str]:
    labels = [entry.label for entry in entries]
    name = toml.label(name, f"A name in {where}")
    if name in labels:
        return {name}
    try:
        names = set(function_ids(name, withdrawn=True))
    except StudyError:
        names = set()
    if not any(entry.answers_to(names) for entry in entries):
        raise StudyError(f"{where} names {name!r}, which is not in `functions`. {suggest(name, labels)}")
    return names


def _merged(layers: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        targets = [key for key in ("target", "target_error") if key in layer]
        if len(targets) == 2 and all(layer[key] is not False for key in targets):
            raise StudyError("give either target or target_error, not both.")
        if targets:
            merged |= {"target": False, "target_error": False}
        merged |= layer
    return merged


def _expand(
    entry: _Entry, keys: dict[str, Any], folder: Path, protocol: Protocol | None
) -> Iterator[Problem]:
    def optional(name: str, minimum: float = -np.inf) -> float | None:
        value = keys.get(name)
        return None if value is None or value is False else toml.number(value, name, minimum)

    if protocol and not (isinstance(entry.source, str) and entry.source.startswith(f"{protocol.suite}/")):
        raise StudyError(
            f"the {protocol.name} protocol is for the functions of {protocol.suite}. Remove this function, "
            "or remove `protocol`."
        )
    bounds = _numbers(keys.get("bounds"), "bounds")
    if bounds is not None and (np.shape(bounds)[-1] != 2 or np.ndim(bounds) > 2):
        raise StudyError(f"bounds must be [low, high], or one such pair per coordinate, not {bounds}.")
    options = {
        name: referenced(value, folder)
        for name, value in toml.table(keys.get("options", {}), "options", _OPTIONS).items()
    }
    settings = {
        name: referenced(value, folder)
        for name, value in toml.table(keys.get("settings", {}), "settings").items()
    }
    is_bbob = isinstance(entry.source, str) and entry.source.startswith("bbob/")
    instances = [toml.integer(number, "instances") for number in toml.as_list(keys.get("instances", 1))]
    if "instances" in entry.keys and not is_bbob:
        raise StudyError("only the bbob suite has instances.")
    if not instances:
        raise StudyError("instances is empty.")
    template = Problem(
        label=entry.label,
        source=entry.source,
        dim=0,
        trials=toml.integer(keys.get("trials", _DEFAULT_TRIALS), "trials"),
        max_evals=0,
        target=optional("target"),
        target_error=optional("target_error", minimum=0),
        bounds=bounds,
        noise=toml.flag(keys.get("noise", True), "noise"),
        shift=toml.number(keys.get("shift", 0), "shift", 0, 1),
        rotate=toml.flag(keys.get("rotate", False), "rotate"),
        f_opt=optional("f_opt"),
        x_opt=_numbers(keys.get("x_opt"), "x_opt"),
        records=protocol.spacing if protocol and protocol.spacing != "shares" else None,
        options=options,
        error_floor=optional("error_floor", minimum=0),
        settings=settings,
    )
    budget = toml.size(keys.get("max_evals", "10000*D"), "max_evals")
    marks = [toml.size(mark, "checkpoints") for mark in toml.as_list(keys.get("checkpoints", []))]
    if len(marks) > _MAX_CHECKPOINTS:
        raise StudyError(f"there are {len(marks)} checkpoints, and the limit is {_MAX_CHECKPOINTS}.")
    for dim, instance in itertools.product(_dims(template, keys, protocol), instances if is_bbob else [None]):
        max_evals = protocol.budget(dim) if protocol and "max_evals" not in keys else budget.at(dim)
        checkpoints = sorted({max(1, mark.at(dim)) for mark in marks}) or None
        yield replace(template, dim=dim, instance=instance, max_evals=max_evals, checkpoints=checkpoints)


def _numbers(value: Any, where: str) -> list[Any] | None:
    if value is None:
        return None
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise StudyError(f"{where} must be a list of numbers, not {value!r}.") from None
    return list(array.tolist())


def _dims(problem: Problem, keys: dict[str, Any], protocol: Protocol | None) -> list[int]:
    source = resolve(problem.source)
    pairs = len(problem.bounds) if problem.bounds is not None and np.ndim(problem.bounds) == 2 else None
    default: int | None
    available: Any
    if isinstance(source, str):
        description = functions.describe(source)
        default, available = pairs or description.default_dim, description.dims
    elif isinstance(source, Function):
        default, available = source.dim, [source.dim]
    elif callable(source):
        default, available = pairs, [pairs] if pairs else Dimensions()
    else:
        raise StudyError(f"an objective must be a function, not {source!r}.")
    sizes = [toml.size(dim, "dims") for dim in toml.as_list(keys.get("dims", "D"))]
    if not sizes or (default is None and any(size.power for size in sizes)):
        raise StudyError("give its dimension, such as dims = [10].")
    dims = list(dict.fromkeys(size.at(default or 0) for size in sizes))
    if protocol:  # CEC 2020 goes without F7 at D = 5
        dims = [dim for dim in dims if dim in available or dim not in protocol.dims]
    for dim in dims:
        if dim not in available:
            raise StudyError(
                f"D={dim} is not available; it has {available}. Give it other dims under "
                f'[overrides."{problem.label}"], or list it in `exclude`.'
            )
    return dims
