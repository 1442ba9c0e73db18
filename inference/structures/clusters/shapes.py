"""Clusters with shapes of their own, as plain arrays: what the solver and the chain share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ....models.compiled import kernel
from ....models.skews import straightened
from .evidence import RowTable

# A cluster of wild values alone weighs next to nothing.
_LEAST_MASS = 1e-8


class Straight(NamedTuple):
    """The straightened values, the variance that rounding hides in each, and the log Jacobians."""

    values: np.ndarray
    blur: np.ndarray
    log_slopes: np.ndarray

    def take(self, items: np.ndarray) -> "Straight":
        """Select rows. The Jacobians stay those of all."""
        return Straight(self.values[items], self.blur[items], self.log_slopes)

    def squares(self, labels: np.ndarray, centres: np.ndarray, inverses: np.ndarray) -> np.ndarray:
        """Return each row's squared distance from its own centre, by its cluster's precision."""
        return _squares(self.values, self.blur, labels, centres, np.ascontiguousarray(inverses))

    def all_squares(self, centres: np.ndarray, inverses: np.ndarray) -> np.ndarray:
        """Return the same from every centre, with a row for each."""
        gaps = self.values - centres[:, None]
        blur = np.diagonal(inverses, axis1=1, axis2=2) @ self.blur.T
        return np.vecdot(gaps @ inverses, gaps) + blur


class Moments(NamedTuple):
    """Each cluster's number of rows, their total weight, their mean and their scatter about it."""

    sizes: np.ndarray
    masses: np.ndarray
    means: np.ndarray
    scatters: np.ndarray

    @classmethod
    def of(cls, rows: Straight, weights: np.ndarray, labels: np.ndarray) -> "Moments":
        """Add up weighted rows by their labels."""
        return cls(np.bincount(labels), *_moments(rows.values, rows.blur, weights, labels))


@dataclass(frozen=True, eq=False)
class ShapedTable:
    """A clustering's departures in shape, in the units of ``rows``.

    Attributes
    ----------
    log_prior, freedoms : ndarray
        For each choice of shapes: its prior, and the degrees of freedom of a cluster's precision
        around the common one.
    sums, steps : ndarray
        For each column: b in the prior of the common covariance, and the step of its rounding.
    log_skew_prior, rates, pivots : ndarray
        For each choice of skew and each column.
    """

    rows: RowTable
    log_prior: np.ndarray
    freedoms: np.ndarray
    sums: np.ndarray
    steps: np.ndarray
    log_skew_prior: np.ndarray
    rates: np.ndarray
    pivots: np.ndarray

    @cached_property
    def columns(self) -> np.ndarray:
        """The columns' positions."""
        return np.arange(len(self.sums))

    @property
    def count(self) -> float:
        """The degrees of freedom of the common covariance's prior."""
        return self.rows.noise.count + len(self.sums) - 1

    def take(self, items: np.ndarray) -> "ShapedTable":
        """Return the problem of some of the rows."""
        prior = replace(self.rows.prior, n_items=len(items))
        return replace(self, rows=replace(self.rows, values=self.rows.values[items], prior=prior))

    def curves(self, skews: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and the pivots of a choice of skew for each column."""
        return self.rates[skews, self.columns], self.pivots[skews, self.columns]

    def straighten(self, skews: np.ndarray) -> Straight:
        """Return the rows under a choice of skew for each column."""
        values, slopes = straightened(self.rows.values, *self.curves(skews))
        return Straight(values, (self.steps * slopes) ** 2 / 12, np.log(slopes).sum(axis=0))

    def allowed(self, skews: np.ndarray, instead: np.ndarray) -> np.ndarray:
        """Replace the choices that do not exist, or that the prior rules out."""
        skews = np.where((skews >= 0) & (skews < len(self.rates)), skews, instead)
        return np.where(np.isfinite(self.log_skew_prior[skews, self.columns]), skews, instead)


def log_gamma(dimension: int, halves: np.ndarray | float) -> np.ndarray:
    """Return the multivariate log gamma function, less its constant, faster than SciPy's."""
    return gammaln(np.asarray(halves)[..., None] - np.arange(dimension) / 2).sum(axis=-1)


def log_shape_integrals(
    freedoms: np.ndarray, counts: np.ndarray, spectra: np.ndarray
) -> np.ndarray:
    """Integrate each cluster's precision out of ``counts`` normal rows, for each of ``freedoms``.

    ``spectra`` has the eigenvalues of each scatter, where the common covariance is the identity.
    """
    size, nu = spectra.shape[1], freedoms[:, None]
    gammas = log_gamma(size, (nu + counts) / 2) - log_gamma(size, nu / 2)
    stretches = np.log1p(spectra / nu[..., None]).sum(axis=2)
    return (gammas - (counts * size * np.log(np.pi * nu) + (nu + counts) * stretches) / 2).sum(1)


@kernel(fastmath=True)
def _moments(
    values: np.ndarray, blur: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, size = 0, values.shape[1]
    for label in labels:
        count = max(count, label + 1)
    masses, means = np.zeros(count), np.zeros((count, size))
    scatters, gap = np.zeros((count, size, size)), np.zeros(size)
    for item, label in enumerate(labels):
        weight = max(weights[item], _LEAST_MASS)
        masses[label] += weight
        share = weight / masses[label]
        for column in range(size):
            gap[column] = values[item, column] - means[label, column]
            means[label, column] += share * gap[column]
        for row in range(size):
            pull = weight * (1 - share) * gap[row]
            for column in range(size):
                scatters[label, row, column] += pull * gap[column]
            scatters[label, row, row] += weight * blur[item, row]
    return masses, means, scatters


@kernel(fastmath=True)
def _squares(
    values: np.ndarray,
    blur: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    inverses: np.ndarray,
) -> np.ndarray:
    squares, gap = np.zeros(len(values)), np.zeros(values.shape[1])
    for item, label in enumerate(labels):
        for column in range(len(gap)):
            gap[column] = values[item, column] - centres[label, column]
        for row in range(len(gap)):
            pull = 0.0
            for column in range(len(gap)):
                pull += inverses[label, row, column] * gap[column]
            squares[item] += pull * gap[row] + inverses[label, row, row] * blur[item, row]
    return squares
