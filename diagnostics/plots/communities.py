"""Networks as matrices in the order of their communities, and their spectra."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Rectangle
from scipy import sparse

from .matrix import name_matrix_axes
from .style import ACCENT_COLOR, DATA_COLOR, FIT_COLOR, plain

_MOST_PANELS, _MOST_CELLS = 12, 200


def draw_reordered(
    ax: Axes, laplacian: xr.DataArray, labels: np.ndarray, levels: Iterable[np.ndarray] = ()
) -> None:
    """Show one graph's normalised weights, with a frame around each community of each level."""
    order = _draw_blocks(ax, laplacian.values, labels, levels)
    ax.figure.colorbar(ax.images[-1], ax=ax, label="weight over root degrees")
    name_matrix_axes(ax, laplacian[order, order])
    ax.set_xlabel(ax.get_ylabel())


def draw_binned(
    ax: Axes, weights: sparse.csr_array, labels: np.ndarray, levels: np.ndarray, noun: str
) -> None:
    """Show a large graph in cells, with its communities from the largest, and hubs first."""
    keys = (key for row in levels for key in (row, -np.bincount(row)[row]))
    order, entries, size = np.lexsort((-weights.sum(axis=0), *keys)), weights.tocoo(), len(labels)
    places = order.argsort()
    n_cells = int(np.clip(np.sqrt(entries.nnz), 50, _MOST_CELLS))
    cells = np.histogram2d(
        places[entries.row], places[entries.col], n_cells, [[0, size]] * 2, weights=entries.data
    )[0]
    top = np.quantile(cells[cells > 0], 0.98)
    norm, extent = PowerNorm(0.5, 0, top), (-0.5, size - 0.5, size - 0.5, -0.5)
    picture = ax.imshow(cells, cmap="Blues", norm=norm, extent=extent, interpolation="nearest")
    ax.figure.colorbar(picture, ax=ax, label="edges in a cell")
    _draw_frames(ax, order, labels, levels, size / n_cells)
    ax.set(xlabel=f"{plain(noun)} ({size:,}, reordered)", title=f"{labels.max() + 1:,} communities")


def draw_groups(ax: Axes, panels: list[tuple[xr.DataArray, np.ndarray]]) -> None:
    """Show the mean of each of the largest groups, given its Laplacians and its communities."""
    shown = sorted(sorted(range(len(panels)), key=lambda i: -len(panels[i][0]))[:_MOST_PANELS])
    n_columns = min(len(shown), math.ceil(math.sqrt(1.3 * len(shown))))
    n_rows = math.ceil(len(shown) / n_columns)
    ax.set_axis_off()
    for place, group in enumerate(shown):
        (row, column), (laplacians, labels) = divmod(place, n_columns), panels[group]
        left, bottom = (column + 0.04) / n_columns, 1 - (row + 1) / n_rows
        panel = ax.inset_axes((left, bottom, 0.92 / n_columns, 0.84 / n_rows))
        _draw_blocks(panel, laplacians.values.mean(axis=0), labels)
        panel.set(xticks=[], yticks=[])
        panel.set_title(f"group {group} (graphs: {len(laplacians)})", fontsize="small", pad=3)


def draw_spectrum(
    ax: Axes, observed: np.ndarray, eigenvalues: np.ndarray, counted: np.ndarray, theta: float
) -> None:
    """Show a graph's own eigenvalues, and the median of each spike that most draws count."""
    ordered = np.sort(np.where(counted, eigenvalues, np.nan), axis=1)
    spikes = ordered[:, np.isfinite(ordered).mean(axis=0) >= 0.5]
    low, middle, high = np.nanquantile(spikes, [0.05, 0.5, 0.95], axis=0)
    ranks = np.arange(1, len(observed) + 1)
    ax.plot(ranks, observed, ".", color=DATA_COLOR, label="observed")
    ax.axhline(theta, color=FIT_COLOR, label="bulk, θ")
    ax.vlines(ranks[: len(middle)], low, high, color=ACCENT_COLOR)
    ax.plot(ranks[: len(middle)], middle, "o", color=ACCENT_COLOR, mfc="none", label="spikes")
    ax.set(xscale="log", xlabel="rank", ylabel="eigenvalue of the normalised Laplacian")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(loc="lower right", frameon=False)


def _draw_blocks(
    ax: Axes, laplacian: np.ndarray, labels: np.ndarray, levels: Iterable[np.ndarray] = ()
) -> np.ndarray:
    order = np.lexsort([labels, *levels])
    weights = -laplacian[np.ix_(order, order)]
    np.fill_diagonal(weights, np.nan)
    # A few heavy edges would otherwise leave the rest of the picture blank.
    top = np.quantile(np.abs(weights[np.nan_to_num(weights) != 0]), 0.95)
    colors, bottom = ("RdBu", -top) if np.nanmin(weights) < 0 else ("Blues", 0)
    ax.imshow(weights, cmap=colors, vmin=bottom, vmax=top)
    _draw_frames(ax, order, labels, levels, 1)
    return order


def _draw_frames(
    ax: Axes, order: np.ndarray, labels: np.ndarray, levels: Iterable[np.ndarray], least: float
) -> None:
    """Frame the communities of at least so many nodes, and those of other levels with dashes."""
    others = [(row, "--") for row in levels if row.max() != labels.max()]
    for row, style in [*others, (labels, "-")]:
        bounds = np.flatnonzero(np.diff(row[order], prepend=-1, append=-1))
        for start, size in zip(bounds[:-1] - 0.5, np.diff(bounds).tolist(), strict=True):
            if size >= least:
                ax.add_patch(
                    Rectangle((start, start), size, size, fill=False, color=ACCENT_COLOR, ls=style)
                )
