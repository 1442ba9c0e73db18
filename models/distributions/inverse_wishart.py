"""The inverse Wishart distribution, and the transform that lets NUTS sample it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from .kernel_op import draw_and_advance
from .symbolic import DrawnRV

_ROUNDING = 1e-8


class InverseWishartRV(DrawnRV):
    """The random variable behind `InverseWishart`."""

    name = "inverse_wishart"
    extended_signature = "[rng],[size],(),(p,p)->[rng],(p,p)"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    @staticmethod
    def draw(rng: Any, batch: Any, nu: Any, scale: Any) -> tuple[Any, Any]:
        """Use Bartlett's decomposition."""
        batch = tuple((nu + scale[..., 0, 0]).shape) if batch is None else batch
        return draw_inverse_wishart(rng, nu, scale, batch)


class InverseWishart(pm.Continuous):
    r"""The conjugate prior of a covariance matrix.

    .. math::

        p(\Sigma) = \frac{|\Psi|^{\nu/2}}{2^{\nu d/2}\,\Gamma_d(\nu/2)}
        |\Sigma|^{-(\nu + d + 1)/2} \exp\left(-\tfrac12 \operatorname{tr}(\Psi\Sigma^{-1})\right)

    The parameters are those of ``scipy.stats.invwishart``. NUTS moves on the Cholesky factor.

    Parameters
    ----------
    nu : tensor_like
        The degrees of freedom :math:`\nu`, above :math:`d - 1`. With :math:`d + 1` and a diagonal
        scale, each correlation is uniform.
    scale : tensor_like of shape (..., d, d)
        :math:`\Psi`, symmetric and positive definite.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import InverseWishart
    >>> with pm.Model() as model:
    ...     covariance = InverseWishart("covariance", nu=4, scale=np.eye(3))
    ...     rows = pm.MvNormal("rows", np.zeros(3), covariance, observed=np.ones((5, 3)))
    >>> model.value_vars
    [covariance_log_cholesky__]
    """

    rv_type = InverseWishartRV
    rv_op = InverseWishartRV.rv_op

    @classmethod
    def dist(cls, nu: Any, scale: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        nu, scale = (pt.as_tensor(value).astype("float64") for value in (nu, scale))
        if scale.ndim < 2 or len(set(scale.type.shape[-2:]) - {None}) > 1:
            raise ValueError(f"scale must be a square matrix, but has shape {scale.type.shape}.")
        return super().dist([nu, scale], **kwargs)

    def support_point(rv: Any, size: Any, nu: Any, scale: Any) -> Any:
        """Start at the mode, since the mean may not exist."""
        mode = scale / (nu + scale.shape[-1] + 1)[..., None, None]
        return mode if rv_size_is_none(size) else pt.full((*size, *scale.shape[-2:]), mode)

    def logp(value: Any, nu: Any, scale: Any) -> Any:
        """Return the log density of the entries on and below the diagonal."""
        d = scale.shape[-1]
        factor, is_covariance = checked_cholesky(value)
        scale_factor, is_scale = checked_cholesky(scale)
        ratio = pt.linalg.solve_triangular(factor, scale_factor, lower=True, b_ndim=2)
        density = (
            nu * log_diagonal(scale_factor).sum(axis=-1)
            - (nu + d + 1) * log_diagonal(factor).sum(axis=-1)
            - (ratio**2).sum(axis=(-2, -1)) / 2
            - log_normalizer_terms(nu[..., None], pt.arange(d)).sum(axis=-1)
        )
        return check_parameters(
            pt.switch(is_covariance, density, -np.inf),
            nu > d - 1,
            is_scale,
            msg="nu > d - 1, scale is symmetric and positive definite",
        )


class LogCholeskyTransform(Transform):
    """A covariance as the lower triangle of its Cholesky factor, with the log of the diagonal.

    Each column is divided by its diagonal entry, which removes a funnel between the two.
    """

    name = "log_cholesky"
    ndim_supp = 2

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the d(d + 1)/2 free numbers."""
        rows, columns = pt.tril_indices(inputs[-1].shape[-1])
        factor = pt.linalg.cholesky(value)
        pivots = factor[..., columns, columns]
        return pt.switch(pt.eq(rows, columns), pt.log(pivots), factor[..., rows, columns] / pivots)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the covariance."""
        d = inputs[-1].shape[-1]
        rows, columns = pt.arange(d)[:, None], pt.arange(d)
        entries = value[..., rows * (rows + 1) // 2 + pt.minimum(rows, columns)]
        unit = pt.switch(rows > columns, entries, pt.eye(d))
        factor = unit * pt.exp(self._log_pivots(value, d))[..., None, :]
        return factor @ factor.mT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log Jacobian of `backward`."""
        d = inputs[-1].shape[-1]
        return (np.log(2) + 2 * (d - pt.arange(d)) * self._log_pivots(value, d)).sum(axis=-1)

    @staticmethod
    def _log_pivots(value: Any, d: Any) -> Any:
        return value[..., pt.arange(d) * (pt.arange(d) + 3) // 2]


def draw_bartlett_factor(rng: Any, nu: Any, d: Any, batch: tuple[Any, ...]) -> tuple[Any, Any]:
    """Draw the Cholesky factor of a standard Wishart. With a whole nu below d it is singular."""
    remaining = nu[..., None] - pt.arange(d)
    degrees = pt.switch(remaining > 0, remaining, 1)
    rng, squares = draw_and_advance(pm.Gamma, rng, alpha=degrees / 2, beta=0.5, size=(*batch, d))
    rng, normals = draw_and_advance(pm.Normal, rng, size=(*batch, d, d))
    factor = pt.tril(normals, -1) + pt.eye(d) * pt.sqrt(squares)[..., None, :]
    return rng, factor * (remaining > 0)[..., None, :]


def draw_inverse_wishart(rng: Any, nu: Any, scale: Any, batch: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the next generator and a draw."""
    rng, factor = draw_bartlett_factor(rng, nu, scale.shape[-1], batch)
    root = pt.linalg.solve_triangular(factor, pt.linalg.cholesky(scale).mT, lower=True, b_ndim=2)
    return rng, pt.specify_shape(root.mT @ root, (*[None] * len(batch), *scale.type.shape[-2:]))


def checked_cholesky(matrix: Any) -> tuple[Any, Any]:
    """Return the factor and whether the matrix is a covariance. If not, the factor is I."""
    factor = pt.linalg.cholesky(matrix)
    scales = pt.sqrt(pt.abs(pt.diagonal(matrix, axis1=-2, axis2=-1)))
    is_symmetric = (
        pt.abs(matrix - matrix.mT) <= _ROUNDING * scales[..., None] * scales[..., None, :]
    )
    is_positive = pt.diagonal(factor, axis1=-2, axis2=-1) > 0
    is_valid = is_symmetric.all(axis=(-2, -1)) & is_positive.all(axis=-1)
    return pt.switch(is_valid[..., None, None], factor, pt.eye(matrix.shape[-1])), is_valid


def log_diagonal(factor: Any) -> Any:
    """Return the terms of half the log determinant."""
    return pt.log(pt.diagonal(factor, axis1=-2, axis2=-1))


def log_normalizer_terms(nu: Any, position: Any) -> Any:
    """Return the share of the log normalising constant that a row, counted from 0, brings."""
    return nu / 2 * np.log(2) + position / 2 * np.log(np.pi) + pt.gammaln((nu - position) / 2)


@_default_transform.register(InverseWishartRV)
def _log_cholesky_transform(op: InverseWishartRV, rv: Any) -> LogCholeskyTransform:
    return LogCholeskyTransform()
