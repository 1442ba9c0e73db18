"""Biclustering gene expression, where each sample's tissue is known."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ._replicates import adjusted_rand

Setting = tuple[str, tuple[int, int]]


def bicluster(
    samples: pd.DataFrame, tissues: np.ndarray, settings: list[Setting]
) -> tuple[pd.DataFrame, Figure]:
    """Fit each product with its limits on the numbers of clusters, and draw the last fit."""
    samples, rows = samples.rename_axis(index="specimen", columns="gene"), {}
    for product, limits in settings:
        with warnings.catch_warnings():
            # The table shows the limits beside the sizes.
            warnings.filterwarnings("ignore", ".*which is max_clusters")
            fit = sw.fit(
                sw.models.biclustering(
                    samples, product=product, max_clusters=limits, likelihood="normal"
                )
            )
        setting = product.title(), "{} × {}".format(*limits)
        rows[setting] = describe_clusters(fit, tissues)
    index = pd.MultiIndex.from_tuples(rows, names=["product", "limits"])
    figure = draw_tissues(fit, tissues, "{} product, limited to {}".format(*setting))
    return pd.DataFrame(rows.values(), index), figure


def describe_clusters(fit: Any, tissues: np.ndarray) -> dict[str, float]:
    """Count the clusters, and compare those of the samples with the tissues."""
    best = sw.diagnostics.best_structure(fit)
    members = pd.crosstab(best.row_labels.values, tissues)
    return {
        "sample clusters": len(members),
        "gene clusters": int(best.column_labels.max()) + 1,
        "samples astray": len(tissues) - members.max(axis=1).sum(),
        "ARI": adjusted_rand(best.row_labels, tissues),
    }


def draw_tissues(fit: Any, tissues: np.ndarray, title: str) -> Figure:
    """Draw the blocks, and the tissues in each cluster of samples."""
    figure = Figure(figsize=(13, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 1])
    sw.diagnostics.plot_structure(fit, ax=left)
    left.set_title(f"{title}: {left.get_title()}")
    members = pd.crosstab(sw.diagnostics.best_structure(fit).row_labels.values, tissues)
    members.plot.barh(ax=right, stacked=True, width=0.8)
    right.invert_yaxis()
    right.set(title="The tissues in each cluster", xlabel="samples", ylabel="cluster, from the top")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
