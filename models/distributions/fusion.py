"""The fusion prior of convex biclustering."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor.random.op import RandomVariable

from ..graphs.neighbors import WeightedGraph
from ..inputs.fusion_weights import read_fusion_weights


class FusionRV(RandomVariable):
    """The random variable behind `Fusion`. Each side has its edges, weights and components."""

    name = "fusion"
    signature = "(),(r,e),(r),(n),(c,e),(c),(p)->(n,p)"
    dtype = "float64"
    _print_name = ("Fusion", "\\operatorname{Fusion}")

    @classmethod
    def rng_fn(cls, rng: Any, *parameters: Any) -> Any:
        """Refuse, as ``pm.Flat`` does."""
        raise NotImplementedError(
            "Fusion is flat in the grand mean, so it has no prior draws, which "
            "pm.sample_prior_predictive and pm.model_to_graphviz need. Sample the posterior."
        )


class Fusion(pm.Continuous):
    r"""A matrix whose neighbouring rows, and neighbouring columns, are drawn together.

    .. math::

        p(U) \propto \lambda^{np - 1} \exp(-\lambda J(U)), \qquad
        J(U) = \sum_{i<j} w_{ij} \|U_{i\cdot} - U_{j\cdot}\|_2
        + \sum_{k<l} \tilde w_{kl} \|U_{\cdot k} - U_{\cdot l}\|_2

    :math:`J` is the penalty of Chi, Allen and Baraniuk (eq. 2.1). The density is normalised in
    :math:`\lambda`, which can therefore have a prior, up to a constant that depends on the weights.
    It is flat in the grand mean, so like ``pm.Flat`` it has no prior draws. Where the weights are
    not connected it is flat in the mean of each block of components, and the exponent
    :math:`np - 1` counts those blocks in place of the 1.

    Parameters
    ----------
    row_weights, column_weights : symmetric matrix, networkx graph or table of edges
        :math:`w` and :math:`\tilde w`, none negative. They set the shape.
    rate : tensor_like
        :math:`\lambda`. Under normal noise, the posterior mode is the paper's estimator with
        :math:`\gamma = \lambda\sigma^2`.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from slabwise.models.distributions import Fusion
    >>> chain = [(0, 1), (1, 2), (2, 3), (3, 4)]
    >>> with pm.Model() as model:
    ...     log_rate = Fusion("log_rate", chain, np.ones((4, 4)), rate=pm.Exponential("rate", 1))
    ...     counts = pm.Poisson("counts", pm.math.exp(log_rate), observed=np.ones((5, 4)))
    >>> log_rate.type.shape
    (5, 4)
    """

    rv_op = FusionRV()

    @classmethod
    def dist(cls, row_weights: Any, column_weights: Any, rate: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        rate = pt.as_tensor(rate).astype("float64")
        if rate.ndim:
            raise ValueError("rate must be a single number.")
        parameters = [rate]
        for name, given in (("row_weights", row_weights), ("column_weights", column_weights)):
            is_read = isinstance(given, WeightedGraph)
            graph, weights = given if is_read else read_fusion_weights(given, name)
            parameters += map(pt.as_tensor, (graph.edges, weights, graph.components))
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, rate: Any, *sides: Any) -> Any:
        """Start near zero, with no two rows or columns equal: the density has a kink there."""
        rows, columns = (pt.arange(each.shape[-1]) / each.shape[-1] for each in sides[2::3])
        start = 0.01 * (rows[:, None] + columns)
        return start if rv_size_is_none(size) else pt.full((*size, *start.shape), start)

    def logp(value: Any, rate: Any, *sides: Any) -> Any:
        """Return the log density, up to a constant that depends on the weights alone."""
        # A batch pads each parameter with axes of length 1.
        rate, *parts = (
            part[(0,) * (part.ndim - ndim)]
            for part, ndim in zip((rate, *sides), (0, 2, 1, 1, 2, 1, 1), strict=True)
        )
        penalty = _penalty(value, *parts[:2]) + _penalty(value.mT, *parts[3:5])
        n_flat = (parts[2].max() + 1) * (parts[5].max() + 1)
        dimension = value.shape[-2] * value.shape[-1] - n_flat
        return check_parameters(dimension * pt.log(rate) - rate * penalty, rate > 0, msg="rate > 0")


def _penalty(value: Any, edges: Any, weights: Any) -> Any:
    squares = ((value[..., edges[:, 0], :] - value[..., edges[:, 1], :]) ** 2).sum(axis=-1)
    # The floor makes the gradient 0 between equal rows, where it would be NaN.
    return (weights * pt.sqrt(pt.maximum(squares, np.finfo(float).tiny))).sum(axis=-1)
