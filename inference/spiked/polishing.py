"""Settle the nodes that eigenvectors leave in doubt, for a point estimate.

An eigenvector gives each node a free coordinate, so noise in one node blurs the evidence on all the
others. Given the others' labels, a node's own edges say more. Draws are not polished: they would
all fall into the same optimum, and hide the doubt.
"""

import numpy as np

from ...models.compiled import kernel
from ...models.graphs.laplacians import split_by_component
from .problem import Problem, SpikedDraw

_MOST_SWEEPS = 20
# Only a graph in many components has more, and a move costs the square of their number.
_MOST_PARTS = 60
_TIE = 1e-9


def polished(problem: Problem, state: SpikedDraw, labels: np.ndarray) -> np.ndarray:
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


@kernel
def climb_block_model(weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Move one node at a time while that raises the likelihood of a degree-corrected block model.

    That likelihood is Karrer and Newman's. No community is emptied, and ``labels`` is overwritten.
    """
    n_nodes, n_parts = len(labels), labels.max() + 1
    links, flows = np.zeros((n_nodes, n_parts)), np.zeros((n_parts, n_parts))
    for node in range(n_nodes):
        links[:, labels[node]] += weights[node]
    for node in range(n_nodes):
        flows[labels[node]] += links[node]
    sizes = np.bincount(labels)
    # By degree, so that the order in which the nodes were given plays no part.
    order = np.argsort(-weights.sum(axis=1), kind="mergesort")
    for _ in range(_MOST_SWEEPS):
        before = labels.copy()
        for node in order:
            source = labels[node]
            target = _best_part(flows, links[node], source) if sizes[source] > 1 else source
            if target != source:
                flows, labels[node] = _moved(flows, links[node], source, target), target
                links[:, source] -= weights[node]
                links[:, target] += weights[node]
                sizes[source] -= 1
                sizes[target] += 1
        if (labels == before).all():
            break
    return labels


@kernel
def _best_part(flows: np.ndarray, links: np.ndarray, source: int) -> int:
    best, height = source, _log_likelihood(flows) + _TIE
    for part in np.flatnonzero(links > _TIE**2):
        rival = _log_likelihood(_moved(flows, links, source, part))
        if rival > height:
            best, height = int(part), rival
    return best


@kernel
def _moved(flows: np.ndarray, links: np.ndarray, source: int, target: int) -> np.ndarray:
    flows = flows.copy()
    for part, sign in ((source, -1), (target, 1)):
        flows[part] += sign * links
        flows[:, part] += sign * links
    return flows


@kernel
def _log_likelihood(flows: np.ndarray) -> float:
    """Return the mutual information between the communities at an edge's two ends."""
    totals, height = flows.sum(axis=1), 0.0
    for a, b in np.ndindex(flows.shape):
        if flows[a, b] > _TIE**2:
            height += flows[a, b] * np.log(flows[a, b] / (totals[a] * totals[b]))
    return height
