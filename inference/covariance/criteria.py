"""The usual criteria for a partition, to compare the evidence with (section 2.5.2)."""

import numpy as np

from .problem import Blocks, ScatterProblem

_EBIC_GAMMA = 0.5
# The thesis adds this to the diagonal, so that a singular covariance has a likelihood.
_RIDGE = 1e-3


def criteria(problem: ScatterProblem, blocks: Blocks) -> dict[str, float]:
    """Return EBIC and AIC, where lower is better, and Calinski-Harabasz, where higher is."""
    n, d, covariance = problem.n, problem.d, problem.scatter / problem.n
    ridged = covariance + _RIDGE * np.eye(d)
    deviance = n * (d * np.log(2 * np.pi * np.e) + blocks.log_determinants(ridged).sum())
    edges = (blocks.sizes * (blocks.sizes - 1)).sum() / 2
    return {
        "ebic": deviance + edges * (np.log(n) + 4 * _EBIC_GAMMA * np.log(d)),
        "aic": deviance + 2 * edges,
        "calinski_harabasz": _calinski_harabasz(covariance, blocks),
    }


def _calinski_harabasz(gram: np.ndarray, blocks: Blocks) -> float:
    """Treat each variable as a point. The index needs only their inner products."""
    d, k = len(gram), len(blocks.sizes)
    explained = (blocks.sums((gram * blocks.mask).sum(axis=1)) / blocks.sizes).sum()
    within, between = np.trace(gram) - explained, explained - gram.sum() / d
    return between / (k - 1) / (within / (d - k)) if 1 < k < d and within > 0 else np.nan
