"""Clustering and biclustering, beside scikit-learn."""

from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import slabwise as sw
from slabwise.case_studies.cluster_signals import (
    Simulation,
    blobs,
    cell_labels,
    uneven_checkerboard,
)

from .comparison import Comparison, Contender, Outcome


def _clusters(data: Simulation) -> np.ndarray:
    fit = sw.fit(sw.models.clustering(data.Y), progressbar=False)
    return sw.diagnostics.best_structure(fit).labels.values


def _mixture_by_bic(data: Simulation) -> np.ndarray:
    fits = (GaussianMixture(count, random_state=0).fit(data.Y) for count in range(1, 11))
    return min(fits, key=lambda fit: fit.bic(data.Y)).predict(data.Y)


def _blocks(data: Simulation, product: str) -> np.ndarray:
    fit = sw.fit(sw.models.biclustering(data.Y, product=product), progressbar=False)
    best = sw.diagnostics.best_structure(fit)
    return cell_labels(best.row_labels.values, best.column_labels.values)


def _agreement(data: Simulation, labels: np.ndarray) -> Outcome:
    truth = data.row_labels if len(labels) == len(data.Y) else data.cell_labels
    return Outcome(f"{len(set(labels))} groups, ARI {adjusted_rand_score(truth, labels):.3f}")


COMPARISONS = [
    Comparison(
        "Clustering, 100,000 rows by 10 columns, 5 clusters",
        partial(blobs, 100_000, 5, seed=0, n_columns=10),
        Contender("slabwise", _clusters, _agreement),
        Contender(
            "scikit-learn `GaussianMixture`, k = 1 to 10 by BIC", _mixture_by_bic, _agreement
        ),
        target=1,
        repeats=1,
    ),
    *(
        Comparison(
            f"Biclustering, 2,000×200, 64 blocks, {product.title()}",
            partial(uneven_checkerboard, 8, 3.0, seed=0, shape=(2_000, 200)),
            Contender("slabwise", partial(_blocks, product=product), _agreement),
            repeats=1,
        )
        for product in ("kronecker", "cartesian")
    ),
]
