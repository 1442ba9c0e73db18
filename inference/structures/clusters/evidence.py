"""The clustering model as plain arrays, and the evidence of a partition (eq. 45, corrected)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import multigammaln

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior, centre_laplacian
from ....models.graphs.contraction import totals_by_label
from ...core.candidates import Score
from ...core.priors import NoisePrior, SlabPrior
from ...core.slab_integral import over_slab
from ...core.variances import Estimates
from .points import Points
from .triangles import cholesky, inverse_of_triangle

# A cluster of outliers alone weighs next to nothing, and would swamp the others' eigenvalues.
_LEAST_MASS = 1e-8
# A chain meets the same few sizes again and again. These bases take at most 5 MB.
_BASES_REMEMBERED, _MOST_CLUSTERS_REMEMBERED = 1024, 20


@dataclass(frozen=True, eq=False)
class RowTable:
    """The data are ``centre + scales * values``.

    If ``is_full``, the covariance is inverse Wishart, and ``noise`` is the prior of its diagonal.
    ``weights`` has one for each row, unless they are equal.
    """

    values: np.ndarray
    centre: np.ndarray
    scales: np.ndarray
    prior: ClusterPrior
    noise: NoisePrior
    slab: SlabPrior
    is_full: bool
    weights: np.ndarray | None = None

    @cached_property
    def total_weight(self) -> float:
        """The sum of the weights."""
        return len(self.values) if self.weights is None else self.weights.sum()

    @cached_property
    def origin(self) -> np.ndarray | float:
        """The weighted mean of the values."""
        return 0.0 if self.weights is None else self.weights @ self.values / self.total_weight

    @cached_property
    def centred(self) -> np.ndarray:
        """The values less the ``origin``."""
        return self.values if self.weights is None else self.values - self.origin

    def weighted(self, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by its weight."""
        return rows if self.weights is None else self.weights[:, None] * rows

    @cached_property
    def total(self) -> np.ndarray:
        """The sums of squares, or the whole scatter matrix plus the prior's if ``is_full``."""
        if self.is_full:
            return self.centred.T @ self.weighted(self.centred) + np.diag(self.noise.sums)
        return self.weighted(self.centred**2).sum(axis=0)

    @cached_property
    def whitener(self) -> np.ndarray:
        """The matrix that turns rows with the scatter ``total`` into rows with the identity."""
        return _whitener(self.total)

    @cached_property
    def log_constant(self) -> float:
        """The terms of the log evidence that no partition changes."""
        n_rows, n_columns = self.values.shape
        constant = -n_columns * np.log(self.total_weight) / 2
        constant -= (n_rows - 1) * np.log(self.scales).sum()
        if self.is_full:
            before, after = self.noise.count + n_columns - 1, self.wishart_count
            constant += multigammaln(after / 2, n_columns) - multigammaln(before / 2, n_columns)
            constant += before * np.log(self.noise.sums).sum() / 2
            constant += after * np.log(np.diag(self.whitener)).sum()
            constant -= (n_rows - 1) * n_columns * np.log(np.pi) / 2
        return float(constant)

    @property
    def wishart_count(self) -> float:
        """The degrees of freedom of a full covariance's posterior."""
        return self.noise.count + sum(self.values.shape) - 2

    @cached_property
    def degrees_of_freedom(self) -> np.ndarray:
        """The normal terms in each column that the flat level leaves."""
        return np.full(self.values.shape[1], len(self.values) - 1.0)

    def score(self, labels: np.ndarray) -> Score:
        """Score a partition. The evidence is a density in the user's units."""
        clusters = Clusters(self, labels)
        log_evidence, slab = over_slab(self.slab, clusters.log_likelihood, len(clusters.sizes) > 1)
        squares = clusters.squares(slab)
        if self.is_full:
            squares = np.diag(squares) - self.noise.sums
        noise = self.noise.estimate(squares, self.degrees_of_freedom)
        estimates = Estimates(clusters.centres(slab), noise, slab)
        return Score(log_evidence, clusters.log_prior, len(clusters.sizes), estimates)

    def measure(self, labels: np.ndarray) -> Points:
        """Return the rows in units of the noise that the labelled ones show. -1 is no label."""
        values, pulls, is_known = self.centred, self.weighted(self.centred), labels >= 0
        weights = np.ones((1, 1)) if self.weights is None else self.weights[:, None]
        masses = np.bincount(labels + 1, self.weights)[1:]
        between = totals_by_label(labels, pulls, len(masses)) / np.sqrt(masses)[:, None]
        count = is_known.sum() - len(masses) + self.noise.count
        known, pulls = (values, pulls) if is_known.all() else (values[is_known], pulls[is_known])
        if self.is_full:
            scatter = known.T @ pulls - between.T @ between + np.diag(self.noise.sums)
            return Points(values @ _whitener(scatter / count), weights * np.ones(len(scatter)))
        squares = np.einsum("ij,ij->j", known, pulls) - (between**2).sum(axis=0)
        variances = self.noise.estimate(squares.clip(0), np.full(len(squares), count))
        return Points(values, weights / variances)

    def whitened(self, rows: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        """Apply the inverse of the noise's Cholesky factor, or of its standard deviations."""
        return rows @ whitener.T if self.is_full else rows * whitener

    def squares(self, centres: np.ndarray, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's squared distance from its centre, and its number of values."""
        white = self.whitened(self.values - centres, whitener)
        return np.einsum("ij,ij->i", white, white), np.full(len(white), float(white.shape[1]))


class Clusters:
    """One partition, in the basis of contrasts that are independent in prior and likelihood."""

    def __init__(self, problem: RowTable, labels: np.ndarray) -> None:
        self.problem, self.labels, self.sizes = problem, labels, np.bincount(labels)
        self.ties, self.basis = contrast_basis(self.sizes, np.bincount(labels, problem.weights))
        sums = totals_by_label(labels, problem.weighted(problem.centred), len(self.sizes))
        self.contrasts = self.basis.T @ sums

    @cached_property
    def log_prior(self) -> float:
        """That of the partition."""
        return self.problem.prior.log_probability(self.sizes)

    def log_likelihood(self, log_slab: np.ndarray) -> np.ndarray:
        """Return the log density of the data for each log v1."""
        problem, (kept, log_volumes) = self.problem, _kept_shares(log_slab, self.ties)
        occam = problem.log_constant - len(problem.scales) / 2 * log_volumes
        if not problem.is_full:
            squares = (problem.total - kept @ self.contrasts**2).clip(0)
            return occam + problem.noise.log_integral(squares, problem.degrees_of_freedom)
        return occam - problem.wishart_count / 2 * _log_unexplained(self._spanned, kept)

    def shares(self, slab_variance: float) -> np.ndarray:
        """Return, as a column, the share of each contrast that the posterior mean keeps."""
        return slab_variance / (slab_variance + self.ties[:, None])

    def centres(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of the centres."""
        return self.problem.origin + self.basis @ (self.shares(slab_variance) * self.contrasts)

    def squares(self, slab_variance: float) -> np.ndarray:
        """Return what the centres leave of the problem's ``total``."""
        explained = np.sqrt(self.shares(slab_variance)) * self.contrasts
        if self.problem.is_full:
            return self.problem.total - explained.T @ explained
        return (self.problem.total - (explained**2).sum(axis=0)).clip(0)

    @cached_property
    def _spanned(self) -> np.ndarray:
        """The determinant is the same in the span of the contrasts, which may be far smaller."""
        white = self.contrasts @ self.problem.whitener
        if 0 < 2 * len(white) < white.shape[1]:
            return np.ascontiguousarray(np.asarray(np.linalg.qr(white.T, mode="r")).T)
        return white


def contrast_basis(sizes: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior precision of each contrast of the centres, times v1, and the contrasts."""
    find = _remembered_basis if len(sizes) <= _MOST_CLUSTERS_REMEMBERED else _contrast_basis
    return find(tuple(sizes.tolist()), tuple(masses.tolist()))


def _contrast_basis(
    sizes: tuple[int, ...], masses: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    roots = np.sqrt(np.maximum(masses, _LEAST_MASS))
    ties, vectors = np.linalg.eigh(centre_laplacian(np.array(sizes)) / np.outer(roots, roots))
    return ties[1:], vectors[:, 1:] / roots[:, None]


_remembered_basis = lru_cache(maxsize=_BASES_REMEMBERED)(_contrast_basis)


@kernel(error_model="numpy")
def _kept_shares(log_slab: np.ndarray, ties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each log v1, each contrast's share and the log of the prior's excess volume."""
    kept, log_volumes = np.empty((len(log_slab), len(ties))), np.zeros(len(log_slab))
    for point in range(len(log_slab)):
        for contrast in range(len(ties)):
            signal = np.exp(log_slab[point]) / ties[contrast]
            kept[point, contrast] = signal / (1 + signal)
            log_volumes[point] += np.log1p(signal)
    return kept, log_volumes


@kernel(error_model="numpy")
def _log_unexplained(white: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return log |I - W′ diag(k) W| for each row k of ``kept``, by elimination."""
    size = white.shape[1] if len(white) else 0
    left, logs = np.empty((size, size)), np.zeros(len(kept))
    for point in range(len(kept)):
        for row in range(size):
            for column in range(row + 1):
                entry = 1.0 if row == column else 0.0
                for contrast in range(len(white)):
                    entry -= kept[point, contrast] * white[contrast, row] * white[contrast, column]
                for earlier in range(column):
                    entry -= left[row, earlier] * left[column, earlier] / left[earlier, earlier]
                left[row, column] = entry
            logs[point] += np.log(abs(left[row, row]))
    return logs


def _whitener(scatter: np.ndarray) -> np.ndarray:
    return inverse_of_triangle(cholesky(scatter)).T
