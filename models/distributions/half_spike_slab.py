"""The spike-and-slab half-Gaussian prior of Kim and Gao, for values that never decrease."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from .kernel_op import draw_and_advance
from .spike_slab_laplacian import ROUNDING, as_parameters, checked, edge_precisions
from .symbolic import DrawnRV


class HalfSpikeSlabLaplacianRV(DrawnRV):
    """The random variable behind `HalfSpikeSlabLaplacian`."""

    name = "half_spike_slab_laplacian"
    extended_signature = "[rng],[size],(m),(),(),()->[rng],(p)"
    _print_name = ("HalfSpikeSlabLaplacian", "\\operatorname{HalfSpikeSlabLaplacian}")

    @staticmethod
    def draw(rng: Any, batch: Any, *parameters: Any) -> tuple[Any, Any]:
        """Add up independent jumps."""
        shape = (*(parameters[-1].shape if batch is None else batch), parameters[0].shape[0])
        next_rng, noise = draw_and_advance(pm.Normal, rng, size=shape)
        return next_rng, _centred_sums(pt.abs(noise) * _jump_scales(*parameters))


class HalfSpikeSlabLaplacian(pm.Continuous):
    r"""Values along a chain that never decrease, and rise little but at the cuts.

    .. math::

        p(\theta) = \sqrt{n} \prod_{i=1}^{n-1}
        \mathrm{HalfNormal}(\theta_{i+1} - \theta_i \mid \sigma \sqrt{v_i})
        \quad\text{on}\quad \textstyle\sum_i \theta_i = 0

    This is Proposition 8 of Kim and Gao: `SpikeSlabLaplacian` on a chain, restricted to ordered
    values. :math:`v_i` is :math:`v_1` at a cut and :math:`v_0` elsewhere. The values are the last
    axis. Add a level to them, and negate them for a decreasing curve.

    Parameters
    ----------
    cut : tensor_like of shape (n - 1,)
        1 where the jump to the next value is in the slab, and 0 where it is in the spike. A
        fraction mixes the two precisions.
    spike_variance : tensor_like
        :math:`v_0`. At 0 the values are constant between cuts, and the density is that of the
        pieces' levels (Proposition 9). NUTS needs a positive value.
    slab_variance : tensor_like
        :math:`v_1`, the variance of a jump across a cut, in units of :math:`\sigma^2`.
    sigma : tensor_like, default 1
        The scale, or one for each of several curves with the same cuts.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import HalfSpikeSlabLaplacian
    >>> prior = HalfSpikeSlabLaplacian.dist(cut=[0, 1, 0], spike_variance=0, slab_variance=9)
    >>> theta = pm.draw(prior, random_seed=1)
    >>> bool(theta[0] == theta[1] < theta[2] == theta[3]), bool(abs(theta.sum()) < 1e-12)
    (True, True)
    """

    rv_type = HalfSpikeSlabLaplacianRV
    rv_op = HalfSpikeSlabLaplacianRV.rv_op

    @classmethod
    def dist(
        cls, cut: Any, spike_variance: Any, slab_variance: Any, sigma: Any = 1.0, **kwargs: Any
    ) -> Any:
        """Create the distribution outside a model."""
        cut, *scales = as_parameters(cut, spike_variance, slab_variance, sigma)
        if cut.ndim != 1:
            raise ValueError(
                "cut needs one entry for each pair of neighbouring values, but has shape "
                f"{cut.type.shape}."
            )
        return super().dist([cut, *scales], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        """Start at the mean."""
        return pt.full_like(rv, _centred_sums(np.sqrt(2 / np.pi) * _jump_scales(*parameters)))

    def logp(value: Any, cut: Any, spike_variance: Any, slab_variance: Any, sigma: Any) -> Any:
        """Return the normalised log density on the subspace where the values sum to zero."""
        precisions, fused = edge_precisions(cut, spike_variance, slab_variance)
        jumps, n_values = value[..., 1:] - value[..., :-1], cut.shape[0] + 1
        scaled = precisions / sigma[..., None] ** 2
        by_jump = (pt.log(2 / np.pi * scaled) - scaled * jumps**2) / 2
        pieces = pt.concatenate([[0], pt.cumsum(1 - fused.astype("int64"))])
        piece_sizes = pt.zeros((n_values,))[pieces].inc(pt.ones((n_values,)))
        log_jacobian = pt.log(piece_sizes.sum()) - pt.log((piece_sizes**2).sum()) / 2
        density = log_jacobian + pt.switch(fused, 0.0, by_jump).sum(axis=-1)
        rounding = ROUNDING * pt.abs(value).max(axis=-1, keepdims=True)
        is_grounded = pt.abs(value.mean(axis=-1)) <= rounding[..., 0]
        is_ordered = ((jumps >= -rounding) & (jumps * fused <= rounding)).all(axis=-1)
        density = pt.switch(is_grounded & is_ordered, density, -np.inf)
        return checked(density, cut, spike_variance, slab_variance, sigma)


class LogJumpsTransform(Transform):
    """The logs of the jumps, as free coordinates of increasing values that sum to zero."""

    name = "log_jumps"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Map increasing values to free coordinates."""
        return pt.log(value[..., 1:] - value[..., :-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Map free coordinates to increasing values."""
        return _centred_sums(pt.exp(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Count the root of n too, by which taking differences stretches the subspace."""
        return value.sum(axis=-1) - pt.log(value.shape[-1].astype("float64") + 1) / 2


def _jump_scales(cut: Any, spike_variance: Any, slab_variance: Any, sigma: Any) -> Any:
    precisions, fused = edge_precisions(cut, spike_variance, slab_variance)
    return sigma[..., None] * pt.switch(fused, 0.0, precisions**-0.5)


def _centred_sums(jumps: Any) -> Any:
    start = pt.zeros((*jumps.shape[:-1], 1))
    values = pt.concatenate([start, pt.cumsum(jumps, axis=-1)], axis=-1)
    return values - values.mean(axis=-1, keepdims=True)


@_default_transform.register(HalfSpikeSlabLaplacianRV)
def _log_jumps_transform(op: HalfSpikeSlabLaplacianRV, rv: Any) -> LogJumpsTransform:
    return LogJumpsTransform()
