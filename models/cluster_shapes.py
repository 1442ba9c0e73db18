"""The forms of the clusters' covariance: diagonal, full, or a shape for each, with skew."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension
from .cluster_priors import RESERVED
from .defaults import follow
from .distributions.piece_levels import length_of
from .distributions.shaped_rows import ShapedRows, ShapedValues
from .skews import SKEW_PRIOR, STRAIGHT, skew_curves, skewed

#: The choices of ``covariance_switch``. With one column, the first stands for both shared ones.
DIAGONAL, FULL, OWN = range(3)
# A cluster's precision has these multiples of columns + 1 as its degrees of freedom.
_FREEDOMS = 2.0 ** np.arange(7)


def add_covariance(count: Any, sums: Any, is_full: Any, column: str) -> Any:
    """Add an inverse Wishart by Bartlett's decomposition, and return its Cholesky factor.

    Unless ``is_full``, the covariance is diagonal, and its entries have the same marginals.
    """
    model = pm.modelcontext(None)
    size = length_of(model, column)
    model.add_coord("bartlett_entry", range(size * (size - 1) // 2))
    other = add_dimension(pd.Index(model.coords[column]), f"other_{column}", RESERVED)
    diagonal = pm.ChiSquared("bartlett_diagonal", count + is_full * np.arange(size), dims=column)
    lower = is_full * pm.Normal("bartlett_lower", dims="bartlett_entry")
    # The standardised precision is factor' factor, so the covariance's root is lower triangular.
    factor = pt.diag(pt.sqrt(diagonal))[np.tril_indices(size, -1)].set(lower)
    inverse = pt.linalg.solve_triangular(factor, np.eye(size), lower=True)
    root = pt.sqrt(sums)[:, None] * inverse
    covariance = pm.Deterministic("noise_covariance", root @ root.T, dims=(column, other))
    pm.Deterministic("sigma", pt.sqrt(pt.diagonal(covariance)), dims=column)
    return root


def add_shaped_rows(
    is_own: Any, labels: Any, centres: Any, root: Any, tails: tuple[Any, ...], column: str
) -> None:
    """Add the shapes, the skews and ``obs``. ``root`` is the common covariance's factor."""
    model = pm.modelcontext(None)
    size, dims = length_of(model, column), model.named_vars_to_dims["y"]
    model.add_coord("shape_choice", range(len(_FREEDOMS)))
    prior = pm.Data("shape_prior", np.full(len(_FREEDOMS), 1 / len(_FREEDOMS)), dims="shape_choice")
    freedoms = pm.Data("shape_freedoms", (size + 1) * _FREEDOMS, dims="shape_choice")
    freedom = freedoms[pm.Categorical("shape_index", prior)]
    counts = freedom - np.arange(size)[::-1]
    diagonal = pm.ChiSquared("shape_diagonal", counts, dims=("cluster", column))
    factors = pt.sqrt(diagonal)[:, None] * np.eye(size)
    if size > 1:
        lower = pm.Normal("shape_lower", dims=("cluster", "bartlett_entry"))
        factors = factors[(slice(None), *np.tril_indices(size, -1))].set(lower)
    factors = pt.switch(is_own, factors / pt.sqrt(freedom), np.eye(size))
    whiteners = factors @ pt.linalg.solve_triangular(root, np.eye(size), lower=True)

    model.add_coord("skew_choice", range(-STRAIGHT, STRAIGHT + 1))
    model.add_coord("skew_part", ["rate", "pivot"])
    prior = pm.Data("skew_prior", SKEW_PRIOR, dims="skew_choice")
    prior = pt.switch(is_own, prior, np.arange(len(SKEW_PRIOR)) == STRAIGHT)
    skews = pm.Categorical("skew_index", prior, dims=column)
    along = "skew_part", "skew_choice", column
    curves = follow("skew_curves", skew_curves, "y", "rounding", dims=along)
    rates, pivots = (curves[part][skews, np.arange(size)] for part in (0, 1))
    pm.Deterministic("medians", skewed(centres, rates, pivots, pt), dims=("cluster", column))
    parameters = centres[labels], whiteners[labels], rates, pivots, is_own * model["rounding"]
    if dims[1:]:
        ShapedRows("obs", *parameters, *tails, observed=model["y"], dims=dims)
    else:
        means, scales, *by_column = parameters
        of_vector = means[:, 0], scales[:, 0, 0], *(each[0] for each in by_column)
        ShapedValues("obs", *of_vector, *tails, observed=model["y"], dims=dims)
