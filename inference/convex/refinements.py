"""The adaptive and the thresholded refinements (Appendix G)."""

import numpy as np

from ...models.graphs.neighbors import KernelRule, kernel_weights
from .problem import FusionProblem, Pair

# The paper's, in standard deviations of the differences.
_THRESHOLD = 0.25
# Fused rows are all each other's nearest. This share of the residuals decides among them.
_RESIDUALS_KEPT = 0.1


def reweighted(problem: FusionProblem, pilot: np.ndarray, rule: KernelRule) -> FusionProblem:
    """Return the problem with weights computed from a first solution, in place of the data."""
    pilot = pilot + _RESIDUALS_KEPT * (problem.filled(pilot) - pilot)
    plain = rule._replace(denoise=False)
    return FusionProblem.of(
        problem.matrix, kernel_weights(pilot, plain), kernel_weights(pilot.T, plain)
    )


def thresholded(problem: FusionProblem, values: np.ndarray) -> Pair:
    """Label the clusters after fusing differences under a quarter of their standard deviation."""
    rows, columns = (
        norms <= (_THRESHOLD * norms.std() if len(norms) else 0) for norms in problem.norms(values)
    )
    return problem.pieces((rows, columns))
