"""A monotone step function with few steps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from .backgrounds.linear import dependent_columns
from .building import add_dimension, data_with_gaps, new_model
from .distributions.half_spike_slab import HalfSpikeSlabLaplacian
from .graphs.graph import chain
from .inputs.messages import name_some
from .inputs.options import check_choice
from .inputs.ordering import read_ordered_response, read_single_column
from .inputs.outcomes import as_measurements, has_link, read_outcomes
from .inputs.tables import Table
from .laplacian_priors import RESERVED_NAMES, Priors, add_level, add_slab_variance, noise_of_nodes
from .likelihoods.base import LINK_NAMES
from .likelihoods.scales import add_overall_level
from .likelihoods.tails import add_observed
from .noise_scale import noise_sum_in_regression
from .region_background import BACKGROUND_NAMES, add_covariates
from .region_levels import add_exchangeable_levels, in_rising_order
from .series.beside import read_columns
from .series.data_type import adjusted

_RESERVED_NAMES = RESERVED_NAMES | {
    *LINK_NAMES,
    *BACKGROUND_NAMES,
    *("position", "direction", "steps"),
    # A fit keeps the values of x beside its candidates.
    *("probability", "log_evidence", "log_prior", "origin"),
    *("run", "run_count", "run_label", "run_length"),
}


def isotonic(
    y: Any,
    *,
    likelihood: str = "auto",
    trials: Any = None,
    exposure: Any = None,
    x: Any = None,
    covariates: Any = None,
    increasing: bool = True,
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    missing: str = "error",
) -> pm.Model:
    r"""Model y as a monotone step function of x, plus independent noise.

    This is reduced isotonic regression (Kim and Gao, section 6): :math:`y = \alpha \pm \theta(x)
    + \varepsilon`, where :math:`\theta` has the `HalfSpikeSlabLaplacian` prior over the distinct
    values of x, with a spike of variance 0.

    Parameters
    ----------
    y : array_like of shape (n,)
        The response. NaN is a missing value.
    likelihood : {"auto", "normal", "student", "bernoulli", "poisson", "negative_binomial", "gamma"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence. The others put
        the steps on the scale of the log odds or the log mean.
    trials, exposure : float or array_like of shape (n,), optional
        The number of trials behind each count of successes, or what a count's mean is
        proportional to.
    x : array_like of shape (n,), optional
        Numbers, dates or ordered categories, in any order. Rows with equal x share a level. Only
        the order of x counts, not its spacing. The default is the order of the rows.
    covariates : array_like of shape (n, p), optional
        Other predictors, with linear effects. Text becomes indicators. The steps are those at the
        covariates' means.
    increasing : bool, default True
        Whether the level rises or falls with x.
    slab_variance : float, optional
        Fix :math:`v_1`, the square of the scale of a step over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the values of x start a step.
        By default about 4 steps are expected.
    missing : {"error", "drop"}
        What to do with rows where x is missing.

    Returns
    -------
    pymc.Model

    See Also
    --------
    change_points : For a level that may both rise and fall.
    slabwise.diagnostics.assumptions : Whether the noise has heavy tails, and the outliers.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, section 6.

    Examples
    --------
    >>> import slabwise as sw
    >>> dose = [4, 1, 2, 4, 1, 2, 8, 8]
    >>> survival = [3.1, 9.0, 9.2, 2.9, 9.1, 8.9, 3.0, 3.2]
    >>> fit = sw.fit(sw.models.isotonic(survival, x=dose, increasing=False))
    >>> sw.diagnostics.model_probabilities(fit).structure[0]
    'change at 4'
    """
    if not isinstance(increasing, bool | np.bool_):
        raise TypeError(f"increasing must be True or False, not {increasing!r}.")
    check_choice("missing", missing, ("error", "drop"))
    priors = Priors("shared", slab_variance, noise_prior, cut_prior)
    if has_link(likelihood):
        priors.refuse_beside_link(likelihood)
        outcomes = read_outcomes(y, likelihood, trials, exposure)
    else:
        outcomes, y = None, as_measurements(y, likelihood, trials, exposure)
    given = outcomes.table if outcomes else read_single_column(y, "y")
    response, (distinct, positions, kept) = read_ordered_response(given, x, missing)
    design = None if covariates is None else _read_covariates(covariates, given, kept, not outcomes)
    graph = chain(int(positions.max()) + 1)
    with new_model("isotonic") as model:
        if distinct is None:
            row = node = add_dimension(response.rows, "x", _RESERVED_NAMES)
        else:
            row = add_dimension(response.rows, "observation", _RESERVED_NAMES)
            node = add_dimension(distinct, "x", _RESERVED_NAMES)
        position = pm.Data("position", positions, dims=row)
        direction = pm.Data("direction", 1.0 if increasing else -1.0)
        effects = add_covariates(design, row, (), bool(outcomes)) if design else 0.0
        if outcomes:
            observed = replace(outcomes, table=response).add_data(row)
            rise = in_rising_order(add_exchangeable_levels(priors, graph, node))
            observed.add_observed(
                add_overall_level(observed) + direction * rise[position] + effects
            )
            return model
        data_with_gaps("y", response.values[:, 0], (row,))
        sigma = priors.add_sigma(_noise_sum, (), ("y", "position", *["covariates"] * bool(design)))
        cut = priors.add_cuts(graph, "auto", node)
        deviation = HalfSpikeSlabLaplacian(
            "deviation",
            *(cut, pm.Data("spike_variance", 0.0), add_slab_variance(slab_variance, 1.0), sigma),
            dims=node,
            default_transform=None,
        )
        curve = add_level(0.0, sigma, graph, ()) + direction * deviation
        mean = curve[position] + effects
        add_observed(likelihood, mean, sigma, shape=mean.shape)
    return model


def _read_covariates(covariates: Any, given: Table, kept: Any, are_flat: bool) -> Table:
    design = read_columns(covariates, "covariates", given).take_rows(kept)
    seen = design.values[~np.isnan(given.values[kept, 0])]
    is_idle = dependent_columns(seen - seen.mean(axis=0)) if are_flat else np.ptp(seen, axis=0) == 0
    if is_idle.any():
        raise ValueError(
            f"The covariate {name_some(design.columns[is_idle])} is constant, or follows from "
            "those before it. Leave it out."
        )
    return design


def _noise_sum(values: np.ndarray, positions: np.ndarray, *covariates: np.ndarray) -> np.ndarray:
    """Guess the noise variance from rows with equal x or, if those are few, from neighbours."""
    is_present = ~np.isnan(values)
    if values.shape != positions.shape or not is_present.any():
        return np.ones(1)  # The solver refuses such data by name.
    if covariates and len(covariates[0]) == len(values):
        order = np.argsort(positions, kind="stable")
        values = adjusted(values[order], covariates[0][order])[np.argsort(order)]
    values = values[is_present]
    _, first, group = np.unique(positions[is_present], return_index=True, return_inverse=True)
    # Taken from one of the group's own values, so that equal values have exactly their mean.
    offsets = values - values[first][group]
    means = values[first] + np.bincount(group, offsets) / np.bincount(group)
    n_repeats = len(values) - len(means)
    if n_repeats < len(means) - 1:
        return noise_of_nodes(chain(len(means)), means)
    pooled = np.sum((values - means[group]) ** 2) / n_repeats
    return np.maximum(pooled, noise_sum_in_regression(values[:, None]))
