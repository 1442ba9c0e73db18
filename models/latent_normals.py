"""A latent normal behind each column, of which a cell shows the value or an interval.

That one device reads ordered answers, 0/1, rounding, floors, ceilings and gaps (Hoff, 2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .skews import straightened


class Cells(NamedTuple):
    """The bounds of each cell's latent value. They are equal where it is known exactly."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, rounding: np.ndarray, seen: np.ndarray | None = None
    ) -> "Cells":
        """Let a tied value reach halfway to its neighbours, and without end if it is an extreme.

        A gap may be anything, and every cell is at least as wide as its column's ``rounding``. The
        ties are those among the ``seen`` rows, by default the ``values`` themselves.
        """
        seen = values if seen is None else seen
        lower, upper = values - rounding / 2, values + rounding / 2
        for column in range(0 if _is_noiseless(seen) else seen.shape[1]):
            own = values[:, column]
            levels, counts = np.unique(seen[~np.isnan(seen[:, column]), column], return_counts=True)
            if counts.max() > 1:
                edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
                at = np.searchsorted(levels, own).clip(max=len(levels) - 1)
                rows = np.flatnonzero((levels[at] == own) & (counts[at] > 1))
                lower[rows, column] = np.minimum(lower[rows, column], edges[at[rows]])
                upper[rows, column] = np.maximum(upper[rows, column], edges[at[rows] + 1])
        return cls(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))

    @property
    def is_latent(self) -> np.ndarray:
        """Whether each cell shows only an interval."""
        return self.lower < self.upper

    def straightened(self, rates: np.ndarray, pivots: np.ndarray) -> tuple["Cells", np.ndarray]:
        """Return the cells on the columns' curves, and each exact cell's log slope there."""
        bounds, log_slopes = np.array(self), np.zeros(self.lower.shape)
        if len(at := np.flatnonzero(rates)):
            # A bound at or beyond a curve's pole lies at the end of the straightened scale.
            with np.errstate(divide="ignore", invalid="ignore"):
                curved, slopes = straightened(bounds[..., at], rates[at], pivots[at])
                log_slopes[:, at] = np.where(curved[0] == curved[1], np.log(slopes[0]), 0)
            bounds[..., at] = np.where(np.isnan(curved), np.copysign(np.inf, -rates[at]), curved)
        return Cells(*bounds), log_slopes


def _is_noiseless(values: np.ndarray) -> bool:
    """Tell whether the rows are copies of a few, which one of several columns tells apart."""
    most = max(len(np.unique(column)) for column in values[:100].T) if values.size else 0
    if values.shape[1] < 2 or 2 * most > len(values[:100]):
        return False
    repeats = np.unique(values, axis=0, return_counts=True)[1]
    return bool(repeats.min() > 1 and len(repeats) == max(len(np.unique(e)) for e in values.T))


class Between:
    """Standard normals that are cut to intervals, in logs so that the far tails are exact."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        # The lower tail keeps its precision, so an interval in the upper one is mirrored.
        self._sign = sign = np.where(lower > -upper, -1.0, 1.0)
        self._low, self._high = np.sort([sign * lower, sign * upper], axis=0)
        self._below, top = log_ndtr(self._low), log_ndtr(self._high)
        #: The log probability of each interval.
        self.log_mass = top + np.log(np.maximum(-np.expm1(self._below - top), 1e-300))

    def value_at(self, positions: np.ndarray) -> np.ndarray:
        """Turn uniforms into draws."""
        value = ndtri_exp(np.logaddexp(self._below, np.log(positions) + self.log_mass).clip(max=0))
        return self._sign * np.minimum(np.maximum(value, self._low), self._high)

    def position_of(self, values: np.ndarray) -> np.ndarray:
        """Undo `value_at`."""
        logs = log_ndtr(self._sign * values)
        shares = -np.expm1(self._below - logs) * np.exp(np.minimum(logs - self.log_mass, 700))
        return shares.clip(1e-12, 1 - 1e-12)


def walk(
    cells: Cells, means: np.ndarray, roots: np.ndarray, labels: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in normal rows column by column, each latent cell at its uniform position.

    A row has the Cholesky factor ``roots[label]``. Returns the standardised rows, and each one's
    log weight, whose mean over the positions is its probability (the GHK simulator).
    """
    white, is_latent = np.zeros(means.shape), cells.is_latent
    log_weights = np.zeros(means.shape)
    for column in range(means.shape[1]):
        row, at = roots[labels, column, : column + 1], is_latent[:, column]
        mean = means[:, column] + np.vecdot(row[:, :-1], white[:, :column])
        white[:, column] = lower = (cells.lower[:, column] - mean) / row[:, -1]
        log_weights[:, column] = -(lower**2 + np.log(2 * np.pi)) / 2 - np.log(row[:, -1])
        if at.any():
            between = Between(lower[at], (cells.upper[at, column] - mean[at]) / row[at, -1])
            white[at, column] = between.value_at(positions[at, column])
            log_weights[at, column] = between.log_mass
    return white, log_weights.sum(axis=1)
