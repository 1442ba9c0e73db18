"""The spiked Laplacian likelihood of Duan, Michailidis and Ding."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from .kernel_op import draw_and_advance
from .symbolic import DrawnRV


class SpikedLaplacianRV(DrawnRV):
    """The random variable behind `SpikedLaplacian`."""

    name = "spiked_laplacian"
    extended_signature = "[rng],[size],(n,k),(k),(),()->[rng],(n,n)"
    _print_name = ("SpikedLaplacian", "\\operatorname{SpikedLaplacian}")

    @staticmethod
    def draw(rng: Any, batch: Any, *parameters: Any) -> tuple[Any, Any]:
        """Add independent noise above the diagonal."""
        mean, n_nodes = _off_diagonal_mean(*parameters[:3]), parameters[0].shape[-2]
        shape = None if batch is None else (*batch, n_nodes, n_nodes)
        next_rng, entries = draw_and_advance(
            pm.Normal, rng, mu=mean, sigma=parameters[3][..., None, None], size=shape
        )
        upper = entries * _is_above_diagonal(n_nodes)
        return next_rng, upper + upper.mT + pt.eye(n_nodes)


class SpikedLaplacian(pm.Continuous):
    r"""A normalised Laplacian with a few eigenvalues of their own, and noise.

    .. math::

        L_{ij} \sim N\left(\left[Q(\Lambda - \theta I)Q^\top\right]_{ij}, \sigma^2\right),
        \quad i < j

    This is eq. 2 and 5 of Duan, Michailidis and Ding. The density is that of the entries above the
    diagonal. Draws are symmetric, and have a normalised Laplacian's diagonal of ones. Leading axes
    of the parameters stand for several graphs.

    Parameters
    ----------
    eigenvectors : tensor_like of shape (..., n_nodes, n_spikes)
        :math:`Q`, with orthonormal columns.
    eigenvalues : tensor_like of shape (..., n_spikes)
        The diagonal of :math:`\Lambda`. The first is 0 for a graph.
    theta : tensor_like
        The eigenvalue of every other direction.
    sigma : tensor_like
        The standard deviation of the noise.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import SpikedLaplacian
    >>> Q = np.array([[1, 1], [1, 1], [1, -1], [1, -1]]) / 2
    >>> L = pm.draw(SpikedLaplacian.dist(Q, [0, 0.4], theta=1.2, sigma=1e-4), random_seed=1)
    >>> L[0].round(2)
    array([ 1. , -0.5, -0.1, -0.1])
    """

    rv_type = SpikedLaplacianRV
    rv_op = SpikedLaplacianRV.rv_op

    @classmethod
    def dist(
        cls, eigenvectors: Any, eigenvalues: Any, theta: Any, sigma: Any, **kwargs: Any
    ) -> Any:
        """Create the distribution outside a model."""
        given = (eigenvectors, eigenvalues, theta, sigma)
        parameters = [pt.as_tensor(value).astype("float64") for value in given]
        vectors, values = (parameter.type.shape for parameter in parameters[:2])
        if len(vectors) < 2 or not values or len({vectors[-1], values[-1]} - {None}) > 1:
            raise ValueError(
                "eigenvectors needs one column for each of the eigenvalues, but their shapes are "
                f"{vectors} and {values}."
            )
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: Any, size: Any, eigenvectors: Any, eigenvalues: Any, theta: Any, sigma: Any
    ) -> Any:
        """Start at the mean."""
        mean = pt.zeros_like(rv) + _off_diagonal_mean(eigenvectors, eigenvalues, theta)
        return pt.switch(pt.eye(eigenvectors.shape[-2]), 1.0, mean)

    def logp(value: Any, eigenvectors: Any, eigenvalues: Any, theta: Any, sigma: Any) -> Any:
        """Return the normalised log density of the entries above the diagonal."""
        n_nodes = value.shape[-1]
        residuals = value - _off_diagonal_mean(eigenvectors, eigenvalues, theta)
        squares = (residuals**2 * _is_above_diagonal(n_nodes)).sum(axis=(-2, -1))
        n_pairs = n_nodes * (n_nodes - 1) // 2
        density = -(n_pairs * pt.log(2 * np.pi * sigma**2) + squares / sigma**2) / 2
        return check_parameters(density, sigma > 0, msg="sigma > 0")


def _off_diagonal_mean(eigenvectors: Any, eigenvalues: Any, theta: Any) -> Any:
    return (eigenvectors * (eigenvalues - theta[..., None])[..., None, :]) @ eigenvectors.mT


def _is_above_diagonal(n_nodes: Any) -> Any:
    return pt.arange(n_nodes)[:, None] < pt.arange(n_nodes)
