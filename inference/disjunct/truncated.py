"""The standard normal on an interval, accurate however far out the interval lies."""

import math

import numpy as np
from numba import njit

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# Beyond this, erfc nears underflow and the asymptotic series is exact to 1e-12.
_FAR_TAIL = 35.0


@njit(cache=True)
def log_tail(x: float) -> float:
    """Return the log probability above ``x``."""
    if x < _FAR_TAIL:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0)))
    w = 1 / (x * x)
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w)))
    return -0.5 * x * x - _LOG_ROOT_2PI + math.log(series / x)


@njit(cache=True)
def log_between(low: float, high: float) -> float:
    """Return the log probability of an interval with ``high >= abs(low)``."""
    if low < _FAR_TAIL - 5:
        return math.log(0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0))))
    above = log_tail(low)
    return above + math.log(-math.expm1(log_tail(high) - above))


@njit(cache=True)
def log_outside(near: float, far: float) -> float:
    """Return the log of the sum of the tails above ``near`` and above ``far >= near``."""
    if near < _FAR_TAIL - 5:
        return math.log(0.5 * (math.erfc(near / math.sqrt(2.0)) + math.erfc(far / math.sqrt(2.0))))
    above = log_tail(near)
    return above + math.log1p(math.exp(log_tail(far) - above))


@njit(cache=True)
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


@njit(cache=True)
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
