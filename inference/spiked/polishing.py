"""Settle the nodes that eigenvectors leave in doubt, for a point estimate.

An eigenvector gives each node a free coordinate, so noise in one node blurs the evidence on all the
others. Given the others' labels, a node's own edges say more. Draws are not polished: they would
all fall into the same optimum, and hide the doubt.
"""

import math

import numpy as np

from ...models.compiled import kernel
from ...models.graphs.laplacians import split_by_component
from .problem import LaplacianProblem, SpikedDraw

_MOST_SWEEPS = 20
# Only a graph in many components has more, and a move costs the square of their number.
_MOST_PARTS = 60
_TIE = 1e-9


def polished(problem: LaplacianProblem, state: SpikedDraw, labels: np.ndarray) -> np.ndarray:
    """Polish each group whose graphs share one partition and have no negative weights."""
    labels = labels.copy()
    for atom, members in state.groups():
        shared = labels[members[0]]
        if not 0 < shared.max() < _MOST_PARTS or (labels[members] != shared).any():
            continue
        roots = np.abs(state.dictionary[atom, :, 0])
        weights = -sum(problem.laplacians[member] for member in members) * np.outer(roots, roots)
        np.fill_diagonal(weights, 0)
        if weights.min() >= 0:
            labels[members] = climb_block_model(weights / weights.sum(), shared.copy())
    return split_by_component(labels, problem.laplacians)


def climb_block_model(weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Move one node at a time while that raises the likelihood of a degree-corrected block model.

    That likelihood is Karrer and Newman's. No community is emptied, and ``labels`` is overwritten.
    """
    membership = (labels[:, None] == np.arange(labels.max() + 1)).astype(float)
    links = weights.T @ membership
    flows, sizes = membership.T @ links, np.bincount(labels)
    # By degree, so that the order in which the nodes were given plays no part.
    order = np.argsort(-weights.sum(axis=1), kind="stable")
    for _ in range(_MOST_SWEEPS):
        if not _move_nodes(weights, order, labels, sizes, links, flows):
            break
    return labels


@kernel
def _move_nodes(
    weights: np.ndarray,
    order: np.ndarray,
    labels: np.ndarray,
    sizes: np.ndarray,
    links: np.ndarray,
    flows: np.ndarray,
) -> bool:
    """Put each node in its best part, keep the tallies, and tell whether any node moved."""
    has_moved, moved = False, np.empty(flows.shape)
    for node in order:
        best = source = labels[node]
        if sizes[source] == 1:
            continue
        height = _log_likelihood_after(flows, links[node], source, source, moved) + _TIE
        for part in range(len(sizes)):
            if part != source and links[node, part] > _TIE**2:
                rival = _log_likelihood_after(flows, links[node], source, part, moved)
                if rival > height:
                    best, height = part, rival
        if best != source:
            _log_likelihood_after(flows, links[node], source, best, flows)
            for other in range(len(labels)):
                links[other, source] -= weights[node, other]
                links[other, best] += weights[node, other]
            labels[node], has_moved = best, True
            sizes[source] -= 1
            sizes[best] += 1
    return has_moved


@kernel(error_model="numpy")
def _log_likelihood_after(
    flows: np.ndarray, links: np.ndarray, source: int, target: int, moved: np.ndarray
) -> float:
    """Write the flows after a node's move into ``moved``.

    Return their mutual information between the communities at an edge's two ends.
    """
    height = 0.0
    for a in range(len(flows)):
        total, into_a = 0.0, (a == target) - (a == source)
        for b in range(len(flows)):
            into_b = (b == target) - (b == source)
            flow = moved[a, b] = flows[a, b] + into_a * links[b] + into_b * links[a]
            if flow > _TIE**2:
                height += flow * math.log(flow)
                total += flow
        if total > 0:
            height -= 2 * total * math.log(total)
    return height
