"""One named row for each predictor or structure."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from .style import FIT_COLOR, legend_label, plain_all

_MOST_ROWS = 25


def draw_probabilities(ax: Axes, chances: pd.Series, meaning: str, most: int = _MOST_ROWS) -> None:
    """Draw the largest probabilities as bars."""
    shown = chances.sort_values(ascending=False, kind="stable").iloc[:most]
    bars = ax.barh(np.arange(len(shown)), shown.to_numpy(), color=FIT_COLOR)
    ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
    _name_rows(ax, shown.index, len(chances))
    ax.set(xlim=(0, 1.08), xlabel=meaning)


def draw_effects(
    ax: Axes, effects: xr.DataArray, n_predictors: int, band: np.ndarray | None = None
) -> None:
    """Draw the largest effects, with a bar for each task, and their credible intervals."""
    tasks = ["effect"] if effects.ndim == 1 else plain_all(effects[effects.dims[1]].values)
    values = effects.values.reshape(len(effects), len(tasks))
    shown = np.argsort(-np.abs(values).max(axis=1), kind="stable")[:_MOST_ROWS]
    height = 0.8 / len(tasks)
    for column, task in enumerate(tasks):
        rows = np.arange(len(shown)) + height * (column + 0.5) - 0.4
        ax.barh(rows, values[shown, column], height, label=legend_label(task))
        if band is not None:
            lower, upper = band.reshape(2, *values.shape)[:, shown, column]
            ax.hlines(rows, lower, upper, color="black", linewidth=1.2)
    ax.axvline(0, color="black", linewidth=0.8)
    _name_rows(ax, effects.get_index(effects.dims[0])[shown], len(effects))
    intervals = "" if band is None else ", with 90% intervals"
    ax.set_xlabel(f"change in y for one standard deviation of the predictor{intervals}")
    ax.set_title(f"{len(effects)} of {n_predictors} predictors included")
    if len(tasks) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _name_rows(ax: Axes, names: pd.Index, n_in_all: int) -> None:
    ax.set_yticks(np.arange(len(names)), plain_all(names), fontsize="small")
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    if len(names) < n_in_all:
        ax.set_ylabel(f"the largest {len(names)} of {n_in_all}")
