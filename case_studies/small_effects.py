"""The regressions of chapter 3 of Andrade's thesis: a few large effects among negligible ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter


class Regression(NamedTuple):
    """Simulated data, its true coefficients, and which of them are large."""

    X: pd.DataFrame
    y: pd.Series
    coefficients: np.ndarray
    relevant: np.ndarray

    def f1(self, included: np.ndarray) -> float:
        """Return the F1 score of a selection."""
        return float(2 * (included & self.relevant).sum() / (included.sum() + self.relevant.sum()))


def low_dimensional(n: int, *, eta: float = 0.0, seed: int) -> Regression:
    """Simulate section 3.7's eight predictors, with its small effects scaled to ``eta``."""
    large = np.array([3, 1.5, 0, 0, 2, 0, 0, 0])
    small = np.array([0, 0, -0.12, -0.35, 0, 0.16, 0.26, -0.01]) * eta / 0.5
    return _simulate(n, large, small, 0.5, 3.0, np.random.default_rng(seed))


def high_dimensional(n: int, d: int = 1000, *, eta: float = 0.0, seed: int) -> Regression:
    """Simulate section 3.7's effects 3, 2 and 1, followed by 1% that are uniform within ``eta``."""
    rng, large, small = np.random.default_rng(seed), np.zeros(d), np.zeros(d)
    large[:3] = 3, 2, 1
    small[3 : 3 + d // 100] = rng.uniform(-eta, eta, d // 100)
    return _simulate(n, large, small, 0.6, np.sqrt(3), rng)


def logged_crime(crime: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return X and y of the US crime data, in logarithms but for the indicator of the South."""
    logged = np.log(crime.drop(columns="So")).assign(So=crime["So"])[crime.columns]
    return logged.drop(columns="y"), logged["y"]


def _simulate(
    n: int,
    large: np.ndarray,
    small: np.ndarray,
    correlation: float,
    sigma: float,
    rng: np.random.Generator,
) -> Regression:
    innovations = rng.normal(size=(n, len(large)))
    innovations[:, 1:] *= np.sqrt(1 - correlation**2)
    names = [f"x{j + 1}" for j in range(len(large))]
    X = pd.DataFrame(lfilter([1], [1, -correlation], innovations), columns=names)
    y = X @ (large + small) + sigma * rng.normal(size=n)
    return Regression(X, y.rename("y"), large + small, large != 0)
