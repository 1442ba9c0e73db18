"""A reduced isotonic regression small enough to enumerate, with ties in x and gaps in y."""

from functools import cache

import numpy as np

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.monotone.problem import read_problem

from .isotonic_oracle import enumerate_posterior

POSITIONS = np.array([3, 0, 1, 1, 5, 2, 4, 4, 0, 3, 5])
RISING = np.array([0.9, -0.4, 0.5, 0.1, 2.6, np.nan, 0.6, 1.4, 0.3, 1.7, 1.9])
PRIORS = {"noise_prior": (2.0, 0.5), "cut_prior": (2.0, 1.5)}


def problem_of(model):
    return read_problem(ModelReader(model))


def small_model(sign=1, slab_variance=None):
    return sw.models.isotonic(
        sign * RISING,
        x=10 * POSITIONS,
        increasing=sign > 0,
        slab_variance=slab_variance,
        likelihood="normal",
        **PRIORS,
    )


@cache
def small_posterior(slab_variance=None):
    return enumerate_posterior(RISING, POSITIONS, **PRIORS, slab_variance=slab_variance)
