"""Gibbs draws of the latent normals, each within its cell."""

import math

import numpy as np

from ....models.compiled import kernel
from ...kernels.truncated_normal import draw_between


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def redraw_cells(
    rng: np.random.Generator,
    values: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    diagonal: np.ndarray,
    sign: float,
    vectors: np.ndarray,
) -> None:
    """Redraw in place. A component's precision is ``diagonal + sign`` VV′, and all may share V."""
    sums = np.empty(vectors.shape[2])
    for row in range(len(labels)):
        sums[:], centre, own = 0.0, centres[labels[row]], vectors[labels[row] % len(vectors)]
        for column in range(len(centre)):
            gap = values[row, column] - centre[column]
            for at in range(len(sums)):
                sums[at] += own[column, at] * gap
        for column in range(len(centre)):
            if lower[row, column] < upper[row, column]:
                old, precision = values[row, column], diagonal[column]
                pull = precision * (old - centre[column])
                for at in range(len(sums)):
                    precision += sign * own[column, at] * own[column, at]
                    pull += sign * own[column, at] * sums[at]
                mean, scale = old - pull / precision, 1 / math.sqrt(weights[row] * precision)
                low, high = (lower[row, column] - mean) / scale, (upper[row, column] - mean) / scale
                if high < -low:
                    low, high, scale = -high, -low, -scale
                new = values[row, column] = mean + scale * draw_between(low, high, rng)
                for at in range(len(sums)):
                    sums[at] += own[column, at] * (new - old)
