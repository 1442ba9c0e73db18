"""The likelihood of a regression, on rows as they were given or on their reduction."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from .inputs.reduction import ReducedTable
from .inputs.tables import Table
from .likelihoods import add_observed, check_likelihood


def add_observations(
    likelihood: str, response: Table, intercept: Any, effects: Any, sigma: Any
) -> None:
    """Add ``obs`` to the current model, whose data variable ``y`` holds the response."""
    if not isinstance(response, ReducedTable):
        mean = intercept + effects
        add_observed(likelihood, mean, sigma, in_rows=mean.ndim > 1, shape=mean.shape)
        return
    if check_likelihood(likelihood) not in ("auto", "normal"):
        raise ValueError(
            f"likelihood={likelihood!r} needs every row, and Dask data are reduced to their sums "
            'of squares. Compute the data first, or pass likelihood="normal".'
        )
    model = pm.modelcontext(None)
    observed = {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
    # A rotation leaves independent normal noise as it is, and moves the intercept to the first row.
    n_rows = pm.Data("n_rows", float(response.moments.n_rows))
    mean = pt.inc_subtensor(effects[0], pt.sqrt(n_rows) * intercept)
    zeros_per_row = n_rows / mean.shape[0] - 1
    pm.CustomDist("obs", mean, sigma, zeros_per_row, dist=_kept_rows, logp=_all_rows, **observed)


def _kept_rows(mean: Any, sigma: Any, zeros_per_row: Any, size: Any) -> Any:
    return pm.Normal.dist(mean, sigma, size=size)


def _all_rows(value: Any, mean: Any, sigma: Any, zeros_per_row: Any) -> Any:
    """Give each row its share of those left out, whose value and mean are both zero."""
    return pm.Normal.logp(value, mean, sigma) + zeros_per_row * pm.Normal.logp(0.0, 0.0, sigma)
