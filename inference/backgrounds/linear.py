"""Integrate out effects that have a design and independent normal priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...models.channel_covariance import is_kept, whitening
from ..core.model_reader import ModelReader
from .memory import Filter


@dataclass(frozen=True, eq=False)
class LinearBackground:
    """Effects about 0. Their ``precisions`` are relative to the noise's, and 0 is a flat prior.

    ``design`` has a row for each observation. Without ``weights``, each has the weight 1.
    Under a ``filter``, the weights are those of the innovations.
    """

    design: np.ndarray
    precisions: np.ndarray
    weights: np.ndarray | None = None
    filter: Filter | None = None

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Give the observations other weights."""
        return replace(self, weights=weights)

    @property
    def n_flat(self) -> int:
        """How many degrees of freedom the noise loses."""
        return int(np.sum(self.precisions == 0))

    @cached_property
    def log_constant(self) -> float:
        """What the integral adds to the log evidence of each column of data.

        Each flat prior also leaves the root of 2π times the noise's variance.
        """
        proper = self.precisions[self.precisions > 0]
        log_jacobian = self.filter.log_jacobian if self.filter else 0.0
        return float(np.log(proper).sum() / 2 + np.log(self.spread.diagonal()).sum() + log_jacobian)

    @property
    def spread(self) -> np.ndarray:
        """A triangular root of the effects' posterior covariance, over the noise's variance."""
        return self._factors[1]

    def remove(self, columns: np.ndarray) -> np.ndarray:
        """Return rows of weight 1, whose regression is that of these columns beside the effects.

        A proper prior is one more observation, and so adds a row.
        """
        basis, rows = self._factors[0], self._as_rows(columns)
        rows -= basis @ (basis.T @ rows)
        return rows

    def effects(self, residuals: np.ndarray) -> np.ndarray:
        """Return their posterior means for each column of what the structure leaves."""
        return self.spread @ (self._factors[0].T @ self._as_rows(residuals))

    def innovations(self, columns: np.ndarray) -> np.ndarray:
        """Remove any autocorrelation."""
        return self.filter(columns) if self.filter else columns

    def _as_rows(self, columns: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(columns) + len(self.precisions) - self.n_flat, columns.shape[1]))
        roots = 1.0 if self.weights is None else np.sqrt(self.weights)[:, None]
        np.multiply(roots, self.innovations(columns), out=rows[: len(columns)])
        return rows

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        rows = self._as_rows(self.design)
        rows[len(self.design) :] = np.diag(np.sqrt(self.precisions))[self.precisions > 0]
        basis, triangle = np.linalg.qr(rows)
        signs = np.copysign(1, triangle.diagonal())
        return basis * signs, np.linalg.inv(triangle) * signs


def unscaled(effects: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Undo `add_scaled` for effects with a column for each task. A task that is a copy is free."""
    values = rng.standard_normal(effects.shape[::-1])
    values[is_kept(root)] = whitening(root) @ effects.T
    return values


def read_precision(reader: ModelReader, name: str) -> float:
    """Return that of the prior which `add_linear_effects` declared."""
    return float(reader.positive(f"{name}_sigma")) ** -2 if reader.has(f"{name}_sigma") else 0.0
