"""Turn a PyMC model from ``clustering`` into plain arrays."""

import numpy as np

from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.distributions.piece_levels import length_of
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, free_slab, read_slab_prior
from .evidence import RowTable


def read_rows(reader: ModelReader) -> RowTable:
    """Read the paper's model."""
    is_full = reader.has("noise_covariance")
    noise = ["bartlett_diagonal", "bartlett_lower"] if is_full else ["noise_variance"]
    reader.require_unchanged([*noise, *free_slab(reader), "labels", "centres"], ["sigma"])
    prior, values = cluster_prior_of(reader.model["labels"]), reader.data("y").astype(float)
    values = np.ascontiguousarray(values.reshape(len(values), -1))
    shape = prior.n_items, length_of(reader.model, reader.dims("centres")[1])
    if values.shape != shape:
        raise reader.refusal(f"'y' has shape {values.shape}, not {shape}")
    # In two steps, so that a large offset leaves no error in the mean.
    shifted = values - values[0]
    centred, centre = shifted - shifted.mean(axis=0), values[0] + shifted.mean(axis=0)
    sums = np.atleast_1d(reader.positive("noise_prior_sum"))
    variances = centred.var(axis=0)
    scales = np.sqrt(sums / len(values) + (variances if len(sums) > 1 else variances.mean()))
    return RowTable(
        centred / scales,
        centre,
        np.broadcast_to(scales, shape[1]),
        prior,
        NoisePrior(float(reader.positive("noise_prior_count")), sums / scales**2),
        read_slab_prior(reader),
        is_full,
    )
