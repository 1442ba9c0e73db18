"""Integrate the slab variance out of an evidence."""

import numpy as np

from ..laplacian.evidence import LogIntegrand, integrate_by_trapezoids
from ..laplacian.problem import SlabPrior


def over_slab(slab: SlabPrior, log_likelihood: LogIntegrand, matters: bool) -> tuple[float, float]:
    """Return the log evidence, and v1 at the posterior mean of its log.

    ``log_likelihood`` takes an array of log v1. It does not depend on them unless v1 ``matters``.
    """
    centre = np.log(slab.scale)
    if slab.is_fixed or not matters:
        return float(log_likelihood(np.array([centre]))[0]), slab.scale
    log_evidence, mean = integrate_by_trapezoids(
        lambda log_slab: log_likelihood(log_slab) + slab.log_density(log_slab), centre
    )
    return float(log_evidence), float(np.exp(mean))
