"""Andrade's spike and slab, whose supports meet at ±δ and do not overlap."""

import math
from abc import abstractmethod
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.distributions.transforms import Interval, Transform, _default_transform
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from ..inputs.options import check_positive
from .kernel_op import draw_and_advance
from .spike_matching import matching_sigma

_ROOT_2 = np.sqrt(np.float64(2))
# Beyond this many standard deviations erfc underflows, and a normal's tail is Rayleigh's.
_FAR_TAIL = 35.0


class _SymmetricRV(SymbolicRandomVariable):
    """A variable that is drawn through the quantiles of its magnitude."""

    @staticmethod
    @abstractmethod
    def magnitude(u: Any, *parameters: Any) -> Any:
        """Turn a uniform draw into a magnitude."""

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        """Build the draw from one uniform on [-1, 1], which also gives the sign."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        parameters = tuple(pt.as_tensor(parameter) for parameter in parameters)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=[0] * len(parameters))
        inputs = [parameter.type() for parameter in parameters]
        next_rng, u = draw_and_advance(pm.Uniform, rng, lower=-1.0, upper=1.0, size=size)
        draw = pt.sign(u) * cls.magnitude(pt.abs(u), *inputs)
        return cls(inputs=[rng, size, *inputs], outputs=[next_rng, draw])(rng, size, *parameters)


class DisjunctSpikeRV(_SymmetricRV):
    """The random variable behind `DisjunctSpike`."""

    name = "disjunct_spike"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("DisjunctSpike", "\\operatorname{DisjunctSpike}")

    @staticmethod
    def magnitude(u: Any, *parameters: Any) -> Any:
        """Invert the distribution function."""
        delta, sigma = parameters
        width = _ROOT_2 * pt.switch(delta > 0, sigma, 1.0)
        return width * pt.erfinv(u * pt.erf(delta / width))


class DisjunctSlabRV(_SymmetricRV):
    """The random variable behind `DisjunctSlab`."""

    name = "disjunct_slab"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("DisjunctSlab", "\\operatorname{DisjunctSlab}")

    @staticmethod
    def magnitude(u: Any, *parameters: Any) -> Any:
        """Invert the survival function."""
        delta, sigma = parameters
        t = delta / sigma
        near = _ROOT_2 * pt.erfcinv(u * pt.erfc(t / _ROOT_2))
        return sigma * pt.switch(t < _FAR_TAIL, near, pt.sqrt(t**2 - 2 * pt.log(u)))


class DisjunctSpikeSlabRV(_SymmetricRV):
    """The random variable behind `DisjunctSpikeSlab`."""

    name = "disjunct_spike_slab"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("DisjunctSpikeSlab", "\\operatorname{DisjunctSpikeSlab}")

    @staticmethod
    def magnitude(u: Any, *parameters: Any) -> Any:
        """Give the slab the draws below ``inclusion``, and the spike the rest."""
        inclusion, delta, slab_sigma, spike_sigma = parameters
        is_slab = u < inclusion
        u = pt.switch(is_slab, u, 1 - u) / pt.switch(is_slab, inclusion, 1 - inclusion)
        return pt.switch(
            is_slab,
            DisjunctSlabRV.magnitude(u, delta, slab_sigma),
            DisjunctSpikeRV.magnitude(u, delta, spike_sigma),
        )


class DisjunctSpike(pm.Continuous):
    r"""A negligible effect: :math:`N(0, \sigma^2)` truncated to :math:`[-\delta, \delta]`.

    Parameters
    ----------
    delta : tensor_like
        At 0 this is a point mass, with log probability 0. NUTS needs a positive value.
    sigma : tensor_like
        :math:`\sigma_0`, the scale before truncation. See `matching_sigma`.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import DisjunctSpike
    >>> bool(abs(pm.draw(DisjunctSpike.dist(0.5, 1.0, size=100), random_seed=1)).max() < 0.5)
    True
    """

    rv_type = DisjunctSpikeRV
    rv_op = DisjunctSpikeRV.rv_op

    @classmethod
    def dist(cls, delta: Any, sigma: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist(_as_floats(delta, sigma), **kwargs)

    @staticmethod
    def matching_sigma(delta: float, slab_scale: float = 10.0, slab_df: float = 1.0) -> float:
        r"""Return the scale at which spike and slab are equally dense at δ (Andrade, eq. 3.1).

        Parameters
        ----------
        delta : float
            The largest negligible effect.
        slab_scale, slab_df : float
            :math:`\eta_1` and :math:`\nu_1` of the scaled inverse chi-squared prior on the slab's
            variance. The defaults are the thesis's. ``slab_df=np.inf`` fixes the slab's scale.

        Examples
        --------
        >>> from slabwise.models.distributions import DisjunctSpike
        >>> round(DisjunctSpike.matching_sigma(0.5) ** 2, 6)
        0.029446
        """
        return matching_sigma(
            check_positive("delta", delta, zero=True),
            check_positive("slab_scale", slab_scale),
            check_positive("slab_df", slab_df, infinite=True),
        )

    def support_point(rv: Any, size: Any, delta: Any, sigma: Any) -> Any:
        """Start at zero."""
        return pt.zeros_like(rv)

    def logp(value: Any, delta: Any, sigma: Any) -> Any:
        """Return the log density."""
        density = pt.switch(pt.abs(value) <= delta, _spike_density(value, delta, sigma), -np.inf)
        return check_parameters(density, _is_spike(delta, sigma), msg="delta >= 0, sigma > 0")


class DisjunctSlab(pm.Continuous):
    r"""An effect that matters: :math:`N(0, \sigma^2)` outside :math:`(-\delta, \delta)`.

    Its default transform closes the gap, so that NUTS can reach both signs.

    Parameters
    ----------
    delta : tensor_like
        The largest negligible effect.
    sigma : tensor_like
        :math:`\sigma_1`, the scale before truncation.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import DisjunctSlab
    >>> bool(abs(pm.draw(DisjunctSlab.dist(0.5, 1.0, size=100), random_seed=1)).min() > 0.5)
    True
    """

    rv_type = DisjunctSlabRV
    rv_op = DisjunctSlabRV.rv_op

    @classmethod
    def dist(cls, delta: Any, sigma: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        return super().dist(_as_floats(delta, sigma), **kwargs)

    def support_point(rv: Any, size: Any, delta: Any, sigma: Any) -> Any:
        """Start one scale beyond δ."""
        return pt.zeros_like(rv) + delta + sigma

    def logp(value: Any, delta: Any, sigma: Any) -> Any:
        """Return the log density."""
        density = pt.switch(pt.abs(value) >= delta, _slab_density(value, delta, sigma), -np.inf)
        return check_parameters(density, delta >= 0, sigma > 0, msg="delta >= 0, sigma > 0")


class DisjunctSpikeSlab(pm.Continuous):
    r"""The mixture of `DisjunctSlab` and `DisjunctSpike`, with the indicator summed out.

    Nothing is lost by the sum: a draw is in the slab exactly when it exceeds δ in size. With
    ``inclusion=0.5`` and the default spike the density is continuous, which suits NUTS best.

    Parameters
    ----------
    inclusion : tensor_like
        The probability of the slab. An indicator of 0 or 1 picks one part.
    delta : tensor_like
        The largest negligible effect. At 0 the spike is a point mass, which NUTS cannot sample.
    slab_sigma : tensor_like
        :math:`\sigma_1`, the slab's scale before truncation.
    spike_sigma : tensor_like, optional
        :math:`\sigma_0`. The default makes the two parts equally dense at δ (Andrade, eq. 3.1),
        and needs ``delta`` and ``slab_sigma`` to be plain numbers.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import DisjunctSpikeSlab
    >>> prior = DisjunctSpikeSlab.dist(inclusion=0.2, delta=0.5, slab_sigma=3, size=10_000)
    >>> float((abs(pm.draw(prior, random_seed=1)) > 0.5).mean().round(1))
    0.2
    """

    rv_type = DisjunctSpikeSlabRV
    rv_op = DisjunctSpikeSlabRV.rv_op

    @classmethod
    def dist(
        cls, inclusion: Any, delta: Any, slab_sigma: Any, spike_sigma: Any = None, **kwargs: Any
    ) -> Any:
        """Create the distribution outside a model."""
        if spike_sigma is None:
            if not (isinstance(delta, Real) and isinstance(slab_sigma, Real)):
                raise TypeError(
                    "spike_sigma has a default only where delta and slab_sigma are plain numbers. "
                    "Give it, for example from DisjunctSpike.matching_sigma."
                )
            scale = check_positive("slab_sigma", slab_sigma)
            spike_sigma = matching_sigma(float(delta), scale, math.inf)
        return super().dist(_as_floats(inclusion, delta, slab_sigma, spike_sigma), **kwargs)

    def support_point(
        rv: Any, size: Any, inclusion: Any, delta: Any, slab_sigma: Any, spike_sigma: Any
    ) -> Any:
        """Start at zero, unless the spike is ruled out."""
        return pt.zeros_like(rv) + pt.switch(inclusion < 1, 0.0, delta + slab_sigma)

    def logp(value: Any, inclusion: Any, delta: Any, slab_sigma: Any, spike_sigma: Any) -> Any:
        """Return the log density. At δ = 0, that of zero is its log probability."""
        density = pt.switch(
            pt.abs(value) <= delta,
            pt.log1p(-inclusion) + _spike_density(value, delta, spike_sigma),
            pt.log(inclusion) + _slab_density(value, delta, slab_sigma),
        )
        return check_parameters(
            density,
            (inclusion >= 0) & (inclusion <= 1),
            _is_spike(delta, spike_sigma),
            slab_sigma > 0,
            msg="0 <= inclusion <= 1, delta >= 0, spike_sigma > 0, slab_sigma > 0",
        )


class _CloseGap(Transform):
    """Slides the slab's two tails together."""

    name = "gap"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value - pt.sign(value) * inputs[2]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value + pt.switch(value < 0, -inputs[2], inputs[2])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)


def _as_floats(*parameters: Any) -> list[Any]:
    return [pt.as_tensor(parameter).astype("float64") for parameter in parameters]


def _is_spike(delta: Any, sigma: Any) -> Any:
    return pt.eq(delta, 0) | ((delta > 0) & (sigma > 0))


def _spike_density(value: Any, delta: Any, sigma: Any) -> Any:
    # A stand-in at δ = 0 keeps NaN out of the branch that is not taken, and out of its gradient.
    edge, width = (pt.switch(delta > 0, each, 1.0) for each in (delta, _ROOT_2 * sigma))
    density = -((value / width) ** 2) - pt.log(np.sqrt(np.pi) * width * pt.erf(edge / width))
    return pt.switch(delta > 0, density, 0.0)


def _slab_density(value: Any, delta: Any, sigma: Any) -> Any:
    width = _ROOT_2 * sigma
    excess = (value**2 - delta**2) / width**2
    return -excess - pt.log(np.sqrt(np.pi) * width * pt.erfcx(delta / width))


def _spike_bounds(rng: Any, size: Any, delta: Any, sigma: Any) -> tuple[Any, Any]:
    return -delta, delta


@_default_transform.register(DisjunctSpikeRV)
def _spike_transform(op: DisjunctSpikeRV, rv: Any) -> Transform:
    return Interval(bounds_fn=_spike_bounds)


@_default_transform.register(DisjunctSlabRV)
def _slab_transform(op: DisjunctSlabRV, rv: Any) -> Transform:
    return _CloseGap()
