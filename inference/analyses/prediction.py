"""Predictions for new rows, for the future of a series, or for a network's ties."""

from typing import Any

import xarray as xr

from ...diagnostics.credible import check_level
from ...diagnostics.views import view_of
from ...diagnostics.views.clusters import ClusterView
from ...diagnostics.views.isotonic import IsotonicView
from ...diagnostics.views.regression import RegressionView
from ...diagnostics.views.series import SeriesView
from ...diagnostics.views.spiked import SpikedView
from ...diagnostics.views.terms import TermView
from .forecast import forecast
from .new_pairs import predict_ties
from .placing import place
from .row_prediction import predict_rows


def predict(
    result: Any, X: Any, *, level: float = 0.9, trials: Any = None, exposure: Any = None
) -> xr.Dataset:
    """Predict new observations, averaged over structures.

    A forecast carries the series on, with its slope, its season and the memory of its noise. Its
    interval allows for further changes.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws of a regression, a series, a clustering or a network, fresh or from disk.
    X : array_like or int
        New rows, whose columns are matched by name. A gap or an unseen level widens the interval.
        For ``change_points``, the number of steps, the later labels, or the future predictors.
        For ``spiked_laplacian``, a table of pairs of nodes, with the columns of a table of edges.
    level : float, default 0.9
        The probability that a new observation lies between ``lower`` and ``upper``. For single
        outcomes, without ``trials``, it is that their probability does.
    trials, exposure : float or array_like, optional
        Those of the new rows. The default is 1.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``lower`` and ``upper``, on the scale of the response. For pairs of nodes only
        ``mean``, the probability of a tie. Ordered responses add each level's ``probability``, and
        survival times the chance of ``survival`` beyond each of some times.

    See Also
    --------
    slabwise.diagnostics.posterior_mean : The fitted values of the rows that the model was given.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> fit = sw.fit(sw.models.sparse_regression(X, 2 * X[:, 0] + rng.normal(size=200)))
    >>> sw.predict(fit, [[3, 0, 0]])["mean"].values.round()
    array([6.])
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> 800 < float(sw.predict(fit, 5)["mean"].sel(year=1975)) < 900
    True
    """
    view, level = view_of(result), check_level(level)
    if isinstance(view, TermView):
        raise ValueError(
            "Predict from a model of your own with pm.sample_posterior_predictive. To forecast, "
            "build the term longer than the data."
        )
    if isinstance(view, ClusterView):
        return place(view, X)
    if isinstance(view, SpikedView):
        return predict_ties(view, X)
    if isinstance(view, SeriesView) and not isinstance(view, IsotonicView):
        return forecast(view, X, level, trials=trials, exposure=exposure)
    if not isinstance(view, RegressionView):
        raise ValueError(
            f"{view.builder} has no new rows to predict. Use posterior_mean for its fit."
        )
    return predict_rows(view, X, level, trials, exposure)
