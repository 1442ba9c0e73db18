"""The prior on partitions of a graph, as a PyMC distribution over the nodes' labels."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..graphs.graph import Graph
from ..graphs.partition_prior import KINDS, PartitionPrior
from ..inputs.networks import read_base_graph
from ..inputs.options import check_choice
from .kernel_op import KernelOp
from .symbolic import DrawnRV, draw_labels


def _prior_from_arrays(
    kept_count: Any, cut_count: Any, weights: Any, kind: Any, edges: Any, components: Any
) -> PartitionPrior:
    graph = Graph(len(components), np.array(edges), np.array(weights) if len(weights) else None)
    return PartitionPrior(graph, KINDS[int(kind)], float(kept_count), float(cut_count))


def _partition_log_probability(labels: np.ndarray, *parameters: Any) -> float:
    prior, labels = _prior_from_arrays(*parameters), np.array(labels, np.int64)
    if not np.array_equal(labels, prior.graph.connected_pieces(labels)):
        return -np.inf
    return prior.log_probability(labels, *prior.graph.contracted(labels, prior.edge_weights))


def _draw_partition(seed: np.ndarray, *parameters: Any) -> np.ndarray:
    return _prior_from_arrays(*parameters).draw(np.random.default_rng(seed))


class GraphPartitionRV(DrawnRV):
    """The random variable behind `GraphPartition`."""

    name = "graph_partition"
    extended_signature = "[rng],[size],(),(),(w),(),(m,e),(p)->[rng],(p)"
    _print_name = ("GraphPartition", "\\operatorname{GraphPartition}")
    takes_batch = False

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> tuple[Any, Any]:
        """Draw labels of no more bytes than the nodes need, since every draw stores them."""
        dtype = "int16" if parameters[-1].type.shape[0] < 2**15 else "int32"
        return draw_labels(_draw_partition, dtype, rng, *parameters)


class GraphPartition(pm.Discrete):
    """Labels of a graph's connected pieces, from 0 in order of first appearance.

    No step moves it in a model of your own: use `slabwise.terms.pieces` there. It has draws only
    on a graph without cycles.

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or table of edges
        Which nodes are neighbours.
    kind : {"resistance", "borders", "edges", "spanning_tree"}
        How the amount that is cut is counted, as ``partition_prior`` of ``graph_sparsity``.
    kept_count, cut_count : tensor_like
        The share of the graph that is kept has the prior Beta(``kept_count``, ``cut_count``).

    Examples
    --------
    >>> import networkx as nx, pymc as pm
    >>> from slabwise.models.distributions import GraphPartition
    >>> prior = GraphPartition.dist(nx.path_graph(3), "edges", 1, 1)
    >>> round(float(pm.math.exp(pm.logp(prior, [0, 0, 1])).eval()), 3)
    0.167
    """

    rv_type = GraphPartitionRV
    rv_op = GraphPartitionRV.rv_op

    @classmethod
    def dist(cls, graph: Any, kind: str, kept_count: Any, cut_count: Any, **kwargs: Any) -> Any:
        """Create the distribution outside a model."""
        if not isinstance(graph, Graph):
            graph = read_base_graph(graph, weighted=kind in ("resistance", "borders") or None)[0]
        check_choice("kind", kind, KINDS)
        weights = np.empty(0) if graph.conductances is None else graph.conductances
        structure = map(pt.constant, (weights, KINDS.index(kind), graph.edges, graph.components))
        return super().dist([kept_count, cut_count, *structure], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        """Start with nothing cut."""
        return parameters[-1].astype(rv.dtype)

    def logp(value: Any, *parameters: Any) -> Any:
        """Return the log prior. On a graph with cycles it may lack a constant."""
        return KernelOp(_partition_log_probability)(value, *parameters)


def kind_of(labels: Any) -> str:
    """Recover the kind of prior from the variable's constant inputs."""
    return KINDS[int(labels.owner.inputs[-3].data)]


def conductances_of(labels: Any) -> np.ndarray | None:
    """Recover the edges' weights likewise, if they differ."""
    weights = labels.owner.inputs[-4].data
    return np.array(weights) if len(weights) else None
