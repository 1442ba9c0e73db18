"""The evidence of any structure under a scale mixture of normals, by EM on the weights.

With any weights, a structure's normal evidence has all its levels and variances integrated out.
Putting the mixture's own density in the place of the weighted normal's, at the fitted values, turns
that into the mixture's evidence: a variational bound, with Laplace's correction of its widths.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.candidates import Score
from ..core.solver import Residuals, Structures
from .student import Student

#: A piece of up to this many observations is lone: an outlier can hide in it.
LONE = 2
#: The weight of an observation that is to play no part.
LEFT_OUT = 1e-24
_BINS, _BINNED_SIGMAS = 2_000, 8.0
_MOST_ITERATIONS, _SETTLED_NATS = 50, 0.01


class Working(NamedTuple):
    """The structures under some weights. None is equal ones."""

    structures: Structures
    weights: np.ndarray | None = None


class WeighedFit(NamedTuple):
    """One labelling under some weights, with each choice's log prior plus log evidence."""

    labels: np.ndarray
    working: Working
    score: Score
    residuals: Residuals
    by_choice: np.ndarray
    scales: np.ndarray

    @property
    def departure(self) -> int:
        """The most probable choice besides the normal."""
        return 1 + int(self.by_choice[1:].argmax())

    @property
    def log_posterior(self) -> float:
        """Of the labelling and any departure."""
        return np.logaddexp.reduce(self.by_choice[1:]) + self.score.log_prior


def fit_under(
    noise: Student, working: Working, labels: np.ndarray, score: Score | None = None
) -> WeighedFit:
    """Fit a labelling under some weights, with its normal ``score`` there if that is known."""
    score = score or working.structures.score(labels)
    residuals, weights = working.structures.residuals(labels, score.estimates), working.weights
    residuals, weighted = _with_doubt(residuals, weights, score.size)
    squares, counts, _ = residuals
    # What else keeps σ from being smaller: its prior, and the jumps between the levels.
    more_squares = max(counts.sum() + noise.prior_count - weighted, 0.0)
    log_likelihoods, scales = noise.profile(*_condensed(squares, counts), more_squares)
    # The posteriors of σ, and of a level that is not lone, are wider than the weights suggest.
    count = counts.sum() / np.count_nonzero(counts)
    of_level, of_sigma = noise.information(count)
    n_shared = max(score.size - residuals.in_pieces_up_to(LONE).sum(), 0)
    log_widths = -count * n_shared * np.log(of_level) - (n_shared > 0) * np.log(of_sigma)

    by_choice, all_scales = noise.log_prior + score.log_evidence, np.ones(len(noise.log_prior))
    by_choice[noise.departures] += log_likelihoods + (weighted + more_squares + log_widths) / 2
    if weights is not None:
        by_choice[0] = -np.inf
    all_scales[noise.departures] = scales
    return WeighedFit(labels, working, score, residuals, by_choice, all_scales)


def _with_doubt(residuals: Residuals, weights: Any, size: int) -> tuple[Residuals, float]:
    """Add the variance of the fitted values to the squares. Also returns their weighted sum.

    Without it, a level that follows one observation would earn that observation ever more weight.
    """
    squares, counts, piece = residuals
    weights = (counts > 0) * (1.0 if weights is None else weights)
    masses = np.bincount(piece + 1, weights)
    masses[0] = weights.sum() / max(size, 1)
    doubts, weighted = counts / masses.clip(LEFT_OUT)[piece + 1], weights @ squares
    # The prior holds the levels too. The estimate of σ shows how many values they have used up.
    share = np.clip((counts.sum() - weighted) / (weights @ doubts), 0, 1)
    return residuals._replace(squares=squares + share * doubts), weighted + share * weights @ doubts


def _condensed(
    squares: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pool the many small residuals of complete observations into narrow bins, with their number.

    That changes the log density of a million observations by less than a nat.
    """
    if len(counts) < 2 * _BINS:
        return squares, counts, np.ones(len(counts))
    count = counts.max()
    bins = (np.sqrt(squares / count).clip(0, _BINNED_SIGMAS) * (_BINS / _BINNED_SIGMAS)).astype(int)
    bins[counts < count] = _BINS
    copies, sums = (np.bincount(bins, weights, _BINS)[:_BINS] for weights in (None, squares))
    is_apart, used = (bins == _BINS) & (counts > 0), copies > 0
    return (
        np.append(sums[used] / copies[used], squares[is_apart]),
        np.append(np.full(used.sum(), count), counts[is_apart]),
        np.append(copies[used], np.ones(is_apart.sum())),
    )


def next_weights(noise: Student, fit: WeighedFit, choice: int | None) -> np.ndarray:
    """Take the E-step, for a choice of noise or else cautiously."""
    squares, counts, _ = fit.residuals
    return noise.weights(choice, squares / fit.scales[choice or fit.departure], counts)


def settle(
    noise: Student, plain: Structures, fit: WeighedFit, among: np.ndarray | None = None
) -> tuple[WeighedFit, bool]:
    """Run EM on the weights of one labelling, among some choices. Also returns if it converged."""
    among, last = noise.departures if among is None else among, -np.inf
    for _ in range(_MOST_ITERATIONS):
        weights = next_weights(noise, fit, among[fit.by_choice[among].argmax()])
        fit = fit_under(noise, Working(plain.reweighted(weights), weights), fit.labels)
        if abs((height := np.logaddexp.reduce(fit.by_choice[among])) - last) < _SETTLED_NATS:
            return fit, True
        last = height
    return fit, False
