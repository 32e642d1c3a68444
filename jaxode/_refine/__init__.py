"""What is done to each trial's best point once the search has ended."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxode._problem.search import Job
from jaxode._util import checks


class BestPoints(NamedTuple):
    """Each trial's best point, and the evaluations and gradients that polishing it took."""

    x: Any
    value: Any
    violation: Any
    nfev: Any
    ngev: Any


Polished = tuple[BestPoints, np.ndarray]
"""The points, and for each trial whether its polish stopped short of a minimum."""
Polish = Callable[[BestPoints, np.ndarray, Callable[[], bool]], Polished]
"""It takes the points, a typical difference of values for each trial, and whether to stop now."""


def checked_steps(job: Job) -> int:
    """The most steps of a polish, if the problem allows one."""
    if job.problem.noisy:
        raise ValueError(
            "A noisy objective cannot be polished, since a lower value proves nothing: drop polish."
        )
    return checks.whole_number("polish_steps", job.search.polish_steps, 1, 10**9)
