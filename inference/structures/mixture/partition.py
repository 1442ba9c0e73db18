"""Move a partition whose blocks' parameters are integrated out.

``log_counts`` has the prior's term for each number of clusters, from none to one above the most,
and ``size_weight`` is the power of the factorial of each cluster's size.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ...core.metropolis import division_log_ratio, pick_division
from ...kernels.choices import choose
from ..clusters.proposals import renumber, sizes_of
from .block import Blocks, Rows, add, clear, log_predictive


@kernel(error_model="numpy")
def move_rows(
    rng: np.random.Generator,
    rows: Rows,
    blocks: Blocks,
    labels: np.ndarray,
    log_counts: np.ndarray,
    size_weight: float,
) -> None:
    """Give each row in turn a cluster, which may be a new one (Neal's algorithm 3)."""
    n_used = count = len(sizes_of(labels))
    for block in range(n_used + 1):
        clear(rows, blocks, block)
    for row in range(len(labels)):
        add(rows, blocks, labels[row], row, np.int64(1))
    log_chances = np.zeros(len(blocks.sizes))
    for row in range(len(labels)):
        own, spare = labels[row], -1
        if blocks.sizes[own] == 1:
            clear(rows, blocks, own)
            own, count = -1, count - 1
        for block in range(n_used + 1):
            size, log_chance = blocks.sizes[block] - (block == own), -np.inf
            if size:
                log_chance = size_weight * math.log(size + 1)
            elif spare < 0:
                spare, log_chance = block, log_counts[count + 1] - log_counts[count]
            if log_chance > -np.inf:
                log_chance += log_predictive(rows, blocks, block, row, block == own)
            log_chances[block] = log_chance
        new = labels[row] = choose(rng, log_chances[: n_used + 1])
        if new != own:
            add(rows, blocks, new, row, np.int64(1))
            if own >= 0:
                add(rows, blocks, own, row, np.int64(-1))
        count += new == spare
        if new == n_used:
            n_used += 1
            clear(rows, blocks, n_used)
    renumber(labels)


@kernel(error_model="numpy")
def split_or_merge(
    rng: np.random.Generator,
    rows: Rows,
    blocks: Blocks,
    labels: np.ndarray,
    log_counts: np.ndarray,
    size_weight: float,
    n_tries: int,
) -> None:
    """Deal a cluster's rows to two sides by their predictive densities, or merge (Dahl, 2003)."""
    for _ in range(n_tries):
        sizes = sizes_of(labels)
        is_split, items, sides = pick_division(rng, labels, sizes, len(log_counts) - 2)
        fewer, log_dealt = len(sizes) - (not is_split), 0.0
        # The log posterior of the two sides, which are blocks 0 and 1, over that of the whole.
        gain, whole = log_counts[fewer + 1] - log_counts[fewer], np.int64(2)
        for block in range(3):
            clear(rows, blocks, block)
        heights = np.zeros(3)
        for at in range(len(items)):
            for block in range(3):
                heights[block] = log_predictive(rows, blocks, block, items[at], at < 0)
                heights[block] += size_weight * math.log(blocks.sizes[block] + 1)
            if at > 1:
                total = np.logaddexp(heights[0], heights[1])
                if is_split:
                    sides[at] = rng.random() < math.exp(heights[1] - total)
                log_dealt += heights[sides[at]] - total
            gain += heights[sides[at]] - heights[whole]
            add(rows, blocks, sides[at], items[at], np.int64(1))
            add(rows, blocks, whole, items[at], np.int64(1))
        if len(items):
            log_ratio = division_log_ratio(is_split, len(sizes), sides, log_dealt)
            if log_ratio + (gain if is_split else -gain) > math.log(1 - rng.random()):
                for at in range(len(items)):
                    if sides[at]:
                        labels[items[at]] = len(sizes) if is_split else labels[items[0]]
                renumber(labels)
