"""Propose partitions of the rows, score them exactly, and improve the best."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from ....models.cluster_noise import even_sample
from ....models.graphs.cluster_prior import all_clusterings, renumbered
from ...core.candidates import Candidate, Candidates, Score
from ...core.solver import LEAST_TRUSTED, PathPoint, Residuals, Structures
from ...core.variances import Estimates
from ...core.work import Work
from .em import follow_path
from .evidence import Clusters, RowTable
from .moves import ClusterMoves, divide, merge_down
from .points import Points
from .triangles import cholesky, inverse_of_triangle

ENUMERATE_UP_TO_ROWS = 7
# Starts are found on a sample of the rows. The search that follows uses them all.
_SAMPLE, _PATH_SAMPLE = 2_000, 500
_MOST_CENTRES_AT_FIRST = 60
_AXES_TRIED = 3
_MEASURINGS = 6
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 30_000_000
_LEAST_BUDGET, _MOST_BUDGET = 24, 240


@dataclass(frozen=True, eq=False)
class Clusterings(Structures):
    """The partitions of a table's rows."""

    problem: RowTable

    @property
    def nothing(self) -> np.ndarray:
        """One cluster."""
        return np.zeros(len(self.problem.values), np.int64)

    def score(self, labels: np.ndarray) -> Score:
        """Score a partition exactly."""
        return self.problem.score(labels)

    def path(self, work: Work) -> Iterator[PathPoint]:
        """Follow the paper's EM on a sample of the rows."""
        work.report("EM path")
        few = _Sample(self.problem, _PATH_SAMPLE)
        values = few.problem.values
        start = divide(Points.unweighted(values), self._n_centres)
        for point in follow_path(values, self.problem.noise, (start,), self.spike_variances):
            yield point._replace(labels=few.extend(point.labels))

    def everything(self) -> Iterable[np.ndarray] | None:
        """Return all partitions of few rows."""
        n_rows, most = len(self.problem.values), self.problem.prior.max_clusters
        return all_clusterings(n_rows, most) if n_rows <= ENUMERATE_UP_TO_ROWS else None

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from the path's best, and from the best of each family of k-means starts."""
        work.report("Merging centres")
        budget = int(np.clip(_SEARCH_WORK / self.problem.values.size, _LEAST_BUDGET, _MOST_BUDGET))
        starts, sample = [candidates.best], _Sample(self.problem, _SAMPLE)
        nothing = candidates.visit(self.nothing, "no structure")
        for family in _families(sample.problem, self._n_centres):
            found = candidates.visit_all(map(sample.extend, family), "k-means", work)
            # One cluster is the best of a family until a start is right enough to be climbed from.
            structured = (each for each in found if each is not nothing)
            starts.append(max(structured, key=lambda each: each.log_posterior, default=nothing))
        return [candidates.best] if budget < _MOST_BUDGET else starts, budget

    def around(self, candidate: Candidate) -> ClusterMoves:
        """Return the neighbourhood of a candidate."""
        problem, labels = self.problem, candidate.labels
        return _PolishedMoves(problem.measure(labels), labels, problem.prior, problem)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Weigh the rows."""
        return replace(self, problem=replace(self.problem, weights=weights))

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of a scored partition."""
        problem, whitener = self.problem, estimates.noise_variances**-0.5
        if problem.is_full:
            scatter = Clusters(problem, labels).squares(estimates.slab_variance)
            whitener = inverse_of_triangle(cholesky(scatter / problem.wishart_count))
        return Residuals(*problem.squares(estimates.levels[labels], whitener), labels)

    @property
    def _n_centres(self) -> int:
        return min(self.problem.prior.max_clusters, _MOST_CENTRES_AT_FIRST)


def polish(problem: RowTable, labels: np.ndarray) -> np.ndarray:
    """Move the rows and measure the noise in turn, until neither changes."""
    for _ in range(_MEASURINGS):
        last, labels = labels, problem.measure(labels).settle(labels, problem.prior.size_weight, 3)
        if np.array_equal(last, labels):
            break
    return labels


class _Sample:
    """Some of the rows, without outliers, in an order that does not depend on the user's."""

    def __init__(self, whole: RowTable, size: int) -> None:
        trusted = np.arange(len(whole.values))
        if whole.weights is not None:
            trusted = trusted[whole.weights >= LEAST_TRUSTED * np.median(whole.weights)]
        self._whole, self._rows = whole, trusted[even_sample(whole.values[trusted], size)]
        self.problem = replace(whole, values=whole.centred[self._rows], weights=None)

    def extend(self, labels: np.ndarray) -> np.ndarray:
        """Give every other row the label of its nearest centre."""
        known = np.full(len(self._whole.values), -1)
        known[self._rows] = labels
        if len(labels) == len(known) or not labels.any():
            return renumbered(known.clip(0))
        return self._whole.measure(known).settle(known, self._whole.prior.size_weight, rounds=1)


def _families(problem: RowTable, n_centres: int) -> Iterator[list[np.ndarray]]:
    """Yield lists of starts. Each looks at the rows through another guess at the noise."""
    whole = problem.measure(np.zeros(len(problem.values), np.int64))
    views = [Points.unweighted(problem.values), whole][: 1 + problem.is_full]
    for points in views:
        rungs = merge_down(divide(points, n_centres), problem.measure)
        yield [polish(problem, labels) for labels in rungs]
    if n_centres > 1:
        axes = problem.values
        if problem.is_full:
            # A mixture shows in its fourth moments once its covariance is the identity.
            radii = (whole.values**2).sum(axis=1, keepdims=True)
            turn = np.linalg.eigh(whole.values.T @ (radii * whole.values))[1]
            axes = np.hstack([axes, whole.values @ turn])
        yield [polish(problem, labels) for labels in _clearest_cuts(axes)]


def _clearest_cuts(axes: np.ndarray) -> Iterator[np.ndarray]:
    """Cut in two along each of the columns that look most like two normal groups."""
    ordered = np.sort(axes - axes.mean(axis=0), axis=0)
    below = np.arange(1, len(axes))[:, None] / len(axes)
    between = ordered.cumsum(axis=0)[:-1] ** 2 / (len(axes) * below * (1 - below))
    left = 1 - between / ((ordered**2).sum(axis=0) + 1e-300)
    gains = below * np.log(below) + (1 - below) * np.log1p(-below) - np.log(left.clip(1e-12)) / 2
    for column in np.argsort(-gains.max(axis=0), kind="stable")[:_AXES_TRIED]:
        threshold = np.sort(axes[:, column])[gains[:, column].argmax()]
        yield renumbered((axes[:, column] > threshold).astype(np.int64))


@dataclass(frozen=True, eq=False)
class _PolishedMoves(ClusterMoves):
    problem: RowTable

    def leaps(self) -> Iterator[np.ndarray]:
        return (polish(self.problem, labels) for labels in chain([self.labels], super().leaps()))
