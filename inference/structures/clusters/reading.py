"""Turn a PyMC model from ``clustering`` into plain arrays."""

import numpy as np

from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.distributions.piece_levels import length_of
from ....models.skews import STRAIGHT
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, free_slab, read_slab_prior
from .evidence import RowTable
from .shapes import ShapedTable


def read_rows(reader: ModelReader, is_diagonal: bool = False) -> RowTable:
    """Read a clustering, with its fullest shared covariance or with the diagonal rival."""
    is_full = reader.has("noise_covariance")
    noise = ["bartlett_diagonal", "bartlett_lower"] if is_full else ["noise_variance"]
    if reader.has("shape_prior"):
        noise += ["shape_index", "skew_index", "shape_diagonal", *["shape_lower"] * is_full]
    reader.require_unchanged([*noise, *free_slab(reader), "labels", "centres"], ["sigma"])
    prior, values = cluster_prior_of(reader.model["labels"]), reader.data("y").astype(float)
    values = np.ascontiguousarray(values.reshape(len(values), -1))
    shape = prior.n_items, length_of(reader.model, reader.dims("centres")[1])
    if values.shape != shape:
        raise reader.refusal(f"'y' has shape {values.shape}, not {shape}")
    # In two steps, so that a large offset leaves no error in the mean.
    shifted = values - values[0]
    centred, centre = shifted - shifted.mean(axis=0), values[0] + shifted.mean(axis=0)
    sums = np.atleast_1d(
        reader.positive("diagonal_prior_sum" if is_diagonal else "noise_prior_sum")
    )
    variances = centred.var(axis=0)
    scales = np.sqrt(sums / len(values) + (variances if len(sums) > 1 else variances.mean()))
    return RowTable(
        centred / scales,
        centre,
        np.broadcast_to(scales, shape[1]),
        prior,
        NoisePrior(float(reader.positive("noise_prior_count")), sums / scales**2),
        read_slab_prior(reader),
        is_full and not is_diagonal,
    )


def read_shapes(reader: ModelReader, rows: RowTable) -> ShapedTable:
    """Read the clusters' own shapes and the columns' skews."""
    log_prior, log_skew_prior = (reader.log_chances(f"{x}_prior") for x in ("shape", "skew"))
    freedoms, steps = reader.data("shape_freedoms"), reader.data("rounding") / rows.scales
    if freedoms.min() <= len(steps) - 1:
        raise reader.refusal("'shape_freedoms' must be above the number of columns less 1")
    if not np.isfinite(log_skew_prior[STRAIGHT]):
        raise reader.refusal("'skew_prior' rules out straight columns")
    rates, pivots = reader.data("skew_curves")
    rates, pivots = rates * rows.scales, (pivots - rows.centre) / rows.scales
    # The data may lie beyond the pole of a curve that the user set, and have no density.
    ends = np.where(rates > 0, rows.values.min(axis=0), rows.values.max(axis=0))
    by_column = np.where(rates * (ends - pivots) > -1, log_skew_prior[:, None], -np.inf)
    sums = reader.positive("shape_prior_sum") / rows.scales**2
    return ShapedTable(rows, log_prior, freedoms, sums, steps, by_column, rates, pivots)
