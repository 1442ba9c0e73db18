"""Values of a predictor that lie so far out that one row could decide its coefficient."""

from typing import NamedTuple

import numpy as np

from .tables import Moments

# Such a value holds a third as many squares as all other rows together: a leverage of a quarter.
# It is also so many of their deviations away as normal predictors never are.
_SHARE_OF_OTHERS, _DEVIATIONS = 1 / 3, 6.0
# And it is further from the others than they span, beyond rounding: a 2 among 0s and 1s is not.
_SPANS = 1.001


class Extreme(NamedTuple):
    """Where it is, and the ``squares`` of its column if it were only just extreme."""

    row: int
    column: int
    squares: float


def extremes(X: np.ndarray, moments: Moments) -> list[Extreme]:
    """Find at most one in each column. A rare level, or a value that rows share, is none."""
    count, means, squares, lowest, highest = moments
    share = max(_SHARE_OF_OTHERS, _DEVIATIONS**2 / count)
    own = np.maximum(highest - means, means - lowest) ** 2 * count / max(count - 1, 1)
    found = []
    for column in np.flatnonzero(own > share * (squares - own)).tolist():
        row = int(np.abs(X[:, column] - means[column]).argmax())
        others = np.delete(X[:, column], row)
        if np.abs(others - X[row, column]).min() > _SPANS * np.ptp(others) > 0:
            found.append(Extreme(row, column, (1 + share) * len(others) * others.var()))
    return found
