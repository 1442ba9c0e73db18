"""Variational EM for shifts: amounts that are added to a whole row, or to a whole column.

Within a cluster, the rows' shifts change only the blocks' contrasts between rows. Their mean over
the cluster is left to the levels, whose prior is wide.
"""

import numpy as np

_STEP = 0.25
_VARIANCES = np.exp(np.arange(-3, 12, _STEP))


class ShiftPosterior:
    """The E-step for one side, with the shifts' variance integrated over InvGamma(1/2, scale / 2).

    ``contrasts`` holds each line's mean in each of its blocks, less the block's mean. ``weights``
    holds their precision for each block, and ``widths`` how many cells they average.

    Attributes
    ----------
    means, squares : ndarray
        The shifts, and what they add to each block's squares.
    cost : float
        What they cost, in nats.
    """

    def __init__(
        self,
        contrasts: np.ndarray,
        labels: np.ndarray,
        widths: np.ndarray,
        weights: np.ndarray,
        scale: float,
    ) -> None:
        self._labels, self._sizes, self._scale = labels, np.bincount(labels), scale
        freedoms, totals = self._sizes - 1, weights.sum(axis=1)
        self._totals, self._pulls = totals, (weights[labels] * contrasts).sum(axis=1)
        variances = scale * _VARIANCES[:, None]
        gains = np.bincount(labels, self._pulls**2) / (totals + 1 / variances)
        gains = (gains - freedoms * np.log1p(variances * totals)).sum(axis=1) / 2
        heights = gains + _log_prior(_VARIANCES)
        log_total = np.logaddexp.reduce(heights)
        self._log_chances = heights - log_total
        variance, gain = variances[heights.argmax(), 0], gains[heights.argmax()]
        self.means, doubts = means, _ = self._given(variance)
        shares = doubts / variance
        divergence = (means @ means / variance + freedoms @ (shares - 1 - np.log(shares))) / 2
        changes = np.eye(len(totals))[labels].T @ (
            means[:, None] * (means[:, None] - 2 * contrasts)
        )
        self.squares = widths * (changes + (freedoms * doubts)[:, None])
        self.cost = divergence + gain - log_total - np.log(_STEP)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Propose the shifts and their variance. Each cluster's mean shift is from the prior."""
        point = (self._log_chances + rng.gumbel(size=len(_VARIANCES))).argmax()
        variance = self._scale * _VARIANCES[point] * np.exp(_STEP * rng.uniform(-0.5, 0.5))
        means, doubts = self._given(variance)
        errors = self._centred(rng.normal(0, np.sqrt(doubts)[self._labels]))
        return means + errors + rng.normal(0, np.sqrt(variance / self._sizes))[
            self._labels
        ], variance

    def log_weight(self, shifts: np.ndarray, variance: float) -> float:
        """Return the log of their prior density over that of `draw`."""
        relative = variance / self._scale
        point = round(np.log(relative / _VARIANCES[0]) / _STEP)
        if not 0 <= point < len(_VARIANCES):
            return np.inf
        (means, doubts), contrasts = self._given(variance), self._centred(shifts)
        squares = ((contrasts - means) ** 2 / doubts[self._labels] - contrasts**2 / variance).sum()
        height = (squares + (self._sizes - 1) @ np.log(doubts / variance)) / 2
        return float(height + _log_prior(relative) - self._log_chances[point] + np.log(_STEP))

    def _given(self, variance: float) -> tuple[np.ndarray, np.ndarray]:
        doubts = 1 / (self._totals + 1 / variance)
        return self._pulls * doubts[self._labels], doubts

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(self._labels, values) / self._sizes)[self._labels]


def _log_prior(variances: np.ndarray | float) -> np.ndarray:
    """Return the density of the log of a variance, in units of its scale."""
    return -(np.log(2 * np.pi * variances) + 1 / variances) / 2


def line_contrasts(values: np.ndarray, labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return each row's mean in each of its blocks, less that block's mean."""
    own, across = (np.eye(each.max() + 1)[each] / np.bincount(each) for each in (labels, other))
    means = values @ across
    return means - (own.T @ means)[labels]


def without_margins(values: np.ndarray) -> np.ndarray:
    """Take out the rows' and the columns' means, and put 0 into the gaps."""
    is_present, rest = ~np.isnan(values), np.nan_to_num(values)
    for axis in (0, 1) * (1 if is_present.all() else 4):
        counts = is_present.sum(axis=axis, keepdims=True).clip(1)
        rest = rest - is_present * rest.sum(axis=axis, keepdims=True) / counts
    return rest
