"""Fill the gaps in predictors by regression on the rest of their row."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

# The first round sees correlations that the gaps have weakened. Later ones change little.
_ROUNDS = 3


class Filler:
    """A normal model of the rows. Its correlations are shrunk by a row for each column.

    ``centred`` has the sums of squares and products of ``n_rows`` about their ``means``.
    """

    def __init__(self, means: np.ndarray, centred: np.ndarray, n_rows: float) -> None:
        scales, width = np.linalg.norm(centred, axis=0) / np.sqrt(n_rows), len(means)
        self._means, self._scales = means, np.where(scales > 0, scales, 1.0)
        _, sizes, axes = np.linalg.svd(centred / self._scales, full_matrices=False)
        # The precision is the identity less the products of these rows, over the unit.
        self._loadings = axes.T * sizes / np.sqrt(sizes**2 + width)
        self._unit = width / (n_rows + width)

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Put its conditional mean in each gap."""
        values, standard = values.copy(), np.nan_to_num((values - self._means) / self._scales)
        pulls = standard @ self._loadings
        for rows, gaps, covariance in self.patterns(np.isnan(values)):
            slopes = covariance @ (self._loadings[gaps] / self._scales[gaps, None]) / self._unit
            values[np.ix_(rows, gaps)] = self._means[gaps] + pulls[rows] @ slopes.T
        return values

    def patterns(self, is_gap: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows with the same gaps, those columns, and their conditional covariance."""
        rows = np.flatnonzero(is_gap.any(axis=1))
        for _, alike in pd.Series(rows).groupby([is_gap[row].tobytes() for row in rows]):
            gaps = np.flatnonzero(is_gap[alike.iloc[0]])
            precision = np.eye(len(gaps)) - self._loadings[gaps] @ self._loadings[gaps].T
            scales = self._unit * np.outer(self._scales[gaps], self._scales[gaps])
            yield alike.to_numpy(), gaps, scales * np.linalg.inv(precision)


def filled(values: np.ndarray) -> np.ndarray:
    """Fill the gaps of a table from that table. A column that has no value becomes 0."""
    is_gap = np.isnan(values)
    guess = np.where(is_gap, pd.DataFrame(values).median().fillna(0).to_numpy(), values)
    # A constant column must stay so to the last digit.
    varies = np.ptp(guess, axis=0) > 0
    for _ in range(_ROUNDS * bool(is_gap[:, varies].any())):
        means = guess[:, varies].mean(axis=0)
        filler = Filler(means, guess[:, varies] - means, len(guess))
        guess[:, varies] = filler.filled(values[:, varies])
    return guess
