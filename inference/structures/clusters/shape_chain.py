"""The Markov chain of clusters with shapes of their own.

Given the common covariance, the clusters' centres and precisions integrate out, but for the prior
of the centres. So each move of the labels, the skews or the shapes' likeness draws them afresh, and
that prior enters the acceptance.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ....models.graphs.cluster_prior import centre_laplacian, renumbered
from ...kernels.choices import accepts
from .centre_prior import centre_squares, log_centre_trees
from .crossing import Chain, Offer
from .points import Points
from .proposals import isolate_or_rejoin, relabel, sizes_of, split_or_merge
from .shape_evidence import ShapeEvidence, ShapeFit
from .shapes import Moments, Straight, log_gamma, log_shape_integrals
from .triangles import below_diagonal, cholesky, inverse_of_triangle

_SPLITS_AND_MERGES, _SKEWS_TRIED = 3, 2


class Choices(NamedTuple):
    """The discrete part of a state, with the rows as its skews straighten them."""

    labels: np.ndarray
    shape: int
    skews: np.ndarray
    rows: Straight


class Common(NamedTuple):
    """The common covariance, as its Cholesky factor, that one's inverse and its log determinant."""

    root: np.ndarray
    whitener: np.ndarray
    log_root: float

    @classmethod
    def of(cls, covariance: np.ndarray) -> "Common":
        """Factor a covariance."""
        root = cholesky(covariance)
        return cls(root, inverse_of_triangle(root), float(np.log(root.diagonal()).sum()))


class ShapeState(NamedTuple):
    """``whiteners`` are the inverses of the Cholesky factors of the clusters' covariances."""

    choices: Choices
    centres: np.ndarray
    whiteners: np.ndarray
    common: Common
    slab_variance: float

    @property
    def labels(self) -> np.ndarray:
        """Each row's cluster."""
        return self.choices.labels

    @property
    def precisions(self) -> np.ndarray:
        """Each cluster's."""
        return self.whiteners.mT @ self.whiteners


class ShapeChain(Chain):
    """``guide`` is the fit of some ``labels``, whose curves and covariance shape the proposals."""

    def __init__(self, evidence: ShapeEvidence, labels: np.ndarray, guide: ShapeFit) -> None:
        self._evidence, self._labels, self._guide = evidence, labels, guide
        self.problem = problem = evidence.problem
        size = len(labels)
        white = np.linalg.solve(
            np.linalg.cholesky(guide.common), problem.straighten(guide.skews)[0].T
        )
        self._points, self._appeal = Points.unweighted(white.T), np.full(size, 1 / size)
        self.reweigh(None)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the rows these weights, or equal ones."""
        self._weights = np.ones(len(self._points)) if weights is None else weights

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> ShapeState:
        """Complete a state from its labels."""
        guide = self._guide
        choices = Choices(labels, guide.shape, guide.skews, self.problem.straighten(guide.skews))
        moments = Moments.of(choices.rows, self._weights, labels)
        return self._drawn(choices, moments, Common.of(guide.common), guide.slab_variance, rng)

    def squares(self, state: ShapeState) -> tuple[np.ndarray, np.ndarray]:
        """Measure the rows' residuals."""
        squares = state.choices.rows.squares(state.labels, state.centres, state.precisions)
        return squares, np.full(len(squares), float(len(self.problem.sums)))

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Draw the skews, the shapes' likeness and the common covariance near their modes."""
        skews = (self._skew_chances + rng.gumbel(size=self._skew_chances.shape)).argmax(axis=0)
        rows = self.problem.straighten(skews)
        moments = Moments.of(rows, self._weights, labels)
        near = self._evidence.given(moments, skews, self._weights)
        shape = int((near.by_shape + rng.gumbel(size=len(near.by_shape))).argmax())
        told = self._evidence.told(moments)[[shape]]
        factor = _bartlett_factors(told, len(skews), rng)[0]
        root = cholesky(told * near.common) @ inverse_of_triangle(factor)
        common = Common(root, inverse_of_triangle(root), float(np.log(root.diagonal()).sum()))
        choices, slab = Choices(labels, shape, skews, rows), self.problem.rows.slab.scale
        state = self._drawn(choices, moments, common, slab, rng)
        return self.log_weight(state, near), lambda: self._with_new_slab(state, rng)

    def log_weight(self, state: ShapeState, near: ShapeFit | None = None) -> float:
        """Return the density over that of `offer`, with v1 integrated out."""
        problem, (labels, shape, skews, _), common = self.problem, state.choices, state.common
        height, moments = self._collapsed(state.choices, common)
        near = near or self._evidence.given(moments, skews, self._weights)
        told = self._evidence.told(moments)[shape]
        height += _log_inverse_wishart(common, problem.count, np.diag(problem.sums))
        height -= _log_inverse_wishart(common, told, told * near.common)
        height -= (
            log_softmax(near.by_shape)[shape] + self._skew_chances[skews, problem.columns].sum()
        )
        height -= (len(labels) - 1) * np.log(problem.rows.scales).sum()
        if problem.rows.slab.is_fixed:
            return height + _of_centres(state)
        scale, count = problem.rows.slab.scale, (state.centres[1:].size + 1) / 2
        height += _peak_of_centres(sizes_of(labels), state._replace(slab_variance=1.0))
        height += math.lgamma(count) - count * math.log((scale + _jump_squares(state)) / 2)
        return float(height + math.log(scale / (2 * math.pi)) / 2)

    @cached_property
    def _skew_chances(self) -> np.ndarray:
        # Flatter than the forecast, which holds the labels and the other columns still.
        return log_softmax(0.7 * self._evidence.skew_odds(self._labels, self._guide), axis=0)

    def sweep(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        """Return the next state."""
        state = self._relabelled(state, rng) if state.choices.labels.any() else state
        common, slab = state.common, state.slab_variance
        height = self._collapsed(state.choices, common)[0] + _of_centres(state)
        moves = [self._refresh, self._reshape, self._isolate]
        for move in moves + [self._divide] * _SPLITS_AND_MERGES + [self._bend] * _SKEWS_TRIED:
            if proposal := move(state.choices, rng):
                needed = height - proposal[1] - rng.standard_exponential()
                collapsed, moments = self._collapsed(proposal[0], common)
                # Most proposals would fail whatever their centres, which then need not be drawn.
                if collapsed + _peak_of_centres(sizes_of(proposal[0].labels), state) > needed:
                    new = self._drawn(proposal[0], moments, common, slab, rng)
                    if (reached := collapsed + _of_centres(new)) > needed:
                        state, height = new, reached
        return self._with_new_slab(self._with_new_common(state, rng), rng)

    def _refresh(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        return old, 0.0

    def _reshape(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        shape = old.shape + (-1, 1)[rng.integers(2)]
        return (old._replace(shape=shape), 0.0) if 0 <= shape < len(self.problem.freedoms) else None

    def _bend(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        skews = old.skews.copy()
        skews[rng.integers(len(skews))] += (-2, -1, 1, 2)[rng.integers(4)]
        if np.array_equal(self.problem.allowed(skews, old.skews), old.skews):
            return None
        return old._replace(skews=skews, rows=self.problem.straighten(skews)), 0.0

    def _divide(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        new = split_or_merge(old.labels, self._points, self.problem.rows.prior, rng)
        return new and (old._replace(labels=new[0]), new[1])

    def _isolate(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        most = self.problem.rows.prior.max_clusters
        new = isolate_or_rejoin(old.labels, self._points, self._appeal, most, rng)
        return new and (old._replace(labels=new[0]), new[1])

    def _relabelled(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        old, peaks = state.choices, np.log(state.whiteners.diagonal(0, 1, 2)).sum(axis=1)
        squares = old.rows.all_squares(state.centres, state.precisions).T
        costs = np.ascontiguousarray(self._weights[:, None] * squares / 2 - peaks)
        labels, log_ratio = relabel(old.labels, costs, self.problem.rows.prior.size_weight, rng)
        order = labels[np.sort(np.unique(labels, return_index=True)[1])]
        new = state._replace(
            choices=old._replace(labels=renumbered(labels)),
            centres=state.centres[order],
            whiteners=state.whiteners[order],
        )
        gain = log_ratio + _of_centres(new) - _of_centres(state)
        return new if accepts(gain, rng) else state

    def _collapsed(self, choices: Choices, common: Common) -> tuple[float, Moments]:
        """Return the log posterior, with flat centres and the precisions integrated out."""
        problem, (labels, shape, skews, rows) = self.problem, choices
        moments = Moments.of(rows, self._weights, labels)
        whitener, counts = common.whitener, moments.sizes - 1.0
        spectra = np.linalg.eigvalsh(whitener @ moments.scatters @ whitener.T).clip(0)
        height = log_shape_integrals(problem.freedoms[[shape]], counts, spectra)[0]
        height -= counts.sum() * common.log_root
        height -= len(whitener) / 2 * np.log(moments.masses).sum()
        height += problem.log_prior[shape] + problem.rows.prior.log_probability(moments.sizes)
        height += (problem.log_skew_prior[skews, problem.columns] + rows.log_slopes).sum()
        return float(height), moments

    def _drawn(
        self,
        choices: Choices,
        moments: Moments,
        common: Common,
        slab: float,
        rng: np.random.Generator,
    ) -> ShapeState:
        """Draw the centres and the precisions as if the centres were flat."""
        nu, root = self.problem.freedoms[choices.shape], common.root
        factors = _bartlett_factors(nu + moments.sizes - 1, len(root), rng)
        roots = np.linalg.cholesky(nu * root @ root.T + moments.scatters)
        whiteners = factors @ np.linalg.inv(roots)
        normals = rng.normal(size=moments.means.shape) / np.sqrt(moments.masses)[:, None]
        centres = moments.means + np.linalg.solve(whiteners, normals[..., None])[..., 0]
        return ShapeState(choices, centres, whiteners, common, slab)

    def _with_new_slab(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        prior = self.problem.rows.slab
        drawn = (prior.scale + _jump_squares(state)) / rng.chisquare(1 + state.centres[1:].size)
        return state if prior.is_fixed else state._replace(slab_variance=drawn)

    def _with_new_common(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        """Its density is |Σ|^(power/2) exp(-tr(AΣ + BΣ⁻¹)/2). Propose a Wishart at the mode."""
        problem, nu = self.problem, self.problem.freedoms[state.choices.shape]
        (n_clusters, size), jumps = state.centres.shape, state.centres - state.centres[0]
        scatter = jumps.T @ centre_laplacian(sizes_of(state.choices.labels)) @ jumps
        power = n_clusters * nu - problem.count - n_clusters - size
        # In these axes A is the identity, and B is diagonal.
        root = np.linalg.cholesky(nu * state.precisions.sum(axis=0))
        pulls, axes = np.linalg.eigh(
            root.T @ (np.diag(problem.sums) + scatter / state.slab_variance) @ root
        )
        turn, pulls = root @ axes, pulls.clip(1e-300)
        reach = np.sqrt(power**2 + 4 * pulls)
        modes = (power + reach) / 2 if power > 0 else 2 * pulls / (reach - power)
        count = reach.min() + size
        rate, turn = max(count - size - 1, count / 2), turn / np.sqrt(modes)

        def excess(factor: np.ndarray) -> float:
            """Return the log density of ``factor @ factor.T`` over the proposal's."""
            form = (modes - rate) @ (factor**2).sum(axis=1)
            form += (pulls / modes) @ (np.linalg.inv(factor) ** 2).sum(axis=0)
            return float((power - count + size + 1) * np.linalg.slogdet(factor)[1] - form / 2)

        new = _bartlett_factors(np.array([count]), size, rng)[0].T / rate**0.5
        if not accepts(excess(new) - excess(turn.T @ state.common.root), rng):
            return state
        factor = np.linalg.solve(turn.T, new)
        return state._replace(common=Common.of(factor @ factor.T))


def _bartlett_factors(freedoms: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw lower triangles F, for which F′F is a standard Wishart."""
    factors, places = rng.normal(size=(len(freedoms), size, size)), np.arange(size)
    factors *= below_diagonal(size)
    factors[:, places, places] = np.sqrt(rng.chisquare(freedoms[:, None] - places[::-1]))
    return factors


def _log_inverse_wishart(common: Common, count: float, scatter: np.ndarray) -> float:
    """Return the log density, less the terms that neither parameter changes."""
    height = count * (np.linalg.slogdet(scatter / 2)[1] / 2 - common.log_root)
    height -= np.vdot(common.whitener @ scatter, common.whitener) / 2
    return float(height - log_gamma(len(scatter), count / 2))


def _of_centres(state: ShapeState) -> float:
    """Return the log prior of the centres."""
    peak = _peak_of_centres(sizes_of(state.choices.labels), state)
    return peak - _jump_squares(state) / state.slab_variance / 2


def _peak_of_centres(sizes: np.ndarray, state: ShapeState) -> float:
    """Return the most that it can be for clusters of these sizes, at the state's variances."""
    size = len(state.common.root)
    log_spread = size / 2 * math.log(2 * math.pi * state.slab_variance) + state.common.log_root
    return size / 2 * log_centre_trees(sizes) - (len(sizes) - 1) * log_spread


def _jump_squares(state: ShapeState) -> float:
    return centre_squares(state.centres @ state.common.whitener.T, sizes_of(state.choices.labels))
