"""What is stored of a computed cell."""

from typing import Any, NamedTuple

import numpy as np

TRIAL_FIELDS = ("value", "error", "nfev", "success", "nit", "status", "jumps", "jump_survivors")


class Outcome(NamedTuple):
    """A computed cell: arrays with one row per trial, and JSON facts about the function and the run."""

    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]
