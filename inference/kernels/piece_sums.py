"""Sums over the pieces of labelled values, each with a weight."""

import numpy as np

from ...models.compiled import kernel


@kernel
def counts_and_sums(
    values: np.ndarray, present: np.ndarray, labels: np.ndarray, n_pieces: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add up each run of equal labels in registers, which is several times faster."""
    counts, sums = np.zeros((n_pieces, values.shape[1])), np.zeros((n_pieces, values.shape[1]))
    for column in range(values.shape[1]):
        count = total = 0.0
        for node, label in enumerate(labels):
            count += present[node, column]
            total += present[node, column] * values[node, column]
            if node + 1 == len(labels) or labels[node + 1] != label:
                counts[label, column] += count
                sums[label, column] += total
                count = total = 0.0
    return counts, sums


@kernel(fastmath=True)
def squares_about(
    values: np.ndarray, present: np.ndarray, labels: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return each column's sum of squares about the levels."""
    squares = np.zeros(values.shape[1])
    for column in range(values.shape[1]):
        total = 0.0
        for node in range(len(labels)):
            total += (
                present[node, column] * (values[node, column] - levels[labels[node], column]) ** 2
            )
        squares[column] = total
    return squares
