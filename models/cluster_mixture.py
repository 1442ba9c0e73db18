"""The default model of `clustering`: a mixture of latent normals and of categories."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension
from .cluster_noise import NORMAL_TAILS, guess_noise
from .cluster_priors import RESERVED
from .computed_columns import rounding_of
from .defaults import follow
from .distributions import cluster_rows
from .distributions.kernel_op import KernelOp
from .distributions.piece_levels import add_levels, length_of
from .distributions.variance import Variance
from .inputs.tables import Table
from .latent_normals import Cells
from .likelihoods.tails import add_tails
from .skews import SKEW_PRIOR, STRAIGHT, skew_curves, skewed
from .switches import OFF_AND_ON, add_switch

#: The grand mean's prior is this many deviations of the noise wide, which is all but flat.
GRAND_MEAN_WIDTH = 100.0
# A shape's degrees of freedom, as multiples of the relevant columns + 1. The first is no shape.
_FREEDOMS = np.append(0, 2.0 ** np.arange(7))
# A draw holds each component's shape, which with more columns would take over 0.4 MB.
_MOST_COLUMNS_SHAPED = 64
# Nor does a wider table's draw hold ``noise_covariance``, which its loadings imply.
_MOST_COLUMNS_RECORDED = 100
# So many factors can give any covariance of 31 columns, and the leading axes of a larger one.
_MOST_FACTORS = 30
# A needless factor or line adds about this share to one column's variance. The tail is Cauchy's.
_FAINT_FACTOR = 0.1
# A larger table of exact values gets no ``positions``, which would be most of each draw.
_MOST_CELLS_SPARED = 10_000


def add_mixture(
    table: Table,
    unordered: np.ndarray,
    labels: Any,
    slab_variance: Any,
    noise_prior: tuple[float, float | None],
    likelihood: str,
    shapes: str,
    column: str,
) -> None:
    """Add all that follows from the labels to the current model, whose ``y`` holds the table."""
    model = pm.modelcontext(None)
    level_counts = follow("level_counts", partial(_level_counts, unordered), "y", dims=column)
    relevant = cluster_rows.add_relevant(level_counts, column)
    is_shaped = relevant * pt.eq(level_counts, 0)
    covariances = (
        *_add_covariance(relevant, level_counts, noise_prior, column),
        _add_shapes(shapes, is_shaped, column),
        relevant,
        level_counts,
    )
    location = follow("location", _medians, "y", dims=column)
    # As in the paper's model, two centres differ with v1 / n times the covariance.
    spread = slab_variance / (2 * len(table.values))
    centres = add_levels(
        "centres",
        cluster_rows.centres_logp,
        cluster_rows.draw_centres,
        (location, _add_line(relevant, column), spread, labels, *covariances),
        "(k),(j,k),(),(n),(k),(k,q),(j,s,s),(k),(k)",
        ("cluster", column),
    )
    curves = _add_skews(column)
    pm.Deterministic("medians", skewed(centres, curves[0], curves[1], pt), dims=("cluster", column))
    rounding = follow("rounding", _rounding, "y", "level_counts", dims=column)
    dims, at = model.named_vars_to_dims["y"], level_counts.get_value() == 0
    if table.values.size <= _MOST_CELLS_SPARED or (
        Cells.of(table.values[:, at], rounding.get_value()[at]).is_latent.any()
    ):
        positions = pm.Uniform("positions", dims=dims, default_transform=None)
    else:
        positions = pt.full(table.as_given.shape, 0.5)
    of_cells = *_add_frequencies(table, relevant), curves, rounding, positions
    parameters = labels, centres, *covariances, *of_cells
    (cluster_rows.MixedValues if table.is_vector else cluster_rows.MixedRows)(
        "obs",
        *(add_tails(likelihood, not table.is_vector, True) or NORMAL_TAILS),
        *parameters,
        observed=model["y"],
        dims=dims,
    )
    # ``joined`` needs a copy of the data: PyMC takes ``y`` and ``obs`` to change in predictions.
    is_gap = follow("is_gap", _gaps, "y", dims=dims)
    seen = pt.switch(is_gap, np.nan, follow("seen", np.nan_to_num, "y", dims=dims))
    clusters = KernelOp(cluster_rows.clusters_of, 1, "int16")(seen, *parameters)
    pm.DiracDelta("joined", pt.specify_shape(clusters, length_of(model, "cluster")), dims="cluster")


def _add_covariance(
    relevant: Any, level_counts: Any, noise_prior: tuple[float, float | None], column: str
) -> tuple[Any, Any]:
    """Add the common covariance: each column's own noise, and factors that fade unless needed."""
    model = pm.modelcontext(None)
    size = length_of(model, column)
    model.add_coord("factor", range(np.clip(size - 1, 1, _MOST_FACTORS)))
    sums = follow("noise_prior_sum", partial(_noise_sums, noise_prior[1]), "y", dims=column)
    count = pm.Data("noise_prior_count", noise_prior[0])
    noise = Variance("noise_variance", count / 2, sums / 2, dims=column)
    faint = pm.Data("factor_scale", _FAINT_FACTOR / size)
    variances = pm.InverseGamma("factor_variance", 0.5, faint / 2, dims="factor")
    loadings = pm.Normal("loadings", 0, pt.sqrt(variances), dims=(column, "factor"))
    pm.Deterministic("sigma", pt.sqrt(noise * (1 + (loadings**2).sum(axis=1))), dims=column)
    if size <= _MOST_COLUMNS_RECORDED:
        other = add_dimension(pd.Index(model.coords[column]), f"other_{column}", RESERVED)
        sides = pt.switch(level_counts, 2 + np.arange(size), relevant)
        standard = np.eye(size) + pt.eq(sides[:, None], sides) * (loadings @ loadings.T)
        covariance = pt.sqrt(noise[:, None] * noise) * standard
        pm.Deterministic("noise_covariance", covariance, dims=(column, other))
    return noise, loadings


def _add_line(relevant: Any, column: str) -> Any:
    """Add a line through the grand mean, and return each centre's whitened mean on it.

    Without it, centres that lie far apart in one direction would pay for as much room in all.
    """
    variance = pm.InverseGamma("line_variance", 0.5, pm.modelcontext(None)["factor_scale"] / 2)
    direction = pt.sqrt(variance) * relevant * pm.Normal("standard_line", dims=column)
    grand_mean = GRAND_MEAN_WIDTH * pm.Normal("standard_mean", dims=column)
    return grand_mean + pm.Normal("line_place", dims="cluster")[:, None] * direction


def _add_shapes(shapes: str, is_shaped: Any, column: str) -> Any:
    """Add Bartlett's variables of each component's precision, and return the shapes."""
    model = pm.modelcontext(None)
    room, size = length_of(model, "cluster"), length_of(model, column)
    if shapes == "auto" and size > _MOST_COLUMNS_SHAPED:
        return pt.zeros((room, 0, 0))
    off, on = OFF_AND_ON if shapes == "auto" else (0, 1)
    shaped = np.count_nonzero(_FREEDOMS)
    choice = add_switch("shapes", None, [off, *[on / shaped] * shaped])
    multiple = pm.Data("shape_freedoms", _FREEDOMS, dims="shapes_switch_choice")[choice]
    freedom, later = multiple * (is_shaped.sum() + 1), is_shaped.sum() - is_shaped.cumsum()
    diagonal = pm.ChiSquared(
        "shape_diagonal", pt.maximum(freedom - later, 2), dims=("cluster", column)
    )
    lower = pt.zeros((room, 0))
    if size > 1:
        model.add_coord("bartlett_entry", range(size * (size - 1) // 2))
        lower = pm.Normal("shape_lower", dims=("cluster", "bartlett_entry"))
    return KernelOp(cluster_rows.shapes_of, ndim=3)(diagonal, lower, freedom, is_shaped)


def _add_skews(column: str) -> Any:
    """Add each column's choice of curve, and return the rates and the pivots."""
    model = pm.modelcontext(None)
    model.add_coord("skew_choice", range(-STRAIGHT, STRAIGHT + 1))
    model.add_coord("skew_part", ["rate", "pivot"])
    prior = pm.Data("skew_prior", SKEW_PRIOR, dims="skew_choice")
    skews = pm.Categorical("skew_index", prior, dims=column)
    curves = follow("skew_curves", skew_curves, "y", dims=("skew_part", "skew_choice", column))
    return curves[:, skews, np.arange(length_of(model, column))]


def _add_frequencies(table: Table, relevant: Any) -> tuple[Any, Any]:
    """Add each cluster's weights of the levels, whose shares are uniform, and name the levels."""
    model = pm.modelcontext(None)
    if not table.levels:
        return pt.zeros((length_of(model, "cluster"), 0)), pt.zeros(0, "int64")
    pairs = [(name, level) for name, levels in table.levels.items() for level in levels]
    model.add_coord("level", [f"{name}={level}" for name, level in pairs])
    columns = pm.Data(
        "level_column", table.columns.get_indexer([e for e, _ in pairs]), dims="level"
    )
    weights = pm.Exponential("frequencies", 1.0, dims=("cluster", "level"))
    return pt.switch(relevant[columns], weights, weights[0]), columns


def _level_counts(unordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give a constant column one level, and so no part in the likelihood."""
    values = values.reshape(len(values), -1)
    return np.where(np.nanmax(values, axis=0) > np.nanmin(values, axis=0), unordered, 1)


def _gaps(values: np.ndarray) -> np.ndarray:
    return np.isnan(values).astype(np.int8)


def _medians(values: np.ndarray) -> np.ndarray:
    return np.nanmedian(values.reshape(len(values), -1), axis=0)


def _filled(values: np.ndarray) -> np.ndarray:
    values = values.reshape(len(values), -1)
    return (
        np.where(np.isnan(values), _medians(values), values) if np.isnan(values).any() else values
    )


def _noise_sums(given: float | None, values: np.ndarray) -> np.ndarray:
    variances, floors, _, steps = guess_noise(_filled(values))
    return variances + floors + steps**2 / 12 if given is None else np.full(len(steps), given)


def _rounding(values: np.ndarray, level_counts: np.ndarray) -> np.ndarray:
    rounding, numbers = np.zeros(len(level_counts)), values.reshape(len(values), -1)
    numbers = numbers[:, level_counts == 0]
    rounding[level_counts == 0] = rounding_of(numbers[~np.isnan(numbers).any(axis=1)])
    return rounding
