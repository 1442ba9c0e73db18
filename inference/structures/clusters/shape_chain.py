"""The Markov chain of clusters with shapes of their own.

Given the common covariance, the clusters' centres and precisions integrate out, but for the prior
of the centres. So each move of the labels, the skews or the shapes' likeness draws them afresh, and
that prior enters the acceptance.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ....models.graphs.cluster_prior import centre_laplacian, renumbered
from ...kernels.choices import accepts
from .points import Points
from .proposals import isolate_or_rejoin, relabel, split_or_merge
from .shape_evidence import ShapeFit
from .shapes import Moments, ShapeProblem, Straight, log_shape_integrals

_SPLITS_AND_MERGES, _SKEWS_TRIED = 3, 2


class Choices(NamedTuple):
    """The discrete part of a state, with the rows as its skews straighten them."""

    labels: np.ndarray
    shape: int
    skews: np.ndarray
    rows: Straight


class ShapeState(NamedTuple):
    """``whiteners`` are the inverses of the Cholesky factors of the clusters' covariances."""

    choices: Choices
    centres: np.ndarray
    whiteners: np.ndarray
    common: np.ndarray
    slab_variance: float

    @property
    def precisions(self) -> np.ndarray:
        """Each cluster's."""
        return self.whiteners.mT @ self.whiteners


class ShapeChain:
    """``guide`` is a fit whose curves and common covariance scale the proposals."""

    def __init__(self, problem: ShapeProblem, guide: ShapeFit) -> None:
        self.problem, self._guide, size = problem, guide, len(problem.rows.values)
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
        return self._drawn(choices, guide.common, guide.slab_variance, rng)[0]

    def squares(self, state: ShapeState) -> np.ndarray:
        """Return each row's squared distance from its centre."""
        return state.choices.rows.squares(state.choices.labels, state.centres, state.precisions)

    def sweep(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        """Return the next state."""
        state = self._relabelled(state, rng) if state.choices.labels.any() else state
        height = self._collapsed(state.choices, state.common)[0] + self._of_centres(state)
        moves = [self._refresh, self._reshape, self._isolate]
        for move in moves + [self._divide] * _SPLITS_AND_MERGES + [self._bend] * _SKEWS_TRIED:
            if proposal := move(state.choices, rng):
                new, reached = self._drawn(proposal[0], state.common, state.slab_variance, rng)
                if accepts(reached - height + proposal[1], rng):
                    state, height = new, reached
        return self._with_new_slab(self._with_new_common(state, rng), rng)

    def _refresh(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        return old, 0.0

    def _reshape(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        shape = old.shape + int(rng.choice([-1, 1]))
        return (old._replace(shape=shape), 0.0) if 0 < shape < len(self.problem.freedoms) else None

    def _bend(self, old: Choices, rng: np.random.Generator) -> tuple[Choices, float] | None:
        skews = old.skews.copy()
        skews[rng.integers(len(skews))] += rng.choice([-2, -1, 1, 2])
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
        labels, log_ratio = relabel(old.labels, costs, self.problem.rows.prior, rng)
        order = labels[np.sort(np.unique(labels, return_index=True)[1])]
        new = state._replace(
            choices=old._replace(labels=renumbered(labels)),
            centres=state.centres[order],
            whiteners=state.whiteners[order],
        )
        gain = log_ratio + self._of_centres(new) - self._of_centres(state)
        return new if accepts(gain, rng) else state

    def _collapsed(self, choices: Choices, common: np.ndarray) -> tuple[float, Moments]:
        """Return the log posterior, with flat centres and the precisions integrated out."""
        problem, (labels, shape, skews, rows) = self.problem, choices
        moments, root = Moments.of(rows, self._weights, labels), np.linalg.cholesky(common)
        whitener, counts = np.linalg.inv(root), moments.sizes - 1.0
        spectra = np.linalg.eigvalsh(whitener @ moments.scatters @ whitener.T).clip(0)
        height = log_shape_integrals(problem.freedoms[[shape]], counts, spectra)[0]
        height -= counts.sum() * np.log(root.diagonal()).sum()
        height -= len(root) / 2 * np.log(moments.masses).sum()
        height += problem.log_prior[shape] + problem.rows.prior.log_probability(moments.sizes)
        height += (problem.log_skew_prior[skews, problem.columns] + rows.log_slopes).sum()
        return float(height), moments

    def _drawn(
        self, choices: Choices, common: np.ndarray, slab: float, rng: np.random.Generator
    ) -> tuple[ShapeState, float]:
        """Draw the centres and the precisions as if the centres were flat."""
        (height, moments), nu = (
            self._collapsed(choices, common),
            self.problem.freedoms[choices.shape],
        )
        factors = bartlett_factors(nu + moments.sizes - 1, len(common), rng)
        whiteners = factors @ np.linalg.inv(np.linalg.cholesky(nu * common + moments.scatters))
        normals = rng.normal(size=moments.means.shape) / np.sqrt(moments.masses)[:, None]
        centres = moments.means + np.linalg.solve(whiteners, normals[..., None])[..., 0]
        state = ShapeState(choices, centres, whiteners, common, slab)
        return state, height + self._of_centres(state)

    def _of_centres(self, state: ShapeState) -> float:
        scatter, ties = _scatter_of_centres(state)
        covariance = 2 * np.pi * state.slab_variance * state.common
        volume = (
            len(scatter) * np.linalg.slogdet(ties)[1] - len(ties) * np.linalg.slogdet(covariance)[1]
        )
        return (
            float(volume - np.linalg.solve(state.common, scatter).trace() / state.slab_variance) / 2
        )

    def _with_new_slab(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        prior, (scatter, ties) = self.problem.rows.slab, _scatter_of_centres(state)
        squares = prior.scale + np.linalg.solve(state.common, scatter).trace()
        drawn = squares / rng.chisquare(1 + len(ties) * len(scatter))
        return state if prior.is_fixed else state._replace(slab_variance=drawn)

    def _with_new_common(self, state: ShapeState, rng: np.random.Generator) -> ShapeState:
        """Its density is |Σ|^(power/2) exp(-tr(AΣ + BΣ⁻¹)/2). Propose a Wishart at the mode."""
        problem, nu = self.problem, self.problem.freedoms[state.choices.shape]
        (scatter, ties), size = _scatter_of_centres(state), len(state.common)
        power = len(state.centres) * nu - problem.count - len(ties) - size - 1
        # In these axes A is the identity, and B is diagonal.
        root = np.linalg.cholesky(nu * state.precisions.sum(axis=0))
        pulls, axes = np.linalg.eigh(
            root.T @ (np.diag(problem.sums) + scatter / state.slab_variance) @ root
        )
        turn, pulls = root @ axes, pulls.clip(1e-300)
        reach = np.sqrt(power**2 + 4 * pulls)
        modes = (power + reach) / 2 if power > 0 else 2 * pulls / (reach - power)
        count = reach.min() + size
        guess = stats.wishart(count, np.eye(size) / max(count - size - 1, count / 2))
        turn, spans = turn / np.sqrt(modes), np.array([modes, pulls / modes])

        def excess(scaled: np.ndarray) -> float:
            form = spans[0] @ scaled.diagonal() + spans[1] @ np.linalg.inv(scaled).diagonal()
            return float((power * np.linalg.slogdet(scaled)[1] - form) / 2 - guess.logpdf(scaled))

        new = np.atleast_2d(guess.rvs(random_state=rng))
        if not accepts(excess(new) - excess(turn.T @ state.common @ turn), rng):
            return state
        back = np.linalg.inv(turn)
        return state._replace(common=back.T @ new @ back)


def bartlett_factors(freedoms: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw lower triangles F, for which F′F is a standard Wishart."""
    factors, places = np.tril(rng.normal(size=(len(freedoms), size, size)), -1), np.arange(size)
    factors[:, places, places] = np.sqrt(rng.chisquare(freedoms[:, None] - places[::-1]))
    return factors


def _scatter_of_centres(state: ShapeState) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior's scatter matrix, and its Laplacian grounded at the first centre."""
    ties = centre_laplacian(np.bincount(state.choices.labels))[1:, 1:]
    jumps = state.centres[1:] - state.centres[0]
    return jumps.T @ ties @ jumps, ties
