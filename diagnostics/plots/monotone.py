"""A step function over rows that may share their x."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .series import draw_steps, horizontal_places
from .style import DATA_COLOR


def draw_monotone(
    ax: Axes,
    fitted: xr.DataArray,
    band: np.ndarray | None,
    positions: np.ndarray,
    data: xr.DataArray,
) -> None:
    """Draw ``fitted`` and its band along x, and each row of the data at its position there."""
    ax.plot(
        *(horizontal_places(ax, fitted)[positions], data.values, "."),
        color=DATA_COLOR,
        label="data",
        markersize=np.clip(60 / np.sqrt(len(positions)), 0.5, 6),
        alpha=0.7,
        rasterized=len(positions) > 5_000,
        zorder=0,
    )
    draw_steps(ax, fitted, None, band)
    ax.set_ylabel("value")
