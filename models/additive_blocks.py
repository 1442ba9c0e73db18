"""Blocks whose levels are a row cluster's effect plus a column cluster's.

Their prior is the paper's Kronecker prior, given that nothing is left besides those effects. The
effects are the levels in the first column, and the other columns' differences from that one.
"""

import numpy as np

# As a share of the largest level, this much interaction is a rounding error.
_ROUNDING = 1e-9


def margins(blocks: np.ndarray) -> np.ndarray:
    """Add up the blocks on which each effect acts."""
    return np.append(blocks.sum(axis=1), blocks.sum(axis=0)[1:])


def levels_of(effects: np.ndarray, n_rows: int) -> np.ndarray:
    """Return the blocks' levels."""
    return np.add.outer(effects[:n_rows], np.append(0.0, effects[n_rows:]))


def effects_gram(weights: np.ndarray) -> np.ndarray:
    """Return the effects' precision, if the blocks have these."""
    gram, n_rows = np.diag(margins(weights)), len(weights)
    gram[:n_rows, n_rows:], gram[n_rows:, :n_rows] = weights[:, 1:], weights[:, 1:].T
    return gram


def effects_laplacian(sizes: np.ndarray) -> np.ndarray:
    """Return the effects' prior precision at v1 = 1, for blocks of these sizes."""
    crossed = np.outer(margins(sizes), margins(np.ones_like(sizes)))
    return effects_gram(sizes.sum() + sizes.size * sizes) - crossed - crossed.T


def additive_log_density(levels: np.ndarray, sizes: np.ndarray) -> tuple[float, int]:
    """Return the log prior of the blocks' levels over σ √v1, and how many effects are not flat."""
    jumps = levels - levels[0, 0]
    effects, grounded = np.append(jumps[:, 0], jumps[0, 1:]), effects_laplacian(sizes)[1:, 1:]
    if np.abs(jumps - levels_of(effects, len(levels))).max() > _ROUNDING * np.abs(levels).max():
        return -np.inf, 0
    log_determinant = np.linalg.slogdet(grounded / (2 * np.pi))[1]
    return (log_determinant - effects[1:] @ grounded @ effects[1:]) / 2, len(grounded)
