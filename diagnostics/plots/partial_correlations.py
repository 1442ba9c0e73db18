"""Partial correlations, with the groups of variables outlined."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from .matrix import name_matrix_axes


def draw_partial_correlations(ax: Axes, partial: xr.DataArray, labels: np.ndarray) -> None:
    """Order the variables by group. The diagonal is blank, so that it does not set the scale."""
    order = np.argsort(labels, kind="stable")
    ordered = partial[order, order]
    values = np.ma.masked_array(ordered.values, np.eye(len(order), dtype=bool))
    limit = max(np.abs(values.filled(0)).max(), 0.2)
    picture = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ax.figure.colorbar(picture, ax=ax, label="partial correlation")
    sizes = np.bincount(labels)
    for corner, size in zip(np.cumsum(sizes) - sizes - 0.5, sizes.tolist(), strict=True):
        ax.add_patch(Rectangle((corner, corner), size, size, fill=False, lw=1.5, clip_on=False))
    name_matrix_axes(ax, ordered)
    ax.set_xlabel(ax.get_ylabel())
