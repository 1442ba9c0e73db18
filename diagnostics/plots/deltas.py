"""What each value of δ costs in prediction."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .style import ACCENT_COLOR, DATA_COLOR, FIT_COLOR


def draw_deltas(ax: Axes, table: pd.DataFrame, chosen: float, tolerance: float) -> None:
    """Draw the increase in MSE at each δ, with the size of its model beside it."""
    table = table.sort_index()
    places, increases = np.arange(len(table)), table["increase"].to_numpy()
    ax.plot(places, increases, "o-", color=FIT_COLOR, label="best model, with its size")
    for place, increase, size in zip(places, increases, table["size"], strict=True):
        ax.annotate(
            str(size), (place, increase), xytext=(0, 10), textcoords="offset points", ha="center"
        )
    at = table.index.get_loc(chosen)
    ax.plot(at, increases[at], "o", color=ACCENT_COLOR, markersize=10, label="chosen")
    ax.axhline(tolerance, color=DATA_COLOR, linestyle="--", label="tolerance")
    ax.set_xticks(places, [f"{delta:.3g}" for delta in table.index])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(y=0.15)
    ax.set(xlabel="delta", ylabel="increase in expected MSE over model averaging")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
