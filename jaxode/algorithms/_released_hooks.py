"""Subclasses written for jaxode 0.1.0 override hooks with an underscore. These keep them running."""

from collections.abc import Callable
from typing import Any

import jax

from jaxode.parts._views import Outcome, Population

# Hooks that have only changed their names.
_RENAMED = {
    "_validate": "validate",
    "_default_population": "default_size",
    "_smallest_population": "smallest_size",
    "_initial_size": "initial_size",
    "_draw_controls": "draw",
    "_breed": "propose",
    "_select": "select",
}
# Inner hooks of single algorithms. Ignoring one would run another algorithm than the user wrote.
_GONE = {
    **dict.fromkeys(("_updated", "_blend"), "update"),
    **dict.fromkeys(("_slots", "_first_means"), "init"),
    **dict.fromkeys(("_next_size", "_size_rounding", "_capacities"), "next_size"),
    "_mutation_options": "propose",
    "_scale_shape": "draw",
    "_reorder": "keeps_sorted",
}


class _OldOutcome(Outcome):
    candidates = property(lambda self: self.offspring)
    population = property(lambda self: self.after)


def _inherited(algorithm: Any, name: str) -> Any:
    """The public method, past those that only lead to an old hook."""
    methods = (vars(kind).get(name) for kind in type(algorithm).__mro__)
    return next(method for method in methods if method and not hasattr(method, "leads_to")).__get__(algorithm)


def _default(name: str) -> Callable[..., Any]:
    return lambda self, *args: _inherited(self, name)(*args)


def _leading_to(old: str, method: Callable[..., Any] | None = None) -> Callable[..., Any]:
    method = method or (lambda self, *args: getattr(self, old)(*args))
    vars(method)["leads_to"] = old
    return method


def _default_select(self: Any, *args: Any) -> Any:
    chosen = _inherited(self, "select")(*args)
    return chosen if isinstance(chosen, tuple) else (None, chosen)


def _default_memory(self: Any, key: Any, points: Any, scores: Any) -> Any:
    return _inherited(self, "init")(key, Population(points, scores, len(points), points[0, 0] * 0, 0))  # type: ignore[arg-type]


def _default_learn(self: Any, key: Any, population: Any, memory: Any, outcome: Any) -> Any:
    outcome = Outcome(*outcome)._replace(before=population)
    updated = _inherited(self, "update")(key, memory, outcome)
    memory = jax.tree.map(lambda new, old: jax.numpy.where(outcome.is_generation, new, old), updated, memory)
    return _inherited(self, "observe")(key, memory, outcome)


def provide_defaults(base: type) -> None:
    """What such a subclass reaches through `super()`."""
    defaults = {old: _default(new) for old, new in _RENAMED.items()}
    defaults |= {"_select": _default_select, "_initial_memory": _default_memory, "_learn": _default_learn}
    for name, method in defaults.items():
        setattr(base, name, method)


def adapt(kind: type) -> None:
    """Give a subclass the public methods that call its old hooks."""
    own = vars(kind)
    for old in own.keys() & _GONE.keys():
        raise TypeError(f"{kind.__name__} defines {old}, which no algorithm uses: override {_GONE[old]}.")
    added: dict[str, Any] = {new: _leading_to(old) for old, new in _RENAMED.items() if old in own}
    if "_offspring_wins_ties" in own:
        added["offspring_wins_ties"] = own["_offspring_wins_ties"]
    if "_initial_memory" in own:
        added["init"] = _leading_to(
            "_initial_memory",
            lambda self, key, members: self._initial_memory(key, members.points, members.scores),
        )
    if "_learn" in own:
        added["update"] = _leading_to("_learn", lambda self, key, state, outcome: state)
        added["observe"] = _leading_to(
            "_learn",
            lambda self, key, state, outcome: self._learn(key, outcome.before, state, _OldOutcome(*outcome)),
        )
    for name, method in added.items():
        setattr(kind, name, method)
