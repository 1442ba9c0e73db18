"""Clusters in the plane."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from .style import plain

_MOST_IN_LEGEND = 20


def draw_clusters(
    ax: Axes, table: xr.DataArray, labels: np.ndarray, levels: dict[int, list[str]]
) -> None:
    """Colour the rows by cluster, on their first principal components if they need more axes."""
    places, names = _in_plane(table, levels)
    sizes = np.bincount(labels)
    colors = colormaps["tab10" if len(sizes) <= 10 else "tab20"]
    area = float(np.clip(6_000 / len(labels), 1, 25))
    for label, size in enumerate(sizes):
        own, color = places[labels == label], colors(label % colors.N)
        ax.scatter(
            own[:, 0],
            own[:, 1],
            s=area,
            color=color,
            linewidths=0,
            rasterized=True,
            label=f"{label} (n = {size})",
        )
        ax.plot(
            *np.ma.masked_invalid(own).mean(axis=0),
            "X",
            color=color,
            markeredgecolor="black",
            markersize=10,
        )
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    if len(sizes) <= _MOST_IN_LEGEND:
        ax.legend(
            title="cluster",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            markerscale=(25 / area) ** 0.5,
        )


def _in_plane(table: xr.DataArray, levels: dict[int, list[str]]) -> tuple[np.ndarray, list[str]]:
    values = table.values.reshape(len(table), -1)
    names = ["value"] if table.ndim == 1 else [str(name) for name in table[table.dims[1]].values]
    names = [f"{table.dims[1]} {name}" if name.isdigit() else name for name in names]
    if len(names) == 1:
        return np.column_stack([values, np.arange(len(values))]), [*names, "position"]
    if len(names) == 2:
        return values, names
    # A column of text counts as its levels' indicators, and a gap as its column's mean.
    parts = [
        np.where(np.isnan(own), np.nan, own == np.arange(len(levels[at]))) if at in levels else own
        for at, own in enumerate(values.T[..., None])
    ]
    values = np.hstack(parts)
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    spreads = values.std(axis=0)
    standard = (values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    left, sizes, _ = np.linalg.svd(standard, full_matrices=False)
    names = [f"principal component {axis} of the standardised columns" for axis in (1, 2)]
    return left[:, :2] * sizes[:2], names
