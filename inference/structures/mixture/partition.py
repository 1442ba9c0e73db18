"""Move a partition whose blocks' parameters are integrated out.

``log_counts`` has the prior's term for each number of clusters, from none to one above the most,
and ``size_weight`` is the power of the factorial of each cluster's size. Each row holds its
cluster's place on the line in ``places``.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ...core.metropolis import division_log_ratio, pick_division
from ...kernels.choices import choose
from ..clusters.proposals import renumber, sizes_of
from .block import Blocks, Rows, add, clear, log_predictive, room_for


@kernel(error_model="numpy")
def move_labels(
    rng: np.random.Generator,
    rows: Rows,
    n_levels: int,
    labels: np.ndarray,
    places: np.ndarray,
    log_counts: np.ndarray,
    size_weight: float,
    n_tries: int,
    is_greedy: bool,
) -> None:
    """Try so many splits and merges, and then move every row."""
    blocks = room_for(len(log_counts), rows, n_levels)
    for _ in range(n_tries):
        _split_or_merge(rng, rows, blocks, labels, places, log_counts, size_weight, is_greedy)
    _move_rows(rng, rows, blocks, labels, places, log_counts, size_weight)


@kernel(error_model="numpy")
def _move_rows(
    rng: np.random.Generator,
    rows: Rows,
    blocks: Blocks,
    labels: np.ndarray,
    places: np.ndarray,
    log_counts: np.ndarray,
    size_weight: float,
) -> None:
    """Give each row a cluster, which may be a new one (Neal's algorithms 3 and 8)."""
    n_used = count = len(sizes_of(labels))
    clear(rows, blocks, n_used, rng.standard_normal())
    for block in range(n_used):
        blocks.sizes[block] = 0
    for row in range(len(labels)):
        if not blocks.sizes[labels[row]]:
            clear(rows, blocks, labels[row], places[row])
        add(rows, blocks, labels[row], row, np.int64(1))
    log_chances = np.zeros(len(blocks.sizes))
    for row in range(len(labels)):
        own, spare = labels[row], -1
        if blocks.sizes[own] == 1:
            clear(rows, blocks, own, blocks.places[own])
            own, spare, count = -1, own, count - 1
        for block in range(n_used + 1):
            size, log_chance = blocks.sizes[block] - (block == own), -np.inf
            if size:
                log_chance = size_weight * math.log(size + 1)
            elif spare < 0 or spare == block:
                spare, log_chance = block, log_counts[count + 1] - log_counts[count]
            if log_chance > -np.inf:
                log_chance += log_predictive(rows, blocks, block, row, block == own)
            log_chances[block] = log_chance
        new = labels[row] = choose(rng, log_chances[: n_used + 1])
        places[row], count = blocks.places[new], count + (new == spare)
        if new != own:
            add(rows, blocks, new, row, np.int64(1))
            if own >= 0:
                add(rows, blocks, own, row, np.int64(-1))
        # An empty block's place must come from the prior.
        if new == n_used:
            n_used += 1
            clear(rows, blocks, n_used, rng.standard_normal())
        elif own < 0 and new != spare:
            clear(rows, blocks, spare, rng.standard_normal())
    renumber(labels)


@kernel(error_model="numpy")
def _split_or_merge(
    rng: np.random.Generator,
    rows: Rows,
    blocks: Blocks,
    labels: np.ndarray,
    places: np.ndarray,
    log_counts: np.ndarray,
    size_weight: float,
    is_greedy: bool,
) -> None:
    """Deal a cluster's rows to two sides by their predictive densities, or merge (Dahl, 2003)."""
    sizes = sizes_of(labels)
    is_split, items, sides = pick_division(rng, labels, sizes, len(log_counts) - 2)
    if not len(items):
        return
    fewer, log_dealt, heights = len(sizes) - (not is_split), 0.0, np.zeros(3)
    # The log posterior of the two sides, which are blocks 0 and 1, over that of the whole.
    gain, whole = log_counts[fewer + 1] - log_counts[fewer], np.int64(2)
    for block in range(3):
        # A new block's place is drawn given its first row.
        founder, pull, precision = items[block % 2], 0.0, 1.0
        for column in range(len(rows.line)):
            slope = rows.line[column] * rows.freedom / (1 + 1 / rows.mass)
            pull += slope * rows.values[founder, column]
            precision += slope * rows.line[column]
        place = places[founder]
        if is_split == (block != whole):
            place = pull / precision + rng.standard_normal() / math.sqrt(precision)
        surprise = (precision * place - pull) ** 2 / precision - math.log(precision) - place**2
        gain += -surprise / 2 if block == whole else surprise / 2
        clear(rows, blocks, block, place)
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
    # In many columns a dealing all but never gives the present sides, which vetoes good merges.
    log_dealt = 0.0 if is_greedy and not is_split else log_dealt
    log_ratio = division_log_ratio(is_split, len(sizes), sides, log_dealt)
    if log_ratio + (gain if is_split else -gain) > math.log(1 - rng.random()):
        for at in range(len(items)):
            places[items[at]] = blocks.places[sides[at] if is_split else whole]
            if sides[at]:
                labels[items[at]] = len(sizes) if is_split else labels[items[0]]
        renumber(labels)
