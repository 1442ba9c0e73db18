"""Predict the mean under heavy tails, whose fit follows the bulk of the data (Duan's smearing)."""

from typing import Self

import numpy as np
from scipy.special import expit
from sklearn.linear_model import RidgeCV

from ...diagnostics.noise import heavy_tails
from ...diagnostics.views.regression import RegressionView

# A residual this many times the width of the central 80% is a blunder, and no part of the mean.
# Skewed noise stays within it, up to a lognormal whose log has a deviation of about 1.3.
_BLUNDER = 20.0
# Noise about the fit has the odds of ten to one, and a shift and a tilt cost about as much again.
_LOG_ODDS_OF_NO_SKEW = np.log(100)
# New noise is drawn from this share of the residuals, or from so many, with the nearest fits.
_NEAR_SHARE, _FEWEST_NEAR = 0.2, 100
_KNOT_SHARES, _PENALTIES = np.arange(8) / 8, np.logspace(-4, 2, 13)


class Smearing:
    """One task's residuals, which may be skewed, and may grow with the fit.

    If they are, their mean is a ridge regression on a curve in the fit and on the columns ``X``.
    """

    def __init__(self, fitted: np.ndarray, residuals: np.ndarray, X: np.ndarray) -> None:
        order = np.argsort(fitted, kind="stable")
        self._fitted, self._residuals = fitted[order], residuals[order]
        is_usual = np.abs(residuals) <= _BLUNDER * np.ptp(np.quantile(residuals, [0.1, 0.9]))
        fitted, residuals, X = fitted[is_usual], residuals[is_usual], X[is_usual]
        self._knots, self._unit = np.quantile(fitted, _KNOT_SHARES), residuals.std() or 1.0
        columns = self._columns(fitted, X)
        self._range, spreads = (columns.min(axis=0), columns.max(axis=0)), columns.std(axis=0)
        self._scales, residuals = np.where(spreads > 0, spreads, 1.0), residuals / self._unit
        self._ridge = RidgeCV(len(fitted) * _PENALTIES).fit(columns / self._scales, residuals)
        # The score test of a shift and a tilt, with a variance that allows for any spread.
        scores = np.column_stack([residuals, residuals * columns[:, 0] / self._scales[0]])
        statistic = (scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]).sum()
        self._chance = expit(statistic / 2 - _LOG_ODDS_OF_NO_SKEW)

    @classmethod
    def of_tasks(cls, view: RegressionView) -> list[Self]:
        """Return one for each task, if the tails are more likely heavy than not."""
        if not any(each.probability > 0.5 for each in heavy_tails(view)):
            return []
        X = view.group("constant_data")["X"].values
        y, fitted = (
            e.values.reshape(len(X), -1).T for e in (view.observed, view.average()["fitted"])
        )
        return [cls(fit, values - fit, X) for values, fit in zip(y, fitted, strict=True)]

    def mean(self, fitted: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Return the means of new rows."""
        shifts = self._ridge.predict(self._columns(fitted, X).clip(*self._range) / self._scales)
        return np.asarray(fitted + self._chance * self._unit * shifts)

    def draw(self, fitted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add noise to draws of the fit, which run by draw and by row."""
        count = len(self._fitted)
        width = min(max(int(_NEAR_SHARE * count), _FEWEST_NEAR), count)
        starts = (self._fitted.searchsorted(fitted.mean(axis=0)) - width // 2).clip(
            0, count - width
        )
        return fitted + self._residuals[starts + rng.integers(width, size=(len(fitted), 1))]

    def _columns(self, fitted: np.ndarray, X: np.ndarray) -> np.ndarray:
        return np.hstack([(fitted[:, None] - self._knots).clip(0), X])
