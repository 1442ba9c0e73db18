"""Images and the boundaries between their pixels."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from .style import plain


def draw_image(ax: Axes, image: xr.DataArray, name: str = "fitted value") -> None:
    """Show three channels as colour, and any other number by their mean."""
    values = image.values.reshape(*image.shape[:2], -1)
    if values.shape[2] == 3:
        is_unit = values.min() >= 0 and values.max() <= 1
        ax.imshow(values if is_unit else (values - values.min()) / (np.ptp(values) or 1))
    else:
        meaning = name if values.shape[2] == 1 else f"{name}, mean of the channels"
        ax.figure.colorbar(ax.imshow(values.mean(axis=2)), ax=ax, label=meaning)
    _label_axes(ax, image)


def draw_boundaries(ax: Axes, edges: np.ndarray, n_columns: int) -> None:
    """Outline the given edges between pixels."""
    ax.add_collection(LineCollection(_walls(edges, n_columns), colors="white", linewidths=1))


def draw_boundary_probabilities(
    ax: Axes, edges: np.ndarray, probabilities: np.ndarray, image: xr.DataArray
) -> None:
    """Shade the wall between each pair of pixels by its probability."""
    n_rows, n_columns = image.shape[:2]
    visible = probabilities > 1e-3
    walls = LineCollection(_walls(edges[visible], n_columns), cmap="Blues", linewidths=2)
    walls.set(array=probabilities[visible], clim=(0, 1))
    ax.add_collection(walls)
    ax.set(xlim=(-0.5, n_columns - 0.5), ylim=(n_rows - 0.5, -0.5), aspect="equal")
    ax.figure.colorbar(walls, ax=ax, label="probability of a boundary")
    _label_axes(ax, image)


def _walls(edges: np.ndarray, n_columns: int) -> list[np.ndarray]:
    centres = np.stack([edges % n_columns, edges // n_columns], axis=-1)
    middle, half = centres.mean(axis=1), (centres[:, 1] - centres[:, 0])[:, ::-1] / 2
    return list(np.stack([middle - half, middle + half], axis=1))


def _label_axes(ax: Axes, image: xr.DataArray) -> None:
    for axis, dim in zip((ax.yaxis, ax.xaxis), image.dims, strict=False):
        labels = image.get_index(dim).astype(str)
        ticks = np.intersect1d(
            MaxNLocator(5, integer=True).tick_values(0, len(labels)), range(len(labels))
        )
        axis.set_ticks(ticks, [plain(label) for label in labels[ticks.astype(int)]])
        axis.set_label_text(plain(dim))
