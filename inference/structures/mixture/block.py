"""A cluster as a block: sufficient statistics that add, and the chance of one more row.

The numbers are normal with a normal-inverse-Wishart prior, and each category's shares are uniform.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel


class Rows(NamedTuple):
    """The rows, and the prior of a block.

    Attributes
    ----------
    values, weights : ndarray
        The numbers, in units in which the prior's scatter is the identity, and the multiple of its
        cluster's precision that each row has.
    line : ndarray
        A block's mean is expected at this times its place, which is a standard normal.
    levels, level_counts : ndarray
        Each row's level of each category, numbered through all of them and -1 if missing, and how
        many levels each category has.
    mass, freedom : float
        How many rows the prior of the mean is worth, and the degrees of freedom of the covariance.
    has_shape : bool
        If not, the freedom is so great that the rows leave the scatter as it is.
    """

    values: np.ndarray
    weights: np.ndarray
    line: np.ndarray
    levels: np.ndarray
    level_counts: np.ndarray
    mass: float
    freedom: float
    has_shape: bool


class Blocks(NamedTuple):
    """The statistics of several blocks. ``inverses`` and ``log_volumes`` are of their scatters."""

    sizes: np.ndarray
    places: np.ndarray
    masses: np.ndarray
    means: np.ndarray
    inverses: np.ndarray
    log_volumes: np.ndarray
    level_tallies: np.ndarray
    category_tallies: np.ndarray
    #: Room for a row's distance from a mean, and for that times the inverse.
    work: np.ndarray
    #: The predictive density's constant, for each number of earlier rows.
    log_gammas: np.ndarray


@kernel
def room_for(count: int, rows: Rows, n_levels: int) -> Blocks:
    """Make room for blocks, which hold nothing until they are cleared."""
    size, log_gammas = rows.values.shape[1], np.zeros(len(rows.values) + 1)
    for earlier in range(len(log_gammas) * rows.has_shape):
        half = (rows.freedom + 1 + earlier) / 2
        log_gammas[earlier] = math.lgamma(half) - math.lgamma(half - size / 2)
    return Blocks(
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count),
        np.empty((count, size)),
        np.empty((count, size, size * rows.has_shape)),
        np.zeros(count),
        np.empty((count, n_levels)),
        np.empty((count, len(rows.level_counts))),
        np.empty((2, size)),
        log_gammas,
    )


@kernel
def clear(rows: Rows, blocks: Blocks, block: int, place: float) -> None:
    """Leave only the prior in a block."""
    blocks.places[block] = place
    blocks.sizes[block], blocks.masses[block], blocks.log_volumes[block] = 0, rows.mass, 0.0
    for one in range(rows.values.shape[1]):
        blocks.means[block, one] = place * rows.line[one]
        for other in range(rows.values.shape[1] * rows.has_shape):
            blocks.inverses[block, one, other] = one == other
    for level in range(blocks.level_tallies.shape[1]):
        blocks.level_tallies[block, level] = 1.0
    for category in range(len(rows.level_counts)):
        blocks.category_tallies[block, category] = rows.level_counts[category]


@kernel(error_model="numpy", fastmath=True, forceinline=True, _nrt=False)
def _stretch(rows: Rows, blocks: Blocks, block: int, row: int, sign: int) -> tuple[float, float]:
    """Return the factors by which a row that joins, or leaves, changes the volume and the mass."""
    work, means, inverses, size = blocks.work, blocks.means, blocks.inverses, rows.values.shape[1]
    for one in range(size):
        work[0, one] = rows.values[row, one] - means[block, one]
    square = 0.0
    for one in range(size):
        pull = 0.0 if rows.has_shape else work[0, one]
        for other in range(size * rows.has_shape):
            pull += inverses[block, one, other] * work[0, other]
        work[1, one] = pull
        square += pull * work[0, one]
    weight = sign * rows.weights[row]
    growth = max(1 + weight / blocks.masses[block], 1e-12)
    return max(1 + weight * square / growth, 1e-12), growth


@kernel(error_model="numpy", fastmath=True, forceinline=True, _nrt=False)
def log_predictive(rows: Rows, blocks: Blocks, block: int, row: int, is_member: bool) -> float:
    """Return a row's log density given the block's other rows, less what all blocks share."""
    sign, size = 1 - 2 * is_member, blocks.sizes[block]
    stretch, growth = _stretch(rows, blocks, block, row, sign)
    spread = rows.values.shape[1] * math.log(growth)
    spread += (rows.freedom + size + sign) * math.log(stretch)
    height = blocks.log_gammas[size - is_member] - (blocks.log_volumes[block] + sign * spread) / 2
    for category in range(len(rows.level_counts)):
        level = rows.levels[row, category]
        if level >= 0:
            tally = blocks.level_tallies[block, level] - is_member
            height += math.log(tally / (blocks.category_tallies[block, category] - is_member))
    return height


@kernel(error_model="numpy", fastmath=True, forceinline=True, _nrt=False)
def add(rows: Rows, blocks: Blocks, block: int, row: int, sign: int) -> None:
    """Add a row to a block or, with the sign -1, take it out (Sherman and Morrison)."""
    stretch, growth = _stretch(rows, blocks, block, row, sign)
    work, inverses, share = blocks.work, blocks.inverses, sign * rows.weights[row] / growth
    for one in range(rows.values.shape[1]):
        blocks.means[block, one] += share / blocks.masses[block] * work[0, one]
        pull = share / stretch * work[1, one]
        for other in range(rows.values.shape[1] * rows.has_shape):
            inverses[block, one, other] -= pull * work[1, other]
    blocks.sizes[block] += sign
    blocks.masses[block] *= growth
    blocks.log_volumes[block] += math.log(stretch)
    for category in range(len(rows.level_counts)):
        level = rows.levels[row, category]
        if level >= 0:
            blocks.level_tallies[block, level] += sign
            blocks.category_tallies[block, category] += sign
