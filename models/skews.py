"""The curves that straighten a skewed column: logarithms, measured from beyond one of its ends."""

from typing import Any

import numpy as np

# How far beyond the end a logarithm has its pole, in the column's standard deviations. The
# farthest is all but straight, and the nearest suits a lognormal.
_GAPS = 2.0 ** np.arange(3, -7, -1)
#: The choice that leaves a column as it is. Lower ones are for a long left tail.
STRAIGHT = len(_GAPS)
#: Half of the mass is on no skew.
SKEW_PRIOR = np.insert(np.full(2 * STRAIGHT, 0.25 / STRAIGHT), STRAIGHT, 0.5)
#: Below this a logarithm goes on as its own mirror image, so that it has a value for outliers too.
#: Other values stay further from the pole.
KNOT = 1e-3
# Tukey's fences for far-out values, but about the middle 90%, so that a skewed tail stays within.
_TAIL, _FENCE = 0.05, 3.0


def skew_curves(values: np.ndarray) -> np.ndarray:
    """Return the rates and the pivots of each choice and column. Outliers have no say in them.

    A curve has slope 1 at its pivot, which is placed so that its slopes at the values have the
    product 1. It then leaves the column's scale about as it is.
    """
    values = values.reshape(len(values), -1)
    rates, pivots = curves = np.zeros((2, len(SKEW_PRIOR), values.shape[1]))
    low, high = np.nanquantile(values, [_TAIL, 1 - _TAIL], axis=0, method="nearest")
    beyond = np.maximum(low - values, values - high)
    values = np.where((low < high) & (beyond > _FENCE * (high - low)), np.nan, values)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    for side in (1, -1):
        end = np.nanmin(own := side * values[:, varies], axis=0)
        for rank, gap in enumerate(np.outer(_GAPS, np.nanstd(own - end, axis=0)), start=1):
            reach, at = np.exp(np.nanmean(np.log(own - end + gap), axis=0)), STRAIGHT + side * rank
            rates[at, varies], pivots[at, varies] = side / reach, side * (end + reach - gap)
    return curves


def skewed(values: Any, rates: Any, pivots: Any, math: Any = np) -> Any:
    """Take values back from their curves, pivot + log(1 + rate (y - pivot)) / rate.

    ``math`` may be PyTensor's.
    """
    # Heavy tails reach where the exponential overflows.
    is_bent, logs = math.abs(rates) > 0, math.clip(rates * (values - pivots), -100.0, 100.0)
    mirrored = KNOT * (2 - KNOT * math.exp(-logs)) - 1
    stretches = math.where(logs > np.log(KNOT), math.expm1(logs), mirrored)
    return math.where(is_bent, pivots + stretches / math.where(is_bent, rates, 1.0), values)
