"""One checkerboard under five base graphs, and beside other ways to bicluster.

Kim and Gao, sections 7.1.5 and 7.1.6. A matrix of 12 columns has 6 × 6 blocks of equal size, whose
levels rise by 2 from each to the next, with noise of deviation 1. There are 10 replicates at 24, 72
and 144 rows. The paper gives only curves, so the verdict compares the order of the errors: it has
the Kronecker product first, the Cartesian second, row clustering third, and the other two last.
The errors are compared on the same data, so a gap too small to matter can still count.

Row clustering has the paper's spherical noise, and is repeated with the default full covariance.
Of the paper's three competitors, COBRA is `convex_biclustering`. The other two minimise the squares
within blocks, and k-means on each side, told that there are six clusters, stands in for them.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.cluster import KMeans

import slabwise as sw

from ..cluster_signals import cell_labels, checkerboard
from ..study import Report, Run, verdict
from ._replicates import (
    Scores,
    adjusted_rand,
    group_means,
    mean_squared_error,
    over_seeds,
    replicate,
)

MODELS = {
    "Kronecker product": lambda Y: sw.models.biclustering(Y, likelihood="normal"),
    "Cartesian product": lambda Y: sw.models.biclustering(
        Y, product="cartesian", likelihood="normal"
    ),
    "row clustering": lambda Y: sw.models.clustering(Y, noise="spherical", likelihood="normal"),
    "grid": lambda Y: sw.models.image_segments(Y, likelihood="normal"),
    "clustering the cells": lambda Y: sw.models.clustering(Y.reshape(-1, 1), likelihood="normal"),
    "row clustering, full covariance": lambda Y: sw.models.clustering(Y, likelihood="normal"),
    "convex biclustering": lambda Y: sw.models.convex_biclustering(Y),
}
K_MEANS, TRUE_BLOCKS = "k-means on each side", "means of the true blocks"
PRODUCTS = list(MODELS)[:2]
PAPER_PLACES = dict(zip(MODELS, (1, 2, 3, 4, 4), strict=False))


def score(method: str, rows: int, seed: int) -> Scores:
    """Score one method on one matrix."""
    data = checkerboard(rows, seed)
    if method == TRUE_BLOCKS:
        return {"MSE": mean_squared_error(group_means(data.Y, data.cell_labels), data.mean)}
    if method == K_MEANS:
        sides = (KMeans(6, n_init=10, random_state=0).fit_predict(Y) for Y in (data.Y, data.Y.T))
        return {"MSE": mean_squared_error(group_means(data.Y, cell_labels(*sides)), data.mean)}
    best = _best(method, data.Y)
    scores = {"MSE": mean_squared_error(best.fitted.values.ravel(), data.mean.ravel())}
    if method in PRODUCTS:
        scores["ARI of the rows"] = adjusted_rand(best.row_labels, data.row_labels)
        scores["ARI of the columns"] = adjusted_rand(best.column_labels, data.column_labels)
    return scores


def score_noise(method: str, seed: int) -> Scores:
    """Tell whether the checkerboard's noise alone is left as one block."""
    data = checkerboard(72, seed)
    best = _best(method, data.Y - data.mean)
    return {"pure noise gives 1 × 1": not (best.row_labels.any() or best.column_labels.any())}


def study(run: Run) -> Report:
    """Run the study."""
    sizes, seeds = run.size(((24, 72, 144), range(10)), quick=((72,), range(1)))
    scores = replicate(run, score, method=[*MODELS, K_MEANS, TRUE_BLOCKS], rows=sizes, seed=seeds)
    errors = over_seeds(scores).mean()["MSE"].unstack("rows", sort=False)
    table = errors.rename(columns="MSE, {} rows".format)
    table["paper's place"] = pd.Series(PAPER_PLACES).map({1: "1", 2: "2", 3: "3", 4: "4 or 5"})
    table["verdict"] = _compare_order(scores["MSE"].groupby(["method", "seed"]).mean().unstack())
    blocks = over_seeds(scores).mean().xs(72, level="rows").loc[PRODUCTS].drop(columns="MSE")
    noise = over_seeds(replicate(run, score_noise, method=PRODUCTS, seed=seeds)).mean()
    at_72 = errors[72]
    return Report(
        {"Error of the fitted values": table, "The blocks, at 72 rows": blocks.join(noise)},
        _figure(errors),
        f"At 72 rows the Kronecker fit's MSE is {at_72.iloc[0] / at_72[TRUE_BLOCKS]:.2f} times "
        "that of the true blocks' means. The data themselves have an MSE of 1, so a method above "
        "that has merged true levels. Row clustering with a full covariance has "
        f"{at_72['row clustering, full covariance']:.3g}: the six centres lie evenly along one "
        "line, which one long cluster can also explain.",
    )


def _best(method: str, Y: np.ndarray) -> Any:
    return sw.diagnostics.best_structure(sw.fit(MODELS[method](Y)))


def _compare_order(errors: pd.DataFrame) -> pd.Series:
    """Name the methods that the paper puts behind each one, and that are not behind it here."""
    told = {}
    for method, place in PAPER_PLACES.items():
        gaps = errors.loc[[other for other, at in PAPER_PLACES.items() if at > place]]
        gaps = gaps.sub(errors.loc[method])
        words = {
            other: verdict(gap.mean(), 0, np.nan_to_num(gap.sem()))
            for other, gap in gaps.iterrows()
        }
        unlike = [
            f"{'on a par with' if word == 'on a par' else 'worse than'} the {other}"
            for other, word in words.items()
            if word != "better"
        ]
        told[method] = ", ".join(unlike) or "as in the paper"
    return pd.Series(told)


def _figure(errors: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    fit = sw.fit(sw.models.biclustering(checkerboard(72, seed=0).Y, likelihood="normal"))
    sw.diagnostics.plot_structure(fit, ax=left)
    left.set_title(f"One matrix, and its {left.get_title()}")
    errors.plot.barh(ax=right, logx=True, width=0.8)
    right.invert_yaxis()
    right.set(title="Error of each method", xlabel="mean squared error", ylabel="")
    return figure
