"""A result's residuals, with what is needed to look for patterns in them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

# More values than this would not change the size of a misfit.
_MOST_VALUES = 30_000
# Only the tails are judged by values further out than this, in robust deviations.
_CLIPPED_AT = 4.0


@dataclass(frozen=True, eq=False)
class Leftovers:
    """Every array has a row for each observation.

    Attributes
    ----------
    values, fitted : ndarray
        With a column for each channel, and NaN at gaps. The model takes the values for independent
        normal noise, with one variance in each column.
    pieces : ndarray, optional
        The piece whose level each observation has.
    places : ndarray, optional
        Its coordinates: a time, or a row and a column.
    pairs : ndarray, optional
        A row for each two observations that are neighbours.
    predictors : DataFrame, optional
    bins : dict
        Further ways to group the observations, by what the groups are.
    refit : callable, optional
        Turns noise into the residuals that a fit would leave. The default is about the pieces.
    width : int
        The number of columns, if the observations are the cells of a matrix.
    is_heavy : bool
        Whether the model allows for outliers.
    """

    values: np.ndarray
    fitted: np.ndarray
    pieces: np.ndarray | None = None
    places: np.ndarray | None = None
    pairs: np.ndarray | None = None
    predictors: pd.DataFrame | None = None
    bins: dict[str, np.ndarray] = field(default_factory=dict)
    refit: Callable[[np.ndarray], np.ndarray] | None = None
    width: int = 0
    is_heavy: bool = False

    def thinned(self) -> Self:
        """Keep a seeded sample of many observations, which holds neighbours together."""
        size, rng = len(self.values), np.random.default_rng(0)
        count = max(_MOST_VALUES // self.values.shape[1], 200)
        if size <= count:
            return self
        kept, pairs = _distinct(rng.integers(size, size=count)), None
        if self.width:
            rows = _distinct(rng.integers(size // self.width, size=max(count // self.width, 50)))
            kept = (rows[:, None] * self.width + np.arange(self.width)).ravel()
        elif self.pairs is not None and len(self.pairs):
            chosen = self.pairs[_distinct(rng.integers(len(self.pairs), size=count // 2))]
            kept = _distinct(chosen)
            pairs = np.searchsorted(kept, chosen)
        names = "values", "fitted", "pieces", "places"
        arrays = {n: getattr(self, n)[kept] for n in names if getattr(self, n) is not None}
        predictors = None if self.predictors is None else self.predictors.iloc[kept]
        bins = {name: each[kept] for name, each in self.bins.items()}
        return replace(self, **arrays, pairs=pairs, predictors=predictors, bins=bins, refit=None)

    def simulated(self, rng: np.random.Generator) -> np.ndarray:
        """Return the residuals of data from the fitted model."""
        is_gap = np.isnan(self.values)
        noise = rng.standard_normal(is_gap.shape)
        if self.is_heavy:
            spreads = np.nanstd(self.values, axis=0)
            sizes = np.abs(self.values / spreads.clip(1e-150))[~is_gap & (spreads > 0)]
            noise = np.sign(noise) * rng.choice(sizes, is_gap.shape)
        noise[is_gap] = np.nan
        if self.refit:
            return self.refit(noise)
        return noise if self.pieces is None else self.about_pieces(noise)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up the rows of each piece."""
        return self._membership @ values

    def about_pieces(self, values: np.ndarray) -> np.ndarray:
        """Take away each piece's mean."""
        is_present = ~np.isnan(values)
        means = self.totals(np.where(is_present, values, 0)) / self.totals(1.0 * is_present).clip(1)
        return values - means.take(self._codes, axis=0)

    @cached_property
    def _codes(self) -> np.ndarray:
        return np.zeros(len(self.values), int) if self.pieces is None else self.pieces

    @cached_property
    def _membership(self) -> sparse.csc_array:
        size = len(self._codes)
        return sparse.csc_array((np.ones(size), self._codes, np.arange(size + 1)))


def standardised(given: np.ndarray, clip: bool = False) -> np.ndarray:
    """Give each column the mean 0 and the variance 1, and put 0 at gaps."""
    is_present = np.isfinite(given)
    counts, values = is_present.sum(axis=0).clip(1), np.where(is_present, given, 0.0)
    for _ in range(2 * clip):
        reach = _CLIPPED_AT * np.sqrt(np.pi / 2) * np.abs(values).sum(axis=0) / counts
        values = values.clip(-reach, reach)
    values = is_present * (values - values.sum(axis=0) / counts)
    scales = np.sqrt((values**2).sum(axis=0) / counts)
    return values / np.where(scales > 0, scales, 1.0)


def _distinct(positions: np.ndarray) -> np.ndarray:
    """Do what ``np.unique`` does, without its slow hashing."""
    is_taken = np.zeros(positions.max() + 1, bool)
    is_taken[positions] = True
    return np.flatnonzero(is_taken)
