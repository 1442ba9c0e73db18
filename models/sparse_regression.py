"""Which predictors of a linear regression have an effect."""

from typing import Any

import numpy as np
import pymc as pm

from .building import add_dimension, new_model
from .distributions.flat_level import add_flat_level
from .graphs.graph import star
from .inputs.out_of_core import read_or_reduce_regression
from .inputs.outcomes import warn_of_outcomes
from .inputs.predictors import column_scales
from .laplacian_priors import RESERVED_NAMES, Priors, add_columns
from .linked_regression import Extras, linked_regression
from .links import refuse_beside
from .noise_scale import noise_sum_in_regression
from .regression_rows import add_observations
from .selection import add_categories


def sparse_regression(
    X: Any,
    y: Any,
    *,
    likelihood: str = "auto",
    trials: Any = None,
    exposure: Any = None,
    always: Any = None,
    whole_categories: bool = False,
    noise: str = "shared",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    missing: str = "error",
) -> pm.Model:
    r"""Model y as linear in some of the predictors, with an intercept.

    This is `graph_sparsity` on a star whose centre is held at 0 (Kim and Gao, Example 1), which
    is the EMVS model of Ročková and George. The prior is on standardised predictors, and the
    coefficients are reported in the user's units.

    Parameters
    ----------
    X : array_like of shape (n, predictors)
        A column of text or categories becomes indicator columns. A Dask array or data frame is
        reduced to its sufficient statistics, and the results then have no ``fitted``.
    y : array_like of shape (n,) or (n, tasks)
        The response. Tasks share their predictors.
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
    noise : {"shared", "per_column"}
        One noise variance, or one for each task. Use the second if their units differ.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a standardised effect over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the predictors are included.
        By default B is 1, and A is a quarter of the number of predictors.
    missing : {"error", "drop"}
        What to do with rows that have a missing value.

    Returns
    -------
    pymc.Model

    See Also
    --------
    disjunct_regression : Selects only the effects that are large enough to matter.
    slabwise.diagnostics.assumptions : Whether the noise has heavy tails, and the outliers.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, Example 1.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(80, 5)), columns=list("abcde"))
    >>> fit = sw.fit(sw.models.sparse_regression(X, 2 * X.b - X.e + rng.normal(size=80)))
    >>> sw.diagnostics.model_probabilities(fit).structure[0]
    'b, e'
    """
    priors = Priors(noise, slab_variance, noise_prior, cut_prior)
    extras = Extras(likelihood, trials, exposure, always, whole_categories)
    if extras.reason:
        refuse_beside(extras.reason, noise=noise != "shared", noise_prior=noise_prior)
        return linked_regression("sparse_regression", X, y, extras, priors, missing)
    design, response = read_or_reduce_regression(X, extras.measurements(y), missing)
    warn_of_outcomes(response, likelihood)
    scales, varies = column_scales(design, "X", "it is never selected")
    graph = star(len(scales))
    # Two values with the response's variance, which is all that its default prior needs.
    spread = np.outer([-1, 1], np.sqrt(response.moments.squares / response.moments.n_rows))

    with new_model("sparse_regression") as model:
        row = add_dimension(response.rows, "observation", RESERVED_NAMES)
        predictor = add_dimension(design.columns, "predictor", RESERVED_NAMES)
        tasks = add_columns(response, "task")
        model.add_coord("star_node", length=graph.n_nodes)
        pm.Data("y", response.as_given, dims=(row, *tasks))
        predictors = pm.Data("X", design.values, dims=(row, predictor))
        # Data of their own, so that new X leaves the prior as it was.
        scale = pm.Data("predictor_scale", scales, dims=predictor)
        eligible = pm.Data("eligible", varies.astype(int), dims=predictor)
        add_categories(design)

        sigma = priors.add_sigma(noise_sum_in_regression(spread), tasks)
        kept_count, cut_count = priors.add_cut_counts(int(varies.sum()), is_forest=True)
        rate = pm.Beta("inclusion_rate", cut_count, kept_count)
        included = pm.Bernoulli("included", rate * eligible, dims=predictor)
        centre = np.eye(1, graph.n_nodes)[0]
        deviation = priors.add_deviation(graph, included, sigma, (*tasks, "star_node"), centre)
        coefficients = pm.Deterministic(
            "coefficients", (deviation[..., 1:] / scale).T, dims=(predictor, *tasks)
        )
        intercept = add_flat_level("intercept", tasks)
        add_observations(likelihood, response, intercept, predictors @ coefficients, sigma)
    return model
