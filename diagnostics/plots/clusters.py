"""Clusters in the plane, and their profiles."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from .style import plain, plain_all

# More than so many could not be read in a figure of the usual size.
_MOST_IN_LEGEND, _MOST_PROFILED, _MOST_WITH_NUMBERS = 20, 20, 10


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


def draw_profiles(ax: Axes, profiles: pd.DataFrame, spreads: pd.Series) -> None:
    """Give each cluster a column of its means. ``profiles`` begins with the clusters' sizes."""
    sizes, means = profiles.iloc[:, 0].to_numpy(), profiles.iloc[:, 1:]
    overall = (sizes @ means.fillna(0)) / (sizes @ means.notna())
    standard = (means - overall) / spreads.where(spreads > 0, 1)
    shown = np.argsort(-(sizes @ standard.fillna(0) ** 2).to_numpy(), kind="stable")[
        :_MOST_PROFILED
    ]
    picture = ax.imshow(standard.iloc[:, shown].T, "RdBu_r", vmin=-3, vmax=3, aspect="auto")
    ax.figure.colorbar(picture, ax=ax, label="standard deviations from the overall mean")
    for (label, row), mean in np.ndenumerate(means.iloc[:, shown]):
        if len(sizes) <= _MOST_WITH_NUMBERS and not np.isnan(mean):
            text = f"{mean:,.0f}" if 100 <= abs(mean) < 1e7 else f"{mean:.3g}"
            color = "white" if abs(standard.iat[label, shown[row]]) > 2 else "black"
            ax.text(label, row, text, ha="center", va="center", color=color, fontsize="small")
    names = [f"{label}\n(n = {size})" for label, size in enumerate(sizes)]
    ax.set_xticks(range(len(sizes)), names if len(sizes) <= _MOST_WITH_NUMBERS else None)
    ax.set_yticks(range(len(shown)), plain_all(means.columns[shown]), fontsize="small")
    ax.set(xlabel="cluster", title="Each cluster's means, and its shares of levels")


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
