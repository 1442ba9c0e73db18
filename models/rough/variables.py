"""The PyMC model of a biclustering whose blocks are rough."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..distributions.cluster_labels import ClusterLabels
from ..distributions.normal_with_gaps import NormalWithGaps
from ..distributions.variance import Variance
from ..graphs.cluster_prior import ClusterPrior
from ..graphs.products import SIDE_KINDS
from ..laplacian_priors import add_slab_variance
from ..product_priors import SIDE_NAMES
from ..series_variables import checksum
from .choice import SHIFT_SCALE, variance_floor
from .matrix import TexturePrior


def add_record(probability: float) -> None:
    """Note the probability of rough blocks, and the data on which they were weighed."""
    values = pm.modelcontext(None)["y"].get_value(borrow=True)
    pm.Data("rough_probability", probability)
    pm.Data("weighed_checksum", np.int32(checksum(values)))


def add_rough_blocks(priors: list[ClusterPrior], cluster_cost: float) -> None:
    """Add all else to a model that has ``y`` and ``noise_variance``."""
    model, usual = pm.modelcontext(None), TexturePrior(1.0, 1.0)
    values, dims = model["y"].get_value(borrow=True), model.named_vars_to_dims["y"]
    cost, pieces = pm.Data("cluster_cost", cluster_cost), ("row_piece", "column_piece")
    labels, sizes = [], []
    for name, prior, dim, piece in zip(SIDE_NAMES, priors, dims, pieces, strict=True):
        model.add_coord(piece, range(prior.max_clusters))
        pm.Data(f"{name}_kind", SIDE_KINDS.index("clusters"))
        labels.append(ClusterLabels(f"{name}_labels", *astuple(prior)[:3], cost, dims=dim))
        sizes.append(pt.eq(labels[-1][:, None], np.arange(prior.max_clusters)).sum(axis=0))
    rows, columns = labels

    freedom = pm.Gamma(
        "block_freedom",
        pm.Data("freedom_shape", usual.freedom_shape),
        pm.Data("freedom_rate", usual.freedom_rate),
    )
    floors = pm.Data("variance_floor", variance_floor(values)) * pt.outer(*sizes)
    sums = freedom * model["noise_variance"] + floors
    spreads = pt.sqrt(Variance("block_variances", freedom / 2, sums / 2, dims=pieces))
    centre = pm.Data("level_centre", np.nanmean(values))
    slab = add_slab_variance(None, usual.slab_scale)
    levels = pm.Normal("levels", centre, pt.sqrt(slab) * spreads, dims=pieces)

    prior_of_offsets = [
        pm.Data(name, getattr(usual, name)) for name in ("offset_centre", "offset_width")
    ]

    def add_offsets(name: str, spread: Any, along: tuple[Any, Any]) -> Any:
        variance = pm.LogNormal(f"{name}_offset_variance", *prior_of_offsets)
        return pm.Normal(f"{name}_offsets", 0, pt.sqrt(variance) * spread, dims=along)

    of_rows = add_offsets("row", spreads[rows], (dims[0], pieces[1]))
    of_columns = add_offsets("column", spreads[:, columns], (pieces[0], dims[1]))
    mean = (levels[rows] + of_rows)[:, columns] + of_columns[rows]
    scale = pm.Data("shift_scale", SHIFT_SCALE * (np.nanvar(values - centre.get_value()) or 1.0))
    shifts = []
    for name, dim in zip(SIDE_NAMES, dims, strict=True):
        variance = pm.InverseGamma(f"{name}_shift_variance", 0.5, scale / 2)
        shifts.append(pm.Normal(f"{name}_shifts", 0, pt.sqrt(variance), dims=dim))
    mean += shifts[0][:, None] + shifts[1]
    options = {"observed": model["y"], "dims": dims, "shape": model["y"].shape}
    NormalWithGaps("obs", mean, spreads[rows][:, columns], **options)
