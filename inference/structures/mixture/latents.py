"""The latent normals behind a table's numbers, on the curves that straighten their columns."""

from dataclasses import dataclass, replace

import numpy as np

from ....models.components import Normals
from ....models.graphs.contraction import totals_by_label
from ....models.latent_normals import Cells, Walk, walk
from ....models.skews import STRAIGHT
from .cells import redraw_cells
from .table import MixedTable

# A floor or a ceiling counts as one value in a first guess, so more of them say little of a skew.
_MOST_OPEN = 0.1


@dataclass(frozen=True, eq=False)
class Latents:
    """``values`` lie within ``cells``. ``log_terms`` has the skews' prior and their Jacobian."""

    table: MixedTable
    skews: np.ndarray
    cells: Cells
    log_terms: float
    values: np.ndarray

    @classmethod
    def of(cls, table: MixedTable, skews: np.ndarray) -> "Latents":
        """Start each value in the middle of its cell, at its one end, or in a gap at the median."""
        cells, log_slopes = table.cells.straightened(*table.curves_of(skews))
        log_prior = table.log_skew_prior[skews, np.arange(len(skews))].sum()
        values = cells.lower.copy()
        if table.has_latents:
            starts, widths = _frames(cells)
            values = starts + (table.is_latent & np.isfinite(cells).all(axis=0)) * widths / 2
        return cls(table, skews, cells, log_prior + log_slopes.sum(), values)

    def at(self, values: np.ndarray) -> "Latents":
        """Return these with other values."""
        return replace(self, values=values)

    def bent(self, skews: np.ndarray) -> "tuple[Latents, float]":
        """Move to other curves, each value at its place in its cell. Add the log Jacobian."""
        new = Latents.of(self.table, skews)
        if not self.table.has_latents:
            return new, 0.0
        (starts, widths), (new_starts, new_widths) = _frames(self.cells), _frames(new.cells)
        ratios = new_widths / widths
        return new.at(new_starts + (self.values - starts) * ratios), np.log(ratios).sum()

    def redrawn(
        self,
        normals: Normals,
        noise: np.ndarray,
        labels: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> "Latents":
        """Draw each latent value, given the rest of its row."""
        (centres, shapes, root), values = normals, self.values.copy()
        if shapes.size:
            precisions = np.zeros(len(noise)), 1.0, root.whitened(np.eye(len(noise))) @ shapes.mT
        else:
            # Woodbury's identity.
            scaled = root.loadings / noise[:, None]
            inner = np.linalg.cholesky(np.eye(scaled.shape[1]) + root.loadings.T @ scaled)
            precisions = 1 / noise, -1.0, (scaled @ np.linalg.inv(inner).T)[None]
        redraw_cells(rng, values, *self.cells, weights, labels, centres, *precisions)
        return self.at(values)

    def retraced(self, normals: Normals, labels: np.ndarray, weights: np.ndarray) -> Walk:
        """Return the walk that reaches the present values."""
        return walk(self.cells, normals, labels, weights, values=self.values)


def guess_skews(table: MixedTable, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return curves under which the rows are about normal within their clusters."""
    plain, count = Latents.of(table, np.full(len(table.numbers), STRAIGHT)), labels.max() + 1
    is_open = np.isinf(table.cells).sum(axis=0)
    is_shown, is_free = is_open < 2, (is_open == 1).mean(axis=0) < _MOST_OPEN
    pulls, terms = is_shown * weights[:, None], table.log_skew_prior.copy()
    masses = totals_by_label(labels, pulls, count) + 1e-9
    for term, *curve in zip(terms, *table.curves, strict=True):
        (values, _), log_slopes = Cells(plain.values, plain.values).straightened(*curve)
        values, log_slopes = np.where(is_shown & np.isfinite(values), [values, log_slopes], 0)
        gaps = values - (totals_by_label(labels, pulls * values, count) / masses)[labels]
        squares = table.factors.noise.sums + (pulls * gaps**2).sum(axis=0)
        term += log_slopes.sum(axis=0) - is_shown.sum(axis=0) * np.log(squares) / 2
    return np.where(is_free, terms.argmax(axis=0), STRAIGHT)


def _frames(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's finite end or else 0, and its width if that is finite and not 0, or 1."""
    lower, upper = cells
    starts = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    widths = upper - lower
    return starts, np.where(np.isfinite(widths) & (widths > 0), widths, 1)
