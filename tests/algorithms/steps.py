"""Hand-made steps, for checking what an algorithm learns from one."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxode._engine.algorithm_state import choose
from jaxode.operators._ranking import Scores
from jaxode.parts._views import Offspring, Outcome, Population

KEY = jax.random.key(0)


def population(values, points=None, used=0.0, generation=0):
    values = np.asarray(values, float)
    points = np.arange(len(values), dtype=float)[:, None] if points is None else np.asarray(points, float)
    return Population(points, Scores(values), len(values), np.float64(used), np.int32(generation))


def traced(function, members, *args):
    """Call `function(members, *args)` as the engine does: compiled, with the size a plain number."""
    plain = {"size": members.size, "first_size": members.size, "is_sorted": False}
    call = jax.jit(lambda own, *rest: function(own._replace(**plain), *rest))
    return jax.tree.map(np.asarray, call(members, *args))


def first_memory(algorithm, members):
    return traced(lambda own: algorithm.init(KEY, own), members)


def controls(algorithm, members, memory):
    return traced(lambda own, memory: algorithm.draw(KEY, own, memory), members, memory)


def outcome_of(algorithm, members, memory, offspring, is_generation, next_size=None):
    answer = algorithm.select(members, offspring, memory)
    source, wins = answer if isinstance(answer, tuple) else (None, answer)
    source = jnp.arange(members.size) if source is None else source
    after = members._replace(
        points=jnp.where(wins[:, None], offspring.points[source], members.points),
        scores=Scores(jnp.where(wins, offspring.scores.value[source], members.scores.value)),
        generation=members.generation + is_generation,
    )
    return Outcome(members, offspring, after, wins, is_generation, next_size or members.size)


def learned(
    algorithm, members, values, used, memory=None, *, points=None, is_generation=True, next_size=None
):
    """The memory after offspring with these values were made with the controls `used`."""
    memory = first_memory(algorithm, members) if memory is None else memory
    points = members.points + 100 if points is None else np.asarray(points, float)
    offspring = Offspring(points, Scores(np.asarray(values, float)), np.ones(len(points), bool), used)

    def learn(own, memory, offspring, is_generation):
        outcome = outcome_of(algorithm, own, memory, offspring, is_generation, next_size)
        updated = choose(is_generation, algorithm.update(KEY, memory, outcome), memory)
        return algorithm.observe(KEY, updated, outcome)

    return traced(learn, members, memory, offspring, is_generation)
