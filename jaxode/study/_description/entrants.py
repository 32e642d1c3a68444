"""The algorithms of a study, with sweeps expanded into one entrant per combination of settings."""

import contextlib
import functools
import inspect
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxode import algorithms
from jaxode.algorithms import Algorithm
from jaxode.schemes import Scheme
from jaxode.study._description import outside, toml
from jaxode.study._description.fingerprint import describe, name_of
from jaxode.study._description.problem import ProblemSpec
from jaxode.study._description.user_code import Reference, is_reference, referenced, resolve
from jaxode.study._errors import StudyError, abridge, suggest
from jaxode.study._text import letters

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MOST_OPTIONS = 50_000  # more than a study may have cells, so a sweep that is cut here is refused anyway


@dataclass(frozen=True)
class Entrant:
    """An algorithm with one value for each of its settings.

    Attributes:
        family: the name of its `[algorithms.NAME]` table, which a sweep's entrants share.
        kind: an algorithm's name, a `Reference`, an `Algorithm`, or a callable that makes one;
            or an outside optimiser.
        settings: as written, so that "10*D" is still text.
        swept: the swept settings, as they read in the label.
        baseline: what its own table names as its baseline, if anything.
        scheme: replaces the opposition of the algorithm once that is made, for the audit's controls.
    """

    family: str
    kind: Any
    settings: Mapping[str, Any]
    swept: Mapping[str, Any]
    baseline: str | None = None
    is_outside: bool = False
    scheme: str | None = None

    @property
    def label(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.swept.items())
        return f"{self.family} ({values})" if values else self.family

    def _overridden(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        if clash := {name.partition(".")[0] for name in self.swept} & overrides.keys():
            raise StudyError(f"the function's settings fix {abridge(clash)}, which the algorithm sweeps.")
        return {**self.settings, **overrides}

    def optimizer(self, problem: ProblemSpec) -> outside.Outside:
        """The outside optimiser with its settings for this problem. Only for an entrant that `is_outside`."""
        function = resolve(self.kind)
        return outside.outside_on(
            problem, function, self._overridden(outside.shared_settings(function, problem.settings))
        )

    def algorithm(self, dim: int, overrides: Mapping[str, Any]) -> Algorithm:
        made = self._make(dim, self._overridden(overrides))
        return made if self.scheme is None else made.replace(opposition=self.scheme)

    def _make(self, dim: int, written: Mapping[str, Any]) -> Algorithm:
        settings = {name: _setting(name, value, dim) for name, value in written.items()}
        kind = resolve(self.kind)
        if isinstance(kind, str):
            return algorithms.get(kind, **settings)
        if isinstance(kind, Algorithm):
            return kind.replace(**settings)
        try:
            made = kind(**settings) if callable(kind) else kind
        except TypeError:
            _refuse_misfit(kind, settings)
            raise
        if not isinstance(made, Algorithm):
            raise StudyError(f"{made!r} is no algorithm. {outside.WHAT_KIND_MUST_BE}")
        return made


def _refuse_misfit(factory: Any, settings: Mapping[str, Any]) -> None:
    """Explains a `kind` that cannot take the settings. It is often another library's optimiser, unwrapped."""
    try:
        signature = inspect.signature(factory)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**settings)
    except TypeError as error:
        raise StudyError(f"{name_of(factory)}: {error}. {outside.WHAT_KIND_MUST_BE}") from None


def _setting(name: str, value: Any, dim: int) -> Any:
    """A setting as the algorithm takes it."""
    if isinstance(value, Reference):
        return value.load()
    if name == "opposition" and isinstance(value, Mapping):
        keys = toml.table(value, "the table of opposition")
        return {key: _setting(f"{name}.{key}", item, dim) for key, item in keys.items()}
    if isinstance(value, Mapping):
        return _schedule(name, value)
    if toml.depends_on_dim(value):
        return toml.size(value, name).at(dim)
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value)
    if name.endswith("_size") and isinstance(value, float) and value.is_integer():
        return int(value)
    return value.strip().lower() if isinstance(value, str) else value


def _schedule(setting: str, written: Mapping[str, Any]) -> Callable[..., Any]:
    """`{start = 0.6, end = 0}`, or `{optax = "cosine_decay_schedule", init_value = 0.6, decay_steps = 1}`."""
    where = f"the schedule of {setting}"
    keys = toml.table(written, where)
    if "optax" in keys:
        name = toml.label(keys.pop("optax"), f"{setting}.optax")
        arguments = tuple((key, toml.number(value, f"{setting}.{key}")) for key, value in keys.items())
        return _optax_schedule(name, arguments)
    ends = toml.table(written, where, ("start", "end", "optax"))
    start, end = (toml.number(ends.get(key), f"{setting}.{key}") for key in ("start", "end"))
    return algorithms.LinearSchedule(start, end)


@functools.lru_cache(maxsize=256)  # a new closure for each cell would compile anew
def _optax_schedule(name: str, arguments: tuple[tuple[str, float], ...]) -> Callable[..., Any]:
    import optax

    known = [known for known in dir(optax.schedules) if known.endswith(("_schedule", "_decay"))]
    return getattr(optax.schedules, toml.choice(name, "optax", known))(**dict(arguments))


def algorithm_tables(written: Any, inherited: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Each algorithm's table or kind, by its name. A part of a study picks from those that it inherits.

    A table of the same name adds to the inherited one, unless it has a `kind` of its own.
    """
    known = {letters(name): (name, own) for name, own in (inherited or {}).items()}
    if not isinstance(written, Mapping):
        kinds = _distinct(toml.as_list(written))
        return dict(known.get(letters(str(kind))) or (_default_label(kind), kind) for kind in kinds)
    tables = toml.named_tables(written, "[algorithms]")
    for name, own in tables.items():
        if (
            letters(name) in known
            and isinstance(own, Mapping)
            and "kind" not in (keys := toml.table(own, name))
        ):
            first = known[letters(name)][1]
            first = first if isinstance(first, Mapping) else {"kind": first}
            tables[name] = {key: value for key, value in first.items() if toml.fold(key) not in keys} | dict(
                own
            )
    return tables


def parse_entrants(study: Mapping[str, Any], folder: Path) -> Iterator[Entrant]:
    """The entrants of a study's top-level table. Lazy, so that a caller can stop at its limit."""
    shared = toml.table(study.get("settings", {}), "[settings]")
    for family, own in algorithm_tables(study["algorithms"]).items():
        keys = toml.table(own, f"[algorithms.{family}]") if isinstance(own, Mapping) else {"kind": own}
        kind = _kind(keys.pop("kind", None), family, folder)
        baseline = toml.label(keys.pop("baseline"), "baseline") if "baseline" in keys else None
        settings = shared | keys
        function = _outside_function(kind, settings)
        if function is not None:
            as_written = {name: own[name] for name in own if toml.fold(name) in keys} if keys else {}
            settings = outside.shared_settings(function, shared) | outside.own_settings(function, as_written)
        for chosen, swept in _combinations(settings, f"[algorithms.{family}]"):
            written = {name: referenced(value, folder) for name, value in chosen.items()}
            if isinstance(scheme := written.get("opposition"), Mapping):
                written["opposition"] = {name: referenced(value, folder) for name, value in scheme.items()}
            yield Entrant(family, kind, written, swept, baseline, is_outside=function is not None)


def _combinations(settings: Mapping[str, Any], where: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination of the swept values: all its settings, and the swept ones as a label shows them."""
    options = [itertools.islice(_options(*setting, where), _MOST_OPTIONS) for setting in settings.items()]
    for combination in itertools.product(*options):
        chosen = {name: value for name, (value, _) in zip(settings, combination, strict=True)}
        yield chosen, {name: text for _, shown in combination for name, text in shown.items()}


def _options(name: str, written: Any, where: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The values of one setting. A scheme's table may hold sweeps of its own, such as opposition.k."""
    is_swept = isinstance(written, list)
    if is_swept and not written:
        raise StudyError(f"{where}: the sweep of {name} is empty.")
    for value in written if is_swept else [written]:
        if name == "opposition" and isinstance(value, Mapping):
            for table, swept in _combinations(toml.table(value, f"{where}: opposition"), where):
                own = {f"{name}.{key}": shown for key, shown in swept.items()}
                yield table, {name: _shown_scheme(table)} if is_swept else own
        else:
            yield value, {name: _shown(value)} if is_swept else {}


def _shown_scheme(table: Mapping[str, Any]) -> str:
    values = ", ".join(f"{name}={_shown(value)}" for name, value in table.items() if name != "kind")
    return f"{_shown(table.get('kind'))}({values})" if values else str(_shown(table.get("kind")))


def _outside_function(kind: Any, settings: Mapping[str, Any]) -> Any:
    with contextlib.suppress(StudyError):  # its first cell reports a module that cannot be imported
        if outside.is_outside(function := resolve(kind), settings):
            return function
    return None


def _default_label(kind: Any) -> str:
    if isinstance(kind, Mapping):
        raise StudyError("Give each algorithm's table a name: [algorithms.ODE], not [[algorithms]].")
    if isinstance(kind, str):
        return kind if is_reference(kind) or not kind.islower() else kind.upper()
    return name_of(kind)


def _distinct(kinds: list[Any]) -> list[Any]:
    labels = [_default_label(kind) for kind in kinds]
    if len(set(labels)) < len(labels):
        raise StudyError(f"`algorithms` lists one twice: {abridge(labels)}. Give each a table and a name.")
    return kinds


def _kind(kind: Any, family: str, folder: Path) -> Any:
    if kind is None:
        named = [name for name in algorithms.names() if letters(name) == letters(family)]
        if not named:
            raise StudyError(f"[algorithms.{family}] needs a `kind`. {suggest(family, algorithms.names())}")
        return named[0]
    if is_reference(kind):
        return Reference(kind, folder)
    if not isinstance(kind, str):
        return kind
    return next((name for name in algorithms.names() if letters(name) == letters(kind)), kind)


def _shown(value: Any) -> Any:
    if isinstance(value, Scheme):
        table: Any = algorithms.DE(opposition=value).settings()["opposition"]
        if isinstance(table, str):
            return table
        return _shown_scheme(table | {"kind": table["kind"].rpartition(":")[2]})
    if isinstance(value, Mapping):
        keys = toml.table(value, "a schedule")
        if "optax" in keys:
            return f"{keys.pop('optax')}({', '.join(map(str, keys.values()))})"
        return f"{keys.get('start')} to {keys.get('end')}"
    return name_of(value) if callable(value) else describe(value)
