"""Metropolis-Hastings proposals for a side that is a star or a graph."""

from collections.abc import Callable

import numpy as np

from ....models.graphs.contraction import is_inside
from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ...core.metropolis import Proposal
from ...core.variances import Variances
from ..clusters.points import Points
from ..graph.sampled_graph import sampled_graph
from ..graph.split_merge import propose_split_or_merge

_TINY = 1e-300


def change_leaves(labels: np.ndarray, appeal: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Add a leaf by its ``appeal``, drop one at random, or do both."""
    adds, drops = [(True, False), (False, True), (True, True)][rng.integers(3)]
    outside, inside = np.flatnonzero(labels == 0), np.flatnonzero(labels)
    if (adds and not len(outside)) or (drops and not len(inside)):
        return None
    changed, log_ratio = labels.copy(), 0.0
    if adds:
        chances = appeal[outside] / appeal[outside].sum()
        added = rng.choice(len(outside), p=chances)
        changed[outside[added]] = 1
        log_ratio -= np.log(chances[added] * (len(inside) + 1 - drops))
    if drops:
        dropped = rng.choice(inside)
        changed[dropped] = 0
        log_ratio += np.log(len(inside) * appeal[dropped] / appeal[changed == 0].sum())
    return changed, log_ratio


def redraw_leaves(
    labels: np.ndarray,
    points: Points,
    variances: tuple[float, float],
    prior: PartitionPrior,
    rng: np.random.Generator,
) -> Proposal:
    """Redraw all the leaves at once, as if their levels were independent about a common shift.

    ``variances`` are those of a level and of the shift. This is a Gibbs step of that simpler model,
    so Hastings' ratio is that model's own.
    """
    values, weights = points.values, np.broadcast_to(points.weights, points.values.shape)
    loose = weights / (1 + variances[0] * weights)
    gains = ((weights - loose) * values**2 - np.log1p(variances[0] * weights)).sum(axis=1) / 2
    masses, pulls = loose.sum(axis=1), (loose * values).sum(axis=1)

    def height(labels: np.ndarray) -> float:
        stretch = 1 + variances[1] * masses @ labels
        of_shift = variances[1] * (pulls @ labels) ** 2 / stretch - np.log(stretch)
        return float(prior.log_beta_term(labels.sum()) + gains @ labels + of_shift / 2)

    doubt = variances[1] / (1 + variances[1] * masses @ labels)
    shift = rng.normal(doubt * pulls @ labels, np.sqrt(doubt))
    kept, cut = rng.gamma(prior.beta_arguments(labels.sum())) + _TINY
    odds = gains + shift * (pulls - shift * masses / 2) + np.log(cut / kept)
    changed = (odds > rng.logistic(size=len(odds))).astype(np.int64)
    return changed, height(labels) - height(changed)


def region_proposers(
    prior: PartitionPrior, points: Points, rng: np.random.Generator
) -> list[Callable[[np.ndarray], Proposal]]:
    """Return the graph models' split or merge, guided by the ``points``, and a shift."""
    weights = np.broadcast_to(points.weights, points.values.shape) + 1e-12
    graph = sampled_graph(prior, np.empty((0, 0)), points.values, weights, points.values)
    units = Variances(np.ones(weights.shape[1]), 1.0, 1.0)

    def split_or_merge(labels: np.ndarray) -> Proposal:
        proposal = propose_split_or_merge(rng, graph, labels, units)
        return proposal if proposal[1] > -np.inf else None

    return [
        split_or_merge,
        split_or_merge,
        lambda labels: _shift_boundary(labels, prior.graph, rng),
    ]


def _shift_boundary(labels: np.ndarray, graph: Graph, rng: np.random.Generator) -> Proposal:
    cut = np.flatnonzero(~is_inside(graph.edges, labels))
    if not len(cut):
        return None
    node, other = rng.permutation(graph.edges[rng.choice(cut)])
    changed, adjacency = labels.copy(), graph.adjacency
    changed[node] = labels[other]
    changed = graph.connected_pieces(changed)
    around = labels[adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]]]
    if labels[node] not in around or changed.max() != labels.max():
        return None
    picks = len(cut) / np.sum(~is_inside(graph.edges, changed))
    return changed, np.log(picks * np.sum(around == labels[node]) / np.sum(around == labels[other]))
