"""Normal distributions on an interval, for whole arrays and far into the tails.

SciPy's ``truncnorm`` does the same, at a cost for each call that exceeds a whole sweep's.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp


class TruncatedNormal(NamedTuple):
    """A normal with this centre and variance, kept between the bounds."""

    centre: Any
    variance: Any
    low: Any = 0.0
    high: Any = 2.0

    def log_mass(self) -> Any:
        """Return the log probability of the interval under the whole normal."""
        _, log_low, log_high = self._log_tails()
        return log_high + np.log1p(-np.exp(log_low - log_high))

    def quantile(self, probability: Any) -> Any:
        """Return the quantiles, counted from whichever end is farther out in a tail."""
        sign, log_low, log_high = self._log_tails()
        share = probability + (1 - probability) * np.exp(log_low - log_high)
        value = self.centre + sign * np.sqrt(self.variance) * ndtri_exp(log_high + np.log(share))
        return np.clip(value, self.low, self.high)

    def _log_tails(self) -> tuple[Any, Any, Any]:
        """Mirror the interval onto the lower tail, where the log of Φ is accurate."""
        scale = np.sqrt(self.variance)
        low, high = (self.low - self.centre) / scale, (self.high - self.centre) / scale
        sign = np.where(low + high > 0, -1.0, 1.0)
        return sign, log_ndtr(np.minimum(low, -high)), log_ndtr(np.minimum(high, -low))
