"""Sweeps of the spiked Laplacian sampler, beside eigendecompositions of the same graphs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import slabwise as sw
from slabwise.case_studies.sparse_graphs import by_leiden, planted
from slabwise.case_studies.spiked_graphs import Networks, population
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.spiked.em import run_em
from slabwise.inference.spiked.frame_proposal import FrameProposals
from slabwise.inference.spiked.problem import LaplacianProblem, SpikedDraw
from slabwise.inference.spiked.reading import read_problem
from slabwise.inference.spiked.step import start_from
from slabwise.inference.spiked.sweep import sweep

from .comparison import Comparison, Contender, Outcome


class Chain(NamedTuple):
    """A started chain, and how often each side repeats its work."""

    problem: LaplacianProblem
    state: SpikedDraw
    n_sweeps: int
    n_decompositions: int


def _chain(n_graphs: int, n_sweeps: int, n_decompositions: int) -> Chain:
    truth = population(0, n_graphs, 128, noise=0.5)
    problem = read_problem(ModelReader(sw.models.spiked_laplacian(truth.adjacency)))
    # The search for the groups is no part of a sweep, so the chain starts from the true ones.
    estimate = run_em(problem, np.unique(truth.group, return_inverse=True)[1])
    return Chain(problem, start_from(problem, estimate), n_sweeps, n_decompositions)


def _sweep(chain: Chain) -> None:
    proposals = FrameProposals(chain.problem, chain.state.mean_diagonals())
    rng = np.random.default_rng(0)
    for _ in range(chain.n_sweeps):
        sweep(chain.problem, chain.state, proposals, rng)


def _decompose(chain: Chain) -> None:
    for _ in range(chain.n_decompositions):
        for laplacian in chain.problem.laplacians:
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


def _communities(data: Any) -> np.ndarray:
    fit = sw.fit(sw.models.spiked_laplacian(data.adjacency), progressbar=False)
    return sw.diagnostics.best_structure(fit).labels.values[0]


def _found(data: Any, labels: np.ndarray) -> Outcome:
    agreement = sw.diagnostics.compare_partitions(labels, data.labels)["adjusted_rand"]
    return Outcome(f"{labels.max() + 1} communities, ARI {agreement:.3f}")


def _sample_sparse(data: Any) -> Any:
    return sw.sample(sw.models.spiked_laplacian(data.adjacency), cores=1, random_seed=0, quiet=True)


def _least_ess(data: Any, draws: Any) -> Outcome:
    table = sw.diagnostics.check(draws).table
    return Outcome(f"least ESS {table.ess.min():.0f}, R-hat {table.r_hat.max():.3f}")


COMPARISONS = [
    Comparison(
        "Sparse network, 50,000 nodes in 30 communities",
        partial(planted, 50_000, 30, 12, 0.25, 0),
        Contender("slabwise", _communities, _found),
        Contender("leidenalg", lambda data: by_leiden(data.adjacency), _found),
        target=5,
        repeats=1,
    ),
    Comparison(
        "Sparse network, default draws of 2,000 nodes",
        partial(planted, 2_000, 5, 8, 0.25, 0),
        Contender("slabwise", _sample_sparse, _least_ess),
        repeats=0,
    ),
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
