"""Normal levels that are tied in pairs, as the nodes of an electrical network are.

Their precision is the Laplacian of ``ties``, a lower triangle, with ``ground`` added to its
diagonal. Elimination then only adds positive numbers (Grassmann, Taksar and Heyman), so the last
node of a part without ground has a pivot of exactly 0. It is held at 0, as a flat level needs.
"""

import math

import numpy as np

from ....models.compiled import kernel


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def eliminate(ties: np.ndarray, ground: np.ndarray, pulls: np.ndarray) -> tuple[float, float]:
    """Return the precision's log determinant, and the squares that the levels explain.

    It works in place from the last node, and leaves the pivots in ``ground``. Nodes beyond the
    width of ``ties`` are not tied to each other.
    """
    log_determinant, explained = 0.0, 0.0
    for node in range(len(ties) - 1, -1, -1):
        width, pivot = np.uint64(min(node, ties.shape[1])), ground[node]
        for other in range(width):
            pivot += ties[node, other]
        if pivot == 0:
            continue
        for other in range(width):
            if ties[node, other]:
                share = ties[node, other] / pivot
                ground[other] += share * ground[node]
                pulls[other] += share * pulls[node]
                for third in range(other):
                    ties[other, third] += share * ties[node, third]
        ground[node] = pivot
        log_determinant += math.log(pivot)
        explained += pulls[node] ** 2 / pivot
    return log_determinant, explained


@kernel(error_model="numpy")
def substitute(ties: np.ndarray, pivots: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Return the levels' means after `eliminate`.

    They are a draw if the ``pulls`` have been given noise with the variances σ² ``pivots``.
    """
    levels = np.zeros(len(ties))
    for node in range(len(ties)):
        if pivots[node]:
            total = pulls[node]
            for other in range(min(node, ties.shape[1])):
                total += ties[node, other] * levels[other]
            levels[node] = total / pivots[node]
    return levels
