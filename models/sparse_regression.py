"""Which predictors of a linear regression have an effect."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from .building import new_model
from .defaults import follow
from .distributions.flat_level import add_flat_level
from .distributions.spike_slab_laplacian import SpikeSlabLaplacian
from .graphs.graph import star
from .inputs.options import refuse_beside
from .laplacian_priors import Priors
from .likelihoods.scales import add_spread
from .regression_rows import Regression
from .response_noise import add_response_noise
from .selection import Selection


def sparse_regression(
    X: Any,
    y: Any,
    *,
    likelihood: str = "auto",
    trials: Any = None,
    exposure: Any = None,
    event: Any = None,
    always: Any = None,
    whole_categories: bool = True,
    curves: bool | str = "auto",
    interactions: bool | str = "auto",
    memory: bool | str = "auto",
    skew: bool | str = "auto",
    noise: str = "auto",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    missing: str = "auto",
) -> pm.Model:
    r"""Model y by some of the predictors, along straight lines unless the data object.

    The lines are `graph_sparsity` on a star whose centre is held at 0 (Kim and Gao, Example 1),
    which is the EMVS model of Ročková and George. The prior is on standardised predictors, and the
    coefficients are reported in the user's units. Under a curve, one is the average slope.

    Parameters
    ----------
    X : array_like of shape (n, predictors), or str
        A column of text is a category. A Dask array or data frame is reduced to its sufficient
        statistics, and the results then have no ``fitted``. A formula, such as
        ``"y ~ a * b + log(c) + (1 | site)"``, takes its table in place of ``y``.
    y : array_like of shape (n,) or (n, tasks)
        The response. Tasks share their predictors.
    likelihood : str, default "auto"
        ``"normal"`` is the paper's noise, and ``"student"`` has heavy tails, so that outliers do
        not become structure. ``"auto"`` weighs those two by their evidence. ``"bernoulli"``,
        ``"poisson"``, ``"negative_binomial"``, ``"gamma"``, ``"ordinal"`` and ``"survival"`` put
        the coefficients on the scale of a link. ``"bernoulli"`` also takes two texts, of which the
        later in the alphabet, or among the categories, is 1, and ``"ordinal"`` ordered categories.
    trials, exposure : float or array_like of shape (n,), optional
        The number of trials behind each count of successes, or what a count's mean is
        proportional to.
    event : array_like of shape (n,), optional
        Makes y survival times: 1 where the event came at y, and 0 where it had not come by then.
    always : name or list of names, optional
        Columns of ``X`` that are in every model.
    whole_categories : bool, default True
        A category is one predictor, whose levels are exchangeable. Otherwise each level but the
        first is a predictor, and is measured against the first.
    curves, interactions : bool or "auto"
        Whether a predictor's effect may be curved, and whether two may act together. ``"auto"``
        expects neither, and lets the data decide. It is False under ``likelihood="normal"``.
    memory : bool or "auto"
        Whether the noise is autocorrelated. ``"auto"`` lets the data decide where the rows are
        labelled by dates, unless ``likelihood="normal"``. True takes other rows as they come.
    skew : bool or "auto"
        Whether the noise of a single response is skewed, and may then grow with the mean. The
        coefficients stay those of the mean. ``"auto"`` is False unless ``likelihood="auto"``.
    noise : {"auto", "shared", "per_column", "correlated"}
        For several tasks: one noise variance, one for each, or a covariance. ``"auto"`` weighs
        those by their evidence, and is ``"shared"`` under ``likelihood="normal"`` or beside a
        ``noise_prior``.
    slab_variance : float, optional
        Fix :math:`v_1`, the variance of a standardised effect over the noise variance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 1` and :math:`b` follows the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)`: before the data, about :math:`B / (A + B)` of the predictors are included.
        By default B is 1, and A is a quarter of the number of predictors.
    missing : {"auto", "error", "drop"}
        ``"auto"`` fills a gap in a predictor from the rest of its row, and lets the gap itself have
        an effect. The others refuse or drop incomplete rows.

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
    data = Regression.read(X, y, likelihood, missing, trials=trials, exposure=exposure, event=event)
    if has_link := data.outcomes is not None:
        is_given = {"noise": noise not in ("auto", "shared"), "noise_prior": noise_prior}
        refuse_beside(f'likelihood="{data.likelihood}"', **is_given)
    priors = priors.for_columns(len(data.response.columns), likelihood == "normal")
    selection = Selection.read(
        data.design, always, whole_categories, data.groupings, data.is_papers
    )
    wishes = data.checked_noise(memory, skew)
    graph = star(len(selection.design.columns))

    with new_model("sparse_regression") as model:
        row, predictor, tasks = data.add_response(selection.design.columns)
        selection.add_data(row, predictor, is_centred=has_link)
        sigma = None if has_link else add_response_noise(priors, data.n_reduced, tasks)
        rule = partial(_kept_count, priors, selection.forced, selection.terms)
        kept_count = follow("kept_prior_count", rule, "eligible")
        cut_count = pm.Data("cut_prior_count", priors.cut_counts(1, is_forest=True)[1])
        included = selection.add_included(
            pm.Beta("inclusion_rate", cut_count, kept_count), predictor
        )
        model.add_coord("star_node", length=graph.n_nodes)
        dims, centre = (*tasks, "star_node"), np.eye(1, graph.n_nodes)[0]
        if has_link:
            variances = pm.Data("spike_variance", 0.0), add_spread(slab_variance) ** 2
            options = {"grounding": centre, "dims": dims, "default_transform": None}
            deviation = SpikeSlabLaplacian("deviation", graph, included, *variances, **options)
        else:
            deviation = priors.add_deviation(graph, included, sigma, dims, centre)
        effects = selection.with_forced(deviation[..., 1:], tasks, sigma)
        coefficients = pm.Deterministic(
            "coefficients", (effects / model["predictor_scale"]).T, dims=(predictor, *tasks)
        )
        spread = model["spread"] if has_link else model["slab_variance"] ** 0.5
        bends = selection.add_bends((curves, interactions), spread, tasks, sigma)
        if has_link:
            data.add_outcomes(coefficients, bends, selection.average(coefficients))
        else:
            data.add_measurements(
                add_flat_level("intercept", tasks), coefficients, sigma, wishes, bends
            )
    return model


def _kept_count(priors: Priors, forced: np.ndarray, terms: np.ndarray, eligible: Any) -> float:
    n_terms = len(np.unique(terms[np.resize(eligible > 0, len(terms)) & ~forced]))
    return priors.cut_counts(n_terms, is_forest=True)[0]
