"""Independent logistic proposals about a peak, whose tails cover a skewed posterior."""

from typing import Any

import numpy as np

# Its standard deviation is then a sixth more than the peak's spread.
_SCALE = 0.65


def draw_about(centres: Any, spreads: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw a value about each centre."""
    return np.asarray(centres + _SCALE * spreads * rng.logistic(size=np.shape(centres)))


def log_density_about(values: Any, centres: Any, spreads: Any) -> float:
    """Return the joint log density of `draw_about`."""
    apart = np.abs(values - centres) / (_SCALE * spreads)
    return -float(np.sum(apart + 2 * np.log1p(np.exp(-apart)) + np.log(_SCALE * spreads)))
