"""The components' normal-inverse-Wishart posteriors, in the units of the common covariance.

A ``multiple`` gives the degrees of freedom of their shapes, and is 0 if they have none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ....models.components import Root
from .centres import Line, independent_rows


@dataclass(eq=False)
class Groups:
    """The first three come from `independent_rows`."""

    rows: np.ndarray
    masses: np.ndarray
    means: np.ndarray
    labels: np.ndarray
    spread: float
    relevant: np.ndarray
    root: Root

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        weights: np.ndarray,
        labels: np.ndarray,
        line: Line,
        relevant: np.ndarray,
        root: Root,
    ) -> "Groups":
        """Add up the rows."""
        rows, masses, means = independent_rows(values, weights, labels, *line)
        return cls(rows, masses, means, labels, line.spread, relevant, root)

    @property
    def log_peak(self) -> float:
        """The log density of the common covariance's normal at its mean."""
        return -np.log(np.sqrt(2 * np.pi) * self.root.diagonal).sum()

    @property
    def log_shrinkage(self) -> float:
        """What a relevant column pays for its centres."""
        return -np.log1p(self.spread * self.masses).sum() / 2

    def log_evidence(self, multiple: float) -> float:
        """Return the log density of the weighted numbers, and of the line's standard effects."""
        height = len(self._white) * self.log_peak - np.vdot(self._white, self._white) / 2
        height += np.count_nonzero(self.relevant) * self.log_shrinkage
        return float(height + (self.log_gains(np.array([multiple]))[0] if multiple else 0))

    def log_gains(self, multiples: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor of shapes against none, for each positive multiple."""
        values, sizes = self._spectra[0], self._sizes
        freedoms = self.freedom(multiples)[:, None, None]
        halves = (freedoms - np.arange(values.shape[1])) / 2
        terms = gammaln(halves + sizes / 2) - gammaln(halves) - sizes / 2 * np.log(freedoms / 2)
        terms += (values - (freedoms + sizes) * np.log1p(values / freedoms)) / 2
        return terms.sum(axis=(1, 2))

    def freedom(self, multiple: float | np.ndarray) -> np.ndarray:
        """Return the degrees of freedom of a shape."""
        return np.multiply(multiple, np.count_nonzero(self.relevant) + 1)

    def working_rows(self, multiple: float, rng: np.random.Generator) -> np.ndarray:
        """Draw as many normal rows that tell the same of the common covariance.

        A component's rows are matrix t: normal in that covariance, given a random one among them.
        """
        (values, axes), freedom = self._spectra, self.freedom(multiple)
        halves = axes * np.sqrt(values / (freedom + values))[:, None]
        halves = halves @ self._bartlett(freedom, rng).mT
        values, axes = np.linalg.eigh((halves @ halves.mT).sum(axis=0))
        # The rows are turned so that all but the first few are 0.
        rows, white = (axes * np.sqrt(values.clip(0))).T[-len(self.labels) :], self._white.copy()
        white[:-2, self.relevant], white[: len(rows), self.relevant] = 0, rows
        return self.root.coloured(white)

    def draw_shapes(self, multiple: float, rng: np.random.Generator) -> np.ndarray:
        """Draw those of `Normals`."""
        if not multiple:
            return np.zeros((len(self.masses), 0, 0))
        freedom, at = self.freedom(multiple), np.flatnonzero(self.relevant)
        roots = np.linalg.cholesky(freedom * np.eye(len(at)) + self._scatters)
        shapes = np.tile(np.eye(len(self.relevant)), (len(roots), 1, 1))
        shapes[:, at[:, None], at] = self._bartlett(freedom, rng) @ np.linalg.inv(roots)
        return shapes

    def _bartlett(self, freedom: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw lower triangles F, for which F′F is a standard Wishart of the posterior."""
        at = np.arange(self._scatters.shape[1])
        triangles = rng.standard_normal(self._scatters.shape) * (at[:, None] > at)
        triangles[:, at, at] = np.sqrt(rng.chisquare(freedom + self._sizes - at[::-1]))
        return triangles

    @property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.labels)[:, None]

    @cached_property
    def _white(self) -> np.ndarray:
        return self.root.whitened(np.where(self.relevant, self.rows[1], self.rows[0]))

    @cached_property
    def _scatters(self) -> np.ndarray:
        white = self._white[:-2].compress(self.relevant, axis=1)
        parts = (white[self.labels == label] for label in range(len(self.masses)))
        return np.array([part.T @ part for part in parts])

    @cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray]:
        values, axes = np.linalg.eigh(self._scatters)
        return np.maximum(values, 0), axes
