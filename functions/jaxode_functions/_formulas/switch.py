"""One formula that stands for several, so that an algorithm is compiled once for a whole suite."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .composition import Blend, Composition
from .wrappers import Biased, Formula, Placed, Plain, placed

_Slot = tuple[tuple[int, ...], str, int]
"""A shape, a dtype, and which of the arrays of that kind it is."""


@dataclass(frozen=True)
class Branch:
    """A formula and the form of its data. All instances of a function have the same."""

    formula: Formula
    tree: Any
    slots: tuple[_Slot, ...]

    @classmethod
    def of(cls, formula: Formula, data: Any) -> "Branch":
        leaves, tree = jax.tree.flatten(data)
        return cls(formula, tree, tuple(_slots(leaves)))

    def blank_data(self) -> Any:
        return self.tree.unflatten([np.zeros(*slot[:2]) for slot in self.slots])


def _slots(leaves: list[Any]) -> Iterator[_Slot]:
    seen: Counter[tuple[tuple[int, ...], str]] = Counter()
    for array in map(np.asarray, leaves):
        kind = array.shape, array.dtype.name
        yield *kind, seen[kind]
        seen[kind] += 1


@dataclass(frozen=True)
class Switch:
    """The data names a branch, and holds its arrays in slots that all branches share."""

    branches: tuple[Branch, ...]

    @cached_property
    def _all_slots(self) -> list[_Slot]:
        return sorted({slot for branch in self.branches for slot in branch.slots})

    def data_for(self, formula: Formula, data: Any) -> Any:
        branch = Branch.of(formula, data)
        own = dict(zip(branch.slots, jax.tree.leaves(data), strict=True))
        arrays = [own[slot] if slot in own else np.zeros(*slot[:2]) for slot in self._all_slots]
        return np.array(self.branches.index(branch), np.int32), arrays

    def __call__(self, x: Any, data: Any, key: Array | None) -> Array:
        index, arrays = data

        def evaluate(branch: Branch) -> Array:
            leaves = [arrays[self._all_slots.index(slot)] for slot in branch.slots]
            return branch.formula(x, branch.tree.unflatten(leaves), key)

        return lax.switch(index, [partial(evaluate, branch) for branch in self.branches])


_Stage = tuple[Formula, Any]
"""A formula with its data."""


class _Stages(NamedTuple):
    placements: list[_Stage]
    blocks: list[_Stage]
    """For each component: where it takes the points, and its value there."""
    finish: _Stage
    """The function's value, from the points and those values."""


def _unmoved(x: Array, data: Any, key: Array | None) -> Array:
    return x


def _first_value(given: Any, data: Any, key: Array | None) -> Array:
    return given[1][0]


def _stages(formula: Formula, data: Any) -> _Stages:
    inner = formula.inner if isinstance(formula, Biased) else formula
    finish: Formula
    if isinstance(inner, Composition):
        parts, finish = list(zip(inner.parts, data["parts"], strict=True)), Blend(inner.weigh)
        kept = data | {"parts": [{"shift": own["shift"]} for own in data["parts"]]}
    else:
        parts, finish, kept = [(inner, data)], _first_value, {}
    if inner is not formula:
        finish, kept = Biased(finish), kept | {"bias": data["bias"]}
    placements: list[_Stage] = []
    blocks: list[_Stage] = []
    for part, own in parts:
        if isinstance(part, Placed):
            placements.append((placed, {name: own[name] for name in ("shift", "matrix") if name in own}))
            blocks.append((Plain(part.block), None))
        else:
            placements.append((_unmoved, None))
            blocks.append((part, own))
    return _Stages(placements, blocks, (finish, kept))


@dataclass(frozen=True)
class StagedSwitch:
    """A switch that holds each rotation and each block once, however many compositions have it as a part.

    It loops over a function's components. That costs a step a little, and compiles in half the time.
    """

    placements: Switch
    blocks: Switch
    finishes: Switch
    most_components: int

    def data_for(self, formula: Formula, data: Any) -> Any:
        stages = _stages(formula, data)
        components = [
            (self.placements.data_for(*placement), self.blocks.data_for(*block))
            for placement, block in zip(stages.placements, stages.blocks, strict=True)
        ]
        count = len(components)
        components += components[:1] * (self.most_components - count)
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *components)
        return np.array(count, np.int32), stacked, self.finishes.data_for(*stages.finish)

    def __call__(self, x: Array, data: Any, key: Array | None) -> Array:
        count, components, finish = data

        def add_component(k: Array, values: Array) -> Array:
            placement, block = jax.tree.map(
                lambda stacked: lax.dynamic_index_in_dim(stacked, k, 0, False, allow_negative_indices=False),
                components,
            )
            value = self.blocks(self.placements(x, placement, key), block, key)
            return lax.dynamic_update_index_in_dim(values, value, k, 0, allow_negative_indices=False)

        blank = jnp.zeros((self.most_components, *x.shape[:-1]), x.dtype)
        return self.finishes((x, lax.fori_loop(np.int32(0), count, add_component, blank)), finish, key)


def switch_between(branches: Sequence[Branch]) -> Switch | StagedSwitch:
    stages = [_stages(branch.formula, branch.blank_data()) for branch in branches]
    most_components = max(len(own.blocks) for own in stages)
    if most_components == 1:
        return Switch(tuple(branches))

    def between(found: Iterable[_Stage]) -> Switch:
        return Switch(tuple(dict.fromkeys(Branch.of(*stage) for stage in found)))

    return StagedSwitch(
        between(stage for own in stages for stage in own.placements),
        between(stage for own in stages for stage in own.blocks),
        between(own.finish for own in stages),
        most_components,
    )
