"""The rules of the CEC competitions, which a study selects with `protocol = "cec2017"`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from jaxode.study._errors import StudyError

ERROR_FLOOR = 1e-8
_PERCENTS = (1, 2, 3, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_EVALS_PER_DIM = 10_000
_EVEN_RECORDS = 1000

Spacing = Literal["shares", "geometric", "even"]


@dataclass(frozen=True)
class Protocol:
    """Without `budgets`, a run has 10,000 D evaluations."""

    name: str
    suite: str
    dims: tuple[int, ...]
    trials: int
    spacing: Spacing
    budgets: tuple[int, ...] = ()
    stops_at_floor: bool = True

    def budget(self, dim: int) -> int:
        return self.budgets[self.dims.index(dim)] if self.budgets else _EVALS_PER_DIM * dim

    def defaults(self) -> dict[str, Any]:
        """The keys of a study file that the protocol stands for, apart from the budget."""
        keys = {"dims": self.dims, "trials": self.trials, "error_floor": ERROR_FLOOR}
        return keys | ({"target_error": ERROR_FLOOR} if self.stops_at_floor else {})


_CEC2024 = Protocol("cec2024", "cec2017", (30,), 25, "even", stops_at_floor=False)
PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol("cec2014", "cec2014", (10, 30, 50, 100), 51, "shares"),
        Protocol("cec2017", "cec2017", (10, 30, 50, 100), 51, "shares"),
        Protocol("cec2020", "cec2020", (5, 10, 15, 20), 30, "geometric", (50_000, 10**6, 3 * 10**6, 10**7)),
        Protocol("cec2022", "cec2022", (10, 20), 30, "geometric", (200_000, 10**6)),
        _CEC2024,
        replace(_CEC2024, name="cec2025"),
        replace(_CEC2024, name="cec2026"),
    )
}


def parse_protocol(study: Mapping[str, Any]) -> Protocol | None:
    if "protocol" not in study:
        return None
    name = str(study["protocol"]).casefold().replace(" ", "").replace("-", "").replace("_", "")
    if name not in PROTOCOLS:
        # The nearest spelling would be another year's competition, which is no help.
        raise StudyError(f"protocol cannot be {study['protocol']!r}. Choose from: {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def record_counts(spacing: Spacing, dim: int, max_evals: int) -> list[int]:
    """The evaluations at which a competition records the best error. They scale with another budget."""
    if spacing == "shares":
        counts = [max_evals * percent // 100 for percent in _PERCENTS]
    elif spacing == "geometric":
        # floor(D^(k/5 - 3) * budget), in whole numbers: a float may fall just short of one.
        counts = [_fifth_root(max_evals**5 // dim ** (15 - k)) for k in range(16)]
    else:
        counts = [max_evals * k // _EVEN_RECORDS for k in range(1, _EVEN_RECORDS + 1)]
    return [max(1, count) for count in counts]


def initial_count(population_size: int, max_evals: int) -> int:
    """Where the evenly spaced records are preceded by the first population's best: never after them."""
    return max(1, min(population_size, max_evals // _EVEN_RECORDS))


def _fifth_root(number: int) -> int:
    nearest = round(number**0.2)
    return nearest - (nearest**5 > number)
