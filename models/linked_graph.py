"""Regions of a graph for outcomes or counts: disease mapping with sharp borders."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .distributions.kernel_op import KernelOp
from .distributions.terms import Pieces
from .graphs.graph import Graph
from .graphs.partition_prior import PartitionPrior
from .inputs.outcomes_old import Outcomes
from .inputs.tables import require_some_values
from .laplacian_priors import RESERVED_NAMES, Priors
from .links import LINK_NAMES, VAGUE_SIGMA, add_outcomes, add_overall_level, add_spread


def linked_graph(outcomes: Outcomes, read_graph: Callable[..., Any], priors: Priors) -> pm.Model:
    """State the model. A node without a value has no trials or exposure."""
    require_some_values(outcomes.table, "y")
    outcomes = outcomes.on_rows(outcomes.table)
    base, nodes = read_graph(outcomes.table.rows, "y")
    if not base.n_edges:
        raise ValueError("The graph has no edge, so there are no regions to find.")
    prior = PartitionPrior(base, "resistance", *priors.cut_counts(base.rank, base.is_forest))
    with new_model("graph_sparsity/linked") as model:
        node = add_dimension(nodes, "node", RESERVED_NAMES | LINK_NAMES)
        # Results carry the graph through this copy of it.
        pm.Data("edges", base.edges, dims=("edge", "end"))
        spread = add_spread(outcomes, priors.slab_variance)
        deviation = Pieces("deviation", spread, VAGUE_SIGMA, prior, dims=node)
        labels = KernelOp(_pieces_of, 1, "int32")(deviation, pt.constant(base.edges))
        pm.Deterministic("labels", labels, dims=node)
        linear = pm.Deterministic(
            "coefficients", add_overall_level(outcomes) + deviation, dims=node
        )
        add_outcomes(outcomes, linear, node)
    return model


def _pieces_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return Graph(len(values), np.array(edges)).pieces_joined_by(np.equal(*values[edges.T]))
