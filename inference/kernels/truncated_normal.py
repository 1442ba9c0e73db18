"""The normal on an interval, accurate however far out the interval lies."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...models.compiled import kernel

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# Beyond this, erfc nears underflow and the asymptotic series is exact to 1e-12.
_FAR_TAIL = 35.0
_FAR_BELOW, _FRACTION_DEPTH = -5.0, 24


@kernel
def log_tail(x: float) -> float:
    """Return the log probability above ``x``."""
    if x < _FAR_TAIL:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0)))
    return log_scaled_tail(x) - 0.5 * x * x


@kernel
def log_scaled_tail(x: float) -> float:
    """Return `log_tail` plus x²/2, without the cancellation of adding them."""
    if x < _FAR_TAIL:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0))) + 0.5 * x * x
    w = 1 / (x * x)
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w)))
    return math.log(series / x) - _LOG_ROOT_2PI


@kernel
def log_between(low: float, high: float) -> float:
    """Return the log probability of an interval with ``high >= abs(low)``."""
    if low < _FAR_TAIL - 5:
        return math.log(0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0))))
    above = log_tail(low)
    return above + math.log(-math.expm1(log_tail(high) - above))


@kernel
def log_outside(near: float, far: float) -> float:
    """Return the log of the sum of the tails above ``near`` and above ``far >= near``."""
    if near < _FAR_TAIL - 5:
        return math.log(0.5 * (math.erfc(near / math.sqrt(2.0)) + math.erfc(far / math.sqrt(2.0))))
    above = log_tail(near)
    return above + math.log1p(math.exp(log_tail(far) - above))


@kernel
def draw_between(low: float, high: float, rng: np.random.Generator) -> float:
    """Draw from an interval with ``high >= abs(low)``, by rejection that seldom rejects."""
    while True:
        if low > 0.3:
            rate = 0.5 * (low + math.sqrt(low * low + 4))
            x = low - math.log1p(rng.random() * math.expm1(-rate * (high - low))) / rate
            if rng.random() < math.exp(-0.5 * (x - rate) ** 2):
                return x
        elif high - low < 1.5:
            x = low + (high - low) * rng.random()
            if rng.random() < math.exp(-0.5 * x * x):
                return x
        else:
            x = rng.standard_normal()
            if low <= x <= high:
                return x


@kernel
def moments_between(low: float, high: float) -> tuple[float, float]:
    """Return the mean and the variance on an interval with ``high >= abs(low)``."""
    if low > _FAR_TAIL and low * (high - low) > _FAR_TAIL:
        w = 1 / (low * low)
        return low + (1 - 2 * w) / low, w * (1 - 6 * w)
    log_mass = log_between(low, high) + _LOG_ROOT_2PI
    at_low, at_high = math.exp(-0.5 * low * low - log_mass), math.exp(-0.5 * high**2 - log_mass)
    mean = at_low - at_high
    square = 1 + low * at_low - (high * at_high if at_high > 0 else 0.0)
    return mean, max(square - mean * mean, 0.0)


@kernel
def truncated_cumulants(height: float) -> tuple[float, float, float, float, float]:
    """Return the log mass of N(height, 1) above 0, and the first four cumulants of that part."""
    # Each ratio r_k of the k-th moment to the one before satisfies r_k (r_(k+1) - height) = k.
    if height > _FAR_BELOW:
        log_mass = log_tail(-height)
        r1 = height + math.exp(-(height**2) / 2 - _LOG_ROOT_2PI - log_mass)
        r2 = height + 1 / r1
        r3 = height + 2 / r2
        r4 = height + 3 / r3
    else:
        # Upwards the recurrence would cancel. Downwards it is a continued fraction.
        r1 = r2 = r3 = r4 = 0.0
        for order in range(_FRACTION_DEPTH, 0, -1):
            r1, r2, r3, r4 = order / (r1 - height), r1, r2, r3
        log_mass = -(height**2) / 2 - math.log(math.sqrt(2 * math.pi) * (r1 - height))
    variance = r1 * (r2 - r1)
    third = r1 * (r2 * r3 - 3 * r1 * r2 + 2 * r1**2)
    fourth = r1 * (r2 * r3 * r4 - 4 * r1 * r2 * r3 + 6 * r1**2 * r2 - 3 * r1**3) - 3 * variance**2
    return log_mass, r1, variance, third, fourth


class TruncatedNormal(NamedTuple):
    """Arrays of normals kept between bounds, at a small part of the cost of SciPy's class."""

    centre: Any
    variance: Any
    low: Any
    high: Any

    def log_mass(self) -> Any:
        """Return the log probability of the interval under the whole normal."""
        _, low, high = self._mirrored()
        return _log_masses(np.ravel(low), np.ravel(high)).reshape(np.shape(low))

    def quantile(self, probability: Any) -> Any:
        """Return the quantiles, counted from whichever end is farther out in a tail."""
        sign, _, high = self._mirrored()
        log_above = np.logaddexp(log_ndtr(-high), np.log(probability) + self.log_mass())
        value = self.centre - sign * np.sqrt(self.variance) * ndtri_exp(np.minimum(log_above, 0))
        return np.clip(value, self.low, self.high)

    def _mirrored(self) -> tuple[Any, Any, Any]:
        scale = np.sqrt(self.variance)
        low, high = (self.low - self.centre) / scale, (self.high - self.centre) / scale
        return np.where(high > -low, 1.0, -1.0), np.maximum(low, -high), np.maximum(high, -low)


@kernel
def _log_masses(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    return np.array([log_between(lows[at], highs[at]) for at in range(len(lows))])
