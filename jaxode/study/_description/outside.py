"""An outside optimiser: any callable that is given an objective, the box, a budget and a seed."""

import dis
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from jaxode.algorithms import Algorithm
from jaxode.study._core import closure_values, is_library_file
from jaxode.study._description import toml
from jaxode.study._description.fingerprint import name_of
from jaxode.study._description.problem import ProblemSpec
from jaxode.study._description.user_code import resolve
from jaxode.study._errors import StudyError, suggest

OUTSIDE = "outside"  # what a cell's settings give as its algorithm
WHAT_KIND_MUST_BE = (
    "kind must be an algorithm's name, an Algorithm, a class or function that makes one from the settings, "
    "or an outside optimiser: a function (objective, bounds, budget, seed). To enter another library's "
    "optimiser, write such a function that calls it, and name that. For SciPy, its body can be "
    "differential_evolution(objective, bounds, maxiter=budget, tol=0, polish=False, rng=seed)."
)
_ROLES = {
    **dict.fromkeys(("budget", "max_evals", "maxfev", "maxfevals", "max_fes"), "budget"),
    **dict.fromkeys(("seed", "rng", "random_state"), "seed"),
}
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
# Results name the versions of these themselves, and are kept across them.
_OUR_OWN = {"jaxode", "jaxode_functions", "jax", "jaxlib", "numpy", *sys.stdlib_module_names}


@dataclass(frozen=True)
class Outside:
    function: Callable[..., Any]
    settings: Mapping[str, Any]

    def __call__(self, objective: Any, bounds: Any, budget: int, seed: int) -> Any:
        given, roles = {"budget": budget, "seed": seed}, _roles(self.function) or {}
        declared = _parameters(self.function)
        by_place = [name for name in roles if declared[name].kind is inspect.Parameter.POSITIONAL_ONLY]
        by_name = {name: given[role] for name, role in roles.items() if name not in by_place}
        placed = (given[roles[name]] for name in by_place)
        return self.function(objective, bounds, *placed, **by_name, **self.settings)

    def values(self) -> dict[str, Any]:
        """Its part of a cell's identity. Its settings are nested, as a problem's may share their names."""
        libraries = _library_versions([self.function, *self.settings.values()])
        own = {"arguments": dict(self.settings) or None, "libraries": libraries or None}
        return {"algorithm": OUTSIDE, "optimizer": self.function, **own}


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def _roles(function: Any) -> dict[str, str] | None:
    """Which parameters take the budget and the seed: those so named, or else the third and the fourth."""
    declared = list(_parameters(function).values())
    if len(declared) < 4 or any(one.kind not in _POSITIONAL for one in declared[:2]):
        return None
    roles = {one.name: _ROLES[one.name] for one in declared[2:] if one.name in _ROLES}
    unnamed = [
        one.name
        for one in declared[2:4]
        if one.kind in _POSITIONAL and one.default is one.empty and one.name not in roles
    ]
    roles |= zip(unnamed, (role for role in ("budget", "seed") if role not in roles.values()), strict=False)
    return roles if sorted(roles.values()) == ["budget", "seed"] else None


def is_outside(kind: Any, settings: Mapping[str, Any]) -> bool:
    """Whether `kind` is an outside optimiser. A factory is not, since the settings alone can call it."""
    if not callable(kind) or isinstance(kind, Algorithm) or _roles(kind) is None:
        return False
    first = next(iter(_parameters(kind).values()))
    return first.default is first.empty and first.name not in settings


def _setting_names(function: Any) -> dict[str, str]:
    """The names of the function's settings, by the folded form in which a study's keys come."""
    declared, roles = list(_parameters(function).values())[2:], _roles(function) or {}
    named = (one.name for one in declared if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
    return {toml.fold(name): name for name in named if name not in roles}


def shared_settings(function: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
    """Of the settings for every algorithm, an outside optimiser gets those that it names."""
    names = _setting_names(function)
    return {names[name]: value for name, value in shared.items() if name in names}


def own_settings(function: Any, written: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of its own table, under the names that the function has for them."""
    names, declared = _setting_names(function), _parameters(function)
    return {
        name if name in declared else names.get(toml.fold(name), name): value
        for name, value in written.items()
    }


def outside_on(problem: ProblemSpec, function: Any, written: Mapping[str, Any]) -> Outside:
    """The optimiser with its settings for this problem, which are checked against its signature."""
    name, names = name_of(function), _setting_names(function)
    settings = {
        key: toml.size(value, key).at(problem.dim) if toml.depends_on_dim(value) else resolve(value)
        for key, value in written.items()
    }
    if problem.options.get("polish"):
        raise StudyError(
            "an outside optimiser gets no polish, so drop that option, or the comparison is unfair."
        )
    if "x0" in problem.options:
        if "x0" not in names:
            raise StudyError(f"the other algorithms start from x0, so give {name} a parameter x0 too.")
        settings["x0"] = resolve(problem.options["x0"])
    declared = list(_parameters(function).values())
    takes_any = any(one.kind is one.VAR_KEYWORD for one in declared)
    for key in (key for key in settings if key not in names.values()):
        if key in _parameters(function):
            raise StudyError(f"the study gives {name} its {key}, which therefore is no setting.")
        if not takes_any:
            raise StudyError(
                f"{name} has no parameter {key!r}. {suggest(key, names.values()) if names else ''}"
            )
    for one in declared:
        if one.name in names.values() and one.default is one.empty and one.name not in settings:
            raise StudyError(f"{name} needs the setting {one.name}, which has no default.")
    return Outside(function, settings)


def _library_versions(roots: list[Any]) -> dict[str, str]:
    """The installed packages that this code names, be it by an import inside a function."""
    packages: set[str] = set()
    pending = list(roots)
    seen: dict[int, Any] = {}
    while pending:
        value = pending.pop()
        if id(value) not in seen:
            seen[id(value)] = value
            for part in _named_by(value):
                if isinstance(part, _Module):
                    packages.add(part.partition(".")[0])
                else:
                    pending.append(part)
    versions = {package: _version(package) for package in sorted(packages - _OUR_OWN)}
    return {package: version for package, version in versions.items() if version}


class _Module(str):
    """A module's name."""


def _named_by(value: Any) -> Iterator[Any]:
    if isinstance(value, functools.partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.CodeType):
        steps = dis.get_instructions(value)
        yield from (_Module(step.argval) for step in steps if step.opname == "IMPORT_NAME")
        yield from (item for item in value.co_consts if isinstance(item, types.CodeType))
    elif isinstance(value, types.ModuleType | types.FunctionType | type):
        is_module = isinstance(value, types.ModuleType)
        home = value.__name__ if is_module else str(value.__module__)
        if is_library_file(getattr(sys.modules.get(home), "__file__", None) or "") or home in _OUR_OWN:
            yield _Module(home)
        elif isinstance(value, types.FunctionType):
            used = (value.__globals__.get(name) for name in _names(value.__code__))
            yield from (value.__code__, *closure_values(value), *(value.__defaults__ or ()), *used)
        else:
            yield from (*vars(value).values(), *getattr(value, "__bases__", ()))
    else:
        yield type(value)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


@functools.cache
def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return ", ".join(map(metadata.version, sorted(_distributions().get(package, ())))) or None


_distributions = functools.cache(metadata.packages_distributions)
