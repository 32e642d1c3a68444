"""What is done to each trial's best point once the search has ended."""

from collections.abc import Callable
from typing import Any, NamedTuple


class BestPoints(NamedTuple):
    """Each trial's best point, and the evaluations and gradients that polishing it took."""

    x: Any
    value: Any
    violation: Any
    nfev: Any
    ngev: Any


Refinement = Callable[[BestPoints], BestPoints]
