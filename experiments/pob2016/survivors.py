"""Fig. 6 of the DE-POB paper: how many partial opposites enter the population in each jump?"""

import numpy as np
import pandas as pd

import jaxode


def survivors_by_jump(function: jaxode.functions.Function, **run: int) -> pd.DataFrame:
    """A row for each jump of DE-POB and a column for each trial. `run` goes to `minimize`."""
    totals = []

    def note(so_far: jaxode.Result) -> None:
        totals.append((so_far.trials.jumps, so_far.trials.jump_survivors))

    # A step is a generation or a jump, so two calls are at most one jump apart.
    note(jaxode.minimize(function, algorithm="de-pob", callback=note, callback_every=1, **run))
    jumped, survivors = np.diff(totals, axis=0, prepend=0).transpose(1, 2, 0)
    by_trial = [pd.Series(counts[mask > 0]) for counts, mask in zip(survivors, jumped, strict=True)]
    return pd.concat(by_trial, axis=1).rename(lambda at: at + 1).rename_axis("jump")
