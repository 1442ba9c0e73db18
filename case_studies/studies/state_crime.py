"""Violent crime across the US states and the years.

This stands in for Kim and Gao's section 7.2.3, on Chicago's police districts, whose data are not at
hand. The data are `Guns` in the R package AER: the rate of violent crime in the 48 contiguous
states from 1977 to 1999. As in the paper, each rate is taken relative to its year's mean, though
here in logarithms, and there are no seasons. Two states are neighbours if no third state's centre
lies in the circle that has their centres as a diameter, which is close to sharing a border.

`product_graph` looks for regions and periods together. `graph_sparsity` looks for regions alone,
with the years as its columns, or from each state's mean. In Chicago the paper finds four periods
in 16 years. Other data cannot confirm that, so there is no verdict.
"""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import slabwise as sw

from ..public_data import r_dataset
from ..study import Report, Run


def study(run: Run) -> Report:
    """Run the study."""
    rates, centres = _read_states()
    rates = rates.iloc[:, :: run.size(1, quick=3)]
    neighbours, relative = _neighbours(centres), np.log(rates / rates.mean())
    means = relative.mean(axis=1)
    models = {
        "regions and periods": sw.models.product_graph(
            relative, neighbours, "chain", likelihood="normal"
        ),
        "regions, with the years as columns": sw.models.graph_sparsity(
            relative, neighbours, likelihood="normal"
        ),
        "regions of the states' means": sw.models.graph_sparsity(
            means, neighbours, likelihood="normal"
        ),
    }
    fits = {name: sw.fit(model) for name, model in models.items()}
    bests = {name: sw.diagnostics.best_structure(fit) for name, fit in fits.items()}
    table = pd.DataFrame(
        [_describe(best, relative) for best in bests.values()], pd.Index(bests, name="model")
    )

    figure = Figure(figsize=(14, 7), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    sw.diagnostics.plot_structure(fits["regions and periods"], ax=left)
    left.set_title(f"Log relative rates, in {left.get_title()}")
    _draw_map(right, neighbours, centres, bests["regions and periods"])

    residuals = relative - bests["regions and periods"].fitted.to_pandas()
    persistence = residuals.stack().corr(residuals.shift(axis=1).stack())
    return Report(
        {"Best structures": table},
        figure,
        "Do not read these counts as discoveries. The models take each state's years as "
        "independent, but the residuals of the first are correlated from one column to the next "
        f"by {persistence:.2f}. A lasting difference between two neighbours is thus counted once "
        "for every year, and a slow drift is cut into periods. The last model counts each state "
        "once, and takes lasting differences for noise.",
    )


def _read_states() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rates by state and year, and the states' centres, by their abbreviations."""
    names, codes = (r_dataset("datasets", name).iloc[:, 0] for name in ("state.name", "state.abb"))
    centres = r_dataset("datasets", "state.center").set_index(codes.rename("state"))
    # At these latitudes a degree of longitude is shorter than one of latitude.
    centres = centres.drop(["AK", "HI"]) * [np.cos(np.radians(39)), 1]
    rates = r_dataset("AER", "Guns").pivot(index="state", columns="year", values="violent")
    return rates.rename(dict(zip(names, codes, strict=True))).loc[centres.index], centres


def _neighbours(centres: pd.DataFrame) -> nx.Graph:
    """Return the Gabriel graph."""
    squares = cdist(centres, centres, "sqeuclidean")
    is_clear = (squares[:, None] + squares).min(axis=2) >= squares
    np.fill_diagonal(is_clear, False)
    return nx.from_pandas_adjacency(pd.DataFrame(is_clear, centres.index, centres.index))


def _describe(best: Any, relative: pd.DataFrame) -> dict[str, Any]:
    sizes = np.bincount(best["row_labels" if "row_labels" in best else "labels"])
    row: dict[str, Any] = {"regions": len(sizes), "of one state": np.sum(sizes == 1)}
    if "column_labels" in best:
        starts = relative.columns[np.diff(best.column_labels, prepend=-1) > 0]
        row["periods from"] = ", ".join(map(str, starts))
    return row


def _draw_map(ax: Axes, neighbours: nx.Graph, centres: pd.DataFrame, best: Any) -> None:
    regions, levels = best.row_labels.to_series(), best.fitted.to_pandas().mean(axis=1)
    for a, b in neighbours.edges:
        is_kept = regions[a] == regions[b]
        ends = centres.loc[[a, b]]
        ax.plot(ends["x"], ends["y"], "k" if is_kept else "0.85", linewidth=1 + 2 * is_kept)
    dots = ax.scatter(centres["x"], centres["y"], 170, levels, cmap="Oranges", zorder=3)
    for state, (x, y) in centres.iterrows():
        ax.text(x, y, state, ha="center", va="center", fontsize="xx-small")
    ax.figure.colorbar(dots, location="bottom", shrink=0.6, label="mean fitted log relative rate")
    ax.set(title="Its regions: black lines join the states of one region", aspect="equal")
    ax.set_axis_off()
