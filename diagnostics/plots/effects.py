"""One panel for each predictor's effect."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import FIT_COLOR, plain_all


def draw_effect(ax: Axes, name: str, values: pd.Index, draws: np.ndarray) -> None:
    """Draw the mean and the central 90% of draws, which run by draw, value and task."""
    means, (lower, upper) = draws.mean(axis=0), np.quantile(draws, [0.05, 0.95], axis=0)
    for task in range(draws.shape[2]):
        color = f"C{task}" if draws.shape[2] > 1 else FIT_COLOR
        if values.dtype.kind == "f":
            ax.plot(values, means[:, task], color=color)
            ax.fill_between(values, lower[:, task], upper[:, task], color=color, alpha=0.2, lw=0)
        else:
            ax.plot(means[:, task], "o", color=color)
            ax.vlines(range(len(values)), lower[:, task], upper[:, task], color=color)
            ax.set_xticks(range(len(values)), plain_all(values), rotation=45, ha="right")
    ax.set_xlabel(plain_all(pd.Index([name]))[0])
