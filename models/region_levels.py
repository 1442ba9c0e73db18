"""The regions of a graph and their levels under a link: disease mapping with sharp borders."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .defaults import follow
from .distributions.kernel_op import KernelOp
from .distributions.terms import Pieces
from .graphs.graph import Graph
from .graphs.partition_prior import PartitionPrior
from .laplacian_priors import Priors
from .likelihoods.base import Likelihood
from .likelihoods.scales import LEVEL_SIGMA, add_overall_level, add_spread

DESIGN_NAMES = frozenset(["design_centre", "design_scale"])


def add_exchangeable_levels(
    priors: Priors, graph: Graph, node: str, kind: str = "resistance"
) -> Any:
    """Add the partition and return each node's deviation from the overall level.

    The levels share one normal prior. Under the paper's, each component has a flat level, and an
    island without events would have no posterior.
    """
    if not graph.n_edges:
        raise ValueError("The graph has no edge, so there are no regions to find.")
    kind = "borders" if kind == "borders" and not graph.is_forest else "resistance"
    prior = PartitionPrior(graph, kind, *priors.cut_counts(graph.rank, graph.is_forest))
    spread = add_spread(priors.slab_variance)
    deviation = Pieces("deviation", spread, LEVEL_SIGMA, prior, dims=node)
    labels = KernelOp(_pieces_of, 1, "int32")(deviation, pt.constant(graph.edges))
    pm.Deterministic("labels", labels, dims=node)
    return deviation


def add_links_of_design(X: Any, deviation: Any, observed: Likelihood, intercept: bool) -> Any:
    """Add the coefficients and any intercept, and return the links.

    The levels are effects of one typical step in X, so that its units change nothing.
    """
    dims = pm.modelcontext(None).named_vars_to_dims["deviation"]
    centre = follow("design_centre", partial(_centre, intercept), "X", dims=dims)
    scale = follow("design_scale", partial(_scale, intercept), "X")
    coefficients = pm.Deterministic("coefficients", deviation / scale, dims=dims)
    if not intercept:
        return X @ coefficients
    at_zero = add_overall_level(observed) - centre @ coefficients
    return pm.Normal("intercept", at_zero, LEVEL_SIGMA) + X @ coefficients


def in_rising_order(deviation: Any) -> Any:
    """Sort the levels of a chain's pieces, and leave the cuts where they are."""
    is_first = pt.concatenate([[True], pt.neq(deviation[1:], deviation[:-1])])
    return pt.sort(pt.switch(is_first, deviation, np.inf))[is_first.cumsum() - 1]


def design_square(X: np.ndarray, intercept: bool) -> float:
    """Return the mean square of a design's entries, about any intercept."""
    if not (np.ptp(X, axis=0) if intercept else X).any():
        raise ValueError("Every column of X is constant.")
    return float(X.var(axis=0).mean() if intercept else np.mean(X**2))


def _centre(intercept: bool, X: np.ndarray) -> np.ndarray:
    return X.mean(axis=0) * intercept


def _scale(intercept: bool, X: np.ndarray) -> float:
    return design_square(X, intercept) ** 0.5


def _pieces_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return Graph(len(values), np.array(edges)).pieces_joined_by(np.equal(*values[edges.T]))
