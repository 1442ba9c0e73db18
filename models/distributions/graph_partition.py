"""The prior on partitions of a graph, as a PyMC distribution over the nodes' labels."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from ..graphs.graph import Graph
from ..graphs.partition_prior import KINDS, PartitionPrior
from .kernel_op import KernelOp, draw_and_advance


def _prior_from_arrays(
    kept_count: Any, cut_count: Any, kind: Any, edges: np.ndarray, components: np.ndarray
) -> PartitionPrior:
    graph = Graph(len(components), np.array(edges))
    return PartitionPrior(graph, KINDS[int(kind)], float(kept_count), float(cut_count))


def _partition_log_probability(labels: np.ndarray, *parameters: Any) -> float:
    prior, labels = _prior_from_arrays(*parameters), np.array(labels, np.int64)
    if not np.array_equal(labels, prior.graph.connected_pieces(labels)):
        return -np.inf
    return prior.log_probability(labels, *prior.graph.contracted(labels, prior.edge_weights))


def _draw_partition(uniforms: np.ndarray, *parameters: Any) -> np.ndarray:
    prior = _prior_from_arrays(*parameters)
    return prior.draw(np.random.default_rng((np.asarray(uniforms) * 2**53).astype(np.int64)))


class GraphPartitionRV(SymbolicRandomVariable):
    """The random variable behind `GraphPartition`."""

    name = "graph_partition"
    extended_signature = "[rng],[size],(),(),(),(m,e),(p)->[rng],(p)"
    _print_name = ("GraphPartition", "\\operatorname{GraphPartition}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        """Build the draw from a seed."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise ValueError("GraphPartition takes no batch dimensions.")
        inputs = [pt.as_tensor(parameter).type() for parameter in parameters]
        next_rng, seed = draw_and_advance(pm.Uniform, rng, size=(2,))
        # Labels are stored at every draw, so take no more bytes than the nodes need.
        dtype = "int16" if inputs[-1].type.shape[0] < 2**15 else "int32"
        labels = KernelOp(_draw_partition, ndim=1, dtype=dtype)(seed, *inputs)
        labels = pt.specify_shape(labels, inputs[-1].type.shape)
        return cls(inputs=[rng, size, *inputs], outputs=[next_rng, labels])(rng, size, *parameters)


class GraphPartition(pm.Discrete):
    """Labels of connected pieces, from 0 in order of first appearance: see `PartitionPrior`."""

    rv_type = GraphPartitionRV
    rv_op = GraphPartitionRV.rv_op

    @classmethod
    def dist(cls, graph: Graph, kind: str, kept_count: Any, cut_count: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        structure = map(pt.constant, (KINDS.index(kind), graph.edges, graph.components))
        return super().dist([kept_count, cut_count, *structure], **kwargs)

    def support_point(
        rv: Any, size: Any, kept_count: Any, cut_count: Any, kind: Any, edges: Any, components: Any
    ) -> Any:
        """Start with nothing cut."""
        return components.astype(rv.dtype)

    def logp(value: Any, *parameters: Any) -> Any:
        """Return the log prior. On a graph with cycles it may lack a constant."""
        return KernelOp(_partition_log_probability)(value, *parameters)


def kind_of(labels: Any) -> str:
    """Recover the kind of prior from the variable's constant inputs."""
    return KINDS[int(labels.owner.inputs[-3].data)]
