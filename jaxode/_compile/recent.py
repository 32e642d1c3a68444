"""A bounded cache for things that are slow to build, such as compiled programs."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import jax

T = TypeVar("T")


def signature(tree: Any) -> Hashable:
    """What a compiled program assumes about its arguments."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


class RecentCache(Generic[T]):
    """Keeps the most recently used values. Unlike `lru_cache`, threads never build one value twice."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[T]]] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            building, holder = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            while len(self._slots) > self._capacity:
                self._slots.popitem(last=False)
        with building:
            if not holder:
                holder.append(build())
            return holder[0]

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._slots.pop(key, None)
