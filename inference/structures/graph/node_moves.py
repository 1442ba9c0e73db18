"""Move each node to a neighbour's piece or to one of its own, given the other levels.

A Gibbs draw that leaves out the count of spanning trees of the pieces proposes the move. That
count, the only term that is not local, then accepts or rejects it.
"""

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Variances
from ...kernels.choices import accepts, choose
from ...kernels.growth import can_leave
from ...kernels.vectors import add_multiple, dot
from .sampled_graph import (
    SampledGraph,
    boundary_matrix,
    inner_degrees,
    log_trees,
    power_of_trees,
    residuals_of,
)

_ALONE = -1


@kernel(error_model="numpy")
def move_nodes(
    rng: np.random.Generator,
    graph: SampledGraph,
    labels: np.ndarray,
    levels: np.ndarray,
    variances: Variances,
    capacity: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Visit every node. Returns labels, of which some may be unused, and their levels."""
    offsets, neighbours, counted = graph.offsets, graph.neighbours, graph.counted
    is_dense, has_design, n_columns = graph.counts_pieces, len(graph.columns) > 0, levels.shape[1]
    noise, slab, cut_penalty = variances
    of_length = graph.price if graph.price else cut_penalty
    of_piece = cut_penalty - graph.price if is_dense or graph.price else 0.0
    residuals, used = residuals_of(graph, labels, levels), len(levels)
    labels, levels = labels.copy(), _padded(levels, capacity)
    between, degrees = boundary_matrix(graph, labels, capacity)[0], inner_degrees(graph, labels)
    reach, most_degree = np.zeros(capacity), 0
    for node, piece in enumerate(labels):
        reach[piece] += 1 + degrees[node]
        most_degree = max(most_degree, offsets[node + 1] - offsets[node])
    trees, power = log_trees(between, used), power_of_trees(graph)
    logs = np.zeros(most_degree + 3)
    for count in range(1, len(logs)):
        logs[count] = np.log(count)
    touching, options = np.zeros(capacity, np.int64), np.empty(capacity + 1, np.int64)
    affinity = np.zeros(capacity)
    log_weights, target, around = np.empty(capacity + 1), np.empty(n_columns), np.empty(n_columns)
    marks, queue = np.zeros(len(labels), np.int64), np.empty(len(labels), np.int64)

    for node in range(len(labels)):
        own, degree, n_options = labels[node], offsets[node + 1] - offsets[node], 0
        if degree == 0:
            continue
        for place in range(offsets[node], offsets[node + 1]):
            piece = labels[neighbours[place]]
            if touching[piece] == 0:
                options[n_options], affinity[piece] = piece, 0.0
                n_options += 1
            touching[piece] += 1
            if is_dense:
                others = degrees[neighbours[place]] - (piece == own)
                affinity[piece] += logs[others + 2] - logs[others + 1]
            else:
                affinity[piece] += of_length * counted[place]
        options[n_options] = _ALONE
        # A piece of its own multiplies the count of trees by about the node's degree.
        log_weights[n_options] = power * logs[degree] - of_piece
        for option in range(n_options):
            piece = options[option]
            log_weights[option] = affinity[piece]
            if is_dense:
                added = 1 + 2 * touching[piece]
                without = reach[piece] - added * (piece == own)
                log_weights[option] += logs[1 + touching[piece]] - np.log1p(added / without)
        for column in range(n_columns):
            weight, tie = graph.weights[node, column], degree / slab
            target[column] = graph.response[node, column] if not has_design else levels[own, column]
            if has_design and weight > 0:
                target[column] += dot(graph.columns[node], residuals[column]) / weight
            around[column] = 0.0
            for piece in options[:n_options]:
                around[column] += touching[piece] * levels[piece, column] / degree
            for option in range(n_options):
                level = levels[options[option], column]
                squares = (
                    weight * (level - target[column]) ** 2 + tie * (level - around[column]) ** 2
                )
                log_weights[option] -= squares / (2 * noise[column])
            squares = (target[column] - around[column]) ** 2 * weight * tie / (weight + tie)
            log_weights[n_options] -= (squares / noise[column] + np.log(slab * (weight + tie))) / 2

        new, was_alone = options[choose(rng, log_weights[: n_options + 1])], touching[own] == 0
        is_alone = new == _ALONE
        if is_alone:
            new = own if was_alone else _first_empty(reach)
        is_free = not is_alone or reach[new] == 0
        if new != own and is_free and can_leave(offsets, neighbours, labels, node, marks, queue):
            _transfer(between, touching, options[:n_options], own, new)
            new_trees = log_trees(between, max(used, new + 1))
            surprise = new_trees - trees - logs[degree] * (int(is_alone) - int(was_alone))
            if accepts(power * surprise, rng):
                trees, used = new_trees, max(used, new + 1)
                labels[node], degrees[node] = new, touching[new]
                reach[own] -= 1 + 2 * touching[own]
                reach[new] += 1 + 2 * touching[new]
                for neighbour in neighbours[offsets[node] : offsets[node + 1]]:
                    degrees[neighbour] += int(labels[neighbour] == new) - int(
                        labels[neighbour] == own
                    )
                for column in range(n_columns):
                    if is_alone:
                        weight, tie = graph.weights[node, column], degree / slab
                        mean = (weight * target[column] + tie * around[column]) / (weight + tie)
                        levels[new, column] = (
                            mean + np.sqrt(noise[column] / (weight + tie)) * rng.standard_normal()
                        )
                    if has_design:
                        change = levels[new, column] - levels[own, column]
                        add_multiple(residuals[column], -change, graph.columns[node])
            else:
                _transfer(between, touching, options[:n_options], new, own)
        for piece in options[:n_options]:
            touching[piece] = 0
    return labels, levels


@kernel
def _padded(levels: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros((size, levels.shape[1]))
    for piece in range(len(levels)):
        for column in range(levels.shape[1]):
            padded[piece, column] = levels[piece, column]
    return padded


@kernel
def _first_empty(reach: np.ndarray) -> int:
    """Return a label that no node has, or the last one if all are taken."""
    piece = 0
    while reach[piece] > 0 and piece < len(reach) - 1:
        piece += 1
    return piece


@kernel
def _transfer(
    between: np.ndarray, touching: np.ndarray, pieces: np.ndarray, old: int, new: int
) -> None:
    """Update the boundaries for a node that has ``touching`` edges to each of the pieces."""
    for piece in pieces:
        for end, sign in ((old, -1), (new, 1)):
            if piece != end:
                between[end, piece] += sign * touching[piece]
                between[piece, end] += sign * touching[piece]
