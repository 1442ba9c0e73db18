"""The score along a solver's path."""

import xarray as xr
from matplotlib.axes import Axes

from .style import ACCENT_COLOR, FIT_COLOR


def draw_path(ax: Axes, path: xr.Dataset, candidates: xr.Dataset, size_noun: str) -> None:
    """Draw how far each structure on the path falls short of the best, with its size beside it."""
    (parameter,) = path["candidate"].dims
    ranks, places = path["candidate"].values, path[parameter].values
    scores = candidates["log_evidence"].values + candidates["log_prior"].values
    shortfalls, sizes = scores[ranks] - scores[0], candidates["size"].values
    ax.plot(
        places, shortfalls, "o-", color=FIT_COLOR, label=f"the path, with its number of {size_noun}"
    )
    for place, shortfall, size in zip(places, shortfalls, sizes[ranks], strict=True):
        ax.annotate(
            str(size), (place, shortfall), xytext=(0, 7), textcoords="offset points", ha="center"
        )
    ax.axhline(
        0, color=ACCENT_COLOR, linestyle="--", label=f"the best found ({size_noun}: {sizes[0]})"
    )
    if not len(places):
        note = "No path was scored. On large data, ask for it with fit(model, refine=False)."
        ax.text(0.5, 0.5, note, transform=ax.transAxes, ha="center")
    ax.set_yscale("symlog", linthresh=10)
    ax.set_ylim(1.5 * shortfalls.min(initial=-10), 3)
    ax.set(xscale="log" if len(places) else "linear", xlabel=str(parameter).replace("_", " "))
    ax.set_ylabel("log posterior, relative to the best")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
