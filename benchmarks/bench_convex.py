"""Convex biclustering, beside spectral biclustering that is told the numbers of clusters."""

from functools import partial

import numpy as np
from sklearn.cluster import SpectralBiclustering
from sklearn.metrics import adjusted_rand_score

import slabwise as sw
from slabwise.case_studies.cluster_signals import Simulation, cell_labels, uneven_checkerboard

from .comparison import Comparison, Contender, Outcome


def _convex(data: Simulation) -> np.ndarray:
    fit = sw.fit(sw.models.convex_biclustering(data.Y), progressbar=False)
    best = sw.diagnostics.best_structure(fit)
    return cell_labels(best["row_labels"].values, best["column_labels"].values)


def _spectral(data: Simulation) -> np.ndarray:
    counts = len(np.unique(data.row_labels)), len(np.unique(data.column_labels))
    peer = SpectralBiclustering(counts, random_state=0).fit(data.Y)
    return cell_labels(peer.row_labels_, peer.column_labels_)


def _agreement(data: Simulation, labels: np.ndarray) -> Outcome:
    return Outcome(f"ARI {adjusted_rand_score(data.cell_labels, labels):.3f}")


_OURS = Contender("convex_biclustering", _convex, _agreement)
_PEER = Contender("SpectralBiclustering, told the counts", _spectral, _agreement)

COMPARISONS = [
    Comparison(
        "Convex biclustering, 200 × 200", partial(uneven_checkerboard, 4, 3.0, 0), _OURS, _PEER, 15
    ),
    Comparison(
        "Convex biclustering, 5,000 × 200",
        partial(uneven_checkerboard, 4, 3.0, 0, (5000, 200)),
        _OURS,
        _PEER,
        target=10,
        repeats=1,
    ),
]
