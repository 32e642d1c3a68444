"""The types of the arguments that describe a problem and a search."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from jax.typing import ArrayLike


class HasLimits(Protocol):
    """SciPy's `Bounds`, `LinearConstraint` and `NonlinearConstraint`."""

    lb: Any
    ub: Any


class OptaxOptimizer(Protocol):
    @property
    def init(self) -> Callable[..., Any]: ...
    @property
    def update(self) -> Callable[..., Any]: ...


class Workers(Protocol):
    """A `concurrent.futures` executor or a `multiprocessing.Pool`."""

    @property
    def map(self) -> Callable[..., Iterable[Any]]: ...


Point = ArrayLike | Iterable[object]
"""An array, or a pytree in the structure of the bounds."""
Bounds = Point | HasLimits
Constraints = Callable[..., Any] | HasLimits | Sequence[Callable[..., Any] | HasLimits] | None
Traces = bool | str | Sequence[str]
