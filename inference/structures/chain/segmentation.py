"""The best changes of a series among a pool of places, by dynamic programming with pruning."""

import numpy as np

from ....models.compiled import kernel


@kernel(error_model="numpy")
def best_changes(
    weights: np.ndarray, sums: np.ndarray, cut_penalty: float, slab: float
) -> np.ndarray:
    """Join consecutive blocks into pieces, and return the first block of each piece.

    Each block has a weight and a row of sums, in units of the noise. A piece gains what its mean
    explains, and pays ``cut_penalty`` and the Occam factor that it would have without neighbours.
    """
    size, n_columns = sums.shape
    running_weights, running_sums = np.zeros(size + 1), np.zeros((size + 1, n_columns))
    for block in range(size):
        running_weights[block + 1] = running_weights[block] + weights[block]
        for column in range(n_columns):
            running_sums[block + 1, column] = running_sums[block, column] + sums[block, column]
    best, best_start = np.zeros(size + 1), np.zeros(size + 1, np.int64)
    starts, scores, n_alive = np.zeros(size + 1, np.int64), np.empty(size + 1), 1
    for stop in range(1, size + 1):
        best[stop] = -np.inf
        for place in range(n_alive):
            start, squares = starts[place], 0.0
            weight = running_weights[stop] - running_weights[start] + 1e-12
            for column in range(n_columns):
                squares += (running_sums[stop, column] - running_sums[start, column]) ** 2
            scores[place] = best[start] + squares / weight / 2
            if scores[place] - cut_penalty > best[stop]:
                score = scores[place] - cut_penalty - n_columns * np.log1p(slab * weight) / 2
                if score > best[stop]:
                    best[stop], best_start[stop] = score, start
        # A start that is behind even before it pays can never catch up.
        n_before, n_alive = n_alive, 0
        for place in range(n_before):
            if scores[place] > best[stop]:
                starts[n_alive] = starts[place]
                n_alive += 1
        starts[n_alive] = stop
        n_alive += 1
    count, stop = size + 1, size
    while stop > 0:
        count, stop = count - 1, int(best_start[stop])
        starts[count] = stop
    return starts[count:]
