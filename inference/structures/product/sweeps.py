"""Sweeps over a product's labels, v1 and choice of levels, with the levels and σ² integrated out.

The choice is that of the ratio c, or of a checkerboard's additive levels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ....models.compiled import kernel
from ...kernels.choices import accepts
from ..clusters.centre_prior import log_centre_trees
from ..clusters.proposals import sizes_of
from .checkerboard_evidence import additive, block_means, shrink
from .network import eliminate
from .side_proposals import CLUSTERS, STAR, SampledSide, propose

_Sides = tuple[SampledSide, SampledSide]
#: The rows' labels, the columns', log v1, and the choice.
State = tuple[np.ndarray, np.ndarray, float, int]


class SampledCells(NamedTuple):
    """A `ProductMatrix` as kernels take it.

    ``sums`` are those of the weights, of the values and of their squares with the prior's b, and
    ``freedom`` counts the prior's a. ``slab`` is the scale of v1's prior.
    """

    values: np.ndarray
    weights: np.ndarray
    sums: np.ndarray
    freedom: float
    is_kronecker: bool
    ratios: np.ndarray
    log_choices: np.ndarray
    slab: float
    is_slab_fixed: bool
    shift_variance: float


def sweep(
    rng: np.random.Generator,
    exact: Any,
    cells: SampledCells,
    sides: _Sides,
    graphs: Any,
    noise: float,
    state: State,
    n_sweeps: int,
) -> State:
    """Move each side in turn, and then v1 and the choice. ``noise`` is a rough σ².

    `compiled_sweep` takes None for ``exact``. In Python, that is a function in place of
    `log_posterior`, for the products that this cannot score or scores slowly.
    """
    height = _height(exact, cells, sides, state)
    for _ in range(n_sweeps):
        for at in range(2):
            side, (rows, columns, log_slab, choice) = sides[at], state
            other, values, precisions = rows if at else columns, side.values, side.precisions
            if side.is_pooled:
                is_additive = cells.is_kronecker and choice > 0
                values, precisions = _pooled(side, sides[1 - at], other, is_additive)
            # At the prior's scale, two levels differ by about the noise.
            variance = noise * math.exp(log_slab) / (2 * cells.slab)
            guide = values, precisions, variance, noise * cells.shift_variance
            graph = None if graphs is None else graphs[at]
            for move in range(side.n_moves):
                own = state[1] if at else state[0]
                part, log_ratio = propose(rng, side, graph, move, own, guide)
                if log_ratio > -np.inf:
                    new = (other if at else part), (part if at else other), log_slab, choice
                    tried = _height(exact, cells, sides, new)
                    if accepts(tried - height + log_ratio, rng):
                        state, height = new, tried
        for move in range(1 + (len(cells.log_choices) > 1)):
            # Steps of all sizes suit both the prior of v1 and the posterior of many blocks.
            step = (rng.random() - 0.5) * math.exp(3 * rng.random()) * (not cells.is_slab_fixed)
            choice = int(rng.random() * len(cells.log_choices)) if move else state[3]
            new = state[0], state[1], state[2] + step / (1 + move), choice
            tried = _height(exact, cells, sides, new)
            if accepts(tried - height, rng):
                state, height = new, tried
    return state


compiled_sweep = kernel(sweep, error_model="numpy")


@register_jitable
def _height(exact: Any, cells: SampledCells, sides: _Sides, state: State) -> float:
    relative = state[2] - math.log(cells.slab)
    prior = cells.log_choices[state[3]] - (relative + math.exp(-relative)) / 2
    if exact is None:
        return prior + log_posterior(cells, sides, state)
    return prior + exact(*state)


@kernel(error_model="numpy")
def log_posterior(cells: SampledCells, sides: _Sides, state: State) -> float:
    """Return that of the labels, given v1 and the choice, less a constant. No side has a design."""
    rows, columns, log_slab, choice = state
    (of_rows, heights), (of_columns, widths) = _pieces(sides[0], rows), _pieces(sides[1], columns)
    counts, means = block_means(
        cells.values, cells.weights, of_rows, of_columns, len(heights), len(widths)
    )
    if cells.is_kronecker and sides[0].kind == sides[1].kind == CLUSTERS:
        occam, explained = _checkerboard(heights, widths, counts, means, log_slab, choice)
    else:
        reaches = _reach(sides[0], of_rows, heights), _reach(sides[1], of_columns, widths)
        ties = _ties(cells, sides, reaches, heights, widths, math.exp(log_slab), choice)
        occam, explained = _network(cells, ties, counts, means)
    height = occam - cells.freedom / 2 * math.log(cells.sums[2] - explained)
    return height + _log_prior(sides[0], rows, heights) + _log_prior(sides[1], columns, widths)


@kernel(error_model="numpy")
def _checkerboard(
    heights: np.ndarray,
    widths: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    log_slab: float,
    choice: int,
) -> tuple[float, float]:
    """Return the log Occam factor, and the squares that the levels explain."""
    table, n_cells, explained = np.zeros((5, counts.size)), 0.0, 0.0
    for block in range(counts.size):
        row, column = divmod(block, len(widths))
        table[0, block], table[3, block] = heights[row] * widths[column], 1.0
        table[1, block], table[2, block] = counts[row, column], means[row, column]
        n_cells += table[0, block]
        explained += counts[row, column] * means[row, column] ** 2
    if choice:
        occam, between = additive(counts, means, n_cells, math.exp(log_slab))[:2]
        return occam, explained - between
    classes = table[0], table[1], table[2], table[3], table[4]
    _, log_determinant, between = shrink(classes, math.exp(-log_slab))
    occam = (log_centre_trees(table[0]) - (counts.size - 1) * log_slab - log_determinant) / 2
    return occam, explained - between


@kernel(error_model="numpy")
def _ties(
    cells: SampledCells,
    sides: _Sides,
    reaches: tuple[np.ndarray, np.ndarray],
    heights: np.ndarray,
    widths: np.ndarray,
    slab: float,
    choice: int,
) -> np.ndarray:
    """Return the prior's network: the intercept, two stars' shifted centre, and the blocks."""
    down, along, width = reaches[0], reaches[1], len(widths)
    size, centre = 2 + len(heights) * width, int(cells.shift_variance > 0)
    ties = np.zeros((size, size))
    ties[1, 0] = 1 / cells.shift_variance if centre else 0.0
    # Each edge is met from both ends, but those of clusters lead only one way.
    first, second = (1 + (sides[0].kind == CLUSTERS)) / 2, (1 + (sides[1].kind == CLUSTERS)) / 2
    for rows in range(down.size):
        row, to_row = divmod(rows, len(down))
        for column in range(len(along) if down[row, to_row] else 0):
            for to_column in range(len(along)):
                if not along[column, to_column]:
                    continue
                one = 2 + row * width + column if row < len(heights) and column < width else centre
                is_block = to_row < len(heights) and to_column < width
                other = 2 + to_row * width + to_column if is_block else centre
                if one == other:
                    continue
                if cells.is_kronecker:
                    tie = max(first, second) * down[row, to_row] * along[column, to_column]
                elif column == to_column:
                    tie = first * down[row, to_row] * widths[column]
                elif row == to_row:
                    tie = second * heights[row] * along[column, to_column] / cells.ratios[choice]
                else:
                    continue
                ties[max(one, other), min(one, other)] += tie / slab
    return ties


@kernel(error_model="numpy")
def _network(
    cells: SampledCells, ties: np.ndarray, counts: np.ndarray, means: np.ndarray
) -> tuple[float, float]:
    """Return what `_checkerboard` does. Cells that are in no block have the intercept."""
    ground, pulls = np.zeros(len(ties)), np.zeros(len(ties))
    log_trees = eliminate(ties.copy(), ground.copy(), pulls)[0]
    weight, total = cells.sums[0], cells.sums[1]
    for block in range(counts.size):
        row, column = divmod(block, counts.shape[1])
        ground[2 + block] = counts[row, column]
        pulls[2 + block] = counts[row, column] * means[row, column]
        weight, total = weight - ground[2 + block], total - pulls[2 + block]
    if weight > 1e-10 * cells.sums[0]:
        ground[0], pulls[0] = weight, total
    log_determinant, explained = eliminate(ties, ground, pulls)
    return (log_trees - log_determinant) / 2, explained


@kernel
def _pieces(side: SampledSide, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's piece, or -1 at a star's centre, and the pieces' sizes."""
    if side.kind != STAR:
        return labels, sizes_of(labels)
    index, count = labels.copy(), 0
    for leaf in range(len(labels)):
        count += labels[leaf]
        index[leaf] = count * labels[leaf] - 1
    return index, np.ones(count)


@kernel
def _reach(side: SampledSide, index: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return `Pieces.reach`, with a star's centre after the pieces."""
    count, size = len(sizes), len(sizes) + (side.kind == STAR)
    reach = np.zeros((size, size))
    for piece in range(count):
        reach[piece, piece] = sizes[piece]
        if side.kind == STAR:
            reach[piece, count] = reach[count, piece] = reach[count, count] = 1.0
        for other in range(count if side.kind == CLUSTERS else 0):
            reach[piece, other] = sizes[piece]
    for edge in range(len(side.edges)):
        reach[index[side.edges[edge, 0]], index[side.edges[edge, 1]]] += 1
        reach[index[side.edges[edge, 1]], index[side.edges[edge, 0]]] += 1
    return reach


@kernel
def _log_prior(side: SampledSide, labels: np.ndarray, sizes: np.ndarray) -> float:
    if side.kind == CLUSTERS:
        height = side.log_counts[len(sizes)]
        for size in sizes:
            height += side.size_weight * math.lgamma(size + 1)
        return height
    cut = 1.0 * len(sizes) if side.kind == STAR else 0.0
    for edge in range(len(side.edges)):
        cut += side.lengths[edge] * (labels[side.edges[edge, 0]] != labels[side.edges[edge, 1]])
    cut = min(cut, side.beta[2])
    return math.lgamma(side.beta[0] + side.beta[2] - cut) + math.lgamma(side.beta[1] + cut)


@kernel
def _pooled(
    side: SampledSide, other: SampledSide, labels: np.ndarray, is_additive: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sum up each line by the other side's pieces. An additive line has one level for them all."""
    index, sizes = _pieces(other, np.zeros(len(labels), np.int64) if is_additive else labels)
    lines = np.arange(len(side.values))
    return block_means(side.values, side.precisions, lines, index, len(lines), len(sizes))[::-1]
