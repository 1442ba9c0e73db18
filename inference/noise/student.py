"""Student's t, for all of the observations or for a share among normal ones.

Such an observation is normal given a weight that is Gamma(ν/2, ν/2), over its squared width.
"""

import math
from typing import Any

import numpy as np

from ...models.compiled import kernel
from ..core.model_reader import ModelReader

# With these degrees of freedom a point counts for at most 4.5 nats: far too little for a piece of
# its own, and enough for three or four in a row.
_CAUTIOUS_TAILS = 1.0, 8.0, 1.0
_MOST_NEWTON_STEPS, _SETTLED_NATS = 40, 1e-3


class Student:
    """Each choice's tails are a row: the share of the observations, ν, and the width.

    Choice 0 is the normal. ``squares`` and ``counts`` are those of `Residuals`.
    """

    def __init__(self, reader: ModelReader) -> None:
        self.log_prior = reader.log_chances("tail_prior")
        #: The choices besides the normal that the prior allows.
        self.departures = np.flatnonzero(np.isfinite(self.log_prior[1:])) + 1
        #: How many values the prior of σ² is worth.
        self.prior_count = reader.data("noise_prior_count") * reader.data("noise_prior_sum").size
        shares, weights, widths = map(reader.data, ("tail_shares", "tail_weights", "tail_widths"))
        is_valid = shares.shape == weights.shape == widths.shape == self.log_prior.shape
        if (
            not is_valid
            or shares[0]
            or shares.max() > 1
            or np.min([shares, weights, widths], axis=0)[1:].min() <= 0
        ):
            raise reader.refusal("the tails' shares, weights or widths have been set out of range")
        #: The departures that are Student's t throughout, and those with a share of wild values.
        is_whole = shares[self.departures] == 1
        self.kinds = [self.departures[each] for each in (is_whole, ~is_whole) if each.any()]
        self._tails = np.column_stack([shares, np.append(np.inf, 1 / weights[1:]), widths])

    def log_likelihoods(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the log density under each departure, less the normal's constant."""
        return _log_likelihoods(squares, counts, self._tails[self.departures])

    def log_densities(self, choice: int, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return each observation's log density under one departure."""
        return _densities(squares, counts, self._tails[choice])[0]

    def profile(
        self, squares: np.ndarray, counts: np.ndarray, copies: np.ndarray, more_squares: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density under each departure at its best multiple of σ², and those.

        Each observation stands for some ``copies``. ``more_squares`` is the sum of squares of the
        model's other normal terms in σ, among which are the ``prior_count`` of its prior.
        """
        return _profile(
            squares,
            counts,
            copies,
            self._tails[self.departures],
            float(self.prior_count),
            more_squares,
        )

    def information(self, count: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fisher information on a level and on σ, over what the weights suggest.

        A wild value is plain to see, and its weight says all.
        """
        shares, nu, _ = self._tails[self.departures].T
        lost = (shares == 1) / (nu + count + 2)
        return 1 - 2 * lost, 1 - (count + 2) * lost

    def weights(
        self, choice: int | None, squares: np.ndarray, counts: np.ndarray, rng: Any = None
    ) -> np.ndarray:
        """Return the mean of each weight's posterior, or a draw. With no choice, be cautious."""
        share, nu, width = tails = _CAUTIOUS_TAILS if choice is None else self._tails[choice]
        weights = (rng.chisquare(nu + counts) if rng else nu + counts) / (nu * width**2 + squares)
        if share == 1:
            return weights
        chances = _densities(squares, counts, tails)[1]
        return (
            np.where(rng.random(len(counts)) < chances, weights, 1.0)
            if rng
            else 1 - chances + chances * weights
        )


@kernel
def _densities(
    squares: np.ndarray, counts: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each observation's log density, and the chance that it is the t's."""
    (share, nu, width), log_peak = tails, 0.0
    densities, chances, reach = np.empty(len(counts)), np.empty(len(counts)), nu * width**2
    log_rest = math.log1p(-share)
    for at, count in enumerate(counts):
        if at == 0 or count != counts[at - 1]:
            log_peak = math.lgamma((nu + count) / 2) - math.lgamma(nu / 2)
            log_peak += math.log(share) - count / 2 * math.log(reach / 2)
        densities[at] = heavy = log_peak - (nu + count) / 2 * math.log(1 + squares[at] / reach)
        chances[at] = 1.0
        if share < 1:
            normal = log_rest - squares[at] / 2
            ratio = math.exp(-abs(heavy - normal))
            densities[at] = max(heavy, normal) + math.log(1 + ratio)
            chances[at] = (1.0 if heavy > normal else ratio) / (1 + ratio)
    return densities, chances


@kernel
def _log_likelihoods(squares: np.ndarray, counts: np.ndarray, all_tails: np.ndarray) -> np.ndarray:
    totals = np.empty(len(all_tails))
    for choice in range(len(totals)):
        totals[choice] = 0.0
        for density in _densities(squares, counts, all_tails[choice])[0]:
            totals[choice] += density
    return totals


@kernel(error_model="numpy")
def _profile(
    squares: np.ndarray,
    counts: np.ndarray,
    copies: np.ndarray,
    all_tails: np.ndarray,
    more_values: float,
    more_squares: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton's steps in the log of σ², each from where the last choice's ended."""
    heights, scales = np.empty(len(all_tails)), np.empty(len(all_tails))
    scale, n_values, scaled = 1.0, more_values, np.empty(len(squares))
    for at in range(len(counts)):
        n_values += copies[at] * counts[at]
    for choice in range(len(all_tails)):
        tails = all_tails[choice]
        nu, reach, longest = tails[1], tails[1] * tails[2] ** 2, 3.0
        for _ in range(_MOST_NEWTON_STEPS):
            for at in range(len(squares)):
                scaled[at] = squares[at] / scale
            densities, chances = _densities(scaled, counts, tails)
            slope = curvature = more_squares / scale
            height = -(n_values * math.log(scale) + more_squares / scale) / 2
            for at, chance in enumerate(chances):
                normal = copies[at] * (1 - chance) * squares[at] / scale
                pull = squares[at] / (reach * scale + squares[at])
                heavy = copies[at] * chance * (nu + counts[at]) * pull
                slope, curvature = slope + normal + heavy, curvature + normal + heavy * (1 - pull)
                height += copies[at] * densities[at]
            step = (slope - n_values) / (curvature + 1e-12)
            heights[choice], scales[choice] = height, scale
            if (slope - n_values) * step < _SETTLED_NATS:
                break
            scale, longest = scale * math.exp(min(max(step, -longest), longest)), 0.93 * longest
    return heights, scales
