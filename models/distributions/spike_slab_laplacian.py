"""The spike-and-slab Laplacian prior of Kim and Gao."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform

from ..graphs import gaussian_field
from ..graphs.graph import Graph
from ..inputs.networks import read_base_graph
from .grounding import GroundingTransform, component_sums, read_grounding
from .kernel_op import KernelOp, draw_and_advance
from .symbolic import DrawnRV

_log_normalizer = KernelOp(
    gaussian_field.log_normalizer, gradient=gaussian_field.log_normalizer_gradient
)
_dimension = KernelOp(gaussian_field.dimension, dtype="int64")
_color_noise = KernelOp(gaussian_field.color_noise, ndim=2)
ROUNDING = 1e-9


class SpikeSlabLaplacianRV(DrawnRV):
    """The random variable behind `SpikeSlabLaplacian`."""

    name = "spike_slab_laplacian"
    extended_signature = "[rng],[size],(m),(),(),(),(m,e),(p)->[rng],(p)"
    _print_name = ("SpikeSlabLaplacian", "\\operatorname{SpikeSlabLaplacian}")

    @staticmethod
    def draw(rng: Any, batch: Any, *parameters: Any) -> tuple[Any, Any]:
        """Colour independent noise on the edges."""
        cut, spike_variance, slab_variance, sigma, edges, grounding = parameters
        batch = tuple(sigma.shape) if batch is None else batch
        n_draws = pt.prod(pt.as_tensor(batch)) if batch else 1
        next_rng, noise = draw_and_advance(pm.Normal, rng, size=(n_draws, edges.shape[0]))
        precisions, fused = edge_precisions(cut, spike_variance, slab_variance)
        field = _color_noise(noise, precisions, fused, edges, grounding)
        shape = (*batch, *grounding.type.shape)
        # Stated outright, or PyTensor 2 would draw the noise just to learn the shape.
        return next_rng, pt.specify_shape(sigma[..., None] * field.reshape(shape), shape)


class SpikeSlabLaplacian(pm.Continuous):
    r"""Values on the nodes of a graph that are close across kept edges and free across cut ones.

    .. math::

        p(\theta) = \frac{\sqrt{\det_w L}}{(2\pi\sigma^2)^{(p-1)/2}}
        \exp\left(-\frac{\theta^\top L \theta}{2\sigma^2}\right)
        \quad\text{on}\quad w^\top\theta = 0

    This is Proposition 1 of Kim and Gao. :math:`L` is the Laplacian that weighs a kept edge
    :math:`1/v_0` and a cut edge :math:`1/v_1`. Each connected component has its own constraint.
    The nodes are the last axis: ``shape=(d, n_nodes)`` gives each node a vector of length ``d``,
    with one set of cuts for all of them (section 4.1).

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or table of edges
        The base graph.
    cut : tensor_like of shape (n_edges,)
        1 for an edge in the slab and 0 for one in the spike: the paper's :math:`1 - \gamma`.
        A fraction mixes the two precisions. The edges are in the order of `edges`.
    spike_variance : tensor_like
        :math:`v_0`. At 0 the ends of a kept edge are equal, and the density is that of the
        pieces' levels (eq. 23). NUTS needs a positive value.
    slab_variance : tensor_like
        :math:`v_1`, the variance of a jump across a cut, in units of :math:`\sigma^2`.
    sigma : tensor_like, default 1
        The scale, or one for each of the ``d`` coordinates.
    grounding : array_like of shape (n_nodes,), optional
        :math:`w`. The default, all ones, makes the values sum to zero.

    Examples
    --------
    >>> import pymc as pm
    >>> from slabwise.models.distributions import SpikeSlabLaplacian
    >>> path = [(0, 1), (1, 2), (2, 3)]
    >>> prior = SpikeSlabLaplacian.dist(path, cut=[0, 1, 0], spike_variance=0, slab_variance=9)
    >>> theta = pm.draw(prior, random_seed=1)
    >>> bool(theta[0] == theta[1] != theta[2] == theta[3]), bool(abs(theta.sum()) < 1e-12)
    (True, True)
    """

    rv_type = SpikeSlabLaplacianRV
    rv_op = SpikeSlabLaplacianRV.rv_op

    @classmethod
    def dist(
        cls,
        graph: Any,
        cut: Any,
        spike_variance: Any,
        slab_variance: Any,
        sigma: Any = 1.0,
        grounding: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Create the distribution outside a model."""
        base = graph if isinstance(graph, Graph) else read_base_graph(graph)[0]
        cut, *scales = as_parameters(cut, spike_variance, slab_variance, sigma)
        if cut.ndim != 1 or cut.type.shape[0] not in (None, base.n_edges):
            raise ValueError(
                f"cut needs one entry for each of the {base.n_edges} edges, but has shape "
                f"{cut.type.shape}."
            )
        structure = pt.constant(base.edges), pt.constant(read_grounding(grounding, base))
        return super().dist([cut, *scales, *structure], **kwargs)

    @staticmethod
    def edges(graph: Any) -> list[tuple[Any, Any]]:
        """List a graph's edges in the order that ``cut`` follows.

        Examples
        --------
        >>> from slabwise.models.distributions import SpikeSlabLaplacian
        >>> SpikeSlabLaplacian.edges([(2, 1), (0, 1), (1, 0), (2, 3)])
        [(0, 1), (1, 2), (2, 3)]
        """
        base, nodes = read_base_graph(graph)
        return list(zip(nodes[base.edges[:, 0]], nodes[base.edges[:, 1]], strict=True))

    def support_point(rv: Any, *parameters: Any) -> Any:
        """Start at zero."""
        return pt.zeros_like(rv)

    def logp(
        value: Any,
        cut: Any,
        spike_variance: Any,
        slab_variance: Any,
        sigma: Any,
        edges: Any,
        grounding: Any,
    ) -> Any:
        """Return the normalised log density on the grounded subspace."""
        precisions, fused = edge_precisions(cut, spike_variance, slab_variance)
        jumps = value[..., edges[:, 0]] - value[..., edges[:, 1]]
        density = 0.5 * (
            _log_normalizer(precisions, fused, edges, grounding)
            - _dimension(fused, edges, grounding) * pt.log(2 * np.pi * sigma**2)
            - (precisions * jumps**2).sum(axis=-1) / sigma**2
        )
        rounding = ROUNDING * pt.abs(value).max(axis=-1, keepdims=True)
        components = graph_of(edges, grounding).components
        off_ground = pt.abs(component_sums(value * grounding, components))
        is_grounded = off_ground <= rounding * pt.abs(grounding).sum()
        is_fused = pt.abs(jumps) * fused <= rounding
        density = pt.switch(is_grounded.all(axis=-1) & is_fused.all(axis=-1), density, -np.inf)
        return checked(density, cut, spike_variance, slab_variance, sigma)


def as_parameters(*values: Any) -> list[Any]:
    """Turn ``cut``, the two variances and ``sigma`` into tensors."""
    tensors = [pt.as_tensor(value).astype("float64") for value in values]
    if tensors[1].ndim or tensors[2].ndim:
        raise ValueError("spike_variance and slab_variance must be single numbers.")
    return tensors


def checked(density: Any, cut: Any, spike_variance: Any, slab_variance: Any, sigma: Any) -> Any:
    """Return a log density that holds only where its parameters are valid."""
    limits = sigma > 0, spike_variance >= 0, slab_variance > 0, (cut >= 0) & (cut <= 1)
    message = "sigma > 0, spike_variance >= 0, slab_variance > 0, 0 <= cut <= 1"
    return check_parameters(density, *limits, msg=message)


def graph_of(edges: Any, grounding: Any) -> Graph:
    """Recover the base graph from the variable's constant inputs."""
    return Graph(len(grounding.data), np.array(edges.data))


def edge_precisions(cut: Any, spike_variance: Any, slab_variance: Any) -> tuple[Any, Any]:
    """Return finite precisions, and which edges have an infinite one in truth."""
    is_exact = pt.eq(spike_variance, 0)
    precisions = (1 - cut) / pt.switch(is_exact, 1.0, spike_variance) + cut / slab_variance
    return precisions, is_exact & (cut < 1)


@_default_transform.register(SpikeSlabLaplacianRV)
def _grounding_transform(op: SpikeSlabLaplacianRV, rv: Any) -> GroundingTransform:
    edges, grounding = rv.owner.inputs[-2:]
    return GroundingTransform(grounding.data, graph_of(edges, grounding).components)
