"""Labelled matrices."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from .style import plain, plain_all

_MOST_NAMED = 45


def draw_coclustering(ax: Axes, chances: xr.DataArray) -> None:
    """Show the probabilities, ordered so that items that go together stand together."""
    order = leaves_list(linkage(squareform(1 - chances.values, checks=False), "average"))
    ordered = chances[order, order]
    picture = ax.imshow(ordered.values, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(picture, ax=ax, label="probability of sharing a label")
    name_matrix_axes(ax, ordered)
    ax.set_xlabel(ax.get_ylabel())


def name_matrix_axes(ax: Axes, matrix: xr.DataArray) -> None:
    """Name the rows and the columns of a reordered matrix, where they are few enough to read."""
    for axis, dim, turn in zip((ax.yaxis, ax.xaxis), matrix.dims, (0, 90), strict=True):
        names = matrix.get_index(dim)
        shown = plain_all(names, 20) if len(names) <= _MOST_NAMED else []
        axis.set_ticks(np.arange(len(shown)), shown, rotation=turn, fontsize="x-small")
        axis.set_label_text(f"{plain(dim)} ({len(names)}, reordered)")
