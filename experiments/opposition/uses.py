"""Two uses of opposition that were made for a modern DE. Neither pulls toward the origin or the centre.

In both, a negative `reach` stays on the member's own side. That is the control: it is no opposition.
"""

import jax.numpy as jnp

from jaxode import parts, schemes

_ELITE_SHARE = 0.2


class FailedSteps(schemes.Scheme):
    """A member whose offspring u was just rejected tries the other way: x - reach (u - x)."""

    reach: float = schemes.setting(1.0, -1, 2)
    selection: str = "pairs"
    opposes_start: bool = False

    def init(self, key, population):
        return parts.PerMember(jnp.zeros_like(population.points))

    def observe(self, key, state, outcome):
        failed = outcome.is_generation & ~outcome.replaced
        return parts.PerMember(
            jnp.where(failed[:, None], outcome.offspring.points - outcome.before.points, 0)
        )

    def oppose(self, key, population, steps):
        return population.points - self.reach * steps.rows, jnp.any(steps.rows != 0, axis=1)


class Laggards(schemes.Scheme):
    """The worst `share` of the members are mirrored in the mean m of the best fifth: m - reach (x - m)."""

    reach: float = schemes.setting(1.0, -1, 2)
    share: float = schemes.setting(0.1, 0, 1)
    opposes_start: bool = False

    def oppose(self, key, population, state):
        ranks, size = population.ranks, population.size
        pivot = jnp.mean(
            population.points, axis=0, where=ranks[:, None] < jnp.maximum(_ELITE_SHARE * size, 2)
        )
        return pivot - self.reach * (population.points - pivot), ranks + 1 > (1 - self.share) * size
