"""The latent normals behind a table's numbers, on the curves that straighten their columns."""

from dataclasses import dataclass, replace

import numpy as np

from ....models.graphs.contraction import totals_by_label
from ....models.latent_normals import Between, Cells, walk
from ....models.skews import STRAIGHT
from .groups import Parameters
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

    @classmethod
    def guessed(cls, table: MixedTable, labels: np.ndarray, weights: np.ndarray) -> "Latents":
        """Start on curves under which the rows are about normal within their clusters."""
        plain, count = cls.of(table, np.full(len(table.numbers), STRAIGHT)), labels.max() + 1
        is_open = np.isinf(table.cells).sum(axis=0)
        is_shown, is_free = is_open < 2, (is_open == 1).mean(axis=0) < _MOST_OPEN
        pulls, bank, terms = is_shown * weights[:, None], [], table.log_skew_prior.copy()
        masses = totals_by_label(labels, pulls, count) + 1e-9
        for term, *curve in zip(terms, *table.curves, strict=True):
            (values, _), log_slopes = Cells(plain.values, plain.values).straightened(*curve)
            values = np.nan_to_num(values, posinf=0, neginf=0)
            means = totals_by_label(labels, pulls * values, count) / masses
            bank.append(np.sqrt(pulls) * (values - means[labels]))
            term += np.where(is_shown, np.nan_to_num(log_slopes), 0).sum(axis=0)
        terms[np.arange(len(terms)) != STRAIGHT] += np.where(is_free, 0, -np.inf)
        sums, counts = table.factors.noise.sums, is_shown.sum(axis=0)
        return cls.of(table, _most_normal(np.array(bank), terms, sums, counts))

    def at(self, values: np.ndarray) -> "Latents":
        """Return these with other values."""
        return replace(self, values=values)

    def bent(self, skews: np.ndarray) -> "tuple[Latents, float] | None":
        """Move to other curves, each value at its place in its cell. Add the log Jacobian."""
        if not np.isfinite(self.table.log_skew_prior[skews, np.arange(len(skews))]).all():
            return None
        new = Latents.of(self.table, skews)
        if not self.table.has_latents:
            return new, 0.0
        (starts, widths), (new_starts, new_widths) = _frames(self.cells), _frames(new.cells)
        ratios = new_widths / widths
        return new.at(new_starts + (self.values - starts) * ratios), np.log(ratios).sum()

    def whitened(self, parameters: Parameters, labels: np.ndarray) -> np.ndarray:
        """Return the rows, standardised in their clusters."""
        return _by_cluster(parameters.whiteners, labels, self.values - parameters.centres[labels])

    def redrawn(
        self,
        parameters: Parameters,
        labels: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> "Latents":
        """Draw each column's latent values, given the other columns."""
        precisions, centres = parameters.whiteners.mT @ parameters.whiteners, parameters.centres
        values, gaps = self.values.copy(), self.values - centres[labels]
        for column in np.flatnonzero(self.table.is_latent.any(axis=0)):
            rows = np.flatnonzero(self.table.is_latent[:, column])
            pulls = precisions[labels[rows], column]
            means = values[rows, column] - np.vecdot(pulls, gaps[rows]) / pulls[:, column]
            scales = (weights[rows] * pulls[:, column]) ** -0.5
            between = Between(*((bound[rows, column] - means) / scales for bound in self.cells))
            drawn = means + scales * between.value_at(1 - rng.random(len(rows)))
            gaps[rows, column] += drawn - values[rows, column]
            values[rows, column] = drawn
        return self.at(values)

    def offer(
        self,
        parameters: Parameters,
        labels: np.ndarray,
        others: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the rows' values in ``others``. Return the log odds of moving there, and those."""
        (centres, roots, _), scales = parameters, np.sqrt(weights)[:, None]
        cells, uniforms = Cells(*(e * scales for e in self.cells)), rng.random(self.values.shape)
        white, log_weights = walk(cells, scales * centres[others], roots, others, 1 - uniforms)
        values = centres[others] + _by_cluster(roots, others, white) / scales
        log_densities, between, _ = self._steps(parameters, labels, weights)
        log_densities[self.table.is_latent] = between.log_mass
        values = np.where(self.table.is_latent, values, self.values)
        return log_weights - log_densities.sum(axis=1), values

    def log_masses(self, parameters: Parameters, labels: np.ndarray, weights: np.ndarray) -> float:
        """Return what the log density gains if the latent cells' masses replace their densities."""
        log_densities, between, _ = self._steps(parameters, labels, weights)
        log_densities += np.log(weights)[:, None] / 2
        return float(np.sum(between.log_mass - log_densities[self.table.is_latent]))

    def positions(self, parameters: Parameters, labels: np.ndarray) -> np.ndarray:
        """Return the uniforms from which `walk` would reach the latent values."""
        _, between, white = self._steps(parameters, labels, np.ones(len(labels)))
        return between.position_of(white)

    def _steps(
        self, parameters: Parameters, labels: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, Between, np.ndarray]:
        """Retrace `walk`: each cell's log density, and the latent ones' intervals and values."""
        at, scales = self.table.is_latent, np.sqrt(weights)[:, None]
        white = self.whitened(parameters, labels) * scales
        deviations = parameters.roots.diagonal(0, 1, 2)[labels]
        bounds = (white + (bound - self.values) * scales / deviations for bound in self.cells)
        log_densities = -(white**2 + np.log(2 * np.pi)) / 2 - np.log(deviations)
        return log_densities, Between(*(each[at] for each in bounds)), white[at]


def _most_normal(
    bank: np.ndarray, terms: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Pick each column's residuals from a ``bank``, alone and then given the other columns."""
    squares, columns = np.einsum("cij,cij->cj", bank, bank) + sums, np.arange(len(sums))
    alone = (terms - counts * np.log(squares) / 2).argmax(axis=0)
    if bank.shape[1] < 3 * len(sums):
        return alone
    found = []
    # Columns in a tight linear relation can bend only together, so both starts are needed.
    for skews in (alone, np.full(len(sums), STRAIGHT)):
        rows = bank[skews, :, columns]
        scatter = rows @ rows.T + np.diag(sums)
        for column in np.tile(columns, 2):
            rest, crossed = columns != column, rows @ bank[..., column].T
            solved = np.linalg.solve(scatter[rest][:, rest], crossed[rest])
            left = (squares[:, column] - np.vecdot(solved.T, crossed[rest].T)).clip(sums[column])
            skews[column] = best = (terms[:, column] - counts[column] * np.log(left) / 2).argmax()
            crossed[column], rows[column] = squares[:, column], bank[best, :, column]
            scatter[column] = scatter[:, column] = crossed[:, best]
        log_root = np.log(np.linalg.cholesky(scatter).diagonal())
        found.append((terms[skews, columns].sum() - counts @ log_root, skews))
    return max(found, key=lambda pair: pair[0])[1]


def _frames(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's finite end or else 0, and its width if that is finite and not 0, or 1."""
    lower, upper = cells
    starts = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    widths = upper - lower
    return starts, np.where(np.isfinite(widths) & (widths > 0), widths, 1)


def _by_cluster(matrices: np.ndarray, labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply each row by its cluster's matrix."""
    products = np.empty_like(rows)
    for label, matrix in enumerate(matrices):
        at = labels == label
        products[at] = rows[at] @ matrix.T
    return products
