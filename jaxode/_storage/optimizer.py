"""An `Optimizer`'s state as plain data, and the file that holds it."""

import dataclasses
import json
import os
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxode import algorithms
from jaxode._problem.bounds import parse_bounds
from jaxode._problem.search import Job
from jaxode._problem.space import Layout, Space, unflatten
from jaxode._problem.variables import Choice, Integer, Log, text_of
from jaxode._storage.result import decode, encode, is_storable
from jaxode._util import npz
from jaxode.algorithms import Algorithm, LinearSchedule
from jaxode.algorithms._jso_sqp import as_it_began
from jaxode.algorithms._registry import resolve_algorithm

_KIND, _FORMAT_VERSION = "optimizer", 3


class Saved(NamedTuple):
    """Nothing in it belongs to a process or a device."""

    space: Space
    algorithm: Algorithm
    options: dict[str, Any]
    """The other arguments of `Optimizer`, as JSON holds them. Starting points are part of the trials."""
    arrays: dict[str, np.ndarray]
    """The trials, and the batch that was asked for and not yet told."""
    seconds: float


def options_of(job: Job) -> dict[str, Any]:
    problem, params = job.problem, job.params
    numbers: dict[str, Any] = params.rules._asdict() | {
        "max_evals": params.max_evals,
        "integers": problem.integrality,
    }
    numbers["history_evals"] = None if job.search.history_evals is None else params.history_evals
    target, quantities = float(params.rules.target), params.quantities
    return {name: None if value is None else value.tolist() for name, value in numbers.items()} | {
        "target": None if np.isnan(target) else target * (-1 if problem.maximize else 1),
        "drops_fixed": problem.dim < problem.bounds.dim,
        "earlier_budgets": list(job.search.earlier_budgets),
        "trials": job.trials,
        "seed": job.seed,
        "dtype": problem.dtype.name,
        "maximize": problem.maximize,
        "constrained": problem.fields.inequality,
        "equalities": problem.fields.equality,
        "equality_tol": problem.equality_tol,
        "traces": quantities and (quantities.names or True),
    }


def arguments_of(saved: Saved) -> dict[str, Any]:
    """Earlier formats lack some options, which were then not in use."""
    options = {"drops_fixed": False} | saved.options
    integers = options.pop("integers")
    integrality = None if integers is None else unflatten(saved.space.layout, np.array(integers))
    return options | {"bounds": saved.space, "algorithm": saved.algorithm, "integrality": integrality}


def _built_in(name: str, settings: dict[str, Any]) -> Algorithm:
    tables = {key: value for key, value in settings.items() if isinstance(value, dict)}
    schedules = {key: LinearSchedule(**value) for key, value in tables.items() if "kind" not in value}
    return algorithms.get(name, **settings | schedules)


def _is_built_in(algorithm: Algorithm) -> bool:
    try:
        # As pytrees, a scheme's name and its object are equal.
        return bool(
            jax.tree.flatten(_built_in(algorithm.name, algorithm.settings())) == jax.tree.flatten(algorithm)
        )
    except (ValueError, TypeError):
        return False


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    space, algorithm, arrays = saved.space, saved.algorithm, dict(saved.arrays)
    low = unflatten(space.layout, space.low[None])
    structure = encode(low, "structure", arrays)
    is_plain = jax.tree.structure(decode(structure, arrays)) == jax.tree.structure(low)  # type: ignore[operator]
    header = {
        "options": saved.options,
        "seconds": saved.seconds,
        "algorithm": {"name": algorithm.name, "settings": algorithm.settings()},
        "built_in": _is_built_in(algorithm),
        "structure": structure if is_plain else None,
    }
    if space.variables is not None:
        kinds = [kind and [type(kind).__name__, *vars(kind).values()] for kind in space.variables]
        header["variables"] = text_of(space.variables)
        header["kinds"] = encode(kinds, "kinds", arrays) if is_storable(kinds) else None
        header["structure"] = header["structure"] if header["kinds"] else None
    npz.write(path, _KIND, _FORMAT_VERSION, header, arrays | {"low": space.low, "high": space.high})


def _space(path: Any, header: dict[str, Any], arrays: dict[str, np.ndarray], bounds: Any) -> Space:
    low, high = arrays["low"], arrays["high"]
    if bounds is not None:
        space = parse_bounds(bounds, np.dtype(float))
        same_kinds = (space.variables and text_of(space.variables)) == header.get("variables")
        if not (same_kinds and np.array_equal(space.low, low) and np.array_equal(space.high, high)):
            raise ValueError(
                f"{path} was saved with other bounds: pass those that the Optimizer was made with."
            )
        return space
    if header["structure"] is None:
        raise ValueError(
            f"The bounds of {path} hold classes of your own, which a file cannot: pass bounds= again."
        )
    space = Space(low, high, _layout(decode(header["structure"], arrays)))
    if "kinds" not in header:
        return space
    classes: dict[str, Any] = {"Log": Log, "Integer": Integer, "Choice": Choice}
    variables = tuple(kind and classes[kind[0]](*kind[1:]) for kind in decode(header["kinds"], arrays))
    return dataclasses.replace(space, variables=variables)


def _layout(structure: Any) -> Layout | None:
    """`structure` is one point, stacked as `ask` gives it."""
    if isinstance(structure, np.ndarray) and structure.ndim == 2:
        return None
    leaves, treedef = jax.tree.flatten_with_path(structure)
    shapes = tuple(leaf.shape[1:] for _, leaf in leaves)
    return Layout(treedef, shapes, tuple(jax.tree_util.keystr(path) for path, _ in leaves))


def _without_module(setting: Any) -> Any:
    """A function is described as "module:name", and the module of a script depends on how it was started."""
    if isinstance(setting, dict):
        return {name: _without_module(value) for name, value in setting.items()}
    return setting.rpartition(":")[2] if isinstance(setting, str) else setting


def _algorithm(path: Any, header: dict[str, Any], given: Any, dim: int) -> Algorithm:
    stored = header["algorithm"]
    if given is None and header["built_in"]:
        return _built_in(**stored)
    if given is None:
        raise ValueError(
            f"The algorithm of {path} holds code of your own, which a file cannot: pass algorithm= again."
        )
    options, settings = header["options"], stored["settings"]
    members = settings.get("given_members", settings.get("population_size") or 0)
    first_budget = min([*options.get("earlier_budgets", ()), options["max_evals"]])
    algorithm = resolve_algorithm(given).fitted(
        dim, first_budget, constrained=options["constrained"], members=members
    )
    algorithm = as_it_began(algorithm, stored["name"])
    now = json.loads(json.dumps({"name": algorithm.name} | algorithm.settings()))
    for name, value in ({"name": stored["name"]} | stored["settings"]).items():
        if _without_module(now.get(name)) != _without_module(value):
            raise ValueError(
                f"{path} was saved with another algorithm: its {name} was {value}, not {now.get(name)}."
            )
    return algorithm


def read(path: str | os.PathLike[str], bounds: Any, algorithm: Any) -> Saved:
    header, arrays = npz.read(path, _KIND, _FORMAT_VERSION)
    try:
        space = _space(path, header, arrays, bounds)
        dim = int(np.sum(space.low < space.high)) if header["options"].get("drops_fixed") else space.dim
        algorithm = _algorithm(path, header, algorithm, dim)
        return Saved(space, algorithm, header["options"], arrays, header["seconds"])
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}.") from None
