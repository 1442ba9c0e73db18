"""What each pixel's neighbours show of an image: the outliers, and a rough fit."""

import numpy as np
from scipy import ndimage

# An outlier is this many deviations, and twice their range, beyond all of its neighbours.
_WILD, _LEAST_SHARE_WILD, _FEWEST_WILD = 6.0, 1e-3, 3
_WITHIN_NOISE = 3.0


def tiles_of(image: np.ndarray, side: int) -> list[np.ndarray]:
    """Cover the image with tiles of one shape, and leave out those that are mostly gaps."""
    rows, columns = (
        np.linspace(0, max(length - side, 0), max(round(length / side), 1)).astype(int)
        for length in image.shape[:2]
    )
    tiles = [image[row : row + side, column : column + side] for row in rows for column in columns]
    shares = np.array([1 - np.isnan(tile).mean() for tile in tiles])
    return [tile for tile, share in zip(tiles, shares, strict=True) if share >= shares.max() / 2]


def has_outliers(image: np.ndarray) -> bool:
    """Tell whether pixels stand out as no texture would. The image is in units of the noise."""
    n_rows, n_columns = image.shape[:2]
    around = [
        image[row : n_rows - 2 + row, column : n_columns - 2 + column]
        for row, column in np.ndindex(3, 3)
    ]
    middle = around.pop(4)
    low, high = np.fmin.reduce(around), np.fmax.reduce(around)
    is_wild = np.maximum(middle - high, low - middle) > np.maximum(2 * (high - low), _WILD)
    return bool(is_wild.sum() >= max(_LEAST_SHARE_WILD * is_wild.size, _FEWEST_WILD))


def rough_fit(image: np.ndarray, is_wary: bool) -> np.ndarray:
    """Return local medians, with no gaps. Unless wary of outliers, keep what stands out."""
    filled = image.copy()
    for channel in np.flatnonzero(np.isnan(image).any(axis=(0, 1))):
        is_gap = np.isnan(image[..., channel])
        nearest = ndimage.distance_transform_edt(is_gap, return_indices=True)[1]
        filled[..., channel] = image[..., channel][tuple(nearest)]
    medians = ndimage.median_filter(filled, (3, 3, 1))
    return medians if is_wary else np.where(abs(filled - medians) < _WITHIN_NOISE, medians, filled)


def without_outliers(image: np.ndarray) -> np.ndarray:
    """Turn the values that are far from their local median into gaps."""
    return np.where(abs(image - rough_fit(image, True)) > _WITHIN_NOISE + 1, np.nan, image)
