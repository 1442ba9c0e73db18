"""From the PyMC model to the kernels' problem, and back to the user's units."""

from typing import NamedTuple

import numpy as np

from ....models.distributions.spike_matching import matching_sigma
from ...core.centred_rows import read_centred
from ...core.model_reader import ModelReader
from .problem import Prior, Problem, compress

_FREE = (
    *("noise_variance", "slab_variance", "inclusion_rate"),
    *("included", "coefficients", "intercept"),
)


class Units(NamedTuple):
    """What was taken out of the data. The means count the intercept's prior as one more row."""

    eligible: np.ndarray
    scales: np.ndarray
    predictor_means: np.ndarray
    response_mean: float

    def coefficients(self, effects: np.ndarray) -> np.ndarray:
        """Turn effects per standard deviation into coefficients."""
        return on_all_predictors(self.eligible, effects) / self.scales

    def intercept(self, coefficients: np.ndarray) -> float:
        """Return the intercept's posterior mean, given the coefficients."""
        return float(self.response_mean - self.predictor_means @ coefficients)


def read_problem(reader: ModelReader) -> tuple[Problem, Units]:
    """Read the present data and hyperparameters, and refuse a model that was changed."""
    reader.require_unchanged(_FREE, ["sigma"])
    X, y = read_centred(reader, "X"), read_centred(reader, "y")
    scales, eligible = reader.positive("predictor_scale"), reader.data("eligible") > 0
    if X.deviations.shape != (len(y.deviations), len(scales)):
        raise reader.refusal(
            f"X has shape {X.deviations.shape}, beside {len(y.deviations)} values of y and "
            f"{len(scales)} predictors"
        )
    # The intercept's prior is one more row, and adds its distance from the means to the scatter.
    prior_row = np.append(reader.data("predictor_mean"), reader.data("response_mean"))
    distance, share = np.append(X.means, y.means) - prior_row, y.n_rows / (y.n_rows + 1)
    table = np.empty((len(y.deviations) + 1, len(prior_row)))
    table[:-1, :-1], table[:-1, -1] = X.deviations, y.deviations
    table[-1] = np.sqrt(share) * distance
    table[:, :-1] /= scales
    if not eligible.all():
        table = table[:, np.append(eligible, True)]

    variances = [
        float(reader.positive(f"{name}_prior_{part}"))
        for name in ("noise", "slab")
        for part in ("count", "sum")
    ]
    prior = with_delta(Prior(0.0, 0.0, *variances), float(reader.data("delta")))
    means = prior_row + share * distance
    return compress(table, y.n_rows, prior), Units(eligible, scales, means[:-1], means[-1])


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
