"""Unconstrained coordinates for a matrix with orthonormal columns."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

# Keeps the free matrix away from the singular ones, around which NUTS would diverge.
_EXTRA_DEGREES = 20


class StiefelTransform(Transform):
    """Takes a frame to be the factor Q of a free matrix X = QR, and gives R a density.

    A standard normal X has a uniform Q and, independently, a chi-distributed diagonal of R. Raising
    those degrees of freedom leaves Q uniform. So the Jacobian term is the normalised density of X
    under which Q is uniform, and adding a log density relative to the uniform one gives that
    distribution. Unlike a chart of angles, this has no seam.

    With a positive first column, that column of X is the softplus of the free one.
    """

    name = "stiefel"
    ndim_supp = 2

    def __init__(self, positive: bool) -> None:
        self.positive = positive

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return a free matrix of typical size whose factor is this frame."""
        free = value * pt.sqrt(value.shape[-2] + float(_EXTRA_DEGREES)).astype("float64")
        if not self.positive:
            return free
        return pt.set_subtensor(free[..., 0], free[..., 0] + pt.log1mexp(-free[..., 0]))

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the frame."""
        matrix, lower = self._factor(value)
        return pt.linalg.solve_triangular(lower, matrix.mT, lower=True, b_ndim=2).mT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log density of the free matrix under which the frame is uniform."""
        matrix, lower = self._factor(value)
        halves = (value.shape[-2] - pt.arange(value.shape[-1])).astype("float64") / 2
        constants = pt.gammaln(halves) - pt.gammaln(halves + _EXTRA_DEGREES / 2)
        lengths = pt.diagonal(lower, axis1=-2, axis2=-1)
        tilt = (_EXTRA_DEGREES * pt.log(lengths / np.sqrt(2)) + constants).sum(axis=-1)
        density = tilt - (matrix**2 + np.log(2 * np.pi)).sum(axis=(-2, -1)) / 2
        return density - pt.softplus(-value[..., 0]).sum(axis=-1) if self.positive else density

    def _factor(self, value: Any) -> tuple[Any, Any]:
        if self.positive:
            value = pt.set_subtensor(value[..., 0], pt.softplus(value[..., 0]))
        return value, pt.linalg.cholesky(value.mT @ value, on_error="nan")
