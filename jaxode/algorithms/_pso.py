"""Particle swarm optimisation. The engine's members are the particles' best points."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._settings import SHARE, Range, numeric
from jaxode.operators._indices import take_rows
from jaxode.operators._kernels import fusion_barrier
from jaxode.operators._ranking import better
from jaxode.parts import Outcome, Population


class Swarm(NamedTuple):
    position: Array
    velocity: Array


class PsoDraws(NamedTuple):
    velocity: Array
    target: Array
    """Where each particle flies to, before repair."""


def ring_leaders(population: Population) -> Array:
    """For each particle, the best of its own best point and those of its two neighbours."""
    rows = len(population.points)
    leaders = own = lax.iota(np.int32, rows)
    for neighbours in (jnp.where(own > 0, own - 1, rows - 1), jnp.where(own < rows - 1, own + 1, 0)):
        wins = better(population.scores.take(neighbours), population.scores.take(leaders))
        leaders = jnp.where(wins, neighbours, leaders)
    return take_rows(population.points, fusion_barrier(leaders))


class PSO(Algorithm):
    """Particle swarm optimisation with constriction, on a ring (Bratton and Kennedy 2007).

    v = chi (v + c U (p - x) + c U' (l - x)) and x = x + v, where p is the particle's best point, l the best
    one of its neighbourhood, and U and U' are uniform in [0, 1] for each coordinate. A coordinate that is
    repaired loses its velocity. A jump opposes the best points, and a particle whose best point is
    displaced moves to the newcomer.

    A particle is part of its own neighbourhood on the ring. In pygmo's ring it is not.

    >>> jaxode.PSO(topology="global").initial_size(10)
    50

    Attributes:
        constriction: chi (Clerc and Kennedy 2002).
        acceleration: c.
        speed_limit: The largest velocity, as a share of each side of the box. The first is uniform up to it.
        topology: The neighbourhood: `ring` for the two adjacent particles, `global` for the whole swarm.
    """

    name: ClassVar[str] = "pso"

    repair: str = "clip"
    constriction: float = numeric(0.7298, SHARE)
    acceleration: float = numeric(2.05, Range(0, 4))
    speed_limit: float = numeric(0.5, SHARE)
    topology: str = "ring"

    def validate(self) -> None:
        super().validate()
        self._check_choice("topology", ("ring", "global"))

    def default_size(self, dim: int) -> int:
        return 50

    def init(self, key: _random.Key, population: Population) -> Swarm:
        limit = self.speed_limit * (population.high - population.low)
        return Swarm(population.points, _random.between(key, -limit, limit, population.points))

    def draw(self, key: _random.Key, population: Population, state: Swarm) -> PsoDraws:
        (position, velocity), best = state, population.points
        leaders = ring_leaders(population) if self.topology == "ring" else population.best
        own, social = (_random.uniform(part, best.shape, best.dtype) for part in _random.split(key))
        pull = own * (best - position) + social * (leaders - position)
        limit = self.speed_limit * (population.high - population.low)
        velocity = fusion_barrier(
            jnp.clip(self.constriction * (velocity + self.acceleration * pull), -limit, limit)
        )
        return PsoDraws(velocity, position + velocity)

    def propose(self, key: _random.Key, population: Population, state: Swarm, controls: PsoDraws) -> Array:
        return controls.target

    def update(self, key: _random.Key, state: Swarm, outcome: Outcome) -> Swarm:
        (velocity, target), population = outcome.controls, outcome.before
        outside = population.is_bounded & ((target < population.low) | (target > population.high))
        return Swarm(
            outcome.offspring.points, velocity if self.repair == "none" else jnp.where(outside, 0, velocity)
        )

    def observe(self, key: _random.Key, state: Swarm, outcome: Outcome) -> Swarm:
        if self.opposition is None:
            return state
        displaced = (outcome.replaced & ~outcome.is_generation)[:, None]
        return state._replace(position=jnp.where(displaced, outcome.after.points, state.position))
