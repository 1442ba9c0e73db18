"""Residuals, in the three views that show most misfits."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from ..criticism.leftovers import Leftovers, standardised
from .style import DATA_COLOR, FIT_COLOR

_BINS = 12


def draw_residuals(ax: Axes, leftovers: Leftovers) -> None:
    """Draw them along time or the fit, against normal noise, and against their neighbours."""
    values = np.where(np.isnan(leftovers.values), np.nan, standardised(leftovers.values))
    places, pairs, is_present = leftovers.places, leftovers.pairs, ~np.isnan(values)
    times = places if places is not None and places.shape[1] == 1 else None
    is_series = times is not None
    along = np.broadcast_to(leftovers.fitted if times is None else times, values.shape)[is_present]
    dots = {"color": DATA_COLOR, "markersize": np.clip(60 / values.size**0.5, 1, 5), "ls": ""}
    ax.set_axis_off()
    main = ax.inset_axes((0, 0, 0.6, 1))
    main.plot(along, values[is_present], marker=".", rasterized=True, **dots)
    bins = np.array_split(np.argsort(along), min(_BINS, len(along)))
    means = np.array([(along[at].mean(), values[is_present][at].mean()) for at in bins])
    main.axhline(0, color="black", linewidth=0.5)
    main.plot(*means.T, color=FIT_COLOR)
    main.set(xlabel="position" if is_series else "fitted value", ylabel="standardised residual")

    height = 1.0 if pairs is None else 0.42
    tails, ordered = ax.inset_axes((0.72, 1 - height, 0.28, height)), np.sort(values[is_present])
    tails.plot(ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered, marker=".", **dots)
    tails.axline((0, 0), slope=1, color=FIT_COLOR)
    tails.set(xlabel="normal noise", ylabel="sorted residual")
    if pairs is not None:
        memory = ax.inset_axes((0.72, 0, 0.28, height))
        memory.plot(*(values[end].ravel() for end in pairs.T), marker=".", rasterized=True, **dots)
        memory.set(xlabel="residual", ylabel="its neighbour's")
