"""The likelihood of a regression, on rows as they were given or on their reduction."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from .inputs.reduction import ReducedTable
from .inputs.tables import Table
from .likelihoods.tails import add_observed, check_likelihood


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
    signature = f"({'n,t'[: 2 * mean.ndim - 1]})"
    pm.CustomDist(
        "obs",
        *(mean, sigma + pt.zeros_like(mean), n_rows),
        dist=_refuse_draws,
        logp=_all_rows,
        signature=f"{signature},{signature},()->{signature}",
        **observed,
    )


def _refuse_draws(mean: Any, sigma: Any, n_rows: Any, size: Any) -> Any:
    message = (
        "This model holds Dask data as sums of squares, so it has no rows to simulate. Use "
        "slabwise.predict for new rows."
    )
    return pm.Normal.dist(CheckAndRaise(ValueError, message)(mean, n_rows < 0), sigma)


def _all_rows(value: Any, mean: Any, sigma: Any, n_rows: Any) -> Any:
    """Return one density for all rows. Those left out have both value and mean zero."""
    left_out = (n_rows - value.shape[0]) * pm.Normal.logp(0.0, 0.0, sigma[0]).sum()
    return pm.Normal.logp(value, mean, sigma).sum() + left_out
