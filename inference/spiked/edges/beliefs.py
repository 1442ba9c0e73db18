"""Belief propagation: each node's probability of each block, and the evidence for those blocks.

In a sparse graph no single partition is probable, and the most probable one may be no partition at
all. So the evidence sums over the partitions near one, by Bethe's approximation (Decelle, Krzakala,
Moore and Zdeborová, 2011).
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.nesting import in_use, log_nesting_prior, parents_of
from ....models.graphs.planted import ROUNDING
from ....models.inputs.limits import require_memory
from .evidence import Rows, Tally
from .problem import EdgeProblem

# Later rounds take half steps, since short cycles can make beliefs swing.
_MOST_ROUNDS, _FULL_ROUNDS = 27, 3
# A round twice sweeps the nodes whose likeliest block is less sure than this, and then all.
_SURE, _EVERY = 1 - 1e-4, 2.0
# A dropped block leaves the messages stale, and the evidence far too high.
_ROUNDS_AFTER_A_DROP = 2
# The mean over nodes of the probability that a sweep moves: to stop, and to count as converged.
_TOLERANCE, _STEADY = 3e-4, 0.02
# An edge's smaller shares in blocks are not worth their logarithms.
_SLIGHT = 1e-6
# Messages and factors are held in single precision. These keep them, and products, within range.
_FLOOR, _WEAKEST, _STRONGEST, _LARGEST_LOG = 1e-30, -10.0, 50.0, 500.0


@dataclass(frozen=True, eq=False)
class Beliefs:
    """``chances`` has a row for each node, and ``tree`` each block's label at each level.

    ``gaps`` are the levels' posterior means. ``log_posterior`` is that of all nearby partitions.
    """

    chances: np.ndarray
    tree: np.ndarray
    gaps: np.ndarray
    log_posterior: float
    converged: bool

    @property
    def levels(self) -> np.ndarray:
        """Each node's likeliest block, and those that it lies in."""
        return np.array([renumbered(row) for row in self.tree[:, self.chances.argmax(axis=1)]])

    @property
    def count(self) -> int:
        """The number of blocks."""
        return self.chances.shape[1]


def one_block(problem: EdgeProblem) -> Beliefs:
    """Return the answer of no communities, whose evidence is exact."""
    levels = np.zeros((1, problem.graph.n_nodes), np.int64)
    gaps = np.array([problem.least_gap])
    return Beliefs(levels.T + 1.0, levels[:, :1], gaps, problem.log_posterior(levels), True)


def propagate(problem: EdgeProblem, levels: np.ndarray, bar: float = -np.inf) -> Beliefs:
    """Settle the beliefs and the gaps, from partitions. A block that no node prefers is dropped.

    It gives up once the log posterior, at its present pace, would not reach ``bar``. Beliefs and
    messages have a column for each block of every level, and last one for the whole graph.
    """
    graph, (starts, neighbours, counts) = problem.graph, problem.graph.rows
    require_memory(
        (levels.max(axis=1) + 1).sum() * (12.0 * len(neighbours) + 24.0 * graph.n_nodes),
        f"Weighing {levels.max() + 1:,} communities in a network of {len(graph.ends):,} edges",
        "Set max_communities.",
    )
    entries = sparse.csr_array((np.arange(len(neighbours)), neighbours, starts))
    reverse, degrees = entries.T.tocsr().data, graph.degrees
    products = degrees[neighbours] * degrees.repeat(np.diff(starts))
    amounts = np.column_stack([counts, -products]).astype(np.float32)
    tree = parents_of(levels[0], np.pad(in_use(levels), [(0, 1), (0, 0)]))
    tallies = problem.tallies(levels)
    chances, forces = _pooled(1.0 * (levels[0, :, None] == tree[0]), tree), _forces(tallies)
    messages = chances.astype(np.float32)[neighbours]
    height, earliest = problem.log_posterior(levels), 0
    for turn in count():
        # Where each level's columns end, and the column that is above each.
        ends, n_blocks = (tree.max(axis=1) + 1).cumsum(), tree.shape[1]
        columns, above = tree + np.append(0, ends[:-1])[:, None], np.empty(ends[-1] - 1, np.uint64)
        above[columns[:-1]] = columns[1:]
        factors = amounts @ forces[:2].astype(np.float32)
        factors.clip(_WEAKEST, _STRONGEST, out=factors)
        stride = int(_LARGEST_LOG / max(float(factors.max()), -_WEAKEST))
        state = graph.rows, reverse, np.exp(factors, out=factors), above, messages, chances
        settings = degrees, forces, n_blocks, stride
        pace, first = 1.0 if turn < _FULL_ROUNDS else 0.5, _SURE if turn else _EVERY
        for sure in (first, _SURE, _EVERY):
            change, entropy = _sweep(*state, *settings, pace, sure)
        is_kept = np.bincount(chances[:, :n_blocks].argmax(axis=1), minlength=n_blocks) > 0
        if is_kept.sum() == 1:
            return one_block(problem)
        if not is_kept.all():
            kept = np.unique(columns[:, is_kept])
            tree = np.array([np.unique(row, return_inverse=True)[1] for row in tree[:, is_kept]])
            messages, chances = (
                _pooled(a[:, :n_blocks][:, is_kept], tree) for a in (messages, chances)
            )
            forces, earliest = np.ascontiguousarray(forces[:, kept]), turn + _ROUNDS_AFTER_A_DROP
            continue
        inside, joined, of_edges = _over_edges(*state, products)
        volumes = degrees @ chances
        pairs = (volumes**2 - degrees**2 @ chances**2) / 2
        pairs += joined - np.bincount(above.astype(int), pairs[:-1])
        sums = np.array([inside, volumes / (2 * graph.total) + ROUNDING, pairs.clip(0)])
        tallies = problem.tallies_of(map(tuple, np.split(sums, ends[:-1], axis=1)[:-1]))
        sizes, earlier = chances[:, :n_blocks].sum(axis=0), height
        height = sum(each.log_evidence for each in tallies) + entropy + of_edges
        height += problem.prior.log_probability(sizes) + log_nesting_prior(tree[:-1])
        rounds_left = _MOST_ROUNDS - 1 - turn
        is_hopeless = height + rounds_left * abs(height - earlier) < bar
        if turn >= earliest and (change < _TOLERANCE or rounds_left <= 0 or is_hopeless):
            break
        forces = _forces(tallies)
    # Bethe's entropy needs that of the nodes and of the edges at the same messages.
    height += _sweep(*state, *settings, 0.0, _EVERY)[1] - entropy
    gaps = np.array([each.gap for each in tallies])
    return Beliefs(chances[:, :n_blocks], tree[:-1], gaps, height, change < _STEADY)


def _pooled(rows: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """Scale the rows to sum to 1, and add the columns of the coarser levels."""
    rows += _FLOOR
    rows /= rows.sum(axis=1, keepdims=True)
    sums = (rows @ np.eye(level.max() + 1, dtype=rows.dtype)[level] for level in tree[1:])
    return np.ascontiguousarray(np.hstack([rows, *sums]))


def _forces(tallies: list[Tally]) -> np.ndarray:
    """Return the slopes of the log likelihood, with a column for each block of every level.

    They are what it gains for an edge that no finer block holds, what it loses for such a pair
    times its degrees, and what it gains for the block's share of the volume.
    """
    found, gain, loss = [], 0.0, 0.0
    for tally in tallies:
        boosts, mean, density = tally.slopes()
        pull = boosts / tally.shares * (density * tally.pairs - tally.inside / (1 + boosts))
        gain, loss = gain - np.log(mean), loss + density * (1 - mean)
        found.append([gain + np.log1p(boosts), loss + density * boosts, pull])
    return np.hstack([*found, [[gain], [loss], [0.0]]]) - [[gain], [loss], [0.0]]


@kernel(fastmath=True, error_model="numpy")
def _sweep(
    rows: Rows,
    reverse: np.ndarray,
    factors: np.ndarray,
    above: np.ndarray,
    messages: np.ndarray,
    chances: np.ndarray,
    degrees: np.ndarray,
    forces: np.ndarray,
    n_blocks: int,
    stride: int,
    pace: float,
    sure: float,
) -> tuple[float, float]:
    """Update the nodes that are less than ``sure``. Return their change and their entropy."""
    (starts, neighbours, _), (n_nodes, width) = rows, chances.shape
    sizes, volumes, most = np.zeros(width), np.zeros(width), 0
    for node in range(n_nodes):
        most = max(most, starts[node + 1] - starts[node])
        for k in range(width):
            sizes[k] += chances[node, k]
            volumes[k] += degrees[node] * chances[node, k]
    logs, product, path = np.empty(n_blocks), np.empty(width), np.ones(width)
    field, belief, heard = np.empty(width), np.empty(width), np.empty((most, n_blocks))
    change = entropy = 0.0
    for node in range(n_nodes):
        own, degree, first, top = chances[node], degrees[node], starts[node], 0.0
        for k in range(n_blocks):
            logs[k], product[k], top = 0.0, 1.0, max(top, own[k])
        if top > sure:
            continue
        for k in range(width):
            # Neighbours are taken from this volume below: their messages hold their repulsion.
            field[k] = volumes[k] - degree * own[k]
        for at in range(starts[node + 1] - first):
            entry, other = np.uint64(first + at), np.uint64(neighbours[first + at])
            for k in range(width):
                field[k] -= degrees[other] * chances[other, k]
            for j in range(width - 1 - n_blocks):
                column = np.uint64(width - 2 - j)
                boost = np.float64(factors[entry, column]) - factors[entry, above[column]]
                path[column] = path[above[column]] + boost * messages[entry, column]
            for k in range(n_blocks):
                boost = np.float64(factors[entry, k]) - factors[entry, above[k]]
                heard[at, k] = max(path[above[k]] + boost * messages[entry, k], math.exp(_WEAKEST))
                product[k] *= heard[at, k]
            for k in range(n_blocks if (at + 1) % stride == 0 else 0):
                logs[k], product[k] = logs[k] + np.log(product[k]), 1.0
        field[-1], top, total = 0.0, -1e300, 0.0
        for k in range(width - 2, -1, -1):
            repulsion = (forces[1, k] - forces[1, above[k]]) * field[k]
            field[k] = field[above[k]] + degree * (forces[2, k] / volumes[-1] - repulsion)
        for k in range(n_blocks):
            field[k] += np.log(max(sizes[k] - own[k], 0.0) + 1)
            logs[k] += field[k] + np.log(product[k])
            top = max(top, logs[k])
        for k in range(n_blocks):
            belief[k] = np.exp(max(logs[k] - top, -200.0))
            total += belief[k]
        entropy += top + np.log(total)
        _pool(belief, above, n_blocks)
        for k in range(n_blocks):
            entropy -= belief[k] * field[k]
            change += abs(belief[k] - own[k])
        for k in range(width):
            step = pace * (belief[k] - own[k])
            own[k] += step
            sizes[k] += step
            volumes[k] += degree * step
        for at in range(starts[node + 1] - first if pace > 0 else 0):
            for k in range(n_blocks):
                product[k] = belief[k] / heard[at, k]
            _pool(product, above, n_blocks)
            back = reverse[first + at]
            for k in range(width):
                messages[back, k] += pace * (product[k] + _FLOOR - messages[back, k])
    return change / (2 * n_nodes), entropy


@kernel(fastmath=True, inline="always", error_model="numpy")
def _pool(values: np.ndarray, above: np.ndarray, n_blocks: int) -> None:
    """Do as `_pooled` does to one row, in place."""
    total = 0.0
    for k in range(n_blocks):
        total += values[k]
    for k in range(len(values)):
        values[k] = values[k] * (1 / total) if k < n_blocks else 0.0
    for k in range(len(above) if len(above) > n_blocks else 0):
        values[above[k]] += values[k]
    values[-1] = 1.0


@kernel(fastmath=True, error_model="numpy")
def _over_edges(
    rows: Rows,
    reverse: np.ndarray,
    factors: np.ndarray,
    above: np.ndarray,
    messages: np.ndarray,
    chances: np.ndarray,
    products: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the count and the further pairs that first meet in each block, and an entropy."""
    (_, neighbours, counts), width, entropy = rows, chances.shape[1], 0.0
    inside, joined, apart, meeting = (
        np.zeros(width),
        np.zeros(width),
        np.zeros(width),
        np.empty(width),
    )
    for entry in range(len(reverse)):
        back, total = reverse[entry], 0.0
        if back < entry:
            continue
        node, other = neighbours[back], neighbours[entry]
        for k in range(width):
            meeting[k] = np.float64(messages[entry, k]) * messages[back, k]
            apart[k] += products[entry] * chances[node, k] * chances[other, k]
        for k in range(width - 1):
            meeting[above[k]] -= np.float64(messages[entry, k]) * messages[back, k]
        for k in range(width):
            meeting[k] = max(meeting[k], 0.0) * factors[entry, k]
            total += meeting[k]
        entropy -= np.log(total)
        for k in range(width):
            share = meeting[k] / total
            if share > _SLIGHT:
                inside[k] += counts[entry] * share
                joined[k] += products[entry] * share
                entropy -= share * np.log(factors[entry, k])
    for k in range(width - 1):
        joined[k] -= apart[k]
        joined[above[k]] += apart[k]
    return inside, joined, entropy
