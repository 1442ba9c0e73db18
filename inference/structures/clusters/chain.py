"""The Markov chain of a clustering, on the posterior that its solver scores.

A sweep redraws the clusters' labels given the levels. It then integrates the levels and the noise
out, to change the number of pieces, and last draws them again, and v1.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...kernels.choices import accepts
from .centre_prior import centre_squares, centres_log_prior
from .collapsed import CollapsedRows, change_clusters
from .evidence import Clusters, RowTable
from .points import Points
from .proposals import relabel, renumber, sizes_of
from .triangles import below_diagonal, cholesky, inverse_of_triangle


class RowState(NamedTuple):
    """The partition, v1, the centres, and the inverse of the noise's factor or deviations."""

    clusters: Clusters
    slab_variance: float
    centres: np.ndarray
    whitener: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        """Each row's cluster."""
        return self.clusters.labels


class RowChain:
    """The chain of a clustering. ``guide`` is a partition whose noise scales the proposals."""

    def __init__(self, problem: RowTable, guide: np.ndarray) -> None:
        self.problem, self._points = problem, problem.measure(guide)
        self._precisions = self._points.weights[:1] / problem.weighted(np.ones((1, 1)))[0]
        misfits = self._points.costs(self._points.centres(guide)[0])[np.arange(len(guide)), guide]
        misfits[np.bincount(guide)[guide] == 1] = misfits.max()
        self._appeal = 0.9 * softmax(misfits / 2) + 0.1 / len(guide)
        counts = range(1, problem.prior.max_clusters + 1)
        self._log_counts = np.array([problem.prior.log_count_term(each) for each in counts])
        self._even = replace(problem, weights=None)
        self.reweigh(problem.weights)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the rows these weights, or equal ones."""
        problem = self._even if weights is None else replace(self._even, weights=weights)
        self.problem, noise, pulls = problem, problem.noise, problem.weighted(problem.centred)
        self._points = Points(self._points.values, problem.weighted(self._precisions))
        self._row_precisions = problem.weighted(np.ones((1, pulls.shape[1])))
        if problem.is_full:
            pulls, n_variances, count = pulls @ problem.whitener, 0, problem.wishart_count
        else:
            pulls, n_variances = (
                pulls / np.sqrt(noise.sums + noise.pool(problem.total)),
                len(noise.sums),
            )
            count = noise.count + noise.pool(problem.degrees_of_freedom)[0]
        masses = np.ones(len(pulls)) if weights is None else weights
        self._rows = CollapsedRows(
            pulls, masses, n_variances, float(count), self._log_counts, problem.prior.size_weight
        )

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> RowState:
        """Complete a state from its labels."""
        slab = self.problem.score(labels).estimates.slab_variance
        return self._complete(Clusters(self.problem, labels), slab, rng)

    def sweep(self, state: RowState, rng: np.random.Generator) -> RowState:
        """Return the next state."""
        labels = self._relabelled(state, rng) if len(state.centres) > 1 else state.labels
        slab, guides = state.slab_variance, (self._points.values, self._points.weights)
        labels = change_clusters(rng, self._rows, labels, slab, *guides, self._appeal)
        is_same = state.clusters.problem is self.problem and _are_equal(labels, state.labels)
        clusters = state.clusters if is_same else Clusters(self.problem, labels)
        return self._complete(clusters, slab, rng)

    def squares(self, state: RowState) -> tuple[np.ndarray, np.ndarray]:
        """Measure the rows' residuals."""
        return self.problem.squares(state.centres.take(state.labels, 0), state.whitener)

    def _relabelled(self, state: RowState, rng: np.random.Generator) -> np.ndarray:
        problem, labels = self.problem, state.labels
        rows = Points(problem.whitened(problem.values, state.whitener), self._row_precisions)
        centres = problem.whitened(state.centres, state.whitener)
        changed, log_ratio = relabel(labels, rows.costs(centres), problem.prior.size_weight, rng)
        if _are_equal(changed, labels):
            return labels
        centres /= state.slab_variance**0.5
        new, old = (centres_log_prior(centres, sizes_of(each)) for each in (changed, labels))
        if not accepts(log_ratio + new - old, rng):
            return labels
        renumber(changed)
        return changed

    def _complete(self, clusters: Clusters, slab: float, rng: np.random.Generator) -> RowState:
        problem, squares, n_columns = self.problem, clusters.squares(slab), len(self.problem.scales)
        normals = rng.standard_normal((len(clusters.sizes), n_columns))
        errors = clusters.basis @ (np.sqrt(clusters.shares(slab)) * normals[1:])
        errors += normals[0] / problem.total_weight**0.5
        if problem.is_full:
            bartlett = rng.standard_normal(squares.shape) * below_diagonal(n_columns)
            for column in range(n_columns):
                freedom = self._rows.freedom - (n_columns - 1 - column)
                bartlett[column, column] = rng.chisquare(freedom) ** 0.5
            whitener = bartlett @ inverse_of_triangle(cholesky(squares))
            errors = errors @ inverse_of_triangle(whitener).T
        else:
            sums = problem.noise.sums + problem.noise.pool(squares)
            whitener = np.sqrt(rng.chisquare(self._rows.freedom, len(sums)) / sums)
            errors /= whitener
        centres = clusters.centres(slab) + errors
        if not problem.slab.is_fixed:
            jumps = centre_squares(problem.whitened(centres, whitener), sizes_of(clusters.labels))
            slab = (problem.slab.scale + jumps) / rng.chisquare(1 + centres[1:].size)
        return RowState(clusters, slab, centres, whitener)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first.tobytes() == second.tobytes()
