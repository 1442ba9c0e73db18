"""Ordered levels, such as ratings, by proportional odds. The link is the log odds of more."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from .base import LogNormal
from .transformed import Transformed

# Each level costs a pass over the rows in every step of a fit. With more, y is a measurement.
_MOST_LEVELS = 30


class Ordinal(Transformed):
    """The knots are the levels. A cutpoint lies between each two, and the dispersions part those.

    The log odds of exceeding a level are the link less the cutpoint above it.
    """

    name, link, size_name, more_than_knots = "ordinal", "logit", "answered", -2
    takes_texts, mean, link_of = True, staticmethod(expit), staticmethod(logit)
    # The middle 95% of the gaps run from 0.05, for a rare level, to 19, for an all but sure one.
    dispersion_prior = LogNormal(0.0, 1.5)

    @staticmethod
    def knots_of(y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return np.unique(y[np.resize(sizes, len(y)) > 0])

    @staticmethod
    def anchor_of(y: np.ndarray, sizes: np.ndarray) -> float:
        levels, counts = np.unique(y[np.resize(sizes, len(y)) > 0], return_counts=True)
        return float(levels[np.abs(counts.cumsum() - counts.sum() / 2).argmin()])

    @property
    def overall_level(self) -> float:
        return float(logit(self.sizes @ (self.y > self.anchor) / self.sizes.sum()))

    def faults(self) -> list[tuple[np.ndarray, str]]:
        is_given, count = self.sizes > 0, len(self.knots)
        return [
            (is_given & (count < 3), 'y must have 3 levels or more, and two are "bernoulli"'),
            (is_given & (count > _MOST_LEVELS), f"y must have at most {_MOST_LEVELS} levels"),
            (is_given & ~np.isin(self.y, self.knots), "y must be one of the model's knots"),
        ]

    def terms(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        cuts, ranks = self._cutpoints(dispersion), self._ranks
        widths = np.log(-np.expm1(-np.diff(cuts)))[ranks]
        sides = log_expit(linear - cuts[ranks]) + log_expit(cuts[ranks + 1] - linear)
        return np.asarray(self.sizes * (sides + widths))

    def slopes(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        reaches, exceeds = self._chances(linear, dispersion)
        return np.asarray(self.sizes * (1 - reaches - exceeds))

    def weights(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        reaches, exceeds = self._chances(linear, dispersion)
        return np.asarray(self.sizes * (reaches * (1 - reaches) + exceeds * (1 - exceeds)))

    def beyond(self, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return self._chances(linear, dispersion)[1]

    def quantiles(self, chances: Any, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return self.knots[self._cutpoints(dispersion)[1:-1].searchsorted(linear + logit(chances))]

    def _chances(self, linear: np.ndarray, dispersion: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the chances of reaching each y, and of exceeding it."""
        cuts = self._cutpoints(dispersion)
        return expit(linear - cuts[self._ranks]), expit(linear - cuts[self._ranks + 1])

    def _cutpoints(self, dispersion: np.ndarray) -> np.ndarray:
        cuts = np.concatenate([[-np.inf, 0], dispersion.cumsum(), [np.inf]])
        return cuts - cuts[1:-1][self.knots[:-2].searchsorted(self.anchor)]

    @cached_property
    def _ranks(self) -> np.ndarray:
        return self.knots[:-1].searchsorted(self.y)
