"""A partition from the spikes of a sparse graph's regularised Laplacian.

The plain Laplacian's low eigenvectors sit on dangling trees. Adding τ to the degrees cures that
(Qin and Rohe, 2013). With τ = r² - 1, the affinity has an eigenvalue above 1 / r for each negative
one of the Bethe Hessian at r, and those count the communities that can be detected (Saade, Krzakala
and Zdeborová, 2014).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigsh

from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.communities import partition_by_direction
from .evidence import TalliedGraph

# The eigenvectors only start belief propagation, so they need not be accurate.
_TOLERANCE = 1e-2
# Eigenvectors are sought in growing numbers, until the last lies in the bulk.
_BATCHES = (2, 8, 24, 72)
# Up to here all the eigenvectors take less time than ARPACK takes for a few.
_MOST_NODES_DENSE = 200


def spectral_blocks(graph: TalliedGraph, fewest: int = 2) -> np.ndarray:
    """Return a block for each spike, and at least the ``fewest``."""
    edge = graph.bulk_edge
    scales = sparse.diags_array((graph.degrees + edge**-2 - 1) ** -0.5)
    affinity = scales @ graph.adjacency @ scales
    for wanted in _BATCHES:
        values, vectors = _leading(affinity, wanted)
        if len(values) < 2:
            return np.zeros(graph.n_nodes, np.int64)
        if values.min() < edge:
            break
    chosen = np.argsort(-values)[: max(np.count_nonzero(values > edge), fewest)]
    return renumbered(partition_by_direction(vectors[:, chosen]))


def divided(graph: TalliedGraph, blocks: np.ndarray) -> np.ndarray:
    """Divide each block by the spikes of its own edges."""
    finer, (first, second) = blocks.copy(), blocks[graph.ends.T]
    for block in np.unique(first[first == second]):
        is_member, is_inside = blocks == block, (first == block) & (second == block)
        ends = (is_member.cumsum() - 1)[graph.ends[is_inside]]
        own = TalliedGraph(is_member.sum(), ends, graph.counts[is_inside])
        # Dense ties vary less than counts do, which narrows the bulk.
        parts = spectral_blocks(
            replace(own, counts=own.counts * graph.dispersion / own.dispersion), 1
        )
        finer[is_member] = np.where(parts > 0, finer.max() + parts, block)
    return finer


def _leading(affinity: sparse.csr_array, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    if affinity.shape[0] <= _MOST_NODES_DENSE:
        return np.linalg.eigh(affinity.toarray())
    start = np.random.default_rng(0).random(affinity.shape[0])
    try:
        return eigsh(affinity, wanted, which="LA", v0=start, tol=_TOLERANCE)
    except ArpackNoConvergence as stopped:
        return stopped.eigenvalues, stopped.eigenvectors
