"""The evidence of a partition whose clusters have shapes of their own.

Each cluster's centre and precision are integrated in closed form, and the common covariance by
Laplace's method. The rows' weights are variational, and the skews are the most probable ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....models.skews import STRAIGHT, skewed
from ...core.candidates import Score
from ...core.slab_integral import over_slab
from ...noise.normal import Noise
from ...noise.scale_mixture import ScaleMixture
from .evidence import contrast_basis
from .shapes import Moments, ShapedTable, Straight, log_gamma, log_shape_integrals

_MOST_ROUNDS, _SETTLED_NATS = 12, 0.3
_SKEW_STEPS = (-3, -1, 1, 3)


class ShapeFit(NamedTuple):
    """What goes with a partition. The log evidence has a term for each choice of shape and tail."""

    skews: np.ndarray
    common: np.ndarray
    weights: np.ndarray
    slab_variance: float
    shape: int
    tail: int = 0
    centres: np.ndarray = np.empty(0)
    precisions: np.ndarray = np.empty(0)
    by_shape: np.ndarray = np.empty(0)
    by_tail: np.ndarray = np.zeros(1)
    #: The clusters' medians: their centres, off the straightened scale.
    levels: np.ndarray = np.empty(0)

    @property
    def noise_variances(self) -> np.ndarray:
        """Those of the common covariance."""
        return self.common.diagonal()


class _Tails(NamedTuple):
    by_choice: np.ndarray
    choice: int
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class ShapeEvidence:
    """Scores partitions under a noise, which it sees as densities and weights."""

    problem: ShapedTable
    noise: Noise

    def first_guess(self, labels: np.ndarray, skews: np.ndarray) -> ShapeFit:
        """Return a start for `score`, with the clusters' pooled covariance."""
        weights = np.ones(len(labels))
        moments = Moments.of(self.problem.straighten(skews), weights, labels)
        return self._pooled(moments, skews, weights)

    def given(self, moments: Moments, skews: np.ndarray, weights: np.ndarray) -> ShapeFit:
        """Fit the common covariance to these moments, from a start that they alone decide."""
        fit = self._pooled(moments, skews, weights)
        for is_scored in (False, False, True):
            fit = self._given_weights(moments, fit, is_scored)
        return fit

    def told(self, moments: Moments) -> np.ndarray:
        """Return, for each choice of shapes, how many rows would tell as much of the common one."""
        counts, problem = (moments.sizes - 1.0).clip(1e-9), self.problem
        by_clusters = (1 / (1 / problem.freedoms[:, None] + 1 / counts)).sum(axis=1)
        return by_clusters + problem.count + len(counts) - 1

    def skew_odds(self, labels: np.ndarray, fit: ShapeFit) -> np.ndarray:
        """Forecast the log odds of each choice of skew, for each column alone."""
        problem, rows = self.problem, self.problem.straighten(fit.skews)
        moments, gains = Moments.of(rows, fit.weights, labels), []
        for choice in range(len(problem.rates)):
            other = problem.straighten(problem.allowed(np.full_like(fit.skews, choice), fit.skews))
            gains.append(self._gains(rows, other, labels, moments, fit))
        return problem.log_skew_prior + gains

    def _pooled(self, moments: Moments, skews: np.ndarray, weights: np.ndarray) -> ShapeFit:
        problem, allowed = self.problem, np.flatnonzero(np.isfinite(self.problem.log_prior))
        scatter = moments.scatters.sum(axis=0) + np.diag(problem.sums)
        common, middle = scatter / (len(weights) + problem.count), allowed[len(allowed) // 2]
        return ShapeFit(skews, common, weights, problem.rows.slab.scale, middle)

    def score(self, labels: np.ndarray, fit: ShapeFit, rounds: int = _MOST_ROUNDS) -> Score:
        """Raise the evidence from a start, until it settles. It is a density in user's units."""
        problem, last, is_bending = self.problem, -np.inf, True
        rows = problem.straighten(fit.skews)
        for remaining in reversed(range(rounds)):
            moments = Moments.of(rows, fit.weights, labels)
            fit = self._given_weights(moments, self._given_weights(moments, fit, False), True)
            squares = rows.squares(labels, fit.centres, fit.precisions)
            tails = self._tails(squares, labels, moments, fit)
            fit = fit._replace(by_tail=tails.by_choice)
            height = logsumexp(fit.by_shape) + logsumexp(fit.by_tail) + self._skew_term(fit, rows)
            if not remaining or (height < last + _SETTLED_NATS and not is_bending):
                break
            skews = self._better_skews(rows, labels, moments, fit) if is_bending else fit.skews
            if is_bending := (skews != fit.skews).any():
                rows = problem.straighten(skews)
            fit, last = fit._replace(skews=skews, tail=tails.choice, weights=tails.weights), height
        height -= (len(labels) - 1) * np.log(problem.rows.scales).sum()
        log_prior = problem.rows.prior.log_probability(moments.sizes)
        fit = fit._replace(levels=skewed(fit.centres, *problem.curves(fit.skews)))
        return Score(float(height), log_prior, len(moments.sizes), fit)

    def _skew_term(self, fit: ShapeFit, rows: Straight) -> float:
        priors = self.problem.log_skew_prior[fit.skews, self.problem.columns]
        return float((priors + rows.log_slopes).sum())

    def _given_weights(self, moments: Moments, fit: ShapeFit, is_scored: bool) -> ShapeFit:
        """Take a step in the common covariance or, if ``is_scored``, score the one there is."""
        problem, size, counts = self.problem, len(fit.common), moments.sizes - 1.0
        root = np.linalg.cholesky(fit.common)
        whitener, identity = np.linalg.inv(root), np.eye(size)
        spectra, axes = np.linalg.eigh(whitener @ moments.scatters @ whitener.T)
        spectra = spectra.clip(0)
        by_shape = problem.log_prior + log_shape_integrals(problem.freedoms, counts, spectra)
        told = self.told(moments)
        by_shape += log_gamma(size, told / 2) - told * size / 2 * (np.log(told / 2) - 1)
        shape = int(by_shape.argmax())
        nu = problem.freedoms[shape]

        # The means are weighed against the centres' prior as if their covariances were common.
        ties, basis = contrast_basis(moments.sizes, moments.masses)
        origin = moments.masses @ moments.means / moments.masses.sum()
        contrasts = basis.T @ (moments.masses[:, None] * (moments.means - origin))
        white, prior_root = contrasts @ whitener.T, whitener * problem.sums**0.5
        lengths = (white**2).sum(axis=1)

        def between(log_slab: np.ndarray) -> np.ndarray:
            spreads = 1 + np.exp(log_slab)[:, None] / ties
            return -(size * np.log(2 * np.pi * spreads) + lengths / spreads).sum(axis=1) / 2

        def with_spectra(new: np.ndarray) -> np.ndarray:
            return (axes * new[:, None]) @ axes.transpose(0, 2, 1)

        height, slab = over_slab(problem.rows.slab, between, len(ties) > 0)
        left = ties / (ties + slab)
        if not is_scored:
            # The gradient is the difference of these two, and the step makes them equal.
            pulls = with_spectra(nu * spectra / (nu + spectra)).sum(axis=0)
            pulls += prior_root @ prior_root.T + (white.T * left) @ white
            holds = with_spectra(nu * counts[:, None] / (nu + spectra)).sum(axis=0)
            values, vectors = np.linalg.eigh(holds + (problem.count + len(ties)) * identity)
            turn = root @ (vectors / values**0.5) @ vectors.T
            return fit._replace(common=turn @ pulls @ turn.T, shape=shape)
        height += problem.count / 2 * np.log(problem.sums / 2).sum() - (prior_root**2).sum() / 2
        height -= (moments.sizes.sum() - 1 + problem.count) * np.log(root.diagonal()).sum()
        height -= log_gamma(size, problem.count / 2) + size / 2 * np.log(moments.masses.sum())
        precisions = whitener.T @ with_spectra((nu + counts[:, None]) / (nu + spectra)) @ whitener
        return fit._replace(
            slab_variance=slab,
            shape=shape,
            centres=origin + basis @ ((1 - left[:, None]) * contrasts),
            precisions=precisions,
            by_shape=by_shape + height,
        )

    def _tails(
        self, squares: np.ndarray, labels: np.ndarray, moments: Moments, fit: ShapeFit
    ) -> _Tails:
        """Put each noise's density in the place of the weighted normal's, and take an E-step."""
        noise, size = self.noise, len(fit.common)
        if not isinstance(noise, ScaleMixture):
            return _Tails(np.zeros(1), 0, fit.weights)
        squares, counts = squares + size / moments.masses[labels], np.full(len(labels), 1.0 * size)
        weighted, n_values = fit.weights @ squares, counts.sum() + noise.prior_count
        more = max(n_values - weighted, 0.0)
        heights, scales = np.full(len(noise.log_prior), -np.inf), np.ones(len(noise.log_prior))
        scales[0] = (squares.sum() + more) / n_values
        heights[0] = -n_values * (np.log(scales[0]) + 1) / 2
        at = noise.departures
        heights[at], scales[at] = noise.profile(squares, counts, np.ones(len(labels)), more)
        # The profile only compares the choices. The present one keeps the scale that it has.
        present = self.log_densities(fit.tail, squares).sum() + weighted / 2
        heights += noise.log_prior + present - heights[fit.tail]
        heights[at] -= size * len(moments.sizes) / 2 * np.log(noise.information(size)[0])
        choice = int(heights.argmax())
        return _Tails(
            heights, choice, self.weights(choice, squares * scales[fit.tail] / scales[choice])
        )

    def log_densities(self, tail: int, squares: np.ndarray) -> np.ndarray:
        """Return the rows' log densities at unit scale, less the normal's constant."""
        if not (tail and isinstance(self.noise, ScaleMixture)):
            return -squares / 2
        counts = np.full(squares.size, 1.0 * len(self.problem.sums))
        return self.noise.log_densities(tail, squares.ravel(), counts).reshape(squares.shape)

    def weights(self, tail: int, squares: np.ndarray) -> np.ndarray:
        """Return the rows' expected weights."""
        if not (tail and isinstance(self.noise, ScaleMixture)):
            return np.ones_like(squares)
        counts = np.full(squares.size, 1.0 * len(self.problem.sums))
        return self.noise.weights(tail, squares.ravel(), counts).reshape(squares.shape)

    def _better_skews(
        self, rows: Straight, labels: np.ndarray, moments: Moments, fit: ShapeFit
    ) -> np.ndarray:
        """Try other skews for each column, and a step for all at once, which keeps them in line."""
        problem, skews, nu = self.problem, fit.skews, self.problem.freedoms[fit.shape]

        def height(skews: np.ndarray, rows: Straight | None = None) -> float:
            rows = rows or problem.straighten(skews)
            scatters = Moments.of(rows, fit.weights, labels).scatters
            # The common covariance would follow the change in the scatters.
            common = (pooled + scatters.sum(axis=0) - total) / count
            sizes = np.linalg.slogdet(nu * common + scatters)[1] @ (nu + moments.sizes - 1)
            sizes -= (nu * len(scatters) - problem.count) * np.linalg.slogdet(common)[1]
            return self._skew_term(fit._replace(skews=skews), rows) - sizes / 2

        total, count = moments.scatters.sum(axis=0), len(labels) + problem.count
        pooled = total + np.diag(problem.sums)
        tried = np.array([problem.allowed(skews + step, skews) for step in _SKEW_STEPS])
        tried = np.vstack([tried, problem.allowed(np.full_like(skews, STRAIGHT), skews)])
        options = [problem.straighten(each) for each in tried]
        gains = np.array([self._gains(rows, each, labels, moments, fit) for each in options])
        gains += problem.log_skew_prior[tried, problem.columns]
        gains -= problem.log_skew_prior[skews, problem.columns]
        best, gains = tried[gains.argmax(axis=0), problem.columns], gains.max(axis=0)
        rivals: list[tuple[np.ndarray, Straight | None]] = [(skews, rows)]
        rivals += zip(tried, options, strict=True)
        for least in {0.0, gains.max() / 2} if gains.max() > 0 else ():
            rivals.append((np.where(gains > least, best, skews), None))
        heights = np.array([height(*each) for each in rivals])
        return rivals[heights.argmax()][0] if heights.max() > heights[0] + 0.01 else skews

    def _gains(
        self, rows: Straight, other: Straight, labels: np.ndarray, moments: Moments, fit: ShapeFit
    ) -> np.ndarray:
        """Forecast the gain from each column of ``other`` alone, by regression on the rest."""
        gains, nu = other.log_slopes - rows.log_slopes, self.problem.freedoms[fit.shape]
        changes, blur = other.values - rows.values, other.blur - rows.blur
        for label, precision in enumerate(fit.precisions):
            own, count = labels == label, nu + moments.sizes[label] - 1
            weights, inverse = fit.weights[own], precision / count
            change = changes[own] - weights @ changes[own] / moments.masses[label]
            crossed = (rows.values[own] - moments.means[label]).T @ (weights[:, None] * change)
            solved = inverse @ crossed
            added = weights @ (change**2 + blur[own]) - (crossed * solved).sum(axis=0)
            ratios = (1 + solved.diagonal()) ** 2 + added * inverse.diagonal()
            gains = gains - count / 2 * np.log(ratios.clip(1e-12))
        return gains
