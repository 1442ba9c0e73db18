"""Data that observe the nodes through a design matrix."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from ....models.graphs.contraction import totals_by_label
from ....models.graphs.gaussian_field import ground
from ....models.graphs.graph import Graph
from .background import NestedNormals
from .level_systems import JoinedSystem, LevelSystem, SpectralSystem
from .subsets import Directions, Subsets

# A score diagonalises a matrix of the pieces, which at this size takes half a second.
MAX_PIECES = 1_000
# The nodes' Gram matrix speeds up forecasts, and up to here takes at most 32 MB.
_GRAM_UP_TO_NODES = 2_000
# EM only proposes, so with this many entries it may round a variance by a twentieth.
_LARGE_DESIGN, _NEAR_THE_SPIKE = 100_000, 1.05
# This share of a node's precision stands for a flat prior, on a level that X may not show.
_FLAT = 1e-9


class Design:
    """y = intercept + covariates' effects + X(αw + θ) + noise, with all but θ integrated out.

    What is left is the regression of ``response`` on ``columns`` (a row for each node), in which
    adding a constant to a component's nodes changes nothing. `NodeValues` has the same methods.

    With ``n_rows``, X and y are centred already, and stand for that many rows. Otherwise the rows
    may be `reweighted`.
    """

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray,
        graph: Graph,
        grounding: np.ndarray,
        level_precision: float,
        intercept: bool,
        n_rows: int | None = None,
        covariates: np.ndarray | None = None,
    ) -> None:
        self.graph, self._grounding = graph, grounding
        needs_centring, n_rows = intercept and n_rows is None, n_rows or len(y)
        self._centre = y.mean(axis=0) if needs_centring else np.zeros(y.shape[1])
        self._rows = (X - X.mean(axis=0) if needs_centring else X), y - self._centre
        self._level_precision, self._intercept, self._n_rows = level_precision, intercept, n_rows
        self._covariates = Z = np.empty((len(y), 0)) if covariates is None else covariates
        self._means = np.zeros(X.shape[1]), np.zeros(y.shape[1]), intercept * Z.mean(axis=0)
        self._total_weight = n_rows
        self._integrate(*self._rows, Z - self._means[2])

    def reweighted(self, weights: np.ndarray) -> Self:
        """Give each row a weight."""
        data, roots = copy(self), np.sqrt(weights)[:, None]
        for name in ("_level_terms", "_free_columns", "_gram", "_rotated"):
            vars(data).pop(name, None)
        data._total_weight, parts = weights.sum(), (*self._rows, self._covariates)
        if self._intercept:
            data._means = tuple(weights @ each / weights.sum() for each in parts)
        data._integrate(*(roots * (e - mean) for e, mean in zip(parts, data._means, strict=True)))
        return data

    def _integrate(self, X: np.ndarray, y: np.ndarray, Z: np.ndarray) -> None:
        """Project the covariates out of rows that are centred and weighted, and then α."""
        self._weighted, self._spread = (X, y, Z), np.empty((0, 0))
        self._on_covariates = X[:0], y[:0]
        if Z.size:
            basis, root = np.linalg.qr(Z)
            self._spread = np.linalg.inv(root)
            self._on_covariates = of_X, of_y = basis.T @ X, basis.T @ y
            X, y = X - basis @ of_X, y - basis @ of_y
        self._integrate_level(X, y)
        self.log_constant += np.log(np.abs(self._spread.diagonal())).sum()

    def _integrate_level(self, X: np.ndarray, y: np.ndarray) -> None:
        graph, grounding, level_precision = self.graph, self._grounding, self._level_precision
        intercept, n_rows, self._X, self._y = self._intercept, self._n_rows, X, y
        components, n_components = graph.components, graph.n_components

        columns = np.array(self._X.T, order="C")
        level_columns = totals_by_label(components, grounding[:, None] * columns, n_components)
        shares = grounding / np.bincount(components, grounding)[components]
        columns -= shares[:, None] * totals_by_label(components, columns, n_components)[components]
        response = self._y
        self.log_constant = -np.log(self._total_weight) / 2 if intercept else 0.0
        if level_precision == np.inf:
            level_columns *= 0
        elif level_precision > 0:
            # The prior on α is one more observation of each, with the value 0.
            level_columns = np.hstack(
                [level_columns, np.sqrt(level_precision) * np.eye(n_components)]
            )
            columns = np.pad(columns, [(0, 0), (0, n_components)])
            response = np.pad(response, [(0, n_components), (0, 0)])
            self.log_constant += n_components * np.log(level_precision) / 2

        left, sizes, right = linalg.svd(level_columns, full_matrices=False)
        kept = sizes > 1e-12 * np.linalg.norm(self._X) * np.abs(grounding).max()
        left, sizes, right = left[:, kept], sizes[kept], right[kept]
        self._level_spread = left / sizes
        self._solve_level = self._level_spread @ right[:, : len(y)]
        self.log_constant -= np.log(sizes).sum()
        self.n_terms = np.full(y.shape[1], float(len(response) - len(y) + n_rows))
        self.degrees_of_freedom = self.n_terms - intercept - len(sizes) - len(self._spread)
        self.columns, self.response = _compress(
            columns - (columns @ right.T) @ right, response - right.T @ (right @ response)
        )
        self.node_weights = np.einsum("ij,ij->i", self.columns, self.columns)[:, None]
        self.precision = float(np.mean(self._X**2) * len(y))
        self.max_pieces = max(min(graph.n_nodes, n_rows + 1, MAX_PIECES), n_components)
        self.work_per_piece = 3 * len(self.response)
        self.work_per_score = self.columns.size // 20 + graph.n_edges

    def rough_values(self) -> np.ndarray:
        """Return a value for each node that assumes next to nothing of the structure."""
        return self.smooth(
            np.full(self.graph.n_edges, 1e-2 * self.precision / self.graph.degrees.mean())
        )

    def smooth(self, precisions: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        """Minimise eq. 13, in the smaller of the p×p and n×n forms."""
        free = self.graph.free_nodes
        nodes = np.zeros((self.graph.n_nodes, self.response.shape[1]))
        if len(free) <= len(self.response):
            precision = (self._gram + self.graph.dense_laplacian(precisions))[np.ix_(free, free)]
            nodes[free] = _solve(precision, self._free_columns @ self.response)
        elif self.graph.is_star and self._free_columns.size >= _LARGE_DESIGN:
            variances = 1 / self.graph.node_totals(precisions)[free]
            nodes[free] = self._smooth_few(variances)
        else:
            spread = self.graph.factorize_grounded(precisions).solve(self._free_columns)
            nodes[free] = spread @ _solve_with_identity(
                self._free_columns.T @ spread, self.response
            )
        return nodes

    def _smooth_few(self, variances: np.ndarray) -> np.ndarray:
        """Give one variance to all the leaves next to the spike's, and solve for the others."""
        spectrum, columns, response = self._rotated
        is_free = variances > _NEAR_THE_SPIKE * variances.min()
        spike = variances[~is_free].mean()
        whitening = (1 + spike * spectrum[:, None]) ** -0.5
        root = np.sqrt(variances[is_free] - spike)[:, None] * columns[is_free] * whitening.T
        residuals = whitening * response
        if len(root) > len(residuals):
            residuals = _solve_with_identity(root.T @ root, residuals)
        elif len(root):
            residuals -= root.T @ _solve_with_identity(root @ root.T, root @ residuals)
        return np.where(is_free, variances, spike)[:, None] * (columns @ (whitening * residuals))

    @cached_property
    def _rotated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues of the rows' Gram matrix, and the data on its eigenvectors."""
        spectrum, basis = np.linalg.eigh(self._free_columns.T @ self._free_columns)
        return spectrum.clip(0), self._free_columns @ basis, basis.T @ self.response

    def residual_squares(self, nodes: np.ndarray) -> np.ndarray:
        """Return each column's residual sum of squares."""
        return (self.normal_rows(nodes) ** 2).sum(axis=0)

    def normal_rows(self, nodes: np.ndarray) -> np.ndarray:
        """Return rows that have the noise's covariance: the residuals."""
        return self.response - self.columns.T @ nodes

    def level_system(self, labels: np.ndarray, pieces: Graph, weights: np.ndarray) -> JoinedSystem:
        """Set up the levels of a partition, whose contracted graph has the given weights."""
        free, residuals = pieces.free_nodes, self.response
        parts: list[tuple[np.ndarray, LevelSystem]] = []
        if len(free):
            design = _sum_by_free_piece(labels, pieces, self.columns)
            laplacian = pieces.dense_laplacian(weights)[np.ix_(free, free)]
            system = SpectralSystem(design @ design.T, laplacian, design @ self.response)
            residuals = self.response - design.T @ system.least_squares
            parts.append((np.arange(residuals.shape[1]), system))
        return JoinedSystem(parts, (residuals**2).sum(axis=0), pieces.n_nodes, free)

    def linearize(
        self, labels: np.ndarray, pieces: Graph, precisions: np.ndarray, levels: np.ndarray
    ) -> "DesignResiduals":
        """Prepare to weigh small changes to a partition."""
        free = np.ix_(pieces.free_nodes, pieces.free_nodes)
        design = np.zeros((pieces.n_nodes, len(self.response)))
        design[pieces.free_nodes] = _sum_by_free_piece(labels, pieces, self.columns)
        covariance = np.zeros((pieces.n_nodes,) * 2)
        covariance[free] = np.linalg.inv(
            (design @ design.T + pieces.dense_laplacian(precisions))[free]
        )
        pulls = self.columns @ (self.response - design.T @ levels)
        targets = levels[labels] + pulls / (self.node_weights + 1e-12 * self.precision)
        if len(labels) <= _GRAM_UP_TO_NODES:
            overlaps = np.zeros((len(labels), pieces.n_nodes))
            overlaps[:, pieces.free_nodes] = _sum_by_free_piece(labels, pieces, self._gram).T
        else:
            overlaps = self.columns @ design.T
        return DesignResiduals(
            levels, targets, self.node_weights, self.columns, pulls, overlaps, covariance
        )

    def restore(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients αw + θ and the fitted values."""
        deviation, level = self._parts(nodes)
        coefficients = deviation + self._grounding[:, None] * level[self.graph.components]
        return coefficients, self._centre + self._fitted(coefficients, self.offset(coefficients))

    def offset(self, coefficients: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the effects, and then the intercept less that of the unweighted means.

        With ``errors`` of that shape drawn from the noise, this is a draw.
        """
        (of_X, of_y), (X_mean, y_mean, Z_mean) = self._on_covariates, self._means
        errors = errors + np.zeros((len(of_y) + 1, 1))
        effects = self._spread @ (of_y - of_X @ coefficients + errors[:-1])
        shift = y_mean - X_mean @ coefficients - Z_mean @ effects
        return np.vstack([effects, shift + self._intercept / self._total_weight**0.5 * errors[-1]])

    def squares(
        self, coefficients: np.ndarray, offset: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's squared residuals in units of the noise, and their number."""
        residuals = self._rows[1] - self._fitted(coefficients, offset)
        return residuals**2 @ (1 / variances), np.full(len(residuals), float(len(variances)))

    def _fitted(self, coefficients: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self._rows[0] @ coefficients + self._covariates @ offset[:-1] + offset[-1]

    def posteriors(
        self, labels: np.ndarray, laplacian: np.ndarray, sigma: np.ndarray
    ) -> list[NestedNormals]:
        """Return each column's normal posterior of the levels and then the effects, over σ."""
        X, y, Z = self._weighted
        design = np.vstack([totals_by_label(labels, X.T.copy(), len(laplacian)), Z.T])
        of_prior = laplacian + _FLAT * self.precision * np.eye(len(laplacian))
        precision = design @ design.T + np.pad(of_prior, (0, Z.shape[1]))
        return [NestedNormals(precision, pull) for pull in (design @ y / sigma).T]

    def pieces_observed(self, labels: np.ndarray) -> np.ndarray:
        """Return the piece of each row that observes just one, and -1 for the others."""
        if self._intercept:
            return np.full(len(self._y), -1)
        observes = totals_by_label(labels, self._rows[0].T.copy(), labels.max() + 1) != 0
        return np.where(observes.sum(axis=0) == 1, observes.argmax(axis=0), -1)

    def draw_parts(
        self, rng: np.random.Generator, nodes: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return θ, and a draw of α given it."""
        deviation, level = self._parts(nodes)
        noise = sigma * rng.standard_normal((self._level_spread.shape[1], len(sigma)))
        return deviation, level + self._level_spread @ noise

    def _parts(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deviation = ground(nodes, self.graph.components, self._grounding)
        from_response, from_deviation = self._level_terms
        return deviation, from_response - from_deviation @ deviation

    @cached_property
    def _level_terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self._solve_level @ self._y, self._solve_level @ self._X

    @cached_property
    def _free_columns(self) -> np.ndarray:
        return self.columns[self.graph.free_nodes]

    @cached_property
    def _gram(self) -> np.ndarray:
        return self.columns @ self.columns.T


def _sum_by_free_piece(labels: np.ndarray, pieces: Graph, rows: np.ndarray) -> np.ndarray:
    """Sum the nodes' rows in each piece but the held ones, which are often most of the nodes."""
    position = np.full(pieces.n_nodes, -1)
    position[pieces.free_nodes] = np.arange(pieces.rank)
    return totals_by_label(position[labels], rows, pieces.rank)


@dataclass(frozen=True, eq=False)
class DesignResiduals:
    """The fit of one partition. ``targets`` is where the data would put each node on its own."""

    levels: np.ndarray
    targets: np.ndarray
    node_weights: np.ndarray
    columns: np.ndarray
    pulls: np.ndarray
    overlaps: np.ndarray
    covariance: np.ndarray

    def directions(self, subsets: Subsets) -> Directions:
        """Measure what freeing each subset would do, with every level fitted again."""
        columns, overlaps = subsets.total(self.columns), subsets.total(self.overlaps)
        absorbed = overlaps @ self.covariance
        mover, own, target = subsets.mover, subsets.piece[subsets.mover], subsets.target
        variances = np.diag(self.covariance)
        return Directions(
            pull=subsets.total(self.pulls),
            information=np.einsum("ij,ij->i", columns, columns) - (overlaps * absorbed).sum(axis=1),
            independence=1 - absorbed[mover, own] + absorbed[mover, target],
            contrast_variance=variances[own] + variances[target] - 2 * self.covariance[own, target],
        )


def _compress(columns: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotate a tall regression into as few rows as it has columns. No sum of squares changes."""
    if len(response) > len(columns) + response.shape[1]:
        triangle = np.asarray(np.linalg.qr(np.hstack([columns.T, response]), mode="r"))
        columns, response = triangle[:, : len(columns)].T, triangle[:, len(columns) :]
    return np.ascontiguousarray(columns), np.ascontiguousarray(response)


def _solve_with_identity(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    matrix[np.diag_indices(len(matrix))] += 1
    return _solve(matrix, right_side)


def _solve(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(
        linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False), right_side
    )
