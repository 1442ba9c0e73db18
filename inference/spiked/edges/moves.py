"""Gibbs moves of single nodes between blocks, and the dealing of nodes to two sides."""

import math

import numpy as np

from ....models.compiled import kernel
from .evidence import log_ratio


@kernel
def move_nodes(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    degrees: np.ndarray,
    blocks: np.ndarray,
    gap: float,
    births: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Draw each node's block in turn. ``births[k]`` is the log prior of one more block than k."""
    (starts, neighbours, counts), room = rows, len(births) + 1
    sizes, volumes, links = np.zeros(room), np.zeros(room), np.zeros(room)
    inside, total, used = 0.0, degrees.sum() / 2, blocks.max() + 1
    for node in range(len(blocks)):
        sizes[blocks[node]] += 1
        volumes[blocks[node]] += degrees[node]
        for entry in range(starts[node], starts[node + 1]):
            inside += counts[entry] * (blocks[neighbours[entry]] == blocks[node]) / 2
    own, logs = (degrees**2).sum(), np.empty(room)
    pairs, shared, count = 2 * total**2 - own / 2, ((volumes**2).sum() - own) / 2, used
    for node in range(len(blocks)):
        source, degree = blocks[node], degrees[node]
        for entry in range(starts[node], starts[node + 1]):
            links[blocks[neighbours[entry]]] += counts[entry]
        sizes[source], volumes[source] = sizes[source] - 1, volumes[source] - degree
        inside, shared = inside - links[source], shared - degree * volumes[source]
        count -= sizes[source] == 0
        empty, top = 0, -np.inf
        while sizes[empty] > 0:
            empty += 1
        used = max(used, empty + 1)
        for block in range(used):
            logs[block] = -np.inf
            if sizes[block] > 0 or block == empty:
                chance = (shared + degree * volumes[block]) / pairs
                logs[block] = log_ratio(inside + links[block], total, chance, gap)
                logs[block] += math.log(sizes[block] + 1) if sizes[block] else births[count]
            top = max(top, logs[block])
        running = 0.0
        for block in range(used):
            running += math.exp(logs[block] - top)
            logs[block] = running
        target = 0
        while logs[target] <= uniforms[node] * running:
            target += 1
        count += sizes[target] == 0
        inside, shared = inside + links[target], shared + degree * volumes[target]
        sizes[target], volumes[target] = sizes[target] + 1, volumes[target] + degree
        blocks[node], links[:used] = target, 0.0


@kernel
def deal_nodes(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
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
