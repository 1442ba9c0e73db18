"""Which predictors of a linear regression have an effect large enough to matter."""

from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .distributions.disjunct import DisjunctSpikeSlab
from .distributions.kernel_op import KernelOp
from .distributions.spike_matching import matching_sigma, require_valid_delta
from .distributions.variance import Variance
from .inputs.options import check_positive_pair
from .inputs.out_of_core import read_or_reduce_regression
from .inputs.outcomes import warn_of_outcomes
from .inputs.predictors import column_scales
from .inputs.reduction import ReducedTable
from .laplacian_priors import RESERVED_NAMES, Priors
from .linked_regression import Extras, linked_regression
from .links import refuse_beside
from .regression_rows import add_observations
from .selection import add_categories

# The thesis states its priors for a response of this variance.
THESIS_VARIANCE = 30.0
# In widths of the central 80% of the response: 13 standard deviations of a normal one.
_GROSS = 5.0
_RESERVED_NAMES = RESERVED_NAMES | {
    *("delta", "predictor_mean", "response_mean", "slab_prior_count", "slab_prior_sum"),
    *("median_model", "conditional_inclusion"),
}
_spike_sigma = KernelOp(matching_sigma)


def disjunct_regression(
    X: Any,
    y: Any,
    *,
    delta: float,
    likelihood: str = "auto",
    trials: Any = None,
    exposure: Any = None,
    always: Any = None,
    whole_categories: bool = False,
    noise_prior: tuple[float, float] | None = None,
    slab_prior: tuple[float, float] | None = None,
    missing: str = "error",
) -> pm.Model:
    r"""Model y as linear in all predictors, of which some have an effect larger than ``delta``.

    This is chapter 3 of Andrade's thesis. An included predictor's effect lies outside
    :math:`[-\delta, \delta]` and an excluded one's inside, so that more data does not make a small
    effect relevant. The coefficients are reported in the user's units.

    Parameters
    ----------
    X : array_like of shape (n, predictors)
        A column of text or categories becomes indicator columns. A Dask array or data frame is
        reduced to its sufficient statistics, and the results then have no ``fitted``.
    y : array_like of shape (n,)
        The response.
    delta : float
        The largest effect that does not matter, in units of y, or of its link, per standard
        deviation of a predictor. At 0, excluded effects are exactly zero.
        `slabwise.select_delta` can choose it.
    likelihood : {"auto", "normal", "student", "bernoulli", "poisson", "negative_binomial"}
        ``"normal"`` is the paper's noise, and ``"student"`` has heavy tails, so that outliers do
        not become structure. ``"auto"`` weighs those two by their evidence. The other three put
        the coefficients on the scale of the log odds or the log rate. ``"bernoulli"`` also takes
        two texts, of which the later in the alphabet, or among the categories, is 1.
    trials, exposure : float or array_like of shape (n,), optional
        The number of trials behind each count of successes, or what a count's mean is
        proportional to.
    always : name or list of names, optional
        Columns of ``X`` that are in every model.
    whole_categories : bool, default False
        Let the indicators of a column of categories enter and leave together.
    noise_prior, slab_prior : (count, sum), optional
        The variance of the noise, or of the slab, is InverseGamma(count / 2, sum / 2), with the sum
        in squared units of y. The defaults are the thesis's (1, 1) and (1, 100) for a response
        scaled to variance 30.
    missing : {"error", "drop"}, default "error"
        What to do with rows that have a missing value.

    Returns
    -------
    pymc.Model

    See Also
    --------
    slabwise.select_delta : Chooses ``delta``.
    sparse_regression : Selects every effect that is not zero.

    References
    ----------
    Andrade. Thesis on robust Bayesian model selection, chapter 3.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(5000, 4)), columns=list("abcd"))
    >>> y = 2 * X.a + 0.2 * X.c + rng.normal(size=5000)
    >>> for delta in (0, 0.5):
    ...     fit = sw.fit(sw.models.disjunct_regression(X, y, delta=delta))
    ...     print(sw.diagnostics.model_probabilities(fit).structure[0])
    a, c
    a
    """
    if isinstance(delta, bool) or not isinstance(delta, Real):
        raise TypeError(f"delta must be a number, not {delta!r}. select_delta can choose one.")
    extras = Extras(likelihood, trials, exposure, always, whole_categories)
    if extras.reason:
        refuse_beside(extras.reason, noise_prior=noise_prior, slab_prior=slab_prior)
        priors = Priors("shared", None, None, None)
        return linked_regression("disjunct_regression", X, y, extras, priors, missing, delta)
    design, response = read_or_reduce_regression(X, extras.measurements(y), missing)
    warn_of_outcomes(response, likelihood)
    if response.values.shape[1] != 1:
        raise ValueError(f"y has {len(response.columns)} columns, but must be a single column.")
    n_rows, (mean,), (squares,), *_ = response.moments
    if likelihood != "normal" and not isinstance(response, ReducedTable):
        mean, squares = _without_gross_outliers(response.values[:, 0]) or (mean, squares)
    scales, varies = column_scales(design, "X", "it is never selected")
    unit = thesis_unit(squares, n_rows) or abs(float(delta)) or 1.0
    noise_prior = _or_default("noise_prior", noise_prior, unit**2)
    slab_prior = _or_default("slab_prior", slab_prior, 100 * unit**2)
    require_valid_delta(float(delta), np.sqrt(slab_prior[1] / slab_prior[0]), slab_prior[0])

    with new_model("disjunct_regression") as model:
        row = add_dimension(response.rows, "observation", _RESERVED_NAMES)
        predictor = add_dimension(design.columns, "predictor", _RESERVED_NAMES)
        pm.Data("y", response.values[:, 0], dims=row)
        predictors = pm.Data("X", design.values, dims=(row, predictor))
        # Data of their own, so that new X leaves the prior as it was.
        centre = pm.Data("predictor_mean", design.moments.means, dims=predictor)
        scale = pm.Data("predictor_scale", scales, dims=predictor)
        eligible = pm.Data("eligible", varies.astype(int), dims=predictor)
        add_categories(design)
        level = pm.Data("response_mean", mean)
        threshold = pm.Data("delta", np.float64(delta))

        sigma = pm.Deterministic("sigma", pt.sqrt(_add_variance("noise", noise_prior)))
        slab_sigma = pt.sqrt(_add_variance("slab", slab_prior))
        slab_df = model["slab_prior_count"]
        spike_sigma = _spike_sigma(threshold, pt.sqrt(model["slab_prior_sum"] / slab_df), slab_df)
        rate = pm.Beta("inclusion_rate", 1, 1)
        included = pm.Bernoulli("included", rate * eligible, dims=predictor)
        coefficients = DisjunctSpikeSlab(
            "coefficients",
            included,
            eligible * threshold / scale,
            slab_sigma / scale,
            spike_sigma / scale,
            dims=predictor,
        )
        # One observation's worth, at the means: the rest then has the posterior of centred data.
        intercept = pm.Normal("intercept", level - centre @ coefficients, sigma)
        add_observations(likelihood, response, intercept, predictors @ coefficients, sigma)
    return model


def thesis_unit(squares: float, n_rows: int) -> float:
    """Return what 1 on the thesis's scale is in units of y, from y's squares about its mean."""
    return float(np.sqrt(squares / (n_rows - 1) / THESIS_VARIANCE))


def _without_gross_outliers(y: np.ndarray) -> tuple[float, float] | None:
    """Return the mean and the squares of the other values, if there are any such outliers.

    The priors follow both, and one wild value would drag them far from the rest of the data.
    """
    low, high = np.quantile(y, [0.1, 0.9])
    usual = y[np.abs(y - (low + high) / 2) <= _GROSS * (high - low)]
    return (usual.mean(), len(y) * usual.var()) if len(usual) < len(y) and low < high else None


def _or_default(name: str, prior: Any, default_sum: float) -> tuple[float, float]:
    return (1.0, default_sum) if prior is None else check_positive_pair(name, prior)


def _add_variance(name: str, prior: tuple[float, float]) -> Any:
    count = pm.Data(f"{name}_prior_count", np.float64(prior[0]))
    total = pm.Data(f"{name}_prior_sum", np.float64(prior[1]))
    return Variance(f"{name}_variance", count / 2, total / 2)
