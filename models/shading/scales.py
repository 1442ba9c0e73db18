"""The scales of an image's noise and of its values, from windows of 3×3 pixels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ..channel_covariance import guess_root, mixed, whitened
from ..graphs.graph import Graph
from ..laplacian_priors import noise_of_nodes

# As a share of the values' deviation, so that an image without noise still has a unit.
_LEAST_NOISE = 1e-3
# These measure the noise to half a percent, and the values' deviation to one.
_WINDOWS_FOR_NOISE, _WINDOWS_FOR_VALUES = 2**16, 2**12
# The median of fewer would be off by over a fifth.
_FEWEST_WINDOWS = 30
# Fourth differences, which are blind to smooth shading. The weights' squares add up to 1.
_DETAIL = np.outer([1, -2, 1], [1, -2, 1]).ravel() / 6
# In deviations of the image's values. The two halves of an image of two colours differ by 2.
_TOLERANCE = 0.75


def measured_root(graph: Graph, noise: str, y: np.ndarray) -> np.ndarray:
    """Measure the root of the noise's covariance, in the form that the keyword ``noise`` allows."""
    values, details = y.reshape(len(y) * y.shape[1], -1), _windows(y, _WINDOWS_FOR_NOISE) @ _DETAIL
    width = values.shape[1]

    def variances_along(matrix: np.ndarray) -> np.ndarray:
        sizes = np.abs(mixed(details, matrix))
        if np.isfinite(sizes).sum(axis=0).min() < _FEWEST_WINDOWS:
            return noise_of_nodes(graph, mixed(values, matrix))
        floor = _LEAST_NOISE * np.nanstd(mixed(values[:: 1 + len(values) // len(sizes)], matrix), 0)
        deviations = np.maximum(np.nanmedian(sizes, axis=0) / ndtri(0.75), floor)
        return np.where(deviations > 0, deviations, deviations.max() or 1.0) ** 2

    if noise in ("auto", "correlated"):
        return guess_root(values, details, variances_along)
    variances = variances_along(np.eye(width))
    return np.sqrt(np.eye(width) * (variances.mean() if noise == "shared" else variances))


def default_tolerance(y: np.ndarray, root: np.ndarray) -> float:
    """Return a share of the deviation of local medians, or of the noise's if that is more.

    So neither outliers nor a draw's own roughness make regions.
    """
    windows = _windows(y, _WINDOWS_FOR_VALUES).transpose(0, 2, 1)
    white = whitened(windows.reshape(-1, len(root)), root).reshape(*windows.shape[:2], -1)
    variance = np.ma.median(np.ma.masked_invalid(white), axis=1).var(axis=0).filled(0).mean()
    return float(_TOLERANCE * np.sqrt(max(variance, 1.0)) * unit_of(root))


def unit_of(root: np.ndarray) -> float:
    """Return the noise's deviation, averaged over the channels."""
    return float(np.sqrt((root**2).sum(axis=1).mean()))


def _windows(y: np.ndarray, most: int) -> np.ndarray:
    """Return windows, by channel and then by pixel. A stride could fall in step with a pattern."""
    windows = sliding_window_view(y.reshape(*y.shape[:2], -1), (3, 3), axis=(0, 1))
    count = windows.shape[0] * windows.shape[1]
    if count > most:
        chosen = np.sort(np.random.default_rng(0).choice(count, most))
        windows = windows[np.divmod(chosen, windows.shape[1])]
    return windows.reshape(min(count, most), -1, 9)
