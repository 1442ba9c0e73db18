"""Values along an index."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .style import DATA_COLOR, FIT_COLOR, legend_label, plain, plain_all

_MOST_TICKS = 8
_MOST_IN_LEGEND = 10
# Heights, as shares of the data's.
_STRIP, _NOTE = 0.15, 0.08


def draw_steps(
    ax: Axes,
    fitted: xr.DataArray,
    data: xr.DataArray | None,
    band: np.ndarray | None = None,
    outliers: np.ndarray | None = None,
    breaks: np.ndarray | None = None,
) -> None:
    """Draw each column of ``fitted`` over its data and its credible band.

    It is a step function or, given its ``breaks``, a curve with a gap before each.
    """
    places = horizontal_places(ax, fitted)
    levels = fitted.values.reshape(len(places), -1)
    names = ["fitted"] if fitted.ndim == 1 else plain_all(fitted[fitted.dims[1]].values)
    for column, name in enumerate(names):
        color = f"C{column % 10}"
        if data is not None:
            ax.plot(
                *(places, data.values.reshape(levels.shape)[:, column], "."),
                color=DATA_COLOR if fitted.ndim == 1 else color,
                label="data" if fitted.ndim == 1 else None,
                markersize=np.clip(60 / np.sqrt(len(places)), 0.5, 6),
                alpha=0.7,
                rasterized=len(places) > 5_000,
            )
        gaps = np.zeros(0, int) if breaks is None else breaks
        ax.plot(
            np.insert(places, gaps, places[gaps]),
            np.insert(levels[:, column], gaps, np.nan),
            drawstyle="steps-mid" if breaks is None else "default",
            color=color,
            label=legend_label(name),
            zorder=3,
        )
        if band is not None:
            lower, upper = band.reshape(2, *levels.shape)[..., column]
            label = "90% band" if column == len(names) - 1 else None
            ax.fill_between(
                places, lower, upper, step="mid", color=color, alpha=0.25, linewidth=0, label=label
            )
    if data is not None and outliers is not None:
        values = data.values.reshape(levels.shape)[outliers]
        points = np.repeat(places[outliers], values.shape[1]), values.ravel()
        ax.plot(*points, "o", color="C3", fillstyle="none", markersize=7, label="outlier")
    ax.set_ylabel("coefficient" if data is None else "value")
    if len(names) <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_notes(ax: Axes, along: xr.DataArray, points: np.ndarray, texts: list[str]) -> None:
    """Write a note above the series at each of some points, one below the other."""
    places, (low, high) = horizontal_places(ax, along), ax.get_ylim()
    line = _NOTE * (high - low)
    ax.set_ylim(low, top := high + len(texts) * line)
    for number, (point, text) in enumerate(zip(points, plain_all(texts, 60), strict=True)):
        height, side = top - (number + 0.7) * line, 1 if point < len(places) / 2 else -1
        ax.vlines(places[point], low, height, color=DATA_COLOR, linestyle=":", linewidth=0.8)
        style: dict[str, Any] = {
            "ha": "left" if side > 0 else "right",
            "va": "center",
            "fontsize": "small",
        }
        ax.annotate(
            text, (places[point], height), (3 * side, 0), textcoords="offset points", **style
        )


def draw_strip(ax: Axes, along: xr.DataArray, probabilities: np.ndarray) -> None:
    """Draw the probability of a change at each point, in a strip under the series."""
    places, (low, high) = horizontal_places(ax, along)[1:], ax.get_ylim()
    floor, height = low - _STRIP * (high - low), _STRIP * (high - low)
    visible = probabilities > 1e-3
    tops = floor + height * probabilities[visible]
    ax.axhline(low, color=DATA_COLOR, linewidth=0.5)
    ax.vlines(places[visible], floor, tops, color="C1", label="chance of a change, 0 to 1")
    ax.set_ylim(floor, high)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    if ax.get_legend():
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_spikes(ax: Axes, probabilities: xr.DataArray, meaning: str) -> None:
    """Draw a probability at each point of an index."""
    places, heights = horizontal_places(ax, probabilities), probabilities.values
    ax.plot(places[[0, -1]], [0, 0], color=DATA_COLOR)
    visible = heights > 1e-4
    ax.vlines(places[visible], 0, heights[visible], color=FIT_COLOR, linewidth=2)
    ax.set(ylim=(0, 1.02), ylabel=meaning)


def horizontal_places(ax: Axes, values: xr.DataArray) -> np.ndarray:
    """Label the x axis by the first dimension, and return where its entries go."""
    index = values.get_index(values.dims[0])
    ax.set_xlabel(plain(index.name))
    is_ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.dtype.kind in "iufM" and is_ordered:
        return index.to_numpy()
    ticks = np.unique(np.linspace(0, len(index) - 1, _MOST_TICKS).astype(int))
    ax.set_xticks(ticks, plain_all(index[ticks], 20), rotation=30, ha="right")
    return np.arange(len(index))
