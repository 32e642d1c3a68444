"""Is this the same run? Every form of that question is answered here.

A cell's key is the hash of its settings, in which a user's code counts by its trace if it has one, and
else by its Python source. The key is enough within one process and one version of JAX. Across versions
`was_same_run` decides, and across processes `code_stamp` does.
"""

import contextlib
from typing import Any

import jax

from jaxode._util.machine import resolve_dtype, run_devices
from jaxode.algorithms import Algorithm, LinearSchedule
from jaxode.schemes import Scheme
from jaxode.study._core import (
    Identity,
    Problem,
    Quantities,
    TracedObjective,
    code_identity,
    fingerprint,
    has_users_code,
    identity_of,
    is_built_in,
    run_context,
    tracer_version,
)
from jaxode.study._description import released
from jaxode.study._description.cell import Cell
from jaxode.study._description.fingerprint import describe, digest, untraced_hash
from jaxode.study._description.problem import STORED_SETTINGS, ProblemSpec
from jaxode.study._description.user_code import resolve
from jaxode_functions import Function


def _with_code(owner: Algorithm | Scheme, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with users' functions and schemes in them, to be known by their code and not by name."""
    for name in settings:
        value = getattr(owner if hasattr(owner, name) else vars(owner)["inner"], name)
        if isinstance(value, Algorithm) and not type(value).__module__.startswith("jaxode."):
            settings[name] = type(value)
        elif isinstance(value, Scheme) and has_users_code(value):
            settings[name] = {"kind": type(value)} | _with_code(value, value.settings())
        elif callable(value) and not isinstance(value, LinearSchedule):
            settings[name] = value
    return settings


def _algorithm_values(algorithm: Algorithm, dim: int) -> dict[str, Any]:
    settings = _with_code(algorithm, algorithm.settings()) | {"population_size": algorithm.initial_size(dim)}
    is_ours = type(algorithm).__module__.startswith("jaxode.")
    return {"algorithm": algorithm.name if is_ours else type(algorithm), **settings}


def _problem_values(problem: ProblemSpec) -> dict[str, Any]:
    own = {name: getattr(problem, name) for name in STORED_SETTINGS}
    return {"function": resolve(problem.source), **own, **problem.resolved_options()}


def _algorithm_trace(
    algorithm: Algorithm, dim: int, dtype: str | None, traces: tuple[str, ...]
) -> Identity | None:
    """None without a user's code, and for code that cannot be traced, which its cell will report."""
    if has_users_code(algorithm):
        device = run_devices()[0]
        precision = resolve_dtype(dtype, device.platform)
        with contextlib.suppress(Exception), run_context(precision, device):
            return code_identity(algorithm, dim, precision, Quantities(traces) if traces else None)
    return None


def _is_benchmark(source: Any) -> bool:
    return isinstance(source, str) or (isinstance(source, Function) and is_built_in(source.formula))


def _may_take_gradients(problem: ProblemSpec) -> bool:
    """Under constraints any algorithm may."""
    return bool(problem.options.get("polish")) or problem.is_constrained


def _problem_trace(problem: ProblemSpec, dtype: str | None) -> Identity | None:
    """The trace of a user's objective and constraints, with `args`, shift and rotation. None without one."""
    source = resolve(problem.source)
    has_own_constraints = "constraints" in problem.options or (
        isinstance(source, Function) and not is_built_in((source.inequality_formula, source.equality_formula))
    )
    if (_is_benchmark(source) and not has_own_constraints) or problem.options.get("host"):
        return None
    objective, arguments = problem.call()
    kept = {name: arguments[name] for name in ("bounds", "noisy", "args", "constraints") if name in arguments}
    with contextlib.suppress(Exception):
        traced = Problem(objective, dtype=dtype, **kept).objective
        assert isinstance(traced, TracedObjective)
        identity = traced.identity()
        if problem.is_constrained:
            identity = identity_of(identity, traced.data.limits)
        return identity.with_derivatives() if _may_take_gradients(problem) else identity
    return None


def trace_digests(cell: Cell) -> list[str | None]:
    """Digests of the cell's traces and libraries, which also agree between machines."""
    problem = cell.problem
    traces, libraries = [_problem_trace(problem, cell.dtype)], None
    if cell.entrant.is_outside:
        libraries = digest(cell.outside().values()["libraries"])
    else:
        traces.append(_algorithm_trace(cell.algorithm(), problem.dim, cell.dtype, cell.traces))
    return [libraries, *(trace.digest if trace and trace.is_lasting else None for trace in traces)]


def algorithm_identity(
    algorithm: Algorithm, dim: int, dtype: str | None, traces: tuple[str, ...] = (), constrained: bool = False
) -> dict[str, Any]:
    """Everything about the algorithm that changes a trial, or the `traces` that it records."""
    trace = _algorithm_trace(algorithm, dim, dtype, traces)
    traced = trace.for_storing() if trace else None

    def hashed(value: Any) -> str:
        if constrained:  # the trace is taken without constraints, and misses code that only they reach
            return digest([traced, untraced_hash(value)])
        return traced or untraced_hash(value)

    return describe(_algorithm_values(algorithm, dim), hashed)


def problem_identity(problem: ProblemSpec, dtype: str | None) -> dict[str, Any]:
    """Everything about the problem that changes a trial."""
    values, trace = _problem_values(problem), _problem_trace(problem, dtype)
    traced = trace.for_storing() if trace else None
    within_trace = [values["function"], *jax.tree.leaves(values.get("args")), *values.get("constraints", ())]

    def hashed(value: Any) -> str:
        if traced is None or not any(value is item for item in within_trace):
            return untraced_hash(value)
        if isinstance(value, Function):
            in_trace = {} if _is_benchmark(value) else {"formula": None, "data": None}
            return digest([traced, untraced_hash(vars(value) | in_trace)])
        return traced

    return describe(values, hashed)


def cell_settings(cell: Cell, algorithm: dict[str, Any], problem: dict[str, Any]) -> dict[str, Any]:
    run = {
        "seed": cell.seed,
        "dtype": cell.dtype,
        "batching": cell.batching,
        "traces": [*cell.traces] or None,
    }
    # Without the unset ones, a setting that a later version adds does not orphan stored cells.
    return {name: value for name, value in (algorithm | problem | run).items() if value is not None}


def _all_values(cell: Cell) -> tuple[dict[str, Any], dict[str, Any]]:
    if cell.entrant.is_outside:
        return cell.outside().values(), _problem_values(cell.problem)
    return _algorithm_values(cell.algorithm(), cell.problem.dim), _problem_values(cell.problem)


def released_settings(cell: Cell) -> dict[str, Any]:
    """The settings under which jaxode 0.1.0 stored this cell."""
    return cell_settings(cell, *(describe(values, released.code_hash) for values in _all_values(cell)))


def _derivative_rules(cell: Cell) -> list[Any]:
    """The user's rules for derivatives, if the cell takes gradients. A hash of the source misses them."""
    trace = _problem_trace(cell.problem, cell.dtype) if _may_take_gradients(cell.problem) else None
    return trace.users_rules() if trace else []


def code_stamp(cell: Cell) -> dict[str, str | None]:
    """The versions that trace the cell's code, and a hash of that code as Python (None where in doubt).

    Take it before the run, which may change the state of a user's objects.
    """
    algorithm, problem = _all_values(cell)
    values = [(name, item) for name, item in sorted((algorithm | problem).items()) if item is not None]
    found, unreadable = fingerprint([*values, *_derivative_rules(cell)])
    return {"tracer": tracer_version(), "source": None if unreadable else found}


def was_same_run(cell: Cell, facts: dict[str, Any]) -> bool:
    """Whether a stored cell with these facts is this one, under the key that another version gave it."""
    if _without_hashes(facts["settings"]) != _without_hashes(cell.settings):
        return False
    if "code" not in facts:
        return facts["settings"] == released_settings(cell) and not _derivative_rules(cell)
    then, now = facts["code"], code_stamp(cell)
    return then["tracer"] != now["tracer"] and now["source"] is not None and then["source"] == now["source"]


def has_code(cell: Cell) -> bool:
    """Whether any of the cell's settings is a user's code or data, known by a hash."""
    return bool(_without_hashes(cell.settings) != cell.settings)


def _without_hashes(settings: Any) -> Any:
    if isinstance(settings, dict):
        return {name: _without_hashes(value) for name, value in settings.items()}
    if isinstance(settings, list):
        return [_without_hashes(value) for value in settings]
    return settings[:-12] if isinstance(settings, str) and settings[-13:-12] == "#" else settings
