"""Times until an event, some cut short, by proportional hazards. The link is the log hazard."""

from functools import cached_property
from typing import Any

import numpy as np

from .base import LogNormal
from .transformed import Transformed

# Four pieces let a hazard rise and fall. Royston and Parmar (2002) seldom need as many.
_KNOT_SHARES = 0.25, 0.5, 0.75


class Survival(Transformed):
    """The log of the cumulative hazard is the link plus a broken line in the log of time.

    The dispersions are its slopes, so each piece is a Weibull's. The size is 1 for an event, and 0
    for a time at which it had not yet come.
    """

    name, size_name, more_than_knots = "survival", "event", 1
    # A constant hazard has the slope 1, and the middle 95% run from 0.14 to 7.
    dispersion_prior = LogNormal(0.0, 1.0)

    @staticmethod
    def knots_of(y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        # Tied times at the outer end of a piece would make its slope infinite.
        times = np.unique(y[np.resize(sizes, len(y)) > 0])
        return np.quantile(times if len(times) else 1.0, _KNOT_SHARES)

    @staticmethod
    def anchor_of(y: np.ndarray, sizes: np.ndarray) -> float:
        return float(Survival.knots_of(y, sizes)[1])

    @property
    def overall_level(self) -> float:
        return float(np.log(self.sizes.sum() * self.anchor / self.y.sum()))

    def faults(self) -> list[tuple[np.ndarray, str]]:
        is_varied = len(np.unique(self.y[self.sizes > 0])) > 1
        return [
            (~np.isin(self.sizes, (0, 1)), "event must be 1 or True, or else 0 if y is censored"),
            ((self.y < 0) | ((self.y == 0) & (self.sizes > 0)), "y must be above 0"),
            (np.full(len(self.y), not is_varied), "events must come at two different times"),
        ]

    def terms(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        rises, pieces, log_times = self._times
        logs = linear + rises @ dispersion
        log_hazards = logs + np.log(dispersion)[pieces] - log_times
        return np.asarray(self.sizes * log_hazards - (self.y > 0) * self.mean(logs))

    def slopes(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        return self.sizes - self.weights(linear, dispersion)

    def weights(self, linear: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.asarray((self.y > 0) * self.mean(linear + self._times[0] @ dispersion))

    def beyond(self, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return np.exp(-self.weights(linear, dispersion))

    def quantiles(self, chances: Any, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        logs, at_knots = np.log(-np.log1p(-chances)) - linear, self._rises(self.knots) @ dispersion
        pieces = at_knots.searchsorted(logs)
        nearest = (pieces - 1).clip(0)
        return self.knots[nearest] * self.mean((logs - at_knots[nearest]) / dispersion[pieces])

    def _rises(self, times: np.ndarray) -> np.ndarray:
        """Return how far each piece has come in the log of time, from the anchor."""
        ends = np.append(0, self.knots), np.append(self.knots, np.inf)
        return np.log(times[:, None].clip(*ends) / np.clip(self.anchor, *ends))

    @cached_property
    def _times(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `_rises` of each y, its piece and its log."""
        times = np.where(self.y > 0, self.y, self.anchor)
        return self._rises(times), self.knots.searchsorted(times), np.log(times)
