"""Gibbs moves of single nodes between blocks, and the dealing of nodes to two sides."""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.planted import ROUNDING
from .evidence import Rows


@kernel(error_model="numpy")
def move_nodes(
    rows: Rows,
    degrees: np.ndarray,
    levels: np.ndarray,
    odds: np.ndarray,
    prior: tuple[np.ndarray, float],
    uniforms: np.ndarray,
) -> None:
    """Draw each node's block in turn, and with it the coarser ones, once for each two uniforms.

    ``odds`` are the gaps'. The ``prior`` is the log weight of one more block than k, and what a
    block weighs beyond its size. A new block has the parent of a random one, as in Algorithm 8 of
    Neal (2000).
    """
    (starts, neighbours, counts), (births, extra), (depth, n_nodes) = rows, prior, levels.shape
    # Each block's size, volume, and the count and pairs that first meet in it. Then each level's
    # count and pairs that no finer one holds, and what its boosts add to the latter.
    room, total, volume, pairs = len(births) + 1, 0.0, 0.0, 0.0
    sums, left, links = np.zeros((depth, room, 4)), np.zeros((depth, 3)), np.zeros((depth, room))
    tree, logs, used = np.zeros((depth, room), np.int64), np.empty(room), 0
    for node in range(n_nodes):
        used, volume = max(used, levels[0, node] + 1), volume + degrees[node]
        pairs += degrees[node] * (volume - degrees[node])
        for entry in range(starts[node], starts[node + 1]):
            total += counts[entry] / 2
    for level in range(depth):
        left[level, 0], left[level, 1] = total, pairs
    count, sizes = used, sums[:, :, 0]
    # The first turns only put the nodes where they are.
    for turn in range(-n_nodes, len(uniforms)):
        node = turn % n_nodes
        empty, degree = levels[0, node], degrees[node]
        # Only the moves of the level above found a parent or end one.
        if turn >= 0 and depth > 1 and sizes[1, levels[1, node]] == 1:
            continue
        for level in range(depth):
            tree[level, empty] = levels[level, node]
            for block in range(used + 1):
                links[level, block] = 0.0
            for entry in range(starts[node], starts[node + 1]):
                if turn >= 0 or neighbours[entry] < node:
                    links[level, levels[level, neighbours[entry]]] += counts[entry]
        _shift(sums, left, tree, links, odds, volume, degree, empty, 1 if turn < 0 else -1)
        if turn < 0:
            continue
        if sizes[0, empty] == 0:
            count -= 1
        else:
            empty, sibling, passed = 0, -1, int(uniforms[turn, 0] * count)
            while sizes[0, empty] > 0:
                empty += 1
            while passed >= 0:
                sibling += 1
                passed -= sizes[0, sibling] > 0
            for level in range(depth):
                tree[level, empty] = tree[level, sibling] if level else empty
        used, top = max(used, empty + 1), -np.inf
        for block in range(used):
            logs[block] = -np.inf
            if sizes[0, block] > 0 or block == empty:
                logs[block] = births[count] if block == empty else math.log(sizes[0, block] + extra)
                logs[block] += _shift(sums, left, tree, links, odds, volume, degree, block, 0)
            top = max(top, logs[block])
        running, target = 0.0, 0
        for block in range(used):
            running += math.exp(logs[block] - top)
            logs[block] = running
        while target < used - 1 and logs[target] <= uniforms[turn, 1] * running:
            target += 1
        count += sizes[0, target] == 0
        _shift(sums, left, tree, links, odds, volume, degree, target, 1)
        for level in range(depth):
            levels[level, node] = tree[level, target]


@kernel(error_model="numpy")
def _shift(
    sums: np.ndarray,
    left: np.ndarray,
    tree: np.ndarray,
    links: np.ndarray,
    odds: np.ndarray,
    whole: float,
    degree: float,
    block: int,
    sign: int,
) -> float:
    """Add a node to a block or take it out. With the sign 0, only return the log likelihood."""
    height = held = finer = 0.0
    for level in range(len(tree)):
        at, way = tree[level, block], sign or 1
        volume, inside, pairs = sums[level, at, 1], sums[level, at, 2], sums[level, at, 3]
        others = volume - degree * (sign < 0)
        new_volume, new_inside = volume + way * degree, inside + way * (links[level, at] - held)
        new_pairs = pairs + way * degree * (others - finer)
        old, new = _boost(odds[level], volume / whole), _boost(odds[level], new_volume / whole)
        total, all_pairs = left[level, 0] - way * held, left[level, 1] - way * degree * finer
        boosted = left[level, 2] + new * new_pairs - old * pairs
        if sign:
            sums[level, at, 0] += sign
            sums[level, at, 1], sums[level, at, 2] = new_volume, new_inside
            sums[level, at, 3] = new_pairs
            left[level, 0], left[level, 1], left[level, 2] = total, all_pairs, boosted
        else:
            height += new_inside * math.log(1 + new) - inside * math.log(1 + old)
            height -= total * math.log(1 + max(boosted, 0.0) / max(all_pairs, ROUNDING))
        held, finer = links[level, at], others
    return height


@kernel(error_model="numpy")
def _boost(odds: float, share: float) -> float:
    return odds / share if share > ROUNDING else 0.0


@kernel
def deal_nodes(
    rows: Rows,
    degrees: np.ndarray,
    forces: tuple[float, float],
    items: np.ndarray,
    sides: np.ndarray,
    uniforms: np.ndarray,
) -> float:
    """Return the log chance of the sides, and draw them first if there are ``uniforms``.

    The node with most edges to those already dealt goes next, so the order ignores the sides.
    """
    starts, neighbours, counts = rows
    links, is_dealt = np.zeros((len(degrees), 2)), np.zeros(len(items), np.bool_)
    ties, sizes, volumes, log_chance = np.zeros(len(degrees)), np.zeros(2), np.zeros(2), 0.0
    for turn in range(len(items)):
        at, most = turn, -1.0
        for place in range(len(items) * (turn >= 2)):
            if not is_dealt[place] and ties[items[place]] > most:
                at, most = place, ties[items[place]]
        node = items[at]
        if turn >= 2:
            odds = forces[0] * (links[node, 1] - links[node, 0]) + math.log(sizes[1] / sizes[0])
            odds -= forces[1] * degrees[node] * (volumes[1] - volumes[0])
            chance = 1 / (1 + math.exp(-min(max(odds, -20.0), 20.0)))
            if len(uniforms):
                sides[at] = uniforms[at] < chance
            log_chance += math.log(chance if sides[at] else 1 - chance)
        is_dealt[at] = True
        sizes[sides[at]] += 1
        volumes[sides[at]] += degrees[node]
        for entry in range(starts[node], starts[node + 1]):
            links[neighbours[entry], sides[at]] += counts[entry]
            ties[neighbours[entry]] += counts[entry]
    return log_chance
