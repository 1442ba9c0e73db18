"""The evidence of a partition of each side of a graph product, at v0 = 0.

The blocks' levels are taken to a basis in which both the prior and the likelihood are diagonal.
Every value of v1 then costs one pass over the blocks.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ....models.graphs.products import Pieces, block_laplacian, log_grounded_determinant
from ...core.candidates import Score
from ...core.priors import SlabPrior
from ...core.slab_integral import over_slab
from .checkerboard_evidence import BlockEstimates, Checkerboard, block_means, noise_variance
from .matrix import Factor, ProductMatrix
from .ridge import Ridge, Spectrum

_ROUNDING = 1e-13


def score_blocks(problem: ProductMatrix, labels: np.ndarray) -> Score:
    """Score the rows' labels followed by the columns'. The evidence is in the user's units."""
    blocks = blocks_of(problem, labels)
    log_evidence, estimates = blocks.evidence(problem.slab)
    log_evidence -= blocks.degrees_of_freedom[0] * np.log(problem.scale)
    return Score(float(log_evidence), problem.log_prior(labels), estimates.levels.size, estimates)


def blocks_of(problem: ProductMatrix, labels: np.ndarray) -> "Blocks | Checkerboard":
    """Prepare a structure's evidence."""
    if not problem.is_checkerboard:
        return Blocks(problem, labels, problem.ratios)
    parts = problem.parts(labels)
    return Checkerboard(problem.values, parts, problem.noise, problem.weights, problem.odds)


class Blocks:
    """One structure's levels, and its intercept and shift if it has them."""

    def __init__(self, problem: ProductMatrix, labels: np.ndarray, ratios: np.ndarray) -> None:
        self._ratios = ratios
        pairs = zip(problem.factors, problem.parts(labels), strict=True)
        self._pieces = rows, columns = [factor.side.pieces(part) for factor, part in pairs]
        self._problem, self.shape = problem, (len(rows.sizes), len(columns.sizes))
        n_free = rows.n_free_levels * columns.n_free_levels
        self._n_free, self._has_ties = n_free, self.shape[0] * self.shape[1] > n_free
        self.degrees_of_freedom = np.array(
            [problem.moments.n_values - n_free - problem.has_intercept]
        )

        if problem.has_design:
            first, second = self._designs = (
                problem.factors[0].columns(rows),
                problem.factors[1].columns(columns),
            )
            counts, sums = (first.T @ each @ second for each in (problem.present, problem.sums))
        else:
            counts, means = block_means(
                problem.values, problem.weights, rows.of_node, columns.of_node, *self.shape
            )
            sums = counts * means
        self._counts = counts
        spectra = self._separable() if problem.is_separable else self._coupled()
        self._systems = self._with_extras(spectra, counts, sums)

    def evidence(self, slab: SlabPrior) -> tuple[float, BlockEstimates]:
        """Return the log evidence, with the ratio summed out, and the estimates at its mode."""

        def log_likelihood(log_slab: np.ndarray) -> np.ndarray:
            by_ratio = self.log_likelihoods(log_slab)
            return np.logaddexp.reduce(by_ratio) - np.log(len(by_ratio))

        log_evidence, variance = over_slab(slab, log_likelihood, self._has_ties)
        choice = int(self.log_likelihoods(np.log([variance])).argmax())
        return log_evidence, self.estimates(variance, choice)

    def log_likelihoods(self, log_slab: np.ndarray) -> np.ndarray:
        """Return the data's log density, with a row for each ratio and a column for each v1."""
        occam, squares = np.stack([each.terms(log_slab) for each in self._systems], axis=1)
        return occam + self._problem.noise.log_integral(squares[..., None], self.degrees_of_freedom)

    def estimates(
        self, slab_variance: float, choice: int, rng: np.random.Generator | None = None
    ) -> BlockEstimates:
        """Return the posterior means for one v1 and ratio or, given a generator, a draw."""
        problem, system = self._problem, self._systems[choice]
        squares = system.terms(np.log([slab_variance]))[1, 0]
        variance = noise_variance(problem.noise, squares, self.degrees_of_freedom[0], rng)
        levels, extras = system.solve(
            slab_variance, np.zeros if rng is None else lambda n: rng.normal(0, variance**0.5, n)
        )
        intercept = extras[0] if problem.has_intercept else 0.0
        shift = extras[-1] if problem.shift_variance else 0.0
        ratio = self._ratios[choice]
        return BlockEstimates(
            levels.reshape(self.shape), variance, slab_variance, ratio, intercept, shift
        )

    def _with_extras(
        self, spectra: list[Spectrum], counts: np.ndarray, sums: np.ndarray
    ) -> list[Ridge]:
        """Add the intercept and the shift, as regressors that overlap with the levels."""
        problem, moments = self._problem, self._problem.moments
        overlaps, pulls, gram = [counts], [moments.total], np.array([[moments.weight]])
        log_prior_precision = 0.0
        if problem.shift_variance:
            overlap = counts
            if problem.has_design:
                first, second = self._designs
                column = np.outer(first.sum(axis=1), second.sum(axis=1))
                overlap = first.T @ (problem.present * column) @ second
            overlaps, pulls = [counts, overlap], [moments.total, sums.sum()]
            own = overlap.sum() + 1 / problem.shift_variance
            gram = np.array([[moments.weight, counts.sum()], [counts.sum(), own]])
            log_prior_precision = -np.log(problem.shift_variance)
        used = len(overlaps) * problem.has_intercept
        products = np.full((used + 1, used + 1), moments.squares)
        products[:used, :used] = gram[:used, :used] * (1 + _ROUNDING * np.eye(used))
        products[:used, used] = products[used, :used] = pulls[:used]
        return [
            Ridge(
                spectrum._replace(log_constant=spectrum.log_constant + log_prior_precision / 2),
                np.array([spectrum.project(each) for each in (*overlaps[:used], sums)]),
                products,
            )
            for spectrum in spectra
        ]

    def _separable(self) -> list[Spectrum]:
        pairs = zip(self._problem.factors, self._pieces, strict=True)
        (first, *rows), (second, *columns) = (_side_basis(*pair) for pair in pairs)
        sizes = np.outer(*(np.bincount(each.components, each.sizes) for each in self._pieces))
        log_free = np.log(sizes).sum() if self._n_free else 0.0

        def project(matrix: np.ndarray) -> np.ndarray:
            return (first.T @ matrix @ second).ravel()

        def restore(vector: np.ndarray) -> np.ndarray:
            return first @ vector.reshape(self.shape) @ second.T

        information = self._counts if self._problem.is_diagonal else np.outer(rows[0], columns[0])
        spectra = []
        for ratio in self._ratios:
            ties = np.add.outer(rows[1], columns[1] / ratio).ravel()
            log_constant = (np.log(ties[ties > 0]).sum() - log_free) / 2
            spectra.append(Spectrum(information.ravel(), ties, log_constant, project, restore))
        return spectra

    def _coupled(self) -> list[Spectrum]:
        gram = self._design_gram() if self._problem.has_design else np.diag(self._counts.ravel())
        (rows, columns), product = self._pieces, self._problem.product
        laplacians = _dense(block_laplacian(rows, columns, product, self._ratios[0]))[None]
        if len(self._ratios) > 1:
            # The Laplacian is linear in the ratio's inverse.
            down = _dense(block_laplacian(rows, columns, product, np.inf))
            laplacians = (
                down + (laplacians - down) * (self._ratios[0] / self._ratios)[:, None, None]
            )
        pairs = zip(laplacians, log_grounded_determinant(laplacians, rows, columns), strict=True)
        return [self._diagonalise(gram, *pair) for pair in pairs]

    def _diagonalise(self, gram: np.ndarray, laplacian: np.ndarray, log_trees: float) -> Spectrum:
        if not len(gram):
            return Spectrum(np.zeros(0), np.zeros(0), 0.0, np.ravel, np.ravel)
        balance = (gram.trace() or 1.0) / (laplacian.trace() or 1.0)
        joint = gram + balance * laplacian
        shares, basis, failure = lapack.dsygvd(balance * laplacian, joint)
        if failure:
            raise ValueError(
                "So much of Y is missing that a level with a flat prior is not determined. Drop "
                "the rows or the columns that are nearly empty."
            )
        shares[: self._n_free] = 0
        return Spectrum(
            np.maximum(1 - shares, _ROUNDING),
            shares / balance,
            (log_trees - np.linalg.slogdet(joint)[1]) / 2,
            lambda matrix: matrix.ravel() @ basis,
            lambda vector: basis @ vector,
        )

    def _design_gram(self) -> np.ndarray:
        first, second = (_dense(each) for each in self._designs)
        if not self._problem.is_uneven:
            return np.kron(first.T @ first, second.T @ second)
        gram = np.einsum(
            "ia,ic,il,lb,ld->abcd",
            first,
            first,
            self._problem.present,
            second,
            second,
            optimize=("greedy", 10**8),
        )
        return gram.reshape(self._counts.size, self._counts.size)


def _side_basis(factor: Factor, pieces: Pieces) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return a basis that is orthonormal under the sizes, its information and its ties."""
    ones = np.ones(len(pieces.sizes))
    if factor.side.kind in ("none", "star"):
        if factor.design is None:
            return pieces.diagonal(ones), ones, pieces.to_centre * ones
        columns = factor.columns(pieces)
        information, basis = np.linalg.eigh(columns.T @ columns)
        return basis, information.clip(_ROUNDING * len(columns)), pieces.to_centre * ones
    roots = np.sqrt(pieces.sizes)
    ties, basis = np.linalg.eigh(pieces.laplacian / np.outer(roots, roots))
    ties[: pieces.n_free_levels] = 0
    return basis / roots[:, None], ones, ties


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
