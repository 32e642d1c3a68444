"""The best points that a trial has evaluated, for algorithms whose members may get worse."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxode._util import checks
from jaxode.operators._indices import take_rows
from jaxode.operators._ranking import Scores, best_index, order
from jaxode.parts._views import Outcome, Population


class BestEver(NamedTuple):
    """The best points evaluated since the start or the last restart, best first.

    They are ranked as members are, so a feasible point comes before an infeasible one of any value. They are
    ranked anew in each step, as relaxed constraints tighten. Update them in `observe`, which also sees the
    first population and the jumps.

    >>> from jaxode import parts
    >>> class AroundTheBest(jaxode.Algorithm):
    ...     def init(self, key, population):
    ...         return parts.BestEver.empty(population, count=3)
    ...     def propose(self, key, population, leaders, controls):
    ...         noise = jax.random.normal(key, population.points.shape)
    ...         return leaders.points.mean(axis=0) + (1 - population.budget_used) * noise
    ...     def select(self, population, offspring, leaders):
    ...         return True
    ...     def observe(self, key, leaders, outcome):
    ...         return leaders.updated(outcome)
    >>> jaxode.minimize(jaxode.functions.get("sphere", 2), None, AroundTheBest()).fun < 1e-3
    True
    """

    points: Array
    """Of shape (count, D)."""
    evaluation: Any
    """Their values and violations, before any is forgiven."""

    @classmethod
    def empty(cls, population: Population, count: int = 1) -> Self:
        """Room for `count` points, all of which any evaluated point beats."""
        rows = np.arange(checks.whole_number("count", count, 1)) % len(population.points)
        unknown = jax.tree.map(lambda field: jnp.full(len(rows), np.inf, field.dtype), population.evaluation)
        return cls(population.points[rows], unknown)

    @property
    def values(self) -> Array:
        """The objective's values."""
        return self.evaluation.value

    def scores(self, population: Population) -> Scores:
        """What they are ranked by, on the same terms as `population.scores`."""
        return population.score(self.evaluation)

    def updated(self, outcome: Outcome) -> "BestEver":
        """The best of these points and of the step's batch. On a tie the older point comes first."""
        pool, count = joined(self, outcome), len(self.points)
        scores = pool.scores(outcome.after)
        return taken(pool, best_index(scores)[None] if count == 1 else order(scores)[:count])


def joined(kept: BestEver, outcome: Outcome) -> BestEver:
    """The kept points, and then the batch. Its rows that were not evaluated rank last."""
    batch = BestEver(outcome.offspring.points, outcome.offspring.evaluation)
    return jax.tree.map(lambda *both: jnp.concatenate(both), kept, batch)


def taken(pool: BestEver, rows: Array) -> BestEver:
    return jax.tree.map(lambda field: take_rows(field, rows), pool)
