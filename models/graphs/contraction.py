"""Pieces of a graph, and the smaller graph that is left when each piece becomes one node."""

import numpy as np

from ..compiled import kernel


@kernel
def find_root(parent: np.ndarray, node: int) -> int:
    """Find a node's root in a union-find forest, shortening the path on the way."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def number_roots(parent: np.ndarray) -> np.ndarray:
    """Label a union-find forest from 0 in order of first appearance, given parent[i] <= i."""
    labels = np.empty(len(parent), np.int64)
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[parent[node]]
    return labels


@kernel
def connected_labels(n_nodes: int, edges: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Label the pieces that the kept edges connect, from 0 in order of first appearance."""
    parent = np.arange(n_nodes)
    for edge in range(len(edges)):
        if kept[edge]:
            first, second = find_root(parent, edges[edge, 0]), find_root(parent, edges[edge, 1])
            parent[max(first, second)] = min(first, second)
    return number_roots(parent)


@kernel
def is_inside(edges: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Tell for each edge whether its two ends have the same label."""
    inside = np.empty(len(edges), np.bool_)
    for edge in range(len(edges)):
        inside[edge] = labels[edges[edge, 0]] == labels[edges[edge, 1]]
    return inside


@kernel
def edges_touching(edges: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Return the edges that have a chosen end."""
    found, count = np.empty(len(edges), np.int64), 0
    for edge in range(len(edges)):
        if is_chosen[edges[edge, 0]] or is_chosen[edges[edge, 1]]:
            found[count] = edge
            count += 1
    return found[:count]


@kernel
def joins_in_order(edges: np.ndarray) -> bool:
    """Tell whether each edge i joins the nodes i and i + 1."""
    for edge in range(len(edges)):
        if edges[edge, 0] != edge or edges[edge, 1] != edge + 1:
            return False
    return True


@kernel
def neighbour_lists(n_nodes: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each node's neighbours: node k's are ``neighbours[offsets[k]:offsets[k + 1]]``."""
    ends = edges.ravel()
    neighbours, offsets = group_by_label(ends, n_nodes)
    for place, end in enumerate(neighbours):
        neighbours[place] = ends[end ^ 1]
    return neighbours, offsets


@kernel
def totals_by_label(labels: np.ndarray, values: np.ndarray, n_labels: int) -> np.ndarray:
    """Add up the rows of ``values`` that share a label. A negative label leaves its row out."""
    totals = np.zeros((n_labels, values.shape[1]))
    for row, label in enumerate(labels):
        if label >= 0:
            for column in range(values.shape[1]):
                totals[label, column] += values[row, column]
    return totals


@kernel
def group_by_label(labels: np.ndarray, n_labels: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort by counting: label k's positions are ``order[offsets[k]:offsets[k + 1]]``."""
    offsets = np.zeros(n_labels + 1, np.int64)
    for label in labels:
        offsets[label + 1] += 1
    for label in range(n_labels):
        offsets[label + 1] += offsets[label]
    order = np.empty(len(labels), np.int64)
    free = offsets.copy()
    for position in range(len(labels)):
        order[free[labels[position]]] = position
        free[labels[position]] += 1
    return order, offsets


@kernel
def contract(
    edges: np.ndarray, weights: np.ndarray, labels: np.ndarray, n_pieces: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of adjacent pieces once, with the summed weights of the edges between.

    ``weights`` has a row for each edge and a column for each quantity to sum.
    """
    offsets = np.zeros(n_pieces + 2, np.int64)
    crossing, total = np.empty(len(edges) + 1, np.int64), 0
    for edge in range(len(edges)):
        crossing[total] = edge
        total += labels[edges[edge, 0]] != labels[edges[edge, 1]]
    for edge in crossing[:total]:
        offsets[min(labels[edges[edge, 0]], labels[edges[edge, 1]]) + 2] += 1
    for piece in range(n_pieces):
        offsets[piece + 2] += offsets[piece + 1]
    # Sort the edges by their lower piece, in the rows that the pairs will then take over.
    pairs = np.empty((total, 2), np.int64)
    for edge in crossing[:total]:
        first, second = labels[edges[edge, 0]], labels[edges[edge, 1]]
        place = offsets[min(first, second) + 1]
        pairs[place, 0], pairs[place, 1] = edge, max(first, second)
        offsets[min(first, second) + 1] += 1
    sums = np.zeros((total, weights.shape[1]))
    latest_pair, count = np.full(n_pieces, -1), 0
    for first in range(n_pieces):
        earliest = count
        for place in range(offsets[first], offsets[first + 1]):
            edge, second = pairs[place, 0], pairs[place, 1]
            is_new = latest_pair[second] < earliest
            pair = latest_pair[second] = count if is_new else latest_pair[second]
            count += is_new
            pairs[pair, 0], pairs[pair, 1] = first, second
            for column in range(weights.shape[1]):
                sums[pair, column] += weights[edge, column]
    return pairs[:count], sums[:count]
