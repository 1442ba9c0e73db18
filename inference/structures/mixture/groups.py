"""The normal-inverse-Wishart posteriors of all the clusters at once.

Each cluster is a group of rows in the relevant columns, and all the rows are one last group in the
others. A group has no rows outside its own columns, so one batch of matrices serves them all.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ....models.cluster_mixture import GRAND_MEAN_WIDTH, SHARED
from .block import add_moments


class Moments(NamedTuple):
    """Each group's number of rows, and with its mean's prior their weight, mean and scatter."""

    sizes: np.ndarray
    prior_masses: np.ndarray
    masses: np.ndarray
    means: np.ndarray
    scatters: np.ndarray
    #: The mean of the means' prior, from which they are measured.
    origin: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        weights: np.ndarray,
        labels: np.ndarray,
        spread: float,
        origin: np.ndarray,
    ) -> "Moments":
        """Add up the rows. The last group's mean lies about one deviation from the ``origin``."""
        sizes, size = np.append(np.bincount(labels), len(labels)), values.shape[1]
        priors = np.full(len(sizes), 1 / spread)
        priors[-1] = 1.0
        sums = priors.copy(), np.zeros((len(sizes), size)), np.zeros((len(sizes), size, size))
        values = values - origin
        for groups in (labels, np.full(len(labels), len(sizes) - 1)):
            add_moments(values, weights, groups, *sums)
        return cls(sizes, priors, *sums, origin)


class Parameters(NamedTuple):
    """Each cluster's centre, its covariance's Cholesky factor, and that one's inverse."""

    centres: np.ndarray
    roots: np.ndarray
    whiteners: np.ndarray


class GrandMean(NamedTuple):
    """What the centres scatter about, and the log of its prior's density over its posterior's."""

    values: np.ndarray
    log_occam: float = 0.0


@dataclass(eq=False)
class Groups:
    """The groups under a choice of the ``relevant`` columns, and the common ``covariance``."""

    moments: Moments
    relevant: np.ndarray
    covariance: np.ndarray

    def __post_init__(self) -> None:
        has = np.empty((len(self.moments.sizes), len(self.relevant)), bool)
        has[:-1], has[-1] = self.relevant, ~self.relevant
        self._has, self._widths = has, has.sum(axis=1)
        self._counts = has * self.moments.sizes[:, None]
        self._pairs = has[:, None] & has[..., None]
        self._scatters = self.moments.scatters * self._pairs
        self.common = self.covariance * (self.relevant[:, None] == self.relevant)
        # By Bartlett, a column has one more degree of freedom for each that comes before it.
        self._extra = has.cumsum(axis=1) - len(self.relevant)

    def log_evidence(self, freedom: float) -> float:
        """Return the log density of the weighted numbers."""
        if freedom < SHARED:
            return float(self.log_evidences(np.array([freedom]))[0])
        squares = np.vdot(self.whitener @ self.scatter, self.whitener)
        peak = np.log(self.whitener.diagonal() / np.sqrt(2 * np.pi)).sum()
        return float(self.moments.sizes[-1] * peak - squares / 2 + self._of_means)

    def log_evidences(self, freedoms: np.ndarray) -> np.ndarray:
        """Return the same for each of several degrees of freedom."""
        nu, counts = freedoms[:, None, None], self._counts
        roots = np.linalg.cholesky(self.common + self._scatters / nu[..., None])
        before, after = np.log(self.root.diagonal()), np.log(roots.diagonal(0, 2, 3))
        own, halves = nu + (self._widths[:, None] - len(self.relevant)), (nu + self._extra) / 2
        terms = gammaln(halves + counts / 2) - gammaln(halves) + own * (before - after)
        terms -= counts * (after + np.log(np.pi * nu) / 2)
        return np.where(self._has, terms, 0).sum(axis=(1, 2)) + self._of_means

    def working_scatter(self, freedom: float, rng: np.random.Generator) -> np.ndarray:
        """Draw the scatter of as many normal rows that tell the same of the common covariance.

        A group's rows are matrix t: normal in that covariance, given a random one among the rows.
        """
        if freedom >= SHARED:
            return self.scatter
        whitener, size = self.whitener, len(self.relevant)
        values, axes = np.linalg.eigh(whitener @ self._scatters @ whitener.T)
        values = np.maximum(values, 0)[:, None]
        # The group's own axes come last, and so get the degrees of freedom that are due to them.
        counts = (freedom + self._widths - size + self.moments.sizes)[:, None]
        factors = _bartlett(counts - np.arange(size)[::-1], rng)
        halves = self.root @ (axes * np.sqrt(values / (freedom + values))) @ factors.mT
        return (halves @ halves.mT).sum(axis=0)

    def draw(self, freedom: float, rng: np.random.Generator) -> tuple[Parameters, GrandMean]:
        """Draw the covariances, then the grand mean, and then the centres.

        The clusters share those of the columns that are not relevant.
        """
        (_, priors, masses, means, _, origin), has = self.moments, self._has
        identity = _masks(has.shape[1])[1]
        roots, whiteners = self.root[None], self.whitener[None]
        if freedom < SHARED:
            factors = _bartlett(freedom + self._extra + self._counts, rng)
            before = np.linalg.cholesky(freedom * self.common + self._scatters)
            roots = before @ np.linalg.inv(np.where(self._pairs, factors, identity))
            whiteners = np.linalg.inv(roots)
        precisions, shares = (whiteners.mT @ whiteners) * self._pairs, (priors / masses)[:, None]
        pull = (precisions @ (priors[:, None] * means)[..., None]).sum(axis=0)[:, 0]
        precision = (precisions * (priors[:, None] * (1 - shares))[..., None]).sum(axis=0)
        spread = np.linalg.inv(np.linalg.cholesky(precision + identity / GRAND_MEAN_WIDTH**2))
        normals = rng.standard_normal((len(has) + 1, len(origin)))
        shift = (spread @ (pull - origin / GRAND_MEAN_WIDTH**2) + normals[-1]) @ spread
        errors = (roots @ normals[:-1, :, None])[..., 0] / np.sqrt(masses)[:, None]
        centres, level = origin + means + shares * shift + errors, origin + shift
        log_occam = np.log(spread.diagonal() / GRAND_MEAN_WIDTH).sum()
        log_occam += (normals[-1] @ normals[-1] - level @ level / GRAND_MEAN_WIDTH**2) / 2
        centres = np.where(self.relevant, centres[:-1], centres[-1])
        own = np.arange(len(centres)) % len(roots)
        matrices = (np.where(self.relevant[:, None], e[own], e[-1]) for e in (roots, whiteners))
        return Parameters(centres, *matrices), GrandMean(level, float(log_occam))

    @cached_property
    def root(self) -> np.ndarray:
        """The Cholesky factor of the common covariance."""
        return np.linalg.cholesky(self.common)

    @property
    def scatter(self) -> np.ndarray:
        """That of all the groups together."""
        return self._scatters.sum(axis=0)

    @cached_property
    def whitener(self) -> np.ndarray:
        """The inverse of the ``root``."""
        return np.linalg.inv(self.root)

    @property
    def _of_means(self) -> float:
        return self._widths @ np.log(self.moments.prior_masses / self.moments.masses) / 2


def _bartlett(freedoms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw lower triangles F, for which F′F is a standard Wishart."""
    below, identity = _masks(freedoms.shape[1])
    normals = rng.standard_normal((len(freedoms), *below.shape))
    return normals * below + np.sqrt(rng.chisquare(np.maximum(freedoms, 1e-3)))[:, None] * identity


@lru_cache(maxsize=4)
def _masks(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tri(size, k=-1), np.eye(size)
