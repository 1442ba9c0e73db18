"""Which predictors of a linear regression have an effect large enough to matter."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import new_model
from .defaults import follow
from .distributions.disjunct import DisjunctSpikeSlab
from .distributions.kernel_op import KernelOp
from .distributions.spike_matching import nearest_sigma, require_valid_delta
from .distributions.variance import Variance
from .inputs.options import check_positive, check_positive_pair, refuse_beside
from .regression_rows import Regression
from .response_noise import without_gross_outliers
from .selection import Selection

# The thesis states its priors for a response of this variance.
THESIS_VARIANCE = 30.0
# Under a link the slab is Student's t with a scale of 1, a factor of 2.7 in the odds or the rate.
# With the thesis's one degree of freedom, the effect behind separated outcomes would have no mean.
_SLAB_UNDER_LINK = 4.0, 4.0
# By default the noise's prior adds at most a tenth to the squares that least squares leaves,
# down to a floor for data without noise.
_MOST_OF_RESIDUALS, _LEAST_OF_THESIS = 0.1, 1e-8
_spike_sigma = KernelOp(nearest_sigma)


def disjunct_regression(
    X: Any,
    y: Any,
    *,
    delta: float,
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
    noise_prior: tuple[float, float] | None = None,
    slab_prior: tuple[float, float] | None = None,
    missing: str = "auto",
) -> pm.Model:
    r"""Model y by all predictors, of which some have an effect larger than ``delta``.

    This is chapter 3 of Andrade's thesis. An included predictor's effect lies outside
    :math:`[-\delta, \delta]` and an excluded one's inside, so that more data does not make a small
    effect relevant. The coefficients are reported in the user's units.

    Parameters
    ----------
    X : array_like of shape (n, predictors), or str
        A column of text is a category. A Dask array or data frame is reduced to its sufficient
        statistics, and the results then have no ``fitted``. A formula, such as
        ``"y ~ a * b + log(c) + (1 | site)"``, takes its table in place of ``y``.
    y : array_like of shape (n,)
        The response.
    delta : float
        The largest effect that does not matter, in units of y, or of its link, per standard
        deviation of a predictor. At 0, excluded effects are exactly zero.
        `slabwise.select_delta` can choose it.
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
        As in `sparse_regression`. A curve or an interaction counts only where it exceeds ``delta``.
    memory : bool or "auto"
        Whether the noise is autocorrelated. ``"auto"`` lets the data decide where the rows are
        labelled by dates, unless ``likelihood="normal"``. True takes other rows as they come.
    skew : bool or "auto"
        Whether the noise of a single response is skewed, and may then grow with the mean. The
        coefficients stay those of the mean. ``"auto"`` is False unless ``likelihood="auto"``.
    noise_prior, slab_prior : (count, sum), optional
        The variance of the noise, or of the slab, is InverseGamma(count / 2, sum / 2), with the sum
        in squared units of y. The defaults are the thesis's (1, 1) and (1, 100) for a response
        scaled to variance 30. Unless ``likelihood="normal"``, the noise's sum is at most a tenth of
        the squares that least squares leaves.
    missing : {"auto", "error", "drop"}
        ``"auto"`` fills a gap in a predictor from the rest of its row, and lets the gap itself have
        an effect. The others refuse or drop incomplete rows.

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
    data = Regression.read(X, y, likelihood, missing, trials=trials, exposure=exposure, event=event)
    if has_link := data.outcomes is not None:
        refuse_beside(f'likelihood="{data.likelihood}"', noise_prior=noise_prior)
        check_positive("delta", delta, zero=True)
    elif len(columns := data.response.columns) != 1:
        raise ValueError(f"y has {len(columns)} columns, but must be a single column.")
    data = replace(data, response=replace(data.response, is_vector=True))
    selection = Selection.read(
        data.design, always, whole_categories, data.groupings, data.is_papers, delta > 0
    )
    wishes = data.checked_noise(memory, skew)

    with new_model("disjunct_regression") as model:
        row, predictor, _ = data.add_response(selection.design.columns)
        selection.add_data(row, predictor, is_centred=True)
        threshold, scale = pm.Data("delta", np.float64(delta)), model["predictor_scale"]
        if has_link:
            given = _SLAB_UNDER_LINK if slab_prior is None else slab_prior
            slab_sigma = pt.sqrt(_add_variance("slab", given))
        else:
            summary = partial(_mean_and_unit, data.n_reduced, likelihood != "normal", abs(delta))
            level = follow("response_mean", partial(_mean, summary), "y")
            noise_sum = partial(_noise_sum, summary, likelihood != "normal" and not data.n_reduced)
            noise_variance = _add_variance("noise", noise_prior, noise_sum, ("y", "X"))
            sigma = pm.Deterministic("sigma", pt.sqrt(noise_variance))
            slab_sigma = pt.sqrt(_add_variance("slab", slab_prior, partial(_squares, summary, 100)))
            count, total = (float(model[f"slab_prior_{e}"].get_value()) for e in ("count", "sum"))
            require_valid_delta(float(delta), np.sqrt(total / count), count)
        slab_df = model["slab_prior_count"]
        spike_sigma = _spike_sigma(threshold, pt.sqrt(model["slab_prior_sum"] / slab_df), slab_df)

        coefficients = DisjunctSpikeSlab(
            "selected_coefficients" if selection.forced.any() else "coefficients",
            selection.add_included(pm.Beta("inclusion_rate", 1, 1), predictor),
            selection.selectable * threshold / scale,
            slab_sigma / scale,
            spike_sigma / scale,
            dims=predictor,
        )
        if selection.forced.any():
            effects = selection.with_forced(coefficients * scale, (), None if has_link else sigma)
            coefficients = pm.Deterministic("coefficients", effects / scale, dims=predictor)
        bends = selection.add_bends((curves, interactions), slab_sigma)
        if has_link:
            data.add_outcomes(coefficients, bends, selection.average(coefficients))
        else:
            # One observation's worth, at the means: the rest has the posterior of centred data.
            intercept = pm.Normal("intercept", level - selection.average(coefficients), sigma)
            data.add_measurements(intercept, coefficients, sigma, wishes, bends)
    return model


def thesis_unit(squares: float, n_rows: int) -> float:
    """Return what 1 on the thesis's scale is in units of y, from y's squares about its mean."""
    return float(np.sqrt(squares / max(n_rows - 1, 1) / THESIS_VARIANCE))


def _mean_and_unit(
    n_rows: int, is_robust: bool, delta: float, y: np.ndarray
) -> tuple[float, float]:
    """Return what the priors take from y. Reduced rows stand for ``n_rows``, and others give 0."""
    if n_rows:
        mean, squares = y[0] / np.sqrt(n_rows), y[1:] @ y[1:]
    else:
        usual = without_gross_outliers(y) if is_robust else y
        deviations, n_rows = usual - usual[0], len(y)
        mean, squares = usual[0] + deviations.mean(), n_rows * deviations.var()
    return float(mean), thesis_unit(squares, n_rows) or delta or 1.0


def _mean(summary: Any, y: np.ndarray) -> float:
    return float(summary(y)[0])


def _squares(summary: Any, multiple: float, y: np.ndarray) -> float:
    return float(multiple * summary(y)[1] ** 2)


def _noise_sum(summary: Any, is_capped: bool, y: np.ndarray, X: np.ndarray) -> float:
    """Return the thesis's sum. Beside a huge effect it would pass for noise, and hide others."""
    total = _squares(summary, 1, y)
    if not is_capped or len(X) != len(y) or len(X) < 2 * X.shape[1] + 2:
        return total
    centred = X - X.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    effects = np.linalg.lstsq(centred.T @ centred, centred.T @ (y - y.mean()))[0]
    squares = float(np.sum((y - y.mean() - centred @ effects) ** 2))
    return float(np.clip(_MOST_OF_RESIDUALS * squares, _LEAST_OF_THESIS * total, total))


def _add_variance(name: str, prior: Any, default_sum: Any = None, sources: Any = ("y",)) -> Any:
    """Add a variance with the given prior, or else with one count and a sum that follows y."""
    if prior is None:
        count, total = 1.0, follow(f"{name}_prior_sum", default_sum, *sources)
    else:
        count, given = check_positive_pair(f"{name}_prior", prior)
        total = pm.Data(f"{name}_prior_sum", np.float64(given))
    shape = pm.Data(f"{name}_prior_count", np.float64(count)) / 2
    return Variance(f"{name}_variance", shape, total / 2)
