"""From the PyMC model to the kernels' problem, and back to the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....models.distributions.spike_matching import matching_sigma
from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from .problem import Prior, Problem, compress

_FREE = (
    *("noise_variance", "slab_variance", "inclusion_rate"),
    *("included", "coefficients", "intercept"),
)


@dataclass(frozen=True, eq=False)
class Rows:
    """The regression as the user gave it, less its means and its predictors' scales.

    Attributes
    ----------
    table : ndarray
        The predictors that vary, and then y.
    means, prior_row : ndarray
        The means that were taken out of the table, and the row that the intercept's prior adds.
    weights : ndarray or None
        One for each row, unless they are equal.
    """

    eligible: np.ndarray
    scales: np.ndarray
    table: np.ndarray
    n_rows: int
    means: np.ndarray
    prior_row: np.ndarray
    weights: np.ndarray | None = None

    @cached_property
    def total_weight(self) -> float:
        """That of the rows and the intercept's prior."""
        return 1.0 + (self.n_rows if self.weights is None else self.weights.sum())

    def problem(self, prior: Prior) -> Problem:
        """Integrate the intercept out. Its prior adds a distance from the means to the scatter."""
        rows = self.table
        if self.weights is not None:
            rows = np.sqrt(self.weights)[:, None] * (rows - self._weighted_mean)
        distance = self.means + self._weighted_mean - self.prior_row
        last = np.sqrt(1 - 1 / self.total_weight) * distance
        return compress(np.vstack([rows, last]), self.n_rows, prior)

    def coefficients(self, effects: np.ndarray) -> np.ndarray:
        """Turn effects per standard deviation into coefficients."""
        return on_all_predictors(self.eligible, effects) / self.scales

    def offset(self, effects: np.ndarray) -> float:
        """Return the posterior mean of the fit at the table's origin, given the effects."""
        pull = (self.prior_row - self.means - self._weighted_mean) / self.total_weight
        centre = self._weighted_mean + pull
        return float(centre[-1] - centre[:-1] @ effects)

    def intercept(self, effects: np.ndarray, offset: float) -> float:
        """Return the intercept in the user's units."""
        return float(self.means[-1] + offset - self.means[:-1] @ effects)

    def squares(
        self, effects: np.ndarray, offset: float, variance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's squared residual in units of the noise, and a count of 1."""
        residuals = self.table @ np.append(-effects, 1) - offset
        return residuals**2 / variance, np.ones(len(residuals))

    @cached_property
    def _weighted_mean(self) -> np.ndarray | float:
        return 0.0 if self.weights is None else self.weights @ self.table / self.weights.sum()


def read_problem(reader: ModelReader) -> tuple[Problem, Rows]:
    """Read the present data and hyperparameters, and refuse a model that was changed."""
    reader.require_unchanged(_FREE, ["sigma"])
    X, y = read_centred(reader, "X"), read_centred(reader, "y")
    scales, eligible = reader.positive("predictor_scale"), reader.data("eligible") > 0
    if X.deviations.shape != (len(y.deviations), len(scales)):
        raise reader.refusal(
            f"X has shape {X.deviations.shape}, beside {len(y.deviations)} values of y and "
            f"{len(scales)} predictors"
        )
    kept, units = np.append(eligible, True), np.append(scales, 1)
    prior_row = np.append(reader.data("predictor_mean"), reader.data("response_mean"))
    table = np.column_stack([X.deviations, y.deviations])
    table /= units
    means, prior_row = ((each / units)[kept] for each in (np.append(X.means, y.means), prior_row))
    rows = Rows(
        eligible, scales, table if kept.all() else table[:, kept], y.n_rows, means, prior_row
    )

    variances = [
        float(reader.positive(f"{name}_prior_{part}"))
        for name in ("noise", "slab")
        for part in ("count", "sum")
    ]
    prior = with_delta(Prior(0.0, 0.0, *variances), float(reader.data("delta")))
    return rows.problem(prior), rows


def with_delta(prior: Prior, delta: float) -> Prior:
    """Return the prior with another δ, and the spike that goes with it."""
    slab_scale = np.sqrt(prior.slab_sum / prior.slab_count)
    spike_sigma = matching_sigma(delta, slab_scale, prior.slab_count)
    return prior._replace(delta=float(delta), spike_sigma=spike_sigma)


def on_all_predictors(eligible: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Put back the constant predictors, as zeros."""
    restored = np.zeros((len(eligible), *values.shape[1:]), values.dtype)
    restored[eligible] = values
    return restored
