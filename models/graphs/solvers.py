"""Solve (diagonal + weighted Laplacian) x = b without a general factorisation."""

import numpy as np

from ..compiled import kernel


@kernel
def solve_on_chain(
    diagonal: np.ndarray, weights: np.ndarray, right_side: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the solution and the log determinant on a chain, in linear time.

    The elimination never subtracts, so it stays accurate for weights of any size.
    """
    size = len(diagonal)
    solution = right_side.copy()
    pivots = np.empty(size)
    carried = diagonal[0]
    for node in range(size - 1):
        pivots[node] = carried + weights[node]
        share = weights[node] / pivots[node]
        carried = diagonal[node + 1] + share * carried
        solution[node + 1] += share * solution[node]
    solution[-1] /= carried
    log_determinant = np.log(carried)
    for node in range(size - 2, -1, -1):
        solution[node] = (solution[node] + weights[node] * solution[node + 1]) / pivots[node]
        log_determinant += np.log(pivots[node])
    return solution, log_determinant


@kernel(fastmath=True)
def _multiply(
    edges: np.ndarray, diagonal: np.ndarray, weights: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    product = diagonal * vector
    for edge in range(len(edges)):
        first, second = edges[edge, 0], edges[edge, 1]
        flow = weights[edge] * (vector[first] - vector[second])
        product[first] += flow
        product[second] -= flow
    return product


@kernel(fastmath=True, nogil=True)
def descend(
    edges: np.ndarray,
    diagonal: np.ndarray,
    weights: np.ndarray,
    right_side: np.ndarray,
    start: np.ndarray,
    max_steps: int,
) -> np.ndarray:
    """Take preconditioned conjugate-gradient steps from ``start``.

    Every step lowers the quadratic whose minimum is the solution, so stopping early is safe in EM.
    """
    scale = diagonal + 1e-300
    for edge in range(len(edges)):
        scale[edges[edge, 0]] += weights[edge]
        scale[edges[edge, 1]] += weights[edge]
    solution = start.copy()
    residual = right_side - _multiply(edges, diagonal, weights, solution)
    direction = residual / scale
    size = (residual * direction).sum()
    small_enough = 1e-14 * (right_side * right_side / scale).sum()
    for _ in range(max_steps):
        if size <= small_enough:
            break
        image = _multiply(edges, diagonal, weights, direction)
        step = size / (direction * image).sum()
        last_size, size = size, 0.0
        for node in range(len(solution)):
            solution[node] += step * direction[node]
            residual[node] -= step * image[node]
            size += residual[node] ** 2 / scale[node]
        for node in range(len(solution)):
            direction[node] = residual[node] / scale[node] + size / last_size * direction[node]
    return solution
