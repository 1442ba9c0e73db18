"""Climb to a probable partition of a network, by moving nodes and then whole blocks.

The levels are those of the Louvain method (Blondel et al., 2008). The height is the log posterior,
made linear about the present partition.
"""

import math

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from .evidence import Forces, TalliedGraph, indicator

_MOST_ROUNDS = 8
# In nats for each node: a round that gains less is the last.
_SMALL_GAIN = 1e-3
_TIE = 1e-9


def log_joint(graph: TalliedGraph, blocks: np.ndarray, least_gap: float) -> float:
    """Return the log odds of a partition against one block, up to a constant, with no cap."""
    prior = ClusterPrior(graph.n_nodes, graph.n_nodes, "wary")
    evidence = graph.log_evidence(graph.tally(blocks), least_gap)
    return evidence + prior.log_probability(np.bincount(blocks))


def by_modularity(graph: TalliedGraph, resolution: float, rng: np.random.Generator) -> np.ndarray:
    """Return a partition of high modularity, which knows no prior."""
    forces = Forces(1.0, resolution / (2 * graph.total))
    return _through_levels(graph, np.arange(graph.n_nodes), forces, None, rng)


def climbed(
    graph: TalliedGraph, blocks: np.ndarray, least_gap: float, rng: np.random.Generator
) -> np.ndarray:
    """Improve a partition until little is gained, or until the next step would leave one block."""
    height = log_joint(graph, blocks, least_gap)
    for _ in range(_MOST_ROUNDS):
        count, forces = blocks.max() + 1, graph.forces(graph.tally(blocks), least_gap)
        # What the prior charges for one more block, beside the sizes.
        price = math.log(2 * (graph.n_nodes + count) / (count * (count + 1.0)))
        moved = _through_levels(graph, blocks, forces, price, rng)
        gain = log_joint(graph, moved, least_gap) - height
        if gain <= 0 or not moved.any():
            break
        blocks, height = moved, height + gain
        if gain < _SMALL_GAIN * graph.n_nodes:
            break
    return blocks


def own_resolution(graph: TalliedGraph, blocks: np.ndarray, least_gap: float) -> float:
    """Return the resolution at which modularity agrees with the likelihood (Newman, 2016)."""
    attraction, repulsion = graph.forces(graph.tally(blocks), least_gap)
    return 2 * graph.total * repulsion / attraction if attraction > 0 else 1.0


def _through_levels(
    graph: TalliedGraph,
    blocks: np.ndarray,
    forces: Forces,
    price: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    links, volumes, sizes = graph.adjacency, graph.degrees, np.ones(graph.n_nodes)
    unit_of, blocks = np.arange(graph.n_nodes), blocks.astype(np.int64)
    while True:
        rows = links.indptr.astype(np.int64), links.indices.astype(np.int64, copy=False), links.data
        prior = price is not None, price or 0.0
        _move_units(*rows, volumes, sizes, blocks, *forces, *prior, rng.permutation(len(blocks)))
        blocks = renumbered(blocks)
        is_last = blocks.max() + 1 == len(blocks)
        unit_of = blocks[unit_of]
        if is_last:
            return renumbered(unit_of)
        members = indicator(blocks)
        links = sparse.csr_array(members.T @ (links @ members))
        volumes, sizes, blocks = volumes @ members, sizes @ members, np.arange(members.shape[1])


@kernel
def _move_units(
    starts: np.ndarray,
    neighbours: np.ndarray,
    counts: np.ndarray,
    volumes: np.ndarray,
    sizes: np.ndarray,
    blocks: np.ndarray,
    attraction: float,
    repulsion: float,
    has_prior: bool,
    price: float,
    queue: np.ndarray,
) -> None:
    """Put each unit in its best block, and visit again the neighbours of those that move."""
    n_units = len(blocks)
    block_volumes, block_sizes, links = np.zeros(n_units), np.zeros(n_units), np.zeros(n_units)
    for unit in range(n_units):
        block_volumes[blocks[unit]] += volumes[unit]
        block_sizes[blocks[unit]] += sizes[unit]
    is_queued, options = np.ones(n_units, np.bool_), np.empty(n_units + 2, np.int64)
    largest, front, end = np.argmax(block_sizes), 0, n_units
    while front < end:
        unit = queue[front % n_units]
        front, is_queued[unit], source = front + 1, False, blocks[unit]
        block_volumes[source] -= volumes[unit]
        block_sizes[source] -= sizes[unit]
        # The prior may prefer the largest block to any that the unit has an edge to.
        options[0], options[1], n_options = source, largest, 2
        for entry in range(starts[unit], starts[unit + 1]):
            if neighbours[entry] != unit:
                block = blocks[neighbours[entry]]
                if links[block] == 0:
                    options[n_options] = block
                    n_options += 1
                links[block] += counts[entry]
        best, height = source, -np.inf
        for block in options[:n_options]:
            gain = attraction * links[block] - repulsion * volumes[unit] * block_volumes[block]
            if has_prior:
                size = block_sizes[block]
                gain += math.lgamma(size + sizes[unit] + 1) - math.lgamma(size + 1)
                gain -= price * (size == 0)
            if gain > height + _TIE:
                best, height = block, gain
        for block in options[:n_options]:
            links[block] = 0
        blocks[unit] = best
        block_volumes[best] += volumes[unit]
        block_sizes[best] += sizes[unit]
        if block_sizes[best] > block_sizes[largest]:
            largest = best
        if best != source:
            for other in neighbours[starts[unit] : starts[unit + 1]]:
                if not is_queued[other] and blocks[other] != best:
                    queue[end % n_units], is_queued[other] = other, True
                    end += 1
