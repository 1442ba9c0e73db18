"""What a result records of a likelihood with a link: enough to judge it without knowing it."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy
import xarray as xr
from scipy import special

_INVERSE_AND_NOUN = {"log": (np.exp, "the log rate"), "logit": (special.expit, "the log odds")}
_SIZES = "trials", "exposure", "event", "answered"
# SciPy takes no count with a mean near the largest integer.
_HIGHEST_MEAN = 1e15


class Link(NamedTuple):
    """A likelihood's name, its link, its variance function, and the size of each observation.

    At the mean μ the variance is μ × ``of_mean`` + μ² × (``per_size`` / size + ``dispersed`` × φ).
    """

    likelihood: str
    link: str
    of_mean: float
    per_size: float
    dispersed: float
    sizes: np.ndarray
    outcome: str | None
    #: Those of ordered levels and of survival times, whose dispersions rise between them.
    knots: np.ndarray | None = None
    anchor: float = np.nan

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset]) -> Self | None:
        """Read a result. Returns None if its model has noise about the mean."""
        data = groups["constant_data"]
        if "variance_function" not in data:
            return None
        name, link = (str(data[dim].item()) for dim in ("likelihood_name", "link_name"))
        sizes = next(data[each].values for each in _SIZES if each in data)
        sizes = sizes + np.zeros(groups["observed_data"]["obs"].shape)
        outcome = str(data["outcome"].values[1]) if "outcome" in data else None
        of_mean, per_size, dispersed = data["variance_function"].values.ravel()
        marks = (data["knots"].values, data["anchor"].item()) if "knots" in data else ()
        return cls(name, link, of_mean, per_size, dispersed, sizes, outcome, *marks)

    @property
    def scale_name(self) -> str:
        """What the coefficients add up to."""
        if self.knots is not None:
            return "the log hazard" if self.link == "log" else "the log odds of a higher level"
        noun = _INVERSE_AND_NOUN[self.link][1] if self.of_mean else f"the {self.link} of the mean"
        return f"{noun} of {self.outcome}" if self.outcome else noun

    @property
    def is_bounded(self) -> bool:
        """Whether a count is at most its size."""
        return self.per_size < 0

    def mean_at(self, linear: Any) -> Any:
        """Return the mean at a size of 1."""
        return _INVERSE_AND_NOUN[self.link][0](linear)

    def residuals(self, y: np.ndarray, fitted: np.ndarray, dispersion: Any) -> np.ndarray:
        """Return seeded quantile residuals (Dunn and Smyth), which the model takes for normal.

        ``fitted`` is the mean at a size of 1. A gap gets NaN.
        """
        is_given = self.sizes > 0
        if self.knots is None:
            given = self._distribution(fitted, dispersion)
            upper = given.cdf(y)
            lower = upper - given.pmf(y) if self.of_mean else upper
        elif self.link == "log":
            ends, is_given = (np.append(0, self.knots), np.append(self.knots, np.inf)), y > 0
            rises = (y[:, None].clip(*ends) / np.clip(self.anchor, *ends)) ** dispersion
            lower = -np.expm1(-fitted * rises.prod(axis=1))
            upper = np.where(self.sizes > 0, lower, 1.0)
        else:
            cuts = np.concatenate([[-np.inf, 0], dispersion.cumsum(), [np.inf]])
            cuts -= cuts[1 + self.knots.searchsorted(self.anchor)]
            links, ranks = special.logit(fitted.clip(1e-15, 1 - 1e-15)), self.knots.searchsorted(y)
            lower, upper = special.expit([cuts[ranks] - links, cuts[ranks + 1] - links])
        chances = upper - np.random.default_rng(0).random(y.shape) * (upper - lower)
        return np.where(is_given, special.ndtri(chances.clip(1e-12, 1 - 1e-12)), np.nan)

    def _distribution(self, fitted: np.ndarray, dispersion: float) -> Any:
        """Return the exponential family that a quadratic variance function has (Morris, 1982)."""
        sizes, excess = np.where(self.sizes > 0, self.sizes, 1), self.dispersed * dispersion
        if self.is_bounded:
            return scipy.stats.binom(sizes.astype(np.int64), fitted)
        if not self.of_mean:
            return scipy.stats.gamma(1 / excess, scale=excess * sizes * fitted)
        mean = np.minimum(sizes * fitted, _HIGHEST_MEAN)
        if excess:
            return scipy.stats.nbinom(1 / excess, 1 / (1 + excess * mean))
        return scipy.stats.poisson(mean)
