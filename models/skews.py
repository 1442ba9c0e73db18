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


def skew_curves(values: np.ndarray) -> np.ndarray:
    """Return the rates and the pivots of each choice and column.

    A curve has slope 1 at its pivot, which is placed so that its slopes at the values have the
    product 1. It then leaves the column's scale about as it is.
    """
    values = values.reshape(len(values), -1)
    rates, pivots = curves = np.zeros((2, len(SKEW_PRIOR), values.shape[1]))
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
    is_bent = math.abs(rates) > 0
    # Heavy tails reach where the exponential overflows.
    stretches = math.expm1(math.minimum(rates * (values - pivots), 100.0))
    return math.where(is_bent, pivots + stretches / math.where(is_bent, rates, 1.0), values)
