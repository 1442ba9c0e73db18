"""The regions of a graph and their levels under a link: disease mapping with sharp borders."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .distributions.kernel_op import KernelOp
from .distributions.terms import Pieces
from .graphs.graph import Graph
from .graphs.partition_prior import PartitionPrior
from .laplacian_priors import Priors
from .likelihoods.scales import LEVEL_SIGMA, add_spread


def add_exchangeable_levels(priors: Priors, graph: Graph, node: str) -> Any:
    """Add the partition and return each node's deviation from the overall level.

    The levels share one normal prior. Under the paper's, each component has a flat level, and an
    island without events would have no posterior.
    """
    if not graph.n_edges:
        raise ValueError("The graph has no edge, so there are no regions to find.")
    prior = PartitionPrior(graph, "resistance", *priors.cut_counts(graph.rank, graph.is_forest))
    spread = add_spread(priors.slab_variance)
    deviation = Pieces("deviation", spread, LEVEL_SIGMA, prior, dims=node)
    labels = KernelOp(_pieces_of, 1, "int32")(deviation, pt.constant(graph.edges))
    pm.Deterministic("labels", labels, dims=node)
    return deviation


def _pieces_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return Graph(len(values), np.array(edges)).pieces_joined_by(np.equal(*values[edges.T]))
