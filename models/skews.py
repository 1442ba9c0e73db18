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
    for column in np.flatnonzero(np.nanmax(values, axis=0) > np.nanmin(values, axis=0)):
        own = values[~np.isnan(values[:, column]), column]
        for side, end in ((1, own.min()), (-1, own.max())):
            heights = side * (own - end)
            for rank, gap in enumerate(_GAPS * heights.std(), start=1):
                reach, at = np.exp(np.log(heights + gap).mean()), (STRAIGHT + side * rank, column)
                rates[at], pivots[at] = side / reach, end + side * (reach - gap)
    return curves


def straightened(values: Any, rates: Any, pivots: Any, math: Any = np) -> tuple[Any, Any]:
    """Return the values on the curves, and the slopes there. ``math`` may be PyTensor's."""
    is_bent, stretches = math.abs(rates) > 0, rates * (values - pivots)
    curves = pivots + math.log1p(stretches) / math.where(is_bent, rates, 1.0)
    return math.where(is_bent, curves, values), 1 / (1 + stretches)


def skewed(values: Any, rates: Any, pivots: Any, math: Any = np) -> Any:
    """Undo `straightened`."""
    is_bent = math.abs(rates) > 0
    # Heavy tails reach where the exponential overflows.
    stretches = math.expm1(math.minimum(rates * (values - pivots), 100.0))
    return math.where(is_bent, pivots + stretches / math.where(is_bent, rates, 1.0), values)
