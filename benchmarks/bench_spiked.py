"""Sweeps of the spiked Laplacian sampler, beside eigendecompositions of the same graphs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import slabwise as sw
from slabwise.case_studies.spiked_graphs import Networks, population
from slabwise.inference.spiked import SpikedLaplacianStep

from .comparison import Comparison, Contender, Outcome


class Chain(NamedTuple):
    """A started chain, its Laplacians, and how often each side repeats its work."""

    step: SpikedLaplacianStep
    laplacians: np.ndarray
    n_sweeps: int
    n_decompositions: int


def _chain(n_graphs: int, n_sweeps: int, n_decompositions: int) -> Chain:
    model = sw.models.spiked_laplacian(population(0, n_graphs, 128, noise=0.5).adjacency)
    step = SpikedLaplacianStep(model=model, rng=0)
    step.start({"theta": np.ones(n_graphs), "group": np.zeros(n_graphs)})
    return Chain(step, model["laplacian"].get_value(), n_sweeps, n_decompositions)


def _sweep(chain: Chain) -> None:
    for _ in range(chain.n_sweeps):
        chain.step.draw()


def _decompose(chain: Chain) -> None:
    for _ in range(chain.n_decompositions):
        for laplacian in chain.laplacians:
            np.linalg.eigh(laplacian)


def _fit(data: Networks) -> np.ndarray:
    fit = sw.fit(sw.models.spiked_laplacian(data.adjacency), progressbar=False)
    return sw.diagnostics.best_structure(fit)["labels"].values


def _spectral(data: Networks) -> list[np.ndarray]:
    from sklearn.cluster import spectral_clustering

    return [spectral_clustering(each, n_clusters=6, random_state=0) for each in data.adjacency]


def _nmi(data: Networks, labels: Any) -> Outcome:
    from sklearn.metrics import normalized_mutual_info_score

    scores = [normalized_mutual_info_score(*pair) for pair in zip(labels, data.labels, strict=True)]
    return Outcome(f"NMI {np.mean(scores):.2f}")


_SWEEPS = Contender("slabwise", _sweep, lambda chain, _: Outcome(work=chain.n_sweeps))
_EIGH = Contender("NumPy eigh", _decompose, lambda chain, _: Outcome(work=chain.n_decompositions))

COMPARISONS = [
    Comparison(
        "Spiked Laplacian sweep, 1 graph of 128 nodes",
        partial(_chain, 1, 200, 200),
        _SWEEPS,
        _EIGH,
        target=10,
    ),
    Comparison(
        "Spiked Laplacian sweep, 1,329 graphs of 128 nodes",
        partial(_chain, 1329, 10, 1),
        _SWEEPS,
        _EIGH,
        target=0.15,
        repeats=2,
    ),
    Comparison(
        "Spiked Laplacian fit, 50 graphs of 300 nodes",
        partial(population, 0),
        Contender("slabwise", _fit, _nmi),
        Contender("scikit-learn spectral_clustering, told κ", _spectral, _nmi),
        repeats=2,
    ),
]
