"""Effects that are in every model, such as those of covariates."""

from typing import Any

import numpy as np
import pymc as pm

from ..distributions.flat_level import FlatLevel

#: Under a link, a standardised effect's prior deviation (Gelman, Jakulin, Pittau and Su, 2008).
#: A flat prior would leave separated outcomes without a posterior.
EFFECT_SIGMA = 2.5
# The variance of group intercepts is this over a χ², in units of the noise's or of the link. So it
# may be all but nothing, and has so heavy a tail that it may be anything.
_GROUP_PRIOR_SUM = 0.01


def add_linear_effects(name: str, dims: tuple[str, ...], has_link: bool) -> Any:
    """Add the effects of standardised columns to the current model.

    Beside noise their prior is flat, so that no size of effect passes for noise. Under a link it
    is normal, with the deviation ``<name>_sigma``.
    """
    if has_link:
        return pm.Normal(name, 0, pm.Data(f"{name}_sigma", EFFECT_SIGMA), dims=dims)
    return FlatLevel(name, 0.0, dims=dims)


def add_group_effects(groupings: np.ndarray, tasks: tuple[str, ...], sigma: Any) -> Any:
    """Add random intercepts, along the last axis. Each of their ``groupings`` has its variance."""
    total = pm.Data("group_prior_sum", _GROUP_PRIOR_SUM)
    variances = pm.InverseGamma("group_variance", 0.5, total / 2, dims="grouping")
    return add_scaled("group_sizes", (*tasks, "group_level"), sigma) * variances[groupings] ** 0.5


def add_scaled(name: str, dims: tuple[str, ...], sigma: Any) -> Any:
    """Add standard normal values, and return them with the covariance of any noise."""
    values = pm.Normal(name, dims=dims)
    if sigma is None:
        return values
    return sigma @ values if sigma.ndim == 2 else sigma[..., None] * values


def dependent_columns(centred: np.ndarray) -> np.ndarray:
    """Tell which standardised columns are sums of multiples of earlier ones.

    Flat priors give the effects of such columns no posterior.
    """
    lengths = np.zeros(centred.shape[1])
    diagonal = np.abs(np.diagonal(np.linalg.qr(centred, mode="r")))
    lengths[: len(diagonal)] = diagonal
    return lengths <= 1e-7 * np.linalg.norm(centred, axis=0)
