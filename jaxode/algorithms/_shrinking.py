"""A population that shrinks linearly as the budget is used (Tanabe and Fukunaga 2014)."""

from typing import Any, ClassVar

from jax import Array

from jaxode._util import checks
from jaxode.algorithms._base import USUAL_PADDING_LIMIT, Algorithm
from jaxode.parts._sizes import linear_size
from jaxode.parts._views import Population


class Shrinking(Algorithm):
    """A base class for an algorithm that drops its worst members as it goes (Tanabe and Fukunaga 2014).

    At the share t of the budget it has round(N + (`final_population_size` - N) t) members.

    >>> class Narrowing(jaxode.algorithms.Shrinking):
    ...     def propose(self, key, population, state, controls):
    ...         return jaxode.parts.current_to_pbest(key, population, 0.7, 0.2)
    >>> Narrowing(population_size=50).size_range(10)
    (4, 50)

    Attributes:
        final_population_size: The size when the budget is spent.
        padding_limit: The most rows that a whole run on a CPU may compute for each point that counts. A
            higher limit compiles fewer programs. At the default, a run that is too short to pay for its
            programs compiles fewer. Your objective skips most of the padding beyond 1.5.
    """

    never_grows: ClassVar[bool] = True

    final_population_size: int = 4
    padding_limit: float = USUAL_PADDING_LIMIT

    def validate(self) -> None:
        super().validate()
        last = checks.whole_number("final_population_size", self.final_population_size, self.smallest_size())
        vars(self)["final_population_size"] = last
        vars(self)["padding_limit"] = checks.number("padding_limit", self.padding_limit, 1.25, 100)
        if self.population_size is not None and self.population_size < last:
            raise ValueError(
                f"final_population_size={last} is above population_size={self.population_size}, and the "
                "population can only shrink: lower the first, or raise the second."
            )

    def initial_size(self, dim: int) -> int:
        return max(super().initial_size(dim), self.final_population_size)

    def size_range(self, dim: int) -> tuple[int, int]:
        return self.final_population_size, self.initial_size(dim)

    def most_rows_per_member(self) -> float:
        return self.padding_limit

    def next_size(self, population: Population, state: Any) -> Array:
        return linear_size(population, self.final_population_size)
