"""The rows of a regression, and what is left of them once its background is integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dpstrf

from ...backgrounds.linear import LinearBackground


class Regression(NamedTuple):
    """A regression through the origin, with equal weights.

    ``columns`` has a row for each predictor. With the ``response``, which has a column for each
    task, they have the inner products of the data, but may be far shorter than ``n_terms``: the
    degrees of freedom. ``log_constant`` is the background's share in each task's evidence.
    """

    columns: np.ndarray
    response: np.ndarray
    n_terms: int
    log_constant: float


@dataclass(frozen=True, eq=False)
class Rows:
    """The standardised predictors that may be in or out, the response and the background.

    The background's first effect is the intercept, and the others are those of forced predictors.
    Reduced rows stand for more than themselves: for ``count``. Rows that are ``short_lived`` are
    not worth compressing.
    """

    design: np.ndarray
    response: np.ndarray
    background: LinearBackground
    count: int
    short_lived: bool = False

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Give each row a weight, or all the same."""
        return replace(self, background=self.background.reweighted(weights))

    @cached_property
    def regression(self) -> Regression:
        """The regression with the background integrated out."""
        background, width = self.background, self.design.shape[1]
        table = background.remove(np.hstack([self.design, self.response]))
        vectors = table.T if self.short_lived else compress(table)
        columns, response = map(np.ascontiguousarray, (vectors[:width], vectors[width:].T))
        return Regression(
            columns, response, self.count - background.n_flat, background.log_constant
        )

    def background_effects(self, effects: np.ndarray) -> np.ndarray:
        """Return their posterior means, given the predictors' effects."""
        of_design, of_response = self._loadings
        return of_response - of_design @ effects

    def fitted(self, effects: np.ndarray, of_background: np.ndarray) -> np.ndarray:
        """Return the mean of each row."""
        return self.design @ effects + self.background.design @ of_background

    def squares(
        self, effects: np.ndarray, of_background: np.ndarray, whitening: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's squared residuals in units of the noise, and their number."""
        residuals = (self.response - self.fitted(effects, of_background)) @ whitening.T
        residuals = self.background.innovations(residuals)
        return (residuals**2).sum(axis=1), np.full(len(residuals), float(len(whitening)))

    @cached_property
    def _loadings(self) -> tuple[np.ndarray, np.ndarray]:
        return self.background.effects(self.design), self.background.effects(self.response)


def compress(table: np.ndarray) -> np.ndarray:
    """Return a row for each column of a table, with the same inner products.

    A tall table gives way to a square root of them, so no later cost depends on its length.
    """
    if len(table) <= (width := table.shape[1]):
        return table.T
    products = table.T @ table
    lengths = np.sqrt(products.diagonal()) + (products.diagonal() == 0)
    # With pivots, Cholesky's factorisation takes columns that depend on others.
    factor, order, rank, _ = dpstrf(products / np.outer(lengths, lengths), lower=True)
    vectors = np.zeros((width, width))
    vectors[order - 1, :rank] = np.tril(factor)[:, :rank]
    return lengths[:, None] * vectors
