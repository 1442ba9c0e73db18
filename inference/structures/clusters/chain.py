"""The Markov chain of a clustering, on the posterior that its solver scores.

A sweep redraws the clusters' labels given the levels. It then integrates the levels and the noise
out, to change the number of pieces and v1, and last draws them again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import softmax

from ....models.graphs.cluster_prior import renumbered
from ...core.metropolis import Proposal, metropolis
from ...core.slab_integral import redraw_slab
from ...kernels.choices import accepts
from .evidence import Clusters, RowProblem
from .points import Points
from .proposals import centres_log_prior, isolate_or_rejoin, relabel, split_or_merge

# A clustering's evidence is cheap, and its clusters often overlap.
_SPLITS_AND_MERGES = 8
_LONE_ROWS = 3


class RowState(NamedTuple):
    """The labels, v1, the centres, and a Cholesky factor of the noise or its deviations."""

    labels: np.ndarray
    slab_variance: float
    centres: np.ndarray
    root: np.ndarray


class RowChain:
    """The chain of a clustering. ``guide`` is a partition whose noise scales the proposals."""

    def __init__(self, problem: RowProblem, guide: np.ndarray) -> None:
        self.problem, self._points = problem, problem.measure(guide)
        self._precisions = self._points.weights[:1] / problem.weighted(np.ones((1, 1)))[0]
        misfits = self._points.costs(self._points.centres(guide)[0])[np.arange(len(guide)), guide]
        misfits[np.bincount(guide)[guide] == 1] = misfits.max()
        self._appeal = 0.9 * softmax(misfits / 2) + 0.1 / len(guide)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the rows these weights, or equal ones."""
        self.problem = replace(self.problem, weights=weights)
        self._points = Points(self._points.values, self.problem.weighted(self._precisions))

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> RowState:
        """Complete a state from its labels."""
        return self._complete(labels, self.problem.score(labels).estimates.slab_variance, rng)

    def sweep(self, state: RowState, rng: np.random.Generator) -> RowState:
        """Return the next state."""
        problem, (labels, slab, centres, root) = self.problem, state
        if labels.any():
            if problem.is_full:
                whitener = np.linalg.inv(root).T
                values, centres = problem.values @ whitener, centres @ whitener
            else:
                values, centres = problem.values / root, centres / root
            costs = problem.weighted(Points.unweighted(values).costs(centres))
            changed, log_ratio = relabel(labels, costs, problem.prior, rng)
            new, old = (
                centres_log_prior(centres / slab**0.5, np.bincount(x)) for x in (changed, labels)
            )
            labels = renumbered(changed) if accepts(log_ratio + new - old, rng) else labels

        def log_posterior(labels: np.ndarray) -> float:
            clusters = Clusters(problem, labels)
            log_prior = problem.prior.log_probability(clusters.sizes)
            return clusters.log_likelihood(np.log([slab]))[0] + log_prior

        def large(labels: np.ndarray) -> Proposal:
            return split_or_merge(labels, self._points, problem.prior, rng)

        def small(labels: np.ndarray) -> Proposal:
            most = problem.prior.max_clusters
            return isolate_or_rejoin(labels, self._points, self._appeal, most, rng)

        proposers = [*[large] * _SPLITS_AND_MERGES, *[small] * _LONE_ROWS]
        labels = metropolis(labels, proposers, log_posterior, rng)
        return self._complete(labels, slab, rng)

    def _complete(self, labels: np.ndarray, slab: float, rng: np.random.Generator) -> RowState:
        problem, clusters = self.problem, Clusters(self.problem, labels)
        slab = redraw_slab(problem.slab, slab, lambda x: clusters.log_likelihood(x)[None], rng)[0]
        squares, (n_rows, n_columns) = clusters.squares(slab), problem.values.shape
        normals = rng.normal(size=(len(clusters.sizes), n_columns))
        errors = (
            clusters.basis @ (clusters.shares(slab) ** 0.5 * normals[1:])
            + normals[0] / problem.total_weight**0.5
        )
        if problem.is_full:
            freedom = problem.noise.count + n_rows - 1 + np.arange(n_columns)
            bartlett = np.tril(rng.normal(size=squares.shape), -1) + np.diag(
                rng.chisquare(freedom) ** 0.5
            )
            root = np.linalg.cholesky(squares) @ linalg.solve_triangular(
                bartlett, np.eye(n_columns), lower=True
            )
            errors = errors @ root.T
        else:
            noise = problem.noise
            counts = noise.count + noise.pool(problem.degrees_of_freedom)
            root = np.sqrt((noise.sums + noise.pool(squares)) / rng.chisquare(counts))
            errors = errors * root
        return RowState(labels, slab, clusters.centres(slab) + errors, root)
