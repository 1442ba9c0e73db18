"""The prior on how blocks nest: at each level, a Chinese restaurant process over those below."""

import math
from itertools import pairwise

import numpy as np

from .cluster_prior import renumbered

# Blocks, their parents and their grandparents. Every level is stored in every draw.
LEVELS = 3
# Four to ten blocks then have one parent, and so no hierarchy, with a probability of about 0.8.
CONCENTRATION = 0.1


def parents_of(blocks: np.ndarray, coarser: np.ndarray) -> np.ndarray:
    """Return the labels of each block, from those of each node along the last axis."""
    members = np.zeros(blocks.max() + 1, np.int64)
    members[blocks] = np.arange(len(blocks))
    return coarser[..., members]


def padded(levels: np.ndarray) -> np.ndarray:
    """Add levels of one block, up to `LEVELS`."""
    return np.pad(levels, [(0, LEVELS - len(levels)), (0, 0)])


def in_use(levels: np.ndarray) -> np.ndarray:
    """Drop the levels of one block, above the first."""
    return levels[: 1 + np.count_nonzero(levels[1:].any(axis=1))]


def distinct(levels: np.ndarray) -> np.ndarray:
    """Renumber the levels. Above the first, drop those that join nothing or everything."""
    rows = [renumbered(row) for row in levels]
    return np.array(
        rows[:1] + [row for finer, row in pairwise(rows) if 0 < row.max() < finer.max()]
    )


def log_nesting_prior(levels: np.ndarray) -> float:
    """Return the log prior of the coarser levels, given the first. Any left out have one block."""
    total = 0.0
    for finer, coarser in pairwise([*in_use(levels), 0 * levels[0]][:LEVELS]):
        sizes = np.bincount(parents_of(finer, coarser)).tolist()
        total += sum(map(math.lgamma, sizes)) + len(sizes) * math.log(CONCENTRATION)
        total += math.lgamma(CONCENTRATION) - math.lgamma(CONCENTRATION + sum(sizes))
    return total


def parents_logp(value: np.ndarray, _: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Spread the log prior evenly over the labels, which must nest and be numbered in order."""
    levels = np.vstack([blocks, value]).astype(np.int64)
    is_valid = levels.min() >= 0 and all(
        np.array_equal(coarser, renumbered(parents_of(finer, coarser)[finer]))
        for finer, coarser in pairwise(levels)
    )
    return np.full(value.shape, log_nesting_prior(levels) / value.size if is_valid else -np.inf)


def draw_parents(rng: np.random.Generator, _: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Give each block the parent of an earlier one, or else a new one."""
    levels = [blocks.astype(np.int64)]
    while len(levels) < LEVELS:
        parents = np.arange(levels[-1].max() + 1)
        for block in range(len(parents)):
            parents[block] = parents[int(rng.uniform(0, block + CONCENTRATION))]
        levels.append(renumbered(parents[levels[-1]]))
    return np.array(levels[1:])
