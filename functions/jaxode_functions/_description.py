"""What can be said of a function without loading its data."""

from dataclasses import dataclass
from numbers import Integral


@dataclass(frozen=True)
class Dimensions:
    """The dimensions a function is defined in: those listed, or else all from `low` to `high`."""

    listed: tuple[int, ...] = ()
    low: int = 1
    high: int | None = None

    def __contains__(self, dim: object) -> bool:
        if not isinstance(dim, Integral) or isinstance(dim, bool):
            return False
        if self.listed:
            return dim in self.listed
        return self.low <= int(dim) and (self.high is None or int(dim) <= self.high)

    def __str__(self) -> str:
        if self.listed:
            return ", ".join(map(str, self.listed))
        return f"{self.low} or more" if self.high is None else f"{self.low} to {self.high}"


@dataclass(frozen=True)
class Description:
    """A function's id, its name, its default dimension and all the dimensions it supports.

    `milestones` are the evaluations at which its competition records a run, and the last is the `budget`.
    They are given for the suites whose functions have one dimension each.
    """

    id: str
    name: str
    default_dim: int
    dims: Dimensions
    milestones: tuple[int, ...] = ()

    @property
    def budget(self) -> int | None:
        return self.milestones[-1] if self.milestones else None
