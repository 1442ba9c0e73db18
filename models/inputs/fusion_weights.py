"""Read the weights of a fusion penalty, and the counts that go with it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..graphs.graph import Graph
from ..graphs.neighbors import WeightedGraph
from .messages import name_some
from .networks import read_network


def read_fusion_weights(
    weights: Any, name: str, items: pd.Index | None = None, owner: str = "Y"
) -> WeightedGraph:
    """Read a symmetric matrix, a graph or a table of edges, in the order of ``items``."""
    network = read_network(weights, name, items, owner, negative="keep")
    upper = sparse.triu(network.adjacency, k=1, format="csr").sorted_indices().tocoo()
    edges = np.column_stack([upper.row, upper.col]).astype(np.int64)
    for edge in np.flatnonzero(upper.data < 0)[:1]:
        raise ValueError(
            f"{name} has the negative weight {upper.data[edge]:g} for the pair "
            f"{name_some(network.nodes[edges[edge]])}. Use 0 for a pair that should not be fused."
        )
    return WeightedGraph(Graph(len(network.nodes), edges), upper.data)
