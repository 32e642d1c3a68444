"""The problems of a study: its `functions`, expanded with their dimensions, overrides and exclusions."""

import contextlib
import hashlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxode import functions
from jaxode.study._core import Choice, Integer, Log, index_of, is_numeric
from jaxode.study._description import toml
from jaxode.study._description.fingerprint import name_of
from jaxode.study._description.protocols import PROTOCOLS, Protocol, Spacing
from jaxode.study._description.user_code import Reference, is_reference, referenced, resolve
from jaxode.study._errors import StudyError, suggest
from jaxode_functions import Function
from jaxode_functions._description import Dimensions
from jaxode_functions._function import LOWER_OUTSIDE

# The names under which a cell's settings store these attributes. They are part of every cell's key.
STORED_SETTINGS = (
    *("dim", "trials", "max_evals", "instance", "target", "target_error", "bounds", "noise"),
    *("shift", "rotate", "f_opt", "x_opt", "checkpoints", "records", "variables"),
)
PROBLEM_KEYS = (
    *("dims", "instances", "trials", "max_evals", "target", "target_error", "error_floor"),
    *("bounds", "noise", "shift", "rotate", "f_opt", "x_opt", "options", "settings", "checkpoints"),
)
_OPTIONS = ("host", "noisy", "args", "x0", "integrality", "polish", "constraints", "equality_tol")
_KINDS: dict[str, Any] = {"log": Log, "integer": Integer, "choice": Choice}
_RANGE = re.compile(r"(\w+)/f(\d+)\s*-\s*f?(\d+)", re.IGNORECASE)
_DEFAULT_TRIALS = 30
_MAX_CHECKPOINTS = 32


@dataclass(frozen=True)
class ProblemSpec:
    """A function in one dimension and instance, with its budget and target, as a study describes it.

    `source` is a suite's id, a `Reference`, or the user's callable itself.
    """

    label: str
    source: Any
    dim: int
    trials: int
    max_evals: int
    instance: int | None = None
    target: float | None = None
    target_error: float | None = None
    bounds: list[Any] | None = None
    variables: list[Any] | None = None  # the bounds as a study file has them, if any is more than a pair
    noise: bool = True
    shift: float = 0.0
    rotate: bool = False
    f_opt: float | None = None
    x_opt: list[float] | None = None
    checkpoints: list[int] | None = None
    records: Spacing | None = None  # a competition's, beyond the shares of the budget that every cell has
    options: Mapping[str, Any] = field(default_factory=dict)
    error_floor: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.label}, D={self.dim}" + (f", instance {self.instance}" if self.instance else "")

    @property
    def is_constrained(self) -> bool:
        source = resolve(self.source)
        return "constraints" in self.options or (
            _suite_constrains(source)
            if isinstance(source, str)
            else isinstance(source, Function) and source.constrained
        )

    def resolved_options(self) -> dict[str, Any]:
        return {
            name: list(map(resolve, value)) if name == "constraints" else resolve(value)
            for name, value in self.options.items()
        }

    def call(self) -> tuple[Any, dict[str, Any]]:
        """The objective for `minimize`, and those of its arguments that describe the problem."""
        function, arguments = self.function(), self.resolved_options()
        # A cell's stored settings name the algorithm as it is fitted to all D variables.
        arguments["drops_fixed"] = False
        if not self.is_plain_callable():
            return function, arguments | {"target": self.target, "target_error": self.target_error}
        bounds = function.bounds if self.variables is None else self._variables()
        return resolve(self.source), arguments | {"bounds": bounds, "target": self.goal(function)}

    def _variables(self) -> list[Any]:
        written = self.variables or []
        return [_variable(item) for item in written] * (self.dim // len(written))

    def stored_points(self, points: np.ndarray, dtype: str) -> np.ndarray:
        """A result's points as numbers. A choice among other things is stored as its index."""
        if points.dtype != object:
            return points
        found = np.array(points)
        for column, kind in enumerate(self._variables()):
            if isinstance(kind, Choice) and not is_numeric(kind, np.dtype(dtype)):
                found[:, column] = [index_of(kind, option) for option in found[:, column]]
        return found.astype(dtype)

    def goal(self, function: Function) -> float | None:
        """The value at which a trial stops."""
        has_error = self.target_error is not None and function.f_opt is not None
        return function.f_opt + self.target_error if has_error else self.target  # type: ignore[operator]

    def function(self) -> Function:
        """The problem as a benchmark function, with its box and transforms."""
        source = resolve(self.source)
        if self.variables is not None and not self.is_plain_callable():
            raise StudyError("log, integer and choice are for your own objective, without shift or rotate.")
        if isinstance(source, str):
            source = functions.get(source, self.dim, instance=self.instance, noise=self.noise)
        if not isinstance(source, Function):
            function = self._wrap(source)
        else:
            function = source if self.bounds is None else source.with_bounds(self.bounds)
        if "constraints" in self.options and (self.shift or self.rotate):
            raise StudyError("your own constraints would not move along with `shift` or `rotate`.")
        if self.shift:
            function = function.shifted(_offset(function, self.shift))
        if self.rotate:
            function = function.rotated(seed=0)
        if self.f_opt is None or self.f_opt == function.f_opt:
            return function
        return replace(function, f_opt=self.f_opt, official=False)

    def is_plain_callable(self) -> bool:
        """Whether `minimize` gets the user's callable as it is, so that its own checks and options apply."""
        return not (self.shift or self.rotate or isinstance(resolve(self.source), str | Function))

    def _wrap(self, objective: Callable[..., Any]) -> Function:
        if self.bounds is None:
            raise StudyError("your own objective needs a box, such as bounds = [-5, 5].")
        if self.options and (self.shift or self.rotate):
            raise StudyError("an objective with `options` cannot be shifted or rotated.")
        box = np.array(np.broadcast_to(self.bounds, (self.dim, 2)), dtype=float)
        return Function(
            id=self.label,
            name="",
            dim=self.dim,
            bounds=box,
            start_bounds=box,
            f_opt=self.f_opt,
            x_opt=None if self.x_opt is None else np.full(self.dim, self.x_opt),
            properties=(LOWER_OUTSIDE,),  # nothing is known of it outside its box
            formula=_Pointwise(objective),
        )


@cache
def _suite_constrains(id: str) -> bool:
    return functions.get(id).constrained


@dataclass(frozen=True)
class _Pointwise:
    objective: Callable[..., Any]

    def __call__(self, x: jax.Array, data: Any, key: jax.Array | None) -> jax.Array:
        return jnp.vectorize(self.objective, signature="(d)->()")(x)


def _offset(function: Function, share: float) -> np.ndarray:
    """`share` of the half-width in each coordinate, with fixed random signs, turned back near a wall."""
    centre, half_width = function.bounds.mean(axis=1), np.ptp(function.bounds, axis=1) / 2
    random_bytes = np.frombuffer(hashlib.shake_128(b"shift").digest(function.dim), np.uint8)
    offset = np.where(random_bytes % 2, 1.0, -1.0) * share * half_width
    position = 0.0 if function.x_opt is None else function.x_opt - centre
    near_wall = (np.abs(position + offset) > 0.9 * half_width) & (position * offset > 0)
    return np.where(near_wall, -offset, offset)


@dataclass(frozen=True)
class _FunctionEntry:
    """One function of the `functions` list, with the keys that apply to it."""

    label: str
    source: Any
    keys: dict[str, Any]
    is_single: bool  # named by itself, and not as one of a suite or range

    def answers_to(self, names: set[str]) -> bool:
        return self.label in names or (isinstance(self.source, str) and self.source in names)


def parse_problems(
    study: Mapping[str, Any], folder: Path, protocol: Protocol | None
) -> Iterator[ProblemSpec]:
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


def function_filter(name: str) -> Callable[[str, str], bool]:
    """Whether `name` means the function of a label and an id. It may also be a suite, "f3" or "f1-f16"."""
    names = {name.casefold()}
    if span := re.fullmatch(r"f?(\d{1,3})(?:-f?(\d{1,3}))?", name.casefold()):
        numbers = range(int(span[1]), int(span[2] or span[1]) + 1)
        names |= {f"{letter}{number}" for number in numbers for letter in ("f", "")}
    with contextlib.suppress(StudyError):  # it may be a label
        names |= set(function_ids(name, withdrawn=True))
    return lambda label, id: not names.isdisjoint(map(str.casefold, (label, id, id.rpartition("/")[2])))


def _entries(item: Any, folder: Path) -> list[_FunctionEntry]:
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
    return [_FunctionEntry(label, source, keys, len(named) == 1) for label, source in named]


def _selected(name: Any, entries: list[_FunctionEntry], where: str) -> set[str]:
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
    entry: _FunctionEntry, keys: dict[str, Any], folder: Path, protocol: Protocol | None
) -> Iterator[ProblemSpec]:
    def optional(name: str, minimum: float = -np.inf) -> float | None:
        value = keys.get(name)
        return None if value is None or value is False else toml.number(value, name, minimum)

    if protocol and not (isinstance(entry.source, str) and entry.source.startswith(f"{protocol.suite}/")):
        raise StudyError(
            f"the {protocol.name} protocol is for the functions of {protocol.suite}. Remove this function, "
            "or remove `protocol`."
        )
    bounds, variables = _bounds(keys.get("bounds"))
    if bounds is not None and (np.shape(bounds)[-1] != 2 or np.ndim(bounds) > 2):
        raise StudyError(f"bounds must be [low, high], or one such pair per coordinate, not {bounds}.")
    options = {
        name: referenced(value, folder)
        for name, value in toml.table(keys.get("options", {}), "options", _OPTIONS).items()
    }
    written = options.pop("constraints", None)
    if constraints := [referenced(one, folder) for one in toml.as_list([] if written is None else written)]:
        options["constraints"] = constraints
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
    template = ProblemSpec(
        label=entry.label,
        source=entry.source,
        dim=0,
        trials=toml.integer(keys.get("trials", _DEFAULT_TRIALS), "trials"),
        max_evals=0,
        target=optional("target"),
        target_error=optional("target_error", minimum=0),
        bounds=bounds,
        variables=variables,
        noise=toml.flag(keys.get("noise", True), "noise"),
        shift=toml.number(keys.get("shift", 0), "shift", 0, 1),
        rotate=toml.flag(keys.get("rotate", False), "rotate"),
        f_opt=optional("f_opt"),
        x_opt=_numbers(keys.get("x_opt"), "x_opt"),
        records=protocol.further_records if protocol else None,
        options=options,
        error_floor=optional("error_floor", minimum=0),
        settings=settings,
    )
    budget = toml.size(keys.get("max_evals", "10000*D"), "max_evals")
    milestones = functions.describe(entry.source).milestones if protocol and protocol.has_milestones else ()
    marks = [toml.size(mark, "checkpoints") for mark in toml.as_list(keys.get("checkpoints", milestones))]
    if len(marks) > _MAX_CHECKPOINTS:
        raise StudyError(f"there are {len(marks)} checkpoints, and the limit is {_MAX_CHECKPOINTS}.")
    dims = _dims(template, keys, protocol)
    if protocol and not entry.is_single:
        dims = [dim for dim in dims if (entry.source, dim) not in protocol.left_out]
    for dim, instance in itertools.product(dims, instances if is_bbob else [None]):
        max_evals = protocol.budget(dim) if protocol and "max_evals" not in keys else budget.at(dim)
        checkpoints = sorted({max(1, mark.at(dim)) for mark in marks}) or None
        yield replace(template, dim=dim, instance=instance, max_evals=max_evals, checkpoints=checkpoints)


def _variable(item: Any) -> Any:
    """A table such as {log = [0.001, 1]} as its object. Anything else stays as it is."""
    if not isinstance(item, Mapping):
        return item
    if len(toml.table(item, "an entry of bounds", tuple(_KINDS))) != 1:
        raise StudyError(f"an entry of bounds names one kind, such as {{log = [0.001, 1]}}, not {item!r}.")
    [(kind, values)] = item.items()
    if kind != "choice" and np.shape(values) != (2,):
        raise StudyError(f"{kind} in bounds must be [low, high], not {values!r}.")
    try:
        return Choice(values) if kind == "choice" else _KINDS[kind](*values)
    except (TypeError, ValueError) as error:
        raise StudyError(str(error)) from None


def _bounds(value: Any) -> tuple[list[Any] | None, list[Any] | None]:
    """The box, and the variables as plain data. One variable by itself stands for all coordinates."""
    is_list = isinstance(value, list | tuple)
    items = [_variable(item) for item in (value if is_list else [value])]
    if not any(isinstance(item, Log | Integer | Choice) for item in items):
        return _numbers(value, "bounds"), None
    pairs, written = [], []
    for item in items:
        pairs.append([item.low, item.high] if isinstance(item, Log | Integer | Choice) else item)
        if not isinstance(item, Choice):
            kind = type(item).__name__.lower()
            written.append({kind: pairs[-1]} if kind in _KINDS else _numbers(item, "bounds"))
        elif all(type(option) in (str, int, float, bool) for option in item.options):
            written.append({"choice": list(item.options)})
        else:
            raise StudyError("in a study, a choice is among numbers, strings and booleans: use their names.")
    return _numbers(pairs if is_list else pairs[0], "bounds"), written


def _numbers(value: Any, where: str) -> list[Any] | None:
    if value is None:
        return None
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise StudyError(f"{where} must be a list of numbers, not {value!r}.") from None
    return list(array.tolist())


def _dims(problem: ProblemSpec, keys: dict[str, Any], protocol: Protocol | None) -> list[int]:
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
    if protocol:  # CEC 2020's F7 is not defined at D = 5
        dims = [dim for dim in dims if dim in available or dim not in protocol.dims]
    for dim in dims:
        if dim not in available:
            raise StudyError(
                f"D={dim} is not available; it has {available}. Give it other dims under "
                f'[overrides."{problem.label}"], or list it in `exclude`.'
            )
    return dims
