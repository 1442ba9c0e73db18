"""The two operations on residuals, as loops that vectorise and allocate nothing."""

import numpy as np

from ...models.compiled import kernel


@kernel(fastmath={"reassoc", "contract"})
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the inner product."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(fastmath={"contract"})
def add_multiple(target: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """Add ``factor * vector`` to ``target``."""
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * vector[i]
