"""The variables that give each cluster a shape of its own, and each column a skew."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .distributions.shaped_rows import ShapedRows, ShapedValues
from .likelihoods.tails import add_tails
from .skews import SKEW_PRIOR, STRAIGHT, skew_choices, skewed

# A cluster's precision has these multiples of columns + 1 as its degrees of freedom.
_FREEDOMS = 2.0 ** np.arange(7)
# As for heavy tails.
_PRIOR_OF_DEPARTURE = 0.2


def add_shape_choice(n_columns: int, may_share: bool) -> Any:
    """Add ``shape_index``. Choice 0 is one shared shape, and later ones are ever more alike."""
    pm.modelcontext(None).add_coord("shape_choice", range(1 + len(_FREEDOMS)))
    chance = _PRIOR_OF_DEPARTURE if may_share else 1.0
    prior = np.append(1 - chance, np.full(len(_FREEDOMS), chance / len(_FREEDOMS)))
    # Choice 0 makes no use of its degrees of freedom.
    freedoms = (n_columns + 1) * np.append(_FREEDOMS[-1], _FREEDOMS)
    pm.Data("shape_freedoms", freedoms, dims="shape_choice")
    return pm.Categorical("shape_index", pm.Data("shape_prior", prior, dims="shape_choice"))


def add_shaped_rows(
    likelihood: str, labels: Any, centres: Any, root: Any, steps: np.ndarray, column: str
) -> None:
    """Add the shapes, the skews and ``obs``. ``root`` is the common covariance's factor."""
    model, size = pm.modelcontext(None), len(steps)
    is_own, freedom = model["shape_index"] > 0, model["shape_freedoms"][model["shape_index"]]
    counts = freedom - np.arange(size)[::-1]
    diagonal = pm.ChiSquared("shape_diagonal", counts, dims=("cluster", column))
    factors = pt.sqrt(diagonal)[:, None] * np.eye(size)
    if size > 1:
        lower = pm.Normal("shape_lower", dims=("cluster", "bartlett_entry"))
        factors = factors[(slice(None), *np.tril_indices(size, -1))].set(lower)
    factors = pt.switch(is_own, factors / pt.sqrt(freedom), np.eye(size))
    whiteners = factors @ pt.linalg.solve_triangular(root, np.eye(size), lower=True)

    model.add_coord("skew_choice", range(-STRAIGHT, STRAIGHT + 1))
    prior = pm.Data("skew_prior", SKEW_PRIOR, dims="skew_choice")
    prior = pt.switch(is_own, prior, np.arange(len(SKEW_PRIOR)) == STRAIGHT)
    skews = pm.Categorical("skew_index", prior, dims=column)
    values = model["y"].get_value(borrow=True)
    rates, pivots = (
        pm.Data(f"skew_{name}", table, dims=("skew_choice", column))[skews, np.arange(size)]
        for name, table in zip(
            ("rates", "pivots"), skew_choices(values.reshape(-1, size), steps), strict=True
        )
    )
    pm.Deterministic("medians", skewed(centres, rates, pivots, pt), dims=("cluster", column))
    rounding = is_own * pm.Data("rounding", steps, dims=column)
    tails = add_tails(likelihood, values.ndim > 1, True) or (0.0, 0.0, 1.0)
    parameters = centres[labels], whiteners[labels], rates, pivots, rounding
    options = {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
    if values.ndim > 1:
        ShapedRows("obs", *parameters, *tails, **options)
    else:
        means, scales, *by_column = parameters
        of_vector = means[:, 0], scales[:, 0, 0], *(each[0] for each in by_column)
        ShapedValues("obs", *of_vector, *tails, **options)
