"""The code of a study that release 9459fb5 ran. Its cells are known by this code, so do not edit it."""

import numpy as np

import jaxode


def bowl(x):
    return ((x - 0.25) ** 2).sum()


def mirror(key, population, context):
    return -population


def mirrored(**settings):
    return jaxode.DE(opposition=mirror, **settings)


def sampler(objective, bounds, budget, seed):
    objective(np.random.default_rng(seed).uniform(*bounds.T, (budget, len(bounds))))
