"""Belief propagation: each node's probability of each block, and the evidence for those blocks.

In a sparse graph no single partition is probable, and the most probable one may be no partition at
all. So the evidence sums over the partitions near one, by Bethe's approximation (Decelle, Krzakala,
Moore and Zdeborová, 2011).
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.inputs.limits import require_memory
from .evidence import Tally
from .problem import EdgeProblem

# Later sweeps take half steps, since short cycles can make beliefs swing.
_MOST_SWEEPS, _FULL_SWEEPS = 80, 10
# A dropped block leaves the tally and the messages stale, and the evidence far too high.
_SWEEPS_AFTER_A_DROP = 5
# The mean over nodes of the probability that a sweep moves: to stop, and to count as converged.
_TOLERANCE, _STEADY = 3e-4, 0.02
# Messages are held in single precision. These keep them, and their products, within range.
_FLOOR, _COUPLINGS, _LARGEST_PRODUCT = 1e-30, (-10.0, 50.0), 1e250


@dataclass(frozen=True, eq=False)
class Beliefs:
    """``chances`` has a row for each node. ``log_posterior`` is that of all nearby partitions."""

    chances: np.ndarray
    tally: Tally
    log_posterior: float
    converged: bool

    @property
    def blocks(self) -> np.ndarray:
        """Each node's likeliest block."""
        return self.chances.argmax(axis=1)

    @property
    def count(self) -> int:
        """The number of blocks."""
        return self.chances.shape[1]


def one_block(problem: EdgeProblem) -> Beliefs:
    """Return the answer of no communities, whose evidence is exact."""
    blocks = np.zeros(problem.graph.n_nodes, np.int64)
    tally = problem.graph.tally(blocks)
    return Beliefs(np.ones((len(blocks), 1)), tally, problem.log_posterior(blocks), True)


def propagate(problem: EdgeProblem, blocks: np.ndarray) -> Beliefs:
    """Settle the beliefs and the gap, from a partition. A block that no node prefers is dropped."""
    graph, (starts, neighbours, counts) = problem.graph, problem.rows
    require_memory(
        (blocks.max() + 1) * (8.0 * len(neighbours) + 24.0 * len(blocks)),
        f"Weighing {blocks.max() + 1:,} communities in a network of {len(graph.ends):,} edges",
        "Set max_communities.",
    )
    entries = sparse.csr_array((np.arange(len(neighbours)), neighbours, starts))
    reverse = entries.T.tocsr().data
    products = graph.degrees[neighbours] * graph.degrees.repeat(np.diff(starts))
    chances, tally = np.zeros((len(blocks), blocks.max() + 1)), graph.tally(blocks)
    chances[np.arange(len(blocks)), blocks] = 1
    messages = chances.astype(np.float32)[neighbours]
    last_sweep = _MOST_SWEEPS - 1
    for sweep in count():
        attraction, repulsion = graph.forces(tally, problem.least_gap)
        boosts = np.expm1(np.clip(attraction * counts - repulsion * products, *_COUPLINGS))
        state = starts, neighbours, reverse, boosts, graph.degrees, repulsion, messages, chances
        change = _sweep(*state, 1.0 if sweep < _FULL_SWEEPS else 0.5)[0]
        inside, joined, edge_entropy = _over_edges(
            neighbours, reverse, boosts, counts, products, messages, chances
        )
        tally = Tally(inside, (_pairs_inside(graph.degrees, chances) + joined) / graph.pairs)
        is_preferred = np.bincount(chances.argmax(axis=1), minlength=chances.shape[1]) > 0
        if is_preferred.sum() == 1:
            return one_block(problem)
        if not is_preferred.all():
            messages, chances = (_normalised(a[:, is_preferred]) for a in (messages, chances))
            last_sweep = max(last_sweep, sweep + _SWEEPS_AFTER_A_DROP)
        elif change < _TOLERANCE or sweep == last_sweep:
            break
    entropy = _sweep(*state[:6], messages, chances, 0.0)[1] + edge_entropy
    log_prior = problem.prior.log_probability(chances.sum(axis=0))
    log_posterior = graph.log_evidence(tally, problem.least_gap) + log_prior + entropy
    return Beliefs(chances, tally, log_posterior, change < _STEADY)


def _pairs_inside(degrees: np.ndarray, chances: np.ndarray) -> float:
    volumes, own = degrees @ chances, degrees**2 @ np.einsum("ik,ik->i", chances, chances)
    return float(volumes @ volumes - own) / 2


def _normalised(rows: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(rows)
    rows += _FLOOR
    rows /= rows.sum(axis=1, keepdims=True)
    return rows


@kernel(fastmath=True)
def _sweep(
    starts: np.ndarray,
    neighbours: np.ndarray,
    reverse: np.ndarray,
    boosts: np.ndarray,
    degrees: np.ndarray,
    repulsion: float,
    messages: np.ndarray,
    chances: np.ndarray,
    pace: float,
) -> tuple[float, float]:
    """Update each node from the messages in its row. Return the change and the nodes' entropy."""
    n_nodes, n_blocks = chances.shape
    sizes, volumes = np.zeros(n_blocks), np.zeros(n_blocks)
    for node in range(n_nodes):
        for k in range(n_blocks):
            sizes[k] += chances[node, k]
            volumes[k] += degrees[node] * chances[node, k]
    field, logs, product = np.empty(n_blocks), np.empty(n_blocks), np.empty(n_blocks)
    belief, change, entropy = np.empty(n_blocks), 0.0, 0.0
    for node in range(n_nodes):
        own, degree, bound = chances[node], degrees[node], 1.0
        for k in range(n_blocks):
            # Neighbours are taken from the volume below: their messages hold their repulsion.
            field[k], logs[k], product[k] = volumes[k] - degree * own[k], 0.0, 1.0
        for entry in range(starts[node], starts[node + 1]):
            boost, other = boosts[entry], neighbours[entry]
            for k in range(n_blocks):
                product[k] *= 1 + boost * messages[entry, k]
                field[k] -= degrees[other] * chances[other, k]
            bound *= max(1 + boost, 1 / (1 + boost))
            if bound > _LARGEST_PRODUCT:
                for k in range(n_blocks):
                    logs[k] += np.log(product[k])
                    product[k], bound = 1.0, 1.0
        top, total = -1e300, 0.0
        for k in range(n_blocks):
            field[k] = np.log(sizes[k] - own[k] + 1) - repulsion * degree * field[k]
            logs[k] += field[k] + np.log(product[k])
            top = max(top, logs[k])
        for k in range(n_blocks):
            product[k] = np.exp(max(logs[k] - top, -200.0))
            total += product[k]
        entropy += top + np.log(total)
        for k in range(n_blocks):
            belief[k] = product[k] / total
            entropy -= belief[k] * field[k]
            change += abs(belief[k] - own[k])
            step = pace * (belief[k] - own[k])
            own[k] += step
            sizes[k] += step
            volumes[k] += degree * step
        for entry in range(starts[node], starts[node + 1] if pace > 0 else 0):
            boost, total, back = boosts[entry], 0.0, reverse[entry]
            for k in range(n_blocks):
                product[k] = belief[k] / (1 + boost * messages[entry, k])
                total += product[k]
            scale = 1 / total
            for k in range(n_blocks):
                messages[back, k] += pace * (product[k] * scale + _FLOOR - messages[back, k])
    return change / (2 * n_nodes), entropy


@kernel(fastmath=True)
def _over_edges(
    neighbours: np.ndarray,
    reverse: np.ndarray,
    boosts: np.ndarray,
    counts: np.ndarray,
    products: np.ndarray,
    messages: np.ndarray,
    chances: np.ndarray,
) -> tuple[float, float, float]:
    """Return the count inside blocks, what edges add to the pairs there, and to the entropy."""
    inside = joined = entropy = 0.0
    for entry in range(len(reverse)):
        back, overlap, apart = reverse[entry], 0.0, 0.0
        if back > entry:
            node, other, boost = neighbours[back], neighbours[entry], boosts[entry]
            for k in range(messages.shape[1]):
                overlap += np.float64(messages[entry, k]) * messages[back, k]
                apart += chances[node, k] * chances[other, k]
            together = (1 + boost) * overlap / (1 + boost * overlap)
            inside += counts[entry] * together
            joined += products[entry] * (together - apart)
            entropy -= np.log(1 + boost * overlap) + together * np.log(1 + boost)
    return inside, joined, entropy
