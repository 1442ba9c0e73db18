"""A series with its running totals, from which any stretch's totals follow at once."""

from typing import NamedTuple

import numpy as np


class Series(NamedTuple):
    """The values and their weights, and the running totals of both after a row of zeros.

    If it ``must_rise``, it has one column, and a move that would break the order is refused.
    """

    values: np.ndarray
    present: np.ndarray
    running_values: np.ndarray
    running_counts: np.ndarray
    must_rise: bool

    @classmethod
    def of(cls, values: np.ndarray, present: np.ndarray, must_rise: bool = False) -> "Series":
        """Add the running totals."""
        sums, counts = np.zeros((2, len(values) + 1, values.shape[1]))
        np.multiply(present, values, out=sums[1:]).cumsum(axis=0, out=sums[1:])
        present.cumsum(axis=0, out=counts[1:])
        values, present = np.ascontiguousarray(values), np.ascontiguousarray(present)
        return cls(values, present, sums, counts, must_rise)

    def totals(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight and the weighted sum of each stretch."""
        counts, sums = self.running_counts, self.running_values
        weights = counts.take(stop, 0) - counts.take(start, 0)
        return weights, sums.take(stop, 0) - sums.take(start, 0)
