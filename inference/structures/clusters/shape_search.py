"""Search the partitions whose clusters have shapes of their own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import gammaln, softmax

from ....models.graphs.cluster_prior import renumbered
from ....models.skews import STRAIGHT
from ...core.candidates import Candidate, Candidates, Score, most_probable
from ...core.search import search
from ...core.work import Work
from .moves import divide, merged, single_moves
from .points import Points
from .shape_evidence import ShapeEvidence, ShapeFit
from .shapes import Moments, Straight, log_gamma

_SOFT_ROUNDS, _HARD_ROUNDS = 12, 6
_ROUNDS_ON_A_RUNG = 3
_MERGES_TRIED, _SPLITS_TRIED, _DISSOLVED = 3, 3, 2
_RIVALS = 24
_FIRST_CLUSTERS = 12


class ShapeSearch:
    """Scores each partition from the fit of the one that led to it."""

    def __init__(self, evidence: ShapeEvidence, work: Work) -> None:
        self.evidence, self.work, self.candidates = evidence, work, Candidates(self._score)
        self.start: ShapeFit

    def _score(self, labels: np.ndarray) -> Score:
        return self.evidence.score(labels, self.start)

    def visit(self, labels: np.ndarray, start: ShapeFit | None = None) -> Candidate:
        """Score a partition from a fit near it, or else from straight columns."""
        straight = np.full(len(self.evidence.problem.sums), STRAIGHT)
        self.start = start or self.evidence.first_guess(labels, straight)
        return self.candidates.visit(labels, "own shapes")

    def run(self, known: Iterable[np.ndarray]) -> bool:
        """Merge down from the ``known`` partitions and from k-means, and climb from the best."""
        problem = self.evidence.problem
        whole = self.visit(np.zeros(len(problem.rows.values), np.int64))
        values = problem.straighten(whole.score.estimates.skews).values
        count = min(problem.rows.prior.max_clusters, _FIRST_CLUSTERS)
        fine = divide(Points.unweighted(values / values.std(axis=0).clip(1e-12)), count)
        starts = [whole, *(self._merge_down(labels) for labels in (*known, fine))]
        return search(self.candidates, self.around, starts, _RIVALS, self.work)

    def extend(self, fit: ShapeFit, settles: bool) -> None:
        """Give every row to the clusters of a fit to some of them, and perhaps settle those."""
        squares = self.evidence.problem.straighten(fit.skews).all_squares(
            fit.centres, fit.precisions
        )
        peaks = np.linalg.slogdet(fit.precisions)[1][:, None] / 2
        labels = (peaks + self.evidence.log_densities(fit.tail, squares)).argmax(axis=0)
        weights = self.evidence.weights(fit.tail, squares[labels, np.arange(len(labels))])
        labels, fit = renumbered(labels), fit._replace(weights=weights)
        if settles:
            first = self.visit(labels, fit)
            self.visit(self.around(first).settled(first.labels, 0), first.score.estimates)
        else:
            self.candidates.visit(labels, "own shapes", self.evidence.score(labels, fit, rounds=1))

    def around(self, candidate: Candidate) -> "ShapeMoves":
        """Return the neighbourhood of a candidate."""
        self.start = candidate.score.estimates
        return ShapeMoves(self.evidence, candidate.labels, self.start)

    def _merge_down(self, labels: np.ndarray) -> Candidate:
        rungs = [self.visit(labels)]
        labels, fit = self.around(rungs[0]).settled(labels), rungs[0].score.estimates
        while labels.any():
            self.work.report(f"Merging clusters with their own shapes: {labels.max() + 1}")
            rungs.append(self.visit(labels, fit))
            near, fit = self.around(rungs[-1]), rungs[-1].score.estimates
            labels = near.settled(next(near.merges()))
        return most_probable(rungs)


@dataclass(frozen=True, eq=False)
class ShapeMoves:
    """The partitions near one, most promising first, under its skews and its common covariance."""

    evidence: ShapeEvidence
    labels: np.ndarray
    fit: ShapeFit

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield large changes, each settled."""
        yield self.settled(self.labels, 0)
        yield from map(self.settled, islice(self.merges(), _MERGES_TRIED))
        yield from map(self.settled, islice(self._splits(), _SPLITS_TRIED))
        yield self.settled(self.labels)
        sizes = self._moments.sizes
        for cluster in np.argsort(sizes, kind="stable")[: _DISSOLVED * (len(sizes) > 2)]:
            heights = self.heights.copy()
            heights[cluster] = -np.inf
            yield self.settled(renumbered(heights.argmax(axis=0)))

    def steps(self) -> Iterator[np.ndarray]:
        """Yield moves of one row."""
        return single_moves(self.labels, self.heights.T)

    def merges(self) -> Iterator[np.ndarray]:
        """Yield every merger of two clusters."""
        sizes, masses, means, scatters = self._moments
        a, b = np.triu_indices(len(sizes), 1)
        gaps, ties = means[a] - means[b], 1 / (1 / masses[a] + 1 / masses[b])
        joined = scatters[a] + scatters[b] + ties[:, None, None] * gaps[:, None] * gaps[..., None]
        alone = self._worths(sizes, scatters)
        gains = self._worths(sizes[a] + sizes[b], joined) - alone[a] - alone[b]
        # Per row, or a small cluster would always join a large one before two large ones merge.
        for pair in np.argsort(-gains / (sizes[a] + sizes[b]) ** 0.5, kind="stable"):
            yield merged(self.labels, a[pair], b[pair])

    def settled(self, labels: np.ndarray, soft_rounds: int = _SOFT_ROUNDS) -> np.ndarray:
        """Run EM with shared memberships, and then with whole ones."""
        return self._settled(self._rows, self.fit.weights, labels, soft_rounds)

    @cached_property
    def _rows(self) -> Straight:
        return self.evidence.problem.straighten(self.fit.skews)

    @cached_property
    def _moments(self) -> Moments:
        return Moments.of(self._rows, self.fit.weights, self.labels)

    @cached_property
    def heights(self) -> np.ndarray:
        """How well each cluster predicts each row."""
        shares = np.eye(self.labels.max() + 1)[:, self.labels]
        return self._appeal(self._rows, shares, self.fit.weights)[0]

    @property
    def _freedom(self) -> float:
        return float(self.evidence.problem.freedoms[self.fit.shape])

    def _worths(self, sizes: np.ndarray, scatters: np.ndarray) -> np.ndarray:
        """Forecast each cluster's term of the log posterior."""
        nu, size = self._freedom, len(self.fit.common)
        counts, prior = nu + sizes - 1, nu * self.fit.common
        spreads = counts * np.linalg.slogdet(prior + scatters)[1] + size * np.log(sizes)
        pull = self.evidence.problem.rows.prior.size_weight * gammaln(sizes + 1)
        return log_gamma(size, counts / 2) - spreads / 2 + pull

    def _splits(self) -> Iterator[np.ndarray]:
        found, count = [], len(self._moments.sizes)
        wholes = self._worths(self._moments.sizes, self._moments.scatters)
        for cluster in range(count * (count < self.evidence.problem.rows.prior.max_clusters)):
            items = np.flatnonzero(self.labels == cluster)
            rows, weights = self._rows.take(items), self.fit.weights[items]
            halves = (
                self._settled(rows, weights, side.astype(np.int64), _SOFT_ROUNDS)
                for side in _cuts(
                    rows.values - self.fit.centres[cluster], weights, self.fit.precisions[cluster]
                )
                if 0 < side.sum() < len(side)
            )
            for half in {each.tobytes(): each for each in halves if each.any()}.values():
                parts = Moments.of(rows, weights, half)
                gain = self._worths(parts.sizes, parts.scatters).sum() - wholes[cluster]
                found.append((gain, items[half > 0]))
        for _, leaving in sorted(found, key=lambda pair: -pair[0]):
            labels = self.labels.copy()
            labels[leaving] = count
            yield labels

    def _settled(
        self, rows: Straight, weights: np.ndarray, labels: np.ndarray, soft_rounds: int
    ) -> np.ndarray:
        shares = np.eye(labels.max() + 1)[:, labels]
        for turn in range(soft_rounds + _HARD_ROUNDS):
            heights, weights = self._appeal(rows, shares, weights)
            last, labels = labels, heights.argmax(axis=0)
            if (last == labels).all() and turn > 1:
                break
            is_soft = turn < soft_rounds
            shares = softmax(heights, axis=0) if is_soft else np.eye(len(heights))[:, labels]
            is_used = shares.sum(axis=1) > 0.5
            shares, weights = shares[is_used], weights[is_used]
        return renumbered(labels)

    def _appeal(
        self, rows: Straight, shares: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how well each cluster, without the row, predicts each row. Also their weights."""
        pulls, sizes, size = shares * weights, shares.sum(axis=1), len(self.fit.common)
        masses, counts = pulls.sum(axis=1), self._freedom + sizes - 1
        means = pulls @ rows.values / masses[:, None]
        gaps = rows.values - means[:, None]
        scatters = (gaps.transpose(0, 2, 1) * pulls[:, None]) @ gaps
        scatters += self._freedom * self.fit.common + (pulls @ rows.blur)[:, None] * np.eye(size)
        precisions = np.linalg.inv(scatters) * counts[:, None, None]
        squares = rows.all_squares(means, precisions)
        weights = self.evidence.weights(self.fit.tail, squares + size / masses[:, None])
        # A row that helped to shape a cluster fits it too well, and one that did not too badly.
        leverages = (weights * (squares / counts[:, None] + 1 / masses[:, None])).clip(0, 0.9)
        squares *= 1 + (shares - 0.5) * leverages / (1 - shares * leverages / 2)
        doubts = size * (size + 1) / (4 * counts) + size / (2 * masses.clip(1))
        pull = self.evidence.problem.rows.prior.size_weight * np.log(sizes)
        peaks = np.linalg.slogdet(precisions)[1] / 2 + pull - doubts
        return peaks[:, None] + self.evidence.log_densities(self.fit.tail, squares), weights


def _cuts(gaps: np.ndarray, weights: np.ndarray, precision: np.ndarray) -> Iterator[np.ndarray]:
    """Halve a cluster across its longest axis and its flattest, and part its core from its rim."""
    white = gaps @ np.linalg.cholesky(precision)
    radii = (white**2).sum(axis=1)
    yield gaps @ np.linalg.eigh(gaps.T @ (weights[:, None] * gaps))[1][:, -1] > 0
    # Two groups show in the fourth moments, once their covariance is the identity.
    turn = np.linalg.eigh(white.T @ ((weights**2 * radii)[:, None] * white))[1]
    yield white @ turn[:, 0] > 0
    yield white @ (weights**1.5 * radii @ white) > 0
    yield radii > np.quantile(radii, 0.75)
