"""Cooperative coevolution. The engine's members are one group's population, completed by the shared point.

So every member is a whole point with its true value. The inner algorithm is shown only the group's columns.
A generation of the engine is one of three things: a batch of the grouping's probes, the next group's members
evaluated anew (which begins its turn), or a generation of the inner algorithm.
"""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._util import checks
from jaxode.algorithms import _grouping, _traits
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._gaussian import either
from jaxode.algorithms._settings import Settings
from jaxode.operators._ranking import Scores, best_index, better
from jaxode.parts._views import Offspring, Outcome, Population, Turn

# Far beyond the streams that an algorithm splits from its key.
_OWN_STREAMS = 2**30


class CoevolutionState(NamedTuple):
    inner: Any
    """The inner algorithm's state for the present group."""
    waiting: list[Array] | None
    """The leaves of every group's state, stacked. None if the groups are drawn anew in each cycle."""
    members: Array
    """Every group's members side by side, as its last turn left them."""
    shared: Array
    shared_scores: Scores
    order: Array
    """The variables, group after group."""
    group: Array
    turns: Array
    """How many have begun since the last restart. Before the first, the members differ in all variables."""
    batches_left: Array
    generations: Array
    """Of each group's state."""
    asks_to_restart: Array
    grouping: _grouping.Grouping | None


class CoevolutionDraws(NamedTuple):
    inner: Any
    next_order: Array


class CooperativeCoevolution(Algorithm):
    """Cooperative coevolution: another algorithm improves one group of variables at a time.

    The groups take turns, and the best point so far supplies the other variables (Potter and De Jong 1994).
    A turn begins by evaluating the group's members anew, and the one nearest to that point becomes it.

    Settings that are not listed below go to the inner algorithm, `population_size` and `opposition` among
    them. Its sizes and its jumps are those of one group, and a scheme's state lasts one turn. A shrinking
    population follows the whole budget. With `restarts`, all groups start afresh once each has asked to.
    `"auto"` makes no local searches under constraints. A trial cannot stop by `f_tol` or `x_tol`, since the
    members agree in all variables but one group's.

    Differential grouping spends at most half of the budget, and about 3 D evaluations on a separable
    function. It reads the objective and not the constraints. It takes noise, and values that are not finite,
    for interaction; and it misses an interaction that is smaller than the rounding of the values, so use
    float64. Its `traces` are `grouping_evals`, `linked_sets` and `separable`, which counts variables.

    >>> cc = jaxode.CooperativeCoevolution(inner="ode", group_size=50, jump_rate=0.1)
    >>> cc.inner == jaxode.ODE(jump_rate=0.1)
    True

    Attributes:
        inner: The algorithm that improves a group: a name, a class or an object.
        grouping: `random` draws new groups for each cycle of turns (Yang, Tang and Yao 2008), so the inner
            algorithm keeps its members and forgets all else. `differential` first finds the variables that
            interact, by recursive differential grouping (Sun et al. 2019), and each group keeps its state.
        group_size: The variables in a group. Smaller sets of interacting variables share a group, and larger
            ones are cut. If it does not divide D, the last group is filled up with variables of the first.
        turn_length: The generations and jumps in one turn.
    """

    name: ClassVar[str] = "cc"

    inner: Algorithm = "shade"  # type: ignore[assignment]
    grouping: str = "random"
    group_size: int = 100
    turn_length: int = 50

    def __init__(self, **settings: Any) -> None:
        from jaxode.algorithms._registry import resolve_algorithm  # which lists this class

        shared = {field.name: field.default for field in dataclasses.fields(Algorithm)}
        own = {f.name: f.default for f in dataclasses.fields(self) if shared.get(f.name, f) != f.default}
        settings = own | settings
        own = {name: settings.pop(name) for name in own if name not in shared}
        inner = resolve_algorithm(own["inner"])
        if clash := own.keys() & vars(inner).keys():
            raise ValueError(
                f"{type(inner).__name__} cannot be the inner algorithm: its setting {min(clash)} is one of "
                f"{type(self).__name__}'s too."
            )
        for name in settings.keys() - vars(inner).keys():
            checks.one_of(f"{type(self).__name__} setting", name, [*own, *vars(inner)])
        inner = inner.replace(**settings) if settings else inner
        # The engine reads the settings that all algorithms share from the outer one.
        vars(self).update({name: vars(inner)[name] for name in shared} | own | {"inner": inner})
        self.validate()

    def validate(self) -> None:
        self._check_choice("grouping", ("random", "differential"))
        for name in ("group_size", "turn_length"):
            vars(self)[name] = checks.whole_number(name, getattr(self, name), 1)
        if self.grouping == "differential" and self.inner.size_range(self.group_size)[0] < 3:
            raise ValueError("Differential grouping evaluates 3 points at a time: use at least 3 members.")

    def _nested(self) -> dict[str, Settings]:
        return super()._nested() | {"inner": self.inner}

    def settings(self) -> dict[str, Any]:
        own = {name: value for name, value in super().settings().items() if name not in vars(self.inner)}
        return own | {"inner": self.inner.name} | self.inner.settings()

    def replace(self, **settings: Any) -> Self:
        """A copy with other settings. Another `inner` algorithm brings its own."""
        dropped = vars(self.inner) if "inner" in settings else ()
        return type(self)(**{n: value for n, value in vars(self).items() if n not in dropped} | settings)

    @property
    def keeps_sorted(self) -> bool:  # type: ignore[override]
        return self.inner.keeps_sorted

    @property
    def restarts_only_if_set(self) -> bool:  # type: ignore[override]
        return not _traits.may_restart(self.inner)

    @property
    def never_grows(self) -> bool:  # type: ignore[override]
        return _traits.never_grows(self.inner)

    def _group_width(self, dim: int) -> int:
        return min(self.group_size, dim)

    def _group_count(self, dim: int) -> int:
        return math.ceil(dim / self.group_size)

    def fitted(self, dim: int, max_evals: int, *, constrained: bool = False, members: int = 0) -> Algorithm:
        share = max(max_evals // self._group_count(dim), 1)
        inner = self.inner.fitted(self._group_width(dim), share, constrained=constrained, members=members)
        return self.replace(inner=inner)

    def smallest_size(self) -> int:
        return self.inner.smallest_size()

    def initial_size(self, dim: int) -> int:
        return self.inner.initial_size(self._group_width(dim))

    def size_range(self, dim: int) -> tuple[int, int]:
        return self.inner.size_range(self._group_width(dim))

    def most_rows_per_member(self) -> float:
        return math.inf  # A waiting state does not follow the size, so no row of it may be cut.

    def _columns(self, order: Array, group: Array) -> Array:
        width = self._group_width(len(order))
        return order[(group * width + lax.iota(np.int32, width)) % len(order)]

    def _view(self, population: Population, state: CoevolutionState) -> Population:
        """The population as the present group's algorithm sees it."""
        generation = jnp.minimum(state.generations[state.group], population.generation)
        return population.in_columns(self._columns(state.order, state.group))._replace(generation=generation)

    def _offspring_view(self, offspring: Offspring, state: CoevolutionState) -> Offspring:
        points = offspring.points[:, self._columns(state.order, state.group)]
        return offspring._replace(points=points, controls=offspring.controls.inner)

    def _outcome_view(self, outcome: Outcome, state: CoevolutionState) -> Outcome:
        before, after = self._view(outcome.before, state), self._view(outcome.after, state)
        after = after._replace(generation=before.generation + outcome.is_generation)
        offspring = self._offspring_view(outcome.offspring, state)
        return outcome._replace(before=before, offspring=offspring, after=after)

    def _turn(self, population: Population, state: CoevolutionState) -> Turn:
        count = population.size
        if state.grouping is not None:
            count = jnp.where(
                state.grouping.is_done, count, _grouping.probe_count(state.grouping, population)
            )
        columns, is_first = self._columns(state.order, state.group), state.turns <= len(state.generations)
        return Turn(columns, state.batches_left > 0, is_first, count)

    def init(self, key: _random.Key, population: Population) -> CoevolutionState:
        points, dim, zero = population.points, population.dim, jnp.zeros((), np.int32)
        groups, order = self._group_count(dim), lax.iota(np.int32, dim)
        is_grouped = self.grouping == "differential" and groups > 1
        inner = self.inner.init(key, population.in_columns(self._columns(order, zero)))
        return CoevolutionState(
            inner=inner,
            waiting=[jnp.stack([jnp.asarray(leaf)] * groups) for leaf in jax.tree.leaves(inner)]
            if is_grouped or groups == 1
            else None,
            members=points,
            shared=points[0],
            shared_scores=population.scores.take(zero),
            order=order,
            group=zero + groups - 1,
            turns=zero,
            batches_left=zero,
            generations=jnp.zeros(groups, np.int32),
            asks_to_restart=jnp.zeros(groups, bool),
            grouping=_grouping.start(population) if is_grouped else None,
        )

    def draw(self, key: _random.Key, population: Population, state: CoevolutionState) -> CoevolutionDraws:
        def shuffled() -> Array:
            chance = _random.uniform(_own_key(key), state.order.shape, population.points.dtype)
            return jnp.argsort(chance).astype(np.int32)

        order = state.order
        if state.waiting is None:
            ends_cycle = (state.batches_left == 0) & (_next_group(state) == 0)
            order = lax.cond(ends_cycle, shuffled, lambda: state.order)
        return CoevolutionDraws(self.inner.draw(key, self._view(population, state), state.inner), order)

    def _all_members(self, population: Population, state: CoevolutionState) -> Array:
        columns = self._columns(state.order, state.group)
        with_present = state.members.at[:, columns].set(population.points[:, columns])
        return jnp.where(state.turns > 0, with_present, population.points)

    def propose(
        self, key: _random.Key, population: Population, state: CoevolutionState, controls: CoevolutionDraws
    ) -> Array:
        def completed(columns: Array, points: Array) -> Array:
            shared = jnp.broadcast_to(state.shared, population.points.shape)
            return shared.at[:, columns].set(points.astype(shared.dtype), unique_indices=True)

        def offspring() -> Array:
            view = self._view(population, state)
            points = self.inner.propose(key, view, state.inner, controls.inner)
            if getattr(points, "shape", None) != view.points.shape:
                raise ValueError(
                    f"{type(self.inner).__name__}.propose must return an array in the shape of "
                    f"population.points, which is {view.points.shape} for one group."
                )
            return completed(self._columns(state.order, state.group), points)

        def next_members() -> Array:
            columns = self._columns(controls.next_order, _next_group(state))
            points, shared = self._all_members(population, state)[:, columns], state.shared[columns]
            sides = (population.high - population.low)[columns]
            distances = jnp.max(jnp.abs(points - shared) / jnp.where(sides > 0, sides, 1), axis=1)
            nearest = jnp.argmin(jnp.where(population.alive, distances, np.inf))
            return completed(columns, points.at[nearest].set(shared))

        def between_turns() -> Array:
            if (grouping := state.grouping) is None:
                return next_members()
            return lax.cond(grouping.is_done, next_members, lambda: _grouping.probes(grouping, population))

        return lax.cond(state.batches_left > 0, offspring, between_turns)

    def select(self, population: Population, offspring: Offspring, state: CoevolutionState) -> Any:
        view, in_turn = self._view(population, state), state.batches_left > 0
        answer = self.inner.select(view, self._offspring_view(offspring, state), state.inner)
        source, wins = answer if isinstance(answer, tuple) else (None, answer)
        wins = jnp.where(in_turn, wins, _is_grouped(state))
        return wins if source is None else (jnp.where(in_turn, source, lax.iota(np.int32, len(source))), wins)

    def update(self, key: _random.Key, state: CoevolutionState, outcome: Outcome) -> CoevolutionState:
        updated = self.inner.update(key, state.inner, self._outcome_view(outcome, state))
        return state._replace(inner=either(state.batches_left > 0, updated, state.inner))

    def observe(self, key: _random.Key, state: CoevolutionState, outcome: Outcome) -> CoevolutionState:
        def in_turn() -> CoevolutionState:
            view = self._outcome_view(outcome, state)
            inner, asks = (
                _like(self.inner.observe(key, state.inner, view), state.inner),
                state.asks_to_restart,
            )
            if _traits.may_restart(self.inner):
                answer = jnp.asarray(self.inner.should_restart(inner, view), bool).reshape(())
                asks = jnp.where(outcome.is_generation, asks.at[state.group].set(answer), asks)
            generations = state.generations.at[state.group].set(view.after.generation)
            return state._replace(
                inner=inner,
                batches_left=jnp.maximum(state.batches_left - 1, 0),
                generations=generations,
                asks_to_restart=asks,
            )

        def probed() -> CoevolutionState:
            if state.grouping is None:
                return state
            width = self.group_size
            grouping = _grouping.updated(state.grouping, outcome.before, outcome.offspring.values, width)
            order = lax.cond(grouping.is_done, lambda: _grouping.order(grouping, width), lambda: state.order)
            return state._replace(grouping=_like(grouping, state.grouping), order=order)

        # A turn's last jump may take several batches. Before the first turn comes the first population.
        kind = jnp.where(outcome.is_generation, jnp.where(_is_grouped(state), 1, 2), 3 * (state.turns == 0))
        kind = jnp.where(state.batches_left > 0, 0, kind)
        new = lax.switch(kind, [in_turn, lambda: self._next_turn(key, state, outcome), probed, lambda: state])
        # Between turns the members hold the shared point, so its scores are renewed.
        population = outcome.after
        best = population.scores.take(best_index(population.scores))
        is_new = (kind > 0) | better(best, state.shared_scores)
        shared, scores = either(is_new, (population.best, best), (state.shared, state.shared_scores))
        return new._replace(shared=shared, shared_scores=scores)

    def _next_turn(self, key: _random.Key, old: CoevolutionState, outcome: Outcome) -> CoevolutionState:
        """The state once the next group's members are evaluated."""
        state = old._replace(
            members=self._all_members(outcome.before, old),
            order=outcome.controls.next_order,
            group=_next_group(old),
            turns=old.turns + 1,
            batches_left=jnp.asarray(self.turn_length, np.int32),
        )
        if state.waiting is None:
            state = state._replace(generations=jnp.zeros_like(state.generations))
        else:
            leaves, structure = jax.tree.flatten(old.inner)
            waiting = [
                stack.at[old.group].set(leaf) for stack, leaf in zip(state.waiting, leaves, strict=True)
            ]
            inner = jax.tree.unflatten(structure, [stack[state.group] for stack in waiting])
            state = state._replace(waiting=waiting, inner=inner)

        # A group that begins is shown its members as a first population.
        first = self._outcome_view(outcome._replace(is_generation=jnp.zeros((), bool)), state)
        unknown = jax.tree.map(lambda field: jnp.full_like(field, np.inf), first.after.scores)
        first = first._replace(before=first.after._replace(scores=unknown))
        fresh = _like(self.inner.init(_own_key(key), first.before), state.inner)
        if state.waiting is not None and _traits.may_restart(self.inner):
            restarted = _like(self.inner.restart(_own_key(key), first.after, state.inner), state.inner)
            fresh = either(jnp.asarray(first.after.restarts > 0), restarted, fresh)
        fresh = _like(self.inner.observe(key, fresh, first), state.inner)
        return state._replace(inner=either(state.generations[state.group] == 0, fresh, state.inner))

    def next_size(self, population: Population, state: CoevolutionState) -> Array | int:
        return self.inner.next_size(self._view(population, state), state.inner)

    def should_restart(self, state: CoevolutionState, outcome: Outcome) -> Array:
        return jnp.all(state.asks_to_restart)

    def restart(self, key: _random.Key, population: Population, state: CoevolutionState) -> CoevolutionState:
        cleared = ("turns", "batches_left", "generations", "asks_to_restart")
        return state._replace(**{name: jnp.zeros_like(getattr(state, name)) for name in cleared})  # type: ignore[arg-type]

    def quantities(self, state: CoevolutionState, outcome: Outcome) -> dict[str, Array]:
        found = self.inner.quantities(state.inner, self._outcome_view(outcome, state))
        if (grouping := state.grouping) is None:
            return found
        return found | {
            "grouping_evals": grouping.evaluations,
            "linked_sets": jnp.maximum(jnp.max(grouping.labels) + 1, 0),
            "separable": jnp.sum(grouping.labels == _grouping.SEPARABLE),
        }


def _next_group(state: CoevolutionState) -> Array:
    return (state.group + 1) % len(state.generations)


def _is_grouped(state: CoevolutionState) -> Array | bool:
    return state.grouping is None or state.grouping.is_done


def _own_key(key: _random.Key) -> _random.Key:
    """A second key of the same kind, since a user's algorithm needs one that `jax.random` takes."""
    stream = _random.fold_in(key, np.int32(_OWN_STREAMS))
    return stream if isinstance(key, _random.Stream) else _random.as_jax_key(stream)


def _like(new: Any, old: Any) -> Any:
    """`new` in the dtypes of `old`, as the branches of a condition need it."""
    return jax.tree.map(lambda leaf, before: jnp.asarray(leaf, before.dtype), new, old)
