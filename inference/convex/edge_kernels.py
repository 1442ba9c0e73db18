"""Compiled passes over the edges of one side.

Each row of ``values`` is a node. Edge e between the nodes i and j stands for the difference
``scales[i] * values[i] - scales[j] * values[j]``, and has one row of dual variables.
"""

import numpy as np

from ...models.compiled import kernel

# The share of the exact step that each edge takes. With momentum, the full step overshoots.
_DAMPING = 0.6
_FAST = {"reassoc", "contract", "nsz"}


@kernel(fastmath=_FAST)
def ascend(
    values: np.ndarray,
    duals: np.ndarray,
    previous: np.ndarray,
    momentum: float,
    edges: np.ndarray,
    scales: np.ndarray,
    radii: np.ndarray,
    is_fused: np.ndarray,
) -> None:
    """Take a projected gradient step on each edge in turn, from duals extrapolated by momentum.

    ``values`` must match the extrapolated duals, and is kept in step. The new duals overwrite
    ``previous``. An edge is fused if its step stays inside the ball: the soft threshold of its
    difference is then exactly zero.
    """
    real = values.dtype.type
    push = real(momentum)
    for edge in range(len(edges)):
        first, second = values[edges[edge, 0]], values[edges[edge, 1]]
        a, b = real(scales[edges[edge, 0]]), real(scales[edges[edge, 1]])
        dual, new = duals[edge], previous[edge]
        step, squares = real(_DAMPING / (a * a + b * b)), real(0)
        # To compute the step twice is faster than to store it.
        for k in range(len(dual)):
            end = dual[k] + push * (dual[k] - new[k]) + step * (a * first[k] - b * second[k])
            squares += end * end
        is_fused[edge] = squares <= radii[edge] ** 2
        shrink = real(1.0 if is_fused[edge] else radii[edge] / np.sqrt(squares))
        for k in range(len(dual)):
            start, x, y = dual[k] + push * (dual[k] - new[k]), first[k], second[k]
            new[k] = end = shrink * (start + step * (a * x - b * y))
            first[k], second[k] = x - a * (end - start), y + b * (end - start)


@kernel(fastmath=_FAST)
def onto_balls(duals: np.ndarray, radii: np.ndarray, is_fused: np.ndarray) -> np.ndarray:
    """Return the factors that put each dual inside its ball, and on it unless it is fused."""
    factors = np.empty(len(duals))
    for edge in range(len(duals)):
        dual, squares = duals[edge], 0.0
        for k in range(len(dual)):
            squares += np.float64(dual[k]) * np.float64(dual[k])
        stays = squares == 0 or (is_fused[edge] and squares <= radii[edge] ** 2)
        factors[edge] = 1.0 if stays else radii[edge] / np.sqrt(squares)
    return factors


@kernel(fastmath=_FAST)
def difference_norms(values: np.ndarray, edges: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the length of each edge's difference."""
    norms = np.empty(len(edges))
    for edge in range(len(edges)):
        first, second = values[edges[edge, 0]], values[edges[edge, 1]]
        a, b = scales[edges[edge, 0]], scales[edges[edge, 1]]
        squares = 0.0
        for k in range(values.shape[1]):
            squares += (a * first[k] - b * second[k]) ** 2
        norms[edge] = np.sqrt(squares)
    return norms


@kernel(fastmath=_FAST)
def net_pull(
    duals: np.ndarray, factors: np.ndarray, edges: np.ndarray, scales: np.ndarray, pull: np.ndarray
) -> None:
    """Apply the transpose of the differences to the scaled duals, and add it to ``pull``."""
    for edge in range(len(edges)):
        first, second, dual = pull[edges[edge, 0]], pull[edges[edge, 1]], duals[edge]
        a, b = factors[edge] * scales[edges[edge, 0]], factors[edge] * scales[edges[edge, 1]]
        for k in range(len(dual)):
            first[k] += a * dual[k]
            second[k] -= b * dual[k]


@kernel
def gather_duals(
    duals: np.ndarray,
    targets: np.ndarray,
    signs: np.ndarray,
    labels: np.ndarray,
    shares: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:
    """Add each edge's duals to those of its target edge, and each coordinate to its label's."""
    gathered = np.zeros(shape)
    for edge in range(len(duals)):
        if signs[edge]:
            for k in range(duals.shape[1]):
                gathered[targets[edge], labels[k]] += signs[edge] * shares[k] * duals[edge, k]
    return gathered
