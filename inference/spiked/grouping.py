"""Search over the groupings of the graphs."""

from functools import partial

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

from ...models.graphs.cluster_prior import renumbered
from ..core.work import Work
from .em import Estimate, run_em
from .problem import LaplacianProblem
from .spectra import Spectra

_CUTS_AT_A_TIME = 3
_REASSIGNMENTS = 10


def search_groupings(problem: LaplacianProblem, work: Work) -> list[Estimate]:
    """Fit ever finer cuts of a tree of the graphs until they stop helping. The best comes first."""
    cuts, estimates = _tree_cuts(problem), list[Estimate]()
    while cuts:
        work.report(f"Fitting {len(estimates) + 1} or more groups")
        batch, cuts = cuts[:_CUTS_AT_A_TIME], cuts[_CUTS_AT_A_TIME:]
        estimates += work.map(partial(_fit_and_reassign, problem), batch)
        if np.argmax([each.log_posterior for each in estimates]) < len(estimates) - _CUTS_AT_A_TIME:
            break
    distinct = {each.state.group.tobytes(): each for each in estimates}
    return sorted(distinct.values(), key=lambda each: -each.log_posterior)


def _tree_cuts(problem: LaplacianProblem) -> list[np.ndarray]:
    """Cluster the graphs by Ward's method, into one group, two, and so on.

    They are compared by the angle between their departures from the root degrees, so that stronger
    and weaker versions of one pattern are close.
    """
    if problem.n_atoms == 1:
        return [np.zeros(problem.n_graphs, np.int64)]
    upper = np.triu_indices(problem.n_nodes, 1)
    baseline = np.outer(problem.root_degree, problem.root_degree)[upper]
    entries = np.array([laplacian[upper] + baseline for laplacian in problem.laplacians])
    entries /= np.maximum(np.linalg.norm(entries, axis=1, keepdims=True), 1e-12)
    distances = np.sqrt(np.maximum(2 - 2 * entries @ entries.T, 0))
    tree = linkage(squareform(distances, checks=False), "ward")
    counts = range(1, min(problem.n_atoms, problem.n_graphs - 1) + 1)
    cuts = [renumbered(cut) for cut in cut_tree(tree, list(counts)).T]
    return [*cuts, np.arange(problem.n_graphs)][: problem.n_atoms]


def _fit_and_reassign(problem: LaplacianProblem, group: np.ndarray) -> Estimate:
    """Alternate EM with moving each graph to the eigenmatrix that suits it best."""
    estimate, everyone = run_em(problem, group), np.arange(problem.n_graphs)
    for _ in range(_REASSIGNMENTS if group.any() else 0):
        state, scores = estimate.state, []
        diagonals = state.mean_diagonals()
        for frame, fit in zip(state.dictionary, estimate.fits, strict=False):
            quotients = problem.quotients(diagonals, everyone, frame[:, : fit.width])
            spectra = Spectra(problem, state.scales, state.gaps[:, 0], quotients)
            scores.append(spectra.log_evidence + np.log(len(fit.members)))
        group = renumbered(np.argmax(scores, axis=0))
        if np.array_equal(group, state.group):
            break
        moved = run_em(problem, group)
        if moved.log_posterior <= estimate.log_posterior:
            break
        estimate = moved
    return estimate
